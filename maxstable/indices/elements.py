"""The tables that an index reads, `TMEAN` among them, and the base of degree days."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.indices.seasons import checked_days, in_form_of
from maxstable.io.names import ELEMENTS
from maxstable.io.records import DECIMALS

#: The base of heating and cooling degree days on exchanges, by unit.
USUAL_BASES = {"C": 18.0, "F": 65.0, "K": 291.15}
#: The bases that are plausible in each unit. Those of frost and of crops are among them.
_PLAUSIBLE_BASES = {"C": (-40, 38), "F": (28, 100), "K": (230, 315)}
#: With no stated unit, a table is not in °C, or not in °F, if a daily mean is above these.
_HIGHEST_MEAN_IN_C, _HIGHEST_MEAN_IN_F = 50, 150


def quantity_of(element: str) -> str | None:
    """Return what an element measures, such as ``"temperature"``; None if it is the user's own."""
    return ELEMENTS[element].quantity if element in ELEMENTS else None


def sources_of(element: str, available: Collection[str] = ()) -> tuple[str, ...]:
    """Return the elements whose mean an element is: itself, unless it is derived and not given."""
    is_derived = element in ELEMENTS and element not in available
    return (is_derived and ELEMENTS[element].mean_of) or (element,)


def table_of(daily: Mapping[str, Any], element: str) -> Any:
    """Return an element's days from a dict of tables, deriving `TMEAN` if the dict lacks it."""
    sources = sources_of(element, daily)
    if lacking := [source for source in sources if source not in daily]:
        needed = f", which {element} needs" * (len(sources) > 1)
        raise InputError(f"daily has no {lacking[0]}{needed}; it has {listing(daily)}.")
    for source in sources:
        check_element(daily[source], source)
    if len(sources) == 1:
        return daily[element]
    units = {source: daily[source].attrs.get("units") for source in sources}
    if len(stated := set(units.values()) - {None}) > 1:
        held = " but ".join(f"{source} is in {unit}" for source, unit in units.items())
        raise InputError(f"{held}; {element} needs them in one unit.")
    highs, lows = (checked_days(daily[source]) for source in sources)
    if isinstance(daily[sources[0]], pd.Series):
        lows = lows.iloc[:, :1].set_axis(highs.columns, axis=1)
    if (shared := highs.columns.intersection(lows.columns, sort=False)).empty:
        raise InputError(f"No site has both {' and '.join(sources)}, which {element} needs.")
    # Rounded only to remove floating-point error.
    total = highs.reindex(columns=shared) + lows.reindex(columns=shared)
    mean = in_form_of(daily[sources[0]], (total / 2).round(DECIMALS))
    mean.attrs = highs.attrs | {"element": element} | ({"units": stated.pop()} if stated else {})
    return mean


def check_element(table: object, element: str) -> None:
    """Refuse a table which says that it holds another element."""
    held = getattr(table, "attrs", {}).get("element", element)
    if held != element and element in ELEMENTS:
        raise InputError(f"The index is of {element}, but daily holds {held}.")


def fault_of_base(base: float, days: pd.DataFrame | pd.Series) -> str | None:
    """Say why a base of degree days seems to be in another unit than these temperatures."""
    unit, verb = days.attrs.get("units"), "are"
    if unit is None and not days.empty:
        highest, verb = days.max(axis=None), "seem to be"
        unit = "C" if highest < _HIGHEST_MEAN_IN_C else "F" if highest < _HIGHEST_MEAN_IN_F else "K"
    if unit not in _PLAUSIBLE_BASES:
        return None
    low, high = _PLAUSIBLE_BASES[unit]
    if low <= base <= high:
        return None
    return (
        f"the base {base:g} seems to be in another unit: the temperatures {verb} in {unit}, in "
        f"which the usual base is {USUAL_BASES[unit]:g}"
    )
