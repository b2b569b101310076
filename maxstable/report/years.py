"""A book's years, past and simulated, at none of the cost of pricing it again."""

import attrs
import pandas as pd

from maxstable._core.estimator import result_of
from maxstable._core.findings import collect_findings
from maxstable._core.typing import At, Data
from maxstable.contracts.base import as_contracts, label, sites_of
from maxstable.dependence.family import MaxStableFamily
from maxstable.dependence.processes import IndependentProcess
from maxstable.models.joint_distribution import Dependence
from maxstable.models.links import OnePeril
from maxstable.pricing.book import Book, weather_for
from maxstable.pricing.burn import settle_history
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.short_seasons import least_payouts

RETURN_PERIODS = (10, 20, 50, 100, 250, 1000)
_MOST_YEARS = 200_000


def book_of(portfolio: Portfolio, at: At) -> Book:
    """The contracts and their weather, once the portfolio has checked them and had its say."""
    contracts = as_contracts(portfolio.contracts)
    with collect_findings():
        joint = weather_for(contracts, steps_of(portfolio).fitted, at)
    return Book(contracts, label(contracts), joint)


def under(book: Book, copula: Dependence) -> Book:
    """The same contracts and margins with another dependence."""
    return attrs.evolve(book, joint=attrs.evolve(book.joint, copula=copula))


def if_independent(book: Book) -> Book:
    """The book as it would be if no two of its sites or perils were hit together but by chance."""
    sites = range(len(book.joint.sites))
    return under(book, OnePeril(result_of(IndependentProcess()).copula(sites)))


def affordable_years(portfolio: Portfolio) -> int:
    """How many years to simulate: fewer for a larger book, and fewest if they are storms."""
    size = max(len(portfolio.contracts), len(sites_of(as_contracts(portfolio.contracts))), 1)
    kinds = {model.process.family.kind for model in steps_of(portfolio).fitted.models.values()}
    fewest = 10_000 if MaxStableFamily.kind in kinds else 20_000
    return min(max(round(2_000_000 // size, -4), fewest), _MOST_YEARS)


def past_payouts(
    portfolio: Portfolio, book: Book, maxima: Data | None, at: At, *, detrend: bool
) -> pd.DataFrame | None:
    """The payouts of `Portfolio.burn` in the years that have any; None if there are no data.

    Without `maxima`, on the data of the fit.
    """
    if (found := _past_readings(portfolio, book, maxima, at, detrend)) is None:
        return None
    return _in_order(settle_history(book, found[1], as_it_was=not detrend).dropna(how="all"))


def least_past_payouts(
    portfolio: Portfolio, book: Book, maxima: Data | None, at: At
) -> pd.DataFrame | None:
    """The least that each contract paid on the record as it was, even if days are missing."""
    if (found := _past_readings(portfolio, book, maxima, at, detrend=False)) is None:
        return None
    return _in_order(least_payouts(book, steps_of(portfolio).fitted, *found))


def _past_readings(
    portfolio: Portfolio, book: Book, maxima: Data | None, at: At, detrend: bool
) -> tuple[Data, pd.DataFrame] | None:
    """The table of the past, and its readings at the book's sites."""
    steps, sites = steps_of(portfolio), book.joint.sites
    weather = steps.fitted
    table = weather.history if maxima is None else steps.with_names(maxima, sites)
    if table is None:
        return None
    margins = map(weather.margin_at, sites)
    # No table is expected to hold a site that was priced from its neighbours.
    unrecorded = any(m.data is not None and site not in m.record.sites for m, site in margins)
    return table, weather.readings(table, at, sites, detrend, absent_ok=unrecorded)


def _in_order(payouts: pd.DataFrame) -> pd.DataFrame:
    return payouts.sort_index() if payouts.index.dtype.kind in "iuf" else payouts
