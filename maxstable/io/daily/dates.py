"""Dates as files spell them. Day and month are never told apart by a guess."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.options import option
from maxstable._core.typing import Indices
from maxstable.exceptions import InputError
from maxstable.io.daily.record import monthly_error
from maxstable.io.table import Table

_FIRST_YEAR, _LAST_YEAR = 1678, 2261  # What pandas can hold at any resolution.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?:[T ]+\d\d?:\d\d[\d:.]*(?: ?[AP]M)?(?:Z| ?UTC| ?[+-]\d\d:?\d\d)?)?"
_SPELLINGS = {
    "year first": r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    "compact": r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
    "dotted": r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4})",
    "day first": r"(?P<d>\d\d?)[-/](?P<m>\d\d?)[-/](?P<y>\d{4})",
    "month first": r"(?P<m>\d\d?)[-/](?P<d>\d\d?)[-/](?P<y>\d{4})",
    "day, named month": r"(?P<d>\d\d?)[-/ ]?(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4})",
    "named month, day": r"(?P<m>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
}
_PATTERNS = {
    name: re.compile(pattern + _TIME, re.ASCII | re.IGNORECASE)
    for name, pattern in _SPELLINGS.items()
}
_MONTH_ALONE = re.compile(r"\d{4}-\d\d")


def calendar_days(year: Indices, month: Indices, day: Indices) -> NDArray[Any]:
    """Dates from their parts, with NaT where there is no such day. The parts broadcast."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    real = real & (day >= 1) & (days < (months + 1).astype("datetime64[D]"))
    return np.where(real, days, np.datetime64("NaT", "D"))


def dates_from_parts(table: Table, columns: Sequence[int]) -> NDArray[Any]:
    """The dates in columns of years, months and days."""
    days = calendar_days(*(table.mapped(column, _part, np.int64) for column in columns))
    for position in np.flatnonzero(np.isnat(days)):
        year, month, day = table.cells[position, columns]
        table.fault(position, None, f"year {year!r}, month {month!r}, day {day!r} is not a date")
    return days


def dates_in(table: Table, column: int, date_format: str | None) -> NDArray[Any]:
    """The dates in one column, which all have one spelling."""
    codes, texts = pd.factorize(table.cells[:, column])
    if all(map(_MONTH_ALONE.fullmatch, texts)):
        raise monthly_error(table.name)
    if date_format is None:
        days, needed = _recognised(texts, f"{table.name}, column {table.header[column]!r}")
    else:
        days, needed = _formatted(texts, date_format), f"a date in the format {date_format!r}"
    table.reject(np.isnat(days)[codes], column, needed)
    return days[codes]


def _recognised(texts: Sequence[str], where: str) -> tuple[NDArray[Any], str]:
    """The dates under the spelling that fits most of them, and what the others lack."""
    sample = texts[:: len(texts) // 20 + 1]
    readings = {
        name: _spelled(texts, pattern)
        for name, pattern in _PATTERNS.items()
        if any(map(pattern.fullmatch, sample))
    }
    misfits = {name: np.isnat(days).sum() for name, days in readings.items()}
    best = min(misfits, key=misfits.__getitem__, default=None)
    if best is None or misfits[best] == len(texts):
        needed = f"a date such as 2010-03-07, or a {option('date_format')} such as '%d/%m/%y'"
        return np.full(len(texts), "NaT", dtype="datetime64[D]"), needed
    days = readings[best]
    if best == "day first" and misfits[best] == misfits["month first"]:
        differing = np.flatnonzero(days.view(np.int64) != readings["month first"].view(np.int64))
        if len(differing):
            raise InputError(
                f"{where}: {texts[differing[0]]!r} could have the day or the month first. "
                f"Settle it with {option('date_format', '%d/%m/%Y')} or "
                f"{option('date_format', '%m/%d/%Y')}."
            )
    return days, f"a date spelled like {texts[int(np.isnat(days).argmin())]!r}"


def _spelled(texts: Sequence[str], pattern: re.Pattern[str]) -> NDArray[Any]:
    parts = [
        [_part(part) for part in found.group("y", "m", "d")] if found else [0, 0, 0]
        for found in map(pattern.fullmatch, texts)
    ]
    return calendar_days(*np.array(parts).T)


def _formatted(texts: Sequence[str], date_format: str) -> NDArray[Any]:
    try:
        stamps = pd.to_datetime(pd.Index(texts), format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', date_format)} cannot be used: {error}") from None
    if "%y" in date_format:  # Two digits give 2050 for 1950, and records lie in the past.
        stamps = stamps.where(
            stamps.year <= pd.Timestamp.now().year, stamps - pd.DateOffset(years=100)
        )
    parts = (stamps.year, stamps.month, stamps.day)
    return calendar_days(*(np.nan_to_num(part).astype(np.int64) for part in parts))


def _part(text: str) -> int:
    """A year, month or day as a number, or 0."""
    digits = text.removesuffix(".0")
    if digits.isdecimal() and len(digits) <= 4:
        return int(digits)
    name = text[:3].lower()
    return _MONTHS.index(name) + 1 if name in _MONTHS else 0
