"""From a record to estimates, their covariance, and the warnings that go with them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.gev.design import SCALE, SHAPE
from maxstable.margins._fit.gev.likelihood import Likelihood
from maxstable.margins._fit.gev.lmoments import fit_moments
from maxstable.margins._fit.gev.maximum_likelihood import maximum_likelihood, pool_freedom
from maxstable.margins._fit.newton import Maximum, positive_inverse, solve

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


def estimate(likelihood: Likelihood, warm: Floats | None) -> Estimates:
    """Fit every site."""
    n_sites, n_terms = likelihood.by_site.shape
    if n_terms == 0:
        return evaluated(likelihood, np.empty((n_sites, 0)), np.empty((n_sites, 0, 0)), GIVEN)
    if likelihood.design.method == "l-moments":
        _check_moments_apply(likelihood)
        return evaluated(likelihood, *fit_moments(likelihood), MOMENTS)

    maximum, held = maximum_likelihood(likelihood, warm)
    value = maximum.value - likelihood.log_prior(maximum.coefficients)
    if likelihood.half_step is not None and (likelihood.design.parameter == SCALE).any():
        # Where a trend threads every interval, the scale shrinks to nothing and all looks certain.
        maximum.converged &= (value < -1e-3) | likelihood.design.pools_sites
    status = np.where(maximum.converged, np.where(held, HELD, MAXIMUM), FAILED)
    regular = maximum.converged & ~held
    covariance = np.full((n_sites, n_terms, n_terms), np.nan)
    if not likelihood.design.pools_sites:
        covariance[regular] = positive_inverse(maximum.information[regular])[0]
    elif regular.any():
        covariance[regular] = _sandwich(likelihood, maximum, held)[regular]
    if not maximum.converged.all():
        return evaluated(likelihood, maximum.coefficients, covariance, status)
    return Estimates(maximum.coefficients, covariance, value, status)


def evaluated(
    likelihood: Likelihood, coefficients: Floats, covariance: Floats, status: str | np.ndarray
) -> Estimates:
    """Estimates with the log-likelihood that they reach: -inf if a reading is impossible."""
    value = likelihood.by_reading(coefficients)[0].sum(axis=1)
    value[~np.isfinite(value)] = -np.inf
    return Estimates(coefficients, covariance, value, np.broadcast_to(status, value.shape))


def check_estimates(likelihood: Likelihood, estimates: Estimates, sites: pd.Index) -> None:
    """One finding for each kind of fault, naming the sites."""
    held, failed = estimates.status == HELD, estimates.status == FAILED
    warn_at(
        sites,
        held,
        "fit.shape-held",
        "The likelihood has no regular maximum at {sites}: it keeps rising as the shape runs off. "
        "The shape is held at its L-moment estimate and no standard errors are given. Ties and "
        "short records cause this.",
        "Consider resolution=, shape_prior= or shape=Pooled().",
        "Consider --resolution or --shape common.",
    )
    warn_at(
        sites,
        failed,
        "fit.margin-not-converged",
        "The likelihood has no maximum that could be found at {sites}. The parameters are only "
        "rough, and have no standard errors.",
        "Try a simpler margin.",
    )
    warn_at(
        sites,
        np.isinf(estimates.log_likelihood),
        "fit.outside-support",
        "Some readings at {sites} lie outside the support of the margin, which calls them "
        "impossible.",
    )
    if SHAPE in likelihood.design.given:
        return
    shape = likelihood.predictor(SHAPE, estimates.coefficients)
    warn_at(
        sites,
        (shape.min(axis=1) < -0.5) & ~held & ~failed,
        "fit.irregular-shape",
        "The shape is below -0.5 at {sites}, where the usual standard errors and intervals "
        "do not hold.",
    )
    warn_at(
        sites,
        (shape.max(axis=1) > 0.9) & ~held & ~failed,
        "fit.heavy-tail",
        "The shape is near or above 1 at {sites}: so heavy a tail has no mean, and its return "
        "levels are wild.",
        "Check the data, or set shape_prior=.",
        "Check the data, or use --shape common.",
    )


def _sandwich(likelihood: Likelihood, maximum: Maximum, held: Mask) -> Floats:
    """Each site's block of ``H⁻¹ J H⁻¹``, with the scores of a year summed over its sites."""
    design, (n_sites, n_years) = likelihood.design, likelihood.values.shape
    scores = likelihood.in_coefficients(likelihood.by_reading(maximum.coefficients)[1:4])
    scores *= np.sqrt(n_years / (n_years - 1))
    # The prior counts as one more year, whose score has the prior's precision as its variance.
    prior = np.sqrt(likelihood.prior_precision / np.where(design.shared, n_sites, 1))
    scores = np.dstack([scores, np.broadcast_to(prior, scores.shape[:2])])
    scores[~pool_freedom(design, held, ~maximum.converged)] = 0
    influence, _ = solve(maximum.information, scores, design.shared)
    return influence @ influence.mT


def _check_moments_apply(likelihood: Likelihood) -> None:
    design = likelihood.design
    if not design.is_intercept.all() or design.pools_sites or design.shape_prior is not None:
        raise InputError(
            'method="l-moments" fits one constant a site: it takes no covariates, Pooled or '
            'shape_prior. Use method="likelihood" for those.'
        )
    if (heaviest := likelihood.offsets[:, SHAPE].max()) >= 1:
        raise InputError(f"L-moments exist only for a shape below 1, got {heaviest:g}.")
