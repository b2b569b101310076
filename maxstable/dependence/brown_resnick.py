"""The Brown-Resnick process."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.families.husler_reiss import BrownResnick
from maxstable.dependence.variogram import PowerVariogram, VariogramModel


class BrownResnickProcess(MaxStableProcess):
    """The Brown-Resnick max-stable process.

    ``V = u1 Phi(a/2 + log(u1/u2)/a) + u2 Phi(a/2 + log(u2/u1)/a)``, with ``u = 1 / z`` and
    ``a² = 2 gamma`` for the semivariogram ``gamma``. With an unbounded variogram, such as the
    default, distant sites are independent.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    variogram : VariogramModel, default PowerVariogram()
        The semivariogram. Its parameters left ``None`` are estimated.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    variogram_ : VariogramModel
        The fitted model.

    References
    ----------
    Kabluchko, Schlather and de Haan, *Stationary max-stable fields associated to negative
    definite functions* (2009).

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.BrownResnickProcess(sites, ms.PowerVariogram(range=2, smooth=1))
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    1.383
    """

    _family_type = BrownResnick
    _defaults: ClassVar[dict[str, Frozen]] = {"variogram": PowerVariogram()}
    variogram_: VariogramModel = fitted_parameter("variogram")

    def __init__(
        self,
        sites: Coordinates,
        variogram: VariogramModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.variogram = variogram
