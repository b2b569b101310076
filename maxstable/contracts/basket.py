"""An index on several sites."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import refuse_repeats, site_index
from maxstable._core.messages import check_choice, check_number, count_of, listing
from maxstable._core.typing import Floats
from maxstable.contracts.base import Composite, Contract, Readings, site_name
from maxstable.exceptions import InputError


def _names(sites: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(sites, str | Mapping | set) or not isinstance(sites, Iterable):
        raise TypeError(f"A Basket takes a list of sites, got {sites!r}.")
    return tuple(sites)


def _weights(weights: Iterable[float] | None, basket: "Basket") -> tuple[float, ...] | None:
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
    how : {"mean", "max", "min"}
    weights : list or mapping of positive numbers, optional
        Of a mean. Only their ratios count.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> anywhere = ms.FlatContract(ms.Basket(["S01", "S02"], how="max"), strike=112, payout=1000)
    >>> ms.Portfolio(book.model, [anywhere]).price().table["trigger_probability"].round(2).item()
    0.19
    """

    sites: Sequence[Hashable] = attrs.field(converter=_names)
    how: str = "mean"
    weights: Sequence[float] | None = attrs.field(
        default=None,
        converter=attrs.Converter(_weights, takes_self=True),  # type: ignore[misc, call-overload]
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
        """The index in each year; NaN where any of the sites has no reading."""
        values = np.array([readings[site] for site in self.sites])
        if self.how == "mean":
            return np.average(values, axis=0, weights=self.weights)
        return values.max(axis=0) if self.how == "max" else values.min(axis=0)

    def parts(self, contract: Contract) -> list[Contract]:
        """The same terms at each of the sites."""
        return [attrs.evolve(contract, site=site, name=None) for site in self.sites]

    def __str__(self) -> str:
        return f"{self.how} of {', '.join(map(site_name, self.sites))}"
