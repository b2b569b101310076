"""The payout curve, mean and variance of one contract under one margin."""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from maxstable._core.parallel import one_blas_thread
from maxstable._core.progress import counted
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, describe, is_piecewise_linear
from maxstable.contracts.settlement import declared_breakpoints, landmarks, pay, settle
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Law
from maxstable.pricing.quadrature.curve import ORDER, Curve, gauss_nodes
from maxstable.pricing.quadrature.refinement import interpolate_payoff, resolve_payoff

# Panels on which ten nodes integrate the Gumbel density to full precision. They start where
# the probability of a milder year is 4e-18, and end where exp(-g) is about to underflow.
_EDGES = np.concatenate(
    [
        -np.log(np.arange(40.0, 3.0, -4.0)),
        [-0.75, 0.0, 1.0, 2.5],
        np.arange(4.0, 16.0, 2.0),
        np.arange(16.0, 701.0, 4.0),
    ]
)
_FIRST_UPPER_LIMIT = 40.0
_LOG_LARGEST_LEVEL = 345.0
_SPOT_CHECKS = 8
_MAX_ROUNDING_STEPS = (
    512  # Per panel. Finer rounding changes a linear payout's price by under 1e-6.
)


@attrs.frozen(eq=False)
class Payout:
    """The distribution of one contract's payout.

    Attributes
    ----------
    mean, variance : float
        Infinite if the moment does not exist.
    error : float
        A bound on the relative error in the mean, from roughness that was not resolved.
    """

    curve: Curve
    mean: float
    variance: float
    trigger_probability: float
    error: float


@one_blas_thread()
def integrate_payouts(contracts: Iterable[Contract], laws: Iterable[Law]) -> list[Payout]:
    """Integrate each contract's payoff over its own distribution."""
    pairs = list(zip(contracts, laws, strict=True))
    return [integrate_payout(contract, law) for contract, law in counted(pairs, "Payouts")]


def integrate_payout(contract: Contract, law: Law) -> Payout:
    """Integrate a contract's payoff over the distribution of its index."""

    def payoff(g: Floats) -> Floats:
        return pay(contract, law.level(np.exp(-g)))

    declared = _to_gumbel(law, declared_breakpoints(contract))
    hints = declared if is_piecewise_linear(contract) else _to_gumbel(law, landmarks(contract))
    # An atom at the end of the support, as a total has at zero, puts a kink in the payoff.
    hints = np.append(hints, _to_gumbel(law, law.support))
    for attempt, reach in enumerate(_upper_limits(law, declared)):
        edges = _EDGES[: np.searchsorted(_EDGES, reach, side="right")]
        edges = np.union1d(edges, hints[(hints > edges[0]) & (hints < edges[-1])])
        if is_piecewise_linear(contract):
            fine = lean = interpolate_payoff(payoff, edges)
            error = 0.0
        else:
            fine, lean, error = resolve_payoff(payoff, edges)
        far_tail = _far_tail_share(fine, fine.variance_by_panel)
        # Stop once the tail is negligible, or is still large after the range was extended.
        if far_tail < 1e-9 or (far_tail > 0.1 and attempt > 0):
            break
    if not is_piecewise_linear(contract):
        _check_elementwise(contract, law, fine)
    has_variance = far_tail < 1e-5
    has_mean = has_variance or _far_tail_share(fine, fine.size_by_panel) < 1e-5
    if law.resolution is not None:
        fine = lean = rounded_curve(contract, law, law.resolution, lean.edges)
    return Payout(
        curve=lean,
        mean=fine.mean if has_mean else math.inf,
        variance=fine.variance if has_variance else math.inf,
        trigger_probability=fine.trigger_probability,
        error=error,
    )


def _check_elementwise(contract: Contract, law: Law, curve: Curve) -> None:
    """Raise an error if a payoff pays differently for a value alone and within an array."""
    # Pick paying panels, evenly in probability. Skip the narrow ones, which straddle jumps.
    weights = (curve.chances * (curve.values != 0)).sum(axis=1) * (np.diff(curve.edges) > 1e-6)
    shares = (np.arange(_SPOT_CHECKS) + 0.5) / _SPOT_CHECKS
    panels = np.unique(np.searchsorted(weights.cumsum(), shares * weights.sum()))
    g, _ = gauss_nodes(curve.edges[panels], curve.edges[panels + 1])
    levels, together = law.level(np.exp(-g[:, 1])), curve.values[panels, 1]
    alone = np.concatenate([pay(contract, level) for level in levels[:, None]])
    gaps = np.abs(alone - together)
    if gaps.max() > 1e-6 * np.abs(alone).max():
        worst = gaps.argmax()
        raise InputError(
            f"{describe(contract)}: payoff at index {levels[worst]:g} is {alone[worst]:g} alone, "
            f"but {together[worst]:g} among other values. It must be elementwise, and not random. "
            "np.vectorize cuts off fractions unless it is given otypes=[float]."
        )


def _to_gumbel(law: Law, levels: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(law.rate(levels))


def _upper_limits(law: Law, breakpoints: Floats) -> Iterator[float]:
    """Yield upper limits of integration: well past the last breakpoint, then ever farther."""
    farthest = min(_EDGES[-1], _LOG_LARGEST_LEVEL / max(float(law.shape), 1e-3))
    reach = _FIRST_UPPER_LIMIT + breakpoints[breakpoints < farthest - _FIRST_UPPER_LIMIT].max(
        initial=0.0
    )
    while reach < farthest:
        yield reach
        reach *= 2
    yield farthest


def _far_tail_share(curve: Curve, by_panel: Floats) -> float:
    """Return the share of a moment that comes from the last sixteenth of the curve."""
    far_tail = by_panel[curve.edges[1:] > curve.edges[-1] * 15 / 16].sum()
    return float(far_tail / by_panel.sum()) if far_tail > 0 else 0.0


def rounded_curve(contract: Contract, law: Law, resolution: float, edges: Floats) -> Curve:
    """Return the payout curve for rounded observations, which steps midway between two values."""
    counts = np.round((law.level(np.exp(-edges)) - law.origin) / resolution)
    # Where a panel holds too many steps to list, those next to its edges still place each jump.
    listed = [counts + shift for shift in (-2, -1, 0, 1)]
    spans = np.abs(np.diff(counts))
    for panel in np.flatnonzero((spans > 2) & (spans <= _MAX_ROUNDING_STEPS)):
        listed.append(counts[panel : panel + 2].min() + np.arange(spans[panel]))
    steps = _to_gumbel(law, law.origin + resolution * (np.unique(np.concatenate(listed)) + 0.5))
    edges = np.union1d(edges, steps[(steps > edges[0]) & (steps < edges[-1])])

    bounds = law.level(np.exp(-edges))
    single_value = np.abs(np.diff(bounds)) < 1.5 * resolution
    values = np.empty((len(single_value), ORDER))
    values[:] = settle(contract, law, (bounds[:-1] + bounds[1:]) / 2)[:, None]
    if not single_value.all():
        g, _ = gauss_nodes(edges[:-1][~single_value], edges[1:][~single_value])
        values[~single_value] = pay(contract, law.level(np.exp(-g)))
    return Curve(edges, values)
