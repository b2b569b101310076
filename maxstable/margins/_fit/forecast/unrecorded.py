"""The climate of places without a record, from the sites around them: ordinary kriging.

The variogram is ``nugget + distance + lapse * rise ** 2``. It has no sill, so doubt keeps growing
with distance, and its last term is a slope on elevation that each neighbourhood finds for itself.

References
----------
Cressie, *Statistics for Spatial Data* (1993), chapter 3.
"""

from itertools import product
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats, Indices
from maxstable.margins._fit.covariates import is_far
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.drift import Drift
from maxstable.margins._fit.forecast.places import Places

#: Fewer sites cannot show how wrong an interpolation between them is.
LEAST_SITES = 5
#: In the largest gaps between neighbours.
_FARTHEST = 2
_NEIGHBOURS = 16
# In units of the usual distance between neighbours, and of the deviation of the elevations.
_NUGGETS = (0.1, 0.5, 2.5, 12.0)
_LAPSES = (0.0, 1.0, 10.0, 100.0)
#: The errors of the whole network count as this many neighbours' errors.
_NETWORK_WEIGHT = 8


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
        ignorance=level.variance,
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
    distance, others = known.nearest(_NEIGHBOURS)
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
    _, rows = known.nearest(_NEIGHBOURS, wanted)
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
