"""Plots as images that live inside the page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable

import attrs

from maxstable.report.canvas import Axes

#: In inches. Two fill the page's width, and one fits a phone.
HALF, SMALL = (4.6, 3.3), (4.6, 2.6)

_STYLE = {
    "font.size": 9,
    "axes.titley": 1.0,  # Otherwise a place for it is searched for, at every pass.
    "svg.fonttype": "none",  # Text stays text, so the browser finds a font for any script.
    "svg.hashsalt": "maxstable",  # Otherwise identifiers are random.
}
# Matplotlib's settings are global, and are changed for as long as a picture is being drawn.
_lock = threading.Lock()


@attrs.frozen
class Picture:
    """An image as a data address, with its title for those who cannot see it."""

    source: str
    title: str


def picture(draw: Callable[[Axes], object], size: tuple[float, float] = HALF) -> Picture:
    """What `draw` puts on new axes, without pyplot and whatever the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    with _lock, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, svg = Figure(size, dpi=72), io.BytesIO()
        draw(ax := figure.add_subplot())
        # Once, by hand: a figure that owns a layout engine is drawn twice.
        TightLayoutEngine(pad=0.5).execute(figure)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    encoded = base64.b64encode(svg.getvalue()).decode("ascii")
    return Picture(f"data:image/svg+xml;base64,{encoded}", ax.get_title())
