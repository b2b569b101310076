"""Return levels and their intervals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from maxstable._core.checks import check_choice, check_number
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import At, Floats
from maxstable.exceptions import InputError
from maxstable.margins.access import Prediction, Sites, fitted_formula, predict_at, record_of
from maxstable.margins.fitting import JOINT, MOMENTS
from maxstable.margins.formula import LOCATION, Formula
from maxstable.margins.profile import Level, level_derivatives, profile_bounds
from maxstable.margins.tables import by_site, numbers
from maxstable.margins.units import standardise
from maxstable.margins.wording import warn_at

if TYPE_CHECKING:
    from maxstable.margins.gev import GEVMargin


def return_levels(
    margin: "GEVMargin",
    period: ArrayLike,
    at: At,
    confidence: float | None,
    interval: str,
    sites: Sites,
) -> pd.DataFrame:
    """See `GEVMargin.return_level`."""
    check_choice("interval", interval, ("delta", "profile"))
    periods = np.array([check_number("period", years, 1) for years in numbers(period, "period")])
    prediction, formula = predict_at(margin, at, sites), fitted_formula(margin)
    rates = -np.log1p(-1 / periods)
    level = prediction.law.level(rates[:, None]).T.ravel()
    names = prediction.sites.repeat(len(periods))
    index = by_site(names, pd.Index(np.tile(period, len(prediction.sites)), name="period"))
    if confidence is None:
        return pd.DataFrame({"level": level}, index)

    critical = ndtri((1 + check_number("confidence", confidence, 0, 1)) / 2)
    if not formula.terms:
        raise InputError("Every parameter is given, so there is no interval; omit confidence.")
    error = _std_error(margin, formula, prediction, -np.log(rates)).ravel()
    if interval == "delta":
        lower, upper = level - critical * error, level + critical * error
    else:
        with one_blas_thread():
            below, above = _profile(margin, formula, prediction, -np.log(rates), error, critical)
        lower, upper = level + below, level + above

    warn_at(names, np.isnan(error), "There is no interval at {sites}: the fit has no errors there.")
    warn_at(
        names,
        np.isinf(upper - lower),
        "The profile likelihood does not close the interval at {sites} within the range of "
        "regular shapes; an open end is infinite.",
    )
    return pd.DataFrame({"level": level, "lower": lower, "upper": upper}, index)


def _std_error(
    margin: "GEVMargin", formula: Formula, prediction: Prediction, variates: Floats
) -> Floats:
    """The delta method's standard error, by site and period."""
    law = prediction.law
    _, gradient, _ = level_derivatives(law.scale.T, law.shape.T, variates, formula.log_scale)
    gradient[..., LOCATION] *= formula.sign
    gradient = gradient[..., formula.parameter] * (prediction.by_site * prediction.by_year)[:, None]
    covariance = margin._covariance_[prediction.rows]
    return np.sqrt((gradient @ covariance * gradient).sum(axis=2))


def _profile(
    margin: "GEVMargin",
    formula: Formula,
    prediction: Prediction,
    variates: Floats,
    error: Floats,
    critical: float,
) -> Floats:
    """How far each level's interval reaches down (negative) and up."""
    if formula.shared.any() or {MOMENTS, JOINT} & set(margin._status_):
        raise InputError(
            'interval="profile" needs sites fitted one by one, each by its own likelihood, and '
            'this fit is pooled, joint or by L-moments. Use interval="delta".'
        )
    likelihood, units = standardise(formula, record_of(margin))
    estimates = units.standard(margin._coefficients_.to_numpy())
    known = np.flatnonzero(~np.isnan(error))
    rows = prediction.rows.repeat(len(variates))[known]
    level = Level(
        likelihood.tallied().take(rows),
        prediction.by_year[0] / units.covariate_spread,
        np.resize(variates, len(error))[known],
    )
    spread = units.spread[rows]
    reach = np.full((2, len(error)), np.nan)
    if len(known):
        reach[:, known] = spread * profile_bounds(
            level, estimates[rows], error[known] / spread, critical
        )
    return np.sort(formula.sign * reach, axis=0)
