"""What a saved fit holds, field by field. Any change here but an added record is a new version."""

from types import UnionType
from typing import Any, Union, get_args, get_origin

from maxstable._core.estimator import Estimator
from maxstable._core.findings import Finding
from maxstable._core.messages import quoted
from maxstable.dependence._fit.fitted import FittedProcess
from maxstable.dependence.base import MaxStableProcess
from maxstable.exceptions import InputError
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.gev.fitted import FittedGEV
from maxstable.margins.base import Margin
from maxstable.margins.gev import GEVMargin
from maxstable.models.cross_correlation import CrossCorrelation
from maxstable.models.max_stable import MaxStableModel, ModelFit
from maxstable.models.multi_peril import MultiPerilModel, PerilsFit
from maxstable.models.pipelines import Model
from maxstable.pricing.portfolio import Portfolio
from maxstable.storage.schema.dependence import DEPENDENCE_RECORDS
from maxstable.storage.schema.margins import MARGIN_RECORDS
from maxstable.storage.schema.types import Findings, Number, Records

FORMAT_VERSION = 2


RECORDS: Records = {
    **MARGIN_RECORDS,
    **DEPENDENCE_RECORDS,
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
        PerilsFit,
        {"models": dict[str, Model], "links": tuple[CrossCorrelation, ...], "findings": Findings},
    ),
    "model_fit": (
        ModelFit,
        {
            "margin": Margin,
            "process": MaxStableProcess,
            "log_likelihood": Number,
            "findings": Findings,
        },
    ),
}

#: What each kind of estimator holds as its fit.
FITS: dict[type, Any] = {
    GEVMargin: FittedGEV,
    Margin: FittedMargin,
    MaxStableProcess: FittedProcess,
    MaxStableModel: ModelFit,
    MultiPerilModel: PerilsFit,
    Portfolio: Model | MultiPerilModel,
}


def build_record(name: str, fields: dict[str, Any]) -> Any:
    """The value of a record, once it is seen to have just the fields that it should."""
    if name not in RECORDS:
        raise InputError(f"it holds a {quoted(name)}, which this maxstable does not know. Upgrade.")
    kind, types = RECORDS[name]
    if odd := sorted(fields.keys() ^ types.keys()):
        state = "lacks" if odd[0] in types else "has an unknown field"
        raise InputError(f"it is damaged: its {name} {state} {quoted(odd[0])}.")
    for field, value in fields.items():
        _check_type(f"{field} of its {name}", value, types[field])
    return kind(**fields)


def check_fit(estimator: Estimator, fit: object) -> None:
    """Refuse the fit of another kind of estimator."""
    expected = next(FITS[base] for base in type(estimator).__mro__ if base in FITS)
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
