"""What a portfolio keeps from one call to the next, so that a quote does not reprice the book.

Each result is kept under the very numbers from which it was computed, so none can go stale.
"""

import hashlib
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from maxstable._core.frozen import fields_of
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, linear_class
from maxstable.margins.laws.base import Law
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.integrated import IntegratedBook
from maxstable.pricing.quadrature.payout import Payout, integrate_payout


@attrs.define
class Cache:
    """The payouts of the last book, and the last covariance matrix."""

    _payouts: dict[Hashable, Payout] = attrs.Factory(dict)
    _covariance: tuple[bytes, Floats] | None = None

    def payouts(self, contracts: Sequence[Contract], joint: JointDistribution) -> list[Payout]:
        """Each contract integrated under the law of its site."""
        laws = [joint.law_of(contract.site) for contract in contracts]
        keys = list(map(_terms, contracts, laws))
        known = self._payouts
        payouts = [
            known.get(key) or integrate_payout(contract, law)
            for key, contract, law in zip(keys, contracts, laws, strict=True)
        ]
        self._payouts = dict(zip(keys, payouts, strict=True))
        return payouts

    def covariance(self, book: IntegratedBook, n_jobs: int | None) -> Floats:
        """The book's covariance matrix, which must not be written to."""
        key, known = _fingerprint(book), self._covariance
        if known is None or known[0] != key:
            known = self._covariance = key, book.covariance(n_jobs)
        return known[1]


def _terms(contract: Contract, law: Law) -> Hashable:
    """All that fixes a payout. A user's payoff may read anything, so it matches no other key."""
    if (kind := linear_class(contract)) is None:
        return object()
    return kind, law.key, *(getattr(contract, field.name) for field in fields_of(kind))


def _fingerprint(book: IntegratedBook) -> bytes:
    """A digest of all the numbers from which the covariance matrix is computed."""
    digest = hashlib.sha256(book.positions.tobytes() + book.variance.tobytes())
    for payout in (payout for _, each in book.scenarios for payout in each.payouts):
        digest.update(payout.curve.edges.tobytes() + payout.curve.values.tobytes())
    first, second = np.triu_indices(len(sites := np.unique(book.positions)), 1)
    for _, separation, family in book.joint.copula.pair_laws(sites[first], sites[second]):
        # The overlap tells apart families, and their own parameters, at equal separation.
        overlap = family.overlap(np.ones(1), np.full(1, 0.5), separation)
        digest.update(separation.tobytes() + overlap.tobytes())
    return digest.digest()
