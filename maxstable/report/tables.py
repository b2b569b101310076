"""A workbook of plain tables, such as a grid of quotes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

from maxstable._core.output import TableView, atomic_text, column_title
from maxstable._core.typing import FilePath
from maxstable.report.workbook import _as_xlsx, _Number, _Worksheet

#: Figures that are not money, and would show a dozen digits.
_TWO_DECIMALS = ("marginal_variance", "return_period", "best_multiple")


def write_tables(
    views: Mapping[str, TableView], path: FilePath, title: str, notes: Sequence[str]
) -> None:
    """Write a sheet for each table, and a last one of notes. Text stays text."""
    sheets = {name: _worksheet(view) for name, view in views.items()}
    content = _as_xlsx(sheets | {"Notes": _Worksheet([[line] for line in (title, *notes)])}, title)
    with atomic_text(path) as stream:
        stream.buffer.write(content)


def _worksheet(view: TableView) -> _Worksheet:
    table = view.rows[view.columns].replace({"return_period": {math.inf: math.nan}})
    styles = [_style(view, name) for name in table]
    rows: list[list[object]] = [[column_title(name) for name in (*table.index.names, *table)]]
    labels = table.index.to_frame().to_numpy(dtype=object)
    for label, values in zip(labels, table.to_numpy(dtype=object), strict=True):
        rows.append([*label, *map(_cell, values, styles)])
    return _Worksheet(rows)


def _style(view: TableView, column: Hashable) -> str:
    if view.is_money(column) or column in _TWO_DECIMALS:
        return "#,##0.00"
    return "0.00%" if view.is_percent(column) else ""


def _cell(value: object, style: str) -> object:
    return _Number(float(value), style or "General") if isinstance(value, Real) else value
