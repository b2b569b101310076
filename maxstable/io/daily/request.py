"""What is asked of a daily file: the element, and the user's hints on how to read it."""

from collections.abc import Sequence

import attrs

from maxstable._core.checks import check_choice
from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable.exceptions import InputError
from maxstable.io.daily.units import Unit, parse_unit, units_of


@attrs.frozen
class Element:
    """Something measured daily: NOAA's code for it, and the keys of columns that hold it."""

    code: str
    quantity: str
    keys: tuple[str, ...]


def _temperature(code: str, short: str, extreme: str, *others: str) -> Element:
    patterns = "t{} {}t temp{} {}temp temperature{} {}temperature temperature2m{} tas{} t2m{}"
    keys = [pattern.format(word) for word in (short, extreme) for pattern in patterns.split()]
    return Element(code, "temperature", (*keys, f"daily{short}temp", *others))


ELEMENTS = {
    "TMAX": _temperature("TMAX", "max", "maximum", "tx", "hightemp", "high", "max"),
    "TMIN": _temperature("TMIN", "min", "minimum", "tn", "lowtemp", "low", "min"),
    "PRCP": Element(
        "PRCP",
        "precipitation",
        (
            *("prcp", "precipitation", "precip", "precipitationsum", "totalprecip"),
            *("totalprecipitation", "pcpn", "ppt", "rr", "pr", "tp", "rainfall", "rain"),
        ),
    ),
    "WSFG": Element(
        "WSFG",
        "speed",
        (
            *("wsfg", "gust", "windgust", "maxgust", "peakgust", "gustspeed", "maxwindgust"),
            *("windgusts10mmax", "spdofmaxgust", "wsgsmax", "fx"),
        ),
    ),
    "WSF5": Element("WSF5", "speed", ("wsf5",)),
}


@attrs.frozen
class Request:
    """The arguments of `read_daily` that the reader of one file needs."""

    element: Element
    source_unit: Unit | None
    date_column: str | None
    site_column: str | None
    value_column: str | Sequence[str] | None
    date_format: str | None
    decimal: str | None

    def unit_from(self, text: str, where: str) -> Unit | None:
        """The unit that a file states in `text`, or else the one that the user gave."""
        unit = parse_unit(text, self.element.quantity) or self.source_unit
        if unit is None and text:
            raise InputError(
                f"{where} gives its unit as {text!r}, which is not a known unit of "
                f"{self.element.quantity}. Say what it holds with {option('source_units')}."
            )
        return unit


def find_element(name: str) -> Element:
    """The element that a user names, in any case."""
    code = name.upper().replace("GUST", "WSFG") if isinstance(name, str) else name
    check_choice("element", code, ELEMENTS)
    return ELEMENTS[code]


def find_unit(option: str, text: str | None, element: Element) -> Unit | None:
    """The unit that a user names in an option, if any."""
    if text is None:
        return None
    unit = parse_unit(str(text), element.quantity)
    # Files may hold tenths; results never do.
    if unit is None or (option == "units" and unit.multiple != 1):
        choices = listing(units_of(element.quantity))
        raise InputError(f"{option} for {element.code} must be one of {choices}, got {text!r}.")
    return unit
