"""What a table of seasonal values is: as plain values in its ``attrs``, and in words."""

from calendar import month_name
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from maxstable._core.messages import argument
from maxstable.exceptions import InputError
from maxstable.indices.seasons import greatest_length, season_bounds
from maxstable.io.names import ELEMENTS
from maxstable.io.records import parse_unit

_SYMBOLS = {"C": "°C", "F": "°F"}
_TEMPERATURES = ("C", "F", "K")
_OF_A_WINDOW = {"sum": "total", "mean": "mean", "min": "minimum", "max": "maximum"}


def describe(
    daily: pd.DataFrame | pd.Series, index: str, season: tuple[str, str], **terms: Any
) -> dict[str, Any]:
    """The ``attrs`` of an index formed from `daily`. Terms that are None do not apply."""
    described = {
        "index": index,
        "element": daily.attrs.get("element"),
        "units": daily.attrs.get("units"),
        "season": tuple(f"{day // 100:02}-{day % 100:02}" for day in season_bounds(season)),
        "days": greatest_length(season),
    }
    return {key: value for key, value in (described | terms).items() if value is not None}


def in_words(attrs: Mapping[Hashable, Any]) -> str:
    """Such as ``days with TMAX at or above 38 °C, 1 June to 31 August``; empty if unknown."""
    if "index" not in attrs:
        return ""
    season = " to ".join(map(day_in_words, attrs.get("season", ())))
    return ", ".join(filter(None, [_subject(attrs), season]))


def unit_of_index(attrs: Mapping[Hashable, Any]) -> str:
    """The unit of the table's own values, such as ``°C``, ``days`` or ``mm``; empty if unknown."""
    if attrs.get("index") in ("count", "spell"):
        return "days"
    added = attrs.get("index") == "total" or attrs.get("aggregate") == "sum"
    return _symbol(attrs) + (" days" if added and attrs.get("units") in _TEMPERATURES else "")


def check_unit(units: str | None, attrs: Mapping[Any, Any]) -> None:
    """Refuse to take readings that know their unit for another, since nothing converts them.

    `units` may name one for each quantity, as in ``"F,in"``.
    """
    own = str(attrs.get("units", ""))
    for quantity in {element.quantity for element in ELEMENTS.values()}:
        held = parse_unit(own, quantity)
        for named in (units or "").split(","):
            if held and parse_unit(named, quantity) not in (None, held):
                of_element = f" of {attrs['element']}" if "element" in attrs else ""
                raise InputError(
                    f"{argument('units')} says {named.strip()}, but the model's readings"
                    f"{of_element} are in {own}, and nothing is converted. Give the strikes in "
                    f"{own}, or fit anew from the daily records."
                )


def day_in_words(month_day: str) -> str:
    """``6 January`` for ``01-06``, which its writer may have meant for 1 June."""
    month, day = map(int, month_day.split("-"))
    return f"{day} {month_name[month]}"


def _subject(attrs: Mapping[Hashable, Any]) -> str:
    index, element = attrs["index"], attrs.get("element", "readings")
    if index in ("max", "min"):
        if window := attrs.get("window"):
            span = "monthly" if window == "month" else f"{window}-day"
            element = f"{span} {_OF_A_WINDOW[attrs['aggregate']]} of {element}"
        return f"{'highest' if index == 'max' else 'lowest'} {element}"
    side = next((side for side in ("above", "below") if side in attrs), None)
    if side is None:
        return f"total of {element}"
    threshold = f"{side} {attrs[side]:g} {_symbol(attrs)}".rstrip()
    if index == "total":
        return f"total {'excess' if side == 'above' else 'shortfall'} of {element} {threshold}"
    return f"{'longest run of ' if index == 'spell' else ''}days with {element} at or {threshold}"


def _symbol(attrs: Mapping[Hashable, Any]) -> str:
    units = str(attrs.get("units", ""))
    return _SYMBOLS.get(units, units)
