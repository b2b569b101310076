"""The built-in payoffs: flat, proportional, capped, step, linear and swap."""

import math
from collections.abc import Mapping, Sequence
from functools import singledispatch
from itertools import pairwise
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import changed, derived, hashable
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import (
    Contract,
    Position,
    TermCell,
    TermError,
    describe,
    piecewise_linear,
)
from maxstable.contracts.wording import IndexWords, exactly, in_a_row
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


def _excess_formula(index: str, level: str, direction: str) -> str:
    """Write how far the index lies past a level, on the side that pays."""
    return f"{index}-{level}" if direction == "above" else f"{level}-{index}"


def _reaches_formula(index: str, level: str, direction: str) -> str:
    """Write the condition that the index reaches a level."""
    return f"{index}{'>=' if direction == 'above' else '<='}{level}"


@singledispatch
def with_strike(contract: Contract, strike: float) -> Contract:
    """Return the contract with a new strike. Its other levels move by the same amount."""
    if "strike" not in contract.get_params():
        raise InputError(f"{describe(contract)} has no strike to move.")
    return changed(contract, strike=strike)


@with_strike.register
def _move_what_is_held(position: Position, strike: float) -> Contract:
    return changed(position, contract=with_strike(position.contract, strike))


def _moved_level(level: float, contract: "StrikeContract | LinearContract", strike: float) -> float:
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

    min_payout: ClassVar[float] = 0.0
    sheet_types = ("flat", "binary", "digital")
    sheet_terms: ClassVar = {"strike": "level", "payout": "money"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.payout)

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        return self.payout * np.heaviside(self._excess(index), 1.0)

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        reached = _reaches_formula(index, cell("Strike", self.strike), self.direction)
        return f"IF({reached},{cell('Payout', self.payout)},0)"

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

    min_payout: ClassVar[float] = 0.0
    sheet_types = ("proportional",)
    sheet_terms: ClassVar = {"strike": "level", "tick": "money"}

    @derived
    def max_payout(self) -> float:
        """Infinite: the contract has no cap."""
        return math.inf

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        return self.tick * np.maximum(self._excess(index), 0.0)

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        excess = _excess_formula(index, cell("Strike", self.strike), self.direction)
        return f"{cell('Tick', self.tick)}*MAX({excess},0)"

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

    min_payout: ClassVar[float] = 0.0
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

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        # The cap is money, so that the limit moves with the strike, as it does in a quote.
        excess = _excess_formula(index, cell("Strike", self.strike), self.direction)
        tick, most = cell("Tick", self.tick), float(self.tick * self._excess(self.limit))
        return f"MIN({tick}*MAX({excess},0),{cell('Maximum payout', most)})"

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


def _hashable_pairs(pairs: Mapping[float, float]) -> Mapping[float, float]:
    return hashable(pairs)  # The constructor's signature takes its type from the converter.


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

    steps: Mapping[float, float] = attrs.field(kw_only=True, converter=_hashable_pairs)
    strike: float = attrs.field(init=False, repr=False, eq=False)

    min_payout: ClassVar[float] = 0.0
    sheet_types = ("step", "steps", "stepped")
    sheet_terms: ClassVar = {"steps": "pairs"}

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

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        steps = [
            f"IF({_reaches_formula(index, cell(f'Level {k}', level), self.direction)},"
            f"{cell(f'Payout {k}', self.steps[level])},0)"
            for k, level in enumerate(self.breakpoints(), start=1)
        ]
        return f"MAX({','.join(steps)})"

    def payout_in_words(self, index: IndexWords) -> str:
        steps = [self._pays_from(level, self.steps[level], index) for level in self.breakpoints()]
        return f"Pays {', rising to '.join(steps)}"

    def _check_terms(self) -> None:
        _check_pairs("steps", self.steps, lower=0)
        if not self.steps:
            raise InputError("steps is empty; it needs a level and its amount.")
        object.__setattr__(self, "strike", self.breakpoints()[0])
        for milder, further in pairwise(self.breakpoints()):
            if self.steps[further] <= self.steps[milder]:
                raise InputError(
                    f"the steps are out of order: {further:g} lies {self.direction} {milder:g}, "
                    f"but pays {self.steps[further]:,.10g}, not more than "
                    f"{self.steps[milder]:,.10g}. Each amount is the whole payout; check them, "
                    "and the direction."
                )


def _check_pairs(term: str, pairs: object, lower: float = -math.inf) -> None:
    if not isinstance(pairs, Mapping):
        raise TypeError(f"{term} must map levels to amounts, as {{105: 1000}}; got {pairs!r}.")
    for level, amount in pairs.items():
        check_number(f"A level of {term}", level)
        check_number(f"The amount at {level:g}", amount, lower=lower)


@with_strike.register
def _move_all_steps(contract: StepContract, strike: float) -> Contract:
    steps = {_moved_level(level, contract, strike): paid for level, paid in contract.steps.items()}
    return attrs.evolve(contract, steps=steps)


@attrs.frozen(slots=False, repr=False)
class LinearContract(Contract):
    """A payout that is linear between some points, and flat beyond the first and the last.

    It is a cover with several slopes or, with negative amounts, a collar.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    name : str, optional
        The contract's label.
    points : mapping
        From a level of the index to the amount paid there. It needs at least two.

    Examples
    --------
    >>> drought = ms.LinearContract("A", points={10: 7500, 30: 2500, 60: 0})
    >>> drought.payoff([5, 20, 45, 70])
    array([7500., 5000., 1250.,    0.])
    """

    points: Mapping[float, float] = attrs.field(kw_only=True, converter=_hashable_pairs)
    direction: str = attrs.field(default="above", init=False, repr=False)

    sheet_types = ("linear",)
    sheet_terms: ClassVar = {"points": "pairs"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(max(self.points.values()))

    @derived
    def min_payout(self) -> float:
        """The least that the contract can pay."""
        return float(min(self.points.values()))

    @property
    def strike(self) -> float:
        """The outermost level on the side that pays less. A quote moves all levels with it."""
        return self.breakpoints()[0]

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        levels = sorted(self.points)
        return np.interp(np.asarray(index, float), levels, [self.points[x] for x in levels])

    def breakpoints(self) -> Sequence[float]:
        return sorted(self.points, reverse=self.direction == "below")

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        points = [
            (cell(f"Level {k}", level), cell(f"Payout {k}", paid))
            for k, (level, paid) in enumerate(sorted(self.points.items()), start=1)
        ]
        slopes = [
            f"({y1}-{y0})*MEDIAN(0,({index}-{x0})/({x1}-{x0}),1)"
            for (x0, y0), (x1, y1) in pairwise(points)
        ]
        return "+".join([points[0][1], *slopes])

    def payout_in_words(self, index: IndexWords) -> str:
        points = [f"{exactly(paid)} at {index.level(x)}" for x, paid in sorted(self.points.items())]
        points[0], points[-1] = f"{points[0]} or below", f"{points[-1]} or above"
        return f"Pays {in_a_row(points)}, and in proportion in between"

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        if "points" in cells and cells.get("max_payout") == max(cells["points"].values()):
            cells = {term: value for term, value in cells.items() if term != "max_payout"}
        terms = super().terms_from_sheet(cells, direction)
        if direction == "below" and cls(None, **terms).direction != direction:
            problem = "the points do not pay more at low levels; check them, or empty this cell"
            raise TermError("direction", problem)
        return terms

    def _check_terms(self) -> None:
        _check_pairs("points", self.points)
        if len(set(self.points.values())) < 2:
            raise InputError("points needs at least two levels, with different amounts.")
        if self.points[min(self.points)] > self.points[max(self.points)]:
            object.__setattr__(self, "direction", "below")


@with_strike.register
def _move_all_points(contract: LinearContract, strike: float) -> Contract:
    points = {_moved_level(x, contract, strike): paid for x, paid in contract.points.items()}
    return attrs.evolve(contract, points=points)


@attrs.frozen(slots=False, repr=False)
class SwapContract(Contract):
    """``L = clip(tick * (index - strike), -cap, cap)``. A negative payout is received.

    `Portfolio.quote` gives its fair strike, at which the expected payout is 0.

    Parameters
    ----------
    site : hashable or Basket
        The site whose value is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}, default "above"
        The side of the strike that pays.
    name : str, optional
        The contract's label.
    strike : float
        The level of the index at which nothing is paid.
    tick : float
        The money paid, or received, for each unit of the index from the strike.
    cap : float, optional
        The most money that is paid, and the most that is received.

    Examples
    --------
    >>> ms.SwapContract("A", strike=750, tick=100, cap=5000).payoff([600, 740, 770])
    array([-5000., -1000.,  2000.])
    """

    strike: float = attrs.field(kw_only=True)
    tick: float = attrs.field(kw_only=True)
    cap: float | None = attrs.field(default=None, kw_only=True)

    sheet_types = ("swap",)
    sheet_terms: ClassVar = {"strike": "level", "tick": "money", "cap": "money"}

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return math.inf if self.cap is None else float(self.cap)

    @derived
    def min_payout(self) -> float:
        """The most that the contract can receive, as a negative amount."""
        return -self.max_payout

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        tick = self.tick if self.direction == "above" else -self.tick
        paid = tick * np.subtract(index, self.strike, dtype=float)
        return np.clip(paid, self.min_payout, self.max_payout) + 0.0  # The sum turns -0 into 0.

    def breakpoints(self) -> Sequence[float]:
        if self.cap is None:
            return (self.strike,)
        return self.strike, self.strike - self.cap / self.tick, self.strike + self.cap / self.tick

    def payoff_formula(self, index: str, cell: TermCell) -> str:
        excess = _excess_formula(index, cell("Strike", self.strike), self.direction)
        paid = f"{cell('Tick', self.tick)}*({excess})"
        if self.cap is None:
            return paid
        cap = cell("Cap", self.cap)
        return f"MEDIAN(-{cap},{paid},{cap})"

    def payout_in_words(self, index: IndexWords) -> str:
        other = "below" if self.direction == "above" else "above"
        most = "with no limit" if self.cap is None else f"up to {exactly(self.cap)} either way"
        return (
            f"Pays {exactly(self.tick)} for each {index.step} {self.direction} "
            f"{index.level(self.strike)}, and receives as much for each {other}, {most}"
        )

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        cells = dict(cells)
        if "limit" in cells:
            raise TermError("limit", "a swap has no limit; give its cap, in money, as 'max_payout'")
        if (most := cells.pop("max_payout", None)) is not None and cells.setdefault(
            "cap", most
        ) != most:
            raise TermError("max_payout", "it differs from the cap; give just one of them")
        return super().terms_from_sheet(cells, direction)

    def _check_terms(self) -> None:
        check_number("strike", self.strike)
        check_number("tick", self.tick, lower=0)
        if self.cap is not None:
            check_number("cap", self.cap, lower=0)


#: The contracts that a sheet can name in its column ``type``. Layers are read separately.
SHEET_CONTRACTS: tuple[type[Contract], ...] = (
    FlatContract,
    ProportionalContract,
    CappedContract,
    StepContract,
    LinearContract,
    SwapContract,
)
