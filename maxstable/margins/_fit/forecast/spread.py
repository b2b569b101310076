"""The law of the weather: each site's spread and the shape that all share, by L-moments.

L-moments need no search, and one wild reading moves them little. A spread is ``√π`` times the
second L-moment: the standard deviation if the law is normal, yet finite wherever the mean is.

References
----------
Hosking and Wallis, *Regional Frequency Analysis* (1997).
"""

import numpy as np
from scipy.optimize import nnls
from scipy.stats import rankdata

from maxstable._core.typing import Floats
from maxstable.margins._fit.forecast.drift import DriftFit, Smoother
from maxstable.margins._fit.forecast.kalman import Series
from maxstable.margins._fit.forecast.panel import Panel, WeatherPrior, yearly_weights
from maxstable.margins._fit.forecast.variances import Prior
from maxstable.margins.laws.blended import (
    GUMBEL_SHARE,
    BlendedLaw,
    expected_maximum,
    from_gumbel,
    to_gumbel,
)

#: Spreads are pooled from this many sites on.
POOL = 4
_HEAVIEST_SHAPE = 0.95
_SHAPES = np.linspace(-0.9, _HEAVIEST_SHAPE, 371)
_VOLATILITY = Prior(wander=0.04, slope=1.0, vagueness=0.7)
_SITES_FOR_A_LINE = 10
_LONG_RECORD = 15
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
#: As Gumbel variates: about the mode, and the levels of 1 in 30 and 1 in 3,000.
_MATCHED = np.array([0.0, 3.5, 8.0])
_BISECTIONS = 40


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


def shape_of_skewness(skewness: float) -> float:
    """The shape of the `BlendedLaw` that has this L-skewness."""
    one, two, three = (expected_maximum(n, _SHAPES) for n in (1, 2, 3))
    return float(np.interp(skewness, (2 * three - 3 * two + one) / (two - one), _SHAPES))


def common_shape(residuals: Floats, skewness: float, prior: WeatherPrior) -> tuple[float, float]:
    """The posterior mean and variance of the shape, given the sites' mean L-skewness."""
    shape = shape_of_skewness(skewness)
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
    columns = [nearby]
    # A short record's level is too rough to be allowed to tilt the line by itself.
    sure = level[panel.count >= min(_LONG_RECORD, panel.count.max())]
    level = level.clip(sure.min(), sure.max())
    if len(spread) >= _SITES_FOR_A_LINE and np.ptp(level) > 1e-9 * spread.min():
        # Wet places vary more. A line, unlike a ratio, does not depend on the unit's zero.
        line = np.polynomial.Polynomial.fit(level, spread, 1, w=weight * np.exp(-nearby))
        by_level = np.log(np.maximum(line(level), spread.min()))
        columns.append(by_level - panel.around(by_level))
    table = np.column_stack([np.log(spread), *columns])
    centre = np.average(table, axis=0, weights=weight**2)
    response, design = table[:, 0] - centre[0], (table - centre)[:, 1:]
    varies = np.ptp(design, axis=0) > 1e-9
    # Among few sites, the neighbours are all the others: a negative slope would give each its own.
    slopes, _ = nnls(design * varies * weight[:, None], response * weight)
    return np.exp(centre[0] + design @ slopes), len(spread) - 1 - int((slopes > 0).sum())


def standard_law(shape: float, n_sites: int) -> BlendedLaw:
    """The law of this shape with mean 0 and spread 1, at each site."""
    mean, spread = mean_and_spread(shape)
    return BlendedLaw(*(np.full(n_sites, part) for part in (-mean / spread, 1 / spread, shape)))


def widened_law(
    shape: float, shape_variance: float, spread_variance: Floats, heaviest: float
) -> BlendedLaw:
    """`standard_law`, averaged over a normal shape and a log-normal spread.

    The average is replaced by the member of the family that agrees with it at three levels,
    as far as it can with a shape of at most `heaviest`.
    """
    levels = standard_law(shape, 1).level(np.exp(-_MATCHED))
    # The axes are the shape's nodes, the spread's nodes, the three levels and the sites.
    shapes = shape + np.sqrt(shape_variance) * _NODES[:, None, None, None]
    shapes = np.minimum(shapes, _HEAVIEST_SHAPE)
    stretch = np.exp(np.outer(_NODES, np.sqrt(spread_variance)))[:, None]
    mean, spread = mean_and_spread(shapes)
    rates = np.exp(-to_gumbel(mean + spread * levels[:, None] / stretch, shapes))
    weights = _WEIGHTS / _WEIGHTS.sum()
    chances = np.einsum("i,j,ijlk->lk", weights, weights, -np.expm1(-rates))
    return _through(levels, -np.log(-np.log1p(-chances)), heaviest)


def _through(levels: Floats, gumbels: Floats, heaviest: float) -> BlendedLaw:
    """The laws that have three levels at these Gumbel variates, (3, K); else the first two."""
    lower, upper = np.diff(levels)
    low, high = np.full(gumbels.shape[1], -2.0), np.full(gumbels.shape[1], heaviest)
    for _ in range(_BISECTIONS):
        shape = (low + high) / 2
        standard = from_gumbel(gumbels, shape)
        too_light = (standard[2] - standard[1]) * lower < (standard[1] - standard[0]) * upper
        low, high = np.where(too_light, shape, low), np.where(too_light, high, shape)
    scale = lower / (standard[1] - standard[0])
    return BlendedLaw(levels[0] - scale * standard[0], scale, shape)
