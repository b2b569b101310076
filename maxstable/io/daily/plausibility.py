"""Check that observations are physically plausible, and drop missing-value codes."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io.daily.record import DailyRecord, monthly_error
from maxstable.io.daily.units import Unit, units_of
from maxstable.io.decoding import OtherContentError

# Bounds a little beyond the world records: in °C, mm and m/s, and then the widest in any unit.
_PHYSICAL_RANGE = {"temperature": (-95, 65), "precipitation": (0, 2000), "speed": (0, 120)}
_RANGE_IN_ANY_UNIT = {"temperature": (-139, 149), "precipitation": (0, 2000), "speed": (0, 432)}
_NINES = re.compile(r"-?99+(\.9+)?")
#: Values that mean "missing" in some files, but are real observations in others.
_POSSIBLE_DAILY_CODES = (99.99, 999.0, 999.9, 999.99, 9999.0)
_MAX_IMPOSSIBLE_SHARE = 0.01
_FEW_FAILURES = 10
_PACKING_ERROR = 0.01  # Millimetres.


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


def drop_implausible(record: DailyRecord, quantity: str) -> DailyRecord:
    """Return the record without physically impossible values and missing-value codes."""
    if quantity == "precipitation" and (record.values < 0).any():
        # Packing into integers leaves dry days slightly below zero.
        size = 25.4 if record.unit is None else record.unit.size * record.unit.multiple
        dry = (record.values < 0) & (record.values * size > -_PACKING_ERROR)
        record = attrs.evolve(record, values=np.where(dry, 0.0, record.values))
    return _drop_missing_codes(_drop_impossible(record, quantity))


def looks_like_tenths(title: str, values: Floats) -> bool:
    """Return whether a column with one of NOAA's titles appears to be in tenths of a unit."""
    distinct = np.unique(values[~np.isnan(values)])
    if (distinct % 1).any():
        return False
    if title.upper() in ("TMAX", "TMIN"):
        # Whole degrees Fahrenheit take only two in eleven of the tenths of a degree Celsius.
        fahrenheit = distinct * 0.18
        return len(distinct) >= 6 and bool((abs(fahrenheit - fahrenheit.round()) < 0.1).all())
    # In whole units, NOAA writes rain and wind with decimals.
    return title in ("PRCP", "WSFG", "WSF5") and bool((distinct >= 100).any())


def _physical_bounds(unit: Unit | None, quantity: str) -> Floats:
    if unit is None:
        return np.array(_RANGE_IN_ANY_UNIT[quantity], dtype=float)
    metric = next(iter(units_of(quantity).values()))
    return metric.convert(np.array(_PHYSICAL_RANGE[quantity], dtype=float), unit) / unit.multiple


def _drop_impossible(record: DailyRecord, quantity: str) -> DailyRecord:
    unit, values = record.unit, record.values
    lowest, highest = _physical_bounds(unit, quantity)
    if unit is not None and unit.is_rate and record.minutes is not None:
        highest *= 6  # An hour can rain harder than a whole day.
    wrong = (values < lowest) | (values > highest)
    if unit is None or unit.multiple == 1:
        wrong |= values == -99
    if not wrong.any():
        return record
    found = [f"{value:g}" for value in values[wrong]]
    examples = (f"{value} on {day}" for value, day in zip(found, record.days[wrong], strict=True))
    problem = (
        f"{record.source}, site {record.site!r}, has {len(found):,} readings that are impossible "
        f"{'in any usual unit' if unit is None else f'in {unit.name}'}: "
        f"{listing(examples, most=3)}."
    )
    if sum(not _NINES.fullmatch(value) for value in found) > _MAX_IMPOSSIBLE_SHARE * len(wrong):
        kelvin = ", or 'K'" * (quantity == "temperature")
        raise InputError(
            f"{problem} Give the file's true unit with {option('source_units')}, such as "
            f"'0.1 {next(iter(units_of(quantity)))}' for tenths{kelvin}; or correct the file."
        )
    warn("data.impossible-readings", f"{problem} They were dropped.", [record.site])
    return record.where(~wrong)


def _drop_missing_codes(record: DailyRecord) -> DailyRecord:
    """Drop a value such as 999.9 where it is more than twice any other reading."""
    highest = record.values.max(initial=0)
    in_tenths = record.unit is not None and record.unit.multiple != 1  # There, 999 is 99.9.
    if in_tenths or highest not in _POSSIBLE_DAILY_CODES:
        return record
    coded = record.values == highest
    if coded.all() or 2 * record.values[~coded].max() >= highest:
        return record
    warn(
        "data.missing-code",
        f"{record.source}, site {record.site!r}, has {highest:g} on "
        f"{listing(map(str, record.days[coded]), most=3)}, far above every other reading; "
        "it was taken as a code for missing.",
        [record.site],
    )
    return record.where(~coded)
