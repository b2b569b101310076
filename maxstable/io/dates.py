"""Find a table's date columns, and parse their dates."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import alternative, option
from maxstable._core.typing import Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.delimited import HeaderRule
from maxstable.io.names import column_key
from maxstable.io.records import monthly_error
from maxstable.io.table import Table, looks_numeric

_DATE_PART_KEYS = {
    "year": names.YEAR + names.keys_of("an anno år rok vuosi yıl év aaaa год 年 년 연도"),
    "month": names.MONTH
    + names.keys_of("mese månad måned miesiąc měsíc kk ay hónap kuukausi месяц 月 월 m"),
    "day": names.DAY + names.keys_of("giorno dzień den pv päivä gün nap день 日 일 d"),
}
_DAY_OF_YEAR_KEYS = ("doy", "dayofyear", "yday", "jday", "julian", "julianday")
_HOUR_KEYS = names.keys_of(
    "hour hh hr hhmm hora hora_utc heure stunde uur ora time time_utc tid zeit uhrzeit время 时 時 "
    "aika klo"
)
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_LIKE = re.compile(r"\W*(\d|[A-Za-z]{3,9}\.? \d)")

_FIRST_YEAR, _LAST_YEAR = 1678, 2261  # What pandas can hold at any resolution.
_MONTH_STARTS = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]").astype(
    "M8[D]"
)
_DATE_FORMATS = {
    "year first": r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)日?",
    "compact": r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
    "dotted": r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4})",
    "day first": r"(?P<d>\d\d?)[-/](?P<m>\d\d?)[-/](?P<y>\d{4})",
    "month first": r"(?P<m>\d\d?)[-/](?P<d>\d\d?)[-/](?P<y>\d{4})",
    "day, named month": r"(?P<d>\d\d?)[-/ ]?(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4})",
    "named month, day": r"(?P<m>[a-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
}
_DATE_PATTERNS = {
    name: re.compile(text, re.ASCII | re.IGNORECASE) for name, text in _DATE_FORMATS.items()
}
_TIME_AT_END = re.compile(
    r"(?:[T ]+(?=\d\d?:)|(?<=^\d{8})[T:]?(?=\d\d))"
    r"(\d[\d:.]*(?: ?[AP]M)?(?:Z| ?UTC| ?[+-]\d\d(?::?\d\d)?)?)$",
    re.ASCII | re.IGNORECASE,
)
#: What people type, and how to turn it into one of those spellings.
_AS_TYPED = {
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ": "",
    r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?|(?<=\d)\.(?= ?[a-z])": "",
    r"^(\d{4})[-/ ]([a-z]{3,9})[-/ ](\d\d?)$": r"\3 \2 \1",
    r"^([a-z]{3,9})[-/. ]*(\d\d?)[-/, ]+(\d\d|\d{4})$": r"\2 \1 \3",
    r"^(\d\d?[/.]\d\d?[/.]|\d\d?[-/ ]?[a-z]{3,9}[-/., ]*)(\d\d)$": r"\g<1>20\2",
}
_ISO_FORMATS = {10: "yyyy-mm-dd", 8: "yyyymmdd"}
_DAY_TITLE = re.compile(r"([^\W\d]*)0?(\d\d?)")
#: How a workbook's true dates arrive.
_TRUE_DATE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", re.ASCII)
_MONTH_ALONE = re.compile(r"\d{4}-\d\d")
_EXCEL_SERIAL = re.compile(r"\d{3,5}([.,]\d+)?", re.ASCII)
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def dated_header(title: str | None) -> HeaderRule:
    """Return the rule for a header with date columns, or with the user's `title` for them."""
    wanted = names.DATE if title is None else [column_key(title)]

    def fits(keys: Sequence[str]) -> bool:
        parts = set(_date_part_columns(keys))
        if "month" in parts and title is None and _day_columns(keys):
            return True
        return any(key in wanted for key in keys) or ("year" in parts and len(parts) > 1)

    needs = f"a 'date' column, or 'year', 'month' and 'day'{alternative('name one', 'date_column')}"
    return HeaderRule(fits, needs)


def date_columns(table: Table, title: str | None = None) -> dict[str, int]:
    """Return the date columns by role: ``date``, or ``year`` with month and day or ``doy``."""
    if title is not None:
        return {"date": table.column((), title)}
    parts = _date_part_columns(table.keys)
    if set(_DATE_PART_KEYS) <= set(parts):
        return {part: parts[part] for part in _DATE_PART_KEYS}
    date = _first_column(table.keys, names.DATE)
    if "year" in parts and date in (None, parts.get("day")):
        day = parts.get("doy", parts.get("day"))
        if day is not None and all(len(cell) <= 5 for cell in table.cells[:, day]):
            return {"year": parts["year"], "doy": day}
    return {} if date is None else {"date": date}


def clock_columns(table: Table, dates: dict[str, int]) -> dict[str, int]:
    """Return the columns that may give the time of day: ``hour``, and perhaps ``minute``."""
    keys = ["" if column in dates.values() else key for column, key in enumerate(table.keys)]
    found = {
        "hour": _first_column(keys, _HOUR_KEYS),
        "minute": _first_column(keys, ("minute", "minutes", "mi")),
    }
    if found["hour"] is None:
        return {}
    return {role: column for role, column in found.items() if column is not None}


class DatesAcross(NamedTuple):
    """The layout of a table with a column for each month or each day of the month.

    Attributes
    ----------
    part : {"month", "day"}
    series : dict
        For each word that the titles begin with, the number of each of its columns.
    month : int or None
        The column that gives year and month together, if they have no columns of their own.
    """

    part: str
    series: dict[str, dict[int, str]]
    month: int | None = None


def dates_across(table: Table, title: str | None = None) -> DatesAcross | None:
    """Return the layout if there is a column per month or day. `title` is the date column's."""
    parts = _date_part_columns(table.keys)
    if {"year", "day"} <= set(parts) and "month" not in parts:
        numbers = {name: str(number) for number, name in enumerate(MONTH_NAMES, start=1)}
        found = {at: numbers[key[:3]] for at, key in enumerate(table.keys) if key[:3] in numbers}
        is_complete = sorted(found.values()) == sorted(numbers.values())
        return DatesAcross("month", {"": found}) if is_complete else None
    if "day" in parts or not (series := _day_columns(table.keys)):
        return None
    if {"year", "month"} <= set(parts):
        return DatesAcross("day", series)
    month = date_columns(table, title).get("date", parts.get("month"))
    # With other dates than the first of a month, the 31 columns are sites.
    if month is None or table.mapped(month, month_in, bool).mean() < 0.9:
        return None
    return DatesAcross("day", series, month)


def _day_columns(keys: Sequence[str]) -> dict[str, dict[int, str]]:
    """Return the sets of columns that are numbered from 1 to 31, by the word before the number."""
    series: dict[str, dict[int, str]] = {}
    for at, key in enumerate(keys):
        if found := _DAY_TITLE.fullmatch(key):
            series.setdefault(found[1], {})[at] = found[2]
    days = list(range(1, 32))
    return {word: own for word, own in series.items() if sorted(map(int, own.values())) == days}


@lru_cache(maxsize=2**12)
def month_in(text: str) -> str:
    """Return ``yyyy-mm`` for a cell that names a month or its first day, or else nothing."""
    spellings = (text, f"{text}-01", f"{text}01", f"01/{text}", f"1 {text}")
    for spelling in spellings if re.search(r"\d{4}", text) else ():
        if firsts := [day for day in possible_dates(spelling).values() if day.endswith("-01")]:
            return firsts[0][:7]
    return ""


def first_date_column(titles: Sequence[str], title: str | None) -> int:
    """Return a column that has a date or a year in every row."""
    keys = [column_key(text) for text in titles]
    parts = _date_part_columns(keys)
    if title is None and "year" in parts and len(parts) > 1:
        return parts["year"]
    return _first_column(keys, names.DATE if title is None else [column_key(title)]) or 0


def is_note(date: int, cells: Sequence[str]) -> bool:
    """Return whether a line holds units, totals or a footnote. `date` is the date column."""
    when = cells[date] if date < len(cells) else ""
    if when[:1].isdigit() or _DATE_LIKE.match(when):
        return False
    filled = [cell for cell in cells if cell]
    if any(column_key(cell) in names.SUMMARIES for cell in (when, *filled[:1])):
        return True
    return 4 * sum(map(looks_numeric, filled)) < len(filled)


def _date_part_columns(keys: Sequence[str]) -> dict[str, int]:
    found = {
        part: _first_column(keys, titles)
        for part, titles in (_DATE_PART_KEYS | {"doy": _DAY_OF_YEAR_KEYS}).items()
    }
    return {part: column for part, column in found.items() if column is not None}


def _first_column(keys: Sequence[str], wanted: Sequence[str]) -> int | None:
    return next((keys.index(key) for key in wanted if key in keys), None)


def calendar_days(year: Indices, month: Indices, day: Indices) -> NDArray[Any]:
    """Return dates from their parts, which broadcast, with NaT where there is no such day."""
    real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    months = np.where(real, (year - _FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[months] + (day - 1)
    real = real & (day >= 1) & (days < _MONTH_STARTS[months + 1])
    return np.where(real, days, np.datetime64("NaT", "D"))


def dates_from_parts(table: Table, columns: dict[str, int], needed: Mask) -> NDArray[Any]:
    """Return the dates from columns of year, month and day, or of year and day of the year."""
    parts = {
        role: table.mapped(column, _parse_date_part, np.int64) for role, column in columns.items()
    }
    if "doy" in parts:
        days = _days_of_year(table, columns["doy"], parts["year"], parts["doy"])
    else:
        days = calendar_days(parts["year"], parts["month"], parts["day"])
    wrong = np.isnat(days) & needed
    if wrong.sum() > len(wrong) / 2:
        wrong[wrong.argmax() + 1 :] = False  # Most rows are wrong, so report only the first.
    for position in np.flatnonzero(wrong).tolist():
        cells = (f"{role} {table.cell(position, column)!r}" for role, column in columns.items())
        table.fault(position, None, f"{', '.join(cells)} is not a date")
    return days


def dates_in(
    table: Table, column: int, date_format: str | None, needed: Mask
) -> tuple[NDArray[Any], Indices, NDArray[Any]]:
    """Parse a column of dates in one format.

    Returns
    -------
    days, codes, times : ndarray
        Each row's date, and its time of day as text in ``times[codes]``. If the rows have no times
        or all have the same, `times` has one entry.
    """
    if (stamps := table.timestamps(column)) is not None:
        days, codes, times = _split_timestamps(stamps)
        table.reject(np.isnat(days) & needed, column, "a date")
        return days, codes, times
    codes, texts = table.coded(column, distinct=False)
    if date_format is None and (iso := _parse_iso_dates(texts)) is not None:
        return iso[codes], np.zeros_like(codes), np.array([""], dtype=object)
    codes, texts = table.coded(column)
    where = f"{table.name}, column {table.header[column]!r}"
    if all(map(_MONTH_ALONE.fullmatch, texts)):
        raise monthly_error(table.name)
    is_true = np.array([bool(_TRUE_DATE.fullmatch(text)) for text in texts])
    if is_true.any() and any(texts[~is_true]):
        days, times = np.empty(len(texts), "datetime64[D]"), np.empty(len(texts), object)
        days[is_true], times[is_true], _ = _parse_dates(texts[is_true], where, None)
        days[~is_true], times[~is_true], spelling = _parse_dates(
            texts[~is_true], where, date_format
        )
        days = _unswap_true_dates(days, is_true, where)
    else:
        days, times, spelling = _parse_dates(texts, where, date_format)
    table.reject(np.isnat(days)[codes] & needed, column, spelling)
    which, times = pd.factorize(times)
    return days[codes], which[codes], times


def _parse_dates(
    texts: NDArray[Any], where: str, date_format: str | None
) -> tuple[NDArray[Any], NDArray[Any], str]:
    """Return the dates, their times as text, and their format in words."""
    if date_format == "excel" or (date_format is None and _are_serial_dates(texts)):
        return *_parse_serial_dates(texts, where, date_format), "a day's number, as in Excel"
    if date_format is not None:
        return *_parse_with_format(texts, date_format), f"a date in the format {date_format!r}"
    dates, times = np.array([[*_TIME_AT_END.split(text), ""][:2] for text in texts], object).T
    which, distinct = pd.factorize(dates)
    days, spelling = _parse_by_best_format(distinct, where)
    return days[which], times, spelling


def _unswap_true_dates(days: NDArray[Any], is_true: Mask, where: str) -> NDArray[Any]:
    """Swap day and month back in the true dates, if that puts the rows in better order.

    A spreadsheet that expects the month first turns 02/01 into 1 February, and leaves 13/01 as
    text. That is how most columns come to hold both kinds.
    """
    true = pd.DatetimeIndex(days[is_true])
    if np.isnat(days).any() or true.day.max() > 12:
        return days
    swapped = days.copy()
    swapped[is_true] = calendar_days(*map(np.asarray, (true.year, true.day, true.month)))
    if np.abs(np.diff(swapped)).sum() >= np.abs(np.diff(days)).sum():
        return days
    at = int((swapped != days).argmax())
    warn(
        "data.swapped-dates",
        f"{where} mixes text with true dates, in which a spreadsheet has swapped day and month. "
        f"They were swapped back to fit the order of the rows: {days[at]} is {swapped[at]}.",
    )
    return swapped


def _split_timestamps(stamps: pd.DatetimeIndex) -> tuple[NDArray[Any], Indices, NDArray[Any]]:
    """Return what `dates_in` does, formatting only one timestamp for each time of day."""
    local = (stamps if stamps.tz is None else stamps.tz_localize(None)).to_numpy()
    a_day = np.timedelta64(1, "D") // np.timedelta64(1, stamps.unit)
    days = (local.view(np.int64) // a_day).view("datetime64[D]")
    ticks = days.view(np.int64) * -a_day
    ticks += local.view(np.int64)
    if stamps.hasnans:
        days[stamps.isna()], ticks[stamps.isna()] = np.datetime64("NaT"), 0
    if stamps.tz is None and not ticks.any():
        return days, ticks, np.array([""], dtype=object)
    offsets = (local.view(np.int64) - stamps.asi8) // (a_day // 1440)
    codes, distinct = pd.factorize(ticks * 4096 + offsets)
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    return days, codes, _days_and_times(stamps[examples])[1]


def possible_dates(text: str) -> dict[str, str]:
    """Return the ISO 8601 dates that a typed cell could mean, by the name of their format."""
    if re.fullmatch(r"\d{5}(\.0+)?", text):
        return {"serial": f"{_EXCEL_EPOCH + pd.Timedelta(days=float(text)):%Y-%m-%d}"}
    text = _TIME_AT_END.sub("", text)
    for typed, plain in _AS_TYPED.items():
        text = re.sub(typed, plain, text, flags=re.IGNORECASE)
    days = {
        name: _parse_with_pattern([text], pattern)[0] for name, pattern in _DATE_PATTERNS.items()
    }
    return {name: str(day) for name, day in days.items() if not np.isnat(day)}


def _parse_iso_dates(texts: NDArray[Any]) -> NDArray[Any] | None:
    """Parse the dates quickly if all are in ISO 8601 format, or else return None."""
    if (spelling := _ISO_FORMATS.get(len(texts[0]))) is None:
        return None
    data = ("\n".join(texts.tolist()) + "\n").encode()
    if len(data) != len(texts) * (len(spelling) + 1):
        return None
    # One row for each position in the date, so that every step below is on contiguous memory.
    characters = np.frombuffer(data, dtype=np.uint8).reshape(len(texts), -1).T.copy()
    parts = dict.fromkeys("ymd", np.zeros(len(texts), dtype=np.int64))
    for letter, found in zip(f"{spelling}\n", characters, strict=True):
        if letter in parts and (digits := found - ord("0")).max() <= 9:
            parts[letter] = 10 * parts[letter] + digits
        elif letter in parts or (found != ord(letter)).any():
            return None
    days = calendar_days(*parts.values())
    return None if np.isnat(days).any() else days


def _days_of_year(table: Table, column: int, year: Indices, number: Indices) -> NDArray[Any]:
    if table.keys[column] not in _DAY_OF_YEAR_KEYS and number.max() <= 31:
        raise InputError(
            f"{table.name} has the columns {table.titles}: years and days, but no months. "
            "Call their column 'month', or call the days of the year 'doy'. If a title is garbled, "
            f"name the file's {option('encoding')}."
        )
    one = np.ones_like(year)
    days = calendar_days(year, one, one) + (number - 1)
    real = (number >= 1) & (days <= calendar_days(year, 12 * one, 31 * one))
    return np.where(real, days, np.datetime64("NaT", "D"))


def _are_serial_dates(texts: NDArray[Any]) -> bool:
    """Return whether these are serial day numbers, which unlike years reach five digits."""
    numbers = [text for text in texts if _EXCEL_SERIAL.fullmatch(text)]
    return 2 * len(numbers) > len(texts) and any(re.match(r"\d{5}", text) for text in numbers)


def _parse_serial_dates(
    texts: NDArray[Any], where: str, date_format: str | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    numbers = [
        float(text.replace(",", ".")) if _EXCEL_SERIAL.fullmatch(text) else np.nan for text in texts
    ]
    stamps = _EXCEL_EPOCH + pd.to_timedelta(numbers, unit="D").round("min")
    if date_format is None:
        warn(
            "data.serial-dates",
            f"{where} holds numbers, which were read as Excel's dates: {stamps.min():%Y-%m-%d} to "
            f"{stamps.max():%Y-%m-%d}. Other programs count from other days.",
            remedy=f"If that is right, confirm it with {option('date_format', 'excel')}.",
        )
    return _days_and_times(stamps)


def _parse_by_best_format(texts: Sequence[str], where: str) -> tuple[NDArray[Any], str]:
    """Parse dates in the format that fits most. Also return that format in words, for errors."""
    sample = texts[:: len(texts) // 20 + 1]
    parsed = {
        name: _parse_with_pattern(texts, pattern)
        for name, pattern in _DATE_PATTERNS.items()
        if any(map(pattern.fullmatch, sample))
    }
    failures = {name: np.isnat(days).sum() for name, days in parsed.items()}
    best = min(failures, key=failures.__getitem__, default=None)
    if best is None or failures[best] == len(texts):
        needed = f"a date such as 2010-03-07, or a {option('date_format')} such as '%d/%m/%y'"
        return np.full(len(texts), "NaT", dtype="datetime64[D]"), needed
    days = parsed[best]
    if best == "day first" and failures[best] == failures["month first"]:
        differing = np.flatnonzero(days.view(np.int64) != parsed["month first"].view(np.int64))
        if len(differing):
            raise InputError(
                f"{where}: {texts[differing[0]]!r} could have the day or the month first. "
                f"Settle it with {option('date_format', '%d/%m/%Y')} or "
                f"{option('date_format', '%m/%d/%Y')}."
            )
    return days, f"a date spelled like {texts[int(np.isnat(days).argmin())]!r}"


def _parse_with_pattern(texts: Sequence[str], pattern: re.Pattern[str]) -> NDArray[Any]:
    parts = [
        [_parse_date_part(part) for part in found.group("y", "m", "d")] if found else [0, 0, 0]
        for found in map(pattern.fullmatch, texts)
    ]
    return calendar_days(*np.array(parts).T)


def _parse_with_format(texts: NDArray[Any], date_format: str) -> tuple[NDArray[Any], NDArray[Any]]:
    try:
        stamps = pd.to_datetime(pd.Index(texts), format=date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"{option('date_format', date_format)} cannot be used: {error}") from None
    if "%y" in date_format:  # A two-digit year in the future, such as 2050, means 1950.
        stamps = stamps.where(
            stamps.year <= pd.Timestamp.now().year, stamps - pd.DateOffset(years=100)
        )
    return _days_and_times(stamps)


def days_of(stamps: Any) -> NDArray[Any]:
    """Return the dates of a time index in any calendar, with NaT where there is no such day."""
    parts = (stamps.year, stamps.month, stamps.day)
    return calendar_days(*(np.nan_to_num(part).astype(np.int64) for part in parts))


def _days_and_times(stamps: pd.DatetimeIndex) -> tuple[NDArray[Any], NDArray[Any]]:
    return days_of(stamps), stamps.strftime("%H:%M%z").fillna("").to_numpy(dtype=object)


def _parse_date_part(text: str) -> int:
    """Return a year, month or day as a number, or 0 if it is not one."""
    digits = text.removesuffix(".0")
    if digits.isdecimal() and len(digits) <= 4:
        return int(digits)
    name = text[:3].lower()
    return MONTH_NAMES.index(name) + 1 if name in MONTH_NAMES else 0
