"""Books, loads and periods in words, for plots and the report."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from decimal import Decimal
from typing import Any

import attrs
import pandas as pd

from maxstable._core.typing import At
from maxstable.contracts.base import Composite, Contract, label, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.wording import Places, listed_terms
from maxstable.daily.weather import PLAUSIBLE_YEARS
from maxstable.pricing.loads import (
    RiskLoad,
    ScaledLoad,
    StdDevLoad,
    TailValueLoad,
    TargetLoad,
    VarianceLoad,
)

_SMALLEST_SHOWN = 1e-6


def sentence(text: str) -> str:
    """Capitalise the first letter, and leave the rest unchanged."""
    return text[:1].upper() + text[1:]


def period_name(at: At) -> str:
    """Name a period, as in ``2027`` or ``year 2027, enso 1.5``."""
    if isinstance(at, Mapping | pd.Series):
        return ", ".join(f"{name} {value:g}" for name, value in at.items())
    return f"{at:g}"


def at_site(title: str, site: Hashable) -> str:
    """Return ``GENEVA: title``, or the title alone for a site without a name."""
    return sentence(title) if site is None else f"{site}: {title}"


@attrs.frozen
class ContractDescription:
    """A contract's index and payout in words. A layer also has `members`.

    `unit` is that of the index, and is empty for a layer. `lacks_unit` tells whether the data
    behind the contract state none, and `crosses_new_year` whether any of its seasons does.
    """

    name: Hashable
    index: str
    payout: str
    members: tuple["ContractDescription", ...]
    unit: str
    lacks_unit: bool
    crosses_new_year: bool


def describe_contracts(
    contracts: Iterable[Contract], places: Places
) -> tuple[ContractDescription, ...]:
    """Describe each contract in words, under its label."""
    listed = list(contracts)
    return tuple(_describe(*each, places) for each in zip(label(listed), listed, strict=True))


def _describe(name: Hashable, contract: Contract, places: Places) -> ContractDescription:
    indices, members = [places[site].index for site in sites_of([contract])], members_of(contract)
    seasons = [index.definition.season for index in indices if index.definition]
    return ContractDescription(
        name=name,
        index=sentence(_index_in_words(contract, places)),
        payout=contract.payout_in_words(indices[0]),
        members=describe_contracts(members, places),
        unit="" if members else indices[0].unit,
        lacks_unit=not all(index.readings_unit for index in indices),
        crosses_new_year=any(season[0] > season[1] for season in seasons if season),
    )


def calendar_year(at: At) -> int | None:
    """Return the calendar year that a period names, if it names one."""
    year: Any = at.get("year") if isinstance(at, Mapping | pd.Series) else at
    return int(year) if year in PLAUSIBLE_YEARS else None


def in_year(places: Places, at: At) -> Places:
    """Give each place's season its years, if the period that is priced is a calendar year."""
    year = calendar_year(at)
    return {
        site: attrs.evolve(p, peril=p.peril.replace(p.index.words, p.index.in_year(year)))
        for site, p in places.items()
    }


def without_exponent(text: str) -> str:
    """Write ``2.3e-05`` as ``0.000023``, and anything smaller than a millionth as a bound."""
    if "e" not in text or not math.isfinite(value := float(text)):
        return text
    if abs(value) < _SMALLEST_SHOWN:
        return f"< {_SMALLEST_SHOWN:f}" if value > 0 else f"> {-_SMALLEST_SHOWN:f}"
    return f"{Decimal(text):,f}"


def load_in_words(load: RiskLoad | None) -> str:
    """Describe a load, as in ``0.15 times the book’s standard deviation``; empty for None."""
    return "" if load is None else _LOAD_WORDING.get(type(load).allocate, listed_terms)(load)


def _index_in_words(contract: Contract, places: Places) -> str:
    if isinstance(contract.site, Composite):
        return contract.site.in_words(places)
    return f"{places[contract.site].peril}, at {places[contract.site].station}"


def _target_in_words(load: TargetLoad) -> str:
    if load.loss_ratio is not None:
        return f"what gives the book a loss ratio of {100 * load.loss_ratio:g}% before costs"
    return (
        f"a return of {100 * (load.return_on_capital or 0):g}% on the capital for "
        f"1 year in {load.return_period:,g}"
    )


#: Keyed by `allocate`, so that a subclass which overrides it is not described as its parent.
_LOAD_WORDING: dict[Callable[..., Any], Callable[..., str]] = {
    VarianceLoad.allocate: lambda load: (
        f"{load.multiplier:g} times the variance, shared out by the rule "
        f"“{load.allocation.replace('_', ' ')}”"
    ),
    StdDevLoad.allocate: lambda load: f"{load.multiplier:g} times the book’s standard deviation",
    TailValueLoad.allocate: lambda load: (
        f"{load.multiplier:g} times what the worst 1 year in {load.return_period:,g} pays beyond "
        "the expected payout"
    ),
    TargetLoad.allocate: _target_in_words,
    ScaledLoad.allocate: lambda load: "at the rate at which the whole season meets its target",
}
