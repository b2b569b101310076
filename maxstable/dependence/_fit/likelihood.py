"""The pairwise log-likelihood and its derivatives, a cache-sized block of pairs at a time."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.dependence._fit.newton import Expansion
from maxstable.dependence._fit.pairs import Pairs
from maxstable.dependence._fit.search_space import MIN_SEPARATION, Neighbours, Stencil
from maxstable.dependence.families.base import Family, PairTerms
from maxstable.dependence.spatial.geometry import Geometry, Lags
from maxstable.dependence.spatial.parameters import STEP

_TASK_PAIRS = 8192


@attrs.frozen(eq=False)
class PairBlock:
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
class PreparedFamily:
    """A family, with the observations (sites by years) as its `prepare` has transformed them."""

    family: Family
    prepared: Floats

    def terms(
        self, block: PairBlock, separation: Floats, other: "PreparedFamily | None" = None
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

    def density(self, family: Family, factor: float = 1.0) -> PreparedFamily:
        """Prepare the data for a family, with their rates ``1 / z`` multiplied by `factor`."""
        return PreparedFamily(family, family.prepare(self._rates * factor))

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

    def blocks(self, pairs: Pairs, family: Family) -> Iterator[PairBlock]:
        """Yield these pairs in blocks of the size that suits the family."""
        has_gaps = self._has_gaps[pairs.first] | self._has_gaps[pairs.second]
        for rows in chunks(len(pairs), family.block_terms // len(self.frechet)):
            first, second = pairs.first[rows], pairs.second[rows]
            present = None
            if has_gaps[rows].any():
                both = self._present.take(first, axis=0) & self._present.take(second, axis=0)
                present = both.astype(float)
            yield PairBlock(rows, first, second, present)

    def _by_year(self, pairs: Pairs, density: PreparedFamily) -> tuple[Floats]:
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
        density: PreparedFamily,
        shifts: Neighbours[PreparedFamily],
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
