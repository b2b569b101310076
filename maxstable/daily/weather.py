"""What pricing gets from a `DailyModel`: any index at any station, from the same simulated days."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from operator import and_
from typing import Any, NamedTuple, Self, cast

import attrs
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import bdtrc
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import Finding, announce, collect_findings, warn
from maxstable._core.messages import argument, listing, option, quoted, some, worded
from maxstable._core.parallel import chunks
from maxstable._core.typing import At, Floats
from maxstable.daily.climate import Overrides
from maxstable.daily.simulation import DrawPlan, FittedElement, draw_weights
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import quantity_of, sources_of
from maxstable.indices.seasons import checked_days, season_dates, split_seasons
from maxstable.margins.design import at_period
from maxstable.margins.forecast.fitted import FULL_RECORD, ForecastDesign
from maxstable.models.joint_distribution import WeatherSampler
from maxstable.models.weather import FittedWeather, warn_if_data_old

#: The draws that share one random stream. It is fixed, so that no row of a book moves another.
BATCH_SIZE = 2000
#: The values that are worked on at once: few enough to stay in the processor's cache.
BLOCK_SIZE = 150_000
STATIONS_AT_ONCE = 32
PLAUSIBLE_YEARS = range(1700, 2201)
#: An index's history is unlike its simulation if chance would explain it less often than this,
_SIGNIFICANCE = 1e-4
#: and its mean is also this many standard deviations away, or it has too many extreme years.
_LARGE_SHIFT = 0.5

#: An index and a station.
IndexSite = tuple[WeatherIndex, Hashable]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class DailyWeather(FittedWeather):
    """The fit of a `DailyModel`. A contract's site is a `WeatherIndex` and a station.

    Attributes
    ----------
    elements : dict
        The fit of each element. It is empty if the model is not fitted.
    units : dict
        The unit of each element, where its table stated one.
    """

    elements: dict[str, FittedElement]
    design: ForecastDesign
    units: dict[str, str] = attrs.field(factory=dict)
    fit_findings: tuple[Finding, ...] = ()

    def __repr__(self) -> str:
        return f"DailyWeather({listing(self.elements)})"

    @property
    def is_ready(self) -> bool:
        return bool(self.elements)

    @property
    def has_trend(self) -> bool:
        return True

    @property
    def is_forecast(self) -> bool:
        return True

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.fit_findings

    @cached_property
    def days(self) -> dict[str, pd.DataFrame]:
        """The days on record, by element. The caller must not modify them."""
        tables = {element: fitted.known.copy() for element, fitted in self.elements.items()}
        for element, table in tables.items():
            table.attrs = {"element": element}
            if element in self.units:
                table.attrs["units"] = self.units[element]
        return tables

    @cached_property
    def ahead(self) -> Self:
        """The same weather with no day known and no shift: seasons that history can test."""
        elements = {
            element: attrs.evolve(own, known=own.known[:0], factor=1.0, offset=0.0)
            for element, own in self.elements.items()
        }
        return attrs.evolve(self, elements=elements)

    @property
    def last_fitted_day(self) -> pd.Timestamp:
        """The last day of the data of the fit."""
        own = next(iter(self.elements.values()))
        return pd.Timestamp(own.first_day) + pd.Timedelta(days=len(own.history.scores) - 1)

    def sources(self, index: WeatherIndex) -> tuple[str, ...]:
        """Return the simulated elements from which an index is computed."""
        return tuple(sorted({s for e in index.elements for s in sources_of(e, self.elements)}))

    def sources_at(self, sites: Sequence[Hashable]) -> list[str]:
        """Return the simulated elements that contracts on these sites need."""
        return sorted({element for index in _by_index(sites) for element in self.sources(index)})

    def unit_of(self, element: str) -> str | None:
        """Return the unit of a fitted or a derived element, if it is known."""
        return self.units.get(sources_of(element, self.elements)[0])

    def is_known(
        self, index: WeatherIndex, stations: Sequence[Hashable], dates: pd.Index | None = None
    ) -> pd.DataFrame:
        """Tell which dates have all that an index reads; by default, among those on record."""
        tables = [self.elements[source].known for source in self.sources(index)]
        dates = tables[0].index if dates is None else dates
        return reduce(and_, (table.reindex(dates, columns=stations).notna() for table in tables))

    def until(self, day: pd.Timestamp) -> Self:
        """Return the same weather with no day known after this one."""
        cut = {e: attrs.evolve(own, known=own.known.loc[:day]) for e, own in self.elements.items()}
        return attrs.evolve(self, elements=cut)

    def shifted(self, shifts: Mapping[str, float | str]) -> Self:
        """Move each element's days to come by an amount, or by a share such as ``"-10%"``."""
        elements = dict(self.elements)
        for element, shift in shifts.items():
            text = str(shift).strip()
            try:
                amount = float(text.removesuffix("%"))
            except ValueError:
                amount = np.nan
            is_share = text.endswith("%")
            if not np.isfinite(amount) or (is_share and amount <= -100):
                raise InputError(
                    f"The shift of {element} must be a number such as 0.5, or a percentage above "
                    f"-100% such as -10%; got {text!r}."
                )
            for source in sources_of(element, elements):
                own = self._element(source)
                if own.climate.is_amount and not is_share:
                    raise InputError(
                        f"Shift {element} by a percentage such as -10%, which keeps dry days dry."
                    )
                if is_share and quantity_of(source) == "temperature":
                    raise InputError(
                        f"Shift {element} by a number of degrees, not by a percentage."
                    )
                if is_share and quantity_of(source) == "humidity":  # 5% could mean either.
                    raise InputError(
                        f"Shift {element} by percentage points, written without %: 5 moves 80% to "
                        "85%."
                    )
                if elements[source] is not own:
                    raise InputError(
                        f"{argument('shift')} moves {source} twice: TMEAN moves TMAX and TMIN."
                    )
                change = {"factor": 1 + amount / 100} if is_share else {"offset": amount}
                elements[source] = attrs.evolve(own, **cast(Any, change))
        return attrs.evolve(self, elements=elements)

    def check_usable_without_fit(self) -> None:
        if not self.is_ready:
            raise NotFittedError("The DailyModel is not fitted. Call Portfolio.fit(daily).")

    def check_can_price(self, sites: Sequence[Hashable]) -> None:
        for site in sites:
            if not (
                isinstance(site, tuple) and len(site) == 2 and isinstance(site[0], WeatherIndex)
            ):
                raise InputError(
                    "Under a DailyModel, a contract's site is an index and a station, as in "
                    f"(MaxIndex('TMAX', ('06-01', '08-31')), 'Sevilla'); got {site!r}."
                )

    def check_fit(self, X: Any, sites: Sequence[Hashable]) -> None:
        needs = ((e, i, own) for i, own in _by_index(sites).items() for e in self.sources(i))
        for element, index, stations in needs:
            climate = self._element(element).climate
            columns = locate(stations, climate.sites, f"the record of {element}")
            months = np.unique(season_dates(index.season, 2001).month) - 1
            if (is_short := ~climate.available[np.ix_(months, columns)].all(axis=0)).any():
                raise InputError(
                    f"The daily method needs {FULL_RECORD} years of {element} for each month "
                    f"of {'/'.join(index.season)}, and {listing(site_index(stations)[is_short])} "
                    "has fewer. The index method can price it from the stations nearby: use "
                    + worded("a ForecastMargin, or method='index'.", "--method index.")
                )

    def joint(self, at: At, sites: Sequence[Hashable]) -> "IndexSampler":
        self.check_fit(None, sites)
        return IndexSampler(self, sites, *self.period(at))

    def check_resembles_history(self, at: At, sites: Sequence[Hashable]) -> None:
        """Warn of indices whose detrended history would be unlikely under the model."""
        with collect_findings() as findings:
            history = self.readings(self.days, at, sites, detrend=True)
        # Seasons with missing days are no fault here, but a wrong reading or base is.
        faulty = ("data.spikes", "data.base-in-other-unit")
        announce(dict.fromkeys(f for f in findings if f.code in faulty))
        names = pd.Index([f"{index} at {station}" for index, station in cast(Any, sites)])
        last = history.notna().mul(history.index, axis=0).where(history.notna()).max()
        last += np.array([years_ahead_of(site) for site in sites])
        warn_if_data_old(names[last.notna()], last.dropna().to_numpy(), self.period(at)[0])
        simulated = self.ahead.joint(at, sites).draw(BATCH_SIZE, np.random.default_rng(0))
        faults = {
            f"{index} at {station}": fault
            for (index, station), past in zip(cast(Any, sites), history.to_numpy().T, strict=True)
            if (fault := _unlikeness(past[np.isfinite(past)], simulated[index, station]))
        }
        if faults:
            warn(
                "fit.unlike-history",
                "The simulated seasons are unlike the station's detrended history: "
                f"{some([f'{name} {fault}' for name, fault in faults.items()])}.",
                faults,
                "Compare the price with the burn, and with the index method's.",
                f"Compare the price with that of {option('method', 'index')}.",
            )

    def readings(
        self, X: Any, at: At, sites: Sequence[Hashable], detrend: bool, absent_ok: bool = False
    ) -> pd.DataFrame:
        if absent_ok:
            raise InputError(f"{argument('fill')} needs a copula, and a DailyModel has none.")
        tables = self.index_tables(X, sites, at, detrend)
        columns = [tables[index][station] for index, station in cast(Sequence[IndexSite], sites)]
        return pd.concat(columns, axis=1, sort=True).set_axis(site_index(sites), axis=1)

    def index_tables(
        self, X: Any, sites: Sequence[Hashable], at: At = None, detrend: bool = False
    ) -> dict[Hashable, Any]:
        """Compute each index from the days of `X`, which `detrend` first moves to `at`."""
        if X is not self.days:
            return self._index_tables(X, sites, at, detrend)
        # Pricing and its review both ask for the model's own history.
        key = frozenset(sites), repr(at) if detrend else None
        if key not in self._histories:
            with collect_findings() as findings:
                self._histories[key] = self._index_tables(X, sites, at, detrend), findings
        tables, findings = self._histories[key]
        announce(findings)
        return tables

    @cached_property
    def _histories(self) -> dict[Hashable, tuple[dict[Hashable, Any], list[Finding]]]:
        return {}

    def _index_tables(
        self, X: Any, sites: Sequence[Hashable], at: At, detrend: bool
    ) -> dict[Hashable, Any]:
        tables, found = self.checked(X), dict[Hashable, Any]()
        for index, stations in _by_index(sites).items():
            needed = {}
            # A backtest asks a model that is not fitted yet.
            for element in (
                s for e in index.elements for s in sources_of(e, self.elements or tables)
            ):
                if (days := tables.get(element)) is None:
                    raise InputError(f"X has no {element}; it has {listing(tables)}.")
                days = days.iloc[:, locate(stations, days.columns, f"X[{element!r}]")]
                needed[element] = self._detrended(element, index, days, at) if detrend else days
                if element in self.units:
                    needed[element].attrs["units"] = self.units[element]
            found[index] = index(needed)
        return found

    def period(self, at: At) -> tuple[int, Overrides]:
        """Return the year that `at` names, and the covariates that it gives in so many words."""
        at_period(self.design, at)
        named: dict[Any, Any] = dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
        if (year := named.pop("year")) not in PLAUSIBLE_YEARS:
            raise InputError(f"{argument('at')} must be a calendar year such as 2027, got {year}.")
        return int(year), named

    def checked(self, daily: object) -> dict[str, pd.DataFrame]:
        """Return each element's table of days, refusing one in another unit than the fit's."""
        if not isinstance(daily, Mapping) or not daily:
            raise TypeError(
                "A DailyModel takes a dict from each element to its table of dates by sites, as in "
                f"{{'TMAX': read_daily('daily', 'TMAX')}}; got {type(daily).__name__}."
            )
        tables = {}
        for element, table in daily.items():
            if not isinstance(element, str):
                raise TypeError(f"An element is a name such as 'TMAX', got {element!r}.")
            tables[element] = checked_days(table).sort_index()
            if (held := table.attrs.get("element", element)) != element and element.isupper():
                raise InputError(f"The table given as {element} holds {held}.")
            unit = table.attrs.get("units")
            if unit and self.units.get(element, unit) != unit:
                raise InputError(
                    f"The model's {element} is in {self.units[element]}, but these days are in "
                    f"{unit}. Read them with units={self.units[element]!r}."
                )
        return tables

    def draw_weights(self, n_draws: int, rng: np.random.Generator) -> sparse.csr_array:
        """Make the random choices of some draws, which all stations and elements share."""
        return draw_weights(n_draws, next(iter(self.elements.values())).history.n_years, rng)

    def plan(
        self,
        element: str,
        stations: Sequence[Hashable],
        dates: pd.DatetimeIndex,
        overrides: Overrides,
    ) -> "OrderedPlan":
        """Prepare to draw consecutive dates of one element at some stations."""
        fitted, names = self._element(element), site_index(stations)
        own = fitted.plan(dates, fitted.climate.sites.get_indexer(names), overrides)
        is_drawn = fitted.known.reindex(dates, columns=names).isna().to_numpy()
        other = self.elements.get({"TMIN": "TMAX", "TMAX": "TMIN"}.get(element, ""))
        if other is None:
            return OrderedPlan(own, is_drawn)
        if element == "TMAX":
            lows = other.known.reindex(dates, columns=names).to_numpy()
            return OrderedPlan(own, is_drawn, floor=lows if np.isfinite(lows).any() else None)
        columns = other.climate.sites.get_indexer(names)
        highs = other.plan(dates, columns.clip(0), overrides)
        return OrderedPlan(own, is_drawn & (columns >= 0), ceiling=highs)

    def _element(self, element: str) -> FittedElement:
        if element not in self.elements:
            raise InputError(
                f"The model has no element {quoted(element)}; it was fitted to "
                f"{listing(self.elements)}."
            )
        return self.elements[element]

    def _detrended(
        self, element: str, index: WeatherIndex, days: pd.DataFrame, at: At
    ) -> pd.DataFrame:
        """Return an element's days in each past season, moved to the climate of the one priced."""
        climate, (year, overrides) = self.elements[element].climate, self.period(at)
        seasons, year = split_seasons(days, index.season), year + index.years_ahead
        ahead = [own.index + pd.DateOffset(years=year - past) for past, own in seasons.items()]
        days, columns = pd.concat(seasons.values()), climate.sites.get_indexer(days.columns)
        return climate.moved(days, ahead[0].append(ahead[1:]), columns, overrides)


@attrs.frozen(eq=False)
class OrderedPlan:
    """Draws of one element, with no TMIN above its day's TMAX. TMIN gives way, unless known."""

    plan: DrawPlan
    is_movable: Any
    floor: Floats | None = None
    ceiling: DrawPlan | None = None

    def draw(
        self, weights: sparse.csr_array, out: Floats | None = None, highs: Floats | None = None
    ) -> Floats:
        """Return readings, draws by dates by stations. `highs` spares drawing TMAX again."""
        days = self.plan.draw(weights, out)
        if self.floor is not None:
            np.copyto(days, self.floor, where=(days < self.floor) & self.is_movable)
        if self.ceiling is not None:
            highs = self.ceiling.draw(weights) if highs is None else highs
            np.copyto(days, highs, where=(days > highs) & self.is_movable)
        return days


class _Span(NamedTuple):
    """Consecutive days that are drawn together, and each index's days and stations among them."""

    plans: dict[str, OrderedPlan]
    size: int
    indices: list[tuple[WeatherIndex, slice, list[int], list[Hashable]]]

    def draw(self, weights: sparse.csr_array) -> dict[str, Floats]:
        """Return dates by draws by stations, for each element that the indices read."""
        drawn: dict[str, Floats] = {}
        for element, plan in self.plans.items():
            drawn[element] = plan.draw(weights, highs=drawn.get("TMAX"))
        for element in {e for index, *_ in self.indices for e in index.elements} - drawn.keys():
            highs, lows = (drawn[source] for source in sources_of(element))
            drawn[element] = (highs + lows) / 2
        return {element: days.swapaxes(0, 1) for element, days in drawn.items()}


@attrs.frozen(eq=False, slots=False)
class IndexSampler(WeatherSampler):
    """Indices at stations, all computed from the same simulated days.

    A day's draw depends only on the weights, so seasons of different years need no days between.
    """

    weather: DailyWeather
    sites: Sequence[Hashable]
    year: int
    overrides: Overrides

    @property
    def batch_size(self) -> int:
        return BATCH_SIZE

    @property
    def period(self) -> str:
        years = sorted({self.year + index.years_ahead for index in _by_index(self.sites)})
        if years == [self.year]:
            return ""
        return f"the seasons of {years[0]}" + f" to {years[-1]}" * (len(years) > 1)

    @cached_property
    def settled_sites(self) -> Collection[Hashable]:
        settled = set()
        for index, stations in _by_index(self.sites).items():
            known = self.weather.is_known(index, stations, index.dates(self.year))
            settled |= {(index, station) for station in known.columns[known.all()]}
        return settled

    def draw(self, n_years: int, rng: np.random.Generator) -> Mapping[Hashable, Floats]:
        weights = self.weather.draw_weights(n_years, rng)
        values: dict[Hashable, Floats] = {}
        for span in self._spans:
            parts = defaultdict(list)
            for rows in chunks(n_years, max(4 * BLOCK_SIZE // span.size, 1)):
                days = span.draw(weights[rows])
                for index, season, columns, _ in span.indices:
                    own = {e: days[e][season].take(columns, axis=2) for e in index.elements}
                    selected = index.select({e: x.reshape(len(x), -1) for e, x in own.items()})
                    with np.errstate(all="ignore"):
                        value = np.asarray(index.compute(selected), dtype=float)
                    parts[index].append(value.reshape(-1, len(columns)))
            for index, _, _, stations in span.indices:
                if np.isnan(table := np.concatenate(parts[index])).any():
                    raise InputError(f"The index {index} is NaN in some simulated seasons.")
                values |= {(index, s): own for s, own in zip(stations, table.T, strict=True)}
        return values

    @cached_property
    def _spans(self) -> list[_Span]:
        """One span for each group of stations that need the same days of the same elements."""
        wanted: dict[Any, list[WeatherIndex]] = defaultdict(list)
        for index, station in cast(Sequence[IndexSite], self.sites):
            wanted[self.weather.sources(index), station].append(index)
        groups: dict[Any, dict[Hashable, list[WeatherIndex]]] = defaultdict(dict)
        for (elements, station), indices in wanted.items():
            for first, last, own in self._overlapping(indices):
                groups[elements, first, last][station] = own
        return [
            self._span(elements, pd.date_range(first, last), dict([*stations.items()][part]))
            for (elements, first, last), stations in groups.items()
            for part in chunks(len(stations), STATIONS_AT_ONCE)
        ]

    def _overlapping(self, indices: list[WeatherIndex]) -> Iterator[list[Any]]:
        """Yield the first day, last day and indices of each group of overlapping seasons."""
        seasons = {index: index.dates(self.year) for index in indices}
        group: list[Any] = []
        for index, dates in sorted(seasons.items(), key=lambda item: item[1][0]):
            if group and dates[0] <= group[1]:
                group = [group[0], max(group[1], dates[-1]), [*group[2], index]]
                continue
            if group:
                yield group
            group = [dates[0], dates[-1], [index]]
        yield group

    def _span(
        self,
        elements: Sequence[str],
        dates: pd.DatetimeIndex,
        stations: dict[Hashable, list[WeatherIndex]],
    ) -> _Span:
        names, columns = list(stations), defaultdict(list)
        for column, indices in enumerate(stations.values()):
            for index in indices:
                columns[index].append(column)
        parts = []
        for index, own in columns.items():
            season = index.dates(self.year)
            rows = dates.slice_indexer(season[0], season[-1])
            parts.append((index, rows, own, [names[column] for column in own]))
        plans = {e: self.weather.plan(e, names, dates, self.overrides) for e in elements}
        return _Span(plans, len(dates) * len(names) * len(plans), parts)


def years_ahead_of(site: Hashable) -> int:
    """Return how many years after the one priced a contract's site settles."""
    return (
        site[0].years_ahead if isinstance(site, tuple) and isinstance(site[0], WeatherIndex) else 0
    )


def _by_index(sites: Sequence[Hashable]) -> dict[WeatherIndex, list[Hashable]]:
    stations = defaultdict(list)
    for index, station in cast(Sequence[IndexSite], sites):
        stations[index].append(station)
    return stations


def _unlikeness(past: Floats, simulated: Floats) -> str | None:
    """Say how an index's history differs from its simulated values, if it clearly does."""
    if len(past) < FULL_RECORD:
        return None
    low, high = np.quantile(simulated, [0.01, 0.99])
    outside = int(((past < low) | (past > high)).sum())
    if outside and bdtrc(outside - 1, len(past), 0.02) < _SIGNIFICANCE:
        return f"was outside the simulated 1% to 99% range in {outside} of {len(past)} years"
    shift, spread = abs(past.mean() - simulated.mean()), max(past.std(), simulated.std())
    if shift > spread * max(_LARGE_SHIFT, 4 / np.sqrt(len(past))) + 1e-9:
        return f"averages {simulated.mean():.4g} against {past.mean():.4g} in history"
    return None
