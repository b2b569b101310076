"""Splitting daily observations into seasons, and seasons into windows of days."""

import re
from calendar import month_name
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from maxstable._core.blocks import as_blocks
from maxstable._core.messages import argument, check_choice, check_count, option, worded
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.records import DECIMALS, MultiDayTotal, has_totals, totals_in
from maxstable.io.table import MISSING_CODES

_MONTH_DAY = re.compile(r"(\d\d?)-(\d\d?)", re.ASCII)
_LONGEST_MONTHS = dict(enumerate((31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), start=1))

Window: TypeAlias = int | Literal["month"]

#: How a window's days are combined. A mean is a sum that is then divided by the window's length.
AGGREGATES = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}


class DefaultSeason(tuple[str, str]):
    """A season that the user did not choose, and so may not have meant."""


SUMMER = DefaultSeason(("06-01", "08-31"))


def split_seasons(daily: Any, season: Any) -> dict[int, pd.DataFrame]:
    """Return each season that has data, with a row for every day, by the year in which it ends."""
    first, last = _season_bounds(season)
    daily = checked_days(daily)
    years = np.unique(daily.index.year)
    calendar = pd.date_range(f"{years[0] - 1}-01-01", f"{years[-1] + 1}-12-31", unit="s")
    place = calendar.month * 100 + calendar.day
    begun, unfinished = place >= first, place <= last
    inside = begun & unfinished if first <= last else begun | unfinished
    inside &= (place != 229) | (daily.attrs.get("calendar") != "noleap")
    ending = calendar.year + (begun & (first > last))
    seasons = {
        int(year): days
        for year, days in daily.reindex(calendar[inside]).groupby(ending[inside].to_numpy())
        if not np.isnan(days.to_numpy()).all()
    }
    if not seasons:
        raise InputError(
            f"daily has no reading in the season {season[0]} to {season[1]}; "
            f"it runs from {daily.index.min():%Y-%m-%d} to {daily.index.max():%Y-%m-%d}."
        )
    return seasons


def greatest_length(season: Any) -> int:
    """Return the number of days in a season, counting 29 February if the season includes it."""
    first, last = (pd.Timestamp(2000, *divmod(day, 100)) for day in _season_bounds(season))
    return int((last - first).days % 366 + 1)


@cache
def seasons_touch(one: tuple[str, str], other: tuple[str, str]) -> bool:
    """Return whether two seasons share a day or follow each other, also over New Year."""

    def reaches(season: tuple[str, str], day: str) -> bool:
        # Most years have no 29 February, so 1 March follows the 28th.
        end = "02-29" if season[1] == "02-28" else season[1]
        return greatest_length((season[0], day)) <= greatest_length((season[0], end)) + 1

    return reaches(one, other[0]) or reaches(other, one[0])


def normalised_season(season: Sequence[str]) -> tuple[str, str]:
    """Check a season, and spell its first and last day as ``MM-DD``."""
    first, last = (f"{day // 100:02}-{day % 100:02}" for day in _season_bounds(season))
    return first, last


@cache
def season_calendar(season: tuple[str, str], n_days: int) -> pd.DatetimeIndex:
    """Return dates for `n_days` days of a season: with 29 February only if they need it."""
    has_leap_day = n_days == greatest_length(season)
    year = 2000 if has_leap_day else 2001
    return pd.date_range(f"{year - (season[0] > '02-29')}-{season[0]}", periods=n_days)


def season_dates(season: tuple[str, str], year: int) -> pd.DatetimeIndex:
    """Return the dates of the season that ends in `year`."""
    first, last = _season_bounds(season)
    calendar = pd.date_range(f"{year - 1}-01-01", f"{year}-12-31")
    place = calendar.year * 10_000 + calendar.month * 100 + calendar.day
    begins = (year - (first > last)) * 10_000 + first
    return calendar[(place >= begins) & (place <= year * 10_000 + last)]


def checked_days(daily: Any) -> pd.DataFrame:
    """Check daily observations, and return them as a table of numbers with unique dates."""
    if not isinstance(getattr(daily, "index", None), pd.DatetimeIndex):
        raise TypeError(
            "daily must be a DataFrame or Series indexed by date, as read_daily gives it; "
            f"got {type(daily).__name__} without a DatetimeIndex."
        )
    dates = daily.index.tz_localize(None).normalize().as_unit("s")
    if dates.hasnans or not dates.is_unique:
        wrong = dates[dates.duplicated() | dates.isna()][0]
        raise InputError(f"daily needs one row a date, but has an extra one for {wrong}.")
    blocks = as_blocks(daily)
    coded = np.isin(blocks.values, MISSING_CODES)
    if coded.any():
        row, column = np.argwhere(coded)[0]
        raise InputError(
            f"daily holds {blocks.values[row, column]:g} at site {blocks.sites[column]!r} on "
            f"{dates[row]:%Y-%m-%d}; use NaN for a missing value."
        )
    table = pd.DataFrame(blocks.values, index=dates, columns=blocks.sites, copy=False)
    table.attrs = {key: daily.attrs[key] for key in daily.attrs.keys() & {"calendar"}}
    return table


def aggregate_windows(
    days: pd.DataFrame, window: Window, aggregate: str | None, totals: Sequence[MultiDayTotal] = ()
) -> Floats:
    """Return a row for each window in one season's `days`; NaN where a window lacks a day.

    A sum or a mean includes the multi-day `totals` that lie wholly inside the window.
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
        combined = combine.reduce(np.moveaxis(sliding_window_view(values, window, axis=0), -1, 0))
        starts = np.arange(len(combined))
        ends = starts + window
    combined[splits_a_total[starts] | splits_a_total[ends]] = np.nan
    lengths = (ends - starts)[:, None] if aggregate == "mean" else 1
    # Rounded, so that a total which should equal a strike does not fall just short of it.
    return np.round(combined / lengths, DECIMALS)


def totals_by_season(
    daily: Any, seasons: dict[int, pd.DataFrame]
) -> dict[int, list[MultiDayTotal]]:
    """Return the multi-day totals in the ``attrs`` of `daily`, grouped by season."""
    found: dict[int, list[MultiDayTotal]] = {year: [] for year in seasons}
    if not has_totals(daily.attrs):
        return found
    for total in totals_in(checked_days(daily), daily.attrs):
        last = pd.Timestamp(total.last)
        for year in {last.year, last.year + 1} & seasons.keys():
            dates = seasons[year].index
            if dates[0] <= last - pd.Timedelta(days=total.days - 1) and last <= dates[-1]:
                found[year].append(total)
    return found


def with_totals(days: pd.DataFrame, totals: Sequence[MultiDayTotal]) -> tuple[Floats, Mask]:
    """Return the values with each total on its last day, and the day boundaries inside a total."""
    values = days.to_numpy(copy=bool(totals))
    inside = np.zeros((len(days) + 1, days.shape[1]), dtype=bool)
    for site, last, length, amount in totals:
        end, column = days.index.get_loc(last) + 1, days.columns.get_loc(site)
        if np.isnan(span := values[end - length : end, column]).all():  # Unless filled in since.
            span[:-1], span[-1] = 0, amount
            inside[end - length + 1 : end, column] = True
    return values, inside


def by_year(seasons: dict[int, pd.DataFrame], rows: Iterable[Floats]) -> pd.DataFrame:
    """Return a table of years by sites, given one row for each season."""
    sites = next(iter(seasons.values())).columns
    index = pd.Index(list(seasons), name="year")
    return pd.DataFrame(np.array(list(rows), dtype=float), index, sites)


def in_form_of(daily: pd.DataFrame | pd.Series, table: pd.DataFrame) -> Any:
    """Return the table, or its one column if `daily` is a Series."""
    return table.iloc[:, 0].rename(daily.name) if isinstance(daily, pd.Series) else table


def share_complete(windows: Floats) -> Floats:
    """Return the share of a season's days or windows that have a value, at each site."""
    return np.isfinite(windows).mean(axis=0)


def day_in_words(month_day: str) -> str:
    """Return ``6 January`` for ``01-06``, so that a swapped day and month are noticed."""
    month, day = map(int, month_day.split("-"))
    return f"{day} {month_name[month]}"


def _season_bounds(season: Any) -> list[int]:
    """Return the first and last day, each as 100 * month + day."""
    given = " ".join(map(str, season)) if isinstance(season, tuple | list) else season
    needed = f"{argument('season')} must be a first and last day such as " + worded(
        f"('06-01', '08-31'), got {season!r}.", f"06-01 08-31, got {given}."
    )
    if not isinstance(season, tuple | list) or len(season) != 2:
        raise InputError(needed)
    bounds = []
    for text in season:
        found = _MONTH_DAY.fullmatch(str(text))
        month, day = map(int, found.groups()) if found else (0, 0)
        if not 1 <= day <= _LONGEST_MONTHS.get(month, 0):
            raise InputError(needed)
        bounds.append(100 * month + day)
    return bounds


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
