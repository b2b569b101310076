"""A margin's arguments, checked and read as three linear predictors."""

from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.checks import check_choice, check_number
from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.sites import locate, refuse_repeats, site_table
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.margins.pooled import Pooled

if TYPE_CHECKING:
    from maxstable.margins.gev import GEVMargin

PARAMETERS = ("location", "scale", "shape")
LOCATION, SCALE, SHAPE = range(3)


@attrs.frozen
class Term:
    """One coefficient of a parameter: its intercept if `covariate` is None, else a slope."""

    parameter: int
    covariate: str | None
    shared: bool
    varies_by_site: bool = False


@attrs.frozen(eq=False, slots=False)
class Formula:
    """What is given and what is estimated.

    Attributes
    ----------
    terms : tuple of Term
        The p coefficients on which one site depends, in order of parameter, intercept first.
    given : dict
        A number or a Series by site, for each parameter that has no terms.
    log_scale : bool
        Whether the second predictor is the logarithm of the scale.
    """

    terms: tuple[Term, ...]
    given: dict[int, float | pd.Series]
    log_scale: bool
    sign: int
    resolution: float | None
    shape_prior: tuple[float, float] | None
    sites: pd.DataFrame | None
    covariates: pd.DataFrame | None

    @cached_property
    def parameter(self) -> Indices:
        """The parameter that each term belongs to."""
        return np.array([term.parameter for term in self.terms], dtype=int)

    @cached_property
    def shared(self) -> Mask:
        """Whether each term is common to all sites."""
        return np.array([term.shared for term in self.terms], dtype=bool)

    @cached_property
    def is_intercept(self) -> Mask:
        """Whether each term is an intercept."""
        return np.array([term.covariate is None for term in self.terms], dtype=bool)

    @cached_property
    def intercept(self) -> dict[int, int]:
        """The position of each estimated parameter's intercept among the terms."""
        return {term.parameter: a for a, term in enumerate(self.terms) if term.covariate is None}

    @cached_property
    def year_covariates(self) -> list[str]:
        """The covariates that change from block to block."""
        return self._covariates(varies_by_site=False)

    @cached_property
    def site_covariates(self) -> list[str]:
        """The covariates that change from site to site."""
        return self._covariates(varies_by_site=True)

    def _covariates(self, varies_by_site: bool) -> list[str]:
        names = (t.covariate for t in self.terms if t.varies_by_site == varies_by_site)
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def labels(self) -> list[str]:
        """The names of the terms: ``location``, ``location_year``, ``log_scale`` and so on."""
        stems = ("location", "log_scale" if self.log_scale else "scale", "shape")
        return [
            stems[term.parameter] + ("" if term.covariate is None else f"_{term.covariate}")
            for term in self.terms
        ]

    @property
    def named_sites(self) -> pd.Index | None:
        """The sites that the arguments name, in the order that unlabelled columns take."""
        for value in self.given.values():
            if isinstance(value, pd.Series):
                return value.index
        return None if self.sites is None else self.sites.index

    def given_at(self, parameter: int, sites: pd.Index) -> Floats:
        """A given parameter's value at each site."""
        value = self.given[parameter]
        if not isinstance(value, pd.Series):
            return np.full(len(sites), value)
        rows = locate(sites, value.index, f"the given {PARAMETERS[parameter]}")
        return value.to_numpy(dtype=float)[rows]


def formula_of(margin: "GEVMargin") -> Formula:
    """Check a margin's arguments."""
    check_choice("extreme", margin.extreme, ("max", "min"))
    check_choice("scale_link", margin.scale_link, ("log", "linear"))
    check_choice("method", margin.method, ("likelihood", "l-moments"))
    check_choice("on_unusable", margin.on_unusable, ("raise", "drop"))
    resolution = margin.resolution
    sites = None if margin.sites is None else site_table(margin.sites)
    covariates = _covariate_table(margin.covariates)

    terms: list[Term] = []
    given: dict[int, float | pd.Series] = {}
    for parameter, name in enumerate(PARAMETERS):
        value = getattr(margin, name)
        if isinstance(value, Real | pd.Series):
            given[parameter] = _given(name, value)
        else:
            terms += _terms(parameter, value, sites, covariates)

    scale_has_slopes = sum(term.parameter == SCALE for term in terms) > 1
    return Formula(
        terms=tuple(terms),
        given=given,
        log_scale=margin.scale_link == "log" or not scale_has_slopes,
        sign=1 if margin.extreme == "max" else -1,
        resolution=None if resolution is None else check_number("resolution", resolution, 0),
        shape_prior=_shape_prior(margin.shape_prior, SHAPE in given),
        sites=sites,
        covariates=covariates,
    )


def _given(name: str, value: Any) -> float | pd.Series:
    lower = 0 if name == "scale" else -np.inf
    if not isinstance(value, pd.Series):
        return check_number(name, value, lower)
    refuse_repeats(value.index, name)
    if value.dtype.kind != "f" or not lower < np.min(value.to_numpy()) <= value.max() < np.inf:
        for site, number in value.items():
            check_number(f"{name} at site {quoted(site)}", number, lower)
    return value


def _terms(
    parameter: int, value: Any, sites: pd.DataFrame | None, covariates: pd.DataFrame | None
) -> list[Term]:
    label, pooled = PARAMETERS[parameter], isinstance(value, Pooled)
    names = value.covariates if pooled else [value] if isinstance(value, str) else value
    names = () if names is None else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{label} must be None, a number, a Series by site, covariate names or Pooled(...); "
            f"got {value!r}."
        )
    if len(set(names)) < len(names):
        raise InputError(f"{label} names a covariate twice: {listing(names)}.")

    shared_intercept = pooled and not value.site_intercepts
    terms = [Term(parameter, None, shared_intercept)]
    for name in names:
        varies_by_site = _is_site_column(name, label, sites, covariates)
        if varies_by_site and not shared_intercept:
            raise InputError(
                f"{quoted(name)} has one value a site, so its slope cannot be told from the "
                f"sites' own intercepts. Use {label}=Pooled({name!r}), without site_intercepts."
            )
        terms.append(Term(parameter, name, pooled, varies_by_site))
    return terms


def _is_site_column(
    name: str, label: str, sites: pd.DataFrame | None, covariates: pd.DataFrame | None
) -> bool:
    by_year = ["year", *([] if covariates is None else covariates.columns)]
    by_site = [] if sites is None else list(sites.columns)
    count = (by_year + by_site).count(name)
    if count == 0:
        raise InputError(
            f"{label} depends on {quoted(name)}, which is not 'year' and not a column of "
            f"covariates or of sites. {nearest_names(name, by_year + by_site)}"
        )
    if count > 1 and name != "year":
        raise InputError(f"{quoted(name)} names {count} columns of covariates and sites; keep one.")
    return name not in by_year


def _covariate_table(covariates: Any) -> pd.DataFrame | None:
    if covariates is None:
        return None
    if not isinstance(covariates, pd.DataFrame | pd.Series):
        raise TypeError(
            f"covariates must be a DataFrame indexed by year, got {type(covariates).__name__}."
        )
    if not covariates.index.is_unique:
        repeated = covariates.index[covariates.index.duplicated()].unique()
        raise InputError(f"covariates lists year {listing(repeated)} more than once.")
    return covariates.to_frame() if isinstance(covariates, pd.Series) else covariates


def _shape_prior(prior: Any, shape_is_given: bool) -> tuple[float, float] | None:
    if prior is None:
        return None
    if not isinstance(prior, list | tuple) or len(prior) != 2:
        raise TypeError(f"shape_prior must be a pair (mean, standard deviation), got {prior!r}.")
    if shape_is_given:
        raise InputError("shape is given, so shape_prior would have no effect; remove one.")
    return (
        check_number("The mean of shape_prior", prior[0], -1, 1),
        check_number("The standard deviation of shape_prior", prior[1], 0),
    )
