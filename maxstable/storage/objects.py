"""Estimators and frozen values as JSON values: a class name, parameters, and what was fitted."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from maxstable import contracts, dependence, margins, models, pricing
from maxstable._core.estimator import Estimator, Frozen, fit_of, own_attributes, with_result
from maxstable._core.messages import quoted
from maxstable.exceptions import InputError
from maxstable.storage import arrays
from maxstable.storage.schema import RECORDS, build_record, check_fit

#: The only classes that a file can name without the caller's leave.
_BUILT_IN: dict[str, type] = {"Pipeline": Pipeline} | {
    name: kind
    for stage in (margins, dependence, models, contracts, pricing)
    for name in stage.__all__
    if isinstance(kind := getattr(stage, name), type) and issubclass(kind, Estimator | Frozen)
}

_RECORD_NAMES = {kind: name for name, (kind, _) in RECORDS.items()}

_CONTAINERS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "array": (np.ndarray, arrays.encode_array, arrays.decode_array),
    "index": (pd.Index, arrays.encode_index, arrays.decode_index),
    "series": (pd.Series, arrays.encode_series, arrays.decode_series),
    "table": (pd.DataFrame, arrays.encode_table, arrays.decode_table),
}


def encode(value: Any) -> Any:
    """`value` as lists, dictionaries, text and finite numbers."""
    if (name := _RECORD_NAMES.get(type(value))) is not None:
        fields = {field: getattr(value, field) for field in RECORDS[name][1]}
        return {"type": "record", "record": name, "fields": _encode_named(fields)}
    if isinstance(value, BaseEstimator | Frozen):
        return _encode_object(value)
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        # As pairs, since the order counts and a JSON tool may sort keys.
        return {"type": "dict", "pairs": [encode(list(pair)) for pair in value.items()]}
    for kind, encoder, _ in _CONTAINERS.values():
        if isinstance(value, kind):
            return encoder(value)
    return arrays.encode_scalar(value)


def _encode_named(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def _encode_object(value: Any) -> dict[str, Any]:
    name, parameters = type(value).__name__, value.get_params(deep=False)
    node: dict[str, Any] = {
        "type": "object" if _BUILT_IN.get(name) is type(value) else "user_object",
        "class": name,
        "parameters": _encode_named(parameters),
    }
    if isinstance(value, Frozen):
        return node
    node["fit"] = encode(fit_of(value)) if isinstance(value, Estimator) else None
    if node["type"] == "user_object":
        # Of another's class no schema is known, so all that it holds is kept.
        own = {key: item for key, item in own_attributes(value).items() if key not in parameters}
        node["attributes"] = _encode_named(own)
    return node


class Decoder:
    """The inverse of `encode`, which builds none but the library's classes and the given ones."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._own: dict[str, type] = {}
        for kind in classes:
            if not (isinstance(kind, type) and issubclass(kind, BaseEstimator | Frozen)):
                raise TypeError(
                    f"classes must list classes of contracts, models, loads or estimators; "
                    f"got {kind!r}."
                )
            if self._own.setdefault(kind.__name__, kind) is not kind:
                raise InputError(f"classes has two classes named {quoted(kind.__name__)}.")

    def __call__(self, node: Any) -> Any:
        """The value that a node stands for."""
        if isinstance(node, list):
            return [self(item) for item in node]
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "object" | "user_object":
                return self._object(node)
            case "record":
                return build_record(node["record"], self._named(node["fields"]))
            case "tuple":
                return tuple(self(node["items"]))
            case "dict" if "items" in node:  # As version 1 wrote it.
                return self._named(node["items"])
            case "dict":
                return dict(self(node["pairs"]))
            case "float":
                return arrays.decode_scalar(node)
        _, _, decoder = _CONTAINERS[node["type"]]
        return decoder(node)

    def _named(self, nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: self(node) for name, node in nodes.items()}

    def _object(self, node: dict[str, Any]) -> Any:
        name = node["class"]
        kind = (_BUILT_IN if node["type"] == "object" else self._own).get(name)
        if kind is None:
            raise InputError(
                f"it uses the class {quoted(name)}, which is not part of maxstable. A file is "
                f"never allowed to import code: pass the class, as in load(path, classes=[{name}])."
            )
        value = kind(**self._named(node["parameters"]))
        if node["type"] == "user_object":
            for attribute, item in self._named(node.get("attributes", {})).items():
                vars(value)[attribute] = item
        if isinstance(value, Estimator) and (fit := self(node["fit"])) is not None:
            check_fit(value, fit)
            with_result(value, fit)
        return value
