"""Backtests: forecast each past year from earlier years, and compare with burn analysis."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import with_result
from maxstable._core.findings import Finding, concerning, ignore_findings, record_findings, warn
from maxstable._core.messages import check_count, count_of, listing
from maxstable._core.output import Printable, TableView
from maxstable._core.parallel import parallel_map, spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import Floats, Seed
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.contracts.standard import FlatContract
from maxstable.daily.weather import DailyWeather, IndexSite, years_ahead_of
from maxstable.exceptions import InputError
from maxstable.models.max_stable import Model
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.weather import FittedWeather, by_label, weather_of
from maxstable.pricing.book import Book, joint_for, on_model_sites
from maxstable.pricing.burn import settle_history
from maxstable.pricing.portfolio import Portfolio, priced_model

#: The quantile levels at which a forecast is scored: from the median to one year in a hundred.
PROBABILITIES = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99])
#: The number of past years that burn analysis uses.
_BURN_YEARS = 60

_METHODS = ("model", "burn", "detrended burn")

#: The number of years simulated for the model's distribution of the book's total.
_SIMULATED_YEARS = 4000


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Backtest(Printable):  # numpydoc ignore=PR01
    """The result of `backtest`: a model's scores, beside those of plain and detrended burn.

    Skills and shares are percentages. Each ``_error`` column is a standard error. It treats years,
    not sites, as independent, since sites share their weather.

    Attributes
    ----------
    table : DataFrame
        Scores at the sites, one row per method. ``skill`` is the reduction in quantile loss from
        that of detrended burn. ``passed_10`` and ``passed_100`` say how often the forecast 1-in-10
        and 1-in-100 levels were exceeded. A tie, as when nothing is paid, counts in part.
    book : DataFrame or None
        Scores of the book's total, one row per method: the yearly means of ``expected_payout``,
        ``premium`` and ``payout``; the ``loss_ratio``; ``skill``, the reduction in CRPS from that
        of detrended burn; and ``passed_10``. Burn's premium is its own mean payout plus the model's
        load. None if only a margin was tested.
    by_year : DataFrame
        The figures behind both tables, by method and year.
    findings : tuple of Finding
        Warnings about years and contracts that were left out.

    Examples
    --------
    >>> maxima = ms.datasets.make_book().maxima
    >>> result = ms.backtest(ms.GEVMargin(), maxima, years=5)
    >>> list(result.table.index), result.by_year.loc["model"].index.tolist()
    (['model', 'burn', 'detrended burn'], [2021, 2022, 2023, 2024, 2025])
    """

    table: pd.DataFrame
    book: pd.DataFrame | None
    by_year: pd.DataFrame
    findings: tuple[Finding, ...] = ()

    def _views(self) -> list[TableView]:
        book = [] if self.book is None else [TableView(self.book, "The book's total")]
        return [*super()._views(), *book]

    def _heading(self) -> str:
        years = self.by_year.loc["model"].index
        return f"Backtest of {count_of(len(years), 'year')}, {years.min()} to {years.max()} (%)"

    def _figures(self) -> tuple[pd.DataFrame, None]:
        return self.table, None


@working("Backtest")
def backtest(
    estimator: Model | MultiPerilModel | Portfolio,
    X: pd.DataFrame | pd.Series | Mapping[Any, pd.DataFrame],
    *,
    years: int | Iterable[int] = 25,
    min_years: int = 20,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> Backtest:
    """Forecast each past year from a fit to the years before it, and score the forecasts.

    The model is compared with burn analysis, which uses the previous 60 years as they were, and
    with detrended burn, which moves them along each site's linear trend. A site and its contracts
    are scored in a year if the site has an observation then and enough before. Model selection is
    not repeated, so the scores flatter a family that was chosen on all of `X`.

    Parameters
    ----------
    estimator : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        A portfolio is scored at its own sites, and on its contracts. A model is also scored on a
        book that pays 1 at each site that reaches detrended burn's 1-in-10 level. A `DailyModel`
        must be in a portfolio. It is fitted to the days before the year's earliest season.
    X : DataFrame, Series or dict
        The historical index values, indexed by year. Several perils may be a dict of tables. For a
        `DailyModel`, the dict of daily tables.
    years : int or list of int, default 25
        The number of latest years to forecast, or the years themselves.
    min_years : int, default 20
        The number of observations that a site needs in the 60 years before a forecast.
    random_state : None, int, Generator or RandomState, default 0
        The seed for simulating the book's total.
    n_jobs : int, optional
        The number of parallel workers, as in joblib. The result does not depend on it.

    Returns
    -------
    Backtest
        The scores of the model and of both burn analyses.

    References
    ----------
    Gneiting and Raftery, *Strictly proper scoring rules, prediction, and estimation* (2007).

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> book = ms.Portfolio(ms.GEVMargin(), data.contracts[:1], ms.StdDevLoad(0.15))
    >>> ms.backtest(book, data.maxima, years=10).book["payout"].nunique()
    1
    """
    weather = weather_of(estimator)  # Raises an error if this is not a model.
    contracts = on_model_sites(as_contracts(getattr(estimator, "contracts", [])), weather)
    days = weather.checked(X) if isinstance(weather, DailyWeather) else None
    if days is None:
        record = _history_table(by_label(X), sites_of(contracts))
    else:
        record = _history_of_days(weather, X, sites_of(contracts))
    check_count("min_years", min_years, least=5)
    template = clone(estimator).set_params(contracts=contracts) if contracts else clone(estimator)
    chosen = _years_to_forecast(record, years, min_years)
    seeds = spawn_generators(random_state, len(chosen))
    tasks = [
        (template, record, days, y, min_years, rng) for y, rng in zip(chosen, seeds, strict=True)
    ]
    outcomes = parallel_map(_forecast_year, tasks, n_jobs, progress="Backtest", prefer="processes")
    by_year = dict(zip(chosen, outcomes, strict=True))
    failures = {year: reason for year, reason in by_year.items() if isinstance(reason, str)}
    scored = {year: rows for year, rows in by_year.items() if isinstance(rows, pd.DataFrame)}
    with record_findings() as findings:
        _report_failures(failures, len(scored))
        _report_unscored(contracts, record, list(scored), min_years)
    table = pd.concat(scored, names=["year", "method"]).swaplevel().loc[list(_METHODS)]
    return Backtest(
        table=_summary(table, _site_figures),
        book=_summary(table.dropna(subset="crps"), _book_figures) if "crps" in table else None,
        by_year=table,
        findings=tuple(findings),
    )


def _history_table(X: Any, sites: Sequence[Hashable]) -> pd.DataFrame:
    blocks = as_blocks(X)
    if not blocks.labelled or blocks.years.dtype.kind not in "iuf" or not blocks.years.is_unique:
        raise InputError("A backtest needs a table that is indexed by year, with each year once.")
    table = blocks.to_frame().sort_index()
    if not blocks.has_names:
        table.columns = pd.Index(sites[:1] or [0])
    table.attrs = dict(X.attrs)
    return table


def _history_of_days(weather: FittedWeather, X: Any, sites: Sequence[Hashable]) -> pd.DataFrame:
    if not sites:
        raise InputError(
            "A backtest of a DailyModel needs a Portfolio, to say which indices count."
        )
    weather.check_can_price(sites)
    with ignore_findings():  # A season that lacks days is not scored.
        return weather.readings(X, None, sites, detrend=False)


def _days_before(
    days: Mapping[str, pd.DataFrame], sites: Iterable[IndexSite], year: int
) -> dict[str, pd.DataFrame]:
    """Return the days before the earliest season of a year, at the stations that have any."""
    first = min(index.dates(year)[0] for index in {index for index, _ in sites})
    past = {e: table[table.index < first].dropna(how="all", axis=1) for e, table in days.items()}
    return {element: table for element, table in past.items() if not table.empty}


def _years_to_forecast(
    record: pd.DataFrame, years: int | Iterable[int], min_years: int
) -> list[Any]:
    seen = record.notna()
    possible = record.index[(seen & (seen.cumsum() > min_years)).any(axis=1)]
    if isinstance(years, Iterable):
        chosen = sorted(set(years))
    else:
        chosen = possible[-check_count("years", years) :].tolist()
    if lacking := [year for year in chosen if year not in possible]:
        raise InputError(f"No site has a reading in {listing(lacking)} and {min_years} before it.")
    if not chosen:
        raise InputError(f"A backtest needs a site with more than {min_years} years of readings.")
    return chosen


def _forecast_year(
    template: Any,
    record: pd.DataFrame,
    days: Mapping[str, pd.DataFrame] | None,
    year: int,
    min_years: int,
    rng: np.random.Generator,
) -> pd.DataFrame | str | None:
    """Return a year's scores by method, an error message if it fails, or None if it has no data."""
    past, recent = record[record.index < year], _recent(record, year)
    usable, scored = recent.count() >= min_years, _scored_sites(record, year, min_years)
    contracts = getattr(template, "contracts", None)
    if contracts is not None:
        contracts = [c for c in contracts if set(sites_of([c])) <= set(scored)]
        scored = scored[scored.isin(sites_of(contracts))]
    if scored.empty:
        return None
    histories = {"burn": recent[scored], "detrended burn": _detrended(recent[scored], year)}
    try:
        with ignore_findings():  # Warnings are left to the user's fit to all the years.
            known = past.loc[:, usable].dropna(how="all")
            model = _fitted(
                priced_model(template), known if days is None else _days_before(days, scored, year)
            )
            weather, seen = weather_of(model), record.loc[[year], scored]
            if weather.perils:
                forecast = _Forecast.of(weather, year, seen.iloc[0])
            else:
                forecast = _Forecast.simulated(weather, year, seen.iloc[0], rng)
            rows = _score_sites(forecast, histories, seen.iloc[0].to_numpy())
            if contracts is None and all(own.is_bare for own in weather.perils.values()):
                return rows
            contracts = contracts or _default_contracts(forecast.sign, histories["detrended burn"])
            book = _book(template, model, contracts)
            return rows.join(_score_book(book, year, histories, seen, rng))
    except ValueError as error:
        return str(error)


def _scored_sites(record: pd.DataFrame, year: int, min_years: int) -> pd.Index:
    """Return the sites with an observation in this year, and enough before it."""
    return record.columns[(_recent(record, year).count() >= min_years) & record.loc[year].notna()]


def _recent(record: pd.DataFrame, year: int) -> pd.DataFrame:
    recent = record[(record.index < year) & (record.index >= year - _BURN_YEARS)]
    # The latest rows of a site that is years ahead hold seasons which had not yet come.
    ahead = np.array([years_ahead_of(site) for site in record.columns])
    return recent.where(recent.index.to_numpy()[:, None] + ahead < year + min(ahead.min(), 0))


def _detrended(history: pd.DataFrame, year: float) -> pd.DataFrame:
    """Return each site's observations, moved to `year` along its least-squares line."""
    values = history.to_numpy()
    ahead = np.where(np.isnan(values), np.nan, year - history.index.to_numpy(dtype=float)[:, None])
    x, y = (a - np.nanmean(a, axis=0) for a in (ahead, values))
    moved = values - ahead * np.nansum(x * y, axis=0) / np.nansum(x * x, axis=0)
    # An index whose minimum is exactly zero is a count or an amount, so it cannot be negative.
    least = np.where(np.nanmin(values, axis=0) == 0, 0, -np.inf)
    return pd.DataFrame(np.maximum(moved, least), history.index, history.columns)


class _Forecast(NamedTuple):
    """The model's forecast for one year, with sites on the last axis.

    A rounded observation stands for an interval. `edges` are its mild and its extreme end, and
    `chances` are the probabilities of a milder year than each. `levels` are the quantiles at
    `PROBABILITIES`.
    """

    sign: Floats
    edges: Floats
    chances: Floats
    levels: Floats

    @classmethod
    def of(cls, weather: FittedWeather, year: int, seen: pd.Series) -> Self:
        """Return the forecast at the sites of `seen`."""
        sign, levels = np.empty(len(seen)), np.empty((len(PROBABILITIES), len(seen)))
        edges, chances = np.empty((2, 2, len(seen)))
        for group in weather.split(list(seen.index)):
            with concerning(group.peril.name):
                distribution, own = (
                    group.peril.margin.distribution_at(year, group.sites),
                    group.positions,
                )
            half = (distribution.resolution or 1e-9 * distribution.scale) / 2 * np.ones(len(own))
            sign[own], edges[:, own] = (
                distribution.sign,
                seen.to_numpy()[own] + distribution.sign * half * [[-1], [1]],
            )
            chances[:, own] = np.exp(-distribution.rate(edges[:, own]))
            levels[:, own] = distribution.level(np.outer(-np.log(PROBABILITIES), np.ones(len(own))))
        return cls(sign, edges, chances, levels)

    @classmethod
    def simulated(
        cls, weather: FittedWeather, year: int, seen: pd.Series, rng: np.random.Generator
    ) -> Self:
        """Return the forecast from simulated years, which are rounded as observations are."""
        sites = cast(list[IndexSite], list(seen.index))
        sign = np.array([-1.0 if index.extreme == "min" else 1.0 for index, _ in sites])
        years = weather.joint(year, sites).draw(_SIMULATED_YEARS, rng)
        drawn, value = sign * np.transpose([years[site] for site in sites]), seen.to_numpy()
        edges = value + sign * 1e-7 * np.maximum(np.abs(value), 1) * [[-1], [1]]
        chances = (drawn[:, None] < sign * edges).mean(axis=0)
        return cls(sign, edges, chances, sign * np.quantile(drawn, PROBABILITIES, axis=0))


def _fitted(model: Any, past: Any) -> Any:
    """Return a fitted clone. A portfolio fits it, so that a pipeline is checked."""
    return Portfolio(model, []).fit(past).model_


def _book(template: Any, model: Any, contracts: list[Contract]) -> Portfolio:
    book = clone(template) if isinstance(template, Portfolio) else Portfolio(model, [])
    # Few simulated years are enough: their error is small beside the variation between years.
    return with_result(book.set_params(contracts=contracts, n_years=20_000), model)


def _default_contracts(signs: Floats, history: pd.DataFrame) -> list[Contract]:
    """Return a contract for each site, which pays 1 at its 1-in-10 level in `history`."""
    return [
        FlatContract(
            site,
            strike=float(history.iloc[:, k].quantile(0.5 + 0.4 * sign)),
            payout=1,
            direction="above" if sign > 0 else "below",
        )
        for k, (site, sign) in enumerate(zip(history.columns, signs, strict=True))
    ]


def _score_sites(
    forecast: _Forecast, histories: dict[str, pd.DataFrame], seen: Floats
) -> pd.DataFrame:
    sign, edges, (low, high) = forecast.sign, forecast.edges, forecast.chances
    spread = histories["detrended burn"].std().to_numpy()
    levels: dict[str, Floats] = {"model": sign * forecast.levels}
    passed = {"model": [_share_exceeded(low, high, p) for p in (0.9, 0.99)]}
    for name, history in histories.items():
        values = sign * history.to_numpy()
        levels[name] = burn_levels(values)
        tails = levels[name][np.isin(PROBABILITIES, [0.9, 0.99])]
        passed[name] = [_share_exceeded(sign * edges[0], sign * edges[1], level) for level in tails]
    weight = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    rows = [
        (len(seen), _quantile_score(levels[m], sign * seen) @ weight, *np.sum(passed[m], axis=1))
        for m in _METHODS
    ]
    return pd.DataFrame(rows, _METHODS, ["sites", "quantile_loss", "passed_10", "passed_100"])


def _score_book(
    portfolio: Portfolio,
    year: int,
    histories: dict[str, pd.DataFrame],
    seen: pd.DataFrame,
    rng: np.random.Generator,
) -> pd.DataFrame:
    total, sites = portfolio.price(year).total, sites_of(portfolio.contracts)
    book = Book(
        portfolio.contracts,
        label(portfolio.contracts),
        joint_for(portfolio.contracts, weather_of(portfolio), year),
    )
    paid = float(settle_history(book, seen[sites], as_it_was=True).to_numpy().sum())
    totals = {"model": book.simulator().draw(_SIMULATED_YEARS, rng).sum(axis=1)}
    means = {"model": total["expected_payout"]}
    for name, history in histories.items():
        means[name], totals[name] = _totals_with_gaps(
            settle_history(book, history[sites]).to_numpy()
        )
    rows = {
        name: {
            "contracts": len(book.labels),
            "expected_payout": means[name],
            "premium": means[name] + total["risk_load"],
            "payout": paid,
            "crps": crps(years, paid),
            "book_passed_10": _share_exceeded(
                np.mean(years < paid), np.mean(years <= paid), 0.9
            ).item(),
        }
        for name, years in totals.items()
    }
    table = pd.DataFrame(rows).T
    return table.assign(loss_ratio=table["payout"] / table["premium"])


def _totals_with_gaps(payouts: Floats) -> tuple[float, Floats]:
    """Return the mean total and the yearly totals, each scaled up for its missing payouts."""
    payouts = payouts[~np.isnan(payouts).all(axis=1)]
    known = ~np.isnan(payouts)
    means = np.nansum(payouts, axis=0) / np.maximum(known.sum(axis=0), 1)
    usual = known @ means
    factor = np.divide(means.sum(), usual, out=np.ones_like(usual), where=usual != 0)
    return float(means.sum()), np.nansum(payouts, axis=1) * factor


def burn_levels(history: Floats) -> Floats:
    """Return each column's median-unbiased quantiles at `PROBABILITIES`, ignoring NaN.

    `numpy.nanquantile` gives the same result, but loops over the columns.
    """
    ordered, n = np.sort(history, axis=0), np.sum(~np.isnan(history), axis=0)
    place = np.clip((n + 1 / 3) * PROBABILITIES[:, None] - 2 / 3, 0, n - 1)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil)
    )
    return below + place % 1 * (above - below)


def _quantile_score(levels: Floats, seen: Floats) -> Floats:
    """Return each site's pinball loss, weighted so that all `PROBABILITIES` count about equally."""
    p, miss = PROBABILITIES[:, None], seen - levels
    return (miss * (p - (miss < 0)) * np.exp(ndtri(p) ** 2 / 2)).mean(axis=0)


def _share_exceeded(low: Floats, high: Floats, level: Floats | float) -> Floats:
    """Return the share of each interval that lies above `level`, so that a tie counts in part."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(high > low, np.clip((high - level) / (high - low), 0, 1), low > level)


def crps(forecast: Floats, paid: float) -> float:
    """Return the continuous ranked probability score, ``E|S - paid| - E|S - S'| / 2``."""
    n = len(forecast)
    half_spread = np.sort(forecast) @ (2 * np.arange(n) + 1 - n) / n**2
    return float(np.abs(forecast - paid).mean() - half_spread)


def ratio_by_years(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """Return the ratio of two totals, and its standard error with years as independent units."""
    if not bottom.sum():
        return math.nan, math.nan
    ratio, n = top.sum() / bottom.sum(), len(top)
    error = np.linalg.norm(top - ratio * bottom) / bottom.sum()
    return ratio, error * math.sqrt(n / (n - 1)) if n > 1 else math.nan


def _report_failures(failures: Mapping[Any, str], n_scored: int) -> None:
    if not failures and not n_scored:
        raise InputError("No year has a reading at the book's sites, with enough years before it.")
    if failures:
        message = f"{listing(failures)} could not be forecast: {next(iter(failures.values()))}"
        if len(failures) > n_scored:
            raise InputError(message)
        warn("fit.backtest-years-lost", f"{message} They are left out of the backtest.", failures)


def _report_unscored(
    contracts: list[Contract], record: pd.DataFrame, years: list[int], min_years: int
) -> None:
    scored = [set(_scored_sites(record, year, min_years)) for year in years]
    never = [not any(map(set(sites_of([c])).issubset, scored)) for c in contracts]
    if len(names := label(contracts)[never]):
        warn(
            "data.backtest-contracts-lost",
            f"The backtest's book is without {listing(names)}: no year has a reading there and "
            f"{min_years} before it.",
            names,
        )


def _summary(by_year: pd.DataFrame, figures: Callable[..., dict[str, Any]]) -> pd.DataFrame:
    rows = [figures(by_year.loc[method], by_year.loc["detrended burn"]) for method in _METHODS]
    return pd.DataFrame(rows, pd.Index(_METHODS, name="method"))


def _percent(name: str, top: pd.Series, bottom: pd.Series) -> dict[str, float]:
    share, error = ratio_by_years(top, bottom)
    return {name: 100 * share, f"{name}_error": 100 * error}


def _site_figures(own: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    loss = baseline["quantile_loss"]
    return (
        _percent("skill", loss - own["quantile_loss"], loss)
        | _percent("passed_10", own["passed_10"], own["sites"])
        | _percent("passed_100", own["passed_100"], own["sites"])
    )


def _book_figures(own: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    loss_ratio, error = ratio_by_years(own["payout"], own["premium"])
    return (
        own[["expected_payout", "premium", "payout"]].mean().to_dict()
        | {"loss_ratio": loss_ratio, "loss_ratio_error": error}
        | _percent("skill", baseline["crps"] - own["crps"], baseline["crps"])
        | _percent("passed_10", own["book_passed_10"], pd.Series(1, own.index))
    )
