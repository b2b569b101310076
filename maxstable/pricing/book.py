"""Contracts under a model at one period: their exact means and covariances."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import listing, quoted
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import Floats, Indices
from maxstable.dependence import MaxStableProcess
from maxstable.dependence.field import Field, bind
from maxstable.exceptions import InputError
from maxstable.margins.law import GEVLaw
from maxstable.pricing.contracts import Contract
from maxstable.pricing.covariance import pair_correlations, same_site_covariances
from maxstable.pricing.measure import Measures
from maxstable.pricing.payout import Payout
from maxstable.pricing.simulation import Simulator

_PAIRS_AT_ONCE = 2_000_000


def split(law: GEVLaw) -> list[GEVLaw]:
    """A law for each entry of the parameters."""
    entries = zip(law.location, law.scale, law.shape, strict=True)
    return [GEVLaw(*entry, law.sign, law.resolution, law.origin) for entry in entries]


@attrs.frozen(eq=False, slots=False)
class Book:
    """Contracts with their labels, the law of each one's index and payout, and the process."""

    contracts: Sequence[Contract]
    labels: pd.Index
    laws: Sequence[GEVLaw]
    payouts: Sequence[Payout]
    process: MaxStableProcess

    def __getitem__(self, part: slice) -> Self:
        return type(self)(
            self.contracts[part],
            self.labels[part],
            self.laws[part],
            self.payouts[part],
            self.process,
        )

    @property
    def sites(self) -> list[Hashable]:
        """Each contract's site."""
        return [contract.site for contract in self.contracts]

    @property
    def law(self) -> GEVLaw:
        """`laws` as one law, with a parameter for each contract."""
        location, scale, shape = np.array([(w.location, w.scale, w.shape) for w in self.laws]).T
        return attrs.evolve(self.laws[0], location=location, scale=scale, shape=shape)

    @property
    def mean(self) -> Floats:
        """Each contract's expected payout."""
        return np.array([payout.mean for payout in self.payouts])

    @property
    def variance(self) -> Floats:
        """The variance of each contract's payout."""
        return np.array([payout.variance for payout in self.payouts])

    @property
    def trigger_probability(self) -> Floats:
        """The chance that each contract pays."""
        return np.array([payout.trigger_probability for payout in self.payouts])

    @cached_property
    def site_numbers(self) -> Indices:
        """The position of each contract's site in `field`."""
        numbers: dict[Hashable, int] = {}
        return np.array([numbers.setdefault(site, len(numbers)) for site in self.sites], int)

    @cached_property
    def field(self) -> Field:
        """The process at the contracts' sites."""
        return bind(self.process, list(dict.fromkeys(self.sites)))

    def simulator(self) -> Simulator:
        """What a worker needs in order to draw years of payouts."""
        return Simulator(self.contracts, self.laws, self.site_numbers, self.field)

    def require(self, moment: str) -> None:
        """Refuse the book if a payout has no ``"mean"``, or no ``"variance"``."""
        lacking = np.flatnonzero(np.isinf(getattr(self, moment)))
        if not len(lacking):
            return
        first = lacking[0]
        missing = "mean or variance" if np.isinf(self.mean[first]) else "variance"
        others = f" The same holds for {listing(self.labels[lacking[1:]])}." * (len(lacking) > 1)
        raise InputError(
            f"Contract {quoted(self.labels[first])} has no finite {missing}: the shape at site "
            f"{quoted(self.contracts[first].site)} is {self.laws[first].shape:.4g}, and a payout "
            "that grows with the index has no variance from shape 0.5 and no mean from shape 1 "
            f"(just below those, they cannot be computed). Cap the payout.{others}"
        )

    def covariance(self, n_jobs: int | None = None) -> Floats:
        """The covariance matrix of the payouts."""
        self.require("variance")
        size, sites = len(self.contracts), self.site_numbers
        matrix = np.zeros((size, size))
        step = max(_PAIRS_AT_ONCE // max(size, 1), 1)
        for start in range(0, size, step):
            i, j = np.nonzero(sites[start : start + step, None] < sites)
            i += start
            matrix[i, j] = matrix[j, i] = self._across_sites(i, j, n_jobs)
        for site in np.flatnonzero(np.bincount(sites) > 1):
            shared = np.flatnonzero(sites == site)
            payouts = [self.payouts[k] for k in shared.tolist()]
            matrix[np.ix_(shared, shared)] = same_site_covariances(payouts, payouts)
        np.fill_diagonal(matrix, self.variance)
        return matrix

    def last_row(self, n_jobs: int | None = None) -> Floats:
        """The last row of `covariance`, at the cost of that row alone."""
        self.require("variance")
        row, last = self.variance, len(self.contracts) - 1
        together = self.site_numbers[:last] == self.site_numbers[last]
        apart, shared = np.flatnonzero(~together), np.flatnonzero(together)
        row[apart] = self._across_sites(apart, np.full_like(apart, last), n_jobs)
        if len(shared):
            neighbours = [self.payouts[k] for k in shared.tolist()]
            row[shared] = same_site_covariances(self.payouts[last:], neighbours)[0]
        return row

    def _across_sites(self, i: Indices, j: Indices, n_jobs: int | None) -> Floats:
        field, sites = self.field, self.site_numbers
        if not len(i):
            return np.empty(0)
        # A separation can cost a Bessel function: one for each pair of sites, not of contracts.
        pairs, pair = np.unique(sites[i] * len(sites) + sites[j], return_inverse=True)
        separation = field.separation(*np.divmod(pairs, len(sites)))[pair]
        with one_blas_thread():
            correlation = pair_correlations(self._measures, i, j, separation, field.overlap, n_jobs)
        spread = np.sqrt(self.variance)
        return correlation * spread[i] * spread[j]

    @cached_property
    def _measures(self) -> Measures:
        return Measures.of(self.payouts)
