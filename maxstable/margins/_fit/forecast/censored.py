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

#: Rounds that are let pass, and rounds whose fits are then averaged: without a start, and with one.
_COLD, _WARM = (3, 6), (1, 2)
_SWEEPS, _GROUPS = 3, 8
#: The spread of all sites counts as this many values at each.
_POOLED_VALUES = 3
_LEAST_INFORMATION = 0.25
#: The offsets of a `Root` that are tried, in typical readings above zero.
_OFFSETS = np.append(0, np.geomspace(0.01, 10, 10))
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


def choose_offset(amounts: Floats, bound: float, resolution: float | None) -> float:
    """The least offset that leaves the roots near enough normal, at sites that have had a zero.

    Box and Cox choose a shift in the same way.
    """
    amounts = amounts[:, (amounts == 0).any(axis=0)]
    inside = amounts[(amounts > 0) & (amounts < bound)]
    if len(np.unique(inside)) < 2:
        return 0.0
    offsets = _OFFSETS * np.median(inside)
    fits = [_log_likelihood(amounts, Root(bound, offset), resolution) for offset in offsets]
    return float(offsets[np.argmax(np.array(fits) >= max(fits) - _OFFSET_PENALTY * len(inside))])


def _log_likelihood(amounts: Floats, root: Root, resolution: float | None) -> float:
    lower, upper = root.interval(amounts, resolution)
    mean, spread = _rough_normal(root(amounts), lower, upper)
    low, high = (lower - mean) / spread, (upper - mean) / spread
    with np.errstate(divide="ignore", invalid="ignore"):
        density = norm.logpdf(low) - np.log(spread * root.gain(amounts))
    chance = np.log(np.maximum(ndtr(high) - ndtr(low), 1e-300))
    return float(np.nansum(np.where(lower == upper, density, chance)))
