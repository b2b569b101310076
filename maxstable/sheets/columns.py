"""Finding the columns of a term sheet, and reading the text and numbers in its cells."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import chain
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable.contracts.base import TermError
from maxstable.contracts.composite import Layer
from maxstable.contracts.standard import SHEET_CONTRACTS
from maxstable.exceptions import InputError
from maxstable.indices.thresholds import Levels
from maxstable.io import names
from maxstable.io.delimited import HeaderRule
from maxstable.io.files import check_size
from maxstable.io.names import column_key
from maxstable.io.table import (
    CURRENCY,
    MISSING_CODES,
    SCALE_IN_TITLE,
    Table,
    is_missing,
    respellings,
)
from maxstable.sheets.rows import (
    DEGREE_DAYS,
    GROUPS,
    INDEX_TERMS,
    LISTS,
    PAYOFF_TERMS,
    ListItem,
    SheetDates,
    SheetRow,
    is_length,
    listed_in,
    parse_row,
)

#: The accepted column titles for each term. A term that is not listed has its own name as title.
_COLUMNS: dict[str, tuple[str, ...]] = {
    "name": ("name", "contractname", "contract", "contractid", "id", "reference"),
    "site": (*names.SITE, *names.SITE_NAME),
    "type": ("type", "contracttype", "kind"),
    "direction": ("direction",),
    "strike": ("strike", "strikelevel", "trigger", "threshold", "attachment"),
    "limit": ("limit", "exit", "exhaustion"),
    "payout": ("payout", "payment"),
    "tick": ("tick", "ticksize", "tickvalue"),
    "max_payout": ("maxpayout", "maximumpayout"),
}
_COLUMNS |= {term: (column_key(term),) for term in PAYOFF_TERMS if term not in _COLUMNS}
_COLUMNS |= {"side": ("side",), "share": ("share",)}

#: An unknown text column is taken for a note, unless its title resembles a term.
_LIKE_TERMS = re.compile(
    "currency|ccy|unit|season|period|start|end$|element|index|peril|share|weight|cap$|deduct|basket"
)

_MONEY_TERMS = [
    term for term, holds in (PAYOFF_TERMS | Layer.sheet_terms).items() if holds == "money"
]
_NUMBER_TYPES = (float, float | None, Levels | None)
#: The columns that hold one number, unless they are among the `LISTS` and have a colon.
_NUMERIC_TERMS = [
    *(term for term, holds in PAYOFF_TERMS.items() if holds == "level"),
    *_MONEY_TERMS,
    *(term for term, field in INDEX_TERMS.items() if field.type in _NUMBER_TYPES),
]
#: A sheet needs the first term of some class of contract, such as its strike.
_FIRST_TERMS = {key for kind in SHEET_CONTRACTS for key in _COLUMNS[next(iter(kind.sheet_terms))]}
#: Titles that always mark a note: remarks, terms of settlement, and the parties to a contract.
_REMARKS = (*names.REMARKS, *names.SITE_NAME, "backup", "backupadjusted")
_PARTIES = re.compile("client|customer|insured|counterparty|broker(?!age)|policy|account")

#: In the title of a money column: a rate such as "per".
_RATE_IN_TITLE = re.compile(r"/|\bper\b", re.IGNORECASE)
_CURRENCY_CODES = {"€": "EUR", "£": "GBP", "¥": "JPY", "US$": "USD", "A$": "AUD", "AU$": "AUD"}
_CURRENCY_CODES |= {"C$": "CAD", "CA$": "CAD"}

CONTRACTS_HEADER = HeaderRule(
    lambda keys: all(set(titles) & set(keys) for titles in (_COLUMNS["site"], _FIRST_TERMS)),
    "the columns 'site' and 'strike', and 'payout' or 'tick'",
)


class SheetColumns:
    """The terms and notes of a contracts file. Its table collects errors, to raise together.

    Attributes
    ----------
    years : dict
        As for `SheetDates`.
    """

    def __init__(self, table: Table) -> None:
        check_size(table.name, len(table.rows), "contracts")
        self.table, (self._columns, notes) = table, _find_columns(table)
        self.notes = pd.DataFrame({table.header[column]: table.texts(column) for column in notes})
        dates = SheetDates(table, self._columns)
        _warn_of_unused(table, notes, dates)
        self.years = dates.years
        self._texts: dict[str, Any] = {
            term: table.texts(column)
            for term, column in self._columns.items()
            if term not in _NUMERIC_TERMS
        }
        self._texts |= dates.month_days
        self._read_numbers()

    def refuse_unused_terms(self) -> None:
        """Refuse a filled column that has no effect because a column that it needs is absent."""
        for keys, terms in GROUPS.items():
            unused = [
                column_key(t)
                for t in terms
                if column_key(t) in self.table.keys and t not in self._columns
            ]
            if unused := [t for t in unused if any(self.table.texts(self.table.keys.index(t)))]:
                raise InputError(
                    f"{self.table.name}: the column {listing(unused)} has no effect without the "
                    f"column {listing(key for key in keys if key not in self.table.keys)}."
                )

    def rows(self) -> Iterator[SheetRow]:
        """Yield the terms of each row that has no error."""
        table, first_named = self.table, dict[str, int]()
        unreadable = {row for row, _ in table.faults}
        for position, row in enumerate(table.rows):
            text = {term: words[position] for term, words in self._texts.items()}
            if text.get("name") and first_named.setdefault(text["name"], row) != row:
                problem = f"{text['name']!r} is also the name in row {first_named[text['name']]}"
                table.fault(position, self._columns["name"], f"{problem}; names must be distinct")
            if row in unreadable:
                continue
            amounts = {t: x for t, xs in self._amounts.items() if not math.isnan(x := xs[position])}
            if "limit" in amounts:
                _warn_of_limit_as_money(amounts, table, position, self._columns["limit"])
            lists = {term: own[position] for term, own in self._lists.items() if own[position]}
            with self.collecting_errors(position):
                self._check_share(text.get("share", ""))
                yield parse_row(position, text, amounts, lists)

    @contextmanager
    def collecting_errors(self, position: int) -> Iterator[None]:
        """Record an `InputError` as an error in this row, and continue."""
        try:
            yield
        except TermError as error:
            self.table.fault(position, self._columns.get(error.term), str(error))
        except InputError as error:
            self.table.fault(position, None, str(error))

    def _check_share(self, cell: str) -> None:
        """Refuse a bare number under "Share (%)", since a spreadsheet keeps 50% as 0.5."""
        if (
            not is_missing(cell)
            and "%" not in cell
            and "%" in self.table.header[self._columns["share"]]
        ):
            problem = f"{cell!r} could be a share or a percentage; write the % in the cell, or"
            raise TermError("share", f"{problem} call the column 'share' and write 0.25 for 25%")

    def _read_numbers(self) -> None:
        """Read the amounts together with the `LISTS`, so that all have one decimal mark."""
        table = self.table
        plain = {term: self._columns[term] for term in _NUMERIC_TERMS if term in self._columns}
        money = {term: plain[term] for term in _MONEY_TERMS if term in plain}
        header, cells = list(table.header), [table.cells.copy()]
        items = {term: self._list_items(term) for term in LISTS if term in self._columns}
        for term in items.keys() & plain.keys():
            cells[0][[bool(row) for row in items[term]], plain[term]] = ""
        # A spreadsheet saves plain numbers with its own decimal mark, but leaves lists as typed.
        lists = {
            (term, part): [[item[part] for item in row] for row in rows]
            for term, rows in items.items()
            for part in ((0, 1) if term in PAYOFF_TERMS else (1,))
        }
        typed = pd.unique(np.array([*chain(*chain(*lists.values()))], dtype=object))
        spelled = respellings(typed, like=pd.unique(cells[0][:, [*plain.values()]].ravel()))
        # Each list is spread over further columns, so that a fault in it names its row and term.
        spans = {}
        for (term, part), rows in lists.items():
            width = max(map(len, rows), default=0)
            padded = [[spelled.get(x, x) for x in row] + [""] * (width - len(row)) for row in rows]
            cells.append(np.array(padded, dtype=object).reshape(len(rows), width))
            spans[term, part] = range(len(header), len(header) + width)
            header += [term] * width
        wide = attrs.evolve(table, header=header, cells=np.hstack(cells))
        columns = [*plain.values(), *chain(*spans.values())]
        listed_money = chain(*(spans.get((term, 1), ()) for term in PAYOFF_TERMS))
        numbers = wide.numbers(columns, money=[*money.values(), *listed_money])
        _warn_of_money_titles(table, money)
        numbers[np.isin(numbers, MISSING_CODES)] = np.nan
        by_column = dict(zip(columns, numbers.T.tolist(), strict=True))
        self._amounts = {term: by_column[column] for term, column in plain.items()}

        def parsed(term: str, row: int, k: int) -> ListItem:
            key = (
                by_column[spans[term, 0][k]][row] if (term, 0) in spans else items[term][row][k][0]
            )
            return ListItem(key, by_column[spans[term, 1][k]][row])

        self._lists = {
            term: [[parsed(term, row, k) for k in range(len(own))] for row, own in enumerate(rows)]
            for term, rows in items.items()
        }

    def _list_items(self, term: str) -> list[list[tuple[str, str]]]:
        """Return, by row, the text of each item's key and value."""
        rows = []
        for cell in self.table.texts(self._columns[term]):
            is_number = term in _NUMERIC_TERMS and ":" not in cell
            split = [
                x.partition(":") if ":" in LISTS[term] else ("", "", x) for x in listed_in(cell)
            ]
            rows.append([] if is_number else [(key.strip(), x.strip()) for key, _, x in split])
        return rows


def _find_columns(table: Table) -> tuple[dict[str, int], list[int]]:
    """Return the column of each term that the sheet has, and the others."""
    if "cap" in table.keys and "swap" not in _cell_keys(table, table.find(_COLUMNS["type"])):
        raise InputError(
            f"{table.name} has a column 'cap'. Call it 'limit' if it is a level of the index, "
            "or 'max_payout' if it is money."
        )
    found = {term: table.find(keys) for term, keys in _COLUMNS.items()}
    has_degree_days = bool(_cell_keys(table, table.find(["index"])) & DEGREE_DAYS.keys())
    for keys, terms in GROUPS.items():
        if set(keys) <= set(table.keys) or ("index" in keys and has_degree_days):
            found |= {term: table.find([column_key(term)]) for term in terms}
    columns = {term: column for term, column in found.items() if column is not None}
    return columns, [k for k, key in enumerate(table.keys) if key and k not in columns.values()]


def _cell_keys(table: Table, column: int | None) -> set[str]:
    return set() if column is None else set(map(column_key, set(table.cells[:, column])))


def _warn_of_unused(table: Table, others: list[int], dates: SheetDates) -> None:
    """Warn of unknown columns that may have been meant as terms."""
    suspect = [k for k in others if k in dates.columns or not _is_note(table, k)]
    if unused := [table.header[column] for column in suspect if column not in dates.understood]:
        warn(
            "data.unused-column",
            f"{table.name}: the column {listing(unused)} has no effect on any price. "
            f"The terms of a contract are {listing([t for t in _COLUMNS if t != 'cap'], most=20)}.",
            unused,
        )


def _is_note(table: Table, column: int) -> bool:
    """Return whether an unknown column is clearly a note, and not a mistitled term."""
    key, cells = table.keys[column], _cell_keys(table, column)
    if key in _REMARKS or _PARTIES.match(key):
        return True
    terms = [*chain(*_COLUMNS.values(), *GROUPS.values())]
    sounds_like_one = _LIKE_TERMS.search(key) or get_close_matches(key, terms, cutoff=0.75)
    has_numbers = any(map(str.isdigit, cells)) or any(map(is_length, set(table.cells[:, column])))
    return not (sounds_like_one or cells & {"below", "put"} or has_numbers)


def _warn_of_limit_as_money(
    amounts: dict[str, float], table: Table, position: int, column: int
) -> None:
    """Warn of a limit that is written as money, or is as large as money and far from the strike."""
    limit, strike = amounts["limit"], amounts.get("strike", math.inf)
    cell, row = table.cells[position, column], table.rows[position]
    large = limit >= min(max(amounts.get("tick", 0), 100), 1000)
    if "max_payout" not in amounts and (
        CURRENCY.search(f"{table.header[column]} {cell}") or (large and limit > 2.5 * abs(strike))
    ):
        warn(
            "data.limit-like-money",
            f"{table.name}, row {row}: the limit {cell} looks like money, but it is read as a "
            "level of the index, like the strike. Give a cap on the money paid as 'max_payout'.",
            [table.name],
        )


def _warn_of_money_titles(table: Table, columns: dict[str, int]) -> None:
    """Warn of a title that rescales its column, and of several currencies. `columns` is by term."""
    for term, column in columns.items():
        title = table.header[column]
        if SCALE_IN_TITLE.search(title):
            warn(
                "data.money-title",
                f"{table.name}: the numbers under {title!r} are read as they stand, whatever the "
                "title says. Write money in full, and a tick for one whole unit of the index.",
            )
        elif term == "payout" and _RATE_IN_TITLE.search(title):
            warn(
                "data.rate-as-payout",
                f"{table.name}: {title!r} is read as a flat amount, paid once. "
                "Call the column 'tick' if it is paid for each unit past the strike.",
            )
    texts = {text for at in columns.values() for text in (table.header[at], *table.cells[:, at])}
    signs = {sign.upper() for text in texts for sign in CURRENCY.findall(text)}
    currencies = {_CURRENCY_CODES.get(sign, sign) for sign in signs}
    if currencies & {"USD", "CAD", "AUD"}:
        currencies.discard("$")
    if len(currencies) > 1:
        warn(
            "data.mixed-currencies",
            f"{table.name} has amounts in {listing(sorted(currencies))}, which are added up as "
            "they stand. Convert them to one currency.",
        )
