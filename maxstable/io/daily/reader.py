"""Reading daily records, whoever published them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.typing import FilePath
from maxstable.io.daily.gridded import read_grid
from maxstable.io.daily.merging import merge_records
from maxstable.io.daily.month_lines import month_layout, read_month_lines
from maxstable.io.daily.record import Record, monthly_error
from maxstable.io.daily.request import Request, find_element, find_unit
from maxstable.io.daily.tables import read_daily_table
from maxstable.io.grids import is_netcdf, is_xarray, open_netcdf
from maxstable.io.sifting import read_each, reasons
from maxstable.io.source import OtherContentError, Source, open_sources

#: The names of files that publishers put beside their data. They go without a warning.
_COMPANION = re.compile(
    r"read.?me|^licen[cs]e|^metada|_Stationen$"
    r"|^(ghcnd-|ushcn-)?(stations|sites|sources|elements|inventory)$",
    re.IGNORECASE,
)


def read_daily(
    paths: FilePath | Iterable[FilePath] | Any,
    element: str = "TMAX",
    units: str | None = None,
    *,
    source_units: str | None = None,
    date_column: str | None = None,
    site_column: str | None = None,
    value_column: str | Sequence[str] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read daily weather records. Each file's layout is recognised from its content.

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
        The unit wanted. By default it is that of the files, but never tenths.
    source_units : str, optional
        The unit of files that state none, such as ``"F"``, or ``"0.1 C"`` for tenths.
    date_column, site_column : str, optional
        Titles of columns, where they are not the usual ones.
    value_column : str or list of str, optional
        The column or NetCDF variable of readings. A list names the sites of a wide table.
    date_format : str, optional
        As for `datetime.strptime`, where the dates themselves leave it open.
    decimal, encoding, sheet
        As for `read_maxima`.

    Returns
    -------
    DataFrame
        A row for every date from the first to the last, and a column a site. NaN is missing.
        Its ``attrs`` hold ``"element"``, the count ``"failed_quality_control"``, and
        ``"units"`` if they are known.

    Examples
    --------
    >>> _ = Path("A.csv").write_text("date,tmax (C)\n2025-07-01,35\n2025-07-02,40")
    >>> ms.read_daily("A.csv", units="F")["A"].tolist()
    [95.0, 104.0]
    """
    wanted = find_element(element)
    unit = find_unit("units", units, wanted)
    source_unit = find_unit("source_units", source_units, wanted)
    request = Request(
        wanted, source_unit, date_column, site_column, value_column, date_format, decimal
    )
    if is_xarray(paths):
        records = _checked(read_grid(paths, "The grid", request), "The grid", request)
    else:
        records = _read_all(open_sources(paths, encoding, sheet), request)
    daily = merge_records(records, unit)
    daily.attrs["element"] = wanted.code
    return daily


def _read_all(sources: Iterable[Source], request: Request) -> list[Record]:
    found, refusals = read_each(
        sources, lambda source: _checked(_read(source, request), source.name, request)
    )
    if unexpected := [refusal for refusal in refusals if not _COMPANION.search(refusal.stem)]:
        warn(
            "data.files-left-out",
            f"Some files were left out. {reasons(unexpected)}",
            [refusal.stem for refusal in unexpected],
        )
    return [record for records in found.values() for record in records]


def _read(source: Source, request: Request) -> list[Record]:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return read_grid(grid, source.name, request)
    if layout := month_layout(source):
        return read_month_lines(source, layout, request)
    return read_daily_table(source, request)


def _checked(records: list[Record], name: str, request: Request) -> list[Record]:
    records = [record.checked(request.element.quantity) for record in records]
    fullest = max(records, key=lambda record: len(record.days), default=None)
    if fullest is None or not len(fullest.days):
        raise OtherContentError(f"{name} has no valid reading of {request.element.code}.")
    if fullest.monthly:
        raise monthly_error(name)
    return records
