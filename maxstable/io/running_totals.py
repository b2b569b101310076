"""Recognise rain that runs up through an hour or a day, and so must not be added up.

Separate amounts fall about as often as they rise. A running total falls only when it is reset.
Times are minutes since 1970, in order.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats, Indices, Mask

MINUTES_A_DAY = 1440
_HOUR = 60
#: So many steps without a fall are evidence: separate amounts do that once in a few hundred times.
_ENOUGH_STEPS = 8
_STRAY_FALLS = 0.1  # The share that corrections and garbled reports may cause.


class _Steps(NamedTuple):
    """For each pair of consecutive readings: whether the first has rain, which falls or rises."""

    wet: Mask
    falls: Mask
    rises: Mask


def _steps(values: Floats) -> _Steps:
    noise, change = 1e-4 * values.max(), np.diff(values)
    wet = values[:-1] > 10 * noise
    return _Steps(wet, wet & (change < -noise), wet & (change > noise))


def hour_ends(times: Indices, values: Floats) -> Indices | None:
    """Return the end of each report's hour if reports hold its rain so far, as at airports."""
    gaps = np.diff(times)
    if not ((gaps > 0) & (gaps < _HOUR)).any():
        return None
    steps, minutes = _steps(values), times % _HOUR
    routine = _routine_minutes(times)
    is_airport = routine is not None
    if routine is None:  # Reports come several times in every hour, so only the resets can tell.
        if steps.falls.sum() < 2:
            return None
        years = times // (365 * MINUTES_A_DAY)
        resets = pd.crosstab(years[:-1][steps.falls], minutes[:-1][steps.falls]).idxmax(axis=1)
        routine = _nearest(resets, years)
    ends = np.maximum.accumulate(times + (routine - minutes) % _HOUR)
    within = steps.wet & (np.diff(ends) == 0)
    # Special reports among routine ones hold the rain so far by custom, and need no evidence.
    is_evident = within.sum() >= _ENOUGH_STEPS and (within & steps.rises).sum() >= 2
    allowed = _STRAY_FALLS * within.sum() * (2 if is_airport else 1)
    is_steady = (within & steps.falls).sum() <= allowed
    return ends if is_steady and (is_airport or is_evident) else None


def _routine_minutes(times: Indices) -> Indices | None:
    """Return the minute of each day's hourly reports, if most days have only one such minute."""
    days, which = np.unique(times // MINUTES_A_DAY, return_inverse=True)
    counts = np.bincount(which * _HOUR + times % _HOUR, minlength=len(days) * _HOUR)
    counts = counts.reshape(len(days), _HOUR)
    second, most = np.sort(counts, axis=1)[:, -2:].T
    is_clear = (most >= 6) & (2 * second <= most)
    if 2 * is_clear.sum() <= (most >= 6).sum():
        # A file that leaves dry hours out may show the minute only as a whole.
        second, most = np.sort(overall := counts.sum(axis=0))[-2:]
        return np.full(len(times), overall.argmax()) if most >= max(2 * second, 3) else None
    return _nearest(pd.Series(counts.argmax(axis=1), days)[is_clear], days)[which]


def _nearest(known: pd.Series, labels: Indices) -> Indices:
    return known.to_numpy()[known.index.get_indexer(pd.Index(labels), method="nearest")]


def runs_up_from_midnight(times: Indices, values: Floats) -> bool:
    """Return whether amounts rise or hold through each day of UTC, as those of ERA5-Land do."""
    steps, within = _steps(values), np.diff(times // MINUTES_A_DAY) == 0
    rises = within & (np.diff(values) > 1e-3 * values.max())
    return bool(
        rises.any() and (within & steps.wet).sum() >= 2 and not (within & steps.falls).any()
    )


def differences_from_midnight(times: Indices, values: Floats) -> Floats:
    """Return each step's own amount, or NaN where the total before it is missing."""
    is_first = np.append(True, np.diff(times // MINUTES_A_DAY) > 0)
    amounts = np.where(is_first, values, np.diff(values, prepend=0))
    lengths = np.where(is_first, times % MINUTES_A_DAY, np.diff(times, prepend=0))
    return np.where(lengths <= np.median(np.diff(times)), amounts.clip(min=0), np.nan)


def is_running_total(times: Indices, values: Floats) -> bool:
    """Return whether amounts rise or hold, except for rare resets or one at a fixed time of day."""
    wet, falls, rises = _steps(values)
    if wet.sum() < _ENOUGH_STEPS // 2:
        return False
    if rises.sum() >= 2 * falls.sum() + 2 and falls.sum() <= _STRAY_FALLS * wet.sum():
        return True
    if not falls.any():
        return False
    # After a shower, a daily total holds until the reset: for several steps, if they are short.
    step = np.median(np.diff(times))
    needed = max(np.clip(6 * _HOUR / max(step, 1), 0.5, 3) * falls.sum(), _ENOUGH_STEPS)
    reset = np.bincount(times[1:][falls] % MINUTES_A_DAY).argmax()
    for summer_time in (0, -_HOUR, _HOUR):
        days = ((times - reset - shift) // MINUTES_A_DAY for shift in (0, summer_time))
        within = wet & (np.diff(sum(days)) == 0)
        is_steady = (within & falls).sum() <= _STRAY_FALLS * falls.sum()
        if is_steady and within.sum() >= needed and ((within & rises).any() or falls.sum() > 1):
            return True
    return False
