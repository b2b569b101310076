"""The built-in contracts with a strike: flat, proportional, capped and step."""

import math
from collections.abc import Mapping, Sequence
from functools import singledispatch
from itertools import pairwise
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import changed, derived
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, TermError, describe, piecewise_linear
from maxstable.contracts.wording import IndexWords, exactly
from maxstable.exceptions import InputError


@attrs.frozen(slots=False, repr=False)
class StrikeContract(Contract):
    """A contract that pays nothing until the index reaches its strike."""

    strike: float = attrs.field(kw_only=True)

    def breakpoints(self) -> Sequence[float]:
        return (self.strike,)

    def _check_terms(self) -> None:
        check_number("strike", self.strike)

    def _pays_from(self, level: float, amount: float, index: IndexWords) -> str:
        return f"{exactly(amount)} at {index.level(level)} or {self.direction}"

    def _pays_per_unit(self, tick: float, index: IndexWords) -> str:
        past = f"{self.direction} {index.level(self.strike)}"
        return f"Pays {exactly(tick)} for each {index.step} {past}"

    def _excess(self, index: ArrayLike) -> Any:
        """Return how far the index lies past the strike, on the side that pays."""
        above = np.subtract(index, self.strike, dtype=float)
        return above if self.direction == "above" else 0.0 - above


@singledispatch
def with_strike(contract: Contract, strike: float) -> Contract:
    """Return the contract with a new strike. Its other levels move by the same amount."""
    if "strike" not in contract.get_params():
        raise InputError(f"{describe(contract)} has no strike to move.")
    return changed(contract, strike=strike)


def _moved_level(level: float, contract: StrikeContract, strike: float) -> float:
    """Shift a level as far as the strike moves, and round off the floating-point error."""
    return float(f"{strike + (level - contract.strike):.12g}")


@attrs.frozen(slots=False, repr=False)
class FlatContract(StrikeContract):
    """``L = payout`` if the index reaches the strike, else 0.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}, default "above"
        The side of the strike that pays.
    name : str, optional
        The contract's label.
    strike : float
        A level of the index. The strike itself triggers.
    payout : float
        The amount of money paid.

    Examples
    --------
    >>> ms.FlatContract("A", strike=105, payout=1000).payoff([104, 105, 110])
    array([   0., 1000., 1000.])
    """

    payout: float = attrs.field(kw_only=True)

    sheet_types = ("flat", "binary", "digital")
    sheet_terms: ClassVar = {"strike": "level", "payout": "money"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.payout)

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        return self.payout * np.heaviside(self._excess(index), 1.0)

    def payout_in_words(self, index: IndexWords) -> str:
        return f"Pays {self._pays_from(self.strike, self.payout, index)}"

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        if cells.get("max_payout") == cells.get("payout"):  # It only repeats the payout.
            cells = {term: value for term, value in cells.items() if term != "max_payout"}
        return super().terms_from_sheet(cells, direction)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("payout", self.payout, lower=0)


@attrs.frozen(slots=False, repr=False)
class ProportionalContract(StrikeContract):
    """``L = tick * max(index - strike, 0)``, or its mirror image below the strike.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}, default "above"
        The side of the strike that pays.
    name : str, optional
        The contract's label.
    strike : float
        The level of the index at which the payout starts.
    tick : float
        The money paid for each unit of the index past the strike.

    Examples
    --------
    >>> frost = ms.ProportionalContract("A", strike=-5, tick=100, direction="below")
    >>> frost.payoff([-4, -7.5])
    array([  0., 250.])
    """

    tick: float = attrs.field(kw_only=True)

    sheet_types = ("proportional", "linear")
    sheet_terms: ClassVar = {"strike": "level", "tick": "money"}

    @derived
    def max_payout(self) -> float:
        """Infinite: the contract has no cap."""
        return math.inf

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        return self.tick * np.maximum(self._excess(index), 0.0)

    def payout_in_words(self, index: IndexWords) -> str:
        return f"{self._pays_per_unit(self.tick, index)}, with no limit"

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("tick", self.tick, lower=0)


@attrs.frozen(slots=False, repr=False)
class CappedContract(StrikeContract):
    """``L = tick * clip(index - strike, 0, limit - strike)``, or its mirror image below.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}, default "above"
        The side of the strike that pays.
    name : str, optional
        The contract's label.
    strike, limit : float
        The levels of the index at which the payout starts, and stops growing.
    tick : float
        The money paid for each unit of the index past the strike.

    Examples
    --------
    >>> ms.CappedContract("A", strike=105, limit=110, tick=300).payoff([104, 107, 115])
    array([   0.,  600., 1500.])
    """

    limit: float = attrs.field(kw_only=True)
    tick: float = attrs.field(kw_only=True)

    sheet_types = ("capped", "layer")
    sheet_terms: ClassVar = {"strike": "level", "limit": "level", "tick": "money"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.tick * self._excess(self.limit))

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        return self.tick * np.minimum(
            np.maximum(self._excess(index), 0.0), self._excess(self.limit)
        )

    def breakpoints(self) -> Sequence[float]:
        return (self.strike, self.limit)

    def payout_in_words(self, index: IndexWords) -> str:
        most = exactly(float(f"{self.max_payout:.12g}"))
        return f"{self._pays_per_unit(self.tick, index)}, up to {most} at {index.level(self.limit)}"

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        if {"strike", "tick", "max_payout"} <= cells.keys():
            cells = _with_cap_as_limit(cells, direction)
        if "tick" in cells and not {"limit", "max_payout"} & cells.keys():
            problem = "a capped contract needs a limit or a max_payout, but there is none"
            raise TermError("limit", problem)
        return super().terms_from_sheet(cells, direction)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("tick", self.tick, lower=0)
        if self._excess(check_number("limit", self.limit)) <= 0:
            raise InputError(
                f"limit must be {self.direction} the strike {self.strike:g}, got {self.limit:g}. "
                "The limit is a level of the index, not an amount of money."
            )


def _with_cap_as_limit(amounts: dict[str, float], direction: str) -> dict[str, float]:
    amounts = dict(amounts)
    cap, tick = amounts.pop("max_payout"), amounts["tick"]
    for term, amount in ("max_payout", cap), ("tick", tick):
        if amount <= 0:
            raise TermError(term, f"found {amount:g}, but it must be greater than 0")
    width = cap / tick if direction == "above" else -cap / tick
    limit = amounts.setdefault("limit", amounts["strike"] + width)
    if not math.isclose(limit - amounts["strike"], width, rel_tol=1e-6):
        paid = tick * abs(limit - amounts["strike"])
        problem = f"found {cap:g}, but the limit of {limit:g} caps the payout at {paid:g}"
        raise TermError("max_payout", f"{problem}; give just one of them")
    return amounts


@with_strike.register
def _move_limit_too(contract: CappedContract, strike: float) -> Contract:
    return attrs.evolve(
        contract, strike=strike, limit=_moved_level(contract.limit, contract, strike)
    )


class _Steps(dict[float, float]):
    """A mapping that can be hashed, as the fields of a frozen value must."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _hashable_steps(steps: Mapping[float, float]) -> Mapping[float, float]:
    return _Steps(steps) if isinstance(steps, Mapping) else steps


@attrs.frozen(slots=False, repr=False)
class StepContract(StrikeContract):
    """``L = steps[level]`` for the most extreme level that the index reaches, else 0.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}, default "above"
        The side of the strike that pays.
    name : str, optional
        The contract's label.
    steps : mapping
        From a level of the index to the whole amount paid from that level on. The level itself
        triggers, and the amounts must rise with it.

    Examples
    --------
    >>> frost = ms.StepContract("A", steps={-5: 450, -6.5: 1000}, direction="below")
    >>> frost.payoff([-4, -5, -7])
    array([   0.,  450., 1000.])
    """

    steps: Mapping[float, float] = attrs.field(kw_only=True, converter=_hashable_steps)
    strike: float = attrs.field(init=False, repr=False, eq=False)

    sheet_types = ("step", "steps", "stepped")
    sheet_terms: ClassVar = {"steps": "steps"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(max(self.steps.values()))

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        levels, excess = self.breakpoints(), self._excess(index)
        amounts = np.array([0.0, *(self.steps[level] for level in levels)])
        reached = np.searchsorted(self._excess(levels), excess, side="right")
        return amounts[reached] + np.where(np.isnan(excess), np.nan, 0.0)

    def breakpoints(self) -> Sequence[float]:
        return sorted(self.steps, reverse=self.direction == "below")

    def payout_in_words(self, index: IndexWords) -> str:
        steps = [self._pays_from(level, self.steps[level], index) for level in self.breakpoints()]
        return f"Pays {', rising to '.join(steps)}"

    def _check_terms(self) -> None:
        if not isinstance(self.steps, Mapping):
            raise TypeError(
                f"steps must map levels to amounts, as {{105: 1000}}; got {self.steps!r}."
            )
        if not self.steps:
            raise InputError("steps is empty; it needs a level and its amount.")
        for level, amount in self.steps.items():
            check_number("A level of steps", level)
            check_number(f"The amount at {level:g}", amount, lower=0)
        object.__setattr__(self, "strike", self.breakpoints()[0])
        for milder, further in pairwise(self.breakpoints()):
            if self.steps[further] <= self.steps[milder]:
                raise InputError(
                    f"the steps are out of order: {further:g} lies {self.direction} {milder:g}, "
                    f"but pays {self.steps[further]:,.10g}, not more than "
                    f"{self.steps[milder]:,.10g}. Each amount is the whole payout; check them, "
                    "and the direction."
                )


@with_strike.register
def _move_all_steps(contract: StepContract, strike: float) -> Contract:
    steps = {_moved_level(level, contract, strike): paid for level, paid in contract.steps.items()}
    return attrs.evolve(contract, steps=steps)


#: The contracts that a sheet can name in its column ``type``. Layers are read separately.
SHEET_CONTRACTS: tuple[type[Contract], ...] = (
    FlatContract,
    ProportionalContract,
    CappedContract,
    StepContract,
)
