"""Correlations of payouts under a max-stable process, from a table that all pairs share.

A correlation is a bilinear form in two payouts' weights on a `PayoutGrid`. Its kernel, the
correlation of two exceedance indicators, is a short Chebyshev series in the log of the separation
within each band of separations, so each term is a matrix product. Each pair takes the coarsest grid
that is accurate enough.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.family import Family
from maxstable.pricing.quadrature.grid import STENCIL, PayoutGrid, interpolation_error
from maxstable.pricing.quadrature.kernel import IndicatorKernel
from maxstable.pricing.quadrature.measure import Measures
from maxstable.pricing.quadrature.products import pair_products, unique_with_inverse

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
            needed, position = unique_with_inverse(
                np.concatenate([first[pending], second[pending]])
            )
            grid, (i, j) = PayoutGrid.of(measures.take(needed), step), position.reshape(2, -1)
            result[pending] = found = _correlations_on_grid(grid, i, j, separation[pending], family)
            pending = pending[np.isnan(found)]
    return result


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
            kernel = IndicatorKernel.of(family, separations, grid.nodes, grid.step).combined(
                _TO_CHEBYSHEV
            )
            place = 2 * (depth[pairs] - band) - 1
            result[pairs] = _sum_series(kernel, grid.weights, first[pairs], second[pairs], place)
    return result


def _kernel_error(family: Family, separation: float, grid: PayoutGrid) -> Floats:
    """Return the kernel's largest interpolation error in the cell above each node."""
    cells = np.arange(round(_LOWEST_LEVEL / grid.step), round(_STATIONARY_LEVEL / grid.step))
    around = np.arange(cells[0] + STENCIL[0] - 1, cells[-1] + STENCIL[-1] + 2)
    (kernel,) = IndicatorKernel.of(family, np.array([separation]), around, grid.step).matrices
    return interpolation_error(kernel).take(grid.nodes - cells[0], mode="clip")


def _sum_series(
    kernel: IndicatorKernel, weights: Floats, i: Indices, j: Indices, place: Floats
) -> Floats:
    """Sum each pair's series at its position in the band; NaN if it has not converged."""
    result = np.empty(len(i))
    for block in chunks(len(i), _TABLE_BLOCK):
        # The kernel is symmetric, so it can be applied to the side with fewer payouts.
        (rows, row), (columns, column) = sorted(
            (unique_with_inverse(i[block]), unique_with_inverse(j[block])),
            key=lambda side: len(side[0]),
        )
        products, partners = pair_products(row, column), weights[columns]
        series = np.array([products(term, partners) for term in kernel.times(weights[rows])])
        settled = np.abs(series[-2:]).sum(axis=0) < _TABLE_TOLERANCE
        values = chebyshev.chebval(place[block], series, tensor=False)
        result[block] = np.where(settled, values, np.nan)
    return result
