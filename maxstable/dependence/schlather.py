"""Schlather's extremal Gaussian process."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.schlather import Schlather


class SchlatherProcess(MaxStableProcess):
    """Schlather's extremal Gaussian process, the one used in the paper.

    ``V = (u1 + u2 + sqrt(u1² - 2 rho u1 u2 + u2²)) / 2``, with ``u = 1 / z``. It never reaches
    independence: at ``rho = 0`` its extremal coefficient is 1.71, so it overstates the risk of a
    portfolio that is spread over a large region.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    correlation : CorrelationModel, default WhittleMatern()
        The model of ``rho``. Its parameters left ``None`` are estimated.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    correlation_ : CorrelationModel
        The fitted model.

    References
    ----------
    Schlather, *Models for stationary max-stable random fields* (2002).

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.SchlatherProcess(sites, ms.PoweredExponential(range=2, smooth=1))
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    1.444
    """

    _family_type = Schlather
    _defaults: ClassVar[dict[str, Frozen]] = {"correlation": WhittleMatern()}
    correlation_: CorrelationModel = fitted_parameter("correlation")

    def __init__(
        self,
        sites: Coordinates,
        correlation: CorrelationModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.correlation = correlation
