"""What sets each publisher's tables apart from any other table with dates."""

import re
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from maxstable._core.typing import Mask
from maxstable.io.table import Table

TENTHS = {"temperature": "0.1 C", "precipitation": "0.1 mm", "speed": "0.1 m/s"}

#: GHCN-Daily's CSV files by year and by station have no header; this is the one they imply.
GHCN_TITLES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
GHCN_LINE = re.compile(r'"?[A-Z]{2}[\w-]{9}"?([,;\t])"?\d{8}"?\1"?[A-Z][A-Z0-9*]{3}"?\1')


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
    """

    recognises: Callable[[Table], bool]
    keys: Mapping[str, tuple[str, ...]] = attrs.Factory(dict)
    units: Mapping[str, str] = attrs.Factory(dict)
    stand_ins: Mapping[str, Mapping[str, str]] = {"PRCP": {"T": "0"}}  # A trace.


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
    # Gusts below 31 km/h are not measured; as missing values they would ruin the coverage.
    "Environment Canada": Layout(_has("spdofmaxgustflag"), stand_ins={"WSFG": {"<31": "31"}}),
}
# Climate Data Online and Open-Meteo need no more than this: their titles say all they know.
_PLAIN = Layout(lambda table: True)

# The key of a column of flags, given that of the readings, and whether a flag marks a failure.
_FLAGS: dict[str, Callable[[str], bool]] = {
    "qflag": bool,  # GHCN-Daily
    "{}attributes": lambda flags: bool(f"{flags},".split(",")[1].strip()),  # NCEI and its orders
    "q{}": lambda flag: flag in ("1", "9"),  # ECA&D: suspect, or missing
    # Environment Canada: a total of several days (A, F), an unknown amount (C, L), missing.
    "{}flag": lambda flag: flag in ("A", "F", "C", "L", "M", "N", "Y"),
}
_SITE_ABOVE_HEADER = re.compile(r'\(STAID: *(\d+)\)|Climate Identifier"?,"?(\w+)')


def layout_of(table: Table) -> Layout:
    """The publisher's layout that `table` has, or else the plain one."""
    return next(layout for layout in (*_LAYOUTS.values(), _PLAIN) if layout.recognises(table))


def failed_quality_control(table: Table, column: int) -> Mask:
    """Which readings in a column the publisher's flags condemn."""
    for pattern, condemns in _FLAGS.items():
        flags = table.find([pattern.format(table.keys[column])])
        if flags is not None:
            return table.mapped(flags, condemns, bool)
    return np.zeros(len(table.rows), dtype=bool)


def site_above_header(table: Table) -> str | None:
    """The station's number, from the notes that older ECA&D and Canadian files open with."""
    found = _SITE_ABOVE_HEADER.search(table.preamble)
    return found and (found[1] or found[2])
