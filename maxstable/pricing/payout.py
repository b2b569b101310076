"""One contract's payout on the Gumbel scale: its curve, mean, variance and measure.

Every site's index is a monotone function of ``g = -log u``, which is standard Gumbel. As a function
of ``g``, a payout already includes its contract, margin and rounding. It is stored as a piecewise
polynomial, and a *panel* is an interval of ``g`` that has one polynomial.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Self, TypeAlias

import attrs
import numpy as np
from numpy.polynomial import legendre

from maxstable._core.parallel import one_blas_thread
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices
from maxstable.contracts.base import Contract, describe, is_piecewise_linear
from maxstable.contracts.settlement import declared_breakpoints, landmarks, pay, settle
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Distribution

#: Gauss-Legendre nodes on a panel; one more than the degree of its polynomial.
ORDER = 10
#: The Legendre polynomials at a panel's lower end; at its upper end they are all 1.
_AT_LOWER_END = (-1.0) ** np.arange(ORDER)

Payoff: TypeAlias = Callable[[Floats], Floats]

#: Parts per panel in the first scan. Up to the 1-in-10-million level, nodes are within 0.01.
_SCAN_PARTS = 32
_SCAN_LIMIT = 28.0
_REFINE_PARTS = 4
_MIN_PANEL_WIDTH = 1e-11
_MANY_PANELS = 30_000
_REFINE_TOLERANCE = 1e-8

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
_ELEMENTWISE_CHECKS = 8
#: Per panel. Finer rounding changes a linear payout's price by under 1e-6.
_MAX_ROUNDING_STEPS = 512

#: A piece is left out if it cannot move any correlation by more than this.
_NEGLIGIBLE_CORRELATION = 1e-9
_MIN_SLOPE_WIDTH = 1e-7
_DERIVATIVE = legendre.legder(np.eye(ORDER)).T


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
        return _evaluate_panels(self.edges[:-1], self.edges[1:], _to_legendre(self.values), g)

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
def integrate_payouts(
    contracts: Iterable[Contract], distributions: Iterable[Distribution]
) -> list[Payout]:
    """Integrate each contract's payoff over its own distribution."""
    pairs = list(zip(contracts, distributions, strict=True))
    return [
        integrate_payout(contract, distribution)
        for contract, distribution in counted(pairs, "Payouts")
    ]


def integrate_payout(contract: Contract, distribution: Distribution) -> Payout:
    """Integrate a contract's payoff over the distribution of its index."""

    def payoff(g: Floats) -> Floats:
        return pay(contract, distribution.level(np.exp(-g)))

    declared = _to_gumbel(distribution, declared_breakpoints(contract))
    hints = (
        declared if is_piecewise_linear(contract) else _to_gumbel(distribution, landmarks(contract))
    )
    # An atom at the end of the support, as a total has at zero, puts a kink in the payoff.
    hints = np.append(hints, _to_gumbel(distribution, distribution.support))
    for attempt, reach in enumerate(_upper_limits(distribution, declared)):
        edges = _EDGES[: np.searchsorted(_EDGES, reach, side="right")]
        edges = np.union1d(edges, hints[(hints > edges[0]) & (hints < edges[-1])])
        if is_piecewise_linear(contract):
            fine = lean = _interpolate_payoff(payoff, edges)
            error = 0.0
        else:
            fine, lean, error = resolve_payoff(payoff, edges)
        far_tail = _far_tail_share(fine, fine.variance_by_panel)
        # Stop once the tail is negligible, or is still large after the range was extended.
        if far_tail < 1e-9 or (far_tail > 0.1 and attempt > 0):
            break
    if not is_piecewise_linear(contract):
        _check_elementwise(contract, distribution, fine)
    has_variance = far_tail < 1e-5
    has_mean = has_variance or _far_tail_share(fine, fine.size_by_panel) < 1e-5
    if distribution.resolution is not None:
        fine = lean = rounded_curve(contract, distribution, distribution.resolution, lean.edges)
    return Payout(
        curve=lean,
        mean=fine.mean if has_mean else math.inf,
        variance=fine.variance if has_variance else math.inf,
        trigger_probability=fine.trigger_probability,
        error=error,
    )


def _check_elementwise(contract: Contract, distribution: Distribution, curve: Curve) -> None:
    """Raise an error if a payoff pays differently for a value alone and within an array."""
    # Pick paying panels, evenly in probability. Skip the narrow ones, which straddle jumps.
    weights = (curve.chances * (curve.values != 0)).sum(axis=1) * (np.diff(curve.edges) > 1e-6)
    shares = (np.arange(_ELEMENTWISE_CHECKS) + 0.5) / _ELEMENTWISE_CHECKS
    panels = np.unique(np.searchsorted(weights.cumsum(), shares * weights.sum()))
    g, _ = gauss_nodes(curve.edges[panels], curve.edges[panels + 1])
    levels, together = distribution.level(np.exp(-g[:, 1])), curve.values[panels, 1]
    alone = np.concatenate([pay(contract, level) for level in levels[:, None]])
    gaps = np.abs(alone - together)
    if gaps.max() > 1e-6 * np.abs(alone).max():
        worst = gaps.argmax()
        raise InputError(
            f"{describe(contract)}: payoff at index {levels[worst]:g} is {alone[worst]:g} alone, "
            f"but {together[worst]:g} among other values. It must be elementwise, and not random. "
            "np.vectorize cuts off fractions unless it is given otypes=[float]."
        )


def _to_gumbel(distribution: Distribution, levels: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(distribution.rate(levels))


def _upper_limits(distribution: Distribution, breakpoints: Floats) -> Iterator[float]:
    """Yield upper limits of integration: well past the last breakpoint, then ever farther."""
    farthest = min(_EDGES[-1], _LOG_LARGEST_LEVEL / max(float(distribution.shape), 1e-3))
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


def rounded_curve(
    contract: Contract, distribution: Distribution, resolution: float, edges: Floats
) -> Curve:
    """Return the payout curve for rounded observations, which steps midway between two values."""
    counts = np.round((distribution.level(np.exp(-edges)) - distribution.origin) / resolution)
    # Where a panel holds too many steps to list, those next to its edges still place each jump.
    listed = [counts + shift for shift in (-2, -1, 0, 1)]
    spans = np.abs(np.diff(counts))
    for panel in np.flatnonzero((spans > 2) & (spans <= _MAX_ROUNDING_STEPS)):
        listed.append(counts[panel : panel + 2].min() + np.arange(spans[panel]))
    steps = _to_gumbel(
        distribution, distribution.origin + resolution * (np.unique(np.concatenate(listed)) + 0.5)
    )
    edges = np.union1d(edges, steps[(steps > edges[0]) & (steps < edges[-1])])

    bounds = distribution.level(np.exp(-edges))
    single_value = np.abs(np.diff(bounds)) < 1.5 * resolution
    values = np.empty((len(single_value), ORDER))
    values[:] = settle(contract, distribution, (bounds[:-1] + bounds[1:]) / 2)[:, None]
    if not single_value.all():
        g, _ = gauss_nodes(edges[:-1][~single_value], edges[1:][~single_value])
        values[~single_value] = pay(contract, distribution.level(np.exp(-g)))
    return Curve(edges, values)


def _interpolate_payoff(payoff: Payoff, edges: Floats) -> Curve:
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
        return fine, _interpolate_payoff(payoff, edges), 0.0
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
        curve = _interpolate_payoff(payoff, edges)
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
    series = _to_legendre(curve.values)
    fitted = np.column_stack([series @ _AT_LOWER_END, series.sum(axis=1)])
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
        series = _to_legendre(np.concatenate([curve.values for curve in curves]))
        series /= spread[owner, None]
        # Treat a rise over a very narrow panel as a jump: floats cannot place nodes within it.
        series[upper - lower < _MIN_SLOPE_WIDTH, 1:] = 0

        jumps = (series[1:] @ _AT_LOWER_END - series[:-1].sum(axis=1)) * (np.diff(owner) == 0)
        jumping = np.abs(jumps) * indicator_std(lower[1:]) > _NEGLIGIBLE_CORRELATION
        rise = np.abs(series[:, 1:]).sum(axis=1)
        sloping = rise * indicator_std((lower + upper) / 2) > _NEGLIGIBLE_CORRELATION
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
        density = self.slopes @ legendre.legvander(_unit_rule(order)[0], ORDER - 2).T
        owner = np.concatenate([self.jump_owner, np.repeat(self.slope_owner, order)])
        by_owner = np.argsort(owner, kind="stable")
        g = np.concatenate([self.at, g.ravel()])
        mass = np.concatenate([self.jumps, (weights * density).ravel()])
        return owner[by_owner], g[by_owner], mass[by_owner]

    def density(self, g: Floats) -> Floats:
        """Return the density at `g`. There must be a single measure."""
        inside = np.searchsorted(self.lower, g) > np.searchsorted(self.upper, g)
        return inside * _evaluate_panels(self.lower, self.upper, self.slopes, g)

    def corners(self) -> Floats:
        """Return the points where a single measure has an atom, or its density has a jump."""
        ends = np.concatenate([self.lower, self.upper])
        sides = np.concatenate([self.slopes @ _AT_LOWER_END[:-1], -self.slopes.sum(axis=1)])
        edges, edge = np.unique(ends, return_inverse=True)
        sharp = np.abs(np.bincount(edge, sides)) > 1e-2 * np.bincount(edge, np.abs(sides))
        return np.union1d(self.at, edges[sharp])


def _select_pieces(owner: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Return the pieces of the chosen measures, and each piece's owner as an index in `chosen`."""
    start, stop = np.searchsorted(owner, chosen), np.searchsorted(owner, chosen, side="right")
    new_owner = np.repeat(np.arange(len(chosen)), stop - start)
    return np.arange(len(new_owner)) + (stop - np.cumsum(stop - start))[new_owner], new_owner


@cache
def _unit_rule(order: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on [-1, 1]."""
    return legendre.leggauss(order)


def gauss_nodes(lower: Floats, upper: Floats, order: int = ORDER) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on each interval, along a new last axis."""
    nodes, weights = _unit_rule(order)
    half = (upper - lower)[..., None] / 2
    return lower[..., None] + half * (nodes + 1), half * weights


def gumbel_density(g: Floats) -> Floats:
    """Return the standard Gumbel density ``exp(-g - exp(-g))``."""
    return np.exp(-g - np.exp(-g))


def indicator_std(g: Floats) -> Floats:
    """Return ``sqrt(F (1 - F))``, the standard deviation of the indicator of exceeding `g`."""
    rate = np.exp(-g)
    return np.sqrt(-np.exp(-rate) * np.expm1(-rate))


def _evaluate_panels(lower: Floats, upper: Floats, coefficients: Floats, g: Floats) -> Floats:
    """Evaluate Legendre series, one per panel, at `g`; they are constant beyond their panels."""
    panel = np.maximum(np.searchsorted(lower, g, side="right") - 1, 0)
    local = 2 * (g - lower[panel]) / (upper - lower)[panel] - 1
    return legendre.legval(np.clip(local, -1, 1), coefficients.T[:, panel], tensor=False)


_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_unit_rule(ORDER)[0], ORDER - 1)).T


def _to_legendre(values: Floats) -> Floats:
    """Return the Legendre series that interpolates each row of values at the Gauss nodes."""
    # Subtract the first value, so that a constant panel has exactly zero slope.
    coefficients = (values - values[:, :1]) @ _TO_LEGENDRE
    coefficients[:, 0] += values[:, 0]
    return coefficients
