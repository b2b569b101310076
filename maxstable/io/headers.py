"""Find a table's header and separator, below any titles and notes."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import attrs

from maxstable.io.decoding import OtherContentError
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.source import InputFile

SEPARATORS = ",\t;|"
_MAX_LINES_ABOVE_HEADER = 200
_DOCUMENT_NAME = re.compile(r"(?<![a-z])read.?me(?![a-z])|^licen[cs]e", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]")
_NUMERAL = re.compile(r'(?<!\S)"?[-+]?\d')
_BRACKETED_UNITS = re.compile(r"(\s*[(\[][^()\[\]]*[)\]])+\s*")


@attrs.frozen
class HeaderRule:
    """A test that recognises a header by its column keys, and what it `needs` in words."""

    fits: Callable[[Sequence[str]], bool]
    needs: str


@attrs.frozen
class TableLayout:
    """Where a table is in its file, its separator, and its column titles.

    Attributes
    ----------
    start, body : int
        The number of lines before the header, and before the first data row.
    """

    start: int
    body: int
    separator: str
    titles: Sequence[str]


def find_layout(source: InputFile, header: HeaderRule) -> TableLayout:
    """Return the layout of the table in `source`."""
    lines = first_lines(source)
    # Try spaces last, or the words of a title line could be mistaken for columns.
    found = _best_header(lines, header, SEPARATORS) or _best_header(lines, header, " ")
    if found is None:
        first = next((line for line in lines if line.strip()), None)
        content = "is empty" if first is None else f"begins {first[:80]!r}"
        raise OtherContentError(f"{source.name} {content}; it needs a header with {header.needs}.")
    return found


def first_lines(source: InputFile) -> list[str]:
    """Return the first lines of a file, in which the header is searched for."""
    if _DOCUMENT_NAME.search(source.stem):
        raise OtherContentError(f"{source.name} is, by its name, a document and not data.")
    lines = source.head.split("\n", _MAX_LINES_ABOVE_HEADER)[:_MAX_LINES_ABOVE_HEADER]
    for line in lines:
        check_size(f"A line of {source.name}", len(line), "characters")
    return lines


def split_rows(lines: list[str], start: int, separator: str) -> Iterator[list[str]]:
    """Yield the cells of each row from line `start` on, until one cannot be parsed."""
    following = (f"{line}\n" for line in islice(lines, start, None))
    try:
        for record in csv.reader(following, delimiter=separator, skipinitialspace=True):
            yield [cell.strip() for cell in record]
    except csv.Error:
        return


def _best_header(lines: list[str], header: HeaderRule, separators: str) -> TableLayout | None:
    """Return the matching header with most titles, since a title line can look like a short one."""
    best, most = None, 1
    for start, line in enumerate(lines):
        for separator in (separator for separator in separators if separator in line):
            if line[0] not in (separator, '"') and not _LETTER.search(line):
                continue
            titles = next(split_rows(lines, start, separator), [])
            if len(titles) <= most or (titles[0] and not _LETTER.search(line)):
                continue
            if separator == " " and not _is_followed_by_numbers(lines, start):
                continue
            keys = [column_key(title) for title in titles]
            if _omits_row_names(lines, start, separator, header.fits(keys)):
                titles, keys = ["", *titles], ["", *keys]
            filled = sum(map(bool, keys)) + (not keys[0])  # An index needs no title.
            if filled > most and header.fits(keys):
                end = _header_end(lines, start, separator)
                best, most = TableLayout(start, end, separator, titles), filled
    return best


def _header_end(lines: list[str], start: int, separator: str) -> int:
    """Return the index of the line after the header, whose quoted titles may span lines."""
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    next(reader)
    return start + reader.line_num


def _is_followed_by_numbers(lines: list[str], start: int) -> bool:
    """Return whether a row of numbers follows this line, which shows that it is not prose."""
    rest = (line for line in lines[start + 1 :] if line.strip())
    below = next((line for line in rest if not _BRACKETED_UNITS.fullmatch(line)), "")
    if any(0 < below.count(mark) == lines[start].count(mark) for mark in ",;|"):
        return False  # The spaces are inside the cells.
    return 2 * len(_NUMERAL.findall(below)) >= len(below.split()) > 0


def _omits_row_names(lines: list[str], start: int, separator: str, fits: bool) -> bool:
    """Return whether this is a header from R's write.table, with no title for the row names.

    A stray separator also makes a row longer than its header, so more evidence is required.
    """
    quoted = [line[:1] for line in lines[start : start + 2]] == ['"', '"']
    spaced = separator in " \t"
    if not (quoted or spaced):
        return False
    titles, *rows = islice(filter(None, split_rows(lines, start, separator)), 4)
    if not rows or any(len(row) != len(titles) + 1 or not row[-1] for row in rows):
        return False
    return rows[0][0] == "1" or (quoted and (spaced or not fits))
