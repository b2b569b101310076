"""The climate of values that are seen only above zero and below a bound: a Tobit model.

How far below zero a year of zero lay is not known. It is drawn from the fit so far, the fit is
repeated on the completed record, and so on (stochastic EM).
"""

import attrs
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm, rankdata

from maxstable._core.typing import Floats, Mask
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.panel import Panel
from maxstable.margins._fit.forecast.ties import TieBreaker

_ROUNDS, _WARM_ROUNDS, _SWEEPS = 6, 3, 3
#: The spread of all sites counts as this many values at each.
_POOLED_VALUES = 3
_LEAST_INFORMATION = 0.25


def fit_censored(panel: Panel, lower: Floats, upper: Floats, start: Climate | None) -> Climate:
    """The climate, given each cell's limits. Where one is infinite, the value is not used."""
    censored = np.isinf(lower) | np.isinf(upper)
    if not censored.any():
        return Climate.fit(panel, start)
    # Of the others the panel has the values, and their rounding is allowed for.
    lower, upper = (np.where(censored, limit, panel.values) for limit in (lower, upper))
    mean, spread = _rough_normal(panel, lower, upper, censored)
    low, high = ndtr((lower - mean) / spread), ndtr((upper - mean) / spread)
    ties = TieBreaker.start(low, high, panel.neighbours)
    drawn = mean + spread * ndtri(_evenly(ties.draw(low, high, _SWEEPS), low, high, censored))

    climate, rounds = start, _ROUNDS if start is None else _WARM_ROUNDS
    for number in range(rounds):
        completed = attrs.evolve(
            panel, values=np.where(censored, drawn.clip(lower, upper), panel.values)
        )
        # The first draws know no trend, so the variances are chosen once more, half way.
        climate = Climate.fit(
            completed, None if start is None and number == rounds // 2 else climate
        )
        if number < rounds - 1:
            law = climate.hindsight_law(climate.timeline.periods(panel.covariates))
            low, high = law.cdf(lower), law.cdf(upper)
            drawn = law.level(-np.log(_evenly(ties.draw(low, high, _SWEEPS), low, high, censored)))
    assert climate is not None
    return _less_sure(climate, censored.sum(axis=0) / (panel.count + 1))


def _rough_normal(
    panel: Panel, lower: Floats, upper: Floats, censored: Mask
) -> tuple[Floats, Floats]:
    """Each site's mean and spread, from a line through its normal probability plot.

    Half a value is put at each limit, so that what has never happened still can.
    """
    count, exact = panel.count, panel.observed & ~censored
    below, above = np.isinf(lower), np.isinf(upper)
    ordered = np.where(below, -np.inf, np.where(above, np.inf, panel.values))
    scores = ndtri(rankdata(ordered, axis=0, nan_policy="omit") / (count + 1))
    scores = np.where(below, ndtri((below.sum(axis=0) + 0.5) / (count + 1)), scores)
    scores = np.where(above, -ndtri((above.sum(axis=0) + 0.5) / (count + 1)), scores)
    values = np.nan_to_num(np.where(below, upper, lower))
    weights = exact + sum(end / np.maximum(end.sum(axis=0), 1) / 2 for end in (below, above))
    scores = np.nan_to_num(scores)
    mean_score, mean_value = (np.average(x, axis=0, weights=weights) for x in (scores, values))
    squares = (weights * (scores - mean_score) ** 2).sum(axis=0)
    products = (weights * (scores - mean_score) * values).sum(axis=0)
    overall = products.sum() / squares.sum()
    spread = (products + _POOLED_VALUES * overall) / (squares + _POOLED_VALUES)
    return mean_value - spread * mean_score, spread


def _evenly(drawn: Floats, low: Floats, high: Floats, censored: Mask) -> Floats:
    """A site's censored probabilities, spaced evenly in their order, so that they add no noise."""
    position = np.where(censored, (drawn - low) / np.maximum(high - low, 1e-100), np.nan)
    even = (rankdata(position, axis=0, nan_policy="omit") - 0.5) / np.maximum(
        censored.sum(axis=0), 1
    )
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
