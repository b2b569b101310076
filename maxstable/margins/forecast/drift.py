"""Drifts: time series with a trend and a slowly varying level, fitted by the Kalman filter.

Each series is ``regressors @ coefficients + wander + noise``, where the wander is a stationary
AR(1) process. Filtering the regressors along with the values whitens them all, and what is left
is least squares (Durbin and Koopman, *Time Series Analysis by State Space Methods*, 2012).
Variances are relative to that of the noise.

The variances of the wander and of the slopes are chosen by empirical Bayes on a grid. Each series'
prior comes from the other series' posteriors, so most can be stable while a few, such as a station
that moved or a city that grew, keep a drift of their own.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.special import expit

from maxstable._core.messages import quoted
from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError
from maxstable.margins.design import Covariates

#: The trend is in decades, so that one prior suits its slope and that of a standardised covariate.
DECADE = 10.0
# Warming gathered pace in the decades around 1975.
_KNEE, _KNEE_WIDTH = 1975.0, 12.0
_CALENDAR_YEARS = (1600, 2500)

#: The lag, in years, at which the wander's autocorrelation falls to 1 / e.
MEMORY = 15.0

# Grids of the wander's variance over the noise's, and of a slope's standard deviation in spreads.
_WANDERS = np.geomspace(0.003, 3, 8)
_SLOPES = np.geomspace(0.015, 1.6, 7)
#: The prior counts as this many series, and the pooled noise as this many years.
_PRIOR_WEIGHT = 5
_EMPIRICAL_BAYES_ROUNDS = 20
_CACHE_BLOCK = 2**15


class Periods(NamedTuple):
    """The years and regressors at which a `Drift` is evaluated.

    Attributes
    ----------
    years, distance : ndarray of shape (n,)
        The years, and how far each lies outside the fitted years.
    regressors, reach : ndarray of shape (n, p)
        `reach` has the trend at `distance` years after the last fitted year. Variances use it, so
        they are the same at both ends of the data, and within the data equal the last year's.
    """

    years: Floats
    distance: Floats
    regressors: Floats
    reach: Floats


@attrs.frozen(eq=False)
class Timeline:
    """The fitted years, and how regressors are formed from a period's covariates.

    Attributes
    ----------
    years : ndarray
        Distinct and rising.
    means, deviations : dict
        The mean and standard deviation of each of the user's covariates, over the fitted years.
    straightness : float
        The weight of a straight line in the trend. The rest is a hinge, flat before the 1950s.
    """

    years: Floats
    means: dict[str, float]
    deviations: dict[str, float]
    straightness: float

    @classmethod
    def of(cls, covariates: Covariates, straightness: float) -> Self:
        """Build the timeline from the covariates of the data's rows."""
        own = {name: values for name, values in covariates.items() if name != "year"}
        for name, values in own.items():
            if values.std() <= 1e-12 * np.abs(values).max():
                raise InputError(
                    f"Over the data in X, {quoted(name)} is constant, so its effect cannot be "
                    "estimated."
                )
        means = {name: float(values.mean()) for name, values in own.items()}
        deviations = {name: float(values.std()) for name, values in own.items()}
        return cls(np.unique(covariates["year"]), means, deviations, straightness)

    @property
    def is_calendar(self) -> bool:
        """Whether the years look like calendar years rather than row numbers."""
        return bool(_CALENDAR_YEARS[0] <= self.years[0] and self.years[-1] <= _CALENDAR_YEARS[1])

    @property
    def now(self) -> Periods:
        """The last year, with every covariate at its mean."""
        usual = {name: np.array([mean]) for name, mean in self.means.items()}
        return self.periods({"year": self.years[-1:], **usual})

    @property
    def pace(self) -> float:
        """The trend regressor's increase per year, in the last year."""
        of_hinge = expit((self.years[-1] - _KNEE) / _KNEE_WIDTH)
        return float(self.straightness + (1 - self.straightness) * of_hinge) / DECADE

    def periods(self, covariates: Covariates) -> Periods:
        """Return the `Periods` with these covariates."""
        years, first, last = covariates["year"], self.years[0], self.years[-1]
        distance = np.maximum(np.maximum(first - years, years - last), 0)
        standard = [
            (covariates[name] - self.means[name]) / sd for name, sd in self.deviations.items()
        ]
        regressors, reach = (
            np.column_stack([np.ones(len(years)), *standard, self._trend(t) - self._trend(last)])
            for t in (years, last + distance)
        )
        return Periods(years, distance, regressors, reach)

    def _trend(self, years: Floats) -> Floats:
        hinge = _KNEE_WIDTH * np.logaddexp(0, (years - _KNEE) / _KNEE_WIDTH)
        return (self.straightness * years + (1 - self.straightness) * hinge) / DECADE


class Series(NamedTuple):
    """K series over T rows.

    Attributes
    ----------
    years : ndarray of shape (T,)
        In rising order; they may repeat.
    regressors : ndarray of shape (T, p)
        The first is the intercept.
    values, weights : ndarray of shape (T, K)
        A weight is a value's precision; 0 where it is missing.
    """

    years: Floats
    regressors: Floats
    values: Floats
    weights: Floats

    @property
    def lengths(self) -> Floats:
        """The number of values in each series."""
        return (self.weights > 0).sum(axis=0)


class _FilterResult(NamedTuple):
    """The filter's results for the values (first) and each regressor, at G variances.

    Attributes
    ----------
    gram : ndarray of shape (p + 1, p + 1, G, K)
        Sums of products of the whitened columns.
    log_determinant : ndarray of shape (G, K)
    means, variances : ndarray of shapes (T, p + 1, G, K) and (T, G, K)
        The filtered moments of the wander.
    """

    gram: Floats
    log_determinant: Floats
    means: Floats
    variances: Floats


def _run_filter(series: Series, wander: Floats) -> _FilterResult:
    """Run the Kalman filter at each variance of the wander, of shape (G, 1) or (1, K).

    Only the two recursions are in loops, whose overhead is most of the time of a fit.
    """
    (n_rows, n_series), n_columns = series.values.shape, series.regressors.shape[1] + 1
    columns = np.empty((n_rows, n_columns, 1, n_series))
    columns[:, 0, 0], columns[:, 1:, 0] = series.values, series.regressors[:, :, None]
    kept, weights = _persistence(series.years)[:, None, None], series.weights[:, None]
    variance = wander + np.zeros(n_series)
    predicted = (1 - kept**2) * variance
    for row, square, weight in zip(predicted, kept.ravel() ** 2, weights, strict=True):
        row += square * variance
        variance = np.reciprocal(np.reciprocal(row) + weight)
    inflation = 1 + predicted * weights
    variances = predicted / inflation
    means = _accumulate((variances * weights)[:, None] * columns, (kept / inflation)[:, None])
    innovations = columns + np.zeros_like(means[0])
    innovations[1:] -= kept[1:, None] * means[:-1]
    gram = np.einsum("tigk,tjgk->ijgk", innovations * (weights / inflation)[:, None], innovations)
    return _FilterResult(gram, np.log(inflation).sum(axis=0), means, variances)


def smooth(years: Floats, means: Floats, variances: Floats, wander: Floats) -> Floats:
    """Return the smoothed wander, (T, K), from the filtered one (Rauch-Tung-Striebel)."""
    kept = np.append(_persistence(years)[1:], 0)[:, None]
    gains = kept * variances / (wander + kept**2 * (variances - wander))
    return _accumulate(((1 - gains * kept) * means)[::-1], gains[::-1])[::-1]


def _accumulate(terms: Floats, factors: Floats) -> Floats:
    """Add to each row of `terms`, in turn and in place, its factor times the row before."""
    for (before, row), factor in zip(pairwise(terms), factors[1:], strict=True):
        row += factor * before
    return terms


def _persistence(years: Floats) -> Floats:
    return np.exp(-np.diff(years, prepend=years[0]) / MEMORY)


class Prior(NamedTuple):
    """Log-normal priors on the wander's variance and on a slope's standard deviation.

    `wander` and `slope` are the medians, and `vagueness` is the standard deviation of the
    logarithm. `least_slope` is a floor on a slope's estimated standard deviation.
    """

    wander: float
    slope: float
    vagueness: float
    least_slope: Floats | float = 0.0


class ChosenVariances(NamedTuple):
    """The chosen variances and the log marginal likelihood of each of K series.

    `variances` is (p, K), in units of the noise's: the wander's first, then each slope's.
    """

    variances: Floats
    evidence: Floats


def choose_variances(series: Series, prior: Prior) -> ChosenVariances:
    """Choose the variances as posterior geometric means, one slope at a time with others fixed."""
    # Count a repeated year once, or its identical values would look like autocorrelation.
    is_first = np.diff(series.years, prepend=-np.inf) > 0
    repeated = np.zeros(series.weights.shape, dtype=bool)
    repeated[1:] = ~is_first[1:, None] & (series.weights[:-1] > 0)
    series = series._replace(weights=series.weights * ~repeated)

    parts = chunks(len(_WANDERS), _CACHE_BLOCK // series.values.size)
    filtered = (_run_filter(series, _WANDERS[part, None])[:2] for part in parts)
    gram, log_determinant = (np.concatenate(each, axis=-2) for each in zip(*filtered, strict=True))
    centred = _integrate(gram[:, :, None], log_determinant[None], 1, 0.0)
    freedom = series.lengths - 1
    noise = pooled_noise(centred[0][0, 0, 0, len(_WANDERS) // 2], freedom)

    def weigh(gram: Floats, log_determinant: Floats, odds: Floats) -> tuple[Floats, Floats]:
        squares = gram[0, 0] + _PRIOR_WEIGHT * noise
        log_likelihood = -(log_determinant + (freedom + _PRIOR_WEIGHT) * np.log(squares)) / 2
        return _posterior(log_likelihood, odds[..., None] / odds.sum())

    variances = np.tile(prior.slope**2 / noise, (series.regressors.shape[1], 1))
    odds = _log_normal(_WANDERS, prior.wander, prior.vagueness)[None]
    if len(variances) == 1:
        posterior, evidence = weigh(*centred, odds)
    odds = odds * _log_normal(_SLOPES, prior.slope, prior.vagueness)[:, None]
    for slope in range(1, len(variances)):
        reduced = centred
        for other in set(range(1, len(variances))) - {slope}:
            reduced = _integrate(*reduced, other + 1, 1 / variances[other])
        candidates = _integrate(*reduced, slope + 1, noise / _SLOPES[:, None, None] ** 2)
        posterior, evidence = weigh(*candidates, odds)
        deviation = np.exp(np.log(_SLOPES) @ posterior.sum(axis=1))
        variances[slope] = np.maximum(deviation, prior.least_slope) ** 2 / noise
    variances[0] = np.exp(np.log(_WANDERS) @ posterior.sum(axis=0))
    return ChosenVariances(variances, evidence)


def pooled_noise(squares: Floats, freedom: Floats) -> Floats:
    """Return each series' variance from its sum of squares, shrunk towards the overall one."""
    overall = max(squares.sum() / max(freedom.sum(), 1), 1e-12)
    return (squares + _PRIOR_WEIGHT * overall) / (freedom + _PRIOR_WEIGHT)


def _integrate(
    gram: Floats, log_determinant: Floats, column: int, precision: Floats | float
) -> tuple[Floats, Floats]:
    """Integrate out one coefficient, under a normal prior or, at precision 0, a flat one."""
    pivot = gram[column, column] + precision
    change = np.log(pivot / precision) if np.all(precision) else np.log(pivot)
    return gram - gram[column] * gram[column][:, None] / pivot, log_determinant + change


def _posterior(log_likelihood: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Return posterior weights by slope, wander and series, and the evidence under `prior`."""
    peak = log_likelihood.max(axis=(0, 1))
    likelihood = np.exp(log_likelihood - peak)
    evidence = (likelihood * prior).sum(axis=(0, 1))
    weights = likelihood * prior / evidence
    for _ in range(_EMPIRICAL_BAYES_ROUNDS if len(peak) > 1 else 0):
        others = np.maximum(weights.sum(axis=-1, keepdims=True) - weights, 0)
        weights = likelihood * (_PRIOR_WEIGHT * prior + others)
        weights /= weights.sum(axis=(0, 1))
    return weights, peak + np.log(evidence)


def _log_normal(grid: Floats, median: float, deviation: float) -> Floats:
    return np.exp(-((np.log(grid / median) / deviation) ** 2) / 2)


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
        The covariance of the coefficients and the last year's wander.
    wander_variance : ndarray of shape (K,)
        The stationary variance of the wander.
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
        """Return the expected levels, periods by K. Outside the fitted years the wander decays."""
        position = np.interp(periods.years, self.years, np.arange(len(self.years)))
        before, after, share = np.floor(position), np.ceil(position), position % 1
        wander = (1 - share) * self.wander[:, before.astype(int)]
        wander += share * self.wander[:, after.astype(int)]
        regression = self._used(periods.regressors) @ self.coefficients.T
        return regression + (wander * np.exp(-periods.distance / MEMORY)).T

    def variance(self, periods: Periods) -> Floats:
        """Return the variance about `mean`: parameter uncertainty plus future wander."""
        kept = np.exp(-periods.distance / MEMORY)
        terms = np.column_stack([self._used(periods.reach), kept])
        of_fit = np.einsum("ni,kij,nj->nk", terms, self.covariance, terms)
        return of_fit + np.outer(1 - kept**2, self.wander_variance)

    def certain(self) -> Self:
        """Return the drift without parameter uncertainty."""
        return attrs.evolve(self, covariance=np.zeros_like(self.covariance))

    def scaled(self, factor: Floats, shift: Floats | float = 0.0) -> Self:
        """Return ``factor * level + shift``, with a factor for each level."""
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
        """Add two drifts whose errors are independent."""
        return type(self)(self.years, *map(np.add, self.parts, other.parts))

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(self.years, *(part[rows] for part in self.parts))

    @property
    def parts(self) -> tuple[Floats, ...]:
        """The fields that have a row for each level."""
        return self.coefficients, self.wander, self.covariance, self.wander_variance

    def _used(self, regressors: Floats) -> Floats:
        """Return the leading regressors, as many as this drift has coefficients."""
        return regressors[:, : self.coefficients.shape[1]]


class DriftFit(NamedTuple):
    """A drift, its fitted values, and the noise variance that those values absorbed."""

    drift: Drift
    levels: Floats
    absorbed: Floats


def fit_drift(series: Series, variances: Floats) -> DriftFit:
    """Return the posterior of each series' level, at variances from `choose_variances`."""
    wander, p = variances[0], len(variances)
    filtered = _run_filter(series, wander[None])
    gram = np.moveaxis(filtered.gram[:, :, 0], -1, 0)
    means, errors = filtered.means[:, :, 0], filtered.variances[:, 0]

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
        """Fit a drift to these series, choosing its variances if `name` has none yet."""
        if name not in self.variances:
            self.variances[name] = choose_variances(series, prior).variances
        return fit_drift(series, self.variances[name])
