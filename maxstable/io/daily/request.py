"""The user's request for a daily file: the element, and hints on how to read it."""

from collections.abc import Sequence

import attrs

from maxstable._core.messages import argument, listing, option
from maxstable.exceptions import InputError
from maxstable.io.daily.units import Unit, parse_unit, units_of
from maxstable.io.daily.vocabulary import Element
from maxstable.io.selection import Selection


@attrs.frozen(kw_only=True)
class DailyRequest:
    """The arguments of `read_daily` that the reader of one file needs."""

    element: Element
    selection: Selection
    source_unit: Unit | None
    columns: Sequence[str] | None
    date_column: str | None
    site_column: str | None
    value_column: str | Sequence[str] | None
    date_format: str | None
    decimal: str | None

    def stated_unit(self, text: str, where: str) -> Unit | None:
        """Parse a file's stated unit. An unknown one is an error without ``source_units``."""
        unit = parse_unit(text, self.element.quantity)
        if text and unit is None and self.source_unit is None:
            raise InputError(
                f"{where} gives its unit as {text!r}, which is not a known unit of "
                f"{self.element.quantity}. Say what it holds with {option('source_units')}."
            )
        return unit


def find_unit(keyword: str, text: str | None, element: Element) -> Unit | None:
    """Parse the unit that the user gave for the argument `keyword`, if any."""
    if text is None:
        return None
    unit = parse_unit(str(text), element.quantity)
    # Files may hold tenths; results never do.
    if unit is None or (keyword == "units" and unit.multiple != 1):
        choices = listing(units_of(element.quantity))
        raise InputError(
            f"{argument(keyword)} for {element.code} must be one of {choices}, got {text!r}."
        )
    return unit
