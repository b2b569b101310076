"""The page's pictures and tables of money."""

from typing import Any

import numpy as np
import pandas as pd

from maxstable.report import canvas
from maxstable.report.backtests import plot_backtest
from maxstable.report.canvas import Axes
from maxstable.report.case.case import Case
from maxstable.report.case.checks import failures
from maxstable.report.exceedance import Exceedance
from maxstable.report.page.pictures import Picture, picture
from maxstable.report.premiums import largest, plot_premiums

#: The first page has room for this many contracts, or for the largest few of a longer book.
_FIRST_PAGE, _FEW = 8, 4
_MOST_BARS = 10


def leading_contracts(case: Case) -> pd.DataFrame:
    """The rows of the first page."""
    return case.table if len(case.table) <= _FIRST_PAGE else largest(case.table, _FEW)


def premiums_picture(case: Case) -> Picture:
    """The largest premiums, in their parts."""
    return picture(
        lambda ax: plot_premiums(
            case.pricing,
            parameter_risk=case.risk,
            max_contracts=_MOST_BARS,
            currency=case.currency,
            ax=ax,
        ),
    )


def tail_section(case: Case) -> dict[str, Any]:
    """The value at risk by return period, and the exceedance curve."""
    past = case.history and case.history.comparable
    curves = Exceedance.beside(case.portfolio, case.book, case.tail, past, case.seed, case.n_jobs)
    table = case.tail.table
    if curves.independent is not None:
        table = table.assign(independent=curves.independent.table["value_at_risk"])
    return {
        "table": table.rename(index="1 year in {:,.0f}".format),
        "picture": picture(lambda ax: curves.draw(ax, case.currency)),
    }


def history_section(case: Case) -> dict[str, Any] | None:
    """What the book would have paid in the period's climate, beside what the model expects."""
    if case.history is None:
        return None
    table, payouts = case.history.table, case.history.comparable
    return {
        "table": table.assign(marked=failures(table["p_value"])),
        "picture": picture(lambda ax: _draw_years(ax, case, payouts)),
    }


def backtest_picture(case: Case) -> Picture | None:
    """If there was a backtest."""
    if (result := case.backtest) is None:
        return None
    return picture(lambda ax: plot_backtest(result, currency=case.currency, ax=ax))


def _draw_years(ax: Axes, case: Case, payouts: pd.DataFrame) -> None:
    paid, complete = payouts.sum(axis=1), payouts.notna().all(axis=1).to_numpy()
    is_calendar = paid.index.dtype.kind in "iuf"
    years = paid.index if is_calendar else np.arange(len(paid))
    entries: dict[str, Any] = {}
    for name, chosen, colour in [
        (f"History{', detrended' * case.has_trend}", complete, canvas.OBSERVED),
        ("Only the contracts with a reading", ~complete, canvas.LOAD),
    ]:
        if chosen.any():
            entries[name] = ax.vlines(years[chosen], 0, paid[chosen], colour, linewidth=1.6)
            ax.plot(years[chosen], paid[chosen], ".", color=colour, markersize=3)  # Shows a zero.
    expected = ax.axhline(case.total["expected_payout"], color=canvas.MODEL)
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries | {"Model's expected payout": expected}, "upper right")
    label = canvas.with_units("Total payout", case.currency)
    canvas.finish(ax, "What the book would have paid", "Year" if is_calendar else "Block", label)
