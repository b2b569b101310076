"""The checks that readings are what they claim to be."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io.daily.record import Record, monthly_error
from maxstable.io.daily.units import Unit, units_of
from maxstable.io.decoding import OtherContentError

# A little beyond the world's records: in °C, mm and m/s, and in whichever unit gives most room.
_POSSIBLE = {"temperature": (-95, 65), "precipitation": (0, 2000), "speed": (0, 120)}
_POSSIBLE_IN_SOME_UNIT = {"temperature": (-139, 149), "precipitation": (0, 2000), "speed": (0, 432)}
_NINES = re.compile(r"-?99+(\.9+)?")
#: Codes for a missing value in some files, and true readings in others.
_DOUBTFUL_CODES = (99.99, 999.0, 999.9, 999.99, 9999.0)
_MOST_IMPOSSIBLE = 0.01
_FEW_FAILURES = 10
_PACKING_ERROR = 0.01  # Millimetres.


def check_file(records: Sequence[Record], name: str, code: str) -> None:
    """Refuse a file that is monthly, or of which little or nothing is left."""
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


def plausible(record: Record, quantity: str) -> Record:
    """The readings that are possible on Earth, and are no codes for a missing value."""
    if quantity == "precipitation" and (record.values < 0).any():
        # Packing into integers leaves dry days a hair below zero.
        size = 25.4 if record.unit is None else record.unit.size * record.unit.multiple
        dry = (record.values < 0) & (record.values * size > -_PACKING_ERROR)
        record = attrs.evolve(record, values=np.where(dry, 0.0, record.values))
    return _without_codes(_without_impossible(record, quantity))


def looks_like_tenths(title: str, values: Floats) -> bool:
    """Whether a column that NOAA might have written bears the marks of its tenths."""
    distinct = np.unique(values[~np.isnan(values)])
    if (distinct % 1).any():
        return False
    if title.upper() in ("TMAX", "TMIN"):
        # Whole degrees Fahrenheit take only two in eleven of the tenths of a degree Celsius.
        fahrenheit = distinct * 0.18
        return len(distinct) >= 6 and bool((abs(fahrenheit - fahrenheit.round()) < 0.1).all())
    # In whole units, it writes rain and wind with decimals.
    return title in ("PRCP", "WSFG", "WSF5") and bool((distinct >= 100).any())


def _bounds(unit: Unit | None, quantity: str) -> Floats:
    if unit is None:
        return np.array(_POSSIBLE_IN_SOME_UNIT[quantity], dtype=float)
    metric = next(iter(units_of(quantity).values()))
    return metric.convert(np.array(_POSSIBLE[quantity], dtype=float), unit) / unit.multiple


def _without_impossible(record: Record, quantity: str) -> Record:
    unit, values = record.unit, record.values
    lowest, highest = _bounds(unit, quantity)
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
    if sum(not _NINES.fullmatch(value) for value in found) > _MOST_IMPOSSIBLE * len(wrong):
        kelvin = ", or 'K'" * (quantity == "temperature")
        raise InputError(
            f"{problem} Give the file's true unit with {option('source_units')}, such as "
            f"'0.1 {next(iter(units_of(quantity)))}' for tenths{kelvin}; or correct the file."
        )
    warn("data.impossible-readings", f"{problem} They were dropped.", [record.site])
    return record.where(~wrong)


def _without_codes(record: Record) -> Record:
    """Drop a value such as 999.9 where it is more than twice any other reading."""
    highest = record.values.max(initial=0)
    in_tenths = record.unit is not None and record.unit.multiple != 1  # There, 999 is 99.9.
    if in_tenths or highest not in _DOUBTFUL_CODES:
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
