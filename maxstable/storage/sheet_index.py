"""The columns of a sheet of terms that define a contract's index."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.display import money
from maxstable._core.findings import warn
from maxstable.contracts.base import Contract, describe, max_payout_of
from maxstable.indices.description import day_in_words
from maxstable.indices.seasons import greatest_length
from maxstable.indices.terms import IndexTerms
from maxstable.io.contracts import TermError, Terms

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
        (_month_day("start", cells["start"]), _month_day("end", cells["end"])),
        cells.get("above"),
        cells.get("below"),
        None if window == "1" else int(window) if window.isdecimal() else window,
        cells["aggregate"].casefold() if "aggregate" in cells else None,
    )
    _check_once(index)
    _warn_of_long_season(index)
    return index


def check_years(terms: Terms, priced: int | None) -> None:
    """An index ignores the years of full dates. Object if they say something that it would lose."""
    first, last = (re.match(r"\d{4}-\d\d-\d\d", terms.index[term]) for term in ("start", "end"))
    if first and last and (pd.Timestamp(last[0]) - pd.Timestamp(first[0])).days > 365:
        raise TermError("end", "the season is longer than a year; give each year a row of its own")
    if last and priced is not None and int(last[0][:4]) != priced:
        warn(
            "data.season-year",
            f"The sheet has seasons that end in {last[0][:4]}, but all are priced for {priced}.",
            remedy="Price that year, or give start and end as a month and a day.",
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


def _month_day(term: str, cell: str) -> str:
    """``06-01``, also from the date or the ``1-Jun`` that a spreadsheet makes of it."""
    text = re.sub(r"^\d{4}-|[ T]00:00:00$", "", cell).replace(" ", "-")
    for form in ("%m-%d", "%d-%b", "%b-%d", "%d-%B", "%B-%d"):
        with suppress(ValueError):
            return f"{datetime.strptime(f'2000 {text}', f'%Y {form}'):%m-%d}"
    raise TermError(term, f"found {cell!r}, but it needs a month and a day, as in 06-01 for 1 June")
