"""Finding the regular maximum of the likelihood, and a sane estimate where there is none.

The GEV likelihood has no global maximum: it is unbounded at both extremes of the shape. What is
sought is the best local maximum with a shape inside `SHAPE_LIMITS`. Where there is none, the
shape is held at its L-moment estimate and the likelihood is maximised in the rest.
"""

import numpy as np

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins._fit.gev.design import SHAPE, GEVDesign
from maxstable.margins._fit.gev.likelihood import Likelihood
from maxstable.margins._fit.gev.starting_values import first_guess, into_support
from maxstable.margins._fit.newton import Maximum, maximise

_RESTART_SHAPES = np.array([-0.85, -0.6, -0.2, 0.3, 0.9, 1.5])
#: Records shorter than this can have two regular maxima.
_SHORT_RECORD = 20
_MOST_ROUNDS = 30
#: After this many rounds, the held sites need not be the same twice running.
_PATIENT_ROUNDS = 3


def maximum_likelihood(likelihood: Likelihood, warm: Floats | None) -> tuple[Maximum, Mask]:
    """The estimates, from `warm` if it is given; and the sites whose shape had to be held."""
    design, compact = likelihood.design, likelihood.with_ties_merged()
    shared = design.shared if design.pools_sites else None
    start = first_guess(likelihood) if warm is None else into_support(compact, warm)
    maximum = maximise(compact, start, shared=shared)
    doubtful = ~maximum.converged
    if shared is None and SHAPE not in design.given:
        doubtful |= compact.weights.sum(axis=1) < _SHORT_RECORD
    if not doubtful.any():
        return maximum, doubtful
    guess = start if warm is None else first_guess(likelihood)
    if shared is None:
        return maximum, _rescue_sites(compact, maximum, guess, np.flatnonzero(doubtful))
    return _rescue_pool(compact, guess)


def _rescue_sites(likelihood: Likelihood, maximum: Maximum, guess: Floats, rows: Indices) -> Mask:
    """Improve `maximum` at these sites, moving no shared term. Return where the shape is held."""
    design = likelihood.design
    own, of_shape = ~design.shared, design.parameter == SHAPE
    owns_shape = (own & of_shape).any()
    if owns_shape and len(rows):
        _restart(likelihood, maximum, guess, rows)
    held = ~maximum.converged
    rows = np.flatnonzero(held)
    if len(rows):
        maximum.replace(
            rows, _climb(likelihood.take(rows), guess[rows], own & ~of_shape), slice(None)
        )
        # With nothing better, the first guess stands: it is at least sane.
        failed = rows[~maximum.converged[rows]]
        maximum.coefficients[failed] = guess[failed]
    return held & owns_shape


def _restart(likelihood: Likelihood, maximum: Maximum, guess: Floats, rows: Indices) -> None:
    """Climb from a range of shapes, and keep the best regular maximum."""
    design, count = likelihood.design, len(_RESTART_SHAPES)
    own = ~design.shared
    copies = likelihood.take(rows.repeat(count))
    starts = guess[rows.repeat(count)]
    starts[:, design.intercept[SHAPE]] = np.tile(_RESTART_SHAPES, len(rows))
    on_ridge = _climb(copies, starts, own & (design.parameter != SHAPE)).coefficients
    tries = maximise(copies, on_ridge, np.broadcast_to(own, starts.shape))

    heights = np.where(tries.converged, tries.value, -np.inf)
    best = heights.reshape(-1, count).argmax(axis=1) + count * np.arange(len(rows))
    wins = heights[best] > np.where(maximum.converged[rows], maximum.value[rows] + 1e-6, -np.inf)
    maximum.replace(rows[wins], tries, best[wins])


def _climb(likelihood: Likelihood, start: Floats, free: Mask) -> Maximum:
    """Maximise each site alone in the terms that `free`, of shape (p,), marks."""
    start = into_support(likelihood, start, free)
    return maximise(likelihood, start, np.broadcast_to(free, start.shape))


def _rescue_pool(likelihood: Likelihood, guess: Floats) -> tuple[Maximum, Mask]:
    """Alternate between each site alone, which shows whose shape to hold, and all together."""
    design, everyone = likelihood.design, np.arange(len(guess))
    shared, of_shape = design.shared, design.parameter == SHAPE
    point = guess
    held, pulled_out = np.zeros((2, len(guess)), dtype=bool)
    for attempt in range(_MOST_ROUNDS):
        fresh = into_support(likelihood, np.where(shared, point, guess), ~shared)
        alone = _climb(likelihood, point, ~shared)
        held_before = held
        held = pulled_out | _rescue_sites(likelihood, alone, fresh, everyone[~alone.converged])
        failed = ~alone.converged
        point = np.where(pulled_out[:, None], fresh, alone.coefficients)
        maximum = maximise(likelihood, point, pool_freedom(design, held, failed), shared)
        if maximum.converged.all() and ((held == held_before).all() or attempt >= _PATIENT_ROUNDS):
            maximum.converged = ~failed
            return maximum, held
        point = maximum.coefficients
        escaped = likelihood.out_of_bounds(point, everyone)
        if escaped.any() and (shared & of_shape).any():
            break
        # A shape that is regular alone may still be pulled out of bounds by the other sites.
        pulled_out |= escaped & (attempt > 0)

    # The trouble is in the shared terms, so every shape is held.
    maximum = maximise(likelihood, guess, np.broadcast_to(~of_shape, guess.shape), shared)
    if not maximum.converged.all():
        maximum.coefficients = guess
    return maximum, np.full(len(guess), of_shape.any())


def pool_freedom(design: GEVDesign, held: Mask, failed: Mask) -> Mask:
    """What may move in a pool: not a held shape, and nothing that is a failed site's own."""
    return design.shared | ~(failed[:, None] | held[:, None] & (design.parameter == SHAPE))
