"""The estimator of a user-defined copula."""

from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.copula_family import CopulaFamily
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.families.custom import Custom


class CustomCopula(MaxStableProcess):
    """The estimator for your own `CopulaFamily`. It can be used wherever a process can.

    ``P(Z1 <= z1, Z2 <= z2) = family.cdf(exp(-1 / z1), exp(-1 / z2), rho)``. The parameters of the
    family and of the correlation model that are left ``None`` are estimated together.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    family : CopulaFamily
        An instance of your copula.
    correlation : CorrelationModel, optional
        The model of the family's ``rho``. Leave it out if all pairs have the same distribution.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    family_ : CopulaFamily
    correlation_ : CorrelationModel or None
        Both with their fitted parameters.

    Examples
    --------
    >>> class Independence(ms.CopulaFamily):
    ...     def cdf(self, u, v, rho):
    ...         return u * v
    ...
    ...     def logpdf(self, u, v, rho):
    ...         return np.zeros_like(u)
    ...
    ...     def sample(self, n, rho, rng):
    ...         return rng.random((n, len(rho)))
    >>> ms.CustomCopula(ms.datasets.make_book().sites, Independence()).sample(10).shape
    (10, 20)
    """

    _family_type = Custom
    family_: CopulaFamily = fitted_parameter("family")
    correlation_: CorrelationModel | None = fitted_parameter("correlation")

    def __init__(
        self,
        sites: Coordinates,
        family: CopulaFamily,
        correlation: CorrelationModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.family = family
        self.correlation = correlation
