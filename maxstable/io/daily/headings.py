"""Find the layout of a daily table, even if it has no header or unknown titles."""

import re
from collections.abc import Iterator, Sequence

from maxstable._core.messages import argument, option, worded
from maxstable.io.daily.date_columns import MONTH_NAMES, dated_header, first_date_column
from maxstable.io.daily.request import DailyRequest
from maxstable.io.decoding import OtherContentError
from maxstable.io.headers import SEPARATORS, TableLayout, find_layout, first_lines, split_rows
from maxstable.io.numerals import looks_numeric
from maxstable.io.publishers import GHCN_LINE, GHCN_TITLES
from maxstable.io.source import InputFile

_YEAR_CELL = re.compile(r"(1[6-9]|2[0-2])\d\d")
_DATE_CELL = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|[12]\d{7})(?!\d).*"
)


def find_daily_layout(source: InputFile, request: DailyRequest) -> TableLayout:
    """Return where the daily table starts, its separator and its column titles."""
    lines = first_lines(source)
    if request.columns is not None:
        return _layout_with_titles(source, lines, request.columns, request.date_column)
    try:
        return find_layout(source, dated_header(request.date_column))
    except OtherContentError:
        if noaa := GHCN_LINE.match(next((line for line in lines if line.strip()), "")):
            return TableLayout(0, 0, noaa[1], GHCN_TITLES)
        rows = (
            (at, mark, cells) for at, mark, cells in _split_lines(lines) if _guessed_titles(cells)
        )
        if request.date_column is not None or (first_row := next(rows, None)) is None:
            raise
    return _layout_from_line_above(source, lines, *first_row, request)


def _split_lines(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each line's index, the separator that gives it the most cells, and those cells."""
    for start, line in enumerate(lines):
        separator = max(SEPARATORS, key=line.count)
        separator = separator if separator in line else " "
        if separator == "," and ";" in line:  # The commas may be decimal marks.
            separator = ";"
        yield start, separator, next(split_rows([line.rstrip(" ")], 0, separator), [])


def _layout_with_titles(
    source: InputFile, lines: list[str], titles: Sequence[str], date_column: str | None
) -> TableLayout:
    date = first_date_column(titles, date_column)
    widths = []
    for start, separator, cells in _split_lines(lines):
        if date < len(cells) and re.match(r"\d|[A-Za-z]{3,9}\.? \d", cells[date]):
            if len(cells) >= len(titles) and not any(cells[len(titles) :]):
                return TableLayout(start, start, separator, list(titles))
            widths.append(len(cells))
    found = f"rows of {widths[-1]} cells" if widths else "no row with a date in that place"
    raise OtherContentError(
        f"{argument('columns')} names {len(titles)} columns, but {source.name} has {found}."
    )


def _layout_from_line_above(
    source: InputFile,
    lines: list[str],
    row: int,
    separator: str,
    cells: list[str],
    request: DailyRequest,
) -> TableLayout:
    """Use the line above `row` as header if its date title is empty; else raise with advice."""
    titles = next(split_rows(lines, row - 1, separator), []) if row else []
    guessed = _guessed_titles(cells)
    if len(titles) == len(cells) and "date" in guessed:
        if title := titles[guessed.index("date")]:
            raise OtherContentError(
                f"{source.name} has the columns {', '.join(map(repr, titles[:20]))}, but no "
                f"'date'. If {title!r} holds the dates, pass {option('date_column', title)}."
            )
        return TableLayout(row - 1, row, separator, titles)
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
    """Guess titles for a row with a date and numbers, ``-`` where unknown; else return none."""
    titles = ["-"] * len(cells)
    if not any(map(looks_numeric, cells[1:])):
        return []
    for at, cell in enumerate(cells):
        small = [part.isdecimal() and len(part) <= 2 for part in cells[at + 1 : at + 3]]
        if _DATE_CELL.fullmatch(cell):
            return [*titles[:at], "date", *titles[at + 1 :]]
        if _YEAR_CELL.fullmatch(cell) and len(cells) == 14 and small[:1] == [True] and not at:
            return ["year", "day", *MONTH_NAMES]
        if _YEAR_CELL.fullmatch(cell) and small == [True, True] and len(cells) > at + 3:
            return [*titles[:at], "year", "month", "day", *titles[at + 3 :]]
    return []
