"""A fast approximation of the pairwise likelihood, on a few thousand weighted grid points.

Under an isotropic family, each term is a smooth function of two observations and a distance, so a
spline can interpolate it from a grid. The sum of millions of terms is then a weighted sum over the
grid. The weights depend only on the data, and are computed by matrix products.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.typing import Floats, Indices
from maxstable.dependence._fit.likelihood import Block, PairLikelihood
from maxstable.dependence._fit.pairs import Pairs
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Lags


class Grid(NamedTuple):
    """The number of grid points on each axis, and the Newton step below which a search stops."""

    readings: int
    distances: int
    last_step: float


#: On real networks the error in the maximiser is mostly under 1e-4 (fine) and 2e-3 (coarse).
FINE, COARSE = Grid(32, 12, 0.01), Grid(18, 9, 0.05)
#: Grids are evenly spaced in this power: close to a log, but with few points on tiny outliers.
_POWER = 0.15
#: Spline weights are tabulated at this many positions, and read at the nearest one.
_PLACES = 2**14
#: With fewer sites, starting workers takes longer than the products do.
_SITES_FOR_WORKERS = 240
_FEWEST_PAIRS = 512
#: The matrix products cover all pairs of sites, so they save time only if this share is used.
_LEAST_SHARE = 0.15


def condenses(likelihood: PairLikelihood, family: Family) -> bool:
    """Return whether a `CondensedLikelihood` can replace this likelihood, and would be faster."""
    n_sites, distance = len(likelihood.geometry.names), likelihood.pairs.distance
    enough = max(_FEWEST_PAIRS, _LEAST_SHARE * n_sites * (n_sites - 1) / 2)
    return not family.anisotropic and len(distance) >= enough and bool(np.ptp(distance) > 0)


def condense(whole: PairLikelihood, grid: Grid) -> "CondensedLikelihood":
    """Return the `CondensedLikelihood`, cached for all the candidates of a comparison."""
    if whole.memo is None:
        return CondensedLikelihood(whole, grid)
    key = grid, whole.pairs.digest(), hashlib.sha256(whole.pairs.distance.tobytes()).digest()
    if key not in whole.memo:
        whole.memo[key] = CondensedLikelihood(whole, grid)
    return whole.memo[key]


class CondensedLikelihood(PairLikelihood):
    """A likelihood whose "pairs" are grid distances, and whose "years" are pairs of grid values.

    Its value, gradient and Hessian approximate the true ones, but its yearly scores do not.
    """

    def __init__(self, whole: PairLikelihood, grid: Grid = FINE) -> None:
        seen = whole.observed.T
        rates, places = _axis(1 / whole.frechet.T[seen], grid.readings)
        readings = np.zeros((*seen.shape, grid.readings), dtype=np.float32)
        readings[seen] = _spline_weights(grid.readings).take(places, axis=0)
        distances, places = _axis(whole.pairs.distance, grid.distances)
        shared = whole.pairs, _spline_weights(grid.distances), places, readings
        # Larger chunks of sites read the data less often, but overflow the CPU cache.
        tasks = [(sites, *shared) for sites in chunks(len(readings) - 1, isqrt(len(readings)))]
        n_jobs = whole.n_jobs if len(readings) > _SITES_FOR_WORKERS else None
        weights = np.sum(list(parallel_map(_weights, tasks, n_jobs)), axis=0)
        # A term is symmetric in its two observations, so half of the grid is enough.
        one, other = np.triu_indices(grid.readings)
        self._weights = weights[:, one, other] + weights[:, other, one] * (one != other)
        first = np.zeros(grid.distances, dtype=np.intp)
        pairs = Pairs(first, first + 1, distances, np.ones(grid.distances))
        super().__init__(1 / np.column_stack([rates[one], rates[other]]), whole.geometry, pairs)

    def lags(self, pairs: Pairs, family: Family) -> Lags:
        return Lags.from_offsets([pairs.distance], distinct=True)

    def blocks(self, pairs: Pairs, family: Family) -> Iterator[Block]:
        yield Block(slice(None), pairs.first, pairs.second, self._weights)


def _axis(values: Floats, size: int) -> tuple[Floats, Indices]:
    """Return grid points that span `values`, and each value's row in `_spline_weights`."""
    scaled = values**_POWER
    low, high = scaled.min(), scaled.max()
    places = np.rint((scaled - low) * ((_PLACES - 1) / max(high - low, 1e-300))).astype(np.intp)
    return np.linspace(low, high, size) ** (1 / _POWER), places


@cache
def _spline_weights(size: int) -> np.ndarray:
    """Tabulate, by position, the weights of `size` evenly spaced knots in a quintic spline."""
    spline = make_interp_spline(np.linspace(0, 1, size), np.eye(size), k=5)
    weights = spline(np.linspace(0, 1, _PLACES))
    # Drop tiny weights: their products would be subnormal numbers, which are slow.
    return np.where(np.abs(weights) > 1e-9, weights, 0).astype(np.float32)


def _weights(
    sites: slice, pairs: Pairs, by_place: np.ndarray, places: Indices, readings: np.ndarray
) -> Floats:
    """Sum ``weight * distance ⊗ value ⊗ value`` over the pairs whose first site is in `sites`."""
    start, n_distances = sites.start, by_place.shape[1]
    own, later = readings[sites], readings[start:].reshape(len(readings) - start, -1)
    run = slice(*np.searchsorted(pairs.first, [start, sites.stop]))
    links = np.zeros((n_distances, len(own), len(later)), dtype=np.float32)
    shares = by_place[places[run]].T * pairs.weight[run]
    links[:, pairs.first[run] - start, pairs.second[run] - start] = shares
    partners = links.reshape(-1, len(later)) @ later
    by_term = own.reshape(-1, own.shape[-1])
    return (by_term.T @ partners.reshape(n_distances, *by_term.shape)).astype(float)
