"""`Climate`: the level, spread and shape of an index at every site of a network.

Each site's level (its expected value) is the sum of three drifts: one common to all sites, one
shared with its neighbours, and its own. Each is fitted against the weather noise of its own
spatial scale. So having many sites does not make the common trend look more certain than it is,
and a station's relocation stands out once its neighbours' weather is removed.

The weather is the variation about the level. Its spread at each site and its common shape are
estimated by L-moments, which need no optimiser and resist outliers. A spread is ``√π`` times the
second L-moment: the standard deviation of a normal distribution, but finite whenever the mean is.

References
----------
Hosking and Wallis, *Regional Frequency Analysis* (1997).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.special import expit
from scipy.stats import rankdata

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins.design import Covariates
from maxstable.margins.forecast.distributions import (
    GUMBEL_SHARE,
    BlendedGEV,
    PredictiveDistribution,
    expected_maximum,
    from_gumbel,
    to_gumbel,
)
from maxstable.margins.forecast.drift import (
    Drift,
    DriftFit,
    Periods,
    Prior,
    Series,
    Smoother,
    Timeline,
    choose_variances,
    pooled_noise,
)

# A single series says little about its own variances, so the common drift has the tighter prior.
_COMMON_PRIOR = Prior(wander=0.2, slope=0.4, vagueness=0.5)
_SITE_PRIOR = Prior(wander=0.1, slope=0.1, vagueness=1.5)
#: Sites drop out in clusters, so about this many count as one.
_CLUSTER_SIZE = 3
#: A site's loading on the common level stays 1 unless it differs by this many standard errors.
_CLEAR_DIFFERENCE = 3
_MOST_SWEEPS = 200

#: Spreads are pooled from this many sites on.
POOL = 4
_HEAVIEST_SHAPE = 0.95
_SHAPES = np.linspace(-0.9, _HEAVIEST_SHAPE, 371)
_VOLATILITY_PRIOR = Prior(wander=0.04, slope=1.0, vagueness=0.7)
_SITES_FOR_A_LINE = 10
_LONG_RECORD = 15
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
#: Where `widened_distribution` is matched, as Gumbel variates: the mode, 1 in 30 and 1 in 3,000.
_MATCHED_VARIATES = np.array([0.0, 3.5, 8.0])
_BISECTIONS = 40

#: The three scenarios carry at most this share of the variance; more would give three modes.
_MOST_SHARED_VARIANCE = 0.4
_LEAST_VOLATILITY = 0.25


class WeatherPrior(NamedTuple):
    """Prior assumptions about the weather's distribution. The defaults are for extremes.

    Attributes
    ----------
    shape, shape_deviation : float
        The mean and standard deviation of a normal prior, wide enough for heat and for rain.
    max_predictive_shape : float
        Parameter uncertainty can raise the shape to at most this, so that uncapped payouts keep a
        finite variance.
    farthest_move : float
        Pooling moves the spread of a long record by at most this many of its standard errors.
    """

    shape: float = 0.0
    shape_deviation: float = 0.25
    max_predictive_shape: float = 0.4
    farthest_move: float = 1.5


@attrs.frozen(eq=False)
class Panel:
    """Years by sites, in order of year, with high values the extreme ones.

    Attributes
    ----------
    values : ndarray of shape (T, K)
        NaN where missing.
    covariates : dict of ndarray of shape (T,)
        The year, and the user's.
    neighbours : sparse array of shape (K, K)
    rounding : float
        The variance that rounding has added to a value.
    """

    values: Floats
    covariates: Covariates
    neighbours: sparse.csr_array
    rounding: float = 0.0
    prior: WeatherPrior = attrs.field(factory=WeatherPrior)

    @property
    def observed(self) -> Mask:
        """Which station-years have a value."""
        return ~np.isnan(self.values)

    @property
    def count(self) -> Indices:
        """Each site's number of values."""
        return self.observed.sum(axis=0)

    def around(self, by_site: Floats) -> Floats:
        """Average over each site's neighbours (all sites if none), weighted by years of data."""
        count = self.count
        weight, overall = self.neighbours @ count, np.average(by_site, weights=count)
        local = self.neighbours @ (count * by_site) / np.where(weight > 0, weight, 1)
        return np.where(weight > 0, local, overall)


def _yearly_weights(yearly: Floats, scatter: float, observed: Mask) -> Floats:
    """Return the precision, (T, 1), of each year's mean over sites: lower with fewer sites.

    `scatter` is the variance of a site about the mean of its year.
    """
    sites = observed.sum(axis=1)
    variance = max(float(np.cov(yearly, fweights=sites, ddof=0)), 1e-12)
    return (variance / (variance + scatter * (1 / sites - 1 / sites.max())))[:, None]


class _LevelFit(NamedTuple):
    """The drifts of standardised values.

    Attributes
    ----------
    common, own : Drift
        One level, and one for each site: its neighbourhood's and its own together.
    share : ndarray of shape (K,)
        Each site's loading on the common level.
    residuals : ndarray of shape (T, K)
        NaN where missing.
    absorbed : ndarray of shape (K,)
        The variance that fitting has taken out of the residuals.
    """

    timeline: Timeline
    common: Drift
    own: Drift
    share: Floats
    residuals: Floats
    absorbed: Floats


def _fit_level(
    panel: Panel, standard: Floats, smoother: Smoother, straightness: float | None
) -> _LevelFit:
    """Fit the drifts to `standard`, the panel's values standardised by site."""
    observed, years = panel.observed, panel.covariates["year"]
    yearly, by_site, rest = _two_way_effects(standard, observed)
    weights = _yearly_weights(yearly, _CLUSTER_SIZE * (rest**2).sum() / observed.sum(), observed)
    if straightness is None:
        straightness = _straightness(panel, yearly[:, None], weights)
    timeline = Timeline.of(panel.covariates, straightness)
    regressors = timeline.periods(panel.covariates).regressors
    common = smoother("common", Series(years, regressors, yearly[:, None], weights), _COMMON_PRIOR)

    share = _shares(yearly, rest, observed)
    rest = (rest + np.outer(yearly, 1 - share)) * observed
    offset = rest.sum(axis=0) / panel.count
    by_site, rest = by_site + offset, (rest - offset) * observed
    # The less a site follows the common level, the closer its slope's prior is to a lone site's.
    apart = _SITE_PRIOR._replace(least_slope=_COMMON_PRIOR.slope * np.maximum(1 - share, 0))

    nearby, present = _neighbours_mean(panel, rest)
    pull = np.clip((nearby * rest).sum(axis=0) / (1e-12 + (nearby**2 * observed).sum(axis=0)), 0, 1)
    own = Series(years, regressors, rest - pull * nearby, observed.astype(float))
    drift, levels, absorbed = smoother("own", own, apart)
    if panel.neighbours.nnz:
        regional = smoother("regional", Series(years, regressors, nearby, present), _SITE_PRIOR)
        drift += regional.drift.scaled(pull)
        levels = levels + pull * regional.levels
        absorbed = absorbed + pull**2 * regional.absorbed
    return _LevelFit(
        timeline,
        common.drift,
        drift.scaled(np.ones(len(by_site)), by_site),
        share,
        standard - by_site - share * common.levels - levels,
        share**2 * common.absorbed + absorbed,
    )


def _two_way_effects(values: Floats, observed: Mask) -> tuple[Floats, Floats, Floats]:
    """Return least-squares year effects, site effects and residuals (0 where missing)."""
    present, filled = observed.astype(float), np.where(observed, values, 0)
    of_years, of_sites = filled.sum(axis=1), filled.sum(axis=0)
    sites, years = present.sum(axis=1), present.sum(axis=0)
    by_site = np.zeros(len(years))
    for _ in range(_MOST_SWEEPS):
        yearly = (of_years - present @ by_site) / sites
        before, by_site = by_site, (of_sites - yearly @ present) / years
        if np.abs(by_site - before).max() < 1e-10:
            break
    return yearly, by_site, (filled - yearly[:, None] - by_site) * present


def _shares(yearly: Floats, rest: Floats, observed: Mask) -> Floats:
    """Return each site's slope on the yearly means: 1 unless clearly not (Breiman's garrote).

    For example, a desert station in a network on the plains shares neither its weather nor trend.
    """
    count = observed.sum(axis=0)
    centred = (yearly[:, None] - yearly @ observed / count) * observed
    squares = (centred**2).sum(axis=0) + 1e-12
    excess = (centred * rest).sum(axis=0) / squares
    variance = pooled_noise(((rest - excess * centred) ** 2).sum(axis=0), count - 2) / squares
    kept = np.maximum(1 - _CLEAR_DIFFERENCE**2 * variance / (excess**2 + 1e-100), 0)
    return np.maximum(1 + kept * excess, 0)


def _straightness(panel: Panel, yearly: Floats, weights: Floats) -> float:
    """Return the posterior probability that the common trend is a line rather than the hinge."""
    hinge, line = (Timeline.of(panel.covariates, straightness) for straightness in (0.0, 1.0))
    if not line.is_calendar:
        return 1.0

    def evidence(timeline: Timeline) -> float:
        periods = timeline.periods(panel.covariates)
        series = Series(periods.years, periods.regressors, yearly, weights)
        return choose_variances(series, _COMMON_PRIOR).evidence.item()

    return float(expit(evidence(line) - evidence(hinge)))


def _neighbours_mean(panel: Panel, rest: Floats) -> tuple[Floats, Floats]:
    """Return the mean of `rest` over the neighbours that have a value, and whether any has."""
    total, weight = ((panel.neighbours @ cells.T).T for cells in (rest, panel.observed))
    # A site with no neighbours has a series of zeros, which it does not load on.
    present = (weight > 0) | ~weight.any(axis=0)
    # A lone, distant neighbour is drawn towards 0.
    return total / (weight + 0.05), present.astype(float)


def l_moments(values: Floats) -> tuple[Floats, Floats]:
    """Return the spread and L-skewness of each column, ignoring NaN."""
    ordered, n = np.nan_to_num(np.sort(values, axis=0)), (~np.isnan(values)).sum(axis=0)
    rank = np.arange(len(values))[:, None]
    first = ordered * rank / (n - 1)
    b0, b1, b2 = (terms.sum(axis=0) / n for terms in (ordered, first, first * (rank - 1) / (n - 2)))
    l2 = np.maximum(2 * b1 - b0, 1e-100)
    return np.sqrt(np.pi) * l2, (6 * b2 - 6 * b1 + b0) / l2


def mean_and_spread(shape: Floats | float) -> tuple[Floats, Floats]:
    """Return the mean and spread of the standard `BlendedGEV` with this shape."""
    mean = expected_maximum(1, shape)
    return mean, np.sqrt(np.pi) * (expected_maximum(2, shape) - mean)


def _fit_volatility(panel: Panel, residuals: Floats, smoother: Smoother) -> DriftFit:
    """Fit the volatility: the slowly varying fraction by which all spreads exceed their means."""
    size = np.abs(residuals)
    excess = size / np.maximum(np.nanmean(size, axis=0), 1e-100) - 1
    yearly = np.nanmean(excess, axis=1)
    weights = _yearly_weights(yearly, np.nanmean((excess - yearly[:, None]) ** 2), panel.observed)
    series = Series(panel.covariates["year"], np.ones((len(yearly), 1)), yearly[:, None], weights)
    return smoother("volatility", series, _VOLATILITY_PRIOR)


def shape_of_skewness(skewness: float) -> float:
    """Return the shape of the `BlendedGEV` that has this L-skewness."""
    one, two, three = (expected_maximum(n, _SHAPES) for n in (1, 2, 3))
    return float(np.interp(skewness, (2 * three - 3 * two + one) / (two - one), _SHAPES))


def common_shape(residuals: Floats, skewness: float, prior: WeatherPrior) -> tuple[float, float]:
    """Return the posterior mean and variance of the shape, given the sites' mean L-skewness."""
    shape = shape_of_skewness(skewness)
    # Close to the variance of the estimate from one GEV value, up to a shape of 0.3.
    variance = (0.6 + 2 * max(shape, 0)) / (1 - GUMBEL_SHARE) ** 2 / _independent_values(residuals)
    credibility = prior.shape_deviation**2 / (prior.shape_deviation**2 + variance)
    return prior.shape + credibility * (shape - prior.shape), credibility * variance


def _independent_values(residuals: Floats) -> float:
    """Return the effective sample size for the skewness, given the dependence between sites."""
    count = (~np.isnan(residuals)).sum(axis=0)
    # Rank in single precision, so that rounding error cannot break ties.
    ranks = rankdata(residuals.astype(np.float32), axis=0, nan_policy="omit")
    centred = np.nan_to_num((2 * ranks - 1) / count - 1)
    influence = 5 * centred**3 - 3 * centred
    design_effect = (influence.sum(axis=1) ** 2).sum() / max((influence**2).sum(), 1e-100)
    return float(count.sum() / max(design_effect, 1))


def _pool_spreads(
    panel: Panel, spread: Floats, level: Floats, shape: float
) -> tuple[Floats, Floats]:
    """Shrink the spreads towards other sites', and return them with the variances of their logs."""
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
    # Short records often give far too low a spread, so average theirs on the linear scale.
    pooled = np.where(
        count >= _LONG_RECORD,
        np.clip(
            spread**credibility * expected ** (1 - credibility), spread / limit, spread * limit
        ),
        credibility * spread + (1 - credibility) * expected,
    )
    return pooled, credibility * sampling


def _expected_spreads(panel: Panel, spread: Floats, level: Floats) -> tuple[Floats, int]:
    """Return spreads regressed on neighbours' spreads and own level, and the degrees of freedom."""
    weight = np.sqrt(panel.count)
    nearby = panel.around(np.log(spread))
    columns = [nearby]
    # Clip the noisy levels of short records, so that they have no leverage on the line.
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


def standard_distribution(shape: float, n_sites: int) -> BlendedGEV:
    """Return the `BlendedGEV` of this shape with mean 0 and spread 1, at each site."""
    mean, spread = mean_and_spread(shape)
    return BlendedGEV(*(np.full(n_sites, part) for part in (-mean / spread, 1 / spread, shape)))


def widened_distribution(
    shape: float, shape_variance: float, spread_variance: Floats, heaviest: float
) -> BlendedGEV:
    """Return `standard_distribution` averaged over a normal shape and a log-normal spread.

    The average is replaced by the member of the family that agrees with it at three levels,
    as far as it can with a shape of at most `heaviest`.
    """
    levels = standard_distribution(shape, 1).level(np.exp(-_MATCHED_VARIATES))
    # The axes are the shape's nodes, the spread's nodes, the three levels and the sites.
    shapes = shape + np.sqrt(shape_variance) * _NODES[:, None, None, None]
    shapes = np.minimum(shapes, _HEAVIEST_SHAPE)
    stretch = np.exp(np.outer(_NODES, np.sqrt(spread_variance)))[:, None]
    mean, spread = mean_and_spread(shapes)
    rates = np.exp(-to_gumbel(mean + spread * levels[:, None] / stretch, shapes))
    weights = _WEIGHTS / _WEIGHTS.sum()
    chances = np.einsum("i,j,ijlk->lk", weights, weights, -np.expm1(-rates))
    return _match_levels(levels, -np.log(-np.log1p(-chances)), heaviest)


def _match_levels(levels: Floats, gumbels: Floats, heaviest: float) -> BlendedGEV:
    """Return distributions through three levels at these (3, K) variates, or else the first two."""
    lower, upper = np.diff(levels)
    low, high = np.full(gumbels.shape[1], -2.0), np.full(gumbels.shape[1], heaviest)
    for _ in range(_BISECTIONS):
        shape = (low + high) / 2
        standard = from_gumbel(gumbels, shape)
        too_light = (standard[2] - standard[1]) * lower < (standard[1] - standard[0]) * upper
        low, high = np.where(too_light, shape, low), np.where(too_light, high, shape)
    scale = lower / (standard[1] - standard[0])
    return BlendedGEV(levels[0] - scale * standard[0], scale, shape)


@attrs.frozen(eq=False, kw_only=True)
class Climate:
    """At K sites, ``value = loading * common + own + spread * (1 + volatility) * weather``.

    The weather has mean 0 and spread 1, and high values are the extreme ones.

    Attributes
    ----------
    common, volatility : Drift
        One level each.
    own : Drift
        A level for each site, in the unit of the values.
    loading, spread, spread_variance : ndarray of shape (K,)
        The last is the variance of the spread's logarithm.
    hindsight : ndarray of shape (K,)
        The spread of the residuals over that of the weather: below 1, since they are in-sample.
    kriging_variance : ndarray of shape (K,)
        The variance of the level at a site without data, and 0 at the others.
    shape, shape_variance, heaviest_shape : float
        The last is the upper limit on the shape of a predictive distribution.
    variances : dict
        The variances that the `Smoother` chose, which a refit reuses.
    """

    timeline: Timeline
    common: Drift
    own: Drift
    volatility: Drift
    loading: Floats
    spread: Floats
    spread_variance: Floats
    hindsight: Floats
    kriging_variance: Floats
    shape: float
    shape_variance: float
    heaviest_shape: float
    variances: dict[str, Floats]

    def __attrs_post_init__(self) -> None:
        if any(part.shape != self.own.wander_variance.shape for part in self.by_site.values()):
            raise ValueError("the parts of a margin's climate do not match")

    @classmethod
    def fit(cls, panel: Panel, start: Self | None = None) -> Self:
        """Fit the climate to a panel, reusing the variances and trend form of `start` if given."""
        smoother = Smoother({} if start is None else dict(start.variances))
        mean = np.nanmean(panel.values, axis=0)
        unit, _ = _pool_spreads(panel, l_moments(panel.values - mean)[0], mean, shape=-0.1)
        straightness = None if start is None else start.timeline.straightness
        level = _fit_level(panel, (panel.values - mean) / unit, smoother, straightness)

        volatility = _fit_volatility(panel, level.residuals, smoother)
        weather = level.residuals / np.maximum(1 + volatility.levels, _LEAST_VOLATILITY)
        spread, skewness = l_moments(weather)
        left = np.maximum(np.nanmean(level.residuals**2, axis=0), 1e-100)
        hindsight = np.sqrt(left / (left + level.absorbed))
        # Smoothing mixes each residual with others, which evens out some of its skew.
        skewness = np.average(skewness / hindsight, weights=panel.count)
        shape, shape_variance = common_shape(weather, float(skewness), panel.prior)

        # Sheppard's correction, held back where the rounding is too coarse for it.
        unrounded = np.maximum(1 - panel.rounding / unit**2 / (left + level.absorbed), 0.25)
        spread = unit * spread / hindsight * np.sqrt(unrounded)
        # Unlike the mean's, the location's error is nearly uncorrelated with the spread's.
        location = mean - spread * np.divide(*mean_and_spread(shape))
        spread, spread_variance = _pool_spreads(panel, spread, location, shape)
        return cls(
            timeline=level.timeline,
            common=level.common,
            own=level.own.scaled(unit, mean),
            volatility=volatility.drift,
            loading=unit * level.share,
            spread=spread,
            # With one site, the error of the volatility is that of the spread.
            spread_variance=spread_variance * (len(unit) > 1),
            hindsight=hindsight,
            kriging_variance=np.zeros(len(unit)),
            shape=shape,
            shape_variance=shape_variance,
            heaviest_shape=max(shape, panel.prior.max_predictive_shape),
            variances=smoother.variances,
        )

    @classmethod
    def average(cls, fits: Sequence[Self]) -> Self:
        """Return the mean of fits that have the same sites and timeline."""
        means: dict[str, Any] = {
            name: np.mean([getattr(fit, name) for fit in fits], axis=0)
            for name in [*fits[0].by_site, "shape", "shape_variance", "heaviest_shape"]
        }
        for name in ("common", "own", "volatility"):
            parts = zip(*(getattr(fit, name).parts for fit in fits), strict=True)
            means[name] = Drift(fits[0].own.years, *(np.mean(part, axis=0) for part in parts))
        return attrs.evolve(fits[0], **means)

    @property
    def by_site(self) -> dict[str, Floats]:
        """The fields that are a number for each site."""
        names = "loading", "spread", "spread_variance", "hindsight", "kriging_variance"
        return {name: getattr(self, name) for name in names}

    def __getitem__(self, rows: Indices) -> Self:
        chosen = {name: part[rows] for name, part in self.by_site.items()}
        return attrs.evolve(self, own=self.own[rows], **chosen)  # type: ignore[arg-type]

    def joined(self, other: Self) -> Self:
        """Append the sites of `other`, which must come from the same fit."""
        parts = map(np.concatenate, zip(self.own.parts, other.own.parts, strict=True))
        both = {name: np.append(part, other.by_site[name]) for name, part in self.by_site.items()}
        return attrs.evolve(self, own=Drift(self.own.years, *parts), **both)  # type: ignore[arg-type]

    def mean(self, periods: Periods) -> Floats:
        """Return the expected value, periods by sites."""
        return self.loading * self.common.mean(periods) + self.own.mean(periods)

    def spread_in(self, periods: Periods) -> Floats:
        """Return the weather's spread, periods by sites."""
        return self.spread * np.maximum(1 + self.volatility.mean(periods), _LEAST_VOLATILITY)

    def predictive_distribution(self, periods: Periods) -> PredictiveDistribution:
        """Return the forecast with all parameter uncertainty; the common level's as scenarios."""
        spread, shared = self.spread_in(periods), self.loading**2 * self.common.variance(periods)
        total = spread**2 + shared + self.own.variance(periods) + self.kriging_variance
        shared = np.minimum(shared, _MOST_SHARED_VARIANCE * total)
        distribution = _rescaled(self._widened, self.mean(periods), np.sqrt(total - shared))
        return PredictiveDistribution(
            distribution.location, distribution.scale, distribution.shape, np.sqrt(shared)
        )

    def plug_in_distribution(self, periods: Periods) -> BlendedGEV:
        """Return the forecast with only what a bootstrap misses: future wander, kriging error."""
        common, own = (drift.certain().variance(periods) for drift in (self.common, self.own))
        total = (
            self.spread_in(periods) ** 2 + self.loading**2 * common + own + self.kriging_variance
        )
        return _rescaled(self._standard, self.mean(periods), np.sqrt(total))

    def hindsight_distribution(self, periods: Periods) -> BlendedGEV:
        """Return the in-sample distribution of the observations about their fitted levels."""
        return _rescaled(
            self._standard, self.mean(periods), self.hindsight * self.spread_in(periods)
        )

    @property
    def _standard(self) -> BlendedGEV:
        return standard_distribution(self.shape, len(self.loading))

    @property
    def _widened(self) -> BlendedGEV:
        variance = self.spread_variance + self.volatility.variance(self.timeline.now)[0]
        return widened_distribution(self.shape, self.shape_variance, variance, self.heaviest_shape)


def _rescaled(standard: BlendedGEV, mean: Floats, spread: Floats) -> BlendedGEV:
    shape = np.broadcast_to(standard.shape, mean.shape)
    return BlendedGEV(mean + spread * standard.location, spread * standard.scale, shape)
