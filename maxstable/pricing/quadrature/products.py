"""Inner products for many pairs of payouts, as matrix products wherever pairs are dense."""

from collections.abc import Callable

import numpy as np

from maxstable._core.typing import Floats, Indices

#: A matrix product is about this much quicker, cell for cell, than picking out rows.
_ADVANTAGE = 16


def pair_products(i: Indices, j: Indices) -> Callable[[Floats, Floats], Floats]:
    """A function of two matrices that gives ``left[i[p]] @ right[j[p]]`` for each pair ``p``."""
    (rows, row), (columns, column) = distinct(i), distinct(j)
    if _ADVANTAGE * len(i) < len(rows) * len(columns):
        return lambda left, right: np.einsum("ps,ps->p", left[i], right[j])
    cells = row * len(columns) + column
    return lambda left, right: (left[rows] @ right[columns].T).take(cells)


def distinct(positions: Indices) -> tuple[Indices, Indices]:
    """`numpy.unique` with its inverse, without a sort."""
    present = np.bincount(positions) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[positions]


def chunks(total: int, size: int) -> list[slice]:
    """Slices of at most `size`, but at least one, that cover ``range(total)``."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, total, size)]
