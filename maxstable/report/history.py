"""A book's payouts in past years and in simulated years."""

from functools import cached_property, partial
from typing import Any, cast

import attrs
import numpy as np
import pandas as pd
from scipy.stats import binom

from maxstable._core.estimator import result_of
from maxstable._core.findings import collect_findings
from maxstable._core.typing import At, Data, Indices
from maxstable.contracts.base import as_contracts, label, sites_of
from maxstable.daily.weather import DailyWeather, years_ahead_of
from maxstable.dependence.family import MaxStableFamily
from maxstable.dependence.processes import IndependentProcess
from maxstable.models.joint_distribution import Dependence
from maxstable.models.links import OnePeril
from maxstable.models.weather import FittedWeather, weather_of
from maxstable.pricing.book import Book, joint_for, on_model_sites
from maxstable.pricing.burn import beside_model, settle_history, strike_tolerances
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.short_seasons import least_payouts
from maxstable.report.recorded import RecordedPayouts
from maxstable.report.wording import calendar_year

#: The rows of the report's table of the tail.
RETURN_PERIODS = (10, 20, 50, 100, 250, 1000)
#: The most years that a report simulates: of indices, and of days.
_MOST_YEARS, _MOST_YEARS_OF_DAYS = 200_000, 50_000


def book_of(portfolio: Portfolio, at: At) -> Book:
    """Build the book of a portfolio that has been priced, without repeating its warnings."""
    weather = weather_of(portfolio)
    contracts = on_model_sites(as_contracts(portfolio.contracts), weather)
    with collect_findings():
        joint = joint_for(contracts, weather, at)
    return Book(contracts, label(contracts), joint)


def with_dependence(book: Book, copula: Dependence) -> Book:
    """Return the book with the same contracts and margins, but another copula."""
    return attrs.evolve(book, joint=attrs.evolve(book.joint, copula=copula))


def with_independent_sites(book: Book) -> Book:
    """Return the book with all its sites and perils independent."""
    sites = range(len(book.joint.sites))
    return with_dependence(book, OnePeril(result_of(IndependentProcess()).copula(sites)))


def default_n_years(portfolio: Portfolio) -> int:
    """Choose how many years to simulate: fewer for a large book or a max-stable process."""
    size = max(len(portfolio.contracts), len(sites_of(as_contracts(portfolio.contracts))), 1)
    kinds = {model.process.family.kind for model in weather_of(portfolio).perils.values()}
    fewest = 10_000 if MaxStableFamily.kind in kinds else 20_000
    most = _MOST_YEARS if kinds else _MOST_YEARS_OF_DAYS
    return min(max(round(2_000_000 // size, -4), fewest), most)


def data_of(weather: FittedWeather) -> Any:
    """Return the data of the fit, if any: a table of indices, or without margins the days."""
    return weather.history if weather.perils else cast(DailyWeather, weather).days


def past_payouts(
    portfolio: Portfolio, book: Book, maxima: Data | None, at: At, *, detrend: bool
) -> pd.DataFrame | None:
    """Return the payouts of `Portfolio.burn` in the years that have any, or None without data.

    If `maxima` is None, the data of the fit are used.
    """
    if (found := _past_observations(portfolio, book, maxima, at, detrend)) is None:
        return None
    return _settled(book, found[1], detrend)


def _settled(book: Book, readings: pd.DataFrame, detrended: bool) -> pd.DataFrame:
    payouts = settle_history(book, readings, as_it_was=not detrended)
    return _sorted_by_year(payouts.dropna(how="all"))


def _past_observations(
    portfolio: Portfolio, book: Book, maxima: Data | None, at: At, detrend: bool
) -> tuple[Data, pd.DataFrame] | None:
    """Return the historical table, and its observations at the book's sites."""
    weather, sites = weather_of(portfolio), book.joint.sites
    table = data_of(weather) if maxima is None else weather.with_names(maxima, sites)
    if table is None:
        return None
    margins = ((group.peril.margin, site) for group in weather.split(sites) for site in group.sites)
    # A site that was priced from its neighbours need not be in the table.
    unrecorded = any(m.data is not None and site not in m.record.sites for m, site in margins)
    return table, weather.readings(table, at, sites, detrend, absent_ok=unrecorded)


def _sorted_by_year(payouts: pd.DataFrame) -> pd.DataFrame:
    return payouts.sort_index() if payouts.index.dtype.kind in "iuf" else payouts


@attrs.frozen(eq=False, slots=False)
class History:
    """A book's past payouts, years by contracts; NaN where an observation is missing.

    Attributes
    ----------
    recorded : RecordedPayouts
        Payouts on the observations as recorded.
    comparable : DataFrame
        Payouts on the observations detrended to the period priced, if the model has a trend.
    readings : DataFrame
        The observations behind `comparable`, years by sites.
    spans : ndarray
        The number of years that each contract covers.
    """

    pricing: Pricing
    recorded: RecordedPayouts
    comparable: pd.DataFrame
    readings: pd.DataFrame
    spans: Indices

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each contract, the statistics of `comparable` beside those of the model.

        ``p_value`` is from a binomial test of the number of ``times`` that it paid. Unlike a test
        of means, that is accurate at the tiny p-values needed to test hundreds of rare covers.
        """
        priced = self.pricing.table
        table = beside_model(self.comparable, priced["expected_payout"], priced["std_dev"])
        years, chance = table["years"], priced["trigger_probability"].clip(0, 1)
        times = (self.comparable.fillna(0) != 0).sum()
        # Overlapping deals of several years are not independent, so count as fewer trials.
        hits, trials = (np.round(count / self.spans) for count in (times, years))
        tails = binom.cdf(hits, trials, chance), binom.sf(hits - 1, trials, chance)
        p_value = np.where(years > 0, np.minimum(2 * np.minimum(*tails), 1), np.nan)
        return table.assign(times=times, expected_times=years * chance, p_value=p_value)

    @property
    def total(self) -> pd.Series:
        """The book's statistics beside those of the model, over the complete years."""
        totals, model = self.comparable.sum(axis=1, skipna=False), self.pricing.total
        return beside_model(totals.to_frame(), model["expected_payout"], model["std_dev"]).iloc[0]


def history_of(
    portfolio: Portfolio, pricing: Pricing, book: Book, maxima: Data | None
) -> History | None:
    """Settle the book on `maxima`, or else the data of the fit; None without observations."""
    weather, observe = weather_of(portfolio), partial(_past_observations, portfolio, book, maxima)
    if (found := observe(pricing.at, False)) is None:
        return None
    if (paid := _settled(book, found[1], detrended=False)).empty:
        return None
    readings, comparable = found[1], paid
    if weather.has_trend and (moved := observe(pricing.at, True)):
        readings, comparable = moved[1], _settled(book, moved[1], detrended=True)
    least = _sorted_by_year(least_payouts(book, weather, *found))
    spans = np.array([1 + np.ptp([*map(years_ahead_of, sites_of([c]))]) for c in book.contracts])
    if least.index.is_unique:
        if (year := calendar_year(pricing.at)) and least.index.dtype.kind in "iuf":
            # A season under way is no past year, and its total so far would lower the mean.
            least = least[(least.index < year) | least.index.isin(paid.index)]
        paid = paid.reindex(least.index)
        least = least.where(paid.isna() & (least > 0))
    else:  # Rows that share a year cannot be matched.
        least = paid * np.nan
    recorded = RecordedPayouts(
        contracts=dict(zip(book.labels, book.contracts, strict=True)),
        tolerances=dict(zip(book.labels, strike_tolerances(book), strict=True)),
        readings=_sorted_by_year(found[1].dropna(how="all")),
        paid=paid,
        least=least,
    )
    return History(pricing, recorded, comparable, readings, spans)
