"""A fixed amount, paid from a level on."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.contracts.base import piecewise_linear
from maxstable.contracts.strike import StrikeContract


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

    Examples
    --------
    >>> ms.FlatContract("A", strike=105, payout=1000).payoff([104, 105, 110])
    array([   0., 1000., 1000.])
    """

    payout: float = attrs.field(kw_only=True)

    @derived
    def max_payout(self) -> float:
        """The most that the contract can pay."""
        return float(self.payout)

    @piecewise_linear
    def payoff(self, index: ArrayLike) -> Floats:
        """The payout at each value of the index."""
        return self.payout * np.heaviside(self._excess(index), 1.0)

    def _check_terms(self) -> None:
        super()._check_terms()
        check_number("payout", self.payout, lower=0)
