"""Smith's process: storms that have the shape of a Gaussian density."""

from numpy.typing import ArrayLike

from maxstable._core.typing import Coordinates, Floats
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.families.smith import Smith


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
