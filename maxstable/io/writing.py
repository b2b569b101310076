"""Writing CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.files import atomic_text
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError

# Apostrophes count too, so that a name which looks guarded already is read back unchanged.
_FORMULA = r"""(?=['"\s]*[=+\-@])"""
# A spreadsheet that splits on semicolons or tabs starts cells inside ours. It also overlooks our
# quotes, and so starts a row at a line break, unless they open the line.
_IN_FIRST_COLUMN = r"^|;|(?<!^)\t"
_FIRST, _LATER = (re.compile(f"({_IN_FIRST_COLUMN}{more}){_FORMULA}") for more in ("", "|\n"))
_GUARDED = re.compile(f"(^|[;\t\n])'{_FORMULA}")
_TEXT_FORMULA = re.compile(r'="(\d+)"')


def write_csv(
    frame: pd.DataFrame | Iterable[pd.DataFrame], path: FilePath, *, index: bool = True
) -> None:
    """Write a table, or the parts of one in turn, whole or not at all.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the
    library's readers take off again. A table with other characters than ASCII gets a byte-order
    mark, without which Excel would garble them.
    """
    refuse_workbook(path)
    parts = [frame] if isinstance(frame, pd.DataFrame) else frame
    with atomic_text(path) as stream:
        for number, part in enumerate(parts):
            text = _guarded_frame(part).to_csv(index=index, header=number == 0, lineterminator="\n")
            stream.write(text if number or text.isascii() else f"\ufeff{text}")


def refuse_workbook(path: FilePath) -> None:
    """Refuse to put CSV under a name that Excel would not open."""
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"Cannot write {path}: this table is written as CSV, so end it in .csv.")


def unguarded(text: str) -> str:
    """A cell without the guard that kept it text: an apostrophe, or ``="013816"``."""
    number = _TEXT_FORMULA.fullmatch(text)
    return number[1] if number else _GUARDED.sub(r"\1", text)


def _guarded(cell: Any, starts: re.Pattern[str] = _LATER) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would start a row.
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return starts.sub(r"\1'", cell)


def _guarded_frame(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(index=lambda label: _guarded(label, _FIRST), columns=_guarded)
    safe.index = safe.index.set_names([_guarded(name) for name in safe.index.names])
    for column, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(column, safe.iloc[:, column].astype(object).map(_guarded))
    return safe
