"""Risk loads, and their allocation among the contracts of a book."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any, TypeGuard, cast

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import issymmetric

from maxstable._core.estimator import Frozen
from maxstable._core.findings import warn
from maxstable._core.messages import (
    argument,
    check_choice,
    check_count,
    check_number,
    option,
    worded,
)
from maxstable._core.output import money
from maxstable._core.typing import Floats
from maxstable.contracts.base import min_payout_of
from maxstable.exceptions import InputError
from maxstable.pricing.book import (
    Simulator,
    ValuedBook,
    book_totals,
    check_spread,
    simulate,
    sorted_totals,
)
from maxstable.pricing.mixed import SimulatedBook
from maxstable.pricing.tail import check_return_periods, tail_value, value_at_risk

_ALLOCATIONS = ("covariance_share", "shapley", "marginal", "standalone")
_FIXED_SHARES = {"shapley": 0.5, "marginal": 1.0, "standalone": 0.0}

#: Warn if the Monte Carlo error of a tail load is more than this share of it.
_MAX_TAIL_LOAD_ERROR = 0.05


@attrs.frozen(slots=False, repr=False)
class RiskLoad(Frozen):
    """Base class of the risk loads, which are charged on top of the expected payout.

    To write your own, declare its parameters as annotated fields and define `allocate`.

    Examples
    --------
    >>> class ExpenseLoad(ms.RiskLoad):
    ...     ratio: float
    ...
    ...     def allocate(self, mean, covariance):
    ...         return self.ratio * mean
    >>> ExpenseLoad(0.1).allocate(np.array([100, 50]), np.eye(2))
    array([10.,  5.])
    """

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        """Return each contract's load, from the moments of the payouts.

        `TailValueLoad` and `TargetLoad` need more than these moments, so they raise a TypeError.
        Give them to a `Portfolio` instead.

        Parameters
        ----------
        mean : array-like of shape (n_contracts,)
            The expected payouts.
        covariance : array-like of shape (n_contracts, n_contracts)
            The covariance matrix of the payouts.

        Returns
        -------
        ndarray of shape (n_contracts,)
            The loads, in money.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define allocate(self, mean, covariance)."
        )


@attrs.frozen(slots=False, repr=False)
class VarianceLoad(RiskLoad):
    """A load in proportion to variance.

    The load on payout ``L_i`` is ``multiplier * (var(L_i) + 2 Σ_j a_ij cov(L_i, L_j))``, summed
    over ``j != i``.

    Parameters
    ----------
    multiplier : float
        The load per unit of variance. Its unit is one over money, so it depends on the currency.
    allocation : {"covariance_share", "shapley", "marginal", "standalone"}
        How two contracts share their covariance: ``a_ij`` is ``E L_i / (E L_i + E L_j)`` (the
        default), 1/2, 1 and 0 respectively. Under the first two, the loads sum to `multiplier`
        times the variance of the book.

    References
    ----------
    Mango, *An application of game theory: property catastrophe risk load* (1998).

    Examples
    --------
    >>> ms.VarianceLoad(0.01, "shapley").allocate([10, 30], [[400, 100], [100, 900]])
    array([ 5., 10.])
    """

    multiplier: float
    allocation: str = "covariance_share"

    def __attrs_post_init__(self) -> None:
        check_number("multiplier", self.multiplier, lower=0, closed="left")
        check_choice("allocation", self.allocation, _ALLOCATIONS)

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        mean, covariance = _check_moments(mean, covariance)
        return np.array([variance_load_of(self, k, mean, row) for k, row in enumerate(covariance)])


@attrs.frozen(slots=False, repr=False)
class StdDevLoad(RiskLoad):
    """A load in proportion to the standard deviation of the book's total payout ``S``.

    The load on payout ``L_i`` is ``multiplier * cov(L_i, S) / sd(S)``. This is Euler's allocation:
    the loads sum to ``multiplier * sd(S)``.

    Parameters
    ----------
    multiplier : float
        The load per unit of standard deviation, such as 0.15.

    Examples
    --------
    >>> ms.StdDevLoad(0.1).allocate([10, 30], [[900, 0], [0, 1600]])
    array([1.8, 3.2])
    """

    multiplier: float

    def __attrs_post_init__(self) -> None:
        check_number("multiplier", self.multiplier, lower=0, closed="left")

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        mean, covariance = _check_moments(mean, covariance)
        return _std_dev_loads(self.multiplier, covariance.sum(axis=1))


def _std_dev_loads(multiplier: float, with_total: Floats) -> Floats:
    if with_total.sum() <= 0:
        return np.zeros_like(with_total)
    return multiplier * with_total / np.sqrt(with_total.sum())


@attrs.frozen(slots=False, repr=False)
class TailValueLoad(RiskLoad):
    """A load in proportion to the tail value at risk (TVaR) of the book's total payout ``S``.

    The load on payout ``L_i`` is ``multiplier * (E[L_i | the book's worst years] - E L_i)``: its
    co-TVaR less its mean. Years that tie at the value at risk share the remaining weight equally,
    so the loads sum to ``multiplier * (TVaR(S) - E S)`` even when payouts have atoms. The loads are
    simulated, with a warning if the standard error of their sum is over 5%.

    Parameters
    ----------
    multiplier : float
        The load per unit of TVaR above the mean, such as a cost of capital.
    return_period : float, default 100
        The worst years are one in this many.
    n_years : int, default 200,000
        The number of years to simulate.
    random_state : int, default 0
        The seed. It is fixed, so that a book always gets the same price.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover], ms.TailValueLoad(0.1))
    >>> round(float(book.price().total["risk_load"]), 2)
    94.52
    """

    multiplier: float
    return_period: float = 100.0
    n_years: int = attrs.field(default=200_000, kw_only=True)
    random_state: int = attrs.field(default=0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_number("multiplier", self.multiplier, lower=0, closed="left")
        check_count("random_state", self.random_state, least=0)
        check_return_periods([self.return_period], self.n_years)

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        raise TypeError(
            "TailValueLoad needs simulated years, not a mean and a covariance. "
            "Give it to a Portfolio as risk_load, and call price."
        )


@attrs.frozen(slots=False, repr=False)
class TargetLoad(RiskLoad):
    """Another load, scaled so that the book meets a target. Its own multiplier then has no effect.

    The book's load is ``E[S] (1 / loss_ratio - 1)``, or ``return_on_capital (VaR(S) - E[S])``, and
    `load` says how the contracts share it. Even a variance load is then the same in any currency.

    Parameters
    ----------
    load : RiskLoad
        The load to scale. Give exactly one of the two targets below.
    loss_ratio : float, optional
        The book's expected payout over its premium, before expenses and brokerage. A book of
        two-sided payoffs whose expected payout is not positive is refused.
    return_on_capital : float, optional
        The book's load over its capital: the value at risk less the expected payout.
    return_period : float, default 200
        The return period of that value at risk.
    n_years : int, default 200,000
        The number of years simulated to estimate it.
    random_state : int, default 0
        The seed of that simulation.

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> load = ms.TargetLoad(ms.VarianceLoad(1), loss_ratio=0.6)
    >>> pricing = ms.Portfolio(data.model, data.contracts, load).price()
    >>> round(float(pricing.summary["loss_ratio"]), 9)
    0.6
    """

    load: RiskLoad
    loss_ratio: float | None = attrs.field(default=None, kw_only=True)
    return_on_capital: float | None = attrs.field(default=None, kw_only=True)
    return_period: float = attrs.field(default=200.0, kw_only=True)
    n_years: int = attrs.field(default=200_000, kw_only=True)
    random_state: int = attrs.field(default=0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.load, RiskLoad):
            raise TypeError(f"load must be a load such as StdDevLoad(1), got {self.load!r}.")
        if (self.loss_ratio is None) == (self.return_on_capital is None):
            raise InputError(
                f"Give one target: {argument('loss_ratio')} or {argument('return_on_capital')}."
            )
        if self.loss_ratio is not None:
            check_number("loss_ratio", self.loss_ratio, 0, 1, closed="right")
        else:
            check_number("return_on_capital", self.return_on_capital, 0, 1, closed="left")
        check_count("random_state", self.random_state, least=0)
        check_return_periods([self.return_period], self.n_years)

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        raise TypeError("Give a TargetLoad to a Portfolio as risk_load, and call price.")


@attrs.frozen(slots=False, repr=False)
class ScaledLoad(RiskLoad):
    """A multiple of another load."""

    load: RiskLoad
    factor: float


class NoLossRatioError(InputError):
    """A target loss ratio cannot be met, since the book's expected payout is not positive."""


def _check_moments(mean: Any, covariance: Any) -> tuple[Floats, Floats]:
    labelled = isinstance(mean, pd.Series) and isinstance(covariance, pd.DataFrame)
    if labelled and not all(axis.equals(mean.index) for axis in covariance.axes):
        raise InputError("mean and covariance must list the same contracts, in the same order.")
    mean, covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
    if mean.ndim != 1 or covariance.shape != (len(mean), len(mean)):
        raise InputError(
            f"mean must have shape (n,) and covariance (n, n), got {mean.shape} and "
            f"{covariance.shape}."
        )
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError("mean and covariance must be finite, but hold NaN or infinity.")
    variance = covariance.diagonal()
    if (variance < 0).any():
        raise InputError(f"covariance has {variance.min():g} on its diagonal; it needs variances.")
    # The exact test is many times quicker, and a book's own matrix passes it.
    if not (issymmetric(covariance) or issymmetric(covariance, atol=1e-8 * variance.max())):
        raise InputError("covariance must be symmetric, with both of its triangles filled in.")
    return mean, covariance


def variance_load_of(load: VarianceLoad, k: int, mean: Floats, row: Floats) -> float:
    """Return the load of contract `k`, which needs only its own row of covariances."""
    if load.allocation == "covariance_share":
        # Absolute values, since a collar's mean may be negative. Two zero means share equally.
        both = abs(mean[k]) + np.abs(mean)
        share = np.divide(abs(mean[k]), both, out=np.full_like(both, 0.5), where=both > 0)
    else:
        share = np.full_like(row, _FIXED_SHARES[load.allocation])
    share[k] = 0.5
    return float(2 * load.multiplier * (share @ row))


def variance_load_increase(load: VarianceLoad, row: Floats) -> float:
    """Return how much the sum of the loads rises when a last contract, with this row, joins."""
    # The two shares of a covariance add up to 1 under ``covariance_share``.
    both = 2 * _FIXED_SHARES.get(load.allocation, 0.5)
    return float(load.multiplier * (row[-1] + 2 * both * row[:-1].sum()))


def needs_own_row_only(load: RiskLoad) -> TypeGuard[VarianceLoad]:
    """Return whether a contract's load depends only on its own row of covariances."""
    return type(load).allocate is VarianceLoad.allocate


@attrs.define(eq=False, slots=False)
class Risk:
    """The inputs of a load: a book's moments, and simulators for the loads that need them."""

    mean: Floats
    covariance: Floats
    simulators: Sequence[Simulator]
    n_jobs: int | None

    @property
    def variance(self) -> Floats:
        """The variance of each payout."""
        return self.covariance.diagonal()

    @property
    def total_variance(self) -> float:
        """The variance of the book's total."""
        return self.covariance.sum()

    def moment_loads(self, load: RiskLoad) -> Floats:
        """Return the loads of ``load.allocate``."""
        return np.asarray(load.allocate(self.mean.copy(), self.covariance.copy()), dtype=float)

    def totals(self, n_years: int, random_state: int) -> Floats:
        """Return the book's simulated totals, in increasing order."""
        totals = sorted_totals(self.simulators, n_years, random_state, self.n_jobs)
        if self.simulators[0].joint.has_several_perils:
            check_spread(totals, self.total_variance)
        return totals


class LargeRisk(Risk):
    """The `Risk` of a large simulated book, whose covariance matrix is computed only on demand."""

    def __init__(self, book: SimulatedBook, n_jobs: int | None) -> None:
        self.book = book
        self.mean, self.simulators, self.n_jobs = book.mean, [book.simulator()], n_jobs

    @property
    def covariance(self) -> Floats:  # type: ignore[override]
        return self.book.covariance()

    @property
    def variance(self) -> Floats:
        return self.book.variance

    @property
    def total_variance(self) -> float:
        return self.book.total_variance()

    def moment_loads(self, load: RiskLoad) -> Floats:
        """Avoid the matrix if each payout's variance and covariance with the total are enough."""
        if type(load).allocate is StdDevLoad.allocate:
            return _std_dev_loads(cast(StdDevLoad, load).multiplier, self.book.with_total)
        if needs_own_row_only(load) and (load.allocation in _FIXED_SHARES or not load.multiplier):
            with_others = self.book.with_total - self.variance
            share = _FIXED_SHARES.get(load.allocation, 0.0)
            return load.multiplier * (self.variance + 2 * share * with_others)
        return super().moment_loads(load)


def risk_of(book: ValuedBook, covariance: Callable[[], Floats], n_jobs: int | None) -> Risk:
    """Return the `Risk` of a book, given a function that computes its covariance matrix."""
    if isinstance(book, SimulatedBook) and book.is_large:
        return LargeRisk(book, n_jobs)
    matrix = covariance()  # First, as it refuses a book with no finite variance.
    return Risk(book.mean, book.checked_hedge(matrix, n_jobs), [book.simulator()], n_jobs)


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
        """Return the allocation with every load multiplied by `factor`."""
        return Allocation(factor * self.loads, factor * self.whole)


@singledispatch
def allocate_risk(load: RiskLoad, risk: Risk) -> Allocation:
    """Return a book's loads: by ``load.allocate``, unless the load's type registers another way."""
    loads = risk.moment_loads(load)
    if loads.shape != risk.mean.shape or not np.isfinite(loads).all():
        raise InputError(
            f"{type(load).__name__}.allocate must return one finite load for each of the "
            f"{len(risk.mean)} contracts, got {loads!r}."
        )
    variance = max(risk.total_variance, 0.0)
    whole = load.allocate(np.array([risk.mean.sum()]), np.array([[variance]]))
    return Allocation(loads, float(np.sum(whole)))


@allocate_risk.register
def _allocate_co_tvar(load: TailValueLoad, risk: Risk) -> Allocation:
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
    if error > _MAX_TAIL_LOAD_ERROR * abs(tvar - risk.mean.sum()):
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


def _worst(threshold: float, payouts: Floats) -> tuple[Floats, Floats]:
    """Return payout sums and counts for the years above the threshold, and for those tied at it."""
    totals = book_totals(payouts)
    # Different contracts can add up to the same total but for rounding.
    tied = np.isclose(totals, threshold, rtol=1e-12, atol=0)
    groups = np.array([(totals > threshold) & ~tied, tied])
    return np.array([payouts[years].sum(axis=0) for years in groups]), groups.sum(axis=1)


@allocate_risk.register
def _allocate_to_target(load: TargetLoad, risk: Risk) -> Allocation:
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
    if target <= 0 or not risk.variance.any():  # Certain payouts get no risk load.
        return Allocation(np.zeros_like(risk.mean), 0.0)
    if shares.loads.sum() <= 0:
        raise InputError(f"{load.load!r} charges this book nothing, so it cannot be scaled up.")
    return shares.times(target / shares.loads.sum())


def _check_loss_ratio(loss_ratio: float, risk: Risk) -> None:
    """Raise an error for a risky book whose mean is not positive, as it would get no load."""
    expected, variance = risk.mean.sum(), risk.total_variance
    # Rounding can take a mean of 0 below it, even if no payout is ever negative.
    one_sided = all(min_payout_of(c) >= 0 for c in risk.simulators[0].contracts)
    if expected <= 0 < variance and loss_ratio < 1 and not one_sided:
        remedy = worded("risk_load=StdDevLoad(0.15)", "--load std-dev --multiplier 0.15")
        raise NoLossRatioError(
            f"{option('loss_ratio', loss_ratio)} needs a positive expected payout. This book's is "
            f"{money(expected)}, so its standard deviation of {money(variance**0.5)} would get no "
            f"load. Charge for the standard deviation instead, as with {remedy}."
        )


@allocate_risk.register
def _allocate_scaled(load: ScaledLoad, risk: Risk) -> Allocation:
    return allocate_risk(load.load, risk).times(load.factor)
