"""The arguments of a GEV margin as linear predictors, and checks that the data identify them."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate, refuse_repeats
from maxstable._core.messages import check_choice, check_number, listing, nearest_names, quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.margins.data import Record
from maxstable.margins.design import Covariates, MarginDesign, Pooled, finite_values, in_years
from maxstable.margins.diagnostics import without_faults

PARAMETERS = ("location", "scale", "shape")
LOCATION, SCALE, SHAPE = range(3)


@attrs.frozen
class GEVTerm:
    """One coefficient of a parameter: its intercept if `covariate` is None, else a slope."""

    parameter: int
    covariate: str | None
    shared: bool
    varies_by_site: bool = False


def _shape_prior(prior: Any) -> tuple[float, float] | None:
    if prior is None:
        return None
    if not isinstance(prior, list | tuple) or len(prior) != 2:
        raise TypeError(f"shape_prior must be a pair (mean, standard deviation), got {prior!r}.")
    return (
        check_number("The mean of shape_prior", prior[0], -1, 1),
        check_number("The standard deviation of shape_prior", prior[1], 0),
    )


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, pd.Series | list) else value


@attrs.frozen(eq=False, slots=False, kw_only=True)
class GEVDesign(MarginDesign):
    """Which parameters are fixed and which estimated. The fields are `GEVMargin`'s arguments."""

    location: Any = attrs.field(converter=_copied)
    scale: Any = attrs.field(converter=_copied)
    shape: Any = attrs.field(converter=_copied)
    scale_link: str
    shape_prior: tuple[float, float] | None = attrs.field(converter=_shape_prior)
    method: str

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_choice("scale_link", self.scale_link, ("log", "linear"))
        check_choice("method", self.method, ("likelihood", "l-moments"))
        # Reading the parameters checks them.
        _, given = self.terms, self.given
        if SHAPE in given and self.shape_prior is not None:
            raise InputError("shape is given, so shape_prior would have no effect; remove one.")

    @cached_property
    def given(self) -> dict[int, float | pd.Series]:
        """A number or a Series by site, for each parameter that is not estimated."""
        return {
            parameter: _given(name, value)
            for parameter, name in enumerate(PARAMETERS)
            if isinstance(value := getattr(self, name), Real | pd.Series)
        }

    @cached_property
    def terms(self) -> tuple[GEVTerm, ...]:
        """The p coefficients on which one site depends, in order of parameter, intercept first."""
        return tuple(
            term
            for parameter, name in enumerate(PARAMETERS)
            if parameter not in self.given
            for term in _terms(self, parameter, getattr(self, name))
        )

    @cached_property
    def log_scale(self) -> bool:
        """Whether the second predictor is the logarithm of the scale."""
        return self.scale_link == "log" or bool((self.parameter == SCALE).sum() <= 1)

    @property
    def pools_sites(self) -> bool:
        """Whether any term is common to all sites."""
        return bool(self.shared.any())

    @property
    def pools_shape(self) -> bool:
        """Whether the shape's intercept is common to all sites."""
        return SHAPE in self.intercept and bool(self.shared[self.intercept[SHAPE]])

    @property
    def pools_level(self) -> bool:
        """Whether the location's intercept is common to all sites."""
        return LOCATION in self.intercept and bool(self.shared[self.intercept[LOCATION]])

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
        return super().named_sites

    def given_at(self, parameter: int, sites: pd.Index) -> Floats:
        """Return a fixed parameter's value at each site."""
        value = self.given[parameter]
        if not isinstance(value, pd.Series):
            return np.full(len(sites), value)
        rows = locate(sites, value.index, f"the given {PARAMETERS[parameter]}")
        return value.to_numpy(dtype=float)[rows]

    def at_sites(self, sites: pd.Index, table: pd.DataFrame | None = None) -> Covariates:
        """Return the site covariates at each of `sites`, from `table` or else the design's own."""
        table = self.sites if table is None else table
        if table is None or not self.site_covariates:
            return {}
        rows = locate(sites, table.index, "sites")
        return {
            name: finite_values(table[name].iloc[rows], f"{name} at site", sites)
            for name in self.site_covariates
        }

    def factors(self, values: Covariates, means: Mapping[str, float], size: int) -> Floats:
        """Return one column per term: its centred covariate if that is in `values`, else ones.

        A term's multiplier for a station-year is its factor by year times its factor by site.
        """
        columns = np.ones((size, len(self.terms)))
        for column, term in enumerate(self.terms):
            if term.covariate in values:
                columns[:, column] = values[term.covariate] - means[term.covariate]
        return columns


def _given(name: str, value: Any) -> float | pd.Series:
    lower = 0 if name == "scale" else -np.inf
    if not isinstance(value, pd.Series):
        return check_number(name, value, lower)
    refuse_repeats(value.index, name)
    if value.dtype.kind != "f" or not lower < np.min(value.to_numpy()) <= value.max() < np.inf:
        for site, number in value.items():
            check_number(f"{name} at site {quoted(site)}", number, lower)
    return value


def _terms(design: MarginDesign, parameter: int, value: Any) -> list[GEVTerm]:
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
    terms = [GEVTerm(parameter, None, shared_intercept)]
    for name in names:
        varies_by_site = _is_site_column(design, name, label)
        if varies_by_site and not shared_intercept:
            raise InputError(
                f"{quoted(name)} has one value a site, so its slope cannot be told from the "
                f"sites' own intercepts. Use {label}=Pooled({name!r}), without site_intercepts."
            )
        terms.append(GEVTerm(parameter, name, pooled, varies_by_site))
    return terms


def _is_site_column(design: MarginDesign, name: str, label: str) -> bool:
    by_year = design.known_by_year
    by_site = [] if design.sites is None else list(design.sites.columns)
    count = (by_year + by_site).count(name)
    if count == 0:
        raise InputError(
            f"{label} depends on {quoted(name)}, which is not 'year' and not a column of "
            f"covariates or of sites. {nearest_names(name, by_year + by_site)}"
        )
    if count > 1 and name != "year":
        raise InputError(f"{quoted(name)} names {count} columns of covariates and sites; keep one.")
    return name not in by_year


def identifiable_sites(design: GEVDesign, record: Record) -> Record:
    """Drop the sites that cannot be fitted, or raise an error if that is not allowed."""
    record = without_faults(record, _faults(design, record), design.on_unusable)
    if design.pools_sites:
        _check_pool(design, record)
    return record


def _years_needed(n_coefficients: int) -> int:
    return 2 * n_coefficients + 2 if n_coefficients else 1


def _faults(design: GEVDesign, record: Record) -> dict[int, str]:
    """Return what is wrong with each unusable site, by position."""
    faults: dict[Any, str] = {}
    own = [term for term in design.terms if not term.shared]
    needed = _years_needed(len(own))
    for k in np.flatnonzero(record.count < needed):
        faults[k] = f"has too few years of data ({record.count[k]}; it needs at least {needed})"

    distinct = record.distinct
    has_own_spread = any(term.parameter in (SCALE, SHAPE) for term in own)
    for k in np.flatnonzero(distinct < (3 if has_own_spread else 2 if own else 1)):
        found = f"is constant at {record.ordered[k, 0]:g}" if distinct[k] == 1 else "has two values"
        faults.setdefault(k, f"{found} (it needs at least three distinct values)")

    covariates = in_years(design, record.years)
    for parameter, label in enumerate(PARAMETERS):
        names = [t.covariate for t in own if t.parameter == parameter and t.covariate]
        if names:
            columns = np.array([covariates[name] for name in names]).T
            for k in np.flatnonzero(_is_collinear(_scatter(columns, record.observed))):
                faults.setdefault(k, f"has years in which {_no_slope(label, names)}")
    return dict(sorted(faults.items()))


def _check_pool(design: GEVDesign, record: Record) -> None:
    needed = _years_needed(3)
    if len(record.years) < needed:
        raise InputError(
            f"X has too few years of data ({len(record.years)}); "
            f"a pooled fit needs at least {needed}."
        )
    if np.nanmin(record.values) == np.nanmax(record.values):
        raise InputError(f"X is constant at {record.ordered[0, 0]:g}; a fit needs it to vary.")
    of_time, of_place = in_years(design, record.years), design.at_sites(record.sites)
    for parameter, label in enumerate(PARAMETERS):
        terms = [term for term in design.terms if term.parameter == parameter]
        for values in (of_time, of_place):
            names = [t.covariate for t in terms if t.shared and t.covariate in values]
            if not names:
                continue
            columns = np.array([values[name] for name in names]).T
            # With site intercepts, only variation within a site identifies a slope.
            groups = np.ones((1, len(columns)), bool) if terms[0].shared else record.observed
            if _is_collinear(_scatter(columns, groups).sum(axis=0, keepdims=True))[0]:
                raise InputError(f"Over the data in X, {_no_slope(label, names)}.")


def _no_slope(label: str, names: list[str]) -> str:
    listed = ", ".join(map(repr, names))
    fault = "is constant" if len(names) == 1 else "are constant or collinear"
    return f"{listed} {fault}, so no slope of {label} can be estimated"


def _scatter(columns: Floats, groups: Mask) -> Floats:
    """Return the covariance matrix of the standardised columns within each group of rows."""
    spread = columns.std(axis=0)
    varies = spread > 1e-12 * np.abs(columns).max(axis=0)
    columns = (columns - columns.mean(axis=0)) / np.where(varies, spread, np.inf)
    weights = groups / np.maximum(groups.sum(axis=1, keepdims=True), 1)
    mean = weights @ columns
    second = np.tensordot(weights, columns[:, :, None] * columns[:, None, :], axes=1)
    return second - mean[:, :, None] * mean[:, None, :]


def _is_collinear(scatter: Floats) -> Mask:
    return np.linalg.eigvalsh(scatter)[:, 0] < 1e-10
