"""What columns are called, and matching site names that a spreadsheet has altered."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing, some
from maxstable.exceptions import InputError

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BILINGUAL = re.compile(r"[^\0-\x7f]+ ?/ ?([ -~]+)")  # As in 年/Year.


def column_key(title: str) -> str:
    """A column's title without case, accents, punctuation and bracketed unit."""
    if not title.isascii() and (bilingual := _BILINGUAL.fullmatch(title)):
        title = bilingual[1]
    bare = unicodedata.normalize("NFKD", _BRACKETS.sub("", title)).casefold()
    return "".join(filter(str.isalnum, bare))


def bracketed(title: str) -> str:
    """What a column's title has in brackets: ``°C`` for ``Max Temp (°C)``."""
    return "".join(_BRACKETS.findall(title)[-1:]).strip()


def keys_of(titles: str) -> tuple[str, ...]:
    """The keys of titles that are listed with spaces between."""
    return tuple(map(column_key, titles.split()))


# Column keys, the most telling first.
SITE = (
    *("site", "siteid", "stationid", "stationsid", "staid", "stn", "climateid", "coopid"),
    *("station", "stationnumber", "stationcode", "locationid", "location"),
)
SITE_NAME = ("stationname", "sitename", "staname", "city")
#: In a table with no other subject than sites, these name the site too.
ANY_SITE: tuple[str, ...] = (*SITE, "id", "code", *SITE_NAME, "name")
ANY_SITE += keys_of(
    "station/location station_abbr station_no estación estação stazione stanice stacja istasyon "
    "observation_station havaintoasema stasjon stationsname станция 站号 区站号 站點 地点 지점"
)
YEAR = ("year", "yr", "yyyy", "jahr", "annee", "jaar", "ano")
MONTH = ("month", "mo", "mon", "mm", "monat", "mois", "maand", "mes")
DAY = ("day", "dy", "dd", "tag", "jour", "dag", "dia")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
DATE = (
    *("date", "datetime", "localdate", "messdatum", "yyyymmdd", "datum", "fecha", "obsdate"),
    *keys_of("aaaammjj aaaammjjhh ob_date ob_end_time reference_timestamp representativt_dygn"),
    *keys_of("dato päivämäärä tarih дата 年月日 年月日時 日付 日期 일시 날짜"),
    *("time", "timestamp", "validtime", "day", "observationtime", "observationtimeutc"),
    *("datetimeutc", "dateutc", "timeutc", "datetid", "tid", "valid", "data"),
)
#: What the last row of a table may begin with, when it sums up the others.
SUMMARIES = keys_of(
    "total totals grand_total sum mean average avg median max maximum min minimum count "
    "summe gesamt mittel mittelwert somme moyenne suma media totale totaal итого 合計 合计 平均"
)
#: In a table with a column of values, these say what each is.
ELEMENT = ("element", "variable", "parameter", "datatype")
LONGITUDE = ("lon", "longitude", "long", "lng", "geolaenge", "londeg", "longitudedeg")
LATITUDE = ("lat", "latitude", "geobreite", "latdeg", "latitudedeg")
AXES = {"lon": LONGITUDE, "lat": LATITUDE, "x": ("x", "easting"), "y": ("y", "northing")}
ELEVATION = ("elevation", "elev", "altitude", "alt", "hght", "stationshoehe", "elevationm")


def match_sites(names: Iterable[Hashable], known: Any, where: str) -> list[Any]:
    """`names`, spelled as in `known` where they differ in leading zeros, case or spaces alone.

    A name that fits none is left as it is; one that fits several is an error.
    """
    if known is None:
        return list(names)
    if isinstance(known, str) or not isinstance(known, Iterable):
        raise TypeError(f"sites must be a list of site names or a table of sites, got {known!r}.")
    exact = dict.fromkeys(known.index if isinstance(known, pd.DataFrame) else known)
    alike = defaultdict(list)
    for name in exact:
        alike[essence(name)].append(name)

    def spelling(name: Hashable) -> Hashable:
        fitting = [name] if name in exact else alike.get(essence(name), [name])
        if len(fitting) > 1:
            raise InputError(
                f"Site {name!r} in {where} could be any of {listing(fitting)}; write it in full."
            )
        return fitting[0]

    return [spelling(name) for name in names]


def essence(name: Hashable) -> str:
    """What is left of a name without case, extra spaces and the leading zeros of a number."""
    text = folded(name)
    return text.lstrip("0") if text.isdigit() else text


def folded(name: Hashable) -> str:
    """A name without case and extra spaces."""
    return " ".join(str(name).casefold().split())


def one_spelling(names: Iterable[str], where: str) -> dict[str, str]:
    """For each name, the first that differs from it in case or spaces alone, with a warning."""
    first: dict[str, str] = {}
    spellings = {name: first.setdefault(folded(name), name) for name in names}
    if changed := [name for name, spelling in spellings.items() if name != spelling]:
        pairs = some([f"{name!r} as {spellings[name]!r}" for name in changed])
        warn(
            "data.site-spellings",
            f"In {where}, names that differ only in case or spaces are one site: {pairs}.",
            dict.fromkeys(spellings[name] for name in changed),
        )
    return spellings
