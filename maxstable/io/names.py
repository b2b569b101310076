"""Recognise column titles and weather elements in many languages, and match site names.

A title names an element only if all its words are known, so ``Max soil temp`` is not read as TMAX.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import attrs
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import check_choice, listing, some
from maxstable.exceptions import InputError

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BILINGUAL = re.compile(r"[^\0-\x7f]+ ?/ ?([ -~]+)")  # As in 年/Year.

# Column keys, in order of preference.
SITE = (
    *("site", "siteid", "stationid", "stationsid", "staid", "stn", "climateid", "coopid"),
    *("station", "stationnumber", "stationcode", "locationid", "location"),
)
SITE_NAME = ("stationname", "sitename", "staname", "city")
#: In a table that is only about sites, generic keys such as "id" also identify the site.
ANY_SITE: tuple[str, ...] = (*SITE, "id", "code", *SITE_NAME, "name")
YEAR = ("year", "yr", "yyyy", "jahr", "annee", "jaar", "ano")
MONTH = ("month", "mo", "mon", "mm", "monat", "mois", "maand", "mes")
DAY = ("day", "dy", "dd", "tag", "jour", "dag", "dia")
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
#: In a long table, keys of the column that says which element each value is.
ELEMENT = ("element", "variable", "parameter", "datatype", "elementid")
TIME_ZONE = ("timezone", "tz", "aikavyohyke")
#: ECMWF's variables that are for the period which ends at their time. Its files do not say so.
ECMWF_PERIODS = ("tp", "mx2t", "mn2t", "fg10", "10fg")
LONGITUDE = ("lon", "longitude", "long", "lng", "geolaenge", "londeg", "longitudedeg")
LATITUDE = ("lat", "latitude", "geobreite", "latdeg", "latitudedeg")
AXES = {"lon": LONGITUDE, "lat": LATITUDE, "x": ("x", "easting"), "y": ("y", "northing")}
ELEVATION = ("elevation", "elev", "altitude", "alt", "hght", "stationshoehe", "elevationm")

#: What a column holds if it has the temperature at an instant, or a day's mean.
TEMPERATURE = "temperature"

_RAIN_KEYS = """prcp precipitation precip precipitationsum totalprecip totalprecipitation pcpn ppt
    rr pr tp rainfall rain prectotcorr prectot"""
_GUST_KEYS = """wsfg gust windgust maxgust peakgust gustspeed maxwindgust windgusts10mmax
    spdofmaxgust wsgsmax fx fg10 i10fg"""
_HUMIDITY_KEYS = """rh humidity relativehumidity meanhumidity meanrelativehumidity rhmean rhav hurs
    relativehumidity2mmean relativehumidity2m rh2m"""

_WORDS_BY_KIND = {
    "heat": """temperature temperatures temperatur temperatura temperatuur temp t tl tas t2m
        lufttemperatur luchttemperatuur lämpötila sıcaklık teplota температура
        気温 气温 氣溫 温度 기온""",
    "high": """max maximum máxima máximo maximale maximal massima maks maksimum maksimums
        maksymalna highest højeste högsta high höchst höchste ylin макс максимальная 最高 최고""",
    "low": """min minimum mínima mínimo minimale minimal minimums minimalna laveste lägsta
        lowest low tiefst tiefste alin мин минимальная 最低 최저""",
    "rain": """precipitation precipitations precipitación precipitação precipitazione precipitazioni
        precip prec prcp rainfall rain niederschlag niederschlagshöhe niederschlagsmenge neerslag
        nederbörd nederbördsmängd nedbør lluvia chuva pluie pioggia opad opady srážky sademäärä
        yağış осадки 降水量 降雨量 雨量 강수량""",
    "gust": """gust gusts racha rajada rafale rafales raffica windböe windspitze windstoot byvind
        vindkast порыв 瞬間風速 순간풍속""",
    "wind": "wind speed spd peak 10m vento viento vent 最大 최대",
    "sum": "total totale sum summe summa suma somme amount amt corrected の合計 總 总",
    "neutral": """daily day hourly air dry bulb 2m 2 meters metres meter metre at of the de del do
        du na ar aire aria hora horário horária ant bulbo seco diaria täglich tages ilman
        воздуха 日 일""",
}
#: The kinds of word that a title needs, and those that it may have besides.
_TITLE_RULES = {
    "TMAX": ({"heat", "high"}, set()),
    "TMIN": ({"heat", "low"}, set()),
    TEMPERATURE: ({"heat"}, set()),
    "PRCP": ({"rain"}, {"sum"}),
    "WSFG": ({"gust"}, {"wind", "high"}),
}
#: A column with such a word in its title holds a variable, and is not named after a site.
_VARIABLE_WORDS = re.compile(
    r"values?|readings?|data|obs|t|temp|t?avg|tmean|mean|humidity|rh|pressure|wind"
    r"|anomaly|anom|normal|speed|snow|snwd|sunshine|flags?|quality|qc|hour|doy"
    r"|max|min|sum|2m|10m|radiation|duration|lat|lon|latitude|longitude|elevation"
    r"|tmax|tmin|tm[xn]|tmed|prcp|rrr?|wsf[g5]|wert|valor|valeur|valore|waarde|värde|hodnota"
    r"|\w*(temperat|precipit|niederschl|neerslag|feuchte|humedad|sonnenschein)\w*"
)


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


ANY_SITE += keys_of(
    "station/location station_abbr station_no estación estação stazione stanice stacja istasyon "
    "observation_station havaintoasema stasjon stationsname станция 站号 区站号 站點 地点 지점 "
    "estação_código código_estação código_estación source_id"
)
DATE = (
    *("date", "datetime", "localdate", "messdatum", "yyyymmdd", "datum", "fecha", "obsdate"),
    *keys_of("aaaammjj aaaammjjhh ob_date ob_end_time reference_timestamp representativt_dygn"),
    *keys_of("dato päivämäärä tarih дата 年月日 年月日時 日付 日期 일시 날짜"),
    *("time", "timestamp", "validtime", "day", "observationtime", "observationtimeutc"),
    *("datetimeutc", "dateutc", "timeutc", "datetid", "tid", "valid", "referencetime", "data"),
)
#: Labels of a summary row at the end of a table.
SUMMARIES = keys_of(
    "total totals grand_total sum mean average avg median max maximum min minimum count "
    "summe gesamt mittel mittelwert somme moyenne suma media totale totaal итого 合計 合计 平均"
)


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
    """Return a name without case, extra spaces, full-width letters and a final period."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(text.split()).removesuffix(".")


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


@attrs.frozen
class Element:
    """A weather variable that is measured daily.

    Attributes
    ----------
    code : str
        NOAA's code for it, such as ``"TMAX"``.
    method : {"max", "min", "sum", "mean"}
        How hourly values are aggregated to a daily one.
    keys : tuple of str
        The keys of the usual titles of its column, in order of preference.
    mean_of : tuple of str
        For an element that is derived and not read, the elements whose mean it is.
    """

    code: str
    quantity: str
    method: str
    keys: tuple[str, ...]
    mean_of: tuple[str, ...] = ()


def _temperature(code: str, short: str, extreme: str, others: str) -> Element:
    patterns = "t{} {}t temp{} {}temp temperature{} {}temperature temperature2m{} tas{} t2m{}"
    keys = [pattern.format(word) for word in (short, extreme) for pattern in patterns.split()]
    return Element(code, "temperature", short, (*keys, f"daily{short}temp", *others.split()))


ELEMENTS = {
    "TMAX": _temperature("TMAX", "max", "maximum", "tx hightemp high max mx2t"),
    "TMIN": _temperature("TMIN", "min", "minimum", "tn lowtemp low min mn2t"),
    "TMEAN": Element("TMEAN", "temperature", "mean", (), mean_of=("TMAX", "TMIN")),
    "PRCP": Element("PRCP", "precipitation", "sum", tuple(_RAIN_KEYS.split())),
    "WSFG": Element("WSFG", "speed", "max", tuple(_GUST_KEYS.split())),
    "WSF5": Element("WSF5", "speed", "max", ("wsf5",)),
    "RH": Element("RH", "humidity", "mean", tuple(_HUMIDITY_KEYS.split())),
}
_KIND_OF_WORD = {key: kind for kind, words in _WORDS_BY_KIND.items() for key in keys_of(words)}
_WORD = re.compile("|".join(sorted(_KIND_OF_WORD, key=len, reverse=True)))
_CODE_OF_KEY = {key: element.code for element in ELEMENTS.values() for key in element.keys}


def element_code(name: str) -> str:
    """Spell a name as `ELEMENTS` would."""
    return name.upper().replace("GUST", "WSFG")


def find_element(name: str) -> Element:
    """Return the element to read that a user names, in upper or lower case."""
    code = element_code(name) if isinstance(name, str) else name
    check_choice("element", code, [own.code for own in ELEMENTS.values() if not own.mean_of])
    return ELEMENTS[code]


def element_of_title(title: str) -> str | None:
    """Return the code of the element that a title names, `TEMPERATURE`, or None."""
    key = column_key(title)
    if key in _CODE_OF_KEY:
        return _CODE_OF_KEY[key]
    words = _WORD.findall(key)
    if "".join(words) != key:
        return None
    kinds = {_KIND_OF_WORD[word] for word in words} - {"neutral"}
    fitting = (code for code, (need, may) in _TITLE_RULES.items() if need <= kinds <= need | may)
    return next(fitting, None)


def names_a_variable(title: str) -> bool:
    """Return whether a title names a measured variable rather than a site."""
    words = re.findall(r"[^\W_]+", title.lower())
    return any(map(_VARIABLE_WORDS.fullmatch, words)) or element_of_title(title) in ELEMENTS
