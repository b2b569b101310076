"""A book under the daily method: its indices in words, and simulated seasons beside history."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import UnusedStations, ignore_findings, warn
from maxstable._core.messages import argument, listing
from maxstable._core.typing import At, Floats
from maxstable.contracts.base import leaves, sites_of
from maxstable.contracts.settlement import declared_breakpoints
from maxstable.contracts.wording import IndexWords, Place
from maxstable.daily.simulation import MEMORY_DAYS
from maxstable.daily.weather import DailyWeather, IndexSite
from maxstable.dependence.sites import coordinate_table
from maxstable.indices.base import WeatherIndex
from maxstable.indices.station_season import StationSeason
from maxstable.pricing.book import Book, Cache, simulate
from maxstable.pricing.loads import VarianceLoad
from maxstable.pricing.marks import FAN, fan_of, marks_of, seasons_of
from maxstable.pricing.mixed import Sampling
from maxstable.pricing.premiums import Pricing, Tariff, checked_book, checked_price
from maxstable.report import canvas
from maxstable.report.canvas import Axes
from maxstable.report.perils import TREND_YEARS, change_in_words, station_in_words, station_names
from maxstable.report.site_plots import bin_edges
from maxstable.report.wording import sentence

#: Enough simulated seasons for a histogram, and for a correlation to two places.
N_SEASONS = 10_000
#: The seasons from which a book that is under way is priced as if it were not.
SEASONS_PRICED = 10_000
_BINS = 30
#: The error of a correlation is measured from this many parts of the simulated seasons.
_BATCHES = 20
#: Correlations are compared among this many indices, those with the most premium.
_MOST_CORRELATED = 50


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BookSeasons:
    """The indices of a book whose model simulates days.

    Attributes
    ----------
    sites : list
        Each index and station, in descending order of premium.
    readings : DataFrame
        The detrended historical indices, years by sites. It is empty if there are none.
    """

    weather: DailyWeather
    book: Book
    sites: list[Any]
    at: At
    units: str | None
    seed: int
    readings: pd.DataFrame = attrs.Factory(pd.DataFrame)

    @cached_property
    def places(self) -> dict[Hashable, Place]:
        """Each index and station in words."""
        names = station_names([self.weather.design.sites])
        places: dict[Hashable, Place] = {}
        for index, stations in self._stations.items():
            metadata = index.metadata(self.weather.unit_of(index.element))
            words = IndexWords.of(None, self.units, metadata=metadata)
            places |= {
                (index, station): Place(words.words, words, station_in_words(station, names))
                for station in stations
            }
        return places

    @property
    def coordinates(self) -> pd.DataFrame | None:
        """The coordinates of the fitted stations, if they are known by name."""
        if not isinstance(sites := self.weather.design.sites, pd.DataFrame):
            return None
        fitted = [site for own in self.weather.elements.values() for site in own.known]
        return coordinate_table(sites)[sites.index.isin(fitted)]

    @cached_property
    def begun(self) -> list[Hashable]:
        """The labels of the contracts whose price rests on days that are on record."""
        known = set(self.sites_under_way)
        contracts = zip(self.book.labels, self.book.contracts, strict=True)
        return [name for name, contract in contracts if known.intersection(sites_of([contract]))]

    @cached_property
    def is_conditioned(self) -> bool:
        """Whether days on record, or a shift, make the seasons priced unlike a typical year's."""
        year, memory = self.weather.period(self.at)[0], pd.Timedelta(days=MEMORY_DAYS)
        for index, stations in self._stations.items():
            dates = index.dates(year)
            near = pd.date_range(dates[0] - memory, dates[-1])
            if self.weather.is_known(index, stations, near).any(axis=None):
                return True
        return any(own.offset or own.factor != 1 for own in self.weather.elements.values())

    @cached_property
    def marks(self) -> pd.DataFrame:
        """Each contract's index so far, and what is already due."""
        return marks_of(self.book.contracts, self._seasons)

    @property
    def sites_under_way(self) -> list[IndexSite]:
        """The sites that have a day of their season on record."""
        return [site for site in self.sites if np.isfinite(self._seasons[site].days).any()]

    def draw_fan(self, ax: Axes, site: IndexSite) -> Axes:
        """Draw one site's index so far, the fan of its possible ends, and the strikes on it."""
        from matplotlib.dates import AutoDateLocator, DateFormatter

        so_far, fan = fan_of(self.weather, site, self.at, self.seed)
        entries: dict[str, Any] = {"So far": ax.plot(so_far, color=canvas.OBSERVED, zorder=3)[0]}
        if len(fan) > 1:
            for low, high, alpha in [(FAN[1], FAN[3], 0.35), (FAN[0], FAN[4], 0.15)]:
                style: dict[str, Any] = canvas.BAND | {"alpha": alpha}
                band = ax.fill_between(fan.index, fan[low], fan[high], **style)
                entries[f"{high - low:.0%} of seasons"] = band
            ax.plot(fan[FAN[2]], color=canvas.MODEL, linewidth=1)
        covers = (leaf for contract in self.book.contracts for leaf in leaves(contract))
        for level in {x for own in covers if own.site == site for x in declared_breakpoints(own)}:
            entries["Levels in the terms"] = ax.axhline(level, color=canvas.ACCENT, ls="--", lw=0.7)
        ax.xaxis.set(
            major_locator=AutoDateLocator(minticks=3, maxticks=6),
            major_formatter=DateFormatter("%d %b"),
        )
        canvas.add_legend(ax, entries)
        place = self.places[site]
        title = canvas.wrapped(f"{place.station}: {place.peril}", 56)
        canvas.finish(ax, title, "", canvas.with_units(place.index.name, place.index.unit))
        ax.title.set_fontsize("small")
        return ax

    @cached_property
    def _seasons(self) -> dict[Hashable, StationSeason]:
        return seasons_of(self.weather, self.sites, self.at)

    def warn_if_begun(self) -> None:
        """Warn that some premiums are not those of a season that has yet to start."""
        if self.begun:
            warn(
                "price.days-on-record",
                f"The record has days of the season priced for {listing(self.begun)}. They are "
                "kept and only the others are simulated, so a season that is over is priced at "
                "what it paid.",
                self.begun,
                f"For a price from before the season, cut the data with {argument('as_of')}.",
            )

    def pricing_ahead(self) -> Pricing:
        """Price the book as if no day were known, which is what past years can be compared with."""
        weather, sampling = self.weather.ahead, Sampling(SEASONS_PRICED, self.seed, None)
        with ignore_findings():
            contracts = list(self.book.contracts)
            book = checked_book(contracts, weather, self.at, sampling, Cache(), quoting=False)
            return checked_price(book, weather, Tariff(VarianceLoad(0), 0, 0), self.at, None, None)

    def unused(self, further: Iterable[Hashable]) -> UnusedStations:
        """Return the stations with no contract: by the label of each index, and on any index."""
        stations = {site for own in self.weather.elements.values() for site in own.known}
        stations.update(further)
        return {
            None: stations.difference(*self._stations.values()),
            **{str(index): stations.difference(own) for index, own in self._stations.items()},
        }

    @cached_property
    def history(self) -> pd.DataFrame:
        """The detrended indices, years by the position of each site in `sites`."""
        columns, none = dict(self.readings.items()), pd.Series(dtype=float)
        return pd.DataFrame({k: columns.get(site, none) for k, site in enumerate(self.sites)})

    @cached_property
    def simulated(self) -> pd.DataFrame:
        """Seasons of which no day is known, with the columns of `history`."""
        return pd.DataFrame(self._draw(self.at, N_SEASONS))

    @property
    def assumptions(self) -> list[tuple[str, str, str]]:
        """For each index, in words: what it is, the years of data, and the trend."""
        year, others = self.weather.period(self.at)
        try:  # The same draws in both years, so few are needed.
            then = self._draw({**others, "year": year - TREND_YEARS}, N_SEASONS // 5)
        except ValueError:  # The model's covariates do not go back so far.
            then = np.full((1, len(self.sites)), np.nan)
        changes = (self.simulated[: len(then)] - then) * 10 / TREND_YEARS
        change, error = changes.mean(), changes.sem()
        rows = []
        for index, stations in self._stations.items():
            place, own = self.places[index, stations[0]], [i == index for i, _ in self.sites]
            known = self.weather.is_known(index, stations).any(axis=1)
            years = known.index[known].year
            trend = change_in_words(
                change[own].to_numpy(), place.index.unit, year, error[own].max()
            )
            trend = trend if change[own].notna().all() else "As the covariates give it"
            rows.append((sentence(place.peril), f"{years.min()} to {years.max()}", trend))
        return rows

    @property
    def table(self) -> pd.DataFrame:
        """For each index and station, the statistics of `history` beside those of `simulated`."""
        past, drawn, places = self.history, self.simulated, [self.places[s] for s in self.sites]
        columns = {
            "detail": [canvas.with_units(sentence(p.peril), p.index.unit) for p in places],
            "years": past.count(),
            "past_mean": past.mean(),
            "mean": drawn.mean(),
            "mean_error": drawn.sem(),
            "past_std_dev": past.std(),
            "std_dev": drawn.std(),
            "std_dev_error": drawn.std() * np.sqrt((drawn.kurt() + 2) / (4 * len(drawn))),
        }
        return pd.DataFrame(columns).set_axis([place.station for place in places])

    def correlations(self, most: int) -> pd.DataFrame:
        """Tabulate the strongest correlations between simulated indices, beside history's."""
        size = min(len(self.sites), _MOST_CORRELATED)
        drawn, past = (t.iloc[:, :size].corr().to_numpy() for t in (self.simulated, self.history))
        batches = self.simulated.iloc[:, :size].groupby(self.simulated.index % _BATCHES)
        error = np.std([batch.corr() for _, batch in batches], axis=0, ddof=1) / _BATCHES**0.5
        places = [self.places[site] for site in self.sites[:size]]
        names = [f"{place.station}: {place.peril}" for place in places]
        rows = [
            (names[i], f"with {names[j]}", drawn[i, j], error[i, j], past[i, j])
            for i, j in zip(*np.triu_indices(size, 1), strict=True)
        ]
        table = pd.DataFrame(rows, columns=["first", "detail", "simulated", "error", "past"])
        strongest = table.dropna(subset="simulated").sort_values("simulated", key=abs)
        return strongest[::-1].head(most).set_index("first")

    def draw(self, ax: Axes, position: int) -> Axes:
        """Draw the histogram of one site's simulated seasons, and that of its history."""
        place = self.places[self.sites[position]]
        past, drawn = (t[position].dropna().to_numpy() for t in (self.history, self.simulated))
        low, high = np.quantile(drawn, [0.001, 0.999], method="nearest")
        edges = bin_edges(np.concatenate([drawn[(drawn >= low) & (drawn <= high)], past]), _BINS)
        styles: dict[str, tuple[Floats, dict[str, Any]]] = {
            "Simulated": (drawn, canvas.BAND | {"alpha": 0.4, "fill": True}),
            f"History, detrended ({len(past)} years)": (past, {"color": canvas.OBSERVED}),
        }
        entries = {
            name: ax.stairs(100 * np.histogram(values, edges)[0] / len(values), edges, **style)
            for name, (values, style) in styles.items()
            if len(values)
        }
        ax.set_ylim(top=1.25 * ax.get_ylim()[1])
        ax.locator_params(nbins=5)
        canvas.add_legend(ax, entries, "upper right")
        title = canvas.wrapped(f"{place.station}: {place.peril}", 56)
        axis = canvas.with_units(place.index.name, place.index.unit)
        canvas.finish(ax, title, axis, "Share of seasons (%)")
        ax.title.set_fontsize("small")
        return ax

    @cached_property
    def _stations(self) -> dict[WeatherIndex, list[Hashable]]:
        stations = defaultdict(list)
        for index, station in self.sites:
            stations[index].append(station)
        return stations

    def _draw(self, at: At, n_years: int) -> Floats:
        def columns(years: Any) -> Floats:
            return np.column_stack([years[site] for site in self.sites])

        joint = self.weather.ahead.joint(at, self.sites)
        return np.vstack(list(simulate([joint], columns, n_years, self.seed, None)))
