"""The data of a fit, a row a site, with what sorting tells about them."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.typing import Floats, Indices, Mask


@attrs.frozen(eq=False, slots=False)
class Record:
    """Readings of shape (n_sites, n_years), NaN where missing, and their table's metadata."""

    values: Floats
    years: pd.Index
    sites: pd.Index
    metadata: dict[str, Any] = attrs.field(factory=dict)

    @classmethod
    def from_blocks(cls, values: Floats, years: pd.Index, sites: pd.Index) -> Self:
        """From a row a year, leaving out years without a reading."""
        seen = ~np.isnan(values).all(axis=1)
        if not seen.all():
            values, years = values[seen], years[seen]
        return cls(np.ascontiguousarray(values.T), years, sites)

    def to_frame(self) -> pd.DataFrame:
        """A copy as a table, years by sites."""
        return pd.DataFrame(self.values.T, self.years, self.sites, copy=True)

    def select(self, keep: Mask) -> Self:
        """The record of some of the sites."""
        chosen = self.from_blocks(self.values[keep].T, self.years, self.sites[keep])
        return attrs.evolve(chosen, metadata=self.metadata)

    @cached_property
    def observed(self) -> Mask:
        """Which cells hold a reading."""
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> Indices:
        """Each site's number of readings."""
        return self.observed.sum(axis=1)

    @cached_property
    def ordered(self) -> Floats:
        """Each site's readings in rising order, the missing ones last."""
        return np.sort(self.values, axis=1)

    @cached_property
    def distinct(self) -> Indices:
        """Each site's number of distinct readings."""
        return (self.count > 0) + (self.ordered[:, 1:] > self.ordered[:, :-1]).sum(axis=1)

    @cached_property
    def quartiles(self) -> Floats:
        """The lower quartile, median and upper quartile, of shape (3, n_sites)."""
        last = self.count - 1
        return self.ranked(np.array([last // 4, last // 2, last - last // 4]))

    def ranked(self, rank: Indices | int) -> Floats:
        """Each site's reading of this rank, from 0."""
        return self.ordered[np.arange(len(self.sites)), rank]
