"""Newton's method with a trust region, inside a box."""

from collections.abc import Callable

import attrs
import numpy as np

from maxstable._core.typing import Floats, Mask

_MAX_STEPS = 200
#: A Newton step this short leaves an error near its square, so it is taken without a check.
_LAST_STEP = 1e-3
#: Stop after this many steps in a row that each predict less than this gain: the ridge is flat.
_IDLE_STEPS, _IDLE_GAIN = 20, 1e-7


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
    widest, converged, idle = 4 * radius, False, 0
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
        idle = idle + 1 if gain < _IDLE_GAIN else 0
        if (gain < noise and not reaches_bound) or idle > _IDLE_STEPS:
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
