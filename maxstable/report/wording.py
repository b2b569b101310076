"""What an index, a period and a class are called, in plots and on the page."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import attrs
import pandas as pd

from maxstable._core.typing import At
from maxstable.indices.base import check_unit, in_words, unit_of_index
from maxstable.io.records import is_unit
from maxstable.margins.fitted import FittedMargin

_NAMES = {
    "max": "Maximum",
    "min": "Minimum",
    "count": "Count",
    "spell": "Longest run",
    "total": "Total",
}
_ELEMENTS = {
    "TMAX": "daily high",
    "TMIN": "daily low",
    "TAVG": "daily mean temperature",
    "PRCP": "daily precipitation",
}


@attrs.frozen
class IndexWords:
    """An index in words.

    Attributes
    ----------
    name : str
        Short enough for an axis: ``Count``.
    words : str
        All that its table said: ``days with daily high at or above 38 °C, 1 June to 31 August``.
    unit, readings_unit : str
        Of the index itself, and of the readings behind it. Empty if unknown.
    """

    name: str
    words: str
    unit: str
    readings_unit: str

    @classmethod
    def of(
        cls, margin: FittedMargin | None, units: str | None = None, table: object = None
    ) -> Self:
        """From what a margin's data said of themselves, what `table` says, and named units."""
        said: dict[Hashable, Any] = dict(margin.metadata.items() if margin else ())
        check_unit(units, said)
        said |= getattr(table, "attrs", {})
        check_unit(units, said)
        if units and not is_unit(str(said.get("units", ""))):
            said["units"] = units
        if "element" in said:
            said["element"] = _ELEMENTS.get(said["element"], said["element"])
        kind = said.get("index", margin.design.extreme if margin else "")
        name = _NAMES.get(kind, "Block extreme")
        words = in_words(said) or f"season’s {name.lower()}"
        return cls(name, words, unit_of_index(said), said.get("units", ""))

    def level(self, value: float) -> str:
        """``−5 °C``, ``1 day``."""
        return f"{exactly(value)} {self.step if value == 1 and self.unit else self.unit}".rstrip()

    @property
    def step(self) -> str:
        """One unit of the index: ``day``."""
        return re.sub("days$", "day", self.unit) or "unit"


def exactly(number: float) -> str:
    """A term of a contract, with all its digits."""
    return f"{number:z,.14g}".replace("-", "−")


def sentence(text: str) -> str:
    """With a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def in_a_row(phrases: Sequence[str]) -> str:
    """``A, B and C``."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def spelled_out(code: str) -> str:
    """``Schlather Whittle Matern, smooth 1`` for ``Schlather WhittleMatern(smooth=1)``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|=", " ", code)
    return re.sub(r"(?<=\w)\((.*)\)", r", \1", spaced)


def period_name(at: At) -> str:
    """``2027``, or ``year 2027, enso 1.5``."""
    if isinstance(at, Mapping | pd.Series):
        return ", ".join(f"{name} {value:g}" for name, value in at.items())
    return f"{at:g}"


def at_site(title: str, site: Hashable) -> str:
    """``GENEVA: title``, or the title alone for a site without a name."""
    return sentence(title) if site is None else f"{site}: {title}"
