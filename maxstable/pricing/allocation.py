"""Charging a book's risk under a load."""

from collections.abc import Sequence
from functools import partial, singledispatch
from typing import TypeGuard

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import option, worded
from maxstable._core.output import money
from maxstable._core.typing import Floats
from maxstable.contracts.base import is_piecewise_linear
from maxstable.contracts.composite import members_of
from maxstable.exceptions import InputError
from maxstable.pricing.book import ValuedBook
from maxstable.pricing.loads import RiskLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.simulation import (
    Simulator,
    book_totals,
    check_spread,
    simulate,
    sorted_totals,
)
from maxstable.pricing.tail import tail_value, value_at_risk

_NOISY = 0.05


class NoLossRatioError(InputError):
    """No load can give a book its target loss ratio, since it is not expected to pay."""


@attrs.frozen(eq=False)
class Risk:
    """What a load needs of a book: its moments and, for some, a source of simulated years."""

    mean: Floats
    covariance: Floats
    simulators: Sequence[Simulator]
    n_jobs: int | None

    def totals(self, n_years: int, random_state: int) -> Floats:
        """The book's simulated totals, in rising order."""
        totals = sorted_totals(self.simulators, n_years, random_state, self.n_jobs)
        if self.simulators[0].joint.has_several_perils:
            check_spread(totals, self.covariance.sum())
        return totals


def risk_of(book: ValuedBook, covariance: Floats, n_jobs: int | None) -> Risk:
    """The risk of a book whose covariance matrix is at hand."""
    return Risk(book.mean, book.checked_hedge(covariance, n_jobs), [book.simulator()], n_jobs)


@attrs.frozen(eq=False)
class Allocation:
    """Each contract's load, and what the book would be charged as a single contract."""

    loads: Floats
    whole: float

    @property
    def is_additive(self) -> bool:
        """Whether the loads sum to the book's."""
        return bool(abs(self.loads.sum() - self.whole) <= 1e-9 * np.abs(self.loads).sum())

    def times(self, factor: float) -> "Allocation":
        """The same shares of a larger or smaller charge."""
        return Allocation(factor * self.loads, factor * self.whole)


@singledispatch
def allocate_risk(load: RiskLoad, risk: Risk) -> Allocation:
    """The loads of a book: from its moments, unless the kind of load registers another way."""
    loads = np.asarray(load.allocate(risk.mean.copy(), risk.covariance.copy()), dtype=float)
    if loads.shape != risk.mean.shape or not np.isfinite(loads).all():
        raise InputError(
            f"{type(load).__name__}.allocate must return one finite load for each of the "
            f"{len(risk.mean)} contracts, got {loads!r}."
        )
    variance = max(risk.covariance.sum(), 0.0)
    whole = load.allocate(np.array([risk.mean.sum()]), np.array([[variance]]))
    return Allocation(loads, float(np.sum(whole)))


@allocate_risk.register
def _co_tvar(load: TailValueLoad, risk: Risk) -> Allocation:
    # Two passes over the same years, so that no table of years by contracts is held.
    sampling = load.n_years, load.random_state, risk.n_jobs
    totals = risk.totals(load.n_years, load.random_state)
    threshold, _ = value_at_risk(totals, load.return_period)
    sums, counts = np.zeros((2, len(risk.mean))), np.zeros(2)
    for batch_sums, batch_counts in simulate(
        risk.simulators, partial(_worst, threshold), *sampling
    ):
        sums += batch_sums
        counts += batch_counts
    room = len(totals) / load.return_period
    co_tvar = (sums[0] + sums[1] * (room - counts[0]) / counts[1]) / room

    tvar, error = tail_value(totals, load.return_period)
    whole = load.multiplier * (tvar - risk.mean.sum())
    if error > _NOISY * abs(tvar - risk.mean.sum()):
        warn(
            "price.noisy-tail-load",
            f"The book's tail load of {whole:.4g} has a Monte Carlo error of "
            f"{load.multiplier * error:.2g}.",
            remedy=f"Raise n_years from {load.n_years:,}.",
            command_remedy="",
            load=whole,
            error=load.multiplier * error,
        )
    return Allocation(load.multiplier * (co_tvar - risk.mean), whole)


@allocate_risk.register
def _to_target(load: TargetLoad, risk: Risk) -> Allocation:
    expected = risk.mean.sum()
    if load.loss_ratio is not None:
        _check_loss_ratio(load.loss_ratio, risk)
        target = expected * (1 / load.loss_ratio - 1)
    else:
        totals = risk.totals(load.n_years, load.random_state)
        worst, _ = value_at_risk(totals, load.return_period)
        if worst <= expected:
            warn(
                "price.no-capital",
                f"The book's 1-in-{load.return_period:g} payout is no more than its mean, so it "
                "needs no capital and gets no load.",
                remedy="Choose a longer return period, or another target.",
            )
        target = (load.return_on_capital or 0.0) * max(worst - expected, 0.0)
    shares = allocate_risk(load.load, risk)
    if target <= 0 or not risk.covariance.any():  # What is certain bears no risk to load.
        return Allocation(np.zeros_like(risk.mean), 0.0)
    if shares.loads.sum() <= 0:
        raise InputError(f"{load.load!r} charges this book nothing, so it cannot be scaled up.")
    return shares.times(target / shares.loads.sum())


def _check_loss_ratio(loss_ratio: float, risk: Risk) -> None:
    """Refuse a risky book whose mean is not positive: a multiple of that mean is no load."""
    expected, variance = risk.mean.sum(), risk.covariance.sum()
    # The library's own payoffs are never negative, though rounding can take a mean of 0 below it.
    one_sided = all(is_piecewise_linear(c) or members_of(c) for c in risk.simulators[0].contracts)
    if expected <= 0 < variance and loss_ratio < 1 and not one_sided:
        remedy = worded("risk_load=StdDevLoad(0.15)", "--load std-dev --multiplier 0.15")
        raise NoLossRatioError(
            f"{option('loss_ratio', loss_ratio)} needs a positive expected payout. This book's is "
            f"{money(expected)}, so its standard deviation of {money(variance**0.5)} would get no "
            f"load. Charge for the standard deviation instead, as with {remedy}."
        )


@attrs.frozen(slots=False, repr=False)
class ScaledLoad(RiskLoad):
    """A multiple of another load."""

    load: RiskLoad
    factor: float


@allocate_risk.register
def _scaled(load: ScaledLoad, risk: Risk) -> Allocation:
    return allocate_risk(load.load, risk).times(load.factor)


def needs_own_row_only(load: RiskLoad) -> TypeGuard[VarianceLoad]:
    """Whether a contract's load follows from its own row of covariances."""
    return type(load).allocate is VarianceLoad.allocate


def _worst(threshold: float, payouts: Floats) -> tuple[Floats, Floats]:
    """Sums and counts of the years beyond the threshold, and of those that tie with it."""
    totals = book_totals(payouts)
    # Different contracts can add up to the same total but for rounding.
    tied = np.isclose(totals, threshold, rtol=1e-12, atol=0)
    groups = np.array([(totals > threshold) & ~tied, tied])
    return np.array([payouts[years].sum(axis=0) for years in groups]), groups.sum(axis=1)
