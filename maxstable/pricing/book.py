"""A book of contracts under the weather of one period, and the simulation of its payouts.

`Book` can simulate payouts. Its subclass `ValuedBook` is the interface of books that also know
their moments, which `integrated` and `mixed` implement. `Cache` lets a quote reuse earlier work.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, Protocol, Self, TypeVar

import attrs
import numpy as np
import pandas as pd
from scipy.special import log_ndtr, softmax

from maxstable._core.estimator import fields_of
from maxstable._core.findings import are_ignored, collect_findings, warn
from maxstable._core.messages import MOST_YEARS, check_count, check_draws, listing, quoted
from maxstable._core.output import money
from maxstable._core.parallel import parallel_map, seeded_batches, spawn_generators, stack
from maxstable._core.typing import At, Floats, Mask, Seed
from maxstable.contracts.base import (
    Contract,
    Readings,
    held,
    is_piecewise_linear,
    is_simple,
    largest_amount,
    leaves,
    linear_class,
    sites_of,
)
from maxstable.contracts.composite import with_sites
from maxstable.contracts.settlement import (
    distribution_for,
    pay,
    paying_tail,
    seen_by,
    settle,
    settle_years,
)
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Distribution
from maxstable.models.joint_distribution import JointDistribution, WeatherSampler
from maxstable.models.weather import FittedWeather
from maxstable.pricing.payout import Payout, integrate_payouts

T = TypeVar("T")
Joint = TypeVar("Joint", bound=WeatherSampler)
Years = TypeVar("Years")
Years_co = TypeVar("Years_co", covariant=True)

_PAYOUTS_IN_A_BATCH = 2**20
#: The normal scores at which a payoff is evaluated to estimate its standard deviation.
_NORMAL_SCORES = np.linspace(-4.5, 4.5, 91)
#: A simulated standard deviation may differ from the priced one by this share without a warning.
_SPREAD_TOLERANCE = 0.03

#: A book is hedged if its variance is under this share of the sum of its positive covariances.
_HEDGED_VARIANCE_SHARE = 0.8
#: Inconsistent dependence between perils may lower a hedged book's standard deviation by this
#: share.
_HEDGE_TOLERANCE = 0.03
#: With more contracts, the covariances are too slow to compute just to check a simulation.
_MAX_CHECKED_CONTRACTS = 5000


@attrs.define
class Cache:
    """The last book's payouts (also by scenario) and covariance matrix, for quotes to reuse.

    Each result is keyed by the numbers from which it was computed, so it cannot go stale.
    """

    by_scenario: "defaultdict[int, Cache]" = attrs.Factory(lambda: defaultdict(Cache))
    _payouts: dict[Hashable, Payout] = attrs.Factory(dict)
    _covariance: tuple[bytes, Floats] | None = None

    def payouts(self, contracts: Sequence[Contract], joint: JointDistribution) -> list[Payout]:
        """Return each contract's payout, integrating only those that are not cached."""
        distributions = [distribution_for(contract, joint) for contract in contracts]
        keys = list(map(_payout_key, contracts, distributions))
        known = list(map(self._payouts.get, keys))
        new = [k for k, payout in enumerate(known) if payout is None]
        found = iter(
            integrate_payouts([contracts[k] for k in new], [distributions[k] for k in new])
        )
        payouts = [payout or next(found) for payout in known]
        self._payouts = dict(zip(keys, payouts, strict=True))
        return payouts

    def covariance(self, key: bytes, compute: Callable[[], Floats]) -> Floats:
        """Return the cached matrix if it has this `key`, or else compute and cache a new one."""
        known = self._covariance
        if known is None or known[0] != key:
            known = self._covariance = key, compute()
        return known[1]


def _payout_key(contract: Contract, distribution: Distribution) -> Hashable:
    """Return a cache key. A user's payoff may depend on anything, so its key never matches."""
    inner, share = held(contract)
    if (kind := linear_class(inner)) is None:
        return object()
    return kind, share, distribution.key, *(getattr(inner, field.name) for field in fields_of(kind))


@attrs.frozen(eq=False, slots=False)
class Book(Generic[Joint]):
    """Contracts with their labels, and the weather at their sites."""

    contracts: Sequence[Contract]
    labels: pd.Index
    joint: Joint

    @property
    def sites(self) -> list[Hashable]:
        """Each contract's site, as it was given."""
        return [contract.site for contract in self.contracts]

    @cached_property
    def distributions(self: "Book[Any]") -> list[Distribution]:
        """The distribution at each contract's site, or at its first site if it has several."""
        return [distribution_for(leaves(contract)[0], self.joint) for contract in self.contracts]

    def simulator(self) -> Any:
        """Return a simulator of the payouts, which can be sent to a worker."""
        kind: Any = _StrikeSimulator if self.joint.has_marginals else Simulator
        return kind(self.contracts, self.joint)


class ValuedBook(Book[Any]):
    """A book that knows the moments of its payouts. A moment that does not exist is infinite.

    Subclasses compute them by quadrature where possible, and otherwise by simulation.
    """

    @property
    def mean(self) -> Floats:
        """Each contract's expected payout."""
        raise NotImplementedError

    @property
    def variance(self) -> Floats:
        """The variance of each contract's payout."""
        raise NotImplementedError

    @property
    def trigger_probability(self) -> Floats:
        """The probability that each contract pays."""
        raise NotImplementedError

    @property
    def error(self) -> Floats | None:
        """The standard error of each mean; None if nothing is simulated."""
        return None

    @property
    def member_means(self) -> dict[int, Floats]:
        """Each member's contribution to its layer's expected payout, by the layer's row."""
        return {}

    def lacks(self, moment: str) -> Mask:
        """Return a mask of the payouts with no finite ``"mean"``, or no finite ``"variance"``."""
        return np.isinf(getattr(self, moment))

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        """Return the covariance matrix of the payouts, which the caller must not modify.

        It is kept in `cache` if a later quote can reuse it.
        """
        raise NotImplementedError

    def checked_hedge(self, covariance: Floats, n_jobs: int | None) -> Floats:
        """Return `covariance`, corrected if the dependence between perils overstates a hedge.

        That dependence is fitted pair by pair, so it can be inconsistent and even give a negative
        variance. The correlations then come from the nearest consistent dependence.
        """
        total = covariance.sum()
        if (
            not self.joint.has_several_perils
            or total >= _HEDGED_VARIANCE_SHARE * covariance.clip(0).sum()
        ):
            return covariance
        valid = attrs.evolve(self, joint=self.simulator().weather).covariance(n_jobs)
        own, other = covariance.diagonal(), valid.diagonal()
        scale = np.sqrt(np.divide(own, other, out=np.ones(len(own)), where=other > 0))
        valid = valid * np.outer(scale, scale)
        fitted, repaired = np.sqrt(np.maximum([total, valid.sum()], 0))
        if fitted >= (1 - _HEDGE_TOLERANCE) * repaired:
            return covariance
        warn(
            "price.hedge-overstated",
            "The fitted links between the perils cannot all hold at the book's sites, and would "
            f"overstate how far its contracts offset: a standard deviation of {money(fitted)}. "
            f"It is priced with the nearest links that can hold, which give {money(repaired)}.",
            fitted=fitted,
            repaired=repaired,
        )
        return valid

    def total_variance(self, n_jobs: int | None = None, cache: Cache | None = None) -> float:
        """Return the variance of the book's total as it is priced, which may be infinite."""
        if self.lacks("variance").any():
            return np.inf
        with collect_findings():  # `Portfolio.price` raises these warnings.
            return max(self.checked_hedge(self.covariance(n_jobs, cache), n_jobs).sum(), 0.0)

    def check_simulated(self, totals: Floats, n_jobs: int | None) -> None:
        """Warn if simulated years of several perils do not have the book's variance."""
        affordable = len(self.contracts) <= _MAX_CHECKED_CONTRACTS
        if self.joint.has_several_perils and affordable and not are_ignored():
            check_spread(totals, self.total_variance(n_jobs))

    def last_row(self, n_jobs: int | None) -> Floats:
        """Return the last row of `covariance`."""
        return self.covariance(n_jobs)[-1]

    def covariance_given(self, last_row: Floats, n_jobs: int | None, cache: Cache) -> Floats:
        """Return `covariance`, reusing its known last row and any other rows in `cache`."""
        return self.covariance(n_jobs)

    def under(self, joint: JointDistribution, rng: np.random.Generator | None = None) -> Self:
        """Return the same contracts under a resample's weather at the same sites."""
        raise NotImplementedError

    def require(self, moment: str) -> None:
        """Raise an error if a payout has no finite ``"mean"``, or no finite ``"variance"``."""
        lacking = np.flatnonzero(self.lacks(moment))
        if not len(lacking):
            return
        first = lacking[0]
        missing = "mean or variance" if self.lacks("mean")[first] else "variance"
        others = f" The same holds for {listing(self.labels[lacking[1:]])}." * (len(lacking) > 1)
        at_fault = sites_of([self.contracts[first]])
        shapes = [self.joint.distributions[k].shape for k in self.joint.positions(at_fault)]
        raise InputError(
            f"Contract {quoted(self.labels[first])} has no finite {missing}: the shape at site "
            f"{quoted(at_fault[np.argmax(shapes)])} is {max(shapes):.4g}, and a payout "
            "that grows with the index has no variance from shape 0.5 and no mean from shape 1 "
            f"(just below those, they cannot be computed). Cap the payout.{others}"
        )


def on_model_sites(contracts: Sequence[Contract], weather: FittedWeather) -> list[Contract]:
    """Return the contracts, with each site renamed to the model's key for it."""
    renamed = {site for site in sites_of(contracts) if weather.site_key(site) is not site}
    return [with_sites(c, weather.site_key) for c in contracts] if renamed else list(contracts)


def joint_for(contracts: Sequence[Contract], weather: FittedWeather, at: At) -> Any:
    """Return the weather at the contracts' sites, fitted for each tail on which they pay."""
    covers = [leaf for contract in contracts for leaf in leaves(contract)]
    sites = sites_of(covers)
    weather.check_can_price(sites)
    joint: Any = weather.joint(at, sites)
    other_tails: dict[Hashable, Distribution] = {}
    for peril, positions, names in weather.split([cover.site for cover in covers]):
        if (index := peril.margin.index) and index.years_ahead:
            raise InputError(
                f"The index {index} is of another season than the one priced. Margins describe "
                "one year at a time: price it with a DailyModel."
            )
        if not peril.margin.is_two_sided:
            continue
        opposite = {
            covers[k].site: name
            for k, name in zip(positions.tolist(), names, strict=True)
            if paying_tail(covers[k]) == -peril.margin.design.sign
        }
        if opposite:
            with collect_findings():  # The site's own distribution raises the same ones.
                distribution = peril.margin.other_tail.distribution_at(at, list(opposite.values()))
            other_tails |= {site: distribution[k].reversed() for k, site in enumerate(opposite)}
    return attrs.evolve(joint, other_tails=other_tails) if other_tails else joint


class _YearSampler(Protocol[Years_co]):
    """Anything that draws years in batches: of weather, or of payouts."""

    @property
    def batch_size(self) -> int:
        """The number of years to draw at once."""

    def draw(self, n_years: int, rng: np.random.Generator) -> Years_co:
        """Return one batch of years."""


@attrs.frozen(eq=False, slots=False)
class Simulator(Generic[Joint]):
    """Draws years of payouts, by settling each contract on each simulated year."""

    contracts: Sequence[Contract]
    joint: Joint

    @property
    def batch_size(self) -> int:
        """The number of years to draw at once: the weather's, so that no row moves another."""
        return self.joint.batch_size

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        """Return payouts, of shape (n_years, n_contracts)."""
        return settle_all(self.contracts, self.joint.draw(n_years, rng), n_years).T


def settle_all(contracts: Sequence[Contract], years: Readings, n_years: int) -> Floats:
    """Return payouts, of shape (n_contracts, n_years)."""
    paid = (settle_years(contract, years) for contract in contracts)
    return np.fromiter(paid, np.dtype((float, (n_years,))), len(contracts))


class _StrikeSimulator(Simulator[JointDistribution]):
    """A faster simulator, which computes a site's index only in the years that reach a strike."""

    @property
    def batch_size(self) -> int:
        return min(self.joint.batch_size, max(_PAYOUTS_IN_A_BATCH // len(self.contracts), 256))

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        years = self.weather.draw(n_years, rng, self._site_thresholds)
        payouts = np.zeros((len(self.contracts), n_years))
        for k, (contract, floor) in enumerate(zip(self.contracts, self._thresholds, strict=True)):
            if is_simple(contract):
                reached, levels = seen_by(contract, years).levels_above(contract.site, floor)
                payouts[k, reached] = settle(
                    contract, self.joint.distribution_of(contract.site), levels
                )
            else:
                payouts[k] = settle_years(contract, years)
        return payouts.T

    @cached_property
    def weather(self) -> JointDistribution:
        """`joint` with consistent dependence between perils, changed least where stakes are big."""
        joint = self.joint
        if not joint.has_several_perils:
            return joint
        stakes = np.zeros(len(joint.sites))
        for contract in self.contracts:
            parts = leaves(contract)
            spreads = [_rough_std_dev(part, distribution_for(part, joint)) for part in parts]
            positions = joint.positions(part.site for part in parts)
            np.add.at(stakes, positions, np.fmin(spreads, largest_amount(contract)))
        return attrs.evolve(joint, copula=joint.copula.repaired(stakes))

    @cached_property
    def _thresholds(self) -> Floats:
        by_scenario = [
            [
                _payout_threshold(c, distribution_for(c, joint)) if is_simple(c) else 0.0
                for c in self.contracts
            ]
            for _, joint in self.joint.scenarios
        ]
        return np.min(by_scenario, axis=0)

    @cached_property
    def _site_thresholds(self) -> Floats:
        floors = np.full(len(self.joint.sites), np.inf)
        for contract, floor in zip(self.contracts, self._thresholds, strict=True):
            np.minimum.at(floors, self.joint.positions(sites_of([contract])), floor)
        return floors


def _rough_std_dev(contract: Contract, distribution: Distribution) -> float:
    paid = settle(contract, distribution, distribution.level(-log_ndtr(_NORMAL_SCORES)))
    return math.sqrt(np.cov(paid, aweights=softmax(-(_NORMAL_SCORES**2) / 2), ddof=0))


def _payout_threshold(contract: Contract, distribution: Distribution) -> float:
    """Return a unit Fréchet value up to which the contract is sure to pay nothing."""
    if not is_piecewise_linear(contract) or (contract.direction == "above") != (
        distribution.sign > 0
    ):
        return 0.0
    strike = (min if distribution.sign > 0 else max)(contract.breakpoints())
    if np.isfinite(strike) and pay(contract, strike - distribution.sign * np.arange(1.0, 3)).any():
        return 0.0  # Like a swap, it also pays or receives short of its first breakpoint.
    # An observation can be rounded up to the strike from half a step short of it.
    short_of_strike = strike - distribution.sign * 0.501 * (distribution.resolution or 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return float(1 / distribution.rate(short_of_strike))


def simulate(
    simulators: Sequence[_YearSampler[Years]],
    summary: Callable[[Years], T],
    n_years: int,
    random_state: Seed,
    n_jobs: int | None,
) -> Iterator[T]:
    """Yield ``summary(years)`` for each batch of years, computed by the worker that draws it.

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
    simulator: _YearSampler[Years],
    summary: Callable[[Years], T],
    size: int,
    rng: np.random.Generator,
) -> T:
    return summary(simulator.draw(size, rng))


def check_spread(totals: Floats, variance: float) -> None:
    """Warn if simulated totals differ from the priced `variance` by more than sampling error."""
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
    """Return the whole book's payout in each year."""
    return payouts.sum(axis=1)


def sorted_totals(
    simulators: Sequence[Simulator], n_years: int, random_state: Seed, n_jobs: int | None
) -> Floats:
    """Simulate the book's yearly totals, and return them in increasing order."""
    check_draws("n_years", n_years, 1)
    batches = simulate(simulators, book_totals, n_years, random_state, n_jobs)
    totals = stack(batches, (math.ceil(n_years / len(simulators)) * len(simulators),))
    totals.sort()
    return totals
