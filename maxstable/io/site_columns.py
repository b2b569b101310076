"""Which column of a table of readings names the sites, and names for places that have none."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable.io import names
from maxstable.io.coordinates import axes_among, read_coordinates
from maxstable.io.publishers import Publisher
from maxstable.io.table import Table

#: Keys of columns that may hold the names of sites, or just as well the numbers of the rows.
ROW_LABELS = ("", "id", "code", "row", "rowid", "index", "no", "nr", "n", "unnamed0")


def site_column(table: Table, publisher: Publisher, title: str | None, date: int) -> int | None:
    """The column that names the sites, if any. The first rows of the table are enough to tell."""
    if title is not None:
        return table.find((), title)
    keys = [key for key in (*publisher.keys("site"), *names.ANY_SITE) if key in table.keys]
    for key in keys:
        column = table.column([key])
        if key not in ROW_LABELS or not _labels_rows(table, column, date, key != keys[-1]):
            return column
    return None


def place_columns(table: Table, publisher: Publisher) -> dict[str, int]:
    """The columns of coordinates, by axis; none unless there is a pair."""
    if not axes_among(table.keys):
        return {}
    if "lon" in publisher.columns:
        axes = {axis: (*names.AXES[axis], *publisher.keys(axis)) for axis in ("lon", "lat")}
    else:
        axes = {axis: names.AXES[axis] for axis in axes_among(table.keys)}
    return {axis: table.column(keys) for axis, keys in axes.items()}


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
    labels = table.cells[:, column].tolist()
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    dates = len(set(table.cells[:, date]))
    counting = labels[0] in ("0", "1") and labels[1] == str(int(labels[0]) + 1)
    # On the first date or two, every site is new.
    return dates > 2 or (counting and (has_rival or dates == len(labels)))
