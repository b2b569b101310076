"""The rows that people put above and below a table of maxima or sites."""

import re

import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable.io import names
from maxstable.io.table import Table, column_key

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_NO_LABEL = re.compile(r"-?|units?|[(\[].*[)\]]", re.IGNORECASE)
_SUMS = ("total", "totals", "grandtotal", "sum", "mean", "average")  # Max and Media are towns.


def trimmed(table: Table, label: int, *, of_sites: bool) -> Table:
    """Without a first row of units, and last rows of totals or means.

    `label` is the column of the years or, in a table `of_sites`, of their names.
    """
    summaries = _SUMS if of_sites else names.SUMMARIES
    is_summary = table.mapped(label, lambda text: column_key(text) in summaries, bool)
    at_end = np.logical_and.accumulate(is_summary[::-1])[::-1]
    dropped, first = at_end.copy(), table.cells[0]
    dropped[0] |= bool(_NO_LABEL.fullmatch(first[label])) and not any(map(_NUMBER.fullmatch, first))
    if dropped.all():
        return table
    if of_sites and at_end.any():
        warn(
            "data.summary-row",
            f"{table.name} ends with {listing(table.cells[at_end, label])}, which was taken to sum "
            "up the other rows and left out. If it is a site, move it up.",
            [table.name],
        )
    return table.where(~dropped)
