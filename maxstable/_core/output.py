"""Printing results, and writing files atomically."""

import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TextIO

import pandas as pd

from maxstable._core.typing import FilePath

_MOST_ROWS = 40
#: Numbers outside _TINY to _HUGE print in scientific notation; from _WHOLE_FROM, without decimals.
_TINY, _WHOLE_FROM, _HUGE = 1e-4, 1e4, 1e16


class Printable:
    """A result that prints as a heading over a table."""

    def _heading(self) -> str:
        raise NotImplementedError

    def _figures(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """Return the table's rows, and its line of totals if it has one."""
        raise NotImplementedError

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return f"{self._heading()}\n{cells(*self._figures()).to_string()}"

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading $...$ in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self._heading())}</p>'
            f"{cells(*self._figures()).to_html(border=0)}</div>"
        )


class Figures(pd.Series):
    """A Series that prints amounts of money readably. Operations on it return a plain Series."""

    def __repr__(self) -> str:
        return pd.concat(_aligned(self[k : k + 1]) for k in range(len(self))).to_string()


class FigureTable(pd.DataFrame):
    """A DataFrame that prints amounts of money readably, like `Figures`."""

    def __repr__(self) -> str:
        return repr(cells(pd.DataFrame(self)))

    def _repr_html_(self) -> str:
        return cells(pd.DataFrame(self)).to_html(border=0)


def cells(
    rows: pd.DataFrame, total: pd.Series | None = None, most: int | None = _MOST_ROWS
) -> pd.DataFrame:
    """Format a table's cells as text, truncating a long table and appending a line of totals."""
    is_cut = most is not None and len(rows) > most
    shown = rows.iloc[[*range(10), *range(-10, 0)]] if is_cut else rows
    if total is not None:
        shown = pd.concat([shown.astype(object), total.astype(object).to_frame("Total").T])
    texts = shown.astype(object).apply(_aligned)
    if total is not None:
        texts.iloc[-1, ~texts.columns.isin(total.index)] = ""
    if is_cut:
        gap = pd.DataFrame("...", index=["..."], columns=rows.columns)
        texts = pd.concat([texts.iloc[:10], gap, texts.iloc[10:]])
    return (
        texts if rows.index.nlevels > 1 else texts.rename_axis(index=None, columns=rows.index.name)
    )


def _aligned(column: pd.Series) -> pd.Series:
    """Format a column with two decimals, more if small values need them, or none if it is large."""
    sizes = [abs(value) for value in column if isinstance(value, float)]
    least = min((size for size in sizes if _TINY <= size < math.inf), default=1.0)
    is_large = any(_WHOLE_FROM <= size < math.inf for size in sizes)
    decimals = 0 if is_large else max(2, 2 - math.floor(math.log10(least)))

    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        if is_large and abs(value) < 10:
            return f"{value:z.2f}" if value else "0"
        is_plain = value == 0 or _TINY <= abs(value) < _HUGE
        return f"{value:z,.{decimals}f}" if is_plain else f"{value:.2e}"

    return column.map(text)


def money(amount: float) -> str:
    """Format an amount: to the cent below 10,000, and with two significant digits below 0.1."""
    return format(
        amount, ".2g" if 0 < abs(amount) < 0.1 else "z,.2f" if abs(amount) < 1e4 else ",.0f"
    )


@contextmanager
def atomic_text(path: FilePath) -> Iterator[TextIO]:
    """Open a UTF-8 stream whose content replaces `path` only once it is completely written."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        # Name the user's path: the error names the temporary file, or no file if the disk is full.
        if error.errno is not None and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
