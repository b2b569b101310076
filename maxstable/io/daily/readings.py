"""From the cells of a daily table to its records."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.accumulations import COMPANIONS, spans_after, with_spans
from maxstable.io.daily.clock import MINUTES_A_DAY, read_times
from maxstable.io.daily.columns import Channel, Plan
from maxstable.io.daily.dates import dates_from_parts, dates_in
from maxstable.io.daily.hours import is_within_days
from maxstable.io.daily.plausibility import looks_like_tenths
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Request
from maxstable.io.daily.units import Unit
from maxstable.io.daily.vocabulary import ELEMENTS, meaning
from maxstable.io.decoding import OtherContentError
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.numerals import is_missing, parse_number
from maxstable.io.places import place_names
from maxstable.io.publishers import TENTHS
from maxstable.io.table import Table

_TRACES = dict.fromkeys(
    ("T", "Tr", "TR", "tr", "Trace", "TRACE", "trace", "Ip", "<0.1", "<0,1"), "0"
)


def holds_element(code: str, cell: str) -> bool:
    """Whether a cell in a column of elements names this one."""
    return meaning(cell) == code if code in ELEMENTS else column_key(cell) == code.lower()


def records_in(table: Table, plan: Plan, request: Request, stem: str) -> list[Record]:
    """One or two records for each site. `stem` names the site if nothing else does."""

    def records_of(code: str) -> list[Record]:
        own = table
        if "element" in plan.roles:
            own = own.where(own.mapped(plan.roles["element"], partial(holds_element, code), bool))
        is_there = len(own.rows) and code in plan.channels
        return list(_Readings(own, plan, request, stem).records(code)) if is_there else []

    code = request.element.code
    return with_spans(*map(records_of, (code, *COMPANIONS.get(code, ()))))


@attrs.frozen(eq=False)
class _Readings:
    """The steps from cells to records."""

    table: Table
    plan: Plan
    request: Request
    stem: str

    def records(self, code: str) -> Iterator[Record]:
        """Those of an element or a companion, whose rows are all that the table has."""
        table, channels = self.table, self.plan.channels[code]
        verdicts = [self._verdicts(channel) for channel in channels]
        values = self._values(channels)
        # A row such as 30 February does no harm as long as it is empty.
        needed = ~np.isnan(values).all(axis=1) | np.isin(table.rows, [r for r, _ in table.faults])
        bad_values, table.faults[:] = list(table.faults), []
        days, minutes, offsets = self._times(needed)
        table.faults += bad_values  # In the order of the columns.
        groups = self._sites()
        units = [self._unit(*each, code) for each in zip(channels, values.T, strict=True)]
        table.check()
        periods = self._periods()
        for channel, series, unit, flags in zip(channels, values.T, units, verdicts, strict=True):
            whole = Record(table.name, None, days, series, unit, periods, minutes, offsets)
            for site, rows in groups.items():
                record = attrs.evolve(whole.where(rows), site=channel.site or site)
                own = {verdict: mask[rows] for verdict, mask in flags.items()}
                yield from self._by_time_step(self._judged(record, own), channel)

    def _verdicts(self, channel: Channel) -> dict[str, Mask]:
        """Which readings each of the publisher's flags is on."""
        table, verdicts = self.table, {}
        for verdict, column in channel.flags.items():
            if verdict == "unknown":
                self._doubt_flags(column, channel.column)
                continue
            pattern = re.compile(self.plan.publisher.flags[verdict][1])
            verdicts[verdict] = table.mapped(column, pattern.fullmatch, bool)
            if column == channel.column:  # The flag has taken the number's place.
                table.cells[verdicts[verdict], column] = "0"
        return verdicts

    def _doubt_flags(self, flags: int, readings: int) -> None:
        table = self.table
        found = sorted(set(table.cells[~table.mapped(readings, is_missing, bool), flags]))
        if len(found) > 1:
            warn(
                "data.unknown-flags",
                f"{table.name} has the flags {listing(found)} in column {table.header[flags]!r}. "
                "Their meaning is unknown, so every reading was kept.",
                [table.name],
            )

    def _values(self, channels: list[Channel]) -> Floats:
        table, code = self.table, self.request.element.code
        stand_ins = {
            **(_TRACES if code == "PRCP" else {}),
            **self.plan.publisher.stand_ins.get(code, {}),
        }
        columns = [channel.column for channel in channels]
        for column in columns if stand_ins else ():
            table.cells[:, column] = table.mapped(
                column, lambda c: stand_ins.get(_whole(c), c), object
            )
        return table.readings(columns)

    def _times(self, needed: Mask) -> tuple[NDArray[Any], Floats | None, Floats | None]:
        """Each row's date, its minutes into that date, and their offset from UTC."""
        table, dates, clock = self.table, self.plan.dates, self.plan.clock
        if "date" in dates:
            days, texts = dates_in(table, dates["date"], self.request.date_format, needed)
        else:
            days, texts = dates_from_parts(table, dates, needed), np.array([""], dtype=object)
        if clock and len(set(texts)) == 1:
            texts = table.cells[:, clock["hour"]]
        if not any(texts):
            return days, None, None
        minutes, offsets = read_times(texts)
        if "minute" in clock:
            minutes += table.mapped(clock["minute"], _number, float)
        titles = " ".join(table.header[column] for column in (*dates.values(), *clock.values()))
        if self.plan.publisher.utc or re.search("UTC|GMT", titles, re.IGNORECASE):
            offsets = np.nan_to_num(offsets)
        # A reading that closes its period belongs to the day of the minute before.
        closes = (minutes == MINUTES_A_DAY).any() and not (minutes == 0).any()
        if self.request.element.method == "sum":
            closes |= self.plan.publisher.rain_until or "tp" in table.keys
        closes |= "period in hours" in self.plan.roles
        return days, minutes - closes, None if np.isnan(offsets).all() else offsets

    def _sites(self) -> dict[str, Indices]:
        """The rows of each site."""
        table, plan, labels = self.table, self.plan, None
        if "site" in plan.roles:
            labels = table.site_names(plan.roles["site"])
        elif plan.places:
            labels = place_names(table, plan.places, [*plan.dates.values(), *plan.clock.values()])
        if labels is None:
            noted = plan.publisher.site and re.search(plan.publisher.site, table.preamble)
            return {noted[1] if noted else self.stem: np.ones(len(table.rows), dtype=bool)}
        groups = pd.Series(table.rows).groupby(labels, sort=False).indices
        check_size(table.name, len(groups), "sites")
        return groups

    def _unit(self, channel: Channel, values: Floats, code: str) -> Unit | None:
        table, publisher, quantity = self.table, self.plan.publisher, self.request.element.quantity
        stated = channel.unit if channel.site is not None else table.one_unit() or channel.unit
        whole = [self.plan.roles[key] for key in publisher.whole.split() if key in self.plan.roles]
        if not stated and not any("." in c or "," in c for c in set(table.cells[:, whole].flat)):
            stated = publisher.units.get(quantity, "")
        if code == "DAPR":  # A number of days.
            return None
        unit, title = self.request.stated_unit(stated, table.name), table.header[channel.column]
        is_open = unit is None and self.request.source_unit is None and "station" in table.keys
        if is_open and not table.faults and looks_like_tenths(title, values):
            raise InputError(
                f"{table.name} states no unit, and its {title} looks like tenths. Say what it "
                f"holds with {option('source_units')}, such as {TENTHS[quantity]!r}."
            )
        return unit

    def _periods(self) -> Floats | None:
        """How many days each reading took, if a column says."""
        for role, per_day in ("period in days", 1), ("period in hours", 24):
            if role in self.plan.roles:
                periods = self.table.mapped(self.plan.roles[role], _number, float) / per_day
                return np.where(periods > 0, periods, 1.0)
        return None

    def _judged(self, record: Record, flags: dict[str, Mask]) -> Record:
        failed = flags.get("failed", np.zeros(len(record.days), dtype=bool))
        if "carried" in flags:
            spans = spans_after(record.days, flags["carried"])
            accumulated = flags.get("accumulated", spans > 1)
            failed = failed | flags["carried"] | (accumulated & (spans == 1))
            record = attrs.evolve(record, spans=np.where(accumulated, spans, 1.0))
        return record.screened(failed, flags.get("presumed", False))

    def _by_time_step(self, record: Record, channel: Channel) -> Iterator[Record]:
        """The record with its times if they matter; as two, if it has whole and part days."""
        if record.spans is not None and record.minutes is not None and (record.spans < 1).any():
            part = record.spans < 1
            yield attrs.evolve(
                record.where(part & np.isfinite(record.minutes)), failed=0, presumed=0
            )
            record = record.where(~part)
        elif is_within_days(record) and (channel.is_instant or not self._repeats_daily(record)):
            if record.minutes is not None and np.isnan(record.minutes).any():
                raise InputError(
                    f"{record.source} has several readings a day, but one on "
                    f"{record.days[np.isnan(record.minutes)][0]} has no time such as 14:00."
                )
            yield record
            return
        if channel.is_instant and len(record.days):
            title, code = self.table.header[channel.column], self.request.element.code
            raise OtherContentError(
                f"{record.source} has one {title!r} a day, which may be a mean. If it is {code}, "
                f"pass {option('value_column', title)}."
            )
        yield attrs.evolve(record, minutes=None, offsets=None)

    def _repeats_daily(self, record: Record) -> bool:
        """Whether each day's own value stands in all its rows, where a sum would multiply it."""
        by_day = pd.Series(record.values).groupby(record.days)
        is_level = bool((by_day.max() == by_day.min()).all())
        if self.request.element.method != "sum" or not is_level:
            return is_level
        if len(set(record.values) - {0}) < 3:
            return False
        warn(
            "data.repeated-daily-values",
            f"{record.source} has the same amount in all the rows of each day; it was taken as the "
            "day's total, and not added up.",
            [record.site],
        )
        return True


def _number(text: str) -> float:
    return parse_number(text.replace(",", "."), ".")


def _whole(text: str) -> str:
    return text.removesuffix(".0").removesuffix(",0")
