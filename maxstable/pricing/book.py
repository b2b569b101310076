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
from maxstable.contracts.base import Contract
from maxstable.exceptions import InputError
from maxstable.margins.laws.base import Law
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.quadrature.covariance import pair_correlations, same_site_covariances
from maxstable.pricing.quadrature.measure import Measures
from maxstable.pricing.quadrature.payout import Payout, integrate_payout
from maxstable.pricing.simulation import Simulator

_PAIRS_AT_ONCE = 2_000_000


@attrs.frozen(eq=False, slots=False)
class Book:
    """Contracts with their labels, the weather at their sites, and the law of each payout."""

    contracts: Sequence[Contract]
    labels: pd.Index
    joint: JointDistribution
    payouts: Sequence[Payout]

    def __getitem__(self, part: slice) -> Self:
        return type(self)(self.contracts[part], self.labels[part], self.joint, self.payouts[part])

    def under(self, joint: JointDistribution) -> Self:
        """The same contracts under other weather at the same sites."""
        laws = [joint.laws[k] for k in self.positions.tolist()]
        payouts = list(map(integrate_payout, self.contracts, laws))
        return type(self)(self.contracts, self.labels, joint, payouts)

    @property
    def sites(self) -> list[Hashable]:
        """Each contract's site."""
        return [contract.site for contract in self.contracts]

    @cached_property
    def positions(self) -> Indices:
        """Where each contract's site is in `joint`."""
        return self.joint.positions(self.sites)

    @cached_property
    def laws(self) -> list[Law]:
        """The law of each contract's index."""
        return [self.joint.laws[k] for k in self.positions.tolist()]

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

    def simulator(self) -> Simulator:
        """What a worker needs in order to draw years of payouts."""
        return Simulator(self.contracts, self.positions, self.joint)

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
            f"{quoted(self.sites[first])} is {self.laws[first].shape:.4g}, and a payout "
            "that grows with the index has no variance from shape 0.5 and no mean from shape 1 "
            f"(just below those, they cannot be computed). Cap the payout.{others}"
        )

    def covariance(self, n_jobs: int | None = None) -> Floats:
        """The covariance matrix of the payouts."""
        self.require("variance")
        size, sites = len(self.contracts), self.positions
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
        together = self.positions[:last] == self.positions[last]
        apart, shared = np.flatnonzero(~together), np.flatnonzero(together)
        row[apart] = self._across_sites(apart, np.full_like(apart, last), n_jobs)
        if len(shared):
            neighbours = [self.payouts[k] for k in shared.tolist()]
            row[shared] = same_site_covariances(self.payouts[last:], neighbours)[0]
        return row

    def _across_sites(self, i: Indices, j: Indices, n_jobs: int | None) -> Floats:
        """The mean of the covariances within the scenarios, plus the covariance of their means."""
        copula, sites, size = self.joint.copula, self.positions, len(self.joint.sites)
        covariance = np.zeros(len(i))
        if not len(i):
            return covariance
        # A separation can cost a Bessel function: one for each pair of sites, not of contracts.
        pairs, pair = np.unique(sites[i] * size + sites[j], return_inverse=True)
        separation = copula.separation(*np.divmod(pairs, size))[pair]
        overall = sum(weight * book.mean for weight, book in self.scenarios)
        for weight, book in self.scenarios:
            with one_blas_thread():
                rho = pair_correlations(book.measures, i, j, separation, copula.overlap, n_jobs)
            spread, shift = np.sqrt(book.variance), book.mean - overall
            covariance += weight * (rho * spread[i] * spread[j] + shift[i] * shift[j])
        return covariance

    @cached_property
    def scenarios(self) -> list[tuple[float, Self]]:
        """The book in each scenario of `joint`, with its weight."""
        scenarios = self.joint.scenarios
        return [(w, self if joint is self.joint else self.under(joint)) for w, joint in scenarios]

    @cached_property
    def measures(self) -> Measures:
        """The payouts, as covariances are integrated."""
        return Measures.from_payouts(self.payouts)
