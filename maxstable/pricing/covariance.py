"""Correlations of payouts, by Hoeffding's identity.

``cov(L1, L2) = ∬ exp(-u1 - u2) expm1(overlap) dL1 dL2``, for any copula. The integrand has a
ridge at ``u1 = u2``, the narrower the closer the sites. Products of small Gauss rules converge for
most pairs; the rest use panels that follow the ridge. `series_correlations` is faster for most
pairs of an elliptical copula, and `tabulated_correlations` for those of a max-stable process.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.family import Family
from maxstable.pricing.covariance_series import series_correlations, tabulated_correlations
from maxstable.pricing.payout import (
    ORDER,
    Measures,
    Payout,
    gauss_nodes,
    gumbel_density,
    indicator_std,
)

_POINTS_IN_CACHE = 2**14
_MAX_GUMBEL_LEVEL = 300.0  # Beyond it, the product of two rates underflows.

Overlap: TypeAlias = Callable[[Floats, Floats, Floats], Floats]

_RULE_SIZES = (4, 6, 8, 11, 15, 21, 29, 40, 56, 78, 108, 150)
_RULE_TOLERANCE = 1e-5
_WIDEST_GAP = 4.0  # Between nodes, in widths of the ridge; a coarser rule misses the ridge.
_CACHE_BLOCK = 2**15  # Values of the integrand.
_TASK_SIZE = 2**20
_PANEL_NODES = 6


def pair_correlations(
    measures: Measures,
    first: Indices,
    second: Indices,
    separation: Floats,
    family: Family,
    n_jobs: int | None,
) -> Floats:
    """Return the correlation of each pair of payouts, given the separation of their sites."""
    if family.distribution is not None:
        result = series_correlations(measures, first, second, 1 - separation, family.distribution)
    elif family.homogeneous:
        result = tabulated_correlations(measures, first, second, separation, family)
    else:
        result = np.full(len(first), np.nan)
    if len(left := np.flatnonzero(np.isnan(result))):
        pairs = first[left], second[left], separation[left]
        result[left] = integrated_correlations(measures, *pairs, family.overlap, n_jobs)
    return result


def same_site_covariances(rows: Sequence[Payout], columns: Sequence[Payout]) -> Floats:
    """Return covariances of payouts on one index, by the integral ``E[(L1 - E L1)(L2 - E L2)]``."""
    edges = np.unique(np.concatenate([payout.curve.edges for payout in (*rows, *columns)]))
    g, weights = (part.ravel() for part in gauss_nodes(edges[:-1], edges[1:], _PANEL_NODES))
    root = np.sqrt(weights * gumbel_density(g))

    def deviations(payouts: Sequence[Payout], block: slice) -> Floats:
        return np.array([payout.curve(g[block]) - payout.mean for payout in payouts]) * root[block]

    covariance = np.zeros((len(rows), len(columns)))
    for block in chunks(len(g), 8 * _TASK_SIZE // len(columns)):
        right = deviations(columns, block)
        covariance += (right if rows is columns else deviations(rows, block)) @ right.T
    return covariance


def integrated_correlations(
    measures: Measures,
    first: Indices,
    second: Indices,
    separation: Floats,
    overlap: Overlap,
    n_jobs: int | None,
) -> Floats:
    """Compute `pair_correlations` by quadrature, which needs only the copula's overlap."""
    ridge_width = 1 - overlap(np.ones(1), np.ones(1), separation)
    estimate = np.where(ridge_width == 1, 0.0, np.nan)
    last_step = np.full_like(estimate, np.inf)
    pending = np.flatnonzero(ridge_width != 1)
    for size in _RULE_SIZES:
        if not len(pending):
            break
        needed = np.zeros(measures.count, dtype=bool)
        needed[first[pending]] = needed[second[pending]] = True
        rules = _gauss_rules(measures.take(np.flatnonzero(needed)), size)
        column = np.cumsum(needed) - 1
        i, j = column[first[pending]], column[second[pending]]
        gap = np.maximum(rules.gaps[i], rules.gaps[j])
        ready = np.flatnonzero(gap <= _WIDEST_GAP * np.maximum(ridge_width[pending], 0))
        pairs = pending[ready]
        value = _product_rule(rules, i[ready], j[ready], separation[pairs], overlap, n_jobs)
        step = np.abs(value - estimate[pairs])
        # Two rules may agree by accident, so the step before must have been small too.
        converged = (step < _RULE_TOLERANCE) & (last_step[pairs] < 10 * _RULE_TOLERANCE)
        settled = converged | (gap[ready] == 0)
        estimate[pairs], last_step[pairs] = value, step
        pending = np.delete(pending, ready[settled])
    for k in counted(pending, "Close pairs"):
        outer, inner = measures.take(first[[k]]), measures.take(second[[k]])
        estimate[k] = _integrate_along_ridge(outer, inner, separation[k], ridge_width[k], overlap)
    return estimate


@attrs.frozen(eq=False)
class _GaussRules:
    """A Gauss rule per payout (column): ``∫ exp(-u) f(u) dL / sd(L) ≈ Σ weights * f(rates)``.

    Each rule is made for its payout's own measure, so a few nodes represent a slope, the steps of
    rounded observations or a heavy tail alike. The nodes come from the Lanczos recurrence (Golub
    and Welsch 1969), run for all payouts at once.

    Attributes
    ----------
    rates, weights : ndarray of shape (n_nodes, n_payouts)
    gaps : ndarray of shape (n_payouts,)
        The typical distance between nodes on the Gumbel scale; 0 if the rule is exact.
    """

    rates: Floats
    weights: Floats
    gaps: Floats


def _gauss_rules(measures: Measures, size: int) -> _GaussRules:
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
    return _GaussRules(rates.T.copy(), (mass * np.exp(-rates)).T.copy(), gaps)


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


def _product_rule(
    rules: _GaussRules,
    i: Indices,
    j: Indices,
    separation: Floats,
    overlap: Overlap,
    n_jobs: int | None,
) -> Floats:
    parts = chunks(len(i), _TASK_SIZE // len(rules.rates) ** 2)
    tasks = [(rules, i[chunk], j[chunk], separation[chunk], overlap) for chunk in parts]
    sums = parallel_map(_sum_products, tasks, n_jobs, progress="Pairs")
    return np.concatenate([np.empty(0), *sums])


def _sum_products(
    rules: _GaussRules, i: Indices, j: Indices, separation: Floats, overlap: Overlap
) -> Floats:
    sums = np.empty(len(i))
    for block in chunks(len(i), _CACHE_BLOCK // len(rules.rates) ** 2):
        # Pairs run along the last axis, so that NumPy's inner loops are long.
        rates = rules.rates.take(i[block], axis=1)[:, None], rules.rates.take(j[block], axis=1)
        inner = np.expm1(overlap(*rates, separation[block]))
        inner = np.einsum("abp,bp->ap", inner, rules.weights.take(j[block], axis=1))
        sums[block] = np.einsum("ap,ap->p", inner, rules.weights.take(i[block], axis=1))
    return sums


def _integrate_along_ridge(
    outer: Measures, inner: Measures, separation: Floats, ridge_width: float, overlap: Overlap
) -> float:
    """Compute one correlation, on panels that grow finer towards the ridge."""

    def kernel(g1: Floats, g2: Floats) -> Floats:
        u1, u2 = np.exp(-g1), np.exp(-g2)
        return np.exp(-u1 - u2) * np.expm1(overlap(u1, u2, separation))

    steps = max(ridge_width, 1e-3) * 4.0 ** np.arange(7)
    steps = steps[steps < 4]
    offsets = np.concatenate([-steps, [0], steps])
    inner_edges = np.union1d(inner.lower, inner.upper)

    g, mass = outer.at, outer.jumps
    if len(outer.slopes):
        cuts = np.append(inner.corners()[:, None] + offsets, inner_edges)
        nodes, masses = _slope_nodes(outer, np.unique(cuts))
        g, mass = np.append(g, nodes[masses != 0]), np.append(mass, masses[masses != 0])

    total = 0.0
    width = len(inner.at) + _PANEL_NODES * (len(inner_edges) + len(offsets))
    for block in chunks(len(g), _CACHE_BLOCK // width):
        column = g[block, None]
        total += float(mass[block] @ kernel(column, inner.at) @ inner.jumps)
        if len(inner.slopes):
            nodes, masses = _slope_nodes(inner, column + offsets)
            total += float(mass[block] @ (kernel(column, nodes) * masses).sum(axis=1))
    return total


def _slope_nodes(measure: Measures, cuts: Floats) -> tuple[Floats, Floats]:
    """Return nodes and masses for a measure's slopes, with panels split at each row of `cuts`."""
    own = np.union1d(measure.lower, measure.upper)
    rows = cuts.shape[:-1]
    edges = [np.clip(cuts, own[0], own[-1]), np.broadcast_to(own, (*rows, len(own)))]
    ordered = np.sort(np.concatenate(edges, axis=-1))
    g, weights = gauss_nodes(ordered[..., :-1], ordered[..., 1:], _PANEL_NODES)
    return g.reshape(*rows, -1), (weights * measure.density(g)).reshape(*rows, -1)
