"""Books with baskets or layers, whose moments are simulated around those that are integrals.

A composite payout is ``L = slope * T + e``, where ``T`` is the total of its simple parts. The
moments of ``T`` are exact, so only the remainder ``e`` brings an error: a control variate.
"""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd

from maxstable._core.checks import MOST_YEARS, check_count, check_memory
from maxstable._core.typing import Floats, Mask, Seed
from maxstable.contracts.base import Contract, Readings, is_simple, leaves, max_payout_of, sites_of
from maxstable.contracts.labels import label
from maxstable.contracts.layer import member_payouts, members_of
from maxstable.contracts.settlement import landmarks, law_for, settle_years
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.book import ValuedBook
from maxstable.pricing.cache import Cache
from maxstable.pricing.integrated import IntegratedBook
from maxstable.pricing.simulation import simulate

#: The standard error aimed at, as a share of each expected payout.
PRECISION = 0.005
_PILOT_YEARS, _MOST_YEARS, _MOST_SITE_YEARS = 50_000, 10_000_000, 100_000_000
_YEARS_OF_A_RESAMPLE = 20_000


@attrs.frozen
class Sampling:
    """How to simulate. Without `n_years`, as many are drawn as `PRECISION` needs, within reason."""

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
    """A simple contract that pays the same, if it has one site only, and one law there."""
    sites = sites_of([contract])
    if len(sites) > 1 or len({id(law_for(leaf, joint)) for leaf in leaves(contract)}) > 1:
        return None
    return _OnOneSite(sites[0], contract) if members_of(contract) else leaves(contract)[0]


class _Estimates(NamedTuple):
    """The figures of the simulated contracts.

    `between` holds their covariances with every contract, less the part that is an integral.
    """

    slope: Floats
    mean: Floats
    error: Floats
    trigger_probability: Floats
    between: Floats
    member_shares: list[Floats]


@attrs.frozen(eq=False, slots=False)
class MixedBook(ValuedBook):
    """A book in which some contracts are on several sites, or are layers."""

    sampling: Sampling
    cache: Cache

    def under(self, joint: JointDistribution, rng: np.random.Generator | None = None) -> Self:
        """With few years, since their noise is lost in the spread of the resamples."""
        sampling = Sampling(_YEARS_OF_A_RESAMPLE, rng, None)
        return type(self)(self.contracts, self.labels, joint, sampling, Cache())

    @cached_property
    def parts(self) -> IntegratedBook:
        """Each contract that has one site, and the leaves of the others."""
        rows, contracts = zip(*self._parts_by_row, strict=True)
        payouts, labels = self.cache.payouts(contracts, self.joint), self.labels[list(rows)]
        return IntegratedBook(contracts, labels, self.joint, payouts, self.cache.by_scenario)

    @cached_property
    def covers(self) -> IntegratedBook:
        """The simple contracts that were written as such: in the book, or in its layers."""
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
        """Each contract's expected payout."""
        mean = self._combined(self.parts.mean, self._estimates.mean)
        return np.where(self.lacks("mean"), np.inf, mean)

    @property
    def variance(self) -> Floats:
        """The variance of each contract's payout."""
        return np.where(self.lacks("variance"), np.inf, self._covariance.diagonal())

    @property
    def trigger_probability(self) -> Floats:
        """The chance that each contract pays."""
        return self._combined(self.parts.trigger_probability, self._estimates.trigger_probability)

    @property
    def error(self) -> Floats | None:
        """The standard error of each mean; None if nothing is simulated."""
        exact = np.zeros(len(self._parts_by_row))
        return self._combined(exact, self._estimates.error) if self._simulated else None

    @property
    def member_means(self) -> dict[int, Floats]:
        """For each layer, by its row, the part of its mean that each member brings about."""
        shares, means = dict(zip(self._simulated, self._estimates.member_shares, strict=True)), {}
        for row, (layer, mean) in enumerate(zip(self.contracts, self.mean, strict=True)):
            if members_of(layer) and row in shares:
                means[row] = mean * shares[row]
            elif members := members_of(layer):
                site = leaves(layer)[0].site
                own = [_OnOneSite(site, layer, member) for member in range(len(members))]
                means[row] = np.array([p.mean for p in Cache().payouts(own, self.joint)])
        return means

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        """The covariance matrix. No cache helps: a quote must share its simulated years."""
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
        """The parts that have a variance, and which contract each belongs to, as zeros and ones."""
        finite = np.flatnonzero(np.isfinite(self.parts.variance)).tolist()
        owners = np.array([self._parts_by_row[k][0] for k in finite], dtype=int)
        return finite, (owners == np.arange(len(self.contracts))[:, None]).astype(float)

    @cached_property
    def _covariance(self) -> Floats:
        (finite, owns), rows, estimates = self._controls, self._simulated, self._estimates
        weights = owns.copy()
        weights[rows] *= estimates.slope[:, None]
        exact = self.parts.take(finite).covariance(self.sampling.n_jobs) if finite else np.eye(0)
        remainder = np.zeros((len(owns), len(owns)))
        remainder[rows], remainder[:, rows] = estimates.between, estimates.between.T
        covariance = weights @ exact @ weights.T + (remainder + remainder.T) / 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    def _combined(self, of_parts: Floats, of_simulated: Floats) -> Floats:
        """A figure for each contract: its one part's, or else the simulated one."""
        figures = np.empty(len(self.contracts))
        figures[[row for row, _ in self._parts_by_row]] = of_parts
        figures[self._simulated] = of_simulated
        return figures

    def lacks(self, moment: str) -> Mask:
        """Which contracts have a part that lacks this moment, and no cap over it."""
        lacking = np.zeros(len(self.contracts), dtype=bool)
        lacking[[self._parts_by_row[k][0] for k in np.flatnonzero(self.parts.lacks(moment))]] = True
        return lacking & ~np.isfinite([max_payout_of(contract) for contract in self.contracts])

    @cached_property
    def _estimates(self) -> _Estimates:
        if not self._simulated:
            none = np.empty(0)
            return _Estimates(none, none, none, none, np.empty((0, len(self.contracts))), [])
        if self.sampling.n_years is not None:
            return self._estimate(self.sampling.n_years)
        pilot = self._estimate(_PILOT_YEARS)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.nan_to_num(pilot.error / np.abs(pilot.mean), nan=np.inf).max() / PRECISION
        most = min(_MOST_YEARS, _MOST_SITE_YEARS // len(self.joint.sites))
        # A fifth more than the pilot asks for, since its own figures are rough.
        needed = int(min(1.2 * _PILOT_YEARS * min(excess, 1e3) ** 2, most))
        return self._estimate(needed) if needed > _PILOT_YEARS else pilot

    def _estimate(self, n_years: int) -> _Estimates:
        (finite, owns), rows, size = self._controls, self._simulated, len(self._simulated)
        controls = [
            [self._parts_by_row[finite[k]][1] for k in np.flatnonzero(owns[row])] for row in rows
        ]
        known = owns @ self.parts.mean[finite]
        # About the exact means, so that the sums of squares do not cancel.
        summary = partial(_sums, self.contracts, rows, controls, known)
        seed, n_jobs = self.sampling.random_state, self.sampling.n_jobs
        batches = simulate([self.joint], summary, n_years, seed, n_jobs)
        means, products, triggered, *members = (
            total / n_years for total in reduce(lambda a, b: list(map(np.add, a, b)), batches)
        )

        # Columns: every contract's payout, and then the control of each simulated one.
        own, control = np.array(rows), len(self.contracts) + np.arange(size)
        covariance = products - means[[*own, *control], None] * means
        of_payout, of_control, each = covariance[:size], covariance[size:], np.arange(size)
        spread = of_control[each, control]
        slope = np.divide(of_payout[each, control], spread, out=np.zeros(size), where=spread > 0)
        residual = np.maximum(of_payout[each, own] - slope * of_payout[each, control], 0)
        # The simulated covariances, less the part of them that is known exactly.
        of_known = of_control[:, : len(self.contracts)].copy()
        of_known[:, own] = of_control[:, control] * slope
        return _Estimates(
            slope=slope,
            mean=known[own] + means[own] - slope * means[control],
            error=np.sqrt(residual / n_years),
            trigger_probability=triggered,
            between=of_payout[:, : len(self.contracts)] - slope[:, None] * of_known,
            member_shares=[part / (part.sum() or 1) for part in members],
        )


def _sums(
    contracts: Sequence[Contract],
    rows: list[int],
    controls: list[list[Contract]],
    centres: Floats,
    readings: Readings,
) -> list[Floats]:
    """Over a batch: sums, sums of products, years that pay, and each layer's members' sums."""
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


#: Both kinds also have `parts` and `covers`: the simple contracts, which the checks look at.
AnyBook: TypeAlias = IntegratedBook | MixedBook


def check_book_size(contracts: Sequence[Contract]) -> None:
    """Refuse a book whose covariances cannot fit in memory, before any of them is computed."""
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
    """The kind of book that these contracts need."""
    if all(map(is_simple, contracts)):
        payouts = cache.payouts(contracts, joint)
        return IntegratedBook(contracts, labels, joint, payouts, cache.by_scenario)
    return MixedBook(contracts, labels, joint, sampling, cache)
