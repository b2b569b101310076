"""Finding the regular maximum of the likelihood, and a sane estimate where there is none.

The GEV likelihood has no global maximum: it is unbounded at both extremes of the shape. What is
sought is the best local maximum with a shape inside `SHAPE_LIMITS`. Where there is none, the
shape is held at its L-moment estimate and the likelihood is maximised in the rest.
"""

import numpy as np

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins.formula import SHAPE, Formula
from maxstable.margins.likelihood import Likelihood
from maxstable.margins.newton import Summit, maximise
from maxstable.margins.start import first_guess, into_support

_RESTART_SHAPES = np.array([-0.85, -0.6, -0.2, 0.3, 0.9, 1.5])
#: Records shorter than this can have two regular maxima.
_SHORT_RECORD = 20
_MOST_ROUNDS = 30
#: After this many rounds, the held sites need not be the same twice running.
_PATIENT_ROUNDS = 3


def search(likelihood: Likelihood, warm: Floats | None) -> tuple[Summit, Mask]:
    """The estimates, from `warm` if it is given; and the sites whose shape had to be held."""
    formula, compact = likelihood.formula, likelihood.tallied()
    shared = formula.shared if formula.shared.any() else None
    start = first_guess(likelihood) if warm is None else into_support(compact, warm)
    summit = maximise(compact, start, shared=shared)
    doubtful = ~summit.converged
    if shared is None and SHAPE not in formula.given:
        doubtful |= compact.weights.sum(axis=1) < _SHORT_RECORD
    if not doubtful.any():
        return summit, doubtful
    guess = start if warm is None else first_guess(likelihood)
    if shared is None:
        return summit, _rescue_sites(compact, summit, guess, np.flatnonzero(doubtful))
    return _rescue_pool(compact, guess)


def _rescue_sites(likelihood: Likelihood, summit: Summit, guess: Floats, rows: Indices) -> Mask:
    """Improve `summit` at these sites, moving no shared term. Return where the shape is held."""
    formula = likelihood.formula
    own, of_shape = ~formula.shared, formula.parameter == SHAPE
    owns_shape = (own & of_shape).any()
    if owns_shape and len(rows):
        _restart(likelihood, summit, guess, rows)
    held = ~summit.converged
    rows = np.flatnonzero(held)
    if len(rows):
        summit.replace(
            rows, _climb(likelihood.take(rows), guess[rows], own & ~of_shape), slice(None)
        )
        # With nothing better, the first guess stands: it is at least sane.
        failed = rows[~summit.converged[rows]]
        summit.coefficients[failed] = guess[failed]
    return held & owns_shape


def _restart(likelihood: Likelihood, summit: Summit, guess: Floats, rows: Indices) -> None:
    """Climb from a range of shapes, and keep the best regular maximum."""
    formula, count = likelihood.formula, len(_RESTART_SHAPES)
    own = ~formula.shared
    copies = likelihood.take(rows.repeat(count))
    starts = guess[rows.repeat(count)]
    starts[:, formula.intercept[SHAPE]] = np.tile(_RESTART_SHAPES, len(rows))
    on_ridge = _climb(copies, starts, own & (formula.parameter != SHAPE)).coefficients
    tries = maximise(copies, on_ridge, np.broadcast_to(own, starts.shape))

    heights = np.where(tries.converged, tries.value, -np.inf)
    best = heights.reshape(-1, count).argmax(axis=1) + count * np.arange(len(rows))
    wins = heights[best] > np.where(summit.converged[rows], summit.value[rows] + 1e-6, -np.inf)
    summit.replace(rows[wins], tries, best[wins])


def _climb(likelihood: Likelihood, start: Floats, free: Mask) -> Summit:
    """Maximise each site alone in the terms that `free`, of shape (p,), marks."""
    start = into_support(likelihood, start, free)
    return maximise(likelihood, start, np.broadcast_to(free, start.shape))


def _rescue_pool(likelihood: Likelihood, guess: Floats) -> tuple[Summit, Mask]:
    """Alternate between each site alone, which shows whose shape to hold, and all together."""
    formula, everyone = likelihood.formula, np.arange(len(guess))
    shared, of_shape = formula.shared, formula.parameter == SHAPE
    point = guess
    held, pulled_out = np.zeros((2, len(guess)), dtype=bool)
    for attempt in range(_MOST_ROUNDS):
        fresh = into_support(likelihood, np.where(shared, point, guess), ~shared)
        alone = _climb(likelihood, point, ~shared)
        held_before = held
        held = pulled_out | _rescue_sites(likelihood, alone, fresh, everyone[~alone.converged])
        failed = ~alone.converged
        point = np.where(pulled_out[:, None], fresh, alone.coefficients)
        summit = maximise(likelihood, point, pool_freedom(formula, held, failed), shared)
        if summit.converged.all() and ((held == held_before).all() or attempt >= _PATIENT_ROUNDS):
            summit.converged = ~failed
            return summit, held
        point, strayed = summit.coefficients, likelihood.strays(summit.coefficients, everyone)
        if strayed.any() and (shared & of_shape).any():
            break
        # A shape that is regular alone may still be pulled out of bounds by the other sites.
        pulled_out |= strayed & (attempt > 0)

    # The trouble is in the shared terms, so every shape is held.
    summit = maximise(likelihood, guess, np.broadcast_to(~of_shape, guess.shape), shared)
    if not summit.converged.all():
        summit.coefficients = guess
    return summit, np.full(len(guess), of_shape.any())


def pool_freedom(formula: Formula, held: Mask, failed: Mask) -> Mask:
    """What may move in a pool: not a held shape, and nothing that is a failed site's own."""
    return formula.shared | ~(failed[:, None] | held[:, None] & (formula.parameter == SHAPE))
