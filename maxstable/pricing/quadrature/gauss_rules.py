"""Gauss rules made for each payout's own measure.

A few well-placed nodes represent a slope, the steps of rounded observations or a heavy tail alike.
They come from the Lanczos recurrence (Golub and Welsch 1969), run for all payouts at once.
"""

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices
from maxstable.pricing.quadrature.curve import ORDER, indicator_std
from maxstable.pricing.quadrature.measure import Measures

_POINTS_IN_CACHE = 2**14  # Points.
_MAX_GUMBEL_LEVEL = 300.0  # Beyond it, the product of two rates underflows.


@attrs.frozen(eq=False)
class GaussRules:
    """A Gauss rule per payout (column): ``∫ exp(-u) f(u) dL / sd(L) ≈ Σ weights * f(rates)``.

    Attributes
    ----------
    rates, weights : ndarray of shape (n_nodes, n_payouts)
    gaps : ndarray of shape (n_payouts,)
        The typical distance between nodes on the Gumbel scale; 0 if the rule is exact.
    """

    rates: Floats
    weights: Floats
    gaps: Floats


def gauss_rules(measures: Measures, size: int) -> GaussRules:
    """Return rules of at most `size` nodes. A measure of that many atoms or fewer is kept exact."""
    atoms = np.bincount(measures.jump_owner, minlength=measures.count)
    exact = (atoms <= size) & (np.bincount(measures.slope_owner, minlength=measures.count) == 0)
    g = np.zeros((measures.count, max(atoms.max(), 1) if exact.all() else size))
    mass, gaps = np.zeros_like(g), np.zeros(measures.count)

    own = exact[measures.jump_owner]
    owner = measures.jump_owner[own]
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    g[owner, slot], mass[owner, slot] = measures.at[own], measures.jumps[own]

    inexact = np.flatnonzero(~exact)
    order = size + ORDER // 2
    n_points = atoms + order * np.bincount(measures.slope_owner, minlength=measures.count)
    block = np.cumsum(n_points[inexact]) // _POINTS_IN_CACHE
    for number in np.unique(block):
        some = inexact[block == number]
        points = measures.take(some).points(order)
        g[some], mass[some], gaps[some] = _rules_from_points(*points, size)
    gaps[g.max(axis=1) > _MAX_GUMBEL_LEVEL] = np.inf
    rates = np.exp(-np.minimum(g, _MAX_GUMBEL_LEVEL))
    return GaussRules(rates.T.copy(), (mass * np.exp(-rates)).T.copy(), gaps)


def _rules_from_points(
    owner: Indices, g: Floats, mass: Floats, size: int
) -> tuple[Floats, Floats, Floats]:
    """Return the nodes, masses and node spacing of each payout's Gauss rule."""
    starts = np.flatnonzero(np.diff(owner, prepend=-1))

    # Weight each point by how much it can change a correlation.
    influence = np.abs(mass) * indicator_std(g)
    total = np.add.reduceat(influence, starts)
    influence /= total[owner]

    # Correlations are nearly polynomial in a root of the rate; a longer tail takes a higher root.
    first, last = np.minimum.reduceat(g, starts), np.maximum.reduceat(g, starts)
    depth = g - first[owner]
    power = 1 / np.maximum(2.0, 2.5 * np.add.reduceat(influence * depth, starts))
    span = np.maximum(-np.expm1(-power * (last - first)), 1e-300)
    points = -np.expm1(-power[owner] * depth) / span[owner]

    nodes, shares = _lanczos(points, influence, np.sign(mass), owner, starts, size)
    nodes = np.clip(nodes * span[:, None], 0, 1 - 1e-16)
    g = np.minimum(first[:, None] - np.log1p(-nodes) / power[:, None], last[:, None])
    gaps = np.average(np.gradient(g, axis=1), axis=1, weights=np.abs(shares) + 1e-300)
    return g, shares * total[:, None] / indicator_std(g), np.maximum(gaps, 1e-300)


def _lanczos(
    points: Floats, chances: Floats, signs: Floats, owner: Indices, starts: Indices, size: int
) -> tuple[Floats, Floats]:
    """Return Gauss nodes for each payout's `chances`, with weights for ``signs * chances``."""
    jacobi = np.zeros((len(starts), size, size))
    moments = np.zeros((len(starts), size))
    vector, previous = np.sqrt(chances), np.zeros_like(chances)
    signed, norm = signs * vector, np.zeros(len(starts))
    counts = np.bincount(owner)
    for k in range(size):
        jacobi[:, k, k - 1] = norm
        moments[:, k] = np.add.reduceat(signed * vector, starts)
        following = points * vector - norm.repeat(counts) * previous
        jacobi[:, k, k] = centre = np.add.reduceat(following * vector, starts)
        following -= centre.repeat(counts) * vector
        norm = np.sqrt(np.add.reduceat(following**2, starts))
        previous, vector = vector, following / np.maximum(norm, 1e-300).repeat(counts)
    nodes, vectors = np.linalg.eigh(jacobi, UPLO="L")
    return nodes, vectors[:, 0] * np.einsum("nk,nkj->nj", moments, vectors)
