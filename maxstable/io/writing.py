"""Writing CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from maxstable._core.files import atomic_text
from maxstable._core.typing import FilePath

# Apostrophes count too, so that a name which looks guarded already is read back unchanged.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_TEXT_FORMULA = re.compile(r'="(\d+)"')


def write_csv(
    frame: pd.DataFrame | Iterable[pd.DataFrame], path: FilePath, *, index: bool = True
) -> None:
    """Write a table, or the parts of one in turn, whole or not at all.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the
    library's readers take off again.
    """
    parts = [frame] if isinstance(frame, pd.DataFrame) else frame
    with atomic_text(path) as stream:
        for number, part in enumerate(parts):
            _guarded_frame(part).to_csv(
                stream, index=index, header=number == 0, lineterminator="\n"
            )


def unguarded(text: str) -> str:
    """A cell without the guard that kept it text: an apostrophe, or ``="013816"``."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    number = _TEXT_FORMULA.fullmatch(text)
    return number[1] if number else text


def _guarded(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return is not quoted, and would start a row.
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _guarded_frame(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.rename(index=_guarded, columns=_guarded)
    safe.index = safe.index.set_names([_guarded(name) for name in safe.index.names])
    for column, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(column, safe.iloc[:, column].astype(object).map(_guarded))
    return safe
