"""The tail of a book's total payout, from simulated years."""

import math
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import MOST_YEARS, check_count, check_number, listing, worded
from maxstable._core.output import Printable
from maxstable._core.typing import Floats, Seed
from maxstable.exceptions import InputError
from maxstable.pricing.book import ValuedBook, sorted_totals

#: The fewest simulated years beyond a quantile from which its error can be estimated.
_MIN_EXCEEDANCES = 10
_CURVE_POINTS = 200


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Tail(Printable):  # numpydoc ignore=PR01
    """The result of `Portfolio.tail`: risk measures of the book's total payout.

    Attributes
    ----------
    table : DataFrame
        By return period ``T``: ``value_at_risk`` is the smallest total that is exceeded in at most
        one year in ``T``, and ``tail_value_at_risk`` is the mean of the worst ``1 / T`` of years.
        Each ``_error`` column is a Monte Carlo standard error.
    curve : DataFrame
        The exceedance curve: ``value_at_risk`` and its error on a fine grid of return periods.
    n_years : int
        The number of years simulated.
    period : str
        As for `Pricing`. With several years, each total is of them all, and a return period counts
        such deals, not years.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover])
    >>> book.tail([10, 100], n_years=10_000, random_state=0).table["value_at_risk"].tolist()
    [0.0, 1000.0]
    """

    table: pd.DataFrame
    curve: pd.DataFrame
    n_years: int
    period: str = ""

    def _heading(self) -> str:
        if self.period:
            return f"Tail of the book's total over {self.period}, from {self.n_years:,} simulations"
        return f"Tail of the book, from {self.n_years:,} simulated years"

    def _figures(self) -> tuple[pd.DataFrame, None]:
        return self.table.rename(index="{:g}".format), None


def check_return_periods(periods: float | Iterable[float], n_years: int) -> list[float]:
    """Return the periods as a list, checking that `n_years` are enough to estimate them all."""
    listed = periods if isinstance(periods, Iterable) else [periods]
    checked = [check_number("return_period", period, lower=1) for period in listed]
    if not checked:
        raise InputError("return_periods is empty; it needs at least one, such as 100.")
    if check_count("n_years", n_years, most=MOST_YEARS) < _MIN_EXCEEDANCES * max(checked):
        raise InputError(
            f"{worded('n_years', 'The number of simulated years')} is "
            f"{n_years:,}, but a return period of {max(checked):g} needs at least "
            f"{math.ceil(_MIN_EXCEEDANCES * max(checked)):,}."
        )
    return checked


def simulate_tail(
    book: ValuedBook, periods: Sequence[float], n_years: int, random_state: Seed, n_jobs: int | None
) -> Tail:
    """Simulate the `Tail` of a book, which must have a finite mean."""
    book.require("mean")
    if len(no_variance := book.labels[book.lacks("variance")]):
        warn(
            "price.no-variance",
            f"{listing(no_variance)} has no finite variance, so the tail value at risk is likely "
            "too low, and its error too small. Cap the payout.",
            no_variance,
        )
    totals = sorted_totals([book.simulator()], n_years, random_state, n_jobs)
    book.check_simulated(totals, n_jobs)
    return attrs.evolve(measure_tail(totals, periods), period=book.joint.period)


def measure_tail(totals: Floats, periods: Sequence[float]) -> Tail:
    """Return the `Tail` of sorted totals."""
    columns = ["value_at_risk", "value_at_risk_error"]
    grid = np.geomspace(1, len(totals) / _MIN_EXCEEDANCES, _CURVE_POINTS + 1)[1:]
    return Tail(
        table=pd.DataFrame(
            [value_at_risk(totals, period) + tail_value(totals, period) for period in periods],
            index=pd.Index(periods, name="return_period"),
            columns=[*columns, "tail_value_at_risk", "tail_value_at_risk_error"],
        ),
        curve=pd.DataFrame(
            [value_at_risk(totals, period) for period in grid],
            index=pd.Index(grid, name="return_period"),
            columns=columns,
        ),
        n_years=len(totals),
    )


def value_at_risk(totals: Floats, period: float) -> tuple[float, float]:
    """Return a quantile of sorted totals, and its error from the order statistics near it."""
    n = len(totals)
    rank = max(n - 1 - math.floor(n / period), 0)
    # The number of years beyond the true quantile is binomial: go two standard deviations each way.
    reach = math.ceil(2 * math.sqrt(n / period * (1 - 1 / period)))
    spread = totals[min(rank + reach, n - 1)] - totals[max(rank - reach, 0)]
    return float(totals[rank]), float(spread / 4)


def tail_value(totals: Floats, period: float) -> tuple[float, float]:
    """Return ``VaR + period * E[max(S - VaR, 0)]``, the TVaR even with atoms, and its error."""
    n = len(totals)
    threshold, _ = value_at_risk(totals, period)
    excess = totals[np.searchsorted(totals, threshold, side="right") :] - threshold
    mean = excess.sum() / n
    return float(threshold + period * mean), period * math.sqrt((excess @ excess / n - mean**2) / n)
