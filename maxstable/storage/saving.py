"""Saving and loading, with the migration of files from older releases."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from maxstable import __version__
from maxstable._core.estimator import Estimator
from maxstable._core.findings import warn
from maxstable._core.output import atomic_text
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.dependence.base import MaxStableProcess
from maxstable.exceptions import InputError
from maxstable.models.max_stable import Model
from maxstable.pricing.portfolio import Portfolio
from maxstable.storage.encoding import Decoder, Node, encode
from maxstable.storage.schema import FORMAT_VERSION


@working("Writing")
def save(obj: Model | MaxStableProcess | Portfolio, path: FilePath) -> None:
    """Write a margin, process, model, pipeline or portfolio to a JSON file, atomically.

    The file holds the parameters and the fit, a margin's data included, but no code.

    Parameters
    ----------
    obj : estimator, Pipeline or Portfolio
        The object to save, fitted or not.
    path : str or path
        The file, which is replaced if it exists.

    Examples
    --------
    >>> ms.save(ms.GEVMargin(100, 2, -0.1), "margin.json")
    >>> ms.load("margin.json")
    GEVMargin(location=100, scale=2, shape=-0.1)
    """
    if not isinstance(obj, Estimator | Pipeline):
        raise TypeError(
            f"save(obj, path) takes a margin, process, model, pipeline or portfolio; "
            f"got {type(obj).__name__}."
        )
    content = encode(obj)
    document = {
        "format": "maxstable",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(content),
        "content": content,
    }
    with atomic_text(path) as stream:
        stream.write(_format_json(document) + "\n")


@working("Reading")
def load(path: FilePath, *, classes: Iterable[type] = ()) -> Model | MaxStableProcess | Portfolio:
    """Read what `save` wrote. It gives the same prices, with no new fit.

    Parameters
    ----------
    path : str or path
        The file.
    classes : list of classes, optional
        Your own contracts, correlation models, loads or pipeline steps that the file uses.
        Nothing that a file names is ever imported.

    Returns
    -------
    estimator, Pipeline or Portfolio
        The saved object.

    Examples
    --------
    >>> ms.save(ms.GEVMargin(100, 2, -0.1), "margin.json")
    >>> ms.load("margin.json")
    GEVMargin(location=100, scale=2, shape=-0.1)
    """
    decode = Decoder(classes)
    try:
        document = _read(Path(path))
        content = document["content"]
        obj = decode(_from_version_1(content) if document["format_version"] == 1 else content)
        if not isinstance(obj, Estimator | Pipeline):
            raise InputError("it holds no margin, process, model, pipeline or portfolio.")
        is_intact = document["sha256"] == _checksum(content)
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"Cannot load {path}: it is damaged, or one of the classes has other fields than "
            f"when it was saved ({type(error).__name__}: {error})."
        ) from error
    if not is_intact:
        warn(
            "data.file-changed",
            f"{path} was changed after it was saved; its prices may differ.",
            [str(path)],
        )
    return obj


def _read(path: Path) -> dict[str, Any]:
    foreign = InputError("it was not written by maxstable's save.")
    raw = path.read_bytes()
    try:
        document = json.loads(raw)
    except ValueError as error:
        if b'"maxstable"' in raw[:100] or not raw:
            raise InputError(f"it is cut short or damaged ({error}).") from None
        raise foreign from None
    if not isinstance(document, dict) or document.get("format") != "maxstable":
        raise foreign
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {document['format_version']}, from a newer maxstable "
            f"({document.get('written_by')}); this one ({__version__}) reads up to version "
            f"{FORMAT_VERSION}. Upgrade maxstable."
        )
    return document


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _format_json(node: Any, indent: str = "") -> str:
    """Format indented JSON, with each row of plain values on one line."""
    items = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    if not any(isinstance(item, dict | list) for item in items):
        return json.dumps(node, ensure_ascii=False, allow_nan=False)
    inner = indent + " "
    if isinstance(node, list):
        lines, brackets = [_format_json(item, inner) for item in node], "[]"
    else:
        lines, brackets = (
            [f"{_format_json(k)}: {_format_json(v, inner)}" for k, v in node.items()],
            "{}",
        )
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"


#: The arguments of `GEVMargin` in format version 1.
_VERSION_1_GEV_ARGUMENTS = (
    "location scale shape extreme resolution sites covariates scale_link shape_prior method "
    "on_unusable"
)


#: The families of version 1, identified by their parameters (with defaults). The first match wins.
_VERSION_1_FAMILIES: dict[str, dict[str, str | None]] = {
    "extremal_t": {"correlation": "WhittleMatern", "dof": None},
    "schlather": {"correlation": "WhittleMatern"},
    "brown_resnick": {"variogram": "PowerVariogram"},
    "smith": {"covariance": None},
    "independence": {},
}


def _from_version_1(node: Any) -> Any:
    """Convert a node from format version 1, which kept an estimator's state under ``fitted``."""
    if isinstance(node, list):
        return [_from_version_1(item) for item in node]
    if not isinstance(node, dict) or node.get("type") in ("array", "index", "series", "table"):
        return node
    node = {key: _from_version_1(value) for key, value in node.items()}
    if node.get("type") not in ("object", "user_object") or "fitted" not in node:
        return node
    # Identify the fit by its attributes, since the class may be a user's subclass.
    state, fit = node.pop("fitted"), None
    if "_coefficients_" in state:
        fit = _gev_fit(state, state | node["parameters"])
    elif "_network_" in state:
        fit = _process_fit(state, state | node["parameters"], node["class"])
    elif {"margin_", "process_"} <= state.keys():
        fit = _model_fit(state)
    elif "model_" in state and "contracts" in state | node["parameters"]:
        fit = state.pop("model_")
    return node | {"fit": fit, "attributes": state}


def _record(record: str, /, **fields: Any) -> Node:
    return {"type": "record", "record": record, "fields": fields}


def _gev_fit(state: Node, arguments: Node) -> Node:
    design = {name: arguments[name] for name in _VERSION_1_GEV_ARGUMENTS.split()}
    return _record(
        "gev_fit",
        design=_record("gev_design", **design),
        sites=state["_coefficients_"]["index"],
        coefficients=state.pop("_coefficients_"),
        covariance=state.pop("_covariance_"),
        status=state.pop("_status_"),
        covariate_means=state.pop("covariate_means_"),
        log_likelihood=state.pop("log_likelihood_"),
        data=state.pop("_data_"),
        metadata={
            "type": "dict",
            "pairs": [["units", unit]] if (unit := state.pop("_unit_")) else [],
        },
        origin=state.pop("_origin_"),
        findings=None,
    )


def _process_fit(state: Node, arguments: Node, name: str) -> Node:
    family = next(
        f for f, names in _VERSION_1_FAMILIES.items() if all(f"{n}_" in state for n in names)
    )
    template = {
        term: {"type": "object", "class": default, "parameters": {}}
        if arguments[term] is None and default
        else arguments[term]
        for term, default in _VERSION_1_FAMILIES[family].items()
    }
    del state["sites_"], state["n_features_in_"]
    return _record(
        "process_fit",
        design=_record(
            "process_design",
            name=name,
            template=_record(family, **template),
            max_distance=arguments["max_distance"],
            pair_weights=arguments["pair_weights"],
        ),
        family=_record(family, **{term: state.pop(f"{term}_") for term in template}),
        network=_record("network", **state.pop("_network_")["items"]),
        estimates=_record(
            "process_estimates",
            values=state.pop("_estimates_"),
            covariance=state.pop("_estimate_covariance_"),
            log_likelihood=state.pop("log_likelihood_"),
            clic=state.pop("clic_"),
            converged=state.pop("converged_"),
        ),
        findings=None,
        candidate=None,
        ranking=None,
    )


def _model_fit(state: Node) -> Node:
    del state["converged_"], state["n_features_in_"]
    parts = {name: state.pop(f"{name}_") for name in ("margin", "process", "log_likelihood")}
    return _record("model_fit", **parts, findings=None)
