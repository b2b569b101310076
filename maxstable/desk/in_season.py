"""The value of a book whose season is under way."""

import math
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.estimator import with_result
from maxstable._core.findings import (
    Finding,
    announce,
    collect_findings,
    concerning,
    record_findings,
    warn,
)
from maxstable._core.messages import check_count, naming
from maxstable._core.progress import working
from maxstable._core.typing import Floats
from maxstable.contracts.base import (
    Composite,
    Contract,
    Readings,
    as_contracts,
    is_piecewise_linear,
    label,
    leaves,
    max_payout_of,
    min_payout_of,
    piecewise_linear,
    sites_of,
    with_terms,
)
from maxstable.contracts.composite import map_covers, with_labels, with_sites
from maxstable.contracts.settlement import index_of, landmarks, settle_years
from maxstable.desk.marking import Shifts, mark, require_daily_method, whole_season_load, with_days
from maxstable.desk.rest_of_season import (
    RestForecast,
    SeasonSoFar,
    SiteProgress,
    forecast_rest,
    last_known_day,
)
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.blocks import block_coverage
from maxstable.indices.elements import sources_of, table_of
from maxstable.models.multi_peril import MultiPerilModel, link_perils
from maxstable.models.weather import FittedWeather, SiteGroup, site_key, weather_of
from maxstable.pricing.book import on_model_sites
from maxstable.pricing.checks import check_premiums, check_years
from maxstable.pricing.portfolio import Portfolio, check_portfolio, portfolio_with
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.short_seasons import short_seasons_of

#: The share of the fit's seasons, in all or at a contract's site, that `daily` may lack.
_MOST_ABSENT_SHARE = 0.05
#: The findings about the remaining days that are passed on.
_FORWARDED_CODES = ("price.short-seasons", "price.missed-trend")
#: Remedies that differ in the season.
_IN_SEASON_REMEDIES = {
    "price.past-year": "Fit the book to the earlier years only.",
    "price.short-seasons": "Fill in the missing days in daily, and fit the book again.",
    "price.missed-trend": "Fit the book with ForecastMargin.",
}


@working("Pricing")
def value_in_season(
    portfolio: Portfolio,
    daily: pd.DataFrame | Mapping[str, pd.DataFrame],
    at: int,
    *,
    as_of: str | date | None = None,
    shift: Shifts | None = None,
    n_jobs: int | None = None,
) -> Pricing:
    """Price a book whose season is under way, given the daily observations so far.

    A `DailyModel` is not refitted: it draws the remaining days given those up to `as_of`, and
    forgets any later ones that it has on record.

    Any other model is refitted to the same remaining days in earlier years. Its forecast is
    combined with the index so far: the higher of the two for a maximum or a spell, their sum for a
    count or a total. A window or a run of days that is under way carries on. Otherwise the
    remaining days are assumed independent of those so far.

    No weather forecast is used. A `TargetLoad` charges the remaining risk at the rate at which the
    whole season meets its target.

    Parameters
    ----------
    portfolio : Portfolio
        With a `DailyModel`, or fitted to tables from a `WeatherIndex` or a ``block_*`` function.
    daily : DataFrame, or a dict of them by element
        As from `read_daily`: the years and stations of the fit, and this season so far. A
        `DailyModel` needs only the days since its fit.
    at : int
        The year of the season.
    as_of : str or date, optional
        The last day that is known; by default that of the last observation.
    shift : dict, optional
        For a `DailyModel`, how to move each element's days to come, for a seasonal outlook or a
        stress test: ``{"TMAX": 0.5, "PRCP": "-10%"}``.
    n_jobs : int, optional
        The number of workers, as in joblib.

    Returns
    -------
    Pricing
        Its expected payouts include what is due already. The table has the further column
        ``so_far``: a contract's index up to that day, or for a layer its members' payouts. Under a
        `DailyModel` it also has ``already_due``, which is owed whatever the other days bring.

    Notes
    -----
    Under the index method, `daily` is refused if it lacks over 5% of the fitted seasons. Where the
    remaining days passed a threshold in fewer than three years, the chance that they do comes from
    a `ForecastMargin` of their most extreme day. A missing day counts for nothing, with a warning.
    Events, phases and conditions need a `DailyModel`.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> daily = ms.read_daily("example/daily")[["Alba"]]
    >>> cover = ms.FlatContract("Alba", strike=30, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(resolution=0.1), [cover]).fit(ms.block_maxima(daily))
    >>> ms.value_in_season(book, daily, 2025, as_of="2025-08-01").total["expected_payout"].item()
    1000.0
    """
    check_portfolio(portfolio)
    year, weather = check_count("at", at), weather_of(portfolio)
    if shift or not weather.perils:
        require_daily_method(portfolio, "shift")
        with record_findings() as findings:
            book = with_days(portfolio, daily)
            tables = daily.values() if isinstance(daily, Mapping) else [daily]
            _, pricing = mark(book, year, last_known_day(tables, as_of), shift, n_jobs)
        return attrs.evolve(pricing, findings=tuple(findings))
    contracts = on_model_sites(as_contracts(portfolio.contracts), weather)
    with record_findings() as findings:
        pricing, so_far = _by_refitting(portfolio, contracts, daily, year, as_of, n_jobs)
    seen = {site: np.array([own]) for site, own in so_far.items()}
    table = pricing.table.assign(
        site=pd.Series([contract.site for contract in contracts], pricing.table.index),
        so_far=[index_of(contract, seen).item() for contract in contracts],
    )
    return attrs.evolve(pricing, table=table, findings=tuple(findings))


def _by_refitting(
    portfolio: Portfolio,
    contracts: Sequence[Contract],
    daily: Any,
    year: int,
    as_of: str | date | None,
    n_jobs: int | None,
) -> tuple[Pricing, dict[Hashable, float]]:
    """Return the prices under models of the remaining days, and each index so far."""
    weather = weather_of(portfolio)
    forecasts: list[tuple[Hashable, RestForecast]] = []
    for group in weather.split(sites_of(contracts)):
        with concerning(group.peril.name):
            season = SeasonSoFar.cut(*_index_and_readings(group, daily), year, as_of)
            wanted = _seasons_to_refit(group, season)
            rests = forecast_rest(group.peril.estimator, season, group.sites, wanted)
        forecasts += [(group.peril.name, rest) for rest in rests]
    _check_years(contracts, weather, year)
    so_far = {
        site_key(name, site): own.so_far
        for name, rest in forecasts
        for site, own in rest.progress.items()
    }
    return _price(portfolio, contracts, forecasts, year, n_jobs), so_far


@attrs.frozen(slots=False, repr=False)
class _InSeasonContract(Contract):
    """A single-site contract, restated on the index of the season's remaining days."""

    contract: Contract
    progress: SiteProgress

    @property
    def max_payout(self) -> float:
        return max_payout_of(self.contract)

    @property
    def min_payout(self) -> float:
        return min_payout_of(self.contract)

    def payoff(self, index: Floats) -> Floats:
        return settle_years(self.contract, {self.site: self.progress.final(index)})

    def breakpoints(self) -> Sequence[float]:
        return self.progress.breakpoints(landmarks(self.contract))


class _InSeasonLinearContract(_InSeasonContract):
    """The same for a piecewise linear payoff, so that pricing need not search for breakpoints."""

    max_payout, min_payout = _InSeasonContract.max_payout, _InSeasonContract.min_payout

    @piecewise_linear
    def payoff(self, index: Floats) -> Floats:
        return super().payoff(index)

    def breakpoints(self) -> Sequence[float]:
        # Start at -inf: part of the payout may be due already, whatever the remaining days bring.
        return [-math.inf, *super().breakpoints()]


def _in_season_contract(contract: Contract, progress: SiteProgress) -> Contract:
    kind = _InSeasonLinearContract if is_piecewise_linear(contract) else _InSeasonContract
    return kind(contract.site, contract, progress, name=contract.name)


@attrs.frozen(slots=False, repr=False)
class _InSeasonComposite(Composite):
    """A multi-site index, restated on the indices of the season's remaining days."""

    whole: Composite
    progress: tuple[tuple[Hashable, SiteProgress], ...]

    def index(self, readings: Readings, noise: float) -> Floats:
        final = {site: own.final(readings[site]) for site, own in self.progress}
        return self.whole.index(final, noise)

    def parts(self, contract: Contract) -> list[Contract]:
        progress = dict(self.progress)
        return [
            _in_season_contract(part, progress[part.site]) for part in self.whole.parts(contract)
        ]


def _seasons_to_refit(group: SiteGroup, season: SeasonSoFar) -> pd.DataFrame:
    """Mark the earlier seasons to fit, years by stations, and check that `daily` holds them.

    They are those of the original fit, plus incomplete ones, whose remaining days may be complete.
    """
    fitted = group.peril.margin.record.to_frame().notna()
    fitted = fitted[fitted.index < season.year].groupby(level=0).any()
    if not season.is_under_way:
        return fitted
    with collect_findings():
        coverage = block_coverage(season.daily, season.index.season).reindex_like(fitted)
        is_short = season.index(season.daily).reindex_like(fitted).isna()
    held = coverage > 0
    if group.peril.preparation:  # A pipeline may have filled in seasons that no file holds.
        held[:] = np.outer(held.any(axis=1), held.any(axis=0))
    if (absent := fitted & ~held).any(axis=None):
        years, stations = absent.index[absent.any(axis=1)], absent.columns[absent.any()]
        found = (
            f"daily lacks {absent.sum().sum():,} of the {fitted.sum().sum():,} seasons to which "
            f"the model was fitted, from {years.min()} to {years.max()} at {naming(stations)}."
        )
        remedy = "Pass all the years and stations of the fit, or fit the book to those of daily."
        surplus = absent.sum() - _MOST_ABSENT_SHARE * fitted.sum()
        if surplus.sum() > 0 or (surplus[surplus.index.isin(group.sites)] > 0).any():
            raise InputError(f"{found} The remaining days are forecast from them. {remedy}")
        message = f"{found} The remaining days are forecast without them."
        warn("data.less-than-fitted", message, stations, remedy)
    begun = fitted.cummax()  # A station's record may also begin with short seasons.
    for short in short_seasons_of(group.peril.margin).itertuples():
        if short.year in begun.index and short.site in begun:
            begun.loc[short.year, short.site] = True
    return fitted | (is_short & begun)


def _check_years(contracts: Sequence[Contract], weather: FittedWeather, year: int) -> None:
    """Warn of outdated data, gaps or a year already observed, as whole-season pricing does."""
    named = zip(label(contracts), contracts, strict=True)
    names, parts = zip(*((name, leaf) for name, c in named for leaf in leaves(c)), strict=True)
    with collect_findings() as findings:
        check_years(pd.Index(names), [part.site for part in parts], weather, year)
    announce(map(_with_remedy_in_season, findings))


def _with_remedy_in_season(finding: Finding) -> Finding:
    if finding.code not in _IN_SEASON_REMEDIES:
        return finding
    return attrs.evolve(finding, remedy=_IN_SEASON_REMEDIES[finding.code], command_remedy=None)


def _price(
    portfolio: Portfolio,
    contracts: Sequence[Contract],
    forecasts: Sequence[tuple[Hashable, RestForecast]],
    year: int,
    n_jobs: int | None,
) -> Pricing:
    """Price the contracts on the remaining days, under the models that were fitted to those."""
    models: dict[Any, Any] = {}
    keys: dict[Hashable, Hashable] = {}
    progress: dict[Hashable, SiteProgress] = {}
    for number, (peril, rest) in enumerate(forecasts):
        is_alone = sum(other == peril for other, _ in forecasts) == 1
        name = peril if is_alone else f"{peril or 'Index'} (model {number + 1})"
        models[name] = rest.model
        keys |= {site_key(peril, site): site_key(name, site) for site in rest.progress}
        progress |= {site_key(name, site): own for site, own in rest.progress.items()}
    running = [
        map_covers(
            with_sites(contract, keys.__getitem__), partial(_in_season_cover, progress=progress)
        )
        for contract in with_labels(contracts)
    ]
    with collect_findings():  # In season, a contract may well be sure to pay, or not to.
        model = models.get(None) or with_result(MultiPerilModel(models), link_perils(models))
        load = whole_season_load(portfolio, year)
        book = portfolio_with(portfolio, model=model, contracts=running, risk_load=load)
        pricing = book.price(year, n_jobs=n_jobs)
    if any(own.settled is None for own in progress.values()):
        # Skip the gross premium: with costs, a payout that is fully due always exceeds its cover.
        check_premiums(pricing.table.drop(columns="gross_premium", errors="ignore"))
        announce(_with_remedy_in_season(f) for f in pricing.findings if f.code in _FORWARDED_CODES)
    return pricing


def _index_and_readings(group: SiteGroup, daily: Any) -> tuple[WeatherIndex, pd.DataFrame]:
    """Return a peril's index and its daily observations, checking that they match the fit."""
    margin = group.peril.margin
    if (index := margin.index) is None or not index.season:
        raise InputError(
            "The model does not know its index and season. Fit it to a table straight from "
            "an index, or from block_maxima, block_counts, block_spells or block_totals."
        )
    if len(index.elements) > 1:
        raise InputError(
            f"The index method cannot value {index} in its season, since it reads several "
            "elements. Fit the book with a DailyModel."
        )
    element, readings = index.element or "TMAX", daily
    if isinstance(daily, Mapping):
        has_all = daily.keys() >= set(sources_of(element, daily))
        readings = table_of(daily, element) if has_all else None
    if not isinstance(readings, pd.DataFrame) or not isinstance(readings.index, pd.DatetimeIndex):
        raise InputError(f"daily needs a table of {element}, dates by sites.")
    for key in ("element", "units"):
        ours, theirs = margin.metadata.get(key), readings.attrs.get(key)
        if ours and theirs and ours != theirs:
            raise InputError(f"The model was fitted to {ours}, but daily holds {theirs}.")
    locate(group.sites, readings.columns, "daily")
    with collect_findings():
        again = index(readings[list(dict.fromkeys(group.sites))])
    fitted = margin.record.to_frame().reindex_like(again)
    if ((again - fitted).abs().median() > fitted.std()).any():
        raise InputError("daily does not give the record of the fit. Is it in another unit?")
    return index, readings.loc[:, readings.columns.isin(margin.record.sites)]


def _in_season_cover(cover: Contract, progress: Mapping[Hashable, SiteProgress]) -> Contract:
    """Restate a cover on the season's remaining days."""
    if not isinstance(cover.site, Composite):
        return _in_season_contract(cover, progress[cover.site])
    own = tuple((site, progress[site]) for site in sites_of([cover]))
    return with_terms(cover, site=_InSeasonComposite(cover.site, own))
