"""What the contracts with a strike share."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import changed
from maxstable._core.messages import check_number
from maxstable.contracts.base import Contract, describe
from maxstable.exceptions import InputError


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


@singledispatch
def with_strike(contract: Contract, strike: float) -> Contract:
    """The same cover from another strike on. Its other levels keep their distance from it."""
    if "strike" not in contract.get_params():
        raise InputError(f"{describe(contract)} has no strike to move.")
    return changed(contract, strike=strike)


def moved_level(level: float, contract: StrikeContract, strike: float) -> float:
    """A level of `contract` once its strike has moved, without the noise of floating point."""
    return float(f"{strike + (level - contract.strike):.12g}")
