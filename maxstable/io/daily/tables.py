"""From a source to the part of its daily table that is wanted, and the plan for reading it."""

from collections.abc import Callable
from functools import cache, partial
from itertools import takewhile

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.sites import refuse_repeats
from maxstable.io.daily.columns import Plan, plan_of
from maxstable.io.daily.date_columns import dates_across, first_date_column, is_note
from maxstable.io.daily.headings import daily_heading
from maxstable.io.daily.legends import full_titles
from maxstable.io.daily.readings import holds_element, records_in
from maxstable.io.daily.record import Record
from maxstable.io.daily.request import Request
from maxstable.io.decoding import OtherContentError
from maxstable.io.delimited import Sieve, split_table
from maxstable.io.headers import Heading, first_lines, records_from
from maxstable.io.limits import check_size
from maxstable.io.open_meteo import places_and_tables
from maxstable.io.publishers import PUBLISHERS, Publisher, publisher_of
from maxstable.io.selection import Selection
from maxstable.io.source import Source
from maxstable.io.table import Table
from maxstable.io.writing import unguarded

_ROWS_TO_PLAN_BY = 100


def read_daily_table(
    source: Source, request: Request, publisher: Publisher | None = None
) -> list[Record]:
    """A record for each selected site in a table with dates."""
    heading = daily_heading(source, request)
    dates = first_date_column(heading.titles, request.date_column)
    note = partial(is_note, dates)
    following = records_from(first_lines(source), heading.body, heading.separator)
    below = takewhile(note, filter(any, following))
    titles = full_titles([unguarded(title) for title in heading.titles], list(below))
    whole = Sieve(range(len(titles)), dates=dates, is_note=note)
    split = partial(_split, source, heading, titles, request.decimal)

    opening = split(attrs.evolve(whole, most=_ROWS_TO_PLAN_BY))
    publisher = publisher or publisher_of(opening)
    if across := dates_across(opening):
        table = _one_date_a_row(split(whole), *across, request.element.code)
        plan = plan_of(table, publisher, request)
    else:
        plan = _of_selected_sites(plan_of(opening, publisher, request), request, source.name)
        if not plan.channels[request.element.code]:
            return []
        tests = _row_tests(plan, request)
        selects = bool(tests and request.selection) or request.selection.sites is not None
        table = split(attrs.evolve(whole, columns=plan.columns, tests=tests, selects=selects))
        if not len(table.rows) and not request.selection:
            raise _no_rows_error(opening, plan, request)
        plan = plan.renumbered()
    return records_in(table, plan, request, source.stem)


def read_open_meteo(source: Source, request: Request) -> list[Record]:
    """The records in a download's daily table or, if that lacks the element, in its hourly one."""
    places, tables = places_and_tables(source, request.decimal)
    whole = attrs.evolve(request, selection=Selection(years=request.selection.years))
    refusal = OtherContentError(f"{source.name} lists places, but no readings.")
    for table in reversed(tables):
        try:
            records = read_daily_table(table, whole, PUBLISHERS["Open-Meteo"])
        except OtherContentError as error:
            refusal = error
        else:
            return [_at_its_place(record, places) for record in records]
    raise refusal


def _at_its_place(record: Record, places: pd.DataFrame) -> Record:
    if record.site not in places.index:
        return record
    place = places.loc[record.site]
    offsets = None
    if record.minutes is not None and "utc_offset_seconds" in place:
        offsets = np.full(len(record.days), place["utc_offset_seconds"] / 60)
    return attrs.evolve(record, site=place["site"], offsets=offsets)


def _split(
    source: Source, heading: Heading, titles: list[str], decimal: str | None, sieve: Sieve
) -> Table:
    table = split_table(source, heading, decimal, sieve)
    return attrs.evolve(table, header=[titles[column] for column in sieve.columns or ()])


def _one_date_a_row(table: Table, part: str, numbers: dict[int, str], code: str) -> Table:
    """A table with a column for each month or day, as one with a row for each."""
    others = [column for column in range(len(table.header)) if column not in numbers]
    blocks = [
        np.column_stack([table.cells[:, [*others, column]], np.full(len(table.rows), number)])
        for column, number in numbers.items()
    ]
    value = "value" if "element" in table.keys else code
    return attrs.evolve(
        table,
        header=[*(table.header[column] for column in others), value, part],
        cells=np.concatenate(blocks),
        rows=np.tile(table.rows, len(blocks)),
        lengths=np.full(len(table.rows) * len(blocks), len(others) + 2),
    )


def _of_selected_sites(plan: Plan, request: Request, name: str) -> Plan:
    """Without the columns of a wide table that are not wanted."""
    code, wanted = request.element.code, request.selection.has_site
    channels = [c for c in plan.channels[code] if c.site is None or wanted(c.site)]
    check_size(name, len(channels), "sites")
    refuse_repeats(pd.Index([channel.site for channel in channels]), name)
    return attrs.evolve(plan, channels=plan.channels | {code: channels})


def _row_tests(plan: Plan, request: Request) -> dict[int, Callable[[str], bool]]:
    roles, selection = plan.roles, request.selection
    tests: dict[int, Callable[[str], bool]] = {
        roles[key]: text.__eq__ for key, text in plan.publisher.rows.items() if key in roles
    }
    if "element" in roles:
        tests[roles["element"]] = lambda cell: any(holds_element(c, cell) for c in plan.channels)
    if "site" in roles and selection.sites is not None:
        tests[roles["site"]] = lambda cell: selection.has_site(unguarded(cell))
    if selection.years is not None:
        has_year_first = request.date_format is None or request.date_format.startswith("%Y")
        # Otherwise a year cannot be told from the text, and only rows with no date are dropped.
        test = selection.may_have_date if has_year_first else bool
        tests[next(iter(plan.dates.values()))] = test
    # The same stations come in every block of a large file.
    return {column: cache(test) for column, test in tests.items()}


def _no_rows_error(opening: Table, plan: Plan, request: Request) -> OtherContentError:
    lack = f"{opening.name} has no {request.element.code}"
    if "element" not in plan.roles:
        return OtherContentError(f"{lack}: none of its rows is a summary of a day.")
    held = pd.unique(opening.cells[:, plan.roles["element"]])
    return OtherContentError(f"{lack}; it has {listing(held)}.")
