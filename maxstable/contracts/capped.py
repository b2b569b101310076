"""An amount for each unit past a strike, up to a limit."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, piecewise_linear
from maxstable.contracts.strike import StrikeContract, moved_level, with_strike
from maxstable.exceptions import InputError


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

    Examples
    --------
    >>> ms.CappedContract("A", strike=105, limit=110, tick=300).payoff([104, 107, 115])
    array([   0.,  600., 1500.])
    """

    limit: float = attrs.field(kw_only=True)
    tick: float = attrs.field(kw_only=True)

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.tick * self._excess(self.limit))

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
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


@with_strike.register
def _move_limit_too(contract: CappedContract, strike: float) -> Contract:
    return attrs.evolve(
        contract, strike=strike, limit=moved_level(contract.limit, contract, strike)
    )
