"""Read the coordinates and covariates of sites."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable._core.messages import alternative, listing, option
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.dates import date_columns
from maxstable.io.delimited import HeaderRule, read_table
from maxstable.io.files import InputFile, OtherContentError, check_size, open_sources, read_each
from maxstable.io.grids import grid_cells, is_netcdf, is_xarray, open_netcdf
from maxstable.io.places import (
    ROW_LABELS,
    Selection,
    axes_among,
    coordinate_columns,
    find_site_column,
    is_open_meteo,
    names_from_coordinates,
    read_coordinates,
    split_open_meteo,
)
from maxstable.io.publishers import publisher_of, read_station_list
from maxstable.io.table import Table, is_missing, parse_number

_SITES_HEADER = HeaderRule(
    lambda keys: bool(axes_among(keys)), "the columns 'lon' and 'lat', or 'x' and 'y'"
)
#: Maps column keys to the standard names under which those columns are returned.
_STANDARD_NAMES = dict.fromkeys(names.ELEVATION, "elevation")
_COORDINATE_TOLERANCE = 0.05  # Degrees: publishers round coordinates differently.
_STANDARD_NAMES |= dict.fromkeys(("name", *names.SITE_NAME), "name")


@working("Reading")
def read_sites(
    path: FilePath | Iterable[FilePath] | Any,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    box: tuple[float, float, float, float] | None = None,
    site_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read the coordinates and covariates of sites.

    Parameters
    ----------
    path : path, list of paths, or xarray.DataArray
        A table with one row per site; a station list from NOAA, DWD or ECA&D; daily files that
        carry coordinates; a grid; or a folder that holds any of these.
    sites : list of str or DataFrame, optional
        Known site names, whose spelling is adopted as in `read_maxima`. They do not select sites.
    box : (west, south, east, north), optional
        Read only the sites inside this box.
    site_column : str, optional
        The title of the column of site names, if it is not a usual one.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The sheet of a workbook to read. By default, every visible sheet that lists sites.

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
    selection = Selection.of(box=box)
    if is_xarray(path):
        found = {"The grid": _grid_sites(path, "The grid", selection)}
    else:
        sources = open_sources(path, encoding, sheet)
        found, _ = read_each(
            sources, lambda source: _read_sites_file(source, selection, site_column, decimal)
        )
    where = next(iter(found)) if len(found) == 1 else f"The files {listing(found, most=3)}"
    frame = _merge_site_tables(list(found.values()), where)
    frame = frame[selection.in_box(frame)]
    if frame.empty:
        raise InputError(f"{where}: no site is inside {option('box', selection.box)}.")
    check_size(where, len(frame), "sites")
    frame.index = pd.Index(names.match_sites(frame.index, sites, where), name="site")
    refuse_repeats(frame.index, where)
    return frame


def _read_sites_file(
    source: InputFile, selection: Selection, site_column: str | None, decimal: str | None
) -> pd.DataFrame:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return _grid_sites(grid, source.name, selection)
    if is_open_meteo(source):
        return split_open_meteo(source, decimal)[0].drop_duplicates("site").set_index("site")
    table = read_station_list(source) or read_table(source, _SITES_HEADER, decimal)
    publisher = publisher_of(table)
    axes = coordinate_columns(table, publisher)
    site = table.find((*publisher.keys("site"), *names.ANY_SITE, ""), site_column)
    dates = list(date_columns(table).values())
    if not dates or _lists_sites(table, site, axes):
        return _table_sites(table, site, axes, source.stem)
    site = find_site_column(table, publisher, site_column, dates[-1])
    return _sites_of_daily_table(table, site, axes, dates, source.stem)


def _lists_sites(table: Table, site: int | None, axes: dict[str, int]) -> bool:
    """Return whether a table with dates has one row per site, rather than per observation."""
    if site is None or not pd.Index(table.cells[:, site]).is_unique:
        return False
    repeats = pd.DataFrame(table.cells[:, list(axes.values())]).duplicated()
    return table.keys[site] not in ROW_LABELS or repeats.mean() < 0.5


def _sites_of_daily_table(
    table: Table, site: int | None, axes: dict[str, int], dates: list[int], stem: str
) -> pd.DataFrame:
    """Return the sites of a daily table, each with the coordinates in its last row."""
    labels = names_from_coordinates(table, axes, dates) if site is None else table.site_names(site)
    index = pd.Index([stem] * len(table.rows) if labels is None else labels)
    latest = ~index.duplicated(keep="last")
    table = table.where(latest)
    usual = [
        column for column, key in enumerate(table.keys) if key in _STANDARD_NAMES and column != site
    ]
    frame = pd.DataFrame(read_coordinates(table, axes) | _covariates(table, usual), index[latest])
    table.check()
    return frame


def _table_sites(table: Table, site: int | None, axes: dict[str, int], stem: str) -> pd.DataFrame:
    check_size(table.name, len(table.rows), "sites")
    table = table if site is None else table.trimmed(site, of_sites=True)
    others = [column for column in range(len(table.keys)) if column not in (site, *axes.values())]
    columns = read_coordinates(table, axes) | _covariates(table, others)
    frame = pd.DataFrame(columns, index=_site_names(table, site, stem))
    if site is not None:
        copies = frame.reset_index(names="").duplicated().to_numpy() | (frame.index == "")
        table.reject(frame.index.duplicated() & ~copies, site, "a name that no earlier row has")
    table.check()
    return frame[~frame.index.duplicated()]


def _grid_sites(grid: Any, name: str, selection: Selection) -> pd.DataFrame:
    arrays = list(grid.data_vars.values()) if hasattr(grid, "data_vars") else [grid]
    # Not the largest: the bounds of the times are larger than the values of one cell.
    fullest = max(arrays, key=lambda array: (len(array.coords), array.size), default=None)
    cells = None if fullest is None else grid_cells(fullest, name, selection).drop(columns="cell")
    if cells is None or cells.columns.empty:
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
    """Return columns by lower-case name: as numbers if every cell is numeric, else as text."""
    columns: dict[str, Any] = {}
    for column in others:
        title, key = table.header[column], table.keys[column]
        numeric = key in names.ELEVATION or (
            key not in (*names.ANY_SITE, "state") and _holds_numbers(table, column)
        )
        name = _STANDARD_NAMES.get(key, title.lower())
        if name:
            values = table.readings([column])[:, 0] if numeric else table.texts(column)
            columns[title if name in columns else name] = values
    return columns


def _holds_numbers(table: Table, column: int) -> bool:
    def is_number(text: str) -> bool:
        return not (math.isnan(parse_number(text, ".")) and math.isnan(parse_number(text, ",")))

    return all(is_missing(text) or is_number(text) for text in set(table.cells[:, column]))


def _merge_site_tables(frames: list[pd.DataFrame], where: str) -> pd.DataFrame:
    """Combine the site tables of several files, which must agree on where each site is."""
    if len(frames) == 1:
        return frames[0]
    frame = pd.concat(frames)
    places = frame[[axis for axis in names.AXES if axis in frame]]
    if places.isna().any(axis=None):
        raise InputError(f"{where} mix 'lon' and 'lat' with 'x' and 'y'; name just one file.")
    by_site = places.groupby(level=0)
    moved = ((by_site.max() - by_site.min()) > _COORDINATE_TOLERANCE).any(axis="columns")
    if moved.any():
        raise InputError(
            f"{where} disagree on the place of {listing(moved.index[moved])}; name just one file."
        )
    return frame[~frame.index.duplicated()]
