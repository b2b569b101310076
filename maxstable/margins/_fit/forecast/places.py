"""Where sites are, and which are each other's neighbours."""

from typing import Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from maxstable._core.blocks import are_positions, check_degrees, site_index, unit_vectors
from maxstable._core.messages import quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError

_NEIGHBOURS = 8
_LEAST_SITES = 4


@attrs.frozen(eq=False)
class Places:
    """Points, (K, d), in a plane or on the unit sphere, and elevations; NaN where unknown."""

    points: Floats
    elevation: Floats

    @classmethod
    def of(cls, table: pd.DataFrame | None, sites: pd.Index) -> Self:
        """From ``x`` and ``y``, or else ``lon`` and ``lat``, and ``elevation``, as far as given."""
        table = pd.DataFrame() if table is None else table
        table = table.set_axis(site_index(table.index)).reindex(site_index(sites))
        if {"x", "y"} <= set(table) or table.columns.tolist() == ["x"]:
            points = np.column_stack([_numbers(table, axis) for axis in "xy" if axis in table])
        else:
            lon, lat = _numbers(table, "lon"), _numbers(table, "lat")
            check_degrees(lon, lat, sites)
            points = unit_vectors(lon, lat)
        return cls(points, _numbers(table, "elevation"))

    @property
    def known(self) -> Mask:
        """Which sites have coordinates."""
        return np.isfinite(self.points.sum(axis=1))

    def __getitem__(self, rows: Indices | Mask) -> Self:
        return type(self)(self.points[rows], self.elevation[rows])

    def __len__(self) -> int:
        return len(self.points)

    def nearest(self, count: int, to: Self | None = None) -> tuple[Floats, Indices]:
        """Distances and rows of these sites nearest `to` others, or else to each other."""
        tree = KDTree(self.points)
        if to is not None:
            return tree.query(to.points, range(1, min(count, len(self)) + 1))
        distance, rows = tree.query(self.points, range(1, min(count + 1, len(self)) + 1))
        # Among sites at one place, a site need not come first in its own list.
        others = np.argsort(rows == np.arange(len(self))[:, None], axis=1, stable=True)[:, :-1]
        return np.take_along_axis(distance, others, 1), np.take_along_axis(rows, others, 1)

    def weights(self, to: Self | None = None) -> tuple[Floats, Indices]:
        """Weights that fall with distance and add up to 1, and their rows, as in `nearest`."""
        distance, rows = self.nearest(_NEIGHBOURS, to)
        # The floor keeps one very near site from taking all the weight.
        weights = 1 / (distance + distance.mean(axis=1, keepdims=True) / 4 + 1e-100)
        return weights / weights.sum(axis=1, keepdims=True), rows


def named_like(table: pd.DataFrame | None, columns: pd.Index) -> pd.DataFrame | None:
    """A table of sites under the names of the data's columns, if it has only positions itself."""
    if table is None or not are_positions(table.index) or columns.isin(table.index).any():
        return table
    if len(table) != len(columns):
        raise InputError(
            f"X has {len(columns)} columns, but sites has {len(table)} rows. Unless sites is "
            "indexed by name, they are matched by position."
        )
    return table.set_axis(columns)


def neighbour_matrix(places: Places) -> sparse.csr_array:
    """A row of weights for each site. It is empty for a site without coordinates."""
    known, size = np.flatnonzero(places.known), len(places)
    if len(known) < _LEAST_SITES:
        return sparse.csr_array((size, size))
    weights, rows = places[known].weights()
    cells = known.repeat(rows.shape[1]), known[rows].ravel()
    return sparse.csr_array((weights.ravel(), cells), (size, size))


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    if column not in table:
        return np.full(len(table), np.nan)
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~np.isfinite(values) & table[column].notna().to_numpy()).any():
        raise InputError(
            f"Site {quoted(table.index[wrong][0])} has {column} = "
            f"{quoted(table[column][wrong].iloc[0])}; it must be a finite number, or missing."
        )
    return values
