"""Newton's method over a family's parameters, and sandwich standard errors at the maximum."""

from collections.abc import Callable
from itertools import combinations
from typing import Generic, TypeVar

import attrs
import numpy as np

from maxstable._core.typing import Floats, Mask
from maxstable.dependence.family import Family
from maxstable.dependence.parameters import STEP, Unknown
from maxstable.dependence.sites import Lags

_MAX_STEPS = 200
#: A Newton step this short leaves an error near its square, so it is taken without a check.
_LAST_STEP = 1e-3
#: Stop after this many steps in a row that each predict less than this gain: the ridge is flat.
_STALLED_STEPS, _STALLED_GAIN = 20, 1e-7

#: With less curvature than this, a change by a factor of e hardly moves the log-likelihood.
_FLAT_CURVATURE = 0.01

#: Correlations nearer to 1 than this are rounding error.
MIN_SEPARATION = 1e-14

T = TypeVar("T")
U = TypeVar("U")


@attrs.frozen(eq=False)
class Expansion:
    """The second-order Taylor expansion of a log-likelihood around a point.

    Attributes
    ----------
    scores : ndarray of shape (n_years, n_parameters)
        The gradient of each year's terms.
    information : ndarray
        Minus the Hessian.
    """

    value: float
    scores: Floats
    information: Floats


@attrs.frozen(eq=False)
class SearchResult:
    """The point where the optimiser stopped, and which of its coordinates are on a bound."""

    point: Floats
    expansion: Expansion
    converged: bool
    on_bound: Mask


def maximise(
    expand: Callable[[Floats], Expansion | None],
    start: Floats,
    low: Floats,
    high: Floats,
    *,
    radius: float = 1.0,
    last_step: float = _LAST_STEP,
) -> SearchResult:
    """Maximise from `start`, never going downhill. `expand` returns None at zero likelihood."""
    # Snap to the bounds: converting a start from parameters can move it by a rounding error.
    point = np.where(start < low + 1e-11, low, np.where(start > high - 1e-11, high, start))
    here = expand(point)
    if here is None:
        raise FloatingPointError("The log-likelihood is not finite at the starting values.")
    widest, converged, stalled = 4 * radius, False, 0
    for _ in range(_MAX_STEPS):
        gradient = here.scores.sum(axis=0)
        step, is_newton = _trust_region_step(
            gradient, here.information, point <= low, point >= high, radius
        )
        target = _truncate_step(point, step, low, high)
        is_newton &= bool(np.abs(target - point - step).max(initial=0) <= 1e-12)
        step = target - point
        gain = gradient @ step - step @ here.information @ step / 2
        noise = 1e-10 + 1e-14 * abs(here.value)
        if (
            is_newton
            and np.abs(step).max(initial=0) < last_step
            and gain < last_step**2 * (1 + abs(here.value))
        ):
            # Update the gradient too: what remains of it shows whether a bound is active.
            scores = here.scores - here.information @ step / len(here.scores)
            point, here = target, Expansion(here.value + gain, scores, here.information)
            converged = True
            break
        reaches_bound = ((target <= low) | (target >= high))[step != 0].any()
        stalled = stalled + 1 if gain < _STALLED_GAIN else 0
        if (gain < noise and not reaches_bound) or stalled > _STALLED_STEPS:
            converged = radius > 1e-7
            break
        there = expand(target)
        length = float(np.linalg.norm(step))
        rise = -np.inf if there is None else there.value - here.value
        if there is not None and rise > -noise:
            point, here = target, there
        if rise < 0.1 * gain - noise:
            radius = length / 3
        elif rise > 0.6 * gain:
            radius = min(max(radius, 2 * length), widest)
    return SearchResult(point, here, bool(converged), (point <= low) | (point >= high))


def _trust_region_step(
    gradient: Floats, information: Floats, at_low: Mask, at_high: Mask, radius: float
) -> tuple[Floats, bool]:
    """Return the best step no longer than `radius`, and whether it is the plain Newton step."""
    held = (at_low & (gradient <= 0)) | (at_high & (gradient >= 0))
    while not held.all():
        curvature, axes = np.linalg.eigh(information[np.ix_(~held, ~held)])
        slope = axes.T @ gradient[~held]
        # Use the absolute curvature, to go uphill even where the function is not concave.
        stiffness = np.maximum(np.abs(curvature), 1e-13 * np.abs(curvature).max() + 1e-100)
        damping = 0.0
        while (length := np.linalg.norm(slope / (stiffness + damping))) > 1.01 * radius:
            # Newton's method on 1 / length, which is nearly linear in the damping.
            direction = slope / (stiffness + damping) / length
            damping += float((length / radius - 1) / np.sum(direction**2 / (stiffness + damping)))
        step = np.zeros_like(gradient)
        step[~held] = axes @ (slope / (stiffness + damping))
        leaves = (at_low & (step < 0)) | (at_high & (step > 0))
        if not leaves.any():
            return step, damping == 0 and curvature[0] > 0
        held |= leaves
    return np.zeros_like(gradient), True


def _truncate_step(point: Floats, step: Floats, low: Floats, high: Floats) -> Floats:
    """Return the end of the step, or the point where it first meets a bound."""
    edge = np.where(step > 0, high, low)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = np.where(step != 0, (edge - point) / step, np.inf)
    share = min(1.0, room.min(initial=np.inf))
    return np.where(room <= share, edge, point + share * step)


@attrs.frozen(eq=False)
class Sandwich:
    """The sandwich covariance ``H⁻¹ J H⁻¹``: ``J`` from yearly scores, ``H`` minus the Hessian.

    Attributes
    ----------
    covariance : ndarray
        The covariance of the search coordinates, with those on a bound held fixed.
    penalty : float
        ``tr(J H⁻¹)``, the effective number of parameters.
    undetermined : ndarray of bool
        Coordinates along which the likelihood is flat.
    """

    covariance: Floats
    penalty: float
    undetermined: Mask


def sandwich(maximum: SearchResult) -> Sandwich:
    """Return the sandwich covariance at a maximum."""
    # A coordinate on a bound with no gradient stays free: it may be the end of a flat ridge.
    free = ~(maximum.on_bound & (np.abs(maximum.expansion.scores.sum(axis=0)) > _FLAT_CURVATURE))
    information = maximum.expansion.information[np.ix_(free, free)]
    scores = maximum.expansion.scores[:, free]
    scores = scores - scores.mean(axis=0)
    curvature, axes = np.linalg.eigh(information)
    firm = curvature > max(_FLAT_CURVATURE, 1e-12 * curvature.max(initial=0))
    influence = scores @ (axes[:, firm] / curvature[firm]) @ axes[:, firm].T
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = influence.T @ influence
    undetermined = np.zeros(len(free), dtype=bool)
    undetermined[free] = (np.abs(axes[:, ~firm]) > 1e-3).any(axis=1)
    return Sandwich(covariance, float(np.sum(influence * scores)), undetermined)


@attrs.frozen
class Neighbours(Generic[T]):
    """Values for finite differences: one `STEP` up and down each axis, and up each two axes."""

    up: dict[int, T]
    down: dict[int, T]
    corner: dict[tuple[int, int], T]

    def map(self, function: Callable[[T], U]) -> "Neighbours[U]":
        """Apply a function to each value."""
        return Neighbours(
            {axis: function(each) for axis, each in self.up.items()},
            {axis: function(each) for axis, each in self.down.items()},
            {axes: function(each) for axes, each in self.corner.items()},
        )


@attrs.frozen
class SearchSpace:
    """A family with some parameters missing, and how to search for them."""

    template: Family
    unknowns: list[Unknown]

    @property
    def names(self) -> list[str]:
        """The names of the unknowns."""
        return [unknown.name for unknown in self.unknowns]

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The lowest and highest coordinates."""
        return np.array([u.low for u in self.unknowns]), np.array([u.high for u in self.unknowns])

    @property
    def likely_box(self) -> tuple[Floats, Floats]:
        """The part of the `box` that holds the starting guesses, with a margin around them."""
        low = np.array([max(min(u.guesses) - 1, u.low) for u in self.unknowns])
        high = np.array([min(max(u.guesses) + 1, u.high) for u in self.unknowns])
        return low, high

    def family(self, point: Floats) -> Family:
        """Return the family at these coordinates."""
        return self.template.filled(self._values(point)) if self.unknowns else self.template

    def neighbours(self, point: Floats, axes: list[int]) -> Neighbours[Family]:
        """Return the families one finite-difference step from a point."""
        steps = STEP * np.eye(len(point))
        return Neighbours(
            {i: point + steps[i] for i in axes},
            {i: point - steps[i] for i in axes},
            {(i, j): point + steps[i] + steps[j] for i, j in combinations(axes, 2)},
        ).map(self.family)

    def point(self, family: Family) -> Floats:
        """Return the coordinates of a family, in their canonical form."""
        values = family.values(self.names) if self.unknowns else []
        return np.array([u.coordinate(v) for u, v in zip(self.unknowns, values, strict=True)])

    def scattered(self, count: int) -> Floats:
        """Return points spread evenly over the `likely_box`, by Roberts' quasi-random sequence."""
        low, high = self.likely_box
        base = 2.0
        for _ in range(30):
            base = (1 + base) ** (1 / (len(low) + 1))
        shares = (0.5 + np.arange(count)[:, None] / base ** np.arange(1, len(low) + 1)) % 1
        return low + shares * (high - low)

    def estimates(self, point: Floats) -> tuple[dict[str, float], Floats]:
        """Return the parameters as a summary shows them, and their Jacobian in the coordinates."""

        def shown(at: Floats) -> Floats:
            return np.array(list(self.template.estimates(self._values(at)).values()))

        steps = 1e-6 * np.eye(len(point))
        slopes = [(shown(point + step) - shown(point - step)) / 2e-6 for step in steps]
        jacobian = np.reshape(slopes, (len(point), len(point))).T
        return self.template.estimates(self._values(point)), jacobian

    def _values(self, point: Floats) -> dict[str, float]:
        return {u.name: u.value(x) for u, x in zip(self.unknowns, point, strict=True)}


class Stencil:
    """A finite-difference stencil of families, to differentiate the separation once per pair.

    Attributes
    ----------
    pair_shifts : Neighbours of Family
        The families shifted along the coordinates of the family's `pair_unknowns`.
    """

    def __init__(self, space: SearchSpace, point: Floats) -> None:
        self.family = space.family(point)
        self.size = len(point)
        own = [unknown.name for unknown in space.template.pair_unknowns()]
        pair_axes = [i for i, name in enumerate(space.names) if name in own]
        self.pair_shifts = space.neighbours(point, pair_axes)
        # A model may be undefined beyond its bounds, so near one the stencil is moved inwards.
        low, high = space.box
        middle = np.clip(point, low + 1.001 * STEP, high - 1.001 * STEP)
        self._shift = point - middle
        self._middle = space.family(middle) if self._shift.any() else None
        self._around = space.neighbours(middle, [i for i in range(self.size) if i not in pair_axes])

    def separation(self, lags: Lags) -> tuple[Floats, Floats, Floats]:
        """Return the separations ``s``, and the gradient and Hessian of ``log s`` (pairs last)."""
        power = self.family.linear_power

        def raised(family: Family) -> Floats:
            return family.separation(lags) ** power

        separation = self.family.separation(lags)
        value = separation**power
        middle = value if self._middle is None else raised(self._middle)
        gradient = np.zeros((self.size, len(value)))
        hessian = np.zeros((self.size, *gradient.shape))
        rise = {i: raised(family) - middle for i, family in self._around.up.items()}
        for i, family in self._around.down.items():
            fall = raised(family) - middle
            gradient[i] = (rise[i] - fall) / (2 * STEP)
            hessian[i, i] = (rise[i] + fall) / STEP**2
        for (i, j), family in self._around.corner.items():
            mixed = raised(family) - middle - rise[i] - rise[j]
            hessian[i, j] = hessian[j, i] = mixed / STEP**2
        if self._middle is not None:
            gradient += self._shift @ hessian
        inverse = (separation > MIN_SEPARATION) / np.maximum(value, MIN_SEPARATION**power)
        gradient *= inverse
        hessian *= inverse
        hessian -= gradient * gradient[:, None]
        return np.maximum(separation, MIN_SEPARATION), gradient / power, hessian / power
