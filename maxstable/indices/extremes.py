"""From daily readings to one extreme for each season and site."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.checks import check_choice, check_number
from maxstable._core.findings import warn
from maxstable._core.options import option
from maxstable._core.typing import Floats
from maxstable.indices.seasons import Window, aggregate_windows, split_seasons
from maxstable.indices.spikes import warn_of_spikes


def block_maxima(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = ("06-01", "08-31"),
    extreme: str = "max",
    min_coverage: float = 0.8,
    *,
    window: Window = 1,
    aggregate: str | None = None,
) -> pd.DataFrame | pd.Series:
    """The highest (or lowest) value of each season, at each site.

    A reading far out of line with the days around it is kept, with a warning.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as ``"MM-DD"``. A season that crosses New Year takes the year in
        which it ends. ``"02-29"`` stands for the end of February in any year.
    extreme : {"max", "min"}
    min_coverage : float
        A season whose `block_coverage` is lower becomes missing, with a warning.
    window : int or "month"
        Take the extreme over all runs of this many days, or over calendar months. A window
        counts only if it lies inside the season and has a reading on every day.
    aggregate : {"sum", "mean"}
        How a window's days are combined. Needed unless `window` is 1.

    Returns
    -------
    DataFrame or Series
        A row for each year in which some site has a reading in the season.

    Examples
    --------
    >>> daily = pd.Series([31, 35, np.nan, 33, 34], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_maxima(daily, season=("07-01", "07-05")).to_dict()
    {2025: 35.0}
    """
    check_choice("extreme", extreme, ("max", "min"))
    min_coverage = check_number("min_coverage", min_coverage, 0, 1, closed="both")
    if window != 1 or aggregate is not None:
        check_choice("aggregate", aggregate, ("sum", "mean"))
    seasons = split_seasons(daily, season)
    windows = [aggregate_windows(days, window, aggregate) for days in seasons.values()]
    warn_of_spikes(seasons.values(), extreme)

    most = np.fmax if extreme == "max" else np.fmin
    extremes = _by_year(seasons, [most.reduce(values) for values in windows])
    coverage = _by_year(seasons, map(_share_complete, windows))
    _warn_of_short_seasons(coverage, min_coverage)
    extremes = extremes.mask(coverage < min_coverage)
    extremes.attrs = {key: daily.attrs[key] for key in ("element", "units") if key in daily.attrs}
    return _in_form_of(daily, extremes)


def block_coverage(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = ("06-01", "08-31"),
    *,
    window: Window = 1,
) -> pd.DataFrame | pd.Series:
    """The share of each season's days that have a reading, or of its windows that are complete.

    Parameters
    ----------
    daily, season, window
        As for `block_maxima`.

    Returns
    -------
    DataFrame or Series
        Shares from 0 to 1, with the rows and columns of `block_maxima`.

    Examples
    --------
    >>> daily = pd.Series([31, 35, np.nan, 33, 34], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_coverage(daily, season=("07-01", "07-05")).to_dict()
    {2025: 0.8}
    """
    seasons = split_seasons(daily, season)
    shares = [_share_complete(aggregate_windows(days, window, "sum")) for days in seasons.values()]
    return _in_form_of(daily, _by_year(seasons, shares))


def _share_complete(windows: Floats) -> Floats:
    return np.isfinite(windows).mean(axis=0)


def _by_year(seasons: dict[int, pd.DataFrame], rows: Iterable[Floats]) -> pd.DataFrame:
    sites = next(iter(seasons.values())).columns
    return pd.DataFrame(np.array(list(rows)), pd.Index(list(seasons), name="year"), sites)


def _in_form_of(daily: pd.DataFrame | pd.Series, table: pd.DataFrame) -> Any:
    return table.iloc[:, 0].rename(daily.name) if isinstance(daily, pd.Series) else table


def _warn_of_short_seasons(coverage: pd.DataFrame, least: float) -> None:
    """Warn of the seasons that have readings, but too few."""
    short = np.argwhere((coverage < least) & (coverage > 0))
    if len(short):
        seasons = (
            f"{coverage.columns[site]} in {coverage.index[year]} ({coverage.iat[year, site]:.0%})"
            for year, site in short[:6]
        )
        rest = f" and {len(short) - 6:,} more" if len(short) > 6 else ""
        warn(
            "data.short-seasons",
            f"Seasons with less than {option('min_coverage', least)} of their readings were set to "
            f"missing: {', '.join(seasons)}{rest}.",
            coverage.columns[np.unique(short[:, 1])],
            "block_coverage gives the share for each.",
            "",
        )
