"""Checks on the fit of a process: on its data, its estimates and its family."""

import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.typing import Mask
from maxstable.dependence._fit.likelihood import PairLikelihood
from maxstable.dependence._fit.madogram import madogram_terms, madogram_to_coefficient
from maxstable.dependence._fit.newton import SearchResult
from maxstable.dependence._fit.sandwich import Sandwich
from maxstable.dependence.families.base import Family
from maxstable.exceptions import InputError

_MIN_YEARS = 5
_CHECKED_PAIRS = 128


def missing_standard_errors(maximum: SearchResult, errors: Sandwich) -> list[tuple[Mask, str, str]]:
    """Return masks of the coordinates with no standard error, each with a code and a reason."""
    if not maximum.converged:
        reason = "the fit did not converge. Give a parameter a value, or try another model."
        return [(np.ones(len(maximum.point), dtype=bool), "fit.not-converged", reason)]
    return [
        (
            maximum.on_bound & ~errors.undetermined,
            "fit.on-bound",
            "the best fit lies on a bound, where no standard error holds. Those of the other "
            "parameters take it as fixed.",
        ),
        (
            errors.undetermined,
            "fit.undetermined",
            "other values fit equally well, so there is no standard error, and the dependence "
            "is known only at the distances in the data. The sites may be too few, or "
            "independent.",
        ),
    ]


def check_shared_years(likelihood: PairLikelihood) -> None:
    """Raise an error if too few years are shared, and warn of sites that share none."""
    years = int((likelihood.multiplicity > 0).any(axis=1).sum())
    if years < _MIN_YEARS:
        raise InputError(
            f"Fitting a process needs at least {_MIN_YEARS} years in which both sites of some "
            f"pair were observed; X has {years} (n_samples={len(likelihood.frechet)})."
        )
    alone = likelihood.observed.any(axis=0) & ~likelihood.multiplicity.any(axis=0)
    if alone.any():
        warn(
            "data.unpaired-sites",
            f"The fit learns nothing from {listing(likelihood.geometry.names[alone])}: no "
            "site that may be paired with them has a year in common with them.",
            likelihood.geometry.names[alone],
        )


def warn_if_far_pairs_misfit(likelihood: PairLikelihood, family: Family, name: str) -> None:
    """Warn if the farthest sites are clearly less dependent in the data than in the fit."""
    pairs = likelihood.pairs.thinned(_CHECKED_PAIRS)
    pairs = pairs[3 * len(pairs) // 4 :]
    terms = madogram_terms(np.exp(-1 / likelihood.frechet), pairs)
    terms = terms[~np.isnan(terms).all(axis=1)]
    if len(terms) < 10:
        return
    by_year = np.nanmean(terms, axis=1)
    mean, error = by_year.mean(), by_year.std(ddof=1) / np.sqrt(len(by_year))
    separation = family.separation(likelihood.lags(pairs, family))
    fitted = family.extremal_coefficient(separation).mean()
    observed = min(float(madogram_to_coefficient(mean)), 2.0)
    if observed > fitted + 0.15 and madogram_to_coefficient(mean - 4 * error) > fitted:
        warn(
            "fit.far-pairs",
            f"The farthest sites have an extremal coefficient of {observed:.2f} "
            f"(2 is independence), but the fitted {name} gives them {fitted:.2f}, and so "
            "overstates the risk of a widespread book.",
            (),
            "Compare it with BrownResnickProcess.",
            "Compare it with --process brown-resnick.",
            observed=observed,
            fitted=fitted,
        )
