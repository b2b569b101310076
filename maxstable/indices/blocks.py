"""The ``block_*`` functions, which form the table of a built-in index in one call."""

import pandas as pd

from maxstable._core.messages import check_choice
from maxstable.indices.quality_checks import warn_of_wrong_season
from maxstable.indices.seasons import (
    SUMMER,
    DefaultSeason,
    Window,
    aggregate_windows,
    by_year,
    in_form_of,
    share_complete,
    split_seasons,
    totals_by_season,
)
from maxstable.indices.standard import CountIndex, MaxIndex, MinIndex, SpellIndex, TotalIndex


def block_maxima(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = SUMMER,
    extreme: str = "max",
    min_coverage: float = 0.8,
    *,
    window: Window = 1,
    aggregate: str | None = None,
) -> pd.DataFrame | pd.Series:
    """Return the highest (or lowest) value of each season, at each site.

    An observation that is an outlier among the days around it is kept, with a warning. So is a
    season that lacks the days on which its extremes usually fall.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as ``"MM-DD"``. A season that crosses New Year takes the year in
        which it ends. ``"02-29"`` stands for the end of February in any year. The default is the
        northern summer; it warns if the data's extremes mostly fall outside it.
    extreme : {"max", "min"}
        Whether to take the highest or the lowest value.
    min_coverage : float
        A season whose `block_coverage` is lower becomes missing, with a warning.
    window : int or "month"
        Take the extreme over all runs of this many days, or over calendar months. A window
        counts only if it lies inside the season and has a reading on every day.
    aggregate : {"sum", "mean", "min", "max"}
        How a window's days are combined. Needed unless `window` is 1. The highest ``"min"`` of
        three days is the level that was reached three days in a row.

    Returns
    -------
    DataFrame or Series
        A row for each year in which some site has a reading in the season. Its ``attrs`` say what
        it is: ``index``, ``season``, ``days``, and whichever of ``element``, ``units``, ``window``,
        ``aggregate``, ``above`` and ``below`` apply.

    Examples
    --------
    >>> daily = pd.Series([31, 35, np.nan, 33, 34], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_maxima(daily, season=("07-01", "07-05")).to_dict()
    {2025: 35.0}
    """
    check_choice("extreme", extreme, ("max", "min"))
    index = (MaxIndex if extreme == "max" else MinIndex)(
        _element_of(daily), season, min_coverage=min_coverage, window=window, aggregate=aggregate
    )
    table = index(daily)
    if isinstance(season, DefaultSeason):
        warn_of_wrong_season(daily, season, extreme, window, aggregate)
    return table


def block_counts(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """Count the days at or past a threshold in each season, at each site.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as for `block_maxima`.
    above, below, min_coverage : float
        As for `CountIndex`.

    Returns
    -------
    DataFrame or Series
        Years by sites, as from `block_maxima`.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_counts(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 3.0}
    """
    index = CountIndex(
        _element_of(daily), season, above=above, below=below, min_coverage=min_coverage
    )
    return index(daily)


def block_spells(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """Find the longest run of days at or past a threshold in each season, at each site.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as for `block_maxima`.
    above, below, min_coverage : float
        As for `SpellIndex`.

    Returns
    -------
    DataFrame or Series
        Years by sites, as from `block_maxima`.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_spells(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 2.0}
    """
    index = SpellIndex(
        _element_of(daily), season, above=above, below=below, min_coverage=min_coverage
    )
    return index(daily)


def block_totals(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """Add up each season's readings, or how far they pass a threshold, at each site.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as for `block_maxima`.
    above, below, min_coverage : float
        As for `TotalIndex`.

    Returns
    -------
    DataFrame or Series
        Years by sites, as from `block_maxima`.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_totals(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 3.0}
    """
    index = TotalIndex(
        _element_of(daily), season, above=above, below=below, min_coverage=min_coverage
    )
    return index(daily)


def block_coverage(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = SUMMER,
    *,
    window: Window = 1,
) -> pd.DataFrame | pd.Series:
    """Return the share of each season's days that are observed, or of its complete windows.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as for `block_maxima`.
    window : int or "month"
        The length of the windows, as for `block_maxima`.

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
    totals = totals_by_season(daily, seasons)
    windows = (aggregate_windows(days, window, "sum", totals[y]) for y, days in seasons.items())
    return in_form_of(daily, by_year(seasons, map(share_complete, windows)))


def _element_of(daily: object) -> str:
    return str(getattr(daily, "attrs", {}).get("element", ""))
