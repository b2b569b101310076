"""Whether a record has enough years, and varies enough, to tell the coefficients apart."""

from typing import Any

import numpy as np

from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import in_years
from maxstable.margins._fit.gev.design import PARAMETERS, SCALE, SHAPE, GEVDesign
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.screening import without_faults


def identifiable_sites(design: GEVDesign, record: Record) -> Record:
    """The record without the sites that cannot be fitted; an error unless they may be dropped."""
    record = without_faults(record, _faults(design, record), design.on_unusable)
    if design.pools_sites:
        _check_pool(design, record)
    return record


def _years_needed(n_coefficients: int) -> int:
    return 2 * n_coefficients + 2 if n_coefficients else 1


def _faults(design: GEVDesign, record: Record) -> dict[int, str]:
    """What is wrong with each unusable site, by position."""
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
            # Beside site intercepts, only what varies within a site tells of a slope.
            groups = np.ones((1, len(columns)), bool) if terms[0].shared else record.observed
            if _is_collinear(_scatter(columns, groups).sum(axis=0, keepdims=True))[0]:
                raise InputError(f"Over the data in X, {_no_slope(label, names)}.")


def _no_slope(label: str, names: list[str]) -> str:
    listed = ", ".join(map(repr, names))
    fault = "is constant" if len(names) == 1 else "are constant or collinear"
    return f"{listed} {fault}, so no slope of {label} can be estimated"


def _scatter(columns: Floats, groups: Mask) -> Floats:
    """The covariance matrix of standardised columns within each group of rows."""
    spread = columns.std(axis=0)
    varies = spread > 1e-12 * np.abs(columns).max(axis=0)
    columns = (columns - columns.mean(axis=0)) / np.where(varies, spread, np.inf)
    weights = groups / np.maximum(groups.sum(axis=1, keepdims=True), 1)
    mean = weights @ columns
    second = np.tensordot(weights, columns[:, :, None] * columns[:, None, :], axes=1)
    return second - mean[:, :, None] * mean[:, None, :]


def _is_collinear(scatter: Floats) -> Mask:
    return np.linalg.eigvalsh(scatter)[:, 0] < 1e-10
