"""Contracts on several sites: baskets and layers."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.blocks import refuse_repeats, site_index
from maxstable._core.estimator import changed, derived
from maxstable._core.messages import check_choice, check_number, count_of, listing
from maxstable._core.typing import Floats
from maxstable.contracts.base import (
    Composite,
    Contract,
    Readings,
    TermCell,
    TermError,
    as_contracts,
    label,
    max_payout_of,
    min_payout_of,
    site_name,
    with_terms,
)
from maxstable.contracts.settlement import pay, settle_years
from maxstable.contracts.wording import IndexWords, Places, exactly, in_a_row
from maxstable.exceptions import InputError

#: How deeply layers can be nested. Pricing and saving recurse, and Python's stack is finite.
MOST_DEPTH = 50
_HOW_IN_WORDS = {"mean": "mean", "max": "highest", "min": "lowest"}


def _checked_sites(sites: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(sites, str | Mapping | set) or not isinstance(sites, Iterable):
        raise TypeError(f"A Basket takes a list of sites, got {sites!r}.")
    return tuple(sites)


def _checked_weights(weights: Iterable[float] | None, basket: "Basket") -> tuple[float, ...] | None:
    if isinstance(weights, set | frozenset):
        raise TypeError(f"weights must be a list or a mapping; a set has no order. Got {weights}.")
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(basket.sites):
            raise InputError(
                f"The weights are for {listing(weights.keys())}, but the basket holds "
                f"{listing(basket.sites)}."
            )
        weights = [weights[site] for site in basket.sites]
    return None if weights is None else tuple(check_number("A weight", w, 0) for w in weights)


@attrs.frozen(slots=False, repr=False)
class Basket(Composite):
    """The mean, highest or lowest of some sites' seasonal readings, as a contract's site.

    Each site's reading is formed and rounded first, and the result is not rounded again.

    Parameters
    ----------
    sites : list of names
        The sites in the basket. Under a `MultiPerilModel`, each is a peril and a site.
    how : {"mean", "max", "min"}, default "mean"
        How their values are combined.
    weights : list or mapping of positive numbers, optional
        The weights of a mean. Only their ratios matter.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> anywhere = ms.FlatContract(ms.Basket(["S01", "S02"], how="max"), strike=112, payout=1000)
    >>> ms.Portfolio(book.model, [anywhere]).price().table["trigger_probability"].round(2).item()
    0.19
    """

    sites: Sequence[Hashable] = attrs.field(converter=_checked_sites)
    how: str = "mean"
    weights: Sequence[float] | None = attrs.field(
        default=None,
        converter=attrs.Converter(_checked_weights, takes_self=True),  # type: ignore[misc, call-overload]
    )

    def __attrs_post_init__(self) -> None:
        check_choice("how", self.how, ("mean", "max", "min"))
        if not self.sites:
            raise InputError("A Basket needs at least one site.")
        if any(isinstance(site, Composite) for site in self.sites):
            raise TypeError("A Basket holds sites, not other baskets.")
        refuse_repeats(site_index(self.sites), "The basket")
        if self.weights is not None and self.how != "mean":
            raise InputError(f"Weights are for a mean, and this basket takes the {self.how}.")
        if self.weights is not None and len(self.weights) != len(self.sites):
            raise InputError(
                f"The basket has {count_of(len(self.sites), 'site')} but "
                f"{count_of(len(self.weights), 'weight')}; it needs one for each."
            )

    def index(self, readings: Readings, noise: float) -> Floats:
        values = np.array([readings[site] for site in self.sites])
        if self.how == "mean":
            return np.average(values, axis=0, weights=self.weights)
        return values.max(axis=0) if self.how == "max" else values.min(axis=0)

    def parts(self, contract: Contract) -> list[Contract]:
        return [with_terms(contract, site=site, name=None) for site in self.sites]

    def in_words(self, places: Places) -> str:
        stations = {site: places[site].station for site in self.sites}
        if self.weights is not None:
            for site, weight in zip(self.sites, self.weights, strict=True):
                stations[site] += f" ({100 * weight / sum(self.weights):.4g}%)"
        groups = [
            (peril, in_a_row([stations[site] for site in sites]))
            for peril, sites in groupby(self.sites, key=lambda site: places[site].peril)
        ]
        if len(groups) == 1:
            peril, where = groups[0]
            return f"{peril}: the {_HOW_IN_WORDS[self.how]} of {where}"
        each = "; ".join(f"{peril}, at {where}" for peril, where in groups)
        return f"the {_HOW_IN_WORDS[self.how]} of: {each}"

    def axis_label(self, index: IndexWords, currency: str | None) -> tuple[str, str | None]:
        return f"{index.name}, over the basket", index.unit

    @property
    def short_name(self) -> str:
        return f"{self.how} of {len(self.sites)}"

    def __str__(self) -> str:
        return f"{self.how} of {', '.join(map(site_name, self.sites))}"


@attrs.frozen(slots=False, repr=False)
class _MembersTotal(Composite):
    """The total payout of some contracts, which is the index of a `Layer`."""

    contracts: tuple[Contract, ...]

    def index(self, readings: Readings, noise: float) -> Floats:
        return np.sum([settle_years(member, readings, noise) for member in self.contracts], axis=0)

    def parts(self, contract: Contract) -> list[Contract]:
        return list(self.contracts)

    def in_words(self, places: Places) -> str:
        return f"what {count_of(len(self.contracts), 'cover')} would pay together"

    def axis_label(self, index: IndexWords, currency: str | None) -> tuple[str, str | None]:
        return "What the members pay", currency

    def __str__(self) -> str:
        return count_of(len(self.contracts), "contract")


def _members(contracts: Iterable[Contract]) -> tuple[Contract, ...]:
    return tuple(as_contracts(contracts))


@attrs.frozen(slots=False, repr=False)
class Layer(Contract):
    """``L = min(max(total - deductible, 0), limit)``, on the total that its members would pay.

    It puts the phases of a season under one cap, or covers a whole book.

    Parameters
    ----------
    contracts : list of Contract
        The members, which may be on baskets or be layers themselves, up to 50 deep.
    deductible : float
        The amount of money that is subtracted from the total.
    limit : float, optional
        The most money that the layer pays.
    name : str, optional
        The layer's label.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> layer = ms.Layer(book.contracts[:2], deductible=500, limit=1000, name="cap")
    >>> ms.Portfolio(book.model, [layer]).price().layers["share"].round(1).to_dict()
    {('cap', 'heat-1'): 0.6, ('cap', 'heat-2'): 0.4}
    """

    contracts: Sequence[Contract] = attrs.field(converter=_members)
    deductible: float = attrs.field(default=0, kw_only=True)
    limit: float | None = attrs.field(default=None, kw_only=True)
    site: Hashable = attrs.field(
        init=False,
        repr=False,
        eq=False,  # It repeats the members, which would double the work at each depth.
        default=attrs.Factory(lambda self: _MembersTotal(tuple(self.contracts)), takes_self=True),
    )
    direction: str = attrs.field(default="above", init=False, repr=False)

    min_payout: ClassVar[float] = 0.0
    sheet_types = ("layer",)
    sheet_terms: ClassVar = {"max_payout": "money", "deductible": "money"}

    @derived
    def max_payout(self) -> float:
        """The most that the layer can pay."""
        most = sum(map(max_payout_of, self.contracts)) - self.deductible
        return float(np.fmin(np.maximum(most, 0), math.nan if self.limit is None else self.limit))

    def payoff(self, index: ArrayLike) -> Floats:
        return np.clip(np.subtract(index, self.deductible, dtype=float), 0, self.limit)

    def breakpoints(self) -> Sequence[float]:
        return self.deductible, self.deductible + (self.limit or 0)

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        paid = f"MAX({index}-{cell('Deductible', self.deductible)},0)"
        return paid if self.limit is None else f"MIN({paid},{cell('Maximum payout', self.limit)})"

    def payout_in_words(self, index: IndexWords) -> str:
        less = f" less the first {exactly(self.deductible)}" if self.deductible else ""
        most = "" if self.limit is None else f", up to {exactly(self.limit)}"
        can_be_negative = any(min_payout_of(member) < 0 for member in self.contracts)
        return f"Pays that total{less}{most}{', but never less than 0' * can_be_negative}"

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        for term in cells.keys() - cls.sheet_terms.keys():
            found = f"found {cells[term]:g}, but " if isinstance(cells[term], float) else ""
            raise TermError(term, f"{found}a layer has just a deductible and a max_payout")
        return {"deductible": cells.get("deductible", 0), "limit": cells.get("max_payout")}

    def _check_terms(self) -> None:
        if not self.contracts:
            raise InputError("it is empty; a layer needs at least one contract.")
        if _depth(self) > MOST_DEPTH:
            raise InputError(f"layers can be nested at most {MOST_DEPTH} deep.")
        label(self.contracts)
        check_number("deductible", self.deductible, lower=0, closed="left")
        if self.limit is not None:
            check_number("limit", self.limit, lower=0)


def members_of(contract: Contract) -> tuple[Contract, ...]:
    """Return a layer's members, or an empty tuple for any other contract."""
    return contract.site.contracts if isinstance(contract.site, _MembersTotal) else ()


def member_payouts(layer: Contract, readings: Readings) -> Floats:
    """Split a layer's payout in each year in proportion to what its members would pay."""
    paid = np.array([settle_years(member, readings) for member in members_of(layer)])
    total = paid.sum(axis=0)
    return paid * np.divide(pay(layer, total), total, out=np.zeros_like(total), where=total > 0)


def map_covers(contract: Contract, change: Callable[[Contract], Contract]) -> Contract:
    """Apply `change` to a contract, or if it is a layer to each cover inside it."""
    if members := members_of(contract):
        return with_terms(contract, contracts=[map_covers(member, change) for member in members])
    return change(contract)


def with_sites(contract: Contract, new: Callable[[Hashable], Hashable]) -> Contract:
    """Return the same contract with each of its sites under a new name."""

    def moved(cover: Contract) -> Contract:
        if isinstance(cover.site, Basket):
            return with_terms(cover, site=changed(cover.site, sites=[*map(new, cover.site.sites)]))
        return with_terms(cover, site=new(cover.site))

    return map_covers(contract, moved)


def with_labels(contracts: Sequence[Contract]) -> list[Contract]:
    """Set each contract's and member's name to its label, so that it survives changes of terms."""
    named = (changed(c, name=name) for c, name in zip(contracts, label(contracts), strict=True))
    return [with_terms(c, contracts=with_labels(m)) if (m := members_of(c)) else c for c in named]


def _depth(contract: Contract) -> int:
    return max((1 + _depth(member) for member in members_of(contract)), default=0)
