"""The records of fitted margins."""

import numpy as np
import pandas as pd

from maxstable.margins._fit.custom import CustomDesign, FittedCustom
from maxstable.margins._fit.forecast.amounts import FittedCount, FittedTotal
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.design import CountDesign, ForecastDesign, TotalDesign
from maxstable.margins._fit.forecast.drift import Drift
from maxstable.margins._fit.forecast.fitted import FittedForecast
from maxstable.margins._fit.forecast.timeline import Timeline
from maxstable.margins._fit.gev.design import GEVDesign
from maxstable.margins._fit.gev.fitted import FittedGEV
from maxstable.margins.base import Margin
from maxstable.margins.laws.amount import Root
from maxstable.margins.pooled import Pooled
from maxstable.storage.schema.types import Findings, Number, Records

_Parameter = Number | pd.Series | str | list[str] | tuple[str, ...] | Pooled | None

_MARGIN_DESIGN = {
    "extreme": str,
    "resolution": Number | None,
    "sites": pd.DataFrame | np.ndarray | list | tuple | None,
    "covariates": pd.DataFrame | pd.Series | None,
    "on_unusable": str,
}

_FITTED_MARGIN = {
    "sites": pd.Index,
    "data": pd.DataFrame,
    "metadata": dict,
    "origin": Number,
    "findings": Findings,
}

_FITTED_FORECAST = _FITTED_MARGIN | {"climate": Climate, "is_plug_in": bool}

MARGIN_RECORDS: Records = {
    "gev_design": (
        GEVDesign,
        _MARGIN_DESIGN
        | {
            "location": _Parameter,
            "scale": _Parameter,
            "shape": _Parameter,
            "scale_link": str,
            "shape_prior": tuple[Number, ...] | list[Number] | None,
            "method": str,
        },
    ),
    "gev_fit": (
        FittedGEV,
        _FITTED_MARGIN
        | {
            "design": GEVDesign,
            "coefficients": pd.DataFrame,
            "covariance": np.ndarray,
            "status": list[str],
            "covariate_means": dict[str, Number],
            "log_likelihood": Number,
        },
    ),
    "forecast_design": (ForecastDesign, _MARGIN_DESIGN),
    "forecast_fit": (FittedForecast, _FITTED_FORECAST | {"design": ForecastDesign}),
    "total_design": (TotalDesign, _MARGIN_DESIGN),
    "total_fit": (FittedTotal, _FITTED_FORECAST | {"design": TotalDesign, "root": Root}),
    "count_design": (CountDesign, _MARGIN_DESIGN | {"days": int | None}),
    "count_fit": (FittedCount, _FITTED_FORECAST | {"design": CountDesign, "root": Root}),
    "root": (Root, {"bound": Number, "offset": Number}),
    "climate": (
        Climate,
        {
            "timeline": Timeline,
            "common": Drift,
            "own": Drift,
            "volatility": Drift,
            "loading": np.ndarray,
            "spread": np.ndarray,
            "spread_variance": np.ndarray,
            "hindsight": np.ndarray,
            "ignorance": np.ndarray,
            "shape": Number,
            "shape_variance": Number,
            "heaviest_shape": Number,
            "variances": dict[str, np.ndarray],
        },
    ),
    "timeline": (
        Timeline,
        {
            "years": np.ndarray,
            "means": dict[str, Number],
            "deviations": dict[str, Number],
            "straightness": Number,
        },
    ),
    "drift": (
        Drift,
        {
            "years": np.ndarray,
            "coefficients": np.ndarray,
            "wander": np.ndarray,
            "covariance": np.ndarray,
            "wander_variance": np.ndarray,
        },
    ),
    "custom_design": (CustomDesign, _MARGIN_DESIGN | {"formulas": Margin}),
    "custom_fit": (
        FittedCustom,
        _FITTED_MARGIN | {"design": CustomDesign, "estimates": pd.DataFrame},
    ),
}
