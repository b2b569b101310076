"""The inputs of a job: reading daily files, and matching the spellings of site names."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import attrs
import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable._core.findings import announce, collect_findings, warn
from maxstable._core.forks import forked_map
from maxstable._core.messages import argument, listing, option, quoted
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, sites_of
from maxstable.contracts.composite import with_sites
from maxstable.desk.rest_of_season import last_known_day
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import sources_of, table_of
from maxstable.io.daily import read_daily
from maxstable.io.files import OtherContentError, list_files
from maxstable.io.names import ELEMENTS, match_sites
from maxstable.io.records import is_unit, parse_unit
from maxstable.io.sites import read_sites


@attrs.frozen(eq=False, slots=False)
class DailyFiles:
    """Files of daily observations, from which each element is read only once.

    Attributes
    ----------
    units : str or list of str
        The units wanted: at most one each for temperature, rain and wind, as in ``"F,in"``.
    layout : dict
        Further keywords of `read_daily`.
    as_of : str or date, optional
        Later days are left out.
    """

    paths: FilePath | Sequence[FilePath]
    units: str | Sequence[str] | None = None
    layout: dict[str, Any] = attrs.field(factory=dict)
    as_of: str | date | None = None
    _read: dict[str, pd.DataFrame] = attrs.field(factory=dict, init=False)
    _lacking: dict[str, str] = attrs.field(factory=dict, init=False)

    def element(self, element: str) -> pd.DataFrame:
        """Return one element's observations, days by sites."""
        if element in self._lacking:
            raise OtherContentError(self._lacking[element])
        if element in self._read:
            return self._read[element]
        if (sources := sources_of(element)) != (element,):
            self._read[element] = table_of({own: self.element(own) for own in sources}, element)
            return self._read[element]
        try:
            with collect_findings() as findings:
                self._read[element] = self._up_to_last_day(self._in_wanted_unit(element))
        except OtherContentError as error:
            self._lacking[element] = str(error)
            raise
        # A site may have coordinates but no data. Its margin warns of that.
        announce(finding for finding in findings if finding.code != "data.sites-absent")
        return self._read[element]

    def read_ahead(self, elements: Iterable[str]) -> None:
        """Read these elements at the same time, if possible. `element` reports a missing one."""
        wanted = dict.fromkeys(own for element in elements for own in sources_of(element))
        unread = [element for element in wanted if element not in self._read]
        # Two readers of one stream would each get a part of it.
        if len(unread) > 1 and all(path.is_file() for path in list_files(self.paths)):
            with suppress(OtherContentError):
                tables = forked_map(self.element, unread, "Reading")
                self._read.update(zip(unread, tables, strict=True))

    def replace(self, element: str, days: pd.DataFrame) -> None:
        """Use these days for an element from now on, and for any that is derived from it."""
        for stale in [own for own in self._read if element in sources_of(own)]:
            del self._read[stale]
        self._read[element] = days

    def for_index(self, index: WeatherIndex) -> dict[str, pd.DataFrame]:
        """Return the observations that an index reads, by element."""
        return {element: self.element(element) for element in index.elements}

    @property
    def stations(self) -> set[Hashable]:
        """The stations of all the elements that have been read."""
        return {station for days in self._read.values() for station in days.columns}

    def sites(self) -> pd.DataFrame | None:
        """Return the coordinates that the files hold, if any."""
        common = {name: self.layout.get(name) for name in ("decimal", "encoding", "site_column")}
        try:
            return read_sites(self.paths, **common)
        except OtherContentError:
            return None

    def _up_to_last_day(self, days: pd.DataFrame) -> pd.DataFrame:
        if self.as_of is None:
            return days
        if (last := last_known_day([], self.as_of)) < days.index.min():
            raise InputError(
                f"{argument('as_of')} is before the files begin, on {days.index.min():%Y-%m-%d}."
            )
        return days[days.index <= last]

    def _in_wanted_unit(self, element: str) -> pd.DataFrame:
        unit = _units_by_element(self.units).get(element)
        try:
            return read_daily(self.paths, element, unit, **self.layout)
        except InputError:
            if unit is None or self.layout.get("source_units"):
                raise
            with collect_findings():
                if "units" in read_daily(self.paths, element, **self.layout).attrs:
                    raise
        warn(
            "data.unit-assumed",
            f"The files state no unit of {element}, so they are taken to be in {unit}.",
            remedy=f"Say what they hold with {option('source_units')}.",
        )
        layout: dict[str, Any] = self.layout | {"source_units": unit}
        return read_daily(self.paths, element, unit, **layout)


def _units_by_element(units: str | Sequence[str] | None) -> dict[str, str]:
    """Return the unit wanted for each element. Ignoring a unit would misread the strikes."""
    texts = (units.split(",") if isinstance(units, str) else units) or ()
    named = list(dict.fromkeys(text.strip() for text in texts if text.strip()))
    if unknown := [unit for unit in named if not is_unit(unit)]:
        raise InputError(
            f"{argument('units')} names {quoted(unknown[0])}, which is no unit of temperature, "
            "rain or wind. Give the strikes' own, such as F, C, mm, in or km/h."
        )
    wanted = {}
    for code, element in ELEMENTS.items():
        fitting = [unit for unit in named if parse_unit(unit, element.quantity)]
        if len(fitting) > 1:
            raise InputError(
                f"{argument('units')} takes one unit of {element.quantity}, got {listing(fitting)}."
            )
        if fitting:
            wanted[code] = fitting[0]
    return wanted


def reconcile_sites(
    maxima: pd.DataFrame, sites: pd.DataFrame | None, contracts: Sequence[Contract]
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[Contract]]:
    """Return the three inputs with one spelling for each site, restoring lost leading zeros."""
    in_maxima = match_sites(maxima.columns, sites, "the maxima")
    refuse_repeats(pd.Index(in_maxima), "The table of maxima")
    in_book = match_sites(named := sites_of(contracts), in_maxima, "the contracts")

    fullest: dict[Hashable, Hashable] = dict(zip(in_maxima, maxima.columns, strict=True))
    spellings = [*in_maxima, *named]
    for site, spelling in zip([*in_maxima, *in_book], spellings, strict=True):
        if str(spelling).isdigit():
            fullest[site] = max(fullest.get(site, site), spelling, key=lambda name: len(str(name)))

    renamed = {old: fullest.get(new, new) for old, new in zip(named, in_book, strict=True)}
    return (
        maxima.set_axis([fullest[site] for site in in_maxima], axis="columns"),
        None if sites is None else sites.rename(index=fullest),
        [with_sites(contract, renamed.__getitem__) for contract in contracts],
    )
