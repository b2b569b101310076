"""Read daily or hourly observations from any supported publisher."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from maxstable._core.messages import argument, option
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.daily.clock import DayDefinition
from maxstable.io.daily.conversion import with_source_unit
from maxstable.io.daily.gathering import (
    apply_selection,
    read_records,
    report_absent,
    unify_site_names,
)
from maxstable.io.daily.gridded import read_grid
from maxstable.io.daily.hours import aggregate_to_days
from maxstable.io.daily.merging import merge_records
from maxstable.io.daily.plausibility import drop_implausible
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.request import DailyRequest, find_unit
from maxstable.io.daily.vocabulary import find_element
from maxstable.io.decoding import OtherContentError
from maxstable.io.grids import is_netcdf, is_xarray
from maxstable.io.limits import TooLargeError
from maxstable.io.places import axes_among
from maxstable.io.selection import Selection
from maxstable.io.sites import read_sites
from maxstable.io.source import list_files, open_sources


@working("Reading")
def read_daily(
    paths: FilePath | Iterable[FilePath] | Any,
    element: str = "TMAX",
    units: str | None = None,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    box: tuple[float, float, float, float] | None = None,
    years: tuple[int, int] | None = None,
    time_zone: str | None = None,
    day_start: float = 0,
    day_coverage: float | None = None,
    source_units: str | None = None,
    columns: Sequence[str] | None = None,
    date_column: str | None = None,
    site_column: str | None = None,
    value_column: str | Sequence[str] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read daily or hourly weather records. Each file's layout is recognised from its content.

    Readings that failed the publisher's quality control are dropped, with a warning. Among
    several files, one that holds no daily readings of the element is left out, with a warning.

    Parameters
    ----------
    paths : path, list of paths, or xarray.DataArray
        Files, plain or compressed, folders, or patterns such as ``"data/*.dly"``.
    element : {"TMAX", "TMIN", "PRCP", "WSFG", "WSF5"}
        Maximum or minimum temperature, precipitation, peak gust (also ``"GUST"``), or NOAA's
        fastest five-second wind.
    units : {"C", "F", "K", "mm", "cm", "m", "in", "m/s", "km/h", "mph", "kn"}, optional
        The unit of the result. By default it is that of the files, with tenths made whole units.
    sites : list of str or DataFrame, optional
        Read only these sites, under these names and in this order. From a grid, each row of a
        table with coordinates gets its nearest cell.
    box : (west, south, east, north), optional
        Read only the sites inside this box. Files without coordinates need their station list
        among `paths`.
    years : (first, last), optional
        Read only these calendar years.
    time_zone : str, optional
        The time zone in which hourly data are grouped into days, such as ``"Europe/Madrid"`` or
        ``"UTC-7"``. By default it is the clock of the files.
    day_start : float
        For hourly data, the hour at which a day begins. With 9, a day starts at 09:00 on its date;
        with -15, it ends then.
    day_coverage : float, optional
        For hourly data, the fraction of its observations that a day needs: by default 0.9, or 1
        for precipitation.
    source_units : str, optional
        The unit of the files, such as ``"F"``, or ``"0.1 C"`` for tenths. It applies to files
        that state no unit. If all state one, it overrides them, with a warning.
    columns : list of str, optional
        Column titles for files that have no header, such as ``["date", "-", "tmax"]``.
    date_column, site_column : str, optional
        The titles of the columns of dates and sites, if they are not the usual ones.
    value_column : str or list of str, optional
        The column or NetCDF variable of readings. A list names the sites of a wide table.
    date_format : str, optional
        A `datetime.strptime` format for ambiguous dates, or ``"excel"`` for Excel's day numbers.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The sheet of a workbook to read. By default, every visible sheet that holds the element.

    Returns
    -------
    DataFrame
        One row per date from the first to the last, and one column per site, with NaN for missing.
        Its ``attrs`` hold ``"element"``, the count ``"failed_quality_control"``, and
        ``"units"`` if they are known. Rain that was measured over several days is missing here,
        and kept in ``attrs`` for the windows and totals that contain it.

    Examples
    --------
    >>> _ = Path("A.csv").write_text("date,tmax (C)\n2025-07-01,35\n2025-07-02,40")
    >>> ms.read_daily("A.csv", units="F")["A"].tolist()
    [95.0, 104.0]
    """
    wanted = find_element(element)
    unit = find_unit("units", units, wanted)
    day = DayDefinition.of(day_start, time_zone, day_coverage, wanted.method)
    request = DailyRequest(
        element=wanted,
        selection=Selection.of(sites, box, years),
        source_unit=find_unit("source_units", source_units, wanted),
        columns=_check_column_titles(columns),
        date_column=date_column,
        site_column=site_column,
        value_column=value_column,
        date_format=date_format,
        decimal=decimal,
    )
    with _suggest_selection_if_too_large():
        records = unify_site_names(_read_paths(paths, request, encoding, sheet), request.selection)
        records = with_source_unit(records, request.source_unit)
        records = [drop_implausible(record, wanted.quantity) for record in records]
        records = aggregate_to_days(records, wanted.method, day, request.selection)
        report_absent(records, request.selection, wanted.code)
        return merge_records(records, wanted, unit)


def _read_paths(
    paths: Any, request: DailyRequest, encoding: str | None, sheet: str | None
) -> list[DailyRecord]:
    if is_xarray(paths):
        return apply_selection(read_grid(paths, "The grid", request), "The grid", request)
    files, selection = list_files(paths), request.selection
    if selection.box is not None and not all(map(is_netcdf, open_sources(files, encoding, sheet))):
        places = selection.sites
        if places is None or not axes_among(list(places.columns)):
            places = _read_site_coordinates(files, request, encoding, sheet)
        inside = [
            site for site in places.index[selection.in_box(places)] if selection.has_site(site)
        ]
        request = attrs.evolve(request, selection=Selection.of(inside, years=selection.years))
    return read_records(open_sources(files, encoding, sheet), request)


def _read_site_coordinates(
    files: list[Path], request: DailyRequest, encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    try:
        return read_sites(
            files,
            site_column=request.site_column,
            decimal=request.decimal,
            encoding=encoding,
            sheet=sheet,
        )
    except OtherContentError:
        raise InputError(
            f"{argument('box')} needs coordinates, and these files hold none. Add the publisher's "
            "list of stations to them (NOAA's is ghcnd-stations.txt)."
        ) from None


def _check_column_titles(columns: Sequence[str] | None) -> list[str] | None:
    if columns is None:
        return None
    if isinstance(columns, str) or not all(isinstance(title, str) for title in columns):
        raise TypeError(
            f"columns must be a list of titles, such as ['date', 'tmax']; got {columns!r}."
        )
    return list(columns)


@contextmanager
def _suggest_selection_if_too_large() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        ways = f"{option('sites')}, {option('box')} or {option('years')}"
        raise TooLargeError(f"{error} Of daily records, {ways} read only a part.") from None
