"""Daily records from delimited tables, long or wide."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import listing
from maxstable._core.options import alternative, option
from maxstable._core.sites import refuse_repeats
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.daily import columns, layouts
from maxstable.io.daily.dates import dates_from_parts, dates_in
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Element, Request
from maxstable.io.daily.units import parse_unit
from maxstable.io.delimited import Header, first_lines, read_table, split_table
from maxstable.io.limits import check_size
from maxstable.io.source import OtherContentError, Source
from maxstable.io.table import Table, bracketed, column_key


def read_daily_table(source: Source, request: Request) -> list[Record]:
    """A record for each site in a table with dates."""
    table = _table(source, request)
    if (element := table.find(["element"])) is not None:
        table = _rows_of(request.element, table, element)
    layout = layouts.layout_of(table)
    dates = columns.date_columns(table, request)
    value = columns.value_column(table, layout, request)
    if value is None:
        return _read_wide(table, layout, request, dates)
    return _read_long(table, layout, request, dates, value, source.stem)


def _read_long(
    table: Table, layout: layouts.Layout, request: Request, dates: list[int], value: int, stem: str
) -> list[Record]:
    days, values = _days(table, dates, request), _values(table, [value], layout, request)[:, 0]
    site = table.find(names.ANY_SITE, request.site_column)
    if site is None:
        sites = np.full(len(days), layouts.site_above_header(table) or stem, dtype=object)
    else:
        sites = table.site_names(site)
    stated = columns.stated_unit(table, value, request.element)
    table.check()
    quantity = request.element.quantity
    unit = request.unit_from(stated or layout.units.get(quantity, ""), table.name)
    if unit is None and layouts.looks_like_tenths(table, value, values):
        raise InputError(
            f"{table.name} states no unit, and its {table.header[value]} looks like tenths. "
            f"Say what it holds with {option('source_units')}, such as "
            f"{layouts.TENTHS[quantity]!r}."
        )
    failed = layouts.failed_quality_control(table, value, layout)
    groups = pd.Series(days).groupby(sites, sort=False).indices
    check_size(table.name, len(groups), "sites")
    return [
        Record.of(table.name, name, days[rows], values[rows], unit, failed[rows])
        for name, rows in groups.items()
    ]


def _table(source: Source, request: Request) -> Table:
    wanted = names.DATE if request.date_column is None else [column_key(request.date_column)]

    def is_header(keys: Sequence[str]) -> bool:
        parts = all(set(part) & set(keys) for part in names.DATE_PARTS)
        return parts or any(key in wanted for key in keys)

    needs = f"a 'date' column, or 'year', 'month' and 'day'{alternative('name one', 'date_column')}"
    try:
        return read_table(source, Header(is_header, needs), request.decimal)
    except OtherContentError:
        first = next((line for line in first_lines(source) if line.strip()), "")
        if not (headless := layouts.GHCN_LINE.match(first)):
            raise
    return split_table(source, 0, headless[1], layouts.GHCN_TITLES, decimal=".")


def _rows_of(element: Element, table: Table, column: int) -> Table:
    wanted = table.mapped(column, lambda name: column_key(name) in element.keys, bool)
    if not wanted.any():
        held = listing(pd.unique(table.cells[:, column]))
        raise OtherContentError(f"{table.name} has no {element.code}; it has {held}.")
    return table.where(wanted)


def _read_wide(
    table: Table, layout: layouts.Layout, request: Request, dates: list[int]
) -> list[Record]:
    sites = columns.site_columns(table, layout, request, dates)
    if not sites:
        raise columns.no_readings_error(table, layout, request.element)
    check_size(table.name, len(sites), "sites")
    refuse_repeats(pd.Index(sites.values()), table.name)
    days, values = _days(table, dates, request), _values(table, list(sites), layout, request)
    table.check()
    records = []
    for (column, site), readings in zip(sites.items(), values.T, strict=True):
        unit = parse_unit(bracketed(table.header[column]), request.element.quantity)
        records.append(Record.of(table.name, site, days, readings, unit or request.source_unit))
    return records


def _days(table: Table, dates: list[int], request: Request) -> NDArray[Any]:
    if len(dates) == 1:
        return dates_in(table, dates[0], request.date_format)
    return dates_from_parts(table, dates)


def _values(table: Table, where: list[int], layout: layouts.Layout, request: Request) -> Floats:
    for text, number in layout.stand_ins.get(request.element.code, {}).items():
        cells = table.cells[:, where]
        table.cells[:, where] = np.where(cells == text, number, cells)
    return table.readings(where)
