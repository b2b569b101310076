"""What later stages ask of a margin: its law at some sites, in a period or year by year."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from maxstable._core.messages import quoted, warn
from maxstable._core.sites import locate, site_table
from maxstable._core.typing import At, Floats, Indices
from maxstable.exceptions import FitWarning, InputError
from maxstable.margins.covariates import Covariates, at_period, at_sites, factors, in_years
from maxstable.margins.fitting import FAILED
from maxstable.margins.formula import SCALE, Formula, formula_of
from maxstable.margins.lattice import find_lattice, steps_by_site
from maxstable.margins.law import GEVLaw
from maxstable.margins.record import Record
from maxstable.margins.wording import naming, warn_at

if TYPE_CHECKING:
    from maxstable.margins.gev import GEVMargin

#: Site names, or a table of new sites with their covariates.
Sites: TypeAlias = Collection[Hashable] | pd.DataFrame


@attrs.frozen(eq=False)
class Prediction:
    """A margin's law in m periods at K sites, with what it was computed from.

    Attributes
    ----------
    law : GEVLaw
        With parameters of shape (m, K).
    rows : ndarray of shape (K,)
        The fitted site whose coefficients each site uses.
    by_year, by_site : ndarray of shape (m, p) and (K, p)
        The factors of the terms.
    """

    law: GEVLaw
    sites: pd.Index
    rows: Indices
    by_year: Floats
    by_site: Floats


def law_at(margin: "GEVMargin", at: At, sites: Sites) -> GEVLaw:
    """The law in one period, with a parameter for each of `sites`, which may repeat."""
    law = predict_at(margin, at, sites).law
    return attrs.evolve(law, location=law.location[0], scale=law.scale[0], shape=law.shape[0])


def law_by_block(margin: "GEVMargin", years: Collection[Hashable], sites: Sites) -> GEVLaw:
    """The law with parameters of shape (len(years), len(sites))."""
    formula = fitted_formula(margin)
    years = years if isinstance(years, pd.Index) else pd.Index(list(years))
    return _predict(margin, formula, in_years(formula, years), len(years), sites).law


def predict_at(margin: "GEVMargin", at: At, sites: Sites) -> Prediction:
    """The law in one period, with a warning if that is far from the data."""
    formula = fitted_formula(margin)
    period = at_period(formula, at)
    prediction = _predict(margin, formula, period, 1, sites)
    if period:
        _warn_of_far_period(margin, formula, period, prediction.rows)
    return prediction


def margin_sites(margin: "GEVMargin") -> pd.Index | None:
    """The fitted sites, or those that the arguments name; None if there are no names."""
    return margin.sites_ if has_data(margin) else formula_of(margin).named_sites


def has_trend(margin: "GEVMargin") -> bool:
    """Whether the law changes from year to year, so that `at` is needed."""
    return bool(formula_of(margin).year_covariates)


def unrounded_lattices(margin: "GEVMargin", sites: Sites) -> list[tuple[float, float]]:
    """The resolution and origin at each site, if the data are rounded and the margin is not."""
    if margin.resolution is not None or not has_data(margin):
        return []
    record = record_of(margin)
    # Sites may be rounded differently; then the one with the most ties speaks for them.
    most_tied = record.values[np.argmin(record.distinct / record.count)]
    common = find_lattice(record.values) or find_lattice(most_tied)
    if common is None:
        return []
    own = zip(record.sites, steps_by_site(record, common[0]), record.ranked(0), strict=True)
    coarser = {site: (float(step), float(low)) for site, step, low in own if step > common[0]}
    return [coarser.get(site, common) for site in sites]


def has_data(margin: "GEVMargin") -> bool:
    """Whether `fit` was called; a fully given margin works without."""
    return hasattr(margin, "_data_")


def kept_maxima(margin: "GEVMargin") -> pd.DataFrame | None:
    """The data to which the margin was fitted, if any, with their unit in ``attrs``."""
    if not has_data(margin):
        return None
    maxima = margin._data_.copy()
    maxima.attrs = {"units": margin._unit_} if margin._unit_ else {}
    return maxima


def has_failed(margin: "GEVMargin") -> bool:
    """Whether some site's search ended at no maximum, not even one with its shape held."""
    return FAILED in margin._status_


def record_of(margin: "GEVMargin") -> Record:
    """The data of the fitted sites."""
    check_is_fitted(margin)
    if not has_data(margin):
        raise InputError("This margin has seen no data; call fit first.")
    data = margin._data_
    columns = data.columns.get_indexer(margin.sites_)
    return Record.from_blocks(data.to_numpy(dtype=float)[:, columns], data.index, margin.sites_)


def fitted_formula(margin: "GEVMargin") -> Formula:
    """The formula of a margin that is ready for use."""
    formula = formula_of(margin)
    if not has_data(margin):
        check_is_fitted(margin)
    elif formula.labels != margin._coefficients_.columns.tolist():
        raise InputError("The margin's parameters were changed after it was fitted; fit it again.")
    return formula


def _predict(
    margin: "GEVMargin", formula: Formula, periods: Covariates, n_periods: int, sites: Sites
) -> Prediction:
    if isinstance(sites, pd.DataFrame):
        places, sites = _with_new_sites(formula, sites), sites.index
    else:
        places = formula
        sites = sites if isinstance(sites, pd.Index) else pd.Index(list(sites), dtype=object)
    rows = _rows(margin, places, sites)
    of_place = at_sites(places, sites)
    if of_place:
        _warn_of_far_sites(at_sites(formula, margin.sites_), of_place, sites)

    means = margin.covariate_means_ if formula.terms else {}
    by_year = factors(formula, periods, means, n_periods)
    by_site = factors(formula, of_place, means, len(sites))
    parameters = np.empty((3, n_periods, len(sites)))
    for j in formula.given:
        parameters[j] = formula.given_at(j, sites)
    for j in formula.intercept:
        terms = formula.parameter == j
        weights = margin._coefficients_.to_numpy()[rows] * by_site
        predictor = by_year[:, terms] @ weights[:, terms].T
        parameters[j] = np.exp(predictor) if j == SCALE and formula.log_scale else predictor

    location, scale, shape = parameters
    if not (valid := (scale > 0) & np.isfinite(scale)).all():
        period, site = np.argwhere(~valid)[0]
        when = "".join(f", {name} {values[period]:g}" for name, values in periods.items())
        raise InputError(
            f"The scale is {scale[period, site]:.3g} at site {quoted(sites[site])}{when}; it must "
            'be positive and finite. Stay nearer to the data, or use scale_link="log".'
        )
    origin = margin._origin_ if has_data(margin) else 0.0
    law = GEVLaw(location, scale, shape, formula.sign, formula.resolution, origin)
    return Prediction(law, sites, rows, by_year, by_site)


def _with_new_sites(formula: Formula, table: pd.DataFrame) -> Formula:
    for name in formula.site_covariates:
        if name not in table.columns:
            raise InputError(f"The new sites have no column {quoted(name)}, which is a covariate.")
    return attrs.evolve(formula, sites=site_table(table))


def _rows(margin: "GEVMargin", formula: Formula, sites: pd.Index) -> Indices:
    """The fitted site behind each site. Any will do if all coefficients are shared."""
    if not formula.terms:
        return np.zeros(len(sites), dtype=int)
    known = margin.sites_
    if formula.shared.all() and formula.sites is not None:
        rows = known.get_indexer(sites)
        locate(sites[rows < 0], formula.sites.index, "sites")
        return np.maximum(rows, 0)
    try:
        return locate(sites, known, "the margin")
    except InputError as error:
        absent = sites[known.get_indexer(sites) < 0][0]
        if absent in margin._data_.columns:
            reason = "was dropped from the fit as unusable"
        elif formula.sites is not None and absent in formula.sites.index:
            reason = "has no record, and needs every estimated parameter to be wholly Pooled"
        else:
            raise
        raise InputError(f"Site {quoted(absent)} {reason}.") from error


def _is_far(values: Floats, low: Floats, high: Floats) -> np.ndarray:
    """Whether values lie beyond a range by more than half its length."""
    return np.abs(values - (low + high) / 2) > high - low


def _warn_of_far_period(
    margin: "GEVMargin", formula: Formula, period: Covariates, rows: Indices
) -> None:
    record, rows = record_of(margin), np.unique(rows)
    for name, seen in in_years(formula, record.years).items():
        is_pooled = all(term.shared for term in formula.terms if term.covariate == name)
        by_site = np.where(record.observed[rows] | is_pooled, seen, np.nan)
        low, high = np.nanmin(by_site, axis=1), np.nanmax(by_site, axis=1)
        if (far := _is_far(period[name], low, high)).any():
            where = "" if is_pooled else f" at {naming(record.sites[rows[far]])}"
            warn(
                FitWarning(
                    f"{name} {period[name][0]:g} is far outside the fitted range{where} "
                    f"({low[far].min():g} to {high[far].max():g}); the trend may not hold there."
                )
            )


def _warn_of_far_sites(fitted: Covariates, wanted: Covariates, sites: pd.Index) -> None:
    for name, seen in fitted.items():
        warn_at(
            sites,
            _is_far(wanted[name], seen.min(), seen.max()),
            f"{name} at {{sites}} is far outside the fitted range "
            f"({seen.min():g} to {seen.max():g}); the surface may not hold there.",
        )
