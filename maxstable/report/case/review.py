"""The checks of a priced book, and its warnings: the same for the terminal and for the files."""

from collections.abc import Hashable, Iterable

import attrs
import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable._core.progress import working
from maxstable._core.typing import Data
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import Book
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.premiums import Pricing
from maxstable.report import years
from maxstable.report.case import checks
from maxstable.report.case.findings import Raised, Remark, remarks_on
from maxstable.report.case.history import History, history_of
from maxstable.report.case.perils import BookPeril, Comparisons, book_perils, comparisons_by_peril
from maxstable.report.case.site_tests import site_tests
from maxstable.report.premiums import as_quoted


@attrs.frozen(eq=False, kw_only=True)
class Review:
    """What `review_book` found. The attributes are those of a `Case`."""

    pricing: Pricing
    book: Book
    perils: dict[Hashable, BookPeril]
    table: pd.DataFrame
    total: pd.Series
    history: History | None
    sites: pd.DataFrame
    risk: ParameterRisk | None
    backtest: Backtest | None
    remarks: list[Remark]


@working("Checking")
def review_book(
    portfolio: Portfolio,
    pricing: Pricing,
    *,
    maxima: Data | None = None,
    comparison: Comparisons = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Raised] = (),
    stations: Iterable[Hashable] = (),
    units: str | None = None,
    seed: int = 0,
) -> Review:
    """Test a book against its history, and sort all findings into warnings and notes.

    `stations` are all that were read. For the other arguments, see `write_report`.
    """
    with collect_findings() as raised:
        weather, book = steps_of(portfolio).fitted, years.book_of(portfolio, pricing.at)
        comparisons = comparisons_by_peril(weather, comparison)
        table, total = as_quoted(pricing, parameter_risk)
        perils = book_perils(portfolio, pricing, maxima, comparisons, units)
        history = history_of(portfolio, pricing, book, maxima)
        sites = site_tests(perils.values(), seed)

        checks.warn_of_failed_sites(sites, book, pricing, is_forecast=weather.is_forecast)
        if history is not None:
            checks.warn_of_unlike_history(history)
        if parameter_risk is not None:
            checks.warn_of_narrow_intervals(parameter_risk)
        if backtest is not None:
            checks.warn_of_failed_backtest(backtest)
    found = [*warnings, *pricing.findings, *raised, *(backtest.findings if backtest else ())]
    return Review(
        pricing=pricing,
        book=book,
        perils=perils,
        table=table,
        total=total,
        history=history,
        sites=sites,
        risk=parameter_risk,
        backtest=backtest,
        remarks=remarks_on(weather, perils, found, stations),
    )
