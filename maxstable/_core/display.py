"""How results print, in a terminal and in a notebook."""

import math
from html import escape

import pandas as pd

_MOST_ROWS = 40
_TINY = 1e-4


class Printable:
    """A result that prints as a heading over a table."""

    def _heading(self) -> str:
        raise NotImplementedError

    def _figures(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """The rows, and the line for the whole book if there is one."""
        raise NotImplementedError

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return f"{self._heading()}\n{self._cells().to_string()}"

    def _repr_html_(self) -> str:
        # The classes stop a notebook from reading $...$ in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self._heading())}</p>'
            f"{self._cells().to_html(border=0)}</div>"
        )

    def _cells(self) -> pd.DataFrame:
        rows, total = self._figures()
        shown = rows if len(rows) <= _MOST_ROWS else rows.iloc[[*range(10), *range(-10, 0)]]
        if total is not None:
            shown = pd.concat([shown.astype(object), total.astype(object).to_frame("Total").T])
        cells = shown.astype(object).apply(_aligned)
        if total is not None:
            cells.iloc[-1, ~cells.columns.isin(total.index)] = ""
        if len(rows) > _MOST_ROWS:
            gap = pd.DataFrame("...", index=["..."], columns=rows.columns)
            cells = pd.concat([cells.iloc[:10], gap, cells.iloc[10:]])
        return cells.rename_axis(index=None, columns=rows.index.name)


def _aligned(column: pd.Series) -> pd.Series:
    """Numbers to the cent, or as far as the least of them needs for three digits."""
    sizes = [abs(value) for value in column if isinstance(value, float)]
    least = min((size for size in sizes if _TINY <= size < math.inf), default=1.0)
    decimals = max(2, 2 - math.floor(math.log10(least)))

    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:.2e}" if 0 < abs(value) < _TINY else f"{value + 0.0:,.{decimals}f}"

    return column.map(text)
