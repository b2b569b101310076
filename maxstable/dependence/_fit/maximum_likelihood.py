"""Maximising a pairwise likelihood: from a rough start, by an approximation, then exactly."""

from functools import cache
from typing import Any

import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence._fit.condensed import FINE_GRID, LikelihoodGrid, can_condense, condense
from maxstable.dependence._fit.likelihood import PairLikelihood
from maxstable.dependence._fit.madogram import madogram_terms, madogram_to_coefficient
from maxstable.dependence._fit.newton import Expansion, SearchResult, maximise
from maxstable.dependence._fit.sandwich import sandwich
from maxstable.dependence._fit.search_space import SearchSpace, Stencil
from maxstable.dependence.families.base import Family
from maxstable.exceptions import InputError

_ROUGH_PAIRS = 64
_THINNING = 8
_SCANNED_PAIRS = 512
_RESTARTS = 3
#: Sites with an extremal coefficient above this are practically independent.
_INDEPENDENT_COEFFICIENT = 1.99


def fit_pairs(likelihood: PairLikelihood, space: SearchSpace, start: Family | None) -> SearchResult:
    """Maximise the likelihood over `space`, starting from the parameters of `start` if given."""
    if not space.unknowns:
        return _nothing_to_estimate(likelihood, space.template)
    if start is None:
        maximum = _maximise_from_scratch(likelihood, space)
    else:
        point = maximise_condensed(likelihood, space, start)
        maximum = _maximise_from(likelihood, space, space.point(start) if point is None else point)
        if not _is_regular(maximum):
            maximum = _higher(maximum, _maximise_from_scratch(likelihood, space))
    canonical = space.point(space.family(maximum.point))
    if not np.allclose(canonical, maximum.point):
        maximum = _maximise_from(likelihood, space, canonical)
    return maximum


def maximise_condensed(
    likelihood: PairLikelihood,
    space: SearchSpace,
    start: Family | None = None,
    grid: LikelihoodGrid = FINE_GRID,
) -> Floats | None:
    """Return the maximiser of the condensed likelihood; None if it is unusable or has no clear one.

    With no `start`, also look for a second local maximum where one is likely.
    """
    if not can_condense(likelihood, space.template):
        return None
    point = _match_madogram(likelihood, space) if start is None else space.point(start)
    condensed = condense(likelihood, grid)
    try:
        with np.errstate(invalid="ignore"):
            maximum = _maximise_from(condensed, space, point, last_step=grid.last_step)
            if start is None and _is_mostly_independent(likelihood, space.family(maximum.point)):
                # Weak long-range dependence can be a second maximum, and means more risk.
                shortest_and_roughest, _ = space.likely_box
                other = _maximise_from(
                    condensed, space, shortest_and_roughest, last_step=grid.last_step
                )
                if _is_clearly_higher(other, maximum, likelihood, space):
                    return other.point
    except (FloatingPointError, InputError):
        # A user's density may be undefined in corners of the grid that have no observations.
        return None
    found = maximum.converged and not sandwich(maximum).undetermined.any()
    return maximum.point if found else None


def _is_mostly_independent(likelihood: PairLikelihood, family: Family) -> bool:
    lags = likelihood.lags(likelihood.pairs.thinned(_ROUGH_PAIRS), family)
    return bool(
        np.median(family.extremal_coefficient(family.separation(lags))) > _INDEPENDENT_COEFFICIENT
    )


def _is_clearly_higher(
    other: SearchResult, best: SearchResult, likelihood: PairLikelihood, space: SearchSpace
) -> bool:
    """Return whether `other` clearly beats `best` when condensed, and also beats it exactly."""
    if not other.converged or other.expansion.value < best.expansion.value + 0.1:
        return False
    new, old = (likelihood.by_year(space.family(peak.point)).sum() for peak in (other, best))
    return bool(new > old)


def _maximise_from_scratch(likelihood: PairLikelihood, space: SearchSpace) -> SearchResult:
    """Maximise with no given start, adding scattered starts if there may be several maxima."""
    start = maximise_condensed(likelihood, space)
    maximum = _maximise_from(
        likelihood, space, _cold_start(likelihood, space) if start is None else start
    )
    if start is not None and not maximum.converged:
        maximum = _higher(
            maximum, _maximise_from(likelihood, space, _cold_start(likelihood, space))
        )
    if space.family(maximum.point).multimodal:
        trials = 256
    elif space.template.anisotropic and len(likelihood.pairs) <= _SCANNED_PAIRS:
        # With few pairs, each close pair can create a local maximum at its own angle.
        trials = 24
    else:
        return maximum
    sample = likelihood.with_pairs(likelihood.pairs.thinned(_SCANNED_PAIRS))
    points = space.scattered(trials)
    heights = np.array([sample.by_year(space.family(point)).sum() for point in points])
    for _ in range(_RESTARTS):
        best = points[heights.argmax()]
        maximum = _higher(maximum, _maximise_from(likelihood, space, best, radius=0.25))
        heights[np.abs(points - best).max(axis=1) < 0.25] = -np.inf
    return maximum


def _higher(first: SearchResult, second: SearchResult) -> SearchResult:
    """Return the higher of two results; if they are tied, prefer one that converged."""
    gain = second.expansion.value - first.expansion.value
    is_level = abs(gain) < 1e-4
    return second if (second.converged > first.converged if is_level else gain > 0) else first


def _maximise_from(
    likelihood: PairLikelihood, space: SearchSpace, start: Floats, **options: Any
) -> SearchResult:
    return maximise(lambda x: likelihood.expand(Stencil(space, x)), start, *space.box, **options)


def _is_regular(maximum: SearchResult) -> bool:
    return maximum.converged and not (maximum.on_bound | sandwich(maximum).undetermined).any()


def _cold_start(
    likelihood: PairLikelihood, space: SearchSpace, thinning: int = _THINNING
) -> Floats:
    """Return a starting point, by maximising over ever larger samples of the pairs."""
    count = len(likelihood.pairs) // thinning
    if count < _ROUGH_PAIRS:
        return _match_madogram(likelihood, space)
    start = _cold_start(likelihood, space, thinning * _THINNING)
    sample = likelihood.with_pairs(likelihood.pairs.sampled(count))
    maximum = _maximise_from(sample, space, start, last_step=0.1)
    # A sample may lead to a flat region, which the search on all pairs could not leave.
    return start if sandwich(maximum).undetermined.any() else maximum.point


def _match_madogram(likelihood: PairLikelihood, space: SearchSpace) -> Floats:
    """Return the guesses that best match the empirical extremal coefficients, axis by axis."""
    pairs = likelihood.pairs.thinned(_ROUGH_PAIRS)
    terms = madogram_terms(np.exp(-1 / likelihood.frechet), pairs)
    years = np.sum(~np.isnan(terms), axis=0)
    observed = np.minimum(
        madogram_to_coefficient(np.nansum(terms, axis=0) / np.maximum(years, 1)), 1.98
    )
    lags = likelihood.lags(pairs, space.template)

    @cache
    def misfit(point: tuple[float, ...]) -> float:
        family = space.family(np.array(point))
        fitted = family.extremal_coefficient(family.separation(lags))
        # Penalise a start at which dependence has died out for every pair: it has no gradient.
        return float(years @ (fitted - observed) ** 2) + 1e9 * (
            np.ptp(fitted) < 1e-6 < np.ptp(lags.distance)
        )

    low, high = space.box
    best = np.clip([unknown.guesses[0] for unknown in space.unknowns], low, high)
    for axis, unknown in enumerate(space.unknowns):
        trials = np.tile(best, (len(unknown.guesses), 1))
        trials[:, axis] = np.clip(unknown.guesses, low[axis], high[axis])
        best = np.array(min(map(tuple, trials), key=misfit))
    return best


def _nothing_to_estimate(likelihood: PairLikelihood, family: Family) -> SearchResult:
    by_year = likelihood.by_year(family)
    expansion = Expansion(float(by_year.sum()), np.empty((len(by_year), 0)), np.empty((0, 0)))
    return SearchResult(np.empty(0), expansion, True, np.empty(0, dtype=bool))
