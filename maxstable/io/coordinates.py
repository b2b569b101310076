"""Finding and checking the coordinates in a table of sites."""

import re
from collections.abc import Sequence

from maxstable._core.typing import Floats
from maxstable.io.names import AXES
from maxstable.io.table import Table

_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3}):([0-5]\d):([0-5]\d)", re.ASCII)
_THREE_DECIMALS = re.compile(r"[+-]?\d+[.,]\d{3}", re.ASCII)
_COMPASS = re.compile(r"(\d[\d.,]*) ?°? ?([NSEW]?)", re.ASCII)


def axes_among(keys: Sequence[str]) -> list[str]:
    """The coordinates that columns with these keys give: lon and lat, x and y, or none."""
    present = [axis for axis, titles in AXES.items() if not set(titles).isdisjoint(keys)]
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
