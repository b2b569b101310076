"""Read daily records from delimited tables and NOAA's fixed-width files."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial, reduce
from itertools import pairwise, starmap, takewhile
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import refuse_repeats
from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily_columns import (
    ColumnPlan,
    ObservationColumn,
    find_daily_layout,
    full_titles,
    plan_columns,
)
from maxstable.io.dates import (
    DatesAcross,
    calendar_days,
    dated_header,
    dates_across,
    dates_from_parts,
    dates_in,
    first_date_column,
    is_note,
    month_in,
)
from maxstable.io.delimited import TableLayout, TableSubset, first_lines, split_rows, split_table
from maxstable.io.files import InputFile, OtherContentError, check_size
from maxstable.io.hourly import is_subdaily, read_times
from maxstable.io.missing import TRACE, with_dry_days
from maxstable.io.names import ELEMENTS, TEMPERATURE, bracketed, column_key, element_of_title
from maxstable.io.parquet import split_parquet
from maxstable.io.places import Selection, names_from_coordinates, split_open_meteo
from maxstable.io.publishers import PUBLISHERS, TENTHS, US_CUSTOMARY, Publisher, publisher_of
from maxstable.io.records import (
    MULTI_DAY_CODES,
    DailyRecord,
    DailyRequest,
    Unit,
    accumulation_spans,
    looks_like_tenths,
    with_multi_day_totals,
)
from maxstable.io.running_totals import MINUTES_A_DAY
from maxstable.io.table import Table, is_missing, parse_number, raise_faults, without_codes
from maxstable.io.writing import unescape_cell

_SAMPLE_ROWS = 100
_HOTTEST_IN_FAHRENHEIT = 135
#: An element with its aggregation and period, as in ``max(air_temperature P1D)``.
_AGGREGATED = re.compile(r"(\w+)\((\w+) P\w+\)")

_NOAA_MISSING = -9999
_INTEGER = re.compile(rb" *-?\d+")
# Five characters of value, then flags of measurement, quality and source. Viewing a day's
# eight bytes as one integer makes it fast to compare and to split.
_DAY_DTYPE, _VALUE_BITS = np.dtype("<u8"), np.uint64(2**40 - 1)
_MEASUREMENT_SHIFT, _QUALITY_SHIFT = np.uint64(40), np.uint64(48)


def read_daily_table(
    source: InputFile, request: DailyRequest, publisher: Publisher | None = None
) -> list[DailyRecord]:
    """Return a record for each selected site in a table with dates."""
    layout = find_daily_layout(source, request)
    dates = first_date_column(layout.titles, request.date_column)
    note = partial(is_note, dates)
    following = split_rows(first_lines(source), layout.body, layout.separator)
    below = takewhile(note, filter(any, following))
    titles = full_titles([unescape_cell(title) for title in layout.titles], list(below))
    whole = TableSubset(range(len(titles)), dates=dates, is_note=note)
    split = partial(_split_with_titles, source, layout, titles, request.decimal)

    sample = split(attrs.evolve(whole, max_rows=_SAMPLE_ROWS))
    publisher = publisher or publisher_of(sample)
    if across := dates_across(sample, request.date_column):
        table = _melt_dates(split(whole), across, request)
        request = attrs.evolve(request, date_column=None)
        return _records_from_table(
            table, plan_columns(table, publisher, request), request, source.stem
        )
    plan = plan_columns(sample, publisher, request)
    return _read_planned(source, sample, plan, request, whole, split)


def read_daily_parquet(source: InputFile, request: DailyRequest) -> list[DailyRecord] | None:
    """Return the records of a Parquet file, or None for a rare layout that is read as text."""
    titles, split = split_parquet(source)
    sample = split(TableSubset(max_rows=_SAMPLE_ROWS))
    if request.columns is not None or not len(sample.rows) or dates_across(sample):
        return None
    is_dated = dated_header(request.date_column).fits(sample.keys)
    is_indexed = titles[0] == "" and "-" in sample.cell(0, 0) and request.date_column is None
    if not (is_dated or is_indexed) or any(title.startswith("('") for title in titles):
        return None
    plan = plan_columns(sample, publisher_of(sample), request)
    if plan.places or plan.publisher.packed:
        return None
    return _read_planned(source, sample, plan, request, TableSubset(), split)


def _read_planned(
    source: InputFile,
    sample: Table,
    plan: ColumnPlan,
    request: DailyRequest,
    whole: TableSubset,
    split: Callable[[TableSubset], Table],
) -> list[DailyRecord]:
    """Read only the rows and columns that the plan and the user's selection need."""
    plan = _keep_selected_sites(plan, request, source.name)
    if not plan.channels[request.element.code]:
        return []
    tests = _row_tests(plan, request)
    is_user_selection = bool(tests and request.selection) or request.selection.sites is not None
    table = split(
        attrs.evolve(whole, columns=plan.columns, tests=tests, is_user_selection=is_user_selection)
    )
    if not len(table.rows) and not request.selection:
        raise _no_rows_error(sample, plan, request)
    return _records_from_table(table, plan.renumbered(), request, source.stem)


def read_open_meteo(source: InputFile, request: DailyRequest) -> list[DailyRecord]:
    """Return the records of a download's daily table or, failing that, of its hourly table."""
    places, tables = split_open_meteo(source, request.decimal)
    whole = attrs.evolve(request, selection=Selection(years=request.selection.years))
    last_error = OtherContentError(f"{source.name} lists places, but no readings.")
    for table in reversed(tables):
        try:
            records = read_daily_table(table, whole, PUBLISHERS["Open-Meteo"])
        except OtherContentError as error:
            last_error = error
        else:
            return [_with_open_meteo_site(record, places) for record in records]
    raise last_error


def _holds_element(code: str, cell: str) -> bool:
    """Return whether a cell of the element column names `code`, an element or `TEMPERATURE`."""
    if code in (*ELEMENTS, TEMPERATURE):
        return element_of_title(_AGGREGATED.sub(r"\1 \2", cell)) == code
    return column_key(cell) == code.lower()


def _records_from_table(
    table: Table, plan: ColumnPlan, request: DailyRequest, stem: str
) -> list[DailyRecord]:
    """Return one or two records per site. `stem` is the site's name if the table gives none."""

    def rows_of(code: str) -> Table:
        if "element" not in plan.roles:
            return table
        return table.where(table.mapped(plan.roles["element"], partial(_holds_element, code), bool))

    def records_of(code: str) -> list[DailyRecord]:
        own, channels = rows_of(code), plan.channels.get(code)
        if channels and not len(own.rows) and request.element.quantity == "temperature":
            own, is_instant = rows_of(TEMPERATURE), request.value_column is None
            channels = [
                attrs.evolve(c, is_instant=is_instant, closes_period=False) for c in channels
            ]
        if not (channels and len(own.rows)):
            return []
        return list(_RecordBuilder(own, plan, request, stem).records(code, channels))

    code = request.element.code
    return with_multi_day_totals(*map(records_of, (code, *MULTI_DAY_CODES.get(code, ()))))


@attrs.frozen(eq=False)
class _RecordBuilder:
    """Builds records from the cells of a table, following its column plan."""

    table: Table
    plan: ColumnPlan
    request: DailyRequest
    stem: str

    def records(self, code: str, channels: list[ObservationColumn]) -> Iterator[DailyRecord]:
        """Yield the records of the element `code`. The table must hold only that element's rows."""
        table = self.table
        masks = [self._flag_masks(channel) for channel in channels]
        values = self._values(channels)
        # A row such as 30 February does no harm as long as it is empty.
        needed = ~reduce(np.logical_and, map(np.isnan, values))
        if table.faults:
            needed |= np.isin(table.rows, [row for row, _ in table.faults])
        bad_values, table.faults[:] = list(table.faults), []
        days, minutes, offsets = self._times(needed)
        table.faults += bad_values  # Report a row's bad date before its bad values.
        groups = self._sites()
        units = [self._unit(*each, code) for each in zip(channels, values, strict=True)]
        table.check()
        periods = self._periods()
        for channel, series, unit, flags in zip(channels, values, units, masks, strict=True):
            whole = DailyRecord(table.name, None, days, series, unit, periods, minutes, offsets)
            whole = attrs.evolve(whole, may_accumulate=table.keys[channel.column] == "tp")
            for site, rows in groups.items():
                record = attrs.evolve(whole.where(rows), site=channel.site or site)
                own = {kind: mask[rows] for kind, mask in flags.items()}
                yield from self._split_by_time_step(self._apply_flags(record, own), channel)

    def _flag_masks(self, channel: ObservationColumn) -> dict[str, Mask]:
        """Return, for each kind of flag, which observations have it, and which are blank."""
        table, masks = self.table, {}
        for kind, column in channel.flags.items():
            if kind == "unknown":
                self._warn_of_unknown_flags(column, channel.column)
                continue
            pattern = re.compile(self.plan.publisher.flags[kind][1])
            masks[kind] = table.mapped(column, pattern.fullmatch, bool)
        if self.request.missing.blank_is_zero:
            codes, texts = table.coded(channel.column)
            # A file that writes neither zeros nor blanks has dashes for its dry days.
            has_either = any(text == "" or _parse_any_decimal(text) == 0 for text in texts)
            blanks = "" if has_either else "-–—."
            is_blank = [not (t.strip(blanks) or self.request.missing.has(t)) for t in texts]
            masks["blank"] = np.array(is_blank)[codes]
        return masks

    def _warn_of_unknown_flags(self, flags: int, readings: int) -> None:
        table = self.table
        codes, texts = table.coded(flags)
        found = sorted(set(texts[pd.unique(codes[~table.mapped(readings, is_missing, bool)])]))
        if len(found) > 1:
            warn(
                "data.unknown-flags",
                f"{table.name} has the flags {listing(found)} in column {table.header[flags]!r}. "
                "Their meaning is unknown, so every reading was kept.",
                [table.name],
            )

    def _values(self, channels: list[ObservationColumn]) -> list[Floats]:
        publisher, code, missing = (
            self.plan.publisher,
            self.request.element.code,
            self.request.missing,
        )
        replacements, packed = publisher.replacements.get(code, {}), publisher.packed.get(code)
        in_cells = [pattern for keys, pattern in publisher.flags.values() if keys == "{}"]
        columns = [channel.column for channel in channels]
        hours = packed and self._usual_period(packed, columns[0])

        def respell(cell: str) -> str:
            if missing.has(cell):
                return ""
            if packed and (found := re.fullmatch(packed, cell)):
                return found["value"] if found.groupdict().get("hours") == hours else ""
            is_flag = any(re.fullmatch(pattern, cell) for pattern in in_cells)
            if is_flag or (code == "PRCP" and TRACE.fullmatch(cell)):
                return "0"  # A flag that has taken the number's place is applied later.
            return str(replacements.get(cell, cell))

        def decoded(values: Floats) -> Floats:
            for number, meaning in replacements.items():
                if not isinstance(number, str):
                    values = np.where(values == number, meaning, values)
            return missing.dropped_from(values)

        advice = f" (if it marks a missing value, name it in {option('na_values')})"
        return list(map(decoded, self.table.series(columns, respell=respell, advice=advice)))

    def _usual_period(self, packed: str, column: int) -> str | None:
        """Return the commonest ``hours`` of packed cells. Other periods overlap that one."""

        def hours(cell: str) -> str | None:
            found = re.fullmatch(packed, cell)
            return found.groupdict().get("hours") if found else None

        return next(iter(pd.Series(self.table.mapped(column, hours, object)).mode()), None)

    def _times(self, needed: Mask) -> tuple[NDArray[Any], Floats | None, Floats | None]:
        """Return each row's date, its minutes from midnight, and its offset from UTC."""
        table, dates, clock = self.table, self.plan.dates, self.plan.clock
        texts = np.array([""], dtype=object)
        if "date" in dates:
            days, codes, texts = dates_in(table, dates["date"], self.request.date_format, needed)
        else:
            days = dates_from_parts(table, dates, needed)
        if clock and len(texts) == 1:
            codes, texts = table.coded(clock["hour"])
        if not any(texts):
            return days, None, None
        minutes, offsets = (parsed[codes] for parsed in read_times(texts))
        if "minute" in clock:
            minutes += table.mapped(clock["minute"], _parse_any_decimal, float)
        stated = [table.header[column] for column in (*dates.values(), *clock.values())]
        if "zone" in self.plan.roles:
            stated += list(table.coded(self.plan.roles["zone"])[1])
        if self.plan.publisher.utc or re.search(r"(?i)(UTC|GMT)(?! ?[+-])", " ".join(stated)):
            offsets = np.nan_to_num(offsets)
        return days, minutes, None if np.isnan(offsets).all() else offsets

    def _sites(self) -> dict[str, Indices | slice]:
        """Return the rows of each site."""
        table, plan = self.table, self.plan
        labels = None
        codes: Indices
        if "site" in plan.roles:
            codes, texts = table.coded(plan.roles["site"])
            labels = np.array([unescape_cell(text) for text in texts], dtype=object)
            if not all(labels):
                table.reject((labels == "")[codes], plan.roles["site"], "a site name")
        elif plan.places:
            when = [*plan.dates.values(), *plan.clock.values()]
            labels = names_from_coordinates(table, plan.places, when)
            codes = np.arange(len(table.rows))
        if labels is None:
            noted = plan.publisher.site and re.search(plan.publisher.site, table.preamble)
            return {noted[1] if noted else self.stem: slice(None)}
        merged, sites = pd.factorize(labels)
        check_size(table.name, len(sites), "sites")
        # The narrowest integers sort fastest, and rows that are in order need no sorting.
        codes = merged.astype(np.min_scalar_type(len(sites)))[codes]
        order = None if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
        bounds = np.arange(len(sites) + 1, dtype=codes.dtype)
        runs = starmap(slice, pairwise(np.searchsorted(codes, bounds, sorter=order)))
        return {s: run if order is None else order[run] for s, run in zip(sites, runs, strict=True)}

    def _unit(self, channel: ObservationColumn, values: Floats, code: str) -> Unit | None:
        table, publisher, quantity = self.table, self.plan.publisher, self.request.element.quantity
        if code == "DAPR":  # A number of days.
            return None
        stated = channel.unit if channel.site is not None else table.one_unit() or channel.unit
        in_tenths = self._shows_tenths(channel) if publisher.integer_keys and not stated else True
        if not stated and in_tenths:
            stated = publisher.units.get(quantity, "")
        unit, title = self.request.stated_unit(stated, table.name), table.header[channel.column]
        is_unstated = unit is None and self.request.source_unit is None and not table.faults
        if is_unstated and in_tenths is None:
            raise InputError(
                f"{table.name} states no unit, and its {title} could be in tenths or in whole "
                f"units. Say what it holds with {option('source_units')}, such as "
                f"{TENTHS[quantity]!r} or {US_CUSTOMARY[quantity]!r}."
            )
        if is_unstated and "station" in table.keys and looks_like_tenths(title, values):
            raise InputError(
                f"{table.name} states no unit, and its {title} looks like tenths. Say what it "
                f"holds with {option('source_units')}, such as {TENTHS[quantity]!r}."
            )
        return unit

    def _shows_tenths(self, channel: ObservationColumn) -> bool | None:
        """Return whether a layout that also comes in whole units is in tenths; None if unclear."""
        table, roles = self.table, self.plan.roles
        integers = [roles[key] for key in self.plan.publisher.integer_keys.split() if key in roles]
        texts = {column: table.coded(column)[1] for column in (*integers, channel.column)}
        if any(re.search("[.,]", text) for column in integers for text in texts[column]):
            return False
        for column, own in texts.items():
            values = without_codes(np.array([_parse_any_decimal(text) for text in own]))
            if (values % 1 > 0).any():
                return False
            # In whole units, rain and wind have decimals, but degrees Fahrenheit have none.
            largest = _HOTTEST_IN_FAHRENHEIT if table.keys[column] in ("tmax", "tmin") else 0
            if (np.abs(values) > largest).any() or looks_like_tenths(table.header[column], values):
                return True
        return None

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
        if "blank" in flags:
            record = with_dry_days(record, flags["blank"])
        if "carried" in flags:
            spans = accumulation_spans(record.days, flags["carried"])
            accumulated = flags.get("accumulated", spans > 1)
            failed = flags.get("failed", False) | flags["carried"] | (accumulated & (spans == 1))
            flags = flags | {"failed": failed}
            record = attrs.evolve(record, spans=np.where(accumulated, spans, 1.0))
        record = record.drop_missing(**flags)
        if self.plan.publisher.packed:  # Reports of several kinds may share a time.
            times = pd.DataFrame({"day": record.days, "minute": record.minutes})
            record = record.where(~times.duplicated().to_numpy())
        return record

    def _stamped_within_periods(
        self, record: DailyRecord, channel: ObservationColumn
    ) -> DailyRecord:
        """Move an observation that closes its period to the minute before, and so to its day."""
        if (minutes := record.minutes) is None:
            return record
        runs_to_24 = (minutes == MINUTES_A_DAY).any() and not (minutes == 0).any()
        at_end = runs_to_24 or channel.closes_period or "period in hours" in self.plan.roles
        return attrs.evolve(record, minutes=minutes - at_end)

    def _split_by_time_step(
        self, record: DailyRecord, channel: ObservationColumn
    ) -> Iterator[DailyRecord]:
        """Yield the record, with times only if sub-daily. Split it if it mixes both time steps."""
        stamps = None
        if record.spans is not None and record.minutes is not None and (record.spans < 1).any():
            part = record.spans < 1
            timed = record.where(part & np.isfinite(record.minutes))
            yield self._stamped_within_periods(attrs.evolve(timed, failed=0, flagged={}), channel)
            record = record.where(~part)
        elif not is_subdaily(record):
            is_utc = record.offsets is not None and not record.offsets.any()
            # Midnight is how a plain date is written as a timestamp.
            if is_utc and record.minutes is not None and (record.minutes % MINUTES_A_DAY > 0).any():
                stamps = np.nan_to_num(record.minutes, nan=MINUTES_A_DAY / 2)
        elif channel.is_instant or not self._repeats_daily(record):
            if record.minutes is not None and np.isnan(record.minutes).any():
                raise InputError(
                    f"{record.source} has several readings a day, but one on "
                    f"{record.days[np.isnan(record.minutes)][0]} has no time such as 14:00."
                )
            yield self._stamped_within_periods(record, channel)
            return
        if channel.is_instant and len(record.days):
            title, code = self.table.header[channel.column], self.request.element.code
            raise OtherContentError(
                f"{record.source} has one {title!r} a day, which may be a mean. If it is {code}, "
                f"pass {option('value_column', title)}."
            )
        yield attrs.evolve(record, minutes=None, offsets=None, stamps=stamps)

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


def _with_open_meteo_site(record: DailyRecord, places: pd.DataFrame) -> DailyRecord:
    if record.site not in places.index:
        return record
    place = places.loc[record.site]
    offsets = None
    if record.minutes is not None and "utc_offset_seconds" in place:
        offsets = np.full(len(record.days), place["utc_offset_seconds"] / 60)
    return attrs.evolve(record, site=place["site"], offsets=offsets)


def _split_with_titles(
    source: InputFile,
    layout: TableLayout,
    titles: list[str],
    decimal: str | None,
    subset: TableSubset,
) -> Table:
    table = split_table(source, layout, decimal, subset)
    return attrs.evolve(table, header=[titles[column] for column in subset.columns or ()])


def _melt_dates(table: Table, across: DatesAcross, request: DailyRequest) -> Table:
    """Reshape a table with a column per month or day into one with a row per date."""
    word, code = _series_across(table, across, request), request.element.code
    numbered = {column for columns in across.series.values() for column in columns}
    # Beside the days there may be the month's total or extreme, under an element's title.
    others = [
        at
        for at, title in enumerate(table.header)
        if at not in {*numbered, across.month} and element_of_title(title) is None
    ]
    header, cells = [table.header[column] for column in others], table.cells[:, others]
    if across.month is not None:
        months = table.mapped(across.month, month_in, "U7")
        table.reject(months == "", across.month, "a month, such as 2010-03, or its first day")
        table.check()
        header += ["year", "month"]
        cells = np.column_stack([cells, [month.split("-") for month in months.tolist()]])
    blocks = [
        np.column_stack([cells, table.cells[:, column], np.full(len(table.rows), number)])
        for column, number in across.series[word].items()
    ]
    title = word if element_of_title(word) in ELEMENTS else code
    if unit := bracketed(table.header[min(across.series[word])]):
        title += f" ({unit})"
    if "element" in table.keys:
        title = "value"
    return attrs.evolve(
        table,
        header=[*header, str(request.value_column or title), across.part],
        cells=np.concatenate(blocks),
        rows=np.tile(table.rows, len(blocks)),
        lengths=np.full(len(table.rows) * len(blocks), len(header) + 2),
    )


def _series_across(table: Table, across: DatesAcross, request: DailyRequest) -> str:
    """Return the word that begins the titles of the wanted columns, such as ``rain`` in rain01."""
    words, code = list(across.series), request.element.code
    if request.value_column is not None:
        fitting = [word for word in words if word == column_key(str(request.value_column))]
    else:
        fitting = [word for word in words if element_of_title(word) == code]
        fitting = fitting or [word for word in words if not re.search("flag|status|qual", word)]
    if len(fitting) != 1:
        raise OtherContentError(
            f"{table.name} has a column for each {across.part} of {listing(words)}. Say which "
            f"holds {code} with {option('value_column')}."
        )
    return fitting[0]


def _keep_selected_sites(plan: ColumnPlan, request: DailyRequest, name: str) -> ColumnPlan:
    """Return the plan without the columns of a wide table's unselected sites."""
    code, wanted = request.element.code, request.selection.has_site
    channels = [c for c in plan.channels[code] if c.site is None or wanted(c.site)]
    check_size(name, len(channels), "sites")
    refuse_repeats(pd.Index([channel.site for channel in channels]), name)
    return attrs.evolve(plan, channels=plan.channels | {code: channels})


def _row_tests(plan: ColumnPlan, request: DailyRequest) -> dict[int, Callable[[str], bool]]:
    roles, selection = plan.roles, request.selection
    tests: dict[int, Callable[[str], bool]] = {
        roles[key]: text.__eq__ for key, text in plan.publisher.rows.items() if key in roles
    }
    if "element" in roles:
        codes = [*plan.channels, *[TEMPERATURE] * (request.element.quantity == "temperature")]
        tests[roles["element"]] = lambda cell: any(_holds_element(code, cell) for code in codes)
    if "site" in roles and selection.sites is not None:
        tests[roles["site"]] = lambda cell: selection.has_site(unescape_cell(cell))
    if selection.years is not None:
        has_year_first = request.date_format is None or request.date_format.startswith("%Y")
        # Otherwise a year cannot be told from the text, and only rows with no date are dropped.
        test = selection.may_have_date if has_year_first else bool
        tests[next(iter(plan.dates.values()))] = test
    # Cache the tests, since the same stations recur in every block of a large file.
    return {column: cache(test) for column, test in tests.items()}


def _no_rows_error(sample: Table, plan: ColumnPlan, request: DailyRequest) -> OtherContentError:
    lack = f"{sample.name} has no {request.element.code}"
    if "element" not in plan.roles:
        return OtherContentError(f"{lack}: none of its rows is a summary of a day.")
    held = pd.unique(sample.cells[:, plan.roles["element"]])
    return OtherContentError(f"{lack}; it has {listing(held)}.")


@attrs.frozen
class MonthLayout:
    """A fixed-width format: the width of its station identifiers, and its units by quantity."""

    site_width: int
    units: Mapping[str, str]

    @property
    def line(self) -> np.dtype[Any]:
        """The structured dtype of one line."""
        head = [("site", f"S{self.site_width}"), ("month", "S6"), ("element", "S4")]
        return np.dtype([*head, ("days", _DAY_DTYPE, 31)])


_MONTH_LAYOUTS = {
    "GHCN-Daily": MonthLayout(11, TENTHS),
    "USHCN": MonthLayout(6, {"temperature": "F", "precipitation": "0.01 in"}),
}


def month_layout(source: InputFile) -> MonthLayout | None:
    """Return the fixed-width layout that matches the start of `source`, if any."""
    for layout in _MONTH_LAYOUTS.values():
        opening = rf"\s*[\w-]{{{layout.site_width}}}\d{{6}}[A-Z][A-Z0-9*]{{3}}[ \d-]{{4}}\d"
        if re.match(opening, source.head):
            return layout
    return None


def read_month_lines(
    source: InputFile, layout: MonthLayout, request: DailyRequest
) -> list[DailyRecord]:
    """Return a record for each station in the file."""
    code = request.element.code
    if not request.selection:
        source.count_lines()
    codes = [code, *MULTI_DAY_CODES.get(code, ())]
    rows, lines, held = _select_lines(codes, source, layout, request.selection)
    if code not in held:
        raise OtherContentError(f"{source.name} has no {code}; it has {listing(held, most=40)}.")
    unit = request.stated_unit(layout.units.get(request.element.quantity, ""), source.name)
    masks = [lines["element"] == code.encode() for code in codes]
    return with_multi_day_totals(
        *(_records_from_lines(source.name, rows[own], lines[own], unit, request) for own in masks)
    )


def _records_from_lines(
    name: str, rows: Indices, lines: NDArray[Any], unit: Unit | None, request: DailyRequest
) -> list[DailyRecord]:
    if not len(lines):
        return []
    values, months = _parse_day_values(lines["days"]), _year_months(lines)
    days = calendar_days(months[:, None] // 100, months[:, None] % 100, np.arange(1, 32))
    missing = values == _NOAA_MISSING
    wrong = np.isnan(values) | (np.isnat(days) & ~missing)
    if wrong.any():
        problem = "needs a whole number on a real date, or -9999"
        cells = np.argwhere(wrong)
        raise_faults(name, [(rows[at], f", day {day + 1}: {problem}") for at, day in cells])
    values[missing] = np.nan
    values = request.missing.dropped_from(values)
    failed = (lines["days"] >> _QUALITY_SHIFT).astype(np.uint8) != ord(" ")
    presumed = (lines["days"] >> _MEASUREMENT_SHIFT).astype(np.uint8) == ord("P")
    sites = lines["site"]
    changes = [0, *np.flatnonzero(sites[1:] != sites[:-1]) + 1, len(sites)]
    return [
        DailyRecord(name, sites[run][0].decode(), days[run], values[run], unit).drop_missing(
            failed=failed[run], presumed=presumed[run]
        )
        for run in map(slice, changes, changes[1:])
    ]


def _select_lines(
    codes: list[str], source: InputFile, layout: MonthLayout, selection: Selection
) -> tuple[Indices, NDArray[Any], list[str]]:
    """Return row numbers and fields of the selected lines, and all element codes in the file."""
    rows, kept, held, first_row = [], [], set(), 1
    for block in source.blocks():
        lines = _split_fields(source.name, block, first_row, layout)
        held.update(_distinct_texts(lines["element"]))
        wanted = np.isin(lines["element"], [code.encode() for code in codes])
        if selection.sites is not None:
            sites = filter(selection.has_site, _distinct_texts(lines["site"]))
            wanted &= np.isin(lines["site"], [site.encode() for site in sites])
        if selection.years is not None:
            years = _year_months(lines) // 100
            wanted &= (years >= selection.years[0]) & (years <= selection.years[1])
        rows.append(first_row + np.flatnonzero(wanted))
        kept.append(lines[wanted])
        check_size(source.name, 31 * sum(map(len, kept)), "cells")
        first_row += len(lines) - 1
    return np.concatenate(rows), np.concatenate(kept), sorted(filter(str.strip, held))


def _split_fields(name: str, block: str, first_row: int, layout: MonthLayout) -> NDArray[Any]:
    texts = block.encode("ascii", errors="replace").split(b"\n")
    width = layout.line.itemsize
    faults = []
    for at in np.flatnonzero(np.fromiter(map(len, texts), int) != width).tolist():
        length = len(texts[at].rstrip())
        # Editors trim the last day's three flags when they are blank.
        if length and not width - 3 <= length <= width:
            faults.append(
                (first_row + at, f": has {length} characters, but a whole line has {width}")
            )
        texts[at] = texts[at][:width].ljust(width)
    raise_faults(name, faults)
    return np.frombuffer(b"".join(texts), dtype=layout.line)


def _distinct_texts(texts: NDArray[np.bytes_]) -> list[str]:
    return [text.decode() for text in set(texts.tolist())]


def _year_months(lines: NDArray[Any]) -> Indices:
    """Return each line's year and month as a number such as 200107, or 0 if it is invalid."""
    return np.where(np.strings.isdigit(lines["month"]), lines["month"], b"0").astype(np.int64)


def _parse_day_values(days: NDArray[np.uint64]) -> Floats:
    """Return the number in each day's field, or NaN. Each distinct field is parsed only once."""
    codes, fields = pd.factorize((days & _VALUE_BITS).ravel(), size_hint=512)
    texts = fields.astype(_DAY_DTYPE).view("S8").tolist()
    numbers = np.array([int(text) if _INTEGER.fullmatch(text) else np.nan for text in texts], float)
    return numbers[codes].reshape(days.shape)
