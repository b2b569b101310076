"""Sheets as plain values, and their way into an xlsx file."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

PERCENT, DECIMAL, GENERAL = "0.00%", "#,##0.0", "General"

#: XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_TEXT = 32_767
_NARROWEST, _WIDEST = 11, 70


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
    from openpyxl.utils import get_column_letter

    wrapped = Alignment(wrap_text=True, vertical="top")
    widths, numeric = dict[int, int](), set[int]()
    for row, values in enumerate(sheet.rows, start=1):
        for column, value in enumerate(values, start=1):
            cell = page.cell(row, column)
            width = _put(cell, value)
            if cell.data_type == "s":
                cell.alignment = wrapped
            elif width:
                numeric.add(column)
            # A heading can break, and a number that does not fit shows as ####.
            widths[column] = max(widths.get(column, 0), min(width, 16) if row == 1 else width)
    for cell in page[1]:
        side = "right" if cell.column in numeric and len(widths) > 2 else "left"
        cell.font, cell.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", "0072B2")
        cell.alignment = Alignment(side, "bottom", wrap_text=True)
    for cell in page[page.max_row] if sheet.has_total else ():
        cell.font = Font(bold=True)
    for column, width in widths.items():
        page.column_dimensions[get_column_letter(column)].width = min(
            max(1.1 * width + 2, _NARROWEST), _WIDEST
        )
    page.freeze_panes, page.print_title_rows = "B2", "1:1"
    page.page_setup.orientation = "landscape"
    if len(widths) < 20:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def _put(cell: "Cell", value: object) -> int:
    """Write a value, and give about its width in characters."""
    value, style = value if isinstance(value, Figure) else (value, GENERAL)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return 0
    if isinstance(value, Real) and math.isfinite(value):
        cell.value, cell.number_format = float(value), style
        return len(f"{value:,.2f}")
    cell.value = text = "no limit" if value == math.inf else _text(value)
    # Otherwise =1+1 would be a formula and #N/A an error, now or when the cell is next edited.
    cell.data_type, cell.quotePrefix = "s", True
    return max(map(len, text.splitlines()), default=0)


def _text(value: object) -> str:
    return _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", str(value))[:_LONGEST_TEXT]
