"""Read daily records from the cells of a grid, following the CF conventions."""

import math
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.parallel import chunks
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.dates import days_of
from maxstable.io.daily.hours import is_subdaily
from maxstable.io.daily.record import DailyRecord, monthly_error
from maxstable.io.daily.request import DailyRequest
from maxstable.io.daily.units import Unit
from maxstable.io.daily.vocabulary import ELEMENTS, TEMPERATURE, element_of_title
from maxstable.io.decoding import OtherContentError
from maxstable.io.grids import grid_cells, spatial_sizes, time_dimension
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.table import MISSING_CODES

_VALUES_AT_A_TIME = 2**23
_CELL_METHODS = {"max": "maximum", "min": "minimum", "sum": "sum"}


def read_grid(grid: Any, name: str, request: DailyRequest) -> list[DailyRecord]:
    """Return a record per selected cell of a DataArray, or of the right variable of a Dataset."""
    array = _find_variable(grid, name, request)
    if "scale_factor" in array.attrs:
        raise InputError(f"{name} holds packed numbers; decode it with xarray.decode_cf.")
    cells = grid_cells(array, name, request.selection)
    unit = request.stated_unit(str(array.attrs.get("units", "")), name)
    times = _time_template(grid, array, name, request)
    _check_cell_methods(grid, array, times, unit, request)
    steps = np.flatnonzero(request.selection.in_years(times.days, margin=2))
    check_size(name, len(cells) * len(steps), "cells")
    if cells.empty or not len(steps):
        return []
    values, times = _load_cells(array, name, cells["cell"].to_numpy(), steps), times.where(steps)
    return [
        attrs.evolve(times, site=site, values=_published_values(series), unit=unit).drop_missing(
            _outside_valid_range(array, series)
        )
        for site, series in zip(cells.index, values, strict=True)
    ]


def _find_variable(grid: Any, name: str, request: DailyRequest) -> Any:
    is_dataset, element = hasattr(grid, "data_vars"), request.element
    variables = dict(grid.data_vars) if is_dataset else {grid.name: grid}
    if request.value_column is not None:
        found = [title for title in variables if title == request.value_column]
    else:
        found = [title for title in variables if column_key(str(title)) in element.keys][:1]
        for role in (element.code, element.quantity):
            found = found or [
                title for title in variables if _element_of_variable(variables[title]) == role
            ]
    if len(found) == 1:
        return variables[found[0]]
    # A DataArray is assumed to hold the element, unless its name is that of another element.
    if not is_dataset and element_of_title(str(grid.name)) not in ELEMENTS:
        return grid
    raise OtherContentError(
        f"{name} has the variables {listing(variables)}; "
        f"say which one holds {element.code} with {option('value_column')}, or "
        f"change {option('element')}."
    )


def _element_of_variable(array: Any) -> str | None:
    return element_of_title(str(array.name)) or element_of_title(
        str(array.attrs.get("long_name", ""))
    )


def _time_template(grid: Any, array: Any, name: str, request: DailyRequest) -> DailyRecord:
    """Return a template record with the grid's times, but no site or values yet."""
    time = array[time_dimension(array, name)]
    index = array.indexes[time.name]
    bounds = time.attrs.get("bounds", time.encoding.get("bounds"))
    has_bounds = bounds in getattr(grid, "variables", ())
    if has_bounds:
        starts, ends = grid[bounds].transpose(time.name, ...).values.T
        lengths = pd.to_timedelta(ends - starts)
        if lengths.max() > pd.Timedelta(days=27):
            raise monthly_error(name)
        if lengths.max() > pd.Timedelta(hours=25):
            raise OtherContentError(f"{name} has values for periods of {lengths.max().days} days.")
        index = type(index)(starts + (ends - starts) / 2)
    days = days_of(index)
    if np.isnat(days).any():
        raise InputError(
            f"{name} has the time {index[np.isnat(days)][0]}, which is not a real date; "
            "convert its calendar with xarray's convert_calendar."
        )
    minutes = 60.0 * np.asarray(index.hour) + np.asarray(index.minute)
    leap_days = getattr(index, "calendar", None) not in ("noleap", "365_day")
    zeros = np.zeros(len(days))
    times = DailyRecord(name, None, days, zeros, None, None, minutes, zeros, leap_days=leap_days)
    if is_subdaily(times):
        # ECMWF stamps an hour's rain with the end of that hour, and does not say so.
        stamped_at_end = request.element.method == "sum" and array.name == "tp" and not has_bounds
        return attrs.evolve(times, minutes=minutes - stamped_at_end)
    if has_bounds:  # A period from noon to noon is assigned to the first of its two days.
        days = days - (minutes == 0).astype(int)
    elif bounds and not minutes.any():
        warn(
            "data.time-bounds",
            f"{name} has times at midnight, and lacks the {bounds!r} that say which day each is "
            "for; they were taken to begin it.",
            remedy="Pass the whole Dataset.",
        )
    return attrs.evolve(times, days=days, minutes=None, offsets=None)


def _check_cell_methods(
    grid: Any, array: Any, times: DailyRecord, unit: Unit | None, request: DailyRequest
) -> None:
    """Raise or warn if a variable's ``cell_methods`` say that it is not the element."""
    element, name = request.element, times.source
    pattern = rf"\b(?:time|{re.escape(time_dimension(array, name))}): (?:\w+: )*(\w+)"
    methods = re.findall(pattern, str(array.attrs.get("cell_methods", "")))
    if _CELL_METHODS[element.method] in methods:
        return
    if element.method == "sum":
        if "mean" in methods and request.source_unit is None and not (unit and unit.is_rate):
            _check_mean_rain(name, unit)
        return
    if times.minutes is not None:
        return
    is_named = request.value_column is not None or _element_of_variable(array) == element.code
    is_plain = _element_of_variable(array) == TEMPERATURE and grid is not array
    stated = f"the day's {methods[0]}" if methods else "one temperature a day, which may be a mean"
    if not is_named and (methods or is_plain):
        raise OtherContentError(
            f"{name} has {stated} in {array.name!r}. If that is {element.code} all the same, pass "
            f"{option('value_column', str(array.name))}."
        )
    if methods:
        warn(
            "data.cell-methods",
            f"{name} says that {array.name!r} is {stated}; it was read as {element.code}.",
            [name],
        )


def _check_mean_rain(name: str, unit: Unit | None) -> None:
    depth = "mm" if unit is None else unit.name
    problem = f"{name} says that its rain is a mean over time, but not over what amounts."
    remedy = (
        "If it is a mean of hourly totals, as in ERA5, pass "
        f"{option('source_units', f'{depth}/h')}; if it is the whole amount, "
        f"{option('source_units', depth)}."
    )
    if depth == "m":  # Only ECMWF uses metres, and its means are of hours.
        raise InputError(f"{problem} {remedy}")
    warn("data.cell-methods", f"{problem} It was read as the whole amount.", [name], remedy)


def _load_cells(array: Any, name: str, cells: Indices, steps: Indices) -> Any:
    """Return an array of cells by time steps, read in slabs from the cells' bounding box."""
    sizes, time = spatial_sizes(array, name), time_dimension(array, name)
    places = np.unravel_index(cells, tuple(sizes.values())) if sizes else ()
    box = {dim: slice(at.min(), at.max() + 1) for dim, at in zip(sizes, places, strict=True)}
    within = tuple(at - at.min() for at in places)
    area = math.prod(part.stop - part.start for part in box.values())
    values = np.empty((len(cells), len(steps)), dtype=np.result_type(array.dtype, np.float32))
    for run in counted(chunks(len(steps), _VALUES_AT_A_TIME // area), "Slabs of the grid"):
        some = steps[run]
        slab = array.variable.isel(box | {time: slice(some[0], some[-1] + 1)}).load()
        values[:, run] = slab.transpose(*sizes, time).values[within][..., some - some[0]]
    return values


def _outside_valid_range(array: Any, values: Floats) -> Mask:
    """Return which values lie outside the variable's valid range, which xarray does not apply."""
    stated = array.attrs.get("valid_range", [None, None])
    if np.shape(stated) != (2,):
        stated = [None, None]
    wrong = np.zeros(len(values), dtype=bool)
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    for bound, name, sign in zip(stated, ("valid_min", "valid_max"), (-1, 1), strict=True):
        bound = np.asarray(array.attrs.get(name, bound))
        if bound.dtype.kind in "iuf":
            # An integer bound is in packed units.
            level = bound if bound.dtype.kind == "f" else bound * float(scale) + offset
            slack = 1e-6 * abs(level) + (abs(scale) / 2 if scale != 1 else 0)
            wrong |= sign * (values - level) > slack
    return wrong


def _published_values(series: Any) -> Floats:
    """Return the values as published, undoing float32 error: 39.01 is stored as 39.0099983."""
    values = series.astype(float)
    if series.dtype == np.float32:
        size = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
        scale = 10.0 ** (5 - np.floor(np.log10(size)))
        values = np.round(values * scale) / scale
    return np.where(np.isin(values, MISSING_CODES), np.nan, values)
