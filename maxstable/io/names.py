"""The usual column titles, and the matching of site names that a spreadsheet has altered."""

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
    """Return a column's key: its title without case, accents, punctuation and bracketed unit."""
    if not title.isascii() and (bilingual := _BILINGUAL.fullmatch(title)):
        title = bilingual[1]
    bare = unicodedata.normalize("NFKD", _BRACKETS.sub("", title)).casefold()
    return "".join(filter(str.isalnum, bare))


def bracketed(title: str) -> str:
    """Return the last bracketed part of a title: ``°C`` for ``Max Temp (°C)``."""
    return "".join(_BRACKETS.findall(title)[-1:]).strip()


def keys_of(titles: str) -> tuple[str, ...]:
    """Return the column keys of a space-separated list of titles."""
    return tuple(map(column_key, titles.split()))


# Column keys, in order of preference.
SITE = (
    *("site", "siteid", "stationid", "stationsid", "staid", "stn", "climateid", "coopid"),
    *("station", "stationnumber", "stationcode", "locationid", "location"),
)
SITE_NAME = ("stationname", "sitename", "staname", "city")
#: In a table that is only about sites, generic keys such as "id" also identify the site.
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
#: Labels of a summary row at the end of a table.
SUMMARIES = keys_of(
    "total totals grand_total sum mean average avg median max maximum min minimum count "
    "summe gesamt mittel mittelwert somme moyenne suma media totale totaal итого 合計 合计 平均"
)
#: In a long table, keys of the column that says which element each value is.
ELEMENT = ("element", "variable", "parameter", "datatype")
LONGITUDE = ("lon", "longitude", "long", "lng", "geolaenge", "londeg", "longitudedeg")
LATITUDE = ("lat", "latitude", "geobreite", "latdeg", "latitudedeg")
AXES = {"lon": LONGITUDE, "lat": LATITUDE, "x": ("x", "easting"), "y": ("y", "northing")}
ELEVATION = ("elevation", "elev", "altitude", "alt", "hght", "stationshoehe", "elevationm")


def match_sites(names: Iterable[Hashable], known: Any, where: str) -> list[Any]:
    """Return `names`, spelled as in `known` where only leading zeros, case or spaces differ.

    A name with no match is left as it is. A name with several matches is an error.
    """
    if known is None:
        return list(names)
    if isinstance(known, str) or not isinstance(known, Iterable):
        raise TypeError(f"sites must be a list of site names or a table of sites, got {known!r}.")
    exact = dict.fromkeys(known.index if isinstance(known, pd.DataFrame) else known)
    alike = defaultdict(list)
    for name in exact:
        alike[site_key(name)].append(name)

    def spelling(name: Hashable) -> Hashable:
        fitting = [name] if name in exact else alike.get(site_key(name), [name])
        if len(fitting) > 1:
            raise InputError(
                f"Site {name!r} in {where} could be any of {listing(fitting)}; write it in full."
            )
        return fitting[0]

    return [spelling(name) for name in names]


def site_key(name: Hashable) -> str:
    """Return a site name without case, extra spaces and, if it is a number, leading zeros."""
    text = fold_name(name)
    return text.lstrip("0") if text.isdigit() else text


def fold_name(name: Hashable) -> str:
    """Return a name without case and extra spaces."""
    return " ".join(str(name).casefold().split())


def unify_spellings(names: Iterable[str], where: str) -> dict[str, str]:
    """Map each name to the first that differs only in case or spaces, and warn of any change."""
    first: dict[str, str] = {}
    spellings = {name: first.setdefault(fold_name(name), name) for name in names}
    if changed := [name for name, spelling in spellings.items() if name != spelling]:
        pairs = some([f"{name!r} as {spellings[name]!r}" for name in changed])
        warn(
            "data.site-spellings",
            f"In {where}, names that differ only in case or spaces are one site: {pairs}.",
            dict.fromkeys(spellings[name] for name in changed),
        )
    return spellings
