"""A backtest, year by year."""

from typing import Any

import pandas as pd

from maxstable.pricing.backtesting import Backtest
from maxstable.report import canvas
from maxstable.report.canvas import Axes

_LINES: dict[str, dict[str, Any]] = {
    "model": {"color": canvas.MODEL, "linewidth": 2.2},
    "burn": {"color": canvas.LOAD, "linestyle": ":"},
    "detrended burn": {"color": canvas.ACCENT, "linestyle": "--"},
}


def plot_backtest(
    backtest: Backtest, *, currency: str | None = None, ax: "Axes | None" = None
) -> Axes:
    """What a book paid in each year, beside what the model and burn expected the year before.

    A margin has no book. For it, the plot shows how its skill over detrended burn has added up.

    Parameters
    ----------
    backtest : Backtest
    currency : str, optional
        Of the payouts.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> result = ms.backtest(ms.GEVMargin(), ms.datasets.make_book().maxima, years=5)
    >>> ms.plot_backtest(result).get_title()
    'Skill, added up over the years'
    """
    check_backtest(backtest)
    ax = canvas.axes_or_new(ax)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    if backtest.book is None:
        return _skill(ax, backtest.by_year["quantile_loss"].unstack("method"))
    paid = backtest.by_year.loc["model", "payout"]
    entries = {"Paid": ax.bar(paid.index, paid, color=canvas.MUTED, alpha=0.5)}
    entries |= _lines(ax, backtest.by_year["expected_payout"].unstack("method"))
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])  # Room for the legend.
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries, "upper left")
    label = canvas.with_units("Payout, and its forecasts", currency)
    return canvas.finish(ax, "Each year, forecast from those before", "Year", label)


def check_backtest(backtest: object) -> None:
    """Refuse anything but the result of a backtest."""
    if not isinstance(backtest, Backtest):
        raise TypeError(f"backtest must come from ms.backtest, got {type(backtest).__name__}.")


def _skill(ax: Axes, losses: pd.DataFrame) -> Axes:
    """Each line ends at the method's skill."""
    rival = losses["detrended burn"]
    canvas.add_legend(ax, _lines(ax, 100 * losses.rsub(rival, axis=0).cumsum() / rival.sum()))
    label = "Detrended burn’s loss that is saved (%)"
    return canvas.finish(ax, "Skill, added up over the years", "Year", label)


def _lines(ax: Axes, by_method: pd.DataFrame) -> dict[str, Any]:
    marker = "o" if len(by_method) == 1 else ""  # One year gives a point, and no line.
    return {
        method.capitalize(): ax.plot(by_method[method], marker=marker, **style)[0]
        for method, style in _LINES.items()
    }
