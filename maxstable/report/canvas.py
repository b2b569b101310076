"""What all plots share: colours, axes, ticks, legends and text."""

import textwrap
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import matplotlib.axes
    from matplotlib.axis import Axis
    from matplotlib.text import Text

Axes: TypeAlias = "matplotlib.axes.Axes"

# Okabe and Ito's hues, which colour-blind readers can tell apart.
MODEL, ACCENT, OBSERVED, MUTED = "#0072b2", "#d55e00", "#22282e", "#7b858f"
LOAD = "#e69f00"
ALTERNATIVES = (ACCENT, "#009e73", "#cc79a7", LOAD, "#56b4e9", MUTED)

# The styles of observations, and of a model's interval.
POINTS: dict[str, Any] = {"color": OBSERVED, "marker": "o", "markersize": 3, "linestyle": ""}
BAND: dict[str, Any] = {"color": MODEL, "alpha": 0.15, "linewidth": 0}


def show_literally(*texts: "Text") -> None:
    """Show these texts as typed: no TeX markup, and a fallback font for missing characters."""
    from matplotlib.font_manager import findfont

    for text in texts:
        text.set(parse_math=False, usetex=False)
        usual = findfont(text.get_fontproperties())
        lacking = [c for c in text.get_text() if not c.isascii() and not _has_glyph(usual, c)]
        if fallbacks := sorted(set(filter(None, map(_family_with, lacking)))):
            # Such fonts seldom come in bold.
            text.set(fontfamily=[*text.get_fontfamily(), *fallbacks], fontweight="normal")


def wrapped(name: object, width: int) -> str:
    """Wrap a name onto at most three lines, so that a long one leaves room for the plot."""
    return textwrap.fill(str(name), width, max_lines=3, placeholder="…")


@cache
def _family_with(character: str) -> str | None:
    """Find an installed font family that has this character."""
    from matplotlib.font_manager import fontManager

    # A last-resort font claims every character, and draws a box for each.
    fonts = sorted((f.name, f.fname) for f in fontManager.ttflist if "Resort" not in f.name)
    return next((name for name, file in fonts if _has_glyph(file, character)), None)


def _has_glyph(file: str, character: str) -> bool:
    from matplotlib.font_manager import get_font

    try:
        return bool(get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # Matplotlib's list outlives fonts that were removed.
        return False


def axes_or_new(ax: "Axes | None") -> Axes:
    """Return the given axes, or those of a new pyplot figure."""
    from matplotlib import axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]
    if not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    return ax


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Set the title and axis labels, and give the frame and grid a light style."""
    ax.set_title(title, fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    show_literally(ax.title, ax.xaxis.label, ax.yaxis.label)
    ax.grid(color=MUTED, alpha=0.2, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_color(MUTED)
    ax.tick_params(color=MUTED)
    return ax


def add_legend(ax: Axes, entries: Mapping[str, Any], where: Any = "best") -> None:
    """Add a legend, given a mapping from names to artists."""
    # The names go in afterwards, since Matplotlib drops those that begin with an underscore.
    blanks = [" "] * len(entries)
    legend = ax.legend([*entries.values()], blanks, loc=where, fontsize="small", edgecolor="none")
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)
        show_literally(text)


def with_units(name: str, units: str | None) -> str:
    """Append any unit to a name, as in ``Maximum (°F)``."""
    return f"{name} ({units})" if units and units != name.lower() else name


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
