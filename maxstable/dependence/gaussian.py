"""The Gaussian copula."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.elliptical import Gaussian


class GaussianCopula(MaxStableProcess):
    """The Gaussian copula, whose dependence weakens as the level rises.

    ``C(F1, F2) = Phi2(Phi⁻¹(F1), Phi⁻¹(F2); rho)``, with ``F = exp(-1 / z)``. It is not max-stable,
    but can be used wherever a process can. It can also `sample` given the values at some sites.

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
    Davison, Padoan and Ribatet, *Statistical modeling of spatial extremes* (2012).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> copula = ms.GaussianCopula(book.sites, ms.PoweredExponential()).fit(frechet)
    >>> list(copula.summary().index)
    ['range', 'smooth']
    >>> copula.sample(1000, given={"S01": 50.0}, random_state=0).shape
    (1000, 20)
    """

    _family_type = Gaussian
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
