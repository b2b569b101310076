"""How widely each site's values scatter, and the shape that all share: by L-moments.

L-moments need no search, and one wild reading moves them little. A spread is ``√π`` times the
second L-moment: the standard deviation if the law is normal, yet finite wherever the mean is.

References
----------
Hosking and Wallis, *Regional Frequency Analysis* (1997).
"""

import numpy as np
from scipy.stats import rankdata

from maxstable._core.typing import Floats
from maxstable.margins._fit.forecast.drift import DriftFit
from maxstable.margins._fit.forecast.kalman import Series
from maxstable.margins._fit.forecast.panel import Panel, Smoother, WeatherPrior, yearly_weights
from maxstable.margins._fit.forecast.variances import Prior
from maxstable.margins.laws.blended import GUMBEL_SHARE, expected_maximum

#: Spreads are pooled from this many sites on.
POOL = 4
HEAVIEST_SHAPE = 0.95
_SHAPES = np.linspace(-0.9, HEAVIEST_SHAPE, 371)
_VOLATILITY = Prior(wander=0.04, slope=1.0, vagueness=0.7)
_SITES_FOR_A_LINE = 10
_LONG_RECORD = 15


def l_moments(values: Floats) -> tuple[Floats, Floats]:
    """The spread and L-skewness of each column, which may hold NaN."""
    ordered, n = np.nan_to_num(np.sort(values, axis=0)), (~np.isnan(values)).sum(axis=0)
    rank = np.arange(len(values))[:, None]
    first = ordered * rank / (n - 1)
    b0, b1, b2 = (terms.sum(axis=0) / n for terms in (ordered, first, first * (rank - 1) / (n - 2)))
    l2 = np.maximum(2 * b1 - b0, 1e-100)
    return np.sqrt(np.pi) * l2, (6 * b2 - 6 * b1 + b0) / l2


def mean_and_spread(shape: Floats | float) -> tuple[Floats, Floats]:
    """Those of the standard `BlendedLaw`."""
    mean = expected_maximum(1, shape)
    return mean, np.sqrt(np.pi) * (expected_maximum(2, shape) - mean)


def fit_volatility(panel: Panel, residuals: Floats, smoother: Smoother) -> DriftFit:
    """A wandering share by which all sites' spreads exceed their usual ones."""
    size = np.abs(residuals)
    excess = size / np.maximum(np.nanmean(size, axis=0), 1e-100) - 1
    yearly = np.nanmean(excess, axis=1)
    weights = yearly_weights(yearly, np.nanmean((excess - yearly[:, None]) ** 2), panel.observed)
    series = Series(panel.covariates["year"], np.ones((len(yearly), 1)), yearly[:, None], weights)
    return smoother("volatility", series, _VOLATILITY)


def common_shape(residuals: Floats, skewness: float, prior: WeatherPrior) -> tuple[float, float]:
    """The posterior mean and variance of the shape, given the sites' mean L-skewness."""
    one, two, three = (expected_maximum(n, _SHAPES) for n in (1, 2, 3))
    shape = float(np.interp(skewness, (2 * three - 3 * two + one) / (two - one), _SHAPES))
    # Close to the variance of the estimate from one GEV value, up to a shape of 0.3.
    variance = (0.6 + 2 * max(shape, 0)) / (1 - GUMBEL_SHARE) ** 2 / _independent_values(residuals)
    credibility = prior.shape_deviation**2 / (prior.shape_deviation**2 + variance)
    return prior.shape + credibility * (shape - prior.shape), credibility * variance


def _independent_values(residuals: Floats) -> float:
    """How many independent values would tell as much of the skew, as sites share their years."""
    count = (~np.isnan(residuals)).sum(axis=0)
    # Ranks of single precision, so that rounding error cannot part values that are tied.
    ranks = rankdata(residuals.astype(np.float32), axis=0, nan_policy="omit")
    centred = np.nan_to_num((2 * ranks - 1) / count - 1)
    influence = 5 * centred**3 - 3 * centred
    design_effect = (influence.sum(axis=1) ** 2).sum() / max((influence**2).sum(), 1e-100)
    return float(count.sum() / max(design_effect, 1))


def pool_spreads(
    panel: Panel, spread: Floats, level: Floats, shape: float
) -> tuple[Floats, Floats]:
    """Spreads shrunk towards what other sites suggest, and the variances of their logarithms."""
    count = panel.count
    sampling = (0.6 + 2 * max(shape + 0.1, 0)) / count
    if len(spread) < POOL:
        return spread, sampling
    expected, freedom = _expected_spreads(panel, spread, level)
    misfit = np.average(np.log(spread / expected) ** 2, weights=count) * len(spread) / freedom
    typical = np.average(sampling, weights=count)
    # Neighbours share their weather, so they agree better than their true spreads do.
    between = max(misfit - typical, typical / 4)
    credibility = between / (between + sampling)
    limit = np.exp(panel.prior.farthest_move * np.sqrt(sampling))
    # Of a short record, a spread far too low is no surprise; its logarithm must not count fully.
    pooled = np.where(
        count >= _LONG_RECORD,
        np.clip(
            spread**credibility * expected ** (1 - credibility), spread / limit, spread * limit
        ),
        credibility * spread + (1 - credibility) * expected,
    )
    return pooled, credibility * sampling


def _expected_spreads(panel: Panel, spread: Floats, level: Floats) -> tuple[Floats, int]:
    """A regression on the neighbours' spreads and the site's level; its degrees of freedom."""
    weight = np.sqrt(panel.count)
    nearby = panel.around(np.log(spread))
    columns = [np.ones(len(spread)), nearby - nearby.mean()]
    if len(spread) >= _SITES_FOR_A_LINE and np.ptp(level) > 1e-9 * spread.min():
        # Wet places vary more. A line, unlike a ratio, does not depend on the unit's zero.
        line = np.polynomial.Polynomial.fit(level, spread, 1, w=weight * np.exp(-nearby))
        by_level = np.log(np.maximum(line(level), spread.min()))
        columns.append(by_level - panel.around(by_level))
    design = np.column_stack(columns)
    slopes, _, rank, _ = np.linalg.lstsq(design * weight[:, None], np.log(spread) * weight, 1e-9)
    return np.exp(design @ slopes), len(spread) - int(rank)
