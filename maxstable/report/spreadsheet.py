"""Writing Excel files, in which numbers keep their digits and text stays text."""

import io
import math
import re
import textwrap
import zipfile
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from numbers import Real
from typing import Any, NamedTuple, cast

import pandas as pd

from maxstable._core.output import TableView, atomic_text, column_title
from maxstable._core.progress import counted
from maxstable._core.typing import FilePath

#: XML cannot hold these.
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Excel reads _x0041_ as the letter A, unless its first underscore is itself written that way.
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
#: In UTF-16 units, of which an emoji takes two.
_LONGEST_TEXT = 32_767
#: Columns are measured in characters, and rows in points.
_NARROWEST, _WIDEST, _LINE_HEIGHT, _TALLEST = 10, 70, 15, 409
#: Fewer columns than this are printed across one page.
_PRINTABLE_COLUMNS = 20
_FONT = "Calibri"
#: Stands for the number of the row in a formula.
ROW = "<row>"
#: A cell with a formula and no result, as openpyxl writes it.
_FORMULA_CELL = re.compile(r'(<c r="([A-Z]+\d+)"[^>]*><f>[^<]*</f>)<v(?: ?/>|></v>)')
#: Figures that are not money, and would show a dozen digits.
_TWO_DECIMALS = ("marginal_variance", "return_period", "best_multiple")


class Number(NamedTuple):
    """A number with Excel's format for it, and any formula of which it is the result."""

    value: float
    style: str
    formula: str | None = None
    is_input: bool = False


class Worksheet(NamedTuple):
    """Rows of text, numbers, `Number` or None. The first row holds the headings."""

    rows: Sequence[Sequence[object]]
    has_total: bool = False


class _Column(NamedTuple):
    """A column's cells, its width in characters, and the height of each row whose text wraps."""

    cells: list[Number | str | None]
    width: int
    heights: dict[int, int]


def write_xlsx(sheets: Mapping[str, Worksheet], path: FilePath, title: str) -> None:
    """Write an Excel file with these worksheets, whole or not at all."""
    content = _as_xlsx(sheets, title)
    with atomic_text(path) as stream:
        stream.buffer.write(content)


def _as_xlsx(sheets: Mapping[str, Worksheet], title: str) -> bytes:
    """Return the bytes of an Excel file with these worksheets."""
    from openpyxl import Workbook

    # Row by row: otherwise most of the time goes into `save`, which can show no progress.
    workbook, stream = Workbook(write_only=True), io.BytesIO()
    workbook.properties.title, workbook.properties.creator = _text(title), "maxstable"
    results = {}
    for number, (name, sheet) in enumerate(sheets.items(), start=1):
        by_column = list(zip_longest(*sheet.rows))
        columns = [_column(values) for values in counted(by_column, f"Laying out {name}")]
        page = workbook.create_sheet(name)
        results[f"xl/worksheets/sheet{number}.xml"] = _formula_results(columns)
        _lay_out(page, columns)
        try:
            _fill(page, columns, sheet.has_total)
        finally:
            with suppress(StopIteration):  # An interrupt may have ended openpyxl's writer.
                page.close()
    workbook.save(stream)
    return _with_results(stream, results)


def _formula_results(columns: Sequence[_Column]) -> dict[str, float]:
    return {
        f"{column_letters(number)}{row}": cell.value
        for number, column in enumerate(columns, start=1)
        for row, cell in enumerate(column.cells, start=1)
        if isinstance(cell, Number) and cell.formula
    }


def _with_results(file: io.BytesIO, results: Mapping[str, Mapping[str, float]]) -> bytes:
    """Store each formula's result beside it, which openpyxl cannot do.

    Otherwise the cells are empty in pandas, in previews and in Excel's protected view.
    """
    stream = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(stream, "w") as target:
        for part in source.infolist():
            content = source.read(part)
            if values := results.get(part.filename):
                content = _FORMULA_CELL.sub(partial(_stored, values), content.decode()).encode()
            target.writestr(part, content)
    return stream.getvalue()


def _stored(values: Mapping[str, float], cell: re.Match[str]) -> str:
    return f"{cell[1]}<v>{values[cell[2]]!r}</v>"


def column_letters(column: int) -> str:
    """Return the letters that name a column in a formula."""
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column))


def _column(values: Sequence[object]) -> _Column:
    """Make a column wide enough for its numbers, since one that does not fit shows as ####."""
    cells = [_content(value) for value in values]
    shown = [f"{cell.value:,.2f}" if isinstance(cell, Number) else cell or "" for cell in cells]
    lines = [*shown[0].split(), *(line for text in shown[1:] for line in text.splitlines())]
    width = min(max([_NARROWEST, *map(len, lines)]), _WIDEST)
    heights = {
        row: _LINE_HEIGHT * sum(len(textwrap.wrap(line, width)) for line in text.splitlines())
        for row, text in enumerate(shown, start=1)
        if len(text) > width or "\n" in text
    }
    return _Column(cells, width, heights)


def _content(given: object) -> Number | str | None:
    number = given if isinstance(given, Number) else Number(cast(float, given), "General")
    value: object = number.value
    if isinstance(value, Real) and math.isfinite(value):
        return number._replace(value=float(value))
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return "no limit" if isinstance(value, Real) and value == math.inf else _text(value)


def _lay_out(page: Any, columns: Sequence[_Column]) -> None:
    """Set the sizes and the print settings, which must precede the first row."""
    for number, column in enumerate(columns, start=1):
        page.column_dimensions[column_letters(number)].width = 1.15 * column.width + 2
        for row, height in column.heights.items():
            size = page.row_dimensions[row]
            size.height = min(max(size.height or 0, height), _TALLEST)
    page.freeze_panes, page.print_title_rows, page.print_title_cols = "B2", "1:1", "A:A"
    page.page_setup.orientation = "landscape"
    if len(columns) < _PRINTABLE_COLUMNS:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def _fill(page: Any, columns: Sequence[_Column], has_total: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    left, right = (Alignment(side, "top", wrap_text=True) for side in ("left", "right"))
    # In a list of labels and values, a number on the right would be far from its label.
    alignments = [
        right if len(columns) > 2 and any(isinstance(c, Number) for c in column.cells) else left
        for column in columns
    ]
    rows = list(zip(*(column.cells for column in columns), strict=True))
    for number, contents in enumerate(counted(rows, f"Writing {page.title}"), start=1):
        cells = [WriteOnlyCell(page) for _ in contents]
        for cell, content, alignment in zip(cells, contents, alignments, strict=True):
            if isinstance(content, Number):
                cell.value = f"={content.formula}" if content.formula else content.value
                cell.number_format = content.style
                if content.is_input:
                    cell.fill = PatternFill("solid", "FFF2CC")
            elif content is not None:
                # Otherwise =1+1 would be a formula and #N/A an error, now or when it is edited.
                cell.value, cell.data_type, cell.quotePrefix = content, "s", True
            if (
                cell.data_type == "s" or len(columns) < _PRINTABLE_COLUMNS
            ):  # Styling is slow, cell by cell.
                cell.alignment = alignment
            if number == 1:
                cell.font = Font(_FONT, 11, bold=True, color="FFFFFF")
                cell.fill = PatternFill("solid", "0072B2")
            elif has_total and number == len(rows):
                cell.font = Font(_FONT, 11, bold=True)
        page.append(cells)


def _text(value: object) -> str:
    text = _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", str(value))
    units = _ESCAPE_START.sub("_x005F_", text).encode("utf-16-le")
    return units[: 2 * _LONGEST_TEXT].decode("utf-16-le", "ignore")  # Drops half a character.


def write_tables(
    views: Mapping[str, TableView], path: FilePath, title: str, notes: Sequence[str]
) -> None:
    """Write a sheet for each table, and a last one of notes. Text stays text."""
    sheets = {name: _worksheet(view) for name, view in views.items()}
    write_xlsx(sheets | {"Notes": Worksheet([[line] for line in (title, *notes)])}, path, title)


def _worksheet(view: TableView) -> Worksheet:
    table = view.rows[view.columns].replace({"return_period": {math.inf: math.nan}})
    styles = [_style(view, name) for name in table]
    rows: list[list[object]] = [[column_title(name) for name in (*table.index.names, *table)]]
    labels = table.index.to_frame().to_numpy(dtype=object)
    for label, values in zip(labels, table.to_numpy(dtype=object), strict=True):
        rows.append([*label, *map(_cell, values, styles)])
    return Worksheet(rows)


def _style(view: TableView, column: Hashable) -> str:
    if view.is_money(column) or column in _TWO_DECIMALS:
        return "#,##0.00"
    return "0.00%" if view.is_percent(column) else ""


def _cell(value: object, style: str) -> object:
    return Number(float(value), style or "General") if isinstance(value, Real) else value
