"""Payouts as weights on one even grid of the Gumbel scale.

Integrating a smooth function against a payout's measure then needs its values at the nodes alone.
Nodes are whole multiples of the step, so a payout's weights do not depend on the rest of the
portfolio.
"""

import math
from typing import Self

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices
from maxstable.pricing.quadrature.curve import ORDER, indicator_std
from maxstable.pricing.quadrature.measure import Measures

#: The nodes through which a function is interpolated, counted from the lower end of a cell.
STENCIL = np.arange(-5, 7)
_TO_LAGRANGE = np.linalg.inv(np.vander(STENCIL - 0.5, increasing=True))
#: The interpolation error in the middle of a cell, per unit of the next finite difference.
_REMAINDER = np.abs(STENCIL - 0.5).prod() / math.factorial(len(STENCIL))
_WIDEST_PANEL = 4.0


@attrs.frozen(eq=False)
class PayoutGrid:
    """Payout weights on an even grid, for integrating a smooth function ``f``.

    ``∫ f(g) indicator_std(g) dL / sd(L) ≈ weights @ f(step * nodes)``.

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
        nodes = np.arange(cell.min() + STENCIL[0], cell.max() + STENCIL[-1] + 1)
        shape = measures.count, len(nodes)
        place = owner * len(nodes) + cell - nodes[0]

        powers, offset = np.empty((len(STENCIL), len(g))), g / step - cell - 0.5
        powers[0] = mass
        for k in range(1, len(STENCIL)):
            np.multiply(powers[k - 1], offset, out=powers[k])
        weights = np.zeros(math.prod(shape))
        for shift, lagrange in zip(STENCIL, _TO_LAGRANGE.T, strict=True):
            np.add.at(weights, place + shift, lagrange @ powers)
        influence = np.bincount(place, np.abs(mass), len(weights)).astype(float, copy=False)
        return cls(step, nodes, weights.reshape(shape), influence.reshape(shape))


def interpolation_error(values: Floats) -> Floats:
    """Return the largest error over the columns of `values`, in each cell with a full stencil."""
    errors = _REMAINDER * np.abs(np.diff(values, len(STENCIL), axis=0)).max(axis=1)
    return np.maximum(errors[:-1], errors[1:])
