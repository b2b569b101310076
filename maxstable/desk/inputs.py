"""The inputs of a job: daily files, the indices that a sheet names, and the names of sites."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, cast

import attrs
import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable._core.estimator import changed
from maxstable._core.findings import announce, collect_findings, warn
from maxstable._core.messages import argument, listing, option, quoted
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, label, leaves, sites_of
from maxstable.contracts.composite import members_of, with_sites
from maxstable.exceptions import InputError
from maxstable.indices.standard import IndexTerms
from maxstable.io.daily import read_daily
from maxstable.io.files import OtherContentError
from maxstable.io.names import ELEMENTS, match_sites
from maxstable.io.records import is_unit, parse_unit
from maxstable.io.sites import read_sites

_LOW = "(low side)"


@attrs.frozen(eq=False, slots=False)
class DailyFiles:
    """Files of daily records, each element of which is read once.

    Attributes
    ----------
    units : str or list of str
        Wanted: at most one each for temperature, rain and wind, as in ``"F,in"``.
    layout : dict
        Further keywords of `read_daily`.
    """

    paths: FilePath | Sequence[FilePath]
    units: str | Sequence[str] | None = None
    layout: dict[str, Any] = attrs.field(factory=dict)
    _read: dict[str, pd.DataFrame] = attrs.field(factory=dict, init=False)

    def element(self, element: str) -> pd.DataFrame:
        """Days by sites."""
        if element not in self._read:
            with collect_findings() as findings:
                self._read[element] = self._in_wanted_unit(element)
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

    def _in_wanted_unit(self, element: str) -> pd.DataFrame:
        unit = _by_element(self.units).get(element)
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


def _by_element(units: str | Sequence[str] | None) -> dict[str, str]:
    """The unit that is wanted for each element. One that went unused would misread the strikes."""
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


def low_side(index: str) -> str:
    """The name of the second model of a count or total that has both calls and puts."""
    return f"{index} {_LOW}"


def index_of_peril(peril: str) -> IndexTerms:
    """The index that a sheet's peril models."""
    return IndexTerms.from_name(peril.removesuffix(f" {_LOW}"))


def with_low_sides(contract: Contract, perils: Collection[Hashable]) -> Contract:
    """The contract with each put on the `low_side` of its index, if that is among the perils."""
    if members := members_of(contract):
        return changed(contract, contracts=[with_low_sides(m, perils) for m in members])

    def moved(key: Any) -> Hashable:
        return (low_side(key[0]), key[1]) if low_side(key[0]) in perils else key

    return with_sites(contract, moved) if contract.direction == "below" else contract


def split_by_tail(contracts: Sequence[Contract]) -> list[Contract]:
    """Give the puts on a count or total a model of their own, if there are calls on it too.

    Dependence is chosen and fitted for one tail, and a put's must not change with the calls.
    """
    low = [
        low_side(peril)
        for peril, own in perils_of(contracts).items()
        if len({extreme_of(index_of_peril(peril).index, [cover]) for cover in own}) > 1
    ]
    return [with_low_sides(contract, low) for contract in contracts]


def extreme_of(index: str | None, contracts: Iterable[Contract]) -> str:
    """Which end is the risk: an extreme's own, or for days and totals the one that all pay on."""
    if index in ("max", "min"):
        return index
    return (
        "min" if all(leaf.direction == "below" for c in contracts for leaf in leaves(c)) else "max"
    )


def reconcile_sites(
    maxima: pd.DataFrame, sites: pd.DataFrame | None, contracts: Sequence[Contract]
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[Contract]]:
    """The three inputs with one spelling for each site, whichever of them lost leading zeros."""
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
