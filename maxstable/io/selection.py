"""The sites, the box and the years that a user wants from large files."""

import re
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import refuse_repeats, site_index
from maxstable._core.messages import argument, check_count, check_number
from maxstable._core.typing import Mask
from maxstable.exceptions import InputError
from maxstable.io.names import site_key

_YEAR_IN_A_DATE = re.compile(r"(?<!\d)(1[6-9]\d\d|2[0-2]\d\d)(?:\d{4}|\d{6}|\d{8})?(?!\d)")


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
