"""Printing results, and writing files atomically."""

import math
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any, ClassVar, TextIO

import attrs
import pandas as pd

from maxstable._core.typing import FilePath

_MOST_ROWS = 40
#: Numbers outside _TINY to _HUGE print in scientific notation; from _WHOLE_FROM, without decimals.
_TINY, _WHOLE_FROM, _HUGE = 1e-4, 1e4, 1e16

#: Columns that hold money, or a share of 1, in every table that has them.
_MONEY_COLUMNS = {
    *("premium", "gross_premium", "predictive_premium", "lower", "upper", "expenses", "brokerage"),
    *("payout", "expected_payout", "max_payout", "std_dev", "simulation_error"),
    *("risk_load", "standalone_load", "book_load_increase", "already_due"),
}
_PERCENT_COLUMNS = {
    "trigger_probability",
    "rate_on_line",
    "loss_ratio",
    "loss_ratio_error",
    "share",
}
#: Titles that are not just the column's name with spaces.
_TITLES = {
    "trigger_probability": "Chance of paying",
    "max_payout": "Cover",
    "return_period": "Pays 1 year in",
    "removed_lower": "Interval from",
    "removed_upper": "Interval to",
    "missed_lower": "Share missed, from",
    "missed_upper": "Share missed, to",
    "clic": "CLIC",
    "delta_clic": "Delta CLIC",
}


@attrs.frozen(eq=False)
class TableView:
    """A table to pass to `Audience.say`. A terminal fits it to its width; ``str`` has all of it.

    Attributes
    ----------
    total : Series, optional
        A last line, for some of the columns.
    first : list of str
        The columns that a terminal shows first, if the table has them. It leaves out the last
        columns if there is no room.
    money, percent : list of str
        The columns of amounts and of shares, beside the usual ones such as ``premium``.
    most : int, optional
        A table with more rows shows only its first and last ten.
    """

    rows: pd.DataFrame
    heading: str = ""
    total: pd.Series | None = None
    first: Sequence[str] = attrs.field(default=(), kw_only=True)
    money: Collection[str] = attrs.field(default=(), kw_only=True)
    percent: Collection[str] = attrs.field(default=(), kw_only=True)
    most: int | None = attrs.field(default=None, kw_only=True)

    @property
    def columns(self) -> list[Hashable]:
        """The columns of `first`, and then the others."""
        leading = [name for name in self.first if name in self.rows]
        return list(dict.fromkeys([*leading, *self.rows.columns]))

    def is_money(self, column: Hashable) -> bool:
        """Return whether a column holds amounts of money."""
        return self._is_numeric(column) and column in {*_MONEY_COLUMNS, *self.money}

    def is_percent(self, column: Hashable) -> bool:
        """Return whether a column holds shares of 1."""
        return self._is_numeric(column) and column in {*_PERCENT_COLUMNS, *self.percent}

    def _is_numeric(self, column: Hashable) -> bool:
        # A user's column of notes may have any name.
        return self.rows[column].infer_objects().dtype.kind in "iuf"

    def __str__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = cells(self.rows, self.total, self.most).to_string()
        return f"{self.heading}\n{table}" if self.heading else table


def column_title(name: Hashable) -> str:
    """Return a column's title for a reader: ``Risk load`` for ``risk_load``."""
    words = _TITLES.get(str(name), str(name).replace("_", " "))
    return words[:1].upper() + words[1:]


class Printable:
    """A result that prints as a heading over a table."""

    #: The columns that a terminal shows first.
    _first: ClassVar[Sequence[str]] = ()

    def _heading(self) -> str:
        raise NotImplementedError

    def _figures(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """Return the table's rows, and its line of totals if it has one."""
        raise NotImplementedError

    def _views(self) -> list[TableView]:
        rows, total = self._figures()
        return [TableView(rows, self._heading(), total, first=self._first, most=_MOST_ROWS)]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._views()))

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading $...$ in a name as mathematics.
        return "".join(
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(view.heading)}</p>'
            f"{cells(view.rows, view.total, view.most).to_html(border=0)}</div>"
            for view in self._views()
        )


def views_of(result: object) -> list[TableView]:
    """Return the tables that a result prints; none if it is plain text."""
    if isinstance(result, Printable):
        return result._views()  # noqa: SLF001
    return [result] if isinstance(result, TableView) else []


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
    rows: pd.DataFrame,
    total: pd.Series | None = None,
    most: int | None = _MOST_ROWS,
    formats: Mapping[Any, Callable[[float], str]] | None = None,
) -> pd.DataFrame:
    """Format a table's cells as text, truncating a long table and appending a line of totals."""
    is_cut = most is not None and len(rows) > most
    shown = rows.iloc[[*range(10), *range(-10, 0)]] if is_cut else rows
    if total is not None:
        shown = pd.concat([shown.astype(object), total.astype(object).to_frame("Total").T])
    texts = shown.astype(object).apply(_aligned)
    for name, text in (formats or {}).items():
        texts[name] = [text(value) if pd.notna(value) else "-" for value in shown[name]]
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
