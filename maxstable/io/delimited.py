"""The one way in for tables: below a header, split the rows that are wanted into cells."""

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

from maxstable._core.checks import check_choice
from maxstable._core.messages import listing
from maxstable._core.typing import Indices, Mask
from maxstable.io.decoding import OtherContentError
from maxstable.io.headers import HeaderRule, Heading, find_heading, first_lines
from maxstable.io.limits import check_size
from maxstable.io.source import Source
from maxstable.io.table import Table, raise_faults
from maxstable.io.writing import unguarded

_CELLS_AT_A_TIME = 2**20


@attrs.frozen
class Sieve:
    """Which part of a table is wanted: by default all, but for empty columns with no title.

    Attributes
    ----------
    columns : list of int or None
        In order.
    tests : mapping
        For some of those columns, whether a row with this cell is wanted.
    selects : bool
        Whether the user has selected a part, so that the source may be of any size.
    dates : int or None
        A column that has a date or a year in every row, if there is one. It lets the quick way
        tell rows from notes.
    is_note : callable
        Whether the cells of a line are no row at all, but units, a total or a footnote.
    most : int or None
        How many rows to stop after.
    """

    columns: Sequence[int] | None = None
    tests: Mapping[int, Callable[[str], bool]] = attrs.Factory(dict)
    selects: bool = False
    dates: int | None = None
    is_note: Callable[[Sequence[str]], bool] = lambda cells: False
    most: int | None = None

    def passing(self, cells: NDArray[Any], columns: Sequence[int]) -> Mask:
        """Which rows of `cells`, which has these of the table's columns, pass the tests."""
        passing = np.ones(len(cells), dtype=bool)
        for column, test in self.tests.items():
            codes, texts = pd.factorize(cells[passing, columns.index(column)])
            passing[passing] = np.array([test(text) for text in texts], dtype=bool)[codes]
        return passing


_EVERYTHING = Sieve()


class _Rows(NamedTuple):
    """Some rows: their cells, their numbers in the file, and how many cells each had there."""

    cells: NDArray[Any]
    numbers: Indices
    lengths: Indices


def read_table(source: Source, header: HeaderRule, decimal: str | None = None) -> Table:
    """The table in `source`, below whatever titles and notes come first."""
    return split_table(source, find_heading(source, header), decimal)


def split_table(
    source: Source, heading: Heading, decimal: str | None = None, sieve: Sieve = _EVERYTHING
) -> Table:
    """The wanted part of the table under `heading`. It has rows, unless `sieve.tests` pass none."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    header = heading.titles
    columns = range(len(header)) if sieve.columns is None else sieve.columns
    if not sieve.selects and sieve.most is None:
        check_size(source.name, source.count_lines() * len(columns), "cells")
    parts, size = [], 0
    for part in _parts(source, heading, columns, sieve):
        parts.append(part)
        check_size(source.name, size := size + part.cells.size, "cells")
    cells, rows, lengths = map(np.concatenate, zip(*parts, strict=True))
    if not len(rows) and not sieve.tests:
        raise OtherContentError(f"{source.name} has a header ({listing(header)}), but no rows.")
    if sieve.columns is None:
        columns = [column for column in columns if header[column] or any(cells[:, column])]
        cells = cells if len(columns) == len(header) else cells[:, columns]
    return Table(
        name=source.name,
        preamble="\n".join(first_lines(source)[: heading.start]),
        header=[unguarded(header[column]) for column in columns],
        cells=cells,
        rows=rows,
        lengths=np.searchsorted(columns, lengths),
        separator=heading.separator,
        decimal=source.decimal or decimal,
    )


def _parts(
    source: Source, heading: Heading, columns: Sequence[int], sieve: Sieve
) -> Iterator[_Rows]:
    """The rows that pass: a block at a time while blocks are plain, and then one by one."""
    blocks = iter(source.blocks())
    block = "".join(next(blocks).split("\n", heading.body)[heading.body :])
    row = source.first_row + min(heading.start + 1, heading.body)
    while sieve.dates is not None and sieve.most is None and block:
        if (plain := _plain_rows(block, heading, columns, sieve)) is None:
            break
        kept, cells = plain
        yield _Rows(cells, row + np.flatnonzero(kept), np.full(len(cells), len(heading.titles)))
        row, block = row + len(kept), next(blocks, "")
    lines = (line[0] for text in chain([block], blocks) for line in re.finditer(r".*\n|.+", text))
    records = _records(source.name, lines, heading.separator, row)
    records = ((row, record) for row, record in records if not sieve.is_note(record))
    records = islice(_without_notes(records, list(heading.titles)), sieve.most)
    faults: list[tuple[int, str]] = []
    while True:
        part = _aligned(
            islice(records, _CELLS_AT_A_TIME // len(columns) + 1), heading, columns, faults
        )
        kept = sieve.passing(part.cells, columns)
        yield _Rows(*(array[kept] for array in part))
        if not len(part.numbers):
            return raise_faults(source.name, faults)


def _plain_rows(
    block: str, heading: Heading, columns: Sequence[int], sieve: Sieve
) -> tuple[Mask, NDArray[Any]] | None:
    """The quick way: which lines pass, and their cells. None unless each line is one whole row."""
    data = (block if block.endswith("\n") else f"{block}\n").encode()
    if heading.separator == " " or b"#" in data or sieve.dates not in columns:
        return None
    if (ends := _line_ends(data, heading.separator, len(heading.titles))) is None:
        return None
    kept = np.ones(len(ends), dtype=bool)
    try:
        if tested := sorted(sieve.tests):
            kept[:] = sieve.passing(_plain_cells(data, heading.separator, tested), tested)
            characters = np.frombuffer(data, dtype=np.uint8)
            data = characters[np.repeat(kept, np.diff(ends, prepend=-1))].tobytes()
        cells = _plain_cells(data, heading.separator, columns)
    except ValueError:
        return None
    initials = cells[:, columns.index(sieve.dates)].astype("U1")
    are_rows = len(cells) == kept.sum() and ((initials >= "0") & (initials <= "9")).all()
    return (kept, cells) if are_rows else None


def _plain_cells(data: bytes, separator: str, columns: Sequence[int]) -> NDArray[Any]:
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
    """Where the lines end, if each has `width` cells."""
    characters = np.frombuffer(data, dtype=np.uint8)
    ends, gaps = (np.flatnonzero(characters == ord(mark)) for mark in ("\n", separator))
    if b'"' in data:
        is_quoted = np.logical_xor.accumulate(characters == ord('"'))
        if is_quoted[ends].any():
            return None
        gaps = gaps[~is_quoted[gaps]]
    counts = np.diff(np.searchsorted(gaps, ends), prepend=0)
    return ends if (counts == width - 1).all() else None


def _aligned(
    records: Iterable[tuple[int, list[str]]],
    heading: Heading,
    columns: Sequence[int],
    faults: list[tuple[int, str]],
) -> _Rows:
    """The records' cells under their titles. Those that do not fit are added to `faults`."""
    header, width = heading.titles, len(heading.titles)
    cells: list[str] = []
    rows, lengths = [], []
    for row, record in records:
        rows.append(row)
        lengths.append(len(record))
        if len(record) != width:
            if problem := _misfit(record, header, heading.separator):
                faults.append((row, f": has {len(record)} cells for {width} columns; {problem}"))
            record += [""] * (width - len(record))
        # Interned, a long record's repeated cells take no memory of their own.
        cells += map(sys.intern, map(record.__getitem__, columns))
    grid = np.array(cells, dtype=object).reshape(len(rows), len(columns))
    return _Rows(grid, np.array(rows, dtype=np.intp), np.array(lengths, dtype=np.intp))


def _misfit(record: list[str], header: Sequence[str], separator: str) -> str | None:
    """The remedy for a row whose cells cannot be put under their titles, if it is such a row."""
    if any(record[len(header) :]):
        return f"put quotes round a cell that holds {separator!r}"
    if separator == " " and any(header[len(record) :]):
        return "write NA where a value is missing"
    return None


def _records(
    name: str, lines: Iterator[str], separator: str, first_row: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    row, lines_read = first_row, 0
    unclosed = ": has a quote that is not closed; close it or remove it"
    try:
        for record in reader:
            if reader.line_num > lines_read + 1 and _swallowed_rows(record, separator):
                raise_faults(name, [(row, unclosed)])
            yield row, list(map(str.strip, record))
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
