"""The quick way through a block of text in which every line is plainly one whole row."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.typing import Indices, Mask
from maxstable.io.headers import Heading
from maxstable.io.sieve import Sieve


def plain_rows(
    block: str, heading: Heading, columns: Sequence[int], sieve: Sieve
) -> tuple[Mask, NDArray[Any]] | None:
    """Which lines of a block pass the sieve, and their cells; None if any needs a closer look."""
    data = (block if block.endswith("\n") else f"{block}\n").encode()
    if heading.separator == " " or b"#" in data or sieve.dates not in columns:
        return None
    if (ends := _line_ends(data, heading.separator, len(heading.titles))) is None:
        return None
    kept = np.ones(len(ends), dtype=bool)
    try:
        if tested := sorted(sieve.tests):
            kept[:] = sieve.passing(_cells(data, heading.separator, tested), tested)
            characters = np.frombuffer(data, dtype=np.uint8)
            data = characters[np.repeat(kept, np.diff(ends, prepend=-1))].tobytes()
        cells = _cells(data, heading.separator, columns)
    except ValueError:
        return None
    initials = cells[:, columns.index(sieve.dates)].astype("U1")
    are_rows = len(cells) == kept.sum() and ((initials >= "0") & (initials <= "9")).all()
    return (kept, cells) if are_rows else None


def _cells(data: bytes, separator: str, columns: Sequence[int]) -> NDArray[Any]:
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
