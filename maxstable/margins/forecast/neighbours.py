"""Neighbouring sites, and ordinary kriging of the climate to sites that have no data.

The variogram is ``nugget + distance + lapse * rise ** 2``, where ``rise`` is the difference in
elevation. It has no sill, so the variance keeps growing with distance. Its last term amounts to a
slope on elevation that is estimated in each neighbourhood.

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
_LEAST_SITES_FOR_NEIGHBOURS = 4

#: The sites needed for kriging: with fewer, its error cannot be estimated.
LEAST_SITES = 5
#: A new site is remote beyond this multiple of the largest distance between nearest neighbours.
_REMOTE_DISTANCE = 2
_KRIGING_NEIGHBOURS = 16
# Candidate variograms, in units of the typical distance between neighbours and of the standard
# deviation of the elevations.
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
        """Read ``x`` and ``y``, or else ``lon`` and ``lat``, and ``elevation``, where given."""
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
        """Return the distances and rows of the sites nearest to each of `to`, or to each other."""
        tree = KDTree(self.points)
        if to is not None:
            return tree.query(to.points, range(1, min(count, len(self)) + 1))
        distance, rows = tree.query(self.points, range(1, min(count + 1, len(self)) + 1))
        # Among sites at one place, a site need not come first in its own list.
        others = np.argsort(rows == np.arange(len(self))[:, None], axis=1, stable=True)[:, :-1]
        return np.take_along_axis(distance, others, 1), np.take_along_axis(rows, others, 1)

    def weights(self, to: Self | None = None) -> tuple[Floats, Indices]:
        """Return inverse-distance weights that sum to 1, and their rows, as in `nearest`."""
        distance, rows = self.nearest(_NEIGHBOURS, to)
        # The floor keeps one very near site from taking all the weight.
        weights = 1 / (distance + distance.mean(axis=1, keepdims=True) / 4 + 1e-100)
        return weights / weights.sum(axis=1, keepdims=True), rows


def named_like(table: pd.DataFrame | None, columns: pd.Index) -> pd.DataFrame | None:
    """Return the table of sites, indexed by the data's columns if it has only row numbers."""
    if table is None or not are_positions(table.index) or columns.isin(table.index).any():
        return table
    if len(table) != len(columns):
        raise InputError(
            f"X has {len(columns)} columns, but sites has {len(table)} rows. Unless sites is "
            "indexed by name, they are matched by position."
        )
    return table.set_axis(columns)


def neighbour_matrix(places: Places) -> sparse.csr_array:
    """Return each site's weights on its neighbours; an empty row if it has no coordinates."""
    known, size = np.flatnonzero(places.known), len(places)
    if len(known) < _LEAST_SITES_FOR_NEIGHBOURS:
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
    """Return the climate at new places: level and spread kriged, slopes and wander averaged."""
    now = climate.timeline.now
    level = _krige_at_places(climate.mean(now)[0], known, wanted)
    log_spread = _krige_at_places(np.log(climate.spread), known, wanted)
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
    """Warn of places too far from the fitted sites, in distance or in elevation."""
    gap, distance = known.nearest(1)[0].max(), known.nearest(1, wanted)[0][:, 0]
    consequence = "so the neighbours may be no guide there."
    warn_at(
        names,
        distance > _REMOTE_DISTANCE * gap,
        "fit.far-site",
        f"There is no record at {{sites}} or anywhere near, {consequence}",
        "Check the coordinates, or add nearer stations.",
    )
    if len(heights := known.elevation[np.isfinite(known.elevation)]):
        warn_at(
            names,
            is_far(wanted.elevation, heights.min(), heights.max()),
            "fit.far-site",
            f"The elevation at {{sites}} is far outside that of the records ({heights.min():g} to "
            f"{heights.max():g}), {consequence}",
        )


def _krige_at_places(values: Floats, known: Places, wanted: Places) -> _Kriged:
    """Krige to each place, using elevation where it has one and most known sites do too."""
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
    """Krige with the variogram that does best in leave-one-out cross-validation."""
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
    # Mountains and coasts are harder than plains, so the error variance is estimated locally.
    squares = trials[best][1]
    local = squares[rows].sum(axis=1) + _NETWORK_WEIGHT * squares.mean()
    size = local / (rows.shape[1] + _NETWORK_WEIGHT)
    # Inflate to the variance of Student's t, since the error variance is itself an estimate.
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
