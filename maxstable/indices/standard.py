"""The built-in indices: extremes, means, counts, spells, events and totals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived, fields_of, hashable
from maxstable._core.findings import warn
from maxstable._core.messages import argument, check_choice, check_count, option
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import fault_of_base, quantity_of
from maxstable.indices.quality_checks import warn_of_gaps_at_extremes, warn_of_hidden_days
from maxstable.indices.seasons import (
    AGGREGATES,
    Window,
    aggregate_windows,
    day_in_words,
    greatest_length,
    season_calendar,
    share_complete,
    with_totals,
)
from maxstable.indices.thresholds import (
    Condition,
    Levels,
    Threshold,
    check_phases,
    checked_levels,
    level_by_day,
    normalised_conditions,
    parse_conditions,
)
from maxstable.io.records import DECIMALS, MultiDayTotal

_AGGREGATE_NAMES = {"sum": "total", "mean": "mean", "min": "minimum", "max": "maximum"}


def _checked_window(window: int | str) -> Window:
    if isinstance(window, str):
        check_choice("window", window, ("month",))
        return "month"
    return check_count("window", window)


@attrs.frozen(slots=False, repr=False)
class _BuiltInIndex(WeatherIndex):
    """An index that a table can describe by its kind and terms alone."""

    @property
    def _identity(self) -> dict[str, Any]:
        return self.terms if type(self) in INDICES.values() else super()._identity


@attrs.frozen(slots=False, repr=False)
class _ExtremeIndex(_BuiltInIndex):
    """The highest or lowest day of a season, or window of days."""

    min_coverage: float = attrs.field(default=0.8, kw_only=True, eq=False)
    window: Window = attrs.field(default=1, kw_only=True, converter=_checked_window)
    aggregate: str | None = attrs.field(default=None, kw_only=True)

    is_monotone = True

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.window != 1 or self.aggregate is not None:
            check_choice("aggregate", self.aggregate, AGGREGATES)

    def compute(self, days: Floats) -> Floats:
        dates = season_calendar(self.season, len(days))
        return self._evaluate(pd.DataFrame(days, dates, dtype=float), ())[0]

    @derived
    def margin_type(self) -> str:
        # The minima of rain and wind are often near 0, and must not be forecast below it.
        return (
            "total" if self.extreme == "min" and _is_never_negative(self.element) else "continuous"
        )

    @derived
    def title(self) -> str:
        return _AGGREGATE_NAMES[str(self.extreme)].capitalize()

    @derived
    def wording(self) -> str:
        which = "highest" if self.extreme == "max" else "lowest"
        if self.window == 1:
            return f"{which} {{element}}"
        span = "monthly" if self.window == "month" else f"{self.window}-day"
        return f"{which} {span} {_AGGREGATE_NAMES[str(self.aggregate)]} of {{element}}"

    @derived
    def unit(self) -> str:
        return "{summed_unit}" if self.window != 1 and self.aggregate == "sum" else "{unit}"

    @derived
    def combine(self) -> np.ufunc | None:
        return None if self.window == "month" else self._more_extreme

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        return (value, math.inf) if self.extreme == "max" else (-math.inf, value)

    def counted_days(self, days: Floats) -> Mask:
        table = pd.DataFrame(days, season_calendar(self.season, len(days)))
        is_best = aggregate_windows(table, self.window, self.aggregate) == self.compute(days)
        first, number = is_best.argmax(axis=0), np.arange(len(days))[:, None]
        if self.window == "month":
            return (np.cumsum(table.index.day == 1)[:, None] - 1 == first) & is_best.any(axis=0)
        return (first <= number) & (number < first + self.window) & is_best.any(axis=0)

    def carried_days(self, known: pd.DataFrame) -> pd.DataFrame:
        # The maximum of window maxima is the highest single day, so no days need be carried.
        return known.tail(0 if self.aggregate == self.extreme else int(self.window) - 1)

    @property
    def _more_extreme(self) -> np.ufunc:
        return np.fmax if self.extreme == "max" else np.fmin

    @property
    def _identity(self) -> dict[str, Any]:
        identity = super()._identity
        return identity if self.window != 1 or "definition" in identity else {}

    def _evaluate(
        self, days: pd.DataFrame, totals: Sequence[MultiDayTotal]
    ) -> tuple[Floats, Floats]:
        windows = aggregate_windows(days, self.window, self.aggregate, totals)
        return self._more_extreme.reduce(windows), share_complete(windows)

    def _check_table(
        self,
        table: pd.DataFrame,
        seasons: dict[int, pd.DataFrame],
        totals: Mapping[int, Sequence[MultiDayTotal]],
    ) -> None:
        warn_of_gaps_at_extremes(seasons, table, str(self.extreme))
        if self.window == 1 and self.extreme == "max":
            warn_of_hidden_days(totals, table)


@attrs.frozen(slots=False, repr=False)
class MaxIndex(_ExtremeIndex):
    """The highest reading of a season, or its highest window of days.

    The highest ``"min"`` of three days is the level that was reached three days in a row.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    min_coverage : float, default 0.8
        A season with a lower share of its days, or of its windows, becomes missing.
    window : int or "month", default 1
        Take the extreme over all runs of this many days, or over calendar months. A window
        counts only if it lies inside the season and has a reading on every day.
    aggregate : {"sum", "mean", "min", "max"}, optional
        How a window's days are combined. It is needed unless `window` is 1.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.MaxIndex("TMAX", ("07-01", "07-05"))(daily).to_dict()
    {2025: 40.0}
    """

    extreme = "max"


@attrs.frozen(slots=False, repr=False)
class MinIndex(_ExtremeIndex):
    """The lowest reading of a season, or its lowest window of days.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    min_coverage : float, default 0.8
        A season with a lower share of its days, or of its windows, becomes missing.
    window : int or "month", default 1
        Take the extreme over all runs of this many days, or over calendar months. A window
        counts only if it lies inside the season and has a reading on every day.
    aggregate : {"sum", "mean", "min", "max"}, optional
        How a window's days are combined. It is needed unless `window` is 1.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.MinIndex("TMAX", ("07-01", "07-05"), window=2, aggregate="sum")(daily).to_dict()
    {2025: 74.0}
    """

    extreme = "min"


@attrs.frozen(slots=False, repr=False)
class MeanIndex(_BuiltInIndex):
    """The mean of a season's readings.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, the mean is that of the observed days.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.MeanIndex("TMAX", ("07-01", "07-05"))(daily).to_dict()
    {2025: 37.8}
    """

    wording, unit, margin_type = "mean of {element}", "{unit}", "continuous"
    is_monotone = True

    def compute(self, days: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.round(_sum(days) / np.isfinite(days).sum(axis=0), DECIMALS)


def _checked_above(levels: Levels | None) -> Levels | None:
    return checked_levels("above", levels)


def _checked_below(levels: Levels | None) -> Levels | None:
    return checked_levels("below", levels)


@attrs.frozen(slots=False, repr=False)
class _ThresholdIndex(_BuiltInIndex):
    """An index of the days that reach a threshold, and meet any further conditions."""

    above: Levels | None = attrs.field(default=None, kw_only=True, converter=_checked_above)
    below: Levels | None = attrs.field(default=None, kw_only=True, converter=_checked_below)
    when: str | None = attrs.field(default=None, kw_only=True, converter=normalised_conditions)

    needs_threshold: ClassVar[bool] = True
    #: What messages call it.
    noun: ClassVar[str]

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        given = sum(level is not None for level in (self.above, self.below))
        if given > 1 or (self.needs_threshold and not given):
            raise InputError(
                f"{self.noun.capitalize()} takes one threshold, {option('above')} or "
                f"{option('below')}; got {'both' if given else 'neither'}."
            )
        if isinstance(self._levels, Mapping):
            check_phases(self._levels, self.season)

    @property
    def elements(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.element, *(own.element for own in self._conditions)]))

    def select(self, days: Mapping[str, Floats]) -> Floats:
        selected = days[self.element]
        for condition in self._conditions:
            other = days[condition.element]
            is_missing = np.isnan(selected) | np.isnan(other)
            selected = np.where(condition.is_met(other), selected, self._idle(len(selected)))
            selected[is_missing] = np.nan
        return selected

    def bounds_of_days(self, days: Mapping[str, Floats]) -> tuple[float, float]:
        # A day that fails on one element cannot count, whatever the missing one was.
        selected, own = self.select(days), days[self.element]
        tests = [(days[c.element], c.is_met(days[c.element])) for c in self._conditions]
        if threshold := self._threshold(len(own)):
            tests.append((own, threshold.is_reached(own)))
        for readings, is_met in tests:
            is_idle = np.isnan(selected) & np.isfinite(readings) & ~is_met
            selected = np.where(is_idle, self._idle(len(own)), selected)
        return self._bounds_of_selected(selected)

    def _idle(self, n_days: int) -> Any:
        """Return a reading that adds nothing to the index."""
        threshold = self._threshold(n_days)
        return threshold.level - threshold.sign if threshold else 0.0

    @property
    def _levels(self) -> Levels | None:
        return self.above if self.below is None else self.below

    @property
    def _side(self) -> str:
        return "above" if self.below is None else "below"

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        return parse_conditions(self.when) if self.when else ()

    @property
    def _is_plain(self) -> bool:
        """Whether any part of the season has the same terms, on one element, as the whole."""
        return not (self.when or isinstance(self._levels, Mapping))

    def _threshold(self, n_days: int = 0) -> Any:
        """Return the `Threshold`, or None for a total that has none. Phases need `n_days`."""
        if isinstance(levels := self._levels, Mapping):
            return Threshold(self._side, level_by_day(levels, self.season, n_days))
        return None if levels is None else Threshold(self._side, levels)

    def _run_lengths(self, days: Floats) -> Any:
        """Return, for each day, the number of days in a row up to it that reach the threshold."""
        number = np.arange(1, len(days) + 1, dtype=np.int16)[:, None]
        reached = self._threshold(len(days)).is_reached(days)
        return number - np.maximum.accumulate(np.where(reached, 0, number))

    def _whole_run_lengths(self, days: Floats) -> Any:
        """Return, for each day, the length of the whole run that it is in; 0 if it is in none."""
        lengths = self._run_lengths(days)
        for today, tomorrow in zip(lengths[-2::-1], lengths[:0:-1], strict=True):
            np.copyto(today, tomorrow, where=(today > 0) & (tomorrow > 0))
        return lengths

    @property
    def _at_threshold(self) -> str:
        """The threshold as a template of wording: ``above {above} {unit}``."""
        if isinstance(levels := self._levels, Mapping):
            phases = (f"{level:g} {{unit}} from {day_in_words(d)}" for d, level in levels.items())
            return f"{self._side} {', then '.join(phases)}"
        return "past a threshold" if levels is None else f"{self._side} {{{self._side}}} {{unit}}"

    def _with_conditions(self, joint: str = "and") -> str:
        """Return the conditions as a template of wording, with their units where known."""
        units = {quantity_of(self.element): " {unit}", "humidity": "%", None: ""}
        words = (own.wording + units.get(quantity_of(own.element), "") for own in self._conditions)
        return f" {joint} {' and '.join(words)}" if self.when else ""


@attrs.frozen(slots=False, repr=False)
class CountIndex(_ThresholdIndex):
    """The number of days in a season that are at or past a threshold.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float or mapping
        The threshold, in the unit of the readings; give one. A day exactly at it counts.
        A mapping such as ``{"04-01": 27, "05-01": 32}`` gives the level of each phase.
    when : str, optional
        Further conditions that a day must meet, such as ``"TMIN >= 23 and RH > 60"``.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.CountIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 3.0}
    """

    noun, unit, margin_type = "a count", "days", "count"
    is_monotone = True
    combine = derived(lambda self: np.add if self._is_plain else None)
    day_threshold = derived(lambda self: self._threshold() if self._is_plain else None)

    def compute(self, days: Floats) -> ArrayLike:
        return self._threshold(len(days)).is_reached(days).sum(axis=0)

    def counted_days(self, days: Floats) -> Mask:
        return self._threshold(len(days)).is_reached(days)

    @derived
    def wording(self) -> str:
        return f"days with {{element}} at or {self._at_threshold}{self._with_conditions()}"

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        return value, value + missing


@attrs.frozen(slots=False, repr=False)
class SpellIndex(_ThresholdIndex):
    """The longest run of days in a season that are at or past a threshold.

    Days outside the season do not lengthen a run, and a missing day ends it.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float or mapping
        The threshold, in the unit of the readings; give one. A day exactly at it counts.
        A mapping such as ``{"04-01": 27, "05-01": 32}`` gives the level of each phase.
    when : str, optional
        Further conditions that a day must meet, such as ``"TMIN >= 23 and RH > 60"``.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.SpellIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 2.0}
    """

    noun, title, unit, margin_type = "a spell", "Longest run", "days", "count"
    is_monotone = True
    combine = derived(lambda self: np.fmax if self._is_plain else None)
    day_threshold = derived(lambda self: self._threshold() if self._is_plain else None)

    def compute(self, days: Floats) -> ArrayLike:
        return self._run_lengths(days).max(axis=0).astype(int)

    @derived
    def wording(self) -> str:
        days = f"days with {{element}} at or {self._at_threshold}{self._with_conditions()}"
        return f"longest run of {days}"

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        return value, math.inf

    def counted_days(self, days: Floats) -> Mask:
        return self._whole_run_lengths(days) == np.maximum(self.compute(days), 1)

    def carried_days(self, known: pd.DataFrame) -> pd.DataFrame:
        in_run, threshold = self._in_run(known), self._threshold(len(known))
        return known.where(in_run, threshold.level - threshold.sign).tail(in_run.sum().max())

    def run_under_way(self, known: pd.DataFrame) -> pd.Series:
        return self._in_run(known).sum()

    def _in_run(self, known: pd.DataFrame) -> pd.DataFrame:
        return self._threshold(len(known)).is_reached(known)[::-1].cummin()[::-1]


@attrs.frozen(slots=False, repr=False)
class EventIndex(_ThresholdIndex):
    """The number of separate runs of days in a season that are at or past a threshold.

    A run counts once, however long it is. Days outside the season do not lengthen it, and a
    missing day ends it.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float or mapping
        The threshold, in the unit of the readings; give one. A day exactly at it counts.
        A mapping such as ``{"04-01": 27, "05-01": 32}`` gives the level of each phase.
    when : str, optional
        Further conditions that a day must meet, such as ``"TMIN >= 23 and RH > 60"``.
    min_days : int, default 1
        The length that a run needs.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.EventIndex("TMAX", ("07-01", "07-05"), above=37, min_days=2)(daily).to_dict()
    {2025: 2.0}
    """

    min_days: int = attrs.field(default=1, kw_only=True)

    noun, title, unit, margin_type = "a count of events", "Events", "events", "count"

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_count("min_days", self.min_days, most=greatest_length(self.season))

    def compute(self, days: Floats) -> ArrayLike:
        return (self._run_lengths(days) == self.min_days).sum(axis=0)

    def counted_days(self, days: Floats) -> Mask:
        return self._whole_run_lengths(days) >= self.min_days

    @derived
    def kind(self) -> str:
        return "events" if type(self) is EventIndex else super().kind

    @derived
    def wording(self) -> str:
        days = f"days with {{element}} at or {self._at_threshold}{self._with_conditions()}"
        return f"separate runs of {self.min_days} or more {days}"

    @derived
    def bounds(self) -> tuple[float, float]:
        if not self.season:
            return 0, math.inf
        # A day must part each run from the next.
        return 0, (greatest_length(self.season) + 1) // (self.min_days + 1)

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        # A missing day may join two runs into one, or complete another.
        return np.maximum(value - missing, np.minimum(value, 1)), value + missing

    def _bounds_of_selected(self, days: Floats) -> tuple[float, float]:
        # The least count so far, and the least of minus the count, by the length of the run under
        # way. Lengths beyond `min_days` are alike.
        least = np.full((self.min_days + 1, 2), np.inf)
        least[0] = 0
        reached = self._threshold(len(days)).is_reached(days)
        for is_reached, is_missing in zip(reached[:, 0], np.isnan(days[:, 0]), strict=True):
            before, least = least, np.full_like(least, np.inf)
            if not is_reached:
                least[0] = before.min(axis=0)
            if is_reached or is_missing:
                least[1:] = before[:-1]
                least[-1] = np.minimum(least[-1] + [1, -1], before[-1])
        low, high = np.abs(least.min(axis=0)).tolist()
        return low, high


@attrs.frozen(slots=False, repr=False)
class TotalIndex(_ThresholdIndex):
    """The sum of a season's readings, or of how far they pass a threshold.

    With `below`, it is the sum of the shortfalls. On ``"TMEAN"``, `below` gives heating degree days
    (HDD), `above` gives cooling degree days (CDD), and neither gives the cumulative average
    temperature (CAT).

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float or mapping, optional
        The threshold, in the unit of the readings; give at most one. A day exactly at it counts.
        A mapping such as ``{"04-01": 27, "05-01": 32}`` gives the level of each phase.
    when : str, optional
        Further conditions that a day must meet, such as ``"TMIN >= 23 and RH > 60"``.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.TotalIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 3.0}
    """

    noun, unit, needs_threshold = "a total", "{summed_unit}", False
    is_monotone = True
    combine = derived(lambda self: np.add if self._is_plain else None)
    day_threshold = derived(lambda self: self._threshold() if self._is_plain else None)

    def compute(self, days: Floats) -> Floats:
        threshold = self._threshold(len(days))
        return _sum(threshold.excess(days) if threshold else days)

    def counted_days(self, days: Floats) -> Mask:
        threshold = self._threshold(len(days))
        return np.nan_to_num(threshold.excess(days) if threshold else days) != 0

    @derived
    def margin_type(self) -> str:
        can_be_negative = self._levels is None and quantity_of(self.element) == "temperature"
        return "continuous" if can_be_negative else "total"

    @derived
    def title(self) -> str:
        if self.element == "TMEAN" and self._levels is not None:
            return "Cooling degree days" if self.below is None else "Heating degree days"
        return super().title

    @derived
    def wording(self) -> str:
        words = "total of {element}"
        if self._levels is not None:
            amount = "excess" if self.below is None else "shortfall"
            words = f"total {amount} of {{element}} {self._at_threshold}"
            if self.element == "TMEAN":
                words = f"{self.title.lower()} ({words})"
        return words + self._with_conditions("on days with")

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        only_rises = self._levels is not None or _is_never_negative(self.element)
        return value if only_rises else -math.inf, math.inf

    def _evaluate(
        self, days: pd.DataFrame, totals: Sequence[MultiDayTotal]
    ) -> tuple[Floats, Floats]:
        # A multi-day total adds to a plain sum, but cannot be compared with a daily threshold.
        readings, _ = with_totals(days, () if self._levels is not None or self.when else totals)
        return self.compute(readings), share_complete(readings)

    def _check_table(
        self,
        table: pd.DataFrame,
        seasons: dict[int, pd.DataFrame],
        totals: Mapping[int, Sequence[MultiDayTotal]],
    ) -> None:
        if self.element != "TMEAN" or not isinstance(base := self._levels, float):
            return
        # One season's days do not show their unit, so only a stated one is trusted.
        if "units" in table.attrs and (fault := fault_of_base(base, table)):
            warn(
                "data.base-in-other-unit",
                f"In {self}, {fault}.",
                remedy="Give the base in that unit, or read the days in the unit of the base.",
            )


def _is_never_negative(element: str) -> bool:
    return quantity_of(element) not in (None, "temperature")


def _sum(days: Floats) -> Floats:
    # Rounded, so that a total which should equal a strike does not fall just short of it.
    return np.round(np.nansum(days, axis=0), DECIMALS)


#: The indices that a sheet or a command can name, by their `kind`.
INDICES: dict[str, type[WeatherIndex]] = {
    "max": MaxIndex,
    "min": MinIndex,
    "count": CountIndex,
    "spell": SpellIndex,
    "events": EventIndex,
    "total": TotalIndex,
    "mean": MeanIndex,
}


def index_named(kind: str, element: str, season: Any, **terms: Any) -> WeatherIndex:
    """Build one of `INDICES` from a sheet's or a command's terms, ignoring those that are None."""
    check_choice("index", kind, INDICES)
    given = {name: value for name, value in terms.items() if value is not None}
    for name in given:
        *others, last = takers = [k for k, index in INDICES.items() if name in terms_of(index)]
        if kind not in takers:
            fitting = " or ".join(filter(None, [", ".join(map(repr, others)), repr(last)]))
            raise InputError(
                f"{argument(name)} has no meaning with {option('index', kind)}; "
                f"it goes with {fitting}."
            )
    return INDICES[kind](element, season, **given)


def terms_of(index: type[WeatherIndex]) -> dict[str, Any]:
    """Return the attrs fields of an index class, by name."""
    return {field.name: field for field in fields_of(index)}


def index_in(metadata: Mapping[Any, Any]) -> WeatherIndex | None:
    """Recover the index that a table's ``attrs`` describe; None if they name none.

    A description written by hand may be partial. The element or season that it lacks is empty.
    """
    if "definition" in metadata or (kind := INDICES.get(metadata.get("index", ""))) is None:
        return metadata.get("definition")
    index = object.__new__(kind)  # The constructor would refuse a partial description.
    for name, field in terms_of(kind).items():
        vars(index)[name] = hashable(metadata.get(name, field.default))
    vars(index).update(element=metadata.get("element", ""), season=(*metadata.get("season", ()),))
    return index
