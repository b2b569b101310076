"""The plot of a contract's past payouts against a client's losses."""

import io
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from maxstable._core.blocks import locate
from maxstable._core.messages import count_of
from maxstable._core.output import atomic_text
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.pricing.basis_risk import BasisRisk
from maxstable.report import canvas
from maxstable.report.canvas import Axes

_FORMATS = (".png", ".svg", ".pdf")
#: The most contracts in one picture.
MOST_PANELS = 12


def plot_basis_risk(
    result: BasisRisk,
    contract: Hashable = None,
    *,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot each year's loss and payout, and mark the bad years in which nothing was paid.

    Parameters
    ----------
    result : BasisRisk
        The result of `basis_risk`.
    contract : hashable, optional
        A contract's label; by default that of the one which removes the most variance.
    currency : str, optional
        The currency, for the axis label.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> book = ms.Portfolio(ms.GEVMargin(), data.contracts[1:2]).fit(data.maxima[["S02"]])
    >>> losses = 300 * (data.maxima["S02"] - 110).clip(0)
    >>> ms.plot_basis_risk(ms.basis_risk(book, losses)).get_ylabel()
    'Loss and payout'
    """
    if not isinstance(result, BasisRisk):
        raise TypeError(f"result must come from basis_risk, got {type(result).__name__}.")
    name = _best_first(result)[0] if contract is None else contract
    (row,) = locate([name], result.table.index, "the contracts compared")
    figures, paid, losses = result.table.iloc[row], result.payouts.iloc[:, row], result.losses
    is_missed = (losses >= result.bad_loss) & (paid <= 0)

    ax = canvas.axes_or_new(ax)
    entries: dict[str, Any] = {}
    for words, chosen, style in [
        ("Loss", paid.notna() & ~is_missed, {"color": canvas.MUTED, "alpha": 0.5}),
        ("Bad year, not paid", is_missed, {"color": canvas.ACCENT}),
        ("No weather on record", paid.isna(), {"fill": False, "edgecolor": canvas.MUTED}),
    ]:
        if chosen.any():
            entries[words] = ax.bar(losses.index[chosen], losses[chosen], **style)  # type: ignore[arg-type]
    (entries["Payout"],) = ax.plot(paid.index, paid, "o", color=canvas.MODEL, markersize=4)
    entries["Least loss of a bad year"] = ax.axhline(
        result.bad_loss, color=canvas.MUTED, linestyle="--", linewidth=1
    )
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.03 * (high - low), high + 0.45 * (high - low))  # Room for the legend.
    ax.locator_params(axis="x", integer=True)
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries, "upper left")

    share, lower, upper = figures[["variance_removed", "removed_lower", "removed_upper"]]
    summary = "Too few years for a share of variance"
    if not math.isnan(share):
        interval = f"{100 * result.confidence:g}% interval: {lower:z.0%} to {upper:z.0%}"
        summary = f"Variance removed: {share:z.0%} "
        summary += "(too few events for an interval)" if math.isnan(lower) else f"({interval})"
    missed = f"Misses {figures['missed']} of {count_of(figures['bad_years'], 'bad year')}"
    amounts = canvas.with_units("Loss and payout", currency)
    return canvas.finish(ax, canvas.wrapped(name, 50), f"{summary}\n{missed}", amounts)


def _best_first(result: BasisRisk) -> list[Hashable]:
    return list(result.table["variance_removed"].sort_values(ascending=False, kind="stable").index)


def check_picture_name(path: FilePath) -> None:
    """Raise an error unless the name says which kind of picture to write."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot write {path}: end it in one of {', '.join(_FORMATS)}.")


def write_basis_risk_plot(result: BasisRisk, path: FilePath, currency: str | None) -> None:
    """Write a picture with a panel for each of the best contracts, the best first."""
    from matplotlib.figure import Figure

    names = _best_first(result)[:MOST_PANELS]
    across = min(len(names), 2)
    down = math.ceil(len(names) / across)
    figure, content = Figure((6.4 * across, 4.2 * down), layout="constrained"), io.BytesIO()
    for number, name in enumerate(names, start=1):
        plot_basis_risk(
            result, name, currency=currency, ax=figure.add_subplot(down, across, number)
        )
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=120)
    with atomic_text(path) as stream:
        stream.buffer.write(content.getvalue())
