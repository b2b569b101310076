"""Standard errors of a fitted GEV margin, and confidence intervals for its return levels."""

import attrs
import numpy as np
import pandas as pd
from scipy.special import exprel, hyp1f1

from maxstable._core.blocks import site_index
from maxstable._core.findings import warn_at
from maxstable._core.parallel import chunks, one_blas_thread
from maxstable._core.progress import counted
from maxstable._core.typing import At, Floats, Indices, Mask, Sites
from maxstable.exceptions import InputError
from maxstable.margins.design import at_period
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import by_site, names_of
from maxstable.margins.gev.design import LOCATION, SCALE, SHAPE
from maxstable.margins.gev.fitting import FAILED, HELD, JOINT, MOMENTS, FittedGEV
from maxstable.margins.gev.likelihood import Likelihood, standardise
from maxstable.margins.gev.optimiser import maximise

_PENALTY_WEIGHT = 10.0
_MOST_TARGETS = 40

_LEVELS_AT_ONCE = 1000

_NOTES = {HELD: "no regular maximum: shape held", FAILED: "not converged"}


def _level_derivatives(
    scale: Floats, shape: Floats, variate: Floats, log_scale: bool
) -> tuple[Floats, Floats, Floats]:
    """Return ``scale * expm1(shape * variate) / shape``, a level's height above the location.

    Also return the level's gradient and Hessian in the three predictors, on trailing axes.
    """
    x = shape * variate
    height = scale * variate * exprel(x)
    by_shape = scale * variate**2 * hyp1f1(2, 3, x) / 2
    per_scale = 1 if log_scale else 1 / scale
    gradient = np.stack([np.ones_like(x), height * per_scale, by_shape], axis=-1)
    hessian = np.zeros((*x.shape, 3, 3))
    hessian[..., SCALE, SCALE] = height if log_scale else 0
    hessian[..., SCALE, SHAPE] = hessian[..., SHAPE, SCALE] = by_shape * per_scale
    hessian[..., SHAPE, SHAPE] = scale * variate**3 * hyp1f1(3, 4, x) / 3
    return height, gradient, hessian


@attrs.frozen(eq=False)
class _ReturnLevels:
    """One return level for each row of a likelihood, as a function of its coefficients.

    Attributes
    ----------
    factors : ndarray of shape (p,)
        The terms' multipliers in the period of interest.
    variates : ndarray
        Each row's ``-log(-log(1 - 1 / period))``.
    """

    likelihood: Likelihood
    factors: Floats
    variates: Floats

    def take(self, rows: Indices) -> "_ReturnLevels":
        """Return the levels of some rows."""
        return _ReturnLevels(self.likelihood.take(rows), self.factors, self.variates[rows])

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the level, with its gradient and Hessian."""
        design = self.likelihood.design
        matrix = (design.parameter == np.arange(3)[:, None]) * self.factors
        location, scale, shape = (self.likelihood.offsets[rows] + coefficients @ matrix.T).T
        scale = np.exp(scale) if design.log_scale else np.where(scale > 0, scale, np.nan)
        height, gradient, hessian = _level_derivatives(
            scale, shape, self.variates[rows], design.log_scale
        )
        return location + height, gradient @ matrix, matrix.T @ hessian @ matrix


@attrs.frozen(eq=False)
class _PenalisedLikelihood:
    """``log-likelihood - weight / 2 * (asinh((level - centre) / unit) - target) ** 2``.

    The asinh keeps up with a level that grows exponentially with the shape.
    """

    level: _ReturnLevels
    centre: Floats
    unit: Floats
    target: Floats

    @property
    def longest_step(self) -> Floats:
        return self.level.likelihood.longest_step

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        return self.level.likelihood.out_of_bounds(coefficients, rows)

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        value, gradient, information = self.level.likelihood.expand(coefficients, rows)
        level, slope, curvature = self.level.expand(coefficients, rows)
        offset, unit = level - self.centre[rows], self.unit[rows]
        strain, radius = np.arcsinh(offset / unit) - self.target[rows], np.hypot(offset, unit)
        force = _PENALTY_WEIGHT * strain / radius
        along = (_PENALTY_WEIGHT - force * offset) / radius**2
        information += along[:, None, None] * slope[:, :, None] * slope[:, None, :]
        information += force[:, None, None] * curvature
        return (
            value - _PENALTY_WEIGHT / 2 * strain**2,
            gradient - force[:, None] * slope,
            information,
        )


def _profile_bounds(
    level: _ReturnLevels, estimates: Floats, error: Floats, critical: float
) -> Floats:
    """Return the offsets of the level at which ``sqrt(2 * fall in log-likelihood) = critical``.

    A quadratic penalty pulls the level towards a target. At the penalised maximum the coefficients
    maximise the likelihood for the level reached, which gives a point of the profile. The target
    moves until the likelihood has fallen far enough. Unlike solving for the location, this never
    starts outside the support, and works whichever parameters are fixed.

    Returns
    -------
    ndarray of shape (2, n_rows)
        Infinite where the shape leaves its limits before the likelihood falls that far.
    """
    size = len(estimates)
    both = np.tile(np.arange(size), 2)
    level, point, unit = level.take(both), estimates[both], error[both]
    side, rows = np.repeat([-1.0, 1.0], size), np.arange(2 * size)
    centre, peak = level.expand(point, rows)[0], level.likelihood.expand(point, rows)[0]

    bound = side * np.inf
    near, far = np.zeros(2 * size), np.full(2 * size, np.inf)
    last_target, last_root = np.zeros((2, 2 * size))
    target = np.full(2 * size, np.arcsinh(critical))
    for _ in range(_MOST_TARGETS):
        tried = target[rows]
        penalised = _PenalisedLikelihood(
            level.take(rows), centre[rows], unit[rows], side[rows] * tried
        )
        maximum = maximise(penalised, point[rows])
        fall = peak[rows] - level.likelihood.expand(maximum.coefficients, rows)[0]
        root = np.where(maximum.converged, np.sqrt(2 * np.maximum(fall, 0)), np.nan)
        found = np.abs(root - critical) < 1e-6
        bound[rows[found]] = (level.expand(maximum.coefficients, rows)[0] - centre[rows])[found]

        # Secant steps, within a bracket that a failed search also narrows.
        short = root < critical
        near[rows[short]], far[rows[~short]] = tried[short], tried[~short]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (root - last_root[rows]) / (tried - last_target[rows])
            secant = np.minimum(tried + (critical - root) / slope, tried + 1)
        halfway = np.minimum((near[rows] + far[rows]) / 2, tried + 1)
        target[rows] = np.where((secant > near[rows]) & (secant < far[rows]), secant, halfway)
        good = rows[maximum.converged]
        point[good] = maximum.coefficients[maximum.converged]
        last_target[good], last_root[good] = tried[maximum.converged], root[maximum.converged]
        rows = rows[~found & (far[rows] - near[rows] > np.where(maximum.converged, 1e-9, 1e-3))]
        if not len(rows):
            break
    return bound.reshape(2, size)


def interval_widths(
    margin: FittedGEV,
    distribution: Distribution,
    at: At,
    sites: Sites,
    rates: Floats,
    critical: float,
    interval: str,
) -> Floats:
    """Return the offsets from each level to its lower and upper bounds, by site and then rate."""
    design, means = margin.design, margin.covariate_means
    if not design.terms:
        raise InputError("Every parameter is given, so there is no interval; omit confidence.")
    rows, variates = margin.rows(sites), -np.log(rates)
    by_year = design.factors(at_period(design, at), means, 1)
    by_site = design.factors(margin.place_covariates(sites), means, len(rows))

    scale, shape = distribution.scale[:, None], distribution.shape[:, None]
    _, gradient, _ = _level_derivatives(scale, shape, variates, design.log_scale)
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
        level = _ReturnLevels(merged.take(rows[batch]), factors, variates[batch])
        spread, centre = scaling.spread[rows[batch]], estimates[rows[batch]]
        with one_blas_thread():
            bounds = _profile_bounds(level, centre, error[batch] / spread, critical)
        reach[:, batch] = spread * bounds
    return np.sort(design.sign * reach, axis=0)


def coefficient_table(margin: FittedGEV) -> pd.DataFrame:
    """See `GEVMargin.summary`."""
    design = margin.design
    if not design.terms:
        empty = pd.MultiIndex.from_arrays([[], []], names=["site", "parameter"])
        return pd.DataFrame(index=empty, columns=["estimate", "std_error", "note"])
    fitted, labels = margin.coefficients.index, np.array(design.labels, dtype=object)
    estimate = margin.coefficients.to_numpy(copy=True)
    error = np.sqrt(np.diagonal(margin.covariance, axis1=1, axis2=2))
    if SCALE in design.intercept and design.log_scale:
        term = design.intercept[SCALE]
        labels[term], estimate[:, term] = "scale", np.exp(estimate[:, term])
        error[:, term] *= estimate[:, term]

    notes = np.array([_NOTES.get(status, "") for status in margin.status], dtype=object)
    if SHAPE in design.intercept:
        years = margin.record.years if design.year_covariates else [0]
        irregular = margin.distribution_by_year(years, fitted).shape.min(axis=0) < -0.5
        notes[irregular & (notes == "")] = "shape below -0.5: errors do not hold"

    # Shared coefficients are listed once, first, preferably from a site with a regular fit.
    shared = np.flatnonzero(design.shared)
    source = np.lexsort((notes != "", np.isnan(error[:, 0])))[0]
    rows, own = np.nonzero(np.broadcast_to(~design.shared, estimate.shape))
    sites = site_index(["(pooled)"] * len(shared) + fitted[rows].tolist())
    rows, terms = np.r_[np.full(len(shared), source), rows], np.r_[shared, own]
    return pd.DataFrame(
        {"estimate": estimate[rows, terms], "std_error": error[rows, terms], "note": notes[rows]},
        by_site(sites, pd.Index(labels[terms], name="parameter")),
    )
