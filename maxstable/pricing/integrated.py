"""Books of single-site contracts, whose means and covariances are computed by quadrature."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Self

import attrs
import numpy as np

from maxstable._core.parallel import chunks, one_blas_thread
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.book import Cache, ValuedBook
from maxstable.pricing.covariance import pair_correlations, same_site_covariances
from maxstable.pricing.payout import Measures, Payout

_PAIRS_AT_ONCE = 2_000_000
#: The quantiles of the separation at which a cache key samples the dependence family.
_FINGERPRINT_QUANTILES = (0, 0.01, 0.1, 0.5, 1)


@attrs.frozen(eq=False, slots=False)
class IntegratedBook(ValuedBook):
    """A book of simple contracts, with the distribution of each payout."""

    payouts: Sequence[Payout]
    #: The cache of each scenario's payouts, by scenario number.
    _scenario_caches: defaultdict[int, Cache] = attrs.field(factory=lambda: defaultdict(Cache))

    def take(self, rows: Collection[int]) -> Self:
        """Return a book of the contracts at these rows."""
        contracts, payouts = [self.contracts[k] for k in rows], [self.payouts[k] for k in rows]
        labels = self.labels[list(rows)]
        return attrs.evolve(self, contracts=contracts, labels=labels, payouts=payouts)

    @property
    def parts(self) -> Self:
        """The book itself, since its contracts are all simple. See `MixedBook.parts`."""
        return self

    @property
    def covers(self) -> Self:
        """The book itself, since it has no layers. See `MixedBook.covers`."""
        return self

    def under(self, joint: JointDistribution, rng: np.random.Generator | None = None) -> Self:
        return self._under(joint, Cache())

    def _under(self, joint: JointDistribution, cache: Cache) -> Self:
        return type(self)(self.contracts, self.labels, joint, cache.payouts(self.contracts, joint))

    @cached_property
    def positions(self) -> Indices:
        """The position of each contract's site in `joint`."""
        return self.joint.positions(self.sites)

    @property
    def mean(self) -> Floats:
        return np.array([payout.mean for payout in self.payouts])

    @property
    def variance(self) -> Floats:
        return np.array([payout.variance for payout in self.payouts])

    @property
    def trigger_probability(self) -> Floats:
        return np.array([payout.trigger_probability for payout in self.payouts])

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        self.require("variance")
        if cache is None:
            return self._matrix(n_jobs)
        return cache.covariance(self._fingerprint(), partial(self._matrix, n_jobs))

    def _matrix(self, n_jobs: int | None) -> Floats:
        size, sites = len(self.contracts), self.positions
        matrix = np.zeros((size, size))
        # One chunk of rows at a time, to bound the memory. The workers share its pairs.
        for rows in counted(chunks(size, _PAIRS_AT_ONCE // max(size, 1)), "Covariances"):
            i, j = np.nonzero(sites[rows, None] < sites)
            i += rows.start
            matrix[i, j] = matrix[j, i] = self._across_sites(i, j, n_jobs)
        for site in np.flatnonzero(np.bincount(sites) > 1):
            shared = np.flatnonzero(sites == site)
            payouts = [self.payouts[k] for k in shared.tolist()]
            matrix[np.ix_(shared, shared)] = same_site_covariances(payouts, payouts)
        np.fill_diagonal(matrix, self.variance)
        return matrix

    def last_row(self, n_jobs: int | None) -> Floats:
        """Return the last row of `covariance`, without computing the others."""
        self.require("variance")
        row, last = self.variance, len(self.contracts) - 1
        together = self.positions[:last] == self.positions[last]
        apart, shared = np.flatnonzero(~together), np.flatnonzero(together)
        row[apart] = self._across_sites(apart, np.full_like(apart, last), n_jobs)
        if len(shared):
            neighbours = [self.payouts[k] for k in shared.tolist()]
            row[shared] = same_site_covariances(self.payouts[last:], neighbours)[0]
        return row

    def covariance_given(self, last_row: Floats, n_jobs: int | None, cache: Cache) -> Floats:
        others = self.take(range(len(self.contracts) - 1))
        matrix = np.pad(others.covariance(n_jobs, cache), (0, 1))
        matrix[-1] = matrix[:, -1] = last_row
        return matrix

    def _fingerprint(self) -> bytes:
        """Return a digest of all the numbers from which the covariance matrix is computed."""
        digest = hashlib.sha256(self.positions.tobytes() + self.variance.tobytes())
        for payout in (payout for _, each in self.scenarios for payout in each.payouts):
            digest.update(payout.curve.edges.tobytes() + payout.curve.values.tobytes())
        first, second = np.triu_indices(len(sites := np.unique(self.positions)), 1)
        for _, separation, family in self.joint.copula.pair_families(sites[first], sites[second]):
            # The overlap tells apart families, and their own parameters, at equal separation.
            probes = np.quantile(separation, _FINGERPRINT_QUANTILES, method="lower")
            overlap = family.overlap(np.ones(1), np.full(1, 0.5), probes)
            digest.update(separation.tobytes() + overlap.tobytes())
        return digest.digest()

    @one_blas_thread()
    def _across_sites(self, i: Indices, j: Indices, n_jobs: int | None) -> Floats:
        """Return the mean covariance within scenarios, plus the covariance of their means."""
        covariance, sites = np.zeros(len(i)), self.positions
        books, perils = [book for _, book in self.scenarios], self.joint.perils[sites]
        overall = sum(weights[sites] * book.mean for weights, book in self.scenarios)
        families, scenarios = self.joint.copula.pair_families(sites[i], sites[j]), range(len(books))
        terms = list(product(families, scenarios, scenarios))
        for (pairs, separation, family), s, t in counted(terms, "Scenarios"):
            one, other, a, b = books[s], books[t], i[pairs], j[pairs]
            chance = self.joint.scenario_chances[s, t][perils[a], perils[b]]
            if chance.max() < 1e-12:  # As within a peril, whose sites share their scenario.
                continue
            measures, second = _joined_measures(one, other, b)
            rho = pair_correlations(measures, a, second, separation, family, n_jobs)
            within = rho * np.sqrt(one.variance)[a] * np.sqrt(other.variance)[b]
            between = (one.mean - overall)[a] * (other.mean - overall)[b]
            covariance[pairs] += chance * (within + between)
        return covariance

    @cached_property
    def scenarios(self) -> list[tuple[Floats, Self]]:
        """The book in each scenario of `joint`, with its weight at each site."""
        scenarios = self.joint.scenarios
        return [
            (weights, self if joint is self.joint else self._under(joint, self._scenario_caches[k]))
            for k, (weights, joint) in enumerate(scenarios)
        ]

    @cached_property
    def measures(self) -> Measures:
        """The payouts' measures, against which covariances are integrated."""
        return Measures.from_payouts(self.payouts)


def _joined_measures(
    one: IntegratedBook, other: IntegratedBook, rows: Indices
) -> tuple[Measures, Indices]:
    """Return the measures of both books, and the positions there of these `rows` of the second."""
    if one is other:
        return one.measures, rows
    return Measures.from_payouts([*one.payouts, *other.payouts]), rows + len(one.payouts)
