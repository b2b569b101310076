"""Correlations of payouts, by Hoeffding's identity.

``cov(L1, L2) = ∬ exp(-u1 - u2) expm1(overlap) dL1 dL2``, for any copula. The integrand has a
ridge at ``u1 = u2``, the narrower the closer the sites. Products of small Gauss rules converge for
most pairs; the rest use panels that follow the ridge. `series_correlations` is faster for most
pairs of an elliptical copula, and `tabulated_correlations` for those of a max-stable process.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from maxstable._core.parallel import chunks, parallel_map
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.family import Family
from maxstable.pricing.quadrature.curve import gauss_nodes, gumbel_density
from maxstable.pricing.quadrature.gauss_rules import GaussRules, gauss_rules
from maxstable.pricing.quadrature.hermite import series_correlations
from maxstable.pricing.quadrature.measure import Measures
from maxstable.pricing.quadrature.payout import Payout
from maxstable.pricing.quadrature.tabulated import tabulated_correlations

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
    if family.law is not None:
        result = series_correlations(measures, first, second, 1 - separation, family.law)
    elif family.homogeneous:
        result = tabulated_correlations(measures, first, second, separation, family)
    else:
        result = np.full(len(first), np.nan)
    if len(left := np.flatnonzero(np.isnan(result))):
        pairs = first[left], second[left], separation[left]
        result[left] = integrated_correlations(measures, *pairs, family.overlap, n_jobs)
    return result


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
        rules = gauss_rules(measures.take(np.flatnonzero(needed)), size)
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


def _product_rule(
    rules: GaussRules,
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
    rules: GaussRules, i: Indices, j: Indices, separation: Floats, overlap: Overlap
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
