"""Confidence intervals for the return levels of a GEV margin."""

import numpy as np

from maxstable._core.findings import warn_at
from maxstable._core.parallel import chunks, one_blas_thread
from maxstable._core.progress import counted
from maxstable._core.typing import At, Floats, Indices, Sites
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import at_period
from maxstable.margins._fit.fitted import names_of
from maxstable.margins._fit.gev.design import LOCATION
from maxstable.margins._fit.gev.estimation import JOINT, MOMENTS
from maxstable.margins._fit.gev.fitted import FittedGEV
from maxstable.margins._fit.gev.profile_likelihood import Level, level_derivatives, profile_bounds
from maxstable.margins._fit.gev.scaling import standardise
from maxstable.margins.laws.base import Law

_LEVELS_AT_ONCE = 1000


def interval_widths(
    margin: FittedGEV, law: Law, at: At, sites: Sites, rates: Floats, critical: float, interval: str
) -> Floats:
    """How far each level's interval reaches down (negative) and up, by site and then by rate."""
    design, means = margin.design, margin.covariate_means
    if not design.terms:
        raise InputError("Every parameter is given, so there is no interval; omit confidence.")
    rows, variates = margin.rows(sites), -np.log(rates)
    by_year = design.factors(at_period(design, at), means, 1)
    by_site = design.factors(margin.place_covariates(sites), means, len(rows))

    scale, shape = law.scale[:, None], law.shape[:, None]
    _, gradient, _ = level_derivatives(scale, shape, variates, design.log_scale)
    gradient[..., LOCATION] *= design.sign
    gradient = gradient[..., design.parameter] * (by_site * by_year)[:, None]
    error = np.sqrt((gradient @ margin.covariance[rows] * gradient).sum(axis=2)).ravel()
    if interval == "delta":
        reach = np.array([-critical * error, critical * error])
    else:
        reach = _profile(margin, rows, by_year[0], variates, error, critical)

    names = names_of(sites).repeat(len(rates))
    warn_at(
        names,
        np.isnan(error),
        "fit.no-interval",
        "There is no interval at {sites}: the fit has no errors there.",
    )
    warn_at(
        names,
        np.isinf(reach).any(axis=0),
        "fit.open-interval",
        "The profile likelihood does not close the interval at {sites} within the range of "
        "regular shapes; an open end is infinite.",
    )
    return reach


def _profile(
    margin: FittedGEV,
    rows: Indices,
    by_year: Floats,
    variates: Floats,
    error: Floats,
    critical: float,
) -> Floats:
    design = margin.design
    if design.pools_sites or {MOMENTS, JOINT} & set(margin.status):
        raise InputError(
            'interval="profile" needs sites fitted one by one, each by its own likelihood, and '
            'this fit is pooled, joint or by L-moments. Use interval="delta".'
        )
    likelihood, scaling = standardise(design, margin.record)
    estimates = scaling.standard(margin.coefficients.to_numpy())
    merged, factors = likelihood.with_ties_merged(), by_year / scaling.covariate_spread
    rows, variates = rows.repeat(len(variates)), np.resize(variates, len(error))
    known, reach = np.flatnonzero(~np.isnan(error)), np.full((2, len(error)), np.nan)
    for part in counted(chunks(len(known), _LEVELS_AT_ONCE), "Profile likelihood"):
        batch = known[part]
        level = Level(merged.take(rows[batch]), factors, variates[batch])
        spread, centre = scaling.spread[rows[batch]], estimates[rows[batch]]
        with one_blas_thread():
            bounds = profile_bounds(level, centre, error[batch] / spread, critical)
        reach[:, batch] = spread * bounds
    return np.sort(design.sign * reach, axis=0)
