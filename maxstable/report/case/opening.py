"""From a portfolio to its case."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path

from maxstable._core.findings import Finding, collect_findings
from maxstable._core.random import spawn_generators
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.exceptions import InputError
from maxstable.io.source import list_files
from maxstable.pricing import Portfolio, Pricing
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import steps_of
from maxstable.pricing.simulation import sorted_totals
from maxstable.pricing.tail import measure_tail
from maxstable.report import backtests, subjects, years
from maxstable.report.case import checks
from maxstable.report.case.case import Case
from maxstable.report.case.findings import Raised, remarks_on
from maxstable.report.case.history import history_of
from maxstable.report.case.perils import Comparisons, book_perils, comparisons_by_peril
from maxstable.report.case.provenance import provenance_of
from maxstable.report.case.rival import max_stable_rival
from maxstable.report.case.site_tests import site_tests
from maxstable.report.premiums import as_quoted


def open_case(
    portfolio: Portfolio,
    outputs: Iterable[FilePath],
    *,
    pricing: Pricing | None = None,
    at: At = None,
    maxima: Data | None = None,
    comparison: Comparisons = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Raised] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> Case:
    """Price, simulate and check a book, for the files `outputs`. See `write_report`.

    A caller that has the portfolio's `pricing` at hand passes it in place of `at`.
    """
    subjects.check_portfolio(portfolio)
    if backtest is not None:
        backtests.check_backtest(backtest)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a mapping, got {type(options).__name__}.")
    earlier = [warnings] if isinstance(warnings, str | Warning | Finding) else list(warnings)
    files, seed = _files(inputs, outputs), _seed(random_state)

    with collect_findings() as raised:
        pricing = portfolio.price(at, n_jobs=n_jobs) if pricing is None else pricing
        weather, book = steps_of(portfolio).fitted, years.book_of(portfolio, pricing.at)
        comparisons = comparisons_by_peril(weather, comparison)
        table, total = as_quoted(pricing, parameter_risk)
        perils = book_perils(portfolio, pricing, maxima, comparisons, units)
        history = history_of(portfolio, pricing, book, maxima)
        sites = site_tests(perils.values(), seed)

        checks.warn_of_failed_sites(sites, book, pricing, is_forecast=weather.is_forecast)
        checks.warn_of_unrecorded_sites(book, weather)
        if history is not None:
            checks.warn_of_unlike_history(history)
        if parameter_risk is not None:
            checks.warn_of_narrow_intervals(parameter_risk)
        if backtest is not None:
            checks.warn_of_failed_backtest(backtest)

        n_years = years.affordable_years(portfolio)
        totals = sorted_totals([book.simulator()], n_years, seed, n_jobs)
        # It is asked only for 1 year in 100, and its years cost the most.
        rival = max_stable_rival(weather, perils, book, max(n_years // 4, 5000), seed, n_jobs)
    found = [*earlier, *pricing.findings, *raised, *(backtest.findings if backtest else ())]
    return Case(
        portfolio=portfolio,
        weather=weather,
        pricing=pricing,
        book=book,
        perils=perils,
        table=table,
        total=total,
        tail=measure_tail(totals, years.RETURN_PERIODS),
        rival=rival,
        history=history,
        sites=sites,
        risk=parameter_risk,
        backtest=backtest,
        remarks=remarks_on(weather, perils, found),
        provenance=provenance_of(portfolio, pricing.at, seed, files, options or {}),
        title=title or "Pricing report",
        currency=currency,
        seed=seed,
        n_jobs=n_jobs,
    )


def _files(inputs: Iterable[FilePath] | FilePath, outputs: Iterable[FilePath]) -> list[Path]:
    """The files of the inputs, once it is clear that the outputs can go where they are to."""
    named = [inputs] if isinstance(inputs, str | PathLike) else inputs
    files = [file for path in named for file in list_files(path)]
    for output in outputs:
        if not (folder := Path(output).resolve().parent).is_dir():
            raise FileNotFoundError(f"Cannot write {output}: the folder {folder} does not exist.")
        if Path(output).resolve() in map(Path.resolve, files):
            raise InputError(f"{output} is one of the inputs, and writing would overwrite it.")
    return files


def _seed(random_state: Seed) -> int:
    """A seed that can be printed."""
    (generator,) = spawn_generators(random_state, 1)
    return int(random_state if isinstance(random_state, Integral) else generator.integers(2**32))
