"""Fitting one element, with tails that agree with the forecast of each season's extreme."""

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtr

from maxstable._core.typing import Floats
from maxstable.daily.climate import (
    SEASON_MONTHS,
    DailyClimate,
    by_season,
    covariates_of,
    fit_seasonal,
)
from maxstable.daily.history import ScoreHistory
from maxstable.daily.seasonality import SCORES
from maxstable.daily.simulation import FittedElement, draw_weights
from maxstable.margins.forecast.fitted import FittedForecast, ForecastDesign

#: The share of a day's adjustment to the forecast of the extreme, at rising exceedance rates.
_RATES, _SHARES = np.array([0.2, 1.0, 4.0]), np.array([1.0, 0.5, 0.0])
#: The probabilities at which the season's highest score is compared with that of independent days.
_MATCHED = np.array([0.1, 0.3, 0.5, 0.7, 0.9, 0.97])
_DRAWS, _SITES_AT_ONCE = 600, 64
#: An amount's wettest day has no extreme-value distribution if more seasons than this are dry.
_MOST_DRY_SEASONS = 0.1
_COVERAGE = 0.8


def fit_element(element: str, days: pd.DataFrame, design: ForecastDesign) -> FittedElement:
    """Fit one element to a table with a row for every date of a whole number of years."""
    climate = DailyClimate.fit(element, days, design)
    history = ScoreHistory.fit(climate, days)
    fitted = FittedElement(
        climate=climate, history=history, first_day=f"{days.index[0]:%Y-%m-%d}", known=days
    )
    quantiles = climate.quantiles.copy()
    for sign in (1,) if climate.is_amount else (1, -1):
        quantiles += _tail_adjustment(fitted, design, sign)
    # From the median outwards, so that neither tail's adjustment can disturb the other.
    middle = len(SCORES) // 2
    quantiles[..., middle:] = np.maximum.accumulate(quantiles[..., middle:], axis=-1)
    quantiles[..., middle::-1] = np.minimum.accumulate(quantiles[..., middle::-1], axis=-1)
    return attrs.evolve(fitted, climate=attrs.evolve(climate, quantiles=quantiles))


def _tail_adjustment(fitted: FittedElement, design: ForecastDesign, sign: int) -> Floats:
    """Return the change in the anomaly's quantiles that gives one tail its forecast extremes."""
    climate, days = fitted.climate, fitted.known
    values = np.where(climate.available[days.index.month - 1], days.to_numpy(), np.nan)
    design = attrs.evolve(design, extreme="max" if sign > 0 else "min")
    total, seasons = np.zeros(climate.quantiles.shape), np.zeros(climate.quantiles.shape[:2])
    for season, months in enumerate(SEASON_MONTHS):
        extremes = by_season(values, days.index, season, design.extreme, _COVERAGE)
        table = pd.DataFrame(extremes, np.unique(days.index.year), days.columns)
        at_bound = table.isin(climate.bounds).sum() > _MOST_DRY_SEASONS * table.count()
        if (margin := fit_seasonal(table.loc[:, ~at_bound], design)) is not None:
            sites = climate.sites.get_indexer(margin.sites)
            total[np.ix_(months, sites)] += _season_adjustment(fitted, margin, season)
            seasons[np.ix_(months, sites)] += 1
    return total / np.maximum(seasons, 1)[..., None]


def _season_adjustment(fitted: FittedElement, margin: FittedForecast, season: int) -> Floats:
    """Return the adjustment for one season and tail: its months by its stations by scores.

    A level that the season's days pass at some rate is moved to the level that the forecast of the
    season's extreme gives that rate. The days come in clusters, so the rate of seasons that pass a
    level is a power of the expected number of such days, fitted to draws.
    """
    climate, sign, months = fitted.climate, margin.design.sign, SEASON_MONTHS[season]
    sites, year = climate.sites.get_indexer(margin.sites), fitted.known.index[-1].year
    dates = pd.date_range(f"{year - (season == 0)}-{months[0] + 1}-01", periods=90)
    location, scale = (part[:, sites] for part in climate.location_and_scale(dates))
    # Each month stands for three spans of ten days, with their own place in the seasonal cycle.
    spans = [part.reshape(3, 3, 10, -1).mean(axis=2)[..., None] for part in (location, scale)]
    quantiles = climate.quantiles[np.ix_(months, sites)]
    levels = sign * (spans[0] + spans[1] * quantiles[:, None])[..., ::sign]
    available = climate.available[np.ix_(months, sites)]

    factor, power = _clustering(fitted, dates, sites, sign)
    usual = levels.mean(axis=1)
    expected = np.zeros(usual.shape)
    for k in range(len(sites)):
        for own in levels[available[:, k], :, k].reshape(-1, len(SCORES)):
            expected[:, k] += 10 * ndtr(-np.interp(usual[:, k], own, SCORES))
    rates = np.maximum(factor[:, None] * expected**power, 1e-12)

    covariates = covariates_of(margin.design, np.array([year]), {})
    forecast = margin.predict(covariates, 1, margin.sites)[0]
    # The inverse is costly, and smooth in the logarithm of the rate.
    grid = np.geomspace(1e-12, _RATES[-1], 60)
    target = sign * forecast.level(grid[:, None]).T
    wanted = [np.interp(np.log(rates[:, k]), np.log(grid), own) for k, own in enumerate(target)]
    share = np.interp(np.log(rates), np.log(_RATES), _SHARES) * (SCORES > 0)
    change = share * (np.swapaxes(wanted, 0, 1) - usual) / spans[1].mean(axis=1)
    is_dry = climate.is_amount & (quantiles <= 0)
    return np.where(is_dry, 0, sign * change[..., ::sign])


def _clustering(
    fitted: FittedElement, dates: pd.DatetimeIndex, sites: np.ndarray, sign: int
) -> tuple[Floats, float]:
    """Fit ``rate = factor * days ** power``, with a factor for each station.

    ``rate`` is the exceedance rate of the season's extreme at a level, and ``days`` is the number
    of days that would pass it if the scores were standard normal.
    """
    weights = draw_weights(_DRAWS, fitted.history.n_years, np.random.default_rng(0))
    available = fitted.climate.available[dates.month - 1][:, sites]
    highest = []
    for first in range(0, len(sites), _SITES_AT_ONCE):
        some = slice(first, first + _SITES_AT_ONCE)
        scores = fitted.scores(weights, dates, sites[some]) * (sign * available[:, some]).astype(
            np.float32
        )
        highest.append(np.quantile(scores.max(axis=1), _MATCHED, axis=0))
    days = np.log(available.sum(axis=0) * ndtr(-np.hstack(highest)))
    rates = np.log(-np.log(_MATCHED))
    power = float(np.polyfit(days.mean(axis=1), rates, 1)[0])
    return np.exp(rates.mean() - power * days.mean(axis=0)), power
