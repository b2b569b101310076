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
US_CUSTOMARY = {"temperature": "F", "precipitation": "in", "speed": "mph"}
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
        It should still match when any one column has been deleted.
    columns : mapping
        The keys of columns with unusual titles, by role: an element's code, ``"temperature"`` for
        instantaneous temperatures, ``"site"``, ``"lon"`` or ``"lat"``.
    units : mapping
        The unit of each quantity.
    integer_keys : str
        Keys of columns that hold integers, if the same layout also comes in other `units`. Their
        numbers must then show which it is.
    replacements : mapping
        For each element, special texts or numbers, and the numbers that they stand for.
    packed : mapping
        For each element, a pattern for cells that hold the ``value`` among codes, and perhaps the
        ``hours`` that it covers.
    flags : mapping
        For each kind of flag, the keys of its column (``{}`` stands for the value column's key)
        and a pattern for the flagged cells. The kinds are ``"failed"`` (quality control),
        ``"carried"`` (included in a later observation), ``"accumulated"`` (includes earlier days),
        and those of `FLAG_WARNINGS`.
    rows : mapping
        Maps a column key to the text that a row must have there to be read.
    site : str
        A pattern that finds the site's name in the notes above the header.
    sites_above : bool
        Whether the line above the header names each column's site.
    utc : bool
        Whether times are in UTC.
    stamped_at_end : bool
        Whether an amount or an extreme is stamped with the end of its period.
    """

    signature: str
    columns: Mapping[str, str] = attrs.Factory(dict)
    units: Mapping[str, str] = attrs.Factory(dict)
    integer_keys: str = ""
    replacements: Mapping[str, Mapping[str | float, float]] = attrs.Factory(dict)
    packed: Mapping[str, str] = attrs.Factory(dict)
    flags: Mapping[str, tuple[str, str]] = attrs.Factory(dict)
    rows: Mapping[str, str] = attrs.Factory(dict)
    site: str = ""
    sites_above: bool = False
    utc: bool = False
    stamped_at_end: bool = False

    def keys(self, role: str) -> tuple[str, ...]:
        """Return this publisher's unusual keys for the column with this role, if it has any."""
        return tuple(self.columns.get(role, "").split())


def _two_of(keys: str) -> str:
    """Return a signature that any two of these column keys match."""
    key = f",(?:{'|'.join(keys.split())})"
    return f"{key}(?:,.*)?{key},"


_LCD = Publisher(
    r",daily(m..imumdrybulbtemp|peakwindspeed)|,report(type|tpye),.*,dailyprecip",
    columns={"WSFG": "dailypeakwindspeed"},
    flags={"failed": ("{}", r".*\ds|\*")},
    rows={"reporttype": "SOD", "reporttpye": "SOD"},
)


#: The first publisher whose signature matches is used.
PUBLISHERS = {
    "GHCN-Daily": Publisher(
        ",element,datavalue(,.*)?" + _two_of("mflag qflag sflag obstime"),
        units=TENTHS,
        flags=_GHCN_FLAGS,
    ),
    "Extract of GHCN-Daily": Publisher(
        _two_of("mflag qflag sflag") + rf"|,qflag,.*\n.*\b{GHCN_SITE}\b", flags=_GHCN_FLAGS
    ),
    # The R package GSODR keeps most of these titles, but converts the units.
    "GSOD": Publisher(
        r"^(?!.*,(stnid|yearmoda,year|ifog|ea,es),).*(,frshtt,|,(max|min|temp)attributes,|"
        + _two_of("dewp visib mxspd sndp flagmax flagprcp")
        + r"|,prcpattributes,.*\n\w\d{9,10},)",
        units=US_CUSTOMARY | {"speed": "kn"},
        replacements={
            "TMAX": {9999.9: np.nan},
            "TMIN": {9999.9: np.nan},
            "PRCP": {99.99: np.nan},
            "WSFG": {999.9: np.nan},
        },
        flags={
            "unobserved": ("{}attributes flag{}", "[HI]"),
            "partial": ("{}attributes flag{}", "[ABCE]"),
        },
    ),
    "ISD": Publisher(
        r",(aa1|oc1),|,tmp,.*\n.*[+-]\d{4},\w\b",
        columns={"temperature": "tmp", "PRCP": "aa1", "WSFG": "oc1"},
        units=TENTHS,
        replacements={code: {9999: np.nan} for code in ("TMAX", "TMIN", "PRCP", "WSFG")},
        packed=dict.fromkeys(("TMAX", "TMIN", "WSFG"), r"(?P<value>[+-]?\d{4}),\w")
        | {"PRCP": r"(?P<hours>\d\d),(?P<value>\d{4}),\w,\w"},
        # The last code is the quality, and the one before it the condition of an amount of rain.
        flags={"failed": ("{}", r"(?!.*9999,)(.*,[2367]|.*,[145678IJ],\w)")},
        utc=True,
        stamped_at_end=True,
    ),
    # Climate Data Online has the same columns, in whole units, but with DATE after the station's.
    "NCEI daily summaries": Publisher(
        r",date,(latitude|longitude|elevation|name),.*attributes,",
        units=TENTHS,
        integer_keys="tmax tmin prcp",
        flags=_NCEI_FLAGS,
    ),
    "Climate Data Online": Publisher(r",(\w+),(.*,)?\1attributes,", flags=_NCEI_FLAGS),
    # LCD's second version, with GHCN's names for stations, changed to metric units.
    "NOAA LCD, first version": attrs.evolve(
        _LCD,
        signature=rf"({_LCD.signature}).*\n(WBAN:)?\d+,",
        units=US_CUSTOMARY,
    ),
    "NOAA LCD": _LCD,
    "ECA&D": Publisher(
        r",souid,|^EUROPEAN CLIMATE ASSESSMENT",
        units=TENTHS,
        flags=_ECAD_FLAGS,
        site=r"\(STAID: *(\d+)\)",
    ),
    "Extract of ECA&D": Publisher(r",staid,", flags=_ECAD_FLAGS),
    "KNMI": Publisher(
        r",stn,(.*,)?yyyymmdd,|,yyyymmdd,(.*,)?(ddvec|fhvec|fhx|fxx|txh|t10n|rhx|ev24),",
        columns={"PRCP": "rh rd", "WSFG": "fxx fx", "RH": "ug u"},
        units=TENTHS,
        replacements={"PRCP": {-1: 0}},
        utc=True,
    ),
    "DWD": Publisher(
        r",messdatum,",
        columns={"TMAX": "txk", "TMIN": "tnk", "PRCP": "rsk rs r1", "temperature": "tttu"},
        units=_METRIC,
        utc=True,
        stamped_at_end=True,
    ),
    "Environment Canada": Publisher(
        r",(climateid|climateidentifier|spdofmaxgustflag),|,localdate,(.*,)?localyear,|"
        + _two_of("maxtempflag mintempflag meantempflag totalrainflag totalprecipflag"),
        columns={"site": "climateid climateidentifier", "lon": "x", "lat": "y"},
        units=_METRIC | {"speed": "km/h"},
        # Gusts below 31 km/h are not measured; as missing values they would ruin the coverage.
        replacements={"WSFG": {"<31": 31}},
        flags={
            "failed": ("{}flag", "[MNY]"),
            "carried": ("{}flag", "[CL]"),
            "accumulated": ("{}flag", "[AF]"),
        },
        site=r'Climate Identifier"?,"?(\w+)',
    ),
    "Météo-France": Publisher(
        r",(numposte|nomusuel),",
        columns={"site": "numposte", "PRCP": "rr rr1", "WSFG": "fxi"},
        units=_METRIC,
        flags={"failed": ("q{}", "2")},
        stamped_at_end=True,
    ),
    "MeteoSwiss": Publisher(
        r",(tre200d[xn]|rre150d0),",
        columns={"TMAX": "tre200dx", "TMIN": "tre200dn", "PRCP": "rre150d0"},
        units=_METRIC,
    ),
    "GeoSphere": Publisher(
        r",station,(.*,)?tl(max|min|mittel),|" + _two_of("tlmax tlmin tlmittel soh rfmittel"),
        units=_METRIC,
        replacements={"PRCP": {-1: 0}},
    ),
    "FMI": Publisher(
        r",(observationstation|havaintoasema|sademaara|aikavyohyke),|,m,d,(time|timezone),",
        replacements={"PRCP": {-1: 0}},
        stamped_at_end=True,
    ),
    "AEMET": Publisher(
        r",indicativo,|" + _two_of("racha velmedia presmax presmin horatmax horatmin"),
        columns={"site": "indicativo"},
        units=_METRIC,
        flags={"carried": ("{}", "Acum")},
    ),
    "Met Éireann": Publisher(
        r",ind,(rain|maxtp?|mintp?|hg),|" + _two_of("irain igmin maxtp mintp wetb vappr ddhm"),
        columns={"TMAX": "maxtp maxt", "TMIN": "mintp mint", "WSFG": "hg"},
        units=_METRIC | {"speed": "kn"},
        utc=True,
        stamped_at_end=True,
    ),
    "BoM": Publisher(
        r",bureauofmeteorologystationnumber,", columns={"site": "bureauofmeteorologystationnumber"}
    ),
    "SILO": Publisher(r",(dailyrain|maxtemp|mintemp)source,", units=_METRIC),
    "NASA POWER": Publisher(
        r"NASA/POWER|,prectotcorr,|,year,(mo,dy|doy)(,.*)?" + _two_of("t2mmax t2mmin rh2m ws2m"),
        units=_METRIC,
    ),
    "SMHI": Publisher(r"Stationsnamn;", site=r"Stationsnamn;.*\n[^;]*;(\d+)", stamped_at_end=True),
    "INMET": Publisher(r"CODIGO \(WMO\)", site=r"CODIGO \(WMO\):;(\w+)", stamped_at_end=True),
    "Hong Kong Observatory": Publisher(
        r",datacompleteness,", flags={"failed": ("datacompleteness", "#")}
    ),
    "JMA": Publisher(
        "ダウンロードした時刻",
        flags={"failed": ("{}品質情報", "[0124]")},
        sites_above=True,
        stamped_at_end=True,
    ),
    "Open-Meteo": Publisher(
        r",utcoffsetseconds,|,time,(.*,)?(temperature2m|wind(gusts|speed)10m),", stamped_at_end=True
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
