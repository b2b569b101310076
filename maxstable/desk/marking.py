"""Marking a book under a `DailyModel`: newer days, a date of valuation, and an outlook."""

from collections.abc import Hashable, Mapping
from copy import copy
from datetime import date
from itertools import compress
from typing import Any, cast

import attrs
import pandas as pd

from maxstable._core.estimator import with_result
from maxstable._core.findings import (
    announce,
    collect_findings,
    ignore_findings,
    record_findings,
    warn,
)
from maxstable._core.messages import argument, listing, quoted, some, worded
from maxstable._core.output import money
from maxstable._core.typing import At
from maxstable.contracts.base import as_contracts, sites_of
from maxstable.contracts.composite import with_labels
from maxstable.daily.model import DailyModel
from maxstable.daily.weather import DailyWeather, IndexSite
from maxstable.desk.rest_of_season import last_known_day
from maxstable.exceptions import InputError
from maxstable.indices.station_season import StationSeason
from maxstable.models.weather import weather_of
from maxstable.pricing.checks import check_premiums, is_certain
from maxstable.pricing.loads import RiskLoad, ScaledLoad, TargetLoad
from maxstable.pricing.marks import marks_of, seasons_of
from maxstable.pricing.portfolio import Portfolio, portfolio_with, priced_model
from maxstable.pricing.premiums import Pricing
from maxstable.report.statement import dates_in_words

#: By element, an amount to add to the days to come, or a percentage such as ``"-10%"``.
Shifts = Mapping[str, float | str]
#: The findings that a payout which is already certain would raise.
_CODES_OF_SURE_PAYOUTS = ("price.never-varies", "price.exceeds-cover")


def with_days(portfolio: Portfolio, daily: Any) -> Portfolio:
    """Return a copy of the book whose model also knows these days."""
    weather, sites = _weather_and_sites(portfolio)
    needed = weather.sources_at(sites)
    if not isinstance(daily, Mapping):
        daily = {needed[0]: daily} if len(needed) == 1 else {}
    if lacking := [element for element in needed if element not in daily]:
        raise InputError(f"daily needs a table of {lacking[0]}, in a dict of tables by element.")
    tables = {element: table for element, table in daily.items() if element in weather.elements}
    if pd.isna(last_known_day(weather.checked(tables).values(), None)):
        raise InputError("daily has no readings.")
    return portfolio_with(
        portfolio, model=cast(DailyModel, priced_model(portfolio)).condition(tables)
    )


def without_days(portfolio: Portfolio) -> Portfolio:
    """Return the book with its climate alone: no day on record bears on its seasons."""
    weather = weather_of(portfolio)
    return portfolio if weather.perils else _under(portfolio, cast(DailyWeather, weather).ahead)


def is_mark(portfolio: Portfolio, at: At, as_of: str | date | None = None) -> bool:
    """Return whether a season has begun, even with no reading, or `as_of` cuts the days known."""
    if weather_of(portfolio).perils:
        return False
    weather, sites = _weather_and_sites(portfolio)
    year = weather.period(at)[0]
    last, on_record = (last_known_day(weather.days.values(), day) for day in (as_of, None))
    return last < on_record or any(index.dates(year)[0] <= last for index in dict(sites))


def mark(
    portfolio: Portfolio, at: At, as_of: str | date | None, shift: Shifts | None, n_jobs: int | None
) -> tuple[Portfolio, Pricing]:
    """Price a book on the days up to `as_of`. Return the book as it was priced, and the prices."""
    weather, sites = _weather_and_sites(portfolio)
    last = last_known_day(weather.days.values(), as_of)
    now = weather.until(last).shifted(shift or {})
    seasons = seasons_of(now, sites, at)
    with record_findings() as findings:
        is_open = any(last < season.dates[-1] for season in seasons.values())
        if last < weather.last_fitted_day and is_open:
            warn(
                "price.past-year",
                f"The model was fitted to days up to {weather.last_fitted_day:%Y-%m-%d}. Those "
                f"after {last:%Y-%m-%d} are drawn afresh, but they are part of the climate that "
                "it fitted.",
                remedy=f"For a value with no hindsight, fit the book to days to {last:%Y-%m-%d}.",
            )
        _warn_of_gaps(seasons, last)
        with collect_findings():
            book = _under(with_preseason_load(_under(portfolio, weather.until(last)), at), now)
            pricing = book.price(at, n_jobs=n_jobs)
        if shift:
            _warn_of_shift(_under(book, weather.until(last)), pricing, shift, n_jobs)
        _announce_in_season(pricing)
        _warn_of_terms_that_never_vary(book, pricing, n_jobs)
    table = pricing.table.assign(**marks_of(as_contracts(book.contracts), seasons))
    summary = pd.concat([pricing.summary, table[["already_due"]].sum()])
    summary = type(pricing.summary)(summary)
    return book, attrs.evolve(pricing, table=table, summary=summary, findings=tuple(findings))


def _warn_of_gaps(seasons: Mapping[Hashable, StationSeason], last: pd.Timestamp) -> None:
    gaps: dict[Hashable, pd.Index] = {}
    for site, own in seasons.items():
        if len(dates := own.missing[own.missing <= last]):
            station = cast(IndexSite, site)[1]
            gaps[station] = dates.union(gaps.get(station, dates))
    if gaps:
        where = [f"{quoted(station)} ({dates_in_words(own, 3)})" for station, own in gaps.items()]
        warn(
            "data.days-missing-so-far",
            f"Days up to {last:%Y-%m-%d} have no reading at {some(where)}. They are simulated, and "
            "left out of so_far.",
            gaps,
            "Bring the files up to date, or fill the days in as the contract says.",
        )


def _announce_in_season(pricing: Pricing) -> None:
    """Pass on the warnings of pricing. In season, a contract may well be sure to pay, or not to."""
    announce(f for f in pricing.findings if f.code not in _CODES_OF_SURE_PAYOUTS)
    with collect_findings() as findings:
        check_premiums(pricing.table.drop(columns="gross_premium", errors="ignore"))
    announce(f for f in findings if f.code in _CODES_OF_SURE_PAYOUTS)


def _warn_of_terms_that_never_vary(book: Portfolio, pricing: Pricing, n_jobs: int | None) -> None:
    """Warn of payouts that are certain by their terms alone, as with a strike in another unit."""
    contracts = with_labels(as_contracts(book.contracts))
    if not (certain := list(compress(contracts, is_certain(pricing.table)))):
        return
    ahead = portfolio_with(without_days(book), contracts=certain, risk_load=None, notes=None)
    with ignore_findings():
        table = ahead.price(pricing.at, n_jobs=n_jobs).table
    if len(names := table.index[is_certain(table)]):
        warn(
            "price.never-varies",
            f"The payout of {listing(names)} is the same in every simulated year, even without "
            "the days on record.",
            names,
            "Check the strike and its unit.",
        )


def with_preseason_load(portfolio: Portfolio, at: At) -> Portfolio:
    """Return a daily book with any target load at the rate that it had before its first season."""
    weather, sites = _weather_and_sites(portfolio)
    first = min(index.dates(weather.period(at)[0])[0] for index, _ in sites)
    with ignore_findings():
        load = whole_season_load(_under(portfolio, weather.until(first - pd.Timedelta(days=1))), at)
    return portfolio_with(portfolio, risk_load=load)


def as_last_priced(portfolio: Portfolio) -> Portfolio:
    """Return a saved book with the load that it was shown with, if that was as a mark."""
    is_priced = portfolio.at is not None and len(portfolio.contracts)
    if is_priced and is_mark(portfolio, portfolio.at):
        return with_preseason_load(portfolio, portfolio.at)
    return portfolio


def whole_season_load(portfolio: Portfolio, at: At) -> RiskLoad | None:
    """Fix a target load at its whole-season rate, so that it does not load payouts already due."""
    if not isinstance(load := portfolio.risk_load, TargetLoad):
        return load
    books = (portfolio_with(portfolio, risk_load=each) for each in (load, load.load))
    met, plain = (book.price(at).total["risk_load"] for book in books)
    return ScaledLoad(load.load, met / plain if met else 0.0)


def require_daily_method(portfolio: Portfolio, name: str) -> None:
    """Refuse an argument that needs simulated days."""
    if weather_of(portfolio).perils:
        remedy = worded("a DailyModel, or method='daily'", "--method daily")
        raise InputError(f"{argument(name)} needs a book that was fitted with {remedy}.")


def _warn_of_shift(
    unshifted: Portfolio, pricing: Pricing, shift: Shifts, n_jobs: int | None
) -> None:
    with collect_findings():
        plain = unshifted.price(pricing.at, n_jobs=n_jobs).total["expected_payout"]
    moves = ", ".join(f"{element} by {amount}" for element, amount in shift.items())
    warn(
        "price.shifted",
        f"The days to come are shifted: {moves}. The book's expected payout is "
        f"{money(pricing.total['expected_payout'])}, and would be {money(plain)} without that.",
        unshifted=plain,
    )


def _under(portfolio: Portfolio, weather: DailyWeather) -> Portfolio:
    return portfolio_with(portfolio, model=with_result(copy(priced_model(portfolio)), weather))


def _weather_and_sites(portfolio: Portfolio) -> tuple[DailyWeather, list[IndexSite]]:
    weather = cast(DailyWeather, weather_of(portfolio))
    sites = cast(list[IndexSite], sites_of(as_contracts(portfolio.contracts)))
    weather.check_usable_without_fit()
    weather.check_can_price(sites)
    weather.check_fit(None, sites)
    return weather, sites
