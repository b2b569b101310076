"""Collect the records of the selected sites and years from many files."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import argument, listing
from maxstable._core.progress import counted
from maxstable.exceptions import InputError
from maxstable.io.daily.gridded import read_grid
from maxstable.io.daily.month_lines import month_layout, read_month_lines
from maxstable.io.daily.plausibility import check_file
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.request import DailyRequest
from maxstable.io.daily.tables import read_daily_table, read_open_meteo
from maxstable.io.decoding import OtherContentError
from maxstable.io.grids import is_netcdf, open_netcdf
from maxstable.io.limits import check_size
from maxstable.io.names import fold_name, match_sites, unify_spellings
from maxstable.io.open_meteo import is_open_meteo
from maxstable.io.publishers import GHCN_SITE
from maxstable.io.selection import Selection
from maxstable.io.sifting import read_each, skip_reasons
from maxstable.io.source import InputFile

_NOTES_NAME = re.compile(r"(?<![a-z])(read.?me(?![a-z])|notes?$)", re.IGNORECASE)
#: The names of files that publishers put beside their data. They are skipped silently.
_METADATA_FILE_NAME = re.compile(
    rf"{_NOTES_NAME.pattern}|^licen[cs]e|^metada|_Stationen$"
    r"|^(ghcnd-|ushcn-)?(stations|sites|sources|elements|inventory)$",
    re.IGNORECASE,
)
_FILES_BEFORE_PROJECTION = 100


def read_records(sources: Iterable[InputFile], request: DailyRequest) -> list[DailyRecord]:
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
            records = apply_selection(_read_daily_file(source, request), source.name, request)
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


def apply_selection(
    records: Sequence[DailyRecord], name: str, request: DailyRequest
) -> list[DailyRecord]:
    """Return one file's selected sites and years, with a margin of two days for time zones."""
    selection = request.selection
    records = [record for record in records if selection.has_site(record.site)]
    if not selection or any(len(record.days) or record.failed for record in records):
        check_file(records, name, request.element.code)
    return [record.where(selection.in_years(record.days, margin=2)) for record in records]


def unify_site_names(records: Sequence[DailyRecord], selection: Selection) -> list[DailyRecord]:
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


def report_absent(records: Sequence[DailyRecord], selection: Selection, code: str) -> None:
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
            ends = [*self.span, record.days.min(), record.days.max()]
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
