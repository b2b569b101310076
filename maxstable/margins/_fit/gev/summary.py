"""The table of a GEV margin's estimates."""

import numpy as np
import pandas as pd

from maxstable._core.blocks import site_index
from maxstable.margins._fit.gev.design import SCALE, SHAPE
from maxstable.margins._fit.gev.estimation import FAILED, HELD
from maxstable.margins._fit.gev.fitted import FittedGEV
from maxstable.margins._fit.tables import by_site

_NOTES = {HELD: "no regular maximum: shape held", FAILED: "not converged"}


def coefficient_table(margin: FittedGEV) -> pd.DataFrame:
    """See `GEVMargin.summary`."""
    design = margin.design
    if not design.terms:
        empty = pd.MultiIndex.from_arrays([[], []], names=["site", "parameter"])
        return pd.DataFrame(index=empty, columns=["estimate", "std_error", "note"])
    fitted, labels = margin.coefficients.index, np.array(design.labels, dtype=object)
    estimate = margin.coefficients.to_numpy(copy=True)
    error = np.sqrt(np.diagonal(margin.covariance, axis1=1, axis2=2))
    if SCALE in design.intercept and design.log_scale:
        term = design.intercept[SCALE]
        labels[term], estimate[:, term] = "scale", np.exp(estimate[:, term])
        error[:, term] *= estimate[:, term]

    notes = np.array([_NOTES.get(status, "") for status in margin.status], dtype=object)
    if SHAPE in design.intercept:
        years = margin.record.years if design.year_covariates else [0]
        irregular = margin.law_by_year(years, fitted).shape.min(axis=0) < -0.5
        notes[irregular & (notes == "")] = "shape below -0.5: errors do not hold"

    # Shared coefficients are listed once, first, from the site in least doubt.
    shared = np.flatnonzero(design.shared)
    source = np.lexsort((notes != "", np.isnan(error[:, 0])))[0]
    rows, own = np.nonzero(np.broadcast_to(~design.shared, estimate.shape))
    sites = site_index(["(pooled)"] * len(shared) + fitted[rows].tolist())
    rows, terms = np.r_[np.full(len(shared), source), rows], np.r_[shared, own]
    return pd.DataFrame(
        {"estimate": estimate[rows, terms], "std_error": error[rows, terms], "note": notes[rows]},
        by_site(sites, pd.Index(labels[terms], name="parameter")),
    )
