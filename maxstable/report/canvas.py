"""What all plots share: colours, axes, ticks and legends."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from maxstable.report.lettering import as_typed

if TYPE_CHECKING:
    import matplotlib.axes
    from matplotlib.axis import Axis

Axes: TypeAlias = "matplotlib.axes.Axes"

# Okabe and Ito's hues, which colour-blind readers can tell apart.
MODEL, ACCENT, OBSERVED, MUTED = "#0072b2", "#d55e00", "#22282e", "#7b858f"
LOAD = "#e69f00"
RIVALS = (ACCENT, "#009e73", "#cc79a7", LOAD, "#56b4e9", MUTED)

READINGS: dict[str, Any] = {"color": OBSERVED, "marker": "o", "markersize": 3, "linestyle": ""}
BAND: dict[str, Any] = {"color": MODEL, "alpha": 0.15, "linewidth": 0}


def axes_or_new(ax: "Axes | None") -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    from matplotlib import axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    if not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    return ax


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Name the plot and its axes, and quieten the frame."""
    ax.set_title(title, fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    as_typed(ax.title, ax.xaxis.label, ax.yaxis.label)
    ax.grid(color=MUTED, alpha=0.2, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(MUTED)
    ax.tick_params(color=MUTED)
    return ax


def add_legend(ax: Axes, entries: Mapping[str, Any], where: Any = "best") -> None:
    """A legend of artists by name."""
    # The names go in afterwards, since Matplotlib drops those that begin with an underscore.
    blanks = [" "] * len(entries)
    legend = ax.legend([*entries.values()], blanks, loc=where, fontsize="small", edgecolor="none")
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)
        as_typed(text)


def with_units(name: str, units: str | None) -> str:
    """``Maximum (°F)``."""
    return f"{name} ({units})" if units else name


def plain_ticks(axis: "Axis") -> None:
    """Write ticks as ``25,000``, with no power of ten to overlook in a corner."""
    axis.set_major_formatter(lambda value, _: f"{value:,.12g}".replace("-", "−"))


def return_period_axis(ax: Axes, longest: float) -> str:
    """Make the x axis one of return periods, and return its name."""
    ax.set(xscale="log", xlim=(1, longest))
    ax.minorticks_off()
    ticks = [step * 10**power for power in range(9) for step in (1, 3)]
    ax.set_xticks([tick for tick in ticks if tick <= longest])
    plain_ticks(ax.xaxis)
    return "Return period (years)"
