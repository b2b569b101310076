"""Tables of sites, and finding sites by name."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError


def site_table(sites: Any) -> pd.DataFrame:
    """`sites` as a DataFrame. An array's rows are sites 0, 1, ..., its columns x, y and z."""
    if isinstance(sites, pd.DataFrame):
        refuse_repeats(sites.index, "sites")
        return sites
    needed = "sites must be a DataFrame indexed by site name, or a (K, d) array with d up to 3"
    try:
        points = np.asarray(sites, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{needed}; got {type(sites).__name__}.") from None
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        found = "None" if sites is None else f"shape {points.shape}"
        raise InputError(f"{needed}; got {found}.")
    return pd.DataFrame(points, columns=["x", "y", "z"][: points.shape[1]])


def refuse_repeats(names: pd.Index, where: str) -> None:
    """Refuse site names that are not distinct."""
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"{where} lists {repeated} more than once; site names must be distinct.")


def locate(names: Iterable[Hashable], known: pd.Index, where: str) -> Indices:
    """Positions of `names` in `known`. An unknown site is an error that offers near names."""
    wanted = site_index(names)
    if wanted is known:
        return np.arange(len(known))
    positions = known.to_flat_index().get_indexer(wanted)
    if (positions >= 0).all():
        return positions
    first, *others = wanted[positions < 0].unique()
    also = f" (nor {'is' if len(others) == 1 else 'are'} {listing(others)})" if others else ""
    raise InputError(f"Site {quoted(first)} is not in {where}{also}. {nearest_names(first, known)}")


def are_positions(sites: pd.Index) -> bool:
    """Whether these sites are only the column numbers of an array."""
    return bool(sites.equals(pd.RangeIndex(len(sites))))


def site_index(sites: Iterable[Hashable]) -> pd.Index:
    """Site names as a flat index, also where each name is a tuple."""
    if isinstance(sites, pd.Index):
        return sites.to_flat_index()
    return pd.Index(list(sites), dtype=object, tupleize_cols=False)


def check_degrees(lon: Floats, lat: Floats, names: pd.Index) -> None:
    """Refuse longitudes and latitudes that are not on the globe. Missing ones pass."""
    outside = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if outside.any():
        row = outside.argmax()
        fix = (
            "For coordinates in metres or another length, name the columns 'x' and 'y'."
            if ((np.abs(lon) > 90) | (np.abs(lat) > 360)).any()
            else "Are lon and lat swapped?"
        )
        raise InputError(
            f"Site {quoted(names[row])} has lon = {lon[row]:g}, lat = {lat[row]:g}, "
            f"but lat must lie within ±90 degrees and lon within ±360. {fix}"
        )


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Points on the unit sphere, of shape (K, 3), from degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
