"""The price of one more contract, and the strike at which it has a given price."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.checks import check_number
from maxstable._core.display import FigureTable
from maxstable._core.findings import collect_findings, record_findings
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, describe, max_payout_of
from maxstable.contracts.labels import label
from maxstable.contracts.strike import with_strike
from maxstable.exceptions import InputError
from maxstable.margins.laws.base import Law
from maxstable.pricing.allocation import Risk, allocate_risk, needs_own_row_only, risk_of
from maxstable.pricing.book import Book
from maxstable.pricing.integrated import IntegratedBook
from maxstable.pricing.loads import variance_load_of
from maxstable.pricing.premiums import Tariff, premium_table
from maxstable.pricing.simulation import Simulator

#: Unrounded strikes are found to this share of the margin's scale.
_FINENESS = 1e-3


def quote_by_row(
    book: IntegratedBook, tariff: Tariff, covariance_of: Callable[[Any], Floats], n_jobs: int | None
) -> pd.Series:
    """The figures of the last contract of `book`, at the cost of its own row of covariances."""
    row, last, load = book.last_row(n_jobs), len(book.contracts) - 1, tariff.load
    if needs_own_row_only(load):
        charge = np.array([variance_load_of(load, last, book.mean, row)])
    else:
        covariance = np.pad(covariance_of(book.take(range(last))), (0, 1))
        covariance[-1] = covariance[:, -1] = row
        charge = allocate_risk(load, risk_of(book, covariance, n_jobs)).loads[-1:]
    newcomer = book.take([last])
    moments = newcomer.trigger_probability, newcomer.mean, newcomer.variance
    return _as_quote(premium_table(newcomer, *moments, charge, tariff), book, row, tariff, n_jobs)


def quote_by_repricing(book: Book, tariff: Tariff, n_jobs: int | None) -> pd.Series:
    """The same for a book whose contracts must all be simulated on the same years."""
    risk = risk_of(book, book.covariance(n_jobs), n_jobs)
    loads = allocate_risk(tariff.load, risk).loads
    table = premium_table(book, book.trigger_probability, book.mean, book.variance, loads, tariff)
    return _as_quote(table[-1:], book, risk.covariance[-1], tariff, n_jobs)


def _as_quote(
    table: pd.DataFrame, book: Book, row: Floats, tariff: Tariff, n_jobs: int | None
) -> pd.Series:
    simulator = Simulator(book.contracts[-1:], book.joint)
    alone = allocate_risk(tariff.load, Risk(book.mean[-1:], row[None, -1:], [simulator], n_jobs))
    table, after_premium = table.drop(columns="site"), table.columns.get_loc("premium")
    table.insert(after_premium, "marginal_variance", 2 * row.sum() - row[-1])
    table.insert(after_premium + 1, "standalone_load", alone.loads)
    return table.iloc[0]


def quote_each(
    candidates: list[Contract],
    quote: Callable[[Contract], pd.Series],
    law_of: Callable[[Contract], Law],
    strikes: list[float] | None,
    rate_on_line: float | None,
) -> pd.DataFrame:
    """A row for each candidate: as it is, at each of `strikes`, or struck for a `rate_on_line`."""

    def variants(contract: Contract) -> list[Contract]:
        if rate_on_line is None:
            return [contract] if strikes is None else [with_strike(contract, k) for k in strikes]
        law, target = law_of(contract), check_number("rate_on_line", rate_on_line, 0, 1)
        return [find_strike(contract, law, target, lambda c: quote(c)["rate_on_line"])]

    with record_findings():
        rows = [
            (name, getattr(variant, "strike", np.nan), quote(variant))
            for name, contract in zip(label(candidates), candidates, strict=True)
            for variant in variants(contract)
        ]
    table = pd.DataFrame([{"strike": float(strike), **figures} for _, strike, figures in rows])
    return FigureTable(table.set_axis(pd.Index([name for name, _, _ in rows], name="contract")))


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
