"""Numbers as people write them: ``1000``, ``$1,000``, ``1.000,00 €``, ``NA``."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

CURRENCY = re.compile(r"(?:US|CA|C|AU|A)?\$|[€£¥]|\b(?:USD|EUR|GBP|CAD|AUD|CHF|JPY)", re.IGNORECASE)

_MISSING = {"", "-", "--", "---", "–", "—", ".", "?", "m", "missing", "***", "///", "×"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "none", "null", "\\n"}
_GROUPING = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _GROUPING.items()
}
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]*\d")
_ENOUGH_VOTES = 1000
_THREE_DIGITS = re.compile(r"([.,])\d{3}(?!\d)")
_TYPOGRAPHY = str.maketrans("−–’\u202f\u2009", "--'  ")


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _MISSING


def looks_numeric(text: str) -> bool:
    """Whether a cell is digits with any points and commas, whatever they may mean."""
    return bool(_DIGITS_AND_MARKS.fullmatch(text))


@lru_cache(maxsize=2**14)  # Files of one kind hold much the same numbers.
def parse_number(text: str, decimal: str) -> float:
    """The finite number that `text` spells with this decimal mark, or NaN."""
    if not _NUMBER[decimal].fullmatch(text):
        text = CURRENCY.sub("", text.translate(_TYPOGRAPHY), count=1).strip()
        if not _NUMBER[decimal].fullmatch(text):
            return math.nan
    for separator in (_GROUPING[decimal], "'", " "):
        text = text.replace(separator, "")
    number = float(text.replace(decimal, "."))
    return number if math.isfinite(number) else math.nan


def decimal_mark(texts: Sequence[str], given: str | None, separator: str) -> str | None:
    """The mark that a table is read with, if anything tells.

    One mark is `given` for all the files of a command, so it yields to a file that plainly has
    the other.
    """
    evident = _evident_mark(texts)
    if given is None or evident is None:
        return given or evident
    plain = (evident, separator) == (".", ",") or not any(map(_reads_two_ways, texts))
    return evident if plain else given


def respellings(texts: Sequence[str], like: Sequence[str]) -> dict[str, str]:
    """The numbers among `texts` with the decimal mark of `like`, if they plainly have the other.

    There are none if a number on either side could be read in two ways.
    """
    own, wanted = _evident_mark(texts), _evident_mark(like)
    if own is None or wanted in (own, None) or any(map(_reads_two_ways, [*texts, *like])):
        return {}
    numbers = (text for text in texts if not math.isnan(parse_number(text, own)))
    return {text: text.translate(str.maketrans(_GROUPING)) for text in numbers}


def _evident_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark that most cells show, if any cell can be read in just one way."""
    marked = (text for text in texts if "," in text or "." in text)
    fitting = ([m for m in ".," if not math.isnan(parse_number(text, m))] for text in marked)
    votes = Counter(islice((marks[0] for marks in fitting if len(marks) == 1), _ENOUGH_VOTES))
    return max(".,", key=votes.__getitem__) if votes else None


def is_ambiguous(text: str, mark: str | None, separator: str) -> bool:
    """Whether a cell like 1,000 is in doubt, given the table's evident mark and its separator.

    With no evident mark, a cell that is not in doubt has a decimal point.
    """
    if not (found := _reads_two_ways(text)):
        return False
    if CURRENCY.search(text):  # Money does not come with three decimals.
        return found[1] == (mark or ".")
    if mark is not None or separator == ",":
        return False
    return separator == ";" or found[1] == "," or text.endswith("00")


def has_idle_decimals(text: str, mark: str | None) -> bool:
    """Whether a cell like 2.500 would be read as 2.5, though its last zero suggests thousands."""
    found = _reads_two_ways(text)
    return found is not None and found[1] == (mark or ".") and found[0].endswith("0")


def _reads_two_ways(text: str) -> re.Match[str] | None:
    """The mark and three digits that make a cell a number under either decimal mark."""
    found = _THREE_DIGITS.search(text)
    if found and not math.isnan(parse_number(text, ".") + parse_number(text, ",")):
        return found
    return None
