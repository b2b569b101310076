"""Risk loads: the charge for a book's risk, and its split among the contracts."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeGuard

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import issymmetric

from maxstable._core.checks import check_choice, check_count, check_number
from maxstable._core.frozen import Frozen
from maxstable._core.messages import warn
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError, PricingWarning
from maxstable.pricing.book import Book
from maxstable.pricing.simulation import Simulator, book_totals, simulate
from maxstable.pricing.tail import check_return_periods, tail_value, value_at_risk

_ALLOCATIONS = ("covariance_share", "shapley", "marginal", "standalone")
_NOISY = 0.05


@attrs.frozen(eq=False)
class Risk:
    """What a load needs of a book: its moments and, for some, a source of simulated years."""

    mean: Floats
    covariance: Floats
    simulators: Sequence[Simulator]
    n_jobs: int | None


@attrs.frozen(slots=False, repr=False)
class RiskLoad(Frozen):
    """A charge on top of the expected payout.

    A subclass declares its terms as annotated fields and defines `allocate`.

    Examples
    --------
    >>> class ExpenseLoad(RiskLoad):
    ...     ratio: float
    ...
    ...     def allocate(self, mean, covariance):
    ...         return self.ratio * mean
    """

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        """Each contract's load, from the mean and the covariance matrix of the payouts."""
        raise NotImplementedError(
            f"{type(self).__name__} must define allocate(self, mean, covariance)."
        )

    def _risk(self, book: Book, covariance: Floats, n_jobs: int | None) -> Risk:
        return Risk(book.mean, covariance, [], n_jobs)

    def _loads(self, risk: Risk) -> Floats:
        loads = np.asarray(self.allocate(risk.mean.copy(), risk.covariance.copy()), dtype=float)
        if loads.shape != risk.mean.shape or not np.isfinite(loads).all():
            raise InputError(
                f"{type(self).__name__}.allocate must return one finite load for each of the "
                f"{len(risk.mean)} contracts, got {loads!r}."
            )
        return loads

    def _is_additive(self, risk: Risk, loads: Floats) -> bool:
        """Whether the loads sum to what the book would be charged as a single contract."""
        variance = max(risk.covariance.sum(), 0.0)
        whole = np.sum(self.allocate(np.array([risk.mean.sum()]), np.array([[variance]])))
        return bool(abs(loads.sum() - whole) <= 1e-9 * np.abs(loads).sum())


@attrs.frozen(slots=False, repr=False)
class VarianceLoad(RiskLoad):
    """``R_i = multiplier * (var(L_i) + 2 Σ_j a_ij cov(L_i, L_j))``, summed over ``j != i``.

    Parameters
    ----------
    multiplier : float
        In units of one over money.
    allocation : {"covariance_share", "shapley", "marginal", "standalone"}
        ``a_ij`` is ``E L_i / (E L_i + E L_j)``, 1/2, 1 and 0 in turn. Under the first two, the
        loads sum to `multiplier` times the variance of the book.
    """

    multiplier: float
    allocation: str = "covariance_share"

    def __attrs_post_init__(self) -> None:
        check_number("multiplier", self.multiplier, lower=0, closed="left")
        check_choice("allocation", self.allocation, _ALLOCATIONS)

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        """Each contract's load, from the mean and the covariance matrix of the payouts."""
        mean, covariance = _check_moments(mean, covariance)
        return np.array([self._from_row(k, mean, row) for k, row in enumerate(covariance)])

    def _from_row(self, k: int, mean: Floats, row: Floats) -> float:
        """The load of contract `k`, which needs only its own row of covariances."""
        if self.allocation == "covariance_share":
            # Sizes, since a collar's mean may be negative. Two that never pay go halves.
            both = abs(mean[k]) + np.abs(mean)
            share = np.divide(abs(mean[k]), both, out=np.full_like(both, 0.5), where=both > 0)
        else:
            fixed = {"shapley": 0.5, "marginal": 1.0, "standalone": 0.0}[self.allocation]
            share = np.full_like(row, fixed)
        share[k] = 0.5
        return float(2 * self.multiplier * (share @ row))


@attrs.frozen(slots=False, repr=False)
class StdDevLoad(RiskLoad):
    """``R_i = multiplier * cov(L_i, S) / sd(S)``, where ``S`` is the book's total payout.

    This is Euler's allocation: the loads sum to ``multiplier * sd(S)``.

    Parameters
    ----------
    multiplier : float
        A pure number.
    """

    multiplier: float

    def __attrs_post_init__(self) -> None:
        check_number("multiplier", self.multiplier, lower=0, closed="left")

    def allocate(self, mean: ArrayLike, covariance: ArrayLike) -> Floats:
        """Each contract's load, from the mean and the covariance matrix of the payouts."""
        mean, covariance = _check_moments(mean, covariance)
        with_book = covariance.sum(axis=1)
        if with_book.sum() <= 0:
            return np.zeros_like(mean)
        return self.multiplier * with_book / np.sqrt(with_book.sum())


@attrs.frozen(slots=False, repr=False)
class TailValueLoad(RiskLoad):
    """``R_i = multiplier * (E[L_i | the book's worst years] - E L_i)``: co-TVaR less the mean.

    The worst years are one in `return_period`. Years that tie at the value at risk share equally
    the room that is left, so the loads sum to ``multiplier * (TVaR(S) - E S)`` even when payouts
    have atoms. They are simulated, with a warning if their sum is uncertain by over 5%.

    Parameters
    ----------
    multiplier : float
        A pure number, such as a cost of capital.
    return_period : float
    n_years : int
        Years to simulate.
    random_state : int
        Fixed, so that a book has one price.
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
        """Not available: two moments do not fix a tail."""
        raise TypeError(
            "TailValueLoad needs simulated years, not a mean and a covariance. "
            "Give it to a Portfolio as risk_load, and call price."
        )

    def _risk(self, book: Book, covariance: Floats, n_jobs: int | None) -> Risk:
        return Risk(book.mean, covariance, [book.simulator()], n_jobs)

    def _loads(self, risk: Risk) -> Floats:
        # Two passes over the same years, so that no table of years by contracts is held.
        years = partial(
            simulate,
            risk.simulators,
            n_years=self.n_years,
            random_state=self.random_state,
            n_jobs=risk.n_jobs,
        )
        totals = np.sort(np.concatenate(list(years(book_totals))))
        threshold, _ = value_at_risk(totals, self.return_period)
        sums, counts = np.zeros((2, len(risk.mean))), np.zeros(2)
        for batch_sums, batch_counts in years(partial(_worst, threshold)):
            sums += batch_sums
            counts += batch_counts
        room = len(totals) / self.return_period
        co_tvar = (sums[0] + sums[1] * (room - counts[0]) / counts[1]) / room

        excess = (co_tvar - risk.mean).sum()
        _, error = tail_value(totals, self.return_period)
        if error > _NOISY * abs(excess):
            warn(
                PricingWarning(
                    f"The book's tail load of {self.multiplier * excess:.4g} has a Monte Carlo "
                    f"error of {self.multiplier * error:.2g}. Raise n_years from {self.n_years:,}."
                )
            )
        return self.multiplier * (co_tvar - risk.mean)

    def _is_additive(self, risk: Risk, loads: Floats) -> bool:
        return True


def goes_by_row(load: RiskLoad) -> TypeGuard[VarianceLoad]:
    """Whether a contract's load follows from its own row of covariances."""
    return isinstance(load, VarianceLoad) and type(load).allocate is VarianceLoad.allocate


def _worst(threshold: float, payouts: Floats) -> tuple[Floats, Floats]:
    """Sums and counts of the years beyond the threshold, and of those that tie with it."""
    totals = book_totals(payouts)
    # Different contracts can add up to the same total but for rounding.
    tied = np.isclose(totals, threshold, rtol=1e-12, atol=0)
    groups = np.array([(totals > threshold) & ~tied, tied])
    return np.array([payouts[years].sum(axis=0) for years in groups]), groups.sum(axis=1)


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
    if not issymmetric(covariance, atol=1e-8 * variance.max(initial=0)):
        raise InputError("covariance must be symmetric, with both of its triangles filled in.")
    return mean, covariance
