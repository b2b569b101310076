"""Estimation of a GEV margin, and its result, `FittedGEV`.

The GEV likelihood has no global maximum: it is unbounded at both extremes of the shape. We look
for the regular maximum, the best local maximum with a shape inside `SHAPE_LIMITS`. Where there is
none, the shape is held at its L-moment estimate and the other parameters maximise the likelihood.
"""

import math
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate, site_index, site_table
from maxstable._core.findings import warn_at
from maxstable._core.messages import quoted
from maxstable._core.typing import Floats, Indices, Mask, Sites
from maxstable.exceptions import InputError
from maxstable.margins.data import Record, learn_origin
from maxstable.margins.design import Covariates, far_period_message, in_years, is_far
from maxstable.margins.diagnostics import warn_of_outliers, warn_unless_extremes
from maxstable.margins.distributions import GEVDistribution
from maxstable.margins.fitted import FittedMargin, names_of
from maxstable.margins.gev.design import SCALE, SHAPE, GEVDesign, identifiable_sites
from maxstable.margins.gev.likelihood import Likelihood, Scaling, standardise
from maxstable.margins.gev.optimiser import (
    Maximum,
    first_guess,
    fit_moments,
    into_support,
    maximise,
    positive_inverse,
    solve,
)

_RESTART_SHAPES = np.array([-0.85, -0.6, -0.2, 0.3, 0.9, 1.5])
#: Records shorter than this can have two regular maxima.
_SHORT_RECORD = 20
_MOST_ROUNDS = 30
#: After this many rounds, accept a converged fit even if the set of held sites is still changing.
_PATIENT_ROUNDS = 3

# How a site's estimates were reached. Saved models hold these words.
GIVEN, MAXIMUM, MOMENTS, JOINT = "given", "maximum likelihood", "l-moments", "joint likelihood"
HELD, FAILED = "shape held", "not converged"


def maximum_likelihood(likelihood: Likelihood, warm: Floats | None) -> tuple[Maximum, Mask]:
    """Return the maximum, starting from `warm` if given, and the sites whose shape was held."""
    design, compact = likelihood.design, likelihood.with_ties_merged()
    shared = design.shared if design.pools_sites else None
    start = first_guess(likelihood) if warm is None else into_support(compact, warm)
    maximum = maximise(compact, start, shared=shared)
    needs_retry = ~maximum.converged
    if shared is None and SHAPE not in design.given:
        needs_retry |= compact.weights.sum(axis=1) < _SHORT_RECORD
    if not needs_retry.any():
        return maximum, needs_retry
    guess = start if warm is None else first_guess(likelihood)
    if shared is None:
        return maximum, _rescue_sites(compact, maximum, guess, np.flatnonzero(needs_retry))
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
            rows,
            _maximise_by_site(likelihood.take(rows), guess[rows], own & ~of_shape),
            slice(None),
        )
        # Where that fails too, fall back on the first guess.
        failed = rows[~maximum.converged[rows]]
        maximum.coefficients[failed] = guess[failed]
    return held & owns_shape


def _restart(likelihood: Likelihood, maximum: Maximum, guess: Floats, rows: Indices) -> None:
    """Restart from a range of shapes, and keep the best regular maximum."""
    design, count = likelihood.design, len(_RESTART_SHAPES)
    own = ~design.shared
    copies = likelihood.take(rows.repeat(count))
    starts = guess[rows.repeat(count)]
    starts[:, design.intercept[SHAPE]] = np.tile(_RESTART_SHAPES, len(rows))
    on_ridge = _maximise_by_site(copies, starts, own & (design.parameter != SHAPE)).coefficients
    tries = maximise(copies, on_ridge, np.broadcast_to(own, starts.shape))

    heights = np.where(tries.converged, tries.value, -np.inf)
    best = heights.reshape(-1, count).argmax(axis=1) + count * np.arange(len(rows))
    wins = heights[best] > np.where(maximum.converged[rows], maximum.value[rows] + 1e-6, -np.inf)
    maximum.replace(rows[wins], tries, best[wins])


def _maximise_by_site(likelihood: Likelihood, start: Floats, free: Mask) -> Maximum:
    """Maximise each site alone in the terms that `free`, of shape (p,), marks."""
    start = into_support(likelihood, start, free)
    return maximise(likelihood, start, np.broadcast_to(free, start.shape))


def _rescue_pool(likelihood: Likelihood, guess: Floats) -> tuple[Maximum, Mask]:
    """Alternate between fits of each site alone, to find shapes to hold, and a joint fit."""
    design, everyone = likelihood.design, np.arange(len(guess))
    shared, of_shape = design.shared, design.parameter == SHAPE
    point = guess
    held, pulled_out = np.zeros((2, len(guess)), dtype=bool)
    for attempt in range(_MOST_ROUNDS):
        fresh = into_support(likelihood, np.where(shared, point, guess), ~shared)
        alone = _maximise_by_site(likelihood, point, ~shared)
        held_before = held
        held = pulled_out | _rescue_sites(likelihood, alone, fresh, everyone[~alone.converged])
        failed = ~alone.converged
        point = np.where(pulled_out[:, None], fresh, alone.coefficients)
        maximum = maximise(likelihood, point, _free_in_pool(design, held, failed), shared)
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


def _free_in_pool(design: GEVDesign, held: Mask, failed: Mask) -> Mask:
    """Return the free terms of a pooled fit: all but held shapes and failed sites' own terms."""
    return design.shared | ~(failed[:, None] | held[:, None] & (design.parameter == SHAPE))


class Estimates(NamedTuple):
    """In standard units: (K, p) coefficients, (K, p, p) covariances, and a value and status each.

    A covariance is NaN where no valid one exists.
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
        # If a trend passes through every rounding interval, the fit degenerates to a scale of 0.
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
    """Return `Estimates` with their log-likelihood, which is -inf for data outside the support."""
    value = likelihood.by_reading(coefficients)[0].sum(axis=1)
    value[~np.isfinite(value)] = -np.inf
    return Estimates(coefficients, covariance, value, np.broadcast_to(status, value.shape))


def check_estimates(likelihood: Likelihood, estimates: Estimates, sites: pd.Index) -> None:
    """Warn once for each kind of problem with the estimates, naming the sites."""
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
    """Return each site's block of ``H⁻¹ J H⁻¹``, with each year's scores summed over sites."""
    design, (n_sites, n_years) = likelihood.design, likelihood.values.shape
    scores = likelihood.in_coefficients(likelihood.by_reading(maximum.coefficients)[1:4])
    scores *= np.sqrt(n_years / (n_years - 1))
    # The prior counts as one more year, whose score has the prior's precision as its variance.
    prior = np.sqrt(likelihood.prior_precision / np.where(design.shared, n_sites, 1))
    scores = np.dstack([scores, np.broadcast_to(prior, scores.shape[:2])])
    scores[~_free_in_pool(design, held, ~maximum.converged)] = 0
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


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedGEV(FittedMargin):
    """The estimates of a `GEVDesign`, on the scale of the data. Empty if all are fixed.

    Attributes
    ----------
    coefficients : DataFrame
        Sites by terms, with shared terms repeated.
    covariance : ndarray of shape (K, p, p)
        NaN where no valid one exists.
    status : list of str
        How each site's estimates were reached.
    covariate_means : dict
        Where each covariate is centred.
    """

    design: GEVDesign
    coefficients: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    covariance: Floats = attrs.field(factory=lambda: np.empty((0, 0, 0)))
    status: list[str] = attrs.field(factory=list)
    covariate_means: dict[str, float] = attrs.field(factory=dict)
    log_likelihood: float = math.nan

    def __attrs_post_init__(self) -> None:
        n_sites, labels = len(self.status), self.design.labels
        shapes = len(self.coefficients), self.coefficients.columns.tolist(), self.covariance.shape
        if shapes != (n_sites, labels, (n_sites, len(labels), len(labels))):
            raise ValueError("the coefficients of a margin do not match its parameters")

    @classmethod
    def estimate(cls, design: GEVDesign, record: Record, start: Self | None) -> Self:
        """Estimate by maximum likelihood or by L-moments, at the sites that can be fitted."""
        record = identifiable_sites(design, record)
        if design.terms:
            warn_unless_extremes(design, record)
            warn_of_outliers(record)
        origin = learn_origin(record, design.resolution)
        likelihood, scaling = standardise(design, record)
        warm = None if start is None else start.warm_start(record, scaling)
        estimates = estimate(likelihood, warm)
        check_estimates(likelihood, estimates, record.sites)
        fields = natural_estimates(design, record, scaling, estimates)
        return cls(design=design, sites=record.sites, origin=origin, **fields)

    @property
    def converged(self) -> bool:
        """Whether every site reached a regular maximum."""
        return HELD not in self.status and not self.failed

    @property
    def failed(self) -> bool:
        """Whether no maximum was found at some site, even with its shape held."""
        return FAILED in self.status

    @property
    def has_intervals(self) -> bool:
        """Whether anything was estimated."""
        return bool(self.design.terms)

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> GEVDistribution:
        """Return the distribution, with parameters of shape (periods, sites)."""
        design, names = self.design, names_of(sites)
        rows, of_place = self.rows(sites), self.place_covariates(sites)
        if of_place:
            self._check_places(of_place, names)
        by_year = design.factors(periods, self.covariate_means, n_periods)
        by_site = design.factors(of_place, self.covariate_means, len(names))
        parameters = np.empty((3, n_periods, len(names)))
        for j in design.given:
            parameters[j] = design.given_at(j, names)
        for j in design.intercept:
            terms = design.parameter == j
            weights = self.coefficients.to_numpy()[rows] * by_site
            predictor = by_year[:, terms] @ weights[:, terms].T
            parameters[j] = np.exp(predictor) if j == SCALE and design.log_scale else predictor

        location, scale, shape = parameters
        if not (valid := (scale > 0) & np.isfinite(scale)).all():
            period, site = np.argwhere(~valid)[0]
            when = "".join(f", {name} {values[period]:g}" for name, values in periods.items())
            raise InputError(
                f"The scale is {scale[period, site]:.3g} at site {quoted(names[site])}{when}; it "
                'must be positive and finite. Stay nearer to the data, or use scale_link="log".'
            )
        return GEVDistribution(location, scale, shape, **self.convention)

    def place_covariates(self, sites: Sites) -> Covariates:
        """Return the site covariates, at named sites or from a table of new ones."""
        if not isinstance(sites, pd.DataFrame):
            return self.design.at_sites(names_of(sites))
        for name in self.design.site_covariates:
            if name not in sites.columns:
                raise InputError(
                    f"The new sites have no column {quoted(name)}, which is a covariate."
                )
        return self.design.at_sites(sites.index, site_table(sites))

    def rows(self, sites: Sites) -> Indices:
        """Return each site's row in `coefficients`. Any row will do if all terms are shared."""
        design, names = self.design, names_of(sites)
        if not design.terms or self.data is None:
            return np.zeros(len(names), dtype=int)
        known = site_index(self.coefficients.index)
        places = sites if isinstance(sites, pd.DataFrame) else design.sites
        if design.shared.all() and places is not None:
            rows = known.get_indexer(names)
            locate(names[rows < 0], places.index, "sites")
            return np.maximum(rows, 0)
        try:
            return locate(names, known, "the margin")
        except InputError as error:
            absent = names[known.get_indexer(names) < 0][0]
            if absent in self.data.columns:
                reason = "was dropped from the fit as unusable"
            elif places is not None and absent in places.index:
                reason = "has no record, and needs every estimated parameter to be wholly Pooled"
            else:
                raise
            raise InputError(f"Site {quoted(absent)} {reason}.") from error

    def warm_start(self, record: Record, scaling: Scaling) -> Floats | None:
        """Return these estimates in the units of a new fit, or None if they lack a site."""
        rows = self.coefficients.index.get_indexer(record.sites)
        if (rows < 0).any():
            return None
        coefficients, design = self.coefficients.to_numpy()[rows], self.design
        for slope, term in enumerate(design.terms):
            if term.covariate is not None:
                shift = scaling.means[term.covariate] - self.covariate_means[term.covariate]
                coefficients[:, design.intercept[term.parameter]] += coefficients[:, slope] * shift
        return scaling.standard(coefficients)

    def _check_period(self, period: Covariates, sites: Sites) -> None:
        record, rows = self.record, np.unique(self.rows(sites))
        for name, seen in in_years(self.design, record.years).items():
            is_pooled = all(term.shared for term in self.design.terms if term.covariate == name)
            by_site = np.where(record.observed[rows] | is_pooled, seen, np.nan)
            low, high = np.nanmin(by_site, axis=1), np.nanmax(by_site, axis=1)
            far = is_far(period[name], low, high)
            if far.any():
                span, where = (low[far].min(), high[far].max()), "" if is_pooled else " at {sites}"
                message = far_period_message(name, period[name][0], *span, where)
                warn_at(record.sites[rows], far, "fit.far-period", message)

    def _check_places(self, wanted: Covariates, sites: pd.Index) -> None:
        for name, seen in self.design.at_sites(self.coefficients.index).items():
            warn_at(
                sites,
                is_far(wanted[name], seen.min(), seen.max()),
                "fit.far-site",
                f"{name} at {{sites}} is far outside the fitted range "
                f"({seen.min():g} to {seen.max():g}); the surface may not hold there.",
            )


def natural_estimates(
    design: GEVDesign, record: Record, scaling: Scaling, estimates: Estimates
) -> dict[str, Any]:
    """Convert estimates in standard units to the fields of a `FittedGEV`."""
    coefficients = scaling.natural(estimates.coefficients)
    return {
        "coefficients": pd.DataFrame(coefficients, record.sites, design.labels, copy=False),
        "covariance": scaling.natural_covariance(estimates.covariance),
        "status": estimates.status.tolist(),
        "covariate_means": scaling.means,
        "log_likelihood": float(
            estimates.log_likelihood.sum() + record.count @ scaling.log_jacobian
        ),
    }
