"""The fitted weather of a book: one peril's model, or several with the links between them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import site_index
from maxstable._core.findings import Finding, Idle, about, collect_findings, concerning
from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.typing import At, Data, Floats, Indices
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Law
from maxstable.margins.fitted import FittedMargin
from maxstable.models.cross_correlation import CrossCorrelation, lags_between
from maxstable.models.fitted import FittedModel
from maxstable.models.joint_distribution import Dependence, JointDistribution
from maxstable.models.peril_copula import OnePeril, PerilCopula


class Peril(NamedTuple):
    """One peril's share of some sites: where they are among all, and their own names."""

    name: Hashable
    model: FittedModel
    positions: Indices
    sites: list[Hashable]


def site_key(peril: Hashable, site: Hashable) -> Hashable:
    """What a contract calls a peril's site."""
    return site if peril is None else (peril, site)


def split_sites(
    sites: Sequence[Hashable], perils: Collection[Hashable]
) -> dict[Hashable, dict[int, Hashable]]:
    """For each peril that has any of `sites`, their own names by position."""
    if None in perils:
        return {None: dict(enumerate(sites))} if len(sites) else {}
    groups: dict[Hashable, dict[int, Hashable]] = {}
    for position, key in enumerate(sites):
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


def columns_of(X: Data, peril: Hashable) -> Any:
    """One peril's table, out of them all side by side."""
    if peril is None:
        return X
    if not isinstance(X, pd.DataFrame) or X.columns.nlevels != 2:
        raise InputError(
            "Several perils need their tables side by side, as from "
            'pd.concat({"heat": ..., "drought": ...}, axis=1).'
        )
    if peril not in X.columns.get_level_values(0):
        raise InputError(f"X has no peril {quoted(peril)}; it has {listing(X.columns.unique(0))}.")
    table = X[peril].dropna(how="all")
    # pandas drops the attrs of tables that differ in them, so `side_by_side` keeps them by peril.
    table.attrs = dict(X.attrs["perils"].get(peril, {}) if "perils" in X.attrs else X.attrs)
    return table


def side_by_side(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """The inverse of `columns_of`."""
    if None in tables:
        return tables[None]
    whole = pd.concat(tables, axis=1).sort_index()
    whole.attrs = {"perils": {peril: dict(table.attrs) for peril, table in tables.items()}}
    return whole


@attrs.frozen(eq=False)
class FittedPerils:
    """Fitted models by peril. A model on its own is the peril None, whose sites have plain names.

    Attributes
    ----------
    links : tuple of CrossCorrelation
    findings : tuple of Finding
        Of the links.
    """

    models: Mapping[Hashable, FittedModel]
    links: tuple[CrossCorrelation, ...] = ()
    findings: tuple[Finding, ...] = ()

    def split(self, sites: Sequence[Hashable]) -> list[Peril]:
        """The perils that have any of `sites`."""
        return [
            Peril(name, self.models[name], np.array(list(own), dtype=int), list(own.values()))
            for name, own in split_sites(sites, self.models).items()
        ]

    def margin_at(self, site: Hashable) -> tuple[FittedMargin, Hashable]:
        """The margin that has this site, and its own name for it."""
        (peril,) = self.split([site])
        return peril.model.margin, peril.sites[0]

    def laws(
        self, at: At, sites: Sequence[Hashable], law_of: Callable[[Peril], Law] | None = None
    ) -> list[Law]:
        """Each site's law in the period `at`, or as `law_of` gives it."""
        laws: dict[int, Law] = {}
        for peril in self.split(sites):
            with concerning(peril.name):
                law = law_of(peril) if law_of else peril.model.margin.law_at(at, peril.sites)
            laws |= {position: law[k] for k, position in enumerate(peril.positions.tolist())}
        return [laws[position] for position in range(len(sites))]

    def joint(
        self, at: At, sites: Sequence[Hashable], law_of: Callable[[Peril], Law] | None = None
    ) -> JointDistribution:
        """The distribution at distinct sites, with their `laws`."""
        numbers, perils = np.empty(len(sites), dtype=int), self.split(sites)
        for number, peril in enumerate(perils):
            numbers[peril.positions] = number
        laws, errors = self.laws(at, sites, law_of), self._error_correlation(perils)
        return JointDistribution(sites, laws, self.copula(sites), numbers, errors)

    def other_tails(self, at: At, sites: Sequence[Hashable]) -> dict[Hashable, Law]:
        """By site, the law fitted for the opposite tail; see `JointDistribution.other_tails`."""
        with collect_findings():  # The site's own law raises the same ones.
            laws = self.laws(at, sites, lambda p: p.model.margin.other_tail.law_at(at, p.sites))
        return {site: law.reversed() for site, law in zip(sites, laws, strict=True)}

    def _error_correlation(self, perils: Sequence[Peril]) -> Floats:
        """Of the errors that these perils' fits share, since they saw the same years."""
        number = {peril.name: k for k, peril in enumerate(perils)}
        matrix = np.eye(len(perils))
        for link in self.links:
            if link.first in number and link.second in number:
                pair = [number[link.first], number[link.second]]
                matrix[pair, pair[::-1]] = link.of_networks
        return matrix

    def copula(self, sites: Sequence[Hashable]) -> Dependence:
        """The dependence at distinct sites."""
        perils = {peril.name: peril for peril in self.split(sites)}
        copulas = [peril.model.process.copula(peril.sites) for peril in perils.values()]
        if len(copulas) == 1:
            return OnePeril(copulas[0])
        between = np.zeros((len(sites), len(sites)))
        for link in self.links:
            if link.first in perils and link.second in perils:
                one, other = perils[link.first], perils[link.second]
                lags = lags_between(one.model, one.sites, other.model, other.sites)
                between[np.ix_(one.positions, other.positions)] = link(*lags)
        positions = [peril.positions for peril in perils.values()]
        return PerilCopula(copulas, positions, between + between.T, np.ones(len(sites)))

    def readings(
        self, X: Data, at: At, sites: Sequence[Hashable], detrend: bool, absent_ok: bool = False
    ) -> pd.DataFrame:
        """See `FittedModel.readings`. With `absent_ok`, a site that `X` lacks is all missing."""
        tables = []
        for peril in self.split(sites):
            own = columns_of(X, peril.name)
            if absent_ok and isinstance(own, pd.DataFrame):
                own = own.reindex(columns=peril.sites)
            table = peril.model.readings(own, at, peril.sites, detrend)
            tables.append(table.set_axis(peril.positions, axis=1))
        whole = tables[0] if len(tables) == 1 else pd.concat(tables, axis=1).sort_index()
        return whole.sort_index(axis=1).set_axis(site_index(sites), axis=1)

    @property
    def has_trend(self) -> bool:
        """Whether any law changes from year to year."""
        return any(model.margin.has_trend for model in self.models.values())

    @property
    def is_forecast(self) -> bool:
        """Whether every law allows for the error of its fit."""
        return all(model.margin.is_forecast for model in self.models.values())

    @property
    def history(self) -> pd.DataFrame | None:
        """A copy of the data of the fit, unless some margin has seen none."""
        tables = {name: model.margin.history for name, model in self.models.items()}
        return None if any(table is None for table in tables.values()) else side_by_side(tables)

    def stations_apart_from(
        self, sites: Sequence[Hashable], further: Iterable[Hashable] = ()
    ) -> Idle:
        """The stations of the fit, and `further` ones, that a book on `sites` leaves idle."""
        used = {peril.name: set(peril.sites) for peril in self.split(sites)}
        tables = [model.margin.data for model in self.models.values()]
        stations = {site for table in tables if table is not None for site in table.columns}
        stations.update(further)
        by_peril = {name: stations - used.get(name, set()) for name in self.models}
        return {**by_peril, None: stations.difference(*used.values())}

    def all_findings(self) -> tuple[Finding, ...]:
        """Of every peril's fit, under its name, and of the links."""
        found = [f for name, m in self.models.items() for f in about(name, m.recovered_findings())]
        return *found, *self.findings
