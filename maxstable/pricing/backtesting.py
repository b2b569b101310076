"""Backtests: each past year is forecast from earlier years, and scored beside burn analysis."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import with_result
from maxstable._core.findings import Finding, concerning, ignore_findings, record_findings, warn
from maxstable._core.messages import check_count, count_of, listing
from maxstable._core.output import Printable, cells
from maxstable._core.parallel import parallel_map, spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import Floats, Seed
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.contracts.standard import FlatContract
from maxstable.exceptions import InputError
from maxstable.models.max_stable import Model
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.weather import FittedWeather, by_label, weather_of
from maxstable.pricing.book import Book, joint_for, on_model_sites
from maxstable.pricing.burn import settle_history
from maxstable.pricing.portfolio import Portfolio, priced_model

#: The levels at which a forecast is scored: from the median to one year in a hundred.
PROBABILITIES = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99])
#: A desk's burn analysis looks back this far.
BURN_YEARS = 60

METHODS = ("model", "burn", "detrended burn")

_SIMULATED_YEARS = 4000


def detrended(history: pd.DataFrame, year: float) -> pd.DataFrame:
    """Each site's readings, moved to `year` along its own least-squares line."""
    values = history.to_numpy()
    ahead = np.where(np.isnan(values), np.nan, year - history.index.to_numpy(dtype=float)[:, None])
    x, y = (a - np.nanmean(a, axis=0) for a in (ahead, values))
    moved = values - ahead * np.nansum(x * y, axis=0) / np.nansum(x * x, axis=0)
    # What has been zero and never less is a count or an amount.
    least = np.where(np.nanmin(values, axis=0) == 0, 0, -np.inf)
    return pd.DataFrame(np.maximum(moved, least), history.index, history.columns)


def burn_levels(history: Floats) -> Floats:
    """Each column's median-unbiased quantiles at `PROBABILITIES`, without its gaps.

    `numpy.nanquantile` gives the same, a column at a time.
    """
    ordered, n = np.sort(history, axis=0), np.sum(~np.isnan(history), axis=0)
    place = np.clip((n + 1 / 3) * PROBABILITIES[:, None] - 2 / 3, 0, n - 1)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil)
    )
    return below + place % 1 * (above - below)


def quantile_score(levels: Floats, seen: Floats) -> Floats:
    """By site, the pinball loss of `levels`, with all `PROBABILITIES` counting about equally."""
    p, miss = PROBABILITIES[:, None], seen - levels
    return (miss * (p - (miss < 0)) * np.exp(ndtri(p) ** 2 / 2)).mean(axis=0)


def share_passed(low: Floats, high: Floats, level: Floats | float) -> Floats:
    """The share of each interval that lies above `level`: a tie counts as a chance, not a miss."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(high > low, np.clip((high - level) / (high - low), 0, 1), low > level)


def crps(forecast: Floats, paid: float) -> float:
    """``E|S - paid| - E|S - S'| / 2``: the continuous ranked probability score of some years."""
    n = len(forecast)
    half_spread = np.sort(forecast) @ (2 * np.arange(n) + 1 - n) / n**2
    return float(np.abs(forecast - paid).mean() - half_spread)


def ratio_by_years(top: pd.Series, bottom: pd.Series) -> tuple[float, float]:
    """The ratio of two totals, and its standard error with years as the independent units."""
    if not bottom.sum():
        return math.nan, math.nan
    ratio, n = top.sum() / bottom.sum(), len(top)
    error = np.linalg.norm(top - ratio * bottom) / bottom.sum()
    return ratio, error * math.sqrt(n / (n - 1)) if n > 1 else math.nan


class _Forecast(NamedTuple):
    """What the model says of each site, with sites on the last axis.

    A reading stands for an interval: `edges` are its mild and its extreme end, and `chances` the
    model's probabilities of a milder year than each. `levels` are those at `PROBABILITIES`.
    """

    sign: Floats
    edges: Floats
    chances: Floats
    levels: Floats

    @classmethod
    def of(cls, weather: FittedWeather, year: int, seen: pd.Series) -> Self:
        """For the sites of `seen`, a peril at a time."""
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


def forecast_year(
    template: Any, record: pd.DataFrame, year: int, min_years: int, rng: np.random.Generator
) -> pd.DataFrame | str | None:
    """A year's figures by method; the reason if there are none, or None if there is no reading."""
    past, recent = record[record.index < year], _recent(record, year)
    usable, scored = recent.count() >= min_years, scored_sites(record, year, min_years)
    contracts = getattr(template, "contracts", None)
    if contracts is not None:
        contracts = [c for c in contracts if set(sites_of([c])) <= set(scored)]
        scored = scored[scored.isin(sites_of(contracts))]
    if scored.empty:
        return None
    histories = {"burn": recent[scored], "detrended burn": detrended(recent[scored], year)}
    try:
        with ignore_findings():  # A fit to all the years has its own say.
            model = _fitted(priced_model(template), past.loc[:, usable].dropna(how="all"))
            weather, seen = weather_of(model), record.loc[[year], scored]
            forecast = _Forecast.of(weather, year, seen.iloc[0])
            rows = _score_sites(forecast, histories, seen.iloc[0].to_numpy())
            if contracts is None and all(own.is_bare for own in weather.perils.values()):
                return rows
            contracts = contracts or _covers(forecast.sign, histories["detrended burn"])
            book = _book(template, model, contracts)
            return rows.join(_score_book(book, year, histories, seen, rng))
    except ValueError as error:
        return str(error)


def scored_sites(record: pd.DataFrame, year: int, min_years: int) -> pd.Index:
    """Those with a reading in this year, and enough before it."""
    return record.columns[(_recent(record, year).count() >= min_years) & record.loc[year].notna()]


def _recent(record: pd.DataFrame, year: int) -> pd.DataFrame:
    return record[(record.index < year) & (record.index >= year - BURN_YEARS)]


def _fitted(model: Any, past: pd.DataFrame) -> Any:
    """The fitted clone, with the checks that a portfolio makes of a pipeline."""
    return Portfolio(model, []).fit(past).model_


def _book(template: Any, model: Any, contracts: list[Contract]) -> Portfolio:
    book = clone(template) if isinstance(template, Portfolio) else Portfolio(model, [])
    # Simulated contracts need no great precision where the weather's own noise is so large.
    return with_result(book.set_params(contracts=contracts, n_years=20_000), model)


def _covers(signs: Floats, history: pd.DataFrame) -> list[Contract]:
    """A contract that pays 1 at each site's 1-in-10 level in `history`."""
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
    passed = {"model": [share_passed(low, high, p) for p in (0.9, 0.99)]}
    for name, history in histories.items():
        values = sign * history.to_numpy()
        levels[name] = burn_levels(values)
        tails = levels[name][np.isin(PROBABILITIES, [0.9, 0.99])]
        passed[name] = [share_passed(sign * edges[0], sign * edges[1], level) for level in tails]
    weight = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    rows = [
        (len(seen), quantile_score(levels[m], sign * seen) @ weight, *np.sum(passed[m], axis=1))
        for m in METHODS
    ]
    return pd.DataFrame(rows, METHODS, ["sites", "quantile_loss", "passed_10", "passed_100"])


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
        means[name], totals[name] = _despite_gaps(settle_history(book, history[sites]).to_numpy())
    rows = {
        name: {
            "contracts": len(book.labels),
            "expected_payout": means[name],
            "premium": means[name] + total["risk_load"],
            "payout": paid,
            "crps": crps(years, paid),
            "book_passed_10": share_passed(
                np.mean(years < paid), np.mean(years <= paid), 0.9
            ).item(),
        }
        for name, years in totals.items()
    }
    table = pd.DataFrame(rows).T
    return table.assign(loss_ratio=table["payout"] / table["premium"])


def _despite_gaps(payouts: Floats) -> tuple[float, Floats]:
    """The mean total, and each year's, with a contract that has no reading faring like the rest."""
    payouts = payouts[~np.isnan(payouts).all(axis=1)]
    known = ~np.isnan(payouts)
    means = np.nansum(payouts, axis=0) / np.maximum(known.sum(axis=0), 1)
    usual = known @ means
    factor = np.divide(means.sum(), usual, out=np.ones_like(usual), where=usual != 0)
    return float(means.sum()), np.nansum(payouts, axis=1) * factor


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Backtest(Printable):
    """A model's forecasts of past years, beside plain and detrended burn.

    Skills and shares are percentages. Each ``_error`` is a standard error, counted by years,
    since sites share their weather.

    Attributes
    ----------
    table : DataFrame
        The sites' forecasts, a row a method. ``skill`` is the share of detrended burn's quantile
        loss that is saved. ``passed_10`` and ``passed_100`` say how often the levels given as
        1-in-10 and 1-in-100 were passed. A tie, as when nothing is paid, counts in part.
    book : DataFrame or None
        The book's total, a row a method: the yearly means of ``expected_payout``, ``premium`` and
        ``payout``; the ``loss_ratio``; ``skill``, the share of detrended burn's CRPS that is saved;
        and ``passed_10``. Burn's premium is its own mean payout plus the model's load. None for a
        margin.
    by_year : DataFrame
        The figures behind both, by method and year.
    findings : tuple of Finding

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

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [super().__repr__(), self._book_text()]))

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<pre>{escape(self._book_text())}</pre>"

    def _book_text(self) -> str:
        return "" if self.book is None else f"The book's total\n{cells(self.book).to_string()}"

    def _heading(self) -> str:
        years = self.by_year.loc["model"].index
        return f"Backtest of {count_of(len(years), 'year')}, {years.min()} to {years.max()} (%)"

    def _figures(self) -> tuple[pd.DataFrame, None]:
        return self.table, None


@working("Backtest")
def backtest(
    estimator: Model | MultiPerilModel | Portfolio,
    X: pd.DataFrame | pd.Series,
    *,
    years: int | Iterable[int] = 25,
    min_years: int = 20,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> Backtest:
    """Refit on the years before each year, forecast it, and set that beside what happened.

    Burn takes the last 60 years as they were. Detrended burn moves them along each site's own
    line. A site, and any contract on it, takes part in a year if it has a reading then and enough
    before. Nothing is chosen again: a family that was picked on all of `X` has seen the answers.

    Parameters
    ----------
    estimator : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        A portfolio is scored at its own sites, and on its contracts. A model is also scored on a
        book that pays 1 at each site that reaches detrended burn's 1-in-10 level.
    X : DataFrame or Series
        Indexed by year. Several perils may come as a dict of tables.
    years : int or list of int
        How many of the latest years to forecast, or which.
    min_years : int
        The readings that a site needs among the 60 years before one that is forecast.
    random_state : None, int, Generator or RandomState
        For the distribution of the book's total.
    n_jobs : int, optional
        As in joblib. The result does not depend on it.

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
    weather = weather_of(estimator)  # It refuses what is no model.
    contracts = on_model_sites(as_contracts(getattr(estimator, "contracts", [])), weather)
    record = _by_year(by_label(X), sites_of(contracts))
    check_count("min_years", min_years, least=5)
    template = clone(estimator).set_params(contracts=contracts) if contracts else clone(estimator)
    chosen = _years(record, years, min_years)
    seeds = spawn_generators(random_state, len(chosen))
    tasks = [(template, record, y, min_years, rng) for y, rng in zip(chosen, seeds, strict=True)]
    outcomes = parallel_map(forecast_year, tasks, n_jobs, progress="Backtest", prefer="processes")
    by_year = dict(zip(chosen, outcomes, strict=True))
    failures = {year: reason for year, reason in by_year.items() if isinstance(reason, str)}
    scored = {year: rows for year, rows in by_year.items() if isinstance(rows, pd.DataFrame)}
    with record_findings() as findings:
        _report_failures(failures, len(scored))
        _report_unscored(contracts, record, list(scored), min_years)
    table = pd.concat(scored, names=["year", "method"]).swaplevel().loc[list(METHODS)]
    return Backtest(
        table=_summary(table, _site_figures),
        book=_summary(table.dropna(subset="crps"), _book_figures) if "crps" in table else None,
        by_year=table,
        findings=tuple(findings),
    )


def _by_year(X: Any, sites: Sequence[Hashable]) -> pd.DataFrame:
    blocks = as_blocks(X)
    if not blocks.labelled or blocks.years.dtype.kind not in "iuf" or not blocks.years.is_unique:
        raise InputError("A backtest needs a table that is indexed by year, with each year once.")
    table = blocks.to_frame().sort_index()
    if not blocks.has_names:
        table.columns = pd.Index(sites[:1] or [0])
    table.attrs = dict(X.attrs)
    return table


def _years(record: pd.DataFrame, years: int | Iterable[int], min_years: int) -> list[Any]:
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
    scored = [set(scored_sites(record, year, min_years)) for year in years]
    never = [not any(map(set(sites_of([c])).issubset, scored)) for c in contracts]
    if len(names := label(contracts)[never]):
        warn(
            "data.backtest-contracts-lost",
            f"The backtest's book is without {listing(names)}: no year has a reading there and "
            f"{min_years} before it.",
            names,
        )


def _summary(by_year: pd.DataFrame, figures: Callable[..., dict[str, Any]]) -> pd.DataFrame:
    rows = [figures(by_year.loc[method], by_year.loc["detrended burn"]) for method in METHODS]
    return pd.DataFrame(rows, pd.Index(METHODS, name="method"))


def _percent(name: str, top: pd.Series, bottom: pd.Series) -> dict[str, float]:
    share, error = ratio_by_years(top, bottom)
    return {name: 100 * share, f"{name}_error": 100 * error}


def _site_figures(own: pd.DataFrame, rival: pd.DataFrame) -> dict[str, float]:
    loss = rival["quantile_loss"]
    return (
        _percent("skill", loss - own["quantile_loss"], loss)
        | _percent("passed_10", own["passed_10"], own["sites"])
        | _percent("passed_100", own["passed_100"], own["sites"])
    )


def _book_figures(own: pd.DataFrame, rival: pd.DataFrame) -> dict[str, float]:
    loss_ratio, error = ratio_by_years(own["payout"], own["premium"])
    return (
        own[["expected_payout", "premium", "payout"]].mean().to_dict()
        | {"loss_ratio": loss_ratio, "loss_ratio_error": error}
        | _percent("skill", rival["crps"] - own["crps"], rival["crps"])
        | _percent("passed_10", own["book_passed_10"], pd.Series(1, own.index))
    )
