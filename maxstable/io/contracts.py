"""Reading the terms of contracts. What they become is for the caller to say."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.delimited import Header
from maxstable.io.limits import check_size
from maxstable.io.money import doubt_money
from maxstable.io.numerals import CURRENCY, is_missing
from maxstable.io.table import MISSING_CODES, Table, column_key

T = TypeVar("T")

_COLUMNS = {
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
_AMOUNTS = ("strike", "limit", "payout", "tick", "max_payout")
_MONEY = ("payout", "tick", "max_payout")
_REMARKS = ("", *names.REMARKS, *names.SITE_NAME)
_TYPES = {"flat": "flat", "proportional": "proportional", "capped": "capped"}
_TYPES |= {"binary": "flat", "digital": "flat", "linear": "proportional", "layer": "capped"}
_DIRECTIONS = {"": "above", "above": "above", "below": "below", "call": "above", "put": "below"}
_NEEDED = {
    "flat": ("strike", "payout"),
    "proportional": ("strike", "tick"),
    "capped": ("strike", "limit", "tick"),
}

CONTRACTS_HEADER = Header(
    lambda keys: all(set(_COLUMNS[term]) & set(keys) for term in ("site", "strike")),
    "the columns 'site' and 'strike', and 'payout' or 'tick'",
)


@attrs.frozen
class Terms:
    """One row of a contracts file. `amounts` has just the numbers that its `type` needs."""

    name: str | None
    site: str
    type: str
    direction: str
    amounts: dict[str, float]


def build_contracts(table: Table, sites: Any, build: Callable[[Terms], T]) -> list[T]:
    """Call `build` on the terms in each row. Its errors are reported with the table's own."""
    check_size(table.name, len(table.rows), "contracts")
    columns = _find_columns(table)
    numeric = [term for term in _AMOUNTS if term in columns]
    money = {term: columns[term] for term in _MONEY if term in columns}
    numbers = table.numbers([columns[term] for term in numeric], money=list(money.values()))
    doubt_money(table, money)
    numbers[np.isin(numbers, MISSING_CODES)] = np.nan
    words = {term: table.texts(columns[term]) for term in columns if term not in numeric}
    words["site"] = np.array(
        names.match_sites(table.site_names(columns["site"]), sites, table.name), dtype=object
    )
    unreadable = {row for row, _ in table.faults}
    contracts = []
    first_named: dict[str, int] = {}
    for position, row in enumerate(table.rows):
        text = {term: words[term][position] for term in words}
        if text.get("name") and first_named.setdefault(text["name"], row) != row:
            problem = f"{text['name']!r} is also the name in row {first_named[text['name']]}"
            table.fault(position, columns["name"], f"{problem}; names must be distinct")
        if row in unreadable:
            continue
        given = zip(numeric, numbers[position].tolist(), strict=True)
        amounts = {term: amount for term, amount in given if not math.isnan(amount)}
        if "limit" in amounts:
            _doubt_limit(amounts, table, position, columns["limit"])
        try:
            contracts.append(build(_terms(text, amounts)))
        except _TermError as error:
            table.fault(position, columns.get(error.term), str(error))
        except InputError as error:
            table.fault(position, None, str(error))
    table.check()
    return contracts


class _TermError(InputError):
    def __init__(self, term: str, problem: str) -> None:
        super().__init__(problem)
        self.term = term


def _find_columns(table: Table) -> dict[str, int]:
    if "cap" in table.keys:
        raise InputError(
            f"{table.name} has a column 'cap'. Call it 'limit' if it is a level of the index, "
            "or 'max_payout' if it is money."
        )
    found = {term: table.find(keys) for term, keys in _COLUMNS.items()}
    columns = {term: column for term, column in found.items() if column is not None}
    unused = [
        title
        for column, title in enumerate(table.header)
        if column not in columns.values() and table.keys[column] not in _REMARKS
    ]
    if unused:
        warn(
            "data.unused-column",
            f"{table.name}: the column {listing(unused)} has no effect on any price. "
            f"The terms of a contract are {listing(_COLUMNS, most=20)}.",
            unused,
        )
    return columns


def _terms(text: dict[str, str], amounts: dict[str, float]) -> Terms:
    direction = _word(text, "direction", _DIRECTIONS)
    capped = "limit" in amounts or "max_payout" in amounts
    implied = "flat" if "tick" not in amounts else "capped" if capped else "proportional"
    kind = _word(text, "type", _TYPES | {"": implied})
    if kind == "capped" and {"strike", "tick", "max_payout"} <= amounts.keys():
        amounts = _with_cap_as_limit(amounts, direction)
    if kind == "flat" and amounts.get("max_payout") == amounts.get("payout"):
        amounts.pop("max_payout", None)
    for term in reversed(_NEEDED[kind]):
        if term not in amounts:
            needed = "a limit or a max_payout" if term == "limit" else f"a {term}"
            raise _TermError(term, f"a {kind} contract needs {needed}, but there is none")
    for term, amount in amounts.items():
        if term not in _NEEDED[kind]:
            problem = f"found {amount:g}, but a {kind} contract has no {term}"
            raise _TermError(term, f"{problem}; empty the cell or change the type")
    return Terms(text.get("name") or None, text["site"], kind, direction, amounts)


def _word(text: dict[str, str], term: str, meanings: dict[str, str]) -> str:
    cell = text.get(term, "")
    word = "" if is_missing(cell) else column_key(cell).removesuffix("contract") or cell
    if word not in meanings:
        choices = listing(dict.fromkeys(meanings.values()))
        raise _TermError(term, f"found {cell!r}, but it needs one of {choices}")
    return meanings[word]


def _with_cap_as_limit(amounts: dict[str, float], direction: str) -> dict[str, float]:
    amounts = dict(amounts)
    cap, tick = amounts.pop("max_payout"), amounts["tick"]
    for term, amount in ("max_payout", cap), ("tick", tick):
        if amount <= 0:
            raise _TermError(term, f"found {amount:g}, but it must be greater than 0")
    width = cap / tick if direction == "above" else -cap / tick
    limit = amounts.setdefault("limit", amounts["strike"] + width)
    if not math.isclose(limit - amounts["strike"], width, rel_tol=1e-6):
        paid = tick * abs(limit - amounts["strike"])
        problem = f"found {cap:g}, but the limit of {limit:g} caps the payout at {paid:g}"
        raise _TermError("max_payout", f"{problem}; give just one of them")
    return amounts


def _doubt_limit(amounts: dict[str, float], table: Table, position: int, column: int) -> None:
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
