"""Newton's method for many sites at once, and L-moment estimates, which are also its start."""

from typing import Any, Protocol

import attrs
import numpy as np
from scipy.special import exprel, gamma

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins.gev.design import LOCATION, SCALE, SHAPE
from maxstable.margins.gev.likelihood import Likelihood

_MOST_STEPS = 200
_MOST_BACKTRACKS = 25
_BACKTRACK_FACTOR = 0.35
_NEGLIGIBLE_GAIN = 1e-7

_LOG2, _LOG3 = np.log(2), np.log(3)
# The L-skewness rises with the shape, so a table inverts it (to 1e-7).
_SHAPES = np.linspace(-3, 0.999, 4000)
_SKEWNESS = 2 * _LOG3 * exprel(_SHAPES * _LOG3) / (_LOG2 * exprel(_SHAPES * _LOG2)) - 3

#: A first guess at the shape stays where the likelihood is regular and the variance finite.
_GUESSED_SHAPES = (-0.5, 0.4)
#: For the first guess, observations are clipped to this many interquartile ranges from the median.
_FARTHEST_RESIDUAL = 20.0


class Objective(Protocol):
    """A function of p coefficients at each of K sites."""

    @property
    def longest_step(self) -> Floats:
        """How far each coefficient may move at once."""

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the value, gradient and negative Hessian at these sites."""

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        """Return whether each of these sites has left the region where a maximum is valid."""


@attrs.define(eq=False)
class Maximum:
    """The optimiser's result at each site. `information` is the negative Hessian there."""

    coefficients: Floats
    value: Floats
    information: Floats
    converged: Mask

    def replace(self, rows: Indices, other: "Maximum", chosen: Indices | slice) -> None:
        """Overwrite the results of some sites with those of another run."""
        for field in attrs.fields(Maximum):
            getattr(self, field.name)[rows] = getattr(other, field.name)[chosen]


def maximise(
    objective: Objective, start: Floats, free: Mask | None = None, shared: Mask | None = None
) -> Maximum:
    """Find a local maximum by Newton's method with backtracking, from `start` of shape (K, p).

    Parameters
    ----------
    free : ndarray of shape (K, p), optional
        The coefficients that may move; all by default.
    shared : ndarray of shape (p,), optional
        Coefficients with one value at all sites. Then the sum over sites is maximised, and all
        converge or none. Otherwise each site has its own step length and stops when it is done.
    """
    n_sites, n_terms = start.shape
    maximum = Maximum(
        start.copy(),
        np.full(n_sites, -np.inf),
        np.zeros((n_sites, n_terms, n_terms)),
        np.zeros(n_sites, dtype=bool),
    )

    def jointly(reduce: np.ufunc, values: np.ndarray) -> Any:
        return values if shared is None else np.full(len(values), reduce.reduce(values))

    step = np.zeros_like(start)
    # A site whose start has no finite value cannot backtrack, so it gets one try.
    patience = np.ones(n_sites, dtype=int)
    rows = np.arange(n_sites)
    for _ in range(_MOST_STEPS):
        trial = maximum.coefficients[rows] + step[rows]
        value, gradient, information = objective.expand(trial, rows)
        with np.errstate(invalid="ignore", over="ignore"):
            rise = value - maximum.value[rows] + 1e-13 * np.abs(value)
            rise[~np.isfinite(value + information.sum(axis=(1, 2)))] = np.nan
            better = jointly(np.add, rise) >= 0
        moved = rows[better]
        if len(moved) < len(rows):
            step[rows] *= _BACKTRACK_FACTOR
            patience[rows] -= 1
            trial, value = trial[better], value[better]
            gradient, information = gradient[better], information[better]
        if len(moved):
            if free is not None:
                gradient, information = gradient * free[moved], _hold(information, free[moved])
            solution, definite = solve(information, gradient[:, :, None], shared)
            direction = solution[:, :, 0]
            gain = (gradient * direction).sum(axis=1) / 2
            reach = jointly(np.maximum, (np.abs(direction) / objective.longest_step).max(axis=1))
            escaped = jointly(np.logical_or, objective.out_of_bounds(trial, moved))
            # A long step with no gain is a plateau, not a maximum.
            done = definite & (jointly(np.add, gain) < _NEGLIGIBLE_GAIN) & (reach < 0.01) & ~escaped
            # The last step is too small to need checking.
            maximum.coefficients[moved] = trial + direction * done[:, None]
            maximum.value[moved], maximum.information[moved] = value + gain * done, information
            maximum.converged[moved] = done
            step[moved] = direction / np.maximum(reach, 1)[:, None]
            patience[moved] = np.where(done | escaped, 0, _MOST_BACKTRACKS)
        rows = rows[patience[rows] > 0]
        if not len(rows):
            break
    return maximum


def _hold(information: Floats, free: Mask) -> Floats:
    """Return the information matrix with the identity in rows and columns that are not free."""
    return np.where(free[:, :, None] & free[:, None, :], information, np.eye(free.shape[1]))


def solve(information: Floats, right: Floats, shared: Mask | None) -> tuple[Floats, Mask]:
    """Solve for (K, p, m) right-hand sides, and say where the system is positive definite.

    Shared rows and columns add up over sites, which makes it an arrowhead matrix. Each site's
    own block is eliminated first, so the cost is linear in the number of sites.
    """
    if shared is None:
        inverse, definite = positive_inverse(information)
        return inverse @ right, definite
    own = ~shared
    inverse, definite = positive_inverse(information[:, own][:, :, own])
    border = information[:, own][:, :, shared]
    response = inverse @ border
    corner = (information[:, shared][:, :, shared] - border.mT @ response).sum(axis=0)
    corner_inverse, corner_definite = positive_inverse(corner[None])
    common = corner_inverse[0] @ (right[:, shared] - response.mT @ right[:, own]).sum(axis=0)
    solution = np.empty_like(right)
    solution[:, shared] = common
    solution[:, own] = inverse @ right[:, own] - response @ common
    return solution, np.full(len(right), definite.all() and corner_definite[0])


def positive_inverse(matrices: Floats) -> tuple[Floats, Mask]:
    """Invert matrices, flipping negative eigenvalues so that Newton steps go uphill.

    Also return which matrices were positive definite. Gauss-Jordan sweeps over the whole stack are
    several times faster than a LAPACK call per small matrix, and their pivots test definiteness.
    """
    swept = matrices.transpose(1, 2, 0).copy()
    definite = np.ones(len(matrices), dtype=bool)
    with np.errstate(all="ignore"):
        for j in range(len(swept)):
            pivot = swept[j, j].copy()
            definite &= pivot > 0
            row = swept[j] / pivot
            swept -= swept[:, j, None] * row
            swept[j] = swept[:, j] = row
            swept[j, j] = -1 / pivot
    inverse = -swept.transpose(2, 0, 1)
    if not definite.all():
        inverse[~definite] = _inverse_of_absolute(matrices[~definite])
    return inverse, definite


def _inverse_of_absolute(matrices: Floats) -> Floats:
    size = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    size[size < 1e-100] = 1
    curvature, axes = np.linalg.eigh(matrices / size[:, :, None] / size[:, None, :])
    axes /= size[:, :, None]
    return axes / np.maximum(np.abs(curvature), 1e-6)[:, None, :] @ axes.mT


def _sample_l_moments(values: Floats, weights: Floats) -> Floats:
    """Return each row's unbiased L-moments, shape (3, K), over the values whose weight is 1."""
    ordered, count = _ordered(values, weights)
    return _from_sums((ordered @ _rank_weights(ordered.shape[1]).T).T, count)


def _shape_from_moments(moments: Floats) -> Floats:
    """Solve ``l3 / l2 = 2 (3**shape - 1) / (2**shape - 1) - 3`` for the shape."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.interp(moments[2] / moments[1], _SKEWNESS, _SHAPES)


def _scale_from_moments(moments: Floats, shape: Floats) -> Floats:
    """Return ``l2 * shape / ((2**shape - 1) * gamma(1 - shape))``."""
    return moments[1] / (_LOG2 * exprel(shape * _LOG2) * gamma(1 - shape))


def _standard_mean(shape: Floats) -> Floats:
    """Return ``(gamma(1 - shape) - 1) / shape``, the mean at location 0 and scale 1."""
    shape = np.where(np.abs(shape) < 1e-8, 1e-8, shape)
    return (gamma(1 - shape) - 1) / shape


def fit_moments(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Return L-moment estimates for a margin without covariates, and their jackknife covariance."""
    ordered, count = _ordered(likelihood.values, likelihood.weights)
    n_years = ordered.shape[1]
    ranks = _rank_weights(n_years)[:, None, :]
    at_rank, one_down = ordered * ranks, ordered * np.roll(ranks, 1, axis=2)
    # When one value is left out, those below it keep their ranks and those above it lose one.
    below = at_rank.cumsum(axis=2) - at_rank
    above = one_down.sum(axis=2, keepdims=True) - one_down.cumsum(axis=2)

    count = count[:, None]
    whole = _coefficients(likelihood, _from_sums(at_rank.sum(axis=2, keepdims=True), count))
    partial = _coefficients(likelihood, _from_sums(below + above, count - 1))
    seen, size = (np.arange(n_years) < count)[:, None, :], count[:, :, None]
    deviations = (partial - (partial * seen).sum(axis=2, keepdims=True) / size) * seen
    return whole[:, :, 0], deviations @ deviations.mT * (size - 1) / size


def _coefficients(likelihood: Likelihood, moments: Floats) -> Floats:
    given, offsets = likelihood.design.given, likelihood.offsets.T[:, :, None]
    shape = offsets[SHAPE] if SHAPE in given else _shape_from_moments(moments)
    scale = np.exp(offsets[SCALE]) if SCALE in given else _scale_from_moments(moments, shape)
    location = (
        offsets[LOCATION] if LOCATION in given else moments[0] - scale * _standard_mean(shape)
    )
    predictors = np.stack(np.broadcast_arrays(location, np.log(scale), shape, moments[0]), axis=1)
    return predictors[:, likelihood.design.parameter]


def _ordered(values: Floats, weights: Floats) -> tuple[Floats, Indices]:
    """Return each row sorted and padded with zeros, and its number of observations."""
    ordered = np.sort(np.where(weights > 0, values, np.inf), axis=1)
    missing = np.isinf(ordered)
    ordered[missing] = 0
    return ordered, ordered.shape[1] - missing.sum(axis=1)


def _rank_weights(size: int) -> Floats:
    rank = np.arange(size, dtype=float)
    return np.array([np.ones(size), rank, rank * (rank - 1)])


def _from_sums(sums: Floats, count: Indices) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        b0 = sums[0] / count
        b1 = sums[1] / (count * (count - 1.0))
        b2 = sums[2] / (count * (count - 1.0) * (count - 2.0))
        return np.array([b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0])


def first_guess(likelihood: Likelihood) -> Floats:
    """Return starting values: least squares for location slopes, then L-moments of residuals.

    Observations are clipped around the median, so that one outlier cannot determine the start.
    """
    design, weights = likelihood.design, likelihood.weights
    guess = np.zeros(likelihood.by_site.shape)
    values = likelihood.values
    if not design.pools_level:
        values = values.clip(-_FARTHEST_RESIDUAL, _FARTHEST_RESIDUAL)
    of_location = design.parameter == LOCATION
    if of_location.sum() > 1:
        guess[:, of_location] = _least_squares(likelihood, values)
        values = values - likelihood.predictor(LOCATION, guess)
    moments = _sample_l_moments(values, weights)

    def settle(parameter: int, by_site: Floats) -> Floats:
        """Add to an intercept, averaging if it is shared; return what each site got."""
        if parameter in design.given:
            return likelihood.offsets[:, parameter]
        term = design.intercept[parameter]
        if design.shared[term]:
            by_site = np.full_like(by_site, np.average(by_site, weights=weights.sum(axis=1)))
        linear = parameter == SCALE and not design.log_scale
        guess[:, term] += np.exp(by_site) if linear else by_site
        return by_site

    # A pooled site may have too few observations for L-moments.
    shape = _shape_from_moments(moments)
    shape = settle(SHAPE, np.where(np.isnan(shape), 0, shape).clip(*_GUESSED_SHAPES))
    shape = shape.clip(*_GUESSED_SHAPES)
    scale = _scale_from_moments(moments, shape)
    scale = np.where((scale > 1e-9) & np.isfinite(scale), scale, 1.0)
    location = moments[0] - scale * _standard_mean(shape)
    misfit = location - settle(LOCATION, location)
    settle(SCALE, np.log(np.hypot(scale, misfit)))
    return into_support(likelihood, guess)


def into_support(likelihood: Likelihood, coefficients: Floats, free: Mask | None = None) -> Floats:
    """Adjust the coefficients so that every observation is well inside the support.

    Widen the scale if it is free; otherwise shrink the shape towards 0; otherwise move the
    location. `free`, of shape (p,), marks the terms that may change.
    """
    design = likelihood.design
    z, scale, shape = likelihood.standardised(coefficients)
    # At 1 a value sits on an end point; the other two bounds keep exp(-z) within range.
    to_end = -shape * z
    nearest_end = to_end.max(axis=1)
    excess = np.where(nearest_end > 0.98, nearest_end / 0.9, 1.0)
    widening = np.maximum(excess, np.maximum(z.min(axis=1) / -5, z.max(axis=1) / 500))
    movable = {j: a for j, a in design.intercept.items() if free is None or free[a]}
    if not movable or not (widening > 1).any():
        return coefficients

    def common(parameter: int, amount: Floats) -> Floats:
        shared = design.shared[design.parameter == parameter].any() and free is None
        return np.full_like(amount, amount.max()) if shared else amount

    coefficients = coefficients.copy()
    if SCALE in movable and design.log_scale:
        own = not design.shared[movable[SCALE]]
        coefficients[:, movable[SCALE]] += np.log(widening if own else widening.max())
    elif SCALE in movable:
        terms = (design.parameter == SCALE) & (True if free is None else free)
        coefficients[:, terms] *= common(SCALE, widening)[:, None]
    elif SHAPE in movable:
        terms = (design.parameter == SHAPE) & (True if free is None else free)
        coefficients[:, terms] /= common(SHAPE, excess)[:, None]
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.where(to_end > 0.9, (0.9 - to_end) / shape * scale, 0)
        axis = None if design.shared[movable[LOCATION]] else 1
        coefficients[:, movable[LOCATION]] += move.max(axis=axis) + move.min(axis=axis)
    return coefficients


def _least_squares(likelihood: Likelihood, values: Floats) -> Floats:
    terms = likelihood.design.parameter == LOCATION
    shared = likelihood.design.shared[terms]
    sums = values * likelihood.weights @ likelihood.by_year[:, terms] * likelihood.by_site[:, terms]
    solution, _ = solve(
        likelihood.gram(LOCATION), sums[:, :, None], shared if shared.any() else None
    )
    return solution[:, :, 0]
