"""Read gridded data from xarray or NetCDF. Each grid cell is a site."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from maxstable._core.blocks import refuse_repeats
from maxstable._core.messages import listing
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.places import axes_among, coordinate_name
from maxstable.io.selection import Selection
from maxstable.io.source import InputFile

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# How far a site may lie from the centre of its nearest cell.
_MAX_DISTANCE = 0.75  # In grid spacings; a cell's corner is at 0.71.
_MAX_DISTANCE_ONE_CELL = 0.005  # For a grid of one cell, in Earth radii: about 30 km.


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


def time_dimension(grid: Any, name: str) -> str:
    """Return the dimension of `grid` whose coordinates are dates."""
    for dimension, index in grid.indexes.items():
        if dimension in grid.dims and hasattr(index, "day"):
            return str(dimension)
    raise InputError(f"{name} has no dimension of dates; it has {listing(grid.dims)}.")


def spatial_sizes(array: Any, name: str) -> dict[str, int]:
    """Return the sizes of a DataArray's dimensions other than time."""
    time = time_dimension(array, name)
    return {dimension: size for dimension, size in array.sizes.items() if dimension != time}


def grid_cells(array: Any, name: str, selection: Selection) -> pd.DataFrame:
    """Return the selected cells by name, with their coordinates and flat index (``cell``)."""
    sizes = spatial_sizes(array, name)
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
