"""The climate of values that are seen only above zero and below a bound: a Tobit model.

How far below zero a year of zero lay is not known, nor where in its interval a rounded value did.
They are drawn from the fit so far, the fit is repeated on the completed record, and so on
(stochastic EM).
"""

import attrs
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm, rankdata

from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Mask
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.panel import Panel
from maxstable.margins._fit.forecast.ties import TieBreaker
from maxstable.margins.laws.amount import Root
from maxstable.margins.laws.base import Law

#: Rounds that are let pass, and rounds whose fits are then averaged: without a start, and with one.
_COLD, _WARM = (3, 6), (1, 2)
_SWEEPS, _GROUPS = 3, 8
#: The spread of all sites counts as this many values at each.
_POOLED_VALUES = 3
_LEAST_INFORMATION = 0.25
#: The offsets of a `Root` that are tried, in typical readings above zero.
_OFFSETS = np.append(0, np.geomspace(0.01, 10, 10))
#: One more, under which the root is all but a straight line.
_STRAIGHT = 100
_TAIL = np.exp(-2)
#: The log-likelihood a reading that an offset must gain, as the plain root follows a trend better.
_OFFSET_PENALTY = 0.1


def fit_censored(panel: Panel, lower: Floats, upper: Floats, start: Climate | None) -> Climate:
    """The climate, given the limits between which each of the panel's values lies."""
    hidden = lower < upper
    if not hidden.any():
        return Climate.fit(panel, start)
    mean, spread = _rough_normal(panel.values, lower, upper)
    low, high = ndtr((lower - mean) / spread), ndtr((upper - mean) / spread)
    ties = TieBreaker.start(low, high, panel.neighbours)

    def chances(low: Floats, high: Floats) -> Floats:
        return _evenly(ties.draw(low, high, _SWEEPS, _GROUPS), low, high, hidden)

    def fit(drawn: Floats, start: Climate | None) -> Climate:
        values = np.where(hidden, drawn.clip(lower, upper), panel.values)
        return Climate.fit(attrs.evolve(panel, values=values), start)

    passed, kept = _COLD if start is None else _WARM
    fits = [fit(mean + spread * ndtri(chances(low, high)), start)]
    for number in counted(range(1, passed + kept), "Fitting the margin"):
        law = fits[-1].hindsight_law(fits[-1].timeline.periods(panel.covariates))
        drawn = law.level(-np.log(chances(law.cdf(lower), law.cdf(upper))))
        # The first draws knew no trend, so the variances are chosen once more.
        fits.append(fit(drawn, start if number == passed else fits[-1]))
    censored = np.isinf(lower) | np.isinf(upper)
    return _less_sure(Climate.average(fits[passed:]), censored.sum(axis=0) / (panel.count + 1))


def _rough_normal(values: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and spread, from a line through its normal probability plot.

    Half a value is put at each limit, so that what has never happened still can.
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


def _evenly(drawn: Floats, low: Floats, high: Floats, hidden: Mask) -> Floats:
    """A site's hidden probabilities, spaced evenly in their order, so that they add no noise."""
    position = np.where(hidden, (drawn - low) / np.maximum(high - low, 1e-100), np.nan)
    even = (rankdata(position, axis=0, nan_policy="omit") - 0.5) / np.maximum(hidden.sum(axis=0), 1)
    return np.clip(low + even * (high - low), 1e-12, 1 - 1e-12)


def _less_sure(climate: Climate, censored_share: Floats) -> Climate:
    """With errors that allow for the values drawn, by a censored normal sample's information."""
    share = np.maximum(censored_share, 1e-9)
    limit = ndtri(share)
    density = norm.pdf(limit)
    information = np.maximum(1 - share + limit * density + density**2 / share, _LEAST_INFORMATION)
    own, common = climate.own, climate.common
    return attrs.evolve(
        climate,
        own=attrs.evolve(own, covariance=own.covariance / information[:, None, None]),
        common=attrs.evolve(common, covariance=common.covariance / information.mean()),
        spread_variance=climate.spread_variance / np.maximum(1 - share, _LEAST_INFORMATION),
    )


def plausible_offsets(amounts: Floats, bound: float, resolution: float | None) -> list[float]:
    """In rising order, the offsets that leave the roots near enough normal, at sites with a zero.

    Box and Cox choose a shift in the same way.
    """
    amounts = amounts[:, (amounts == 0).any(axis=0)]
    inside = amounts[(amounts > 0) & (amounts < bound)]
    if len(np.unique(inside)) < 2:
        return [0.0]
    offsets = np.append(_OFFSETS, _STRAIGHT) * np.median(inside)
    fits = np.array([_log_likelihood(amounts, Root(bound, each), resolution) for each in offsets])
    return offsets[fits >= fits[:-1].max() - _OFFSET_PENALTY * len(inside)].tolist()


def tail_ratio(law: Law, amounts: Floats) -> tuple[float, float]:
    """The weight of the amounts' upper tail over that of their distribution, and its error.

    Given that it is above 0, an amount's chance of being passed is ``exp(-e)``, with ``e`` standard
    exponential. The weight is the mean of ``max(e - 2, 0)``, which rests on the top seventh.
    """
    half, positive = (law.resolution or 0) / 2, amounts > 0
    above_zero = np.maximum(-np.expm1(-law.rate(np.array([half]))), 1e-100)
    low, high = (
        (-np.expm1(-law.rate(amounts + side * half)) / above_zero)[positive].clip(1e-12)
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
