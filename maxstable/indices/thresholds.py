"""Which days count: thresholds, thresholds that change by phase, and further conditions."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from maxstable._core.estimator import FrozenDict
from maxstable._core.messages import check_number
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.indices.seasons import day_in_words, greatest_length, normalised_season
from maxstable.io.names import ELEMENTS, element_code
from maxstable.io.records import DECIMALS

#: A threshold: one level, or the level of each phase by its first day.
Levels: TypeAlias = float | Mapping[str, float]

# Relative. It is finer than any instrument, and coarser than float32 or unit conversion errors.
_THRESHOLD_TOLERANCE = 1e-6

_COMPARISON_WORDS = {">=": "at or above", ">": "above", "<=": "at or below", "<": "below"}
_TYPOGRAPHY = str.maketrans({"≥": ">=", "≤": "<=", "−": "-"})
# A comma before three digits may be a thousands mark, so it is not taken for a decimal one.
_CONDITION = re.compile(
    r"([^\W\d]\w*) ?([<>]=?) ?([-+]?(?:\d*\.\d+|\d+(?:,\d\d?)?)(?:e[-+]?\d\d?)?)"
)
_BETWEEN_CONDITIONS = re.compile(r"[;&]| and ", re.IGNORECASE)


@attrs.frozen
class Threshold:
    """A level, or a column with one for each day, and the side on which a day counts."""

    side: str
    level: Any

    @property
    def sign(self) -> int:
        """+1 if days above the level count, and -1 if days below it do."""
        return 1 if self.side == "above" else -1

    def is_reached(self, days: Any) -> Mask:
        """Return which days are at or past the level."""
        return self.sign * (days - self.level) >= -self._tolerance

    def excess(self, days: Floats) -> Floats:
        """Return how far each day is past the level, or 0."""
        excess = self.sign * (days - self.level)
        return np.where(excess > self._tolerance, excess, 0)

    @property
    def _tolerance(self) -> Any:
        return _THRESHOLD_TOLERANCE * abs(self.level) + 10.0**-DECIMALS


def checked_levels(name: str, levels: Levels | None) -> Levels | None:
    """Return a threshold as a float, or as a hashable mapping from ``MM-DD`` to floats."""
    if not isinstance(levels, Mapping):
        return None if levels is None else check_number(name, levels)
    phases = {}
    for day, level in levels.items():
        try:
            first, _ = normalised_season((day, day))
        except InputError:
            raise InputError(f"A phase begins on a day such as '05-01', got {day!r}.") from None
        phases[first] = check_number(name, level)
    if len(phases) < len(levels) or not phases:
        raise InputError(f"{name} needs one level for each phase, got {dict(levels)}.")
    return FrozenDict(phases)


def check_phases(phases: Iterable[str], season: tuple[str, str]) -> None:
    """Refuse phases that are outside the season, are out of order, or leave its start uncovered."""
    offsets = {day: greatest_length((season[0], day)) - 1 for day in phases}
    span = " to ".join(map(day_in_words, season))
    for day, offset in offsets.items():
        if offset >= greatest_length(season):
            raise InputError(f"The phase from {day_in_words(day)} is outside the season, {span}.")
    for earlier, later in pairwise(offsets):
        if offsets[later] < offsets[earlier]:
            raise InputError(
                f"The phases are out of order: {day_in_words(later)} is listed after "
                f"{day_in_words(earlier)}, and the season is {span}."
            )
    if season[0] not in offsets:
        raise InputError(
            f"The first phase must begin with the season, on {day_in_words(season[0])}; it begins "
            f"on {day_in_words(next(iter(offsets)))}."
        )


def level_by_day(phases: Mapping[str, float], season: tuple[str, str], n_days: int) -> Floats:
    """Return a column with the level of each of a season's `n_days` days."""
    *starts, leap_day = (greatest_length((season[0], day)) - 1 for day in (*phases, "02-29"))
    days = np.arange(n_days)
    if n_days < greatest_length(season):  # This year has no 29 February.
        days += days >= leap_day
    return np.array([*phases.values()])[np.searchsorted(starts, days, side="right") - 1, None]


class Condition(NamedTuple):
    """A comparison that a day must meet, such as ``TMIN >= 23``."""

    element: str
    comparison: str
    level: float

    def is_met(self, days: Floats) -> Mask:
        """Return which days meet it. The result means nothing where a day is missing."""
        if self.comparison in (">=", "<"):
            reached = Threshold("above", self.level).is_reached(days)
        else:
            reached = Threshold("below", self.level).is_reached(days)
        return reached if "=" in self.comparison else ~reached

    @property
    def wording(self) -> str:
        """The condition in words, with no unit."""
        return f"{self.element} {_COMPARISON_WORDS[self.comparison]} {self.level:g}"

    def __str__(self) -> str:
        return f"{self.element} {self.comparison} {self.level:.12g}"


@cache
def parse_conditions(text: str) -> tuple[Condition, ...]:
    """Parse comparisons that are joined by ``and`` or by semicolons. Nothing is evaluated."""
    conditions = []
    for part in _BETWEEN_CONDITIONS.split(" ".join(text.translate(_TYPOGRAPHY).split())):
        if not (found := _CONDITION.fullmatch(part.strip())):
            raise InputError(
                "A condition is an element, one of >=, >, <= and <, and a number, as in "
                f"'TMIN >= 23'; got {part.strip()!r}. Join several with 'and'."
            )
        element = code if (code := element_code(found[1])) in ELEMENTS else found[1]
        conditions.append(Condition(element, found[2], float(found[3].replace(",", "."))))
    return tuple(conditions)


def normalised_conditions(when: str | None) -> str | None:
    """Check conditions, and spell them in one way, so that equal indices have equal labels."""
    if not isinstance(when, str | None):
        raise TypeError(f"when must be text such as 'TMIN >= 23', got {when!r}.")
    return None if when is None else " and ".join(map(str, parse_conditions(when)))
