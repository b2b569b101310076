"""Parse times of day, and aggregate sub-daily observations to days."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any, Self
from zoneinfo import ZoneInfo

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import site_index
from maxstable._core.findings import warn
from maxstable._core.messages import argument, check_number, naming, option
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.missing import dry_days_remedy
from maxstable.io.places import Selection
from maxstable.io.records import DECIMALS, DailyRecord, DailyRequest, conflict_error
from maxstable.io.running_totals import (
    MINUTES_A_DAY,
    differences_from_midnight,
    hour_ends,
    is_running_total,
    runs_up_from_midnight,
)

_OFFSET = r"(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?"
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?::?(?P<minute>[0-5]\d))?(?::?\d\d)??(?:\.\d+)?"
    rf" ?(?P<half>[AP]M)? ?(?:(?P<utc>Z|UTC|GMT)|{_OFFSET})?",
    re.ASCII | re.IGNORECASE,
)

_MINUTES_AN_HOUR = 60
_SCHEDULE_PERIOD = 120 * MINUTES_A_DAY  # A station is assumed to keep one schedule this long.
_LONGEST_GAP = 12 * _MINUTES_AN_HOUR  # Between the times of a daily observing schedule.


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
    minutes, offsets = np.array([_parse_time(text) for text in texts], float).reshape(-1, 2).T
    return minutes, offsets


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


def is_subdaily(record: DailyRecord) -> bool:
    """Return whether a record typically has several observation times per date."""
    if record.minutes is None or not len(record.days) or np.ptp(record.minutes) == 0:
        return False
    times = pd.unique(record.days.view(np.int64) * 2 * MINUTES_A_DAY + record.minutes)
    return np.isfinite(times).sum() >= 1.5 * len(pd.unique(record.days))


def aggregate_to_days(
    records: Sequence[DailyRecord], day: DayDefinition, request: DailyRequest
) -> list[DailyRecord]:
    """Return daily records in the selected years, aggregating any sub-daily ones.

    A site's sub-daily records are joined first, since one day may be split between two files.
    """
    method, selection = request.element.method, request.selection
    groups: dict[object, list[DailyRecord]] = {}
    for number, r in enumerate(records):
        group = (r.site, r.unit, r.offsets is None) if _has_hours(r) else number
        groups.setdefault(group, []).append(r)
    daily, incomplete, sparse = [], Counter[str](), []
    for own in counted(groups.values(), "Days from hours"):
        if not _has_hours(first := own[0]):
            first = _with_local_dates(first, day)
            daily.append(first.where(selection.in_years(first.days)))
            continue
        record, lost, gap = _aggregate_site(own, method, day, selection)
        daily.append(record)
        incomplete[first.site] += lost
        if gap > _MINUTES_AN_HOUR:
            sparse.append(first.site)
    remedy = f"To keep such days, set {option('day_coverage')} below {day.coverage:g}."
    if method == "sum" and all(r.values.all() for r in records if _has_hours(r)):
        remedy = f"No reading is 0. {dry_days_remedy(request.missing)} {remedy}"
    any_left = any(len(record.days) for record in daily)
    _report_incomplete_days(+incomplete, sparse, method, remedy, any_left)
    _warn_of_time_zones(records, day)
    return daily


def _with_local_dates(record: DailyRecord, day: DayDefinition) -> DailyRecord:
    """Return daily observations that are stamped in UTC under their dates in the day's zone."""
    if record.stamps is None or day.zone is None:
        return record
    times = record.days.view(np.int64) * MINUTES_A_DAY + record.stamps.astype(np.int64)
    days = (_in_zone(times, day.zone) - day.start) // MINUTES_A_DAY
    return attrs.evolve(record, days=days.astype("datetime64[D]"), stamps=None)


def _in_zone(times: Indices, zone: tzinfo) -> Indices:
    """Convert minutes since 1970 from UTC to a zone's clock."""
    utc = pd.DatetimeIndex(times.astype("datetime64[m]"), tz="UTC")
    return utc.tz_convert(zone).tz_localize(None).as_unit("s").asi8 // 60


def _has_hours(record: DailyRecord) -> bool:
    return record.minutes is not None and len(record.days) > 0


@attrs.frozen(eq=False)
class _SubdailySeries:
    """Observations in time order, with times in minutes since 1970 and the clock's UTC offsets."""

    times: Indices
    offsets: Indices
    values: Floats

    @classmethod
    def of(cls, records: Sequence[DailyRecord]) -> "_SubdailySeries":
        rows = pd.concat(map(_as_rows, records)).sort_values("time", kind="stable")
        if (repeated := rows["time"].duplicated()).any():
            rows = rows.drop_duplicates(["time", "value"])
            repeated = rows["time"].duplicated()
        # The hour that a clock repeats in autumn may come twice.
        if repeated.sum() > 1 + len(rows) / 1000:
            at = int(repeated.argmax())
            when = np.datetime64(int(rows["time"].iat[at] + rows["offset"].iat[at]), "m")
            raise conflict_error(records[0], rows["value"].iat[at - 1], rows["value"].iat[at], when)
        return cls(*(rows[name].to_numpy() for name in ("time", "offset", "value")))

    def where(self, kept: Mask) -> "_SubdailySeries":
        """Return the `kept` observations."""
        return _SubdailySeries(self.times[kept], self.offsets[kept], self.values[kept])

    def local(self, times: Indices) -> Indices:
        """Convert times to the file's own clock."""
        return times + self.offsets[np.searchsorted(self.times[:-1], times)]

    def days_of(self, times: Indices, day: DayDefinition) -> Indices:
        """Return the day, counted from 1970, in which each time falls."""
        local = self.local(times) if day.zone is None else _in_zone(times, day.zone)
        return (local - day.start) // MINUTES_A_DAY


def _as_rows(record: DailyRecord) -> pd.DataFrame:
    clock = pd.DataFrame({"minute": record.minutes, "offset": record.offsets}, dtype=float)
    minutes, offsets = clock.fillna(0).to_numpy(dtype=np.int64).T
    times = record.days.view(np.int64) * MINUTES_A_DAY + minutes - offsets
    return pd.DataFrame({"time": times, "offset": offsets, "value": record.values})


def _aggregate_site(
    records: Sequence[DailyRecord], method: str, day: DayDefinition, selection: Selection
) -> tuple[DailyRecord, int, int]:
    """Return the complete days, the number of incomplete ones, and the longest scheduled gap."""
    first, hours = records[0], _SubdailySeries.of(records)
    is_total = method == "sum" and not (first.unit and first.unit.is_rate)
    whole = hours
    if is_total:
        hours, whole = _separate_amounts(hours, first)
    slots, counts, gaps = zip(*_infer_schedule(whole, method == "sum"), strict=True)
    expected, filled = np.concatenate(slots), np.concatenate(counts)
    # Two amounts for one period may overlap, so neither is trusted.
    usable = (filled == 1) if is_total else (filled > 0)
    coverage = pd.Series(usable).groupby(hours.days_of(expected, day)).mean()
    how = "mean" if method == "sum" and not is_total else method
    values = pd.Series(hours.values).groupby(hours.days_of(hours.times, day)).agg(how)
    values = values[selection.in_years(values.index.to_numpy().astype("datetime64[D]"))]
    complete = values[coverage.reindex(values.index) >= day.coverage]
    amounts = complete.to_numpy()
    if (
        is_total
        and np.isin(doubled := hours.days_of(expected[filled > 1], day), complete.index).any()
    ):
        warn(
            "data.overlapping-amounts",
            f"{first.source} has more than one amount of rain in an hour at site {first.site!r}, "
            f"as on {doubled[np.isin(doubled, complete.index)][0].astype('datetime64[D]')}. They "
            "were added up, which is too much if they overlap.",
            [first.site],
            f"To leave such days missing, leave {option('day_coverage')} out.",
        )
    record = attrs.evolve(
        first,
        days=complete.index.to_numpy().astype("datetime64[D]"),
        values=amounts.round(DECIMALS) if is_total else amounts,
        spans=None,
        minutes=None,
        offsets=None,
        failed=sum(part.failed for part in records),
    )
    return record, len(values) - len(complete), max(gaps)


def _infer_schedule(hours: _SubdailySeries, evenly: bool) -> Iterator[tuple[Indices, Indices, int]]:
    """Yield, per schedule period, the expected times, the count at each, and the longest gap.

    A time of day is expected if it has an observation at least half as often as the commonest.
    """
    start, end = hours.times[0] - 2 * MINUTES_A_DAY, hours.times[-1] + 2 * MINUTES_A_DAY
    edges = (
        np.linspace(start, end, (end - start) // _SCHEDULE_PERIOD + 2).astype(np.int64)
        // _MINUTES_AN_HOUR
        * _MINUTES_AN_HOUR
    )
    for first, last in pairwise(edges):
        times = hours.times[slice(*np.searchsorted(hours.times, [first, last]))]
        step = _time_step(times)
        slots = np.arange(first, last, step)
        counts = np.bincount((times - first) // step, minlength=len(slots))
        of_day = hours.local(slots) % MINUTES_A_DAY // step
        seen = np.bincount(of_day[counts > 0], minlength=MINUTES_A_DAY // step)
        usual = np.flatnonzero(2 * seen >= seen.max())
        gaps = step * np.diff(usual, append=usual[0] + len(seen))
        is_schedule = gaps.max() <= _LONGEST_GAP and not (evenly and np.ptp(gaps))
        expected = np.isin(of_day, usual) | (not is_schedule)
        phase = int(np.median(times % step)) if len(times) else 0
        yield slots[expected] + phase, counts[expected], int(gaps.max()) if is_schedule else step


def _time_step(times: Indices) -> int:
    """Return the minutes between observations if regular and under an hour, or else 60."""
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    if not len(gaps) or counts.max() < 0.8 * counts.sum():
        return _MINUTES_AN_HOUR
    step = int(gaps[counts.argmax()])
    return step if step and _MINUTES_AN_HOUR % step == 0 else _MINUTES_AN_HOUR


def _separate_amounts(
    hours: _SubdailySeries, record: DailyRecord
) -> tuple[_SubdailySeries, _SubdailySeries]:
    """Return amounts of rain that do not overlap, and those of them that fill their period."""
    whole = hours
    if (ends := hour_ends(hours.times, hours.values)) is not None:
        is_last, is_routine = np.append(np.diff(ends) > 0, True), hours.times == ends
        # An hour that the clock repeats has two routine reports, and is not complete with one.
        is_whole = is_routine & np.append(True, np.diff(hours.times) > 0)
        if hours.values[~is_last].any():
            warn(
                "data.reports-within-hours",
                f"{record.source} has reports within the hour at site {record.site!r} that hold "
                "the hour's rain so far, so only the last of each hour was counted: "
                f"{hours.values[is_last].sum() / hours.values.sum():.0%} of the sum of them all.",
                [record.site],
            )
        hours = attrs.evolve(hours, times=ends - (ends % _MINUTES_AN_HOUR == 0))
        hours, whole = hours.where(is_last), hours.where(is_last & is_whole)
    if record.may_accumulate and runs_up_from_midnight(hours.times, hours.values):
        amounts = differences_from_midnight(hours.times, hours.values)
        hours = whole = attrs.evolve(hours, values=amounts).where(~np.isnan(amounts))
    elif is_running_total(hours.times, hours.values):
        raise InputError(
            f"{record.source} has rain at site {record.site!r} that only rises until it is reset. "
            "These look like running totals; take their differences first."
        )
    return hours, whole


def _warn_of_time_zones(records: Sequence[DailyRecord], day: DayDefinition) -> None:
    stamped = next((r for r in records if r.stamps is not None), None)
    records = [record for record in records if record.minutes is not None]
    unstated = dict.fromkeys(r.source for r in records if r.offsets is None)
    name_it = (
        f"Name the contract's zone, as in {option('time_zone', 'America/Phoenix')}, or "
        f"confirm with {option('time_zone', 'UTC')}."
    )
    if stamped is not None and day.zone is None:
        warn(
            "data.utc-days",
            f"{stamped.source} has one reading a day, stamped with a time in UTC. Its dates were "
            "taken as they stand, and the local ones may be a day earlier or later.",
            remedy=name_it,
        )
    elif not records and stamped is None and (day.start or day.zone):
        warn(
            "data.already-daily",
            f"The files hold one reading a day, so {option('day_start')} and "
            f"{option('time_zone')} have no effect: the days are the publisher's.",
        )
    elif day.zone is not None and unstated:
        warn(
            "data.time-zone-assumed",
            f"{next(iter(unstated))} states no time zone, so its times were taken as UTC.",
            unstated,
            f"If they are local already, leave {option('time_zone')} out.",
        )
    elif day.zone is None and any(r.offsets is not None and not r.offsets.any() for r in records):
        warn(
            "data.utc-days",
            "The readings were gathered into days by UTC, in which the files give their times.",
            remedy=name_it,
        )


def _report_incomplete_days(
    lost: Counter[str], sparse: list[str], method: str, remedy: str, any_left: bool
) -> None:
    if lost and not any_left:
        raise InputError(
            f"The files have several readings a day, but no day has all that are due. {remedy}"
        )
    if lost:
        warn(
            "data.incomplete-days",
            f"Days that lack some of their readings were left missing: {lost.total():,} at "
            f"{naming(site_index(lost))}.",
            lost,
            remedy,
            count=lost.total(),
        )
    if sparse:
        caveat = (
            "each was taken as all the rain since the one before"
            if method == "sum"
            else "a day's true extreme may lie between them"
        )
        warn(
            "data.few-readings-a-day",
            f"Readings are more than an hour apart at {naming(site_index(sparse))}: {caveat}.",
            sparse,
        )
