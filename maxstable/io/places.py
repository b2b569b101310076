"""Which place a row is about: the column of sites, coordinates, and names made of them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.typing import Floats
from maxstable.io import names
from maxstable.io.publishers import Publisher
from maxstable.io.table import Table

#: Keys of columns that may hold the names of sites, or just as well the numbers of the rows.
ROW_LABELS = ("", "id", "code", "row", "rowid", "index", "no", "nr", "n", "unnamed0")
_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3}):([0-5]\d):([0-5]\d)", re.ASCII)
_THREE_DECIMALS = re.compile(r"[+-]?\d+[.,]\d{3}", re.ASCII)
_COMPASS = re.compile(r"(\d[\d.,]*) ?°? ?([NSEW]?)", re.ASCII)


def find_site_column(
    table: Table, publisher: Publisher, title: str | None, date: int
) -> int | None:
    """The column that names the sites, if any. The first rows of the table are enough to tell."""
    if title is not None:
        return table.find((), title)
    keys = [key for key in (*publisher.keys("site"), *names.ANY_SITE) if key in table.keys]
    for key in keys:
        column = table.column([key])
        if key not in ROW_LABELS or not _labels_rows(table, column, date, key != keys[-1]):
            return column
    return None


def axes_among(keys: Sequence[str]) -> list[str]:
    """The coordinates that columns with these keys give: lon and lat, x and y, or none."""
    present = [axis for axis, titles in names.AXES.items() if not set(titles).isdisjoint(keys)]
    return next((pair for pair in (["lon", "lat"], ["x", "y"]) if set(pair) <= set(present)), [])


def read_coordinates(table: Table, columns: dict[str, int]) -> dict[str, Floats]:
    """The coordinates by axis. Every site needs them all."""
    for axis, column in columns.items():
        if axis in _RANGES:
            table.cells[:, column] = table.mapped(column, _plain_degrees, object)
    values = table.numbers(list(columns.values()), required=True)
    for (axis, column), along in zip(columns.items(), values.T, strict=True):
        if axis in _RANGES:
            low, high = _RANGES[axis]
            table.reject((along < low) | (along > high), column, f"degrees from {low} to {high}")
        else:
            table.reject(along == -9999, column, "a coordinate")
    return dict(zip(columns, values.T, strict=True))


def place_columns(table: Table, publisher: Publisher) -> dict[str, int]:
    """The columns of coordinates, by axis; none unless there is a pair."""
    axes = axes_among(table.keys)
    if axes and "lon" in publisher.columns:  # Its x and y are degrees.
        axes = ["lon", "lat"]
    return {axis: table.column((*names.AXES[axis], *publisher.keys(axis))) for axis in axes}


def place_names(
    table: Table, places: dict[str, int], dates: list[int]
) -> NDArray[np.object_] | None:
    """Each row's name by its coordinates, if rows of one date are at several places."""
    when = pd.DataFrame(table.cells[:, dates])
    both = pd.DataFrame(table.cells[:, [*dates, *places.values()]])
    if both.duplicated().sum() == when.duplicated().sum():
        return None
    coordinates = pd.DataFrame(read_coordinates(table, places))
    table.check()
    codes, points = pd.MultiIndex.from_frame(coordinates).factorize()
    return np.array([place_name(list(places), *point) for point in points], dtype=object)[codes]


def place_name(axes: list[str], across: float, up: float) -> str:
    """Such as ``49.125N 6.125E``."""
    if axes == ["x", "y"]:
        return f"x{across:.12g} y{up:.12g}"
    across = across - 360 if across > 180 else across
    return f"{abs(up):.6g}{'S' if up < 0 else 'N'} {abs(across):.7g}{'W' if across < 0 else 'E'}"


def _labels_rows(table: Table, column: int, date: int, has_rival: bool) -> bool:
    """Whether a column numbers the rows. `has_rival` says that another could name the sites."""
    labels = table.cells[:, column].tolist()
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    dates = len(set(table.cells[:, date]))
    counting = labels[0] in ("0", "1") and labels[1] == str(int(labels[0]) + 1)
    # On the first date or two, every site is new.
    return dates > 2 or (counting and (has_rival or dates == len(labels)))


def _plain_degrees(text: str) -> str:
    """Degrees never run to thousands, so ``52,467`` gets a fourth decimal that says so."""
    signed = _signed_degrees(text)
    return f"{signed}0" if _THREE_DECIMALS.fullmatch(signed) else signed


def _signed_degrees(text: str) -> str:
    """``-97.5`` for ``97.5°W`` or ``-97:30:00``; any other text as it is."""
    if found := _SEXAGESIMAL.fullmatch(text):
        sign, degrees, minutes, seconds = found.groups()
        return f"{sign}{int(degrees) + int(minutes) / 60 + int(seconds) / 3600:.6f}"
    if found := _COMPASS.fullmatch(text):
        return f"-{found[1]}" if found[2] in ("S", "W") else found[1]
    return text.removesuffix("°")
