"""Cutting daily readings into seasons."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.blocks import as_blocks
from maxstable._core.messages import argument, worded
from maxstable.exceptions import InputError
from maxstable.io.table import MISSING_CODES


class DefaultSeason(tuple[str, str]):
    """A season that the user did not choose, and so may not have meant."""


SUMMER = DefaultSeason(("06-01", "08-31"))

_MONTH_DAY = re.compile(r"(\d\d?)-(\d\d?)", re.ASCII)
_LONGEST_MONTHS = dict(enumerate((31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31), start=1))


def split_seasons(daily: Any, season: Any) -> dict[int, pd.DataFrame]:
    """Each season that has a reading, with a row for every one of its days, by the year it ends."""
    first, last = season_bounds(season)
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
    """The number of days in a season that has 29 February, if it can have it."""
    first, last = (pd.Timestamp(2000, *divmod(day, 100)) for day in season_bounds(season))
    return int((last - first).days % 366 + 1)


@cache
def seasons_touch(one: tuple[str, str], other: tuple[str, str]) -> bool:
    """Whether two seasons share a day or follow each other, also over New Year."""

    def reaches(season: tuple[str, str], day: str) -> bool:
        # Most years have no 29 February, so 1 March follows the 28th.
        end = "02-29" if season[1] == "02-28" else season[1]
        return greatest_length((season[0], day)) <= greatest_length((season[0], end)) + 1

    return reaches(one, other[0]) or reaches(other, one[0])


def season_bounds(season: Any) -> list[int]:
    """The first and last day, each as 100 * month + day."""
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


def checked_days(daily: Any) -> pd.DataFrame:
    """Daily readings as a table of numbers, indexed by distinct dates."""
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
