"""Write spreadsheet-safe CSV files, and the JSON sidecar that describes a table.

A table of seasonal values is a plain CSV file. Its sidecar holds the table's ``attrs`` and a digest
of its values. The sidecar is used only while the values match, even if the CSV was saved again.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.findings import warn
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


def sidecar_of(path: FilePath) -> Path:
    """Return the sidecar's path: ``maxima.csv.json`` for ``maxima.csv``."""
    return Path(f"{path}.json")


def write_described(table: pd.DataFrame, path: FilePath) -> None:
    """Write a table of years by sites, and its ``attrs`` to a sidecar."""
    description = dict(table.attrs)
    with atomic_text(sidecar_of(path)) as stream:
        json.dump(description | {"digest": _digest(table, description)}, stream, indent=2)
        write_csv(table, path)


def description_of(table: pd.DataFrame, path: FilePath) -> dict[str, Any]:
    """Return the ``attrs`` for a `table` read from `path`; empty without a matching sidecar."""
    sidecar = sidecar_of(path)
    if not sidecar.is_file():
        return {}
    try:
        stored = json.loads(sidecar.read_bytes())
        digest = stored.pop("digest")
        description = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        return {}  # Some other program's file.
    if digest == _digest(table, description):
        return description
    warn(
        "data.stale-description",
        f"{path} or {sidecar.name} has changed since they were written, so what the latter says "
        "of the table's index and unit was not used.",
        [str(path)],
        "Make the table again, or delete the description.",
    )
    return {}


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


def _digest(table: pd.DataFrame, description: dict[str, Any]) -> str:
    # Leave out site names and round to ten digits, since a spreadsheet may alter names and digits.
    values = [f"{value + 0.0:.10g}" for value in table.to_numpy().ravel().tolist()]
    content = json.dumps([description, table.index.tolist(), values], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()
