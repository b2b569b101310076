"""The observations of one site from one file."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from maxstable._core.messages import option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.units import Unit
from maxstable.io.decoding import OtherContentError

#: The fields of a record that have an entry for each reading.
_PER_OBSERVATION_FIELDS = ("days", "values", "spans", "minutes", "offsets")


@attrs.frozen(eq=False)
class DailyRecord:
    """The observations of one site in one file. After `drop_missing`, none is NaN.

    Attributes
    ----------
    days : ndarray of datetime64[D]
    values : ndarray
        As the file has them, so possibly in tenths.
    unit : Unit or None
        None if neither the file nor the user stated it.
    spans : ndarray or None
        The number of days that each observation covers, ending on its date; NaN if unknown. None
        if all cover one day.
    minutes : ndarray or None
        For sub-daily observations, their times in minutes from midnight.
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
        """Return a record of the `kept` observations."""
        if kept.dtype == bool and kept.all():
            return self  # No copy, so that the cells of a grid keep sharing one array of dates.
        arrays = {name: getattr(self, name) for name in _PER_OBSERVATION_FIELDS}
        return attrs.evolve(self, **{n: a[kept] for n, a in arrays.items() if a is not None})

    def drop_missing(self, failed: Mask | bool = False, presumed: Mask | bool = False) -> Self:
        """Return the record without missing and `failed` values, and with the flags counted."""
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
        """Return the record sorted by date, without duplicates. Conflicting values are an error."""
        if (np.diff(self.days.view(np.int64)) > 0).all():
            return self
        _, first, which = np.unique(self.days, return_index=True, return_inverse=True)
        earlier = self.values[first][which]
        if len(conflicts := np.flatnonzero(earlier != self.values)):
            at = conflicts[0]
            raise conflict_error(self, earlier[at], self.values[at], self.days[at])
        return self.where(first)


def conflict_error(record: DailyRecord, one: float, other: float, when: object) -> InputError:
    """Return the error for two different observations at one site and time."""
    return InputError(
        f"{record.source} gives site {record.site!r} both {one:g} and {other:g} on {when}. If the "
        f"rows belong to several sites, name their column with {option('site_column')}; if to "
        "several times of day, call their column 'hour'."
    )


def monthly_error(source: str) -> OtherContentError:
    """Return the error for a file that has one value per month."""
    return OtherContentError(
        f"{source} is monthly, not daily: its values are means or totals, not readings. "
        "Get the station's daily file."
    )
