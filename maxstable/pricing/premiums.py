"""Premiums for a whole book."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import Finding, are_ignored
from maxstable._core.messages import check_number, count_of, listing
from maxstable._core.output import Printable
from maxstable._core.typing import At, Floats
from maxstable.contracts.base import (
    Contract,
    label,
    max_payout_of,
    short_site_name,
    sites_of,
)
from maxstable.contracts.composite import members_of
from maxstable.exceptions import InputError
from maxstable.models.weather import FittedWeather
from maxstable.pricing.book import Cache, ValuedBook, joint_for, on_model_sites
from maxstable.pricing.checks import (
    check_history,
    check_payouts,
    check_premiums,
    check_sites,
    check_terms,
)
from maxstable.pricing.loads import (
    LargeRisk,
    Risk,
    RiskLoad,
    allocate_risk,
    risk_of,
)
from maxstable.pricing.mixed import AnyBook, Sampling, SimulatedBook, book_for


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Pricing(Printable):  # numpydoc ignore=PR01
    """The result of `Portfolio.price`: the premium of each contract, and of the book.

    Attributes
    ----------
    table : DataFrame
        One row per contract, in the book's order. The columns are:

        - ``site``, and ``trigger_probability``, the probability of a payout other than zero;
        - ``expected_payout`` and ``std_dev``, the mean and standard deviation of the payout;
        - ``risk_load``, which is negative for a hedge, and ``premium``, which is
          ``expected_payout + risk_load``. A negative payout is received; a negative premium, paid;
        - ``max_payout``, and ``rate_on_line``, the gross premium divided by it. A bought option
          has a maximum payout of 0, and no rate on line;
        - ``loss_ratio``, which is ``expected_payout / premium``;
        - ``return_period``, which is ``1 / trigger_probability``;
        - ``expenses``, ``brokerage`` and ``gross_premium``, if there are costs;
        - ``simulation_error``, the standard error of ``expected_payout``, if any is simulated.
    covariance : DataFrame
        The covariance matrix of the payouts. For over 2,000 contracts under a `DailyModel`, it is
        computed when it is first used.
    total : Series
        The book's ``expected_payout``, ``std_dev``, ``risk_load`` and ``premium``.
    summary : Series
        `total`, followed by the book's maximum payout, rate on line, loss ratio and any costs.
    layers : DataFrame
        By layer and member: the member's part of the ``expected_payout``, and its ``share``.
    additive : bool
        Whether the loads sum to the load of the book taken as one contract.
    at : float, mapping or None
        The period that was priced.
    period : str
        The years that the book covers, such as ``"the seasons of 2025 to 2027"``. It is empty if
        all its seasons are those of `at`.
    findings : tuple of Finding
        The warnings of pricing. Those of the fit are in the portfolio's `findings_`.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover])
    >>> book.price().table["premium"].round(2).to_dict()
    {'A flat above 105': 54.76}
    """

    table: pd.DataFrame
    _covariance: pd.DataFrame | Callable[[], pd.DataFrame]
    total: pd.Series
    summary: pd.Series
    layers: pd.DataFrame
    additive: bool
    at: At
    period: str = ""
    findings: tuple[Finding, ...] = ()

    _first = (
        *("gross_premium", "premium", "so_far", "already_due"),
        *("expected_payout", "risk_load", "max_payout"),
        *("rate_on_line", "trigger_probability", "site", "std_dev", "simulation_error"),
    )

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the payouts."""
        return self._covariance() if callable(self._covariance) else self._covariance

    def _heading(self) -> str:
        when = "" if self.at is None else f" at {self.at}"
        caveat = "" if self.additive else ". The loads do not add up to the book's own load"
        when += f", for {self.period}" * bool(self.period)
        if len(hedges := self.table.index[self.table["risk_load"] < 0]):
            caveat += f". The load is negative where a contract hedges the book: {listing(hedges)}"
        return f"Pricing of {count_of(len(self.table), 'contract')}{when}{caveat}"

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        shown = self.table.drop(columns=["loss_ratio", "return_period"])
        return shown.assign(site=shown["site"].map(short_site_name)), self.summary.drop(
            "loss_ratio"
        )


@attrs.frozen
class Tariff:
    """A risk load, with expenses and brokerage as shares of the gross premium."""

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

    def derived_figures(
        self, mean: Floats, premium: Floats, max_payout: Floats, *, in_total: bool = False
    ) -> dict[str, Any]:
        """Return the rate on line, loss ratio and costs, of each contract or of the whole book."""
        # Costs are a share of the money that changes hands, whichever way it goes.
        sign = np.where(premium < 0, -1, 1)
        gross = premium / (1 - sign * self.expenses - sign * self.brokerage)
        volume = np.abs(gross)
        if in_total:
            parts = mean, premium, max_payout, gross, volume
            mean, premium, max_payout, gross, volume = (part.sum() for part in parts)
        has_cover = np.isfinite(max_payout) & (max_payout > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {
                "max_payout": max_payout,
                "rate_on_line": np.where(has_cover, gross / max_payout, np.nan)[()],
                "loss_ratio": mean / premium,
            }
        costs = {"expenses": self.expenses * volume, "brokerage": self.brokerage * volume}
        return figures | (
            costs | {"gross_premium": gross} if self.expenses or self.brokerage else {}
        )


def premium_table(
    book: ValuedBook, trigger: Floats, mean: Floats, variance: Floats, loads: Floats, tariff: Tariff
) -> pd.DataFrame:
    """Return the table of `Pricing`, with a row for each contract."""
    most = np.array([max_payout_of(contract) for contract in book.contracts])
    derived = tariff.derived_figures(mean, mean + loads, most)
    with np.errstate(divide="ignore"):
        columns = {
            "site": pd.Series(book.sites, book.labels),
            "trigger_probability": trigger,
            "expected_payout": mean,
            "std_dev": np.sqrt(variance),
            "risk_load": loads,
            "premium": mean + loads,
            **{name: derived.pop(name) for name in ("max_payout", "rate_on_line", "loss_ratio")},
            "return_period": 1 / trigger,
            **derived,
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
    """Allocate the risk load, and return the book's `Pricing`."""
    allocation = allocate_risk(tariff.load, risk)
    loads, variance = allocation.loads, risk.variance
    table = premium_table(book, trigger, risk.mean, variance, loads, tariff)
    total = {
        "expected_payout": risk.mean.sum(),
        "std_dev": np.sqrt(max(risk.total_variance, 0.0)),
        "risk_load": loads.sum(),
        "premium": (risk.mean + loads).sum(),
    }
    most = table["max_payout"].to_numpy()
    derived = tariff.derived_figures(risk.mean, risk.mean + loads, most, in_total=True)
    covariance = partial(_covariance_table, risk, book.labels)
    return Pricing(
        table=table,
        covariance=covariance if isinstance(risk, LargeRisk) else covariance(),
        total=pd.Series(total, name="total"),
        summary=pd.Series(total | derived, name="total", dtype=float),
        layers=_layer_table(book, member_means),
        additive=allocation.is_additive,
        at=at,
        period=book.joint.period,
    )


def _covariance_table(risk: Risk, labels: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(risk.covariance, labels, labels, copy=True)


def _layer_table(book: ValuedBook, member_means: dict[int, Floats]) -> pd.DataFrame:
    rows = [
        (book.labels[row], member, mean, mean / means.sum() if means.any() else np.nan)
        for row, means in member_means.items()
        for member, mean in zip(label(members_of(book.contracts[row])), means, strict=True)
    ]
    columns = ["layer", "member", "expected_payout", "share"]
    return pd.DataFrame(rows, columns=columns).set_index(["layer", "member"])


def checked_book(
    contracts: list[Contract],
    weather: FittedWeather,
    at: At,
    sampling: Sampling,
    cache: Cache,
    *,
    quoting: bool,
) -> ValuedBook:
    """Build and check the book for one period. When `quoting`, check only its last contract."""
    contracts = on_model_sites(contracts, weather)
    labels, joint = label(contracts), joint_for(contracts, weather, at)
    if not joint.has_marginals:  # The checks below all need margins.
        if not are_ignored():
            weather.check_resembles_history(at, sites_of(contracts[-1:] if quoting else contracts))
        return SimulatedBook(contracts, labels, joint, sampling)
    book = checked = book_for(contracts, labels, joint, sampling, cache)
    if are_ignored():
        return book
    if quoting:
        checked = book_for(contracts[-1:], labels[-1:], book.joint, sampling, Cache())
        _check_all_terms(checked, book.trigger_probability[-1:], weather)
        check_sites(book, weather, quoting=True)
    check_payouts(checked, weather)
    check_history(checked, weather, at)
    return book


def checked_price(
    book: Any,
    weather: FittedWeather,
    tariff: Tariff,
    at: At,
    cache: Cache | None,
    n_jobs: int | None,
) -> Pricing:
    """Return the book's `Pricing`, and warn of suspect terms and results."""
    risk = risk_of(book, partial(book.covariance, n_jobs, cache), n_jobs)
    if book.joint.has_marginals and not are_ignored():
        _check_all_terms(book, book.trigger_probability, weather)
        check_sites(book, weather)
    pricing = price(book, book.trigger_probability, book.member_means, risk, tariff, at)
    check_premiums(pricing.table, book)
    return pricing


def _check_all_terms(book: AnyBook, trigger_probability: Floats, weather: FittedWeather) -> None:
    check_terms(book, trigger_probability, weather)
    members = book.covers.take(np.flatnonzero(~book.covers.labels.isin(book.labels)))
    check_terms(members, members.trigger_probability, weather)
