"""Forecasting each past year from those before it, beside what history alone would have said."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import attrs
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import as_blocks
from maxstable._core.findings import Finding, record_findings, warn
from maxstable._core.messages import check_count, count_of, listing
from maxstable._core.output import Printable, cells
from maxstable._core.parallel import parallel_map, spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import Seed
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.exceptions import InputError
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.pipelines import Model
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.scores import ratio_by_years
from maxstable.pricing.walk_forward import METHODS, forecast_year, scored_sites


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
        Indexed by year.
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
    steps_of(estimator)  # It refuses what is no model.
    contracts = as_contracts(getattr(estimator, "contracts", []))
    record = _by_year(X, sites_of(contracts))
    check_count("min_years", min_years, least=5)
    template = clone(estimator)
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
