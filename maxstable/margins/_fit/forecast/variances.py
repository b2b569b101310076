"""How much each series wanders and how steep it may be: empirical Bayes on a grid.

A series' prior is what the others' posteriors say, so most can be calm while a few, a station
that moved or a city that grew, keep a drift of their own.
"""

from typing import NamedTuple

import numpy as np

from maxstable._core.typing import Floats
from maxstable.margins._fit.forecast.kalman import Series, run_filter

# The variance of the wander over the noise's, and a slope's standard deviation in site spreads.
_WANDERS = np.geomspace(0.003, 3, 8)
_SLOPES = np.geomspace(0.015, 1.6, 7)
#: The prior counts as this many series, and the pooled noise as this many years.
_PRIOR_WEIGHT = 5
_ROUNDS = 20


class Prior(NamedTuple):
    """Log-normal, with these medians and this standard deviation of the logarithm.

    Whatever the data say, no slope's standard deviation is taken to be under `least_slope`.
    """

    wander: float
    slope: float
    vagueness: float
    least_slope: Floats | float = 0.0


class Choice(NamedTuple):
    """The chosen variances and the log marginal likelihood of each of K series.

    `variances` is (p, K), in units of the noise's: the wander's first, then each slope's.
    """

    variances: Floats
    evidence: Floats


def choose_variances(series: Series, prior: Prior) -> Choice:
    """The posterior geometric means, one slope at a time with the others held."""
    # A year that comes twice agrees with itself, which would pass for persistence.
    is_first = np.diff(series.years, prepend=-np.inf) > 0
    repeated = np.zeros(series.weights.shape, dtype=bool)
    repeated[1:] = ~is_first[1:, None] & (series.weights[:-1] > 0)
    series = series._replace(weights=series.weights * ~repeated)

    gram, log_determinant, *_ = run_filter(series, _WANDERS[:, None])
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
    return Choice(variances, evidence)


def pooled_noise(squares: Floats, freedom: Floats) -> Floats:
    """Each series' variance from its sum of squares, steadied by that of all series."""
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
    """Weights by slope, wander and series; and each series' evidence under `prior` alone."""
    peak = log_likelihood.max(axis=(0, 1))
    likelihood = np.exp(log_likelihood - peak)
    evidence = (likelihood * prior).sum(axis=(0, 1))
    weights = likelihood * prior / evidence
    for _ in range(_ROUNDS if len(peak) > 1 else 0):
        others = np.maximum(weights.sum(axis=-1, keepdims=True) - weights, 0)
        weights = likelihood * (_PRIOR_WEIGHT * prior + others)
        weights /= weights.sum(axis=(0, 1))
    return weights, peak + np.log(evidence)


def _log_normal(grid: Floats, median: float, deviation: float) -> Floats:
    return np.exp(-((np.log(grid / median) / deviation) ** 2) / 2)
