"""The least and the most that a contract can pay, when its index is known only within bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, Readings, is_piecewise_linear, leaves
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import index_of, landmarks, settle_years

#: Replaces an infinite bound, at which a payoff could not be evaluated.
HUGE = 1e30


def as_readings(bounds: Mapping[Any, tuple[float, float]]) -> tuple[Readings, Readings]:
    """Turn one year's bounds by site into the `low` and `high` of the functions here."""
    low, high = ({site: np.array([own[end]]) for site, own in bounds.items()} for end in (0, 1))
    return low, high


def index_range(contract: Contract, low: Readings, high: Readings) -> tuple[Floats, Floats]:
    """Return the least and greatest index: for a layer, of what its members pay together."""
    if members := members_of(contract):
        least, most = np.sum([payout_range(member, low, high) for member in members], axis=0)
        return least, most
    return index_of(contract, low), index_of(contract, high)


def payout_range(contract: Contract, low: Readings, high: Readings) -> tuple[Floats, Floats]:
    """Return the least and most that is paid if each site's value is between its bounds.

    They are infinite where there is no limit, or where a user's payoff could do anything. A layer's
    members are bounded one by one, so its range may be wider than any weather could make it.
    """
    lowest, highest = np.clip(index_range(contract, low, high), -HUGE, HUGE)
    if members_of(contract):
        return _least_and_most(np.asarray(contract.payoff(np.array([lowest, highest]))))
    terms = leaves(contract)[0]
    if not is_piecewise_linear(contract):
        paid = settle_years(terms, {terms.site: np.where(lowest == highest, lowest, np.nan)})
        return np.nan_to_num(paid, nan=-np.inf), np.nan_to_num(paid, nan=np.inf)
    levels = np.array([-HUGE, *landmarks(contract), HUGE])[:, None].clip(lowest, highest)
    return _least_and_most(settle_years(terms, {terms.site: levels}))


def _least_and_most(amounts: Floats) -> tuple[Floats, Floats]:
    amounts = np.where(np.abs(amounts) > np.sqrt(HUGE), np.copysign(np.inf, amounts), amounts)
    return amounts.min(axis=0), amounts.max(axis=0)
