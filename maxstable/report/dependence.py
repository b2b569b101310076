"""Dependence by distance, in the data and in fitted processes."""

from itertools import cycle

from numpy.typing import ArrayLike

from maxstable._core.typing import Coordinates, Data
from maxstable.dependence import (
    MaxStableProcess,
    ProcessComparison,
    empirical_extremal_coefficients,
)
from maxstable.dependence.comparison import Candidates
from maxstable.dependence.spatial.geometry import coordinate_table
from maxstable.report import canvas
from maxstable.report.canvas import Axes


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
    entries = {"Data": ax.plot(distance, table["empirical"], zorder=4, **canvas.READINGS)[0]}
    entries["Data"].set_markersize(5)
    rivals = zip(cycle(canvas.RIVALS), cycle(["--", "-.", ":", (0, (6, 2))]))
    for place, (name, fit) in enumerate(fits.items()):
        colour, dashes = next(rivals) if place else (canvas.MODEL, "-")
        (entries[str(name)],) = ax.plot(
            distance,
            fit,
            color=colour,
            linestyle=dashes,
            linewidth=1.3 if place else 2.2,
            marker="_" if len(table) == 1 else "",  # Two sites give a point, and no line.
            markersize=20,
        )
    ax.set(xlim=(0, None), ylim=(1, max(2, table["empirical"].max()) + 0.04))
    canvas.plain_ticks(ax.xaxis)
    canvas.add_legend(ax, entries)
    label = canvas.with_units("Distance", "km" if "lon" in coordinate_table(sites) else units)
    return canvas.finish(
        ax, "Dependence by distance", label, "Extremal coefficient\n(2 is independence)"
    )
