"""Amounts that rise in steps."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, piecewise_linear
from maxstable.contracts.strike import StrikeContract, moved_level, with_strike
from maxstable.exceptions import InputError


class _Steps(dict[float, float]):
    """A mapping that can be hashed, as the fields of a frozen value must."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _steps(steps: Mapping[float, float]) -> Mapping[float, float]:
    return _Steps(steps) if isinstance(steps, Mapping) else steps


@attrs.frozen(slots=False, repr=False)
class StepContract(StrikeContract):
    """``L = steps[level]`` for the most extreme level that the index reaches, else 0.

    Parameters
    ----------
    site, direction, name
        As for `Contract`.
    steps : mapping
        From a level of the index to the whole amount paid from that level on. The level itself
        triggers, and the amounts must rise with it.

    Examples
    --------
    >>> frost = ms.StepContract("A", steps={-5: 450, -6.5: 1000}, direction="below")
    >>> frost.payoff([-4, -5, -7])
    array([   0.,  450., 1000.])
    """

    steps: Mapping[float, float] = attrs.field(kw_only=True, converter=_steps)
    strike: float = attrs.field(init=False, repr=False, eq=False)

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(max(self.steps.values()))

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        """The payout at each value of the index."""
        levels, excess = self.breakpoints(), self._excess(index)
        amounts = np.array([0.0, *(self.steps[level] for level in levels)])
        reached = np.searchsorted(self._excess(levels), excess, side="right")
        return amounts[reached] + np.where(np.isnan(excess), np.nan, 0.0)

    def breakpoints(self) -> Sequence[float]:
        """The levels, from the mildest."""
        return sorted(self.steps, reverse=self.direction == "below")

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
    steps = {moved_level(level, contract, strike): paid for level, paid in contract.steps.items()}
    return attrs.evolve(contract, steps=steps)
