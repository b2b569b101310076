"""The built-in indices: extremes, means, counts, spells and totals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.estimator import derived, fields_of
from maxstable._core.messages import argument, check_choice, check_count, check_number, option
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.quality_checks import warn_of_gaps_at_extremes, warn_of_hidden_days
from maxstable.indices.seasons import (
    AGGREGATES,
    Window,
    aggregate_windows,
    season_calendar,
    share_complete,
    with_totals,
)
from maxstable.io.names import ELEMENTS
from maxstable.io.records import DECIMALS, MultiDayTotal

# Relative. It is finer than any instrument, and coarser than float32 or unit conversion errors.
_THRESHOLD_TOLERANCE = 1e-6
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

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.MeanIndex("TMAX", ("07-01", "07-05"))(daily).to_dict()
    {2025: 37.8}
    """

    wording, unit, margin_type = "mean of {element}", "{unit}", "continuous"

    def compute(self, days: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.round(_sum(days) / np.isfinite(days).sum(axis=0), DECIMALS)


@attrs.frozen
class Threshold:
    """A level, and the side of it on which a day counts: ``"above"`` or ``"below"``."""

    side: str
    level: float

    @property
    def sign(self) -> int:
        """+1 if days above the level count, and -1 if days below it do."""
        return 1 if self.side == "above" else -1

    def is_reached(self, days: Any) -> Mask:
        """Return which days are at or past the level."""
        return self.sign * (days - self.level) >= -self._tolerance

    def excess(self, days: Floats) -> Floats:
        """Return how far each day is past the level, or 0."""
        excess = self.sign * (days - self.level)
        return np.where(excess > self._tolerance, excess, 0)

    @property
    def _tolerance(self) -> float:
        return _THRESHOLD_TOLERANCE * abs(self.level) + 10.0**-DECIMALS


def _checked_level(level: float | None, field: Any) -> float | None:
    return None if level is None else check_number(field.name, level)


@attrs.frozen(slots=False, repr=False)
class _ThresholdIndex(_BuiltInIndex):
    """An index of the days that reach a threshold."""

    above: float | None = attrs.field(
        default=None,
        kw_only=True,
        converter=attrs.Converter(_checked_level, takes_field=True),  # type: ignore[misc]
    )
    below: float | None = attrs.field(
        default=None,
        kw_only=True,
        converter=attrs.Converter(_checked_level, takes_field=True),  # type: ignore[misc]
    )

    needs_threshold: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        given = sum(level is not None for level in (self.above, self.below))
        if given > 1 or (self.needs_threshold and not given):
            raise InputError(
                f"A {self.kind} takes one threshold, {option('above')} or {option('below')}; "
                f"got {'both' if given else 'neither'}."
            )

    @property
    def _threshold(self) -> Any:
        """The `Threshold`, or None for a total that has none."""
        if self.above is not None:
            return Threshold("above", self.above)
        return None if self.below is None else Threshold("below", self.below)

    @property
    def _at_threshold(self) -> str:
        """The threshold as a template of wording: ``above {above} {unit}``."""
        side = "above" if self.below is None else "below"
        return f"{side} {{{side}}} {{unit}}" if self._threshold else "past a threshold"


@attrs.frozen(slots=False, repr=False)
class CountIndex(_ThresholdIndex):
    """The number of days in a season that are at or past a threshold.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float
        The threshold, in the unit of the readings; give one. A day exactly at it counts.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.CountIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 3.0}
    """

    unit, margin_type, combine = "days", "count", np.add
    day_threshold = derived(lambda self: self._threshold)

    def compute(self, days: Floats) -> ArrayLike:
        return self._threshold.is_reached(days).sum(axis=0)

    @derived
    def wording(self) -> str:
        return f"days with {{element}} at or {self._at_threshold}"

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
    above, below : float
        The threshold, in the unit of the readings; give one. A day exactly at it counts.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.SpellIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 2.0}
    """

    title, unit, margin_type, combine = "Longest run", "days", "count", np.fmax
    day_threshold = derived(lambda self: self._threshold)

    def compute(self, days: Floats) -> ArrayLike:
        number = np.arange(1, len(days) + 1)[:, None]
        last_break = np.maximum.accumulate(np.where(self._threshold.is_reached(days), 0, number))
        return (number - last_break).max(axis=0)

    @derived
    def wording(self) -> str:
        return f"longest run of days with {{element}} at or {self._at_threshold}"

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        return value, math.inf

    def carried_days(self, known: pd.DataFrame) -> pd.DataFrame:
        in_run, short_of_it = self._in_run(known), self._threshold.level - self._threshold.sign
        return known.where(in_run, short_of_it).tail(in_run.sum().max())

    def run_under_way(self, known: pd.DataFrame) -> pd.Series:
        return self._in_run(known).sum()

    def _in_run(self, known: pd.DataFrame) -> pd.DataFrame:
        return self._threshold.is_reached(known)[::-1].cummin()[::-1]


@attrs.frozen(slots=False, repr=False)
class TotalIndex(_ThresholdIndex):
    """The sum of a season's readings, or of how far they pass a threshold.

    With `below`, it is the sum of the shortfalls, as in heating degree days.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"``.
    season : (str, str)
        The first and last day, as ``"MM-DD"``.
    above, below : float, optional
        The threshold, in the unit of the readings; give at most one. A day exactly at it counts.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning. In a season that
        is kept, a missing day adds nothing and nothing is scaled up, so its value may be too low.

    Examples
    --------
    >>> daily = pd.Series([38, 39, 35, 40, 37], pd.date_range("2025-07-01", periods=5))
    >>> ms.TotalIndex("TMAX", ("07-01", "07-05"), above=38)(daily).to_dict()
    {2025: 3.0}
    """

    unit, margin_type, combine, needs_threshold = "{summed_unit}", "total", np.add, False
    day_threshold = derived(lambda self: self._threshold)

    def compute(self, days: Floats) -> Floats:
        return _sum(self._threshold.excess(days) if self._threshold else days)

    @derived
    def wording(self) -> str:
        if self._threshold is None:
            return "total of {element}"
        amount = "excess" if self.below is None else "shortfall"
        return f"total {amount} of {{element}} {self._at_threshold}"

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        only_rises = self._threshold or _is_never_negative(self.element)
        return value if only_rises else -math.inf, math.inf

    def _evaluate(
        self, days: pd.DataFrame, totals: Sequence[MultiDayTotal]
    ) -> tuple[Floats, Floats]:
        # A multi-day total adds to a plain sum, but cannot be compared with a daily threshold.
        readings, _ = with_totals(days, () if self._threshold else totals)
        return self.compute(readings), share_complete(readings)


def _is_never_negative(element: str) -> bool:
    return element in ELEMENTS and ELEMENTS[element].quantity != "temperature"


def _sum(days: Floats) -> Floats:
    # Rounded, so that a total which should equal a strike does not fall just short of it.
    return np.round(np.nansum(days, axis=0), DECIMALS)


#: The indices that a sheet or a command can name, by their `kind`.
INDICES: dict[str, type[WeatherIndex]] = {
    index.__name__.removesuffix("Index").lower(): index
    for index in (MaxIndex, MinIndex, CountIndex, SpellIndex, TotalIndex, MeanIndex)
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
    vars(index).update({name: metadata.get(name, f.default) for name, f in terms_of(kind).items()})
    vars(index).update(element=metadata.get("element", ""), season=(*metadata.get("season", ()),))
    return index
