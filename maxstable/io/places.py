"""Find the site of each row: the site column, the coordinates, and names made from coordinates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.typing import Floats
from maxstable.io import names
from maxstable.io.publishers import Publisher
from maxstable.io.table import Table

#: Keys of columns that may hold either site names or row numbers.
ROW_LABELS = ("", "id", "code", "row", "rowid", "index", "no", "nr", "n", "unnamed0")
_DEGREE_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3}):([0-5]\d):([0-5]\d)", re.ASCII)
_THREE_DECIMALS = re.compile(r"[+-]?\d+[.,]\d{3}", re.ASCII)
_COMPASS = re.compile(r"(\d[\d.,]*) ?°? ?([NSEW]?)", re.ASCII)


def find_site_column(
    table: Table, publisher: Publisher, title: str | None, date: int
) -> int | None:
    """Return the column of site names, if any. `table` needs only its first rows."""
    if title is not None:
        return table.find((), title)
    keys = [key for key in (*publisher.keys("site"), *names.ANY_SITE) if key in table.keys]
    for key in keys:
        column = table.column([key])
        if key not in ROW_LABELS or not _is_row_number_column(table, column, date, key != keys[-1]):
            return column
    return None


def axes_among(keys: Sequence[str]) -> list[str]:
    """Return the coordinate axes among these column keys: lon and lat, x and y, or none."""
    present = [axis for axis, titles in names.AXES.items() if not set(titles).isdisjoint(keys)]
    return next((pair for pair in (["lon", "lat"], ["x", "y"]) if set(pair) <= set(present)), [])


def read_coordinates(table: Table, columns: dict[str, int]) -> dict[str, Floats]:
    """Return the coordinates by axis. A missing or invalid one is noted as a fault."""
    for axis, column in columns.items():
        if axis in _DEGREE_RANGES:
            table.cells[:, column] = table.mapped(column, _normalise_degrees, object)
    values = table.numbers(list(columns.values()), required=True)
    for (axis, column), along in zip(columns.items(), values.T, strict=True):
        if axis in _DEGREE_RANGES:
            low, high = _DEGREE_RANGES[axis]
            table.reject((along < low) | (along > high), column, f"degrees from {low} to {high}")
        else:
            table.reject(along == -9999, column, "a coordinate")
    return dict(zip(columns, values.T, strict=True))


def coordinate_columns(table: Table, publisher: Publisher) -> dict[str, int]:
    """Return the coordinate columns by axis, or an empty dict unless both are present."""
    axes = axes_among(table.keys)
    if axes and "lon" in publisher.columns:  # This publisher's x and y are degrees.
        axes = ["lon", "lat"]
    return {axis: table.column((*names.AXES[axis], *publisher.keys(axis))) for axis in axes}


def names_from_coordinates(
    table: Table, places: dict[str, int], dates: list[int]
) -> NDArray[np.object_] | None:
    """Name each row after its coordinates. Return None unless some date has several locations."""
    when = pd.DataFrame(table.cells[:, dates])
    both = pd.DataFrame(table.cells[:, [*dates, *places.values()]])
    if both.duplicated().sum() == when.duplicated().sum():
        return None
    coordinates = pd.DataFrame(read_coordinates(table, places))
    table.check()
    codes, points = pd.MultiIndex.from_frame(coordinates).factorize()
    return np.array([coordinate_name(list(places), *point) for point in points], dtype=object)[
        codes
    ]


def coordinate_name(axes: list[str], x: float, y: float) -> str:
    """Return a site name made from coordinates, such as ``49.125N 6.125E``."""
    if axes == ["x", "y"]:
        return f"x{x:.12g} y{y:.12g}"
    x = x - 360 if x > 180 else x
    return f"{abs(y):.6g}{'S' if y < 0 else 'N'} {abs(x):.7g}{'W' if x < 0 else 'E'}"


def _is_row_number_column(table: Table, column: int, date: int, has_other: bool) -> bool:
    """Return whether a column numbers the rows. `has_other` means another could name the sites."""
    labels = table.cells[:, column].tolist()
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    dates = len(set(table.cells[:, date]))
    counting = labels[0] in ("0", "1") and labels[1] == str(int(labels[0]) + 1)
    # On the first date or two, every site is new.
    return dates > 2 or (counting and (has_other or dates == len(labels)))


def _normalise_degrees(text: str) -> str:
    """Return signed degrees, padding ``52,467`` to four decimals so it is not read as thousands."""
    signed = _signed_degrees(text)
    return f"{signed}0" if _THREE_DECIMALS.fullmatch(signed) else signed


def _signed_degrees(text: str) -> str:
    """Return ``-97.5`` for ``97.5°W`` or ``-97:30:00``, and any other text unchanged."""
    if found := _SEXAGESIMAL.fullmatch(text):
        sign, degrees, minutes, seconds = found.groups()
        return f"{sign}{int(degrees) + int(minutes) / 60 + int(seconds) / 3600:.6f}"
    if found := _COMPASS.fullmatch(text):
        return f"-{found[1]}" if found[2] in ("S", "W") else found[1]
    return text.removesuffix("°")
