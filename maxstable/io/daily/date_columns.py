"""Find a table's date and time columns, and recognise lines that are notes rather than data."""

import re
from collections.abc import Sequence

from maxstable._core.messages import alternative
from maxstable.io import names
from maxstable.io.headers import HeaderRule
from maxstable.io.names import column_key
from maxstable.io.numerals import looks_numeric
from maxstable.io.table import Table

_DATE_PART_KEYS = {
    "year": names.YEAR + names.keys_of("an anno år rok vuosi yıl év aaaa год 年 년 연도"),
    "month": names.MONTH
    + names.keys_of("mese månad måned miesiąc měsíc kk ay hónap месяц 月 월 m"),
    "day": names.DAY + names.keys_of("giorno dzień den pv päivä gün nap день 日 일 d"),
}
DAY_OF_YEAR = ("doy", "dayofyear", "yday", "jday", "julian", "julianday")
_HOUR_KEYS = names.keys_of(
    "hour hh hr hhmm hora hora_utc heure stunde uur ora time time_utc tid zeit uhrzeit время 时 時"
)
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_LIKE = re.compile(r"\W*(\d|[A-Za-z]{3,9}\.? \d)")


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
        for part, titles in (_DATE_PART_KEYS | {"doy": DAY_OF_YEAR}).items()
    }
    return {part: column for part, column in found.items() if column is not None}


def _first_column(keys: Sequence[str], wanted: Sequence[str]) -> int | None:
    return next((keys.index(key) for key in wanted if key in keys), None)
