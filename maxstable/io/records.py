"""One site's daily record: its unit, unit conversion, multi-day totals and plausibility checks."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import argument, listing, option, some
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.files import OtherContentError
from maxstable.io.names import Element
from maxstable.io.places import Selection
from maxstable.io.table import parse_number

#: Conversions are rounded here, so that 35 °C is exactly 95 °F and reaches a strike of 95.
DECIMALS = 9
_FRACTIONS = {r"0[.,]1|1/10\b|tenths?": 0.1, r"0[.,]01|1/100|hundredths?": 0.01}

#: The fields of a record that have an entry for each reading.
_PER_OBSERVATION_FIELDS = ("days", "values", "spans", "minutes", "offsets", "stamps")

_US_STATION = re.compile(r"(GHCND:)?(US|AQ|CQ|GQ|RQ|VQ)[0-9A-Z][\w-]{8}")
#: For conversions that undo NOAA's own: the resolution at which US observers report, and the share
#: of a record that must fit that resolution. Some networks do measure heat and rain in metric
#: units; gusts are in mph in some years and in knots in others.
_US_RESOLUTIONS = {
    ("C", "F"): (1.0, 0.75),
    ("mm", "in"): (0.01, 0.75),
    ("m/s", "mph"): (1.0, None),
    ("m/s", "kn"): (1.0, None),
}

#: GHCN-Daily's element codes for a multi-day total and for its number of days.
MULTI_DAY_CODES = {"PRCP": ("MDPR", "DAPR")}
_TOTALS_KEY = "multi_day_totals"

_FEW_FAILURES = 10
#: The kinds of flag that only warn: the finding's code, and its message.
FLAG_WARNINGS = {
    "presumed": (
        "data.presumed-zeros",
        "Some zeros were not observed but presumed by the publisher (flag P), and were kept: {}. "
        "They make a site look drier and more complete than it is.",
    ),
    "unobserved": (
        "data.unobserved-zeros",
        "Zeros that the publisher flags as not measured were left missing: {}.",
    ),
    "partial": (
        "data.partial-days",
        "Amounts that the publisher flags as covering only a part of their day were kept: {}. "
        "Those days may have been wetter.",
    ),
}


@attrs.frozen
class Unit:
    """A unit, with its `size` and `zero` in °C, mm or m/s.

    Attributes
    ----------
    multiple : float
        What a file's numbers are multiplied by to be in this unit: 0.1 for tenths.
    is_rate : bool
        Whether the numbers are precipitation rates, so that a day takes their mean, not their sum.
    """

    name: str
    quantity: str
    size: float = 1.0
    zero: float = 0.0
    multiple: float = 1.0
    is_rate: bool = False

    @property
    def label(self) -> str:
        """The unit as a user would write it, with its multiple, such as ``0.1 mm``."""
        if self.is_rate:
            per = {1: "day", 24: "h"}.get(round(self.multiple), "s")
            return f"{self.name}/{per}"
        return self.name if self.multiple == 1 else f"{self.multiple:g} {self.name}"

    def convert(self, values: Floats, target: "Unit") -> Floats:
        """Convert a file's numbers from this unit to the `target` unit."""
        factor = self.multiple * self.size / target.size
        return np.round(values * factor + (self.zero - target.zero) / target.size, DECIMALS) + 0.0


_UNIT_SPELLINGS = {
    Unit("C", "temperature"): "c oc °с celsius celcius centigrade",
    Unit("F", "temperature", 5 / 9, -160 / 9): "f of fahrenheit",
    Unit("K", "temperature", 1.0, -273.15): "k kelvin",
    Unit(
        "mm", "precipitation"
    ): "mm millimeter millimeters millimetre millimetres kgm2 lm2 мм 毫米",
    Unit("mm", "precipitation", is_rate=True): "mmday mmday1 mmd mmd1 kgm2d1 kgm2day1",
    Unit("mm", "precipitation", multiple=24, is_rate=True): "mmh mmh1 mmhr mmhr1 mmhour",
    Unit("mm", "precipitation", multiple=86400, is_rate=True): "kgm2s1 kgm2s mms mms1",
    Unit("cm", "precipitation", 10.0): "cm",
    Unit("m", "precipitation", 1000.0): "m",
    Unit("m", "precipitation", 1000.0, multiple=24, is_rate=True): "mh mh1",
    Unit("in", "precipitation", 25.4): "in inch inches",
    Unit("m/s", "speed"): "ms ms1 msec mps meterpersecond metrepersecond meterpersekund",
    Unit("km/h", "speed", 1 / 3.6): "kmh kmh1 kph",
    Unit("mph", "speed", 0.44704): "mph",
    Unit("kn", "speed", 1852 / 3600): "kn kt kts knot knots",
    Unit("%", "humidity"): "% percent pct",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}


def parse_unit(text: str, quantity: str) -> Unit | None:
    """Parse a unit such as ``°F`` or ``0.1 mm``. Return None unless it measures `quantity`."""
    text, fraction = unicodedata.normalize("NFKC", text).strip().casefold(), 1.0
    for pattern, size in _FRACTIONS.items():
        if found := re.match(rf"(?:{pattern})(?: of(?: an?\b)?)?", text):
            text, fraction = text[found.end() :], size
            break
    # Stray letters come with a degree sign that was decoded wrongly.
    unit = _UNITS.get(text) or _UNITS.get(re.sub(r"deg(rees?)?|grad(en|os)?|[^a-z0-9]", "", text))
    if unit is None or unit.quantity != quantity:
        return None
    return attrs.evolve(unit, multiple=unit.multiple * fraction)


def is_unit(text: str) -> bool:
    """Return whether `text` spells a unit of any quantity."""
    return any(
        parse_unit(text, quantity) for quantity in {unit.quantity for unit in _UNIT_SPELLINGS}
    )


def units_of(quantity: str) -> dict[str, Unit]:
    """Return the units that results can have, by name. The metric one comes first."""
    return {u.name: u for u in _UNIT_SPELLINGS if u.quantity == quantity and not u.is_rate}


@attrs.frozen(eq=False)
class DailyRecord:
    """The observations of one site in one file. After `drop_missing`, none is NaN.

    Attributes
    ----------
    days : ndarray of datetime64[D]
    values : ndarray
        As the file has them, so possibly in tenths.
    unit : Unit or None
        None if neither the file nor the user stated it.
    spans : ndarray or None
        The number of days that each observation covers, ending on its date; NaN if unknown. None
        if all cover one day.
    minutes : ndarray or None
        For sub-daily observations, their times in minutes from midnight.
    offsets : ndarray or None
        How many minutes those times are ahead of UTC, if the file says.
    stamps : ndarray or None
        For daily observations that are stamped with a time in UTC, its minutes from midnight.
    failed : int
        How many readings were dropped because they failed the publisher's quality control.
    flagged : mapping
        How many readings have each kind of flag in `FLAG_WARNINGS`.
    may_accumulate : bool
        Whether the amounts are ECMWF's, which in some products run up from 00:00 UTC.
    leap_days : bool
        Whether the calendar has 29 February.
    """

    source: str
    site: Any
    days: NDArray[Any]
    values: Floats
    unit: Unit | None
    spans: Floats | None = None
    minutes: Floats | None = None
    offsets: Floats | None = None
    stamps: Floats | None = None
    failed: int = 0
    flagged: Mapping[str, int] = attrs.Factory(dict)
    may_accumulate: bool = False
    leap_days: bool = True

    def where(self, kept: Mask | Indices | slice) -> Self:
        """Return a record of the `kept` observations."""
        if not isinstance(kept, slice) and kept.dtype == bool and kept.all():
            return self  # No copy, so that the cells of a grid keep sharing one array of dates.
        arrays = {name: getattr(self, name) for name in _PER_OBSERVATION_FIELDS}
        return attrs.evolve(self, **{n: a[kept] for n, a in arrays.items() if a is not None})

    def drop_missing(self, **flags: Mask) -> Self:
        """Return the record without missing, failed and unobserved values, and count the flags."""
        kept = ~np.isnan(self.values)
        counts = {}
        for kind in filter(flags.__contains__, ("failed", *FLAG_WARNINGS)):
            counts[kind] = int(np.count_nonzero(kept & flags[kind]))
            if kind in ("failed", "unobserved"):
                kept = kept & ~flags[kind]
        return attrs.evolve(self.where(kept), failed=counts.pop("failed", 0), flagged=counts)

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """The first and last dates."""
        numbers = self.days.view(np.int64)  # Comparing dates is several times slower.
        return self.days[numbers.argmin()], self.days[numbers.argmax()]

    @property
    def monthly(self) -> bool:
        """Whether the readings come a month apart."""
        if len(self.days) > 1 and abs(self.days[1] - self.days[0]).astype(int) < 28:
            return False
        gaps = np.diff(np.sort(self.days).view(np.int64))
        return bool(len(gaps) > 1 and gaps.min() >= 28 and np.median(gaps) <= 31)

    def one_a_day(self) -> Self:
        """Return the record sorted by date, without duplicates. Conflicting values are an error."""
        if (self.days.view(np.int64)[1:] > self.days.view(np.int64)[:-1]).all():
            return self
        _, first, which = np.unique(self.days, return_index=True, return_inverse=True)
        earlier = self.values[first][which]
        if len(conflicts := np.flatnonzero(earlier != self.values)):
            at = conflicts[0]
            raise conflict_error(self, earlier[at], self.values[at], self.days[at])
        return self.where(first)


def conflict_error(record: DailyRecord, one: float, other: float, when: object) -> InputError:
    """Return the error for two different observations at one site and time."""
    return InputError(
        f"{record.source} gives site {record.site!r} both {one:g} and {other:g} on {when}. If the "
        f"rows belong to several sites, name their column with {option('site_column')}; if to "
        "several times of day, call their column 'hour'."
    )


def monthly_error(source: str) -> OtherContentError:
    """Return the error for a file that has one value per month."""
    return OtherContentError(
        f"{source} is monthly, not daily: its values are means or totals, not readings. "
        "Get the station's daily file."
    )


@attrs.frozen
class MissingValues:
    """What the user said about missing values: `words` in lower case, `numbers`, and blanks."""

    words: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()
    blank_is_zero: bool = False

    @classmethod
    def of(cls, na_values: Any, blank_is_zero: Any, is_rain: bool) -> Self:
        """Validate the arguments of `read_daily`. Only rain can have blanks for zeros."""
        if not isinstance(blank_is_zero, bool | np.bool_ | None):
            raise TypeError(f"blank_is_zero must be True or False, got {blank_is_zero!r}.")
        is_one = isinstance(na_values, str) or not isinstance(na_values, Iterable)
        given = [] if na_values is None else [na_values] if is_one else list(na_values)
        if isinstance(na_values, dict) or not all(isinstance(code, str | Real) for code in given):
            raise TypeError(
                f"na_values must be a word, a number or a list of them, got {na_values!r}."
            )
        words = frozenset(str(code).strip().casefold() for code in given)
        numbers = tuple(parse_number(word.replace(",", "."), ".") for word in words)
        return cls(words, numbers, bool(blank_is_zero and is_rain))

    def has(self, cell: str) -> bool:
        """Return whether a cell is one of the user's codes, as it was typed."""
        return cell.casefold() in self.words

    def dropped_from(self, values: Floats) -> Floats:
        """Return a file's numbers with NaN for the user's codes."""
        return np.where(np.isin(values, self.numbers), np.nan, values) if self.numbers else values


@attrs.frozen(kw_only=True)
class DailyRequest:
    """The arguments of `read_daily` that the reader of one file needs."""

    element: Element
    selection: Selection
    source_unit: Unit | None
    columns: Sequence[str] | None
    date_column: str | None
    site_column: str | None
    value_column: str | Sequence[str] | None
    date_format: str | None
    decimal: str | None
    missing: MissingValues

    def stated_unit(self, text: str, where: str) -> Unit | None:
        """Parse a file's stated unit. An unknown one is an error without ``source_units``."""
        unit = parse_unit(text, self.element.quantity)
        if text and unit is None and self.source_unit is None:
            raise InputError(
                f"{where} gives its unit as {text!r}, which is not a known unit of "
                f"{self.element.quantity}. Say what it holds with {option('source_units')}."
            )
        return unit


def find_unit(keyword: str, text: str | None, element: Element) -> Unit | None:
    """Parse the unit that the user gave for the argument `keyword`, if any."""
    if text is None:
        return None
    unit = parse_unit(str(text), element.quantity)
    # Files may hold tenths; results never do.
    if unit is None or (keyword == "units" and unit.multiple != 1):
        choices = listing(units_of(element.quantity))
        raise InputError(
            f"{argument(keyword)} for {element.code} must be one of {choices}, got {text!r}."
        )
    return unit


def with_source_unit(records: Sequence[DailyRecord], given: Unit | None) -> list[DailyRecord]:
    """Apply the user's ``source_units`` to the records.

    It applies to records that state no unit. If all state one, it overrides them, with a warning.
    """
    if given is None:
        return list(records)
    overrules = all(record.unit is not None for record in records)
    differing = {r.source: r.unit for r in records if r.unit and not _units_agree(r.unit, given)}
    if differing:
        said = option("source_units", given.label)
        warn(
            "data.unit-overruled" if overrules else "data.unit-kept",
            some([f"{source} states {unit.label}" for source, unit in differing.items()], most=3)
            + (
                f", but was read as {said} says."
                if overrules
                else f", which was believed: {said} was applied only to the files that state none."
            ),
            differing,
        )
    return [
        attrs.evolve(record, unit=given)
        if record.unit is None or (overrules and not _units_agree(record.unit, given))
        else record
        for record in records
    ]


def common_unit(records: Sequence[DailyRecord]) -> Unit | None:
    """Return the unit that all the records share. Raise an error if they differ."""
    examples = {record.unit and record.unit.name: record for record in records}
    if len(examples) > 1:
        found = "; ".join(f"{name or 'none stated'} in {r.source}" for name, r in examples.items())
        remedy = (
            f"Say what is unstated with {option('source_units')}"
            if None in examples
            else f"Choose {option('units')}"
        )
        raise InputError(f"The readings are not in one unit: {found}. {remedy}.")
    return records[0].unit


def in_unit(record: DailyRecord, target: Unit | None) -> Floats:
    """Return the values in the `target` unit. US values are rounded back to those reported."""
    if target is None:
        return record.values
    if record.unit is None:
        raise InputError(
            f"{record.source} does not state its unit, so it cannot be had in {target.name}. "
            f"Say what it holds with {option('source_units')}."
        )
    values = record.unit.convert(record.values, target)
    steps = _US_RESOLUTIONS.get((record.unit.name, target.name))
    if steps is None or not _US_STATION.fullmatch(str(record.site)):
        return values
    step, share = steps
    reported = np.round(np.round(values / step) * step, DECIMALS) + 0.0
    on_a_step = np.abs(values - reported) <= 0.0501 * record.unit.size / target.size
    if share is None:
        return np.where(on_a_step, reported, values)
    nonzero = values != 0
    return reported if (on_a_step & nonzero).sum() >= share * nonzero.sum() else values


def _units_agree(stated: Unit, given: Unit) -> bool:
    """Return whether the user's unit is the file's, perhaps without its multiple (tenths)."""
    same_size = stated.multiple == given.multiple or stated.multiple < given.multiple == 1
    return stated.name == given.name and same_size


class MultiDayTotal(NamedTuple):
    """A multi-day total: the `amount` at a site over `days` days, up to and including `last`.

    It is rain that was measured only after several days. Those days are NaN in a daily table, so
    that the total is never mistaken for one day's rain. The totals are kept in the table's
    ``attrs`` as JSON text, which pandas copies cheaply and can save.
    """

    site: Any
    last: np.datetime64
    days: int
    amount: float


def with_multi_day_totals(
    readings: list[DailyRecord],
    totals: Sequence[DailyRecord] = (),
    lengths: Sequence[DailyRecord] = (),
) -> list[DailyRecord]:
    """Return `readings` followed by `totals`, whose ``spans`` are looked up in `lengths`."""
    known = {(r.site, day): n for r in lengths for day, n in zip(r.days, r.values, strict=True)}
    return readings + [
        attrs.evolve(r, spans=np.array([known.get((r.site, day), np.nan) for day in r.days], float))
        for r in totals
    ]


def accumulation_spans(days: NDArray[Any], carried: Mask) -> Floats:
    """Return the days that each row covers: its own, and the carried-over days just before it."""
    carried_days, spans = set(days[carried]), np.ones(len(days))
    for row in np.flatnonzero(np.isin(days - 1, days[carried]) & ~carried):
        while days[row] - int(spans[row]) in carried_days:
            spans[row] += 1
    return spans


def pack_totals(
    table: Floats, sites: list[Any], first: np.datetime64, totals: Iterable[MultiDayTotal]
) -> dict[str, str]:
    """Return the ``attrs`` that store the totals, and set the days they cover to NaN in `table`.

    `table` is sites by days, starting on the date `first`.
    """
    rows, packed = {site: row for row, site in enumerate(sites)}, []
    for site, last, days, amount in dict.fromkeys(totals):
        series, end = table[rows[site]], int((last - first).astype(int)) + 1
        if end < days or np.nansum(series[end - days : end]) > 0:
            continue  # If rain was observed on its days, the total may or may not include it.
        series[end - days : end] = np.nan
        packed.append(
            [str(site), str(last), days, amount, *_reference_observation(series, end, first)]
        )
    return {_TOTALS_KEY: json.dumps(packed)} if packed else {}


def has_totals(metadata: Mapping[Any, Any]) -> bool:
    """Return whether the ``attrs`` of a daily table hold any multi-day totals."""
    return _TOTALS_KEY in metadata


def totals_in(daily: pd.DataFrame, metadata: Mapping[Any, Any]) -> list[MultiDayTotal]:
    """Return the multi-day totals in a daily table's ``attrs`` that are still valid for it."""
    columns = {str(site): column for column, site in enumerate(daily.columns)}
    packed = [entry for entry in json.loads(metadata.get(_TOTALS_KEY, "[]")) if entry[0] in columns]
    rows = daily.index.get_indexer(pd.DatetimeIndex([entry[4] for entry in packed]))
    values = daily.to_numpy()
    # Arithmetic on a table keeps its attrs, and would leave the totals in the old unit.
    changed = {
        site
        for (site, *_, seen), row in zip(packed, rows, strict=True)
        if row >= 0 and abs(values[row, columns[site]] - seen) > 1e-6 * seen
    }
    if changed:
        warn(
            "data.totals-not-used",
            "The daily values were changed after they were read, so the totals over several days "
            "that came with them were not used.",
            sorted(changed),
            "To change the unit, give units= to read_daily.",
        )
    return [
        MultiDayTotal(daily.columns[columns[site]], np.datetime64(last), days, amount)
        for site, last, days, amount, *_ in packed
        if site not in changed
    ]


def _reference_observation(
    series: Floats, end: int, first: np.datetime64
) -> tuple[str | None, float]:
    """Return a wet day near a total and its value, to detect a later change of unit."""
    start = max(end - 400, 0)
    nearby = series[start : end + 400]
    candidates = np.flatnonzero(nearby > 0) if (nearby > 0).any() else np.flatnonzero(nearby == 0)
    if not len(candidates):
        return None, 0.0
    nearest = start + candidates[np.abs(start + candidates - end).argmin()]
    return str(first + nearest), float(series[nearest])


def check_file(records: Sequence[DailyRecord], name: str, code: str) -> None:
    """Refuse a file that is monthly, has no valid observation, or mostly failed quality control."""
    kept, failed = sum(len(r.days) for r in records), sum(r.failed for r in records)
    if failed > max(kept, _FEW_FAILURES):
        raise OtherContentError(
            f"{name} has its own flags or valid range against {failed:,} of its {failed + kept:,} "
            f"readings of {code}. If they are sound all the same, take the flags out of the file."
        )
    if not kept:
        raise OtherContentError(f"{name} has no valid reading of {code}.")
    if max(records, key=lambda record: len(record.days)).monthly:
        raise monthly_error(name)


def looks_like_tenths(title: str, values: Floats) -> bool:
    """Return whether a column with one of NOAA's titles appears to be in tenths of a unit."""
    if (values[:10_000] % 1 > 0).any():  # This spares most long columns their sorting.
        return False
    distinct = np.unique(values[~np.isnan(values)])
    if (distinct % 1).any():
        return False
    if title.upper() in ("TMAX", "TMIN"):
        # Whole degrees Fahrenheit take only two in eleven of the tenths of a degree Celsius.
        fahrenheit = distinct * 0.18
        return len(distinct) >= 6 and bool((abs(fahrenheit - fahrenheit.round()) < 0.1).all())
    # In whole units, NOAA writes rain and wind with decimals.
    return title in ("PRCP", "WSFG", "WSF5") and bool((distinct >= 100).any())
