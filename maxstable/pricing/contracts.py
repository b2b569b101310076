"""Contracts: what is paid, as a function of one site's extreme."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.checks import check_choice, check_number
from maxstable._core.frozen import Frozen
from maxstable._core.messages import quoted
from maxstable.exceptions import InputError


@attrs.frozen(slots=False, repr=False)
class Contract(Frozen):
    """A payout ``L = payoff(index)`` on the block extreme at one site.

    A subclass declares its terms as annotated fields and defines `payoff`.

    Parameters
    ----------
    site : hashable
        The site whose extreme is the index.
    direction : {"above", "below"}
        The side of the strike that pays.
    name : str, optional
        The contract's label. A portfolio makes one up if there is none.

    Examples
    --------
    >>> class Stepped(Contract):
    ...     steps: tuple[float, ...]
    ...     payout: float
    ...
    ...     def payoff(self, index):
    ...         return self.payout * np.searchsorted(self.steps, index, side="right")
    """

    site: Hashable
    direction: str = attrs.field(default="above", kw_only=True)
    name: str | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        try:
            if not isinstance(self.site, Hashable):
                raise TypeError(f"site must be one site's name, got {self.site!r}.")
            if not isinstance(self.name, Hashable):
                raise TypeError(f"name must be text, got {self.name!r}.")
            check_choice("direction", self.direction, ("above", "below"))
            self._check_terms()
        except (InputError, TypeError) as error:
            raise type(error)(f"{describe(self)}: {error}") from None

    def payoff(self, index: Any) -> Any:
        """The payout at each value of the index."""
        raise NotImplementedError(f"{type(self).__name__} must define payoff(self, index).")

    def breakpoints(self) -> Sequence[float]:
        """The levels of the index at which `payoff` jumps or bends.

        Optional: pricing searches for those that are not named.
        """
        return ()

    def _check_terms(self) -> None:
        """Refuse terms that make no sense."""


@attrs.frozen(slots=False, repr=False)
class StrikeContract(Contract):
    """A contract that pays nothing short of its strike."""

    strike: float = attrs.field(kw_only=True)

    def breakpoints(self) -> Sequence[float]:
        """The strike."""
        return (self.strike,)

    def _check_terms(self) -> None:
        check_number("strike", self.strike)

    def _excess(self, index: ArrayLike) -> Any:
        """How far the index lies past the strike, on the side that pays."""
        above = np.subtract(index, self.strike, dtype=float)
        return above if self.direction == "above" else 0.0 - above


@attrs.frozen(slots=False, repr=False)
class FlatContract(StrikeContract):
    """``L = payout`` if the index reaches the strike, else 0.

    Parameters
    ----------
    site, direction, name
        As for `Contract`.
    strike : float
        A level of the index. The strike itself triggers.
    payout : float
        Money.
    """

    payout: float = attrs.field(kw_only=True)

    @property
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.payout)

    def payoff(self, index: ArrayLike) -> Any:
        """The payout at each value of the index."""
        return self.payout * np.heaviside(self._excess(index), 1.0)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("payout", self.payout, lower=0)


@attrs.frozen(slots=False, repr=False)
class ProportionalContract(StrikeContract):
    """``L = tick * max(index - strike, 0)``, or its mirror image below the strike.

    Parameters
    ----------
    site, direction, name
        As for `Contract`.
    strike : float
        A level of the index.
    tick : float
        Money for each unit of the index.
    """

    tick: float = attrs.field(kw_only=True)

    @property
    def max_payout(self) -> float:
        """Infinite: the contract has no cap."""
        return math.inf

    def payoff(self, index: ArrayLike) -> Any:
        """The payout at each value of the index."""
        return self.tick * np.maximum(self._excess(index), 0.0)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("tick", self.tick, lower=0)


@attrs.frozen(slots=False, repr=False)
class CappedContract(StrikeContract):
    """``L = tick * clip(index - strike, 0, limit - strike)``, or its mirror image below.

    Parameters
    ----------
    site, direction, name
        As for `Contract`.
    strike, limit : float
        The levels of the index at which the payout starts, and stops growing.
    tick : float
        Money for each unit of the index.
    """

    limit: float = attrs.field(kw_only=True)
    tick: float = attrs.field(kw_only=True)

    @property
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.tick * self._excess(self.limit))

    def payoff(self, index: ArrayLike) -> Any:
        """The payout at each value of the index."""
        return self.tick * np.minimum(
            np.maximum(self._excess(index), 0.0), self._excess(self.limit)
        )

    def breakpoints(self) -> Sequence[float]:
        """The strike and the limit."""
        return (self.strike, self.limit)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("tick", self.tick, lower=0)
        if self._excess(check_number("limit", self.limit)) <= 0:
            raise InputError(
                f"limit must be {self.direction} the strike {self.strike:g}, got {self.limit:g}. "
                "The limit is a level of the index, not an amount of money."
            )


def describe(contract: Contract) -> str:
    """A contract, as messages name it."""
    named = "" if contract.name is None else f" {quoted(contract.name)}"
    return f"{type(contract).__name__}{named} at site {quoted(contract.site)}"
