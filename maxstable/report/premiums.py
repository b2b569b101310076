"""Premiums, split into expected payout and risk load."""

from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.messages import check_count
from maxstable._core.output import money
from maxstable.exceptions import InputError
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.premiums import Pricing
from maxstable.report import canvas
from maxstable.report.canvas import Axes
from maxstable.report.lettering import as_typed, wrapped


def plot_premiums(
    pricing: Pricing,
    *,
    parameter_risk: ParameterRisk | None = None,
    max_contracts: int = 15,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """A bar for each premium, split into expected payout, risk load and any costs.

    Parameters
    ----------
    pricing : Pricing
        From `Portfolio.price`.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`; adds each premium's interval.
    max_contracts : int
        Of a larger book only the largest premiums are drawn, and the title says so.
    currency : str, optional
        Of the premiums.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.plot_premiums(portfolio.price()).get_title()
    'Premiums'
    """
    if not isinstance(pricing, Pricing):
        raise TypeError(f"pricing must come from Portfolio.price, got {type(pricing).__name__}.")
    whole, _ = as_quoted(pricing, parameter_risk)
    table = largest(whole, check_count("max_contracts", max_contracts))
    rows, mean, load = np.arange(len(table)), table["expected_payout"], table["risk_load"]

    ax = canvas.axes_or_new(ax)
    entries: dict[str, Any] = {"Expected payout": ax.barh(rows, mean, 0.62, color=canvas.MODEL)}
    if load.any():
        # A hedge earns a negative load, which runs back over the bar: thinner, so both show.
        heights = np.where(load * mean < 0, 0.3, 0.62)
        entries["Risk load"] = ax.barh(rows, load, heights, left=mean, color=canvas.LOAD)
    if "gross_premium" in pricing.summary:
        costs, net = table["quoted"] - table["premium"], table["premium"]
        entries["Expenses and brokerage"] = ax.barh(rows, costs, 0.62, left=net, color=canvas.MUTED)
    if parameter_risk is not None:
        spans = ax.hlines(rows, table["lower"], table["upper"], canvas.OBSERVED, linewidth=1.2)
        entries[f"{100 * parameter_risk.confidence:g}% interval"] = spans
    # In a column of their own: at the end of an interval they would be read as its bound.
    for row, premium in enumerate(table["quoted"]):
        ax.text(1.02, row, money(premium), transform=ax.get_yaxis_transform(), va="center_baseline")
    ax.set_yticks(rows, [wrapped(name, 26) for name in table.index])
    as_typed(*ax.get_yticklabels())
    # The legend takes the rows below the last bar.
    spare = max(len(rows), 4) * 0.1 * len(entries)
    ax.set_ylim(max(len(rows), 2) - 0.5 + spare, -0.6)
    ax.use_sticky_edges = bool((table["premium"] >= mean).all())
    ax.locator_params(axis="x", nbins=3, min_n_ticks=3)
    canvas.plain_ticks(ax.xaxis)
    canvas.add_legend(ax, entries, "lower right")
    cut = f"The {len(table)} largest of {len(whole):,} premiums"
    title = cut if len(table) < len(whole) else "Premiums"
    canvas.finish(ax, title, canvas.with_units("Premium", currency), "Contract")
    ax.yaxis.grid(False)
    return ax


def largest(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """A table of premiums as it is, or if it is too long its largest, in falling order."""
    if len(table) <= most:
        return table
    return table.sort_values("premium", key=abs, ascending=False, kind="stable").head(most)


def as_quoted(pricing: Pricing, risk: ParameterRisk | None) -> tuple[pd.DataFrame, pd.Series]:
    """The figures of each contract and of the book, with the premium that is ``quoted``.

    That is the gross if there are costs, and a bootstrap's figures are then grossed up too.
    """
    table, total = with_intervals(pricing, risk), pricing.summary.copy()
    quoted = "gross_premium" if "gross_premium" in total else "premium"
    figures = table.filter(
        [*total.index, "trigger_probability", "return_period", "simulation_error"]
    )
    figures = figures.assign(quoted=table[quoted])
    total["quoted"] = total[quoted]
    if risk is not None:
        gross_up = total[quoted] / total["premium"] if total["premium"] else 1.0
        for name in ("lower", "upper", "predictive_premium"):
            figures[name], total[name] = gross_up * table[name], gross_up * risk.total[name]
    return figures, total


def with_intervals(pricing: Pricing, risk: ParameterRisk | None) -> pd.DataFrame:
    """The table of premiums, with the columns of `risk` once that is known to be of this book."""
    if risk is None:
        return pricing.table
    if not isinstance(risk, ParameterRisk):
        found = type(risk).__name__
        raise TypeError(f"parameter_risk must come from Portfolio.bootstrap, got {found}.")
    ours, theirs = pricing.table["premium"], risk.table["premium"]
    if not (ours.index.equals(theirs.index) and np.allclose(ours, theirs, rtol=1e-6, atol=0)):
        raise InputError(
            f"parameter_risk is centred on other premiums (total {money(theirs.sum())}, not "
            f"{money(ours.sum())}). Bootstrap the same portfolio, at the same period."
        )
    added = risk.table.drop(columns="premium")
    return pricing.table.rename(columns={name: f"{name} (note)" for name in added}).join(added)
