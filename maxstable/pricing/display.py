"""How results print, in a terminal and in a notebook."""

from html import escape

import pandas as pd

_MOST_ROWS = 40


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
        if len(rows) <= _MOST_ROWS:
            parts = [rows.map(figure)]
        else:
            gap = pd.DataFrame("...", index=["..."], columns=rows.columns)
            parts = [rows.head(10).map(figure), gap, rows.tail(10).map(figure)]
        if total is not None:
            parts.append(total.map(figure).to_frame("Total").T)
        return pd.concat(parts).fillna("").rename_axis(index=None, columns=rows.index.name)


def figure(value: object) -> str:
    """A number to the cent, or to four digits if it is small; anything else as it is."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value + 0.0:.4g}"


def count_of(number: int, noun: str) -> str:
    """``1 contract``, ``2 contracts``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
