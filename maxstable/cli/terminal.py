"""Fitting tables and sentences to the width of a terminal."""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import NamedTuple

import pandas as pd

from maxstable._core.output import TableView, cells, column_title

#: The spaces between two columns.
_GAP = 2
#: To make room for more columns, row labels and other text wrap down to these widths.
_NARROWEST_LABEL, _NARROWEST_TEXT = 20, 12
_FORMATTED_NUMBER = re.compile(r"[-−+]?[\d,.]*")
#: In a name, these would move the cursor or change the colours.
_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f]")


class _Column(NamedTuple):
    """A column's title and cells, and the least and the most width that it can use."""

    title: str
    texts: list[str]
    is_numeric: bool
    least: int
    most: int


def wrap(text: str) -> str:
    """Break lines between words. An indented line is a command to copy, and stays whole."""
    width = shutil.get_terminal_size().columns
    fill = partial(textwrap.fill, width=width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(line if line.startswith(" ") else fill(line) for line in text.split("\n"))


def draw(view: TableView, currency: str | None = None) -> str:
    """Return a table with as many of its columns as fit, and a line that names the others.

    A number is never cut or wrapped.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    width, height = shutil.get_terminal_size()
    columns = _columns(view, currency)
    shown = list(columns)
    while _spare(shown, width) < 0 and len(shown) > view.rows.index.nlevels + 1:
        shown.pop()

    table = Table(box=box.HORIZONTALS, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    spare = max(_spare(shown, width), 0)
    for column in shown:
        extra = min(spare, column.most - column.least)
        spare -= extra
        table.add_column(
            Text(column.title),
            justify="right" if column.is_numeric else "left",
            width=column.least + extra,
            overflow="fold",
        )
    rows = list(zip(*(column.texts for column in shown), strict=True))
    for number, row in enumerate(rows, start=1):
        is_total = view.total is not None and number == len(rows)
        if is_total:
            table.add_section()
        table.add_row(*map(Text, row), style="bold" if is_total else None)

    # In a window too narrow for a name and one number, the terminal wraps the lines itself.
    needed = max(width, width - _spare(shown, width))
    screen = Console(file=sys.stdout, width=needed, height=height, force_jupyter=False)
    with screen.capture() as drawn:
        screen.print(table)
    lines = [wrap(_printable(view.heading)), drawn.get().rstrip("\n")]
    if hidden := [column.title.split("\n")[0].lower() for column in columns[len(shown) :]]:
        lines.append(wrap(f"In a wider window, or with '| cat': {', '.join(hidden)}."))
    return "\n".join(filter(None, lines))


def _spare(columns: list[_Column], width: int) -> int:
    return width - sum(column.least + _GAP for column in columns) + _GAP


def _columns(view: TableView, currency: str | None) -> list[_Column]:
    """Return the row labels, then the columns of ``view.first``, and then the others."""
    rows, total, names = view.rows, view.total, view.columns
    amounts = [name for name in names if view.is_money(name)]
    # All amounts get the decimals that suit the leading one.
    sizes = [abs(x) for x in rows[amounts[0]] if pd.notna(x)] if amounts else []
    as_money = partial(_money, largest=max(filter(math.isfinite, sizes), default=0))
    formats = {name: _percent for name in names if view.is_percent(name)}
    texts = cells(rows, total, view.most, formats | dict.fromkeys(amounts, as_money))

    depth = rows.index.nlevels
    labels = [key if depth > 1 and isinstance(key, tuple) else (key,) for key in texts.index]
    columns = [
        _column(name or "", [key[k] if k < len(key) else "" for key in labels], _NARROWEST_LABEL)
        for k, name in enumerate(rows.index.names)
    ]
    for name in names:
        is_numeric = all(map(_is_number, rows[name].dropna()))
        unit = currency if name in amounts else None
        columns.append(_column(name, [*texts[name]], None if is_numeric else _NARROWEST_TEXT, unit))
    return columns


def _column(
    name: Hashable, values: list[object], narrowest: int | None, unit: str | None = None
) -> _Column:
    """Measure a column. Text wraps down to `narrowest`, which is None for numbers."""
    from rich.cells import cell_len

    title = "\n".join(map(_printable, filter(None, [column_title(name), unit])))
    texts = list(map(_printable, values))
    most = max(map(cell_len, ["-", *texts, *title.split()]))
    return _Column(title, texts, narrowest is None, min(most, narrowest or most), most)


def _is_number(value: object) -> bool:
    """Tell a number, even one that the caller has already formatted."""
    return isinstance(value, Real) or bool(_FORMATTED_NUMBER.fullmatch(str(value)))


def _printable(value: object) -> str:
    return _CONTROL_CHARACTERS.sub(" ", str(value))


def _money(amount: float, largest: float) -> str:
    """Write whole units in a large book, cents in a small one, and more for payouts of about 1."""
    if math.isinf(amount):
        return "no limit"
    if largest >= 1e4 and not 0.005 <= abs(amount) < 10:
        return f"{amount:z,.0f}"
    decimals = 2 - math.floor(math.log10(largest)) if 1e-6 < largest < 1 else 2
    return f"{amount:z,.{decimals}f}"


def _percent(share: float) -> str:
    if 0 < share < 1e-5:
        return "<0.001%"
    return f"{100 * share:.2g}%" if 1e-5 <= abs(share) < 0.009 else f"{share:z,.1%}"
