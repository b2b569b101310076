"""`WeatherIndex`, the base class of all indices."""

import math
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from maxstable._core.estimator import Frozen, derived, forget_inherited, is_default
from maxstable._core.messages import (
    argument,
    check_choice,
    check_count,
    check_number,
    count_of,
    listing,
)
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.elements import check_element, quantity_of, table_of
from maxstable.indices.quality_checks import (
    note_short_seasons,
    warn_of_spikes,
    without_short_seasons,
)
from maxstable.indices.seasons import (
    by_year,
    checked_days,
    day_in_words,
    greatest_length,
    in_form_of,
    normalised_season,
    season_dates,
    share_complete,
    split_seasons,
    totals_by_season,
)
from maxstable.io.names import ELEMENTS
from maxstable.io.records import MultiDayTotal, parse_unit

#: Daily readings: dates by sites, one site's, or a table for each element.
Daily: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, pd.DataFrame | pd.Series]

#: The forecasting margin for each `WeatherIndex.margin_type`.
MARGINS = {"continuous": "ForecastMargin", "count": "CountMargin", "total": "TotalMargin"}

_UNIT_SYMBOLS = {"C": "°C", "F": "°F"}
_MOST_YEARS_AHEAD = 50
_TEMPERATURE_UNITS = ("C", "F", "K")
#: Beyond any reading. An index that is moved this far by a missing day has no bound.
_EXTREME_READING, _UNBOUNDED = 1e12, 1e8
#: The possible readings of a quantity, if they are not all the numbers.
_RANGES = {
    "precipitation": (0, _EXTREME_READING),
    "speed": (0, _EXTREME_READING),
    "humidity": (0, 100),
}
#: Attributes that describe one `compute`. A subclass that overrides it does not inherit them.
_TIED_TO_COMPUTE = (
    *("wording", "title", "unit", "combine", "day_threshold", "bounds_given"),
    *("carried_days", "run_under_way", "_evaluate", "counted_days", "is_monotone"),
    "_bounds_of_selected",
)


@attrs.frozen(slots=False, repr=False)
class WeatherIndex(Frozen):
    """The value of a season at a site on which a contract settles, such as a count of hot days.

    Calling an index on daily readings gives its table of years by sites. An index is immutable
    and hashable, so it can name a peril of a `MultiPerilModel`. Its label is ``str(index)``.

    A subclass declares its terms as annotated fields and defines `compute`. It may also set any
    of the attributes below.

    Parameters
    ----------
    element : str
        The daily variable, such as ``"TMAX"`` or ``"PRCP"``. ``"TMEAN"`` is the unrounded mean of
        the day's ``"TMAX"`` and ``"TMIN"``, and is derived from a dict that has those.
    season : (str, str)
        The first and last day, as ``"MM-DD"``. A season that crosses New Year takes the year in
        which it ends. ``"02-29"`` stands for the end of February in any year.
    min_coverage : float, default 1
        A season with a lower share of its days becomes missing, with a warning.
    years_ahead : int, default 0
        1 is the season after the one priced, and -1 the one before. Only a `DailyModel` can price
        another season than 0.

    Attributes
    ----------
    wording : str
        The index in words, for reports. It may name any field in braces, and ``{unit}``, the unit
        of the daily readings.
    unit : str
        The unit of the index: a plural such as ``"days"``, or ``"{unit}"`` for the readings' own.
    margin_type : {"continuous", "count", "total"}
        Whether `ForecastMargin`, `CountMargin` or `TotalMargin` suits it. By default it is a
        count if `compute` returns integers, and otherwise continuous.
    bounds : (float, float)
        Its least and greatest possible values. A count is at most the season's length.
    extreme : {"max", "min", None}
        For a seasonal extreme, which one it is. Other indices are insured on both tails.
    combine : {np.add, np.fmax, np.fmin, None}
        How the values of the two parts of a season give that of the whole, if they do.
        `value_in_season` needs it.

    Examples
    --------
    >>> class Jumps(ms.WeatherIndex):
    ...     rise: float
    ...
    ...     wording = "rises in {element} of {rise} {unit} or more in a day"
    ...     unit = "jumps"
    ...
    ...     def compute(self, days):
    ...         return (np.diff(days, axis=0) >= self.rise).sum(axis=0)
    >>> jumps = Jumps("TMAX", ("07-01", "07-05"), rise=4)
    >>> jumps(pd.Series([31, 35, 30, 38, 37], pd.date_range("2025-07-01", periods=5))).to_dict()
    {2025: 2.0}
    >>> jumps.describe("C")
    'rises in TMAX of 4 °C or more in a day, 1 July to 5 July'
    >>> jumps.margin()
    CountMargin(days=5)
    """

    element: str
    season: tuple[str, str] = attrs.field(converter=normalised_season)
    min_coverage: float = attrs.field(default=1.0, kw_only=True, eq=False)
    years_ahead: int = attrs.field(default=0, kw_only=True)

    unit: ClassVar[str] = ""
    extreme: ClassVar[str | None] = None
    combine: ClassVar[np.ufunc | None] = None
    #: The `Threshold`, if the index counts or sums only the days that reach one.
    day_threshold: ClassVar[Any] = None
    #: Whether a higher reading on any day can move the index in one direction only.
    is_monotone: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        forget_inherited(cls, WeatherIndex, "compute", _TIED_TO_COMPUTE)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.element, str):
            raise TypeError(f"element must be a name such as 'TMAX', got {self.element!r}.")
        check_number("min_coverage", self.min_coverage, 0, 1, closed="both")
        check_count("years_ahead", self.years_ahead, -_MOST_YEARS_AHEAD, _MOST_YEARS_AHEAD)

    def compute(self, days: Floats) -> ArrayLike:
        """Compute the index from the days of one season.

        Parameters
        ----------
        days : ndarray of shape (n_days, n_sites)
            Every day of the season, in order. A missing reading is NaN.

        Returns
        -------
        ndarray of shape (n_sites,)
            The index at each site.
        """
        raise NotImplementedError(f"{type(self).__name__} must define compute(self, days).")

    @working("Forming seasons")
    def __call__(self, daily: Daily) -> pd.DataFrame | pd.Series:
        """Compute the index for every season and site.

        Parameters
        ----------
        daily : DataFrame, Series or dict
            Readings indexed by date, as `read_daily` gives them, or a dict of them by element.

        Returns
        -------
        DataFrame or Series
            A row for each year in which some site has a reading in the season. Its ``attrs``
            describe the index, for margins and reports. With `years_ahead`, a season stands under
            the year that would have been priced.
        """
        tables = self._tables_in(daily)
        readings = tables.pop(self.element)
        seasons = split_seasons(readings, self.season)
        totals = totals_by_season(readings, seasons)
        warn_of_spikes(seasons.values(), "min" if self._is_on_low_days else "max")
        others = {element: checked_days(table) for element, table in tables.items()}
        if isinstance(readings, pd.Series):  # One site, whatever each series is called.
            site = next(iter(seasons.values())).columns
            others = {e: table.iloc[:, :1].set_axis(site, axis=1) for e, table in others.items()}
        seasons = {year: self._selected(days, others) for year, days in seasons.items()}
        evaluated = [self._evaluate(days, totals[year]) for year, days in seasons.items()]
        seen, coverage = (by_year(seasons, rows) for rows in zip(*evaluated, strict=True))
        table = without_short_seasons(seen, coverage, self.min_coverage)
        table.attrs = self.metadata(readings.attrs.get("units"))
        self._check_table(table, seasons, totals)
        table.index -= self.years_ahead
        note_short_seasons(table, seasons, seen, coverage)
        return in_form_of(readings, table)

    def select(self, days: Mapping[str, Floats]) -> Floats:
        """Reduce the days of all the index's `elements` to the one array that `compute` takes.

        Parameters
        ----------
        days : dict of ndarray
            For each element, one season as days by sites.

        Returns
        -------
        ndarray of shape (n_days, n_sites)
            The days of `element`. A day that fails a further condition gets a value that adds
            nothing to the index.
        """
        return days[self.element]

    def dates(self, year: int) -> pd.DatetimeIndex:
        """List the days on which the index settles.

        Parameters
        ----------
        year : int
            The year that is priced.

        Returns
        -------
        DatetimeIndex
            The season that ends `years_ahead` years after it.
        """
        if (dates := season_dates(self.season, year + self.years_ahead)).empty:
            raise InputError(f"The season of {self} has no day in {year + self.years_ahead}.")
        return dates

    def margin(self, sites: Coordinates | None = None, **options: object) -> BaseEstimator:
        """Make the forecasting margin that suits this index.

        Parameters
        ----------
        sites : DataFrame, optional
            The coordinates of the sites, as for `ForecastMargin`.
        **options : dict
            Further arguments of the margin, such as `resolution`.

        Returns
        -------
        ForecastMargin, CountMargin or TotalMargin
            Not yet fitted.
        """
        check_choice("margin_type", self.margin_type, MARGINS)
        # Looked up by its public name, since margins are a later stage that imports this one.
        kind = getattr(import_module("maxstable"), MARGINS[self.margin_type])
        known: dict[str, object] = {"extreme": self.extreme or "max"}
        if self.margin_type == "count" and math.isfinite(most := self.bounds[1]):
            known["days"] = max(int(most), 2)
        return kind(sites, **known | options)

    def describe(
        self, units: str | None = None, element: str | None = None, year: int | None = None
    ) -> str:
        """Put the index and its season into words.

        Parameters
        ----------
        units : str, optional
            The unit of the daily readings.
        element : str, optional
            What to call them, in place of the index's own `element`.
        year : int, optional
            The year that is priced, to give the season its years.

        Returns
        -------
        str
            Such as ``days with TMAX at or above 38 °C, 1 June to 31 August``.
        """
        season = " to ".join(map(day_in_words, self.season))
        if season and year is not None:
            first, last = (f"{d.day} {d.month_name()} {d.year}" for d in self.dates(year)[[0, -1]])
            season = f"{first.removesuffix(last[-5:])} to {last}"
        elif self.years_ahead:
            season += f", {years_apart(self.years_ahead)} the year priced"
        return ", ".join(filter(None, [self._fill_in(self.wording, units, element), season]))

    def unit_name(self, units: str | None = None, *, plural: bool = True) -> str:
        """Name the unit of the index.

        Parameters
        ----------
        units : str, optional
            The unit of the daily readings.
        plural : bool, default True
            False gives ``day`` in place of ``days``.

        Returns
        -------
        str
            Such as ``°C``, ``days`` or ``mm``; empty if it is unknown.
        """
        name = self._fill_in(self.unit, units)
        is_word = self.unit.endswith("s") or name.endswith("days")
        return name.removesuffix("s") if is_word and not plural else name

    def metadata(self, units: str | None = None) -> dict[str, Any]:
        """Return the ``attrs`` that describe a table of this index.

        Parameters
        ----------
        units : str, optional
            The unit of the daily readings.

        Returns
        -------
        dict
            ``index``, ``element``, ``units``, ``season`` and ``days``. A built-in index adds its
            terms, and any other adds itself as ``definition``.
        """
        described = {
            "index": self.kind,
            "element": self.element or None,
            "units": units,
            "season": self.season,
            "days": greatest_length(self.season),
            "years_ahead": self.years_ahead or None,
        }
        known = {key: value for key, value in described.items() if value is not None}
        return known | self._identity

    def bounds_given(self, value: Floats, missing: Floats) -> tuple[ArrayLike, ArrayLike]:
        """Bound the index of seasons that lack some days, whatever those days were.

        Parameters
        ----------
        value : ndarray
            The index over the observed days.
        missing : ndarray
            The number of days that each season lacks.

        Returns
        -------
        low, high : float or ndarray
            The least and the greatest that the index can be. By default, its `bounds`.
        """
        return self.bounds

    def bounds_of_days(self, days: Mapping[str, Floats]) -> tuple[float, float]:
        """Bound the index of one season at one site, given which of its days are missing.

        Parameters
        ----------
        days : dict of ndarray
            As for `select`, with one column.

        Returns
        -------
        low, high : float
            The least and the greatest that the index can be. They are within `bounds_given`.
        """
        return self._bounds_of_selected(self.select(days))

    def counted_days(self, days: Floats) -> Mask:
        """Mark the days of one season that make its index, for a statement of settlement.

        Parameters
        ----------
        days : ndarray of shape (n_days, n_sites)
            As for `compute`.

        Returns
        -------
        ndarray of bool, of shape (n_days, n_sites)
            By default, every day that has a reading.
        """
        return np.isfinite(days)

    def carried_days(self, known: pd.DataFrame) -> pd.DataFrame:
        """Select the last known days of a season on which the index of the rest depends.

        Parameters
        ----------
        known : DataFrame
            The season so far, dates by sites.

        Returns
        -------
        DataFrame
            The days of an unfinished window or run. By default there are none.
        """
        return known.tail(0)

    def run_under_way(self, known: pd.DataFrame) -> pd.Series:
        """Count the known days that the rest of the season may extend into a longer spell.

        Parameters
        ----------
        known : DataFrame
            The season so far, dates by sites.

        Returns
        -------
        Series
            The number of days at each site. By default it is 0.
        """
        return pd.Series(0, known.columns)

    @derived
    def kind(self) -> str:
        """The kind of index, as labels and sheets name it: ``count`` for `CountIndex`."""
        return _class_in_words(self).replace(" ", "_").lower()

    @derived
    def title(self) -> str:
        """A name that is short enough for the axis of a plot."""
        return _class_in_words(self)

    @derived
    def wording(self) -> str:
        """The index in words. The default gives the class's name, the element and the terms."""
        terms = ", ".join(f"{name.replace('_', ' ')} {{{name}}}" for name in self.terms)
        return f"{self.title.lower()} of {{element}}" + f" ({terms})" * bool(terms)

    @derived
    def margin_type(self) -> str:
        """The kind of margin that suits the index."""
        with np.errstate(all="ignore"):
            value = self.compute(np.zeros((greatest_length(self.season), 1)))
        return "count" if np.asarray(value).dtype.kind in "iub" else "continuous"

    @derived
    def bounds(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        if self.margin_type == "count":
            return 0, greatest_length(self.season) if self.season else math.inf
        return 0 if self.margin_type == "total" else -math.inf, math.inf

    @property
    def elements(self) -> tuple[str, ...]:
        """The elements that the index reads: its own, and then those of any conditions."""
        return (self.element,)

    @property
    def terms(self) -> dict[str, Any]:
        """The fields that define the index, other than the element, the season and its year."""
        shared = attrs.fields_dict(WeatherIndex)
        return {
            field.name: value
            for field in attrs.fields(type(self))
            if field.name not in shared
            and not is_default(value := getattr(self, field.name), field.default)
        }

    def __str__(self) -> str:
        named = self.terms | ({"years_ahead": self.years_ahead} if self.years_ahead else {})
        terms = [f"{name} {_format_term(value, '.12g')}" for name, value in named.items()]
        return " ".join([self.element, self.kind, "/".join(self.season), *terms])

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies a table's attrs in every operation.

    @property
    def _identity(self) -> dict[str, Any]:
        """What `metadata` must add so that the index can be recovered from a table."""
        return {"definition": self}

    @property
    def _is_on_low_days(self) -> bool:
        return self.extreme == "min" or "below" in self.terms

    def _selected(self, days: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Apply `select` to one season, given the whole tables of the other elements."""
        arrays = {element: table.reindex_like(days).to_numpy() for element, table in others.items()}
        selected = pd.DataFrame(
            self.select(arrays | {self.element: days.to_numpy()}), days.index, days.columns
        )
        selected.attrs = days.attrs
        return selected

    def _evaluate(
        self, days: pd.DataFrame, totals: Sequence[MultiDayTotal]
    ) -> tuple[Floats, Floats]:
        """Return one season's index at each site, and the season's coverage there."""
        with np.errstate(all="ignore"):
            value = np.asarray(self.compute(days.to_numpy(copy=True)), dtype=float)
        if value.shape != days.shape[1:]:
            raise InputError(
                f"{type(self).__name__}.compute gave shape {value.shape} for days of shape "
                f"{days.shape}. It must return one value for each site: reduce along axis=0."
            )
        return value, share_complete(days.to_numpy())

    def _bounds_of_selected(self, days: Floats) -> tuple[float, float]:
        is_missing, (least, most) = np.isnan(days), self.bounds
        if not self.is_monotone:
            value = np.nan if is_missing.all() else self._evaluate(pd.DataFrame(days), ())[0][0]
            given = self.bounds_given(np.array(value), np.array(is_missing.sum()))
            return float(np.fmax(given[0], least)), float(np.fmin(given[1], most))
        fills = _RANGES.get(quantity_of(self.element) or "", (-_EXTREME_READING, _EXTREME_READING))
        ends = np.sort(self.compute(np.where(is_missing, fills, days)))
        low, high = np.where(np.abs(ends) > _UNBOUNDED, np.copysign(np.inf, ends), ends).tolist()
        return max(low, least), high

    def _check_table(
        self,
        table: pd.DataFrame,
        seasons: dict[int, pd.DataFrame],
        totals: Mapping[int, Sequence[MultiDayTotal]],
    ) -> None:
        """Warn of seasons whose value is probably wrong."""

    def _tables_in(self, daily: Daily) -> dict[str, Any]:
        if isinstance(daily, Mapping):
            return {element: table_of(daily, element) for element in self.elements}
        if len(self.elements) > 1:
            raise InputError(
                f"The index reads {listing(self.elements)}, so daily must be a dict of tables by "
                "element."
            )
        check_element(daily, self.element)
        return {self.element: daily}

    def _fill_in(self, template: str, units: str | None, element: str | None = None) -> str:
        unit = _UNIT_SYMBOLS.get(units or "", units or "")
        words = {name: _format_term(value, "g") for name, value in self.get_params().items()}
        words |= {"element": element or self.element or "readings", "unit": unit}
        words["summed_unit"] = unit + " days" * (units in _TEMPERATURE_UNITS)
        try:
            # An unknown unit would leave a space before a bracket.
            return re.sub(r" (?=[)%])", "", " ".join(template.format(**words).split()))
        except (KeyError, IndexError, ValueError) as error:
            raise InputError(
                f"{type(self).__name__} cannot fill in {template!r} ({error!r}). "
                f"The braces may hold {listing(words, most=20)}."
            ) from None


def check_unit(units: str | None, metadata: Mapping[Any, Any]) -> None:
    """Refuse `units` that contradict those of a table, since nothing converts its values.

    `units` may name one for each quantity, as in ``"F,in"``.
    """
    own = str(metadata.get("units", ""))
    for quantity in {element.quantity for element in ELEMENTS.values()}:
        held = parse_unit(own, quantity)
        for named in (units or "").split(","):
            if held and parse_unit(named, quantity) not in (None, held):
                of_element = f" of {metadata['element']}" if "element" in metadata else ""
                raise InputError(
                    f"{argument('units')} says {named.strip()}, but the model's readings"
                    f"{of_element} are in {own}, and nothing is converted. Give the strikes in "
                    f"{own}, or fit anew from the daily records."
                )


def years_apart(years_ahead: int) -> str:
    """Return ``1 year after`` for 1, and ``2 years before`` for -2."""
    return f"{count_of(abs(years_ahead), 'year')} {'after' if years_ahead > 0 else 'before'}"


def _class_in_words(index: WeatherIndex) -> str:
    """Return ``Dry days`` for an instance of ``DryDaysIndex``."""
    name = type(index).__name__.removesuffix("Index")
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).capitalize()


def _format_term(value: object, style: str) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {_format_term(item, style)}" for key, item in value.items())
    return format(value, style) if isinstance(value, float) else str(value)
