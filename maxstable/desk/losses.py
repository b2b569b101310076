"""Contracts against a client's own losses, for `basis_risk` and ``quote --losses``."""

from collections.abc import Sequence
from os import PathLike

import attrs
import pandas as pd

from maxstable._core.findings import collect_findings, record_findings, warn
from maxstable._core.messages import listing
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.daily.weather import years_ahead_of
from maxstable.exceptions import InputError
from maxstable.io.losses import read_losses
from maxstable.pricing.basis_risk import BasisRisk, checked_losses, measure_basis_risk
from maxstable.pricing.portfolio import Portfolio, check_portfolio, priced_model
from maxstable.report.history import book_of, past_payouts


@working("Pricing")
def basis_risk(
    portfolio: Portfolio,
    losses: pd.Series | FilePath,
    candidates: Sequence[Contract] | None = None,
    *,
    bad_loss: float | None = None,
    confidence: float = 0.9,
) -> BasisRisk:
    """Compare what each contract would have paid with a client's own losses, year by year.

    Contracts are settled on the weather as it was recorded, with no detrending, since that weather
    caused the losses. The intervals take the years to be independent.

    Parameters
    ----------
    portfolio : Portfolio
        A fitted book, by either method. The data of its fit give the weather.
    losses : Series or path
        The losses by year, as positive amounts in the money of the payouts; or a table with the
        columns ``year`` and ``loss``. A season has the year in which it ends.
    candidates : list of Contract, optional
        The contracts to compare; by default those of the book.
    bad_loss : float, optional
        The least loss of a bad year. By default the worst fifth of the years are bad.
    confidence : float, default 0.9
        The confidence level of the intervals.

    Returns
    -------
    BasisRisk
        For each contract, the share of variance that it removes and the bad years that it misses.

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> model = ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess())
    >>> book = ms.Portfolio(model, []).fit(data.maxima)
    >>> losses = 300 * (data.maxima["S02"] - 110).clip(0)
    >>> ms.basis_risk(book, losses, data.contracts[:3]).table["variance_removed"].idxmax()
    'heat-2'
    """
    check_portfolio(portfolio)
    contracts = as_contracts(portfolio.contracts if candidates is None else candidates)
    if not contracts:
        raise InputError("basis_risk needs at least one contract.")
    with record_findings() as findings:
        known = checked_losses(
            read_losses(losses) if isinstance(losses, str | PathLike) else losses
        )
        payouts = _yearly_payouts(portfolio, contracts, int(known.index[-1]))
        result = measure_basis_risk(known, payouts, bad_loss, confidence)
    return attrs.evolve(result, findings=tuple(findings))


def _yearly_payouts(portfolio: Portfolio, contracts: list[Contract], year: int) -> pd.DataFrame:
    """Return past payouts, each under the year of its own season."""
    own, labels = Portfolio(priced_model(portfolio), contracts), label(contracts)
    at = year if portfolio.at is None else portfolio.at  # Recorded payouts do not depend on it.
    with collect_findings():  # Years that are left out get one warning later.
        payouts = past_payouts(own, book_of(own, at), None, at, detrend=False)
    if payouts is None or not payouts.index.is_unique:
        raise InputError("Basis risk needs a model that was fitted to data with one row a year.")
    ahead = [set(map(years_ahead_of, sites_of([contract]))) for contract in contracts]
    several = labels[[len(years) > 1 for years in ahead]]
    if len(several) == len(labels):
        raise InputError(f"{listing(several)} covers several years; compare its members instead.")
    if len(several):
        warn(
            "data.several-years",
            f"{listing(several)} covers several years, so it is not compared with yearly losses.",
            several,
        )
    columns = {
        name: paid.set_axis(paid.index + min(years))
        for name, (_, paid), years in zip(labels, payouts.items(), ahead, strict=True)
        if len(years) == 1
    }
    return pd.DataFrame(columns).rename_axis(columns=labels.name)
