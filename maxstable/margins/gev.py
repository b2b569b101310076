"""The estimator of GEV margins."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal, TypeAlias, cast

import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.typing import At, Floats, Sites
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.gev.design import PARAMETERS, GEVDesign
from maxstable.margins._fit.gev.fitted import FittedGEV
from maxstable.margins._fit.gev.intervals import interval_widths
from maxstable.margins._fit.gev.summary import coefficient_table
from maxstable.margins.base import Margin
from maxstable.margins.laws.base import Law
from maxstable.margins.pooled import Pooled

Parameter: TypeAlias = float | pd.Series | str | Sequence[str] | Pooled | None


class GEVMargin(Margin):
    """``P(M <= x) = exp(-(1 + shape * (x - location) / scale) ** (-1 / shape))`` at each site.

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
        The step in which readings are published. A reading then stands for its interval.
    sites : DataFrame, optional
        Covariates by site, for `Pooled` surfaces. It may list sites that have no record.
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
        What the fit warned of.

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
        """Each estimated coefficient's ``estimate``, ``std_error`` and a ``note`` of any doubt.

        The index is site and parameter. Shared coefficients come first, under ``"(pooled)"``.
        An intercept is the parameter's value at `covariate_means_`.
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
        self, law: Law, at: At, sites: Sites, rates: Floats, critical: float, interval: str
    ) -> Floats:
        margin = cast(FittedGEV, self._current())
        return interval_widths(margin, law, at, sites, rates, critical, interval)
