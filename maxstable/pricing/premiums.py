"""The prices of a book."""

import attrs
import numpy as np
import pandas as pd

from maxstable._core.display import Printable
from maxstable._core.findings import Finding
from maxstable._core.messages import count_of
from maxstable._core.typing import At, Floats
from maxstable.pricing.allocation import Risk, allocate_risk
from maxstable.pricing.book import Book
from maxstable.pricing.loads import RiskLoad


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Pricing(Printable):
    """``premium = expected_payout + risk_load``, for each contract and for the book.

    Attributes
    ----------
    table : DataFrame
        A row a contract, in order. Columns ``site``, ``trigger_probability`` (the chance of a
        payout other than zero), ``expected_payout``, ``std_dev``, ``risk_load``, ``premium``.
    covariance : DataFrame
        Of the payouts, contracts by contracts.
    total : Series
        The book's ``expected_payout``, ``std_dev``, ``risk_load`` and ``premium``.
    additive : bool
        Whether the loads sum to the load of the book taken as one contract.
    at : float, mapping or None
        The period that was priced.
    findings : tuple of Finding
        What pricing warned of. Those of the fit are in the portfolio's `findings_`.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover])
    >>> book.price().table["premium"].round(2).to_dict()
    {'A flat above 105': 54.76}
    """

    table: pd.DataFrame
    covariance: pd.DataFrame
    total: pd.Series
    additive: bool
    at: At
    findings: tuple[Finding, ...] = ()

    def _heading(self) -> str:
        when = "" if self.at is None else f" at {self.at}"
        caveat = "" if self.additive else ". The loads do not add up to the book's own load"
        return f"Pricing of {count_of(len(self.table), 'contract')}{when}{caveat}"

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.table, self.total


def premium_table(
    book: Book, trigger: Floats, mean: Floats, var: Floats, loads: Floats
) -> pd.DataFrame:
    """The figures of each contract."""
    columns = {
        "site": book.sites,
        "trigger_probability": trigger,
        "expected_payout": mean,
        "std_dev": np.sqrt(var),
        "risk_load": loads,
        "premium": mean + loads,
    }
    return pd.DataFrame(columns, index=book.labels)


def price(book: Book, trigger: Floats, risk: Risk, load: RiskLoad, at: At) -> Pricing:
    """Load the risk of a book, and label the result."""
    allocation = allocate_risk(load, risk)
    loads = allocation.loads
    total = {
        "expected_payout": risk.mean.sum(),
        "std_dev": np.sqrt(max(risk.covariance.sum(), 0.0)),
        "risk_load": loads.sum(),
        "premium": (risk.mean + loads).sum(),
    }
    return Pricing(
        table=premium_table(book, trigger, risk.mean, risk.covariance.diagonal(), loads),
        covariance=pd.DataFrame(risk.covariance, book.labels, book.labels, copy=True),
        total=pd.Series(total, name="total"),
        additive=allocation.is_additive,
        at=at,
    )
