"""Describe a table's columns from their titles, the unit rows below, and any legend above."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import attrs

from maxstable.io.daily.units import is_unit
from maxstable.io.daily.vocabulary import element_of_title
from maxstable.io.names import bracketed
from maxstable.io.table import Table

VALUE_KEYS = ("datavalue", "value", "reading")
_LEGEND_LINE = re.compile(r"[#\s]*(?:long_name,)?(\w[\w.]*)(?:\s*[:;,=\t]|\s\s)[\s:=-]*(.+)")


@attrs.frozen
class ColumnDescription:
    """What a column holds, as `element_of_title` names it, and in which unit.

    Attributes
    ----------
    bare : str
        Its title without the unit.
    unit, noted_unit : str
        The unit stated in the title, and the one stated in a legend. Empty if not stated.
    """

    bare: str
    holds: str | None
    unit: str
    noted_unit: str


def full_titles(titles: Sequence[str], below: Sequence[Sequence[str]]) -> list[str]:
    """Extend titles from the rows `below` with units, and text that tells repeats apart."""
    full, counts = list(titles), Counter(titles)
    for row in below:
        has_units = any(map(is_unit, row))
        for column, cell in enumerate(row[: len(titles)]):
            if cell and has_units:
                full[column] += f" ({bracketed(cell) or cell.strip('()[]')})"
            elif cell and counts[titles[column]] > 1:
                full[column] += f" {cell}"
    return full


def describe_columns(table: Table) -> list[ColumnDescription]:
    """Return a description of each column, from its title and the legend."""
    legend = defaultdict(list)
    lines = table.preamble.split("\n")
    for found in filter(None, map(_LEGEND_LINE.fullmatch, lines)):
        legend[found[1]].append(found[2].rstrip(",; \t"))
    # A column that is just called "value" holds what the notes above the header name.
    heading = [line for line in lines if element_of_title(_note_subject(line))]
    columns = []
    for title, key in zip(table.header, table.keys, strict=True):
        notes = legend[title] or (heading if key in VALUE_KEYS else [])
        columns.append(_describe_column(title, notes.pop(0) if notes else ""))
    return columns


def _describe_column(title: str, note: str) -> ColumnDescription:
    bare, unit = _split_unit(title)
    subject = _note_subject(note)
    wordings = [f"{bare} {subject}", bare, subject] if subject else [bare]
    stated = (bracketed(note), re.split("[;,]", note)[-1].strip())
    noted = next(filter(is_unit, stated), "") if note else ""
    holds = next(filter(None, map(element_of_title, wordings)), None)
    return ColumnDescription(bare, holds, bracketed(title) or unit, noted)


def _note_subject(note: str) -> str:
    return re.split(r"[(\[,;]", note)[0]


def _split_unit(title: str) -> tuple[str, str]:
    """Split a title into its name and its trailing unit, which may be empty."""
    for gap in re.finditer(r"[ _,]+|(?=°)", title[:80]):
        if is_unit(title[gap.end() :]) and (gap.start() or not gap.end()):
            return title[: gap.start()], title[gap.end() :]
    return title, ""
