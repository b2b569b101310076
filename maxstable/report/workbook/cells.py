"""Sheets as plain values, and their way into an xlsx file."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

#: XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_TEXT = 32_767
#: Columns are measured in characters, and rows in points.
_NARROWEST, _WIDEST, _LINE, _TALLEST = 10, 70, 15, 409
#: Fewer columns than this are printed across one page.
_PRINTABLE = 20
_FONT = "Calibri"


class Figure(NamedTuple):
    """A number, with Excel's format for it."""

    value: float
    style: str


class Sheet(NamedTuple):
    """Rows of text, numbers, `Figure` or None, of which the first is the heading."""

    rows: Sequence[Sequence[object]]
    has_total: bool = False


def as_xlsx(sheets: Mapping[str, Sheet], title: str) -> bytes:
    """The file."""
    from openpyxl import Workbook

    workbook, stream = Workbook(), io.BytesIO()
    workbook.remove(workbook.worksheets[0])
    workbook.properties.title, workbook.properties.creator = _text(title), "maxstable"
    for name, sheet in sheets.items():
        _fill(workbook.create_sheet(name), sheet)
    workbook.save(stream)
    return stream.getvalue()


def _fill(page: "Worksheet", sheet: Sheet) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    for row, values in enumerate(sheet.rows, start=1):
        for column, value in enumerate(values, start=1):
            _put(page.cell(row, column), value)
    n_columns = page.max_column
    for cells in page.iter_cols():
        # In a list of labels and values, a number on the right would be far from its label.
        is_numeric = n_columns > 2 and any(isinstance(cell.value, float) for cell in cells)
        alignment = Alignment("right" if is_numeric else "left", "top", wrap_text=True)
        for cell in cells:
            if cell.data_type == "s" or n_columns < _PRINTABLE:  # Styling is slow, cell by cell.
                cell.alignment = alignment
        _make_room(page, cells)
    for cell in page[1]:
        cell.font = Font(_FONT, 11, bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", "0072B2")
    for cell in page[page.max_row] if sheet.has_total else ():
        cell.font = Font(_FONT, 11, bold=True)
    page.freeze_panes, page.print_title_rows = "B2", "1:1"
    page.page_setup.orientation = "landscape"
    if n_columns < _PRINTABLE:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def _put(cell: "Cell", value: object) -> None:
    value, style = value if isinstance(value, Figure) else (value, "General")
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return
    if isinstance(value, Real) and math.isfinite(value):
        cell.value, cell.number_format = float(value), style
    else:
        cell.value = "no limit" if isinstance(value, Real) and value == math.inf else _text(value)
        # Otherwise =1+1 would be a formula and #N/A an error, now or when the cell is next edited.
        cell.data_type, cell.quotePrefix = "s", True


def _make_room(page: "Worksheet", column: Sequence["Cell"]) -> None:
    """Widen a column, since a number that does not fit shows as ####, and heighten its rows."""
    heading, *shown = [
        f"{cell.value:,.2f}" if isinstance(cell.value, float) else cell.value or ""
        for cell in column
    ]
    lines = [*heading.split(), *(line for text in shown for line in text.splitlines())]
    width = min(max([_NARROWEST, *map(len, lines)]), _WIDEST)
    page.column_dimensions[column[0].column_letter].width = 1.15 * width + 2
    for number, text in enumerate([heading, *shown], start=1):
        if len(text) > width or "\n" in text:
            count = sum(len(textwrap.wrap(line, width)) for line in text.splitlines())
            row = page.row_dimensions[number]
            row.height = min(max(row.height or 0, _LINE * count), _TALLEST)


def _text(value: object) -> str:
    return _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", str(value))[:_LONGEST_TEXT]
