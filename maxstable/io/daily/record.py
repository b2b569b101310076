"""One site's readings from one file, and the checks that they are what they claim to be."""

import re
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.io.daily.units import DECIMALS, Unit, units_of
from maxstable.io.source import OtherContentError

# A little beyond the world's records: in °C, mm and m/s, and in whichever unit gives most room.
_POSSIBLE = {"temperature": (-95, 65), "precipitation": (0, 2000), "speed": (0, 120)}
_POSSIBLE_IN_SOME_UNIT = {"temperature": (-139, 149), "precipitation": (0, 2000), "speed": (0, 432)}
_NINES = re.compile(r"-?99+(\.9+)?")
#: Codes for a missing value in some files, and true readings in others.
_DOUBTFUL_CODES = (99.99, 999.0, 999.9, 999.99, 9999.0)
_MOST_IMPOSSIBLE = 0.01

_US_STATION = re.compile(r"(US|AQ|CQ|GQ|RQ|VQ)[0-9A-Z][\w-]{8}")
#: The steps in which US observers report, for the conversions that undo NOAA's own.
_US_STEPS = {("C", "F"): 1.0, ("mm", "in"): 0.01}


@attrs.frozen(eq=False)
class Record:
    """The readings of one site in one file. None is missing.

    Attributes
    ----------
    days : ndarray of datetime64[D]
    values : ndarray
        As the file has them, so possibly in tenths.
    unit : Unit or None
        None if nobody stated it.
    failed : int
        How many readings were dropped because they failed the publisher's quality control.
    """

    source: str
    site: str
    days: NDArray[Any]
    values: Floats
    unit: Unit | None
    failed: int = 0

    @classmethod
    def of(
        cls,
        source: str,
        site: str,
        days: NDArray[Any],
        values: Floats,
        unit: Unit | None,
        failed: Mask | None = None,
    ) -> Self:
        """The record of those `values` that are neither missing nor marked as `failed`."""
        present = ~np.isnan(values)
        kept = present if failed is None else present & ~failed
        dropped = np.count_nonzero(present) - np.count_nonzero(kept)
        return cls(source, site, days[kept], values[kept], unit, int(dropped))

    def checked(self, quantity: str) -> Self:
        """The record in order of date, with one reading a day, each possible on Earth."""
        record = self._without_impossible(quantity).without_codes()
        in_order = (np.diff(record.days.view(np.int64)) > 0).all()
        return record if in_order else record.one_a_day()

    @property
    def monthly(self) -> bool:
        """Whether the readings come a month apart."""
        gaps = np.diff(self.days.view(np.int64))
        return bool(len(gaps) > 1 and gaps.min() >= 28 and np.median(gaps) <= 31)

    def in_unit(self, target: Unit) -> Floats:
        """The values in `target`. US readings come back in the steps that were reported."""
        if self.unit is None:
            raise InputError(
                f"{self.source} does not state its unit, so it cannot be had in {target.name}. "
                f"Say what it holds with {option('source_units')}."
            )
        values = self.unit.convert(self.values, target)
        step = _US_STEPS.get((self.unit.name, target.name))
        if step is None or not _US_STATION.fullmatch(self.site):
            return values
        reported = np.round(np.round(values / step) * step, DECIMALS) + 0.0
        # Some US networks do measure in metric units; their readings fall between the steps.
        on_a_step = np.abs(values - reported) <= 0.0501 * self.unit.size / target.size
        nonzero = values != 0
        return reported if (on_a_step & nonzero).sum() >= 0.75 * nonzero.sum() else values

    def _without_impossible(self, quantity: str) -> Self:
        lowest, highest = _POSSIBLE_IN_SOME_UNIT[quantity]
        if self.unit is not None:
            metric = next(iter(units_of(quantity).values()))
            bounds = metric.convert(np.array(_POSSIBLE[quantity], dtype=float), self.unit)
            lowest, highest = bounds / self.unit.multiple
        wrong = (self.values < lowest) | (self.values > highest)
        if self.unit is None or self.unit.multiple == 1:
            wrong |= self.values == -99
        if not wrong.any():
            return self
        found = [f"{value:g}" for value in self.values[wrong]]
        examples = (f"{value} on {day}" for value, day in zip(found, self.days[wrong], strict=True))
        problem = (
            f"{self.source}, site {self.site!r}, has {len(found):,} readings that are impossible "
            f"{'in any usual unit' if self.unit is None else f'in {self.unit.name}'}: "
            f"{listing(examples, most=3)}."
        )
        if sum(not _NINES.fullmatch(value) for value in found) > _MOST_IMPOSSIBLE * len(wrong):
            raise InputError(
                f"{problem} If the file states no unit, give it with {option('source_units')}, "
                "such as '0.1 C' or '0.1 mm' for tenths; otherwise correct the file."
            )
        warn("data.impossible-readings", f"{problem} They were dropped.", [self.site])
        return attrs.evolve(self, days=self.days[~wrong], values=self.values[~wrong])

    def without_codes(self) -> Self:
        """Drop a value such as 999.9 where it is more than twice any other reading."""
        highest = self.values.max(initial=0)
        in_tenths = self.unit is not None and self.unit.multiple != 1  # There, 999 is 99.9.
        if in_tenths or highest not in _DOUBTFUL_CODES:
            return self
        coded = self.values == highest
        if coded.all() or 2 * self.values[~coded].max() >= highest:
            return self
        warn(
            "data.missing-code",
            f"{self.source}, site {self.site!r}, has {highest:g} on "
            f"{listing(map(str, self.days[coded]), most=3)}, far above every other reading; "
            "it was taken as a code for missing.",
            [self.site],
        )
        return attrs.evolve(self, days=self.days[~coded], values=self.values[~coded])

    def one_a_day(self) -> Self:
        """Drop repeats of a reading, and refuse a day that has two different ones."""
        days, first, which = np.unique(self.days, return_index=True, return_inverse=True)
        values = self.values[first]
        if len(clashes := np.flatnonzero(values[which] != self.values)):
            at = clashes[0]
            raise InputError(
                f"{self.source} gives site {self.site!r} both {values[which[at]]:g} and "
                f"{self.values[at]:g} on {self.days[at]}; it needs one reading a day, not hourly "
                "ones. If the rows belong to several sites, name their column with "
                f"{option('site_column')}."
            )
        return attrs.evolve(self, days=days, values=values)


def monthly_error(source: str) -> OtherContentError:
    """The refusal of a file with one value a month."""
    return OtherContentError(
        f"{source} is monthly, not daily: its values are means or totals, not readings. "
        "Get the station's daily file."
    )
