"""Write CSV files that are safe to open in a spreadsheet."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.output import atomic_text
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError

# Leading apostrophes match too, so that a name which already looks escaped is read back unchanged.
_FORMULA = r"""(?=['"\s]*[=+\-@])"""
# A spreadsheet that splits on semicolons or tabs starts new cells inside ours. It also ignores our
# quotes unless they open the line, so a line break in any later column starts a new row.
_CELL_START = r"^|;|(?<!^)\t"
_FORMULA_IN_FIRST, _FORMULA_IN_LATER = (
    re.compile(f"({_CELL_START}{more}){_FORMULA}") for more in ("", "|\n")
)
_ESCAPED_FORMULA = re.compile(f"(^|[;\t\n])'{_FORMULA}")
_TEXT_FORMULA = re.compile(r'="(\d+)"')


def write_csv(
    frame: pd.DataFrame | Iterable[pd.DataFrame], path: FilePath, *, index: bool = True
) -> None:
    """Write a table, or its parts in turn, to a CSV file atomically.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the
    library's readers take off again. A table with other characters than ASCII gets a byte-order
    mark, without which Excel would garble them.
    """
    refuse_workbook(path)
    parts = [frame] if isinstance(frame, pd.DataFrame) else frame
    with atomic_text(path) as stream:
        for number, part in enumerate(parts):
            text = _escape_frame(part).to_csv(index=index, header=number == 0, lineterminator="\n")
            stream.write(text if number or text.isascii() else f"\ufeff{text}")


def refuse_workbook(path: FilePath) -> None:
    """Raise an error if `path` has an Excel suffix, since Excel would not open CSV under it."""
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"Cannot write {path}: this table is written as CSV, so end it in .csv.")


def unescape_cell(text: str) -> str:
    """Return a cell without the escape that kept it text: an apostrophe, or ``="013816"``."""
    number = _TEXT_FORMULA.fullmatch(text)
    return number[1] if number else _ESCAPED_FORMULA.sub(r"\1", text)


def _escape_cell(cell: Any, starts: re.Pattern[str] = _FORMULA_IN_LATER) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would start a row.
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return starts.sub(r"\1'", cell)


def _escape_frame(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(
        index=lambda label: _escape_cell(label, _FORMULA_IN_FIRST), columns=_escape_cell
    )
    safe.index = safe.index.set_names([_escape_cell(name) for name in safe.index.names])
    for column, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(column, safe.iloc[:, column].astype(object).map(_escape_cell))
    return safe
