"""Simulated years of payouts, in batches that can be drawn anywhere and then forgotten."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import attrs
import numpy as np

from maxstable._core.checks import check_count
from maxstable._core.parallel import parallel_map
from maxstable._core.random import seeded_batches, spawn_generators
from maxstable._core.typing import Floats, Indices, Seed
from maxstable.contracts.base import Contract, is_piecewise_linear
from maxstable.contracts.settlement import settle
from maxstable.margins.laws.base import Law, draw_scenarios
from maxstable.models.joint_distribution import JointDistribution

T = TypeVar("T")

_PAYOUTS_IN_A_BATCH = 2**20


@attrs.frozen(eq=False, slots=False)
class Simulator:
    """Draws exact years of payouts, leaving out the storms that reach no strike.

    Attributes
    ----------
    positions : ndarray
        Where each contract's site is in `joint`.
    """

    contracts: Sequence[Contract]
    positions: Indices
    joint: JointDistribution

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`."""
        affordable = max(_PAYOUTS_IN_A_BATCH // len(self.contracts), 256)
        return min(self.joint.copula.batch_size, affordable)

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        """Payouts, of shape (n_years, n_contracts)."""
        site_floors = np.full(len(self.joint.sites), np.inf)
        np.minimum.at(site_floors, self.positions, self._floors)
        frechet = self.joint.copula.draw(n_years, rng, site_floors).T.copy()
        weights, scenarios = zip(*self.joint.scenarios, strict=True)
        drawn = draw_scenarios(weights, n_years, rng)
        payouts = np.zeros((len(self.contracts), n_years))
        for k, (contract, site) in enumerate(zip(self.contracts, self.positions, strict=True)):
            years = np.flatnonzero(frechet[site] > self._floors[k])
            levels = np.empty(len(years))
            for number, scenario in enumerate(scenarios):
                within = drawn[years] == number if len(scenarios) > 1 else slice(None)
                levels[within] = scenario.laws[site].level(1 / frechet[site, years[within]])
            payouts[k, years] = settle(contract, self.joint.laws[site], levels)
        return payouts.T

    @cached_property
    def _floors(self) -> Floats:
        by_scenario = [
            list(map(_floor, self.contracts, [joint.laws[site] for site in self.positions]))
            for _, joint in self.joint.scenarios
        ]
        return np.min(by_scenario, axis=0)


def _floor(contract: Contract, law: Law) -> float:
    """A unit Fréchet value up to which the contract is sure to pay nothing."""
    if not is_piecewise_linear(contract) or (contract.direction == "above") != (law.sign > 0):
        return 0.0
    strike = contract.breakpoints()[0]
    # A reading can be rounded up to the strike from half a step short of it.
    short_of_strike = strike - law.sign * 0.501 * (law.resolution or 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return float(1 / law.rate(short_of_strike))


def simulate(
    simulators: Sequence[Simulator],
    summary: Callable[[Floats], T],
    n_years: int,
    random_state: Seed,
    n_jobs: int | None,
) -> Iterator[T]:
    """Yield ``summary(payouts)`` for each batch of years, made where the batch is drawn.

    Several simulators share the years equally. The same seed gives the same years to any `summary`.
    """
    each = math.ceil(check_count("n_years", n_years) / len(simulators))
    seeds = spawn_generators(random_state, len(simulators))
    tasks = [
        (simulator, summary, size, rng)
        for simulator, seed in zip(simulators, seeds, strict=True)
        for size, rng in seeded_batches(each, simulator.batch_size, seed)
    ]
    return parallel_map(_summarise, tasks, n_jobs, progress="Simulating")


def _summarise(
    simulator: Simulator, summary: Callable[[Floats], T], size: int, rng: np.random.Generator
) -> T:
    return summary(simulator.draw(size, rng))


def book_totals(payouts: Floats) -> Floats:
    """What the whole book pays in each year."""
    return payouts.sum(axis=1)
