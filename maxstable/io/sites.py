"""Reading where the sites are."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.options import alternative
from maxstable._core.sites import refuse_repeats
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.coordinates import axes_among, read_coordinates
from maxstable.io.delimited import Header, read_table
from maxstable.io.grids import grid_cells, is_netcdf, is_xarray, open_netcdf
from maxstable.io.limits import check_size
from maxstable.io.numerals import is_missing, parse_number
from maxstable.io.sifting import read_each
from maxstable.io.source import OtherContentError, Source, open_sources
from maxstable.io.station_lists import read_station_list
from maxstable.io.table import Table

_HEADER = Header(lambda keys: bool(axes_among(keys)), "the columns 'lon' and 'lat', or 'x' and 'y'")
_OPEN_METEO_END = re.compile(r"\n,*\n(?=(location_id,)?time,)")
#: The names under which the usual columns are returned.
_USUAL = dict.fromkeys(names.ELEVATION, "elevation")
_USUAL |= dict.fromkeys(("name", *names.SITE_NAME), "name")
_SAME_PLACE = 0.05  # Degrees: publishers round coordinates differently.


def read_sites(
    path: FilePath | Iterable[FilePath] | Any,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    site_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read the coordinates and covariates of sites.

    Parameters
    ----------
    path : path, list of paths, or xarray.DataArray
        A table with a row a site; a station list from NOAA, DWD or ECA&D; daily files that
        carry coordinates; a grid; or a folder that holds any of these.
    sites, site_column, decimal, encoding, sheet
        As for `read_maxima`.

    Returns
    -------
    DataFrame
        Indexed by site, with the columns ``lon`` and ``lat`` (or ``x`` and ``y``) and whatever
        else the file says of each site.

    Examples
    --------
    >>> _ = Path("sites.csv").write_text("station,latitude,longitude\nA,40.5,-97.6")
    >>> ms.read_sites("sites.csv").loc["A"].to_dict()
    {'lon': -97.6, 'lat': 40.5}
    """
    if is_xarray(path):
        found = {"The grid": _grid_sites(path, "The grid")}
    else:
        sources = open_sources(path, encoding, sheet)
        found, _ = read_each(sources, lambda source: _read(source, site_column, decimal))
    where = next(iter(found)) if len(found) == 1 else f"The files {listing(found, most=3)}"
    frame = _merged(list(found.values()), where)
    check_size(where, len(frame), "sites")
    frame.index = pd.Index(names.match_sites(frame.index, sites, where), name="site")
    refuse_repeats(frame.index, where)
    return frame


def _read(source: Source, site_column: str | None, decimal: str | None) -> pd.DataFrame:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return _grid_sites(grid, source.name)
    if end := _OPEN_METEO_END.search(source.text):  # Its place is a table above the readings.
        source = Source(source.name, source.stem, source.text[: end.start()].encode())
    if table := read_station_list(source):
        return _table_sites(table, table.column(names.SITE), source.stem)
    table = read_table(source, _HEADER, decimal)
    return _table_sites(table, table.find((*names.ANY_SITE, ""), site_column), source.stem)


def _table_sites(table: Table, site: int | None, stem: str) -> pd.DataFrame:
    axes = {axis: table.column(names.AXES[axis]) for axis in axes_among(table.keys)}
    others = [column for column in range(len(table.keys)) if column not in (site, *axes.values())]
    labels = np.zeros(len(table.rows)) if site is None else table.cells[:, site]
    earlier = pd.Index(labels).duplicated(keep="last")
    if earlier.any() and not set(table.keys).isdisjoint(names.DATE):
        # A daily record repeats its site's place in every row. The latest is the one that counts.
        table = table.where(~earlier)
        others = [column for column in others if table.keys[column] in _USUAL]
    check_size(table.name, len(table.rows), "sites")
    columns = read_coordinates(table, axes) | _covariates(table, others)
    frame = pd.DataFrame(columns, index=_site_names(table, site, stem))
    if site is not None:
        copies = frame.reset_index(names="").duplicated().to_numpy() | (frame.index == "")
        table.reject(frame.index.duplicated() & ~copies, site, "a name that no earlier row has")
    table.check()
    return frame[~frame.index.duplicated()]


def _grid_sites(grid: Any, name: str) -> pd.DataFrame:
    arrays = list(grid.data_vars.values()) if hasattr(grid, "data_vars") else [grid]
    cells = grid_cells(max(arrays, key=lambda array: array.size), name) if arrays else None
    if cells is None or cells.empty:
        raise OtherContentError(f"{name} has no data with the coordinates 'lon' and 'lat'.")
    return cells


def _site_names(table: Table, site: int | None, stem: str) -> Sequence[str]:
    if site is not None:
        return list(table.site_names(site))
    if len(table.rows) > 1:
        raise InputError(
            f"{table.name} has the columns {table.titles}; "
            f"call the one that names the sites 'site'{alternative('name it', 'site_column')}."
        )
    return [stem]


def _covariates(table: Table, others: list[int]) -> dict[str, Any]:
    """Columns by lower-case name: numbers where every cell is one, else text."""
    columns: dict[str, Any] = {}
    for column in others:
        title, key = table.header[column], table.keys[column]
        numeric = key in names.ELEVATION or (
            key not in (*names.ANY_SITE, "state") and _holds_numbers(table, column)
        )
        name = _USUAL.get(key, title.lower())
        if name:
            values = table.readings([column])[:, 0] if numeric else table.texts(column)
            columns[title if name in columns else name] = values
    return columns


def _holds_numbers(table: Table, column: int) -> bool:
    def is_number(text: str) -> bool:
        return not (math.isnan(parse_number(text, ".")) and math.isnan(parse_number(text, ",")))

    return all(is_missing(text) or is_number(text) for text in set(table.cells[:, column]))


def _merged(frames: list[pd.DataFrame], where: str) -> pd.DataFrame:
    """One table, once the files are found to agree on where each site is."""
    if len(frames) == 1:
        return frames[0]
    frame = pd.concat(frames)
    places = frame[[axis for axis in names.AXES if axis in frame]]
    if places.isna().any(axis=None):
        raise InputError(f"{where} mix 'lon' and 'lat' with 'x' and 'y'; name just one file.")
    by_site = places.groupby(level=0)
    moved = ((by_site.max() - by_site.min()) > _SAME_PLACE).any(axis="columns")
    if moved.any():
        raise InputError(
            f"{where} disagree on the place of {listing(moved.index[moved])}; name just one file."
        )
    return frame[~frame.index.duplicated()]
