"""Find the header of a daily table, and decide what each of its columns holds."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import attrs

from maxstable._core.messages import argument, listing, option, worded
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.dates import (
    MONTH_NAMES,
    clock_columns,
    date_columns,
    dated_header,
    first_date_column,
)
from maxstable.io.delimited import SEPARATORS, TableLayout, find_layout, first_lines, split_rows
from maxstable.io.files import InputFile, OtherContentError
from maxstable.io.missing import TRACE
from maxstable.io.names import (
    ELEMENTS,
    TEMPERATURE,
    bracketed,
    column_key,
    element_of_title,
    names_a_variable,
)
from maxstable.io.places import ROW_LABELS, coordinate_columns, find_site_column
from maxstable.io.publishers import GHCN_LINE, GHCN_TITLES, UNKNOWN_PUBLISHER, Publisher
from maxstable.io.records import MULTI_DAY_CODES, DailyRequest, is_unit, parse_unit
from maxstable.io.table import Table, is_missing_reading, looks_numeric

_YEAR_CELL = re.compile(r"(1[6-9]|2[0-2])\d\d")
_DATE_CELL = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|[12]\d{7})(?!\d).*"
)

_VALUE_KEYS = ("datavalue", "value", "reading")
_LEGEND_LINE = re.compile(r"[#\s]*(?:long_name,)?(\w[\w.]*)(?:\s*[:;,=\t]|\s\s)[\s:=-]*(.+)")

_NON_SITE_KEYS = {"", *names.REMARKS, *names.DATE, *names.YEAR, *names.MONTH, *names.DAY}
_GENERIC_FLAG_TITLES = (
    "flag flags qc quality qualityflag qflag kvalitet {}flag {}flags {}qc {}quality "
    "{}qualityflag {}q q{}"
)
_STAMPED_AT_END = re.compile(
    r"(?i)(hour|period|interval)[ _]?end|(?<![a-z])(preceding|previous|past|last)[ _]hour"
)
#: Patterns for the titles of columns that give the period an observation covers, by role.
_PERIOD_TITLES = {
    "period in days": re.compile(r"(?i)period.*\bdays?\b|days of accum|accum\w*.days|ob_day_cnt$"),
    "period in hours": re.compile(r"(?i)period.*\b(h|hrs?|hours?)\b|ob_hour_count$"),
}


def find_daily_layout(source: InputFile, request: DailyRequest) -> TableLayout:
    """Return where the daily table starts, its separator and its column titles."""
    lines = first_lines(source)
    if request.columns is not None:
        return _layout_with_titles(source, lines, request.columns, request.date_column)
    try:
        return find_layout(source, dated_header(request.date_column))
    except OtherContentError:
        if noaa := GHCN_LINE.match(next((line for line in lines if line.strip()), "")):
            return TableLayout(0, 0, noaa[1], GHCN_TITLES)
        rows = (
            (at, mark, cells) for at, mark, cells in _split_lines(lines) if _guessed_titles(cells)
        )
        if request.date_column is not None or (first_row := next(rows, None)) is None:
            raise
    return _layout_from_line_above(source, lines, *first_row, request)


def _split_lines(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each line's index, the separator that gives it the most cells, and those cells."""
    for start, line in enumerate(lines):
        separator = max(SEPARATORS, key=line.count)
        separator = separator if separator in line else " "
        if separator == "," and ";" in line:  # The commas may be decimal marks.
            separator = ";"
        yield start, separator, next(split_rows([line.rstrip(" ")], 0, separator), [])


def _layout_with_titles(
    source: InputFile, lines: list[str], titles: Sequence[str], date_column: str | None
) -> TableLayout:
    date = first_date_column(titles, date_column)
    widths = []
    for start, separator, cells in _split_lines(lines):
        if date < len(cells) and re.match(r"\d|[A-Za-z]{3,9}\.? \d", cells[date]):
            if len(cells) >= len(titles) and not any(cells[len(titles) :]):
                return TableLayout(start, start, separator, list(titles))
            widths.append(len(cells))
    found = f"rows of {widths[-1]} cells" if widths else "no row with a date in that place"
    raise OtherContentError(
        f"{argument('columns')} names {len(titles)} columns, but {source.name} has {found}."
    )


def _layout_from_line_above(
    source: InputFile,
    lines: list[str],
    row: int,
    separator: str,
    cells: list[str],
    request: DailyRequest,
) -> TableLayout:
    """Use the line above `row` as header if its date title is empty; else raise with advice."""
    titles = next(split_rows(lines, row - 1, separator), []) if row else []
    guessed = _guessed_titles(cells)
    if len(titles) == len(cells) and "date" in guessed:
        if title := titles[guessed.index("date")]:
            raise OtherContentError(
                f"{source.name} has the columns {', '.join(map(repr, titles[:20]))}, but no "
                f"'date'. If {title!r} holds the dates, pass {option('date_column', title)}."
            )
        return TableLayout(row - 1, row, separator, titles)
    rest = guessed.count("-")
    if rest == 1:
        guessed[guessed.index("-")] = request.element.code.lower()
    passed = worded(repr(guessed), " ".join(guessed))
    advice = f", with {request.element.code.lower()!r} in place of the right '-'" * (rest > 1)
    raise OtherContentError(
        f"{source.name} has no header that names its dates, and rows such as "
        f"{lines[row].strip()[:80]!r}. Name its columns, as with "
        f"{option('columns')}{worded('', ' ')}{passed}{advice}."
    )


def _guessed_titles(cells: list[str]) -> list[str]:
    """Guess titles for a row with a date and numbers, ``-`` where unknown; else return none."""
    titles = ["-"] * len(cells)
    if not any(map(looks_numeric, cells[1:])):
        return []
    for at, cell in enumerate(cells):
        small = [part.isdecimal() and len(part) <= 2 for part in cells[at + 1 : at + 3]]
        if _DATE_CELL.fullmatch(cell):
            return [*titles[:at], "date", *titles[at + 1 :]]
        if _YEAR_CELL.fullmatch(cell) and len(cells) == 14 and small[:1] == [True] and not at:
            return ["year", "day", *MONTH_NAMES]
        if _YEAR_CELL.fullmatch(cell) and small == [True, True] and len(cells) > at + 3:
            return [*titles[:at], "year", "month", "day", *titles[at + 3 :]]
    return []


@attrs.frozen
class _ColumnDescription:
    """What a column holds, as `element_of_title` names it, and in which unit.

    Attributes
    ----------
    bare : str
        Its title without the unit.
    unit, noted_unit : str
        The unit stated in the title, and the one stated in a legend. Empty if not stated.
    """

    bare: str
    holds: str | None
    unit: str
    noted_unit: str


def full_titles(titles: Sequence[str], below: Sequence[Sequence[str]]) -> list[str]:
    """Extend titles from the rows `below` with units, and text that tells repeats apart."""
    full, counts = list(titles), Counter(titles)
    for row in below:
        has_units = any(map(is_unit, row))
        for column, cell in enumerate(row[: len(titles)]):
            if has_units and cell.strip("-–—()[]"):
                full[column] += f" ({bracketed(cell) or cell.strip('()[]')})"
            elif cell and not has_units and counts[titles[column]] > 1:
                full[column] += f" {cell}"
    return full


def _describe_columns(table: Table) -> list[_ColumnDescription]:
    """Return a description of each column, from its title and the legend."""
    legend = defaultdict(list)
    lines = table.preamble.split("\n")
    for found in filter(None, map(_LEGEND_LINE.fullmatch, lines)):
        legend[found[1]].append(found[2].rstrip(",; \t"))
    # A column that is just called "value" holds what the notes above the header name.
    heading = [line for line in lines if element_of_title(_note_subject(line))]
    columns = []
    for title, key in zip(table.header, table.keys, strict=True):
        notes = legend[title] or (heading if key in _VALUE_KEYS else [])
        columns.append(_describe_column(title, notes.pop(0) if notes else ""))
    return columns


def _describe_column(title: str, note: str) -> _ColumnDescription:
    bare, unit = _split_unit(title)
    subject = _note_subject(note)
    wordings = [f"{bare} {subject}", bare, subject] if subject else [bare]
    stated = (bracketed(note), re.split("[;,]", note)[-1].strip())
    noted = next(filter(is_unit, stated), "") if note else ""
    holds = next(filter(None, map(element_of_title, wordings)), None)
    return _ColumnDescription(bare, holds, bracketed(title) or unit, noted)


def _note_subject(note: str) -> str:
    return re.split(r"[(\[,;]", note)[0]


def _split_unit(title: str) -> tuple[str, str]:
    """Split a title into its name and its trailing unit, which may be empty."""
    for gap in re.finditer(r"[ _,]+|(?=°)", title[:80]):
        if is_unit(title[gap.end() :]) and (gap.start() or not gap.end()):
            return title[: gap.start()], title[gap.end() :]
    return title, ""


@attrs.frozen
class ObservationColumn:
    """A column of observations, with its unit and its flag columns.

    Attributes
    ----------
    unit : str
        The unit that the table states for this column.
    site : str or None
        The site that the column is named after, in a wide table.
    flags : dict
        The column of each kind of flag in `Publisher.flags`, or of ``"unknown"`` flags.
    is_instant : bool
        Whether it holds plain temperatures, which give a daily extreme only with several a day.
    closes_period : bool
        Whether a value within a day is for the period that ends at its time.
    """

    column: int
    unit: str = ""
    site: str | None = None
    flags: dict[str, int] = attrs.Factory(dict)
    is_instant: bool = False
    closes_period: bool = False


@attrs.frozen
class ColumnPlan:
    """Which columns of a daily table to read, and what each one holds.

    Attributes
    ----------
    dates, clock, places, roles : dict
        Column positions by role, for the date, the time of day, the coordinates, and the rest.
    channels : dict
        The observation columns by element code, including those of multi-day totals.
    """

    publisher: Publisher
    dates: dict[str, int]
    clock: dict[str, int]
    places: dict[str, int]
    roles: dict[str, int]
    channels: dict[str, list[ObservationColumn]]

    @property
    def columns(self) -> list[int]:
        """The positions of all the columns that are needed, in order."""
        parts = (self.dates, self.clock, self.places, self.roles)
        channels = [channel for some in self.channels.values() for channel in some]
        own = [column for c in channels for column in (c.column, *c.flags.values())]
        return sorted({*own, *(column for part in parts for column in part.values())})

    def renumbered(self) -> "ColumnPlan":
        """Return the plan for a table that has been cut down to `columns`."""
        new = {column: position for position, column in enumerate(self.columns)}

        def moved(columns: dict[str, int]) -> dict[str, int]:
            return {role: new[column] for role, column in columns.items()}

        channels = {
            code: [attrs.evolve(c, column=new[c.column], flags=moved(c.flags)) for c in some]
            for code, some in self.channels.items()
        }
        dates, clock, places, roles = map(moved, (self.dates, self.clock, self.places, self.roles))
        return ColumnPlan(self.publisher, dates, clock, places, roles, channels)


def _element_column(table: Table) -> int | None:
    """Return the column that says which element each row holds, if there is one."""
    return table.find(names.ELEMENT if set(_VALUE_KEYS) & set(table.keys) else ["element"])


def plan_columns(table: Table, publisher: Publisher, request: DailyRequest) -> ColumnPlan:
    """Decide which columns to read. `table` needs only its first rows."""
    dates = date_columns(table, request.date_column) or {"date": table.column(["", *names.DATE])}
    if request.date_column is None:
        dates = {role: table.column([table.keys[column]]) for role, column in dates.items()}
    clock = clock_columns(table, dates)
    site = find_site_column(table, publisher, request.site_column, max(dates.values()))
    found = {
        "site": site,
        "element": _element_column(table),
        "unit": table.find(("unit", "units")),
        "zone": table.find(names.TIME_ZONE) if clock else None,
    }
    for role, pattern in _PERIOD_TITLES.items():
        found[role] = next(
            (at for at, text in enumerate(table.header) if pattern.match(text)), None
        )
    for key in (*publisher.rows, *publisher.integer_keys.split()):
        found[key] = table.keys.index(key) if key in table.keys else None
    roles = {role: column for role, column in found.items() if column is not None}
    places = coordinate_columns(table, publisher) if site is None else {}

    finder = _ColumnFinder(table, publisher, request, _describe_columns(table))
    channels = finder.named_by_user() or finder.by_element_title()
    if not channels and site is None and publisher is UNKNOWN_PUBLISHER and "element" not in roles:
        channels = finder.by_site_titles({*dates.values(), *clock.values()})
    if not channels:
        raise finder.no_column_error({*dates.values(), *clock.values(), *roles.values()})
    by_code = {request.element.code: channels}
    for code in MULTI_DAY_CODES.get(request.element.code, ()):
        if "element" in roles:
            by_code[code] = channels
        elif (column := table.find([code.lower()])) is not None:
            by_code[code] = [attrs.evolve(finder.channel(column), unit=channels[0].unit)]
    return ColumnPlan(publisher, dates, clock, places, roles, by_code)


@attrs.frozen
class _ColumnFinder:
    """Ways to find a table's observation columns. Each returns none if it does not apply."""

    table: Table
    publisher: Publisher
    request: DailyRequest
    described: list[_ColumnDescription]

    def named_by_user(self) -> list[ObservationColumn]:
        """Return the column, or the site columns, that the user named in ``value_column``."""
        titles = self.request.value_column
        if isinstance(titles, str):
            return [self.channel(self.table.column((), titles))]
        return [self._site_channel(self.table.column((), title)) for title in titles or ()]

    def by_element_title(self) -> list[ObservationColumn]:
        """Return the column whose title says that it holds the element."""
        table, element = self.table, self.request.element
        if _element_column(table) is not None:
            column = table.find(_VALUE_KEYS)
            return [] if column is None else [self.channel(column)]
        found = self._columns_holding(element.code)
        if is_instant := not found and element.quantity == "temperature":
            found = self._columns_holding(TEMPERATURE)
        if self.publisher.sites_above:
            above = table.preamble.rpartition("\n")[2].split(table.separator)
            sites = {at: above[at] for at in found if at < len(above) and above[at]}
            if len(set(sites.values())) == len(found):
                return [self.channel(at, site=sites[at], is_instant=is_instant) for at in found]
        if len(found) > 1 and not is_instant:
            titles = [table.distinct_titles[column] for column in found]
            raise InputError(
                f"{table.name} has {element.code} in {listing(titles)}; choose one, as with "
                f"{option('value_column', titles[0])}."
            )
        is_alone = len(found) == 1
        return [self.channel(found[0], is_instant=is_instant)] if is_alone else []

    def by_site_titles(self, taken: set[int]) -> list[ObservationColumn]:
        """Return one column per site, unless the titles name variables rather than sites."""
        keys, code = self.table.keys, self.request.element.code
        columns = [
            at for at, key in enumerate(keys) if at not in taken and key not in _NON_SITE_KEYS
        ]
        channels = [self._site_channel(at) for at in columns if not self._is_row_numbers(at)]
        tag = re.compile(rf"^{code}[ _.-]|[ _.-]{code}$", re.IGNORECASE)
        sites = ((channel, *tag.subn("", channel.site or "")) for channel in channels)
        tagged = [attrs.evolve(channel, site=site) for channel, site, tags in sites if tags]
        if len(tagged) > 1:  # As in tmax_geneva, tmax_logan.
            return [] if any(names_a_variable(c.site or "") for c in tagged) else tagged
        for channel in channels:
            known = self.described[channel.column].holds in ELEMENTS
            if (
                known
                or names_a_variable(channel.site or "")
                or not self._is_numeric(channel.column)
            ):
                return []
        return channels

    def channel(
        self, column: int, site: str | None = None, is_instant: bool = False
    ) -> ObservationColumn:
        """Return a column of observations, with its unit and its flags."""
        described, quantity = self.described[column], self.request.element.quantity
        unit = described.unit or (
            None if quantity in self.publisher.units else described.noted_unit
        )
        flags, closes_period = dict(self._flags(column)), self._closes_period(column)
        return ObservationColumn(column, unit or "", site, flags, is_instant, closes_period)

    def _closes_period(self, column: int) -> bool:
        key, holds = self.table.keys[column], self.described[column].holds
        if holds in (TEMPERATURE, "RH") or key in self.publisher.keys(TEMPERATURE):
            return False
        is_stated = any(map(_STAMPED_AT_END.search, self.table.header))
        return is_stated or self.publisher.stamped_at_end or key in names.ECMWF_PERIODS

    def no_column_error(self, taken: set[int]) -> OtherContentError:
        """Return the error that says why no column fits, and which option would settle it."""
        table, code = self.table, self.request.element.code
        held = {at: other for other in ELEMENTS for at in self._columns_holding(other)}
        free = [at for at in range(len(table.keys)) if at not in taken and at not in held]
        numeric = [at for at in free if self._may_hold_element(at)]
        numeric = [at for at in numeric if self.described[at].unit] or numeric
        opening = f"has no {code}; it has {listing(dict.fromkeys(held.values()))}. It " * bool(held)
        if len(numeric) == 1:
            title = table.distinct_titles[numeric[0]]
            remedy = f"If {title!r} holds {code}, pass {option('value_column', title)}"
        elif held and not numeric:
            remedy = f"Ask for what it has, as with {option('element', next(iter(held.values())))}"
        else:
            remedy = f"Say which one holds {code} with {option('value_column')}"
            remedy += worded(", or give it a list if each column is a site", "")
        return OtherContentError(f"{table.name} {opening}has the columns {table.titles}. {remedy}.")

    def _may_hold_element(self, column: int) -> bool:
        unit, quantity = self.described[column].unit, self.request.element.quantity
        is_other = bool(unit and not parse_unit(unit, quantity))
        is_flag = any(word in self.table.keys[column] for word in ("flag", "quality", "qn"))
        has_numbers = any(re.search(r"\d", cell) for cell in self.table.cells[:, column])
        return has_numbers and self._is_numeric(column) and not (is_other or is_flag)

    def _columns_holding(self, role: str) -> list[int]:
        """Return the columns whose titles best match an element code or `TEMPERATURE`."""
        usual = ELEMENTS[role].keys if role in ELEMENTS else ()
        for key in self.publisher.keys(role) or usual:
            if key in self.table.keys:
                return [at for at, own in enumerate(self.table.keys) if own == key]
        # KNMI's column RH is rain.
        others = {key for other in ELEMENTS.keys() - {role} for key in self.publisher.keys(other)}
        found = [at for at, column in enumerate(self.described) if column.holds == role]
        found = [at for at in found if self.table.keys[at] not in others]
        plainest = [at for at in found if column_key(self.described[at].bare) in usual]
        return plainest or [at for at in found if "daily" in self.table.keys[at]] or found

    def _site_channel(self, column: int) -> ObservationColumn:
        title = self.table.header[column]
        if not parse_unit(bracketed(title), self.request.element.quantity):
            return ObservationColumn(column, site=title)
        return ObservationColumn(
            column, bracketed(title), re.sub(r"[(\[][^(\[]*$", "", title).rstrip()
        )

    def _flags(self, column: int) -> Iterator[tuple[str, int]]:
        keys = self.table.keys
        # Among repeated titles, a reading's flag is the next one.
        order = [*range(column, len(keys)), *range(column)]
        patterns = {kind: key.split() for kind, (key, _) in self.publisher.flags.items()}
        for kind, titles in (patterns or {"unknown": _GENERIC_FLAG_TITLES.split()}).items():
            wanted = {column_key(title.format(keys[column])) for title in titles}
            yield from [(kind, at) for at in order if keys[at] in wanted][:1]

    def _is_row_numbers(self, column: int) -> bool:
        cells = self.table.cells[:2, column].tolist()
        is_label = self.table.keys[column] in ROW_LABELS
        return is_label and cells in (["0", "1"], ["1", "2"], ["0"], ["1"])

    def _is_numeric(self, column: int) -> bool:
        cells, missing = self.table.cells[:, column].tolist(), self.request.missing
        texts = [cell for cell in set(cells) if not cell[-1:].isdigit()]
        absent = [cell for cell in texts if is_missing_reading(cell) or missing.has(cell)]
        words = [c for c in texts if not (c in absent or re.search(r"\d", c) or TRACE.fullmatch(c))]
        filled = len(cells) - sum(map(cells.count, absent))
        return sum(map(cells.count, words)) <= max(filled / 2, 1)
