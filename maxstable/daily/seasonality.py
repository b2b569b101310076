"""The seasonal cycle of daily values, and the quantile function of each month's days."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from maxstable._core.typing import Floats, Indices

#: The normal scores at which quantile functions are kept.
SCORES = np.linspace(-6.5, 6.5, 261)
#: The month of each day of a leap year, from 0.
MONTH_OF_DAY = pd.date_range("2000-01-01", "2000-12-31").month.to_numpy() - 1
#: The standard deviation, in days, of the kernel that smooths the seasonal cycle.
_SMOOTHING_DAYS = 15
#: Quantiles are empirical up to this many observations from either end, and then extrapolated.
_TAIL_OBSERVATIONS = 8
_LEAST_OBSERVATIONS = 80
#: Wet days come in spells, so about this many count as one independent day.
_DAYS_PER_SPELL = 2.5
#: A month's mean wet day is drawn to the whole year's with the weight of this many wet days.
_PRIOR_WET_DAYS = 3
#: Added to a month's count of wet days, so that rain is never impossible.
_UNSEEN_WET_DAYS = 0.1


def day_of_year(dates: pd.DatetimeIndex) -> Indices:
    """Number each date as in a leap year, from 0, so that 1 March is always 60."""
    return np.asarray(dates.day_of_year - 1 + ((dates.month > 2) & ~dates.is_leap_year))


def _smoothed(values: Floats, day: Indices) -> Floats:
    """Return a kernel mean of dates by stations for each day of the year; 0 where there is none."""
    groups = pd.DataFrame(values).groupby(day)
    total, count = (
        gaussian_filter1d(
            own.reindex(range(366), fill_value=0).to_numpy(float),
            _SMOOTHING_DAYS,
            axis=0,
            mode="wrap",
        )
        for own in (groups.sum(), groups.count())
    )
    return total / np.maximum(count, 1e-100)


def smooth_cycle(values: Floats, day: Indices) -> Floats:
    """Smooth the residuals as well, which restores the peaks that one pass flattens."""
    first = _smoothed(values, day)
    return first + _smoothed(values - first[day], day)


def fit_anomalies(values: Floats, day: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the mean and spread on each day of the year, and each month's quantiles about them.

    Beyond the data, the tails are those of a normal distribution.
    """
    cycle = smooth_cycle(values, day)
    spread = np.sqrt(_smoothed(np.square(values - cycle[day]), day)) + 1e-12
    anomalies = (values - cycle[day]) / spread[day]
    quantiles, middle = np.zeros((12, anomalies.shape[1], len(SCORES))), len(SCORES) // 2
    for month in range(12):
        for own, pool in zip(quantiles[month], _around(anomalies, day, month), strict=True):
            if (count := len(pool)) <= _LEAST_OBSERVATIONS:
                continue
            own[:] = np.interp(ndtr(SCORES) * count - 0.5, np.arange(count), pool)
            reach = np.searchsorted(SCORES, -ndtri(_TAIL_OBSERVATIONS / count)) - middle
            for side in (1, -1):
                end, inner = (middle + side * k for k in (reach, max(reach - 20, 0)))
                slope = (own[end] - own[inner]) / (SCORES[end] - SCORES[inner])
                own[end::side] = own[end] + slope * (SCORES[end::side] - SCORES[end])
    return cycle, spread, quantiles


def fit_amounts(amounts: Floats, day: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the score's mean and spread on each day of the year, and each month's quantiles.

    A month has its own chance of a wet day and its own mean wet day. Only the shape of the wet
    days' distribution is borrowed, so a dry month beside a monsoon stays dry.
    """
    is_wet = np.where(np.isnan(amounts), np.nan, amounts > 0)
    wet, month_of_date = np.where(amounts > 0, amounts, np.nan), MONTH_OF_DAY[day]
    n_days, n_wet, total = (
        np.array([np.nansum(own[month_of_date == month], axis=0) for month in range(12)])
        for own in (np.isfinite(amounts), is_wet, wet)
    )
    daily_chance = smooth_cycle(is_wet, day).clip(0.005, 0.995)
    own, chance = (n_wet + _UNSEEN_WET_DAYS) / (n_days + 1), _monthly_means(daily_chance)
    # The lesser of the two, so that smoothing cannot bring rain to a month that has none.
    variance = _DAYS_PER_SPELL * np.minimum(own * (1 - own), chance * (1 - chance)) / (n_days + 1)
    chance = _own_if_different(own, chance, variance)

    yearly = total.sum(axis=0) / np.maximum(n_wet.sum(axis=0), 1)
    mean = _monthly_means(_smoothed(wet, day))
    variance = _DAYS_PER_SPELL * mean**2 / np.maximum(n_wet, 1e-9)
    mean = _own_if_different(total / np.maximum(n_wet, 1), mean, variance)
    mean += (yearly - mean) * _PRIOR_WET_DAYS / (_PRIOR_WET_DAYS + 3 * n_wet)

    relative = wet / np.maximum(mean, 1e-100)[month_of_date]
    quantiles = np.zeros((12, amounts.shape[1], len(SCORES)))
    for month in range(12):
        for site, values in enumerate(_around(relative, day, month)):
            if len(values) < _LEAST_OBSERVATIONS:
                values = np.sort(relative[np.isfinite(relative[:, site]), site])
            exceeded = ndtr(-SCORES) / chance[month, site]
            quantiles[month, site] = mean[month, site] * _wet_day_levels(values, exceeded)
    # A month's scores stay standard normal, with part of their variance in the cycle.
    cycle = ndtri(daily_chance) - _monthly_means(ndtri(daily_chance))[MONTH_OF_DAY]
    spread = 1 / np.sqrt(1 + _monthly_means(cycle**2))[MONTH_OF_DAY]
    return cycle * spread, spread, quantiles


def _wet_day_levels(ordered: Floats, exceeded: Floats) -> Floats:
    """Return the levels that wet days pass with these chances, which are over 1 for a dry day.

    Beyond the data the tail is exponential.
    """
    if not (count := len(ordered)):
        return np.zeros_like(exceeded)
    levels = np.interp((1 - exceeded) * count - 0.5, np.arange(count), ordered)
    last = min(_TAIL_OBSERVATIONS / count, 0.5)
    start = np.interp((1 - last) * count - 0.5, np.arange(count), ordered)
    highest = ordered[-min(10 * _TAIL_OBSERVATIONS, count // 2) - 1 :]
    slope = highest[1:].mean() - highest[0] if count > 1 else ordered[0]
    levels = np.where(exceeded < last, start + slope * np.log(last / exceeded), levels)
    return np.where(exceeded < 1, levels, 0)


def _own_if_different(own: Floats, smooth: Floats, variance: Floats) -> Floats:
    """Move a smooth estimate towards a month's own, if chance cannot explain the difference."""
    difference = own - smooth
    return smooth + difference * np.maximum(1 - 2 * variance / (difference**2 + 1e-100), 0)


def _monthly_means(by_day: Floats) -> Floats:
    return np.array([by_day[month == MONTH_OF_DAY].mean(axis=0) for month in range(12)])


def _around(values: Floats, day: Indices, month: int) -> list[Floats]:
    """Return each station's sorted values in a month and the two beside it."""
    pool = np.sort(values[(MONTH_OF_DAY[day] - month + 1) % 12 < 3].T)
    return [own[np.isfinite(own)] for own in pool]
