"""One year of a backtest: a refit to the years before it, and its scores."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import with_result
from maxstable._core.findings import concerning, ignore_findings
from maxstable._core.typing import Floats
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.contracts.standard import FlatContract
from maxstable.models.perils import FittedPerils
from maxstable.pricing.book import Book, weather_for
from maxstable.pricing.burn import settle_history
from maxstable.pricing.portfolio import Portfolio, priced_model, steps_of
from maxstable.pricing.scores import (
    BURN_YEARS,
    PROBABILITIES,
    burn_levels,
    crps,
    detrended,
    quantile_score,
    share_passed,
)

METHODS = ("model", "burn", "detrended burn")

_SIMULATED_YEARS = 4000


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
    def of(cls, weather: FittedPerils, year: int, seen: pd.Series) -> Self:
        """For the sites of `seen`, a peril at a time."""
        sign, levels = np.empty(len(seen)), np.empty((len(PROBABILITIES), len(seen)))
        edges, chances = np.empty((2, 2, len(seen)))
        for peril in weather.split(list(seen.index)):
            with concerning(peril.name):
                law, own = peril.model.margin.law_at(year, peril.sites), peril.positions
            half = (law.resolution or 1e-9 * law.scale) / 2 * np.ones(len(own))
            sign[own], edges[:, own] = (
                law.sign,
                seen.to_numpy()[own] + law.sign * half * [[-1], [1]],
            )
            chances[:, own] = np.exp(-law.rate(edges[:, own]))
            levels[:, own] = law.level(np.outer(-np.log(PROBABILITIES), np.ones(len(own))))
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
            steps, seen = steps_of(model), record.loc[[year], scored]
            forecast = _Forecast.of(steps.fitted, year, seen.iloc[0])
            rows = _score_sites(forecast, histories, seen.iloc[0].to_numpy())
            if contracts is None and all(own.is_bare for own in steps.perils.values()):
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
        weather_for(portfolio.contracts, steps_of(portfolio).fitted, year),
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
