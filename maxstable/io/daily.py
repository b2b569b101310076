"""Read daily or hourly files from any publisher into one table of dates by sites."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import site_index
from maxstable._core.findings import warn
from maxstable._core.messages import argument, listing, naming, option
from maxstable._core.progress import counted, working
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.daily_tables import (
    month_layout,
    read_daily_parquet,
    read_daily_table,
    read_month_lines,
    read_open_meteo,
)
from maxstable.io.files import (
    InputFile,
    OtherContentError,
    TooLargeError,
    check_size,
    list_files,
    open_sources,
    read_each,
    skip_reasons,
)
from maxstable.io.grids import is_netcdf, is_xarray, open_netcdf, read_grid
from maxstable.io.hourly import DayDefinition, aggregate_to_days
from maxstable.io.missing import drop_implausible, warn_of_no_dry_days
from maxstable.io.names import Element, find_element, fold_name, match_sites, unify_spellings
from maxstable.io.places import Selection, axes_among, is_open_meteo
from maxstable.io.publishers import GHCN_SITE
from maxstable.io.records import (
    DECIMALS,
    FLAG_WARNINGS,
    DailyRecord,
    DailyRequest,
    MissingValues,
    MultiDayTotal,
    Unit,
    check_file,
    common_unit,
    find_unit,
    in_unit,
    pack_totals,
    with_source_unit,
)
from maxstable.io.sites import read_sites

_NOTES_NAME = re.compile(r"(?<![a-z])(read.?me(?![a-z])|notes?$)", re.IGNORECASE)
#: The names of files that publishers put beside their data. They are skipped silently.
_METADATA_FILE_NAME = re.compile(
    rf"{_NOTES_NAME.pattern}|^licen[cs]e|^metada|_Stationen$"
    r"|^(ghcnd-|ushcn-)?(stations|sites|sources|elements|inventory)$",
    re.IGNORECASE,
)
#: After this many files, the size of the whole input is projected, to refuse it early if too large.
_FILES_BEFORE_PROJECTION = 100

_MAX_DAYS_IN_A_TOTAL = 366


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
    na_values: str | float | Iterable[str | float] | None = None,
    blank_is_zero: bool = False,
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
    element : {"TMAX", "TMIN", "TMEAN", "PRCP", "WSFG", "WSF5", "RH"}
        Maximum or minimum temperature, the unrounded mean of those two, precipitation, peak gust
        (also ``"GUST"``), NOAA's fastest five-second wind, or mean relative humidity in percent.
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
        ``"UTC-7"``. By default it is the clock of the files. Daily rows that are stamped with a
        time in UTC take their date in this zone.
    day_start : float
        For hourly data, the hour at which a day begins. With 9, a day starts at 09:00 on its date;
        with -15, it ends then.
    day_coverage : float, optional
        For hourly data, the fraction of its observations that a day needs: by default 0.9, or 1
        for precipitation.
    source_units : str, optional
        The unit of the files, such as ``"F"``, or ``"0.1 C"`` for tenths. It applies to files
        that state no unit. If all state one, it overrides them, with a warning.
    na_values : str, number or list of them, optional
        Further codes for a missing value, as the files write them, such as ``["ausente", 8888]``.
    blank_is_zero : bool
        Whether an empty cell of precipitation is a dry day. It has no effect on other elements.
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
    arguments = dict(locals())
    if element in ("TMEAN", "tmean"):
        return _daily_mean(arguments)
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
        missing=MissingValues.of(na_values, blank_is_zero, wanted.method == "sum"),
    )
    with _suggest_selection_if_too_large():
        records = _unify_site_names(_read_paths(paths, request, encoding, sheet), request.selection)
        records = with_source_unit(records, request.source_unit)
        records = [drop_implausible(record, wanted.quantity) for record in records]
        records = aggregate_to_days(records, day, request)
        _report_absent(records, request.selection, wanted.code)
        if wanted.method == "sum":
            warn_of_no_dry_days(
                [r for r in records if r.spans is None or 1 in r.spans], request.missing
            )
        return _merge_records(records, wanted, unit)


def _daily_mean(arguments: dict[str, Any]) -> pd.DataFrame:
    """Read the highs and the lows in one unit, and return their mean."""
    if arguments["value_column"] is not None:
        raise InputError(
            f"TMEAN is read from TMAX and TMIN, so it takes no {argument('value_column')}."
        )
    read: Any = partial(read_daily, **arguments)
    highs = read(element="TMAX")
    lows = read(element="TMIN", units=highs.attrs.get("units"))
    mean = ((highs + lows.reindex_like(highs)) / 2).round(DECIMALS)
    failed = sum(table.attrs["failed_quality_control"] for table in (highs, lows))
    mean.attrs = highs.attrs | {"element": "TMEAN", "failed_quality_control": failed}
    return mean


def _read_paths(
    paths: Any, request: DailyRequest, encoding: str | None, sheet: str | None
) -> list[DailyRecord]:
    if is_xarray(paths):
        return _apply_selection(read_grid(paths, "The grid", request), "The grid", request)
    files, selection = list_files(paths), request.selection
    if selection.box is not None and not all(map(is_netcdf, open_sources(files, encoding, sheet))):
        places = selection.sites
        if places is None or not axes_among(list(places.columns)):
            places = _read_site_coordinates(files, request, encoding, sheet)
        inside = [
            site for site in places.index[selection.in_box(places)] if selection.has_site(site)
        ]
        request = attrs.evolve(request, selection=Selection.of(inside, years=selection.years))
    return _read_records(open_sources(files, encoding, sheet), request)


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


def _read_records(sources: Iterable[InputFile], request: DailyRequest) -> list[DailyRecord]:
    """Return the records of all the files, skipping those that hold none."""
    waiting = deque(
        source for source in sources if not _is_unselected_station(source, request.selection)
    )
    tracker = _SizeTracker(len(waiting), request.selection)
    if not waiting and request.selection:
        return []

    def read(source: InputFile) -> list[DailyRecord]:
        tracker.files_read += 1
        try:
            records = _apply_selection(_read_daily_file(source, request), source.name, request)
            return tracker.add_and_check(records)
        except InputError as error:
            if _NOTES_NAME.search(source.stem):  # Notes may look like a damaged table.
                raise OtherContentError(str(error)) from None
            raise

    freed_after_use = (waiting.popleft() for _ in range(len(waiting)))
    found, skipped = read_each(counted(freed_after_use, "Daily records", len(waiting)), read)
    if unexpected := [file for file in skipped if not _METADATA_FILE_NAME.search(file.stem)]:
        warn(
            "data.files-left-out",
            f"Some files were left out. {skip_reasons(unexpected)}",
            [file.stem for file in unexpected],
        )
    return [record for records in found.values() for record in records]


def _apply_selection(
    records: Sequence[DailyRecord], name: str, request: DailyRequest
) -> list[DailyRecord]:
    """Return one file's selected sites and years, with a margin of two days for time zones."""
    selection = request.selection
    records = [record for record in records if selection.has_site(record.site)]
    if not selection or any(len(record.days) or record.failed for record in records):
        check_file(records, name, request.element.code)
    return [record.where(selection.in_years(record.days, margin=2)) for record in records]


def _unify_site_names(records: Sequence[DailyRecord], selection: Selection) -> list[DailyRecord]:
    """Give each site one spelling. If the user listed sites, use their spelling and order."""
    spellings: dict[Any, Any] = unify_spellings(_mergeable_spellings(records), "the daily files")
    if selection.sites is not None:
        present = list(dict.fromkeys(spellings.get(r.site, r.site) for r in records))
        wanted = list(selection.sites.index)
        own = dict(zip(match_sites(wanted, present, argument("sites")), wanted, strict=True))
        renamed = {r.site: spellings.get(r.site, r.site) for r in records}
        spellings = {site: own[name] for site, name in renamed.items() if name in own}
        order = {site: position for position, site in enumerate(wanted)}
        records = [record for record in records if record.site in spellings]
        records = sorted(records, key=lambda record: order[spellings[record.site]])
    return [attrs.evolve(r, site=spellings.get(r.site, r.site)) for r in records]


def _report_absent(records: Sequence[DailyRecord], selection: Selection, code: str) -> None:
    """Raise an error if nothing was selected, and warn of requested sites that have no data."""
    present = dict.fromkeys(record.site for record in records if len(record.days))
    if not present:
        given = [
            name
            for name, part in attrs.asdict(selection, recurse=False).items()
            if part is not None
        ]
        within = f" within {' and '.join(map(argument, given))}" * bool(given)
        raise InputError(f"The files have no valid reading of {code}{within}.")
    named = () if selection.sites is None or selection.box else selection.sites.index
    if absent := [site for site in named if site not in present]:
        warn(
            "data.sites-absent",
            f"The files have no reading of {code} for {listing(absent)}: the name is not "
            "there, the place is off the grid or in an empty cell, or the years have none.",
            absent,
        )


@attrs.define
class _SizeTracker:
    """Tracks the size of the table so far, so that one over the limit is refused early."""

    files: int
    selection: Selection
    files_read: int = 0
    readings: int = 0
    sites: set[Any] = attrs.Factory(set)
    span: list[np.datetime64] = attrs.Factory(list)

    def add_and_check(self, records: list[DailyRecord]) -> list[DailyRecord]:
        for record in (record for record in records if len(record.days)):
            self.sites.add(record.site)
            self.readings += len(record.days)
            ends = [*self.span, *record.span]
            self.span = [min(ends), max(ends)]
        check_size("The daily table", self.readings, "cells")
        # The final size can be projected only if the files so far average at most one site each.
        if (
            self.files_read == _FILES_BEFORE_PROJECTION
            and len(self.sites) <= self.files_read
            and self.span
        ):
            days = int((self.span[1] - self.span[0]).astype(int)) + 1
            sites = len(self.sites) * self.files // self.files_read
            if self.selection.sites is not None:
                sites = min(sites, len(self.selection.sites))
            check_size(f"A table of about {sites:,} sites by {days:,} days", sites * days, "cells")
        return records


def _is_unselected_station(source: InputFile, selection: Selection) -> bool:
    """Return whether this is NOAA's file for a single station that is not selected."""
    site = source.stem.removesuffix(".dly")
    is_station_file = re.fullmatch(GHCN_SITE, site) and source.opening == site[:8].encode()
    return bool(is_station_file) and not selection.has_site(site)


def _read_daily_file(source: InputFile, request: DailyRequest) -> list[DailyRecord]:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return read_grid(grid, source.name, request)
    if source.parquet and (records := read_daily_parquet(source, request)) is not None:
        return records
    if layout := month_layout(source):
        return read_month_lines(source, layout, request)
    if is_open_meteo(source):
        return read_open_meteo(source, request)
    return read_daily_table(source, request)


def _mergeable_spellings(records: Sequence[DailyRecord]) -> list[str]:
    """Return the variant spellings of sites that can be merged, as they share few days."""
    alike: dict[str, dict[str, list[DailyRecord]]] = {}
    for record in records:
        alike.setdefault(fold_name(record.site), {}).setdefault(record.site, []).append(record)
    mergeable: list[str] = []
    for spellings in (spellings for spellings in alike.values() if len(spellings) > 1):
        days = [np.unique(np.concatenate([r.days for r in own])) for own in spellings.values()]
        shared = pd.Index(np.concatenate(days)).duplicated().sum()
        if 2 * shared <= min(map(len, days)):
            mergeable += spellings
        else:
            warn(
                "data.site-spellings",
                f"The sites {listing(spellings)} differ only in case or spaces, but have readings "
                "on the same days, so they were kept apart.",
                spellings,
            )
    return mergeable


def _merge_records(
    records: Sequence[DailyRecord], element: Element, unit: Unit | None
) -> pd.DataFrame:
    """Return a table of every day from first to last. Where files overlap, the first file wins."""
    filled = [record for record in records if len(record.days)]
    unit = unit or common_unit(filled)
    first, *_, last = sorted(end for record in filled for end in record.span)
    sites = {site: row for row, site in enumerate(dict.fromkeys(r.site for r in filled))}
    dates = pd.date_range(first, last, name="date")
    check_size("The daily table", len(sites), "sites")
    check_size("The daily table", len(sites) * len(dates), "cells")

    table = np.full((len(sites), len(dates)), np.nan)
    multi_day = []
    for record in filled:
        if record.spans is not None:
            multi_day.append(record.where(record.spans != 1))
            record = record.where(record.spans == 1)
        _fill_series(record.one_a_day(), table[sites[record.site]], first, unit)

    metadata: dict[str, Any] = {"failed_quality_control": _report_flags(records)}
    if unit is not None:
        metadata["units"] = unit.name
    if multi_day := [record for record in multi_day if len(record.days)]:
        totals = _multi_day_totals(multi_day, unit, element.method == "sum")
        metadata |= pack_totals(table, list(sites), first, totals)
    daily = pd.DataFrame(table.T, index=dates, columns=list(sites), copy=False)
    if not any(record.leap_days for record in filled):
        daily = daily[(dates.month != 2) | (dates.day != 29)]
        metadata["calendar"] = "noleap"
    daily.attrs = metadata | {"element": element.code}
    return daily


def _fill_series(
    record: DailyRecord, series: NDArray[Any], first: np.datetime64, unit: Unit | None
) -> None:
    positions, values = record.days.view(np.int64) - first.astype(int), in_unit(record, unit)
    if np.isnan(series).all():
        series[positions] = values
        return
    earlier = series[positions]
    taken = ~np.isnan(earlier)
    series[positions] = np.where(taken, earlier, values)
    if len(clashes := record.days[taken & (earlier != values)]):
        warn(
            "data.conflicting-readings",
            f"{record.source} disagrees with an earlier reading at site {record.site!r} on "
            f"{listing(map(str, clashes), most=3)}; the earlier one was kept.",
            [record.site],
        )


def _multi_day_totals(
    records: Sequence[DailyRecord], unit: Unit | None, adds_up: bool
) -> list[MultiDayTotal]:
    """Warn of observations that cover several days, and return those usable as totals."""
    found = [
        (record.site, *each)
        for record in records
        for each in zip(record.days, record.spans, in_unit(record, unit), strict=True)  # type: ignore[arg-type]
    ]
    site, day, span, amount = max(found, key=lambda total: total[-1])
    sites = site_index(dict.fromkeys(record.site for record in records))
    length = "an unknown number of" if np.isnan(span) else f"{span:g}"
    use = " They count only in windows and totals that hold all their days." * adds_up
    warn(
        "data.multi-day-readings",
        f"Readings that cover several days were not taken for one day's: {len(found):,} at "
        f"{naming(sites)}, up to {amount:g} over {length} days to {day} at {site}.{use}",
        sites,
        count=len(found),
    )
    usable = (total for total in found if adds_up and 1 < total[2] <= _MAX_DAYS_IN_A_TOTAL)
    return [
        MultiDayTotal(site, day, int(np.ceil(span)), float(amount))
        for site, day, span, amount in usable
    ]


def _report_flags(records: Sequence[DailyRecord]) -> int:
    """Warn of flagged observations, and return the number that were dropped."""
    failed, flagged = Counter[str](), {kind: Counter[str]() for kind in FLAG_WARNINGS}
    for record in records:
        failed[record.site] += record.failed
        for kind, count in record.flagged.items():
            flagged[kind][record.site] += count
    if failed := +failed:
        message = f"Readings that failed quality control were dropped: {_site_counts(failed)}."
        warn("data.failed-quality-control", message, count=failed.total())
    for kind, (code, message) in FLAG_WARNINGS.items():
        if counts := +flagged[kind]:
            warn(code, message.format(_site_counts(counts)), counts, count=counts.total())
    return failed.total()


def _site_counts(counts: Counter[str]) -> str:
    worst = ", ".join(f"{count:,} at {site}" for site, count in counts.most_common(5))
    return f"{counts.total():,} ({worst}{', ...' if len(counts) > 5 else ''})"
