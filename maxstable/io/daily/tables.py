"""Daily records from delimited tables, long or wide."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import listing
from maxstable._core.sites import refuse_repeats
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.daily import columns, layouts
from maxstable.io.daily.dates import dates_from_parts, dates_in
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Element, Request
from maxstable.io.daily.units import parse_unit
from maxstable.io.delimited import Header, read_table, split_table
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

    days, values = _days(table, dates, request), _values(table, [value], layout, request)[:, 0]
    site = table.find(names.ANY_SITE, request.site_column)
    if site is None:
        sites = np.full(len(days), layouts.site_above_header(table) or source.stem, dtype=object)
    else:
        sites = table.site_names(site)
    stated = columns.stated_unit(table, value, request.element)
    table.check()
    unit = request.unit_from(stated or layout.units.get(request.element.quantity, ""), table.name)
    if unit is None:
        _refuse_unstated_tenths(table, value, values)
    failed = layouts.failed_quality_control(table, value)
    groups = pd.Series(days).groupby(sites, sort=False).indices
    check_size(table.name, len(groups), "sites")
    return [
        Record.of(table.name, name, days[rows], values[rows], unit, failed[rows])
        for name, rows in groups.items()
    ]


def _table(source: Source, request: Request) -> Table:
    if headless := layouts.GHCN_LINE.match(source.text):
        return split_table(source, 0, headless[1], layouts.GHCN_TITLES, decimal=".")
    wanted = names.DATE if request.date_column is None else [column_key(request.date_column)]

    def is_header(keys: Sequence[str]) -> bool:
        parts = all(set(part) & set(keys) for part in names.DATE_PARTS)
        return parts or any(key in wanted for key in keys)

    needs = "a 'date' column, or 'year', 'month' and 'day' (or name one with date_column=)"
    return read_table(source, Header(is_header, needs), request.decimal)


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
        raise OtherContentError(f"{table.name} has dates, but no column of readings.")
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


def _refuse_unstated_tenths(table: Table, column: int, values: Floats) -> None:
    """NOAA writes rain and wind with decimals, unless they are in tenths."""
    from_noaa = "station" in table.keys and table.header[column] in ("PRCP", "WSFG", "WSF5")
    if from_noaa and (values >= 100).any() and not (values % 1 > 0).any():
        raise InputError(
            f"{table.name} has whole numbers alone for {table.header[column]}, which suggests "
            "tenths, and states no unit. Give it with source_units=, such as '0.1 mm' or 'mm'."
        )
