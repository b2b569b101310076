"""The values of covariates: in given years, and in the period that `at` names."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from maxstable._core.messages import check_number, listing, nearest_names, option, quoted, worded
from maxstable._core.typing import At, Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.design import MarginDesign

Covariates: TypeAlias = dict[str, Floats]


def in_years(design: MarginDesign, years: pd.Index) -> Covariates:
    """Each covariate of time, in each of `years`."""
    return {name: _in_years(design, name, years) for name in design.year_covariates}


def at_period(design: MarginDesign, at: At) -> Covariates:
    """Each covariate of time, as one value: from `at`, or else from the table in its year."""
    named = {} if at is None else dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
    named = {name: check_number(f"at: {name}", value) for name, value in named.items()}
    needed = design.year_covariates
    if not needed:
        return {}
    known = design.known_by_year
    for name in named:
        if name not in known:
            raise InputError(
                f"at names {quoted(name)}, which is no covariate. {nearest_names(name, known)}"
            )
    listed = design.covariates is not None and named.get("year") in design.covariates.index
    if missing := [name for name in needed if name not in named and not listed]:
        fields = ", ".join(f"{name!r}: ..." for name in needed)
        example = option("at", 2027) if needed == ["year"] else f"at={{{fields}}}"
        raise InputError(
            f"This margin changes with {listing(missing)}, so {worded('`at`', '--at')} must say "
            f"which period is meant, as in {example}{worded(f'; got at={at!r}', '')}."
        )
    return {
        name: np.array([named[name]])
        if name in named
        else _in_years(design, name, pd.Index([named["year"]]))
        for name in needed
    }


def calendar(years: pd.Index) -> Floats:
    """The row labels as numbers."""
    if years.dtype.kind in "mMb" or isinstance(years, pd.PeriodIndex):
        raise InputError(
            f"The index of X holds {years.dtype} values; it needs years as numbers, "
            "such as X.index.year."
        )
    return finite_values(years, "The year of row", range(len(years)))


def _in_years(design: MarginDesign, name: str, years: pd.Index) -> Floats:
    if name == "year" or design.covariates is None:
        return calendar(years)
    rows = design.covariates.index.get_indexer(years)
    if (rows < 0).any():
        raise InputError(
            f"covariates has no row for year {listing(years[rows < 0].unique())}; "
            f"{quoted(name)} is needed in every year that has data."
        )
    return finite_values(design.covariates[name].iloc[rows], f"{name} in year", years)


def finite_values(column: pd.Series | pd.Index, what: str, labels: Any) -> Floats:
    """A column as floats; an error that names the label of any that is not finite."""
    numeric = column if column.dtype.kind in "fiub" else pd.to_numeric(column, errors="coerce")
    values = numeric.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise InputError(
            f"{what} {quoted(labels[row])} is {quoted(column.array[row])}; "
            "it must be a finite number."
        )
    return values


def is_far(values: Floats, low: Floats, high: Floats) -> Mask:
    """Whether values lie beyond a range by more than half its length."""
    return np.abs(values - (low + high) / 2) > high - low


def far_period_message(name: str, value: float, low: float, high: float, where: str = "") -> str:
    """The wording of the finding ``fit.far-period``."""
    return (
        f"{name} {value:g} is far outside the fitted range{where} ({low:g} to {high:g}); "
        "the trend may not hold there."
    )
