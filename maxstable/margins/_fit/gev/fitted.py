"""GEV regressions at known coefficients."""

import math
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate, site_index, site_table
from maxstable._core.findings import warn_at
from maxstable._core.messages import quoted
from maxstable._core.typing import Floats, Indices, Sites
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import Covariates, far_period_message, in_years, is_far
from maxstable.margins._fit.fitted import FittedMargin, names_of
from maxstable.margins._fit.gev.design import SCALE, GEVDesign
from maxstable.margins._fit.gev.estimation import FAILED, HELD, Estimates, check_estimates, estimate
from maxstable.margins._fit.gev.identifiability import identifiable_sites
from maxstable.margins._fit.gev.scaling import Scaling, standardise
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.rounding import learn_origin
from maxstable.margins._fit.screening import warn_of_outliers, warn_unless_extremes
from maxstable.margins.laws.gev import GEVLaw


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedGEV(FittedMargin):
    """The estimates of a `GEVDesign`, on the scale of the data. A given margin has none.

    Attributes
    ----------
    coefficients : DataFrame
        Sites by terms, with shared terms repeated.
    covariance : ndarray of shape (K, p, p)
        NaN where no honest one exists.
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
        """By likelihood or by L-moments, at the sites that can be fitted."""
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
        """Whether some site's search ended at no maximum, not even one with its shape held."""
        return FAILED in self.status

    @property
    def has_intervals(self) -> bool:
        """Whether anything was estimated."""
        return bool(self.design.terms)

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> GEVLaw:
        """The law, periods by sites."""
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
        return GEVLaw(location, scale, shape, **self.convention)

    def place_covariates(self, sites: Sites) -> Covariates:
        """Each covariate of place, at listed sites or in a table of new ones."""
        if not isinstance(sites, pd.DataFrame):
            return self.design.at_sites(names_of(sites))
        for name in self.design.site_covariates:
            if name not in sites.columns:
                raise InputError(
                    f"The new sites have no column {quoted(name)}, which is a covariate."
                )
        return self.design.at_sites(sites.index, site_table(sites))

    def rows(self, sites: Sites) -> Indices:
        """The fitted site behind each site. Any will do if all coefficients are shared."""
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
        """These estimates in the units of a new fit, if they cover its sites."""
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
    """The fields of a `FittedGEV`, from estimates in standard units."""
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
