"""The interface through which pricing and reports use a fitted model of any kind.

`FittedWeather` is that interface; even a model that can only simulate can implement it.
`IndexWeather` implements it with margins and copulas. `weather_of` returns it for any model.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, singledispatch
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import site_index
from maxstable._core.findings import (
    Finding,
    UnusedStations,
    about,
    announce,
    collect_findings,
    concerning,
    is_note,
    warn,
)
from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.typing import At, Data, Floats, Indices
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.margins.distributions import Distribution
from maxstable.models.joint_distribution import Dependence, JointDistribution, WeatherSampler
from maxstable.models.links import CrossCorrelation, OnePeril, PerilCopula, lags_between
from maxstable.models.max_stable import peril_of
from maxstable.models.peril import Peril

#: Warn if a site's data end more than this many years before the year priced.
_MAX_DATA_AGE = 10


class SiteGroup(NamedTuple):
    """The sites of one peril within a list: their positions there, and the peril's own names."""

    peril: Peril
    positions: Indices
    sites: list[Hashable]

    @property
    def keys(self) -> list[Hashable]:
        """The sites as contracts name them."""
        return [site_key(self.peril.name, site) for site in self.sites]


class FittedWeather:
    """A model of the weather with known parameters.

    A subclass defines `joint` and `readings`, and overrides whichever defaults do not hold for it.
    That is enough for prices, quotes, loads, the tail and burn analysis. Bootstraps, and the checks
    of margins, use `perils`, which a model that can only simulate leaves empty.
    """

    def joint(self, at: At, sites: Sequence[Hashable]) -> WeatherSampler:
        """Return the distribution of the index at distinct sites, in the period `at`."""
        raise NotImplementedError

    def readings(
        self, X: Data, at: At, sites: Sequence[Hashable], detrend: bool, absent_ok: bool = False
    ) -> pd.DataFrame:
        """Return the index in the history `X`, years by `sites`.

        `detrend` moves each value to the period `at`. With `absent_ok`, a site that `X` lacks
        is all missing.
        """
        raise NotImplementedError

    def site_key(self, site: Hashable) -> Hashable:
        """Return the canonical name of a contract's site, which may be written in several ways."""
        return site

    def check_can_price(self, sites: Sequence[Hashable]) -> None:
        """Refuse a book on these sites, if the model could never price it."""

    def check_usable_without_fit(self) -> None:
        """Refuse a model that a portfolio has not fitted itself, unless it is safe to price."""

    def check_fit(self, X: Data, sites: Sequence[Hashable]) -> None:
        """Refuse a model that has just been fitted to `X`, unless it can price these sites."""

    def check_resembles_history(self, at: At, sites: Sequence[Hashable]) -> None:
        """Warn of sites whose simulated years are unlike their history. Margins have own checks."""

    def with_names(self, X: Data, sites: Sequence[Hashable]) -> Data:
        """Return `X` with names for its unnamed columns, if the contracts' `sites` need them."""
        return X

    @property
    def is_ready(self) -> bool:
        """Whether the model is fitted or fully given."""
        return True

    @property
    def has_trend(self) -> bool:
        """Whether the weather changes from year to year."""
        return False

    @property
    def is_forecast(self) -> bool:
        """Whether the distribution allows for the error of the fit."""
        return False

    @property
    def history(self) -> pd.DataFrame | None:
        """A copy of the data of the fit, if there are any."""
        return None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings raised by the fit."""
        return ()

    @cached_property
    def perils(self) -> Mapping[Hashable, Peril]:
        """The indices that have a margin, by name. A single model has the name None."""
        return {}

    def split(self, sites: Sequence[Hashable]) -> list[SiteGroup]:
        """Group `sites` by their peril."""
        groups = _split_sites(sites, self.perils) if self.perils else {}
        return [
            SiteGroup(self.perils[name], np.array(list(own), dtype=int), list(own.values()))
            for name, own in groups.items()
        ]

    def index_tables(self, X: Any, sites: Sequence[Hashable]) -> dict[Hashable, Any]:
        """Return the historical table of each peril of `sites`, with its ``attrs``."""
        return {group.peril.name: columns_of(X, group.peril.name) for group in self.split(sites)}

    def peril_at(self, site: Hashable) -> tuple[Peril, Hashable]:
        """Return the peril that has this site, and its own name for the site."""
        (group,) = self.split([site])
        return group.peril, group.sites[0]

    def stations_apart_from(
        self, sites: Sequence[Hashable], further: Iterable[Hashable] = ()
    ) -> UnusedStations:
        """Return, by peril, the fitted and `further` stations that are not among `sites`."""
        used = {group.peril.name: set(group.sites) for group in self.split(sites)}
        tables = [model.margin.data for model in self.perils.values()]
        stations = {site for table in tables if table is not None for site in table.columns}
        stations.update(further)
        by_peril = {name: stations - used.get(name, set()) for name in self.perils}
        return {**by_peril, None: stations.difference(*used.values())}


@attrs.frozen(eq=False, slots=False)
class IndexWeather(FittedWeather):
    """A margin and a copula for each index, and the links between the indices.

    It is also the fit of a `MultiPerilModel`.

    Attributes
    ----------
    models : dict
        By the name of its peril, a model in any form that `peril_of` takes.
    links : tuple of CrossCorrelation, or None
        None if several perils have not been fitted together.
    link_findings : tuple of Finding
        The warnings raised by the fit of the links.
    """

    models: Mapping[Hashable, Any]
    links: tuple[CrossCorrelation, ...] | None = ()
    link_findings: tuple[Finding, ...] = ()

    @cached_property
    def perils(self) -> Mapping[Hashable, Peril]:
        return {name: peril_of(model, name) for name, model in self.models.items()}

    def with_perils(self, perils: Mapping[Hashable, Peril]) -> Self:
        """Return the same weather with some of its perils replaced."""
        return attrs.evolve(self, models={**self.perils, **perils})

    def site_key(self, site: Hashable) -> Hashable:
        return site if None in self.models else labelled(site)

    def check_can_price(self, sites: Sequence[Hashable]) -> None:
        for group in self.split(sites):
            group.peril.check_covers(group.sites)

    def check_usable_without_fit(self) -> None:
        if None in self.models or self.links is None:  # Otherwise its own fit has checked it.
            for peril in self.perils.values():
                peril.check_usable_without_fit()

    def check_fit(self, X: Data, sites: Sequence[Hashable]) -> None:
        for name, peril in self.perils.items():
            peril.prepare(columns_of(X, name))
        for group in self.split(sites):
            group.peril.check_knows(group.sites)

    def with_names(self, X: Data, sites: Sequence[Hashable]) -> Data:
        return self.perils[None].with_names(X, sites) if None in self.models else X

    @property
    def is_ready(self) -> bool:
        return self.links is not None and all(peril.is_ready for peril in self.perils.values())

    @property
    def findings(self) -> tuple[Finding, ...]:
        own = [f for name, p in self.perils.items() for f in about(name, p.recovered_findings())]
        return *own, *self.link_findings

    @property
    def fitted_links(self) -> tuple[CrossCorrelation, ...]:
        """The `links`, or an error if they have not been fitted."""
        if self.links is None:
            raise NotFittedError(
                "The dependence between perils comes from data. Call Portfolio.fit(X), or fit the "
                "MultiPerilModel."
            )
        return self.links

    def distributions(
        self,
        at: At,
        sites: Sequence[Hashable],
        distribution_of: Callable[[SiteGroup], Distribution] | None = None,
    ) -> list[Distribution]:
        """Return each site's distribution in the period `at`, or as `distribution_of` gives it."""
        distributions: dict[int, Distribution] = {}
        for group in self.split(sites):
            with concerning(group.peril.name):
                distribution = (
                    distribution_of(group)
                    if distribution_of
                    else group.peril.margin.distribution_at(at, group.sites)
                )
            distributions |= {
                position: distribution[k] for k, position in enumerate(group.positions.tolist())
            }
        return [distributions[position] for position in range(len(sites))]

    def joint(
        self,
        at: At,
        sites: Sequence[Hashable],
        distribution_of: Callable[[SiteGroup], Distribution] | None = None,
    ) -> JointDistribution:
        """Return the joint distribution at distinct sites, with margins from `distributions`."""
        numbers, perils = np.empty(len(sites), dtype=int), self.split(sites)
        for number, group in enumerate(perils):
            numbers[group.positions] = number
        distributions, errors = (
            self.distributions(at, sites, distribution_of),
            self._error_correlation(perils),
        )
        return JointDistribution(sites, distributions, self.copula(sites), numbers, errors)

    def _error_correlation(self, perils: Sequence[SiteGroup]) -> Floats:
        """Return the correlation of the perils' estimation errors, due to their common years."""
        number = {group.peril.name: k for k, group in enumerate(perils)}
        matrix = np.eye(len(perils))
        for link in self.fitted_links:
            if link.first in number and link.second in number:
                pair = [number[link.first], number[link.second]]
                matrix[pair, pair[::-1]] = link.of_networks
        return matrix

    def copula(self, sites: Sequence[Hashable]) -> Dependence:
        """Return the dependence at distinct sites."""
        perils = {group.peril.name: group for group in self.split(sites)}
        copulas = [group.peril.process.copula(group.sites) for group in perils.values()]
        if len(copulas) == 1:
            return OnePeril(copulas[0])
        between = np.zeros((len(sites), len(sites)))
        for link in self.fitted_links:
            if link.first in perils and link.second in perils:
                one, other = perils[link.first], perils[link.second]
                lags = lags_between(one.peril, one.sites, other.peril, other.sites)
                between[np.ix_(one.positions, other.positions)] = link(*lags)
        positions = [group.positions for group in perils.values()]
        return PerilCopula(copulas, positions, between + between.T, np.ones(len(sites)))

    def readings(
        self, X: Data, at: At, sites: Sequence[Hashable], detrend: bool, absent_ok: bool = False
    ) -> pd.DataFrame:
        tables = []
        for group in self.split(sites):
            own = columns_of(X, group.peril.name)
            if absent_ok and isinstance(own, pd.DataFrame):
                own = own.reindex(columns=group.sites)
            table = group.peril.readings(own, at, group.sites, detrend)
            tables.append(table.set_axis(group.positions, axis=1))
        whole = tables[0] if len(tables) == 1 else pd.concat(tables, axis=1).sort_index()
        return whole.sort_index(axis=1).set_axis(site_index(sites), axis=1)

    @property
    def has_trend(self) -> bool:
        return any(model.margin.has_trend for model in self.perils.values())

    @property
    def is_forecast(self) -> bool:
        return all(model.margin.is_forecast for model in self.perils.values())

    @property
    def history(self) -> pd.DataFrame | None:
        tables = {name: model.margin.history for name, model in self.perils.items()}
        return None if any(table is None for table in tables.values()) else side_by_side(tables)


@singledispatch
def weather_of(model: Any) -> FittedWeather:
    """Return the weather of a margin, a model or a pipeline. Other classes register their own.

    A model that is not fitted yet gives one that can check a book's sites, and no more.
    """
    return IndexWeather({None: peril_of(model)})


def fit_for_sites(model: Any, X: Data, sites: Sequence[Hashable]) -> Any:
    """Fit a clone of a model for a book on `sites`, with no warnings about other stations."""
    model = clone(model)
    unfitted = weather_of(model)
    unfitted.check_can_price(sites)  # Before a long fit.
    with collect_findings() as findings:
        model.fit(unfitted.with_names(X, sites))
    weather = weather_of(model)
    others = weather.stations_apart_from(sites) if sites else {}
    announce(finding for finding in findings if not is_note(finding, others))
    weather.check_fit(X, sites)
    return model


def site_key(peril: Hashable, site: Hashable) -> Hashable:
    """Return a peril's site as contracts name it."""
    return site if peril is None else (peril, site)


def _split_sites(
    sites: Sequence[Hashable], perils: Collection[Hashable]
) -> dict[Hashable, dict[int, Hashable]]:
    """Group `sites` by peril, as ``{peril: {position: site}}``."""
    if None in perils:
        return {None: dict(enumerate(sites))} if len(sites) else {}
    groups: dict[Hashable, dict[int, Hashable]] = {}
    for position, key in enumerate(map(labelled, sites)):
        if not (isinstance(key, tuple) and len(key) == 2):
            raise InputError(
                f"The model has the perils {listing(perils)}, so a contract's site must name one, "
                f"as in {(next(iter(perils)), key)!r}."
            )
        if key[0] not in perils:
            raise InputError(
                f"The model has no peril {quoted(key[0])}. {nearest_names(key[0], perils)}"
            )
        groups.setdefault(key[0], {})[position] = key[1]
    return groups


def labelled(site: Hashable) -> Hashable:
    """Return a contract's site with the label of its index in place of a `WeatherIndex`."""
    is_pair = isinstance(site, tuple) and len(site) == 2
    return (str(site[0]), site[1]) if is_pair and isinstance(site[0], WeatherIndex) else site  # type: ignore[index]


def columns_of(X: Any, peril: Hashable) -> Any:
    """Return one peril's table, from a dict of tables or from the result of `side_by_side`."""
    if peril is None:
        return X
    is_joined = isinstance(X, pd.DataFrame) and X.columns.nlevels == 2
    if not (is_joined or isinstance(X, Mapping)):
        raise InputError(
            'Several perils need a table each, as in {"heat": ..., "drought": ...}, or those '
            "tables side by side, as from pd.concat of that dict with axis=1."
        )
    keys = {str(key): key for key in (X.columns.unique(0) if is_joined else X)}
    if (key := keys.get(str(peril))) is None:
        raise InputError(f"X has no peril {quoted(peril)}; it has {listing(keys)}.")
    if is_joined:
        table = X.loc[:, X.columns.get_level_values(0).isin([key])].droplevel(0, axis=1)
        # pandas drops attrs that differ between tables, so `side_by_side` keeps them by peril.
        metadata = X.attrs["perils"].get(str(peril), {}) if "perils" in X.attrs else X.attrs
    else:
        table, metadata = pd.DataFrame(X[key]), getattr(X[key], "attrs", {})
    index = next((each for each in (peril, key) if isinstance(each, WeatherIndex)), None)
    table = table.dropna(how="all")
    table.attrs = dict(metadata or (index.metadata() if index else {}))
    return table


def side_by_side(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Join the perils' tables under their labels, so that `columns_of` gives each one back."""
    if None in tables:
        return tables[None]
    labelled_tables = {str(peril): pd.DataFrame(table) for peril, table in tables.items()}
    whole = pd.concat(labelled_tables, axis=1).sort_index()
    whole.attrs = {"perils": {str(peril): dict(table.attrs) for peril, table in tables.items()}}
    return whole


def by_label(X: Any) -> Any:
    """Return the tables of several perils as `side_by_side` does, and other data as they are."""
    if isinstance(X, Mapping):
        return side_by_side({peril: columns_of(X, peril) for peril in X})
    if isinstance(X, pd.DataFrame) and any(labelled(site) is not site for site in X.columns):
        return side_by_side({peril: columns_of(X, peril) for peril in X.columns.unique(0)})
    return X


def warn_if_data_old(labels: pd.Index, last: Floats, year: float) -> None:
    """Warn of those `labels` whose `last` year of data is long before the year priced."""
    if len(stale := labels[year - last > _MAX_DATA_AGE].unique()):
        warn(
            "price.old-record",
            f"The record behind {listing(stale)} ends {year - last.min():g} years before "
            f"{year:g}, the year priced, so any change since is unseen.",
            stale,
            "Add the recent years, or price on a station that is still open.",
            last_year=last.min(),
            year=year,
        )
