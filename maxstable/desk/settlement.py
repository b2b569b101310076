"""Settling a sheet on the days that were observed. It needs no model."""

import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import (
    Finding,
    UnusedStations,
    announce,
    collect_findings,
    is_note,
    warn,
)
from maxstable._core.messages import argument, check_count, count_of, nearest_names, quoted, some
from maxstable._core.output import Printable
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, leaves, sites_of
from maxstable.contracts.composite import map_covers, members_of, with_labels, with_sites
from maxstable.contracts.ranges import as_readings, index_range, payout_range
from maxstable.contracts.settlement import declared_breakpoints
from maxstable.contracts.wording import IndexWords, Place, exactly
from maxstable.desk.fitting import sheet_on_files
from maxstable.desk.inputs import DailyFiles
from maxstable.desk.jobs import check_outputs
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import quantity_of, sources_of, table_of
from maxstable.indices.station_season import StationSeason, running_index
from maxstable.io.files import list_files
from maxstable.io.names import column_key, match_sites
from maxstable.io.table import is_missing
from maxstable.io.writing import write_csv
from maxstable.report.client import contracts_of_client
from maxstable.report.data import checksums
from maxstable.report.perils import station_in_words, station_names
from maxstable.report.statement import (
    Statement,
    StatementFile,
    StationStatement,
    between,
    cents,
    dates_in_words,
    days_table,
    level,
    statement_table,
)
from maxstable.report.wording import ContractDescription, describe_contracts
from maxstable.sheets.reader import TermSheet
from maxstable.sheets.rows import listed_in

#: A backup's usual difference is that within this many days of the date, in this many years.
_NEAR_DAYS, _YEARS = 15, 10
_LEAST_SHARED_DAYS = 30
#: The warnings that a statement shows. Others may name contracts that are not this client's.
_CODES_IN_FILES = ("data.unsettled", "data.other-years", "data.spikes")
#: A level is in doubt if it is this many degrees beyond all of a station's temperatures.
_FAR_DEGREES = 25
_YES_OR_NO = dict.fromkeys(["yes", "y", "true", "1"], True) | dict.fromkeys(
    ["no", "n", "false", "0", ""], False
)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Settlement(Printable):  # numpydoc ignore=PR01
    """The result of `settle_sheet`: what each contract owes, and the days behind it.

    Attributes
    ----------
    table : DataFrame
        One row per contract. The columns are:

        - ``index``, which for a layer is what its members pay, and ``payout``. Each is NaN if
          missing days leave it open. A negative payout is received;
        - ``least`` and ``most``, what could be owed whatever the missing days were;
        - ``days_missing`` and ``days_substituted``.
    members : DataFrame
        The same for the members of layers, by layer and member.
    days : DataFrame
        Every day, by contract (or member), site and date. It has each element's reading, whether
        the day ``counted``, the index ``so_far``, and the ``source`` of any substituted value.
    year : int
        The year that was settled.
    findings : tuple of Finding
        The warnings.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> days = ms.settle_sheet("example/terms.csv", "example/daily", year=2025).days
    >>> days.index.names
    FrozenList(['contract', 'site', 'date'])
    """

    table: pd.DataFrame
    members: pd.DataFrame
    days: pd.DataFrame
    year: int
    findings: tuple[Finding, ...]

    _first = ("payout", "index")

    def _heading(self) -> str:
        return f"Settlement of {count_of(len(self.table), 'contract')} for {self.year}"

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        total = self.table[["payout", "least", "most"]].sum(skipna=False)
        return with_all_digits(self.table), total.map(cents, na_action="ignore").fillna("-")


def with_all_digits(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of settlement to print: amounts to the cent, and indices as they are."""
    formats = {"index": level, "payout": cents, "least": cents, "most": cents}
    texts = {key: table[key].map(text, na_action="ignore") for key, text in formats.items()}
    return table.assign(**texts).fillna("-")


@working("Settling")
def settle_sheet(
    contracts: FilePath,
    daily: FilePath | Sequence[FilePath],
    *,
    year: int,
    units: str | Sequence[str] = (),
    sites: pd.DataFrame | None = None,
    out: FilePath | None = None,
    report: FilePath | None = None,
    title: str | None = None,
    currency: str | None = None,
    for_client: str | None = None,
    **layout: object,
) -> Settlement:
    """Settle a sheet of terms on the days observed, as ``maxstable settle`` does.

    A missing day is never passed over. The sheet's column ``backup`` may name a station whose
    reading stands in; with ``yes`` in ``backup_adjusted``, the usual difference between the two is
    added. Any day that still lacks a reading gives a warning, and a least and a most.

    Parameters
    ----------
    contracts : path
        The sheet, as for `price_sheet`.
    daily : path or list of paths
        The daily files or their folders, as for `read_daily`.
    year : int
        The year that was priced. A season that crosses New Year has the year in which it ends.
    units : str or list of str
        The units of the strikes, such as ``"F"`` or ``["F", "in"]``; by default those of the files.
    sites : DataFrame, optional
        The stations to read. On a grid, each site gets its nearest cell.
    out, report : path, optional
        Where to write the amounts (CSV, or with every day a workbook if it ends in ``.xlsx``) and
        the statement as a page.
    title, currency : str, optional
        The heading and the currency to show in those files.
    for_client : str, optional
        Settle only the rows that have this name in the sheet's column ``client``.
    **layout
        Further keywords of `read_daily`, such as `source_units`.

    Returns
    -------
    Settlement
        Its ``table`` has each contract's ``index`` and ``payout``.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> table = ms.settle_sheet("example/terms.csv", "example/daily", year=2025).table
    >>> table["payout"].equals(table["most"])
    True
    """
    year, inputs = check_count("year", year, 1700, 2200), [contracts, *list_files(daily)]
    check_outputs([out, report], inputs)
    with collect_findings() as found:
        files = DailyFiles(daily, units, layout if sites is None else layout | {"sites": sites})
        sheet, _ = sheet_on_files(contracts, files, None, year)
        sites = files.sites() if sites is None else sites
        statements = _statements(sheet, files, sites, year)
        if for_client is not None:
            names = contracts_of_client(sheet, for_client)[1]
            statements = [own for own in statements if own.terms.name in names]
        _warn_of_missing_days(statements)
        _warn_of_other_years(statements, year)
        _warn_of_levels_in_other_units(statements, files)
    settled = cast(list[_SettledSite], sites_of(own.contract for own in statements))
    used = {own.station for site in settled for own in (site, site.backup) if own}
    unused: UnusedStations = {None: files.stations - used}
    about_amounts = (f for f in dict.fromkeys(found) if f.code != "data.cover-out-of-reach")
    findings = tuple(f for f in about_amounts if not is_note(f, unused))
    announce(findings)
    members = {
        own.terms.name: statement_table(own.members)
        for s in statements
        for _, own in s.walk()
        if own.members
    }
    table = statement_table(statements)
    settlement = Settlement(
        table=table,
        members=pd.concat(members, names=["layer", "member"]) if members else table[:0],
        days=days_table(statements),
        year=year,
        findings=findings,
    )
    file = StatementFile(
        statements=statements,
        year=year,
        title=title or "Statement of settlement",
        currency=currency,
        warnings=[f.message for f in findings if f.code in _CODES_IN_FILES],
        provenance=checksums(list_files(inputs)) if out or report else (),
    )
    if out and Path(out).suffix.lower() == ".xlsx":
        file.write_workbook(out)
    elif out:
        write_csv(table, out)
    if report:
        file.write_page(report)
    return settlement


class _Backup(NamedTuple):
    station: Hashable
    is_adjusted: bool


@attrs.frozen
class _SettledSite:
    """An index at a station. Two rows on it may name different backups, and so differ in value."""

    index: WeatherIndex
    station: Hashable
    backup: _Backup | None


def _statements(
    sheet: TermSheet, files: DailyFiles, sites: pd.DataFrame | None, year: int
) -> list[Statement]:
    rows = sheet.cover_notes.rename(columns=column_key).iterrows()

    def with_backups(cover: Contract) -> Contract:
        (row, cells), own = next(rows), cast(Any, sites_of([cover]))
        settled: dict[Hashable, _SettledSite] = {
            site: _SettledSite(sheet.indices[site[0]], site[1], backup)
            for site, backup in zip(own, _backups_in(row, cells, len(own), files), strict=True)
        }
        return with_sites(cover, settled.__getitem__)

    contracts = [map_covers(contract, with_backups) for contract in with_labels(sheet.contracts)]
    names, places = station_names([sites]), dict[Hashable, Place]()
    stations: dict[Any, StationStatement] = {}
    for site in cast(list[_SettledSite], sites_of(contracts)):
        stations[site] = _station_statement(
            site, files, year, station_in_words(site.station, names)
        )
        unit = files.element(site.index.element).attrs.get("units")
        words = IndexWords.of(None, metadata=site.index.metadata(unit))
        places[site] = Place(words.words, words, stations[site].station)
    if all(len(own.missing) == len(own.days) for own in stations.values()):
        last = max(files.element(site.index.element).index.max() for site in stations)
        raise InputError(
            f"The files have no day of any contract's season of {year}; they end on "
            f"{last:%Y-%m-%d}. A season has the year in which it ends."
        )
    low, high = as_readings({site: own.bounds for site, own in stations.items()})

    def statement(contract: Contract, terms: ContractDescription) -> Statement:
        members = list(map(statement, members_of(contract), terms.members))
        (least, most), (lowest, highest) = (
            f(contract, low, high) for f in (payout_range, index_range)
        )
        return Statement(
            contract=contract,
            terms=terms,
            index_bounds=(lowest.item(), highest.item()),
            payout_bounds=(round(least.item(), 6), round(most.item(), 6)),
            stations=[] if members else [stations[site] for site in sites_of([contract])],
            members=members,
        )

    return list(map(statement, contracts, describe_contracts(contracts, places)))


def _backups_in(
    row: Hashable, cells: pd.Series, n_sites: int, files: DailyFiles
) -> list[_Backup | None]:
    """Return the backup of each site of one row of the sheet."""
    named, adjusted = (str(cells.get(key, "")) for key in ("backup", "backupadjusted"))
    is_adjusted = _YES_OR_NO.get("" if is_missing(adjusted) else adjusted.casefold())
    if is_adjusted is None:
        raise InputError(f"Row {row}: backup_adjusted must be yes or no, got {adjusted!r}.")
    stations = match_sites(listed_in(named), files.stations, "the column 'backup'")
    if len(stations) not in (0, 1, n_sites):
        raise InputError(f"Row {row}: name one backup, or one for each site; got {named!r}.")
    for station in (station for station in stations if station not in files.stations):
        known = nearest_names(station, files.stations)
        raise InputError(f"Row {row}: the files have no backup station {quoted(station)}. {known}")
    backups: list[_Backup | None] = [_Backup(station, is_adjusted) for station in stations]
    return (backups or [None]) * (n_sites // max(len(backups), 1))


def _station_statement(
    site: _SettledSite, files: DailyFiles, year: int, name: str
) -> StationStatement:
    index, dates = site.index, site.index.dates(year)
    elements = dict.fromkeys(source for own in index.elements for source in sources_of(own))
    readings = {e: _column(files.element(e), site.station).reindex(dates) for e in elements}
    sources: dict[Any, list[str]] = {date: [] for date in dates}
    for date in StationSeason(index, dict(readings)).missing:
        for element in (element for element, own in readings.items() if math.isnan(own[date])):
            readings[element][date], source = _substitute(site, files.element(element), date)
            sources[date].append(f"{element} {source}")
    season = StationSeason(index, readings)
    with collect_findings() as findings:
        if len(season.missing) < len(dates):
            index(readings)
    announce(finding for finding in findings if finding.code == "data.spikes")
    days = pd.DataFrame(
        {e: table_of(readings, e).to_numpy() for e in [*elements, *index.elements]}, dates
    )
    days["counted"] = index.counted_days(season.days)[:, 0]
    days["so_far"] = running_index(index, season.days, np.arange(len(dates)))[:, 0]
    days["source"] = ["; ".join(own) for own in sources.values()]
    return StationStatement(
        station=name,
        bounds=season.bounds,
        days=days.rename_axis("date"),
        missing=season.missing,
    )


def _column(days: pd.DataFrame, station: Hashable) -> pd.Series:
    return days.reindex(columns=[station]).iloc[:, 0]


def _substitute(site: _SettledSite, days: pd.DataFrame, date: pd.Timestamp) -> tuple[float, str]:
    """Return the reading that stands in for a missing one, and where it came from."""
    if site.backup is None:
        return math.nan, "missing"
    backup, other = site.backup.station, _column(days, site.backup.station)
    if math.isnan(value := other.get(date, math.nan)):
        return math.nan, f"missing, also at {backup}"
    if not site.backup.is_adjusted:
        return value, f"from {backup}"
    before = (date - days.index).days.to_numpy()
    years = np.round(before / 365.25)
    is_near = (np.abs(before - 365.25 * years) <= _NEAR_DAYS) & (years >= 1) & (years <= _YEARS)
    pairs = pd.concat([_column(days, site.station), other], axis=1)[is_near].dropna().to_numpy()
    is_additive = quantity_of(days.attrs.get("element", "")) in ("temperature", "humidity")
    if len(pairs) < _LEAST_SHARED_DAYS or not (is_additive or pairs[:, 1].any()):
        raise InputError(
            f"{site.station} and its backup {backup} share too few readings near {date:%d %B} in "
            f"the {_YEARS} years before {date.year} to give a usual difference. Name another "
            "backup, or write no in the column backup_adjusted."
        )
    own, theirs = pairs.mean(axis=0)
    # Rounded as it is shown, so that a client can check it.
    change = round(own - theirs if is_additive else own / theirs, 2)
    step = f"{'−' if change < 0 else '+'} {abs(change):g}" if is_additive else f"× {change:g}"
    usual = f"the usual {'difference' if is_additive else 'ratio'} on {len(pairs)} days"
    adjusted = round(value + change if is_additive else value * change, 6)
    return adjusted, f"from {backup}: {exactly(value)} {step}, {usual}"


def _warn_of_missing_days(statements: Sequence[Statement]) -> None:
    def described(own: Statement) -> str:
        gaps = {
            f"{station.station} on {dates_in_words(station.missing, 3)}": None
            for station in own.all_stations
            if len(station.missing)
        }
        where = some(list(gaps), most=3)
        return f"{quoted(own.terms.name)} ({where}) owes {between(own.payout_bounds, money=True)}"

    if unsettled := [own for own in statements if math.isnan(own.payout)]:
        warn(
            "data.unsettled",
            f"Days with no reading leave {count_of(len(unsettled), 'amount')} open: "
            f"{some([described(own) for own in unsettled], most=8)}.",
            [own.terms.name for own in unsettled],
            "Add the readings, or name the station that stands in, in a column 'backup'.",
        )


def _warn_of_other_years(statements: Sequence[Statement], year: int) -> None:
    """Warn of amounts that the statement of another year would also show, wholly or in part."""
    spans = {}
    for own in statements:
        first = min(station.days.index[0] for station in own.all_stations)
        last = max(station.days.index[-1] for station in own.all_stations)
        if last.year != year or last >= first + pd.DateOffset(years=1):
            spans[own.terms.name] = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if spans:
        each = [f"{quoted(name)} ({span})" for name, span in spans.items()]
        warn(
            "data.other-years",
            f"An amount is that of the contract's whole term, not of {year} alone, and includes "
            f"anything that was paid in another year: {some(each, most=8)}.",
            spans,
            "Subtract what has been paid.",
        )


def _warn_of_levels_in_other_units(statements: Sequence[Statement], files: DailyFiles) -> None:
    """Warn of temperatures in the terms that are far from all of their station's readings."""
    doubts = {}
    for own in statements:
        for cover in leaves(own.contract):
            index, station = (site := cast(_SettledSite, cover.site)).index, site.station
            if quantity_of(index.element) != "temperature":
                continue
            levels = [*declared_breakpoints(cover)] if index.unit == "{unit}" else []
            for term in (index.terms[side] for side in ("above", "below") if side in index.terms):
                levels += [*term.values()] if isinstance(term, Mapping) else [term]
            low, high = _column(files.element(index.element), station).agg(["min", "max"])
            if (
                levels
                and low <= high
                and not any(low - _FAR_DEGREES < x < high + _FAR_DEGREES for x in levels)
            ):
                doubts[own.terms.name] = (
                    f"{quoted(own.terms.name)} has {levels[0]:g}, and {index.element} at {station} "
                    f"runs from {low:g} to {high:g}"
                )
    if doubts:
        warn(
            "data.level-in-other-unit",
            f"The terms seem to be in another unit than the days: {some([*doubts.values()])}.",
            doubts,
            f"Name the unit of the sheet with {argument('units')}.",
        )
