"""Finding a table's header and separator, below whatever titles and notes come first."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import attrs

from maxstable.io.decoding import OtherContentError
from maxstable.io.limits import check_size
from maxstable.io.names import column_key
from maxstable.io.source import Source

SEPARATORS = ",\t;|"
_MOST_LINES_ABOVE_HEADER = 200
_DOCUMENT = re.compile(r"(?<![a-z])read.?me(?![a-z])|^licen[cs]e", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]")
_NUMERAL = re.compile(r'(?<!\S)"?[-+]?\d')
_BRACKETED_UNITS = re.compile(r"(\s*[(\[][^()\[\]]*[)\]])+\s*")


@attrs.frozen
class HeaderRule:
    """How to know a table's header: by a test of its column keys, put in words for errors."""

    fits: Callable[[Sequence[str]], bool]
    needs: str


@attrs.frozen
class Heading:
    """Where a table is in its source, and how it is split.

    Attributes
    ----------
    start, body : int
        How many lines come before its header, and before its first row.
    """

    start: int
    body: int
    separator: str
    titles: Sequence[str]


def find_heading(source: Source, header: HeaderRule) -> Heading:
    """The heading of the table in `source`."""
    lines = first_lines(source)
    # Spaces come last, or the words of a title could pass for columns.
    found = _fullest(lines, header, SEPARATORS) or _fullest(lines, header, " ")
    if found is None:
        first = next((line for line in lines if line.strip()), None)
        content = "is empty" if first is None else f"begins {first[:80]!r}"
        raise OtherContentError(f"{source.name} {content}; it needs a header with {header.needs}.")
    return found


def first_lines(source: Source) -> list[str]:
    """The lines among which a header is looked for."""
    if _DOCUMENT.search(source.stem):
        raise OtherContentError(f"{source.name} is, by its name, a document and not data.")
    lines = source.head.split("\n", _MOST_LINES_ABOVE_HEADER)[:_MOST_LINES_ABOVE_HEADER]
    for line in lines:
        check_size(f"A line of {source.name}", len(line), "characters")
    return lines


def records_from(lines: list[str], start: int, separator: str) -> Iterator[list[str]]:
    """The cells of each record from line `start` on, as far as they can be split."""
    following = (f"{line}\n" for line in islice(lines, start, None))
    try:
        for record in csv.reader(following, delimiter=separator, skipinitialspace=True):
            yield [cell.strip() for cell in record]
    except csv.Error:
        return


def _fullest(lines: list[str], header: HeaderRule, separators: str) -> Heading | None:
    """The line and separator that give the fullest header: a title may resemble a short one."""
    best, most = None, 1
    for start, line in enumerate(lines):
        for separator in (separator for separator in separators if separator in line):
            if line[0] not in (separator, '"') and not _LETTER.search(line):
                continue
            titles = next(records_from(lines, start, separator), [])
            if len(titles) <= most or (titles[0] and not _LETTER.search(line)):
                continue
            if separator == " " and not _heads_numbers(lines, start):
                continue
            keys = [column_key(title) for title in titles]
            if _omits_row_names(lines, start, separator, header.fits(keys)):
                titles, keys = ["", *titles], ["", *keys]
            filled = sum(map(bool, keys)) + (not keys[0])  # An index needs no title.
            if filled > most and header.fits(keys):
                end = _end_of(lines, start, separator)
                best, most = Heading(start, end, separator, titles), filled
    return best


def _end_of(lines: list[str], start: int, separator: str) -> int:
    """The line after a header, in which a title in quotes can run over several."""
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    next(reader)
    return start + reader.line_num


def _heads_numbers(lines: list[str], start: int) -> bool:
    """Whether a row of data comes next, so that this line is not just prose."""
    rest = (line for line in lines[start + 1 :] if line.strip())
    below = next((line for line in rest if not _BRACKETED_UNITS.fullmatch(line)), "")
    if any(0 < below.count(mark) == lines[start].count(mark) for mark in ",;|"):
        return False  # The spaces are inside the cells.
    return 2 * len(_NUMERAL.findall(below)) >= len(below.split()) > 0


def _omits_row_names(lines: list[str], start: int, separator: str, fits: bool) -> bool:
    """Whether this is a header from R's write.table, with no title above the names of the rows.

    A stray separator makes a row longer too, so this takes more signs than that.
    """
    quoted = [line[:1] for line in lines[start : start + 2]] == ['"', '"']
    spaced = separator in " \t"
    if not (quoted or spaced):
        return False
    titles, *rows = islice(filter(None, records_from(lines, start, separator)), 4)
    if not rows or any(len(row) != len(titles) + 1 or not row[-1] for row in rows):
        return False
    return rows[0][0] == "1" or (quoted and (spaced or not fits))
