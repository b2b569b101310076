"""Scores of a forecast against what happened, and the forecasts that history alone gives."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maxstable._core.typing import Floats

#: The levels at which a forecast is scored: from the median to one year in a hundred.
PROBABILITIES = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99])
#: A desk's burn analysis looks back this far.
BURN_YEARS = 60


def detrended(history: pd.DataFrame, year: float) -> pd.DataFrame:
    """Each site's readings, moved to `year` along its own least-squares line."""
    values = history.to_numpy()
    ahead = np.where(np.isnan(values), np.nan, year - history.index.to_numpy(dtype=float)[:, None])
    x, y = (a - np.nanmean(a, axis=0) for a in (ahead, values))
    moved = values - ahead * np.nansum(x * y, axis=0) / np.nansum(x * x, axis=0)
    # What has been zero and never less is a count or an amount.
    least = np.where(np.nanmin(values, axis=0) == 0, 0, -np.inf)
    return pd.DataFrame(np.maximum(moved, least), history.index, history.columns)


def burn_levels(history: Floats) -> Floats:
    """Each column's median-unbiased quantiles at `PROBABILITIES`, without its gaps.

    `numpy.nanquantile` gives the same, a column at a time.
    """
    ordered, n = np.sort(history, axis=0), np.sum(~np.isnan(history), axis=0)
    place = np.clip((n + 1 / 3) * PROBABILITIES[:, None] - 2 / 3, 0, n - 1)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil)
    )
    return below + place % 1 * (above - below)


def quantile_score(levels: Floats, seen: Floats) -> Floats:
    """By site, the pinball loss of `levels`, with all `PROBABILITIES` counting about equally."""
    p, miss = PROBABILITIES[:, None], seen - levels
    return (miss * (p - (miss < 0)) * np.exp(ndtri(p) ** 2 / 2)).mean(axis=0)


def share_passed(low: Floats, high: Floats, level: Floats | float) -> Floats:
    """The share of each interval that lies above `level`: a tie counts as a chance, not a miss."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(high > low, np.clip((high - level) / (high - low), 0, 1), low > level)


def crps(forecast: Floats, paid: float) -> float:
    """``E|S - paid| - E|S - S'| / 2``: the continuous ranked probability score of some years."""
    n = len(forecast)
    half_spread = np.sort(forecast) @ (2 * np.arange(n) + 1 - n) / n**2
    return float(np.abs(forecast - paid).mean() - half_spread)


def ratio_by_years(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """The ratio of two totals, and its standard error with years as the independent units."""
    if not bottom.sum():
        return math.nan, math.nan
    ratio, n = top.sum() / bottom.sum(), len(top)
    error = np.linalg.norm(top - ratio * bottom) / bottom.sum()
    return ratio, error * math.sqrt(n / (n - 1)) if n > 1 else math.nan
