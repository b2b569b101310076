"""Plots of the dependence between sites, and maps."""

from collections.abc import Hashable, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.blocks import locate
from maxstable._core.messages import check_count, check_memory, count_of, listing
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Data, Seed
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import Candidates, ProcessComparison
from maxstable.dependence.diagnostics import conditional_exceedance, empirical_extremal_coefficients
from maxstable.dependence.sites import Geometry, coordinate_table
from maxstable.exceptions import InputError
from maxstable.models.weather import weather_of
from maxstable.report import canvas
from maxstable.report.canvas import Axes, show_literally, wrapped
from maxstable.report.site_plots import AnyModel

_MOST_LABELLED_SITES = 10
#: The places tried for a label: its distance in points, the nearest first, and its direction.
_LABEL_PLACES = list(
    product(
        (7, 16, 28, 42, 58, 76), np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200])
    )
)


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
    """Plot the extremal coefficient by distance: 1 is complete dependence, 2 is independence.

    Parameters
    ----------
    X : DataFrame or array
        Maxima, years by sites. Pass minima, or data with a trend, through `Margin.transform`.
    sites : DataFrame or array
        The coordinates of the sites.
    processes : MaxStableProcess, a dict or list of them, or ProcessComparison
        Each is averaged over the same pairs as the data. The first is drawn heaviest.
    bins : int or array
        The distance bins, as for `empirical_extremal_coefficients`.
    units : str, optional
        The unit of ``x`` and ``y``. With ``lon`` and ``lat``, distances are in km.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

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
    entries = _draw_fits(ax, distance, table["empirical"], fits)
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
    """Plot the probability that one site exceeds a level given that another does, by level.

    Each empirical point has a bar of ± one standard error. Levels beyond the data have no point.

    Parameters
    ----------
    X : DataFrame or array
        Maxima, years by sites. Pass minima, or data with a trend, through `Margin.transform`.
    processes : MaxStableProcess, a dict or list of them, or ProcessComparison
        The first is drawn heaviest. For a comparison, the best of each kind is drawn.
    levels : array
        The levels, as probabilities of non-exceedance; see `conditional_exceedance`.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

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
    entries = _draw_fits(ax, period, table["empirical"], fits)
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
    """Return the best process of each kind by name, best first; all if kinds are not stated."""
    kinds = comparison.table.get("kind", comparison.table.index.to_series())
    return {name: comparison.processes[name] for name in kinds.drop_duplicates().index}


def _draw_fits(ax: Axes, x: pd.Series, empirical: pd.Series, fits: pd.DataFrame) -> dict[str, Any]:
    """Draw the data as points and each fit as a line, and return the legend's entries."""
    entries = {"Data": ax.plot(x, empirical, zorder=4, **canvas.POINTS)[0]}
    entries["Data"].set_markersize(5)
    styles = zip(cycle(canvas.ALTERNATIVES), cycle(["--", "-.", ":", (0, (6, 2))]))
    for place, (name, fit) in enumerate(fits.items()):
        colour, dashes = next(styles) if place else (canvas.MODEL, "-")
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


def plot_sites(
    sites: Coordinates,
    contracts: Sequence[Contract] = (),
    *,
    units: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Draw a map of the stations, with a triangle at each one that has a contract.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates: ``x`` and ``y``, or ``lon`` and ``lat``.
    contracts : list of Contract
        They are named on the map if they lie at ten sites or fewer. A basket or a layer is at
        each of its sites.
    units : str, optional
        The unit of ``x`` and ``y``.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_sites(book.sites, book.contracts).get_title()
    '20 stations, 4 with a contract (▲)'
    """
    places, contracts = _map_coordinates(sites), as_contracts(contracts)
    names_by_row = _names_by_row(contracts, places.index)
    points = places.to_numpy()

    ax = canvas.axes_or_new(ax)
    ax.plot(*points.T, ".", color=canvas.MUTED, markersize=5)
    title = count_of(len(points), "station")
    if contracts:
        covered = points[list(names_by_row)]
        ax.plot(*covered.T, "^", color=canvas.ACCENT, markersize=7 if len(covered) < 50 else 3)
        title += f", {len(covered)} with a contract (▲)"
    if len(names_by_row) <= _MOST_LABELLED_SITES:
        texts = [
            wrapped(names[0], 22) if len(names) == 1 else count_of(len(names), "contract")
            for names in names_by_row.values()
        ]
        _name_points(ax, texts, points[list(names_by_row)])
    ax.margins(0.1)
    ax.set_adjustable("datalim")  # The map fills the axes, which leaves room for the labels.
    return _finish_map(ax, title, places, units)


@working("Plotting")
def plot_field(
    model: MaxStableProcess | AnyModel,
    *,
    grid_size: int = 36,
    random_state: Seed = None,
    units: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Map one exact draw of a process over the region of its sites, on the unit Fréchet scale.

    A value of 100 is about the level that is passed once in 100 years.

    Parameters
    ----------
    model : MaxStableProcess, MaxStableModel, Pipeline or Portfolio
        Fitted or fully given. With several perils, pass one of the `models_`.
    grid_size : int
        Points along each side. The cost grows faster than their total number.
    random_state : None, int, Generator or RandomState
        The seed of the draw.
    units : str, optional
        The unit of ``x`` and ``y``.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_field(book.model, grid_size=10, random_state=0).get_title()
    'One simulated year of SchlatherProcess'
    """
    from matplotlib.ticker import LogLocator

    process = model if isinstance(model, MaxStableProcess) else _only_process(model)
    if process.sites is None:
        raise InputError("A field needs a process with sites, and this model has no coordinates.")
    places, size = _map_coordinates(process.sites), check_count("grid_size", grid_size, least=2)
    check_memory(f"The pairs of {size**2:,} points", size**4, "Lower grid_size.")
    if (places.nunique() == 1).any():
        raise InputError("A field needs sites that spread in both directions; these span no area.")
    x, y = np.meshgrid(*np.linspace(places.min(), places.max(), size).T)
    grid = pd.DataFrame(np.column_stack([x.ravel(), y.ravel()]), columns=places.columns)
    field = np.reshape(
        np.asarray(process.sample(1, random_state=random_state, sites=grid)), x.shape
    )

    ax = canvas.axes_or_new(ax)
    mesh = ax.pcolormesh(x, y, field, norm="log", cmap="YlOrRd", shading="nearest")
    ax.plot(*places.to_numpy().T, ".", color=canvas.OBSERVED, markersize=3, alpha=0.6)
    ticks = LogLocator(subs=(1, 2, 5))
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.035, 1)), ticks=ticks, format="%g")
    bar.set_label("Unit Fréchet value")
    bar.minorticks_off()
    _finish_map(ax, f"One simulated year of {type(process).__name__}", places, units).grid(False)
    return ax


def _names_by_row(contracts: Sequence[Contract], stations: pd.Index) -> dict[int, list[Hashable]]:
    """Return the labels of the contracts at each station that has any, whatever the peril."""
    pairs = [
        (site[-1] if isinstance(site, tuple) and site not in stations else site, name)
        for name, contract in zip(label(contracts), contracts, strict=True)
        for site in sites_of([contract])
    ]
    rows = locate([station for station, _ in pairs], stations, "sites").tolist()
    found: dict[int, list[Hashable]] = {}
    for row, name in dict.fromkeys(zip(rows, (name for _, name in pairs), strict=True)):
        found.setdefault(row, []).append(name)
    return found


def _only_process(model: AnyModel) -> MaxStableProcess:
    perils = weather_of(model).perils
    if len(perils) > 1:
        raise InputError(
            f"The model has the perils {listing(perils)}. Pass the model of one, such as "
            f"models_[{next(iter(perils))!r}] of the MultiPerilModel."
        )
    return next(iter(perils.values())).process_estimator


def _map_coordinates(sites: Coordinates) -> pd.DataFrame:
    """Return two coordinates a site, keeping a region across the date line in one piece."""
    places = coordinate_table(sites)
    if places.shape[1] != 2:
        raise InputError(f"A map needs 2 coordinates a site, got {places.shape[1]}.")
    Geometry(places)  # It refuses coordinates that are missing or off the globe.
    places = places.astype(float)
    if "lon" in places:
        lon = places["lon"].to_numpy()
        places["lon"] = min(lon, lon % 360, (lon + 180) % 360 - 180, key=lambda x: round(np.ptp(x)))
    return places


def _name_points(ax: Axes, texts: Sequence[str], points: np.ndarray) -> None:
    """Label points. The labels are placed at each draw, since only then is the scale known."""
    from matplotlib.artist import Artist

    class Placer(Artist):
        def draw(self, renderer: Any) -> None:
            _place_labels(ax, notes, renderer)

    style: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": "small",
        "in_layout": False,
        "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1},
        "arrowprops": {"arrowstyle": "-", "color": canvas.MUTED, "lw": 0.6, "shrinkA": 0},
    }
    notes = [ax.annotate(t, tuple(p), (7, 0), **style) for t, p in zip(texts, points, strict=True)]
    show_literally(*notes)
    ax.add_artist(Placer()).set_in_layout(False)  # Its z-order puts it before all text.


def _place_labels(ax: Axes, notes: Sequence[Any], renderer: Any) -> None:
    """Put each label in the nearest place inside the axes that is clear of the others."""
    from matplotlib.path import Path
    from matplotlib.text import Text
    from matplotlib.transforms import Bbox

    point = renderer.points_to_pixels(1)
    taken = [Bbox([ax.transData.transform(note.xy)] * 2).padded(4 * point) for note in notes]

    def move(note: Any, distance: float, angle: float) -> Bbox:
        x, y = np.round([np.cos(angle), np.sin(angle)], 6)
        note.set_position((distance * x, distance * y))
        note.set_horizontalalignment(("right", "center", "left")[int(np.sign(x)) + 1])
        note.set_verticalalignment(("top", "center", "bottom")[int(np.sign(y)) + 1])
        note.update_positions(renderer)
        return Text.get_window_extent(note, renderer).padded(point)  # Without its line.

    def line_to(box: Bbox, note: Any) -> Path:
        return Path([ax.transData.transform(note.xy), box.get_points().mean(axis=0)])

    lines: list[Path] = []
    for note in notes:
        faults = []
        for place in _LABEL_PLACES:
            box = move(note, *place)
            pairs = [(line, box) for line in lines]
            pairs += [(line_to(box, note), label) for label in taken[len(notes) :]]
            crossings = sum(line.intersects_bbox(label, filled=False) for line, label in pairs)
            is_inside = all(ax.bbox.contains(*corner) for corner in box.get_points())
            faults.append((box.count_overlaps(taken), not is_inside, crossings))
            if not any(faults[-1]):
                break
        taken.append(move(note, *_LABEL_PLACES[faults.index(min(faults))]))
        lines.append(line_to(taken[-1], note))


def _finish_map(ax: Axes, title: str, places: pd.DataFrame, units: str | None) -> Axes:
    ax.ticklabel_format(useOffset=False, style="plain")
    if "lon" not in places:
        ax.set_aspect("equal")
        return canvas.finish(ax, title, *(canvas.with_units(axis, units) for axis in "xy"))
    ax.set_aspect(1 / max(np.cos(np.radians(places["lat"].mean())), 0.1))
    return canvas.finish(ax, title, "Longitude (°E)", "Latitude (°N)")
