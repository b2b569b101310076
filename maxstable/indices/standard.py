"""The built-in indices: extremes, counts, spells and totals."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable._core.messages import argument, check_choice, check_number, option
from maxstable._core.progress import working
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.base import describe
from maxstable.indices.quality_checks import (
    by_year,
    describe_short_seasons,
    in_form_of,
    share_complete,
    warn_of_hidden_days,
    warn_of_spikes,
    warn_of_telling_gaps,
    warn_of_wrong_season,
    without_short_seasons,
)
from maxstable.indices.seasons import (
    AGGREGATES,
    SUMMER,
    DefaultSeason,
    Window,
    aggregate_windows,
    split_seasons,
    totals_by_season,
    with_totals,
)
from maxstable.io.records import DECIMALS

# Finer than any instrument, and coarser than the error of single precision or of a conversion.
_SAME_READING = 1e-6

_NUMBERS = ("above", "below")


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


_OF_ALL_DAYS = {"count": block_counts, "spell": block_spells, "total": block_totals}
INDICES = ("max", "min", *_OF_ALL_DAYS)


def block_index(
    daily: pd.DataFrame, index: str, season: tuple[str, str], **terms: Any
) -> pd.DataFrame:
    """One of `INDICES`. `terms` are keywords of its function; those that are None are left out."""
    check_choice("index", index, INDICES)
    given = {name: value for name, value in terms.items() if value is not None}

    def refuse(*names: str, fitting: str) -> None:
        for name in names:
            if name in given:
                raise InputError(
                    f"{argument(name)} has no meaning with {option('index', index)}; "
                    f"it goes with {fitting}."
                )

    if index in _OF_ALL_DAYS:
        refuse("window", "aggregate", fitting="'max' or 'min'")
        return _OF_ALL_DAYS[index](daily, season, **given)
    refuse("above", "below", fitting="'count', 'spell' or 'total'")
    return block_maxima(daily, season, index, **given)


@attrs.frozen
class IndexTerms:
    """An element, one of `INDICES`, a season, and the keywords of that index's function."""

    element: str = "TMAX"
    index: str = "max"
    season: tuple[str, str] = ("06-01", "08-31")
    above: float | None = None
    below: float | None = None
    window: int | str | None = None
    aggregate: str | None = None

    @property
    def name(self) -> str:
        """Such as ``TMAX count 06-01/08-31 above 37``. It holds all the terms."""
        words = [
            f"{key} {value:.12g}" if key in _NUMBERS else f"{key} {value}"
            for key, value in self._keywords.items()
        ]
        return " ".join([self.element, self.index, "/".join(self.season), *words])

    @classmethod
    def from_name(cls, name: str) -> Self:
        """The inverse of `name`."""
        try:
            element, index, season, *words = name.split()
            start, end = season.split("/")
            keywords: dict[str, Any] = {
                key: float(text) if key in _NUMBERS else int(text) if text.isdigit() else text
                for key, text in zip(words[::2], words[1::2], strict=True)
            }
            return cls(element, index, (start, end), **keywords)
        except (TypeError, ValueError):
            raise InputError(f"The peril {name!r} does not come from a sheet of terms.") from None

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        """The terms of a table that says what it is in its ``attrs``."""
        known = {name: metadata[name] for name in attrs.fields_dict(cls) if name in metadata}
        return attrs.evolve(cls(**known), season=tuple(metadata["season"]))

    def form(self, daily: pd.DataFrame, min_coverage: float | None = None) -> pd.DataFrame:
        """The index, years by sites."""
        keywords = self._keywords | {"min_coverage": min_coverage}
        return block_index(daily, self.index, self.season, **keywords)

    def check(self) -> None:
        """Refuse terms that no readings could give an index for."""
        with collect_findings():
            self.form(pd.DataFrame({"": 0.0}, pd.date_range("2003-01-01", "2004-12-31")))

    @property
    def _keywords(self) -> dict[str, Any]:
        names = (*_NUMBERS, "window", "aggregate")
        return {name: value for name in names if (value := getattr(self, name)) is not None}
