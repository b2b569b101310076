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
from maxstable.dependence._fit.likelihood import PairBlock, PairLikelihood
from maxstable.dependence._fit.pairs import Pairs
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Lags


class LikelihoodGrid(NamedTuple):
    """The number of grid points on each axis, and the Newton step below which a search stops."""

    n_values: int
    n_distances: int
    last_step: float


#: On real networks the error in the maximiser is mostly under 1e-4 (fine) and 2e-3 (coarse).
FINE_GRID, COARSE_GRID = LikelihoodGrid(32, 12, 0.01), LikelihoodGrid(18, 9, 0.05)
#: Grids are evenly spaced in this power: close to a log, but with few points on tiny outliers.
_GRID_POWER = 0.15
#: Spline weights are tabulated at this many positions, and read at the nearest one.
_TABLE_SIZE = 2**14
#: With fewer sites, starting workers takes longer than the products do.
_SITES_FOR_WORKERS = 240
_MIN_PAIRS = 512
#: The matrix products cover all pairs of sites, so they save time only if this share is used.
_MIN_PAIR_SHARE = 0.15


def can_condense(likelihood: PairLikelihood, family: Family) -> bool:
    """Return whether a `CondensedLikelihood` can replace this likelihood, and would be faster."""
    n_sites, distance = len(likelihood.geometry.names), likelihood.pairs.distance
    enough = max(_MIN_PAIRS, _MIN_PAIR_SHARE * n_sites * (n_sites - 1) / 2)
    return not family.anisotropic and len(distance) >= enough and bool(np.ptp(distance) > 0)


def condense(exact: PairLikelihood, grid: LikelihoodGrid) -> "CondensedLikelihood":
    """Return the `CondensedLikelihood`, cached for all the candidates of a comparison."""
    if exact.memo is None:
        return CondensedLikelihood(exact, grid)
    key = grid, exact.pairs.digest(), hashlib.sha256(exact.pairs.distance.tobytes()).digest()
    if key not in exact.memo:
        exact.memo[key] = CondensedLikelihood(exact, grid)
    return exact.memo[key]


class CondensedLikelihood(PairLikelihood):
    """A likelihood whose "pairs" are grid distances, and whose "years" are pairs of grid values.

    Its value, gradient and Hessian approximate the true ones, but its yearly scores do not.
    """

    def __init__(self, exact: PairLikelihood, grid: LikelihoodGrid = FINE_GRID) -> None:
        seen = exact.observed.T
        rates, places = _grid_axis(1 / exact.frechet.T[seen], grid.n_values)
        basis = np.zeros((*seen.shape, grid.n_values), dtype=np.float32)
        basis[seen] = _spline_weights(grid.n_values).take(places, axis=0)
        distances, places = _grid_axis(exact.pairs.distance, grid.n_distances)
        shared = exact.pairs, _spline_weights(grid.n_distances), places, basis
        # Larger chunks of sites read the data less often, but overflow the CPU cache.
        tasks = [(sites, *shared) for sites in chunks(len(basis) - 1, isqrt(len(basis)))]
        n_jobs = exact.n_jobs if len(basis) > _SITES_FOR_WORKERS else None
        weights = np.sum(list(parallel_map(_grid_weights, tasks, n_jobs)), axis=0)
        # A term is symmetric in its two observations, so half of the grid is enough.
        one, other = np.triu_indices(grid.n_values)
        self._weights = weights[:, one, other] + weights[:, other, one] * (one != other)
        first = np.zeros(grid.n_distances, dtype=np.intp)
        pairs = Pairs(first, first + 1, distances, np.ones(grid.n_distances))
        super().__init__(1 / np.column_stack([rates[one], rates[other]]), exact.geometry, pairs)

    def lags(self, pairs: Pairs, family: Family) -> Lags:
        return Lags.from_offsets([pairs.distance], distinct=True)

    def blocks(self, pairs: Pairs, family: Family) -> Iterator[PairBlock]:
        yield PairBlock(slice(None), pairs.first, pairs.second, self._weights)


def _grid_axis(values: Floats, size: int) -> tuple[Floats, Indices]:
    """Return grid points that span `values`, and each value's row in `_spline_weights`."""
    scaled = values**_GRID_POWER
    low, high = scaled.min(), scaled.max()
    places = np.rint((scaled - low) * ((_TABLE_SIZE - 1) / max(high - low, 1e-300))).astype(np.intp)
    return np.linspace(low, high, size) ** (1 / _GRID_POWER), places


@cache
def _spline_weights(size: int) -> np.ndarray:
    """Tabulate, by position, the weights of `size` evenly spaced knots in a quintic spline."""
    spline = make_interp_spline(np.linspace(0, 1, size), np.eye(size), k=5)
    weights = spline(np.linspace(0, 1, _TABLE_SIZE))
    # Drop tiny weights: their products would be subnormal numbers, which are slow.
    return np.where(np.abs(weights) > 1e-9, weights, 0).astype(np.float32)


def _grid_weights(
    sites: slice, pairs: Pairs, by_place: np.ndarray, places: Indices, basis: np.ndarray
) -> Floats:
    """Sum ``weight * distance ⊗ value ⊗ value`` over the pairs whose first site is in `sites`."""
    start, n_distances = sites.start, by_place.shape[1]
    own, later = basis[sites], basis[start:].reshape(len(basis) - start, -1)
    run = slice(*np.searchsorted(pairs.first, [start, sites.stop]))
    links = np.zeros((n_distances, len(own), len(later)), dtype=np.float32)
    shares = by_place[places[run]].T * pairs.weight[run]
    links[:, pairs.first[run] - start, pairs.second[run] - start] = shares
    partners = links.reshape(-1, len(later)) @ later
    by_term = own.reshape(-1, own.shape[-1])
    return (by_term.T @ partners.reshape(n_distances, *by_term.shape)).astype(float)
