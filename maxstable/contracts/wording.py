"""The words and numbers in which a contract describes itself."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import attrs

from maxstable._core.estimator import Frozen
from maxstable.indices.base import check_unit
from maxstable.indices.standard import index_in
from maxstable.io.records import is_unit
from maxstable.margins.fitted import FittedMargin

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
    unit, step : str
        The unit of the index, as in ``3 days`` and ``for each day``. `unit` is empty if unknown.
    readings_unit : str
        The unit of the daily readings.
    """

    name: str
    words: str
    unit: str
    step: str
    readings_unit: str

    @classmethod
    def of(
        cls, margin: FittedMargin | None, units: str | None = None, table: object = None
    ) -> Self:
        """Find the words from a margin's metadata, a table's ``attrs`` and the user's `units`."""
        metadata: dict[str, Any] = dict(margin.metadata if margin else {})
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
            words = index.describe(units, _ELEMENTS.get(index.element))
        step = index.unit_name(units, plural=False) or "unit"
        return cls(name, words, index.unit_name(units), step, units)

    def level(self, value: float) -> str:
        """``−5 °C``, ``1 day``."""
        return f"{exactly(value)} {self.step if value == 1 and self.unit else self.unit}".rstrip()


def exactly(number: float) -> str:
    """A term of a contract, with all its digits."""
    return f"{number:z,.14g}".replace("-", "−")


def in_a_row(phrases: Sequence[str]) -> str:
    """``A, B and C``."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def spelled_out(code: str) -> str:
    """``Schlather Whittle Matern, smooth 1`` for ``Schlather WhittleMatern(smooth=1)``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|=", " ", code)
    return re.sub(r"(?<=\w)\((.*)\)", r", \1", spaced)


@attrs.frozen
class Place:
    """A site in words: its peril, the name and unit of its index, and its station."""

    peril: str
    index: IndexWords
    station: str


#: By the contracts' own name for a site.
Places = Mapping[Hashable, Place]


def listed_terms(value: Frozen) -> str:
    """List the terms of a contract or a load that has no wording: ``Straddle: centre 130``."""
    terms = [
        f"{name.replace('_', ' ')} {_plain(term)}"
        for name, term in value.get_params().items()
        # A user's own payoff need not heed the direction, so the default says nothing.
        if name not in ("site", "name", "contracts") and (name, str(term)) != ("direction", "above")
    ]
    return f"{spelled_out(type(value).__name__)}: {'; '.join(terms)}".removesuffix(": ")


def _plain(term: Any) -> str:
    if isinstance(term, Real) and not isinstance(term, bool):
        return exactly(float(term))
    if isinstance(term, Mapping):
        return ", ".join(f"{_plain(key)}: {_plain(value)}" for key, value in term.items())
    if isinstance(term, Iterable) and not isinstance(term, str):
        return ", ".join(map(_plain, term))
    return spelled_out(getattr(term, "__name__", str(term)))
