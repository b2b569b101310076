"""Sheets as plain values, and their way into an xlsx file."""

import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd

from maxstable._core.progress import counted

#: XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Excel reads _x0041_ as the letter A, unless its first underscore is itself written that way.
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
#: In UTF-16 units, of which an emoji takes two.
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


class _Column(NamedTuple):
    """Its cells, its width in characters, and by row the height of the texts that wrap."""

    cells: list[Figure | str | None]
    width: int
    heights: dict[int, int]


def as_xlsx(sheets: Mapping[str, Sheet], title: str) -> bytes:
    """The file."""
    from openpyxl import Workbook

    # Row by row: otherwise most of the time goes into `save`, which can show no progress.
    workbook, stream = Workbook(write_only=True), io.BytesIO()
    workbook.properties.title, workbook.properties.creator = _text(title), "maxstable"
    for name, sheet in sheets.items():
        by_column = list(zip_longest(*sheet.rows))
        columns = [_column(values) for values in counted(by_column, f"Laying out {name}")]
        page = workbook.create_sheet(name)
        _lay_out(page, columns)
        try:
            _fill(page, columns, sheet.has_total)
        finally:
            with suppress(StopIteration):  # An interrupt may have ended openpyxl's writer.
                page.close()
    workbook.save(stream)
    return stream.getvalue()


def _column(values: Sequence[object]) -> _Column:
    """Wide enough for its numbers, since one that does not fit shows as ####."""
    cells = [_content(value) for value in values]
    shown = [f"{cell.value:,.2f}" if isinstance(cell, Figure) else cell or "" for cell in cells]
    lines = [*shown[0].split(), *(line for text in shown[1:] for line in text.splitlines())]
    width = min(max([_NARROWEST, *map(len, lines)]), _WIDEST)
    heights = {
        row: _LINE * sum(len(textwrap.wrap(line, width)) for line in text.splitlines())
        for row, text in enumerate(shown, start=1)
        if len(text) > width or "\n" in text
    }
    return _Column(cells, width, heights)


def _content(given: object) -> Figure | str | None:
    value, style = given if isinstance(given, Figure) else (given, "General")
    if isinstance(value, Real) and math.isfinite(value):
        return Figure(float(value), style)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return "no limit" if isinstance(value, Real) and value == math.inf else _text(value)


def _lay_out(page: Any, columns: Sequence[_Column]) -> None:
    """All that must be settled before the first row is written."""
    from openpyxl.utils import get_column_letter

    for number, column in enumerate(columns, start=1):
        page.column_dimensions[get_column_letter(number)].width = 1.15 * column.width + 2
        for row, height in column.heights.items():
            size = page.row_dimensions[row]
            size.height = min(max(size.height or 0, height), _TALLEST)
    page.freeze_panes, page.print_title_rows = "B2", "1:1"
    page.page_setup.orientation = "landscape"
    if len(columns) < _PRINTABLE:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def _fill(page: Any, columns: Sequence[_Column], has_total: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    left, right = (Alignment(side, "top", wrap_text=True) for side in ("left", "right"))
    # In a list of labels and values, a number on the right would be far from its label.
    alignments = [
        right if len(columns) > 2 and any(isinstance(c, Figure) for c in column.cells) else left
        for column in columns
    ]
    rows = list(zip(*(column.cells for column in columns), strict=True))
    for number, contents in enumerate(counted(rows, f"Writing {page.title}"), start=1):
        cells = [WriteOnlyCell(page) for _ in contents]
        for cell, content, alignment in zip(cells, contents, alignments, strict=True):
            if isinstance(content, Figure):
                cell.value, cell.number_format = content
            elif content is not None:
                # Otherwise =1+1 would be a formula and #N/A an error, now or when it is edited.
                cell.value, cell.data_type, cell.quotePrefix = content, "s", True
            if cell.data_type == "s" or len(columns) < _PRINTABLE:  # Styling is slow, cell by cell.
                cell.alignment = alignment
            if number == 1:
                cell.font = Font(_FONT, 11, bold=True, color="FFFFFF")
                cell.fill = PatternFill("solid", "0072B2")
            elif has_total and number == len(rows):
                cell.font = Font(_FONT, 11, bold=True)
        page.append(cells)


def _text(value: object) -> str:
    text = _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", str(value))
    units = _ESCAPE_START.sub("_x005F_", text).encode("utf-16-le")
    return units[: 2 * _LONGEST_TEXT].decode("utf-16-le", "ignore")  # Drops half a character.
