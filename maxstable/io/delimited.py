"""The one way in for tables: find the header and the separator, then split the rows."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import attrs
import numpy as np

from maxstable._core.checks import check_choice
from maxstable._core.messages import listing
from maxstable.io.limits import check_size
from maxstable.io.source import OtherContentError, Source
from maxstable.io.table import Table, column_key, raise_faults
from maxstable.io.writing import unguarded

_SEPARATORS = ",\t;|"
_MOST_LINES_ABOVE_HEADER = 200
_DOCUMENT = re.compile(r"read.?me|^licen[cs]e", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]")
_NUMERAL = re.compile(r"(?<!\S)[-+]?\d")


@attrs.frozen
class Header:
    """How to know a table's header: by a test of its column keys, put in words for errors."""

    fits: Callable[[Sequence[str]], bool]
    needs: str


def read_table(source: Source, header: Header, decimal: str | None = None) -> Table:
    """The table in `source`, below whatever titles and notes come first."""
    if _DOCUMENT.search(source.stem):
        raise OtherContentError(f"{source.name} is, by its name, a document and not data.")
    lines = first_lines(source)
    # Spaces come last, or the words of a title could pass for columns.
    found = _find_header(lines, header, _SEPARATORS) or _find_header(lines, header, " ")
    if found is None:
        first = next((line for line in lines if line.strip()), None)
        content = "is empty" if first is None else f"begins {first[:80]!r}"
        raise OtherContentError(f"{source.name} {content}; it needs a header with {header.needs}.")
    return split_table(source, *found, decimal=decimal)


def first_lines(source: Source) -> list[str]:
    """The lines among which a header is looked for."""
    lines = [line.rstrip("\n") for line in islice(source.lines(), _MOST_LINES_ABOVE_HEADER)]
    for line in lines:
        check_size(f"A line of {source.name}", len(line), "characters")
    return lines


def split_table(
    source: Source,
    start: int,
    separator: str,
    titles: Sequence[str] | None = None,
    *,
    decimal: str | None = None,
) -> Table:
    """The table that begins at line `start`, with its own header unless `titles` are given."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    check_size(source.name, source.text.count(separator) + source.text.count("\n"), "cells")
    stream = source.lines()
    preamble = "".join(islice(stream, start))
    records = _records(source.name, stream, separator, start + 1)
    header = list(titles or next(records)[1])
    width = len(header)
    cells: list[str] = []
    rows, lengths, faults = [], [], []
    for row, record in _without_notes(records, header):
        if len(record) != width and (problem := _misfit(record, header, separator)):
            faults.append((row, f": has {len(record)} cells for {width} columns; {problem}"))
        cells += record[:width] + [""] * (width - len(record))
        rows.append(row)
        lengths.append(len(record))
        check_size(source.name, len(cells), "cells")
    raise_faults(source.name, faults)
    if not rows:
        raise OtherContentError(f"{source.name} has a header ({listing(header)}), but no rows.")
    grid = np.array(cells, dtype=object).reshape(len(rows), width)
    used = [column for column, title in enumerate(header) if title or any(grid[:, column])]
    return Table(
        name=source.name,
        preamble=preamble,
        header=[unguarded(header[column]) for column in used],
        cells=grid if len(used) == width else grid[:, used],
        rows=np.array(rows),
        lengths=np.searchsorted(used, lengths),
        separator=separator,
        decimal=decimal,
    )


def _misfit(record: list[str], header: list[str], separator: str) -> str | None:
    """The remedy for a row whose cells cannot be put under their titles, if it is such a row."""
    if any(record[len(header) :]):
        return f"put quotes round a cell that holds {separator!r}"
    if separator == " " and any(header[len(record) :]):
        return "write NA where a value is missing"
    return None


def _find_header(lines: list[str], header: Header, separators: str) -> tuple[int, str] | None:
    """The line and separator that give the fullest header: a title may resemble a short one."""
    best, most = None, 1
    for start, line in enumerate(lines):
        for separator in (separator for separator in separators if separator in line):
            try:
                # With the next lines, since a title in quotes can run over several.
                following = (f"{text}\n" for text in lines[start:])
                titles = next(csv.reader(following, delimiter=separator, skipinitialspace=True))
            except csv.Error:
                continue
            if len(titles) <= most or (titles[0] and not _LETTER.search(line)):
                continue
            if separator == " " and not _heads_numbers(lines, start):
                continue
            keys = [column_key(title) for title in titles]
            filled = sum(map(bool, keys)) + (not keys[0])  # An index needs no title.
            if filled > most and header.fits(keys):
                best, most = (start, separator), filled
    return best


def _heads_numbers(lines: list[str], start: int) -> bool:
    """Whether the next line is a row of data, so that this one is not just prose."""
    below = next((line for line in lines[start + 1 :] if line.strip()), "")
    return 2 * len(_NUMERAL.findall(below)) >= len(below.split()) > 0


def _records(
    name: str, stream: Iterator[str], separator: str, first_row: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    row, lines_read = first_row, 0
    unclosed = ": has a quote that is not closed; close it or remove it"
    try:
        for record in reader:
            if reader.line_num > lines_read + 1 and _swallowed_rows(record, separator):
                raise_faults(name, [(row, unclosed)])
            # Interned, a long record's repeated cells take no memory of their own.
            yield row, list(map(sys.intern, map(str.strip, record)))
            row, lines_read = row + 1, reader.line_num
    except csv.Error:
        raise_faults(name, [(row, f"{unclosed}, or has a cell that is far too long")])


def _swallowed_rows(record: list[str], separator: str) -> bool:
    later_lines = (line for cell in record for line in cell.split("\n")[1:])
    return any(line.count(separator) >= max(len(record) - 1, 1) for line in later_lines)


def _without_notes(
    records: Iterable[tuple[int, list[str]]], header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Leave out empty rows, repeats of the header, comments, and footnotes after an empty row."""
    footnotes: list[tuple[int, list[str]]] = []
    after_gap = False
    for row, record in records:
        if not any(record):
            after_gap = True
        elif record == header or (record[0].startswith("# ") and not any(record[2:])):
            continue
        elif after_gap and " " in record[0] and not any(record[1:]):
            footnotes.append((row, record))
        else:
            yield from footnotes  # Data follow, so these were rows, and are judged as rows.
            yield row, record
            footnotes, after_gap = [], False
