"""Student's copula."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.elliptical import Student


class StudentCopula(MaxStableProcess):
    """Student's t copula: that of a Gaussian field times one random scale for each year.

    ``C(F1, F2) = T2(T⁻¹(F1), T⁻¹(F2); rho, dof)``, with ``F = exp(-1 / z)``. Dependence weakens as
    the level rises but never vanishes, and the common scale makes even distant sites dependent. It
    can be used wherever a process can, and can also `sample` given the values at some sites.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    correlation : CorrelationModel, default WhittleMatern()
        The model of ``rho``. Its parameters left ``None`` are estimated.
    dof : float, optional
        The degrees of freedom, from 1 to 1,000. By default it is estimated, between 1.1 and 200.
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
