"""The extremal-t process (Opitz 2013)."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.extremal_t import ExtremalT


class ExtremalTProcess(MaxStableProcess):
    """The extremal-t max-stable process.

    ``V = u1 T(b ((u1/u2)^(1/dof) - rho)) + u2 T(b ((u2/u1)^(1/dof) - rho))``, where ``u = 1 / z``,
    ``T`` is Student's distribution with ``dof + 1`` degrees of freedom, and
    ``b² = (dof + 1) / (1 - rho²)``. With ``dof=1`` it is Schlather's process; as `dof` and the
    range grow together it becomes Brown-Resnick.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    correlation : CorrelationModel, default WhittleMatern()
        The model of ``rho``. Its parameters left ``None`` are estimated.
    dof : float, optional
        The degrees of freedom, from 0.1 to 1,000. By default it is estimated, between 0.2 and 100.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    correlation_ : CorrelationModel
    dof_ : float

    References
    ----------
    Opitz, *Extremal t processes* (2013).

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.ExtremalTProcess(sites, ms.PoweredExponential(range=2, smooth=1), dof=1)
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    1.444
    """

    _family_type = ExtremalT
    _defaults: ClassVar[dict[str, Frozen]] = {"correlation": WhittleMatern()}
    correlation_: CorrelationModel = fitted_parameter("correlation")
    dof_: float = fitted_parameter("dof")

    def __init__(
        self,
        sites: Coordinates,
        correlation: CorrelationModel | None = None,
        dof: float | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.correlation = correlation
        self.dof = dof
