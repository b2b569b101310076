"""Spotting a reading that is far out of line with the days around it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.typing import Floats, Indices

_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
_FEWEST_CHANGES = 10
_MOST_SHOWN = 8
# A spike clears its neighbours by a multiple of a large daily change: (quantile, multiple).
_STEADY = (0.9, 5.0)
_SHOWERY = (0.99, 8.0)  # For rain, in which a lone high day is the rule.


def warn_of_spikes(seasons: Iterable[pd.DataFrame], extreme: str) -> None:
    """Warn of readings that stick out on the side of `extreme`. No unit is assumed."""
    # Empty days end each season, so that the next one does not neighbour it.
    parts = list(seasons)
    gap = np.full((max(_NEIGHBOURS), parts[0].shape[1]), np.nan)
    readings = np.concatenate([part for days in parts for part in (days.to_numpy(), gap)])
    dates = np.concatenate([np.pad(days.index.to_numpy(), (0, len(gap)), "edge") for days in parts])
    sign = 1 if extreme == "max" else -1
    found = [
        f"{series[day]:g} at {site} on {np.datetime_as_string(dates[day], 'D')}"
        for site, series in zip(parts[0].columns, readings.T, strict=True)
        for day in _spikes(sign * series)
    ]
    if found:
        rest = f" and {len(found) - _MOST_SHOWN:,} more" if len(found) > _MOST_SHOWN else ""
        warn(
            "data.spikes",
            f"Far out of line with the days around it: {', '.join(found[:_MOST_SHOWN])}{rest}. "
            "Each was kept; remove it from the daily data if it is an error.",
        )


def _spikes(series: Floats) -> Indices:
    changes = np.abs(np.diff(series))
    changes = changes[changes > 0]
    if len(changes) < _FEWEST_CHANGES:
        return np.array([], dtype=int)
    showery = np.count_nonzero(series == 0) > 0.2 * np.count_nonzero(np.isfinite(series))
    quantile, multiple = _SHOWERY if showery else _STEADY
    floor = series - multiple * np.quantile(changes, quantile, method="lower")
    neighbours = np.array([np.roll(series, shift) for shift in _NEIGHBOURS])
    # One neighbour may be near, since errors also come in pairs.
    near, far = (neighbours >= floor).sum(axis=0), (neighbours < floor).sum(axis=0)
    return np.flatnonzero((near <= 1) & (far > near))
