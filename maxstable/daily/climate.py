"""The climate of one element: the distribution of each day at each station, in any year.

A day is ``cycle + level + spread * anomaly``, or ``level * anomaly`` for an amount such as rain.
The cycle and spread follow the day of the year. The level is forecast for six overlapping seasons,
as `ForecastMargin` forecasts any seasonal value. The anomaly has a quantile function for each
month, which maps a standard normal score to it. An amount's cycle within a month shifts that score,
so that a season's onset brings both more wet days and heavier ones.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from maxstable._core.findings import ignore_findings
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.daily.seasonality import (
    MONTH_OF_DAY,
    SCORES,
    day_of_year,
    fit_amounts,
    fit_anomalies,
    smooth_cycle,
)
from maxstable.exceptions import InputError
from maxstable.io.names import ELEMENTS
from maxstable.margins.data import find_lattice
from maxstable.margins.design import in_years
from maxstable.margins.forecast.fitted import FULL_RECORD, FittedForecast, ForecastDesign

#: The normal scores at which draws look up the quantile functions.
FINE_SCORES = np.linspace(SCORES[0], SCORES[-1], 5 * len(SCORES) - 4)
#: The months of each season, from 0 for January: December to February, February to April...
SEASON_MONTHS = (np.arange(0, 12, 2)[:, None] + [-1, 0, 1]) % 12
#: Months by seasons: a month is the middle of one season, or shared equally by two.
_MONTH_WEIGHTS = np.array([np.isin(range(12), own) for own in SEASON_MONTHS], dtype=float).T
#: The share of exact zeros from which an element that is never negative is an amount.
_ZEROS_OF_AN_AMOUNT = 0.02
#: The share of its days that a season needs to give a mean; for an amount, and for an extreme.
_COVERAGE, _COVERAGE_OF_AMOUNTS = 0.6, 0.8
#: The least and greatest factors by which an amount's level may differ from its usual one.
_LEVEL_FACTORS = (0.5, 2.0)
#: The greatest standard error of the logarithm of that factor.
_MOST_ERROR = math.log(_LEVEL_FACTORS[1]) / 2
#: The least margin, in degrees, beyond a station's usual temperatures before a reading is refused.
_LEAST_RANGE = 25.0

#: Values of covariates that take the place of those in the model's table.
Overrides = Mapping[str, float]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class DailyClimate:
    """The distribution of one element's days at K stations.

    Attributes
    ----------
    is_amount : bool
        Whether the level multiplies the anomaly, and many days are 0.
    bounds : (float, float)
        The least and greatest possible readings.
    step, origin : ndarray of shape (K,)
        Readings are ``origin + n * step``. A step of 0 is no rounding.
    available : ndarray of shape (12, K)
        The months for which a station has enough years.
    cycle, spread : ndarray of shape (366, K)
        For an amount, they apply to the score and not to the anomaly.
    levels : tuple of FittedForecast or None
        For each season, of the stations' means, or for an amount of their cube roots.
    usual_levels : ndarray of shape (6, K)
        The mean of those values over the record.
    quantiles : ndarray of shape (12, K, len(SCORES))
        Of the anomaly.
    """

    sites: pd.Index
    is_amount: bool
    bounds: tuple[float, float]
    step: Floats
    origin: Floats
    available: Mask
    cycle: Floats
    spread: Floats
    levels: tuple[FittedForecast | None, ...]
    usual_levels: Floats
    quantiles: Floats

    @classmethod
    def fit(cls, element: str, days: pd.DataFrame, design: ForecastDesign) -> Self:
        """Fit the climate to a table with a row for every date."""
        values, dates = days.to_numpy(), days.index
        is_amount, bounds = _kind_of(element, values)
        available = _available_months(days)
        if not available.any():
            raise InputError(
                f"The daily method needs {FULL_RECORD} years of {element} at some station."
            )
        values = np.where(available[dates.month - 1], values, np.nan)
        day = day_of_year(dates)
        means = seasonal_means(values, dates, smooth_cycle(values, day), is_amount)
        tables = [pd.DataFrame(own, np.unique(dates.year), days.columns) for own in means]
        step, origin = np.transpose([_resolution(column) for column in values.T])
        climate = cls(
            sites=days.columns,
            is_amount=is_amount,
            bounds=bounds,
            step=step,
            origin=origin,
            available=available,
            cycle=np.zeros((366, len(days.columns))),
            spread=np.ones((366, len(days.columns))),
            levels=tuple(fit_seasonal(table, design) for table in tables),
            usual_levels=np.nan_to_num([table.mean() for table in tables]),
            quantiles=np.empty(0),
        )
        level_free = climate.anomalies(values, dates)
        cycle, spread, quantiles = (fit_amounts if is_amount else fit_anomalies)(level_free, day)
        return attrs.evolve(climate, cycle=cycle, spread=spread, quantiles=quantiles)

    def location_and_scale(
        self, dates: pd.DatetimeIndex, overrides: Overrides | None = None
    ) -> tuple[Floats, Floats]:
        """Return ``a`` and ``b``, dates by stations, for which a day is ``a + b * anomaly``."""
        level, day = self._monthly(dates, overrides)[0], day_of_year(dates)
        if self.is_amount:
            return np.zeros_like(level), level
        return self.cycle[day] + level, self.spread[day]

    def anomalies(
        self, values: Floats, dates: pd.DatetimeIndex, overrides: Overrides | None = None
    ) -> Floats:
        """Take the cycle, level and spread out of readings, dates by stations."""
        location, scale = self.location_and_scale(dates, overrides)
        return (values - location) / scale

    def moved(
        self, days: pd.DataFrame, dates: pd.DatetimeIndex, sites: Indices, overrides: Overrides
    ) -> pd.DataFrame:
        """Return readings at some stations as they would be in the climate of other `dates`."""
        old_location, old_scale = (part[:, sites] for part in self.location_and_scale(days.index))
        location, scale = (part[:, sites] for part in self.location_and_scale(dates, overrides))
        moved = (location + scale * (days - old_location) / old_scale).clip(*self.bounds)
        step, origin = self.step[sites], self.origin[sites]
        rounded = origin + step * ((moved - origin) / np.where(step > 0, step, 1)).round()
        return moved.where(np.broadcast_to(step == 0, moved.shape), rounded.round(10))

    def scores(self, anomalies: Floats, dates: pd.DatetimeIndex, sites: Indices) -> Floats:
        """Turn anomalies into normal scores. A dry day gets the mean score of such days."""
        scores, months = np.empty(anomalies.shape), dates.month.to_numpy() - 1
        for month in np.unique(months):
            rows = np.flatnonzero(months == month)
            for column, site in enumerate(sites):
                own = anomalies[rows, column]
                scores[rows, column] = np.interp(own, self.quantiles[month, site], SCORES)
        if self.is_amount:
            cells = np.ix_(day_of_year(dates), sites)
            scores = (scores - self.cycle[cells]) / self.spread[cells]
            scores = np.where(anomalies <= 0, self.dry_scores[1][cells], scores)
        return scores.clip(-4.5, 4.5)

    def level_error(self, dates: pd.DatetimeIndex, overrides: Overrides | None = None) -> Floats:
        """Return the standard error of the level as a shift of the scores, dates by stations."""
        error, month = self._monthly(dates, overrides)[1], dates.month.to_numpy() - 1
        return error / self._gain[month]

    @cached_property
    def fine_quantiles(self) -> Floats:
        """The `quantiles` at `FINE_SCORES`, in single precision."""
        below, share = np.divmod(np.linspace(0, len(SCORES) - 1, len(FINE_SCORES)), 1)
        below = below.astype(int)
        above = np.minimum(below + 1, len(SCORES) - 1)
        quantiles, share = self.quantiles.astype(np.float32), share.astype(np.float32)
        return quantiles[..., below] * (1 - share) + quantiles[..., above] * share

    @cached_property
    def dry_scores(self) -> tuple[Floats, Floats]:
        """Days of the year by stations: the score below which it is dry, and the mean below it."""
        limit = SCORES[np.maximum((self.quantiles <= 0).sum(axis=-1) - 1, 0)]
        limit = (limit[MONTH_OF_DAY] - self.cycle) / self.spread
        return limit, -np.exp(-(limit**2) / 2 - log_ndtr(limit)) / math.sqrt(2 * math.pi)

    @cached_property
    def _gain(self) -> Floats:
        """Months by stations: the change in the mean, or its logarithm, per unit of score."""
        weights = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
        gain = self.quantiles @ (weights * SCORES)  # Stein's lemma.
        if self.is_amount:
            return np.maximum(gain / np.maximum(self.quantiles @ weights, 1e-100), 1.0)
        spread = np.array([self.spread[month == MONTH_OF_DAY].mean(axis=0) for month in range(12)])
        return np.maximum(gain * spread, 1e-12)

    @cached_property
    def _by_year(self) -> dict[Any, Floats]:
        """The results of `_forecast` so far, which every plan of draws asks for again."""
        return {}

    def _monthly(self, dates: pd.DatetimeIndex, overrides: Overrides | None) -> Floats:
        """Return the level and its error, each dates by stations."""
        years, rows = np.unique(dates.year, return_inverse=True)
        key = (*years.tolist(), *sorted((overrides or {}).items()))
        if (monthly := self._by_year.get(key)) is None:
            monthly = self._by_year[key] = self._forecast(years, overrides or {})
        return monthly[:, rows, dates.month.to_numpy() - 1]

    def _forecast(self, years: Indices, overrides: Overrides) -> Floats:
        """Return the level and its error, each years by months by stations."""
        by_season = np.array([self._season(k, years, overrides) for k in range(6)])
        monthly = np.einsum("ms,sfyk->fymk", _MONTH_WEIGHTS, by_season)
        # December belongs to the winter that ends in the next year.
        monthly[:, :, 11] += self._season(0, years + 1, overrides, otherwise=years) - by_season[0]
        level, error, fitted = monthly
        level, error = (part / np.maximum(fitted, 1) for part in (level, error))
        return np.array([np.exp(_credible(level, error)) if self.is_amount else level, error])

    def _season(
        self, season: int, years: Indices, overrides: Overrides, otherwise: Indices | None = None
    ) -> Floats:
        """Return one season's level, its error, and 1 where it has a fit: years by stations.

        For an amount, the first two are on a logarithmic scale.
        """
        result = np.zeros((3, len(years), len(self.sites)))
        if (margin := self.levels[season]) is None:
            return result
        climate, columns = margin.climate, self.sites.get_indexer(margin.sites)
        periods = climate.timeline.periods(
            covariates_of(margin.design, years, overrides, otherwise)
        )
        mean, usual = climate.mean(periods), self.usual_levels[season, columns]
        variance = climate.loading**2 * climate.common.variance(periods)
        variance = variance + climate.own.variance(periods)
        # The fitted level follows the record, so the anomalies that are left vary too little.
        variance += climate.spread**2 * (1 - climate.hindsight**2)
        if self.is_amount:
            factor = np.clip((mean / usual) ** 3, *_LEVEL_FACTORS)
            # In a dry season the error can exceed the level, and would itself bring rain.
            level, error = np.log(factor), np.minimum(3 * np.sqrt(variance) / usual, _MOST_ERROR)
        else:
            level, error = mean - usual, np.sqrt(variance)
        result[:, :, columns] = level, error, np.ones_like(level)
        return result


def _credible(change: Floats, error: Floats) -> Floats:
    """Shrink the change in an amount's level, years by months by stations, unless it is clear.

    Rain changes little beside its noise. So a month goes halfway to the change of the whole year,
    and then keeps the share of its change that its standard error does not explain.
    """
    precision = np.divide(1, error**2, out=np.zeros_like(error), where=error > 0)
    yearly = (precision * change).sum(axis=1) / (precision.sum(axis=1) + 1e-100)
    change = np.where(error > 0, (change + yearly[:, None]) / 2, 0)
    return change**3 / (change**2 + error**2 + 1e-100)


def covariates_of(
    design: ForecastDesign, years: Indices, overrides: Overrides, otherwise: Indices | None = None
) -> dict[str, Floats]:
    """Return the covariates in some years; for one that the table lacks, in `otherwise`."""
    covariates = {name: np.full(len(years), value) for name, value in overrides.items()}
    if (table := design.covariates) is not None and not {*table.columns} <= {*overrides}:
        listed = (
            years if otherwise is None else np.where(np.isin(years, table.index), years, otherwise)
        )
        covariates = in_years(design, pd.Index(listed)) | covariates
    return covariates | {"year": years.astype(float)}


def season_rows(dates: pd.DatetimeIndex, season: int) -> tuple[Mask, Indices]:
    """Return which dates are in a season, and for each the number of its year in the record."""
    month = dates.month.to_numpy() - 1
    number = dates.year.to_numpy() - dates.year[0] + ((season == 0) & (month == 11))
    inside = np.isin(month, SEASON_MONTHS[season]) & (number <= dates.year[-1] - dates.year[0])
    return inside, number[inside]


def by_season(
    values: Floats, dates: pd.DatetimeIndex, season: int, how: str, coverage: float
) -> Floats:
    """Reduce each year's season to one value a station; NaN if it has too few of its days.

    Coverage is relative to a station's fullest season, since a record may omit whole months.
    """
    inside, years = season_rows(dates, season)
    groups = pd.DataFrame(values[inside]).groupby(years)
    counts = groups.count()
    reduced = groups.agg(how).where(counts >= np.maximum(coverage * counts.max(), 1))
    return reduced.reindex(range(dates.year[-1] - dates.year[0] + 1)).to_numpy()


def seasonal_means(
    values: Floats, dates: pd.DatetimeIndex, cycle: Floats, is_amount: bool
) -> Floats:
    """Return seasons by years by stations: the means, or for an amount their cube roots.

    A mean of anomalies from the `cycle` is not biased by which of the days are missing.
    """
    anomalies, means = values - cycle[day_of_year(dates)], []
    for season, months in enumerate(SEASON_MONTHS):
        coverage = _COVERAGE_OF_AMOUNTS if is_amount else _COVERAGE
        mean = by_season(anomalies, dates, season, "mean", coverage)
        mean = mean + cycle[np.isin(MONTH_OF_DAY, months)].mean(axis=0)
        means.append(np.cbrt(np.maximum(mean, 0)) if is_amount else mean)
    return np.array(means)


def fit_seasonal(table: pd.DataFrame, design: ForecastDesign) -> FittedForecast | None:
    """Fit a forecast to the stations of a table that have enough years; None if none has."""
    table = table.loc[:, (table.count() >= FULL_RECORD) & (table.nunique() > 2)]
    if table.empty:
        return None
    with ignore_findings():  # They would speak of tables that the user has never seen.
        return FittedForecast.fit(design, table.dropna(how="all"))


def _kind_of(element: str, values: Floats) -> tuple[bool, tuple[float, float]]:
    """Return whether an element is an amount, and its bounds."""
    quantity = ELEMENTS[element].quantity if element in ELEMENTS else None
    least = np.nanmin(values)
    bounds = _bounds_of(element)
    if bounds[0] == 0:
        return quantity == "precipitation", bounds
    zeros = (values == 0).sum() / np.isfinite(values).sum()
    if quantity is None and least == 0 and zeros > _ZEROS_OF_AN_AMOUNT:
        return True, (0.0, math.inf)
    return False, bounds


def _bounds_of(element: str) -> tuple[float, float]:
    if element == "RH":
        return 0.0, 100.0
    is_positive = element in ELEMENTS and ELEMENTS[element].quantity != "temperature"
    return 0.0 if is_positive else -math.inf, math.inf


def check_readings(element: str, days: pd.DataFrame) -> None:
    """Refuse a table with no readings, or with one that cannot be true."""
    if not days.count().any():
        raise InputError(f"The table of {element} has no readings.")
    low, high = _bounds_of(element)
    if element in ELEMENTS and ELEMENTS[element].quantity == "temperature":
        # No temperature lies beyond a station's usual range by as much again.
        usual = days.quantile([0.002, 0.998]).to_numpy()
        low, high = usual + np.outer([-1, 1], np.fmax(usual[1] - usual[0], _LEAST_RANGE))
    values = days.to_numpy()
    if (wrong := (values < low) | (values > high)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{element} cannot be {values[row, column]:g} at {days.columns[column]}, as it is on "
            f"{days.index[row]:%Y-%m-%d}. Correct it, or make it a missing value."
        )


def _available_months(days: pd.DataFrame) -> Mask:
    """Return, months by stations, where at least half of the days are known in enough years."""
    known = days.notna().groupby([days.index.month, days.index.year]).sum() >= 15
    years = known.groupby(level=0).sum().reindex(range(1, 13), fill_value=0)
    return years.to_numpy() >= FULL_RECORD


def _resolution(values: Floats) -> tuple[float, float]:
    """Return the step and origin on which a station's latest readings lie; 0 for no step."""
    latest = np.unique(values[np.isfinite(values)][-1500:])
    for step in (1, 0.5, 0.1, 0.01):
        if np.allclose(latest / step, np.round(latest / step), rtol=0, atol=1e-3):
            return step, 0.0
    with suppress(InputError):
        return find_lattice(latest) or (0.0, 0.0)
    return 0.0, 0.0
