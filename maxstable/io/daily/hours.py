"""From readings within a day to the day's highest, lowest or total."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import naming
from maxstable._core.options import option
from maxstable._core.progress import counted
from maxstable._core.sites import site_index
from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError
from maxstable.io.daily.clock import MINUTES_A_DAY, Day
from maxstable.io.daily.record import Record, clash_error
from maxstable.io.daily.units import DECIMALS
from maxstable.io.selection import Selection

_HOUR = 60
_STRETCH = 120 * MINUTES_A_DAY  # In which a station is taken to keep one schedule.
_LONGEST_GAP = 12 * _HOUR


def is_within_days(record: Record) -> bool:
    """Whether a record has several times on its typical date."""
    if record.minutes is None or not len(record.days) or np.ptp(record.minutes) == 0:
        return False
    times = pd.unique(record.days.view(np.int64) * 2 * MINUTES_A_DAY + record.minutes)
    return np.isfinite(times).sum() >= 1.5 * len(pd.unique(record.days))


def as_days(records: Sequence[Record], method: str, day: Day, selection: Selection) -> list[Record]:
    """Daily records in the selected years. A day may lie in two files, so hours are joined."""
    groups: dict[object, list[Record]] = {}
    for number, r in enumerate(records):
        group = (r.site, r.unit, r.offsets is None) if _has_hours(r) else number
        groups.setdefault(group, []).append(r)
    daily, incomplete, sparse = [], Counter[str](), []
    for own in counted(groups.values(), "Days from hours"):
        if not _has_hours(first := own[0]):
            daily.append(first.where(selection.in_years(first.days)))
            continue
        record, lost, gap = _reduced(own, method, day, selection)
        daily.append(record)
        incomplete[first.site] += lost
        if gap > _HOUR:
            sparse.append(first.site)
    _report(+incomplete, sparse, method, day, any(len(record.days) for record in daily))
    _warn_of_clocks([record for record in records if record.minutes is not None], day)
    return daily


def _has_hours(record: Record) -> bool:
    return record.minutes is not None and len(record.days) > 0


@attrs.frozen(eq=False)
class _Hours:
    """Readings in order, with their times in minutes from 1970 and the clock's offsets."""

    times: Indices
    offsets: Indices
    values: Floats

    @classmethod
    def of(cls, records: Sequence[Record]) -> "_Hours":
        rows = pd.concat(map(_as_rows, records)).sort_values("time", kind="stable")
        if (repeated := rows["time"].duplicated()).any():
            rows = rows.drop_duplicates(["time", "value"])
            repeated = rows["time"].duplicated()
        # The hour that a clock repeats in autumn may come twice.
        if repeated.sum() > 1 + len(rows) / 1000:
            at = int(repeated.argmax())
            when = np.datetime64(int(rows["time"].iat[at] + rows["offset"].iat[at]), "m")
            raise clash_error(records[0], rows["value"].iat[at - 1], rows["value"].iat[at], when)
        return cls(*(rows[name].to_numpy() for name in ("time", "offset", "value")))

    def local(self, times: Indices) -> Indices:
        """Times on the file's clock."""
        return times + self.offsets[np.searchsorted(self.times[:-1], times)]

    def days_of(self, times: Indices, day: Day) -> Indices:
        """The days, from 1970, in which these times fall."""
        if day.zone is None:
            local = self.local(times)
        else:
            utc = pd.DatetimeIndex(times.astype("datetime64[m]"), tz="UTC")
            local = utc.tz_convert(day.zone).tz_localize(None).as_unit("s").asi8 // 60
        return (local - day.start) // MINUTES_A_DAY


def _as_rows(record: Record) -> pd.DataFrame:
    clock = pd.DataFrame({"minute": record.minutes, "offset": record.offsets}, dtype=float)
    minutes, offsets = clock.fillna(0).to_numpy(dtype=np.int64).T
    times = record.days.view(np.int64) * MINUTES_A_DAY + minutes - offsets
    return pd.DataFrame({"time": times, "offset": offsets, "value": record.values})


def _reduced(
    records: Sequence[Record], method: str, day: Day, selection: Selection
) -> tuple[Record, int, int]:
    """The complete days, how many others had readings, and the longest gap in the schedule."""
    first, hours = records[0], _Hours.of(records)
    is_total = method == "sum" and not (first.unit and first.unit.is_rate)
    if is_total and _is_running_total(hours):
        raise InputError(
            f"{first.source} has rain at site {first.site!r} that only rises until one time of "
            "day. These look like running totals, as in ERA5-Land; take their differences first."
        )
    slots, counts, gaps = zip(*_schedule(hours, method == "sum"), strict=True)
    due, filled = np.concatenate(slots), np.concatenate(counts)
    # Two amounts for one period may overlap, so neither is believed.
    sound = (filled == 1) if is_total else (filled > 0)
    coverage = pd.Series(sound).groupby(hours.days_of(due, day)).mean()
    how = "mean" if method == "sum" and not is_total else method
    values = pd.Series(hours.values).groupby(hours.days_of(hours.times, day)).agg(how)
    values = values[selection.in_years(values.index.to_numpy().astype("datetime64[D]"))]
    complete = values[coverage.reindex(values.index) >= day.coverage]
    amounts = complete.to_numpy()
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


def _schedule(hours: _Hours, evenly: bool) -> Iterator[tuple[Indices, Indices, int]]:
    """For each stretch: when readings were due, how many each time has, and their longest gap.

    A reading is due at each time of day that has one at least half as often as the commonest.
    """
    start, end = hours.times[0] - 2 * MINUTES_A_DAY, hours.times[-1] + 2 * MINUTES_A_DAY
    edges = np.linspace(start, end, (end - start) // _STRETCH + 2).astype(np.int64) // _HOUR * _HOUR
    for first, last in pairwise(edges):
        times = hours.times[slice(*np.searchsorted(hours.times, [first, last]))]
        step = _step(times)
        slots = np.arange(first, last, step)
        counts = np.bincount((times - first) // step, minlength=len(slots))
        of_day = hours.local(slots) % MINUTES_A_DAY // step
        seen = np.bincount(of_day[counts > 0], minlength=MINUTES_A_DAY // step)
        usual = np.flatnonzero(2 * seen >= seen.max())
        gaps = step * np.diff(usual, append=usual[0] + len(seen))
        is_schedule = gaps.max() <= _LONGEST_GAP and not (evenly and np.ptp(gaps))
        due = np.isin(of_day, usual) | (not is_schedule)
        phase = int(np.median(times % step)) if len(times) else 0
        yield slots[due] + phase, counts[due], int(gaps.max()) if is_schedule else step


def _step(times: Indices) -> int:
    """The minutes between readings, if they keep a beat that is quicker than an hour."""
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    if not len(gaps) or counts.max() < 0.8 * counts.sum():
        return _HOUR
    step = int(gaps[counts.argmax()])
    return step if step and _HOUR % step == 0 else _HOUR


def _is_running_total(hours: _Hours) -> bool:
    """Whether wet readings are followed by larger ones, but for a fall at one time of day."""
    before, after = hours.values[:-1], hours.values[1:]
    wet = before > 1e-3 * hours.values.max()
    falls = hours.local(hours.times[1:][wet & (after < 0.99 * before)]) % MINUTES_A_DAY
    rises = np.count_nonzero(wet & (after > 1.01 * before))
    if len(falls) < 2 or rises < len(falls) or wet.sum() < 4 * len(falls):
        return False
    return bool(np.bincount(falls).max() >= 0.9 * len(falls))


def _warn_of_clocks(records: Sequence[Record], day: Day) -> None:
    unstated = dict.fromkeys(r.source for r in records if r.offsets is None)
    if not records and (day.start or day.zone):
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
            remedy=f"Name the contract's zone, as in {option('time_zone', 'America/Phoenix')}, or "
            f"confirm with {option('time_zone', 'UTC')}.",
        )


def _report(lost: Counter[str], sparse: list[str], method: str, day: Day, any_left: bool) -> None:
    remedy = f"To keep such days, set {option('day_coverage')} below {day.coverage:g}."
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
        doubt = (
            "each was taken as all the rain since the one before"
            if method == "sum"
            else "a day's true extreme may lie between them"
        )
        warn(
            "data.few-readings-a-day",
            f"Readings are more than an hour apart at {naming(site_index(sparse))}: {doubt}.",
            sparse,
        )
