"""Lossless conversion of tables, estimators and immutable objects to JSON and back."""

import base64
import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from maxstable import contracts, daily, dependence, indices, margins, models, pricing
from maxstable._core.estimator import Estimator, Frozen, fit_of, own_attributes, with_result
from maxstable._core.messages import check_memory, quoted
from maxstable.exceptions import InputError
from maxstable.storage.schema import PACKED_RECORDS, RECORDS, attribute_of, build_record, check_fit

Node = dict[str, Any]

#: The only classes that a file can name unless the caller of `load` lists others.
_BUILT_IN_CLASSES: dict[str, type] = {"Pipeline": Pipeline} | {
    name: kind
    for stage in (indices, margins, dependence, models, daily, contracts, pricing)
    for name in stage.__all__
    if isinstance(kind := getattr(stage, name), type) and issubclass(kind, Estimator | Frozen)
}

_RECORD_NAMES = {kind: name for name, (kind, _) in RECORDS.items()}


def encode(value: Any) -> Any:
    """Convert `value` to lists, dictionaries, strings and finite numbers."""
    if (name := _RECORD_NAMES.get(type(value))) is not None:
        fields = {key: getattr(value, attribute_of(name, key)) for key in RECORDS[name][1]}
        convert = _encode_packed if name in PACKED_RECORDS else encode
        nodes = {key: convert(field) for key, field in fields.items()}
        return {"type": "record", "record": name, "fields": nodes}
    if isinstance(value, BaseEstimator | Frozen):
        return _encode_object(value)
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, Mapping):
        # As pairs, since the order matters and a JSON tool may sort keys.
        return {"type": "dict", "pairs": [encode(list(pair)) for pair in value.items()]}
    for kind, encoder, _ in _CONTAINERS.values():
        if isinstance(value, kind):
            return encoder(value)
    return _encode_scalar(value)


class Decoder:
    """The inverse of `encode`. It builds only the library's classes and the given `classes`."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._own: dict[str, type] = {}
        for kind in classes:
            if not (isinstance(kind, type) and issubclass(kind, BaseEstimator | Frozen)):
                raise TypeError(
                    "classes must list classes of contracts, indices, models, loads or "
                    f"estimators; got {kind!r}."
                )
            if self._own.setdefault(kind.__name__, kind) is not kind:
                raise InputError(f"classes has two classes named {quoted(kind.__name__)}.")

    def __call__(self, node: Any) -> Any:
        """Return the value that a node stands for."""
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
                return _decode_scalar(node)
            case "packed_array":
                return _unpack(node)
            case "packed_table":
                index = pd.Index(_unpack(node["index"]), name=_decode_scalar(node["name"]))
                return pd.DataFrame(_unpack(node["values"]), index, _decode_index(node["columns"]))
        _, _, decoder = _CONTAINERS[node["type"]]
        return decoder(node)

    def _named(self, nodes: dict[str, Any]) -> dict[str, Any]:
        return {name: self(node) for name, node in nodes.items()}

    def _object(self, node: dict[str, Any]) -> Any:
        name = node["class"]
        kind = (_BUILT_IN_CLASSES if node["type"] == "object" else self._own).get(name)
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


def _encode_named(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: encode(value) for name, value in values.items()}


def _encode_object(value: Any) -> dict[str, Any]:
    name, parameters = type(value).__name__, value.get_params(deep=False)
    node: dict[str, Any] = {
        "type": "object" if _BUILT_IN_CLASSES.get(name) is type(value) else "user_object",
        "class": name,
        "parameters": _encode_named(parameters),
    }
    if isinstance(value, Frozen):
        return node
    node["fit"] = encode(fit_of(value)) if isinstance(value, Estimator) else None
    if node["type"] == "user_object":
        # A user's class has no schema, so all its attributes are saved.
        own = {key: item for key, item in own_attributes(value).items() if key not in parameters}
        node["attributes"] = _encode_named(own)
    return node


def _encode_scalar(value: Any) -> Any:
    """Encode a number, string, boolean or None. JSON has no NaN or infinity, so they get a node."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"Cannot save {value!r}: a saved file holds numbers, text and tables, and no "
        f"{type(value).__name__}. In place of a function, give its values as a table."
    )


def _decode_scalar(node: Any) -> Any:
    return float(node["value"]) if isinstance(node, dict) else node


def _encode_array(array: np.ndarray) -> Node:
    return {"type": "array", "shape": list(array.shape)} | _encode_values(array)


def _decode_array(node: Node) -> np.ndarray:
    return np.asarray(_decode_values(node)).reshape(node["shape"])


def _encode_packed(value: Any) -> Any:
    """Encode a numeric array, or a table of numbers by date, as bytes; and the rest as usual."""
    if isinstance(value, pd.DataFrame):
        return {
            "type": "packed_table",
            "name": _encode_scalar(value.index.name),
            "index": _pack(value.index.to_numpy()),
            "columns": _encode_index(value.columns),
            "values": _pack(value.to_numpy()),
        }
    return _pack(value) if isinstance(value, np.ndarray) else encode(value)


def _pack(array: np.ndarray) -> Node:
    raw = array.astype(_packed_dtype(array.dtype.name), copy=False).tobytes()
    # Higher levels take several times as long, and save little.
    text = base64.b64encode(zlib.compress(raw, level=1)).decode()
    layout = {"shape": list(array.shape), "dtype": array.dtype.name}
    return {"type": "packed_array"} | layout | {"bytes": text}


def _unpack(node: Node) -> np.ndarray:
    dtype, shape = _packed_dtype(node["dtype"]), node["shape"]
    if not all(isinstance(length, int) and length >= 0 for length in shape):
        raise ValueError(f"an array cannot have the shape {shape}")
    size, stream = math.prod(shape) * dtype.itemsize, zlib.decompressobj()
    check_memory("one of its arrays", size // 4, "The file may be damaged.")  # With one copy.
    try:
        # Never more than the shape calls for, however far the bytes would expand.
        raw = stream.decompress(base64.b64decode(node["bytes"], validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    if len(raw) != size or not stream.eof or stream.unused_data:
        raise ValueError(f"the bytes of an array do not match its shape {shape}")
    return np.frombuffer(raw, dtype).reshape(shape).astype(dtype.newbyteorder("="))


def _packed_dtype(name: str) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in "fiubM":
        raise ValueError(f"unknown dtype {name!r}")
    return dtype.newbyteorder("<")


def _encode_index(index: pd.Index) -> Node:
    if isinstance(index, pd.MultiIndex):
        levels = [_encode_index(index.get_level_values(n)) for n in range(index.nlevels)]
        return {"type": "index", "levels": levels}
    return {"type": "index", "name": _encode_scalar(index.name)} | _encode_values(index)


def _decode_index(node: Node) -> pd.Index:
    if "levels" in node:
        return pd.MultiIndex.from_arrays([_decode_index(level) for level in node["levels"]])
    values = _decode_values(node)
    return pd.Index(values, dtype=values.dtype, name=_decode_scalar(node["name"]))


def _encode_series(series: pd.Series) -> Node:
    labels = {"name": _encode_scalar(series.name), "index": _encode_index(series.index)}
    return {"type": "series"} | labels | _encode_values(series)


def _decode_series(node: Node) -> pd.Series:
    values, name = _decode_values(node), _decode_scalar(node["name"])
    return pd.Series(values, _decode_index(node["index"]), dtype=values.dtype, name=name)


def _encode_table(table: pd.DataFrame) -> Node:
    return {
        "type": "table",
        "index": _encode_index(table.index),
        "columns": _encode_index(table.columns),
        "data": [_encode_values(column) for _, column in table.items()],
    }


def _decode_table(node: Node) -> pd.DataFrame:
    index = _decode_index(node["index"])
    columns = [
        pd.Series(values, dtype=values.dtype) for values in map(_decode_values, node["data"])
    ]
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(_decode_index(node["columns"]), axis="columns")


def _encode_values(values: Any) -> Node:
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        array = np.asarray(values)
        if dtype.kind == "f" and not np.isfinite(array).all():
            numbers, array = array, array.astype(object)
            array[np.isnan(numbers)] = None
            array[numbers == np.inf], array[numbers == -np.inf] = "inf", "-inf"
        return {"dtype": dtype.name, "values": array.tolist()}
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        times = pd.array(np.ravel(values) if isinstance(values, np.ndarray) else values)
        return {"dtype": str(dtype), "values": [None if pd.isna(t) else str(t) for t in times]}
    items = [_encode_scalar(item) for item in np.asarray(values, dtype=object).ravel()]
    # The names of pandas' own types for text differ between its versions.
    is_text = isinstance(dtype, pd.StringDtype)
    return {"dtype": "text" if is_text else "object", "values": items}


def _decode_values(node: Node) -> Any:
    dtype, values = node["dtype"], node["values"]
    if dtype in ("text", "object"):
        items = np.fromiter(map(_decode_scalar, values), dtype=object, count=len(values))
        return pd.Index(items.tolist()).array if dtype == "text" and len(items) else items
    if dtype.startswith(("datetime64", "period")):
        return pd.array(values, dtype=dtype)
    if np.dtype(dtype).kind not in "fiub":
        raise ValueError(f"unknown dtype {dtype!r}")
    return np.array(values, dtype=dtype)


_CONTAINERS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "array": (np.ndarray, _encode_array, _decode_array),
    "index": (pd.Index, _encode_index, _decode_index),
    "series": (pd.Series, _encode_series, _decode_series),
    "table": (pd.DataFrame, _encode_table, _decode_table),
}
