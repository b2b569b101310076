"""The report's section on breaks in the series of the contracts' stations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from maxstable.indices.breaks import StationBreaks
from maxstable.report import canvas
from maxstable.report.canvas import Axes

_MOST_DRAWN = 6


def breaks_summary(stations: Sequence[StationBreaks]) -> pd.DataFrame:
    """Tabulate each station and element that has breaks, with the largest effect first."""
    rows = {
        number: {
            "title": own.title,
            "breaks": own.in_words(most=len(own.table)),
            "adjusted": "Yes" if own.is_adjusted else "No",
            "effect": own.effect,
        }
        for number, own in enumerate(_ranked(stations))
    }
    return pd.DataFrame(rows.values(), columns=["title", "breaks", "adjusted", "effect"]).set_index(
        "title"
    )


def drawn_breaks(stations: Sequence[StationBreaks]) -> list[StationBreaks]:
    """Return the few that are worth a picture."""
    return [own for own in _ranked(stations) if own.series is not None][:_MOST_DRAWN]


def _ranked(stations: Sequence[StationBreaks]) -> list[StationBreaks]:
    broken = [own for own in stations if len(own.table)]
    return sorted(broken, key=lambda own: -np.nan_to_num(abs(own.effect), nan=np.inf))


def draw_breaks(station: StationBreaks, ax: Axes) -> None:
    """Draw each year's difference from the neighbours, and its mean between the breaks."""
    series, dates = station.series, pd.DatetimeIndex(station.table["date"])
    assert series is not None
    series = series * (100 if station.is_scaled else 1)
    times = series.index.year + (series.index.month - 0.5) / 12
    yearly = series.groupby(series.index.year).agg(["mean", "count"]).query("count >= 6")
    (points,) = ax.plot(yearly.index + 0.5, yearly["mean"], **canvas.POINTS)
    levels = series.groupby(dates.searchsorted(series.index, side="right")).transform("mean")
    (line,) = ax.plot(times, levels, color=canvas.MODEL, drawstyle="steps-mid")
    for date in dates:
        mark = ax.axvline(date.year + (date.month - 1) / 12, color=canvas.ACCENT, linestyle=":")
    ax.margins(y=0.3)
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.add_legend(ax, {"Year": points, "Level": line, "Break": mark})
    name = canvas.with_units(
        "Difference from neighbours", "%" if station.is_scaled else station.unit
    )
    canvas.finish(ax, canvas.wrapped(station.title, 45), "Year", name)
