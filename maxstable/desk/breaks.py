"""Breaks at a sheet's stations: adjusting for them, and measuring their effect on its prices."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple, TypeAlias, cast

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.findings import ignore_findings, warn
from maxstable._core.messages import listing, quoted, some
from maxstable._core.typing import FilePath, Floats
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.daily.climate import SEASON_MONTHS, seasonal_means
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
#: Ages in years: a recent break warns if it is large or its effect is unknown, and the effect of an
#: old one is not measured.
_RECENT, _FORGOTTEN_AFTER = 10, 50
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
        sites: list[Any] = sites_of(sheet.contracts)
        first = min(sheet.indices[peril].dates(year)[0] for peril, _ in sites)
        if max(own.table["date"].max() for own in done) > first:
            message += (
                f" That includes days from {first:%Y-%m-%d}, though contracts settle on them "
                "unadjusted."
            )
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
    resting_on = defaultdict(list)
    for row, contract in enumerate(sheet.contracts):
        for series in _series_behind(contract, sheet):
            resting_on[series].append(row)
    ages = {
        own: year - own.table["date"].max().year
        for own in breaks
        if len(own.table) and not own.is_adjusted
    }
    measured = [own for own, age in ages.items() if age <= _FORGOTTEN_AFTER]
    rows = sorted({row for own in measured for row in resting_on[own.site, own.element]})
    effects = dict.fromkeys(rows, _Effect())
    with ignore_findings(), suppress(InputError):  # Pricing gives its own reasons for failing.
        if rows:
            effects |= zip(rows, _Refit(book, files, measured, year).effects(rows), strict=True)
    names, described = label(book.contracts), {}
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
        is_material = abs(largest) >= _MATERIAL or is_unknown or own.is_large(year - _RECENT)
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
class _Refit:
    """Refits a book's weather to days that are adjusted for some breaks.

    Most stations have small breaks, so for those only the forecast levels are refitted. A large
    recent break has inflated the variances too, and is worth the time of a new fit.
    """

    book: Portfolio
    files: DailyFiles
    breaks: Sequence[StationBreaks]
    year: int

    def effects(self, rows: list[int]) -> Iterator[_Effect]:
        """Settle these contracts on the same simulated years, with and without the adjustment."""
        weather: Any = weather_of(self.book)
        contracts = on_model_sites([self.book.contracts[row] for row in rows], weather)
        refit: Any = self._with_margins if weather.perils else self._with_days
        n_years = _YEARS_OF_INDICES if weather.perils else _YEARS_OF_DAYS

        def payouts(fitted: Any) -> Floats:
            simulator = Simulator(contracts, joint_for(contracts, fitted, self.year))
            return simulator.draw(min(n_years, simulator.batch_size), np.random.default_rng(0)).T

        refitted = refit(weather, sites_of(contracts))
        for old, new in zip(payouts(weather), payouts(refitted), strict=True):
            if np.count_nonzero(old) < _FEWEST_PAYOUTS:
                yield _Effect()
            else:
                yield _Effect(
                    (new - old).mean(), np.abs(old).mean(), min(old.min(), new.min()) >= 0
                )

    def _of(self, elements: Collection[str]) -> list[StationBreaks]:
        return [own for own in self.breaks if own.element in elements]

    def _are_large(self, elements: Collection[str]) -> bool:
        return any(own.is_large(self.year - _RECENT) for own in self._of(elements))

    def _with_margins(self, weather: IndexWeather, sites: list[Hashable]) -> IndexWeather:
        """Refit the margin of each index that has one of these sites at a break."""
        perils = {}
        for peril, _, stations in weather.split(sites):
            margin, index = peril.margin, cast(WeatherIndex, peril.margin.index)
            elements = _elements_of(index)
            moved = list(dict.fromkeys(own.site for own in self._of(elements)))
            if set(moved).isdisjoint(stations):
                continue
            days = {
                e: adjusted(self.files.element(e).reindex(columns=moved), self._of([e]))
                for e in elements
            }
            table = cast(pd.DataFrame, margin.history).copy()
            table.update(index({element: table_of(days, element) for element in index.elements}))
            start = None if self._are_large(elements) else margin
            perils[peril.name] = peril.with_parts(margin.fit(margin.design, table, start))
        return weather.with_perils(perils)

    def _with_days(self, weather: DailyWeather, sites: list[Any]) -> Any:
        """Refit the days or, for small breaks, their level in the months of these indices."""
        months = defaultdict[str, set[int]](set)
        for index, _ in sites:
            for element in weather.sources(index):
                months[element] |= set(index.dates(self.year).month - 1)
        if self._are_large(months):
            days = {
                e: adjusted(own, self._of([e])) for e, own in weather.days.items() if e in months
            }
            return weather_of(clone(self.book.model).fit(days))
        elements = dict(weather.elements)
        for element in filter(lambda own: self._of([own]), months):
            fitted, breaks = elements[element], self._of([element])
            known = fitted.known[[own.site for own in breaks]]
            changes = _seasonal_changes(known, adjusted(known, breaks), fitted.climate.is_amount)
            levels = list(fitted.climate.levels)
            for season, margin in enumerate(levels):
                if margin is not None and months[element].intersection(SEASON_MONTHS[season]):
                    table = cast(pd.DataFrame, margin.history)
                    table = table + changes[season].reindex_like(table).fillna(0)
                    levels[season] = margin.refit(table)
            climate = attrs.evolve(fitted.climate, levels=tuple(levels))
            elements[element] = attrs.evolve(fitted, climate=climate)
        return attrs.evolve(weather, elements=elements)


def _seasonal_changes(old: pd.DataFrame, new: pd.DataFrame, is_amount: bool) -> list[pd.DataFrame]:
    """Return the change in each season's means, years by stations."""
    both, years = np.hstack([old, new]), np.unique(old.index.year)
    means = seasonal_means(both, old.index, np.zeros((366, both.shape[1])), is_amount)
    before, after = np.split(means, 2, axis=2)
    return [pd.DataFrame(change, years, old.columns) for change in after - before]
