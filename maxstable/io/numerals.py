"""Numbers as people write them: ``1000``, ``$1,000``, ``1.000,00 €``, ``NA``."""

import math
import re
from collections import Counter
from collections.abc import Sequence

CURRENCY = re.compile(r"(?:US|CA|C|AU|A)?\$|[€£¥]|\b(?:USD|EUR|GBP|CAD|AUD|CHF|JPY)", re.IGNORECASE)

_MISSING = {"", "-", "--", "---", "–", "—", ".", "?", "m", "missing"}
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
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ")


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _MISSING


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


def decimal_mark(texts: Sequence[str], separator: str) -> str | None:
    """The decimal mark of a table's numbers, or None if they can be read in two ways."""
    votes: Counter[str] = Counter()
    two_way = []
    for text in texts:
        if "," in text or "." in text:
            fitting = [mark for mark in ".," if not math.isnan(parse_number(text, mark))]
            if len(fitting) == 1:
                votes.update(fitting)
            elif fitting:
                two_way.append(text)
    if votes:
        return "," if votes[","] > votes["."] else "."
    return "." if all(_takes_a_point(text, separator) for text in two_way) else None


def _takes_a_point(text: str, separator: str) -> bool:
    """Whether custom settles that, in a cell like 1,000 or 1.000, the decimal mark is a point."""
    if CURRENCY.search(text):
        return "," in text and (separator == "," or "$" in text)
    if separator == ",":
        return True
    return separator != ";" and "." in text and not text.endswith("00")
