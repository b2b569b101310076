"""Gridded data, from xarray or NetCDF: each cell is a site."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.sites import refuse_repeats
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.coordinates import axes_among
from maxstable.io.limits import check_size
from maxstable.io.source import Source
from maxstable.io.table import column_key

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_xarray(data: Any) -> bool:
    """Whether `data` is a DataArray or a Dataset. Nothing is imported to find out."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def is_netcdf(source: Source) -> bool:
    """Whether `source` is a NetCDF file."""
    return source.data.startswith(_NETCDF_SIGNATURES)


@contextmanager
def open_netcdf(source: Source) -> Iterator[Any]:
    """The Dataset in `source`. Its values are loaded when they are first used."""
    try:
        import netCDF4
        import xarray
    except ImportError:
        raise ImportError(
            f"Reading {source.name} needs xarray and netCDF4: install maxstable[netcdf]."
        ) from None
    try:
        with netCDF4.Dataset("memory", memory=source.data) as file:
            yield xarray.open_dataset(xarray.backends.NetCDF4DataStore(file))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{source.name} is not a readable NetCDF file ({error}).") from None


def time_dimension(grid: Any, name: str) -> str:
    """The dimension of `grid` whose coordinates are dates."""
    for dimension, index in grid.indexes.items():
        if dimension in grid.dims and hasattr(index, "day"):
            return str(dimension)
    raise InputError(f"{name} has no dimension of dates; it has {listing(grid.dims)}.")


def grid_cells(array: Any, name: str) -> pd.DataFrame:
    """The coordinates of a DataArray's cells, in the order of its values, indexed by name."""
    time = time_dimension(array, name)
    sizes = {dimension: size for dimension, size in array.sizes.items() if dimension != time}
    check_size(name, int(np.prod(list(sizes.values()))), "sites")
    fixed = {column_key(str(title)): c for title, c in array.coords.items() if time not in c.dims}

    def at_cells(keys: tuple[str, ...]) -> Any:
        found = next((fixed[key].variable for key in keys if key in fixed), None)
        return None if found is None else found.set_dims(sizes).transpose(*sizes).values.ravel()

    axes = axes_among(list(fixed))
    cells = pd.DataFrame({axis: at_cells(names.AXES[axis]).astype(float).round(5) for axis in axes})
    if "lon" in cells:
        cells["lon"] = cells["lon"].where(cells["lon"] <= 180, (cells["lon"] - 360).round(5))
    if (labels := at_cells(names.ANY_SITE)) is not None:
        sites = list(labels.astype(str))
    elif axes:
        sites = [_cell_name(axes, *place) for place in cells.to_numpy()]
    else:
        raise InputError(
            f"{name} needs the coordinates 'lon' and 'lat', 'x' and 'y', or 'site'; "
            f"it has {listing(array.coords)}."
        )
    index = pd.Index(sites, name="site")
    refuse_repeats(index, f"{name}, with the dimensions {listing(array.dims)},")
    return cells.set_axis(index) if axes else pd.DataFrame(index=index)


def _cell_name(axes: list[str], across: float, up: float) -> str:
    if axes == ["x", "y"]:
        return f"x{across:.12g} y{up:.12g}"
    return f"{abs(up):.6g}{'S' if up < 0 else 'N'} {abs(across):.7g}{'W' if across < 0 else 'E'}"
