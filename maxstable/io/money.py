"""Signs that the money in a table of contracts does not mean what its numbers say."""

import re

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable.io.numerals import CURRENCY
from maxstable.io.table import Table

_SCALE = re.compile(
    r"0[.,]\d|00|/10|thousand|million|tenth|hundred"
    r"|\b(?:k|m|mn|mio|bn|tsd|[kmt](?:usd|eur|gbp|chf)|cents?|pence)\b(?!/)|\$ ?mm\b",
    re.IGNORECASE,
)
_RATE = re.compile(r"/|\bper\b", re.IGNORECASE)
_CODES = {"€": "EUR", "£": "GBP", "¥": "JPY", "US$": "USD", "A$": "AUD", "AU$": "AUD"}
_CODES |= {"C$": "CAD", "CA$": "CAD"}


def doubt_money(table: Table, columns: dict[str, int]) -> None:
    """Warn of a title that rescales its column, and of several currencies. `columns` is by term."""
    for term, column in columns.items():
        title = table.header[column]
        if _SCALE.search(title):
            warn(
                "data.money-title",
                f"{table.name}: the numbers under {title!r} are read as they stand, whatever the "
                "title says. Write money in full, and a tick for one whole unit of the index.",
            )
        elif term == "payout" and _RATE.search(title):
            warn(
                "data.rate-as-payout",
                f"{table.name}: {title!r} is read as a flat amount, paid once. "
                "Call the column 'tick' if it is paid for each unit past the strike.",
            )
    texts = {text for at in columns.values() for text in (table.header[at], *table.cells[:, at])}
    signs = {sign.upper() for text in texts for sign in CURRENCY.findall(text)}
    currencies = {_CODES.get(sign, sign) for sign in signs}
    if currencies & {"USD", "CAD", "AUD"}:
        currencies.discard("$")
    if len(currencies) > 1:
        warn(
            "data.mixed-currencies",
            f"{table.name} has amounts in {listing(sorted(currencies))}, which are added up as "
            "they stand. Convert them to one currency.",
        )
