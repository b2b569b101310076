"""One site's readings from one file."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from maxstable._core.options import option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.units import Unit
from maxstable.io.decoding import OtherContentError

#: The fields of a record that have an entry for each reading.
_BY_READING = ("days", "values", "spans", "minutes", "offsets")


@attrs.frozen(eq=False)
class Record:
    """The readings of one site in one file. Once they are `screened`, none is missing.

    Attributes
    ----------
    days : ndarray of datetime64[D]
    values : ndarray
        As the file has them, so possibly in tenths.
    unit : Unit or None
        None if nobody stated it.
    spans : ndarray or None
        How many days each reading covers, up to its own, if not always one. NaN is unknown.
    minutes : ndarray or None
        For readings within a day, their times from the start of `days`.
    offsets : ndarray or None
        How many minutes those times are ahead of UTC, if the file says.
    failed, presumed : int
        How many readings were dropped because they failed the publisher's quality control, and
        how many are zeros that the publisher only presumes.
    leap_days : bool
        Whether the calendar has 29 February.
    """

    source: str
    site: Any
    days: NDArray[Any]
    values: Floats
    unit: Unit | None
    spans: Floats | None = None
    minutes: Floats | None = None
    offsets: Floats | None = None
    failed: int = 0
    presumed: int = 0
    leap_days: bool = True

    def where(self, kept: Mask | Indices) -> Self:
        """Some of the readings."""
        if kept.dtype == bool and kept.all():
            return self  # The cells of a grid go on sharing their dates.
        arrays = {name: getattr(self, name) for name in _BY_READING}
        return attrs.evolve(self, **{n: a[kept] for n, a in arrays.items() if a is not None})

    def screened(self, failed: Mask | bool = False, presumed: Mask | bool = False) -> Self:
        """Without the readings that are missing or `failed`."""
        present = ~np.isnan(self.values)
        kept = present & ~np.asarray(failed)
        counts = {"failed": present & failed, "presumed": kept & presumed}
        tally: dict[str, Any] = {name: int(mask.sum()) for name, mask in counts.items()}
        return attrs.evolve(self.where(kept), **tally)

    @property
    def monthly(self) -> bool:
        """Whether the readings come a month apart."""
        gaps = np.diff(np.sort(self.days).view(np.int64))
        return bool(len(gaps) > 1 and gaps.min() >= 28 and np.median(gaps) <= 31)

    def one_a_day(self) -> Self:
        """In order of date, without repeats. A day with two different readings is refused."""
        if (np.diff(self.days.view(np.int64)) > 0).all():
            return self
        _, first, which = np.unique(self.days, return_index=True, return_inverse=True)
        earlier = self.values[first][which]
        if len(clashes := np.flatnonzero(earlier != self.values)):
            at = clashes[0]
            raise clash_error(self, earlier[at], self.values[at], self.days[at])
        return self.where(first)


def clash_error(record: Record, one: float, other: float, when: object) -> InputError:
    """The refusal of two readings for one time."""
    return InputError(
        f"{record.source} gives site {record.site!r} both {one:g} and {other:g} on {when}. If the "
        f"rows belong to several sites, name their column with {option('site_column')}; if to "
        "several times of day, call their column 'hour'."
    )


def monthly_error(source: str) -> OtherContentError:
    """The refusal of a file with one value a month."""
    return OtherContentError(
        f"{source} is monthly, not daily: its values are means or totals, not readings. "
        "Get the station's daily file."
    )
