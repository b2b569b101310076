"""The fields of each saved record. Any change but an added record needs a new format version."""

from types import UnionType
from typing import Any, TypeAlias, Union, get_args, get_origin

import numpy as np
import pandas as pd

from maxstable._core.estimator import Estimator
from maxstable._core.findings import Finding
from maxstable._core.messages import quoted
from maxstable.daily.climate import DailyClimate
from maxstable.daily.history import ScoreHistory
from maxstable.daily.model import DailyModel
from maxstable.daily.simulation import FittedElement
from maxstable.daily.weather import DailyWeather
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.copula_families import Gaussian, InvertedBrownResnick, Student
from maxstable.dependence.correlation import CorrelationModel, VariogramModel
from maxstable.dependence.custom import CopulaFamily, Custom
from maxstable.dependence.family import Family
from maxstable.dependence.fitting import FittedProcess, ProcessDesign, ProcessEstimates
from maxstable.dependence.max_stable_families import (
    BrownResnick,
    ExtremalT,
    Independence,
    Schlather,
    Smith,
)
from maxstable.dependence.sites import Network
from maxstable.exceptions import InputError
from maxstable.margins.base import CustomDesign, FittedCustom, Margin
from maxstable.margins.design import Pooled
from maxstable.margins.fitted import FittedMargin
from maxstable.margins.forecast.amounts import FittedCount, FittedTotal
from maxstable.margins.forecast.climate import Climate
from maxstable.margins.forecast.distributions import Root
from maxstable.margins.forecast.drift import Drift, Timeline
from maxstable.margins.forecast.fitted import (
    CountDesign,
    FittedForecast,
    ForecastDesign,
    TotalDesign,
)
from maxstable.margins.gev.design import GEVDesign
from maxstable.margins.gev.estimator import GEVMargin
from maxstable.margins.gev.fitting import FittedGEV
from maxstable.models.links import CrossCorrelation
from maxstable.models.max_stable import MaxStableModel, Model
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.peril import Peril
from maxstable.models.weather import IndexWeather
from maxstable.pricing.portfolio import Portfolio

FORMAT_VERSION = 3

Number = int | float
Findings = tuple[Finding, ...] | None
#: Each record's name in a file, its class, and the type of each of its fields.
Records: TypeAlias = dict[str, tuple[type, dict[str, Any]]]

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

_MARGIN_RECORDS: Records = {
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

_DEPENDENCE_RECORDS: Records = {
    "brown_resnick": (BrownResnick, {"variogram": VariogramModel}),
    "extremal_t": (ExtremalT, {"correlation": CorrelationModel, "dof": Number | None}),
    "schlather": (Schlather, {"correlation": CorrelationModel}),
    "smith": (Smith, {"covariance": np.ndarray | list | tuple | Number | pd.DataFrame | None}),
    "gaussian": (Gaussian, {"correlation": CorrelationModel}),
    "student": (Student, {"correlation": CorrelationModel, "dof": Number | None}),
    "inverted_brown_resnick": (InvertedBrownResnick, {"variogram": VariogramModel}),
    "custom_copula": (Custom, {"family": CopulaFamily, "correlation": CorrelationModel | None}),
    "independence": (Independence, {}),
    "network": (
        Network,
        {
            "places": pd.DataFrame | None,
            "sites": pd.Index,
            "named": bool,
            "centre": np.ndarray | None,
            "by_position": bool,
        },
    ),
    "process_design": (
        ProcessDesign,
        {
            "name": str,
            "template": Family,
            "max_distance": Number | None,
            "pair_weights": pd.DataFrame | None,
        },
    ),
    "process_estimates": (
        ProcessEstimates,
        {
            "values": dict[str, Number],
            "covariance": np.ndarray,
            "log_likelihood": Number,
            "clic": Number,
            "converged": bool,
        },
    ),
    "process_fit": (
        FittedProcess,
        {
            "design": ProcessDesign,
            "family": Family,
            "network": Network,
            "estimates": ProcessEstimates,
            "findings": Findings,
            "candidate": str | None,
            "ranking": pd.DataFrame | None,
        },
    ),
}

_DAILY_RECORDS: Records = {
    "daily_climate": (
        DailyClimate,
        {
            "sites": pd.Index,
            "is_amount": bool,
            "bounds": tuple[Number, ...],
            "levels": tuple[FittedForecast | None, ...],
        }
        | dict.fromkeys(
            ["step", "origin", "available", "cycle", "spread", "usual_levels", "quantiles"],
            np.ndarray,
        ),
    ),
    "score_history": (
        ScoreHistory,
        dict.fromkeys(["scores", "neighbours", "correlations", "persistence"], np.ndarray),
    ),
    "element_fit": (
        FittedElement,
        {
            "climate": DailyClimate,
            "history": ScoreHistory,
            "first_day": str,
            "known": pd.DataFrame,
            "factor": float,
            "offset": float,
        },
    ),
    "daily_fit": (
        DailyWeather,
        {
            "elements": dict[str, FittedElement],
            "design": ForecastDesign,
            "units": dict[str, str],
            "findings": Findings,
        },
    ),
}

#: The records whose arrays and tables hold every day, and so are saved as compressed bytes.
PACKED_RECORDS = frozenset(_DAILY_RECORDS)

RECORDS: Records = {
    **_MARGIN_RECORDS,
    **_DAILY_RECORDS,
    **_DEPENDENCE_RECORDS,
    "finding": (
        Finding,
        {
            "code": str,
            "message": str,
            "subjects": tuple,
            "figures": dict[str, Number],
            "remedy": str,
            "command_remedy": str | None,
            "peril": str | None,
        },
    ),
    "cross_correlation": (
        CrossCorrelation,
        {"first": str, "second": str, "n_years": int}
        | dict.fromkeys(
            ["everywhere", "nearby", "range", "at_one_site", "mean", "std_error", "of_networks"],
            Number,
        ),
    ),
    "perils_fit": (
        IndexWeather,
        {"models": dict[str, Model], "links": tuple[CrossCorrelation, ...], "findings": Findings},
    ),
    "model_fit": (
        Peril,
        {
            "margin": Margin,
            "process": MaxStableProcess,
            "log_likelihood": Number,
            "findings": Findings,
        },
    ),
}

#: What each kind of estimator holds as its fit.
_FIT_TYPES: dict[type, Any] = {
    GEVMargin: FittedGEV,
    Margin: FittedMargin,
    MaxStableProcess: FittedProcess,
    MaxStableModel: Peril,
    MultiPerilModel: IndexWeather,
    DailyModel: DailyWeather,
    Portfolio: Model | MultiPerilModel | DailyModel,
}


#: The attributes that have another name than their key in a file, by record.
_ATTRIBUTES = {
    "climate": {"ignorance": "kriging_variance"},
    "model_fit": {
        "margin": "margin_estimator",
        "process": "process_estimator",
        "findings": "fit_findings",
    },
    "perils_fit": {"findings": "link_findings"},
    "daily_fit": {"findings": "fit_findings"},
}


def attribute_of(record: str, key: str) -> str:
    """Return the name of the attribute that a record saves under this key."""
    return _ATTRIBUTES.get(record, {}).get(key, key)


def build_record(name: str, fields: dict[str, Any]) -> Any:
    """Build a record's object, after checking the names and types of its fields."""
    if name not in RECORDS:
        raise InputError(f"it holds a {quoted(name)}, which this maxstable does not know. Upgrade.")
    kind, types = RECORDS[name]
    if odd := sorted(fields.keys() ^ types.keys()):
        state = "lacks" if odd[0] in types else "has an unknown field"
        raise InputError(f"it is damaged: its {name} {state} {quoted(odd[0])}.")
    for field, value in fields.items():
        _check_type(f"{field} of its {name}", value, types[field])
    return kind(**{attribute_of(name, key): value for key, value in fields.items()})


def check_fit(estimator: Estimator, fit: object) -> None:
    """Refuse a fit that belongs to another kind of estimator."""
    expected = next(_FIT_TYPES[base] for base in type(estimator).__mro__ if base in _FIT_TYPES)
    _check_type(f"fit of its {type(estimator).__name__}", fit, expected)


def _check_type(what: str, value: object, expected: Any) -> None:
    """Refuse a value that is not of the `expected` type."""
    if not _conforms(value, expected):
        raise InputError(f"it is damaged: the {what} cannot be this {type(value).__name__}.")


def _conforms(value: Any, expected: Any) -> bool:
    container, arguments = get_origin(expected), get_args(expected)
    if container in (UnionType, Union):
        return any(_conforms(value, option) for option in arguments)
    if container is None or not isinstance(value, container):
        return container is None and isinstance(value, expected)
    items, kind = (value.values(), arguments[1]) if container is dict else (value, arguments[0])
    return all(_conforms(item, kind) for item in items)
