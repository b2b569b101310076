"""The least and the most that a contract can pay, when its index is known only within bounds."""

import numpy as np

from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, Readings, is_piecewise_linear, leaves
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import index_of, landmarks, settle_years

#: It stands for an unbounded index, since a payoff may not be defined at infinity.
HUGE = 1e30


def payout_range(contract: Contract, low: Readings, high: Readings) -> tuple[Floats, Floats]:
    """Return the least and most that is paid if each site's value is between its bounds.

    They are infinite where there is no limit, or where a user's payoff could do anything. A layer's
    members are bounded one by one, so its range may be wider than any weather could make it.
    """
    if members := members_of(contract):
        totals = np.sum([np.clip(payout_range(m, low, high), -HUGE, HUGE) for m in members], axis=0)
        return _least_and_most(np.asarray(contract.payoff(totals)))
    lowest, highest = (index_of(contract, end).clip(-HUGE, HUGE) for end in (low, high))
    terms = leaves(contract)[0]
    if not is_piecewise_linear(contract):
        paid = settle_years(terms, {terms.site: np.where(lowest == highest, lowest, np.nan)})
        return np.nan_to_num(paid, nan=-np.inf), np.nan_to_num(paid, nan=np.inf)
    levels = np.array([-HUGE, *landmarks(contract), HUGE])[:, None].clip(lowest, highest)
    return _least_and_most(settle_years(terms, {terms.site: levels}))


def _least_and_most(amounts: Floats) -> tuple[Floats, Floats]:
    amounts = np.where(np.abs(amounts) > np.sqrt(HUGE), np.copysign(np.inf, amounts), amounts)
    return amounts.min(axis=0), amounts.max(axis=0)
