"""A season cut at a day: the index up to then, and that of the remaining days in other years."""

import re
from collections.abc import Hashable, Sequence
from datetime import date
from typing import Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import collect_findings, warn_at
from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.indices.seasons import split_seasons
from maxstable.indices.terms import IndexTerms


@attrs.frozen(eq=False)
class SeasonSoFar:
    """Daily readings, and the days of one season of which those up to `as_of` are known."""

    terms: IndexTerms
    daily: pd.DataFrame
    year: int
    days: pd.DatetimeIndex
    as_of: pd.Timestamp

    @classmethod
    def cut(
        cls, terms: IndexTerms, daily: pd.DataFrame, year: int, as_of: str | date | None
    ) -> Self:
        """The season that ends in `year`, known up to `as_of` or else to the last reading."""
        if terms.window == "month":
            raise InputError("An index of calendar months cannot be valued in its season.")
        if isinstance(as_of, str) and not re.match(r"\d{4}\D\d\d?\D\d", as_of):
            raise InputError(f"as_of needs year, month and day, as in '2027-07-20'; got {as_of!r}.")
        daily = daily.set_axis(daily.index.tz_localize(None).normalize())
        last = daily.dropna(how="all").index.max() if as_of is None else pd.Timestamp(as_of)
        calendar = pd.date_range(f"{year - 1}-01-01", f"{year}-12-31")
        days = split_seasons(pd.Series(0.0, calendar), terms.season)[year].index
        return cls(terms, daily, year, days, last)

    @property
    def is_over(self) -> bool:
        """Whether every day is known."""
        return self.as_of >= self.days[-1]

    @property
    def known(self) -> pd.DataFrame:
        """The readings of the season so far, with a row for every day."""
        return self.daily.reindex(self.days[self.days <= self.as_of])

    def index(self, sites: Sequence[Hashable]) -> pd.Series:
        """The index so far; NaN where it has no value yet."""
        known = self.known[list(sites)]
        if known.empty:
            return pd.Series(np.nan, known.columns)
        if (silent := known.isna().all()).any():
            raise InputError(
                f"daily has no reading in this season at {listing(known.columns[silent])}."
            )
        warn_at(
            known.columns,
            known.isna().any().to_numpy(),
            "data.days-missing-so-far",
            f"Days up to {self.as_of:%Y-%m-%d} have no reading at {{sites}}, and count for "
            "nothing.",
            "Fill them in as the contract says.",
        )
        with collect_findings():
            return self.terms.form(known, min_coverage=0).loc[self.year]

    def rest_in_earlier_years(self, years: pd.Index) -> pd.DataFrame | None:
        """The index of the days to come, in each of these years before this one.

        Each begins with this year's own last days, as far as a window or a run reaches back. None
        if the season has not begun, or is over.
        """
        known = self.known
        if known.empty or self.is_over:
            return None
        carried = known.iloc[len(known) - min(self._reach(known), len(known)) :]
        first = carried.index[0] if len(carried) else self.days[len(known)]
        season = (f"{first:%m-%d}", self.terms.season[1])
        daily = self.daily[self.daily.index < self.days[0]].copy()
        for day, readings in carried.iterrows():
            daily.loc[(daily.index.month == day.month) & (daily.index.day == day.day)] = (
                readings.to_numpy()
            )
        with collect_findings():
            table = attrs.evolve(self.terms, season=season).form(daily)
        return table[table.index.isin(years)].dropna(how="all", axis=1)

    def _reach(self, known: pd.DataFrame) -> int:
        """How many of the known days a window or a run that is under way may hold."""
        if self.terms.index != "spell":
            return int(self.terms.window or 1) - 1
        above, below = self.terms.above, self.terms.below
        in_run = known >= above - 1e-6 if above is not None else known <= (below or 0) + 1e-6
        return int(in_run[::-1].cummin().sum().max())
