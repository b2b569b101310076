"""Finding the regular maximum of the likelihood, and a sane estimate where there is none.

The GEV likelihood has no global maximum: it is unbounded at both extremes of the shape. What is
sought is the best local maximum with a shape inside `SHAPE_LIMITS`. Where there is none, the
shape is held at its L-moment estimate and the likelihood is maximised in the rest.
"""

import numpy as np

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins.formula import SHAPE
from maxstable.margins.likelihood import Likelihood
from maxstable.margins.newton import Summit, maximise
from maxstable.margins.start import first_guess, into_support

_RESTART_SHAPES = np.array([-0.85, -0.6, -0.2, 0.3, 0.9, 1.5])
#: Records shorter than this can have two regular maxima.
_SHORT_RECORD = 20
_MOST_ROUNDS = 30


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
    """Alternate between each site alone and all together, until the same sites stay held."""
    formula, everyone = likelihood.formula, np.arange(len(guess))
    shared, of_shape = formula.shared, formula.parameter == SHAPE
    point, held = guess, np.zeros(len(guess), dtype=bool)
    banned = held.copy()
    for attempt in range(_MOST_ROUNDS):
        start = into_support(likelihood, np.where(shared, point, guess), ~shared)
        alone = _climb(likelihood, np.where(banned[:, None], start, point), ~shared)
        before = held
        held = banned | _rescue_sites(likelihood, alone, start, everyone[~alone.converged])
        point = np.where(banned[:, None], start, alone.coefficients)
        summit = maximise(likelihood, point, ~(held[:, None] & of_shape & ~shared), shared)
        if summit.converged.all() and ((held == before).all() or attempt >= 3):
            return summit, held
        point, strayed = summit.coefficients, likelihood.strays(summit.coefficients, everyone)
        if strayed.any() and (shared & of_shape).any():
            break
        # A site that is regular alone may still be pulled out of bounds by the others.
        banned |= strayed & (attempt > 0)
    summit = maximise(likelihood, guess, np.broadcast_to(~of_shape, guess.shape), shared)
    if not summit.converged.all():
        summit.coefficients = guess
    return summit, np.full(len(guess), of_shape.any())
