"""Fast series for the correlations of payouts, in which each term is one matrix product.

Under a Gaussian copula, `series_correlations` uses Mehler's formula: ``corr(L1, L2) = Σ rho^k a1[k]
a2[k]``, for the payouts' coefficients in Hermite polynomials. Student's copula is a mixture of
Gaussian ones, so each product becomes a sum over its scales. The squares of a payout's coefficients
sum to 1, which bounds what the remaining terms can add.

Under a max-stable process, `tabulated_correlations` writes a correlation as a bilinear form in two
payouts' weights on a `PayoutGrid`. Its kernel, the correlation of two exceedance indicators, is a
short Chebyshev series in the log of the separation, within each band of separations. Each pair
takes the coarsest grid that is accurate enough.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Self
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import csr_array
from scipy.special import ndtr

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.family import Family
from maxstable.dependence.special import SphericalDistribution, smaller_tail
from maxstable.pricing.payout import ORDER, Measures, indicator_std

#: Per entry, a matrix product is about this many times faster than indexing rows.
_MATMUL_SPEEDUP = 16
_PRODUCT_BLOCK = 2**15

_MAX_MIXTURE_TERMS = 96  # The limit for a mixture of scales, each of which needs memory.
#: The numbers of terms, all even, after which a pair may stop.
_HERMITE_TERM_COUNTS = (0, 10, 20, 36, 60, 96, 160, 256, 512)
_HERMITE_TOLERANCE = 1e-6
_HERMITE_NODES = 12  # Per panel.
#: Points that together change a correlation by less than this do not set the range of scales.
_NEGLIGIBLE_INFLUENCE = 3e-4
_HERMITE_BLOCK = 2**14
_PAIRS_IN_CACHE = 2**15

#: The nodes through which a function is interpolated, counted from the lower end of a cell.
_STENCIL = np.arange(-5, 7)
_TO_LAGRANGE = np.linalg.inv(np.vander(_STENCIL - 0.5, increasing=True))
#: The interpolation error in the middle of a cell, per unit of the next finite difference.
_INTERPOLATION_REMAINDER = np.abs(_STENCIL - 0.5).prod() / math.factorial(len(_STENCIL))
_WIDEST_PANEL = 4.0

#: Past this on the Gumbel scale, ``expm1(overlap)`` is the overlap to seven places.
_LINEAR_FROM = 16.0
_MAX_DENSE_NODES = 400

_GRID_STEPS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
_TABLE_TOLERANCE = 3e-6
_CHEBYSHEV_TERMS = 10
_CHEBYSHEV_NODES = chebyshev.chebpts1(_CHEBYSHEV_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_NODES, _CHEBYSHEV_TERMS - 1))
#: Gumbel levels: no measure starts below the first, and past the second the kernel depends only on
#: ``g1 - g2``.
_LOWEST_LEVEL, _STATIONARY_LEVEL = -4.0, 6.0
_HEAVY_TAIL_LEVEL = 48.0  # On the Gumbel scale; a light tail is negligible beyond it.
_MAX_BANDS = 8  # Closer sites have a ridge that no grid resolves.
_MANY_ATOMS = 1000  # The number of atoms that a payout with a slope is counted as.
_TABLE_BLOCK = 2**17  # Pairs.


@attrs.frozen(eq=False)
class _HermiteExpansion:
    """The payouts' Hermite coefficients, and the norm of the remainder after each term."""

    distribution: SphericalDistribution
    n_terms: int
    coefficients: Floats
    left: Floats


#: A cache, since a large portfolio asks for its pairs in several chunks.
_expansion_cache: WeakKeyDictionary[Measures, _HermiteExpansion] = WeakKeyDictionary()


def series_correlations(
    measures: Measures,
    first: Indices,
    second: Indices,
    rho: Floats,
    distribution: SphericalDistribution,
) -> Floats:
    """Return the correlation of each pair of payouts; NaN if the series converges too slowly."""
    pending = np.flatnonzero(np.abs(rho) < 1)
    closest = np.abs(rho[pending]).max(initial=0)
    n_terms = next(
        (n for n in _HERMITE_TERM_COUNTS[1:] if closest**n <= _HERMITE_TOLERANCE),
        _HERMITE_TERM_COUNTS[-1],
    )
    expansion = _hermite_expansion(measures, distribution, n_terms)
    coefficients, left = expansion.coefficients, expansion.left
    total, power = np.where(np.abs(rho) < 1, 0.0, np.nan), np.ones(len(rho))
    for start, stop in pairwise(n for n in _HERMITE_TERM_COUNTS if n <= len(coefficients)):
        going = np.empty(len(pending), dtype=bool)
        for block in chunks(len(pending), _PAIRS_IN_CACHE):
            pairs = pending[block]
            i, j, r = first[pairs], second[pairs], rho[pairs]
            products, part = _pair_products(i, j), np.zeros(len(pairs))
            for term in coefficients[start:stop][::-1]:
                part *= r
                part += products(term, term)
            total[pairs] += part * power[pairs]
            power[pairs] *= np.abs(r) ** (stop - start)
            going[block] = power[pairs] * left[stop - 1, i] * left[stop - 1, j] > _HERMITE_TOLERANCE
        pending = pending[going]
    total[pending] = np.nan
    return total


def _hermite_expansion(
    measures: Measures, distribution: SphericalDistribution, n_terms: int
) -> _HermiteExpansion:
    known = _expansion_cache.get(measures)
    if known is None or known.distribution != distribution or known.n_terms < n_terms:
        coefficients = _hermite_coefficients(measures, distribution, n_terms)
        squares = np.cumsum(np.einsum("kps,kps->kp", coefficients, coefficients), axis=0)
        # The floor allows for the error of the coefficients themselves.
        left = np.sqrt(np.maximum(1 - squares, 1e-4))
        known = _expansion_cache[measures] = _HermiteExpansion(
            distribution, n_terms, coefficients, left
        )
    return known


def _hermite_coefficients(
    measures: Measures, distribution: SphericalDistribution, n_terms: int
) -> Floats:
    """Return terms by payouts by scales, times ``sqrt(scale weight)``; NaN if too extreme."""
    owner, g, mass = measures.points(_HERMITE_NODES)
    rates, influence = np.exp(-g), np.abs(mass) * indicator_std(g)
    tails, levels = smaller_tail(rates), distribution.level(rates)
    out_of_reach = (
        np.bincount(owner, influence * (tails < distribution.mixture_reach), measures.count)
        > _NEGLIGIBLE_INFLUENCE
    )
    weighty = (influence > _NEGLIGIBLE_INFLUENCE / np.bincount(owner)[owner]) & ~out_of_reach[owner]
    scales, weights = distribution.mixture(
        _HERMITE_TOLERANCE * max(tails[weighty].min(initial=0.5), distribution.mixture_reach)
    )

    if len(scales) > 1:
        n_terms = min(n_terms, _MAX_MIXTURE_TERMS)
    coefficients = np.zeros((n_terms, measures.count, len(scales)))
    for block in chunks(len(g), _HERMITE_BLOCK // len(scales)):
        owners, starts = np.unique(owner[block], return_index=True)
        count = len(mass[block])
        integrate = csr_array((mass[block], np.arange(count), np.append(starts, count)))
        z = (levels[block, None] / scales).clip(-40, 40)
        # The first term is how far each scale moves the mean.
        sums = [integrate @ (np.sign(z) * (ndtr(-np.abs(z)) - tails[block, None]))]
        # The normal density times Hermite's polynomials, which are orthonormal under it.
        current, previous = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), np.zeros_like(z)
        for k in range(1, n_terms):
            sums.append(integrate @ current / np.sqrt(k))
            current, previous = (z * current - np.sqrt(k - 1) * previous) * k**-0.5, current
        coefficients[:, owners] += sums
    coefficients[:, out_of_reach] = np.nan
    coefficients *= np.sqrt(weights)
    return coefficients


def tabulated_correlations(
    measures: Measures, first: Indices, second: Indices, separation: Floats, family: Family
) -> Floats:
    """Return the correlation of each pair of payouts; NaN where the table is unsuitable."""
    atoms = np.bincount(measures.jump_owner, minlength=measures.count).astype(float)
    atoms[measures.slope_owner] = _MANY_ATOMS
    # A heavy tail needs a long grid, so pairs without one get their own, shorter grid.
    heavy = np.zeros(measures.count, dtype=bool)
    heavy[measures.slope_owner[measures.upper > _HEAVY_TAIL_LEVEL]] = True
    heavy[measures.jump_owner[measures.at > _HEAVY_TAIL_LEVEL]] = True
    long, covered = heavy[first] | heavy[second], (separation > 0) & (separation <= family.far)

    result = np.full(len(first), np.nan)
    for pending in map(np.flatnonzero, (covered & ~long, covered & long)):
        for step in _GRID_STEPS:
            # Leave out pairs with few atoms: summing them directly is faster, and exact.
            pending = pending[atoms[first[pending]] * atoms[second[pending]] > step**-2]
            if not len(pending):
                break
            needed, position = _unique_with_inverse(
                np.concatenate([first[pending], second[pending]])
            )
            grid, (i, j) = PayoutGrid.of(measures.take(needed), step), position.reshape(2, -1)
            result[pending] = found = _correlations_on_grid(grid, i, j, separation[pending], family)
            pending = pending[np.isnan(found)]
    return result


@attrs.frozen(eq=False)
class PayoutGrid:
    """Payout weights on an even grid, for integrating a smooth function ``f``.

    ``∫ f(g) indicator_std(g) dL / sd(L) ≈ weights @ f(step * nodes)``. Nodes are whole multiples of
    the step, so a payout's weights do not depend on the rest of the portfolio.

    Attributes
    ----------
    step : float
    nodes : ndarray of shape (n_nodes,)
        Consecutive integers.
    weights, influence : ndarray of shape (n_payouts, n_nodes)
        `influence` is the absolute mass of the measure in the cell above each node.
    """

    step: float
    nodes: Indices
    weights: Floats
    influence: Floats

    @classmethod
    def of(cls, measures: Measures, step: float) -> Self:
        """Return the grid of some measures, at least one of which is not empty."""
        owner, g, mass = measures.points(ORDER // 2 + math.ceil(_WIDEST_PANEL / step / 2))
        mass = mass * indicator_std(g)
        cell = np.floor(g / step).astype(np.intp)
        nodes = np.arange(cell.min() + _STENCIL[0], cell.max() + _STENCIL[-1] + 1)
        shape = measures.count, len(nodes)
        place = owner * len(nodes) + cell - nodes[0]

        powers, offset = np.empty((len(_STENCIL), len(g))), g / step - cell - 0.5
        powers[0] = mass
        for k in range(1, len(_STENCIL)):
            np.multiply(powers[k - 1], offset, out=powers[k])
        weights = np.zeros(math.prod(shape))
        for shift, lagrange in zip(_STENCIL, _TO_LAGRANGE.T, strict=True):
            np.add.at(weights, place + shift, lagrange @ powers)
        influence = np.bincount(place, np.abs(mass), len(weights)).astype(float, copy=False)
        return cls(step, nodes, weights.reshape(shape), influence.reshape(shape))


def _interpolation_error(values: Floats) -> Floats:
    """Return the largest error over the columns of `values`, in each cell with a full stencil."""
    errors = _INTERPOLATION_REMAINDER * np.abs(np.diff(values, len(_STENCIL), axis=0)).max(axis=1)
    return np.maximum(errors[:-1], errors[1:])


@attrs.frozen(eq=False, slots=False)
class _IndicatorKernel:
    """Indicator correlations between grid nodes, as one matrix for each separation.

    Matrix ``k`` is ``damping[a] * damping[b] * ridge[k, |a - b|] + rest[k, a, b]``. A max-stable
    overlap is ``sqrt(u1 u2)`` times a function of ``g1 - g2``, the ridge. So a family's formula is
    evaluated once for each diagonal, and not for each cell.

    Attributes
    ----------
    damping : ndarray of shape (n_nodes,)
    ridge : ndarray of shape (n_matrices, n_nodes)
    rest : ndarray of shape (n_matrices, n_near, n_near)
        The part from ``expm1(overlap) - overlap``, which is negligible beyond the first nodes.
    """

    damping: Floats
    ridge: Floats
    rest: Floats

    @classmethod
    def of(cls, family: Family, separations: Floats, nodes: Indices, step: float) -> Self:
        """Return a matrix for each separation, between the points ``step * nodes``."""
        rates = np.exp(-step * nodes)
        damping = np.sqrt(rates * np.exp(-rates) / -np.expm1(-rates))
        apart = np.exp(np.minimum(step * (nodes - nodes[0]), 200) / 2)
        ridge = family.overlap(apart, 1 / apart, separations[:, None])
        root = np.sqrt(rates[step * nodes < _LINEAR_FROM])
        overlap = np.minimum(
            _toeplitz(ridge)[:, : len(root), : len(root)] * np.outer(root, root), 600
        )
        factor = damping[: len(root)] / root
        return cls(damping, ridge, (np.expm1(overlap) - overlap) * np.outer(factor, factor))

    def combined(self, mixing: Floats) -> Self:
        """Return linear combinations of the matrices, one for each row of `mixing`."""
        return type(self)(self.damping, mixing @ self.ridge, np.tensordot(mixing, self.rest, 1))

    @cached_property
    def matrices(self) -> Floats:
        """The matrices as one dense array."""
        near = self.rest.shape[-1]
        matrices = _toeplitz(self.ridge) * np.outer(self.damping, self.damping)
        matrices[:, :near, :near] += self.rest
        return matrices

    def times(self, weights: Floats) -> Iterator[Floats]:
        """Yield ``weights @ matrix`` for each matrix; by FFT if a heavy tail made the grid long."""
        n, near = len(self.damping), self.rest.shape[-1]
        if n <= _MAX_DENSE_NODES:
            yield from (weights @ matrix for matrix in self.matrices)
            return
        length = next_fast_len(2 * n, real=True)
        spectra = 2 * rfft(self.ridge, length).real - self.ridge[:, :1]
        transform = rfft(weights * self.damping, length)
        for spectrum, rest in zip(spectra, self.rest, strict=True):
            product = irfft(transform * spectrum, length)[:, :n] * self.damping
            product[:, :near] += weights[:, :near] @ rest
            yield product


def _toeplitz(rows: Floats) -> Floats:
    """Return the symmetric Toeplitz matrix of each row, as a view."""
    both_ways = np.hstack([rows[:, :0:-1], rows])
    return sliding_window_view(both_ways, rows.shape[1], axis=1)[:, ::-1]


def _correlations_on_grid(
    grid: PayoutGrid, first: Indices, second: Indices, separation: Floats, family: Family
) -> Floats:
    """Return the correlations that this grid is fine enough for, and NaN for the rest."""
    # A band spans a factor of two in the width of the ridge.
    span = math.log(4) / family.linear_power
    depth = np.log(separation / family.far) / -span
    bands, size = depth.astype(np.intp), grid.influence.sum(axis=1)
    result = np.full(len(first), np.nan)
    for band in np.flatnonzero(np.bincount(bands)[:_MAX_BANDS]):
        separations = family.far * np.exp(-span * (band + (1 + _CHEBYSHEV_NODES) / 2))
        error = grid.influence @ _kernel_error(family, separations.min(), grid)
        pairs = np.flatnonzero(bands == band)
        i, j = first[pairs], second[pairs]
        pairs = pairs[error[i] * size[j] + size[i] * error[j] < _TABLE_TOLERANCE]
        if len(pairs):
            kernel = _IndicatorKernel.of(family, separations, grid.nodes, grid.step).combined(
                _TO_CHEBYSHEV
            )
            place = 2 * (depth[pairs] - band) - 1
            result[pairs] = _sum_series(kernel, grid.weights, first[pairs], second[pairs], place)
    return result


def _kernel_error(family: Family, separation: float, grid: PayoutGrid) -> Floats:
    """Return the kernel's largest interpolation error in the cell above each node."""
    cells = np.arange(round(_LOWEST_LEVEL / grid.step), round(_STATIONARY_LEVEL / grid.step))
    around = np.arange(cells[0] + _STENCIL[0] - 1, cells[-1] + _STENCIL[-1] + 2)
    (kernel,) = _IndicatorKernel.of(family, np.array([separation]), around, grid.step).matrices
    return _interpolation_error(kernel).take(grid.nodes - cells[0], mode="clip")


def _sum_series(
    kernel: _IndicatorKernel, weights: Floats, i: Indices, j: Indices, place: Floats
) -> Floats:
    """Sum each pair's series at its position in the band; NaN if it has not converged."""
    result = np.empty(len(i))
    for block in chunks(len(i), _TABLE_BLOCK):
        # The kernel is symmetric, so it can be applied to the side with fewer payouts.
        (rows, row), (columns, column) = sorted(
            (_unique_with_inverse(i[block]), _unique_with_inverse(j[block])),
            key=lambda side: len(side[0]),
        )
        products, partners = _pair_products(row, column), weights[columns]
        series = np.array([products(term, partners) for term in kernel.times(weights[rows])])
        settled = np.abs(series[-2:]).sum(axis=0) < _TABLE_TOLERANCE
        values = chebyshev.chebval(place[block], series, tensor=False)
        result[block] = np.where(settled, values, np.nan)
    return result


def _pair_products(i: Indices, j: Indices) -> Callable[[Floats, Floats], Floats]:
    """Return a function of two matrices that gives ``left[i[p]] @ right[j[p]]`` for each ``p``."""
    (rows, row), (columns, column) = _unique_with_inverse(i), _unique_with_inverse(j)
    cells = row * len(columns) + column

    def dense(left: Floats, right: Floats) -> Floats:
        return np.dot(left.take(rows, axis=0), right.take(columns, axis=0).T).take(cells)

    def sparse(left: Floats, right: Floats) -> Floats:
        blocks = chunks(len(i), _PRODUCT_BLOCK // left.shape[1])
        return np.concatenate([np.einsum("ps,ps->p", left[i[b]], right[j[b]]) for b in blocks])

    return sparse if _MATMUL_SPEEDUP * len(i) < len(rows) * len(columns) else dense


def _unique_with_inverse(positions: Indices) -> tuple[Indices, Indices]:
    """Return what `numpy.unique` does with ``return_inverse=True``, but without sorting."""
    present = np.bincount(positions) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[positions]
