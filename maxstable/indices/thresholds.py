"""Indices to which every day of a season adds: counts, spells and totals."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import check_number, option
from maxstable._core.progress import working
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.description import describe
from maxstable.indices.doubts import warn_of_spikes
from maxstable.indices.seasons import split_seasons
from maxstable.indices.tables import (
    by_year,
    describe_short_seasons,
    in_form_of,
    share_complete,
    without_short_seasons,
)
from maxstable.indices.windows import totals_by_season, with_totals
from maxstable.io.records import DECIMALS

# Finer than any instrument, and coarser than the error of single precision or of a conversion.
_SAME_READING = 1e-6


@working("Forming seasons")
def block_counts(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """The number of days at or past a threshold in each season, at each site.

    Parameters
    ----------
    daily, season
        As for `block_maxima`.
    above, below : float
        The threshold, in the unit of `daily`; give one of them. A day exactly at it counts.
    min_coverage : float
        A season with a lower share of its days becomes missing, with a warning: by default, any
        season that lacks a day. In a season that is kept a missing day adds nothing, and nothing
        is scaled up, so its value may be too low.

    Returns
    -------
    DataFrame or Series
        As from `block_maxima`.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_counts(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 3.0}
    """
    threshold = _Threshold.of(above, below, "A count")
    return _tabulate("count", threshold.count, daily, season, threshold, min_coverage)


@working("Forming seasons")
def block_spells(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """The longest run of days at or past a threshold in each season, at each site.

    Arguments and result are as for `block_counts`. Days outside the season do not lengthen a run,
    and a missing day ends it.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_spells(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 2.0}
    """
    threshold = _Threshold.of(above, below, "A spell")
    return _tabulate("spell", threshold.longest_run, daily, season, threshold, min_coverage)


@working("Forming seasons")
def block_totals(
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    *,
    above: float | None = None,
    below: float | None = None,
    min_coverage: float = 1.0,
) -> pd.DataFrame | pd.Series:
    """The sum of each season's readings, or of how far they pass a threshold, at each site.

    Arguments and result are as for `block_counts`, but the threshold may be left out. With
    `below`, the sum is that of the shortfalls, as in heating degree days, and is never negative.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.block_totals(daily, ("07-01", "07-05"), above=38).to_dict()
    {2025: 3.0}
    """
    if above is None and below is None:
        return _tabulate("total", _sum, daily, season, None, min_coverage)
    threshold = _Threshold.of(above, below, "A total")
    return _tabulate("total", threshold.total_excess, daily, season, threshold, min_coverage)


@attrs.frozen
class _Threshold:
    """A level, and what a season's days (rows) at some sites (columns) come to against it."""

    side: str
    level: float

    @classmethod
    def of(cls, above: float | None, below: float | None, index: str) -> Self:
        if (above is None) == (below is None):
            raise InputError(
                f"{index} takes one threshold, {option('above')} or {option('below')}; "
                f"got {'neither' if above is None else 'both'}."
            )
        side, level = ("above", above) if below is None else ("below", below)
        return cls(side, check_number(side, level))

    def count(self, days: Floats) -> Floats:
        return self._reached(days).sum(axis=0)

    def longest_run(self, days: Floats) -> Floats:
        number = np.arange(1, len(days) + 1)[:, None]
        last_break = np.maximum.accumulate(np.where(self._reached(days), 0, number))
        return (number - last_break).max(axis=0)

    def total_excess(self, days: Floats) -> Floats:
        excess = self._excess(days)
        return _sum(np.where(excess > self._slack, excess, 0))

    @property
    def _slack(self) -> float:
        return _SAME_READING * abs(self.level) + 10.0**-DECIMALS

    def _excess(self, days: Floats) -> Floats:
        return days - self.level if self.side == "above" else self.level - days

    def _reached(self, days: Floats) -> Mask:
        return self._excess(days) >= -self._slack


def _sum(days: Floats) -> Floats:
    # Rounded, so that a total which should equal a strike does not fall a hair short of it.
    return np.round(np.nansum(days, axis=0), DECIMALS)


def _tabulate(
    index: str,
    reduce: Callable[[Floats], Floats],
    daily: pd.DataFrame | pd.Series,
    season: tuple[str, str],
    threshold: _Threshold | None,
    min_coverage: float,
) -> Any:
    min_coverage = check_number("min_coverage", min_coverage, 0, 1, closed="both")
    seasons = split_seasons(daily, season)
    terms = {} if threshold is None else {threshold.side: threshold.level}
    warn_of_spikes(seasons.values(), "min" if "below" in terms else "max")
    if threshold is None:
        totals = totals_by_season(daily, seasons)
        readings = [with_totals(days, totals[year])[0] for year, days in seasons.items()]
    else:
        readings = [days.to_numpy() for days in seasons.values()]
    coverage = by_year(seasons, map(share_complete, readings))
    seen = by_year(seasons, map(reduce, readings))
    table = without_short_seasons(seen, coverage, min_coverage)
    short = describe_short_seasons(seasons, seen, coverage, table)
    table.attrs = describe(daily, index, season, **terms) | short
    return in_form_of(daily, table)
