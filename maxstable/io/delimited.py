"""Find the header of delimited text, and split the wanted rows into a table."""

import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from io import BytesIO
from itertools import chain, islice
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import check_choice, listing
from maxstable._core.typing import Indices, Mask
from maxstable.io.files import InputFile, OtherContentError, check_size
from maxstable.io.names import column_key
from maxstable.io.table import Table, raise_faults
from maxstable.io.writing import unescape_cell

SEPARATORS = ",\t;|"
_MAX_LINES_ABOVE_HEADER = 200
_DOCUMENT_NAME = re.compile(r"(?<![a-z])read.?me(?![a-z])|^licen[cs]e", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]")
_NUMERAL = re.compile(r'(?<!\S)"?[-+]?\d')
_BRACKETED_UNITS = re.compile(r"(\s*[(\[][^()\[\]]*[)\]])+\s*")

_CELLS_AT_A_TIME = 2**20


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


@attrs.frozen
class TableSubset:
    """The rows and columns of a table to read: by default all, except empty untitled columns.

    Attributes
    ----------
    columns : list of int or None
        Positions of the columns to read, in order.
    tests : mapping
        Maps some of those columns to a function that says whether to keep a row with this cell.
    is_user_selection : bool
        Whether the user selected this subset, in which case the file may be of any size.
    dates : int or None
        A column that has a date or a year in every row, if there is one. The fast path uses it
        to tell data rows from notes.
    is_note : callable
        Says whether the cells of a line are units, a total or a footnote rather than data.
    max_rows : int or None
        The number of rows after which to stop.
    """

    columns: Sequence[int] | None = None
    tests: Mapping[int, Callable[[str], bool]] = attrs.Factory(dict)
    is_user_selection: bool = False
    dates: int | None = None
    is_note: Callable[[Sequence[str]], bool] = lambda cells: False
    max_rows: int | None = None

    def passes_tests(self, cells: NDArray[Any], columns: Sequence[int]) -> Mask:
        """Return which rows pass the tests. `cells` holds the given `columns` of the table."""
        passes_tests = np.ones(len(cells), dtype=bool)
        for column, test in self.tests.items():
            codes, texts = pd.factorize(cells[passes_tests, columns.index(column)])
            passes_tests[passes_tests] = np.array([test(text) for text in texts], dtype=bool)[codes]
        return passes_tests


_WHOLE_TABLE = TableSubset()


class _Rows(NamedTuple):
    """A batch of rows: their cells, their row numbers, and each row's cell count in the file."""

    cells: NDArray[Any]
    numbers: Indices
    lengths: Indices


def read_table(source: InputFile, header: HeaderRule, decimal: str | None = None) -> Table:
    """Read the table in `source`, skipping any titles and notes above its header."""
    return split_table(source, find_layout(source, header), decimal)


def split_table(
    source: InputFile,
    layout: TableLayout,
    decimal: str | None = None,
    subset: TableSubset = _WHOLE_TABLE,
) -> Table:
    """Read the wanted subset of a table. The result has rows, unless `subset.tests` pass none."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    header = layout.titles
    columns = range(len(header)) if subset.columns is None else subset.columns
    if not subset.is_user_selection and subset.max_rows is None:
        check_size(source.name, source.count_lines() * len(columns), "cells")
    parts, size = [], 0
    for part in _row_batches(source, layout, columns, subset):
        parts.append(part)
        check_size(source.name, size := size + part.cells.size, "cells")
    cells, rows, lengths = map(np.concatenate, zip(*parts, strict=True))
    if not len(rows) and not subset.tests:
        raise OtherContentError(f"{source.name} has a header ({listing(header)}), but no rows.")
    if subset.columns is None:
        columns = [column for column in columns if header[column] or any(cells[:, column])]
        cells = cells if len(columns) == len(header) else cells[:, columns]
    return Table(
        name=source.name,
        preamble="\n".join(first_lines(source)[: layout.start]),
        header=[unescape_cell(header[column]) for column in columns],
        cells=cells,
        rows=rows,
        lengths=np.searchsorted(columns, lengths),
        separator=layout.separator,
        decimal=source.decimal or decimal,
    )


def _row_batches(
    source: InputFile, layout: TableLayout, columns: Sequence[int], subset: TableSubset
) -> Iterator[_Rows]:
    """Yield the wanted rows: by the fast path while blocks allow it, and then row by row."""
    blocks = iter(source.blocks())
    block = "".join(next(blocks).split("\n", layout.body)[layout.body :])
    row = source.first_row + min(layout.start + 1, layout.body)
    while subset.dates is not None and subset.max_rows is None and block:
        if (plain := _fast_rows(block, layout, columns, subset)) is None:
            break
        kept, cells = plain
        yield _Rows(cells, row + np.flatnonzero(kept), np.full(len(cells), len(layout.titles)))
        row, block = row + len(kept), next(blocks, "")
    lines = (line[0] for text in chain([block], blocks) for line in re.finditer(r".*\n|.+", text))
    records = _csv_rows(source.name, lines, layout.separator, row)
    records = ((row, record) for row, record in records if not subset.is_note(record))
    records = islice(_without_notes(records, list(layout.titles)), subset.max_rows)
    faults: list[tuple[int, str]] = []
    while True:
        part = _align_rows(
            islice(records, _CELLS_AT_A_TIME // len(columns) + 1), layout, columns, faults
        )
        kept = subset.passes_tests(part.cells, columns)
        yield _Rows(*(array[kept] for array in part))
        if not len(part.numbers):
            return raise_faults(source.name, faults)


def _fast_rows(
    block: str, layout: TableLayout, columns: Sequence[int], subset: TableSubset
) -> tuple[Mask, NDArray[Any]] | None:
    """Return which lines pass, and their cells; or None unless each line is one whole data row."""
    data = (block if block.endswith("\n") else f"{block}\n").encode()
    if layout.separator == " " or b"#" in data or subset.dates not in columns:
        return None
    if (ends := _line_ends(data, layout.separator, len(layout.titles))) is None:
        return None
    kept = np.ones(len(ends), dtype=bool)
    try:
        if tested := sorted(subset.tests):
            kept[:] = subset.passes_tests(_fast_cells(data, layout.separator, tested), tested)
            characters = np.frombuffer(data, dtype=np.uint8)
            data = characters[np.repeat(kept, np.diff(ends, prepend=-1))].tobytes()
        cells = _fast_cells(data, layout.separator, columns)
    except ValueError:
        return None
    initials = cells[:, columns.index(subset.dates)].astype("U1")
    are_rows = len(cells) == kept.sum() and ((initials >= "0") & (initials <= "9")).all()
    return (kept, cells) if are_rows else None


def _fast_cells(data: bytes, separator: str, columns: Sequence[int]) -> NDArray[Any]:
    if not data:
        return np.empty((0, len(columns)), dtype=object)
    cells = pd.read_csv(
        BytesIO(data),
        sep=separator,
        header=None,
        usecols=columns,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        low_memory=False,
    ).to_numpy(copy=True)
    if b" " in data or b"\t" in data or not data.isascii():
        codes, texts = pd.factorize(cells.ravel())
        cells = np.array([text.strip() for text in texts], dtype=object)[codes].reshape(cells.shape)
    return cells


def _line_ends(data: bytes, separator: str, width: int) -> Indices | None:
    """Return the positions of the line ends, or None unless every line has `width` cells."""
    characters = np.frombuffer(data, dtype=np.uint8)
    ends, gaps = (np.flatnonzero(characters == ord(mark)) for mark in ("\n", separator))
    if b'"' in data:
        is_quoted = np.logical_xor.accumulate(characters == ord('"'))
        if is_quoted[ends].any():
            return None
        gaps = gaps[~is_quoted[gaps]]
    counts = np.diff(np.searchsorted(gaps, ends), prepend=0)
    return ends if (counts == width - 1).all() else None


def _align_rows(
    records: Iterable[tuple[int, list[str]]],
    layout: TableLayout,
    columns: Sequence[int],
    faults: list[tuple[int, str]],
) -> _Rows:
    """Arrange rows of cells under the header. Rows that do not fit are added to `faults`."""
    header, width = layout.titles, len(layout.titles)
    cells: list[str] = []
    rows, lengths = [], []
    for row, record in records:
        rows.append(row)
        lengths.append(len(record))
        if len(record) != width:
            if problem := _misaligned_row_remedy(record, header, layout.separator):
                faults.append((row, f": has {len(record)} cells for {width} columns; {problem}"))
            record += [""] * (width - len(record))
        # Interning lets the many repeated cells of a long file share their memory.
        cells += map(sys.intern, map(record.__getitem__, columns))
    grid = np.array(cells, dtype=object).reshape(len(rows), len(columns))
    return _Rows(grid, np.array(rows, dtype=np.intp), np.array(lengths, dtype=np.intp))


def _misaligned_row_remedy(record: list[str], header: Sequence[str], separator: str) -> str | None:
    """Return the remedy for a row whose cells do not line up with the header, or else None."""
    if any(record[len(header) :]):
        return f"put quotes round a cell that holds {separator!r}"
    if separator == " " and any(header[len(record) :]):
        return "write NA where a value is missing"
    return None


def _csv_rows(
    name: str, lines: Iterator[str], separator: str, first_row: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row, lines_read = first_row, 0
    unclosed = ": has a quote that is not closed; close it or remove it"
    try:
        for record in reader:
            if reader.line_num > lines_read + 1 and _has_swallowed_rows(record, separator):
                raise_faults(name, [(row, unclosed)])
            yield row, list(map(str.strip, record))
            row, lines_read = row + 1, reader.line_num
    except csv.Error:
        raise_faults(name, [(row, f"{unclosed}, or has a cell that is far too long")])


def _has_swallowed_rows(record: list[str], separator: str) -> bool:
    """Return whether a multi-line cell seems to contain whole rows, as after an unclosed quote."""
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
