"""What a portfolio keeps from one call to the next, so that a quote does not reprice the book.

Each result is kept under the very numbers from which it was computed, so none can go stale.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import attrs

from maxstable._core.estimator import fields_of
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, linear_class
from maxstable.contracts.settlement import law_for
from maxstable.margins.distributions import Law
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.quadrature.payout import Payout, integrate_payouts


@attrs.define
class Cache:
    """The payouts of the last book, also in each of its scenarios, and its covariance matrix."""

    by_scenario: "defaultdict[int, Cache]" = attrs.Factory(lambda: defaultdict(Cache))
    _payouts: dict[Hashable, Payout] = attrs.Factory(dict)
    _covariance: tuple[bytes, Floats] | None = None

    def payouts(self, contracts: Sequence[Contract], joint: JointDistribution) -> list[Payout]:
        """Each contract integrated under the law of its site."""
        laws = [law_for(contract, joint) for contract in contracts]
        keys = list(map(_terms, contracts, laws))
        known = list(map(self._payouts.get, keys))
        new = [k for k, payout in enumerate(known) if payout is None]
        found = iter(integrate_payouts([contracts[k] for k in new], [laws[k] for k in new]))
        payouts = [payout or next(found) for payout in known]
        self._payouts = dict(zip(keys, payouts, strict=True))
        return payouts

    def covariance(self, key: bytes, compute: Callable[[], Floats]) -> Floats:
        """The last matrix if it has this `key`, or else a new one."""
        known = self._covariance
        if known is None or known[0] != key:
            known = self._covariance = key, compute()
        return known[1]


def _terms(contract: Contract, law: Law) -> Hashable:
    """All that fixes a payout. A user's payoff may read anything, so it matches no other key."""
    if (kind := linear_class(contract)) is None:
        return object()
    return kind, law.key, *(getattr(contract, field.name) for field in fields_of(kind))
