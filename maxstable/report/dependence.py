"""Dependence by distance and by level, in the data and in fitted processes."""

from itertools import cycle
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Data
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import Candidates, ProcessComparison
from maxstable.dependence.diagnostics import conditional_exceedance, empirical_extremal_coefficients
from maxstable.dependence.sites import coordinate_table
from maxstable.report import canvas
from maxstable.report.canvas import Axes


@working("Plotting")
def plot_extremal_coefficients(
    X: Data,
    sites: Coordinates,
    processes: ProcessComparison | Candidates | MaxStableProcess = (),
    *,
    bins: int | ArrayLike = 15,
    units: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The extremal coefficient by distance: 1 is complete dependence, 2 is independence.

    Parameters
    ----------
    X, sites, bins
        As for `empirical_extremal_coefficients`: pass minima, and data with a trend, through
        their margin's `transform` first.
    processes : MaxStableProcess, a dict or list of them, or ProcessComparison
        Each is averaged over the same pairs as the data. The first is drawn heaviest.
    units : str, optional
        Of ``x`` and ``y``. With ``lon`` and ``lat``, distances are in km.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_extremal_coefficients(book.maxima, book.sites).get_title()
    'Dependence by distance'
    """
    if isinstance(processes, ProcessComparison):
        processes = processes.processes
    table = empirical_extremal_coefficients(X, sites, processes, bins=bins)
    distance, fits = table["distance"], table.drop(columns=["distance", "n_pairs", "empirical"])

    ax = canvas.axes_or_new(ax)
    entries = _draw(ax, distance, table["empirical"], fits)
    ax.set(xlim=(0, None), ylim=(1, max(2, table["empirical"].max()) + 0.04))
    canvas.plain_ticks(ax.xaxis)
    canvas.add_legend(ax, entries)
    label = canvas.with_units("Distance", "km" if "lon" in coordinate_table(sites) else units)
    return canvas.finish(
        ax, "Dependence by distance", label, "Extremal coefficient\n(2 is independence)"
    )


@working("Plotting")
def plot_conditional_exceedance(
    X: Data,
    processes: ProcessComparison | Candidates | MaxStableProcess = (),
    *,
    levels: ArrayLike = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99),
    ax: "Axes | None" = None,
) -> Axes:
    """The chance that one site passes a level given that another does, against the level.

    The data have a bar of one standard error either way, and end where the record does.

    Parameters
    ----------
    X, levels
        As for `conditional_exceedance`: pass minima, and data with a trend, through their
        margin's `transform` first.
    processes : MaxStableProcess, a dict or list of them, or ProcessComparison
        The first is drawn heaviest. Of a comparison, the best of each kind is drawn.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = ms.plot_conditional_exceedance(ms.datasets.make_book().maxima, ax=Figure().gca())
    >>> ax.get_title()
    'Dependence by level'
    """
    if isinstance(processes, ProcessComparison):
        processes = best_of_each_kind(processes)
    table = conditional_exceedance(X, processes, levels=levels).sort_index()
    period, fits = 1 / (1 - table.index.to_series()), table.drop(columns=["empirical", "std_error"])

    ax = canvas.axes_or_new(ax)
    entries = _draw(ax, period, table["empirical"], fits)
    low, high = (table["empirical"] + side * table["std_error"] for side in (-1, 1))
    ax.vlines(period, low, high, color=canvas.OBSERVED, linewidth=1)
    (entries["Independent sites"],) = ax.plot(period, 1 / period, color=canvas.MUTED, linewidth=0.8)
    ax.set(xscale="log", ylim=(0, None))
    ticks = [
        tick
        for tick in (2, 5, 10, 20, 50, 100, 1000)
        if 0.99 * period.min() <= tick <= 1.01 * period.max()
    ]
    ax.set_xticks(ticks, [f"1 in {tick:,}" for tick in ticks])
    ax.minorticks_off()
    canvas.add_legend(ax, entries)
    return canvas.finish(
        ax,
        "Dependence by level",
        "Years in which a site passes the level",
        "Chance that a site passes,\ngiven that another does",
    )


def best_of_each_kind(comparison: ProcessComparison) -> dict[str, MaxStableProcess]:
    """By name, the best first. All of them, if the comparison did not tell kinds apart."""
    kinds = comparison.table.get("kind", comparison.table.index.to_series())
    return {name: comparison.processes[name] for name in kinds.drop_duplicates().index}


def _draw(ax: Axes, x: pd.Series, empirical: pd.Series, fits: pd.DataFrame) -> dict[str, Any]:
    """The data as points and each fit as a line, with their entries for the legend."""
    entries = {"Data": ax.plot(x, empirical, zorder=4, **canvas.READINGS)[0]}
    entries["Data"].set_markersize(5)
    rivals = zip(cycle(canvas.RIVALS), cycle(["--", "-.", ":", (0, (6, 2))]))
    for place, (name, fit) in enumerate(fits.items()):
        colour, dashes = next(rivals) if place else (canvas.MODEL, "-")
        (entries[str(name)],) = ax.plot(
            x,
            fit,
            color=colour,
            linestyle=dashes,
            linewidth=1.3 if place else 2.2,
            marker="_" if len(x) == 1 else "",  # One value gives a point, and no line.
            markersize=20,
        )
    return entries
