"""From daily readings to one extreme for each season and site."""

import numpy as np
import pandas as pd

from maxstable._core.messages import check_choice, check_number
from maxstable._core.progress import working
from maxstable.indices.description import describe
from maxstable.indices.doubts import (
    warn_of_hidden_days,
    warn_of_spikes,
    warn_of_telling_gaps,
    warn_of_wrong_season,
)
from maxstable.indices.seasons import SUMMER, DefaultSeason, split_seasons
from maxstable.indices.tables import (
    by_year,
    describe_short_seasons,
    in_form_of,
    share_complete,
    without_short_seasons,
)
from maxstable.indices.windows import AGGREGATES, Window, aggregate_windows, totals_by_season


@working("Forming seasons")
def block_maxima(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = SUMMER,
    extreme: str = "max",
    min_coverage: float = 0.8,
    *,
    window: Window = 1,
    aggregate: str | None = None,
) -> pd.DataFrame | pd.Series:
    """The highest (or lowest) value of each season, at each site.

    A reading far out of line with the days around it is kept, with a warning. So is a season that
    lacks the days on which its extremes usually fall.

    Parameters
    ----------
    daily : DataFrame or Series
        Indexed by date, as `read_daily` gives it.
    season : (str, str)
        The first and last day, as ``"MM-DD"``. A season that crosses New Year takes the year in
        which it ends. ``"02-29"`` stands for the end of February in any year. The default is the
        northern summer; it warns if the record's extremes mostly fall outside it.
    extreme : {"max", "min"}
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
        ``aggregate``, ``above`` and ``below`` apply. If seasons were left out or the last is
        unfinished, ``short_seasons`` holds their values so far, for warnings and the report.

    Examples
    --------
    >>> daily = pd.Series([31, 35, np.nan, 33, 34], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_maxima(daily, season=("07-01", "07-05")).to_dict()
    {2025: 35.0}
    """
    check_choice("extreme", extreme, ("max", "min"))
    min_coverage = check_number("min_coverage", min_coverage, 0, 1, closed="both")
    if window != 1 or aggregate is not None:
        check_choice("aggregate", aggregate, AGGREGATES)
    seasons = split_seasons(daily, season)
    totals = totals_by_season(daily, seasons)
    windows = [
        aggregate_windows(days, window, aggregate, totals[year]) for year, days in seasons.items()
    ]
    warn_of_spikes(seasons.values(), extreme)

    most = np.fmax if extreme == "max" else np.fmin
    seen = by_year(seasons, [most.reduce(values) for values in windows])
    coverage = by_year(seasons, map(share_complete, windows))
    extremes = without_short_seasons(seen, coverage, min_coverage)
    if isinstance(season, DefaultSeason):
        warn_of_wrong_season(daily, season, extreme, window, aggregate)
    warn_of_telling_gaps(seasons, extremes, extreme)
    if window == 1 and extreme == "max":
        warn_of_hidden_days(totals, extremes)
    terms = {"window": window if isinstance(window, str) else int(window), "aggregate": aggregate}
    short = describe_short_seasons(seasons, seen, coverage, extremes)
    extremes.attrs = describe(daily, extreme, season, **({} if window == 1 else terms)) | short
    return in_form_of(daily, extremes)


def block_coverage(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str] = SUMMER,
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
    totals = totals_by_season(daily, seasons)
    windows = (aggregate_windows(days, window, "sum", totals[y]) for y, days in seasons.items())
    return in_form_of(daily, by_year(seasons, map(share_complete, windows)))
