"""Read a daily table from Parquet by its typed columns, without turning them into text."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.io.delimited import TableSubset
from maxstable.io.files import InputFile, check_size, normalise_text, open_parquet
from maxstable.io.table import Table, without_codes

_CELLS_AT_A_TIME = 2**24


@attrs.define(eq=False)
class TypedTable(Table):
    """A table whose `cells` are a ``pyarrow.Table``. Only distinct values ever become text."""

    @classmethod
    def of(cls, name: str, header: Sequence[str], cells: Any, rows: Indices) -> Self:
        """Return the table of these typed `cells`."""
        lengths = np.broadcast_to(len(header), len(rows))
        return cls(name, "", list(header), cells, rows, lengths, ",", ".")

    def coded(self, column: int, *, distinct: bool = True) -> tuple[Indices, NDArray[Any]]:
        """Return `codes` and distinct `texts`, so that a column is ``texts[codes]``."""
        # Chunks are joined first, since pyarrow cannot encode timestamps with no rows.
        encoded = self._column(column).combine_chunks().dictionary_encode()
        codes, used = pd.factorize(encoded.indices.fill_null(-1).to_numpy(), size_hint=512)
        texts = np.full(len(used), "", dtype=object)
        texts[used >= 0] = _as_text(self.name, encoded.dictionary.take(used[used >= 0]))
        return codes, texts

    def timestamps(self, column: int) -> pd.DatetimeIndex | None:
        """Return a column's dates and times if it has such a type."""
        from pyarrow import types

        stored = self._column(column)
        if types.is_date(stored.type) or types.is_timestamp(stored.type):
            return pd.DatetimeIndex(stored.to_pandas(date_as_object=False), copy=False)
        return None

    def cell(self, position: int, column: int) -> str:
        """Return the text of one cell."""
        return _as_text(self.name, self._column(column).slice(position, 1))[0]

    def where(self, kept: Mask) -> Self:
        """Return a table of the `kept` rows, which shares this table's list of faults."""
        if kept.all():
            return self
        cells: Any = self.cells
        rows = self.rows[kept]
        return attrs.evolve(self, cells=cells.filter(kept), rows=rows, lengths=self.lengths[kept])

    def series(self, columns: Sequence[int], **options: Any) -> list[Floats]:
        """Return the readings of each column. Those that hold text are parsed as in any table."""
        return [
            without_codes(_as_floats(stored.to_numpy()))
            if _is_numeric(stored := self._column(column))
            else self.readings([column], **options)[:, 0]
            for column in columns
        ]

    def _coded_together(self, columns: Sequence[int]) -> tuple[Indices, NDArray[Any]]:
        codes, texts = self.coded(*columns)
        return codes[:, None], texts

    def _column(self, column: int) -> Any:
        from pyarrow import types

        cells: Any = self.cells
        stored = cells.column(column)
        if types.is_dictionary(stored.type) and not types.is_string(stored.type.value_type):
            return stored.cast(stored.type.value_type)
        return stored.cast("string") if types.is_null(stored.type) else stored


def split_parquet(source: InputFile) -> tuple[list[str], Callable[[TableSubset], Table]]:
    """Return the column titles of a Parquet file, and a function that reads a part of its table.

    A part with ``max_rows`` is a sample, as text. Any other part can be read only once.
    """
    batches = _batches(source)
    first, size = next(batches)
    titles = [
        "" if name.startswith("__index_level_") else normalise_text(source.name, name).strip()
        for name in first.column_names
    ]

    def split(subset: TableSubset) -> Table:
        if subset.max_rows is not None:
            sample = first.slice(0, subset.max_rows)
            cells = np.array([_as_text(source.name, own) for own in sample.columns], object).T
            rows, lengths = 2 + np.arange(len(cells)), np.full(len(cells), len(titles))
            return Table(source.name, "", titles, cells, rows, lengths, ",", ".")
        if not subset.is_user_selection:
            check_size(source.name, size * len(subset.columns or ()), "cells")
        rest = (batch for batch, _ in batches)
        return _subset_of(source.name, titles, itertools.chain([first], rest), subset)

    return titles, split


def _batches(source: InputFile) -> Iterator[tuple[Any, int]]:
    """Yield the table in parts, with pandas' index first, and the number of all its rows."""
    with open_parquet(source) as file:
        import pyarrow

        size, names = file.metadata.num_rows, file.schema_arrow.names
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda at: names[at] not in index)
        if size * len(names) <= _CELLS_AT_A_TIME:
            yield file.read(use_threads=False).select(order), size
            return
        for batch in file.iter_batches(_CELLS_AT_A_TIME // len(names), use_threads=False):
            yield pyarrow.Table.from_batches([batch]).select(order), size


def _subset_of(name: str, titles: list[str], batches: Iterator[Any], subset: TableSubset) -> Table:
    import pyarrow

    columns = list(subset.columns or ())
    header, parts, row = [titles[column] for column in columns], [], 2
    for batch in batches:
        part = TypedTable.of(name, header, batch.select(columns), np.arange(row, row + len(batch)))
        row += len(batch)
        if all(own.null_count for own in batch.select(columns).columns):  # It may have empty rows.
            part = part.where(np.any([part.mapped(at, bool, bool) for at in range(len(header))], 0))
        for column, test in subset.tests.items():
            part = part.where(part.mapped(columns.index(column), test, bool))
        parts.append(part)
        check_size(name, sum(len(part.rows) for part in parts) * len(columns), "cells")
    if len(parts) == 1:
        return parts[0]
    cells = pyarrow.concat_tables([part.cells for part in parts])
    return TypedTable.of(name, header, cells, np.concatenate([part.rows for part in parts]))


def _is_numeric(stored: Any) -> bool:
    from pyarrow import types

    return bool(types.is_integer(stored.type) or types.is_floating(stored.type))


def _as_floats(numbers: NDArray[Any]) -> NDArray[Any]:
    """Return numbers as they were written: single precision stores 35.1 as 35.0999985."""
    if numbers.dtype != np.float32:
        return numbers.astype(float, copy=False)
    rounded = numbers.astype(float)
    rounded.round(3, out=rounded)
    if (longer := rounded.astype(np.float32).view(np.int32) != numbers.view(np.int32)).any():
        codes, distinct = pd.factorize(numbers[longer], use_na_sentinel=False)
        rounded[longer] = distinct.astype(str).astype(float)[codes]
    return rounded


def _as_text(name: str, stored: Any) -> list[str]:
    if _is_numeric(stored):
        return ["" if text in (None, "nan") else text for text in stored.cast("string").to_pylist()]
    texts = ("" if value is None else str(value) for value in stored.to_pylist())
    return [(text if text.isascii() else normalise_text(name, text)).strip() for text in texts]
