"""Convert the cells of a daily table to records."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.accumulations import (
    MULTI_DAY_CODES,
    accumulation_spans,
    with_multi_day_totals,
)
from maxstable.io.daily.clock import MINUTES_A_DAY, read_times
from maxstable.io.daily.columns import ColumnPlan, ObservationColumn
from maxstable.io.daily.dates import dates_from_parts, dates_in
from maxstable.io.daily.hours import is_subdaily
from maxstable.io.daily.plausibility import looks_like_tenths
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.request import DailyRequest
from maxstable.io.daily.units import Unit
from maxstable.io.daily.vocabulary import ELEMENTS, element_of_title
from maxstable.io.decoding import OtherContentError
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.numerals import is_missing, parse_number
from maxstable.io.places import names_from_coordinates
from maxstable.io.publishers import TENTHS
from maxstable.io.table import Table

_TRACES = dict.fromkeys(
    ("T", "Tr", "TR", "tr", "Trace", "TRACE", "trace", "Ip", "<0.1", "<0,1"), "0"
)


def holds_element(code: str, cell: str) -> bool:
    """Return whether a cell of the element column names the element `code`."""
    return element_of_title(cell) == code if code in ELEMENTS else column_key(cell) == code.lower()


def records_from_table(
    table: Table, plan: ColumnPlan, request: DailyRequest, stem: str
) -> list[DailyRecord]:
    """Return one or two records per site. `stem` is the site's name if the table gives none."""

    def records_of(code: str) -> list[DailyRecord]:
        own = table
        if "element" in plan.roles:
            own = own.where(own.mapped(plan.roles["element"], partial(holds_element, code), bool))
        is_there = len(own.rows) and code in plan.channels
        return list(_RecordBuilder(own, plan, request, stem).records(code)) if is_there else []

    code = request.element.code
    return with_multi_day_totals(*map(records_of, (code, *MULTI_DAY_CODES.get(code, ()))))


@attrs.frozen(eq=False)
class _RecordBuilder:
    """Builds records from the cells of a table, following its column plan."""

    table: Table
    plan: ColumnPlan
    request: DailyRequest
    stem: str

    def records(self, code: str) -> Iterator[DailyRecord]:
        """Yield the records of the element `code`. The table must hold only that element's rows."""
        table, channels = self.table, self.plan.channels[code]
        masks = [self._flag_masks(channel) for channel in channels]
        values = self._values(channels)
        # A row such as 30 February does no harm as long as it is empty.
        needed = ~np.isnan(values).all(axis=1) | np.isin(table.rows, [r for r, _ in table.faults])
        bad_values, table.faults[:] = list(table.faults), []
        days, minutes, offsets = self._times(needed)
        table.faults += bad_values  # Report a row's bad date before its bad values.
        groups = self._sites()
        units = [self._unit(*each, code) for each in zip(channels, values.T, strict=True)]
        table.check()
        periods = self._periods()
        for channel, series, unit, flags in zip(channels, values.T, units, masks, strict=True):
            whole = DailyRecord(table.name, None, days, series, unit, periods, minutes, offsets)
            for site, rows in groups.items():
                record = attrs.evolve(whole.where(rows), site=channel.site or site)
                own = {kind: mask[rows] for kind, mask in flags.items()}
                yield from self._split_by_time_step(self._apply_flags(record, own), channel)

    def _flag_masks(self, channel: ObservationColumn) -> dict[str, Mask]:
        """Return, for each kind of flag, which observations have it."""
        table, masks = self.table, {}
        for kind, column in channel.flags.items():
            if kind == "unknown":
                self._warn_of_unknown_flags(column, channel.column)
                continue
            pattern = re.compile(self.plan.publisher.flags[kind][1])
            masks[kind] = table.mapped(column, pattern.fullmatch, bool)
            if column == channel.column:  # The flag has taken the number's place.
                table.cells[masks[kind], column] = "0"
        return masks

    def _warn_of_unknown_flags(self, flags: int, readings: int) -> None:
        table = self.table
        found = sorted(set(table.cells[~table.mapped(readings, is_missing, bool), flags]))
        if len(found) > 1:
            warn(
                "data.unknown-flags",
                f"{table.name} has the flags {listing(found)} in column {table.header[flags]!r}. "
                "Their meaning is unknown, so every reading was kept.",
                [table.name],
            )

    def _values(self, channels: list[ObservationColumn]) -> Floats:
        table, code = self.table, self.request.element.code
        replacements = {
            **(_TRACES if code == "PRCP" else {}),
            **self.plan.publisher.replacements.get(code, {}),
        }
        columns = [channel.column for channel in channels]
        for column in columns if replacements else ():
            table.cells[:, column] = table.mapped(
                column, lambda c: replacements.get(_strip_zero_decimal(c), c), object
            )
        return table.readings(columns)

    def _times(self, needed: Mask) -> tuple[NDArray[Any], Floats | None, Floats | None]:
        """Return each row's date, its minutes from midnight, and its offset from UTC."""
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
            minutes += table.mapped(clock["minute"], _parse_any_decimal, float)
        titles = " ".join(table.header[column] for column in (*dates.values(), *clock.values()))
        if self.plan.publisher.utc or re.search("UTC|GMT", titles, re.IGNORECASE):
            offsets = np.nan_to_num(offsets)
        # An observation stamped at the end of its period belongs to the day of the minute before.
        stamped_at_end = (minutes == MINUTES_A_DAY).any() and not (minutes == 0).any()
        if self.request.element.method == "sum":
            stamped_at_end |= self.plan.publisher.rain_stamped_at_end or "tp" in table.keys
        stamped_at_end |= "period in hours" in self.plan.roles
        return days, minutes - stamped_at_end, None if np.isnan(offsets).all() else offsets

    def _sites(self) -> dict[str, Indices]:
        """Return the rows of each site."""
        table, plan, labels = self.table, self.plan, None
        if "site" in plan.roles:
            labels = table.site_names(plan.roles["site"])
        elif plan.places:
            labels = names_from_coordinates(
                table, plan.places, [*plan.dates.values(), *plan.clock.values()]
            )
        if labels is None:
            noted = plan.publisher.site and re.search(plan.publisher.site, table.preamble)
            return {noted[1] if noted else self.stem: np.ones(len(table.rows), dtype=bool)}
        groups = pd.Series(table.rows).groupby(labels, sort=False).indices
        check_size(table.name, len(groups), "sites")
        return groups

    def _unit(self, channel: ObservationColumn, values: Floats, code: str) -> Unit | None:
        table, publisher, quantity = self.table, self.plan.publisher, self.request.element.quantity
        stated = channel.unit if channel.site is not None else table.one_unit() or channel.unit
        roles = self.plan.roles
        integers = [roles[key] for key in publisher.integer_keys.split() if key in roles]
        if not stated and not any("." in c or "," in c for c in set(table.cells[:, integers].flat)):
            stated = publisher.units.get(quantity, "")
        if code == "DAPR":  # A number of days.
            return None
        unit, title = self.request.stated_unit(stated, table.name), table.header[channel.column]
        is_unstated = unit is None and self.request.source_unit is None and "station" in table.keys
        if is_unstated and not table.faults and looks_like_tenths(title, values):
            raise InputError(
                f"{table.name} states no unit, and its {title} looks like tenths. Say what it "
                f"holds with {option('source_units')}, such as {TENTHS[quantity]!r}."
            )
        return unit

    def _periods(self) -> Floats | None:
        """Return the number of days that each observation covers, if a column gives it."""
        for role, per_day in ("period in days", 1), ("period in hours", 24):
            if role in self.plan.roles:
                periods = (
                    self.table.mapped(self.plan.roles[role], _parse_any_decimal, float) / per_day
                )
                return np.where(periods > 0, periods, 1.0)
        return None

    def _apply_flags(self, record: DailyRecord, flags: dict[str, Mask]) -> DailyRecord:
        failed = flags.get("failed", np.zeros(len(record.days), dtype=bool))
        if "carried" in flags:
            spans = accumulation_spans(record.days, flags["carried"])
            accumulated = flags.get("accumulated", spans > 1)
            failed = failed | flags["carried"] | (accumulated & (spans == 1))
            record = attrs.evolve(record, spans=np.where(accumulated, spans, 1.0))
        return record.drop_missing(failed, flags.get("presumed", False))

    def _split_by_time_step(
        self, record: DailyRecord, channel: ObservationColumn
    ) -> Iterator[DailyRecord]:
        """Yield the record, with times only if sub-daily. Split it if it mixes both time steps."""
        if record.spans is not None and record.minutes is not None and (record.spans < 1).any():
            part = record.spans < 1
            yield attrs.evolve(
                record.where(part & np.isfinite(record.minutes)), failed=0, presumed=0
            )
            record = record.where(~part)
        elif is_subdaily(record) and (channel.is_instant or not self._repeats_daily(record)):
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

    def _repeats_daily(self, record: DailyRecord) -> bool:
        """Return whether each day's rows all repeat one daily value, which a sum would multiply."""
        by_day = pd.Series(record.values).groupby(record.days)
        is_constant = bool((by_day.max() == by_day.min()).all())
        if self.request.element.method != "sum" or not is_constant:
            return is_constant
        if len(set(record.values) - {0}) < 3:
            return False
        warn(
            "data.repeated-daily-values",
            f"{record.source} has the same amount in all the rows of each day; it was taken as the "
            "day's total, and not added up.",
            [record.site],
        )
        return True


def _parse_any_decimal(text: str) -> float:
    return parse_number(text.replace(",", "."), ".")


def _strip_zero_decimal(text: str) -> str:
    return text.removesuffix(".0").removesuffix(",0")
