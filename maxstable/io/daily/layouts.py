"""What sets each publisher's tables apart from any other table with dates."""

import re
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.typing import Floats, Mask
from maxstable.io.table import Table

TENTHS = {"temperature": "0.1 C", "precipitation": "0.1 mm", "speed": "0.1 m/s"}

#: GHCN-Daily's CSV files by year and by station have no header; this is the one they imply.
GHCN_TITLES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
GHCN_LINE = re.compile(r'[" ]*[A-Z]{2}[\w-]{9}[" ]*([,;\t])[" ]*\d{8}[" ]*\1[" ]*[A-Z]\w{3}[" ]*\1')

# These are known wherever they turn up, also in a table cut from the publisher's.
_FLAGS: dict[str, Callable[[str], bool]] = {
    "qflag": bool,  # GHCN-Daily
    "{}attributes": lambda flags: bool(f"{flags},".split(",")[1].strip()),  # NCEI and its orders
    "q{}": lambda flag: flag in ("1", "9"),  # ECA&D: suspect, or missing
}


@attrs.frozen
class Layout:
    """A kind of table.

    Attributes
    ----------
    recognises : callable
        Whether a table is of this kind.
    keys : mapping
        By element, the keys of its column where they are not the usual ones.
    units : mapping
        By quantity, the unit that the publisher documents but the table does not show.
    stand_ins : mapping
        By element, cells that stand for a number.
    flags : mapping
        For the key of a column of flags (with ``{}`` for that of the readings), whether a flag
        condemns its reading.
    """

    recognises: Callable[[Table], bool]
    keys: Mapping[str, tuple[str, ...]] = attrs.Factory(dict)
    units: Mapping[str, str] = attrs.Factory(dict)
    stand_ins: Mapping[str, Mapping[str, str]] = {"PRCP": {"T": "0"}}  # A trace.
    flags: Mapping[str, Callable[[str], bool]] = _FLAGS


def _has(*keys: str) -> Callable[[Table], bool]:
    return lambda table: set(keys) <= set(table.keys)


def _is_daily_summary(table: Table) -> bool:
    # Climate Data Online has the same columns, in whole units, but with NAME ahead of DATE.
    opening = ["station", "date", "latitude", "longitude", "elevation", "name"]
    if table.keys[:6] != opening or not any(key.endswith("attributes") for key in table.keys):
        return False
    core = [column for column, key in enumerate(table.keys) if key in ("tmax", "tmin", "prcp")]
    return not any("." in text or "," in text for text in set(table.cells[:, core].flat))


_LAYOUTS = {
    "GHCN-Daily": Layout(_has("id", "element", "datavalue", "qflag"), units=TENTHS),
    "NCEI daily summaries": Layout(_is_daily_summary, units=TENTHS),
    "ECA&D": Layout(_has("souid", "date"), units=TENTHS),
    "KNMI": Layout(
        _has("stn", "yyyymmdd"),
        keys={"PRCP": ("rh", "rd"), "WSFG": ("fxx",)},
        units=TENTHS,
        stand_ins={"PRCP": {"-1": "0"}},
    ),
    "DWD": Layout(
        _has("stationsid", "messdatum"),
        keys={"TMAX": ("txk",), "TMIN": ("tnk",), "PRCP": ("rsk", "rs")},
        units={"temperature": "C", "precipitation": "mm", "speed": "m/s"},
    ),
    "Environment Canada": Layout(
        lambda table: "climateid" in table.keys or "spdofmaxgustflag" in table.keys,
        # Gusts below 31 km/h are not measured; as missing values they would ruin the coverage.
        stand_ins={"WSFG": {"<31": "31"}},
        # A total of several days (A, F), an unknown amount (C, L), or missing (M, N, Y).
        flags={"{}flag": lambda flag: flag in ("A", "F", "C", "L", "M", "N", "Y")},
    ),
}
# Climate Data Online and Open-Meteo need no more than this: their titles say all they know.
PLAIN = Layout(lambda table: True)

_UNKNOWN_FLAGS = ("flag", "flags", "qc", "quality", "qualityflag")
_SITE_ABOVE_HEADER = re.compile(r'\(STAID: *(\d+)\)|Climate Identifier"?,"?(\w+)')


def layout_of(table: Table) -> Layout:
    """The publisher's layout that `table` has, or else the plain one."""
    return next(layout for layout in (*_LAYOUTS.values(), PLAIN) if layout.recognises(table))


def failed_quality_control(table: Table, column: int, layout: Layout) -> Mask:
    """Which readings in a column the publisher's flags condemn."""
    key = table.keys[column]
    for pattern, condemns in layout.flags.items():
        if (flags := table.find([pattern.format(key)])) is not None:
            return table.mapped(flags, condemns, bool)
    for flags in (
        at for at, own in enumerate(table.keys) if own.removeprefix(key) in _UNKNOWN_FLAGS
    ):
        if len(found := sorted(set(table.cells[:, flags]))) > 1:
            warn(
                "data.unknown-flags",
                f"{table.name} has the flags {listing(found)} in column "
                f"{table.header[flags]!r}. Their meaning is unknown, so every reading was kept.",
                [table.name],
            )
    return np.zeros(len(table.rows), dtype=bool)


def looks_like_tenths(table: Table, column: int, values: Floats) -> bool:
    """Whether a column that NOAA might have written bears the marks of its tenths."""
    distinct = np.unique(values[~np.isnan(values)])
    if "station" not in table.keys or (distinct % 1).any():
        return False
    if table.keys[column] in ("tmax", "tmin"):
        # Whole degrees Fahrenheit take only two in eleven of the tenths of a degree Celsius.
        fahrenheit = distinct * 0.18
        return len(distinct) >= 6 and bool((abs(fahrenheit - fahrenheit.round()) < 0.1).all())
    # In whole units, it writes rain and wind with decimals.
    return table.header[column] in ("PRCP", "WSFG", "WSF5") and bool((distinct >= 100).any())


def site_above_header(table: Table) -> str | None:
    """The station's number, from the notes that older ECA&D and Canadian files open with."""
    found = _SITE_ABOVE_HEADER.search(table.preamble)
    return found and (found[1] or found[2])
