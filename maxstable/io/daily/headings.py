"""Finding the heading of a daily table, also of one with no header or with unknown titles."""

import re
from collections.abc import Iterator, Sequence

from maxstable._core.options import argument, option, worded
from maxstable.io.daily.date_columns import MONTH_NAMES, dated_header, first_date_column
from maxstable.io.daily.request import Request
from maxstable.io.decoding import OtherContentError
from maxstable.io.headers import SEPARATORS, Heading, find_heading, first_lines, records_from
from maxstable.io.numerals import looks_numeric
from maxstable.io.publishers import GHCN_LINE, GHCN_TITLES
from maxstable.io.source import Source

_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d")
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|[12]\d{7})(?!\d).*")


def daily_heading(source: Source, request: Request) -> Heading:
    """Where the table is, and what its columns are called."""
    lines = first_lines(source)
    if request.columns is not None:
        return _under_titles(source, lines, request.columns, request.date_column)
    try:
        return find_heading(source, dated_header(request.date_column))
    except OtherContentError:
        if noaa := GHCN_LINE.match(next((line for line in lines if line.strip()), "")):
            return Heading(0, 0, noaa[1], GHCN_TITLES)
        rows = ((at, mark, cells) for at, mark, cells in _splits(lines) if _guessed_titles(cells))
        if request.date_column is not None or (first_row := next(rows, None)) is None:
            raise
    return _above(source, lines, *first_row, request)


def _splits(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each line's number, with the separator that gives it most cells, and those cells."""
    for start, line in enumerate(lines):
        separator = max(SEPARATORS, key=line.count)
        separator = separator if separator in line else " "
        if separator == "," and ";" in line:  # The commas may be decimal marks.
            separator = ";"
        yield start, separator, next(records_from([line.rstrip(" ")], 0, separator), [])


def _under_titles(
    source: Source, lines: list[str], titles: Sequence[str], date_column: str | None
) -> Heading:
    date = first_date_column(titles, date_column)
    widths = []
    for start, separator, cells in _splits(lines):
        if date < len(cells) and re.match(r"\d|[A-Za-z]{3,9}\.? \d", cells[date]):
            if len(cells) >= len(titles) and not any(cells[len(titles) :]):
                return Heading(start, start, separator, list(titles))
            widths.append(len(cells))
    found = f"rows of {widths[-1]} cells" if widths else "no row with a date in that place"
    raise OtherContentError(
        f"{argument('columns')} names {len(titles)} columns, but {source.name} has {found}."
    )


def _above(
    source: Source, lines: list[str], row: int, separator: str, cells: list[str], request: Request
) -> Heading:
    """The header above the first row, if only that of the dates is empty; else what to pass."""
    titles = next(records_from(lines, row - 1, separator), []) if row else []
    guessed = _guessed_titles(cells)
    if len(titles) == len(cells) and "date" in guessed:
        if title := titles[guessed.index("date")]:
            raise OtherContentError(
                f"{source.name} has the columns {', '.join(map(repr, titles[:20]))}, but no "
                f"'date'. If {title!r} holds the dates, pass {option('date_column', title)}."
            )
        return Heading(row - 1, row, separator, titles)
    rest = guessed.count("-")
    if rest == 1:
        guessed[guessed.index("-")] = request.element.code.lower()
    passed = worded(repr(guessed), " ".join(guessed))
    advice = f", with {request.element.code.lower()!r} in place of the right '-'" * (rest > 1)
    raise OtherContentError(
        f"{source.name} has no header that names its dates, and rows such as "
        f"{lines[row].strip()[:80]!r}. Name its columns, as with "
        f"{option('columns')}{worded('', ' ')}{passed}{advice}."
    )


def _guessed_titles(cells: list[str]) -> list[str]:
    """Titles for a row that has a date and numbers, with ``-`` for unknown ones; else none."""
    titles = ["-"] * len(cells)
    if not any(map(looks_numeric, cells[1:])):
        return []
    for at, cell in enumerate(cells):
        small = [part.isdecimal() and len(part) <= 2 for part in cells[at + 1 : at + 3]]
        if _DATE.fullmatch(cell):
            return [*titles[:at], "date", *titles[at + 1 :]]
        if _YEAR.fullmatch(cell) and len(cells) == 14 and small[:1] == [True] and not at:
            return ["year", "day", *MONTH_NAMES]
        if _YEAR.fullmatch(cell) and small == [True, True] and len(cells) > at + 3:
            return [*titles[:at], "year", "month", "day", *titles[at + 3 :]]
    return []
