"""A payout as a piecewise polynomial on the Gumbel scale.

Every site's extreme is a monotone function of ``g = -log u``, which is standard Gumbel.
As a function of ``g``, a payout already includes its contract, margin and rounding. A *panel* is an
interval of ``g`` that has one polynomial.
"""

from functools import cache, cached_property

import attrs
import numpy as np
from numpy.polynomial import legendre

from maxstable._core.typing import Floats

#: Gauss-Legendre nodes on a panel; one more than the degree of its polynomial.
ORDER = 10
#: The Legendre polynomials at a panel's lower end; at its upper end they are all 1.
AT_LOWER_END = (-1.0) ** np.arange(ORDER)


@cache
def unit_rule(order: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [-1, 1]."""
    return legendre.leggauss(order)


def gauss_nodes(lower: Floats, upper: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on each interval, along a new last axis."""
    nodes, weights = unit_rule(order)
    half = (upper - lower)[..., None] / 2
    return lower[..., None] + half * (nodes + 1), half * weights


def gumbel_density(g: Floats) -> Floats:
    """Return the standard Gumbel density ``exp(-g - exp(-g))``."""
    return np.exp(-g - np.exp(-g))


def indicator_std(g: Floats) -> Floats:
    """Return ``sqrt(F (1 - F))``, the standard deviation of the indicator of exceeding `g`."""
    rate = np.exp(-g)
    return np.sqrt(-np.exp(-rate) * np.expm1(-rate))


def evaluate_panels(lower: Floats, upper: Floats, coefficients: Floats, g: Floats) -> Floats:
    """Evaluate Legendre series, one per panel, at `g`; they are constant beyond their panels."""
    panel = np.maximum(np.searchsorted(lower, g, side="right") - 1, 0)
    local = 2 * (g - lower[panel]) / (upper - lower)[panel] - 1
    return legendre.legval(np.clip(local, -1, 1), coefficients.T[:, panel], tensor=False)


_TO_LEGENDRE = np.linalg.inv(legendre.legvander(unit_rule(ORDER)[0], ORDER - 1)).T


def to_legendre(values: Floats) -> Floats:
    """Return the Legendre series that interpolates each row of values at the Gauss nodes."""
    # Subtract the first value, so that a constant panel has exactly zero slope.
    coefficients = (values - values[:, :1]) @ _TO_LEGENDRE
    coefficients[:, 0] += values[:, 0]
    return coefficients


@attrs.frozen(eq=False, slots=False)
class Curve:
    """A payout on panels of the Gumbel scale. It may jump from one panel to the next.

    Attributes
    ----------
    edges : ndarray of shape (n_panels + 1,)
    values : ndarray of shape (n_panels, ORDER)
        The payout at each panel's Gauss nodes.
    """

    edges: Floats
    values: Floats

    def __call__(self, g: Floats) -> Floats:
        """Return the payout at `g`."""
        return evaluate_panels(self.edges[:-1], self.edges[1:], to_legendre(self.values), g)

    @cached_property
    def chances(self) -> Floats:
        """The probability weight of each of `values`."""
        g, weights = gauss_nodes(self.edges[:-1], self.edges[1:])
        return weights * gumbel_density(g)

    @cached_property
    def mean(self) -> float:
        """The expected payout, ``E[L]``."""
        # Centre on the value at the mode, so that a constant payout has exactly zero variance.
        typical = self.values.flat[self.chances.argmax()]
        return float(typical + np.vdot(self.chances, self.values - typical))

    @cached_property
    def variance_by_panel(self) -> Floats:
        """Each panel's part of ``E[(L - mean)^2]``."""
        # The root goes inside the square: far out in a heavy tail, L^2 alone overflows.
        return np.square((self.values - self.mean) * np.sqrt(self.chances)).sum(axis=1)

    @property
    def variance(self) -> float:
        """The variance of the payout, ``E[(L - mean)^2]``."""
        return float(self.variance_by_panel.sum())

    @property
    def size_by_panel(self) -> Floats:
        """Each panel's part of ``E[|L|]``."""
        return (self.chances * np.abs(self.values)).sum(axis=1)

    @property
    def trigger_probability(self) -> float:
        """The probability of a payment, ``P(L != 0)``."""
        return min(float(self.chances[self.values != 0].sum()), 1.0)
