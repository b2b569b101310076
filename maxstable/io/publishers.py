"""The conventions of each weather service's tables, and their fixed-width station lists.

`PUBLISHERS` holds what a publisher documents but its tables do not state, such as units. A table
whose titles state all that is needed has no entry.
"""

import re
from collections.abc import Mapping

import attrs
import numpy as np

from maxstable.io.delimited import first_lines
from maxstable.io.files import InputFile
from maxstable.io.table import Table, raise_faults

_METRIC = {"temperature": "C", "precipitation": "mm", "speed": "m/s"}
TENTHS = {quantity: f"0.1 {unit}" for quantity, unit in _METRIC.items()}

GHCN_SITE = r"[A-Z]{2}[A-Z0-9][\w-]{8}"
#: GHCN-Daily's CSV files by year and by station have no header; this is the one they imply.
GHCN_TITLES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
GHCN_LINE = re.compile(rf'[" ]*{GHCN_SITE}[" ]*([,;\t])[" ]*\d{{8}}[" ]*\1[" ]*[A-Z]\w{{3}}[" ]*\1')

_GHCN_FLAGS = {"failed": ("qflag", ".+"), "presumed": ("mflag", "P")}
_NCEI_FLAGS = {"failed": ("{}attributes", r"[^,]*, *[^, ].*"), "presumed": ("{}attributes", "P,.*")}
_ECAD_FLAGS = {"failed": ("q{}", "1|9")}

_NOAA_PLACE = (
    r" +(?P<lat>-?\d+\.\d+) +(?P<lon>-?\d+\.\d+) +(?P<elevation>-?\d+\.\d)"
    r"(?: (?P<state>[A-Z ]{2}) (?P<name>.{0,30}).*)?"
)


@attrs.frozen
class Publisher:
    """The conventions of one publisher's tables.

    Attributes
    ----------
    signature : str
        A regular expression that only this publisher's tables match. It is searched for in the
        notes above the header, a line of the column keys with commas round each, and the first row.
    columns : mapping
        The keys of columns with unusual titles, by role: an element's code, ``"temperature"`` for
        instantaneous temperatures, ``"site"``, ``"lon"`` or ``"lat"``.
    units : mapping
        The unit of each quantity.
    integer_keys : str
        Keys of columns that hold integers. A decimal there shows that the table is not in `units`.
    replacements : mapping
        For each element, special cell texts and the numbers that they stand for.
    flags : mapping
        For each kind of flag, the key of its column (``{}`` stands for the value column's key)
        and a pattern for the flagged cells. The kinds are ``"failed"`` (quality control),
        ``"presumed"`` (a zero that was not observed), ``"carried"`` (included in a later
        observation) and ``"accumulated"`` (includes earlier days).
    rows : mapping
        Maps a column key to the text that a row must have there to be read.
    site : str
        A pattern that finds the site's name in the notes above the header.
    sites_above : bool
        Whether the line above the header names each column's site.
    utc : bool
        Whether times are in UTC.
    rain_stamped_at_end : bool
        Whether the timestamp of a rain amount is the end of its period.
    """

    signature: str
    columns: Mapping[str, str] = attrs.Factory(dict)
    units: Mapping[str, str] = attrs.Factory(dict)
    integer_keys: str = ""
    replacements: Mapping[str, Mapping[str, str]] = attrs.Factory(dict)
    flags: Mapping[str, tuple[str, str]] = attrs.Factory(dict)
    rows: Mapping[str, str] = attrs.Factory(dict)
    site: str = ""
    sites_above: bool = False
    utc: bool = False
    rain_stamped_at_end: bool = False

    def keys(self, role: str) -> tuple[str, ...]:
        """Return this publisher's unusual keys for the column with this role, if it has any."""
        return tuple(self.columns.get(role, "").split())


_LCD = Publisher(
    r",report(type|tpye),(.*,)?dailymaximumdrybulbtemp",
    columns={"WSFG": "dailypeakwindspeed"},
    flags={"failed": ("{}", r".*\ds|\*")},
    rows={"reporttype": "SOD", "reporttpye": "SOD"},
)


#: The first publisher whose signature matches is used.
PUBLISHERS = {
    "GHCN-Daily": Publisher(r",id,.*element,datavalue,.*qflag,", units=TENTHS, flags=_GHCN_FLAGS),
    "Extract of GHCN-Daily": Publisher(
        rf",mflag,qflag,|,qflag,.*\n.*\b{GHCN_SITE}\b", flags=_GHCN_FLAGS
    ),
    # Climate Data Online has the same columns, in whole units, but with NAME ahead of DATE.
    "NCEI daily summaries": Publisher(
        r"^,station,date,latitude,longitude,elevation,name,.*attributes,",
        units=TENTHS,
        integer_keys="tmax tmin prcp",
        flags=_NCEI_FLAGS,
    ),
    "Climate Data Online": Publisher(r",(\w+),(.*,)?\1attributes,", flags=_NCEI_FLAGS),
    # LCD's second version, with GHCN's names for stations, changed to metric units.
    "NOAA LCD, first version": attrs.evolve(
        _LCD,
        signature=_LCD.signature + r".*\n(WBAN:)?\d+,",
        units={"temperature": "F", "precipitation": "in", "speed": "mph"},
    ),
    "NOAA LCD": _LCD,
    "ECA&D": Publisher(r",souid,", units=TENTHS, flags=_ECAD_FLAGS, site=r"\(STAID: *(\d+)\)"),
    "Extract of ECA&D": Publisher(r",staid,", flags=_ECAD_FLAGS),
    "KNMI": Publisher(
        r",stn,(.*,)?yyyymmdd,",
        columns={"PRCP": "rh rd", "WSFG": "fxx fx"},
        units=TENTHS,
        replacements={"PRCP": {"-1": "0"}},
        utc=True,
    ),
    "DWD": Publisher(
        r",stationsid,(.*,)?messdatum,",
        columns={"TMAX": "txk", "TMIN": "tnk", "PRCP": "rsk rs r1", "temperature": "tttu"},
        units=_METRIC,
        rain_stamped_at_end=True,
    ),
    "Environment Canada": Publisher(
        r",(climateid|climateidentifier|spdofmaxgustflag),",
        columns={"site": "climateid climateidentifier", "lon": "x", "lat": "y"},
        units=_METRIC | {"speed": "km/h"},
        # Gusts below 31 km/h are not measured; as missing values they would ruin the coverage.
        replacements={"WSFG": {"<31": "31"}},
        flags={
            "failed": ("{}flag", "[MNY]"),
            "carried": ("{}flag", "[CL]"),
            "accumulated": ("{}flag", "[AF]"),
        },
        site=r'Climate Identifier"?,"?(\w+)',
    ),
    "Météo-France": Publisher(
        r",numposte,",
        columns={"site": "numposte", "PRCP": "rr rr1", "WSFG": "fxi"},
        units=_METRIC,
        flags={"failed": ("q{}", "2")},
        rain_stamped_at_end=True,
    ),
    "MeteoSwiss": Publisher(
        r",(tre200d[xn]|rre150d0),",
        columns={"TMAX": "tre200dx", "TMIN": "tre200dn", "PRCP": "rre150d0"},
        units=_METRIC,
    ),
    "GeoSphere": Publisher(
        r",station,(.*,)?tl(max|min|mittel),", units=_METRIC, replacements={"PRCP": {"-1": "0"}}
    ),
    "FMI": Publisher(
        r",(observationstation|havaintoasema),|,m,d,time,timezone,",
        replacements={"PRCP": {"-1": "0"}},
    ),
    "AEMET": Publisher(
        r",indicativo,",
        columns={"site": "indicativo"},
        units=_METRIC,
        flags={"carried": ("{}", "Acum")},
    ),
    "BoM": Publisher(
        r",bureauofmeteorologystationnumber,", columns={"site": "bureauofmeteorologystationnumber"}
    ),
    "SILO": Publisher(r",(dailyrain|maxtemp|mintemp)source,", units=_METRIC),
    "NASA POWER": Publisher(r"NASA/POWER|,prectotcorr,", units=_METRIC),
    "SMHI": Publisher(
        r"Stationsnamn;", site=r"Stationsnamn;.*\n[^;]*;(\d+)", rain_stamped_at_end=True
    ),
    "INMET": Publisher(r"CODIGO \(WMO\)", site=r"CODIGO \(WMO\):;(\w+)", rain_stamped_at_end=True),
    "Hong Kong Observatory": Publisher(
        r",datacompleteness,", flags={"failed": ("datacompleteness", "#")}
    ),
    "JMA": Publisher(
        "ダウンロードした時刻",
        flags={"failed": ("{}品質情報", "[0124]")},
        sites_above=True,
        rain_stamped_at_end=True,
    ),
    "Open-Meteo": Publisher(
        r",utcoffsetseconds,|,time,(.*,)?temperature2m,", rain_stamped_at_end=True
    ),
}
UNKNOWN_PUBLISHER = Publisher("")


def publisher_of(table: Table) -> Publisher:
    """Return the publisher that matches the start of a table, or else `UNKNOWN_PUBLISHER`."""
    first_row = ",".join(table.cells[0]) if len(table.rows) else ""
    opening = f"{table.preamble[:20_000]}\n,{','.join(table.keys[:300])},\n{first_row}"
    known = (
        each for each in PUBLISHERS.values() if re.search(each.signature, opening, re.MULTILINE)
    )
    return next(known, UNKNOWN_PUBLISHER)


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
