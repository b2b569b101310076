"""Missing values: blank dry days, traces, and values that can only be codes."""

import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from maxstable._core.blocks import site_index
from maxstable._core.findings import warn
from maxstable._core.messages import argument, listing, naming, option, worded
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.io.records import DailyRecord, MissingValues, Unit, units_of

#: Words for an amount of rain too small to measure.
TRACE = re.compile(
    r"(t|tr|trc|traces?|trazas?|tra[çc]os?|tracc(e|ia)|spur(en)?|sp|ip|inap|inapreciable|следы"
    r"|微量)\.?|< ?0?[.,](1|0\d+)0*",
    re.IGNORECASE,
)
_LONGEST_DRY_SPELL = 366  # In days. A longer run of blanks is a gap in the record.
_FEW_ZEROS = 0.1  # The share of wet days that traces and rounding may turn into 0.
_FEW_WET_DAYS = 20  # A year with fewer is not judged by itself.

# Bounds a little beyond the world records: in °C, mm, m/s and %, and then the widest in any unit.
_PHYSICAL_RANGE = {
    "temperature": (-95, 65),
    "precipitation": (0, 2000),
    "speed": (0, 120),
    "humidity": (0, 105),
}
_RANGE_IN_ANY_UNIT = _PHYSICAL_RANGE | {"temperature": (-139, 149), "speed": (0, 432)}
_KELVIN_RANGE = (178, 338)
_NINES = re.compile(r"-?99+(\.9+)?")
_ONE_DIGIT_REPEATED = re.compile(r"-?([6-9])\.?\1\.?\1(\.?\1)*")
#: Values that mean "missing" in some files, but are real observations in others.
_POSSIBLE_DAILY_CODES = (99.99, 999.0, 999.9, 999.99, 9999.0)
_MOST_CODES = 3  # In one record. More distinct impossible values point to a wrong unit.
_MAX_IMPOSSIBLE_SHARE = 0.01
_PACKING_ERROR = 0.01  # Millimetres.


def with_dry_days(record: DailyRecord, blank: Mask) -> DailyRecord:
    """Return the record with 0 in its `blank` cells, but for runs of them longer than a year."""
    is_dated = ~np.isnat(record.days)
    if not (blank := blank & is_dated).any():
        return record
    days = record.days.view(np.int64)
    entries = np.sort([days[is_dated].min() - 1, *days[is_dated & ~blank], days.max() + 1])
    following = np.searchsorted(entries, days[blank])
    is_dry = blank.copy()
    is_dry[blank] = entries[following] - entries[following - 1] <= _LONGEST_DRY_SPELL + 1
    if len(gaps := record.days[blank & ~is_dry]):
        warn(
            "data.long-blanks",
            f"{record.source}, site {record.site!r}, is blank for more than a year at a time, "
            f"between {gaps.min()} and {gaps.max()}. Those days were left missing, and not dry.",
            [record.site],
            "If they were dry, write 0 there.",
        )
    return attrs.evolve(record, values=np.where(is_dry, 0.0, record.values))


def dry_days_remedy(missing: MissingValues) -> str:
    """Return what to do about rain that is never 0."""
    if missing.blank_is_zero:
        return "If they were dry, add them to the file with 0: they are not empty cells."
    flag = worded("blank_is_zero=True", argument("blank_is_zero"))
    return f"If an empty cell means no rain, pass {flag}."


def warn_of_no_dry_days(records: Sequence[DailyRecord], missing: MissingValues) -> None:
    """Warn of daily rain that has many gaps and no zeros, in a whole record or in some years."""
    found = {record.site: years for record in records if (years := _years_without_zeros(record))}
    if found:
        years = [year for own in found.values() for year in own]
        span = "-".join(map(str, sorted({min(years), max(years)})))
        warn(
            "data.no-dry-days",
            f"The rain at {naming(site_index(found))} has many missing days, and no day or hardly "
            f"any is 0 ({span}). If the missing days were dry, totals and dry spells are lost.",
            found,
            dry_days_remedy(missing),
        )


def _years_without_zeros(record: DailyRecord) -> list[int]:
    if not len(record.days) or np.ptp(record.days.view(np.int64)) < len(record.days):
        return []
    order = np.argsort(record.days, kind="stable")
    days, is_zero = record.days[order], record.values[order] == 0
    years = np.arange(days[0].astype("datetime64[Y]"), days[-1].astype("datetime64[Y]") + 1)
    edges = [*np.searchsorted(days, years), len(days)]
    follows_gap = np.diff(days.view(np.int64), prepend=days[0].astype(int)) > 1
    zeros, gaps = (np.diff(np.append(0, np.cumsum(mask))[edges]) for mask in (is_zero, follows_gap))
    counts = np.diff(edges)
    if zeros.sum() <= _FEW_ZEROS * len(days) and gaps.sum() >= max(2, len(days) / 10):
        return (years[counts > 0].astype(int) + 1970).tolist()
    lacking = (zeros <= _FEW_ZEROS * counts) & (counts >= _FEW_WET_DAYS) & (gaps >= counts / 10)
    return (years[lacking].astype(int) + 1970).tolist()


def drop_implausible(record: DailyRecord, quantity: str) -> DailyRecord:
    """Return the record without physically impossible values and missing-value codes."""
    if quantity == "precipitation" and (record.values < 0).any():
        # Packing into integers leaves dry days slightly below zero.
        size = 25.4 if record.unit is None else record.unit.size * record.unit.multiple
        dry = (record.values < 0) & (record.values * size > -_PACKING_ERROR)
        record = attrs.evolve(record, values=np.where(dry, 0.0, record.values))
    return _drop_missing_codes(_drop_impossible(record, quantity))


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
    if lowest <= -99 and (unit is None or unit.multiple == 1):
        wrong |= values == -99
    if not wrong.any():
        return record
    examples = (f"{v:g} on {day}" for v, day in zip(values[wrong], record.days[wrong], strict=True))
    problem = (
        f"{record.source}, site {record.site!r}, has {wrong.sum():,} readings that are impossible "
        f"{'in any usual unit' if unit is None else f'in {unit.name}'}: "
        f"{listing(examples, most=3)}."
    )
    others = values[wrong][~_are_codes(values[wrong], values[~wrong])]
    if len(others) > _MAX_IMPOSSIBLE_SHARE * len(wrong):
        remedy = _remedy_for_impossible(others, values[~wrong], unit, quantity)
        raise InputError(f"{problem} {remedy}")
    warn("data.impossible-readings", f"{problem} They were dropped.", [record.site])
    return record.where(~wrong)


def _are_codes(impossible: Floats, possible: Floats) -> Mask:
    """Return which impossible values are codes: like 8888, or repeated and far from the rest."""
    distinct, which, counts = np.unique(impossible, return_inverse=True, return_counts=True)
    codes = np.array([bool(_NINES.fullmatch(f"{value:g}")) for value in distinct])
    if np.count_nonzero(~codes) <= _MOST_CODES:
        codes |= [bool(_ONE_DIGIT_REPEATED.fullmatch(f"{value:g}")) for value in distinct]
        if len(possible):
            is_far = np.abs(distinct) > 2 * np.abs(possible).max()
            codes |= (counts > 1) & (is_far | (distinct * (possible.min() >= 0) < 0))
    return codes[which]


def _remedy_for_impossible(
    impossible: NDArray[Any], possible: Floats, unit: Unit | None, quantity: str
) -> str:
    """Return the options that would make all the values possible."""
    distinct, values = np.unique(impossible), np.concatenate([impossible, possible])
    metric = next(iter(units_of(quantity)))
    candidates = []
    if (
        quantity == "temperature"
        and _KELVIN_RANGE[0] < values.min() <= values.max() < _KELVIN_RANGE[1]
    ):
        candidates.append("'K'")
    low, high = _physical_bounds(unit, quantity)
    is_whole = (unit is None or unit.multiple == 1) and not (values % 1).any()
    if is_whole and 10 * low <= values.min() and values.max() <= 10 * high:
        candidates.append(f"'0.1 {metric if unit is None else unit.name}' for tenths")
    such_as = f", such as {' or '.join(candidates)}" * bool(candidates)
    remedy = f"If the unit is wrong, give the true one with {option('source_units')}{such_as}"
    if len(distinct) <= _MOST_CODES and len(possible) > len(impossible):
        codes = [f"{value:.15g}" for value in distinct]
        passed = option("na_values") + worded(f"[{', '.join(codes)}]", f" {' '.join(codes)}")
        remedy = f"To leave them out, pass {passed}. {remedy}"
    return f"{remedy}; or correct the file."


def _drop_missing_codes(record: DailyRecord) -> DailyRecord:
    """Drop a value such as 999.9 or a repeated 888, where it is more than twice any other."""
    highest = record.values.max(initial=0)
    in_tenths = record.unit is not None and record.unit.multiple != 1  # There, 999 is 99.9.
    is_usual = highest in _POSSIBLE_DAILY_CODES and not in_tenths
    if not (is_usual or _ONE_DIGIT_REPEATED.fullmatch(f"{highest:g}")):
        return record
    coded = record.values == highest
    is_evident = coded.sum() > 1 or (is_usual and not coded.all())
    if not is_evident or 2 * record.values[~coded].max(initial=0) >= highest:
        return record
    warn(
        "data.missing-code",
        f"{record.source}, site {record.site!r}, has {highest:g} on "
        f"{listing(map(str, record.days[coded]), most=3)}, far above every other reading; "
        "it was taken as a code for missing.",
        [record.site],
    )
    return _drop_missing_codes(record.where(~coded))
