"""Finding the jumps and kinks that a payoff did not declare."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from maxstable._core.typing import Floats
from maxstable.pricing.quadrature.curve import AT_LOWER_END, Curve, gauss_nodes, to_legendre

Payoff: TypeAlias = Callable[[Floats], Floats]

#: Parts per panel in the first scan. Up to the 1-in-10-million level, nodes are within 0.01.
_SCAN_PARTS = 32
_SCAN_LIMIT = 28.0
_REFINE_PARTS = 4
_MIN_PANEL_WIDTH = 1e-11
_MANY_PANELS = 30_000
_REFINE_TOLERANCE = 1e-8


def interpolate_payoff(payoff: Payoff, edges: Floats) -> Curve:
    """Return the curve that interpolates `payoff` on the given panels."""
    return Curve(edges, payoff(gauss_nodes(edges[:-1], edges[1:])[0]))


def resolve_payoff(payoff: Payoff, edges: Floats) -> tuple[Curve, Curve, float]:
    """Approximate a payoff whose jumps and kinks are unknown, by adaptive refinement.

    Returns
    -------
    fine : Curve
        From a dense scan, refined wherever a polynomial does not fit.
    lean : Curve
        The same payout on few panels, which makes covariances cheap.
    error : float
        A bound on the error in the mean of `fine`, relative to ``E[|L|]``.
    """
    fine, misfit = _refine(
        payoff, _split_panels(edges, edges[:-1] < _SCAN_LIMIT, _SCAN_PARTS), _REFINE_TOLERANCE
    )
    if fine.variance == 0:
        return fine, interpolate_payoff(payoff, edges), 0.0
    chance = fine.chances.sum(axis=1)
    error = float(misfit @ chance / fine.size_by_panel.sum())
    # A payoff rounded to cents has rounding noise, which the lean curve should not try to fit.
    tolerance = max(_REFINE_TOLERANCE, 3 * np.linalg.norm(misfit * np.sqrt(chance / fine.variance)))
    seeds = (
        edges
        if tolerance > 100 * _REFINE_TOLERANCE
        else np.union1d(edges, _found_breakpoints(fine.edges))
    )
    lean, _ = _refine(payoff, seeds, float(tolerance))
    gap = fine.values - lean(gauss_nodes(fine.edges[:-1], fine.edges[1:])[0])
    distance = np.linalg.norm(gap * np.sqrt(fine.chances / fine.variance))
    return fine, lean if distance <= max(1e-5, 10 * tolerance) else fine, error


def _refine(payoff: Payoff, edges: Floats, tolerance: float) -> tuple[Curve, Floats]:
    """Divide panels until each one's misfit is negligible for the mean and the variance."""
    while True:
        curve = interpolate_payoff(payoff, edges)
        misfit, starts_paying = _panel_errors(payoff, curve)
        chance = curve.chances.sum(axis=1)
        rough = starts_paying | (misfit * chance > tolerance * curve.size_by_panel.sum())
        rough |= misfit * np.sqrt(chance) > tolerance * np.sqrt(curve.variance)
        rough &= np.diff(edges) > _MIN_PANEL_WIDTH
        if len(edges) + _REFINE_PARTS * rough.sum() > _MANY_PANELS and rough.any():
            # The payoff is rough everywhere: refine only the jumps that stand out from the noise.
            rough &= misfit > 10 * np.median(misfit[rough])
        if not rough.any() or len(edges) > 2 * _MANY_PANELS:
            return curve, misfit
        edges = _split_panels(edges, rough, _REFINE_PARTS)


def _panel_errors(payoff: Payoff, curve: Curve) -> tuple[Floats, np.ndarray]:
    """Return each polynomial's error, and whether payment starts inside its panel."""
    # Also test just inside the ends, to catch a jump between an edge and its nearest node.
    inset = np.minimum(_MIN_PANEL_WIDTH, np.diff(curve.edges) / 4)
    ends = payoff(np.column_stack([curve.edges[:-1] + inset, curve.edges[1:] - inset]))
    series = to_legendre(curve.values)
    fitted = np.column_stack([series @ AT_LOWER_END, series.sum(axis=1)])
    misfit = np.abs(np.column_stack([ends - fitted, series[:, -2:]])).max(axis=1)
    pays = np.column_stack([ends, curve.values]) != 0
    return misfit, pays.any(axis=1) & ~pays.all(axis=1)


def _split_panels(edges: Floats, chosen: np.ndarray, parts: int) -> Floats:
    cuts = np.linspace(edges[:-1][chosen], edges[1:][chosen], parts, endpoint=False)
    return np.union1d(edges, cuts)


def _found_breakpoints(edges: Floats) -> Floats:
    """Return the edges of the narrowest panels, where refinement found a jump or kink."""
    width = np.pad(np.diff(edges), _REFINE_PARTS, constant_values=np.inf)
    nearby = np.lib.stride_tricks.sliding_window_view(width, 2 * _REFINE_PARTS + 1).min(axis=1)
    narrowest = np.diff(edges) < np.minimum(1.5 * nearby, 1e-3)
    return np.union1d(edges[:-1][narrowest], edges[1:][narrowest])
