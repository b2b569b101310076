"""The waterfall from last year's premium to this year's."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.output import money
from maxstable.report import canvas
from maxstable.report.canvas import Axes

#: The columns of a renewal's table, in order, and their headings.
STEPS = {
    "last_premium": "Last premium",
    "terms": "Terms",
    "trend": "Trend",
    "new_data": "New data",
    "load": "Load",
    "costs": "Costs",
    "premium": "Premium",
}


def draw_waterfall(
    table: pd.DataFrame, contract: Hashable, currency: str | None, ax: "Axes | None"
) -> Axes:
    """Draw the steps of one contract, or with None of the whole book."""
    table = table.filter(list(STEPS))
    rows = table if contract is None else table.iloc[locate([contract], table.index, "the renewal")]
    amounts, ax = rows.sum().to_numpy(), canvas.axes_or_new(ax)
    starts = np.r_[0, np.cumsum(amounts[:-2]), 0]
    colours = [canvas.ACCENT if step > 0 else canvas.ALTERNATIVES[1] for step in amounts[1:-1]]
    names = [STEPS[column].replace(" ", "\n") for column in table.columns]
    bars = ax.bar(names, amounts, 0.7, starts, color=[canvas.MUTED, *colours, canvas.MODEL])
    position = np.arange(len(amounts) - 1)
    ax.hlines(
        np.cumsum(amounts[:-1]), position, position + 1, canvas.MUTED, linewidth=0.6, zorder=0
    )
    texts = [f"{x:z,.0f}" if np.abs(amounts).max() >= 1e4 else money(x) for x in amounts]
    texts[1:-1] = [
        f"+{text}" if x > 0 else text for x, text in zip(amounts[1:], texts[1:-1], strict=False)
    ]
    ax.bar_label(bars, [text.replace("-", "−") for text in texts], padding=2, fontsize="small")
    ax.use_sticky_edges = False
    ax.margins(y=0.1)
    canvas.plain_ticks(ax.yaxis)
    title = canvas.wrapped("The whole book" if contract is None else contract, 56)
    canvas.finish(ax, title, "", canvas.with_units("Premium", currency)).grid(False, axis="x")
    return ax
