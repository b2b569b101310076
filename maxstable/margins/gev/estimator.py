"""`GEVMargin`, and `JointMargin`, its part in a joint fit with the dependence model."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias, cast

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.typing import At, Floats, Sites
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.design import Pooled
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FRECHET_RANGE, FittedMargin
from maxstable.margins.gev.design import PARAMETERS, SCALE, SHAPE, GEVDesign
from maxstable.margins.gev.fitting import (
    FAILED,
    HELD,
    JOINT,
    FittedGEV,
    check_estimates,
    evaluated,
    natural_estimates,
)
from maxstable.margins.gev.inference import coefficient_table, interval_widths
from maxstable.margins.gev.likelihood import log_frechet, standardise

Parameter: TypeAlias = float | pd.Series | str | Sequence[str] | Pooled | None

#: The precision of the prior that keeps a held shape fixed in a joint fit.
_HOLDING_PRECISION = 1e8


class GEVMargin(Margin):
    """A generalised extreme value (GEV) distribution at each site.

    ``P(M <= x) = exp(-(1 + shape * (x - location) / scale) ** (-1 / shape))``.

    Parameters
    ----------
    location, scale, shape : None, number, Series, str, list of str or Pooled
        None estimates a constant at each site. A number, or a Series by site, is fixed.
        Covariate names estimate an intercept and slopes at each site. `Pooled` shares
        coefficients between sites. A positive shape is a heavy tail.
    extreme : {"max", "min"}
        For minima, ``location - M`` takes the place of ``M - location``: the location stays on
        the data's scale, and a positive shape is a heavy lower tail.
    resolution : float, optional
        The step to which observations are rounded. Each is then treated as an interval.
    sites : DataFrame, optional
        Covariates by site, for `Pooled` surfaces. It may list sites that have no data.
    covariates : DataFrame, optional
        Covariates by year. ``"year"`` itself is the index of `X`.
    scale_link : {"log", "linear"}
        Whether covariates act on the logarithm of the scale or on the scale.
    shape_prior : (float, float), optional
        The mean and standard deviation of a normal prior on the shape, for short records.
    method : {"likelihood", "l-moments"}
        L-moments take no covariates.
    on_unusable : {"raise", "drop"}
        What to do about a site that has too few years or does not vary.

    Attributes
    ----------
    sites_ : Index
        The fitted sites, without any that were dropped.
    covariate_means_ : dict
        Where each covariate is centred: its mean over the years with data, or over the sites.
    log_likelihood_ : float
        The total over sites and years, without the prior.
    converged_ : bool
        False if some site has no regular maximum; `summary` says which.
    findings_ : tuple of Finding
        The warnings raised by the fit.

    Notes
    -----
    The likelihood is unbounded for shapes below -1, and for large shapes. The fit is the best local
    maximum with a shape between -1 and 2. If there is none, the shape is held at its L-moment
    estimate, kept within -0.5 and 0.4.

    A site needs two years for each coefficient of its own and two more, and three distinct values.
    With a prior, the estimate is the posterior mode. L-moment fits have jackknife errors and ignore
    rounding; if they put an end point inside the data, they warn. The errors of a pooled fit are a
    sandwich, with each year's scores summed over the sites.

    All sites share one `resolution`; a site whose observations do not match it gets a warning. With
    a resolution, scores are log probabilities, so compare them only at the same one.

    References
    ----------
    Coles, *An Introduction to Statistical Modeling of Extreme Values* (2001), chapters 3 and 6.

    Examples
    --------
    >>> margin = ms.GEVMargin(location=100, scale=2, shape=-0.1)
    >>> round(margin.quantile(0.99), 2)
    107.37
    >>> maxima = ms.datasets.make_book().maxima
    >>> ms.GEVMargin(shape=ms.Pooled()).fit(maxima).parameters().shape
    (20, 3)
    """

    _fitted_type = FittedGEV

    def __init__(
        self,
        location: Parameter = None,
        scale: Parameter = None,
        shape: Parameter = None,
        *,
        extreme: Literal["max", "min"] = "max",
        resolution: float | None = None,
        sites: pd.DataFrame | ArrayLike | None = None,
        covariates: pd.DataFrame | None = None,
        scale_link: Literal["log", "linear"] = "log",
        shape_prior: tuple[float, float] | None = None,
        method: Literal["likelihood", "l-moments"] = "likelihood",
        on_unusable: Literal["raise", "drop"] = "raise",
    ) -> None:
        self.location = location
        self.scale = scale
        self.shape = shape
        self.extreme = extreme
        self.resolution = resolution
        self.sites = sites
        self.covariates = covariates
        self.scale_link = scale_link
        self.shape_prior = shape_prior
        self.method = method
        self.on_unusable = on_unusable

    @property
    def covariate_means_(self) -> dict[str, float]:
        """Where each covariate is centred."""
        return dict(cast(FittedGEV, self._fitted).covariate_means)

    @property
    def log_likelihood_(self) -> float:
        """The total over sites and years, without the prior."""
        return cast(FittedGEV, self._fitted).log_likelihood

    def summary(self) -> pd.DataFrame:
        """Return the estimated coefficients with their standard errors.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error`` and a ``note`` of any problem, by site and parameter. Shared
            coefficients come first, under ``"(pooled)"``. An intercept is the parameter's value at
            `covariate_means_`.
        """
        return coefficient_table(cast(FittedGEV, self._current()))

    def _design(self) -> GEVDesign:
        return GEVDesign.of(self)

    def _given(self) -> FittedMargin:
        if not all(isinstance(getattr(self, name), Real | pd.Series) for name in PARAMETERS):
            return super()._given()
        design = self._design()
        return FittedGEV(design=design, sites=design.named_sites)

    def _interval_widths(
        self,
        distribution: Distribution,
        at: At,
        sites: Sites,
        rates: Floats,
        critical: float,
        interval: str,
    ) -> Floats:
        margin = cast(FittedGEV, self._current())
        return interval_widths(margin, distribution, at, sites, rates, critical, interval)


class ReadingTerms(NamedTuple):
    """Likelihood terms by observation, (n, K) and 0 where missing; gradients are (n, K, p)."""

    log_frechet: Floats
    log_frechet_gradient: Floats
    log_density: Floats
    log_density_gradient: Floats


class JointMargin:
    """The margin's part of a joint likelihood.

    Attributes
    ----------
    coefficients : ndarray of shape (P,)
        The fitted values, in standard units: each site's own, and then the shared ones.
    columns : ndarray of shape (K, p)
        The coefficients on which each site's observations depend.
    observed : ndarray of shape (n, K)
        Which station-years have data. Rows are the years of the fit, columns its sites.
    """

    def __init__(self, margin: FittedGEV) -> None:
        self._margin, self._record = margin, margin.record
        self._design = design = margin.design
        if design.method != "likelihood":
            raise InputError('A joint fit needs a margin with method="likelihood", not L-moments.')
        self._likelihood, self._scaling = standardise(design, self._record)
        assert margin.data is not None
        self._seen = margin.data[margin.sites].notna().any(axis=1).to_numpy()
        self.observed = self._by_block(self._record.observed.T)

        n_sites, n_own = len(margin.status), int((~design.shared).sum())
        self.columns = np.empty((n_sites, len(design.terms)), dtype=int)
        self.columns[:, ~design.shared] = np.arange(n_sites * n_own).reshape(n_sites, n_own)
        self.columns[:, design.shared] = n_sites * n_own + np.arange(design.shared.sum())
        self.coefficients = np.empty(n_sites * n_own + design.shared.sum())
        self.coefficients[self.columns] = self._scaling.standard(margin.coefficients.to_numpy())

        self._prior_mean, self._prior_precision = np.zeros((2, len(self.coefficients)))
        self._prior_mean[self.columns] = self._likelihood.prior_mean
        per_site = np.broadcast_to(self._likelihood.prior_precision, self.columns.shape)
        np.add.at(self._prior_precision, self.columns, per_site)
        # A shape that had no regular maximum stays where it was held.
        self._irregular = np.isin(margin.status, (HELD, FAILED))
        held = self.columns[self._irregular][:, design.parameter == SHAPE]
        self._prior_mean[held] = self.coefficients[held]
        self._prior_precision[held] = _HOLDING_PRECISION

    def by_reading(self, coefficients: Floats) -> ReadingTerms:
        """Return each observation's log unit Fréchet value and log-likelihood on the data's scale.

        The log-likelihood is -inf outside the support, and at a site whose shape is out of
        bounds; everything else is 0 there.
        """
        likelihood, by_site = self._likelihood, coefficients[self.columns]
        terms = likelihood.by_reading(by_site)[:4]
        observed = self._record.observed
        with np.errstate(all="ignore"):
            z, scale, shape = likelihood.standardised(by_site)
            frechet = log_frechet(z, scale, shape, likelihood.half_step)
            if not self._design.log_scale:
                frechet[1 + SCALE] /= scale
        escaped = likelihood.out_of_bounds(by_site, np.arange(len(by_site)))
        possible = observed & np.isfinite(terms).all(axis=0) & ~escaped[:, None]
        clipped = np.where(possible, frechet[0].clip(*np.log(FRECHET_RANGE)), 0)
        log_density = np.where(possible, terms[0] + self._scaling.log_jacobian[:, None], -np.inf)
        return ReadingTerms(
            self._by_block(clipped.T),
            self._gradient(np.where(possible & (clipped == frechet[0]), frechet[1:], 0)),
            self._by_block(np.where(observed, log_density, 0).T),
            self._gradient(np.where(possible, terms[1:], 0)),
        )

    def log_prior(self, coefficients: Floats) -> tuple[float, Floats]:
        """Return the log prior up to a constant, and its gradient; zeros if there is no prior."""
        gradient = self._prior_precision * (self._prior_mean - coefficients)
        return float(gradient @ (coefficients - self._prior_mean)) / 2, gradient

    def adopt(self, coefficients: Floats, covariance: Floats) -> FittedGEV:
        """Return a copy of the margin with these estimates and this (P, P) covariance."""
        blocks = covariance[self.columns[:, :, None], self.columns[:, None, :]]
        blocks[self._irregular] = np.nan
        status = np.where(self._irregular, self._margin.status, JOINT)
        estimates = evaluated(self._likelihood, coefficients[self.columns], blocks, status)
        check_estimates(self._likelihood, estimates, self._record.sites)
        fields = natural_estimates(self._design, self._record, self._scaling, estimates)
        return attrs.evolve(self._margin, **fields)

    def _gradient(self, in_predictors: Floats) -> Floats:
        return self._by_block(self._likelihood.in_coefficients(in_predictors).transpose(2, 0, 1))

    def _by_block(self, values: np.ndarray) -> np.ndarray:
        """Insert rows of zeros for the years with no observation."""
        rows = np.zeros((len(self._seen), *values.shape[1:]), dtype=values.dtype)
        rows[self._seen] = values
        return rows
