"""Site columns and coordinates, Open-Meteo's locations, and the selection of sites and years."""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import refuse_repeats, site_index
from maxstable._core.messages import argument, check_count, check_number
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.delimited import HeaderRule, read_table
from maxstable.io.files import InputFile
from maxstable.io.names import site_key
from maxstable.io.publishers import Publisher
from maxstable.io.table import Table

#: Keys of columns that may hold either site names or row numbers.
ROW_LABELS = ("", "id", "code", "row", "rowid", "index", "no", "nr", "n", "unnamed0")
_DEGREE_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3}):([0-5]\d):([0-5]\d)", re.ASCII)
_THREE_DECIMALS = re.compile(r"[+-]?\d+[.,]\d{3}", re.ASCII)
_COMPASS = re.compile(r"(\d[\d.,]*) ?°? ?([NSEW]?)", re.ASCII)

_OPEN_METEO_START = re.compile(
    r"\W*(location_id\W+)?latitude\W+longitude\b.*\n(?:[^a-z\n].*\n|\n)+\W?(location_id\W+)?time\b"
)
_OPEN_METEO_NEXT_TABLE = re.compile(r'(?<=\n)(?="?(?:location_id\W+)?time\b)')
_OPEN_METEO_HEADER = HeaderRule(lambda keys: "latitude" in keys, "the places")

_YEAR_IN_A_DATE = re.compile(r"(?<!\d)(1[6-9]\d\d|2[0-2]\d\d)(?:\d{4}|\d{6}|\d{8})?(?!\d)")


def find_site_column(
    table: Table, publisher: Publisher, title: str | None, date: int
) -> int | None:
    """Return the column of site names, if any. `table` needs only its first rows."""
    if title is not None:
        return table.find((), title)
    keys = [key for key in (*publisher.keys("site"), *names.ANY_SITE) if key in table.keys]
    for key in keys:
        column = table.column([key])
        if key not in ROW_LABELS or not _is_row_number_column(table, column, date, key != keys[-1]):
            return column
    return None


def axes_among(keys: Sequence[str]) -> list[str]:
    """Return the coordinate axes among these column keys: lon and lat, x and y, or none."""
    present = [axis for axis, titles in names.AXES.items() if not set(titles).isdisjoint(keys)]
    return next((pair for pair in (["lon", "lat"], ["x", "y"]) if set(pair) <= set(present)), [])


def read_coordinates(table: Table, columns: dict[str, int]) -> dict[str, Floats]:
    """Return the coordinates by axis. A missing or invalid one is noted as a fault."""
    for axis, column in columns.items():
        if axis in _DEGREE_RANGES:
            table.cells[:, column] = table.mapped(column, _normalise_degrees, object)
    values = table.numbers(list(columns.values()), required=True)
    for (axis, column), along in zip(columns.items(), values.T, strict=True):
        if axis in _DEGREE_RANGES:
            low, high = _DEGREE_RANGES[axis]
            table.reject((along < low) | (along > high), column, f"degrees from {low} to {high}")
        else:
            table.reject(along == -9999, column, "a coordinate")
    return dict(zip(columns, values.T, strict=True))


def coordinate_columns(table: Table, publisher: Publisher) -> dict[str, int]:
    """Return the coordinate columns by axis, or an empty dict unless both are present."""
    axes = axes_among(table.keys)
    if axes and "lon" in publisher.columns:  # This publisher's x and y are degrees.
        axes = ["lon", "lat"]
    return {axis: table.column((*names.AXES[axis], *publisher.keys(axis))) for axis in axes}


def names_from_coordinates(
    table: Table, places: dict[str, int], dates: list[int]
) -> NDArray[np.object_] | None:
    """Name each row after its coordinates. Return None unless some date has several locations."""
    when = pd.DataFrame(table.cells[:, dates])
    both = pd.DataFrame(table.cells[:, [*dates, *places.values()]])
    if both.duplicated().sum() == when.duplicated().sum():
        return None
    coordinates = pd.DataFrame(read_coordinates(table, places))
    table.check()
    codes, points = pd.MultiIndex.from_frame(coordinates).factorize()
    return np.array([coordinate_name(list(places), *point) for point in points], dtype=object)[
        codes
    ]


def coordinate_name(axes: list[str], x: float, y: float) -> str:
    """Return a site name made from coordinates, such as ``49.125N 6.125E``."""
    if axes == ["x", "y"]:
        return f"x{x:.12g} y{y:.12g}"
    x = x - 360 if x > 180 else x
    return f"{abs(y):.6g}{'S' if y < 0 else 'N'} {abs(x):.7g}{'W' if x < 0 else 'E'}"


def _is_row_number_column(table: Table, column: int, date: int, has_other: bool) -> bool:
    """Return whether a column numbers the rows. `has_other` means another could name the sites."""
    labels = table.cells[:, column].tolist()
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    dates = len(set(table.cells[:, date]))
    counting = labels[0] in ("0", "1") and labels[1] == str(int(labels[0]) + 1)
    # On the first date or two, every site is new.
    return dates > 2 or (counting and (has_other or dates == len(labels)))


def _normalise_degrees(text: str) -> str:
    """Return signed degrees, padding ``52,467`` to four decimals so it is not read as thousands."""
    signed = _signed_degrees(text)
    return f"{signed}0" if _THREE_DECIMALS.fullmatch(signed) else signed


def _signed_degrees(text: str) -> str:
    """Return ``-97.5`` for ``97.5°W`` or ``-97:30:00``, and any other text unchanged."""
    if found := _SEXAGESIMAL.fullmatch(text):
        sign, degrees, minutes, seconds = found.groups()
        return f"{sign}{int(degrees) + int(minutes) / 60 + int(seconds) / 3600:.6f}"
    if found := _COMPASS.fullmatch(text):
        return f"-{found[1]}" if found[2] in ("S", "W") else found[1]
    return text.removesuffix("°")


def is_open_meteo(source: InputFile) -> bool:
    """Return whether `source` is a download from Open-Meteo."""
    return bool(_OPEN_METEO_START.match(source.head[:100_000]))


def split_open_meteo(
    source: InputFile, decimal: str | None
) -> tuple[pd.DataFrame, list[InputFile]]:
    """Return the locations, indexed by their number in the file, and the tables that follow.

    The numbers restart at 0 in each download, so a numbered location's ``site`` is named after
    its coordinates.
    """
    parts, row = [], 1
    for text in _OPEN_METEO_NEXT_TABLE.split(source.text):
        parts.append(InputFile.of_text(source.name, source.stem, text, row))
        row += text.count("\n")
    table = read_table(parts[0], _OPEN_METEO_HEADER, decimal)
    axes = {"lon": table.column(["longitude"]), "lat": table.column(["latitude"])}
    places = pd.DataFrame(read_coordinates(table, axes))
    for column, key in enumerate(table.keys):
        if key in ("elevation", "utcoffsetseconds", "timezone", "timezoneabbreviation"):
            is_text = key.startswith("timezone")
            values = table.texts(column) if is_text else table.readings([column])[:, 0]
            places[table.header[column].lower()] = values
    table.check()
    if (number := table.find(["locationid"])) is None:
        return places.head(1).assign(site=source.stem).set_axis([source.stem]), parts[1:]
    sites = [coordinate_name(list(axes), *point) for point in places[list(axes)].to_numpy()]
    return places.assign(site=sites).set_axis(table.texts(number)), parts[1:]


@attrs.frozen(slots=False, eq=False)
class Selection:
    """The sites, box and years to read. None means no restriction.

    Attributes
    ----------
    sites : DataFrame or None
        Indexed by name, with coordinates if the user gave them.
    box : (west, south, east, north) or None
    years : (first, last) or None
    """

    sites: pd.DataFrame | None = None
    box: tuple[float, ...] | None = None
    years: tuple[int, ...] | None = None

    @classmethod
    def of(cls, sites: Any = None, box: Any = None, years: Any = None) -> Self:
        """Validate a reader's arguments and return them as a selection."""
        if sites is not None and not isinstance(sites, pd.DataFrame):
            names = sites if isinstance(sites, Iterable) and not isinstance(sites, str) else [sites]
            sites = pd.DataFrame(index=site_index(dict.fromkeys(names)))
        if sites is not None:
            refuse_repeats(sites.index, "sites")
        if box is not None:
            edges = _unpack_argument("box", box, "west, south, east, north")
            box = tuple(check_number("box", edge) for edge in edges)
            _check_order("box", box[1], box[3], "south", "north")
        if years is not None:
            years = tuple(
                check_count("years", y) for y in _unpack_argument("years", years, "first, last")
            )
            _check_order("years", years[0], years[1], "first", "last")
        return cls(sites, box, years)

    def __bool__(self) -> bool:
        return any(part is not None for part in (self.sites, self.box, self.years))

    def has_site(self, name: Hashable) -> bool:
        """Return whether a site is selected, ignoring case, spaces and leading zeros."""
        return self.sites is None or site_key(name) in self._site_keys

    def in_box(self, places: pd.DataFrame) -> Mask:
        """Return which rows, with lon and lat or x and y, are inside the box or on its edge."""
        if self.box is None:
            return np.ones(len(places), dtype=bool)
        west, south, east, north = self.box
        if "lon" in places:  # Eastwards from the western edge, so that a box may cross 180°.
            width = east - west if east >= west else (east - west) % 360
            in_width, y = ((places["lon"] - west).round(9) % 360) <= round(width, 9), places["lat"]
        elif "x" in places:
            in_width, y = places["x"].between(west, east), places["y"]
        else:
            raise InputError(f"{argument('box')} needs coordinates, and the data have none.")
        return (in_width & y.between(south, north)).to_numpy()

    def in_years(self, times: NDArray[Any], margin: int = 0) -> Mask:
        """Return which times are in the selected years, or within `margin` days of them."""
        if self.years is None:
            return np.ones(len(times), dtype=bool)
        start, end = (
            np.datetime64(year - 1970, "Y") for year in (self.years[0], self.years[1] + 1)
        )
        slack = np.timedelta64(margin, "D")
        return (times >= start - slack) & (times < end + slack)

    def may_have_date(self, text: str) -> bool:
        """Return False only if an unparsed year or date is well outside the selected years."""
        found = _YEAR_IN_A_DATE.search(text)
        if self.years is None or found is None:
            return True
        return self.years[0] - 1 <= int(found[1]) <= self.years[1] + 1

    @cached_property
    def _site_keys(self) -> frozenset[str]:
        return frozenset(map(site_key, () if self.sites is None else self.sites.index))


def _unpack_argument(name: str, given: Any, parts: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if len(values) != parts.count(",") + 1:
        raise InputError(f"{argument(name)} must be ({parts}), got {given!r}.")
    return values


def _check_order(name: str, low: float, high: float, lower: str, higher: str) -> None:
    if low > high:
        raise InputError(
            f"{argument(name)} must have its {lower} before its {higher}, got {low:g} and {high:g}."
        )
