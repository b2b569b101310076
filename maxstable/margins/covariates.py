"""The values of covariates: in given years, in the period that `at` names, and at sites."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maxstable._core.checks import check_number
from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.sites import locate
from maxstable._core.typing import At, Floats
from maxstable.exceptions import InputError
from maxstable.margins.formula import Formula

Covariates: TypeAlias = dict[str, Floats]


def in_years(formula: Formula, years: pd.Index) -> Covariates:
    """Each covariate of time, in each of `years`."""
    return {name: _in_years(formula, name, years) for name in formula.year_covariates}


def at_period(formula: Formula, at: At) -> Covariates:
    """Each covariate of time, as one value: from `at`, or else from the table in its year."""
    named = {} if at is None else dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
    named = {name: check_number(f"at: {name}", value) for name, value in named.items()}
    needed = formula.year_covariates
    if not needed:
        return {}
    known = ["year", *([] if formula.covariates is None else formula.covariates.columns)]
    for name in named:
        if name not in known:
            raise InputError(
                f"at names {quoted(name)}, which is no covariate. {nearest_names(name, known)}"
            )
    listed = formula.covariates is not None and named.get("year") in formula.covariates.index
    if missing := [name for name in needed if name not in named and not listed]:
        fields = ", ".join(f"{name!r}: ..." for name in needed)
        example = "at=2027" if needed == ["year"] else f"at={{{fields}}}"
        raise InputError(
            f"This margin changes with {listing(missing)}, so `at` must say which period is "
            f"meant, as in {example}; got at={at!r}."
        )
    return {
        name: np.array([named[name]])
        if name in named
        else _in_years(formula, name, pd.Index([named["year"]]))
        for name in needed
    }


def at_sites(formula: Formula, sites: pd.Index) -> Covariates:
    """Each covariate of place, at each of `sites`."""
    if formula.sites is None or not formula.site_covariates:
        return {}
    rows = locate(sites, formula.sites.index, "sites")
    return {
        name: _finite(formula.sites[name].iloc[rows], f"{name} at site", sites)
        for name in formula.site_covariates
    }


def factors(formula: Formula, values: Covariates, means: Mapping[str, float], size: int) -> Floats:
    """A column a term: its centred covariate if that is among `values`, else ones.

    A term's multiplier in a cell is its factor by year times its factor by site.
    """
    columns = np.ones((size, len(formula.terms)))
    for column, term in enumerate(formula.terms):
        if term.covariate in values:
            columns[:, column] = values[term.covariate] - means[term.covariate]
    return columns


def calendar(years: pd.Index) -> Floats:
    """The row labels as numbers."""
    if years.dtype.kind in "mMb" or isinstance(years, pd.PeriodIndex):
        raise InputError(
            f"The index of X holds {years.dtype} values; it needs years as numbers, "
            "such as X.index.year."
        )
    return _finite(years, "The year of row", range(len(years)))


def _in_years(formula: Formula, name: str, years: pd.Index) -> Floats:
    if name == "year" or formula.covariates is None:
        return calendar(years)
    rows = formula.covariates.index.get_indexer(years)
    if (rows < 0).any():
        raise InputError(
            f"covariates has no row for year {listing(years[rows < 0].unique())}; "
            f"{quoted(name)} is needed in every year that has data."
        )
    return _finite(formula.covariates[name].iloc[rows], f"{name} in year", years)


def _finite(column: pd.Series | pd.Index, what: str, labels: Any) -> Floats:
    numeric = column if column.dtype.kind in "fiub" else pd.to_numeric(column, errors="coerce")
    values = numeric.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise InputError(
            f"{what} {quoted(labels[row])} is {quoted(column.array[row])}; "
            "it must be a finite number."
        )
    return values
