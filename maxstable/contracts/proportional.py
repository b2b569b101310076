"""An amount for each unit past a strike, without a cap."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import piecewise_linear
from maxstable.contracts.strike import StrikeContract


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

    Examples
    --------
    >>> frost = ms.ProportionalContract("A", strike=-5, tick=100, direction="below")
    >>> frost.payoff([-4, -7.5])
    array([  0., 250.])
    """

    tick: float = attrs.field(kw_only=True)

    @derived
    def max_payout(self) -> float:
        """Infinite: the contract has no cap."""
        return math.inf

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        """The payout at each value of the index."""
        return self.tick * np.maximum(self._excess(index), 0.0)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("tick", self.tick, lower=0)
