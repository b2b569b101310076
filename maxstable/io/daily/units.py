"""Units of measurement, and the ways in which files spell them."""

import re
import unicodedata

import attrs
import numpy as np

from maxstable._core.typing import Floats

#: Conversions are rounded here, so that 35 °C is exactly 95 °F and reaches a strike of 95.
DECIMALS = 9


@attrs.frozen
class Unit:
    """A unit, with its `size` and `zero` in °C, mm or m/s.

    Attributes
    ----------
    multiple : float
        What a file's numbers are multiplied by to be in this unit: 0.1 for tenths.
    is_rate : bool
        Whether the numbers are precipitation rates, so that a day takes their mean, not their sum.
    """

    name: str
    quantity: str
    size: float = 1.0
    zero: float = 0.0
    multiple: float = 1.0
    is_rate: bool = False

    @property
    def label(self) -> str:
        """The unit as a user would write it, with its multiple, such as ``0.1 mm``."""
        if self.is_rate:
            per = {1: "day", 24: "h"}.get(round(self.multiple), "s")
            return f"{self.name}/{per}"
        return self.name if self.multiple == 1 else f"{self.multiple:g} {self.name}"

    def convert(self, values: Floats, target: "Unit") -> Floats:
        """Convert a file's numbers from this unit to the `target` unit."""
        factor = self.multiple * self.size / target.size
        return np.round(values * factor + (self.zero - target.zero) / target.size, DECIMALS) + 0.0


_UNIT_SPELLINGS = {
    Unit("C", "temperature"): "c oc °с celsius celcius centigrade",
    Unit("F", "temperature", 5 / 9, -160 / 9): "f of fahrenheit",
    Unit("K", "temperature", 1.0, -273.15): "k kelvin",
    Unit(
        "mm", "precipitation"
    ): "mm millimeter millimeters millimetre millimetres kgm2 lm2 мм 毫米",
    Unit("mm", "precipitation", is_rate=True): "mmday mmday1 mmd mmd1 kgm2d1 kgm2day1",
    Unit("mm", "precipitation", multiple=24, is_rate=True): "mmh mmh1 mmhr mmhr1 mmhour",
    Unit("mm", "precipitation", multiple=86400, is_rate=True): "kgm2s1 kgm2s mms mms1",
    Unit("cm", "precipitation", 10.0): "cm",
    Unit("m", "precipitation", 1000.0): "m",
    Unit("m", "precipitation", 1000.0, multiple=24, is_rate=True): "mh mh1",
    Unit("in", "precipitation", 25.4): "in inch inches",
    Unit("m/s", "speed"): "ms ms1 msec mps meterpersecond metrepersecond meterpersekund",
    Unit("km/h", "speed", 1 / 3.6): "kmh kmh1 kph",
    Unit("mph", "speed", 0.44704): "mph",
    Unit("kn", "speed", 1852 / 3600): "kn kt kts knot knots",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}
_FRACTIONS = {r"0[.,]1|1/10\b|tenths?": 0.1, r"0[.,]01|1/100|hundredths?": 0.01}


def parse_unit(text: str, quantity: str) -> Unit | None:
    """Parse a unit such as ``°F`` or ``0.1 mm``. Return None unless it measures `quantity`."""
    text, fraction = unicodedata.normalize("NFKC", text).strip().casefold(), 1.0
    for pattern, size in _FRACTIONS.items():
        if found := re.match(rf"(?:{pattern})(?: of(?: an?\b)?)?", text):
            text, fraction = text[found.end() :], size
            break
    # Stray letters come with a degree sign that was decoded wrongly.
    unit = _UNITS.get(text) or _UNITS.get(re.sub(r"deg(rees?)?|grad(en|os)?|[^a-z0-9]", "", text))
    if unit is None or unit.quantity != quantity:
        return None
    return attrs.evolve(unit, multiple=unit.multiple * fraction)


def is_unit(text: str) -> bool:
    """Return whether `text` spells a unit of any quantity."""
    return any(
        parse_unit(text, quantity) for quantity in {unit.quantity for unit in _UNIT_SPELLINGS}
    )


def units_of(quantity: str) -> dict[str, Unit]:
    """Return the units that results can have, by name. The metric one comes first."""
    return {u.name: u for u in _UNIT_SPELLINGS if u.quantity == quantity and not u.is_rate}
