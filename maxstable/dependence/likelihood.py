"""The pairwise log-likelihood, its derivatives, and a fast approximation on a grid."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from functools import cache, cached_property
from math import isqrt
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csc_array

from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.dependence.family import Family, PairTerms
from maxstable.dependence.optimiser import MIN_SEPARATION, Expansion, Neighbours, Stencil
from maxstable.dependence.parameters import STEP
from maxstable.dependence.sites import Geometry, Lags, Pairs

_TASK_PAIRS = 8192

_DIFFERENCE_STEP = 1e-6
#: Grids are evenly spaced in this power: close to a log, but with few points on tiny outliers.
_GRID_POWER = 0.15
#: Spline weights are tabulated at this many positions, and read at the nearest one.
_TABLE_SIZE = 2**14
#: With fewer sites, starting workers takes longer than the products do.
_SITES_FOR_WORKERS = 240
_MIN_PAIRS = 512
#: The matrix products cover all pairs of sites, so they save time only if this share is used.
_MIN_PAIR_SHARE = 0.15


@attrs.frozen(eq=False)
class _PairBlock:
    """A block of likelihood terms: some pairs (rows) by years (columns).

    Attributes
    ----------
    rows : slice
        The positions of these pairs within their parallel task.
    first, second : ndarray
        The two sites of each pair.
    count : ndarray or None
        The weight of each term: 0 where a site was not observed. None means all ones.
    """

    rows: slice
    first: Indices
    second: Indices
    count: Floats | None

    def counted(self, terms: Floats) -> Floats:
        """Multiply `terms` in place by their counts, and return them."""
        if self.count is not None:
            terms *= self.count
        return terms

    def sums(self, terms: Floats) -> Floats:
        """Return each pair's weighted sum over the years."""
        return np.vecdot(terms, np.ones(terms.shape[1]) if self.count is None else self.count)


@attrs.frozen(eq=False)
class _PreparedFamily:
    """A family, with the observations (sites by years) as its `prepare` has transformed them."""

    family: Family
    prepared: Floats

    def terms(
        self, block: _PairBlock, separation: Floats, other: "_PreparedFamily | None" = None
    ) -> PairTerms:
        """Return a block's terms. The second sites use the observations of `other`, if given."""
        first = self.prepared.take(block.first, axis=-2)
        second = (other or self).prepared.take(block.second, axis=-2)
        return self.family.terms(first, second, separation)


class PairLikelihood:
    """The pairwise log-likelihood without its margins: the sum of ``weight * log c(z1, z2)``.

    Parameters
    ----------
    frechet : ndarray of shape (n_years, n_sites)
        Unit Fréchet values, NaN where missing.

    Attributes
    ----------
    memo : dict or None
        A cache that likelihoods of the same data may share.
    """

    def __init__(
        self, frechet: Floats, geometry: Geometry, pairs: Pairs, n_jobs: int | None = None
    ) -> None:
        self.frechet, self.geometry, self.pairs, self.n_jobs = frechet, geometry, pairs, n_jobs
        self.memo: dict[Hashable, Any] | None = None
        self.observed: Mask = ~np.isnan(frechet)
        self._rates = np.ascontiguousarray(np.where(self.observed, 1 / frechet, 1.0).T)
        self._present = np.ascontiguousarray(self.observed.T)
        self._has_gaps = self.observed.sum(axis=0) < len(frechet)

    def with_pairs(self, pairs: Pairs) -> "PairLikelihood":
        """Return the likelihood of the same data over other pairs."""
        return PairLikelihood(self.frechet, self.geometry, pairs, self.n_jobs)

    def with_data(self, frechet: Floats) -> "PairLikelihood":
        """Return the likelihood of other data over the same pairs."""
        return PairLikelihood(frechet, self.geometry, self.pairs, self.n_jobs)

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each year's value at each site is counted."""
        return self.pairs.multiplicity(self.observed)

    def margin_terms(self, log_density: Floats) -> Floats:
        """Return what margins with these log densities add to each year's log-likelihood."""
        return np.sum(self.multiplicity * log_density, axis=1)

    def frechet_terms(self) -> Floats:
        """Return the `margin_terms` of unit Fréchet margins."""
        return self.margin_terms((2 * np.log(self._rates) - self._rates).T)

    def density(self, family: Family, factor: float = 1.0) -> _PreparedFamily:
        """Prepare the data for a family, with their rates ``1 / z`` multiplied by `factor`."""
        return _PreparedFamily(family, family.prepare(self._rates * factor))

    def by_year(self, family: Family) -> Floats:
        """Return each year's log-likelihood, summed over pairs."""
        return self.total(self._by_year, self.density(family))[0]

    def expand(self, stencil: Stencil) -> Expansion | None:
        """Return the log-likelihood, yearly scores and observed information; None if not finite."""
        densities = self.density(stencil.family), stencil.pair_shifts.map(self.density)
        value, scores, hessian = self.total(self._expand, stencil, *densities)
        if not np.isfinite(value + hessian.sum()):
            return None
        return Expansion(float(value), scores.T, -hessian)

    def total(self, task: Callable[..., tuple[Any, ...]], *shared: Any) -> list[Any]:
        """Sum ``task(pairs, *shared)`` over chunks of pairs, in parallel but in a fixed order."""
        tasks = [(pairs, *shared) for pairs in self.pairs.split(_TASK_PAIRS)]
        results = parallel_map(task, tasks, self.n_jobs, progress="Pairwise likelihood")
        totals = list(next(results))
        for result in results:
            totals = [total + part for total, part in zip(totals, result, strict=True)]
        return totals

    def lags(self, pairs: Pairs, family: Family) -> Lags:
        """Return the lags of some pairs, in the form that the family needs."""
        return self.geometry.lags(pairs.first, pairs.second, family.anisotropic)

    def blocks(self, pairs: Pairs, family: Family) -> Iterator[_PairBlock]:
        """Yield these pairs in blocks of the size that suits the family."""
        has_gaps = self._has_gaps[pairs.first] | self._has_gaps[pairs.second]
        for rows in chunks(len(pairs), family.block_terms // len(self.frechet)):
            first, second = pairs.first[rows], pairs.second[rows]
            present = None
            if has_gaps[rows].any():
                both = self._present.take(first, axis=0) & self._present.take(second, axis=0)
                present = both.astype(float)
            yield _PairBlock(rows, first, second, present)

    def _by_year(self, pairs: Pairs, density: _PreparedFamily) -> tuple[Floats]:
        family = density.family
        separation = np.maximum(family.separation(self.lags(pairs, family)), MIN_SEPARATION)
        totals = np.zeros(len(self.frechet))
        for block in self.blocks(pairs, family):
            terms = density.terms(block, separation[block.rows, None])
            totals += pairs.weight[block.rows] @ block.counted(terms.log_copula)
        return (totals,)

    def _expand(
        self,
        pairs: Pairs,
        stencil: Stencil,
        density: _PreparedFamily,
        shifts: Neighbours[_PreparedFamily],
    ) -> tuple[float, Floats, Floats]:
        separation, gradient, hessian = stencil.separation(self.lags(pairs, stencil.family))
        weight = np.ascontiguousarray(pairs.weight)
        weighted = gradient * weight
        scores = np.zeros((stencil.size, len(self.frechet)))
        # Each pair's sums over years, at this point and at each shift of the `pair_unknowns`.
        value, slope, curvature = np.zeros((3, len(pairs)))
        shifted = shifts.map(lambda _: np.zeros(len(pairs)))
        slope_up = {i: np.zeros(len(pairs)) for i in shifts.up}
        for block in self.blocks(pairs, stencil.family):
            rows, s = block.rows, separation[block.rows, None]
            terms = density.terms(block, s)
            first, second = terms.derivatives()
            value[rows], slope[rows], curvature[rows] = map(
                block.sums, (terms.log_copula, first, second)
            )
            scores += weighted[:, rows] @ block.counted(first)
            for i in shifts.up:
                terms = shifts.up[i].terms(block, s)
                up, slope_up[i][rows] = terms.log_copula, block.sums(terms.slope())
                down = shifts.down[i].terms(block, s).log_copula
                shifted.up[i][rows], shifted.down[i][rows] = block.sums(up), block.sums(down)
                scores[i] += weight[rows] @ block.counted(up - down) / (2 * STEP)
            for axes, corner in shifts.corner.items():
                shifted.corner[axes][rows] = block.sums(corner.terms(block, s).log_copula)
        total = (weighted * curvature) @ gradient.T + hessian @ (weight * slope)
        rise = shifted.map(lambda sums: weight @ (sums - value))
        for i in shifts.up:
            total[i] = total[:, i] = weighted @ (slope_up[i] - slope) / STEP
            total[i, i] = (rise.up[i] + rise.down[i]) / STEP**2
        for i, j in shifts.corner:
            total[i, j] = total[j, i] = (rise.corner[i, j] - rise.up[i] - rise.up[j]) / STEP**2
        return float(weight @ value), scores, total


@attrs.frozen(eq=False)
class MarginDerivatives:
    """Derivatives of the pairwise likelihood through ``y = log u`` at each site and year.

    Attributes
    ----------
    slope, curvature : ndarray of shape (n_sites, n_years)
        The first and second derivatives in each ``y``.
    between_sites : ndarray of shape (P, P)
        The Hessian in the margins' coefficients that comes from two different sites' ``y``.
    with_process : ndarray of shape (P, q)
        The mixed derivatives in a margin's coefficient and a coordinate of the process.
    """

    slope: Floats
    curvature: Floats
    between_sites: Floats
    with_process: Floats


def margin_derivatives(
    likelihood: PairLikelihood, stencil: Stencil, response: Floats, columns: Indices
) -> MarginDerivatives:
    """Differentiate through ``response[k, t, j] = dy[k, t] / d coefficient[columns[k, j]]``.

    The family supplies first derivatives. Second ones are their finite differences, term by term.
    """
    slope, curvature, one_way, mixed = likelihood.total(
        _margin_derivative_sums, likelihood, stencil, response, columns
    )
    return MarginDerivatives(slope, curvature, one_way + one_way.T, mixed)


def _margin_derivative_sums(
    pairs: Pairs, likelihood: PairLikelihood, stencil: Stencil, response: Floats, columns: Indices
) -> tuple[Floats, ...]:
    family, size = stencil.family, int(columns.max(initial=-1)) + 1
    separation, gradient, _ = stencil.separation(likelihood.lags(pairs, family))
    slope, curvature = np.zeros((2, *response.shape[:2]))
    one_way, mixed = np.zeros((size, size)), np.zeros((size, stencil.size))
    grown = np.exp(_DIFFERENCE_STEP)
    density, nudged = likelihood.density(family), likelihood.density(family, grown)
    shifts = {axis: likelihood.density(up) for axis, up in stencil.pair_shifts.up.items()}
    for block in likelihood.blocks(pairs, density.family):
        part, s = pairs[block.rows], separation[block.rows, None]
        weight = block.counted(np.repeat(part.weight[:, None], response.shape[1], axis=1))
        base = np.array(density.terms(block, s).margin_slopes())

        def change(terms: Any, step: float, base: Floats = base, weight: Floats = weight) -> Floats:
            return (np.array(terms.margin_slopes()) - base) * (weight / step)

        by_first = change(nudged.terms(block, s, density), _DIFFERENCE_STEP)
        by_second = change(density.terms(block, s, nudged), _DIFFERENCE_STEP)
        sites = np.concatenate([part.first, part.second])
        every = np.arange(len(sites) + 1)
        to_sites = csc_array((np.ones(len(sites)), sites, every), shape=(len(slope), len(sites)))
        slope += to_sites @ np.concatenate(base * weight)
        curvature += to_sites @ np.concatenate([by_first[0], by_second[1]])

        responses = response[[part.first, part.second]]
        across = (responses[0] * by_first[1, :, :, None]).mT @ responses[1]
        np.add.at(one_way, (columns[part.first, :, None], columns[part.second, None, :]), across)
        if stencil.size:
            by_separation = change(density.terms(block, s * grown), _DIFFERENCE_STEP)
            local = by_separation[:, :, None, :] @ responses
            local = local.mT * gradient.T[block.rows, None, :]
            for axis, shifted in shifts.items():
                by_own = change(shifted.terms(block, s), STEP)
                local[..., axis] = (by_own[:, :, None, :] @ responses)[:, :, 0]
            np.add.at(mixed, columns[sites], np.concatenate(local))
    return slope, curvature, one_way, mixed


class LikelihoodGrid(NamedTuple):
    """The number of grid points on each axis, and the Newton step below which a search stops."""

    n_values: int
    n_distances: int
    last_step: float


#: On real networks the error in the maximiser is mostly under 1e-4 (fine) and 2e-3 (coarse).
FINE_GRID, COARSE_GRID = LikelihoodGrid(32, 12, 0.01), LikelihoodGrid(18, 9, 0.05)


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
    """A fast approximation of the likelihood, on a few thousand weighted grid points.

    Under an isotropic family, each term is a smooth function of two observations and a distance, so
    a spline can interpolate it from a grid. The sum of millions of terms is then a weighted sum
    over the grid. The weights depend only on the data, and are computed by matrix products.

    Its "pairs" are grid distances, and its "years" are pairs of grid values. Its value, gradient
    and Hessian approximate the true ones, but its yearly scores do not.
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
        """Return the lags of the grid's distances."""
        return Lags.from_offsets([pairs.distance], distinct=True)

    def blocks(self, pairs: Pairs, family: Family) -> Iterator[_PairBlock]:
        """Yield the whole grid as one block, with its weights."""
        yield _PairBlock(slice(None), pairs.first, pairs.second, self._weights)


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
