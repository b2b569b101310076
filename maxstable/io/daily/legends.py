"""What a table says of its columns outside their titles: in rows below, or in a legend above."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import attrs

from maxstable.io.daily.units import is_unit
from maxstable.io.daily.vocabulary import meaning
from maxstable.io.names import bracketed
from maxstable.io.table import Table

VALUE_KEYS = ("datavalue", "value", "reading")
_LEGEND_LINE = re.compile(r"[#\s]*(?:long_name,)?(\w[\w.]*)(?:\s*[:;,=\t]|\s\s)[\s:=-]*(.+)")


@attrs.frozen
class Column:
    """What a column holds, as `meaning` gives it, and in which unit.

    Attributes
    ----------
    bare : str
        Its title without the unit.
    unit, noted_unit : str
        As the title states it, and as a legend does; empty if it does not.
    """

    bare: str
    holds: str | None
    unit: str
    noted_unit: str


def full_titles(titles: Sequence[str], below: Sequence[Sequence[str]]) -> list[str]:
    """Titles with what the rows `below` add: their units, and what tells repeated ones apart."""
    full, counts = list(titles), Counter(titles)
    for row in below:
        has_units = any(map(is_unit, row))
        for column, cell in enumerate(row[: len(titles)]):
            if cell and has_units:
                full[column] += f" ({bracketed(cell) or cell.strip('()[]')})"
            elif cell and counts[titles[column]] > 1:
                full[column] += f" {cell}"
    return full


def describe_columns(table: Table) -> list[Column]:
    """Each column, by its title and by the legend."""
    legend = defaultdict(list)
    lines = table.preamble.split("\n")
    for found in filter(None, map(_LEGEND_LINE.fullmatch, lines)):
        legend[found[1]].append(found[2].rstrip(",; \t"))
    # A column that is just called "value" is what the heading of the file says.
    heading = [line for line in lines if meaning(_subject(line))]
    columns = []
    for title, key in zip(table.header, table.keys, strict=True):
        notes = legend[title] or (heading if key in VALUE_KEYS else [])
        columns.append(_column(title, notes.pop(0) if notes else ""))
    return columns


def _column(title: str, note: str) -> Column:
    bare, unit = _split_unit(title)
    subject = _subject(note)
    wordings = [f"{bare} {subject}", bare, subject] if subject else [bare]
    stated = (bracketed(note), re.split("[;,]", note)[-1].strip())
    noted = next(filter(is_unit, stated), "") if note else ""
    holds = next(filter(None, map(meaning, wordings)), None)
    return Column(bare, holds, bracketed(title) or unit, noted)


def _subject(note: str) -> str:
    return re.split(r"[(\[,;]", note)[0]


def _split_unit(title: str) -> tuple[str, str]:
    """A title without the unit at its end, and that unit, which may be empty."""
    for gap in re.finditer(r"[ _,]+|(?=°)", title[:80]):
        if is_unit(title[gap.end() :]) and (gap.start() or not gap.end()):
            return title[: gap.start()], title[gap.end() :]
    return title, ""
