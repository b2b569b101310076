"""Parse times of day, and define when the user's days begin."""

import math
import re
from datetime import timedelta, timezone, tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import argument, check_number
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

MINUTES_A_DAY = 1440
_OFFSET = r"(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?"
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?::?(?P<minute>[0-5]\d))?(?::?\d\d)??(?:\.\d+)?"
    rf" ?(?P<half>[AP]M)? ?(?:(?P<utc>Z|UTC|GMT)|{_OFFSET})?",
    re.ASCII | re.IGNORECASE,
)


@attrs.frozen
class DayDefinition:
    """How sub-daily observations are grouped into days.

    Attributes
    ----------
    start : int
        The start of the day, in minutes from midnight.
    zone : tzinfo or None
        The time zone of the day. None means the file's own clock.
    coverage : float
        The fraction of its expected observations that a day needs.
    """

    start: int
    zone: tzinfo | None
    coverage: float

    @classmethod
    def of(
        cls, day_start: float, time_zone: str | None, day_coverage: float | None, method: str
    ) -> Self:
        """Build from the arguments of `read_daily` and the element's aggregation `method`."""
        start = round(60 * check_number("day_start", day_start, -24, 24))
        if day_coverage is None:  # A missing hour seldom has the extreme, but may have any rain.
            day_coverage = 1 if method == "sum" else 0.9
        coverage = check_number("day_coverage", day_coverage, 0, 1, closed="both")
        return cls(start, None if time_zone is None else _parse_time_zone(time_zone), coverage)


def read_times(texts: NDArray[Any]) -> tuple[Floats, Floats]:
    """Parse times into minutes from midnight and minutes ahead of UTC; NaN where not stated."""
    codes, distinct = pd.factorize(texts)
    minutes, offsets = np.array([_parse_time(text) for text in distinct], float).reshape(-1, 2).T
    return minutes[codes], offsets[codes]


def _parse_time(text: str) -> tuple[float, float]:
    if not (found := _TIME.fullmatch(text)):
        return math.nan, math.nan
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    minutes = 60 * hour + int(found["minute"] or 0)
    offset = 0 if found["utc"] else _offset_minutes(found) if found["sign"] else math.nan
    return minutes if minutes <= MINUTES_A_DAY else math.nan, offset


def _offset_minutes(found: re.Match[str]) -> int:
    size = 60 * int(found["zone_hours"]) + int(found["zone_minutes"] or 0)
    return -size if found["sign"] == "-" else size


def _parse_time_zone(name: str) -> tzinfo:
    try:
        if found := re.fullmatch(f"(?:UTC)?{_OFFSET}", name):
            return timezone(timedelta(minutes=_offset_minutes(found)))
        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"{argument('time_zone')} must be a name such as 'UTC' or 'America/Phoenix', or an "
            f"offset such as 'UTC-7'; got {name!r}."
        ) from None
