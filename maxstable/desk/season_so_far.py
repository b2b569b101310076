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
from maxstable.indices.standard import IndexTerms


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

    @property
    def days_left(self) -> int:
        """How many days are still to come."""
        return int((self.days > self.as_of).sum())

    @property
    def runs(self) -> pd.Series:
        """For a spell, the length of each site's run of days that is under way; otherwise 0."""
        return self._in_run.sum()

    @property
    def is_under_way(self) -> bool:
        """Whether some days are known, and some are still to come."""
        return not (self.known.empty or self.is_over)

    def rest_in_earlier_years(self, wanted: pd.DataFrame) -> pd.DataFrame:
        """The index of the days to come in earlier years, at the years and sites `wanted`.

        Each begins with this year's own last days, as far as a window or a run reaches back. A
        spell is less the days of that run.
        """
        carried = self._carried()
        first = carried.index[0] if len(carried) else self.days[-self.days_left]
        season = (f"{first:%m-%d}", self.terms.season[1])
        daily = self.daily[self.daily.index < self.days[0]].copy()
        for day, readings in carried.iterrows():
            daily.loc[(daily.index.month == day.month) & (daily.index.day == day.day)] = (
                readings.to_numpy()
            )
        with collect_findings():
            table = attrs.evolve(self.terms, season=season).form(daily)
        rest = table[table.index.isin(wanted.index)]
        rest = rest.where(wanted.reindex_like(rest)).dropna(how="all", axis=1)
        if self.terms.index == "spell":
            # A margin knows a heap at 0, but would smooth away one at the run's length.
            rest = (rest - self.runs[rest.columns]).clip(lower=0)
        rest.attrs = dict(table.attrs)
        if self.runs.any():  # The values of short seasons would still include the runs.
            rest.attrs.pop("short_seasons", None)
        return rest

    def remaining_days(self, rest: pd.DataFrame) -> pd.DataFrame:
        """The readings behind `rest_in_earlier_years`: years and days by sites."""
        season = (f"{self.days[-self.days_left]:%m-%d}", self.terms.season[1])
        seasons = split_seasons(self.daily[rest.columns], season)
        years = rest.index.intersection(list(seasons))
        days = pd.concat({year: seasons[year] for year in years}, names=["year", "day"])
        return days.where(rest.notna().reindex(days.index, level="year"))

    def _carried(self) -> pd.DataFrame:
        """The known days that a window or a run under way may hold, and nothing else of them."""
        terms, known = self.terms, self.known
        if terms.index == "spell":
            no_run = terms.above - 1 if terms.above is not None else (terms.below or 0) + 1
            return known.where(self._in_run, no_run).tail(self.runs.max())
        # The highest of each window's highest is the highest day, which is known apart.
        return known.tail(0 if terms.aggregate == terms.index else int(terms.window or 1) - 1)

    @property
    def _in_run(self) -> pd.DataFrame:
        known, above, below = self.known, self.terms.above, self.terms.below
        counts = known >= above - 1e-6 if above is not None else known <= (below or 0) + 1e-6
        return (counts & (self.terms.index == "spell"))[::-1].cummin()[::-1]
