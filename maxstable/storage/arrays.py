"""NumPy and pandas objects as JSON values, and back without loss."""

import math
from typing import Any

import numpy as np
import pandas as pd

from maxstable.exceptions import InputError

Node = dict[str, Any]


def encode_scalar(value: Any) -> Any:
    """A number, text, truth value or None. JSON has no NaN or infinity, so they get a node."""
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


def decode_scalar(node: Any) -> Any:
    """The inverse of `encode_scalar`."""
    return float(node["value"]) if isinstance(node, dict) else node


def encode_array(array: np.ndarray) -> Node:
    """An array, as rows of values."""
    return {"type": "array", "shape": list(array.shape)} | _encode_values(array)


def decode_array(node: Node) -> np.ndarray:
    """The inverse of `encode_array`."""
    return np.asarray(_decode_values(node)).reshape(node["shape"])


def encode_index(index: pd.Index) -> Node:
    """Labels, each keeping its type."""
    if isinstance(index, pd.MultiIndex):
        levels = [encode_index(index.get_level_values(n)) for n in range(index.nlevels)]
        return {"type": "index", "levels": levels}
    return {"type": "index", "name": encode_scalar(index.name)} | _encode_values(index)


def decode_index(node: Node) -> pd.Index:
    """The inverse of `encode_index`."""
    if "levels" in node:
        return pd.MultiIndex.from_arrays([decode_index(level) for level in node["levels"]])
    values = _decode_values(node)
    return pd.Index(values, dtype=values.dtype, name=decode_scalar(node["name"]))


def encode_series(series: pd.Series) -> Node:
    """A Series, with its index and name."""
    labels = {"name": encode_scalar(series.name), "index": encode_index(series.index)}
    return {"type": "series"} | labels | _encode_values(series)


def decode_series(node: Node) -> pd.Series:
    """The inverse of `encode_series`."""
    values, name = _decode_values(node), decode_scalar(node["name"])
    return pd.Series(values, decode_index(node["index"]), dtype=values.dtype, name=name)


def encode_table(table: pd.DataFrame) -> Node:
    """A DataFrame, a column at a time."""
    return {
        "type": "table",
        "index": encode_index(table.index),
        "columns": encode_index(table.columns),
        "data": [_encode_values(column) for _, column in table.items()],
    }


def decode_table(node: Node) -> pd.DataFrame:
    """The inverse of `encode_table`."""
    index = decode_index(node["index"])
    columns = [
        pd.Series(values, dtype=values.dtype) for values in map(_decode_values, node["data"])
    ]
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(decode_index(node["columns"]), axis="columns")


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
    items = [encode_scalar(item) for item in np.asarray(values, dtype=object).ravel()]
    # The names of pandas' own types for text differ between its versions.
    is_text = isinstance(dtype, pd.StringDtype)
    return {"dtype": "text" if is_text else "object", "values": items}


def _decode_values(node: Node) -> Any:
    dtype, values = node["dtype"], node["values"]
    if dtype in ("text", "object"):
        items = np.fromiter(map(decode_scalar, values), dtype=object, count=len(values))
        return pd.Index(items.tolist()).array if dtype == "text" and len(items) else items
    if dtype.startswith(("datetime64", "period")):
        return pd.array(values, dtype=dtype)
    if np.dtype(dtype).kind not in "fiub":
        raise ValueError(f"unknown dtype {dtype!r}")
    return np.array(values, dtype=dtype)
