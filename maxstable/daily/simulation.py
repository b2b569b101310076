"""Drawing days: a smoothed bootstrap of the record's normal scores, given the days that are known.

A *member* is the record, shifted by whole years and by up to 15 days. A draw is one member plus a
little of six others with random signs, so that it goes beyond the record and keeps its covariances.
All stations and elements use the same members. That keeps their dependence with no covariance
matrix, and a draw at one station does not depend on which other stations or days are asked for.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.daily.climate import FINE_SCORES, DailyClimate, Overrides
from maxstable.daily.history import YEAR, ScoreHistory
from maxstable.daily.seasonality import day_of_year

#: The days by which a member may be shifted in the calendar.
_SHIFTS = np.arange(-15, 16, 3)
#: The number of other members in a draw, and of the years that give the error of its level.
_OTHERS, _ERROR_YEARS = 6, 4
#: The share of a draw's standard deviation that comes from the other members.
_SMOOTHING, _SMOOTHING_OF_AMOUNTS = 0.45, 0.3
#: The standard error of the logarithm of the spread, over that for independent years.
_SPREAD_ERROR = 0.3
#: Unknown days are drawn given this many days on each side, if those are within the second number.
_DAYS_GIVEN, MEMORY_DAYS = 60, 120
#: A gap is drawn given the other stations if they leave less than this share of its spread.
_NEIGHBOURS_SUFFICE = 0.85
_ONE_DAY = pd.Timedelta(days=1)


def draw_weights(n_draws: int, n_years: int, rng: np.random.Generator) -> sparse.csr_array:
    """Return a row for each draw, with its weights on the members and then on the error's years."""
    n_members = n_years * len(_SHIFTS)
    main = np.resize(rng.permutation(n_members), n_draws)  # Each member as often as the others.
    others = rng.integers(n_members, size=(n_draws, _OTHERS))
    years = n_members + rng.integers(n_years, size=(n_draws, _ERROR_YEARS))
    weights = rng.choice([-1.0, 1.0], (n_draws, 1 + _OTHERS + _ERROR_YEARS))
    weights[:, 0] = 1
    weights[:, 1 : 1 + _OTHERS] /= np.sqrt(_OTHERS)
    weights[:, 1 + _OTHERS :] /= np.sqrt(_ERROR_YEARS)
    weights *= np.exp(_SPREAD_ERROR / np.sqrt(n_years) * rng.standard_normal((n_draws, 1)))
    columns = np.column_stack([main, others, years]).ravel()
    starts = np.arange(n_draws + 1) * weights.shape[1]
    shape = n_draws, n_members + n_years
    return sparse.csr_array((weights.astype(np.float32).ravel(), columns, starts), shape)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedElement:
    """All that is needed to draw one element's days.

    Attributes
    ----------
    first_day : str
        The date of the first of the history's scores.
    known : DataFrame
        The days on record, with a row for every date, at the climate's stations.
    factor, offset : float
        The days after the last known one are multiplied by the first, and moved by the second.
    """

    climate: DailyClimate
    history: ScoreHistory
    first_day: str
    known: pd.DataFrame
    factor: float = 1.0
    offset: float = 0.0

    def scores(
        self,
        weights: sparse.csr_array,
        dates: pd.DatetimeIndex,
        sites: Indices,
        overrides: Overrides | None = None,
    ) -> Floats:
        """Draw normal scores with no regard to the known days: draws by dates by stations."""
        return self.combine(weights, self.members(dates, sites, overrides))

    def combine(self, weights: sparse.csr_array, members: Floats) -> Floats:
        """Return the scores of some draws, given their `draw_weights` and the `members`."""
        data, smoothing = weights.data.reshape(weights.shape[0], -1), _SMOOTHING
        if self.climate.is_amount:  # Its spread follows its level, so has no error of its own.
            data, smoothing = data / data[:, :1], _SMOOTHING_OF_AMOUNTS
        shares = [np.sqrt(1 - smoothing**2), *[smoothing] * _OTHERS, *[1] * _ERROR_YEARS]
        data = (data * np.array(shares, dtype=np.float32)).ravel()
        weights = sparse.csr_array((data, weights.indices, weights.indptr), weights.shape)
        return (weights @ members.reshape(len(members), -1)).reshape(-1, *members.shape[1:])

    def plan(self, dates: pd.DatetimeIndex, sites: Indices, overrides: Overrides) -> "DrawPlan":
        """Prepare to draw consecutive `dates` at some stations, given the known days."""
        return DrawPlan.of(self, dates, sites, overrides)

    def observed_scores(
        self, dates: pd.DatetimeIndex, sites: Indices, overrides: Overrides
    ) -> Floats:
        """Return the scores of the known days, dates by stations; NaN where there is none."""
        values, months = self.known.reindex(dates).to_numpy(), dates.month.to_numpy() - 1
        values = np.where(self.climate.available[months], values, np.nan)
        anomalies = self.climate.anomalies(values, dates, overrides)[:, sites]
        return self.climate.scores(anomalies, dates, sites)

    def members(
        self, dates: pd.DatetimeIndex, sites: Indices, overrides: Overrides | None
    ) -> Floats:
        """Return what `draw_weights` weighs: members and then years, by dates by stations."""
        history = self.history
        years = np.round(np.arange(history.n_years) * YEAR).astype(int)
        start = pd.Timestamp(self.first_day)
        rows = (dates - start).days.to_numpy() + (years[:, None] + _SHIFTS).reshape(-1, 1)
        # An error lasts the calendar month, and is the same in every year.
        middle = (
            np.round((dates.month.to_numpy() - 0.5) * YEAR / 12).astype(int) - start.day_of_year
        )
        seasons = (middle + years[:, None]) % len(history.scores) // 5
        error = self.climate.level_error(dates, overrides)[:, sites].astype(np.float32)
        members = history.scores[:, sites].take(rows, axis=0, mode="wrap")
        return np.concatenate([members, history.seasonal_scores[:, sites][seasons] * error])


@attrs.frozen(eq=False)
class _Kriging:
    """The correction of some unknown days at some stations, from the known days near them."""

    columns: Indices
    unknown: Indices
    given: Indices
    weights: Floats


@attrs.frozen(eq=False, slots=False, kw_only=True)
class DrawPlan:
    """The work that all batches of draws of the same days and stations share.

    Attributes
    ----------
    dates : DatetimeIndex
        The days that are simulated: those at `wanted`, and the known ones that they depend on.
    observed : ndarray
        The scores of the known days, dates by stations.
    """

    element: FittedElement
    sites: Indices
    overrides: Overrides
    dates: pd.DatetimeIndex
    wanted: slice
    members: Floats
    observed: Floats
    krigings: list[_Kriging]

    @classmethod
    def of(
        cls, element: FittedElement, dates: pd.DatetimeIndex, sites: Indices, overrides: Overrides
    ) -> Self:
        """Plan the draws of consecutive `dates`."""
        reach = _DAYS_GIVEN + MEMORY_DAYS
        around = pd.date_range(dates[0] - reach * _ONE_DAY, dates[-1] + reach * _ONE_DAY)
        is_known = element.known.iloc[:, sites].reindex(around).notna().to_numpy()
        is_known = is_known & element.climate.available[around.month - 1][:, sites]
        krigings = list(_krigings(element.history, is_known, around, reach))
        given = np.concatenate([[reach, reach + len(dates) - 1], *(own.given for own in krigings)])
        first, around = given.min(), around[given.min() : given.max() + 1]
        return cls(
            element=element,
            sites=sites,
            overrides=overrides,
            dates=around,
            wanted=slice(reach - first, reach - first + len(dates)),
            members=element.members(around, sites, overrides),
            observed=element.observed_scores(around, sites, overrides) if krigings else np.empty(0),
            krigings=[
                attrs.evolve(k, unknown=k.unknown - first, given=k.given - first) for k in krigings
            ],
        )

    def draw(self, weights: sparse.csr_array, out: Floats | None = None) -> Floats:
        """Return readings, draws by dates by stations. A station with too little data is NaN."""
        scores = self.element.combine(weights, self.members)
        (days, sites), mean, spread = self._gaps
        from_neighbours = mean + spread * scores[:, self.wanted][:, days, sites]
        self._condition(scores)
        scores = scores[:, self.wanted]
        scores[:, days, sites] = from_neighbours
        readings = self._readings(scores, out)
        (days, sites), values = self._fixed
        readings[:, days, sites] = values
        return readings

    def _condition(self, scores: Floats) -> None:
        """Shift each draw by the kriged difference between the known days and its own."""
        for own, (observed, dry_limit, dry_mean) in zip(self.krigings, self._given, strict=True):
            drawn = scores[:, own.given[:, None], own.columns]
            if self.element.climate.is_amount:  # A dry day's score is not known, nor is a draw's.
                drawn = np.where(drawn <= dry_limit, dry_mean, drawn)
            rows = slice(own.unknown[0], own.unknown[-1] + 1)
            columns = slice(None) if len(own.columns) == len(self.sites) else own.columns
            scores[:, rows, columns] += np.moveaxis(
                np.tensordot(own.weights, observed - drawn, (1, 1)), 0, 1
            )

    def _readings(self, scores: Floats, out: Floats | None) -> Floats:
        """Look up the anomaly of each score, and put the climate back."""
        table, starts, location, scale, per_unit, origin, low, high = self._transform
        if self.element.climate.is_amount:
            scores = self._cycle[0] + self._cycle[1] * scores
        scores = scores * np.float32(1 / (FINE_SCORES[1] - FINE_SCORES[0]))
        middle = len(FINE_SCORES) // 2
        np.clip(scores, -middle, middle, out=scores)
        values = table.take(np.rint(scores, out=scores).astype(np.intp) + starts, mode="clip")
        values *= scale
        values += location
        if np.isfinite(low).any():
            np.clip(values, low, high, out=values)
        is_rounded = self.element.climate.step[self.sites] > 0
        np.rint(values, out=values, where=True if is_rounded.all() else is_rounded)
        readings = np.divide(values, per_unit, out=out)
        return np.add(readings, origin, out=readings) if origin.any() else readings

    @cached_property
    def _given(self) -> list[Floats]:
        """For each kriging's known days: their scores, and the limit and mean of a dry day's."""
        cells = np.ix_(day_of_year(self.dates), self.sites)
        tables = [self.observed, *(part[cells] for part in self.element.climate.dry_scores)]
        return [
            np.array([table[np.ix_(own.given, own.columns)] for table in tables], dtype=np.float32)
            for own in self.krigings
        ]

    @cached_property
    def _cycle(self) -> Floats:
        cells = np.ix_(day_of_year(self.dates[self.wanted]), self.sites)
        climate = self.element.climate
        return np.array([climate.cycle[cells], climate.spread[cells]], dtype=np.float32)

    @cached_property
    def _transform(self) -> tuple[Any, ...]:
        """The constants of `_readings`, which works in steps of each station's resolution."""
        climate, dates, sites = self.element.climate, self.dates[self.wanted], self.sites
        months, rows = np.unique(dates.month - 1, return_inverse=True)
        table = climate.fine_quantiles[np.ix_(months, sites)].ravel()
        starts = (rows[:, None] * len(sites) + np.arange(len(sites))) * len(FINE_SCORES)
        step, origin = climate.step[sites], climate.origin[sites]
        per_unit = np.round(1 / np.where(step > 0, step, 1), 10)
        location, scale = (
            part[:, sites] for part in climate.location_and_scale(dates, self.overrides)
        )
        element = self.element
        is_to_come = ~np.asarray(dates <= element.known.index.max())[:, None]
        factor = np.where(is_to_come, element.factor, 1)
        location, scale = factor * location + is_to_come * element.offset, factor * scale
        low, high = ((np.float32(end) - origin) * per_unit for end in climate.bounds)
        in_steps = ((location - origin) * per_unit, scale * per_unit, low, high)
        location, scale, low, high = (np.ascontiguousarray(part, np.float32) for part in in_steps)
        # NumPy is slow to broadcast along a last axis of a few stations.
        per_unit = np.tile(per_unit, (len(dates), 1))
        return table, starts + len(FINE_SCORES) // 2, location, scale, per_unit, origin, low, high

    @cached_property
    def _fixed(self) -> tuple[tuple[Indices, ...], Floats]:
        """The cells that are not drawn, and their values: known, or NaN for too little data."""
        dates = self.dates[self.wanted]
        known = self.element.known.iloc[:, self.sites].reindex(dates).to_numpy()
        is_available = self.element.climate.available[dates.month - 1][:, self.sites]
        cells = np.nonzero(np.isfinite(known) | ~is_available)
        return cells, known[cells]

    @cached_property
    def _gaps(self) -> tuple[tuple[Indices, ...], Floats, Floats]:
        """The unknown cells that other stations tell enough of, with their mean and spread."""
        element, dates = self.element, self.dates[self.wanted]
        known = element.known.reindex(dates).notna().to_numpy()
        mean, spread = (
            np.zeros((len(dates), len(self.sites))),
            np.ones((len(dates), len(self.sites))),
        )
        for column, site in enumerate(self.sites):
            neighbours = element.history.neighbours[site]
            if (known[:, neighbours].any(axis=1) & ~known[:, site]).any():
                nearby = element.observed_scores(dates, neighbours, self.overrides)
                coefficients, spread[:, column] = element.history.regression(site, nearby)
                mean[:, column] = (coefficients * np.nan_to_num(nearby)).sum(axis=1)
        cells = np.nonzero((spread < _NEIGHBOURS_SUFFICE) & ~known[:, self.sites])
        return cells, mean[cells], spread[cells]


def _krigings(
    history: ScoreHistory, is_known: Mask, dates: pd.DatetimeIndex, reach: int
) -> Iterator[_Kriging]:
    """Yield a kriging for each run of unknown days in ``dates[reach:-reach]``.

    A run is conditioned on the known days next to it, whichever part of it is asked for.
    """
    patterns, groups = np.unique(is_known.T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        edges = np.flatnonzero(np.diff(np.concatenate([[True], pattern, [True]])))
        for start, end in edges.reshape(-1, 2):
            unknown = np.arange(max(start, reach), min(end, len(dates) - reach))
            near = np.r_[start - _DAYS_GIVEN : start, end : end + _DAYS_GIVEN]
            near = near[(near >= 0) & (near < len(dates))]
            if not len(unknown) or not len(given := near[pattern[near]]):
                continue
            distance = np.abs(unknown[:, None] - given)
            if distance.min() > MEMORY_DAYS:
                continue
            month = dates[start if start else end].month - 1
            among = history.autocovariance(given[:, None] - given, month)
            weights = np.linalg.solve(among, history.autocovariance(distance, month).T).T
            weights *= distance.min(axis=1, keepdims=True) <= MEMORY_DAYS
            yield _Kriging(
                np.flatnonzero(groups.ravel() == number), unknown, given, weights.astype(np.float32)
            )
