"""Breaks at a sheet's stations: adjusting for them, and measuring their effect on its prices."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple, TypeAlias, cast

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import ignore_findings, warn
from maxstable._core.messages import listing, quoted, some
from maxstable._core.typing import FilePath, Floats
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.daily.climate import SEASON_MONTHS, DailyClimate, fit_seasonal, seasonal_means
from maxstable.daily.weather import DailyWeather
from maxstable.desk.inputs import DailyFiles
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.breaks import Network, StationBreaks, adjusted, at_resolution_of, with_sizes
from maxstable.indices.elements import sources_of, table_of
from maxstable.io.breaks import read_breaks
from maxstable.io.names import match_sites
from maxstable.margins.fitted import FittedMargin
from maxstable.models.weather import IndexWeather, weather_of
from maxstable.pricing.book import joint_for, on_model_sites, settle_all
from maxstable.pricing.portfolio import Portfolio
from maxstable.sheets.reader import TermSheet

#: True accepts the breaks that are found, and a table or its file lists the user's own.
Adjustment: TypeAlias = bool | pd.DataFrame | FilePath | None

#: A break is a warning if it moves some expected payout by this share, and otherwise a note.
_MATERIAL = 0.05
# The years that are simulated to measure that. Days cost far more than indices.
_YEARS_OF_INDICES, _YEARS_OF_DAYS = 10_000, 2000
_FEWEST_PAYOUTS = 10
#: Ages in years: a recent break warns if it is large or its effect is unknown, and the effect of an
#: old one is not measured.
_RECENT, _FORGOTTEN_AFTER = 25, 50
_RATES = np.geomspace(3, 0.01, 8)[:, None]  # Of exceedance, at which two forecasts are compared.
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
    sheet: TermSheet, files: DailyFiles, adjustment: Adjustment, from_year: int | None, year: int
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
        if max(own.table["date"].max() for own in done) > pd.Timestamp(year, 1, 1):
            message += f" That includes days of {year}, though contracts settle on them unadjusted."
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
    breaks: Sequence[StationBreaks], sheet: TermSheet, refit: "Refit"
) -> list[StationBreaks]:
    """Warn of each break that was not adjusted. Return all of them, with their effects."""
    resting_on = defaultdict(list)
    for row, contract in enumerate(sheet.contracts):
        for series in _series_behind(contract, sheet):
            resting_on[series].append(row)
    ages = {
        own: refit.year - own.table["date"].max().year
        for own in breaks
        if len(own.table) and not own.is_adjusted
    }
    measured = [own for own, age in ages.items() if age <= _FORGOTTEN_AFTER]
    rows = sorted({row for own in measured for row in resting_on[own.site, own.element]})
    effects = dict.fromkeys(rows, _Effect())
    with ignore_findings(), suppress(InputError):  # Pricing gives its own reasons for failing.
        if rows:
            effects |= zip(rows, refit.effects(measured, rows), strict=True)
    names, described = label(refit.book.contracts), {}
    for own, age in ages.items():
        found = f"{own.title} shifted against its neighbours, as a station does when it moves"
        found += f": {own.in_words()}."
        if own not in measured:
            warn("data.minor-break", f"{found} That is too long ago to matter much.", [own.site])
            continue
        moved = {names[row]: effects[row] for row in resting_on[own.site, own.element]}
        ranked = sorted(moved, key=lambda name: -np.nan_to_num(abs(moved[name].share)))
        largest = float(moved[ranked[0]].share)
        is_unknown = age <= _RECENT and any(np.isnan(effect.change) for effect in moved.values())
        is_material = abs(largest) >= _MATERIAL or is_unknown or own.is_large(refit.year - _RECENT)
        effect = some([f"{quoted(name)} {moved[name]}" for name in ranked], most=3)
        warn(
            "data.station-break" if is_material else "data.minor-break",
            f"{found} Adjusting for the breaks found would change the expected payout of {effect}.",
            [own.site],
            *(_REMEDIES if is_material else ()),
            effect=largest,
        )
        described[own] = attrs.evolve(own, effect=largest)
    return [described.get(own, own) for own in breaks]


@attrs.frozen(eq=False)
class Refit:
    """Refits a book's forecasts to adjusted days. A whole new fit would double a job's time.

    Attributes
    ----------
    tables : dict
        By peril, the table of its index.
    """

    book: Portfolio
    tables: Mapping[Hashable, pd.DataFrame]
    files: DailyFiles
    year: int

    def effects(self, breaks: Sequence[StationBreaks], rows: list[int]) -> Iterator[_Effect]:
        """Settle these contracts on the same simulated years, with and without the adjustment."""
        weather: Any = weather_of(self.book)
        contracts = on_model_sites([self.book.contracts[row] for row in rows], weather)
        sites, joint = sites_of(contracts), joint_for(contracts, weather, self.year)
        n_years = min(_YEARS_OF_INDICES if weather.perils else _YEARS_OF_DAYS, joint.batch_size)
        before = joint.draw(n_years, np.random.default_rng(0))
        if weather.perils:
            refitted = joint_for(contracts, self._with_margins(weather, sites, breaks), self.year)
            after = refitted.draw(n_years, np.random.default_rng(0))
        else:
            after = self._moved_days(weather, before, breaks)
        paid = (settle_all(contracts, years, n_years) for years in (before, after))
        for old, new in zip(*paid, strict=True):
            if np.count_nonzero(old) < _FEWEST_PAYOUTS:
                yield _Effect()
            else:
                yield _Effect(
                    (new - old).mean(), np.abs(old).mean(), min(old.min(), new.min()) >= 0
                )

    def _days(self, element: str, breaks: Sequence[StationBreaks]) -> pd.DataFrame:
        """Return an element's adjusted days, at the stations that have a break in any."""
        stations = list(dict.fromkeys(own.site for own in breaks))
        days = self.files.element(element).reindex(columns=stations)
        return adjusted(days, [own for own in breaks if own.element == element])

    def _refitted(
        self, margin: FittedMargin, index: WeatherIndex, breaks: Sequence[StationBreaks]
    ) -> FittedMargin:
        """Return an index's margin, refitted to the adjusted days."""
        breaks = [own for own in breaks if own.element in _elements_of(index)]
        days = {element: self._days(element, breaks) for element in _elements_of(index)}
        table = cast(pd.DataFrame, margin.history).copy()
        table.update(index({element: table_of(days, element) for element in index.elements}))
        return margin.refit(table)

    def _with_margins(
        self, weather: IndexWeather, sites: list[Hashable], breaks: Sequence[StationBreaks]
    ) -> IndexWeather:
        perils = {}
        for peril, _, stations in weather.split(sites):
            index = cast(WeatherIndex, peril.margin.index)
            if any(_has_break(index, station, breaks) for station in stations):
                perils[peril.name] = peril.with_parts(self._refitted(peril.margin, index, breaks))
        return weather.with_perils(perils)

    def _moved_days(
        self, weather: DailyWeather, before: Mapping[Any, Floats], breaks: Sequence[StationBreaks]
    ) -> dict[Any, Floats]:
        """Return the indices of the same simulated years, under the refitted forecasts.

        As in the model itself, a season's extreme follows a forecast of that extreme, and other
        indices follow the level of the days.
        """
        after, others = dict(before), []
        for index in dict.fromkeys(index for index, _ in before):
            stations = [s for own, s in before if own == index and _has_break(index, s, breaks)]
            design = attrs.evolve(weather.design, extreme=index.extreme or "max")
            is_ahead = not weather.is_known(index, stations, index.dates(self.year)).any(axis=None)
            table = self.tables[str(index)]
            table = table.loc[
                :, table.columns.isin(weather.elements[weather.sources(index)[0]].known)
            ]
            margin = stations and index.extreme and is_ahead and fit_seasonal(table, design)
            if not margin or not set(stations) <= set(margin.sites):
                others += [(index, station) for station in stations]
                continue
            old, new = (
                own.distribution_at(self.year, stations).quantile(_RATES).T
                for own in (margin, self._refitted(margin, index, breaks))
            )
            for station, levels, change in zip(stations, old, new - old, strict=True):
                values, order = before[index, station], np.argsort(levels)
                moved = values + np.interp(values, levels[order], change[order])
                after[index, station] = at_resolution_of(values, moved)
        if others:
            joint = self._with_levels(weather, others, breaks).joint(self.year, others)
            after |= joint.draw(len(before[others[0]]), np.random.default_rng(0))
        return after

    def _with_levels(
        self, weather: DailyWeather, sites: list[Any], breaks: Sequence[StationBreaks]
    ) -> DailyWeather:
        """Refit the forecasts of the days' level, in the seasons that these indices cover."""
        months = defaultdict(set)
        for index, _ in sites:
            for element in weather.sources(index):
                months[element] |= set(index.dates(self.year).month - 1)
        elements = dict(weather.elements)
        for element in months.keys() & {own.element for own in breaks}:
            fitted, days = elements[element], self._days(element, breaks)
            known = fitted.known[fitted.known.columns.intersection(days.columns)]
            climate = _with_level_of(
                days.reindex_like(known), known, fitted.climate, months[element]
            )
            elements[element] = attrs.evolve(fitted, climate=climate)
        return attrs.evolve(weather, elements=elements)


def _has_break(index: WeatherIndex, station: Hashable, breaks: Sequence[StationBreaks]) -> bool:
    return any(own.site == station and own.element in _elements_of(index) for own in breaks)


def _with_level_of(
    days: pd.DataFrame, known: pd.DataFrame, climate: DailyClimate, months: set[int]
) -> DailyClimate:
    """Return the climate whose level in these months is fitted to `days` in place of `known`."""
    both, years = np.hstack([known, days]), np.unique(known.index.year)
    means = seasonal_means(both, known.index, np.zeros((366, both.shape[1])), climate.is_amount)
    before, after = np.split(means, 2, axis=2)
    levels = []
    for margin, change, season in zip(climate.levels, after - before, SEASON_MONTHS, strict=True):
        if margin is not None and months.intersection(season):
            table = cast(pd.DataFrame, margin.history)
            change = pd.DataFrame(change, years, known.columns).reindex_like(table)
            margin = margin.refit(table + change.fillna(0))
        levels.append(margin)
    return attrs.evolve(climate, levels=tuple(levels))
