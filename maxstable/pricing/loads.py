"""Risk loads: the charge for a book's risk, and its split among the contracts."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import issymmetric

from maxstable._core.estimator import Frozen
from maxstable._core.messages import argument, check_choice, check_count, check_number
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.pricing.tail import check_return_periods

_ALLOCATIONS = ("covariance_share", "shapley", "marginal", "standalone")


@attrs.frozen(slots=False, repr=False)
class RiskLoad(Frozen):
    """A charge on top of the expected payout.

    A subclass declares its terms as annotated fields and defines `allocate`.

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
        """Each contract's load, from the mean and the covariance matrix of the payouts."""
        raise NotImplementedError(
            f"{type(self).__name__} must define allocate(self, mean, covariance)."
        )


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
        """Each contract's load, from the mean and the covariance matrix of the payouts."""
        mean, covariance = _check_moments(mean, covariance)
        return np.array([variance_load_of(self, k, mean, row) for k, row in enumerate(covariance)])


@attrs.frozen(slots=False, repr=False)
class StdDevLoad(RiskLoad):
    """``R_i = multiplier * cov(L_i, S) / sd(S)``, where ``S`` is the book's total payout.

    This is Euler's allocation: the loads sum to ``multiplier * sd(S)``.

    Parameters
    ----------
    multiplier : float
        A pure number.

    Examples
    --------
    >>> ms.StdDevLoad(0.1).allocate([10, 30], [[900, 0], [0, 1600]])
    array([1.8, 3.2])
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
        """Not available: two moments do not fix a tail."""
        raise TypeError(
            "TailValueLoad needs simulated years, not a mean and a covariance. "
            "Give it to a Portfolio as risk_load, and call price."
        )


@attrs.frozen(slots=False, repr=False)
class TargetLoad(RiskLoad):
    """Another load, scaled so that the book meets a target. Its own multiplier then has no effect.

    The book's load is ``E[S] (1 / loss_ratio - 1)``, or ``return_on_capital (VaR(S) - E[S])``, and
    `load` says how the contracts share it. So even a variance load is free of the currency.

    Parameters
    ----------
    load : RiskLoad
    loss_ratio : float, optional
        The book's expected payout over its premium, before expenses and brokerage. A book of
        two-sided payoffs whose expected payout is not positive is refused.
    return_on_capital : float, optional
        The book's load over its capital: the value at risk less the expected payout.
    return_period : float
        Of that value at risk.
    n_years, random_state : int
        Of the simulation that finds it.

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
        """Not available: a target is met by a whole book."""
        raise TypeError("Give a TargetLoad to a Portfolio as risk_load, and call price.")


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
    """The load of contract `k`, which needs only its own row of covariances."""
    if load.allocation == "covariance_share":
        # Sizes, since a collar's mean may be negative. Two that never pay go halves.
        both = abs(mean[k]) + np.abs(mean)
        share = np.divide(abs(mean[k]), both, out=np.full_like(both, 0.5), where=both > 0)
    else:
        fixed = {"shapley": 0.5, "marginal": 1.0, "standalone": 0.0}[load.allocation]
        share = np.full_like(row, fixed)
    share[k] = 0.5
    return float(2 * load.multiplier * (share @ row))
