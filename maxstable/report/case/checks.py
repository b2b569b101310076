"""The report's own checks, as findings. Each allows for the number of things that it tests."""

from collections.abc import Collection, Hashable, Mapping

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import count_of, listing
from maxstable._core.sites import site_index
from maxstable.contracts.base import sites_of
from maxstable.pricing import Contract
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk, check_resamples
from maxstable.pricing.scores import ratio_by_years
from maxstable.report.case.history import History
from maxstable.report.case.site_tests import TESTS

#: The most often that a check fails a book whose model is right, however large the book.
LEVEL = 0.01
_BACKTEST_ERRORS = 2.5

_NO_EARLY_YEARS = "if a station has moved or its early years are unlike today’s, leave those out"
_FAILURES = {
    "trend": (
        "has a trend that the model does not account for",
        f"Price with a forecast; {_NO_EARLY_YEARS}.",
    ),
    "autocorrelation": (
        "runs in spells of like years, which the model takes as independent",
        f"Set the recent payouts beside the expected one; {_NO_EARLY_YEARS}.",
    ),
    "fit": (
        "does not have the distribution that was fitted to it",
        "Look for wrong readings, and set the price beside what the cover would have paid.",
    ),
}


def failures(p_values: pd.Series) -> pd.Series:
    """Which of these tests fail, with `LEVEL` shared among them."""
    return p_values <= LEVEL / max(p_values.count(), 1)


def failed_tests(sites: pd.DataFrame) -> pd.Series:
    """For each site that fails a test, the first that it fails."""
    failed = sites[list(TESTS)].apply(failures)
    return failed[failed.any(axis=1)].idxmax(axis=1)


def check_sites(
    sites: pd.DataFrame, contracts: Mapping[Hashable, Contract], trending: Collection[Hashable]
) -> None:
    """Warn of the contracts whose sites fail a test, but for those known to be `trending`.

    Pricing has said more of those, and their other failures follow from the trend.
    """
    failed = failed_tests(sites)
    failed = failed[~failed.index.isin(site_index(sites_of(contracts[n] for n in trending)))]
    for test, (fault, remedy) in _FAILURES.items():
        if at_fault := set(failed.index[failed == test]):
            names = [n for n, c in contracts.items() if at_fault.intersection(sites_of([c]))]
            tested = count_of(sites[test].count(), "record")
            warn(
                f"fit.check-of-{test}",
                f"The record behind {listing(names)} {fault} ({len(at_fault)} of {tested}).",
                names,
                remedy,
            )


def check_history(history: History) -> None:
    """Warn of contracts that would have paid far more or less often than the model says."""
    if len(far := history.table[failures(history.table["p_value"])].sort_values("p_value")):
        worst = far.iloc[0]
        which = f"{listing(far.index[:1])} " * (len(far) > 1)
        warn(
            "price.unlike-history",
            f"The record contradicts the chance of paying of {listing(far.index)}: {which}"
            f"{'would have ' if which else 'it would have '}paid in {worst['times']:.0f} of "
            f"{worst['years']:.0f} years, where the model expects {worst['expected_times']:.1f}.",
            far.index,
            "Check that the record and the strike are in one unit, and price on the higher figure.",
        )


def check_bootstrap(risk: ParameterRisk) -> None:
    """Warn of intervals that are too narrow. The bootstrap's own warnings are long gone."""
    check_resamples(len(risk.premiums) + risk.n_failed, risk.confidence)
    if risk.n_failed:
        warn(
            "price.failed-resamples",
            f"The intervals leave out {count_of(risk.n_failed, 'failed resample')}, so they "
            "understate the risk.",
            remedy="Take their upper ends as the least that the error of the fit could cost.",
        )


def check_backtest(backtest: Backtest) -> None:
    """Warn if the model's forecasts of past years fell short of what was paid."""
    if backtest.book is not None:
        years = backtest.by_year.loc["model"].dropna(subset="payout")
        ratio, error = ratio_by_years(years["payout"], years["expected_payout"])
        if len(years) >= 10 and ratio - 1 > _BACKTEST_ERRORS * error:
            warn(
                "price.failed-backtest",
                f"In the backtest, payouts were {ratio:.2f} times what the model expected "
                f"(standard error {error:.2f}).",
                remedy="Price with a forecast if this is none, or else raise the premium as much.",
                ratio=ratio,
                error=error,
            )
