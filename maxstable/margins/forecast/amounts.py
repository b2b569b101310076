"""Fitting counts and totals, which are censored at zero and may be tied.

A `Climate` is fitted to the cube roots of the amounts, as in a Tobit model. How far below zero the
root of a 0 lies is unknown, as is the place of a rounded value within its interval. These values
are drawn from the current fit, and the fit is repeated on the completed data (stochastic EM).

References
----------
Hoff, "Extending the rank likelihood for semiparametric copula estimation" (2007).
"""

from bisect import bisect_left
from functools import cache, cached_property
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri
from scipy.stats import norm, rankdata

from maxstable._core.blocks import Blocks
from maxstable._core.findings import warn, warn_at
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.indices.standard import index_in
from maxstable.margins.data import Record
from maxstable.margins.design import Covariates, in_years
from maxstable.margins.diagnostics import refuse_readings, warn_of_other_index, warn_of_outliers
from maxstable.margins.distributions import Distribution
from maxstable.margins.forecast.climate import Climate, Panel, WeatherPrior
from maxstable.margins.forecast.distributions import (
    AmountDistribution,
    BlendedGEV,
    CountDistribution,
    PredictiveDistribution,
    Root,
)
from maxstable.margins.forecast.fitted import (
    CountDesign,
    FittedForecast,
    ForecastDesign,
    as_panel,
    usable_record,
)
from maxstable.margins.forecast.neighbours import Places, named_like, neighbour_matrix

#: A root is nearly normal, which is a shape of about -0.3; and cubing triples a tail index.
#: A spread depends on how near the site's weather is to the threshold, so it is pooled less.
_ROOT_PRIOR = WeatherPrior(
    shape=-0.3, shape_deviation=0.08, max_predictive_shape=0.1, farthest_move=0.5
)
#: The offsets of a `Root` that are tried, in multiples of the median positive amount.
_OFFSETS = np.append(0, np.geomspace(0.01, 10, 10))
#: One more offset, under which the root is nearly a straight line.
_STRAIGHT = 100
#: The share of the positive amounts that make up the upper tail.
_TAIL = np.exp(-2)
#: The log-likelihood per amount that an offset must gain, as the plain root follows a trend better.
_OFFSET_PENALTY = 0.1
#: The EM rounds that are discarded and that are then averaged, without and with a warm start.
_COLD_ROUNDS, _WARM_ROUNDS = (3, 6), (1, 2)
#: In the first estimate of a site's spread, that of all sites counts as this many values.
_POOLED_VALUES = 3
#: Censoring is taken to leave at least this share of a complete sample's information.
_MIN_INFORMATION = 0.25

#: Gibbs sweeps, and groups of sites that are drawn together: in `transform`, and in an EM round.
_SWEEPS, _GROUPS = 30, 32
_SWEEPS_IN_FIT, _GROUPS_IN_FIT = 3, 8
#: A site's regression is shrunk towards that of all sites, which counts as this many years.
_POOLED_YEARS = 30
_MIN_RESIDUAL_VARIANCE = 0.01
_MAX_SCORE = 8.0
_DRAWS_KEPT = 4

#: Observations between zero and the bound: the fewest for a fit, and at a site without a warning.
_MIN_INSIDE, _MIN_INSIDE_AT_SITE = 5, 3
#: The most by which the share of zeros may be missed, unless chance can explain it.
_ZEROS_MISSED = 0.05
#: Shares of zeros. From the first, the upper tail is checked against the record. From the second,
#: if the plain root has been rejected already, the misfit need not be significant.
_MANY_ZEROS, _MOSTLY_ZEROS = 0.25, 0.55
#: The share of zeros from which a total's upper tail is too uncertain to go without a warning.
_TOO_MANY_ZEROS = 0.75
#: The share by which the record's tail may be lighter than the fit's, which follows the record.
_TAIL_MISSED = 0.15
#: Readings above zero. Fewer have too few in their tail to judge it by.
_LEAST_FOR_TAIL = 30
#: A fit that expects more years than this above the highest count warns. A good one expects 1.
_YEARS_BEYOND = 4


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedTotal(FittedForecast):
    """The estimates of a `TotalDesign`. The climate is that of the amounts' `Root`."""

    distribution_type: ClassVar[type[AmountDistribution]] = AmountDistribution

    root: Root

    @classmethod
    def estimate(cls, design: ForecastDesign, record: Record, start: Self | None) -> Self:
        """Fit the margin at the sites that have usable data."""
        warn_of_other_index(design, record)
        root = Root(cls._bound(design, record, start))
        table = named_like(design.sites, record.sites)
        is_stuck = (record.distinct == 1) & _inside(record, root).any(axis=1)
        record = usable_record(design, record, table, is_stuck)
        _check_evidence(record, root)
        warn_of_outliers(record)

        warm = start.warm_start(record) if start else None
        fit = cache(lambda x: cls._with_root(design, record, table, Root(root.bound, x), warm))
        if start and warm:
            fitted = fit(start.root.offset)  # Its climate is on that scale.
        else:
            offsets = _plausible_offsets(record.values.T, root.bound, design.resolution)
            fitted = fit(offsets[0])
            if fitted.is_tail_too_heavy(record):
                first = bisect_left(offsets[:-1], 1.0, key=lambda x: fit(x).tail_ratio(record)[0])
                fitted = fit(offsets[first])
        panel = as_panel(design, record, None, design.sign * fitted.root(record.values))
        fitted.check_ends(fitted.hindsight_distribution(panel.covariates), panel)
        fitted.check_upper_tail(record)
        return fitted

    @classmethod
    def _with_root(
        cls,
        design: ForecastDesign,
        record: Record,
        table: pd.DataFrame | None,
        root: Root,
        warm: Climate | None,
    ) -> Self:
        panel = as_panel(design, record, table, design.sign * root(record.values))
        limits = root.interval(record.values, design.resolution)[:: design.sign]
        lower, upper = (as_panel(design, record, None, design.sign * x).values for x in limits)
        climate = _fit_censored(attrs.evolve(panel, prior=_ROOT_PRIOR), lower, upper, warm)
        return cls(design=design, sites=record.sites, climate=climate, root=root)

    def is_tail_too_heavy(self, record: Record) -> bool:
        """Return whether high amounts need a greater offset, which lightens their tail.

        With few zeros, the fitted shape makes up for an offset that is too small. With many it
        cannot, as most of the values that it is fitted to were drawn from the fit itself.
        """
        zeros = (record.values == 0).sum() / record.count.sum()
        is_testable = (record.values > 0).sum() >= _LEAST_FOR_TAIL
        if self.design.sign < 0 or zeros < _MANY_ZEROS or not is_testable:
            return False
        ratio, error = self.tail_ratio(record)
        is_doubtful = zeros > _MOSTLY_ZEROS and self.root.offset > 0
        return 1 - ratio > max(_TAIL_MISSED, 0 if is_doubtful else 2 * error)

    def tail_ratio(self, record: Record) -> tuple[float, float]:
        """Return the weight of the data's upper tail over the fit's, and its standard error."""
        return _tail_ratio(
            self.hindsight_distribution(in_years(self.design, record.years)), record.values.T
        )

    def hindsight_distribution(self, years: Covariates) -> Distribution:
        """Return the distribution of the fitted observations, years by sites."""
        return self._of_readings(
            self.climate.hindsight_distribution(self.climate.timeline.periods(years))
        )

    @property
    def is_two_sided(self) -> bool:
        """True, since low amounts are insured as well as high ones."""
        return True

    def frechet(self, readings: Blocks, distribution: Distribution) -> Floats:
        """Return unit Fréchet values, breaking ties by seeded draws given the other sites."""
        assert isinstance(distribution, AmountDistribution)
        values = readings.values
        limits = distribution.root.interval(values, distribution.resolution)[:: distribution.sign]
        low, high = (np.exp(-distribution.latent.rate(limit)) for limit in limits)
        tied = (low < high) & (values >= 0) & (values <= self.root.bound)
        if not tied.any():
            return distribution.frechet(values)
        key = tuple(readings.sites), low.tobytes(), high.tobytes()
        if (drawn := self._drawn_ties.get(key)) is None:
            neighbours = neighbour_matrix(Places.of(self._site_table, readings.sites))
            drawn = _TieBreaker.start(low, high, neighbours, _GROUPS).draw(low, high, _SWEEPS)
            if len(self._drawn_ties) >= _DRAWS_KEPT:
                self._drawn_ties.clear()
            self._drawn_ties[key] = drawn
        with np.errstate(divide="ignore"):
            return np.where(tied, 1 / np.abs(np.log(drawn)), distribution.frechet(values))

    @cached_property
    def _drawn_ties(self) -> dict[object, Floats]:
        """Ties already broken, by their limits: a fit and its report transform the same table."""
        return {}

    def rarity(self, readings: Blocks, distribution: Distribution) -> Floats:
        """Return the rates with ties broken, or detrending would raise every 0 alike."""
        with np.errstate(divide="ignore"):
            return 1 / self.frechet(readings, distribution)

    def _mean_and_gain(self) -> tuple[Floats, Floats]:
        """Return each site's current mean, and its derivative in the level of the root."""
        distribution = self._of_readings(
            self.climate.plug_in_distribution(self.climate.timeline.now)
        )[0]
        amounts = distribution.level(-np.log(np.linspace(0, 1, 2001)[1::2, None]))
        gain = self.root.gain(amounts).mean(axis=0)
        return distribution.reading(amounts).mean(axis=0), self.design.sign * gain

    def check_upper_tail(self, record: Record) -> None:
        """Warn if so many amounts are zero that high layers are known to be overpriced."""
        zeros = (record.values == 0).sum() / record.count.sum()
        if self.design.sign > 0 and zeros >= _TOO_MANY_ZEROS:
            warn(
                "fit.mostly-zero",
                f"The total is 0 in {zeros:.0%} of seasons, which leaves few to fit its tail. "
                "A high layer may be priced at up to twice its worth with 80% zeros, and three "
                "times with 90%; more with few sites.",
                remedy="Take the price as an upper estimate, and compare it with the burn.",
                zeros=zeros,
            )

    def check_ends(self, distribution: Distribution, panel: Panel) -> None:
        """Warn if the fitted distribution misses the observed number of zeros."""
        is_zero = panel.values == 0
        chance = distribution.cdf(np.array([(self.design.resolution or 0) / 2]))
        surplus = ((is_zero - chance) * panel.observed).sum(axis=1)
        readings, zeros = panel.count[is_zero.any(axis=0)].sum(), is_zero.sum()
        allowed = max(_ZEROS_MISSED * readings, 2 * np.sqrt(surplus @ surplus))
        if zeros and abs(surplus.sum()) > allowed:
            warn(
                "fit.zeros-misfit",
                f"The record has {zeros} readings of 0, where the margin expects "
                f"{zeros - surplus.sum():.0f}. Its other chances are then in doubt too.",
                remedy="If a 0 stands for a missing year, leave it out; else run a backtest.",
            )

    @classmethod
    def _bound(cls, design: ForecastDesign, record: Record, start: Self | None) -> float:
        """Return the greatest possible amount, and refuse data that hold impossible ones."""
        refuse_readings(record, record.values < 0, f"{design.name} needs readings of 0 or more")
        return np.inf

    def _of_readings(self, distribution: BlendedGEV | PredictiveDistribution) -> Distribution:
        sign = self.design.sign
        latent = attrs.evolve(distribution, location=sign * distribution.location, sign=sign)
        return self.distribution_type.of(latent, self.root, self.design.resolution)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedCount(FittedTotal):
    """The estimates of a `CountDesign`."""

    distribution_type: ClassVar[type[AmountDistribution]] = CountDistribution

    @classmethod
    def _bound(cls, design: ForecastDesign, record: Record, start: Self | None) -> float:
        assert isinstance(design, CountDesign)
        super()._bound(design, record, start)
        refuse_readings(record, record.values % 1 > 0, "CountMargin needs whole numbers")
        index = index_in(record.metadata)
        stated = (
            index.bounds[1]
            if index and "definition" in record.metadata
            else record.metadata.get("days")
        )
        # A resample has no metadata, so its bound comes from the original fit.
        days = design.days or stated or (start.root.bound if start else np.inf)
        refuse_readings(record, record.values > days, f"The season has only {days:g} days")
        return float(days)

    def check_upper_tail(self, record: Record) -> None:
        """Do nothing: counts with many zeros are well calibrated in backtests."""

    def check_ends(self, distribution: Distribution, panel: Panel) -> None:
        """Warn also if the counts stop at a bound that was not given."""
        super().check_ends(distribution, panel)
        if np.isfinite(self.root.bound):
            return
        most = round(np.nanmax(self.root.amount(self.design.sign * panel.values)))
        # A year counts once, since its sites may all go together.
        years = (
            ((1 - distribution.cdf(np.array([most], dtype=float))) * panel.observed)
            .max(axis=1)
            .sum()
        )
        if years > _YEARS_BEYOND:
            warn(
                "fit.unstated-bound",
                f"No count is over {most:g}, though the margin expects one in {years:.0f} years "
                "or more, and will price such counts.",
                remedy="Give CountMargin the season's length, as days=.",
                command_remedy="Form the counts with --daily, which knows the season's length.",
            )


def _inside(record: Record, root: Root) -> Mask:
    return (record.values > 0) & (record.values < root.bound)


def _check_evidence(record: Record, root: Root) -> None:
    inside = _inside(record, root)
    if inside.sum() < _MIN_INSIDE:
        raise InputError(
            f"All but {inside.sum()} of the readings are {_describe_ends(record.values, root)}; "
            f"a fit needs {_MIN_INSIDE} others. Choose a threshold that is passed in more years, "
            "or add sites."
        )
    ends = np.array([_describe_ends(values, root) for values in record.values])
    for end in np.unique(ends):
        warn_at(
            record.sites,
            (inside.sum(axis=1) < _MIN_INSIDE_AT_SITE) & (ends == end),
            "data.hardly-varies",
            f"Nearly every reading at {{sites}} is {end}, so the chance of any other is a rough "
            "guess, from the length of the record and from the other sites.",
        )


def _describe_ends(values: Floats, root: Root) -> str:
    """Say in words which of zero and the bound are among the values."""
    return " or ".join(f"{end:g}" for end in (0, root.bound) if (values == end).any()) or "0"


class _Group(NamedTuple):
    """Some sites, and how to form their J regressors: means over all other sites and neighbours.

    Attributes
    ----------
    weights : sparse array of shape ((J - 1) * sites, K)
        The weights of the neighbours in each regressor after the first.
    factors : ndarray of shape (J, sites, T)
        One over the weight of the sites with an observation; 0 where the site itself has none.
    """

    sites: Indices
    weights: sparse.csr_array
    factors: Floats

    @classmethod
    def of(cls, sites: Indices, weights: sparse.csr_array, present: Floats) -> Self:
        """Group these sites, given the weights and the presence, (K, T), of all sites."""
        rows = np.arange(0, weights.shape[0], len(present))[:, None] + sites
        sums = cls(sites, weights[rows.ravel()], np.ones(()))
        return sums._replace(factors=present[sites] / np.maximum(sums.regressors(present), 1e-100))

    def regressors(self, scores: Floats) -> Floats:
        """Return the regressors, (J, sites, T), of scores that are (K, T)."""
        sums = np.concatenate([scores.sum(axis=0) - scores[self.sites], self.weights @ scores])
        return self.factors * sums.reshape(-1, len(self.sites), scores.shape[1])


@attrs.frozen(eq=False)
class _TieBreaker:
    """A seeded Gibbs sampler of the normal scores of observations known only to an interval.

    Independent draws would weaken the dependence between sites, and midpoints would not be normal.
    So each score is drawn given the other sites' in its year, by a regression that is learned from
    the draws.

    Attributes
    ----------
    scores : ndarray of shape (K, T)
        0 where an observation is missing.
    count : ndarray of shape (K,)
        Each site's number of observations.
    groups : list of _Group
        A group's sites are drawn at once: quicker, but it weakens their dependence a little.
    """

    scores: Floats
    count: Floats
    network: _Group
    groups: list[_Group]
    rng: np.random.Generator

    @classmethod
    def start(cls, low: Floats, high: Floats, neighbours: sparse.csr_array, n_groups: int) -> Self:
        """Start at the middle of each interval of probability, (T, K), which is NaN if missing."""
        scores = np.nan_to_num(_normal_score((low + high) / 2))
        present = np.isfinite(low + high).T.astype(float, order="C")
        # Sorted by the data, so that the order of the columns does not change the draws.
        order = np.lexsort(scores.astype(np.float32))
        both = sparse.csr_array(sparse.vstack([neighbours, neighbours.power(4)]))
        weights = both if neighbours.nnz else both[:0]
        network = _Group.of(np.arange(len(order)), weights, present)
        n_groups = min(n_groups, len(order))
        groups = [_Group.of(order[k::n_groups], weights, present) for k in range(n_groups)]
        return cls(scores.T.copy(), present.sum(axis=1), network, groups, np.random.default_rng(0))

    def draw(self, low: Floats, high: Floats, sweeps: int) -> Floats:
        """Advance the chain, and return each observation's probability, within its interval."""
        limits = np.nan_to_num(_normal_score(np.array([low.T, high.T])))
        for _ in counted(range(sweeps), "Breaking ties"):
            slopes, deviations = self._regressions()
            for group in self.groups:
                sites, deviation = group.sites, deviations[group.sites, None]
                mean = np.einsum("jkt,kj->kt", group.regressors(self.scores), slopes[sites])
                least, most = (limits[:, sites] - mean) / deviation
                standard = _truncated_normal(least, most, self.rng.random(mean.shape[::-1]).T)
                self.scores[sites] = mean + deviation * standard
        return np.clip(ndtr(self.scores.T), low, high)

    def _regressions(self) -> tuple[Floats, Floats]:
        """Return each site's slopes, and the residual deviation that gives a variance of 1."""
        regressors = self.network.regressors(self.scores)
        gram = np.einsum("ikt,jkt->kij", regressors, regressors)
        cross = np.einsum("jkt,kt->kj", regressors, self.scores)
        pooled = _POOLED_YEARS / max(self.count.sum(), 1)
        gram, cross = gram + pooled * gram.sum(axis=0), cross + pooled * cross.sum(axis=0)
        ridge = 0.1 * np.eye(gram.shape[1])
        slopes = np.linalg.solve(gram + ridge, cross[..., None])[..., 0]
        explained = (slopes * cross).sum(axis=1) / (self.count + _POOLED_YEARS)
        squares = (self.scores**2).sum(axis=1)
        total = (squares + pooled * squares.sum()) / (self.count + _POOLED_YEARS)
        share = explained / np.maximum(total, 1e-100)
        return slopes, np.sqrt(np.maximum(1 - share, _MIN_RESIDUAL_VARIANCE))


def _normal_score(probability: Floats) -> Floats:
    return np.clip(ndtri(probability), -_MAX_SCORE, _MAX_SCORE)


def _truncated_normal(lower: Floats, upper: Floats, uniform: Floats) -> Floats:
    """Draw standard normals between limits, working in the lower tail, where `ndtr` is precise."""
    side = np.where(lower + upper > 0, -1, 1)
    near, far = ndtr(side * lower), ndtr(side * upper)
    return np.clip(side * ndtri(near + uniform * (far - near)), lower, upper)


def _fit_censored(panel: Panel, lower: Floats, upper: Floats, start: Climate | None) -> Climate:
    """Fit the climate by stochastic EM, given the limits of each of the panel's values."""
    hidden = lower < upper
    if not hidden.any():
        return Climate.fit(panel, start)
    mean, spread = _rough_normal(panel.values, lower, upper)
    low, high = ndtr((lower - mean) / spread), ndtr((upper - mean) / spread)
    ties = _TieBreaker.start(low, high, panel.neighbours, _GROUPS_IN_FIT)

    def chances(low: Floats, high: Floats) -> Floats:
        return _space_evenly(ties.draw(low, high, _SWEEPS_IN_FIT), low, high, hidden)

    def fit(drawn: Floats, start: Climate | None) -> Climate:
        values = np.where(hidden, drawn.clip(lower, upper), panel.values)
        return Climate.fit(attrs.evolve(panel, values=values), start)

    passed, kept = _COLD_ROUNDS if start is None else _WARM_ROUNDS
    fits = [fit(mean + spread * ndtri(chances(low, high)), start)]
    for number in counted(range(1, passed + kept), "Fitting the margin"):
        distribution = fits[-1].hindsight_distribution(fits[-1].timeline.periods(panel.covariates))
        drawn = distribution.level(
            -np.log(chances(distribution.cdf(lower), distribution.cdf(upper)))
        )
        # The first draws knew no trend, so the variances are chosen once more.
        fits.append(fit(drawn, start if number == passed else fits[-1]))
    censored = np.isinf(lower) | np.isinf(upper)
    return _inflate_errors(Climate.average(fits[passed:]), censored.sum(axis=0) / (panel.count + 1))


def _rough_normal(values: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean and spread, from a line through its normal probability plot.

    Half a value is put at each limit, so that an outcome never observed keeps some probability.
    """
    below, above = np.isinf(lower), np.isinf(upper)
    count, exact = (~np.isnan(values)).sum(axis=0), np.isfinite(lower + upper)
    ordered = np.where(below, -np.inf, np.where(above, np.inf, values))
    scores = np.nan_to_num(ndtri(rankdata(ordered, axis=0, nan_policy="omit") / (count + 1)))
    scores = np.where(below, ndtri((below.sum(axis=0) + 0.5) / (count + 1)), scores)
    scores = np.where(above, -ndtri((above.sum(axis=0) + 0.5) / (count + 1)), scores)
    values = np.nan_to_num(np.where(below, upper, np.where(above, lower, values)))
    weights = exact + sum(end / np.maximum(end.sum(axis=0), 1) / 2 for end in (below, above))
    mean_score, mean_value = (np.average(x, axis=0, weights=weights) for x in (scores, values))
    squares = (weights * (scores - mean_score) ** 2).sum(axis=0)
    products = (weights * (scores - mean_score) * values).sum(axis=0)
    overall = products.sum() / squares.sum()
    spread = (products + _POOLED_VALUES * overall) / (squares + _POOLED_VALUES)
    return mean_value - spread * mean_score, spread


def _space_evenly(drawn: Floats, low: Floats, high: Floats, hidden: Mask) -> Floats:
    """Space each site's imputed probabilities evenly, in order, so that they add no noise."""
    position = np.where(hidden, (drawn - low) / np.maximum(high - low, 1e-100), np.nan)
    even = (rankdata(position, axis=0, nan_policy="omit") - 0.5) / np.maximum(hidden.sum(axis=0), 1)
    return np.clip(low + even * (high - low), 1e-12, 1 - 1e-12)


def _inflate_errors(climate: Climate, censored_share: Floats) -> Climate:
    """Inflate the errors by the information that a normal sample loses to censoring."""
    share = np.maximum(censored_share, 1e-9)
    limit = ndtri(share)
    density = norm.pdf(limit)
    information = np.maximum(1 - share + limit * density + density**2 / share, _MIN_INFORMATION)
    own, common = climate.own, climate.common
    return attrs.evolve(
        climate,
        own=attrs.evolve(own, covariance=own.covariance / information[:, None, None]),
        common=attrs.evolve(common, covariance=common.covariance / information.mean()),
        spread_variance=climate.spread_variance / np.maximum(1 - share, _MIN_INFORMATION),
    )


def _plausible_offsets(amounts: Floats, bound: float, resolution: float | None) -> list[float]:
    """Return, in rising order, the offsets that make the roots nearly normal at sites with a 0.

    Box and Cox choose a shift in the same way.
    """
    amounts = amounts[:, (amounts == 0).any(axis=0)]
    inside = amounts[(amounts > 0) & (amounts < bound)]
    if len(np.unique(inside)) < 2:
        return [0.0]
    offsets = np.append(_OFFSETS, _STRAIGHT) * np.median(inside)
    fits = np.array([_log_likelihood(amounts, Root(bound, each), resolution) for each in offsets])
    return offsets[fits >= fits[:-1].max() - _OFFSET_PENALTY * len(inside)].tolist()


def _tail_ratio(distribution: Distribution, amounts: Floats) -> tuple[float, float]:
    """Return the weight of the amounts' upper tail over that of their distribution, and its error.

    Given that it is above 0, an amount's chance of being passed is ``exp(-e)``, with ``e`` standard
    exponential. The weight is the mean of ``max(e - 2, 0)``, which rests on the top seventh.
    """
    half, positive = (distribution.resolution or 0) / 2, amounts > 0
    above_zero = np.maximum(-np.expm1(-distribution.rate(np.array([half]))), 1e-100)
    low, high = (
        (-np.expm1(-distribution.rate(amounts + side * half)) / above_zero)[positive].clip(1e-12)
        for side in (1, -1)
    )
    # The mean over a rounded amount's interval, by an integral; an exact amount gets a narrow one.
    high = np.maximum(high, low * (1 + 1e-6))
    ends = np.minimum([low, high], _TAIL)
    weights = np.diff(ends * (1 - np.log(ends / _TAIL)), axis=0) / (high - low)
    return float(weights.mean() / _TAIL), float(np.sqrt((2 / _TAIL - 1) / weights.size))


def _log_likelihood(amounts: Floats, root: Root, resolution: float | None) -> float:
    lower, upper = root.interval(amounts, resolution)
    mean, spread = _rough_normal(root(amounts), lower, upper)
    low, high = (lower - mean) / spread, (upper - mean) / spread
    with np.errstate(divide="ignore", invalid="ignore"):
        density = norm.logpdf(low) - np.log(spread * root.gain(amounts))
    chance = np.log(np.maximum(ndtr(high) - ndtr(low), 1e-300))
    return float(np.nansum(np.where(lower == upper, density, chance)))
