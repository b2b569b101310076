"""The report's own checks, as findings. Each allows for the number of things that it tests."""

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import count_of, listing, quoted
from maxstable.contracts.base import sites_of
from maxstable.pricing.backtesting import Backtest, ratio_by_years
from maxstable.pricing.book import Book
from maxstable.pricing.bootstrap import ParameterRisk, check_resamples
from maxstable.pricing.premiums import Pricing
from maxstable.report.case.history import History
from maxstable.report.case.site_tests import TESTS

#: The most often that a check fails a book whose model is right, however large the book.
LEVEL = 0.01
_BACKTEST_ERRORS = 2.5

_FAULTS = {
    "trend": "has a trend that the model does not account for",
    "autocorrelation": "runs in spells of like years, which the model takes as independent",
    "fit": "does not have the distribution that was fitted to it",
}
# Remedies: in Python and, where that differs, on the command line.
_FORECAST = ["Price with ForecastMargin.", "Price with --forecast."]
_INSPECT = [
    "Look in it for wrong readings or a station that moved, and set the price beside what the "
    "cover would have paid."
]


def failures(p_values: pd.Series) -> pd.Series:
    """Which of these tests fail, with `LEVEL` shared among them."""
    return p_values <= LEVEL / max(p_values.count(), 1)


def failed_tests(sites: pd.DataFrame) -> pd.Series:
    """For each site that fails a test, the first that it fails."""
    failed = sites[list(TESTS)].apply(failures)
    return failed[failed.any(axis=1)].idxmax(axis=1)


def warn_of_failed_sites(
    sites: pd.DataFrame, book: Book, pricing: Pricing, *, is_forecast: bool
) -> None:
    """Warn of the contracts whose sites fail a test, unless pricing has found their trend.

    Pricing's warning says more of those, and their other failures follow from the trend.
    """
    trending = {n for f in pricing.findings if f.code == "price.missed-trend" for n in f.subjects}
    own_sites = {
        name: set(sites_of([contract]))
        for name, contract in zip(book.labels, book.contracts, strict=True)
        if name not in trending
    }
    failed = failed_tests(sites)
    for test, fault in _FAULTS.items():
        at_fault = set(failed.index[failed == test])
        if names := [name for name, own in own_sites.items() if own & at_fault]:
            share = f"{len(at_fault)} of {count_of(sites[test].count(), 'record')}"
            remedies = _INSPECT if is_forecast or test == "fit" else _FORECAST
            message = f"The record behind {listing(names)} {fault} ({share})."
            warn(f"fit.check-of-{test}", message, names, *remedies)


def warn_of_unlike_history(history: History) -> None:
    """Warn of contracts that would have paid far more or less often than the model says."""
    if len(far := history.table[failures(history.table["p_value"])].sort_values("p_value")):
        worst = far.iloc[0]
        warn(
            "price.unlike-history",
            f"The record contradicts the chance of paying of {listing(far.index)}: "
            f"{quoted(far.index[0])} would have paid in {worst['times']:.0f} of "
            f"{worst['years']:.0f} years, where the model expects {worst['expected_times']:.1f}.",
            far.index,
            "Check that the record is in the strike's unit, and do not rely on the model's price.",
        )


def warn_of_narrow_intervals(risk: ParameterRisk) -> None:
    """Warn of intervals that are too narrow. The bootstrap's own warnings are long gone."""
    check_resamples(len(risk.premiums) + risk.n_failed, risk.confidence)
    if risk.n_failed:
        warn(
            "price.failed-resamples",
            f"The intervals leave out {count_of(risk.n_failed, 'failed resample')}, so they "
            "understate the risk.",
            remedy="Take their upper ends as the least that the error of the fit could cost.",
        )


def warn_of_failed_backtest(backtest: Backtest) -> None:
    """Warn if the model's forecasts of past years fell short of what was paid."""
    if backtest.book is not None:
        years = backtest.by_year.loc["model"].dropna(subset="payout")
        ratio, error = ratio_by_years(years["payout"], years["expected_payout"])
        if len(years) >= 10 and ratio - 1 > _BACKTEST_ERRORS * error:
            warn(
                "price.failed-backtest",
                f"In the backtest, payouts were {ratio:.2f} times what the model expected "
                f"(standard error {error:.2f}).",
                remedy="Unless a forecast mends that, raise the expected payout as much.",
                ratio=ratio,
                error=error,
            )
