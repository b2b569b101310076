"""Indices, contracts, loads and periods in words.

Contracts and loads in words.

Each wording is found by the method that does the paying or the charging. So a user's subclass
that changes the method is never described as its parent: its terms are merely listed.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from numbers import Real
from typing import Any, Self

import attrs
import pandas as pd

from maxstable._core.messages import count_of
from maxstable._core.typing import At
from maxstable.contracts.base import Contract, is_simple, label, leaves
from maxstable.contracts.composite import Basket, Layer, members_of
from maxstable.contracts.standard import (
    CappedContract,
    FlatContract,
    ProportionalContract,
    StepContract,
)
from maxstable.indices.base import check_unit, in_words, unit_of_index
from maxstable.io.records import is_unit
from maxstable.margins.fitted import FittedMargin
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad

_NAMES = {
    "max": "Maximum",
    "min": "Minimum",
    "count": "Count",
    "spell": "Longest run",
    "total": "Total",
}
_ELEMENTS = {
    "TMAX": "daily high",
    "TMIN": "daily low",
    "TAVG": "daily mean temperature",
    "PRCP": "daily precipitation",
}

_COMBINED = {"mean": "mean", "max": "highest", "min": "lowest"}


@attrs.frozen
class IndexWords:
    """An index in words.

    Attributes
    ----------
    name : str
        Short enough for an axis: ``Count``.
    words : str
        All that its table said: ``days with daily high at or above 38 °C, 1 June to 31 August``.
    unit, readings_unit : str
        Of the index itself, and of the readings behind it. Empty if unknown.
    """

    name: str
    words: str
    unit: str
    readings_unit: str

    @classmethod
    def of(
        cls, margin: FittedMargin | None, units: str | None = None, table: object = None
    ) -> Self:
        """From what a margin's data said of themselves, what `table` says, and named units."""
        said: dict[Hashable, Any] = dict(margin.metadata.items() if margin else ())
        check_unit(units, said)
        said |= getattr(table, "attrs", {})
        check_unit(units, said)
        if units and not is_unit(str(said.get("units", ""))):
            said["units"] = units
        if "element" in said:
            said["element"] = _ELEMENTS.get(said["element"], said["element"])
        kind = said.get("index", margin.design.extreme if margin else "")
        name = _NAMES.get(kind, "Block extreme")
        words = in_words(said) or f"season’s {name.lower()}"
        return cls(name, words, unit_of_index(said), said.get("units", ""))

    def level(self, value: float) -> str:
        """``−5 °C``, ``1 day``."""
        return f"{exactly(value)} {self.step if value == 1 and self.unit else self.unit}".rstrip()

    @property
    def step(self) -> str:
        """One unit of the index: ``day``."""
        return re.sub("days$", "day", self.unit) or "unit"


def exactly(number: float) -> str:
    """A term of a contract, with all its digits."""
    return f"{number:z,.14g}".replace("-", "−")


def sentence(text: str) -> str:
    """With a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def in_a_row(phrases: Sequence[str]) -> str:
    """``A, B and C``."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def spelled_out(code: str) -> str:
    """``Schlather Whittle Matern, smooth 1`` for ``Schlather WhittleMatern(smooth=1)``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|=", " ", code)
    return re.sub(r"(?<=\w)\((.*)\)", r", \1", spaced)


def period_name(at: At) -> str:
    """``2027``, or ``year 2027, enso 1.5``."""
    if isinstance(at, Mapping | pd.Series):
        return ", ".join(f"{name} {value:g}" for name, value in at.items())
    return f"{at:g}"


def at_site(title: str, site: Hashable) -> str:
    """``GENEVA: title``, or the title alone for a site without a name."""
    return sentence(title) if site is None else f"{site}: {title}"


@attrs.frozen
class Place:
    """A site in words: its peril, the name and unit of its index, and its station."""

    peril: str
    index: IndexWords
    station: str


#: By the contracts' own name for a site.
Places = Mapping[Hashable, Place]


@attrs.frozen
class Terms:
    """A contract in words: on what it pays, and how much. A layer has `members`."""

    name: Hashable
    index: str
    payout: str
    members: tuple["Terms", ...]


def terms_of(contracts: Iterable[Contract], places: Places) -> tuple[Terms, ...]:
    """Of each contract, under its label."""
    listed = list(contracts)
    return tuple(
        Terms(
            name,
            sentence(_index(contract, places)),
            _payout(contract, places),
            terms_of(members_of(contract), places),
        )
        for name, contract in zip(label(listed), listed, strict=True)
    )


def load_in_words(load: RiskLoad | None) -> str:
    """Such as ``0.15 times the standard deviation of the book’s payout``; empty for none."""
    return "" if load is None else _LOADS.get(type(load).allocate, _listed)(load)


def _index(contract: Any, places: Places) -> str:
    if members := members_of(contract):
        return f"what {count_of(len(members), 'cover')} would pay together"
    if is_simple(contract):
        place = places[contract.site]
        return f"{place.peril}, at {place.station}"
    return _basket(contract.site, places)


def _basket(basket: Basket, places: Places) -> str:
    stations = {site: places[site].station for site in basket.sites}
    if basket.weights is not None:
        for site, weight in zip(basket.sites, basket.weights, strict=True):
            stations[site] += f" ({100 * weight / sum(basket.weights):.4g}%)"
    groups = [
        (peril, in_a_row([stations[site] for site in sites]))
        for peril, sites in groupby(basket.sites, key=lambda site: places[site].peril)
    ]
    if len(groups) == 1:
        peril, where = groups[0]
        return f"{peril}: the {_COMBINED[basket.how]} of {where}"
    each = "; ".join(f"{peril}, at {where}" for peril, where in groups)
    return f"the {_COMBINED[basket.how]} of: {each}"


def _payout(contract: Contract, places: Places) -> str:
    in_words = _PAYOUTS.get(type(contract).payoff, _listed)
    return in_words(contract, places[leaves(contract)[0].site].index)


def _from_level(amount: float, level: float, direction: str, index: IndexWords) -> str:
    return f"{exactly(amount)} at {index.level(level)} or {direction}"


def _flat(cover: FlatContract, index: IndexWords) -> str:
    return f"Pays {_from_level(cover.payout, cover.strike, cover.direction, index)}"


def _steps(cover: StepContract, index: IndexWords) -> str:
    steps = [_from_level(cover.steps[k], k, cover.direction, index) for k in cover.breakpoints()]
    return f"Pays {', rising to '.join(steps)}"


def _per_unit(cover: ProportionalContract | CappedContract, index: IndexWords) -> str:
    past = f"{cover.direction} {index.level(cover.strike)}"
    return f"Pays {exactly(cover.tick)} for each {index.step} {past}"


def _proportional(cover: ProportionalContract, index: IndexWords) -> str:
    return f"{_per_unit(cover, index)}, with no limit"


def _capped(cover: CappedContract, index: IndexWords) -> str:
    most = exactly(float(f"{cover.max_payout:.12g}"))
    return f"{_per_unit(cover, index)}, up to {most} at {index.level(cover.limit)}"


def _layer(layer: Layer, _: IndexWords) -> str:
    less = f" less the first {exactly(layer.deductible)}" if layer.deductible else ""
    most = "" if layer.limit is None else f", up to {exactly(layer.limit)}"
    return f"Pays that total{less}{most}"


def _listed(value: Contract | RiskLoad, *_: IndexWords) -> str:
    """``Straddle: centre 130``."""
    terms = [
        f"{name.replace('_', ' ')} {_plain(term)}"
        for name, term in value.get_params().items()
        # A user's own payoff need not heed the direction, so the default says nothing.
        if name not in ("site", "name", "contracts") and (name, str(term)) != ("direction", "above")
    ]
    return f"{spelled_out(type(value).__name__)}: {'; '.join(terms)}".removesuffix(": ")


def _plain(term: Any) -> str:
    if isinstance(term, Real) and not isinstance(term, bool):
        return exactly(float(term))
    if isinstance(term, Mapping):
        return ", ".join(f"{_plain(key)}: {_plain(value)}" for key, value in term.items())
    if isinstance(term, Iterable) and not isinstance(term, str):
        return ", ".join(map(_plain, term))
    return spelled_out(getattr(term, "__name__", str(term)))


def _target(load: TargetLoad) -> str:
    if load.loss_ratio is not None:
        return f"what gives the book a loss ratio of {100 * load.loss_ratio:g}% before costs"
    return (
        f"a return of {100 * (load.return_on_capital or 0):g}% on the capital for "
        f"1 year in {load.return_period:,g}"
    )


_PAYOUTS: dict[Callable[..., Any], Callable[..., str]] = {
    FlatContract.payoff: _flat,
    StepContract.payoff: _steps,
    ProportionalContract.payoff: _proportional,
    CappedContract.payoff: _capped,
    Layer.payoff: _layer,
}
_LOADS: dict[Callable[..., Any], Callable[..., str]] = {
    VarianceLoad.allocate: lambda load: (
        f"{load.multiplier:g} times the variance, shared out by the rule "
        f"“{load.allocation.replace('_', ' ')}”"
    ),
    StdDevLoad.allocate: lambda load: f"{load.multiplier:g} times the book’s standard deviation",
    TailValueLoad.allocate: lambda load: (
        f"{load.multiplier:g} times what the worst 1 year in {load.return_period:,g} pays beyond "
        "the expected payout"
    ),
    TargetLoad.allocate: _target,
}
