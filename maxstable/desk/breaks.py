"""Breaks at a sheet's stations: adjusting for them, and measuring their effect on its prices."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import ignore_findings, warn
from maxstable._core.messages import listing, quoted, some
from maxstable._core.typing import FilePath, Floats
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.daily.climate import DailyClimate, seasonal_means
from maxstable.daily.weather import DailyWeather
from maxstable.desk.inputs import DailyFiles
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.breaks import Network, StationBreaks, adjusted, with_sizes
from maxstable.indices.elements import sources_of, table_of
from maxstable.io.breaks import read_breaks
from maxstable.io.names import match_sites
from maxstable.models.weather import IndexWeather, weather_of
from maxstable.pricing.book import Simulator, joint_for, on_model_sites
from maxstable.pricing.portfolio import Portfolio
from maxstable.sheets.reader import TermSheet

#: True accepts the breaks that are found, and a table or its file lists the user's own.
Adjustment: TypeAlias = bool | pd.DataFrame | FilePath | None

#: A break is a warning if it moves some expected payout by this share, and otherwise a note.
_MATERIAL = 0.05
# The years that are simulated to measure that. Days cost far more than indices.
_YEARS_OF_INDICES, _YEARS_OF_DAYS = 10_000, 2000
_FEWEST_PAYOUTS = 10
_RECENT_YEARS = 25  # An older break hardly moves a forecast.
_REMEDIES = (
    "Check the station's history. To adjust the earlier years, pass adjust_breaks=True, or a table "
    "of the sites and dates that you accept.",
    "Check the station's history. To adjust the earlier years, pass --adjust-breaks, alone or with "
    "a file of the sites and dates that you accept.",
)


def file_of(adjustment: Adjustment) -> list[FilePath]:
    """Return the file of the user's breaks, if there is one, to list among a job's inputs."""
    return [adjustment] if isinstance(adjustment, str | PathLike) else []


def treat_breaks(
    sheet: TermSheet, files: DailyFiles, adjustment: Adjustment, from_year: int | None
) -> list[StationBreaks]:
    """Adjust the days in `files` as the user asks. Return those breaks, and any that remain."""
    stations = defaultdict[str, dict[Hashable, None]](dict)
    for contract in sheet.contracts:
        for station, element in _series_behind(contract, sheet):
            stations[element][station] = None
    listed = None
    if not isinstance(adjustment, bool | None):
        listed = _checked(read_breaks(adjustment), {e: files.element(e) for e in stations})
    result: list[StationBreaks] = []
    for element, in_book in stations.items():
        days = files.element(element)
        network, given = Network.of(days), []
        if listed is not None:
            own = listed[listed["site"].isin(days.columns)]
            for site, rows in with_sizes(network, own, element).groupby("site", sort=False):
                given.append(
                    StationBreaks.of(days, site, network.compare(site), rows, is_adjusted=True)
                )
        if given:
            network = Network.of(days := adjusted(days, given))
        found = []
        for site in filter(days.columns.__contains__, in_book):
            comparison = network.compare(site)
            rows = network.search(comparison) if comparison else pd.DataFrame()
            if comparison and from_year is not None:
                rows = rows[rows["date"] > pd.Timestamp(from_year, 1, 1)]
            found.append(
                StationBreaks.of(days, site, comparison, rows, is_adjusted=adjustment is True)
            )
        if given or adjustment is True:
            files.replace(element, adjusted(days, found) if adjustment is True else days)
        result += [*given, *found]
    if done := [own for own in result if own.is_adjusted and len(own.table)]:
        each = "; ".join(f"{own.title}, {own.in_words(most=len(own.table))}" for own in done)
        message = f"As asked, the years before these breaks were adjusted: {each}."
        warn("data.breaks-adjusted", message, dict.fromkeys(own.site for own in done))
    elif adjustment is True or listed is not None:
        warn("data.nothing-adjusted", "There was no break to adjust in this sheet's data.")
    return result


def _series_behind(contract: Contract, sheet: TermSheet) -> list[tuple[Hashable, str]]:
    """Return the stations and elements on which one of the sheet's contracts settles."""
    sites: list[Any] = sites_of([contract])
    return [(site, e) for peril, site in sites for e in _elements_of(sheet.indices[peril])]


def _elements_of(index: WeatherIndex) -> list[str]:
    return [source for element in index.elements for source in sources_of(element)]


def _checked(listed: pd.DataFrame, daily: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the user's breaks with their sites spelled as in the data."""
    known = list(dict.fromkeys(site for days in daily.values() for site in days))
    listed = listed.assign(site=match_sites(listed["site"], known, "the breaks"))
    if unknown := [site for site in listed["site"].unique() if site not in known]:
        raise InputError(f"The breaks name {listing(unknown)}, which the daily files do not hold.")
    has_size = listed[["shift", "factor"]].notna().any(axis=1)
    if len(daily) > 1 and (has_size & (listed["element"] == "")).any():
        raise InputError(
            f"The sheet needs {listing(daily)}, so a break with a size needs a column 'element' "
            "to say which it is for."
        )
    return listed


class _Effect(NamedTuple):
    """How adjusting moves an expected payout, and its mean size. NaN if it could not be told."""

    change: float = np.nan
    size: float = np.nan
    is_one_sided: bool = False

    @property
    def share(self) -> float:
        return self.change / self.size

    def __str__(self) -> str:
        if np.isnan(self.change):
            return "by an amount that could not be measured, as it seldom pays"
        amount = f"{float(f'{self.change:.2g}'):+,.12g}"
        return f"by about {self.share:+z.0%}" if self.is_one_sided else f"by about {amount}"


def warn_of_breaks(
    breaks: Sequence[StationBreaks], sheet: TermSheet, files: DailyFiles, book: Portfolio, year: int
) -> list[StationBreaks]:
    """Warn of each break that was not adjusted. Return all of them, with their effects."""
    open_breaks = [own for own in breaks if len(own.table) and not own.is_adjusted]
    resting_on = defaultdict(list)
    for row, contract in enumerate(sheet.contracts):
        for series in _series_behind(contract, sheet):
            resting_on[series].append(row)
    rows = sorted({row for own in open_breaks for row in resting_on[own.site, own.element]})
    effects = dict.fromkeys(rows, _Effect())
    with ignore_findings(), suppress(InputError):  # Pricing gives its own reasons for failing.
        if rows:
            effects |= zip(rows, _effects(open_breaks, files, book, rows, year), strict=True)
    names, described = label(book.contracts), {}
    for own in open_breaks:
        moved = {names[row]: effects[row] for row in resting_on[own.site, own.element]}
        ranked = sorted(moved, key=lambda name: -np.nan_to_num(abs(moved[name].share)))
        largest = moved[ranked[0]].share
        is_recent = own.table["date"].max().year > year - _RECENT_YEARS
        is_unknown = is_recent and any(np.isnan(effect.change) for effect in moved.values())
        effect = some([f"{quoted(name)} {moved[name]}" for name in ranked], most=3)
        is_material = abs(largest) >= _MATERIAL or is_unknown
        warn(
            "data.station-break" if is_material else "data.minor-break",
            f"{own.title} shifted against its neighbours, as when a station moves: "
            f"{own.in_words()}. Adjusting the breaks found would change the expected payout of "
            f"{effect}.",
            [own.site],
            *(_REMEDIES if is_material else ()),
            effect=largest,
        )
        described[own] = attrs.evolve(own, effect=largest)
    return [described.get(own, own) for own in breaks]


def _effects(
    breaks: Sequence[StationBreaks], files: DailyFiles, book: Portfolio, rows: list[int], year: int
) -> Iterator[_Effect]:
    """Settle these contracts on the same simulated years, with and without the adjustment.

    Only the forecasts are refitted. A whole new fit would double the time of a job.
    """
    weather: Any = weather_of(book)
    contracts = on_model_sites([book.contracts[row] for row in rows], weather)
    stations = list(dict.fromkeys(own.site for own in breaks))
    daily = {}
    for element in dict.fromkeys(own.element for own in breaks):
        days = files.element(element).reindex(columns=stations)
        daily[element] = adjusted(days, [own for own in breaks if own.element == element])
    if weather.perils:
        refitted: Any = _with_margins(weather, contracts, breaks, daily, files)
    else:
        refitted = _with_levels(weather, daily)
    n_years = _YEARS_OF_INDICES if weather.perils else _YEARS_OF_DAYS

    def payouts(fitted: Any) -> Floats:
        simulator = Simulator(contracts, joint_for(contracts, fitted, year))
        return simulator.draw(min(n_years, simulator.batch_size), np.random.default_rng(0)).T

    for before, after in zip(payouts(weather), payouts(refitted), strict=True):
        if np.count_nonzero(before) < _FEWEST_PAYOUTS:
            yield _Effect()
        else:
            is_one_sided = bool(min(before.min(), after.min()) >= 0)
            yield _Effect((after - before).mean(), np.abs(before).mean(), is_one_sided)


def _with_margins(
    weather: IndexWeather,
    contracts: Sequence[Contract],
    breaks: Sequence[StationBreaks],
    daily: Mapping[str, pd.DataFrame],
    files: DailyFiles,
) -> IndexWeather:
    """Refit the margin of each index that the contracts have at a station with a break."""
    perils = {}
    for peril, _, stations in weather.split(sites_of(contracts)):
        index, table = peril.margin.index, peril.margin.history
        assert index is not None and table is not None  # noqa: PT018
        moved = [own.site for own in breaks if own.element in _elements_of(index)]
        if not set(moved) & set(stations):
            continue
        moved = list(table.columns.intersection(moved))
        days = {
            e: daily.get(e, files.element(e)).reindex(columns=moved) for e in _elements_of(index)
        }
        table = table.copy()
        table.update(index({element: table_of(days, element) for element in index.elements}))
        perils[peril.name] = peril.with_parts(peril.margin.refit(table))
    return weather.with_perils(perils)


def _with_levels(weather: DailyWeather, daily: Mapping[str, pd.DataFrame]) -> DailyWeather:
    """Refit the forecasts of each season's level."""
    elements = dict(weather.elements)
    for element, days in daily.items():
        own = elements[element]
        known = own.known[own.known.columns.intersection(days.columns)]
        climate = _refitted(own.climate, known, days.reindex_like(known))
        elements[element] = attrs.evolve(own, climate=climate)
    return attrs.evolve(weather, elements=elements)


def _refitted(climate: DailyClimate, known: pd.DataFrame, days: pd.DataFrame) -> DailyClimate:
    cycle, years = np.zeros((366, known.shape[1])), np.unique(known.index.year)
    before, after = (
        seasonal_means(table.to_numpy(), known.index, cycle, climate.is_amount)
        for table in (known, days)
    )
    levels = []
    for margin, change in zip(climate.levels, after - before, strict=True):
        if margin is not None and (table := margin.history) is not None:
            change = pd.DataFrame(change, years, known.columns).reindex_like(table)
            margin = margin.refit(table + change.fillna(0))
        levels.append(margin)
    return attrs.evolve(climate, levels=tuple(levels))
