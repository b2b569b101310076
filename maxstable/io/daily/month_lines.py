"""NOAA's fixed-width files, with a line for each station, month and element."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.messages import listing
from maxstable._core.typing import Floats, Indices
from maxstable.io.daily.dates import calendar_days
from maxstable.io.daily.layouts import TENTHS
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Request
from maxstable.io.limits import check_size
from maxstable.io.source import OtherContentError, Source
from maxstable.io.table import raise_faults

_MISSING = -9999
_INTEGER = re.compile(rb" *-?\d+")
# Five characters of value, then flags of measurement, quality and source. Taken as one integer,
# a day is quick to compare and to cut up.
_DAY, _VALUE_BITS, _QUALITY_SHIFT = np.dtype("<u8"), np.uint64(2**40 - 1), np.uint64(48)


@attrs.frozen
class MonthLayout:
    """A kind of file: the width of its station numbers, and its units by quantity."""

    site_width: int
    units: Mapping[str, str]

    @property
    def line(self) -> np.dtype[Any]:
        """The fields of a line."""
        head = [("site", f"S{self.site_width}"), ("month", "S6"), ("element", "S4")]
        return np.dtype([*head, ("days", _DAY, 31)])


_LAYOUTS = {
    "GHCN-Daily": MonthLayout(11, TENTHS),
    "USHCN": MonthLayout(6, {"temperature": "F", "precipitation": "0.01 in"}),
}


def month_layout(source: Source) -> MonthLayout | None:
    """The fixed-width layout that `source` opens with, if any."""
    for layout in _LAYOUTS.values():
        opening = rf"\s*[\w-]{{{layout.site_width}}}\d{{6}}[A-Z][A-Z0-9*]{{3}}[ \d-]{{4}}\d"
        if re.match(opening, source.text):
            return layout
    return None


def read_month_lines(source: Source, layout: MonthLayout, request: Request) -> list[Record]:
    """A record for each station in the file."""
    rows, lines = _lines_of(request.element.code, source, layout)
    values = _values(lines["days"])
    months = np.where(np.strings.isdigit(lines["month"]), lines["month"], b"0").astype(np.int64)
    days = calendar_days(months[:, None] // 100, months[:, None] % 100, np.arange(1, 32))
    missing = values == _MISSING
    wrong = np.isnan(values) | (np.isnat(days) & ~missing)
    if wrong.any():
        problem = "needs a whole number on a real date, or -9999"
        cells = np.argwhere(wrong)
        raise_faults(source.name, [(rows[at], f", day {day + 1}: {problem}") for at, day in cells])
    values[missing] = np.nan
    failed = (lines["days"] >> _QUALITY_SHIFT).astype(np.uint8) != ord(" ")
    unit = request.unit_from(layout.units.get(request.element.quantity, ""), source.name)
    sites = lines["site"]
    changes = [0, *np.flatnonzero(sites[1:] != sites[:-1]) + 1, len(sites)]
    return [
        Record.of(source.name, sites[run][0].decode(), days[run], values[run], unit, failed[run])
        for run in map(slice, changes, changes[1:])
    ]


def _lines_of(code: str, source: Source, layout: MonthLayout) -> tuple[Indices, NDArray[Any]]:
    """The row numbers and the fields of the lines for one element."""
    check_size(source.name, 31 * source.text.count("\n"), "cells")
    texts = source.text.encode("ascii", errors="replace").split(b"\n")
    width = layout.line.itemsize
    faults = []
    for at in np.flatnonzero(np.fromiter(map(len, texts), int) != width).tolist():
        length = len(texts[at].rstrip())
        # Editors trim the last day's three flags when they are blank.
        if length and not width - 3 <= length <= width:
            faults.append((at + 1, f": has {length} characters, but a whole line has {width}"))
        texts[at] = texts[at][:width].ljust(width)
    raise_faults(source.name, faults)
    lines = np.frombuffer(b"".join(texts), dtype=layout.line)
    wanted = np.flatnonzero(lines["element"] == code.encode())
    if not len(wanted):
        held = [element.decode() for element in np.unique(lines["element"]) if element.strip()]
        raise OtherContentError(f"{source.name} has no {code}; it has {listing(held, most=40)}.")
    return wanted + 1, lines[wanted]


def _values(days: NDArray[np.uint64]) -> Floats:
    """The number in each day's field, or NaN. A record has few distinct ones to parse."""
    codes, fields = pd.factorize((days & _VALUE_BITS).ravel(), size_hint=512)
    texts = fields.astype(_DAY).view("S8").tolist()
    numbers = np.array([int(text) if _INTEGER.fullmatch(text) else np.nan for text in texts], float)
    return numbers[codes].reshape(days.shape)
