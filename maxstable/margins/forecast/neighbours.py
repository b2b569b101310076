"""Neighbouring sites, and forecasts for sites that have no record.

The climate of places without a record, from the sites around them: ordinary kriging.

The variogram is ``nugget + distance + lapse * rise ** 2``. It has no sill, so doubt keeps growing
with distance, and its last term is a slope on elevation that each neighbourhood finds for itself.

References
----------
Cressie, *Statistics for Spatial Data* (1993), chapter 3.
"""

from itertools import product
from typing import NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from maxstable._core.blocks import are_positions, check_degrees, site_index, unit_vectors
from maxstable._core.findings import warn_at
from maxstable._core.messages import quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.margins.design import is_far
from maxstable.margins.forecast.climate import Climate
from maxstable.margins.forecast.drift import Drift

_NEIGHBOURS = 8
_LEAST_SITES = 4

#: Fewer sites cannot show how wrong an interpolation between them is.
LEAST_SITES = 5
#: In the largest gaps between neighbours.
_FARTHEST = 2
_KRIGING_NEIGHBOURS = 16
# In units of the usual distance between neighbours, and of the deviation of the elevations.
_NUGGETS = (0.1, 0.5, 2.5, 12.0)
_LAPSES = (0.0, 1.0, 10.0, 100.0)
#: The errors of the whole network count as this many neighbours' errors.
_NETWORK_WEIGHT = 8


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


class _Kriged(NamedTuple):
    """Estimates at new places and the variances of their errors."""

    mean: Floats
    variance: Floats


def interpolate(climate: Climate, known: Places, wanted: Places) -> Climate:
    """Today's level and the spread are kriged; slopes and wander are the neighbours' means."""
    now = climate.timeline.now
    level = _at_places(climate.mean(now)[0], known, wanted)
    log_spread = _at_places(np.log(climate.spread), known, wanted)
    weights, rows = known.weights(wanted)

    def nearby(by_site: Floats) -> Floats:
        return np.einsum("nk,nk...->n...", weights, by_site[rows])

    coefficients, wander, covariance, wander_variance = map(nearby, climate.own.parts)
    # A slope may differ from the neighbours' mean as much as theirs do.
    gaps = climate.own.coefficients[rows, 1:] - coefficients[:, None, 1:]
    covariance[:, 1:-1, 1:-1] += np.einsum("nk,nki,nkj->nij", weights, gaps, gaps)
    own = Drift(climate.own.years, coefficients, wander, covariance, wander_variance)
    loading = nearby(climate.loading)
    shift = level.mean - (loading * climate.common.mean(now) + own.mean(now))[0]
    return attrs.evolve(
        climate,
        own=own.scaled(np.ones(len(wanted)), shift),
        loading=loading,
        spread=np.exp(log_spread.mean),
        spread_variance=log_spread.variance + nearby(climate.spread_variance),
        hindsight=np.ones(len(wanted)),
        kriging_variance=level.variance,
    )


def warn_of_remote_places(known: Places, wanted: Places, names: pd.Index) -> None:
    """Name places that lie outside what the network can speak for."""
    gap, distance = known.nearest(1)[0].max(), known.nearest(1, wanted)[0][:, 0]
    doubt = "so the neighbours may be no guide there."
    warn_at(
        names,
        distance > _FARTHEST * gap,
        "fit.far-site",
        f"There is no record at {{sites}} or anywhere near, {doubt}",
        "Check the coordinates, or add nearer stations.",
    )
    if len(heights := known.elevation[np.isfinite(known.elevation)]):
        warn_at(
            names,
            is_far(wanted.elevation, heights.min(), heights.max()),
            "fit.far-site",
            f"The elevation at {{sites}} is far outside that of the records ({heights.min():g} to "
            f"{heights.max():g}), {doubt}",
        )


def _at_places(values: Floats, known: Places, wanted: Places) -> _Kriged:
    """Kriged by elevation too, at the places that have one, if most of the sites have."""
    usable = np.isfinite(known.elevation)
    enough = usable.sum() >= max(LEAST_SITES, len(known) / 2)
    high = np.isfinite(wanted.elevation) & enough
    result = np.empty((2, len(wanted)))
    if high.any():
        result[:, high] = _krige(values[usable], known[usable], wanted[high], by_elevation=True)
    if not high.all():
        result[:, ~high] = _krige(values, known, wanted[~high], by_elevation=False)
    return _Kriged(*result)


def _krige(values: Floats, known: Places, wanted: Places, *, by_elevation: bool) -> _Kriged:
    """With the variogram that best predicts each known site from the others."""
    distance, others = known.nearest(_KRIGING_NEIGHBOURS)
    step = distance[:, :3].mean() or 1.0
    height = (known.elevation.std() or 1.0) if by_elevation else None
    among_known = _Lags.between(known, known, others, step, height)

    def left_out(variogram: tuple[float, float]) -> tuple[float, Floats]:
        mean, variance = among_known.solve(values[others], *variogram)
        squares = (values - mean) ** 2 / variance + 1e-100
        return np.log(squares.mean()) + np.log(variance).mean(), squares

    trials = {
        each: left_out(each) for each in product(_NUGGETS, _LAPSES if by_elevation else [0.0])
    }
    best = min(trials, key=lambda each: round(trials[each][0], 9))
    _, rows = known.nearest(_KRIGING_NEIGHBOURS, wanted)
    mean, variance = _Lags.between(known, wanted, rows, step, height).solve(values[rows], *best)
    # Mountains and coasts are harder than plains, so the size of the errors is a local matter.
    squares = trials[best][1]
    local = squares[rows].sum(axis=1) + _NETWORK_WEIGHT * squares.mean()
    size = local / (rows.shape[1] + _NETWORK_WEIGHT)
    # The factor of Student's t, for a size that is itself an estimate.
    return _Kriged(mean, variance * size * (len(known) - 1) / (len(known) - 3))


class _Lags(NamedTuple):
    """Distances and squared rises, (n, k + 1, k + 1), among k sites and then the place wanted."""

    distance: Floats
    rise: Floats

    @classmethod
    def between(
        cls, known: Places, wanted: Places, rows: Indices, step: float, height: float | None
    ) -> "_Lags":
        points = np.concatenate([known.points[rows], wanted.points[:, None]], axis=1) / step
        distance = np.linalg.norm(points[:, None] - points[:, :, None], axis=-1)
        if height is None:
            return cls(distance, np.zeros(1))
        elevation = np.column_stack([known.elevation[rows], wanted.elevation]) / height
        return cls(distance, (elevation[:, None] - elevation[:, :, None]) ** 2)

    def solve(self, values: Floats, nugget: float, lapse: float) -> _Kriged:
        system = self.distance + lapse * self.rise + nugget * (1 - np.eye(values.shape[1] + 1))
        target = system[:, -1].copy()
        # The wanted place's row and column make way for the constraint that weights add up to 1.
        target[:, -1] = system[:, -1, :-1] = system[:, :-1, -1] = 1
        weights = np.linalg.solve(system, target[..., None])[..., 0]
        return _Kriged((weights[:, :-1] * values).sum(axis=1), (weights * target).sum(axis=1))
