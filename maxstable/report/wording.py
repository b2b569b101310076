"""Books, loads and periods in words, for plots and the report."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import attrs
import pandas as pd

from maxstable._core.typing import At
from maxstable.contracts.base import Composite, Contract, label, leaves
from maxstable.contracts.composite import members_of
from maxstable.contracts.wording import Places, listed_terms
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad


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
    """A contract's index and payout in words. A layer also has `members`."""

    name: Hashable
    index: str
    payout: str
    members: tuple["ContractDescription", ...]


def describe_contracts(
    contracts: Iterable[Contract], places: Places
) -> tuple[ContractDescription, ...]:
    """Describe each contract in words, under its label."""
    listed = list(contracts)
    return tuple(
        ContractDescription(
            name,
            sentence(_index_in_words(contract, places)),
            contract.payout_in_words(places[leaves(contract)[0].site].index),
            describe_contracts(members_of(contract), places),
        )
        for name, contract in zip(label(listed), listed, strict=True)
    )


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
}
