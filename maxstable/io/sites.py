"""Reading where the sites are."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.options import alternative, option
from maxstable._core.progress import working
from maxstable._core.sites import refuse_repeats
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.daily.date_columns import date_columns
from maxstable.io.decoding import OtherContentError
from maxstable.io.delimited import read_table
from maxstable.io.grids import grid_cells, is_netcdf, is_xarray, open_netcdf
from maxstable.io.headers import HeaderRule
from maxstable.io.limits import check_size
from maxstable.io.numerals import is_missing, parse_number
from maxstable.io.open_meteo import is_open_meteo, places_and_tables
from maxstable.io.places import (
    ROW_LABELS,
    axes_among,
    find_site_column,
    place_columns,
    place_names,
    read_coordinates,
)
from maxstable.io.publishers import publisher_of
from maxstable.io.selection import Selection
from maxstable.io.sifting import read_each
from maxstable.io.source import Source, open_sources
from maxstable.io.station_lists import read_station_list
from maxstable.io.table import Table

_HEADER = HeaderRule(
    lambda keys: bool(axes_among(keys)), "the columns 'lon' and 'lat', or 'x' and 'y'"
)
#: The names under which the usual columns are returned.
_USUAL = dict.fromkeys(names.ELEVATION, "elevation")
_USUAL |= dict.fromkeys(("name", *names.SITE_NAME), "name")
_SAME_PLACE = 0.05  # Degrees: publishers round coordinates differently.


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
        A table with a row a site; a station list from NOAA, DWD or ECA&D; daily files that
        carry coordinates; a grid; or a folder that holds any of these.
    box : (west, south, east, north), optional
        Only the sites inside it, as for `read_daily`.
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
    selection = Selection.of(box=box)
    if is_xarray(path):
        found = {"The grid": _grid_sites(path, "The grid", selection)}
    else:
        sources = open_sources(path, encoding, sheet)
        found, _ = read_each(sources, lambda source: _read(source, selection, site_column, decimal))
    where = next(iter(found)) if len(found) == 1 else f"The files {listing(found, most=3)}"
    frame = _merged(list(found.values()), where)
    frame = frame[selection.in_box(frame)]
    if frame.empty:
        raise InputError(f"{where}: no site is inside {option('box', selection.box)}.")
    check_size(where, len(frame), "sites")
    frame.index = pd.Index(names.match_sites(frame.index, sites, where), name="site")
    refuse_repeats(frame.index, where)
    return frame


def _read(
    source: Source, selection: Selection, site_column: str | None, decimal: str | None
) -> pd.DataFrame:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return _grid_sites(grid, source.name, selection)
    if is_open_meteo(source):
        return places_and_tables(source, decimal)[0].drop_duplicates("site").set_index("site")
    table = read_station_list(source) or read_table(source, _HEADER, decimal)
    publisher = publisher_of(table)
    axes = place_columns(table, publisher)
    site = table.find((*publisher.keys("site"), *names.ANY_SITE, ""), site_column)
    dates = list(date_columns(table).values())
    if not dates or _lists_sites(table, site, axes):
        return _table_sites(table, site, axes, source.stem)
    site = find_site_column(table, publisher, site_column, dates[-1])
    return _places_of_readings(table, site, axes, dates, source.stem)


def _lists_sites(table: Table, site: int | None, axes: dict[str, int]) -> bool:
    """Whether a table with dates has a row a site, and not a row a reading."""
    if site is None or not pd.Index(table.cells[:, site]).is_unique:
        return False
    repeats = pd.DataFrame(table.cells[:, list(axes.values())]).duplicated()
    return table.keys[site] not in ROW_LABELS or repeats.mean() < 0.5


def _places_of_readings(
    table: Table, site: int | None, axes: dict[str, int], dates: list[int], stem: str
) -> pd.DataFrame:
    """A daily record repeats its site's place in every row. The latest is the one that counts."""
    labels = place_names(table, axes, dates) if site is None else table.site_names(site)
    index = pd.Index([stem] * len(table.rows) if labels is None else labels)
    latest = ~index.duplicated(keep="last")
    table = table.where(latest)
    usual = [column for column, key in enumerate(table.keys) if key in _USUAL and column != site]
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
