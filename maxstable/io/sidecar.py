"""The file beside a table of seasonal values that says what they are.

The table itself stays a plain CSV. The description holds a digest of its values, and is believed
only while they are the same, however the table has been saved since.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.output import atomic_text
from maxstable._core.typing import FilePath
from maxstable.io.writing import write_csv

_TERMS: dict[str, Any] = {
    **dict.fromkeys(("index", "element", "units", "aggregate", "short_seasons"), str),
    **dict.fromkeys(("above", "below"), float),
    "season": tuple,
    "days": int,
    "window": lambda window: window if window == "month" else int(window),
}


def sidecar_of(path: FilePath) -> Path:
    """``maxima.csv.json`` for ``maxima.csv``."""
    return Path(f"{path}.json")


def write_described(table: pd.DataFrame, path: FilePath) -> None:
    """Write a table of years by sites, and beside it the description in its ``attrs``."""
    description = {key: table.attrs[key] for key in table.attrs if key in _TERMS}
    with atomic_text(sidecar_of(path)) as stream:
        json.dump(description | {"digest": _digest(table, description)}, stream, indent=2)
        write_csv(table, path)


def description_of(table: pd.DataFrame, path: FilePath) -> dict[str, Any]:
    """What the sidecar of `path`, if it has one, says of the `table` that was read from it."""
    sidecar = sidecar_of(path)
    if not sidecar.is_file():
        return {}
    try:
        stored = json.loads(sidecar.read_bytes())
        digest = stored["digest"]
        description = {key: _TERMS[key](stored[key]) for key in stored if key in _TERMS}
    except (ValueError, TypeError, KeyError):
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


def _digest(table: pd.DataFrame, description: dict[str, Any]) -> str:
    # Without the sites' names and to ten digits, since a spreadsheet alters the one and the rest.
    values = [f"{value + 0.0:.10g}" for value in table.to_numpy().ravel().tolist()]
    content = json.dumps([description, table.index.tolist(), values], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()
