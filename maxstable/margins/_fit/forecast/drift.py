"""Levels that follow regressors and wander, with the error of their estimates."""

from typing import NamedTuple, Self

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices
from maxstable.margins._fit.forecast.kalman import MEMORY, Series, run_filter, smooth
from maxstable.margins._fit.forecast.timeline import Periods
from maxstable.margins._fit.forecast.variances import Prior, choose_variances, pooled_noise


@attrs.frozen(eq=False)
class Drift:
    """K levels, each ``regressors @ coefficients + wander``.

    Attributes
    ----------
    years : ndarray of shape (T,)
        Distinct and rising.
    coefficients : ndarray of shape (K, p)
    wander : ndarray of shape (K, T)
    covariance : ndarray of shape (K, p + 1, p + 1)
        Of the coefficients and the last year's wander.
    wander_variance : ndarray of shape (K,)
        In the long run.
    """

    years: Floats
    coefficients: Floats
    wander: Floats
    covariance: Floats
    wander_variance: Floats

    def __attrs_post_init__(self) -> None:
        n_levels, p = self.coefficients.shape
        shapes = self.wander.shape, self.covariance.shape, self.wander_variance.shape
        if shapes != ((n_levels, len(self.years)), (n_levels, p + 1, p + 1), (n_levels,)):
            raise ValueError("the parts of a margin's drift do not match")

    def mean(self, periods: Periods) -> Floats:
        """The expected levels, periods by K. Outside the record, the wander fades."""
        position = np.interp(periods.years, self.years, np.arange(len(self.years)))
        before, after, share = np.floor(position), np.ceil(position), position % 1
        wander = (1 - share) * self.wander[:, before.astype(int)]
        wander += share * self.wander[:, after.astype(int)]
        regression = self._used(periods.regressors) @ self.coefficients.T
        return regression + (wander * np.exp(-periods.distance / MEMORY)).T

    def variance(self, periods: Periods) -> Floats:
        """Of the levels about `mean`: the error of the fit, and the wander that is yet to come."""
        kept = np.exp(-periods.distance / MEMORY)
        terms = np.column_stack([self._used(periods.reach), kept])
        of_fit = np.einsum("ni,kij,nj->nk", terms, self.covariance, terms)
        return of_fit + np.outer(1 - kept**2, self.wander_variance)

    def certain(self) -> Self:
        """As if the estimates were the truth."""
        return attrs.evolve(self, covariance=np.zeros_like(self.covariance))

    def scaled(self, factor: Floats, shift: Floats | float = 0.0) -> Self:
        """``factor * level + shift``, with a factor for each level."""
        coefficients = factor[:, None] * self.coefficients
        coefficients[:, 0] += shift
        return type(self)(
            self.years,
            coefficients,
            factor[:, None] * self.wander,
            factor[:, None, None] ** 2 * self.covariance,
            factor**2 * self.wander_variance,
        )

    def __add__(self, other: Self) -> Self:
        """The sum of levels whose errors are independent."""
        return type(self)(self.years, *map(np.add, self.parts, other.parts))

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(self.years, *(part[rows] for part in self.parts))

    @property
    def parts(self) -> tuple[Floats, ...]:
        """The fields that have a row for each level."""
        return self.coefficients, self.wander, self.covariance, self.wander_variance

    def _used(self, regressors: Floats) -> Floats:
        """A drift with fewer coefficients than there are regressors has the first ones."""
        return regressors[:, : self.coefficients.shape[1]]


class DriftFit(NamedTuple):
    """A drift, its levels in the rows of the series, and the noise variance that they absorbed."""

    drift: Drift
    levels: Floats
    absorbed: Floats


def fit_drift(series: Series, variances: Floats) -> DriftFit:
    """The posterior of each series' level, at the variances of a `Choice`."""
    wander, p = variances[0], len(variances)
    filtered = run_filter(series, wander[None])
    gram = np.moveaxis(filtered.gram[:, :, 0], -1, 0)
    means, errors = np.array(filtered.means)[:, :, 0], np.array(filtered.variances)[:, 0]

    precision = gram[:, 1:, 1:].copy()
    precision[:, range(1, p), range(1, p)] += 1 / variances[1:].T
    inverse = np.linalg.inv(precision)
    coefficients = np.einsum("kij,kj->ki", inverse, gram[:, 1:, 0])
    squares = np.maximum(gram[:, 0, 0] - (coefficients * gram[:, 1:, 0]).sum(axis=1), 0)
    noise = pooled_noise(squares, series.lengths - 1)

    of_residuals = means[:, 0] - np.einsum("tik,ki->tk", means[:, 1:], coefficients)
    path = smooth(series.years, of_residuals, errors, wander)
    levels = series.regressors @ coefficients.T + path

    # An error in the coefficients moves the wander the other way, by the filtered regressors.
    identity = np.broadcast_to(np.eye(p), inverse.shape)
    jacobian = np.concatenate([identity, -means[-1, 1:].T[:, None]], axis=1)
    covariance = jacobian @ inverse @ jacobian.mT
    covariance[:, p, p] += errors[-1]

    years, rows = np.unique(series.years, return_index=True)
    drift = Drift(
        years, coefficients, path[rows].T, noise[:, None, None] * covariance, noise * wander
    )
    left = (series.weights * (series.values - levels) ** 2).sum(axis=0) / series.lengths
    return DriftFit(
        drift, levels, np.maximum(squares / np.maximum(series.lengths - 1, 1) - left, 0)
    )


@attrs.frozen(eq=False)
class Smoother:
    """Fits drifts by name, and keeps the variances that it chose, or was given, for each."""

    variances: dict[str, Floats]

    def __call__(self, name: str, series: Series, prior: Prior) -> DriftFit:
        """The drift of these series."""
        if name not in self.variances:
            self.variances[name] = choose_variances(series, prior).variances
        return fit_drift(series, self.variances[name])
