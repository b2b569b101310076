"""Formatting of indices, sites and terms, for the descriptions of contracts in reports."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import attrs

from maxstable._core.estimator import Frozen
from maxstable.indices.base import WeatherIndex, check_unit
from maxstable.indices.standard import index_in
from maxstable.io.records import is_unit
from maxstable.margins.fitted import FittedMargin

_ELEMENT_NAMES = {
    "TMAX": "daily high",
    "TMIN": "daily low",
    "TAVG": "daily mean temperature",
    "TMEAN": "daily mean temperature",
    "PRCP": "daily precipitation",
    "WSFG": "peak gust",
    "RH": "relative humidity",
}


@attrs.frozen
class IndexWords:
    """The name, description and units of an index.

    Attributes
    ----------
    name : str
        Short enough for an axis: ``Count``.
    words : str
        The full description: ``days with daily high at or above 38 °C, 1 June to 31 August``.
    unit, step : str
        The unit of the index, as in ``3 days`` and ``for each day``. `unit` is empty if unknown.
    readings_unit : str
        The unit of the daily readings.
    definition : WeatherIndex or None
        The index itself, if the data describe one.
    """

    name: str
    words: str
    unit: str
    step: str
    readings_unit: str
    definition: WeatherIndex | None = None

    @classmethod
    def of(
        cls,
        margin: FittedMargin | None,
        units: str | None = None,
        table: object = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> Self:
        """Describe an index by its `metadata` or its margin's, a table's ``attrs`` and `units`."""
        metadata = dict(margin.metadata if margin else metadata or {})
        check_unit(units, metadata)
        metadata |= getattr(table, "attrs", {})
        check_unit(units, metadata)
        if not units or is_unit(str(metadata.get("units", ""))):
            units = str(metadata.get("units", ""))
        if (described := index_in(metadata)) is None:
            index = index_in({"index": margin.design.extreme if margin else "max"})
            assert index is not None
            name = index.title if margin else "Block extreme"
            words = f"season’s {name.lower()}"
        else:
            index, name = described, described.title
            words = index.describe(units, _ELEMENT_NAMES.get(index.element))
            for element in _ELEMENT_NAMES.keys() & index.elements:  # Those of its conditions.
                words = re.sub(rf"\b{element}\b", _ELEMENT_NAMES[element], words)
        step = index.unit_name(units, plural=False) or "unit of the index"
        return cls(name, words, index.unit_name(units), step, units, described)

    def in_year(self, year: int | None) -> str:
        """Return `words` with the season's years, as in ``1 November 2026 to 31 March 2027``."""
        if (index := self.definition) is None:
            return self.words
        return index.describe(self.readings_unit, _ELEMENT_NAMES.get(index.element), year)

    def level(self, value: float) -> str:
        """Format a level of the index with its unit: ``−5 °C``, ``1 day``."""
        unit = self.step if value == 1 and self.unit else self.unit
        return f"{exactly(value)}{' ' * (unit not in ('', '%'))}{unit}"


@attrs.frozen
class Place:
    """The description of a site: its peril, the name and unit of its index, and its station."""

    peril: str
    index: IndexWords
    station: str


#: The description of each site, keyed as contracts name it.
Places = Mapping[Hashable, Place]


def exactly(number: float) -> str:
    """Format a term of a contract with all its digits."""
    return f"{number:z,.14g}".replace("-", "−")


def in_a_row(phrases: Sequence[str]) -> str:
    """Join phrases as ``A, B and C``."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def spelled_out(code: str) -> str:
    """Turn ``Schlather WhittleMatern(smooth=1)`` into ``Schlather Whittle Matern, smooth 1``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|=", " ", code)
    return re.sub(r"(?<=\w)\((.*)\)", r", \1", spaced)


def listed_terms(value: Frozen) -> str:
    """List the terms of a contract or a load that has no wording: ``Straddle: centre 130``."""
    terms = [
        f"{name.replace('_', ' ')} {_format_term(term)}"
        for name, term in value.get_params().items()
        # A user's own payoff may ignore the direction, so the default is not shown.
        if name not in ("site", "name", "contracts") and (name, str(term)) != ("direction", "above")
    ]
    return f"{spelled_out(type(value).__name__)}: {'; '.join(terms)}".removesuffix(": ")


def _format_term(term: Any) -> str:
    if isinstance(term, Real) and not isinstance(term, bool):
        return exactly(float(term))
    if isinstance(term, Mapping):
        return ", ".join(
            f"{_format_term(key)}: {_format_term(value)}" for key, value in term.items()
        )
    if isinstance(term, Iterable) and not isinstance(term, str):
        return ", ".join(map(_format_term, term))
    return spelled_out(getattr(term, "__name__", str(term)))
