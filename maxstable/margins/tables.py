"""Labelled results: the table of estimates, and values spread over sites."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.sites import locate
from maxstable._core.typing import At, Floats
from maxstable.exceptions import InputError
from maxstable.margins.access import fitted_formula, law_at, law_by_block, record_of
from maxstable.margins.cells import are_positions, with_law
from maxstable.margins.fitting import FAILED, HELD
from maxstable.margins.formula import SCALE, SHAPE
from maxstable.margins.law import GEVLaw

if TYPE_CHECKING:
    from maxstable.margins.gev import GEVMargin

_NOTES = {HELD: "no regular maximum: shape held", FAILED: "not converged"}


def summary(margin: "GEVMargin") -> pd.DataFrame:
    """See `GEVMargin.summary`."""
    formula = fitted_formula(margin)
    if not formula.terms:
        empty = pd.MultiIndex.from_arrays([[], []], names=["site", "parameter"])
        return pd.DataFrame(index=empty, columns=["estimate", "std_error", "note"])
    labels = np.array(formula.labels, dtype=object)
    estimate = margin._coefficients_.to_numpy(copy=True)
    error = np.sqrt(np.diagonal(margin._covariance_, axis1=1, axis2=2))
    if SCALE in formula.intercept and formula.log_scale:
        term = formula.intercept[SCALE]
        labels[term], estimate[:, term] = "scale", np.exp(estimate[:, term])
        error[:, term] *= estimate[:, term]

    notes = np.array([_NOTES.get(status, "") for status in margin._status_], dtype=object)
    if SHAPE in formula.intercept:
        years = record_of(margin).years if formula.year_covariates else [0]
        irregular = law_by_block(margin, years, margin.sites_).shape.min(axis=0) < -0.5
        notes[irregular & (notes == "")] = "shape below -0.5: errors do not hold"

    # Shared coefficients are listed once, first, from the site in least doubt.
    shared = np.flatnonzero(formula.shared)
    source = np.lexsort((notes != "", np.isnan(error[:, 0])))[0]
    rows, own = np.nonzero(np.broadcast_to(~formula.shared, estimate.shape))
    sites = pd.Index(["(pooled)"] * len(shared) + margin.sites_[rows].tolist(), dtype=object)
    rows, terms = np.r_[np.full(len(shared), source), rows], np.r_[shared, own]
    return pd.DataFrame(
        {"estimate": estimate[rows, terms], "std_error": error[rows, terms], "note": notes[rows]},
        by_site(sites, pd.Index(labels[terms], name="parameter")),
    )


def by_site(sites: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """An index of pairs whose levels keep their order, so that look-ups find it sorted."""
    codes, levels = zip(*(index.factorize() for index in (sites, inner)), strict=True)
    return pd.MultiIndex(levels, codes, names=["site", inner.name], verify_integrity=False)


def spread_over_sites(
    margin: "GEVMargin", values: Any, at: At, sites: pd.Index
) -> tuple[Blocks, GEVLaw, Callable[[Floats], Any]]:
    """The argument of `cdf` or `quantile` as cells, their law, and how to label a result."""
    if _is_by_site(values, sites):
        row = as_blocks(values.to_frame().T)
        locate(row.sites, sites, "the margin")
        return row, law_at(margin, at, row.sites), lambda result: pd.Series(result[0], values.index)
    if isinstance(values, pd.Series) or np.ndim(values) > 1:
        blocks, law = with_law(margin, values, at)
        return blocks, law, blocks.like
    points = numbers(values, "The argument")
    cells = np.broadcast_to(points[:, None], (len(points), len(sites)))

    def wrap(result: Floats) -> Any:
        if np.ndim(values) == 1:
            return result[:, 0] if len(sites) == 1 else pd.DataFrame(result, points, sites)
        if len(sites) == 1 and are_positions(sites):
            return float(result[0, 0])
        return pd.Series(result[0], sites.rename("site"))

    blocks = Blocks(cells, pd.RangeIndex(len(points)), sites, "matrix")
    return blocks, law_at(margin, at, sites), wrap


def _is_by_site(values: Any, sites: pd.Index) -> bool:
    """Whether a Series runs over sites, and not over the years of the site that it is named for."""
    if not isinstance(values, pd.Series) or values.name in sites or len(sites) == 1:
        return False
    return values.index.name == "site" or bool(values.index.isin(sites).all())


def numbers(values: Any, name: str) -> Floats:
    """One number or a list of them, as a vector."""
    array = np.atleast_1d(values)
    if array.dtype.kind not in "fiu" or array.ndim > 1:
        raise TypeError(f"{name} must be a number or a list of numbers, got {values!r}.")
    if array.size == 0 or np.isnan(array).any():
        raise InputError(f"{name} must hold numbers, none of them NaN; got {values!r}.")
    return array.astype(float)
