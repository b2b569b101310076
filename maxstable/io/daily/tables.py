"""Read the selected rows and columns of a delimited daily table."""

from collections.abc import Callable
from functools import cache, partial
from itertools import takewhile

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable._core.messages import listing
from maxstable.io.daily.columns import ColumnPlan, plan_columns
from maxstable.io.daily.date_columns import dates_across, first_date_column, is_note
from maxstable.io.daily.headings import find_daily_layout
from maxstable.io.daily.legends import full_titles
from maxstable.io.daily.readings import holds_element, records_from_table
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.request import DailyRequest
from maxstable.io.decoding import OtherContentError
from maxstable.io.delimited import TableSubset, split_table
from maxstable.io.headers import TableLayout, first_lines, split_rows
from maxstable.io.limits import check_size
from maxstable.io.open_meteo import split_open_meteo
from maxstable.io.publishers import PUBLISHERS, Publisher, publisher_of
from maxstable.io.selection import Selection
from maxstable.io.source import InputFile
from maxstable.io.table import Table
from maxstable.io.writing import unescape_cell

_SAMPLE_ROWS = 100


def read_daily_table(
    source: InputFile, request: DailyRequest, publisher: Publisher | None = None
) -> list[DailyRecord]:
    """Return a record for each selected site in a table with dates."""
    layout = find_daily_layout(source, request)
    dates = first_date_column(layout.titles, request.date_column)
    note = partial(is_note, dates)
    following = split_rows(first_lines(source), layout.body, layout.separator)
    below = takewhile(note, filter(any, following))
    titles = full_titles([unescape_cell(title) for title in layout.titles], list(below))
    whole = TableSubset(range(len(titles)), dates=dates, is_note=note)
    split = partial(_split_with_titles, source, layout, titles, request.decimal)

    sample = split(attrs.evolve(whole, max_rows=_SAMPLE_ROWS))
    publisher = publisher or publisher_of(sample)
    if across := dates_across(sample):
        table = _melt_dates(split(whole), *across, request.element.code)
        plan = plan_columns(table, publisher, request)
    else:
        plan = _keep_selected_sites(plan_columns(sample, publisher, request), request, source.name)
        if not plan.channels[request.element.code]:
            return []
        tests = _row_tests(plan, request)
        is_user_selection = bool(tests and request.selection) or request.selection.sites is not None
        table = split(
            attrs.evolve(
                whole, columns=plan.columns, tests=tests, is_user_selection=is_user_selection
            )
        )
        if not len(table.rows) and not request.selection:
            raise _no_rows_error(sample, plan, request)
        plan = plan.renumbered()
    return records_from_table(table, plan, request, source.stem)


def read_open_meteo(source: InputFile, request: DailyRequest) -> list[DailyRecord]:
    """Return the records of a download's daily table or, failing that, of its hourly table."""
    places, tables = split_open_meteo(source, request.decimal)
    whole = attrs.evolve(request, selection=Selection(years=request.selection.years))
    last_error = OtherContentError(f"{source.name} lists places, but no readings.")
    for table in reversed(tables):
        try:
            records = read_daily_table(table, whole, PUBLISHERS["Open-Meteo"])
        except OtherContentError as error:
            last_error = error
        else:
            return [_with_open_meteo_site(record, places) for record in records]
    raise last_error


def _with_open_meteo_site(record: DailyRecord, places: pd.DataFrame) -> DailyRecord:
    if record.site not in places.index:
        return record
    place = places.loc[record.site]
    offsets = None
    if record.minutes is not None and "utc_offset_seconds" in place:
        offsets = np.full(len(record.days), place["utc_offset_seconds"] / 60)
    return attrs.evolve(record, site=place["site"], offsets=offsets)


def _split_with_titles(
    source: InputFile,
    layout: TableLayout,
    titles: list[str],
    decimal: str | None,
    subset: TableSubset,
) -> Table:
    table = split_table(source, layout, decimal, subset)
    return attrs.evolve(table, header=[titles[column] for column in subset.columns or ()])


def _melt_dates(table: Table, part: str, numbers: dict[int, str], code: str) -> Table:
    """Reshape a table with a column per month or day into one with a row per date."""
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


def _keep_selected_sites(plan: ColumnPlan, request: DailyRequest, name: str) -> ColumnPlan:
    """Return the plan without the columns of a wide table's unselected sites."""
    code, wanted = request.element.code, request.selection.has_site
    channels = [c for c in plan.channels[code] if c.site is None or wanted(c.site)]
    check_size(name, len(channels), "sites")
    refuse_repeats(pd.Index([channel.site for channel in channels]), name)
    return attrs.evolve(plan, channels=plan.channels | {code: channels})


def _row_tests(plan: ColumnPlan, request: DailyRequest) -> dict[int, Callable[[str], bool]]:
    roles, selection = plan.roles, request.selection
    tests: dict[int, Callable[[str], bool]] = {
        roles[key]: text.__eq__ for key, text in plan.publisher.rows.items() if key in roles
    }
    if "element" in roles:
        tests[roles["element"]] = lambda cell: any(holds_element(c, cell) for c in plan.channels)
    if "site" in roles and selection.sites is not None:
        tests[roles["site"]] = lambda cell: selection.has_site(unescape_cell(cell))
    if selection.years is not None:
        has_year_first = request.date_format is None or request.date_format.startswith("%Y")
        # Otherwise a year cannot be told from the text, and only rows with no date are dropped.
        test = selection.may_have_date if has_year_first else bool
        tests[next(iter(plan.dates.values()))] = test
    # Cache the tests, since the same stations recur in every block of a large file.
    return {column: cache(test) for column, test in tests.items()}


def _no_rows_error(sample: Table, plan: ColumnPlan, request: DailyRequest) -> OtherContentError:
    lack = f"{sample.name} has no {request.element.code}"
    if "element" not in plan.roles:
        return OtherContentError(f"{lack}: none of its rows is a summary of a day.")
    held = pd.unique(sample.cells[:, plan.roles["element"]])
    return OtherContentError(f"{lack}; it has {listing(held)}.")
