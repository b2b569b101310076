"""Read sites and daily records from xarray and NetCDF grids."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from maxstable._core.blocks import refuse_repeats
from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.parallel import chunks
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.dates import days_of
from maxstable.io.files import InputFile, OtherContentError, check_size
from maxstable.io.hourly import is_subdaily
from maxstable.io.names import ELEMENTS, TEMPERATURE, column_key, element_of_title
from maxstable.io.places import Selection, axes_among, coordinate_name
from maxstable.io.records import DailyRecord, DailyRequest, Unit, monthly_error
from maxstable.io.table import without_codes

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# How far a site may lie from the centre of its nearest cell.
_MAX_DISTANCE = 0.75  # In grid spacings; a cell's corner is at 0.71.
_MAX_DISTANCE_ONE_CELL = 0.005  # For a grid of one cell, in Earth radii: about 30 km.

_VALUES_AT_A_TIME = 2**23
_CELL_METHODS = {"max": "maximum", "min": "minimum", "sum": "sum", "mean": "mean"}


def is_xarray(data: Any) -> bool:
    """Return whether `data` is a DataArray or a Dataset, without importing xarray."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def is_netcdf(source: InputFile) -> bool:
    """Return whether `source` is a NetCDF file."""
    return source.opening.startswith(_NETCDF_SIGNATURES)


@contextmanager
def open_netcdf(source: InputFile) -> Iterator[Any]:
    """Open `source` as an xarray Dataset. Only the values that are used are loaded."""
    try:
        import netCDF4
        import xarray
    except ImportError:
        raise ImportError(
            f"Reading {source.name} needs xarray and netCDF4: install maxstable[netcdf]."
        ) from None
    memory = None if source.path else source.data
    try:
        with netCDF4.Dataset(source.path or "memory", memory=memory) as file:
            _refuse_if_truncated(file, source)
            yield xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), cache=False)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{source.name} is not a readable NetCDF file ({error}).") from None


def _time_dimension(grid: Any, name: str) -> str:
    """Return the dimension of `grid` whose coordinates are dates."""
    for dimension, index in grid.indexes.items():
        if dimension in grid.dims and hasattr(index, "day"):
            return str(dimension)
    raise InputError(f"{name} has no dimension of dates; it has {listing(grid.dims)}.")


def _spatial_sizes(array: Any, name: str) -> dict[str, int]:
    """Return the sizes of a DataArray's dimensions other than time."""
    time = _time_dimension(array, name)
    return {dimension: size for dimension, size in array.sizes.items() if dimension != time}


def grid_cells(array: Any, name: str, selection: Selection) -> pd.DataFrame:
    """Return the selected cells by name, with their coordinates and flat index (``cell``)."""
    sizes = _spatial_sizes(array, name)
    fixed = {column_key(str(key)): c for key, c in array.coords.items() if set(c.dims) <= {*sizes}}
    check_size(name, math.prod(sizes.values()), "cells")

    def at_cells(keys: tuple[str, ...]) -> Any:
        found = next((fixed[key].variable for key in keys if key in fixed), None)
        return None if found is None else found.set_dims(sizes).transpose(*sizes).values.ravel()

    axes, labels = axes_among(list(fixed)), at_cells(names.ANY_SITE)
    if not axes and labels is None:
        raise InputError(
            f"{name} needs the coordinates 'lon' and 'lat', 'x' and 'y', or 'site'; "
            f"it has {listing(array.coords)}."
        )
    places = {axis: at_cells(names.AXES[axis]).astype(float).round(5) for axis in axes}
    cells = pd.DataFrame(places | {"cell": np.arange(math.prod(sizes.values()))})
    if "lon" in cells:
        cells["lon"] = cells["lon"].where(cells["lon"] <= 180, (cells["lon"] - 360).round(5))
    sites = selection.sites
    if labels is None and sites is not None and set(axes) <= set(sites.columns):
        return _nearest_cells(cells, sizes, sites.loc[selection.in_box(sites), axes], name)

    cells = cells[selection.in_box(cells)]
    if labels is None:
        check_size(name, len(cells), "sites")
        cells.index = pd.Index([coordinate_name(axes, *place) for place in cells[axes].to_numpy()])
    else:
        cells.index = pd.Index(labels[cells["cell"].to_numpy()].astype(str))
    cells = cells.loc[[selection.has_site(site) for site in cells.index]]
    check_size(name, len(cells), "sites")
    refuse_repeats(cells.index, f"{name}, with the dimensions {listing(array.dims)},")
    return cells.rename_axis("site")


def _refuse_if_truncated(file: Any, source: InputFile) -> None:
    # netCDF4 reads the missing part of a truncated classic file on disk as zeros.
    if source.path and file.data_model.startswith("NETCDF3"):
        needed = sum(array.size * array.dtype.itemsize for array in file.variables.values())
        if source.path.stat().st_size < needed:
            raise OSError("it is cut short")


def _nearest_cells(
    cells: pd.DataFrame, sizes: dict[str, int], sites: pd.DataFrame, name: str
) -> pd.DataFrame:
    """Return the nearest cell to each of the sites that lie on the grid."""
    if sites.isna().any(axis=None):
        raise InputError(f"{listing(sites.index[sites.isna().any(axis=1)])} lack coordinates.")
    points, shape = _cartesian(cells[sites.columns]), tuple(sizes.values()) or (1,)
    distance, nearest = KDTree(points, balanced_tree=False).query(_cartesian(sites))
    spacing = np.zeros(len(sites))
    for dimension, size in enumerate(shape):
        neighbour = list(np.unravel_index(nearest, shape))
        neighbour[dimension] = np.abs(neighbour[dimension] - (size > 1))
        gap = np.linalg.norm(
            points[np.ravel_multi_index(neighbour, shape)] - points[nearest], axis=1
        )
        if size > 1 and not gap.any():
            raise InputError(f"{name} has {size} values a cell along {list(sizes)[dimension]!r}.")
        spacing = np.maximum(spacing, gap)
    max_distance = _MAX_DISTANCE * spacing if spacing.any() else _MAX_DISTANCE_ONE_CELL
    return cells.iloc[nearest].set_axis(sites.index)[distance <= max_distance]


def _cartesian(places: pd.DataFrame) -> Floats:
    """Return Cartesian coordinates, whose straight-line distances rank like the true ones."""
    if "lon" not in places:
        return places.to_numpy(dtype=float)
    lon, lat = np.radians(places.to_numpy(dtype=float).T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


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
        attrs.evolve(
            times, site=site, values=request.missing.dropped_from(_published_values(own)), unit=unit
        ).drop_missing(failed=_outside_valid_range(array, own))
        for site, own in zip(cells.index, values, strict=True)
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
    time = array[_time_dimension(array, name)]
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
    step_type = array.attrs.get("GRIB_stepType")
    is_ecmwf = array.name in names.ECMWF_PERIODS or step_type in ("accum", "max", "min")
    closes_period = is_ecmwf and not has_bounds
    if is_subdaily(times):
        may_accumulate = closes_period and request.element.method == "sum"
        return attrs.evolve(times, minutes=minutes - closes_period, may_accumulate=may_accumulate)
    if closes_period and not minutes.any() and _is_days_accumulation(array, time):
        days = days - 1
        warn(
            "data.accumulated-to-midnight",
            f"{name} has ECMWF's accumulated rain at 00:00 UTC. As in ERA5-Land, each value was "
            "taken as the total of the day before.",
            [name],
            "If they are totals of the days that they are dated, set the variable's attribute "
            "cell_methods to 'time: sum'.",
        )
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


def _is_days_accumulation(array: Any, time: Any) -> bool:
    """Return whether a variable is an accumulation as ECMWF stores it, and no daily statistic."""
    is_statistic = "cell_methods" in array.attrs or "time_shift" in time.attrs
    # ERA5 itself, on its coarser grid, accumulates over single hours.
    is_era5 = array.attrs.get("GRIB_iDirectionIncrementInDegrees") == 0.25
    return array.attrs.get("GRIB_stepType") == "accum" and not (is_statistic or is_era5)


def _check_cell_methods(
    grid: Any, array: Any, times: DailyRecord, unit: Unit | None, request: DailyRequest
) -> None:
    """Raise or warn if a variable's ``cell_methods`` say that it is not the element."""
    element, name = request.element, times.source
    pattern = rf"\b(?:time|{re.escape(_time_dimension(array, name))}): (?:\w+: )*(\w+)"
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
    sizes, time = _spatial_sizes(array, name), _time_dimension(array, name)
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
    return without_codes(values)
