"""Student's copula."""

from typing import ClassVar

from maxstable._core.frozen import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.elliptical import Student


class StudentCopula(MaxStableProcess):
    """The dependence of a Gaussian field times one random scale for each year.

    ``C(F1, F2) = T2(T⁻¹(F1), T⁻¹(F2); rho, dof)``, with ``F = exp(-1 / z)``. Dependence fades as
    the level rises, but never to nothing, and the common scale ties even distant sites together.
    It stands wherever a process does, and can also `sample` given the values at some sites.

    Parameters
    ----------
    sites, max_distance, pair_weights, n_jobs
        See `MaxStableProcess`.
    correlation : CorrelationModel, default WhittleMatern()
    dof : float, optional
        From 1 to 1,000. By default it is estimated, between 1.1 and 200.

    Attributes
    ----------
    correlation_ : CorrelationModel
    dof_ : float

    References
    ----------
    Demarta and McNeil, *The t copula and related copulas* (2005).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> list(ms.StudentCopula(book.sites, ms.PoweredExponential()).fit(frechet).summary().index)
    ['range', 'smooth', 'dof']
    """

    _family_type = Student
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
