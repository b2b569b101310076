"""The price of one more contract."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats
from maxstable.pricing.allocation import allocate_risk, needs_own_row_only, risk_of
from maxstable.pricing.book import Book
from maxstable.pricing.loads import RiskLoad, variance_load_of
from maxstable.pricing.premiums import premium_table


def quote(
    book: Book, load: RiskLoad, covariance_of: Callable[[Book], Floats], n_jobs: int | None
) -> pd.Series:
    """The figures of the last contract of `book`, as a newcomer to the others."""
    row, newcomer = book.last_row(n_jobs), book[-1:]
    alone = allocate_risk(load, risk_of(newcomer, row[None, -1:], n_jobs)).loads
    if needs_own_row_only(load):
        charge = np.array([variance_load_of(load, len(row) - 1, book.mean, row)])
    else:
        covariance = np.pad(covariance_of(book[:-1]), (0, 1))
        covariance[-1] = covariance[:, -1] = row
        charge = allocate_risk(load, risk_of(book, covariance, n_jobs)).loads[-1:]
    table = premium_table(
        newcomer, newcomer.trigger_probability, newcomer.mean, newcomer.variance, charge
    )
    table["marginal_variance"] = 2 * row.sum() - row[-1]
    table["standalone_load"] = alone
    return table.drop(columns="site").iloc[0]
