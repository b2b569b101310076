"""The estimators of the built-in max-stable processes and copulas."""

from typing import ClassVar

from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates, Floats
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.copula_families import Gaussian, InvertedBrownResnick, Student
from maxstable.dependence.correlation import (
    CorrelationModel,
    PowerVariogram,
    VariogramModel,
    WhittleMatern,
)
from maxstable.dependence.max_stable_families import (
    BrownResnick,
    ExtremalT,
    Independence,
    Schlather,
    Smith,
)
from maxstable.dependence.sites import Network, PairWeights
from maxstable.exceptions import InputError


class IndependentProcess(MaxStableProcess):
    """The process of independent sites, which has nothing to estimate.

    ``V = u1 + u2``, with ``u = 1 / z``. Its likelihood is pairwise, like that of the other
    families, so that they can be compared.

    Parameters
    ----------
    sites : DataFrame or array, optional
        The coordinates of the sites. Needed only with `max_distance` or `pair_weights`.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.IndependentProcess(sites)
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    2.0
    """

    _family_type = Independence

    def __init__(
        self,
        sites: Coordinates | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)

    def _network(self) -> Network:
        if self.sites is not None:
            return super()._network()
        if self.max_distance is not None or callable(self.pair_weights):
            raise InputError(
                "IndependentProcess needs sites to choose or weight pairs by distance."
            )
        return Network(None, None, named=False)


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


class SmithProcess(MaxStableProcess):
    """Smith's max-stable process, whose storms have the shape of a Gaussian density.

    Its bivariate distribution is that of `BrownResnickProcess`, with ``a² = h' covariance⁻¹ h`` at
    the offset ``h``. Its storms are too smooth for most weather, but its covariance shows whether
    dependence reaches further in one direction: see `isotropy_test`.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    covariance : array of shape (d, d), optional
        The storms' covariance, estimated by default. It is in the squared unit of distance: km²
        east and north for ``lon`` and ``lat``. The summary names its entries ``cov11``, ``cov12``
        and ``cov22``.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    covariance_ : ndarray of shape (d, d)

    References
    ----------
    Smith, *Max-stable processes and spatial extremes* (1990).

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.SmithProcess(sites, covariance=np.eye(2))
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    1.383
    """

    _family_type = Smith
    covariance_: Floats = fitted_parameter("covariance")

    def __init__(
        self,
        sites: Coordinates,
        covariance: ArrayLike | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.covariance = covariance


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


class InvertedBrownResnickCopula(MaxStableProcess):
    """The inverted Brown-Resnick copula: mild years are widespread, and extreme ones are local.

    It is the copula of ``1 - F`` under `BrownResnickProcess`: if each of two sites exceeds a level
    with probability ``p``, both do with probability ``p ** theta``, for that process's extremal
    coefficient ``theta``. Of the library's families it gives a portfolio the least risk, so use it
    where `compare_processes` finds it best. It can be used wherever a process can.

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
    Wadsworth and Tawn, *Dependence modelling for spatial extremes* (2012).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> list(ms.InvertedBrownResnickCopula(book.sites).fit(frechet).summary().index)
    ['range', 'smooth']
    """

    _family_type = InvertedBrownResnick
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
