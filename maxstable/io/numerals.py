"""Parse numbers as people write them: ``1000``, ``$1,000``, ``1.000,00 €``, ``NA``."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

CURRENCY = re.compile(r"(?:US|CA|C|AU|A)?\$|[€£¥]|\b(?:USD|EUR|GBP|CAD|AUD|CHF|JPY)", re.IGNORECASE)

_MISSING_TEXTS = {"", "-", "--", "---", "–", "—", ".", "?", "m", "missing", "***", "///", "×"}
_MISSING_TEXTS |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "none", "null", "\\n"}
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
    """Return whether a cell marks a missing value."""
    return text.lower() in _MISSING_TEXTS


def looks_numeric(text: str) -> bool:
    """Return whether a cell consists of digits, points and commas, valid as a number or not."""
    return bool(_DIGITS_AND_MARKS.fullmatch(text))


@lru_cache(maxsize=2**14)  # Files of one kind hold much the same numbers.
def parse_number(text: str, decimal: str) -> float:
    """Return the finite number that `text` spells with this decimal mark, or NaN."""
    if not _NUMBER[decimal].fullmatch(text):
        text = CURRENCY.sub("", text.translate(_TYPOGRAPHY), count=1).strip()
        if not _NUMBER[decimal].fullmatch(text):
            return math.nan
    for separator in (_GROUPING[decimal], "'", " "):
        text = text.replace(separator, "")
    number = float(text.replace(decimal, "."))
    return number if math.isfinite(number) else math.nan


def decimal_mark(texts: Sequence[str], given: str | None, separator: str) -> str | None:
    """Return the decimal mark to read a table with, or None if it is unknown.

    The user gives one mark for all the files of a command, so a file that clearly uses the other
    mark overrides `given`.
    """
    detected = _detect_decimal_mark(texts)
    if given is None or detected is None:
        return given or detected
    is_clear = (detected, separator) == (".", ",") or not any(map(_reads_two_ways, texts))
    return detected if is_clear else given


def respellings(texts: Sequence[str], like: Sequence[str]) -> dict[str, str]:
    """Map the numbers in `texts` to the decimal mark of `like`, if they clearly use the other.

    The result is empty if any number in `texts` or `like` could be read in two ways.
    """
    own, wanted = _detect_decimal_mark(texts), _detect_decimal_mark(like)
    if own is None or wanted in (own, None) or any(map(_reads_two_ways, [*texts, *like])):
        return {}
    numbers = (text for text in texts if not math.isnan(parse_number(text, own)))
    return {text: text.translate(str.maketrans(_GROUPING)) for text in numbers}


def _detect_decimal_mark(texts: Sequence[str]) -> str | None:
    """Return the decimal mark of most unambiguous cells, or None if there are no such cells."""
    marked = (text for text in texts if "," in text or "." in text)
    fitting = ([m for m in ".," if not math.isnan(parse_number(text, m))] for text in marked)
    votes = Counter(islice((marks[0] for marks in fitting if len(marks) == 1), _ENOUGH_VOTES))
    return max(".,", key=votes.__getitem__) if votes else None


def is_ambiguous(text: str, mark: str | None, separator: str) -> bool:
    """Return whether a cell like 1,000 is ambiguous, given the table's mark and separator.

    If `mark` is None, a cell that is not ambiguous is read with a decimal point.
    """
    if not (found := _reads_two_ways(text)):
        return False
    if CURRENCY.search(text):  # Money does not come with three decimals.
        return found[1] == (mark or ".")
    if mark is not None or separator == ",":
        return False
    return separator == ";" or found[1] == "," or text.endswith("00")


def may_mean_thousands(text: str, mark: str | None) -> bool:
    """Return whether a cell like 2.500 is read as 2.5, though its last zero suggests thousands."""
    found = _reads_two_ways(text)
    return found is not None and found[1] == (mark or ".") and found[0].endswith("0")


def _reads_two_ways(text: str) -> re.Match[str] | None:
    """Match the mark and three digits that make a cell a valid number with either decimal mark."""
    found = _THREE_DIGITS.search(text)
    if found and not math.isnan(parse_number(text, ".") + parse_number(text, ",")):
        return found
    return None
