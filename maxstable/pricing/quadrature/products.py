"""Inner products for many pairs of payouts, as matrix products wherever pairs are dense."""

from collections.abc import Callable

import numpy as np

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices

#: Per entry, a matrix product is about this many times faster than indexing rows.
_MATMUL_SPEEDUP = 16
_PRODUCT_BLOCK = 2**15


def pair_products(i: Indices, j: Indices) -> Callable[[Floats, Floats], Floats]:
    """Return a function of two matrices that gives ``left[i[p]] @ right[j[p]]`` for each ``p``."""
    (rows, row), (columns, column) = unique_with_inverse(i), unique_with_inverse(j)
    cells = row * len(columns) + column

    def dense(left: Floats, right: Floats) -> Floats:
        return np.dot(left.take(rows, axis=0), right.take(columns, axis=0).T).take(cells)

    def sparse(left: Floats, right: Floats) -> Floats:
        blocks = chunks(len(i), _PRODUCT_BLOCK // left.shape[1])
        return np.concatenate([np.einsum("ps,ps->p", left[i[b]], right[j[b]]) for b in blocks])

    return sparse if _MATMUL_SPEEDUP * len(i) < len(rows) * len(columns) else dense


def unique_with_inverse(positions: Indices) -> tuple[Indices, Indices]:
    """Return what `numpy.unique` does with ``return_inverse=True``, but without sorting."""
    present = np.bincount(positions) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[positions]
