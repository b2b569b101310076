"""The fixed-width lists of stations that weather services publish."""

import re

import attrs
import numpy as np

from maxstable.io.headers import first_lines
from maxstable.io.source import InputFile
from maxstable.io.table import Table, raise_faults

_NOAA_PLACE = (
    r" +(?P<lat>-?\d+\.\d+) +(?P<lon>-?\d+\.\d+) +(?P<elevation>-?\d+\.\d)"
    r"(?: (?P<state>[A-Z ]{2}) (?P<name>.{0,30}).*)?"
)


@attrs.frozen
class _StationListLayout:
    publisher: str
    line: str
    header_lines: int = 0


_STATION_LIST_LAYOUTS = (
    _StationListLayout("GHCN-Daily", r"(?P<site>[A-Z]{2}[\w-]{9})" + _NOAA_PLACE),
    _StationListLayout("USHCN", r"(?P<site>\d{6})" + _NOAA_PLACE),
    # DWD pads its station numbers with zeros here, but not in the daily files.
    _StationListLayout(
        "DWD",
        r" *0{0,5}(?P<site>\d{1,6}) +\d{8} +\d{8} +(?P<elevation>-?\d+) +(?P<lat>-?\d+\.\d+)"
        r" +(?P<lon>-?\d+\.\d+) (?P<name>.{1,40}) *(?P<state>\S*).*",
        header_lines=2,
    ),
)


def read_station_list(source: InputFile) -> Table | None:
    """Return a publisher's station list as a table, or None if `source` is not one."""
    opening = [line.rstrip() for line in first_lines(source) if line.strip()]
    for layout in _STATION_LIST_LAYOUTS:
        if any(re.fullmatch(layout.line, line) for line in opening[layout.header_lines :][:1]):
            return _parse_station_list(source, layout)
    return None


def _parse_station_list(source: InputFile, layout: _StationListLayout) -> Table:
    numbered = enumerate(map(str.rstrip, source.text.split("\n")), start=1)
    lines = [(row, line) for row, line in numbered if line][layout.header_lines :]
    pattern = re.compile(layout.line)
    stations, faults = [], []
    for row, line in lines:
        if found := pattern.fullmatch(line):
            stations.append([field.strip() for field in found.groups("")])
        else:
            faults.append((row, f": {line[:40]!r} is not a line of a {layout.publisher} list"))
    raise_faults(source.name, faults)
    header = list(pattern.groupindex)
    return Table(
        name=source.name,
        preamble="",
        header=header,
        cells=np.array(stations, dtype=object),
        rows=np.array([row for row, _ in lines]),
        lengths=np.full(len(lines), len(header)),
        separator=" ",
        decimal=".",
    )
