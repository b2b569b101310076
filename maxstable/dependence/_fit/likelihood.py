"""The pairwise log-likelihood and its derivatives, a cache-sized block of pairs at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from maxstable._core.parallel import parallel_map
from maxstable._core.typing import Floats, Mask
from maxstable.dependence._fit.newton import Expansion
from maxstable.dependence._fit.pairs import Pairs
from maxstable.dependence._fit.search_space import LEAST_SEPARATION, STEP, Stencil
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Geometry, Lags

#: Pair-years in a block. Fewer, and threads queue for the interpreter; more, and the cache spills.
_BLOCK_TERMS = 32_000
_TASK_PAIRS = 8192


@attrs.frozen(eq=False)
class Block:
    """Rates ``u = 1 / z`` for some pairs (rows) by years (columns).

    Attributes
    ----------
    rows : slice
        Where these pairs are in their task.
    present : ndarray or None
        1 where both sites were observed and 0 elsewhere; None if they always were.
    """

    rows: slice
    u1: Floats
    u2: Floats
    present: Floats | None

    def masked(self, terms: Floats) -> Floats:
        """`terms`, set to zero in place where a value is missing."""
        if self.present is not None:
            terms *= self.present
        return terms


class PairLikelihood:
    """``sum over years and pairs of weight * log c(z1, z2)``: all that depends on the process.

    Parameters
    ----------
    frechet : ndarray of shape (n_years, n_sites)
        Unit Fréchet values, NaN where missing.
    """

    def __init__(
        self, frechet: Floats, geometry: Geometry, pairs: Pairs, n_jobs: int | None = None
    ) -> None:
        self.frechet, self.geometry, self.pairs, self.n_jobs = frechet, geometry, pairs, n_jobs
        self.observed: Mask = ~np.isnan(frechet)
        self._rates = np.ascontiguousarray(np.where(self.observed, 1 / frechet, 1.0).T)
        self._present = np.ascontiguousarray(self.observed.T, dtype=float)
        self._has_gaps = self._present.min(axis=1) == 0

    def with_pairs(self, pairs: Pairs) -> "PairLikelihood":
        """The likelihood of the same data over other pairs."""
        return PairLikelihood(self.frechet, self.geometry, pairs, self.n_jobs)

    def with_data(self, frechet: Floats) -> "PairLikelihood":
        """The likelihood of other data over the same pairs."""
        return PairLikelihood(frechet, self.geometry, self.pairs, self.n_jobs)

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each year's value at each site is counted."""
        return self.pairs.multiplicity(self.observed)

    def margin_terms(self, log_density: Floats) -> Floats:
        """For each year, what margins with these log densities add to the log-likelihood."""
        return np.sum(self.multiplicity * log_density, axis=1)

    def frechet_terms(self) -> Floats:
        """`margin_terms` for unit Fréchet margins."""
        return self.margin_terms((2 * np.log(self._rates) - self._rates).T)

    def by_year(self, family: Family) -> Floats:
        """For each year, the sum over pairs."""
        return self.total(self._by_year, family)[0]

    def expand(self, stencil: Stencil) -> Expansion | None:
        """The sum, with each year's gradient and the true curvature."""
        value, scores, hessian = self.total(self._expand, stencil)
        if not np.isfinite(value + hessian.sum()):
            return None
        return Expansion(float(value), scores.T, -hessian)

    def total(self, task: Callable[..., tuple[Any, ...]], *shared: Any) -> list[Any]:
        """The sum of ``task(pairs, *shared)`` over runs of pairs, in a fixed order."""
        tasks = [(pairs, *shared) for pairs in self.pairs.split(_TASK_PAIRS)]
        results = parallel_map(task, tasks, self.n_jobs)
        totals = list(next(results))
        for result in results:
            totals = [total + part for total, part in zip(totals, result, strict=True)]
        return totals

    def lags(self, pairs: Pairs, family: Family) -> Lags:
        """The lags of some pairs, as the family needs them."""
        return self.geometry.lags(pairs.first, pairs.second, family.anisotropic)

    def blocks(self, pairs: Pairs) -> Iterator[Block]:
        """The data of these pairs, in blocks."""
        size = max(_BLOCK_TERMS // len(self.frechet), 1)
        has_gaps = self._has_gaps[pairs.first] | self._has_gaps[pairs.second]
        for start in range(0, len(pairs), size):
            rows = slice(start, start + size)
            first, second = pairs.first[rows], pairs.second[rows]
            present = None
            if has_gaps[rows].any():
                present = self._present.take(first, axis=0) * self._present.take(second, axis=0)
            u1, u2 = self._rates.take(first, axis=0), self._rates.take(second, axis=0)
            yield Block(rows, u1, u2, present)

    def _by_year(self, pairs: Pairs, family: Family) -> tuple[Floats]:
        separation = np.maximum(family.separation(self.lags(pairs, family)), LEAST_SEPARATION)
        totals = np.zeros(len(self.frechet))
        for block in self.blocks(pairs):
            terms = family.terms(block.u1, block.u2, separation[block.rows, None])
            totals += pairs.weight[block.rows] @ block.masked(terms.log_copula)
        return (totals,)

    def _expand(self, pairs: Pairs, stencil: Stencil) -> tuple[float, Floats, Floats]:
        separation, gradient, hessian = stencil.separation(self.lags(pairs, stencil.family))
        weight = np.ascontiguousarray(pairs.weight)
        weighted = gradient * weight
        every_year = np.ones(len(self.frechet))
        scores = np.zeros((stencil.size, len(every_year)))
        # Sums over years, for each pair: the last two are derivatives in the pair parameter.
        value, slope, curvature, own_curvature, mixed = np.zeros((5, len(pairs)))
        for block in self.blocks(pairs):
            rows, data = block.rows, (block.u1, block.u2, separation[block.rows, None])
            terms = stencil.family.terms(*data)
            first, second = map(block.masked, terms.derivatives())
            value[rows] = block.masked(terms.log_copula) @ every_year
            slope[rows], curvature[rows] = first @ every_year, second @ every_year
            scores += weighted[:, rows] @ first
            if stencil.pair_axis is not None:
                up, down = (family.terms(*data) for family in stencil.pair_shifts)
                rise = block.masked(up.log_copula - terms.log_copula)
                fall = block.masked(down.log_copula - terms.log_copula)
                scores[stencil.pair_axis] += weight[rows] @ (rise - fall) / (2 * STEP)
                own_curvature[rows] = (rise + fall) @ every_year / STEP**2
                mixed[rows] = (block.masked(up.derivatives()[0]) - first) @ every_year / STEP
        hessian_sum = (weighted * curvature) @ gradient.T + hessian @ (weight * slope)
        if (axis := stencil.pair_axis) is not None:
            hessian_sum[axis] = hessian_sum[:, axis] = weighted @ mixed
            hessian_sum[axis, axis] = weight @ own_curvature
        return float(weight @ value), scores, hessian_sum
