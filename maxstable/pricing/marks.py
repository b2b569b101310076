"""A season under way in a `DailyModel`: each index so far, what is due, and its possible ends."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from maxstable._core.typing import At
from maxstable.contracts.base import Contract, label
from maxstable.contracts.ranges import as_readings, payout_range
from maxstable.contracts.settlement import index_of
from maxstable.daily.weather import DailyWeather, IndexSite
from maxstable.indices.elements import table_of
from maxstable.indices.station_season import StationSeason, running_index

#: The probabilities of the fan's edges and of its middle.
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_FAN_DRAWS, _FAN_DATES = 1000, 25


def seasons_of(
    weather: DailyWeather, sites: Sequence[IndexSite], at: At
) -> dict[Hashable, StationSeason]:
    """Return the days on record of each site's season."""
    year, seasons = weather.period(at)[0], dict[Hashable, StationSeason]()
    for index, station in sites:
        known = {e: weather.elements[e].known[station] for e in weather.sources(index)}
        dates = index.dates(year)
        seasons[index, station] = StationSeason(
            index, {e: x.reindex(dates) for e, x in known.items()}
        )
    return seasons


def marks_of(
    contracts: Sequence[Contract], seasons: Mapping[Hashable, StationSeason]
) -> pd.DataFrame:
    """Return each contract's index ``so_far``, and what is ``already_due`` whatever is to come.

    Nothing is due while a contract may still either pay or receive.
    """
    so_far = {site: np.array([own.so_far]) for site, own in seasons.items()}
    low, high = as_readings({site: own.bounds for site, own in seasons.items()})
    rows = [
        (index_of(contract, so_far).item(), np.clip(0, *payout_range(contract, low, high)).item())
        for contract in contracts
    ]
    return pd.DataFrame(rows, label(contracts), ["so_far", "already_due"], dtype=float)


def fan_of(
    weather: DailyWeather, site: IndexSite, at: At, seed: int
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the index up to each day on record, and its `FAN` up to some of the later dates."""
    (index, station), season = site, seasons_of(weather, [site], at)[site]
    dates, n_known = season.dates, np.flatnonzero(np.isfinite(season.days))[-1] + 1
    weights = weather.draw_weights(_FAN_DRAWS, np.random.default_rng(seed))
    plans = {e: weather.plan(e, [station], dates, weather.period(at)[1]) for e in season.readings}
    drawn = {e: pd.DataFrame(plan.draw(weights)[..., 0].T, dates) for e, plan in plans.items()}
    days = index.select({e: table_of(drawn, e).to_numpy() for e in index.elements})
    ends = np.unique(np.linspace(n_known - 1, len(dates) - 1, _FAN_DATES).round().astype(int))
    fan = np.quantile(running_index(index, days, ends), FAN, axis=1).T
    so_far = running_index(index, season.days, np.arange(n_known))[:, 0]
    return pd.Series(so_far, dates[:n_known]), pd.DataFrame(fan, dates[ends], FAN)
