"""The price of one more contract, and the strike at which it has a given price."""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import product

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import collect_findings, record_findings
from maxstable._core.messages import check_number
from maxstable._core.output import FigureTable
from maxstable._core.progress import counted
from maxstable.contracts.base import Contract, describe, label, max_payout_of
from maxstable.contracts.standard import with_strike
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Law
from maxstable.pricing.allocation import (
    NoLossRatioError,
    Risk,
    allocate_risk,
    needs_own_row_only,
    risk_of,
)
from maxstable.pricing.book import ValuedBook
from maxstable.pricing.cache import Cache
from maxstable.pricing.checks import check_premiums
from maxstable.pricing.loads import variance_load_of
from maxstable.pricing.premiums import Tariff, premium_table
from maxstable.pricing.simulation import Simulator

#: Unrounded strikes are found to this share of the margin's scale.
_FINENESS = 1e-3


def quote_last(book: ValuedBook, tariff: Tariff, cache: Cache, n_jobs: int | None) -> pd.Series:
    """The figures of the last contract of `book`, with no more covariances than its load needs."""
    row, load, mean = book.last_row(n_jobs), tariff.load, book.mean
    if needs_own_row_only(load):
        loads = np.full(len(row), np.nan)
        loads[-1] = variance_load_of(load, len(row) - 1, mean, row)
    else:
        covariance = book.covariance_given(row, n_jobs, cache)
        loads = allocate_risk(load, risk_of(book, covariance, n_jobs)).loads
    simulator = Simulator(book.contracts[-1:], book.joint)
    try:
        alone = allocate_risk(load, Risk(mean[-1:], row[None, -1:], [simulator], n_jobs)).loads
    except NoLossRatioError:  # Its share of the book's load is sound all the same.
        alone = np.full(1, np.nan)

    table = premium_table(book, book.trigger_probability, mean, book.variance, loads, tariff)
    table = table[-1:].drop(columns="site")
    after_premium = table.columns.get_loc("premium") + 1
    table.insert(after_premium, "marginal_variance", 2 * row.sum() - row[-1])
    table.insert(after_premium + 1, "standalone_load", alone)
    check_premiums(table.assign(site=book.sites[-1:]))
    return table.iloc[0]


def quote_each(
    candidates: list[Contract],
    quote: Callable[[Contract], pd.Series],
    law_of: Callable[[Contract], Law],
    strikes: list[float] | None,
    rate_on_line: float | None,
) -> pd.DataFrame:
    """A row for each candidate: as it is, at each of `strikes`, or struck for a `rate_on_line`."""

    def row(contract: Contract, strike: float | None) -> dict[str, float]:
        if strike is not None:
            contract = with_strike(contract, strike)
        elif rate_on_line is not None:
            law, target = law_of(contract), check_number("rate_on_line", rate_on_line, 0, 1)
            contract = find_strike(contract, law, target, lambda c: quote(c)["rate_on_line"])
        return {"strike": float(getattr(contract, "strike", np.nan)), **quote(contract)}

    grid = [None] if strikes is None else strikes
    names = label(candidates).repeat(len(grid))
    with record_findings():
        rows = [row(*each) for each in counted(product(candidates, grid), "Quotes", len(names))]
    return FigureTable(pd.DataFrame(rows, names))


def find_strike(
    contract: Contract, law: Law, target: float, rate_on_line: Callable[[Contract], float]
) -> Contract:
    """The contract at the mildest strike whose rate on line is no more than `target`.

    The search runs over the steps on which readings are published, by bisection.
    """
    if not math.isfinite(max_payout_of(contract)):
        raise InputError(f"{describe(contract)} has no greatest payout, so no rate on line.")
    step = law.resolution or 10.0 ** math.floor(math.log10(_FINENESS * law.scale))
    lattice = attrs.evolve(law, resolution=step)
    side = 1 if contract.direction == "above" else -1

    def moved(count: int) -> Contract:
        return with_strike(
            contract, float(lattice.reading(np.array(law.origin + side * step * count)))
        )

    ends = side * (np.array([law.level(20.0), law.level(1e-7)]) - law.origin) / step
    low, high = math.floor(ends.min()), math.ceil(ends.max()) + 1
    with collect_findings():
        first = low + bisect_left(
            range(low, high), True, key=lambda n: rate_on_line(moved(n)) <= target
        )
    if first in (low, high):
        reach = "less" if first == low else "more"
        raise InputError(
            f"{describe(contract)} costs {reach} than {target:g} on line at any strike."
        )
    return moved(first)
