"""A quantity at new places, from the nearest sites: ordinary kriging, checked on those sites.

The variogram is ``nugget + distance + lapse * rise ** 2``. It has no sill, so doubt keeps growing
with distance, and its last term is a slope on elevation that each neighbourhood finds for itself.

References
----------
Cressie, *Statistics for Spatial Data* (1993), chapter 3.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from maxstable._core.typing import Floats, Indices
from maxstable.margins._fit.forecast.places import Places

_NEIGHBOURS = 16
# In units of the usual distance between neighbours, and of the deviation of the elevations.
_NUGGETS = (0.1, 0.5, 2.5, 12.0)
_LAPSES = (0.0, 1.0, 10.0, 100.0)
#: The errors of the whole network count as this many neighbours' errors.
_NETWORK_WEIGHT = 8


class Kriged(NamedTuple):
    """Estimates at new places and the variances of their errors."""

    mean: Floats
    variance: Floats


def krige(values: Floats, known: Places, wanted: Places, *, by_elevation: bool) -> Kriged:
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
    return Kriged(mean, variance * size * (len(known) - 1) / (len(known) - 3))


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

    def solve(self, values: Floats, nugget: float, lapse: float) -> Kriged:
        system = self.distance + lapse * self.rise + nugget * (1 - np.eye(values.shape[1] + 1))
        target = system[:, -1].copy()
        # The wanted place's row and column make way for the constraint that weights add up to 1.
        target[:, -1] = system[:, -1, :-1] = system[:, :-1, -1] = 1
        weights = np.linalg.solve(system, target[..., None])[..., 0]
        return Kriged((weights[:, :-1] * values).sum(axis=1), (weights * target).sum(axis=1))
