"""Which columns of a daily table hold the dates, the sites and the readings."""

import re
from collections.abc import Sequence

from maxstable._core.messages import listing
from maxstable._core.options import option, worded
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.daily.layouts import PLAIN, Layout
from maxstable.io.daily.request import ELEMENTS, Element, Request
from maxstable.io.daily.units import parse_unit
from maxstable.io.source import OtherContentError
from maxstable.io.table import Table, bracketed, column_key

_VALUE = ("datavalue", "value", "reading")
_NOT_SITES = {"", *names.REMARKS, *names.DATE, *names.YEAR, *names.MONTH, *names.DAY}
_CODES = {code.lower() for code in ELEMENTS}
#: A column with such a word in its title holds a variable, and is not named after a site.
_VARIABLES = re.compile(
    r"values?|readings?|data|obs|t|temp|temperature|t?avg|tmean|mean|humidity|rh|pressure|wind"
    r"|anomaly|anom|normal|speed|snow|snwd|sunshine|flags?|quality|qc|hour|doy"
    r"|max|min|sum|2m|10m|radiation|duration|lat|lon|latitude|longitude|elevation"
)


def date_columns(table: Table, request: Request) -> list[int]:
    """One column of dates, or three of years, months and days."""
    parts = [column for column in map(table.find, names.DATE_PARTS) if column is not None]
    if len(parts) == 3 and request.date_column is None:
        return parts
    return [table.column(names.DATE, request.date_column)]


def value_column(table: Table, layout: Layout, request: Request) -> int | None:
    """The one column of readings, if the table has such a column."""
    if isinstance(request.value_column, str):
        return table.column((), request.value_column)
    if request.value_column is not None:
        return None
    if "element" in table.keys:
        return table.find(_VALUE)
    return _column_of(request.element, table, layout)


def stated_unit(table: Table, column: int, element: Element) -> str:
    """The unit in a title such as ``Max Temp (°C)`` or ``tmax_f``, or else in a column of units."""
    title = table.header[column]
    if (unit := table.one_unit()) is not None:
        return unit
    return bracketed(title) or _split_unit(title, element)[1]


def site_columns(
    table: Table, layout: Layout, request: Request, dates: list[int]
) -> dict[int, str]:
    """The columns of a wide table, each with the name of its site; none if it is not wide."""
    if request.value_column is not None:
        chosen = [table.column((), title) for title in request.value_column]
        return {column: _site(table.header[column], request.element) for column in chosen}
    if layout is not PLAIN or table.find(names.ANY_SITE, request.site_column) is not None:
        return {}
    sites = {
        column: _site(title, request.element)
        for column, title in enumerate(table.header)
        if column not in dates and table.keys[column] not in _NOT_SITES
    }
    tag = re.compile(rf"^{request.element.code}[ _.-]|[ _.-]{request.element.code}$", re.IGNORECASE)
    tagged = {column: tag.sub("", site) for column, site in sites.items() if tag.search(site)}
    if len(tagged) > 1:  # As in tmax_geneva, tmax_logan.
        sites = tagged
    return {} if any(map(_names_a_variable, sites.values())) else sites


def no_readings_error(table: Table, layout: Layout, element: Element) -> OtherContentError:
    """The refusal of a table in which no column is known to hold the element."""
    held = [code for code in ELEMENTS if _column_of(ELEMENTS[code], table, layout) is not None]
    if held:
        return OtherContentError(f"{table.name} has no {element.code}; it has {listing(held)}.")
    return OtherContentError(
        f"{table.name} has the columns {table.titles}; say which one holds {element.code} with "
        + option("value_column")
        + worded(", or give it a list if each column is a site.", ".")
    )


def _column_of(element: Element, table: Table, layout: Layout) -> int | None:
    keys: Sequence[str] = layout.keys.get(element.code, element.keys)
    if (column := table.find(keys)) is not None:
        return column
    with_unit = [
        title for title in table.header if column_key(_split_unit(title, element)[0]) in keys
    ]
    if len(with_unit) > 1:
        raise InputError(
            f"{table.name} has {element.code} in {listing(with_unit)}; choose with "
            f"{option('value_column')}."
        )
    return table.header.index(with_unit[0]) if with_unit else None


def _split_unit(title: str, element: Element) -> tuple[str, str]:
    """A title without the unit at its end, and that unit, which may be empty."""
    for gap in re.finditer(r"[ _,]+|(?=°)", title[:80]):
        if parse_unit(title[gap.end() :], element.quantity):
            return title[: gap.start()], title[gap.end() :]
    return title, ""


def _site(title: str, element: Element) -> str:
    has_unit = parse_unit(bracketed(title), element.quantity)
    return re.sub(r"[(\[][^(\[]*$", "", title).rstrip() if has_unit else title


def _names_a_variable(title: str) -> bool:
    words = re.findall(r"[a-z0-9]+", title.lower())
    return any(word in _CODES or _VARIABLES.fullmatch(word) for word in words) or any(
        column_key(_split_unit(title, element)[0]) in element.keys for element in ELEMENTS.values()
    )
