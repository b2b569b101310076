"""Convert Parquet files to CSV text, so that they are read like any other table."""

from collections.abc import Callable, Iterator
from typing import IO

import pandas as pd

from maxstable.exceptions import InputError

_PARQUET_CELLS_AT_A_TIME = 2**19


def parquet_as_csv(name: str, opener: Callable[[], IO[bytes]]) -> Iterator[bytes]:
    """Yield the table as CSV, a batch of rows at a time."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ImportError(f"Reading {name} needs pyarrow: install maxstable[parquet].") from None
    try:
        with opener() as stream:
            file = ParquetFile(stream)
            rows = _PARQUET_CELLS_AT_A_TIME // max(len(file.schema), 1) + 1
            for number, batch in enumerate(file.iter_batches(rows)):
                frame = batch.to_pandas(integer_object_nulls=True)
                counts_rows = frame.index.name is None and _is_row_numbers(frame.index)
                yield frame.to_csv(index=not counts_rows, header=number == 0).encode()
    except (OSError, ValueError, KeyError, pyarrow.ArrowException) as error:
        raise InputError(f"{name} is not a readable Parquet file ({error}).") from None


def _is_row_numbers(index: pd.Index) -> bool:
    # An index with no name may also hold years.
    return index.dtype.kind == "i" and not (index.min() >= 1500 and index.max() <= 2500)
