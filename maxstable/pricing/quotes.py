"""The price of one more contract."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats
from maxstable.pricing.book import Book
from maxstable.pricing.loads import RiskLoad, goes_by_row
from maxstable.pricing.premiums import premium_table


def quote(
    book: Book, load: RiskLoad, covariance_of: Callable[[Book], Floats], n_jobs: int | None
) -> pd.Series:
    """The figures of the last contract of `book`, as a newcomer to the others."""
    row, newcomer = book.last_row(n_jobs), book[-1:]
    alone = load._loads(load._risk(newcomer, row[None, -1:], n_jobs))
    if goes_by_row(load):
        charge = np.array([load._from_row(len(row) - 1, book.mean, row)])
    else:
        covariance = np.pad(covariance_of(book[:-1]), (0, 1))
        covariance[-1] = covariance[:, -1] = row
        charge = load._loads(load._risk(book, covariance, n_jobs))[-1:]
    table = premium_table(
        newcomer, newcomer.trigger_probability, newcomer.mean, newcomer.variance, charge
    )
    table["marginal_variance"] = 2 * row.sum() - row[-1]
    table["standalone_load"] = alone
    return table.drop(columns="site").iloc[0]
