"""Starting values under which every reading is possible."""

import numpy as np

from maxstable._core.typing import Floats, Mask
from maxstable.margins._fit.gev.design import LOCATION, SCALE, SHAPE
from maxstable.margins._fit.gev.likelihood import Likelihood
from maxstable.margins._fit.gev.lmoments import (
    sample_moments,
    scale_from,
    shape_from,
    standard_mean,
)
from maxstable.margins._fit.newton import solve

#: A first guess at the shape stays where the likelihood is regular and the variance finite.
_GUESSED_SHAPES = (-0.5, 0.4)
_FARTHEST_RESIDUAL = 20.0


def first_guess(likelihood: Likelihood) -> Floats:
    """Least squares for the location's slopes, then L-moments of the residuals.

    Readings are drawn in to a few spreads from the median, lest one wild value set the start.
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
    moments = sample_moments(values, weights)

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

    # A pooled site may have too few readings for L-moments.
    shape = shape_from(moments)
    shape = settle(SHAPE, np.where(np.isnan(shape), 0, shape).clip(*_GUESSED_SHAPES))
    shape = shape.clip(*_GUESSED_SHAPES)
    scale = scale_from(moments, shape)
    scale = np.where((scale > 1e-9) & np.isfinite(scale), scale, 1.0)
    location = moments[0] - scale * standard_mean(shape)
    misfit = location - settle(LOCATION, location)
    settle(SCALE, np.log(np.hypot(scale, misfit)))
    return into_support(likelihood, guess)


def into_support(likelihood: Likelihood, coefficients: Floats, free: Mask | None = None) -> Floats:
    """The coefficients, changed where a reading is impossible or all but so.

    The scale is widened if it may move; else the shape is flattened; else the location moves.
    `free`, of shape (p,), marks the terms that may.
    """
    design = likelihood.design
    z, scale, shape = likelihood.standardised(coefficients)
    # At 1 a reading sits on an end point; the other two bounds keep exp(-z) within range.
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
