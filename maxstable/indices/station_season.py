"""One season of one index, of which some days may be missing or still to come."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np
import pandas as pd

from maxstable._core.estimator import changed
from maxstable._core.findings import ignore_findings
from maxstable._core.typing import Floats, Indices
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import table_of
from maxstable.indices.seasons import totals_by_season, with_totals


@attrs.frozen(eq=False, slots=False)
class StationSeason:
    """The season of an index at one station.

    Attributes
    ----------
    readings : dict of Series
        Each element that the index is computed from, with a row for every day of the season.
    """

    index: WeatherIndex
    readings: Mapping[str, pd.Series]

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days of the season."""
        return next(iter(self.readings.values())).index

    @cached_property
    def days(self) -> Floats:
        """The days as `WeatherIndex.compute` takes them, in one column."""
        return self.index.select(self._tables)

    @cached_property
    def value(self) -> float:
        """The index if the season is complete, and otherwise NaN."""
        return np.nan if np.isnan(self.days).all() else _value(self.index, self.readings, 1)

    @cached_property
    def so_far(self) -> float:
        """The index of the days that have a reading; NaN if there are none."""
        return np.nan if np.isnan(self.days).all() else _value(self.index, self.readings, 0)

    @property
    def missing(self) -> pd.DatetimeIndex:
        """The days that the index needs and lacks. Those within a multi-day total are not."""
        return self.dates[np.isnan(self.days[:, 0]) & np.isnan(self.value)]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest that the index can be, whatever the missing days bring."""
        if not len(self.missing):
            return self.value, self.value
        return self.index.bounds_of_days(self._tables)

    @cached_property
    def _tables(self) -> dict[str, Floats]:
        """The days of each element, with multi-day totals on their last days if they count."""
        index, own = self.index, table_of(self.readings, self.index.element)
        tables = {e: table_of(self.readings, e).to_numpy()[:, None] for e in index.elements}
        days, year = own.to_frame(), self.dates[-1].year
        if totals := totals_by_season(own, {year: days})[year]:
            placed, _ = with_totals(days, totals)
            # They count if the season lacks nothing once its other gaps are filled.
            others = {e: table_of(self.readings, e) for e in index.elements}
            filled = others | {index.element: own.mask(np.isnan(placed[:, 0]), 0.0)}
            if np.isfinite(_value(index, filled, min_coverage=1)):
                tables[index.element] = placed
        return tables


def _value(index: WeatherIndex, readings: Mapping[str, pd.Series], min_coverage: float) -> float:
    with ignore_findings():
        return float(changed(index, min_coverage=min_coverage)(readings).iloc[0])


def running_index(index: WeatherIndex, days: Floats, ends: Indices) -> Floats:
    """Return the index of each column's days up to each of `ends`: ends by columns."""
    number = np.arange(len(days))[:, None]
    with np.errstate(all="ignore"):
        return np.array(
            [index.compute(np.where(number <= end, days, np.nan)) for end in ends], float
        )
