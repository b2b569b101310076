"""The quick way through a block of text in which every line is plainly one whole row."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable.io.headers import Heading


def plain_cells(
    block: str, heading: Heading, columns: Sequence[int], dates: int
) -> NDArray[Any] | None:
    """Some columns of the block's lines, or None if any line needs a closer look."""
    data = (block if block.endswith("\n") else f"{block}\n").encode()
    if heading.separator == " " or b"#" in data or dates not in columns:
        return None
    if not (lines := _whole_rows(data, heading.separator, len(heading.titles))):
        return None
    try:
        cells = pd.read_csv(
            BytesIO(data),
            sep=heading.separator,
            header=None,
            usecols=columns,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        ).to_numpy(copy=True)
    except ValueError:
        return None
    if len(cells) != lines:
        return None
    if b" " in data or b"\t" in data or not data.isascii():
        codes, texts = pd.factorize(cells.ravel())
        cells = np.array([text.strip() for text in texts], dtype=object)[codes].reshape(cells.shape)
    first_characters = cells[:, columns.index(dates)].astype("U1")
    return cells if ((first_characters >= "0") & (first_characters <= "9")).all() else None


def _whole_rows(data: bytes, separator: str, width: int) -> int:
    """The number of lines, if each has `width` cells; else 0."""
    characters = np.frombuffer(data, dtype=np.uint8)
    ends, gaps = (np.flatnonzero(characters == ord(mark)) for mark in ("\n", separator))
    if b'"' in data:
        is_quoted = np.logical_xor.accumulate(characters == ord('"'))
        if is_quoted[ends].any():
            return 0
        gaps = gaps[~is_quoted[gaps]]
    counts = np.diff(np.searchsorted(gaps, ends), prepend=0)
    return len(ends) if (counts == width - 1).all() else 0
