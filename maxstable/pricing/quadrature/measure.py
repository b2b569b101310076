"""A payout as a measure ``dL``: an atom at each jump, a density along each slope."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import legendre

from maxstable._core.typing import Floats, Indices
from maxstable.pricing.quadrature.curve import (
    AT_LOWER_END,
    ORDER,
    evaluate_panels,
    gauss_nodes,
    indicator_std,
    to_legendre,
    unit_rule,
)
from maxstable.pricing.quadrature.payout import Payout

#: A piece is left out if it cannot move any correlation by more than this.
_NEGLIGIBLE = 1e-9
_MIN_SLOPE_WIDTH = 1e-7
_DERIVATIVE = legendre.legder(np.eye(ORDER)).T


@attrs.frozen(eq=False)
class Measures:
    """The measures ``dL / sd(L)`` of several payouts on the Gumbel scale, in concatenated arrays.

    Attributes
    ----------
    count : int
        The number of payouts.
    jump_owner, at, jumps : ndarray of shape (n_jumps,)
        The payout that each jump belongs to, its position, and its height.
    slope_owner, lower, upper : ndarray of shape (n_slopes,)
        The payout that each sloping panel belongs to, and its edges.
    slopes : ndarray of shape (n_slopes, ORDER - 1)
        The Legendre series of the density on each of those panels.
    """

    count: int
    jump_owner: Indices
    at: Floats
    jumps: Floats
    slope_owner: Indices
    lower: Floats
    upper: Floats
    slopes: Floats

    @classmethod
    def from_payouts(cls, payouts: Sequence[Payout]) -> Self:
        """Return the measures of payouts with finite variance. A constant payout's is empty."""
        curves = [payout.curve for payout in payouts]
        owner = np.repeat(np.arange(len(curves)), [len(curve.values) for curve in curves])
        lower = np.concatenate([curve.edges[:-1] for curve in curves])
        upper = np.concatenate([curve.edges[1:] for curve in curves])
        spread = np.sqrt([payout.variance or np.inf for payout in payouts])
        series = to_legendre(np.concatenate([curve.values for curve in curves]))
        series /= spread[owner, None]
        # Treat a rise over a very narrow panel as a jump: floats cannot place nodes within it.
        series[upper - lower < _MIN_SLOPE_WIDTH, 1:] = 0

        jumps = (series[1:] @ AT_LOWER_END - series[:-1].sum(axis=1)) * (np.diff(owner) == 0)
        jumping = np.abs(jumps) * indicator_std(lower[1:]) > _NEGLIGIBLE
        rise = np.abs(series[:, 1:]).sum(axis=1)
        sloping = rise * indicator_std((lower + upper) / 2) > _NEGLIGIBLE
        return cls(
            count=len(curves),
            jump_owner=owner[1:][jumping],
            at=lower[1:][jumping],
            jumps=jumps[jumping],
            slope_owner=owner[sloping],
            lower=lower[sloping],
            upper=upper[sloping],
            slopes=series[sloping] @ _DERIVATIVE * (2 / (upper - lower)[sloping, None]),
        )

    def take(self, chosen: Indices) -> Self:
        """Return the measures at the given positions, which must be in increasing order."""
        jumps, jump_owner = _select_pieces(self.jump_owner, chosen)
        slopes, slope_owner = _select_pieces(self.slope_owner, chosen)
        return type(self)(
            len(chosen),
            jump_owner,
            self.at[jumps],
            self.jumps[jumps],
            slope_owner,
            self.lower[slopes],
            self.upper[slopes],
            self.slopes[slopes],
        )

    def points(self, order: int) -> tuple[Indices, Floats, Floats]:
        """Return owners, positions and masses of the jumps and `order` nodes a panel, by owner."""
        g, weights = gauss_nodes(self.lower, self.upper, order)
        density = self.slopes @ legendre.legvander(unit_rule(order)[0], ORDER - 2).T
        owner = np.concatenate([self.jump_owner, np.repeat(self.slope_owner, order)])
        by_owner = np.argsort(owner, kind="stable")
        g = np.concatenate([self.at, g.ravel()])
        mass = np.concatenate([self.jumps, (weights * density).ravel()])
        return owner[by_owner], g[by_owner], mass[by_owner]

    def density(self, g: Floats) -> Floats:
        """Return the density at `g`. There must be a single measure."""
        inside = np.searchsorted(self.lower, g) > np.searchsorted(self.upper, g)
        return inside * evaluate_panels(self.lower, self.upper, self.slopes, g)

    def corners(self) -> Floats:
        """Return the points where a single measure has an atom, or its density has a jump."""
        ends = np.concatenate([self.lower, self.upper])
        sides = np.concatenate([self.slopes @ AT_LOWER_END[:-1], -self.slopes.sum(axis=1)])
        edges, edge = np.unique(ends, return_inverse=True)
        sharp = np.abs(np.bincount(edge, sides)) > 1e-2 * np.bincount(edge, np.abs(sides))
        return np.union1d(self.at, edges[sharp])


def _select_pieces(owner: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Return the pieces of the chosen measures, and each piece's owner as an index in `chosen`."""
    start, stop = np.searchsorted(owner, chosen), np.searchsorted(owner, chosen, side="right")
    new_owner = np.repeat(np.arange(len(chosen)), stop - start)
    return np.arange(len(new_owner)) + (stop - np.cumsum(stop - start))[new_owner], new_owner
