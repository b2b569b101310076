"""Daily records from the cells of a grid."""

from typing import Any

import numpy as np

from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io.daily.dates import calendar_days
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import ELEMENTS, Request
from maxstable.io.grids import grid_cells, time_dimension
from maxstable.io.limits import check_size
from maxstable.io.source import OtherContentError
from maxstable.io.table import MISSING_CODES, column_key


def read_grid(grid: Any, name: str, request: Request) -> list[Record]:
    """A record for each cell of a DataArray, or of the right variable in a Dataset."""
    array = _variable(grid, name, request)
    check_size(name, array.size, "cells")
    sites, time = grid_cells(array, name).index, time_dimension(array, name)
    index = array.indexes[time]
    parts = (index.year, index.month, index.day)
    days = calendar_days(*(np.nan_to_num(part).astype(np.int64) for part in parts))
    if np.isnat(days).any():
        raise InputError(
            f"{name} has the time {index[np.isnat(days)][0]}, which is not a real date; "
            "convert its calendar with xarray's convert_calendar."
        )
    if "scale_factor" in array.attrs:
        raise InputError(f"{name} holds packed numbers; decode it with xarray.decode_cf.")
    unit = request.unit_from(str(array.attrs.get("units", "")), name)
    values = array.transpose(..., time).values.reshape(len(sites), len(days))
    return [
        Record.of(name, site, days, _decimal(series), unit)
        for site, series in zip(sites, values, strict=True)
    ]


def _variable(grid: Any, name: str, request: Request) -> Any:
    is_dataset = hasattr(grid, "data_vars")
    variables = dict(grid.data_vars) if is_dataset else {grid.name: grid}
    for title, array in variables.items():
        if request.value_column is not None:
            if title == request.value_column:
                return array
        elif column_key(str(title)) in request.element.keys:
            return array
    # An array is taken at its word, unless its name says that it holds something else.
    if not is_dataset and not any(column_key(str(grid.name)) in e.keys for e in ELEMENTS.values()):
        return grid
    raise OtherContentError(
        f"{name} has the variables {listing(variables)}; "
        f"say which one holds {request.element.code} with {option('value_column')}, or "
        f"change {option('element')}."
    )


def _decimal(series: Any) -> Floats:
    """The values as they were published: single precision holds 39.01 as 39.0099983."""
    values = series.astype(float)
    if series.dtype == np.float32:
        size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
        scale = 10.0 ** (5 - np.floor(np.log10(size)))
        values = np.round(values * scale) / scale
    return np.where(np.isin(values, MISSING_CODES), np.nan, values)
