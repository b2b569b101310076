"""Correlations of payouts under a max-stable process, from a table that all pairs share.

A correlation is a bilinear form in two payouts' weights on a `Grid`. Its kernel, the correlation
of two exceedance indicators, is a short Chebyshev series in the log of the separation within each
band of separations, so each term is a matrix product. Each pair takes the coarsest grid that is
accurate enough.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.families.base import Family
from maxstable.pricing.quadrature.grid import STENCIL, Grid, interpolation_error
from maxstable.pricing.quadrature.kernel import Kernel
from maxstable.pricing.quadrature.measure import Measures
from maxstable.pricing.quadrature.products import distinct, pair_products

_STEPS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
_TOLERANCE = 3e-6
_TERMS = 10
_PLACES = chebyshev.chebpts1(_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_PLACES, _TERMS - 1))
#: Gumbel levels: no measure starts below the first, and past the second the kernel depends only on
#: ``g1 - g2``.
_MILDEST, _STEADY = -4.0, 6.0
_LONG = 48.0  # On the Gumbel scale; a light tail is negligible beyond it.
_MOST_BANDS = 8  # Closer sites have a ridge that no grid resolves.
_MANY_ATOMS = 1000  # The number of atoms that a payout with a slope is counted as.
_CACHE_BLOCK = 2**17  # Pairs.


def tabulated_correlations(
    measures: Measures, first: Indices, second: Indices, separation: Floats, family: Family
) -> Floats:
    """Return the correlation of each pair of payouts; NaN where the table is unsuitable."""
    atoms = np.bincount(measures.jump_owner, minlength=measures.count).astype(float)
    atoms[measures.slope_owner] = _MANY_ATOMS
    # A heavy tail needs a long grid, so pairs without one get their own, shorter grid.
    heavy = np.zeros(measures.count, dtype=bool)
    heavy[measures.slope_owner[measures.upper > _LONG]] = True
    heavy[measures.jump_owner[measures.at > _LONG]] = True
    long, covered = heavy[first] | heavy[second], (separation > 0) & (separation <= family.far)

    result = np.full(len(first), np.nan)
    for pending in map(np.flatnonzero, (covered & ~long, covered & long)):
        for step in _STEPS:
            # Leave out pairs with few atoms: summing them directly is faster, and exact.
            pending = pending[atoms[first[pending]] * atoms[second[pending]] > step**-2]
            if not len(pending):
                break
            needed, position = distinct(np.concatenate([first[pending], second[pending]]))
            grid, (i, j) = Grid.of(measures.take(needed), step), position.reshape(2, -1)
            result[pending] = found = _on_grid(grid, i, j, separation[pending], family)
            pending = pending[np.isnan(found)]
    return result


def _on_grid(
    grid: Grid, first: Indices, second: Indices, separation: Floats, family: Family
) -> Floats:
    """Return the correlations that this grid is fine enough for, and NaN for the rest."""
    # A band spans a factor of two in the width of the ridge.
    span = math.log(4) / family.linear_power
    depth = np.log(separation / family.far) / -span
    bands, size = depth.astype(np.intp), grid.influence.sum(axis=1)
    result = np.full(len(first), np.nan)
    for band in np.flatnonzero(np.bincount(bands)[:_MOST_BANDS]):
        separations = family.far * np.exp(-span * (band + (1 + _PLACES) / 2))
        error = grid.influence @ _roughness(family, separations.min(), grid)
        pairs = np.flatnonzero(bands == band)
        i, j = first[pairs], second[pairs]
        pairs = pairs[error[i] * size[j] + size[i] * error[j] < _TOLERANCE]
        if len(pairs):
            kernel = Kernel.of(family, separations, grid.nodes, grid.step).combined(_TO_CHEBYSHEV)
            place = 2 * (depth[pairs] - band) - 1
            result[pairs] = _sum_series(kernel, grid.weights, first[pairs], second[pairs], place)
    return result


def _roughness(family: Family, separation: float, grid: Grid) -> Floats:
    """Return the kernel's largest interpolation error in the cell above each node."""
    cells = np.arange(round(_MILDEST / grid.step), round(_STEADY / grid.step))
    around = np.arange(cells[0] + STENCIL[0] - 1, cells[-1] + STENCIL[-1] + 2)
    (kernel,) = Kernel.of(family, np.array([separation]), around, grid.step).matrices
    return interpolation_error(kernel).take(grid.nodes - cells[0], mode="clip")


def _sum_series(kernel: Kernel, weights: Floats, i: Indices, j: Indices, place: Floats) -> Floats:
    """Sum each pair's series at its position in the band; NaN if it has not converged."""
    result = np.empty(len(i))
    for block in chunks(len(i), _CACHE_BLOCK):
        # The kernel is symmetric, so it can be applied to the side with fewer payouts.
        (rows, row), (columns, column) = sorted(
            (distinct(i[block]), distinct(j[block])), key=lambda side: len(side[0])
        )
        products, partners = pair_products(row, column), weights[columns]
        series = np.array([products(term, partners) for term in kernel.times(weights[rows])])
        settled = np.abs(series[-2:]).sum(axis=0) < _TOLERANCE
        values = chebyshev.chebval(place[block], series, tensor=False)
        result[block] = np.where(settled, values, np.nan)
    return result
