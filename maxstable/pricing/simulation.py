"""Simulated years of payouts, in batches that can be drawn anywhere and then forgotten."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

import attrs
import numpy as np
from scipy.special import log_ndtr, softmax

from maxstable._core.findings import warn
from maxstable._core.messages import MOST_YEARS, check_count, check_draws
from maxstable._core.output import money
from maxstable._core.parallel import parallel_map, seeded_batches, spawn_generators, stack
from maxstable._core.typing import Floats, Seed
from maxstable.contracts.base import (
    Contract,
    is_piecewise_linear,
    is_simple,
    leaves,
    max_payout_of,
    sites_of,
)
from maxstable.contracts.settlement import law_for, seen_by, settle, settle_years
from maxstable.margins.distributions import Law
from maxstable.models.joint_distribution import JointDistribution

T = TypeVar("T")
Years = TypeVar("Years")
Years_co = TypeVar("Years_co", covariant=True)

_PAYOUTS_IN_A_BATCH = 2**20
#: The normal scores at which a payoff is tried, to judge the money at stake.
_SCORES = np.linspace(-4.5, 4.5, 91)
#: A simulated standard deviation may differ from the priced one by this share without a warning.
_SPREAD_TOLERANCE = 0.03


class Source(Protocol[Years_co]):
    """Whatever draws years in batches."""

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`."""

    def draw(self, n_years: int, rng: np.random.Generator) -> Years_co:
        """One batch."""


@attrs.frozen(eq=False, slots=False)
class Simulator:
    """Draws exact years of payouts, leaving out the storms that reach no strike."""

    contracts: Sequence[Contract]
    joint: JointDistribution

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`."""
        return min(self.joint.batch_size, max(_PAYOUTS_IN_A_BATCH // len(self.contracts), 256))

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        """Payouts, of shape (n_years, n_contracts)."""
        years = self.weather.draw(n_years, rng, self._site_floors)
        payouts = np.zeros((len(self.contracts), n_years))
        for k, (contract, floor) in enumerate(zip(self.contracts, self._floors, strict=True)):
            if is_simple(contract):
                reached, levels = seen_by(contract, years).levels_above(contract.site, floor)
                payouts[k, reached] = settle(contract, self.joint.law_of(contract.site), levels)
            else:
                payouts[k] = settle_years(contract, years)
        return payouts.T

    @cached_property
    def weather(self) -> JointDistribution:
        """`joint` with links that can all hold, in which small stakes hardly disturb large ones."""
        joint = self.joint
        if not joint.has_several_perils:
            return joint
        stakes = np.zeros(len(joint.sites))
        for contract in self.contracts:
            parts = leaves(contract)
            spreads = [_rough_std_dev(part, law_for(part, joint)) for part in parts]
            positions = joint.positions(part.site for part in parts)
            np.add.at(stakes, positions, np.fmin(spreads, abs(max_payout_of(contract))))
        return attrs.evolve(joint, copula=joint.copula.repaired(stakes))

    @cached_property
    def _floors(self) -> Floats:
        by_scenario = [
            [_floor(c, law_for(c, joint)) if is_simple(c) else 0.0 for c in self.contracts]
            for _, joint in self.joint.scenarios
        ]
        return np.min(by_scenario, axis=0)

    @cached_property
    def _site_floors(self) -> Floats:
        floors = np.full(len(self.joint.sites), np.inf)
        for contract, floor in zip(self.contracts, self._floors, strict=True):
            np.minimum.at(floors, self.joint.positions(sites_of([contract])), floor)
        return floors


def _rough_std_dev(contract: Contract, law: Law) -> float:
    paid = settle(contract, law, law.level(-log_ndtr(_SCORES)))
    return math.sqrt(np.cov(paid, aweights=softmax(-(_SCORES**2) / 2), ddof=0))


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
    simulators: Sequence[Source[Years]],
    summary: Callable[[Years], T],
    n_years: int,
    random_state: Seed,
    n_jobs: int | None,
) -> Iterator[T]:
    """Yield ``summary(years)`` for each batch of years, made where the batch is drawn.

    Several simulators share the years equally. The same seed gives the same years to any `summary`.
    """
    each = math.ceil(check_count("n_years", n_years, most=MOST_YEARS) / len(simulators))
    seeds = spawn_generators(random_state, len(simulators))
    tasks = [
        (simulator, summary, size, rng)
        for simulator, seed in zip(simulators, seeds, strict=True)
        for size, rng in seeded_batches(each, simulator.batch_size, seed)
    ]
    return parallel_map(_summarise, tasks, n_jobs, progress="Simulating")


def _summarise(
    simulator: Source[Years], summary: Callable[[Years], T], size: int, rng: np.random.Generator
) -> T:
    return summary(simulator.draw(size, rng))


def check_spread(totals: Floats, variance: float) -> None:
    """Warn if a book's simulated totals do not have its priced `variance`, beyond their noise."""
    squares, variance = np.square(totals - totals.mean()), max(variance, 0.0)
    simulated, priced = math.sqrt(squares.mean()), math.sqrt(variance)
    noise = 4 * squares.std() / math.sqrt(len(totals))
    if abs(simulated - priced) > _SPREAD_TOLERANCE * priced and 0 < noise < abs(
        simulated**2 - variance
    ):
        warn(
            "price.links-not-simulated",
            f"The book's standard deviation is {money(simulated)} in simulated years, but "
            f"{money(priced)} as priced: simulation cannot hold all the fitted links between its "
            "perils at once. The value at risk, and any load that rests on it, may be too "
            f"{'low' if simulated < priced else 'high'} in about that proportion.",
            simulated=simulated,
            priced=priced,
        )


def book_totals(payouts: Floats) -> Floats:
    """What the whole book pays in each year."""
    return payouts.sum(axis=1)


def sorted_totals(
    simulators: Sequence[Simulator], n_years: int, random_state: Seed, n_jobs: int | None
) -> Floats:
    """The `book_totals` of the years of `simulate`, in rising order."""
    check_draws("n_years", n_years, 1)
    batches = simulate(simulators, book_totals, n_years, random_state, n_jobs)
    totals = stack(batches, (math.ceil(n_years / len(simulators)) * len(simulators),))
    totals.sort()
    return totals
