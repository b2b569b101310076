"""Parsing the rows of a term sheet: each one's payoff, its index and its dates."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import attrs
import numpy as np

from maxstable._core.estimator import FrozenDict
from maxstable._core.messages import listing
from maxstable.contracts.base import Contract, TermError
from maxstable.contracts.composite import Layer
from maxstable.contracts.standard import SHEET_CONTRACTS, LinearContract, ProportionalContract
from maxstable.indices.base import WeatherIndex
from maxstable.indices.standard import INDICES, terms_of
from maxstable.io.dates import possible_dates
from maxstable.io.names import ELEMENTS, column_key, element_code
from maxstable.io.table import Table, is_missing, parse_number

#: The columns of an index's terms, each with its attrs field.
INDEX_TERMS = {
    "and" if name == "when" else name: field
    for index in INDICES.values()
    for name, field in terms_of(index).items()
    if name not in terms_of(WeatherIndex)
}
#: The columns of a payoff's terms, each with what it holds.
PAYOFF_TERMS = {term: holds for kind in SHEET_CONTRACTS for term, holds in kind.sheet_terms.items()}
#: The indices of daily mean temperature, which need no element, and the column of each one's base.
DEGREE_DAYS = {"hdd": "below", "cdd": "above", "cat": None}
#: The columns whose cells list items, each with an example. A threshold does so if it has phases.
LISTS = {
    "steps": "105: 250000; 108: 1000000",
    "points": "10: 0; 30: 100000; 50: 400000",
    "weights": "2; 1",
    "above": "04-01: 27; 05-01: 32",
    "below": "03-01: -4; 04-01: -2",
}
#: Further columns, which are read only if the sheet has all the key columns of their group.
GROUPS = {
    ("combine",): ("combine", "weights"),
    ("layer",): ("layer", "deductible"),
    ("element", "index"): ("element", "index", "start", "end", *INDEX_TERMS),
}
_TYPES = {word: kind.sheet_types[0] for kind in SHEET_CONTRACTS for word in kind.sheet_types}
_DIRECTIONS = {"": "above", "above": "above", "below": "below", "call": "above", "put": "below"}
_SIDES = {"": "", "sold": "sold", "bought": "bought", "sell": "sold", "buy": "bought"}

#: Titles of columns that give a contract's year or its duration.
_YEAR_OR_DURATION_TITLE = re.compile(
    r"(?:contract|policy|cover|coverage|deal|risk|season|crop|calendar|delivery|underwriting|uw)?"
    r"(?:(?:n|no|noof|num|numberof|multi)?(?:year|yr|season)s?|jahr|annee|ano|vintage|laufzeit"
    r"|(?:term|tenor|tenure|duration|length|period|maturity)(?:length)?(?:in)?(?:years|months)?)"
)
_YEARS = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:\.0)?(?: ?[-/–] ?(\d\d)(?![-/.\d]))?(?!\d)")
_NUMBER_WORDS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_DURATION = re.compile(
    rf"\b(\d{{1,3}}(?:[.,]\d+)?|multi|{'|'.join(_NUMBER_WORDS)})[- ]*(?:consecutive )?"
    r"(?:(?:years?|yrs?|y|seasons?|summers?|winters?|jahren?|ans|años)|(months?|mos?|m))\b"
)
#: Cells that mean a duration of one year.
_ONE_YEAR = ("annual", "single", "single year", "seasonal", "no", "n", "false")
_ENDS_FIRST_MESSAGE = (
    "the season ends before it starts. If a spreadsheet added the years, write MM-DD as text"
)
_ONE_YEAR_MESSAGE = (
    "A row is one season. Write a row for each, with its own 'year', and put them in a layer if "
    "they share a limit or a deductible"
)


@attrs.frozen
class SheetRow:
    """One row of a contracts file.

    Attributes
    ----------
    position : int
        Its position among the table's rows.
    kind, terms
        The class of its contract, and the keyword arguments of its payoff.
    sites, combine, weights
        Several sites are a basket. A layer has none.
    index : dict
        The non-empty cells that define its index.
    layer : str or None
        The name of the layer that it is a member of.
    share : float
        The part of the contract that is sold; negative if it is bought.
    """

    position: int
    name: str | None
    kind: type[Contract]
    direction: str
    terms: dict[str, Any]
    sites: list[str]
    combine: str | None
    weights: list[float] | None
    index: dict[str, Any]
    layer: str | None
    share: float


class ListItem(NamedTuple):
    """One item of a cell such as ``10: 0; 30: 500``. Its key is a level, a day or empty."""

    key: Any
    value: float


def listed_in(cell: str) -> list[str]:
    """Split a cell at its semicolons and line breaks."""
    items = [] if is_missing(cell) else re.split("[;\n]", cell)
    return [item.strip() for item in items if item.strip()]


def parse_row(
    position: int,
    text: dict[str, str],
    amounts: dict[str, float],
    lists: dict[str, list[ListItem]],
) -> SheetRow:
    """Build a `SheetRow` from a row's text cells, its numbers and its non-empty `LISTS`."""
    # A layer may be called M, although that means missing in weather data.
    cells = {term: cell for term, cell in text.items() if cell == "M" or not is_missing(cell)}
    index: dict[str, Any] = {t: cells[t] for t in GROUPS["element", "index"] if t in cells}
    index |= {term: amounts.pop(term) for term in INDEX_TERMS if term in amounts}
    index |= {term: _phases(term, lists[term]) for term in INDEX_TERMS if term in lists}
    if "element" in index:
        index["element"] = known_element("element", index["element"])
    weights = [item.value for item in lists.get("weights", ())]
    direction, combine = _parse_choice(text, "direction", _DIRECTIONS), cells.get("combine")
    kind: type[Contract] = Layer
    sites, payoff = [], dict[str, Any](amounts)
    payoff |= {term: _pairs(term, lists[term]) for term in PAYOFF_TERMS if term in lists}
    if text["site"] or "layer" not in text or column_key(text.get("type", "")) != "layer":
        sites, kind = _sites(text, combine, weights), _contract_class(text, payoff)
        for term in (kind.sheet_terms.keys() & LISTS.keys()) - lists.keys():
            raise _list_error(term)
    return SheetRow(
        position=position,
        name=text.get("name") or None,
        kind=kind,
        direction=direction,
        terms=kind.terms_from_sheet(payoff, direction),
        sites=sites,
        combine=combine and combine.casefold(),
        weights=weights or None,
        index=index,
        layer=cells.get("layer"),
        share=_share(text),
    )


def known_element(term: str, cell: str) -> str:
    """Return NOAA's code for an element, which is also the code that the daily data carry."""
    if (code := element_code("".join(cell.split()))) not in ELEMENTS:
        raise TermError(term, f"found {cell!r}, but it needs one of {listing(ELEMENTS, most=20)}")
    return code


def _sites(text: dict[str, str], combine: str | None, weights: list[float]) -> list[str]:
    if not text["site"]:
        raise TermError("site", "found nothing, but it needs a site name")
    if combine:
        return listed_in(text["site"])
    if weights or ("combine" in text and len(listed_in(text["site"])) > 1):
        raise TermError("combine", "a basket needs one of 'mean', 'max', 'min', but there is none")
    return [text["site"]]


def _contract_class(text: dict[str, str], payoff: dict[str, Any]) -> type[Contract]:
    """Return the class that a row's type names, or else that its filled cells imply."""
    capped = "limit" in payoff or "max_payout" in payoff
    implied = "flat" if "tick" not in payoff else "capped" if capped else "proportional"
    implied = "step" if "steps" in payoff else "linear" if "points" in payoff else implied
    name = _parse_choice(text, "type", _TYPES | {"": implied})
    kind = next(kind for kind in SHEET_CONTRACTS if name in kind.sheet_types)
    # Sheets also say "linear" for a contract with a strike and a tick.
    has_tick_only = "tick" in payoff and "points" not in payoff
    return ProportionalContract if kind is LinearContract and has_tick_only else kind


def _pairs(term: str, items: list[ListItem]) -> dict[float, float]:
    levels = [item.key for item in items]
    if np.isnan(items).any():
        raise _list_error(term)
    if abs(np.sign(np.diff(levels)).sum()) < len(levels) - 1:
        raise TermError(term, f"the levels {listing(levels)} are out of order, or repeated")
    return dict(items)


def _phases(term: str, items: list[ListItem]) -> FrozenDict:
    if any(not item.key or np.isnan(item.value) for item in items):
        raise _list_error(term)
    phases = FrozenDict({_parse_day(term, day, set()).month_day: level for day, level in items})
    if len(phases) < len(items):
        raise TermError(term, "two phases begin on the same day")
    return phases


def _list_error(term: str) -> TermError:
    pairs = "each phase's first day and level" if term in INDEX_TERMS else "levels and amounts"
    return TermError(term, f"it needs {pairs} under {term!r}, as in {LISTS[term]!r}")


def _share(text: dict[str, str]) -> float:
    """Return the share of a row that is sold, which is negative if it is bought."""
    side, cell = _parse_choice(text, "side", _SIDES), text.get("share", "")
    number = cell.removesuffix("%").strip()
    share = 1.0 if is_missing(cell) else parse_number(number, "," if "," in cell else ".")
    share /= 100 if cell.endswith("%") else 1
    if not 0 < abs(share) <= 1:
        raise TermError("share", f"found {cell!r}, but it needs a share such as 0.25 or 25%")
    if side and share < 0:
        raise TermError("share", f"found {cell!r}, but the side gives the sign; make it positive")
    return -share if side == "bought" else share


def _parse_choice(text: dict[str, str], term: str, meanings: dict[str, str]) -> str:
    cell = text.get(term, "")
    word = "" if is_missing(cell) else column_key(cell).removesuffix("contract") or cell
    if word not in meanings:
        choices = listing(dict.fromkeys(filter(None, meanings.values())), most=20)
        raise TermError(term, f"found {cell!r}, but it needs one of {choices}")
    return meanings[word]


class _SeasonDay(NamedTuple):
    """A season's first or last day, with its year if the cell has one."""

    year: int | None
    month_day: str


class SheetDates:
    """The seasons of a sheet's rows. Errors are recorded in its table.

    Attributes
    ----------
    month_days : dict
        The columns ``start`` and ``end`` as ``MM-DD``, if they are terms; empty where a cell is.
    years : dict
        By position, the year in which a row's season ends and the column that says so, if any does.
    columns : list of int
        The other columns that give years or a contract's duration.
    understood : list of int
        Those of `columns` in which every cell is empty, a year, or a duration of one year.
    """

    def __init__(self, table: Table, terms: Mapping[str, int]) -> None:
        self._table = table
        self._bounds = {term: terms[term] for term in ("start", "end") if term in terms}
        self.columns = [
            column
            for column, key in enumerate(table.keys)
            if _YEAR_OR_DURATION_TITLE.fullmatch(key)
            or (key in ("end", "enddate") and not self._bounds)
        ]
        self.understood = [column for column in self.columns if self._is_understood(column)]
        days = {term: self._days(term) for term in self._bounds}
        self.month_days = {t: [day.month_day if day else "" for day in days[t]] for t in days}
        self.years: dict[int, tuple[int, int]] = {}
        for position in range(len(table.rows)):
            start, end = (days[t][position] if t in days else None for t in ("start", "end"))
            for year, column in self._years_of(position, start, end):
                if (first := self.years.setdefault(position, (year, column))[0]) != year:
                    table.fault(position, column, f"found {year}, but another column has {first}")

    def _days(self, term: str) -> list[_SeasonDay | None]:
        texts = {text for column in self._bounds.values() for text in self._table.texts(column)}
        # Dates such as 31/08/2025 show whether the others have the day or the month first.
        orders = {name for text in texts if len(found := _full_dates(text)) == 1 for name in found}
        orders &= {"day first", "month first"}
        days: list[_SeasonDay | None] = []
        for position, text in enumerate(self._table.texts(self._bounds[term])):
            try:
                days.append(None if is_missing(text) else _parse_day(term, text, orders))
            except TermError as error:
                self._table.fault(position, self._bounds[term], str(error))
                days.append(None)
        return days

    def _years_of(
        self, position: int, start: _SeasonDay | None, end: _SeasonDay | None
    ) -> Iterator[tuple[int, int]]:
        """Yield the year in which a row's season ends, with each column that states it."""
        table, dated = self._table, None
        crosses = None if start is None or end is None else end.month_day < start.month_day
        if start and end and (start.year or end.year):
            dated = end.year or (start.year or 0) + bool(crosses)
            if start.year and (extra := dated - start.year - bool(crosses)):
                too_long = f"the season is longer than a year. {_ONE_YEAR_MESSAGE}"
                problem = too_long if extra > 0 else _ENDS_FIRST_MESSAGE
                table.fault(position, self._bounds["end"], problem)
                return
            yield dated, self._bounds["end" if end.year else "start"]
        for column in self.columns:
            text = table.cells[position, column]
            years = _years_in(text)
            # 2026/27 is one season if that crosses New Year.
            spans = bool(years) and years[-1] - years[0] > (crosses is not False)
            if spans or (_duration_in_years(text, table.header[column]) or 0) > 1:
                problem = f"found {text!r}, which is more than one season. {_ONE_YEAR_MESSAGE}"
                table.fault(position, column, problem)
            elif years and dated is None:
                yield years[-1], column
            elif years and dated and years[-1] not in (dated, dated - bool(crosses)):
                table.fault(position, column, f"found {text!r}, but the season ends in {dated}")

    def _is_understood(self, column: int) -> bool:
        title = self._table.header[column]
        return all(
            is_missing(text) or _YEARS.fullmatch(text) or _duration_in_years(text, title) == 1
            for text in set(self._table.cells[:, column])
        )


def is_length(text: str) -> bool:
    """Return whether a cell is a number of years or months, such as ``3 years``."""
    return bool(_DURATION.fullmatch(text.casefold()))


def _duration_in_years(text: str, title: str) -> float | None:
    """Return the duration in a cell, in years, or None. The unit may be in the column's title."""
    text, title = text.casefold(), title.casefold()
    if text in _ONE_YEAR:
        return 1
    if "multi" in title and text in ("yes", "y", "true", "x"):
        return 2
    unit = re.search("years|yrs|seasons|months", title)
    if (found := _DURATION.search(text) or (unit and _DURATION.match(f"{text} {unit[0]}"))) is None:
        return None
    words = {word: k for k, word in enumerate(_NUMBER_WORDS, start=1)} | {"multi": 2}
    return float(words.get(found[1]) or found[1].replace(",", ".")) / (12 if found[2] else 1)


def _years_in(text: str) -> list[int]:
    """Return the years in a cell, sorted. ``2026/27`` has two."""
    years = []
    for whole, short in _YEARS.findall(text):
        years += [int(whole), max(int(whole), int(whole[:2] + short) if short else 0)]
    return sorted(years)


@cache
def _full_dates(text: str) -> dict[str, _SeasonDay]:
    return {name: _SeasonDay(int(day[:4]), day[5:]) for name, day in possible_dates(text).items()}


def _parse_day(term: str, text: str, orders: set[str]) -> _SeasonDay:
    """Parse a date, or a month and day. `orders` are those of the sheet's unambiguous dates."""
    readings = _full_dates(text)
    if not readings:
        # Use a leap year, to allow 02-29. Of numeric forms, only 06-01 is surely month first.
        in_numbers = re.fullmatch(r"(\d\d?)[- ](\d\d?)", text)
        whole = in_numbers.expand(r"2000-\1-\2") if in_numbers else f"{text} 2000"
        if found := [*_full_dates(whole).values()]:
            return _SeasonDay(None, found[0].month_day)
        needed = "a date such as 2025-06-01 or 1 June 2025, or a month and a day such as 06-01"
        raise TermError(term, f"found {text!r}, but it needs {needed}")
    day, *others = set(readings.values())
    if others and len(orders) == 1:
        return readings[next(iter(orders))]
    # A spreadsheet set to the other order converts the dates that it can, and leaves the rest.
    month, number = map(int, day.month_day.split("-"))
    is_converted = orders and text.endswith(" 00:00:00") and month != number <= 12
    if others or is_converted:
        why = ", since the spreadsheet took it for a date and left others as text"
        problem = f"{text.removesuffix(' 00:00:00')!r} is ambiguous{why if is_converted else ''}"
        remedy = "Write the dates as in 2025-06-01 or 1 June 2025"
        raise TermError(term, f"{problem}: the day or the month could be first. {remedy}")
    return day
