"""Recognise the element in a column title, in the languages of the larger weather services.

Every word of a title must be known, so that ``Max soil temp`` is not mistaken for TMAX.
"""

import re

import attrs

from maxstable._core.messages import check_choice
from maxstable.io.names import column_key, keys_of

#: What a column holds if it has the temperature at an instant, or a day's mean.
TEMPERATURE = "temperature"


@attrs.frozen
class Element:
    """A weather variable that is measured daily.

    Attributes
    ----------
    code : str
        NOAA's code for it, such as ``"TMAX"``.
    method : {"max", "min", "sum"}
        How hourly values are aggregated to a daily one.
    keys : tuple of str
        The keys of the usual titles of its column, in order of preference.
    """

    code: str
    quantity: str
    method: str
    keys: tuple[str, ...]


def _temperature(code: str, short: str, extreme: str, others: str) -> Element:
    patterns = "t{} {}t temp{} {}temp temperature{} {}temperature temperature2m{} tas{} t2m{}"
    keys = [pattern.format(word) for word in (short, extreme) for pattern in patterns.split()]
    return Element(code, "temperature", short, (*keys, f"daily{short}temp", *others.split()))


_RAIN_KEYS = """prcp precipitation precip precipitationsum totalprecip totalprecipitation pcpn ppt
    rr pr tp rainfall rain prectotcorr prectot"""
_GUST_KEYS = """wsfg gust windgust maxgust peakgust gustspeed maxwindgust windgusts10mmax
    spdofmaxgust wsgsmax fx fg10 i10fg"""
ELEMENTS = {
    "TMAX": _temperature("TMAX", "max", "maximum", "tx hightemp high max mx2t"),
    "TMIN": _temperature("TMIN", "min", "minimum", "tn lowtemp low min mn2t"),
    "PRCP": Element("PRCP", "precipitation", "sum", tuple(_RAIN_KEYS.split())),
    "WSFG": Element("WSFG", "speed", "max", tuple(_GUST_KEYS.split())),
    "WSF5": Element("WSF5", "speed", "max", ("wsf5",)),
}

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
_KIND_OF_WORD = {key: kind for kind, words in _WORDS_BY_KIND.items() for key in keys_of(words)}
_WORD = re.compile("|".join(sorted(_KIND_OF_WORD, key=len, reverse=True)))
#: The kinds of word that a title needs, and those that it may have besides.
_TITLE_RULES = {
    "TMAX": ({"heat", "high"}, set()),
    "TMIN": ({"heat", "low"}, set()),
    TEMPERATURE: ({"heat"}, set()),
    "PRCP": ({"rain"}, {"sum"}),
    "WSFG": ({"gust"}, {"wind", "high"}),
}
_CODE_OF_KEY = {key: element.code for element in ELEMENTS.values() for key in element.keys}
#: A column with such a word in its title holds a variable, and is not named after a site.
_VARIABLE_WORDS = re.compile(
    r"values?|readings?|data|obs|t|temp|t?avg|tmean|mean|humidity|rh|pressure|wind"
    r"|anomaly|anom|normal|speed|snow|snwd|sunshine|flags?|quality|qc|hour|doy"
    r"|max|min|sum|2m|10m|radiation|duration|lat|lon|latitude|longitude|elevation"
    r"|tmax|tmin|tm[xn]|tmed|prcp|rrr?|wsf[g5]|wert|valor|valeur|valore|waarde|värde|hodnota"
    r"|\w*(temperat|precipit|niederschl|neerslag|feuchte|humedad|sonnenschein)\w*"
)


def find_element(name: str) -> Element:
    """Return the element that a user names, in upper or lower case."""
    code = name.upper().replace("GUST", "WSFG") if isinstance(name, str) else name
    check_choice("element", code, ELEMENTS)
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
