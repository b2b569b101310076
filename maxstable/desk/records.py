"""The daily records behind a sheet of terms, and the indices that it names."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import attrs
import pandas as pd

from maxstable._core.findings import announce, collect_findings, warn
from maxstable._core.messages import quoted
from maxstable._core.options import option
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, leaves
from maxstable.contracts.labels import label
from maxstable.contracts.layer import with_sites
from maxstable.exceptions import InputError
from maxstable.indices.terms import IndexTerms
from maxstable.io.daily.reader import read_daily
from maxstable.io.decoding import OtherContentError
from maxstable.io.sites import read_sites

_TEMPERATURES, _DEPTHS = ("C", "F", "K"), ("mm", "cm", "in")


@attrs.frozen(eq=False, slots=False)
class DailyFiles:
    """Files of daily records, each element of which is read once.

    Attributes
    ----------
    units : list of str
        Wanted: at most one each for temperature, rain and wind.
    layout : dict
        Further keywords of `read_daily`.
    """

    paths: FilePath | Sequence[FilePath]
    units: Sequence[str] = ()
    layout: dict[str, Any] = attrs.field(factory=dict)
    _read: dict[str, pd.DataFrame] = attrs.field(factory=dict, init=False)

    def element(self, element: str) -> pd.DataFrame:
        """Days by sites."""
        if element not in self._read:
            with collect_findings() as findings:
                self._read[element] = self._in_unit(element, self._unit_of(element))
            # A site may be placed that has no record; its margin says what follows from that.
            announce(finding for finding in findings if finding.code != "data.sites-absent")
        return self._read[element]

    def sites(self) -> pd.DataFrame | None:
        """The coordinates that the files hold, if any."""
        common = {name: self.layout.get(name) for name in ("decimal", "encoding", "site_column")}
        try:
            return read_sites(self.paths, **common)
        except OtherContentError:
            return None

    def _unit_of(self, element: str) -> str | None:
        def quantity(unit: str) -> str:
            is_temperature = unit.lstrip("°").upper() in _TEMPERATURES
            return "T" if is_temperature else "P" if unit.lower() in _DEPTHS else "W"

        return next((unit for unit in self.units if quantity(unit) == element[:1]), None)

    def _in_unit(self, element: str, unit: str | None) -> pd.DataFrame:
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


def with_index(contracts: Sequence[Contract]) -> list[Contract]:
    """The contracts, with summer's hottest day as the index of those that name none."""
    for name, contract in zip(label(contracts), contracts, strict=True):
        unnamed = [leaf for leaf in leaves(contract) if not isinstance(leaf.site, tuple)]
        if any(leaf.direction == "below" for leaf in unnamed):
            raise InputError(
                f"{quoted(name)} pays below its strike, but names no index, and so would be priced "
                "on summer's hottest day. Give it the columns element, index, start and end."
            )

    def keyed(site: Hashable) -> Hashable:
        return site if isinstance(site, tuple) else (IndexTerms().name, site)

    # Under its old label, which the sheet's notes go by.
    named = (attrs.evolve(c, name=n) for n, c in zip(label(contracts), contracts, strict=True))
    return [with_sites(contract, keyed) for contract in named]


def perils_of(contracts: Sequence[Contract]) -> dict[str, list[Contract]]:
    """The simple contracts behind a sheet's, by the name of their index."""
    groups: dict[str, list[Contract]] = {}
    for leaf in (leaf for contract in contracts for leaf in leaves(contract)):
        peril, site = cast(tuple[str, Hashable], leaf.site)
        groups.setdefault(peril, []).append(attrs.evolve(leaf, site=site))
    return groups


def extreme_of(index: str | None, contracts: Iterable[Contract]) -> str:
    """Which end is the risk: an extreme's own, or for days and totals the one that all pay on."""
    if index in ("max", "min"):
        return index
    return (
        "min" if all(leaf.direction == "below" for c in contracts for leaf in leaves(c)) else "max"
    )
