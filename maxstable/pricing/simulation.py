"""Simulated years of payouts, in batches that can be drawn anywhere and then forgotten."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from maxstable._core.checks import check_count
from maxstable._core.parallel import parallel_map
from maxstable._core.random import seeded_batches, spawn_generators
from maxstable._core.typing import Floats, Indices, Seed
from maxstable.dependence.field import Field
from maxstable.margins.law import GEVLaw
from maxstable.pricing.contracts import Contract
from maxstable.pricing.settlement import is_standard, settle

T = TypeVar("T")

_PAYOUTS_IN_A_BATCH = 2**20


class Simulator:
    """Draws exact years of payouts, leaving out the storms that reach no strike."""

    def __init__(
        self, contracts: Sequence[Contract], laws: Sequence[GEVLaw], sites: Indices, field: Field
    ) -> None:
        self._contracts, self._laws, self._sites, self._field = contracts, laws, sites, field
        self._floors = np.array(list(map(_floor, contracts, laws)))
        self._site_floors = np.full(sites.max() + 1, np.inf)
        np.minimum.at(self._site_floors, sites, self._floors)
        self.batch_size = min(field.batch_size, max(_PAYOUTS_IN_A_BATCH // len(contracts), 256))

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        """Payouts, of shape (n_years, n_contracts)."""
        frechet = self._field.draw(n_years, rng, self._site_floors).T.copy()
        payouts = np.zeros((len(self._contracts), n_years))
        for k, (contract, law) in enumerate(zip(self._contracts, self._laws, strict=True)):
            values = frechet[self._sites[k]]
            years = np.flatnonzero(values > self._floors[k])
            payouts[k, years] = settle(contract, law, law.level(1 / values[years]))
        return payouts.T


def _floor(contract: Contract, law: GEVLaw) -> float:
    """A unit Fréchet value up to which the contract is sure to pay nothing."""
    if not is_standard(contract) or (contract.direction == "above") != (law.sign > 0):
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
