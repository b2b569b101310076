"""Runs of days, and months, within a season."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from maxstable._core.messages import argument, check_choice, check_count, option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.indices.seasons import checked_days
from maxstable.io.records import DECIMALS, Total, has_totals, totals_in

Window: TypeAlias = int | Literal["month"]

AGGREGATES = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}


def aggregate_windows(
    days: pd.DataFrame, window: Window, aggregate: str | None, totals: Sequence[Total] = ()
) -> Floats:
    """A row for each window in one season's `days`; NaN where a window lacks a reading.

    A sum or a mean takes in those of the `totals` over several days that lie wholly inside it.
    """
    if not isinstance(window, str) and check_count("window", window) == 1:
        return days.to_numpy()
    combine = AGGREGATES[aggregate or "sum"]
    values, splits_a_total = with_totals(days, totals if combine is np.add else ())
    if isinstance(window, str):
        starts = _month_starts(days, window)
        ends, combined = np.append(starts[1:], len(days)), combine.reduceat(values, starts)
    elif window > len(days):
        raise InputError(
            f"{argument('window')} must be at most the season's {len(days)} days, got {window}."
        )
    else:
        combined = combine.reduce(sliding_window_view(values, window, axis=0), axis=-1)
        starts = np.arange(len(combined))
        ends = starts + window
    combined[splits_a_total[starts] | splits_a_total[ends]] = np.nan
    lengths = (ends - starts)[:, None] if aggregate == "mean" else 1
    # Rounded, so that a total which should equal a strike does not fall a hair short of it.
    return np.round(combined / lengths, DECIMALS)


def totals_by_season(daily: Any, seasons: dict[int, pd.DataFrame]) -> dict[int, list[Total]]:
    """The totals over several days that came with `daily`, by the season that holds each."""
    found: dict[int, list[Total]] = {year: [] for year in seasons}
    if not has_totals(daily.attrs):
        return found
    for total in totals_in(checked_days(daily), daily.attrs):
        last = pd.Timestamp(total.last)
        for year in {last.year, last.year + 1} & seasons.keys():
            dates = seasons[year].index
            if dates[0] <= last - pd.Timedelta(days=total.days - 1) and last <= dates[-1]:
                found[year].append(total)
    return found


def with_totals(days: pd.DataFrame, totals: Sequence[Total]) -> tuple[Floats, Mask]:
    """The readings with each total on its last day, and which midnights lie inside a total."""
    values = days.to_numpy(copy=bool(totals))
    inside = np.zeros((len(days) + 1, days.shape[1]), dtype=bool)
    for site, last, length, amount in totals:
        end, column = days.index.get_loc(last) + 1, days.columns.get_loc(site)
        if np.isnan(span := values[end - length : end, column]).all():  # Unless filled in since.
            span[:-1], span[-1] = 0, amount
            inside[end - length + 1 : end, column] = True
    return values, inside


def _month_starts(days: pd.DataFrame, window: str) -> Indices:
    check_choice("window", window, ("month",))
    first, last = days.index[0], days.index[-1]
    ends_february = days.attrs.get("calendar") == "noleap" and (last.month, last.day) == (2, 28)
    if not (first.is_month_start and (last.is_month_end or ends_february)):
        raise InputError(
            f"{option('window', 'month')} needs a season of whole months, "
            f"got {first:%Y-%m-%d} to {last:%Y-%m-%d}. The end of February is '02-29'."
        )
    return np.flatnonzero(days.index.is_month_start)
