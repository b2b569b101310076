"""The records that many files hold of the selected sites and years."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.options import argument
from maxstable._core.progress import counted
from maxstable.exceptions import InputError
from maxstable.io.daily.gridded import read_grid
from maxstable.io.daily.month_lines import month_layout, read_month_lines
from maxstable.io.daily.plausibility import check_file
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Request
from maxstable.io.daily.tables import read_daily_table, read_open_meteo
from maxstable.io.decoding import OtherContentError
from maxstable.io.grids import is_netcdf, open_netcdf
from maxstable.io.limits import check_size
from maxstable.io.names import folded, match_sites, one_spelling
from maxstable.io.open_meteo import is_open_meteo
from maxstable.io.publishers import GHCN_SITE
from maxstable.io.selection import Selection
from maxstable.io.sifting import read_each, reasons
from maxstable.io.source import Source

_NOTES = re.compile(r"(?<![a-z])(read.?me(?![a-z])|notes?$)", re.IGNORECASE)
#: The names of files that publishers put beside their data. They go without a warning.
_NOT_DATA = re.compile(
    rf"{_NOTES.pattern}|^licen[cs]e|^metada|_Stationen$"
    r"|^(ghcnd-|ushcn-)?(stations|sites|sources|elements|inventory)$",
    re.IGNORECASE,
)
_FILES_TO_FORECAST_BY = 100


def gather(sources: Iterable[Source], request: Request) -> list[Record]:
    """The records in all the sources that hold any."""
    waiting = deque(source for source in sources if not _is_unwanted(source, request.selection))
    growth = _Growth(len(waiting), request.selection)
    if not waiting and request.selection:
        return []

    def read(source: Source) -> list[Record]:
        growth.files_read += 1
        try:
            return growth.after(selected(_read(source, request), source.name, request))
        except InputError as error:
            if _NOTES.search(source.stem):  # They may look like a damaged table.
                raise OtherContentError(str(error)) from None
            raise

    freed_after_use = (waiting.popleft() for _ in range(len(waiting)))
    found, refusals = read_each(counted(freed_after_use, "Daily records", len(waiting)), read)
    if unexpected := [refusal for refusal in refusals if not _NOT_DATA.search(refusal.stem)]:
        warn(
            "data.files-left-out",
            f"Some files were left out. {reasons(unexpected)}",
            [refusal.stem for refusal in unexpected],
        )
    return [record for records in found.values() for record in records]


def selected(records: Sequence[Record], name: str, request: Request) -> list[Record]:
    """What is wanted of one file's records, with two days to spare for other time zones."""
    selection = request.selection
    records = [record for record in records if selection.has_site(record.site)]
    if not selection or any(len(record.days) or record.failed for record in records):
        check_file(records, name, request.element.code)
    return [record.where(selection.in_years(record.days, margin=2)) for record in records]


def under_one_name(records: Sequence[Record], selection: Selection) -> list[Record]:
    """The records with one spelling for each site; the user's, and their order, if given."""
    spellings: dict[Any, Any] = one_spelling(_joinable(records), "the daily files")
    if selection.sites is not None:
        held = list(dict.fromkeys(spellings.get(r.site, r.site) for r in records))
        wanted = list(selection.sites.index)
        own = dict(zip(match_sites(wanted, held, argument("sites")), wanted, strict=True))
        renamed = {r.site: spellings.get(r.site, r.site) for r in records}
        spellings = {site: own[name] for site, name in renamed.items() if name in own}
        order = {site: position for position, site in enumerate(wanted)}
        records = [record for record in records if record.site in spellings]
        records = sorted(records, key=lambda record: order[spellings[record.site]])
    return [attrs.evolve(r, site=spellings.get(r.site, r.site)) for r in records]


def report_absent(records: Sequence[Record], selection: Selection, code: str) -> None:
    """Refuse a selection that leaves nothing, and warn of named sites that have no reading."""
    held = dict.fromkeys(record.site for record in records if len(record.days))
    if not held:
        given = [
            name
            for name, part in attrs.asdict(selection, recurse=False).items()
            if part is not None
        ]
        within = f" within {' and '.join(map(argument, given))}" * bool(given)
        raise InputError(f"The files have no valid reading of {code}{within}.")
    named = () if selection.sites is None or selection.box else selection.sites.index
    if absent := [site for site in named if site not in held]:
        warn(
            "data.sites-absent",
            f"The files have no reading of {code} for {listing(absent)}: the name is not "
            "there, the place is off the grid or in an empty cell, or the years have none.",
            absent,
        )


@attrs.define
class _Growth:
    """The size of the table so far, by which to refuse one beyond the limit early."""

    files: int
    selection: Selection
    files_read: int = 0
    readings: int = 0
    sites: set[Any] = attrs.Factory(set)
    span: list[np.datetime64] = attrs.Factory(list)

    def after(self, records: list[Record]) -> list[Record]:
        for record in (record for record in records if len(record.days)):
            self.sites.add(record.site)
            self.readings += len(record.days)
            ends = [*self.span, record.days.min(), record.days.max()]
            self.span = [min(ends), max(ends)]
        check_size("The daily table", self.readings, "cells")
        # Only where each file has brought a site of its own is it plain what the rest will bring.
        if (
            self.files_read == _FILES_TO_FORECAST_BY
            and len(self.sites) <= self.files_read
            and self.span
        ):
            days = int((self.span[1] - self.span[0]).astype(int)) + 1
            sites = len(self.sites) * self.files // self.files_read
            if self.selection.sites is not None:
                sites = min(sites, len(self.selection.sites))
            check_size(f"A table of about {sites:,} sites by {days:,} days", sites * days, "cells")
        return records


def _is_unwanted(source: Source, selection: Selection) -> bool:
    """Whether this is NOAA's file of one station, which is not selected."""
    site = source.stem.removesuffix(".dly")
    is_one_stations = re.fullmatch(GHCN_SITE, site) and source.opening == site[:8].encode()
    return bool(is_one_stations) and not selection.has_site(site)


def _read(source: Source, request: Request) -> list[Record]:
    if is_netcdf(source):
        with open_netcdf(source) as grid:
            return read_grid(grid, source.name, request)
    if layout := month_layout(source):
        return read_month_lines(source, layout, request)
    if is_open_meteo(source):
        return read_open_meteo(source, request)
    return read_daily_table(source, request)


def _joinable(records: Sequence[Record]) -> list[str]:
    """The names of the sites, but for those which have the same days as a namesake."""
    alike: dict[str, dict[str, list[Record]]] = {}
    for record in records:
        alike.setdefault(folded(record.site), {}).setdefault(record.site, []).append(record)
    joinable: list[str] = []
    for spellings in (spellings for spellings in alike.values() if len(spellings) > 1):
        days = [np.unique(np.concatenate([r.days for r in own])) for own in spellings.values()]
        shared = pd.Index(np.concatenate(days)).duplicated().sum()
        if 2 * shared <= min(map(len, days)):
            joinable += spellings
        else:
            warn(
                "data.site-spellings",
                f"The sites {listing(spellings)} differ only in case or spaces, but have readings "
                "on the same days, so they were kept apart.",
                spellings,
            )
    return joinable
