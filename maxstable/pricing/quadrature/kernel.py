"""The correlation of two exceedance indicators under a max-stable process, on an even grid.

The overlap is homogeneous: it is ``sqrt(u1 u2)`` times a function of ``g1 - g2``, the ridge. So a
family's formula is needed once for each diagonal of the matrix, and not for each cell.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.family import Family

#: Past this on the Gumbel scale, ``expm1(overlap)`` is the overlap to seven places.
_LINEAR_FROM = 16.0
_MAX_DENSE_NODES = 400


@attrs.frozen(eq=False, slots=False)
class IndicatorKernel:
    """Indicator correlations between grid nodes, as one matrix for each separation.

    Matrix ``k`` is ``damping[a] * damping[b] * ridge[k, |a - b|] + rest[k, a, b]``.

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
