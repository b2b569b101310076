"""The columns of a sheet of terms that define a contract's index."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.output import money
from maxstable.contracts.base import Contract, describe, max_payout_of
from maxstable.indices.description import day_in_words
from maxstable.indices.seasons import greatest_length
from maxstable.indices.terms import IndexTerms
from maxstable.io.contracts import TermError

_LONG_SEASON = 243  # Eight months, in days.
#: Many rows of a sheet share an index.
_check_once = cache(IndexTerms.check)


def index_terms(cells: dict[str, Any]) -> IndexTerms:
    """The index that these cells of a row define."""
    for term in ("element", "index", "start", "end"):
        if term not in cells:
            raise TermError(term, "an index needs an element, an index, a start and an end")
    kind, window = cells["index"].casefold(), cells.get("window", "1").casefold()
    window = re.sub(r"[.,]0+$", "", window)  # As pandas writes a column with blanks.
    if kind in ("count", "spell") and not {"above", "below"} & cells.keys():
        raise TermError("above", f"a {kind} needs a threshold, in the column 'above' or 'below'")
    index = IndexTerms(
        "".join(cells["element"].split()).upper(),
        kind,
        (cells["start"], cells["end"]),
        cells.get("above"),
        cells.get("below"),
        None if window == "1" else int(window) if window.isdecimal() else window,
        cells["aggregate"].casefold() if "aggregate" in cells else None,
    )
    _check_once(index)
    _warn_of_long_season(index)
    return index


def check_year(stated: int | None, priced: int | None) -> None:
    """Warn if a sheet's seasons are those of another year than the one that is priced."""
    if stated is not None and priced not in (None, stated):
        warn(
            "data.season-year",
            f"The sheet has seasons that end in {stated}, but all are priced for {priced}.",
            remedy=f"Price {stated}, or correct the sheet. A season has the year in which it ends.",
        )


def check_reach(contract: Contract, term: str, index: IndexTerms) -> None:
    """Refuse a strike on days that no season can bring about."""
    days = greatest_length(index.season)
    levels = contract.breakpoints() if term == "steps" else contract.breakpoints()[:1]
    ends = contract.payoff(np.array([0.0, days]))
    if max(levels) > days or not np.any(ends):
        found = f"found {max(levels):g}, but the season has from 0 to {days} days"
        raise TermError(term, f"{found}, so it cannot be reached")
    if np.max(ends) < (cover := max_payout_of(contract)) < np.inf:
        warn(
            "data.cover-out-of-reach",
            f"In a season of {days} days, {describe(contract)} pays at most {money(np.max(ends))}, "
            f"so its cover of {money(cover)} makes the rate on line look low.",
            remedy="Bring its limit within the season.",
        )


def _warn_of_long_season(index: IndexTerms) -> None:
    start, end = (pd.Timestamp(f"2000-{day}") for day in index.season)
    is_whole_months = start.day == 1 and end.day >= 28
    if start > end and _LONG_SEASON < greatest_length(index.season) < 365 and not is_whole_months:
        warn(
            "data.long-season",
            f"The season of {index.name} runs from {day_in_words(index.season[0])} over New Year "
            f"to {day_in_words(index.season[1])}.",
            remedy="If that is not meant, put the month first, and the start before the end.",
        )
