"""Which columns of a daily table hold the dates, the sites and the readings."""

import re
from collections.abc import Sequence

from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.daily.layouts import Layout
from maxstable.io.daily.request import ELEMENTS, Element, Request
from maxstable.io.daily.units import parse_unit
from maxstable.io.source import OtherContentError
from maxstable.io.table import Table, bracketed, column_key

_VALUE = ("datavalue", "value", "reading")
#: A column with such a word in its title holds a variable, and is not named after a site.
_VARIABLES = re.compile(
    r"values?|readings?|data|obs|t|temp|temperature|t?avg|tmean|mean|humidity|rh|pressure|wind"
    r"|speed|snow|snwd|sunshine|flags?|quality|qc|hour|doy|lat|lon|latitude|longitude|elevation"
)


def date_columns(table: Table, request: Request) -> list[int]:
    """One column of dates, or three of years, months and days."""
    parts = [column for column in map(table.find, names.DATE_PARTS) if column is not None]
    if len(parts) == 3 and request.date_column is None:
        return parts
    return [table.find(names.DATE, request.date_column) or 0]


def value_column(table: Table, layout: Layout, request: Request) -> int | None:
    """The one column of readings, if the table has such a column."""
    if request.value_column is not None:
        return (
            table.find((), request.value_column) if isinstance(request.value_column, str) else None
        )
    if "element" in table.keys:
        return table.find(_VALUE)
    return _column_of(request.element, table, layout)


def stated_unit(table: Table, column: int, element: Element) -> str:
    """The unit in a title such as ``Max Temp (°C)`` or ``tmax_f``, or else in a column of units."""
    title = table.header[column]
    if (units := table.find(("unit", "units"))) is not None:
        first = table.cells[0, units]
        table.reject(table.cells[:, units] != first, units, f"{first!r}, as in the first row")
        return first
    return bracketed(title) or _split_unit(title, element)[1]


def site_columns(
    table: Table, layout: Layout, request: Request, dates: list[int]
) -> dict[int, str]:
    """The columns of a wide table, each with the name of its site."""
    if request.value_column is not None:
        chosen = [table.find((), title) or 0 for title in request.value_column]
        return {column: _site(table.header[column], request.element) for column in chosen}
    calendar = {"", *names.DATE, *(key for part in names.DATE_PARTS for key in part)}
    titles = {
        column: title
        for column, title in enumerate(table.header)
        if column not in dates and table.keys[column] not in calendar
    }
    if table.find(names.ANY_SITE, request.site_column) is None:
        if not any(map(_names_a_variable, titles.values())):
            return {column: _site(title, request.element) for column, title in titles.items()}
        tag = re.compile(rf"^{request.element.code}[\W_]+|[\W_]+{request.element.code}$", re.I)
        bare = {column: _site(title, request.element) for column, title in titles.items()}
        tagged = {column: tag.sub("", title) for column, title in bare.items() if tag.search(title)}
        if len(tagged) > 1 and not any(map(_names_a_variable, tagged.values())):
            return tagged
    held = [
        code for code, element in ELEMENTS.items() if _column_of(element, table, layout) is not None
    ]
    if held:
        raise OtherContentError(
            f"{table.name} has no {request.element.code}; it has {listing(held)}."
        )
    raise OtherContentError(
        f"{table.name} has the columns {table.titles}; "
        f"say which one holds {request.element.code} with value_column=."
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
            f"{table.name} has {element.code} in {listing(with_unit)}; choose with value_column=."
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
    return re.sub(r"\s*[(\[][^(\[]*$", "", title) if has_unit else title


def _names_a_variable(title: str) -> bool:
    codes = {code.lower() for code in ELEMENTS}
    known = {key for element in ELEMENTS.values() for key in element.keys}
    words = re.findall(r"[a-z0-9]+", title.lower())
    with_unit = (column_key(_split_unit(title, element)[0]) for element in ELEMENTS.values())
    return bool(known.intersection([column_key(title), *with_unit])) or any(
        word in codes or _VARIABLES.fullmatch(word) for word in words
    )
