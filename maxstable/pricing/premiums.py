"""The prices of a book."""

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import Finding
from maxstable._core.messages import check_number, count_of
from maxstable._core.output import Printable
from maxstable._core.typing import At, Floats
from maxstable.contracts.base import label, max_payout_of
from maxstable.contracts.composite import Basket, members_of
from maxstable.exceptions import InputError
from maxstable.pricing.allocation import Risk, allocate_risk
from maxstable.pricing.book import ValuedBook
from maxstable.pricing.loads import RiskLoad


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Pricing(Printable):
    """``premium = expected_payout + risk_load``, for each contract and for the book.

    Attributes
    ----------
    table : DataFrame
        A row a contract, in order. Columns ``site``, ``trigger_probability`` (the chance of a
        payout other than zero), ``expected_payout``, ``std_dev``, ``risk_load``, ``premium``;
        then ``max_payout``, ``rate_on_line`` (the gross premium over that), ``loss_ratio`` (the
        expected payout over ``premium``) and ``return_period`` (of any payout). If there are
        costs, ``expenses``, ``brokerage`` and ``gross_premium`` follow. If a basket or a layer is
        simulated, ``simulation_error`` is the standard error of each expected payout.
    covariance : DataFrame
        Of the payouts, contracts by contracts.
    total : Series
        The book's ``expected_payout``, ``std_dev``, ``risk_load`` and ``premium``.
    summary : Series
        The same, and then the book's other figures of `table`.
    layers : DataFrame
        By layer and member: the ``expected_payout`` that it brings about, and its ``share``.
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
    summary: pd.Series
    layers: pd.DataFrame
    additive: bool
    at: At
    findings: tuple[Finding, ...] = ()

    def _heading(self) -> str:
        when = "" if self.at is None else f" at {self.at}"
        caveat = "" if self.additive else ". The loads do not add up to the book's own load"
        return f"Pricing of {count_of(len(self.table), 'contract')}{when}{caveat}"

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        shown = self.table.drop(columns=["loss_ratio", "return_period"])
        return shown.assign(site=shown["site"].map(_place)), self.summary.drop("loss_ratio")


@attrs.frozen
class Tariff:
    """How an expected payout becomes a premium: a load, and costs as shares of the gross."""

    load: RiskLoad
    expenses: float
    brokerage: float

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.load, RiskLoad):
            raise TypeError(
                f"risk_load must be None or a load such as StdDevLoad(0.15), got {self.load!r}."
            )
        shares = [
            check_number(name, getattr(self, name), 0, 1, closed="left")
            for name in ("expenses", "brokerage")
        ]
        if sum(shares) >= 1:
            raise InputError(
                "Expenses and brokerage are shares of the premium; they must leave some."
            )

    def desk_figures(self, mean: Any, premium: Any, max_payout: Any) -> dict[str, Any]:
        """What follows from a premium, for contracts or for the book."""
        gross = premium / (1 - self.expenses - self.brokerage)
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {
                "max_payout": max_payout,
                "rate_on_line": np.where(np.isfinite(max_payout), gross / max_payout, np.nan)[()],
                "loss_ratio": mean / premium,
            }
        costs = {"expenses": self.expenses * gross, "brokerage": self.brokerage * gross}
        return figures | (
            costs | {"gross_premium": gross} if self.expenses or self.brokerage else {}
        )


def premium_table(
    book: ValuedBook, trigger: Floats, mean: Floats, variance: Floats, loads: Floats, tariff: Tariff
) -> pd.DataFrame:
    """The figures of each contract."""
    most = np.array([max_payout_of(contract) for contract in book.contracts])
    desk = tariff.desk_figures(mean, mean + loads, most)
    with np.errstate(divide="ignore"):
        columns = {
            "site": pd.Series(book.sites, book.labels),
            "trigger_probability": trigger,
            "expected_payout": mean,
            "std_dev": np.sqrt(variance),
            "risk_load": loads,
            "premium": mean + loads,
            **{name: desk.pop(name) for name in ("max_payout", "rate_on_line", "loss_ratio")},
            "return_period": 1 / trigger,
            **desk,
        }
    if book.error is not None:
        columns["simulation_error"] = book.error
    return pd.DataFrame(columns, index=book.labels)


def price(
    book: ValuedBook,
    trigger: Floats,
    member_means: dict[int, Floats],
    risk: Risk,
    tariff: Tariff,
    at: At,
) -> Pricing:
    """Load the risk of a book, and label the result."""
    allocation = allocate_risk(tariff.load, risk)
    loads, variance = allocation.loads, risk.covariance.diagonal()
    table = premium_table(book, trigger, risk.mean, variance, loads, tariff)
    total = {
        "expected_payout": risk.mean.sum(),
        "std_dev": np.sqrt(max(risk.covariance.sum(), 0.0)),
        "risk_load": loads.sum(),
        "premium": (risk.mean + loads).sum(),
    }
    most = table["max_payout"].sum(skipna=False)
    desk = tariff.desk_figures(total["expected_payout"], total["premium"], most)
    return Pricing(
        table=table,
        covariance=pd.DataFrame(risk.covariance, book.labels, book.labels, copy=True),
        total=pd.Series(total, name="total"),
        summary=pd.Series(total | desk, name="total", dtype=float),
        layers=_layer_table(book, member_means),
        additive=allocation.is_additive,
        at=at,
    )


def _layer_table(book: ValuedBook, member_means: dict[int, Floats]) -> pd.DataFrame:
    rows = [
        (book.labels[row], member, mean, mean / means.sum() if means.any() else np.nan)
        for row, means in member_means.items()
        for member, mean in zip(label(members_of(book.contracts[row])), means, strict=True)
    ]
    columns = ["layer", "member", "expected_payout", "share"]
    return pd.DataFrame(rows, columns=columns).set_index(["layer", "member"])


def _place(site: Hashable) -> str:
    """A site in few words, for a table that must fit a terminal."""
    if isinstance(site, Basket):
        return f"{site.how} of {len(site.sites)}"
    return str(site[1] if isinstance(site, tuple) and len(site) == 2 else site)
