"""What columns are called, and matching site names that a spreadsheet has altered."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from maxstable._core.messages import listing
from maxstable.exceptions import InputError

# Column keys, the most telling first.
SITE = (
    *("site", "siteid", "stationid", "stationsid", "staid", "stn", "climateid", "coopid"),
    *("station", "stationnumber", "stationcode", "locationid", "location"),
)
SITE_NAME = ("stationname", "sitename", "staname", "city")
#: In a table with no other subject than sites, these name the site too.
ANY_SITE = (*SITE, "id", "code", *SITE_NAME, "name")
YEAR = ("year", "yr", "yyyy", "jahr", "annee", "jaar", "ano")
MONTH = ("month", "mo", "mon", "mm", "monat", "mois", "maand", "mes")
DAY = ("day", "dy", "dd", "tag", "jour", "dag", "dia")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
DATE_PARTS = (YEAR, MONTH, DAY)
DATE = (
    *("date", "datetime", "localdate", "messdatum", "yyyymmdd", "datum", "fecha", "obsdate"),
    *("time", "timestamp", "validtime", "day"),
)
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
        alike[_essence(name)].append(name)

    def spelling(name: Hashable) -> Hashable:
        fitting = [name] if name in exact else alike.get(_essence(name), [name])
        if len(fitting) > 1:
            raise InputError(
                f"Site {name!r} in {where} could be any of {listing(fitting)}; write it in full."
            )
        return fitting[0]

    return [spelling(name) for name in names]


def _essence(name: Hashable) -> str:
    text = " ".join(str(name).casefold().split())
    return text.lstrip("0") if text.isdigit() else text
