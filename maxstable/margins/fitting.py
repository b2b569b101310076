"""From a record to estimates, their covariance, and the warnings that go with them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins.formula import SCALE, SHAPE
from maxstable.margins.likelihood import Likelihood
from maxstable.margins.lmoments import fit_moments
from maxstable.margins.newton import Summit, positive_inverse, solve
from maxstable.margins.search import pool_freedom, search
from maxstable.margins.wording import warn_at

# How a site's estimates were reached. Saved models hold these words.
GIVEN, MAXIMUM, MOMENTS, JOINT = "given", "maximum likelihood", "l-moments", "joint likelihood"
HELD, FAILED = "shape held", "not converged"


class Estimates(NamedTuple):
    """In standard units: (K, p) coefficients, (K, p, p) covariances, and a value and status each.

    A covariance is NaN where no honest one exists.
    """

    coefficients: Floats
    covariance: Floats
    log_likelihood: Floats
    status: np.ndarray


def estimate(likelihood: Likelihood, method: str, warm: Floats | None) -> Estimates:
    """Fit every site."""
    n_sites, n_terms = likelihood.by_site.shape
    if n_terms == 0:
        return evaluated(likelihood, np.empty((n_sites, 0)), np.empty((n_sites, 0, 0)), GIVEN)
    if method == "l-moments":
        _check_moments_apply(likelihood)
        return evaluated(likelihood, *fit_moments(likelihood), MOMENTS)

    summit, held = search(likelihood, warm)
    value = summit.value - likelihood.log_prior(summit.coefficients)
    if likelihood.half_step is not None and (likelihood.formula.parameter == SCALE).any():
        # Where a trend threads every interval, the scale shrinks to nothing and all looks certain.
        summit.converged &= (value < -1e-3) | likelihood.formula.shared.any()
    status = np.where(summit.converged, np.where(held, HELD, MAXIMUM), FAILED)
    regular = summit.converged & ~held
    covariance = np.full((n_sites, n_terms, n_terms), np.nan)
    if not likelihood.formula.shared.any():
        covariance[regular] = positive_inverse(summit.information[regular])[0]
    elif regular.any():
        covariance[regular] = _sandwich(likelihood, summit, held)[regular]
    if not summit.converged.all():
        return evaluated(likelihood, summit.coefficients, covariance, status)
    return Estimates(summit.coefficients, covariance, value, status)


def evaluated(
    likelihood: Likelihood, coefficients: Floats, covariance: Floats, status: str | np.ndarray
) -> Estimates:
    """Estimates with the log-likelihood that they reach: -inf if a reading is impossible."""
    value = likelihood.cells(coefficients)[0].sum(axis=1)
    value[~np.isfinite(value)] = -np.inf
    return Estimates(coefficients, covariance, value, np.broadcast_to(status, value.shape))


def warn_of_doubts(likelihood: Likelihood, estimates: Estimates, sites: pd.Index) -> None:
    """One warning for each kind of doubt, naming the sites."""
    held, failed = estimates.status == HELD, estimates.status == FAILED
    warn_at(
        sites,
        held,
        "The likelihood has no regular maximum at {sites}: it keeps rising as the shape runs off. "
        "The shape is held at its L-moment estimate and no standard errors are given. Ties and "
        "short records cause this; consider resolution=, shape_prior= or shape=Pooled().",
    )
    warn_at(
        sites,
        failed,
        "The likelihood has no maximum that could be found at {sites}. The parameters are only "
        "rough, and have no standard errors. Try a simpler margin.",
    )
    warn_at(
        sites,
        np.isinf(estimates.log_likelihood),
        "Some readings at {sites} lie outside the support of the margin, which calls them "
        "impossible.",
    )
    if SHAPE in likelihood.formula.given:
        return
    shape = likelihood.predictor(SHAPE, estimates.coefficients)
    warn_at(
        sites,
        (shape.min(axis=1) < -0.5) & ~held & ~failed,
        "The shape is below -0.5 at {sites}, where the usual standard errors and intervals "
        "do not hold.",
    )
    warn_at(
        sites,
        (shape.max(axis=1) > 0.9) & ~held & ~failed,
        "The shape is near or above 1 at {sites}: so heavy a tail has no mean, and its return "
        "levels are wild. Check the data, or set shape_prior=.",
    )


def _sandwich(likelihood: Likelihood, summit: Summit, held: Mask) -> Floats:
    """Each site's block of ``H⁻¹ J H⁻¹``, with the scores of a year summed over its sites."""
    formula, (n_sites, n_years) = likelihood.formula, likelihood.values.shape
    scores = likelihood.in_coefficients(likelihood.cells(summit.coefficients)[1:4])
    scores *= np.sqrt(n_years / (n_years - 1))
    # The prior counts as one more year, whose score has the prior's precision as its variance.
    prior = np.sqrt(likelihood.prior_precision / np.where(formula.shared, n_sites, 1))
    scores = np.dstack([scores, np.broadcast_to(prior, scores.shape[:2])])
    scores[~pool_freedom(formula, held, ~summit.converged)] = 0
    influence, _ = solve(summit.information, scores, formula.shared)
    return influence @ influence.mT


def _check_moments_apply(likelihood: Likelihood) -> None:
    formula = likelihood.formula
    if not formula.is_intercept.all() or formula.shared.any() or formula.shape_prior is not None:
        raise InputError(
            'method="l-moments" fits one constant a site: it takes no covariates, Pooled or '
            'shape_prior. Use method="likelihood" for those.'
        )
    if (heaviest := likelihood.offsets[:, SHAPE].max()) >= 1:
        raise InputError(f"L-moments exist only for a shape below 1, got {heaviest:g}.")
