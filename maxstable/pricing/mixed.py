"""Books whose moments need simulation, and the choice of the right kind of book.

`MixedBook` has baskets or layers. It writes such a payout as ``L = slope * T + e``, where the
control variate ``T`` is the total of its simple parts. The moments of ``T`` are exact, so only the
remainder ``e`` has simulation error. `SimulatedBook` is for a model that can only simulate.

Draws of several perils depend on which sites are drawn. So a figure that spans perils is simulated
at the sites of its own contract, or pair of contracts, and no other contract can change it.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import MOST_YEARS, check_count, check_memory
from maxstable._core.parallel import parallel_map, spawn_generators
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Mask, Seed
from maxstable.contracts.base import (
    Contract,
    Readings,
    is_simple,
    label,
    largest_amount,
    leaves,
    max_payout_of,
    min_payout_of,
    sites_of,
)
from maxstable.contracts.composite import member_payouts, members_of
from maxstable.contracts.settlement import distribution_for, landmarks, settle_years
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.book import Cache, ValuedBook, settle_all, simulate
from maxstable.pricing.integrated import IntegratedBook

#: The target standard error, as a share of each expected payout.
PRECISION = 0.005
#: The length of a pilot run, and the limits on a run that is extended to reach `PRECISION`.
_PILOT_YEARS, _MOST_YEARS, _MOST_SITE_YEARS = 50_000, 10_000_000, 100_000_000
_YEARS_OF_A_RESAMPLE, _MIN_COVARIANCE_YEARS, SIMULATED_BOOK_YEARS = 20_000, 2_000, 50_000
#: Up to this size, a simulated book computes its covariance matrix along with its means.
_MOST_DENSE_CONTRACTS = 2000
#: The most simulated index values that are kept from one quote to the next: 160 MB.
_MOST_KEPT_VALUES = 20_000_000


@attrs.frozen
class Sampling:
    """Simulation settings. Without `n_years`, enough are drawn for `PRECISION`, up to a limit."""

    n_years: int | None
    random_state: Seed
    n_jobs: int | None

    def __attrs_post_init__(self) -> None:
        if self.n_years is not None:
            check_count("n_years", self.n_years, least=1000, most=MOST_YEARS)


@attrs.frozen(slots=False, repr=False)
class _OnOneSite(Contract):
    """A layer whose members share a site, or one `member`'s part of it, as a simple contract."""

    layer: Contract
    member: int | None = None

    def payoff(self, index: Floats) -> Floats:
        readings = {self.site: index}
        if self.member is None:
            return settle_years(self.layer, readings)
        return member_payouts(self.layer, readings)[self.member]

    def breakpoints(self) -> Sequence[float]:
        return [level for leaf in leaves(self.layer) for level in landmarks(leaf)]


def _as_simple(contract: Contract, joint: JointDistribution) -> Contract | None:
    """Return an equivalent simple contract; None unless it has one site and one distribution."""
    sites = sites_of([contract])
    if len(sites) > 1 or len({id(distribution_for(leaf, joint)) for leaf in leaves(contract)}) > 1:
        return None
    return _OnOneSite(sites[0], contract) if members_of(contract) else leaves(contract)[0]


def size_of(contracts: Sequence[Contract], amount: Any, std_dev: Any) -> Floats:
    """Return the amounts against which simulation errors are judged.

    A fair swap is worth nothing, so a contract that both pays and receives is judged by its spread.
    """
    is_two_way = [min_payout_of(contract) < 0 < max_payout_of(contract) for contract in contracts]
    return np.maximum(np.abs(amount), np.where(is_two_way, std_dev, 0))


class _Run(NamedTuple):
    """One simulation: its sites, the rows that it settles, and those whose means it estimates."""

    sites: list[Hashable]
    rows: list[int]
    priced: list[int]


class _Estimates(NamedTuple):
    """The estimates for the simulated contracts at `rows` of the book.

    `between` holds their covariances with the `others`, less the part that is known exactly.
    """

    rows: list[int]
    others: list[int]
    n_years: int
    slope: Floats
    mean: Floats
    error: Floats
    std_dev: Floats
    trigger_probability: Floats
    between: Floats
    member_shares: list[Floats]


@attrs.frozen(eq=False, slots=False)
class MixedBook(ValuedBook):
    """A book in which some contracts are on several sites, or are layers."""

    sampling: Sampling
    cache: Cache

    def under(self, joint: JointDistribution, rng: np.random.Generator | None = None) -> Self:
        """Return a resample's book. It simulates few years, since resamples vary far more."""
        sampling = Sampling(_YEARS_OF_A_RESAMPLE, rng, None)
        return type(self)(self.contracts, self.labels, joint, sampling, Cache())

    @cached_property
    def parts(self) -> IntegratedBook:
        """A book of each single-site contract, and of the single-site parts of the others."""
        rows, contracts = zip(*self._parts_by_row, strict=True)
        payouts, labels = self.cache.payouts(contracts, self.joint), self.labels[list(rows)]
        return IntegratedBook(contracts, labels, self.joint, payouts, self.cache.by_scenario)

    @cached_property
    def covers(self) -> IntegratedBook:
        """A book of the simple contracts that the user wrote, including members of layers."""
        found = list(zip(self.labels, self.contracts, strict=True))
        for name, contract in found:  # It grows as layers are opened.
            members = members_of(contract)
            found += [(f"{name}: {own}", m) for own, m in zip(label(members), members, strict=True)]
        simple = {name: contract for name, contract in found if is_simple(contract)}
        contracts = list(simple.values())
        payouts = Cache().payouts(contracts, self.joint)
        return IntegratedBook(contracts, pd.Index(list(simple)), self.joint, payouts)

    @property
    def mean(self) -> Floats:
        mean = self._combined(self.parts.mean, "mean")
        return np.where(self.lacks("mean"), np.inf, mean)

    @property
    def variance(self) -> Floats:
        return np.where(self.lacks("variance"), np.inf, self._covariance.diagonal())

    @property
    def trigger_probability(self) -> Floats:
        return self._combined(self.parts.trigger_probability, "trigger_probability")

    @property
    def error(self) -> Floats | None:
        exact = np.zeros(len(self._parts_by_row))
        return self._combined(exact, "error") if self._simulated else None

    @property
    def member_means(self) -> dict[int, Floats]:
        shares, means = self._by_row("member_shares"), {}
        for row, (layer, mean) in enumerate(zip(self.contracts, self.mean, strict=True)):
            if members_of(layer) and row in shares:
                means[row] = mean * shares[row]
            elif members := members_of(layer):
                site = leaves(layer)[0].site
                own = [_OnOneSite(site, layer, member) for member in range(len(members))]
                means[row] = np.array([p.mean for p in Cache().payouts(own, self.joint)])
        return means

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        """Return the covariance matrix. It ignores `cache`, since a quote needs the same draws."""
        self.require("variance")
        return self._covariance

    @cached_property
    def _simulated(self) -> list[int]:
        """The rows of the contracts that have several sites."""
        return [k for k, c in enumerate(self.contracts) if _as_simple(c, self.joint) is None]

    @cached_property
    def _parts_by_row(self) -> list[tuple[int, Contract]]:
        return [
            (row, part)
            for row, contract in enumerate(self.contracts)
            for part in leaves(_as_simple(contract, self.joint) or contract)
        ]

    @cached_property
    def _controls(self) -> tuple[list[int], Floats]:
        """The parts with a finite variance, and a 0/1 matrix of contracts by those parts."""
        finite = np.flatnonzero(np.isfinite(self.parts.variance)).tolist()
        owners = np.array([self._parts_by_row[k][0] for k in finite], dtype=int)
        return finite, (owners == np.arange(len(self.contracts))[:, None]).astype(float)

    @cached_property
    def _covariance(self) -> Floats:
        finite, owns = self._controls
        exact = self.parts.take(finite).covariance(self.sampling.n_jobs) if finite else np.eye(0)
        of_controls = owns @ exact @ owns.T
        covariance = of_controls.copy()
        for estimates in self._estimates_by_run():
            rows, others, slopes = estimates.rows, estimates.others, np.ones(len(owns))
            slopes[rows] = estimates.slope
            known = np.outer(slopes[rows], slopes[others]) * of_controls[np.ix_(rows, others)]
            covariance[np.ix_(rows, others)] = known + estimates.between
            covariance[np.ix_(others, rows)] = (known + estimates.between).T
        covariance = (covariance + covariance.T) / 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    def _by_row(self, figure: str) -> dict[int, Any]:
        """Return one field of `_Estimates` for each simulated contract, by row."""
        return {
            row: value
            for estimates in self._estimates.values()
            for row, value in zip(estimates.rows, getattr(estimates, figure), strict=True)
        }

    def _combined(self, of_parts: Floats, figure: str) -> Floats:
        """Return a figure for each contract: exact if it has one part, or else simulated."""
        figures, simulated = np.empty(len(self.contracts)), self._by_row(figure)
        figures[[row for row, _ in self._parts_by_row]] = of_parts
        figures[list(simulated)] = list(simulated.values())
        return figures

    def lacks(self, moment: str) -> Mask:
        """Return a mask of the uncapped contracts that have a part without this moment."""
        lacking = np.zeros(len(self.contracts), dtype=bool)
        lacking[[self._parts_by_row[k][0] for k in np.flatnonzero(self.parts.lacks(moment))]] = True
        return lacking & ~np.isfinite([largest_amount(contract) for contract in self.contracts])

    @cached_property
    def _runs(self) -> list[_Run]:
        """The simulations that cover every pair of rows in which at least one is simulated.

        A pair within one peril is drawn with all of that peril's sites, and any other pair at its
        own sites. Where two runs estimate the same figure, the later one is used.
        """
        peril_of = dict(zip(self.joint.sites, self.joint.perils.tolist(), strict=True))
        groups: dict[frozenset[Hashable], list[int]] = defaultdict(list)
        within: dict[int, list[int]] = defaultdict(list)
        for row, contract in enumerate(self.contracts):
            groups[frozenset(sites_of([contract]))].append(row)
        perils = {sites: {peril_of[site] for site in sites} for sites in groups}
        for sites, rows in groups.items():
            if len(perils[sites]) == 1:
                within[min(perils[sites])] += rows

        simulated, across = set(self._simulated), defaultdict[frozenset[Hashable], set[int]](set)
        for ours in (sites for sites, rows in groups.items() if simulated.intersection(rows)):
            for theirs in groups:
                if len(perils[ours]) > 1 or perils[ours] != perils[theirs]:
                    across[ours | theirs].update(groups[ours], groups[theirs])
        runs = [
            _Run(sorted(sites, key=repr), sorted(across[sites]), groups.get(sites, []))
            for sites in sorted(across, key=len, reverse=True)
        ]
        for peril, rows in within.items():
            if priced := sorted(simulated.intersection(rows)):
                own = [site for site in self.joint.sites if peril_of[site] == peril]
                runs.append(_Run(own, sorted(rows), priced))
        return runs

    @cached_property
    def _estimates(self) -> dict[int, _Estimates]:
        """The estimates of the runs that give means, by run number."""
        return {k: self._precise_estimate(run) for k, run in enumerate(self._runs) if run.priced}

    def _estimates_by_run(self) -> Iterator[_Estimates]:
        """Yield all runs' estimates. Covariance-only runs are short, with independent errors."""
        known, sampling = self._estimates, self.sampling
        wanted = max((estimates.n_years for estimates in known.values()), default=0) // 4
        affordable = _MOST_SITE_YEARS // (sum(len(run.sites) for run in self._runs) or 1)
        n_years = max(min(wanted, affordable), _MIN_COVARIANCE_YEARS)
        seeds = spawn_generators(sampling.random_state, len(self._runs))
        for k, run in enumerate(counted(self._runs, "Covariances")):
            yield known[k] if run.priced else self._estimate(run, n_years, seeds[k])

    def _precise_estimate(self, run: _Run) -> _Estimates:
        seed = self.sampling.random_state
        if self.sampling.n_years is not None:
            return self._estimate(run, self.sampling.n_years, seed)
        pilot = self._estimate(run, _PILOT_YEARS, seed)
        contracts = [self.contracts[row] for row in pilot.rows]
        with np.errstate(divide="ignore", invalid="ignore"):
            size = size_of(contracts, pilot.mean, pilot.std_dev)
            errors = np.nan_to_num(pilot.error / size, nan=np.inf)
        excess = errors[np.isin(pilot.rows, run.priced)].max() / PRECISION
        n_sites = sum(len(each.sites) for each in self._runs if each.priced)
        most = min(_MOST_YEARS, _MOST_SITE_YEARS // n_sites)
        # A fifth more than the pilot asks for, since its own figures are rough.
        needed = int(min(1.2 * _PILOT_YEARS * min(excess, 1e3) ** 2, most))
        return self._estimate(run, needed, seed) if needed > _PILOT_YEARS else pilot

    def _estimate(self, run: _Run, n_years: int, seed: Seed) -> _Estimates:
        finite, owns = self._controls
        contracts, owns = [self.contracts[row] for row in run.rows], owns[run.rows]
        rows = np.flatnonzero(np.isin(run.rows, self._simulated)).tolist()
        controls = [
            [self._parts_by_row[finite[k]][1] for k in np.flatnonzero(owns[row])] for row in rows
        ]
        known, size = owns @ self.parts.mean[finite], len(rows)
        # Centre on the exact means, so that the sums of squares do not cancel.
        summary = partial(_batch_sums, contracts, rows, controls, known)
        joint = self.joint.take(run.sites)
        batches = simulate([joint], summary, n_years, seed, self.sampling.n_jobs)
        means, products, triggered, *members = _averaged(batches, n_years)

        # Columns: every contract's payout, and then the control of each simulated one.
        own, control = np.array(rows), len(contracts) + np.arange(size)
        covariance = products - means[[*own, *control], None] * means
        of_payout, of_control, each = covariance[:size], covariance[size:], np.arange(size)
        spread = of_control[each, control]
        slope = np.divide(of_payout[each, control], spread, out=np.zeros(size), where=spread > 0)
        residual = np.maximum(of_payout[each, own] - slope * of_payout[each, control], 0)
        # The simulated covariances, less the part of them that is known exactly.
        of_known = of_control[:, : len(contracts)].copy()
        of_known[:, own] = of_control[:, control] * slope
        return _Estimates(
            rows=[run.rows[k] for k in rows],
            others=run.rows,
            n_years=n_years,
            slope=slope,
            mean=known[own] + means[own] - slope * means[control],
            error=np.sqrt(residual / n_years),
            std_dev=np.sqrt(np.maximum(of_payout[each, own], 0)),
            trigger_probability=triggered,
            between=of_payout[:, : len(contracts)] - slope[:, None] * of_known,
            member_shares=[part / (part.sum() or 1) for part in members],
        )


def _batch_sums(
    contracts: Sequence[Contract],
    rows: list[int],
    controls: list[list[Contract]],
    centres: Floats,
    readings: Readings,
) -> list[Floats]:
    """Return a batch's sums, sums of products, counts of paying years, and layer members' sums."""
    paid = np.array([settle_years(contract, readings) for contract in contracts])
    zero = np.zeros(paid.shape[1])
    totals = [sum((settle_years(part, readings) for part in parts), zero) for parts in controls]
    columns = np.vstack([paid - centres[:, None], totals - centres[rows, None]])
    members = [
        member_payouts(contracts[row], readings).sum(axis=1)
        if members_of(contracts[row])
        else zero[:0]
        for row in rows
    ]
    products = np.vstack([columns[rows], columns[len(paid) :]]) @ columns.T
    return [columns.sum(axis=1), products, (paid[rows] != 0).sum(axis=1), *members]


class _Moments(NamedTuple):
    """Sums over some simulated years, by contract. Products are of deviations from the `mean`.

    `products` has a column for each payout in `against`, whose means are `other_mean`.
    """

    n_years: int
    mean: Floats
    other_mean: Floats
    squares: Floats
    products: Floats
    triggered: Floats
    members: dict[int, Floats]

    @classmethod
    def of(
        cls, contracts: Sequence[Contract], against: Callable[[Floats], Floats], years: Readings
    ) -> Self:
        """Summarise one batch. `against` maps the rows of payouts to linear combinations."""
        n_years = len(years[sites_of(contracts[:1])[0]])
        paid = settle_all(contracts, years, n_years)
        triggered, first = np.count_nonzero(paid, axis=1), paid[:, 0].copy()
        paid -= first[:, None]  # So that a certain payout has no rounding error.
        shift = paid.mean(axis=1)
        paid -= shift[:, None]
        members = {
            row: member_payouts(contract, years).sum(axis=1)
            for row, contract in enumerate(contracts)
            if members_of(contract)
        }
        mean, squares = first + shift, np.einsum("kt,kt->k", paid, paid)
        products = paid @ against(paid).T
        return cls(n_years, mean, against(mean), squares, products, triggered, members)

    def joined(self, other: "_Moments") -> "_Moments":
        """Pool two sets of years, by the formula of Chan, Golub and LeVeque (1979)."""
        n_years = self.n_years + other.n_years
        gap, other_gap = other.mean - self.mean, other.other_mean - self.other_mean
        share = other.n_years / n_years
        return _Moments(
            n_years,
            self.mean + share * gap,
            self.other_mean + share * other_gap,
            self.squares + other.squares + self.n_years * share * gap**2,
            self.products + other.products + self.n_years * share * np.outer(gap, other_gap),
            self.triggered + other.triggered,
            {row: sums + other.members[row] for row, sums in self.members.items()},
        )


def _total_and_last(rows: Floats) -> Floats:
    return np.array([rows.sum(axis=0), rows[-1]])


@attrs.frozen(eq=False, slots=False)
class SimulatedBook(ValuedBook):
    """A book under a model that can only simulate. All its contracts share the same years.

    A large book computes its covariance matrix only on demand, from the same years again.
    `years` are the batches of simulated weather, if they have been drawn already.
    """

    sampling: Sampling
    years: Sequence[Readings] | None = None

    def with_last(self, contract: Contract) -> Self:
        """Replace the last contract by another on its sites, and keep the years for the next."""
        contracts, years = [*self.contracts[:-1], contract], self.years
        if years is None and self._n_years * len(self.joint.sites) <= _MOST_KEPT_VALUES:
            years = list(self.batches(dict))
        return attrs.evolve(self, contracts=contracts, labels=label(contracts), years=years)

    @property
    def mean(self) -> Floats:
        return self._moments.mean

    @property
    def variance(self) -> Floats:
        return self._moments.squares / self._n_years

    @property
    def trigger_probability(self) -> Floats:
        return self._moments.triggered / self._n_years

    @property
    def error(self) -> Floats:
        return np.sqrt(self.variance / self._n_years)

    @property
    def member_means(self) -> dict[int, Floats]:
        return {row: sums / self._n_years for row, sums in self._moments.members.items()}

    @property
    def is_large(self) -> bool:
        """Whether the covariance matrix would cost more than the other figures."""
        return len(self.contracts) > _MOST_DENSE_CONTRACTS

    @property
    def with_total(self) -> Floats:
        """Each payout's covariance with the book's total."""
        products = self._moments.products
        return (products[:, 0] if self.is_large else products.sum(axis=1)) / self._n_years

    def lacks(self, moment: str) -> Mask:
        """Return no contract, since simulated moments are always finite."""
        return np.zeros(len(self.contracts), dtype=bool)

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        return self._covariance

    def total_variance(self, n_jobs: int | None = None, cache: Cache | None = None) -> float:
        return max(self.with_total.sum(), 0.0)

    def last_row(self, n_jobs: int | None) -> Floats:
        return self._moments.products[:, -1] / self._n_years

    @property
    def _n_years(self) -> int:
        """A fixed number, so that adding a contract does not change the draws of the others."""
        return self.sampling.n_years or SIMULATED_BOOK_YEARS

    @cached_property
    def _moments(self) -> _Moments:
        return self._simulated(_total_and_last if self.is_large else np.asarray)

    @cached_property
    def _covariance(self) -> Floats:
        if not self.is_large:
            return self._moments.products / self._n_years
        size = len(self.contracts)
        remedy = "Use a StdDevLoad or a TailValueLoad, which need no matrix, or split the book."
        check_memory(f"The covariances of {size:,} contracts", 4 * size**2, remedy)
        return self._simulated(np.asarray).products / self._n_years

    def _simulated(self, against: Callable[[Floats], Floats]) -> _Moments:
        return reduce(_Moments.joined, self.batches(partial(_Moments.of, self.contracts, against)))

    def batches(self, summary: Callable[[Readings], Any]) -> Iterator[Any]:
        """Yield a summary of each batch of the book's simulated years."""
        seed, n_jobs = self.sampling.random_state, self.sampling.n_jobs
        if self.years is None:
            return simulate([self.joint], summary, self._n_years, seed, n_jobs)
        return parallel_map(summary, [(batch,) for batch in self.years], n_jobs)


def _averaged(batches: Iterator[list[Floats]], n_years: int) -> list[Floats]:
    return [total / n_years for total in reduce(lambda a, b: list(map(np.add, a, b)), batches)]


#: Both kinds also have `parts` and `covers`: the simple contracts, which the checks look at.
AnyBook: TypeAlias = IntegratedBook | MixedBook


def check_book_size(contracts: Sequence[Contract]) -> None:
    """Raise an error if the covariances would not fit in memory, before computing any of them."""
    size, cells = len(contracts), 2 * len(contracts) ** 2  # The matrix and one copy.
    if not all(map(is_simple, contracts)):
        # `MixedBook` also holds the covariances of the parts, and their owners and weights.
        parts = sum(len(leaves(c)) if len(sites_of([c])) > 1 else 1 for c in contracts)
        size, cells = parts, cells + parts**2 + 2 * size * parts
    remedy = "Merge contracts that differ only in their amounts, or split the book."
    check_memory(f"The covariances of {size:,} contracts", cells, remedy)


def book_for(
    contracts: Sequence[Contract],
    labels: pd.Index,
    joint: JointDistribution,
    sampling: Sampling,
    cache: Cache,
) -> AnyBook:
    """Return an `IntegratedBook` if all the contracts are simple, or else a `MixedBook`."""
    if all(map(is_simple, contracts)):
        payouts = cache.payouts(contracts, joint)
        return IntegratedBook(contracts, labels, joint, payouts, cache.by_scenario)
    return MixedBook(contracts, labels, joint, sampling, cache)
