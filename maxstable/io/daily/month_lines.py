"""Read NOAA's fixed-width files, which have one line per station, month and element."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import listing
from maxstable._core.typing import Floats, Indices
from maxstable.io.daily.accumulations import MULTI_DAY_CODES, with_multi_day_totals
from maxstable.io.daily.dates import calendar_days
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.request import DailyRequest
from maxstable.io.daily.units import Unit
from maxstable.io.decoding import OtherContentError
from maxstable.io.limits import check_size
from maxstable.io.publishers import TENTHS
from maxstable.io.selection import Selection
from maxstable.io.source import InputFile
from maxstable.io.table import raise_faults

_NOAA_MISSING = -9999
_INTEGER = re.compile(rb" *-?\d+")
# Five characters of value, then flags of measurement, quality and source. Viewing a day's
# eight bytes as one integer makes it fast to compare and to split.
_DAY_DTYPE, _VALUE_BITS = np.dtype("<u8"), np.uint64(2**40 - 1)
_MEASUREMENT_SHIFT, _QUALITY_SHIFT = np.uint64(40), np.uint64(48)


@attrs.frozen
class MonthLayout:
    """A fixed-width format: the width of its station identifiers, and its units by quantity."""

    site_width: int
    units: Mapping[str, str]

    @property
    def line(self) -> np.dtype[Any]:
        """The structured dtype of one line."""
        head = [("site", f"S{self.site_width}"), ("month", "S6"), ("element", "S4")]
        return np.dtype([*head, ("days", _DAY_DTYPE, 31)])


_MONTH_LAYOUTS = {
    "GHCN-Daily": MonthLayout(11, TENTHS),
    "USHCN": MonthLayout(6, {"temperature": "F", "precipitation": "0.01 in"}),
}


def month_layout(source: InputFile) -> MonthLayout | None:
    """Return the fixed-width layout that matches the start of `source`, if any."""
    for layout in _MONTH_LAYOUTS.values():
        opening = rf"\s*[\w-]{{{layout.site_width}}}\d{{6}}[A-Z][A-Z0-9*]{{3}}[ \d-]{{4}}\d"
        if re.match(opening, source.head):
            return layout
    return None


def read_month_lines(
    source: InputFile, layout: MonthLayout, request: DailyRequest
) -> list[DailyRecord]:
    """Return a record for each station in the file."""
    code = request.element.code
    if not request.selection:
        source.count_lines()
    codes = [code, *MULTI_DAY_CODES.get(code, ())]
    rows, lines, held = _select_lines(codes, source, layout, request.selection)
    if code not in held:
        raise OtherContentError(f"{source.name} has no {code}; it has {listing(held, most=40)}.")
    unit = request.stated_unit(layout.units.get(request.element.quantity, ""), source.name)
    masks = [lines["element"] == code.encode() for code in codes]
    return with_multi_day_totals(
        *(_records_from_lines(source.name, rows[own], lines[own], unit) for own in masks)
    )


def _records_from_lines(
    name: str, rows: Indices, lines: NDArray[Any], unit: Unit | None
) -> list[DailyRecord]:
    if not len(lines):
        return []
    values, months = _parse_day_values(lines["days"]), _year_months(lines)
    days = calendar_days(months[:, None] // 100, months[:, None] % 100, np.arange(1, 32))
    missing = values == _NOAA_MISSING
    wrong = np.isnan(values) | (np.isnat(days) & ~missing)
    if wrong.any():
        problem = "needs a whole number on a real date, or -9999"
        cells = np.argwhere(wrong)
        raise_faults(name, [(rows[at], f", day {day + 1}: {problem}") for at, day in cells])
    values[missing] = np.nan
    failed = (lines["days"] >> _QUALITY_SHIFT).astype(np.uint8) != ord(" ")
    presumed = (lines["days"] >> _MEASUREMENT_SHIFT).astype(np.uint8) == ord("P")
    sites = lines["site"]
    changes = [0, *np.flatnonzero(sites[1:] != sites[:-1]) + 1, len(sites)]
    return [
        DailyRecord(name, sites[run][0].decode(), days[run], values[run], unit).drop_missing(
            failed[run], presumed[run]
        )
        for run in map(slice, changes, changes[1:])
    ]


def _select_lines(
    codes: list[str], source: InputFile, layout: MonthLayout, selection: Selection
) -> tuple[Indices, NDArray[Any], list[str]]:
    """Return row numbers and fields of the selected lines, and all element codes in the file."""
    rows, kept, held, first_row = [], [], set(), 1
    for block in source.blocks():
        lines = _split_fields(source.name, block, first_row, layout)
        held.update(_distinct_texts(lines["element"]))
        wanted = np.isin(lines["element"], [code.encode() for code in codes])
        if selection.sites is not None:
            sites = filter(selection.has_site, _distinct_texts(lines["site"]))
            wanted &= np.isin(lines["site"], [site.encode() for site in sites])
        if selection.years is not None:
            years = _year_months(lines) // 100
            wanted &= (years >= selection.years[0]) & (years <= selection.years[1])
        rows.append(first_row + np.flatnonzero(wanted))
        kept.append(lines[wanted])
        check_size(source.name, 31 * sum(map(len, kept)), "cells")
        first_row += len(lines) - 1
    return np.concatenate(rows), np.concatenate(kept), sorted(filter(str.strip, held))


def _split_fields(name: str, block: str, first_row: int, layout: MonthLayout) -> NDArray[Any]:
    texts = block.encode("ascii", errors="replace").split(b"\n")
    width = layout.line.itemsize
    faults = []
    for at in np.flatnonzero(np.fromiter(map(len, texts), int) != width).tolist():
        length = len(texts[at].rstrip())
        # Editors trim the last day's three flags when they are blank.
        if length and not width - 3 <= length <= width:
            faults.append(
                (first_row + at, f": has {length} characters, but a whole line has {width}")
            )
        texts[at] = texts[at][:width].ljust(width)
    raise_faults(name, faults)
    return np.frombuffer(b"".join(texts), dtype=layout.line)


def _distinct_texts(texts: NDArray[np.bytes_]) -> list[str]:
    return [text.decode() for text in set(texts.tolist())]


def _year_months(lines: NDArray[Any]) -> Indices:
    """Return each line's year and month as a number such as 200107, or 0 if it is invalid."""
    return np.where(np.strings.isdigit(lines["month"]), lines["month"], b"0").astype(np.int64)


def _parse_day_values(days: NDArray[np.uint64]) -> Floats:
    """Return the number in each day's field, or NaN. Each distinct field is parsed only once."""
    codes, fields = pd.factorize((days & _VALUE_BITS).ravel(), size_hint=512)
    texts = fields.astype(_DAY_DTYPE).view("S8").tolist()
    numbers = np.array([int(text) if _INTEGER.fullmatch(text) else np.nan for text in texts], float)
    return numbers[codes].reshape(days.shape)
