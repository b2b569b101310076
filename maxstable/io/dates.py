"""Find a table's date columns, and parse their dates."""

import re
from collections.abc import Sequence
from typing import Any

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
    + names.keys_of("mese månad måned miesiąc měsíc kk ay hónap месяц 月 월 m"),
    "day": names.DAY + names.keys_of("giorno dzień den pv päivä gün nap день 日 일 d"),
}
_DAY_OF_YEAR_KEYS = ("doy", "dayofyear", "yday", "jday", "julian", "julianday")
_HOUR_KEYS = names.keys_of(
    "hour hh hr hhmm hora hora_utc heure stunde uur ora time time_utc tid zeit uhrzeit время 时 時"
)
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_LIKE = re.compile(r"\W*(\d|[A-Za-z]{3,9}\.? \d)")

_FIRST_YEAR, _LAST_YEAR = 1678, 2261  # What pandas can hold at any resolution.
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
_MONTH_ALONE = re.compile(r"\d{4}-\d\d")
_EXCEL_SERIAL = re.compile(r"\d{3,5}([.,]\d+)?", re.ASCII)
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def dated_header(title: str | None) -> HeaderRule:
    """Return the rule for a header with date columns, or with the user's `title` for them."""
    wanted = names.DATE if title is None else [column_key(title)]

    def fits(keys: Sequence[str]) -> bool:
        parts = set(_date_part_columns(keys))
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


def dates_across(table: Table) -> tuple[str, dict[int, str]] | None:
    """Return "month" or "day", and each column's number, if there is a column per month or day."""
    parts = _date_part_columns(table.keys)
    if "year" not in parts or ("month" in parts) == ("day" in parts):
        return None
    if "day" in parts:
        numbers = {name: str(number) for number, name in enumerate(MONTH_NAMES, start=1)}
        found = {at: numbers[key[:3]] for at, key in enumerate(table.keys) if key[:3] in numbers}
        return ("month", found) if sorted(found.values()) == sorted(numbers.values()) else None
    days = (re.fullmatch(r"[^\W\d]{0,5}?0?(\d\d?)", key) for key in table.keys)
    found = {at: day[1] for at, day in enumerate(days) if day}
    return ("day", found) if sorted(map(int, found.values())) == list(range(1, 32)) else None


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
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    real = real & (day >= 1) & (days < (months + 1).astype("datetime64[D]"))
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
    for position in np.flatnonzero(wrong):
        cells = (f"{role} {table.cells[position, column]!r}" for role, column in columns.items())
        table.fault(position, None, f"{', '.join(cells)} is not a date")
    return days


def dates_in(
    table: Table, column: int, date_format: str | None, needed: Mask
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Parse a column of dates in one format. Return the dates, and any times as text."""
    if date_format is None and (days := _parse_iso_dates(table.cells[:, column])) is not None:
        return days, np.array([""], dtype=object)
    codes, texts = pd.factorize(table.cells[:, column])
    where = f"{table.name}, column {table.header[column]!r}"
    if all(map(_MONTH_ALONE.fullmatch, texts)):
        raise monthly_error(table.name)
    if date_format == "excel" or (date_format is None and _are_serial_dates(texts)):
        days, times = _parse_serial_dates(texts, where, date_format)
        spelling = "a day's number, as in Excel"
    elif date_format is not None:
        days, times = _parse_with_format(texts, date_format)
        spelling = f"a date in the format {date_format!r}"
    else:
        dates, times = np.array([[*_TIME_AT_END.split(text), ""][:2] for text in texts], object).T
        which, distinct = pd.factorize(dates)
        days, spelling = _parse_by_best_format(distinct, where)
        days = days[which]
    table.reject(np.isnat(days)[codes] & needed, column, spelling)
    return days[codes], times[codes]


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
    letters = np.array([*spelling, "\0"])
    characters = texts.astype(f"U{len(letters)}").view(np.int32).reshape(len(texts), -1)
    is_digit, digits = np.strings.isalpha(letters), characters - ord("0")
    is_spelled = (characters[:, ~is_digit] == letters[~is_digit].view(np.int32)).all()
    if not is_spelled or digits[:, is_digit].min() < 0 or digits[:, is_digit].max() > 9:
        return None
    parts = (digits[:, letters == part] for part in "ymd")
    days = calendar_days(*(part @ 10 ** np.arange(part.shape[1])[::-1] for part in parts))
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


def _are_serial_dates(texts: Sequence[str]) -> bool:
    """Return whether these are serial day numbers, which unlike years reach five digits."""
    numbers = [text for text in texts if _EXCEL_SERIAL.fullmatch(text)]
    return 2 * len(numbers) > len(texts) and any(re.match(r"\d{5}", text) for text in numbers)


def _parse_serial_dates(
    texts: Sequence[str], where: str, date_format: str | None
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


def _parse_with_format(texts: Sequence[str], date_format: str) -> tuple[NDArray[Any], NDArray[Any]]:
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
