"""The joint distribution of the index at some sites in one period, which is what pricing uses."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Protocol, Self

import attrs
import numpy as np
from scipy.special import ndtr

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.copula_families import GAUSSIAN_PAIRS
from maxstable.dependence.family import Family
from maxstable.margins.distributions import Distribution
from maxstable.models.links import valid_correlation


class Dependence(Protocol):
    """The interface of a copula for pricing. It may cover one process or several perils."""

    @property
    def batch_size(self) -> int:
        """The number of years to simulate in one call of `draw`."""

    def pair_families(
        self, first: Indices, second: Indices
    ) -> Iterator[tuple[Indices, Floats, Family]]:
        """Yield the positions, separations and family of each group of pairs with one family."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of unit Fréchet values, which need not be exact below `floor`."""

    def take(self, sites: Indices) -> "Dependence":
        """Return the copula of some of the sites."""

    def repaired(self, stakes: Floats) -> "Dependence":
        """Return the nearest valid copula, most accurate at the sites with the largest `stakes`."""


class WeatherSampler:
    """The weather at some sites in one period, as a source of simulated years.

    Simulation is enough for pricing. If `has_marginals` is true, pricing integrates where it can.
    """

    sites: Sequence[Hashable]
    has_marginals: ClassVar[bool] = False

    @property
    def batch_size(self) -> int:
        """The number of years to simulate in one call of `draw`."""
        return 10_000

    @property
    def has_several_perils(self) -> bool:
        """Whether draws may differ from the fitted distributions of pairs."""
        return False

    @property
    def settled_sites(self) -> Collection[Hashable]:
        """The sites whose index is already known."""
        return ()

    @property
    def period(self) -> str:
        """The years that a draw covers, in words; empty if it is only the year priced."""
        return ""

    def draw(self, n_years: int, rng: np.random.Generator) -> Mapping[Hashable, Floats]:
        """Draw the published value of the index in each year, by site."""
        raise NotImplementedError


@attrs.frozen(eq=False, slots=False)
class JointDistribution(WeatherSampler):
    """``X[k] = distributions[k].level(1 / Z[k])``, for unit Fréchet ``Z`` with the copula.

    If a peril's sites share an estimation error, this holds within each of the `scenarios`, and the
    distribution is their mixture.

    Attributes
    ----------
    sites : sequence
        Distinct keys: a site's name, or a peril and a site.
    distributions : sequence of Distribution
        One for each site. They need not be of one kind, sign or resolution.
    copula : Dependence
        At `sites`, in their order.
    perils : ndarray
        The number of each site's peril, from 0.
    error_correlation : ndarray
        The correlation matrix of the normal variables that select each peril's scenario. It is
        estimated pair by pair, so it may not be positive semidefinite.
    other_tails : dict
        By site, the distribution for contracts that pay on the tail that was not fitted. It has
        the same sign as the site's own distribution, so that one copula serves both.
    """

    sites: Sequence[Hashable]
    distributions: Sequence[Distribution]
    copula: Dependence
    perils: Indices
    error_correlation: Floats
    other_tails: Mapping[Hashable, Distribution] = attrs.field(factory=dict)

    has_marginals = True

    def positions(self, sites: Iterable[Hashable]) -> Indices:
        """Return the position of each of `sites`, which may repeat, in this distribution."""
        return np.array([self.position[site] for site in sites], dtype=int)

    def distribution_of(self, site: Hashable, tail: int = 0) -> Distribution:
        """Return a site's distribution for a payout on its upper (+1), lower (-1) or both tails."""
        distribution = self.distributions[self.position[site]]
        return (
            self.other_tails.get(site, distribution) if tail == -distribution.sign else distribution
        )

    def take(self, sites: Sequence[Hashable]) -> Self:
        """Return the joint distribution of a subset of the sites, which is simulated on its own."""
        if list(sites) == list(self.sites):
            return self
        positions = self.positions(sites)
        kept, perils = np.unique(self.perils[positions], return_inverse=True)
        return attrs.evolve(
            self,
            sites=sites,
            distributions=[self.distributions[k] for k in positions.tolist()],
            copula=self.copula.take(positions),
            perils=perils,
            error_correlation=self.error_correlation[np.ix_(kept, kept)],
            other_tails={
                site: distribution
                for site, distribution in self.other_tails.items()
                if site in sites
            },
        )

    @property
    def has_several_perils(self) -> bool:
        """Whether draws may differ from the fitted distributions of pairs."""
        return len(self.error_correlation) > 1

    @cached_property
    def position(self) -> dict[Hashable, int]:
        """The position of each site."""
        return {site: position for position, site in enumerate(self.sites)}

    @cached_property
    def scenarios(self) -> list[tuple[Floats, Self]]:
        """The components of the mixture, each with its weight at every site."""
        by_site = [distribution.scenarios() for distribution in self.distributions]
        count = max(map(len, by_site))
        if count == 1:
            return [(np.ones(len(by_site)), self)]
        padded = [own + [(0.0, own[0][1])] * (count - len(own)) for own in by_site]
        others = {site: distribution.scenarios() for site, distribution in self.other_tails.items()}
        scenarios = []
        for number, same in enumerate(zip(*padded, strict=True)):
            weights, distributions = zip(*same, strict=True)
            tails = {site: own[number % len(own)][1] for site, own in others.items()}
            scenarios.append(
                (
                    np.array(weights),
                    attrs.evolve(self, distributions=distributions, other_tails=tails),
                )
            )
        return scenarios

    @cached_property
    def scenario_chances(self) -> Floats:
        """``[s, t, p, q]``: the probability of scenario ``s`` in peril ``p`` and ``t`` in ``q``."""
        first, second, rho = np.broadcast_arrays(
            self._cumulative_weights[:, None, :, None],
            self._cumulative_weights[None, :, None, :],
            self.error_correlation,
        )
        below = np.minimum(first, second)
        inside = (below > 0) & (np.maximum(first, second) < 1 - 1e-12) & (rho < 1 - 1e-12)
        u, v = -np.log(first[inside]), -np.log(second[inside])
        below[inside] = np.exp(GAUSSIAN_PAIRS.overlap(u, v, 1 - rho[inside]) - u - v)
        return np.diff(np.diff(below, axis=0), axis=1)

    @property
    def batch_size(self) -> int:
        """The number of years to simulate in one call of `draw`."""
        return self.copula.batch_size

    def draw(self, n_years: int, rng: np.random.Generator, floor: Floats | None = None) -> "Draws":
        """Simulate years, which need not be exact below a unit Fréchet `floor` at each site."""
        frechet = self.copula.draw(n_years, rng, floor).T.copy()
        if len(self.scenarios) == 1:
            return Draws(self, frechet, np.zeros((0, n_years), dtype=int))
        correlation = valid_correlation(self.error_correlation)
        errors = ndtr(rng.multivariate_normal(np.zeros(len(correlation)), correlation, n_years))
        return Draws(self, frechet, (errors > self._cumulative_weights[1:-1, None]).sum(axis=0).T)

    @cached_property
    def _cumulative_weights(self) -> Floats:
        """The cumulative probabilities of the scenarios, from 0 to 1, in a column per peril."""
        _, a_site_of_each = np.unique(self.perils, return_index=True)
        weights = [weights[a_site_of_each] for weights, _ in self.scenarios]
        return np.cumsum([np.zeros(len(a_site_of_each)), *weights], axis=0)


@attrs.frozen(eq=False)
class Draws(Mapping[Hashable, Floats]):
    """Simulated years: the published index values by site, each computed on first access.

    `tail` is the tail on which the payout depends, as in `JointDistribution.distribution_of`.
    """

    joint: JointDistribution
    frechet: Floats
    scenario_by_peril: Indices
    tail: int = 0
    _readings: dict[tuple[Hashable, int], Floats] = attrs.field(factory=dict)

    def levels_above(self, site: Hashable, floor: float) -> tuple[Indices, Floats]:
        """Return the years in which a site exceeds a Fréchet `floor`, and its unrounded levels."""
        k, scenarios = self.joint.position[site], self.joint.scenarios
        years = np.flatnonzero(self.frechet[k] > floor)
        rates = 1 / self.frechet[k, years]
        if len(scenarios) == 1:
            return years, self.joint.distribution_of(site, self.tail).level(rates)
        drawn, levels = self.scenario_by_peril[self.joint.perils[k]][years], np.empty(len(years))
        for number, (_, joint) in enumerate(scenarios):
            within = np.flatnonzero(drawn == number)
            levels[within] = joint.distribution_of(site, self.tail).level(rates[within])
        return years, levels

    def __getitem__(self, site: Hashable) -> Floats:
        key = site, self.tail if site in self.joint.other_tails else 0
        if key not in self._readings:
            _, levels = self.levels_above(site, -np.inf)
            self._readings[key] = self.joint.distribution_of(site).reading(levels)
        return self._readings[key]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.joint.sites)

    def __len__(self) -> int:
        return len(self.joint.sites)
