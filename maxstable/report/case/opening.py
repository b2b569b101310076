"""From a portfolio to its case."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path

from maxstable._core.findings import Finding, collect_findings
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.exceptions import InputError
from maxstable.io.files import list_files
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import sorted_totals
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.tail import measure_tail
from maxstable.report import backtests, subjects, years
from maxstable.report.case.case import Case
from maxstable.report.case.findings import Raised
from maxstable.report.case.perils import Comparisons
from maxstable.report.case.provenance import provenance_of
from maxstable.report.case.review import Review, review_book
from maxstable.report.case.rival import max_stable_rival


def open_case(
    portfolio: Portfolio,
    outputs: Iterable[FilePath],
    *,
    review: Review | None = None,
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

    A caller that has the book's `review` at hand passes it in place of `at` and of what it holds.
    """
    subjects.check_portfolio(portfolio)
    if backtest is not None:
        backtests.check_backtest(backtest)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a mapping, got {type(options).__name__}.")
    earlier = [warnings] if isinstance(warnings, str | Warning | Finding) else list(warnings)
    files, seed = _files(inputs, outputs), _seed(random_state)

    with collect_findings():  # The pricing and the review keep their own.
        review = review or review_book(
            portfolio,
            portfolio.price(at, n_jobs=n_jobs),
            maxima=maxima,
            comparison=comparison,
            parameter_risk=parameter_risk,
            backtest=backtest,
            warnings=earlier,
            units=units,
            seed=seed,
        )
        weather, pricing = steps_of(portfolio).fitted, review.pricing
        book, perils = review.book, review.perils
        n_years = years.affordable_years(portfolio)
        totals = sorted_totals([book.simulator()], n_years, seed, n_jobs)
        # It is asked only for 1 year in 100, and its years cost the most.
        rival = max_stable_rival(weather, perils, book, max(n_years // 4, 5000), seed, n_jobs)
    return Case(
        portfolio=portfolio,
        weather=weather,
        pricing=pricing,
        book=book,
        perils=perils,
        table=review.table,
        total=review.total,
        tail=measure_tail(totals, years.RETURN_PERIODS),
        rival=rival,
        history=review.history,
        sites=review.sites,
        risk=review.risk,
        backtest=review.backtest,
        remarks=review.remarks,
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
