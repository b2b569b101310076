"""The fitted weather of a book: one peril's model, or several with the links between them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import site_index
from maxstable._core.estimator import Estimator, fit_of, settings_among
from maxstable._core.findings import (
    Finding,
    Idle,
    about,
    collect_findings,
    concerning,
    record_findings,
)
from maxstable._core.messages import check_draws, listing, nearest_names, quoted
from maxstable._core.parallel import one_blas_thread, seeded_batches
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, Data, Floats, Indices, Seed
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Law
from maxstable.margins.fitted import FittedMargin
from maxstable.models.joint_distribution import Dependence, JointDistribution
from maxstable.models.links import (
    CrossCorrelation,
    OnePeril,
    PerilCopula,
    fit_cross_correlations,
    lags_between,
)
from maxstable.models.max_stable import FittedModel, Model, ModelSteps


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


@attrs.frozen(eq=False)
class PerilsFit:
    """The fitted clone of each peril's model, with the links between them and their findings."""

    models: dict[str, Model]
    links: tuple[CrossCorrelation, ...]
    findings: tuple[Finding, ...]

    @property
    def value(self) -> FittedPerils:
        """The same without the estimators."""
        return FittedPerils(_values_of(self.models), self.links, self.findings)


class MultiPerilModel(Estimator[PerilsFit]):
    """Models of several perils or seasons, which depend on each other.

    Each peril keeps its own margins and dependence. Between two, the normal scores of a pair of
    sites have the correlation ``a + b exp(-distance / range) + c (the same site)``, fitted to the
    years that they share. Rows line up by their label, and a season that crosses New Year has the
    year in which it ends: the winter of 2026-27 goes with the summer of 2027.

    It is fitted to ``pd.concat({peril: table}, axis=1)``, and a contract's site is then
    ``(peril, site)``. What the tables said of themselves in ``attrs`` is lost there, so give a
    `CountMargin` its `days`.

    Parameters
    ----------
    models : dict
        By the peril's name: a `MaxStableModel`, a pipeline, or for one site a margin.

    Attributes
    ----------
    models_ : dict
        The fitted clones.
    findings_ : tuple of Finding
        What the fits warned of.

    Examples
    --------
    >>> heat = ms.datasets.make_book().maxima["S01"].to_frame()
    >>> X = pd.concat({"days": heat, "nights": heat - 20 + np.sin(9 * heat)}, axis=1)
    >>> model = ms.MultiPerilModel({"days": ms.GEVMargin(), "nights": ms.GEVMargin()}).fit(X)
    >>> bool(model.summary().loc[("days", "nights"), "correlation"] > 0.9)
    True
    """

    def __init__(self, models: Mapping[str, Model]) -> None:
        self.models = models

    @property
    def models_(self) -> dict[str, Model]:
        """The fitted clones, by peril."""
        return dict(self._fitted.models)

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """What the fits warned of."""
        return self._fitted.value.all_findings()

    def summary(self) -> pd.DataFrame:
        """For each pair of perils: shared ``years``, the mean ``correlation``, its ``std_error``.

        A positive correlation says that both are extreme together, each in its own direction.
        ``at_one_site`` is the correlation where both are read at the same place.
        """
        links, here = self._fitted.links, (np.zeros(1), np.ones(1, dtype=bool))
        rows = [(link.n_years, link.mean, link.std_error, link(*here)[0]) for link in links]
        pairs = [[link.first for link in links], [link.second for link in links]]
        index = pd.MultiIndex.from_arrays(pairs, names=["peril", "with"])
        return pd.DataFrame(rows, index, ["years", "correlation", "std_error", "at_one_site"])

    @working("Sampling")
    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> pd.DataFrame:
        """Draw years of the period `at`, as readings, with the columns of the fitted data."""
        perils = self._fitted.value
        sites = [(name, s) for name, m in perils.models.items() for s in m.margin.record.sites]
        joint = perils.joint(at, sites)
        batches = seeded_batches(
            check_draws("n_samples", n_samples, 2 * len(sites)), joint.batch_size, random_state
        )
        with one_blas_thread():
            draws = (joint.draw(*batch) for batch in counted(batches, "Sampling"))
            years = [np.array(list(drawn.values())).T for drawn in draws]
        return pd.DataFrame(np.vstack(years), columns=pd.MultiIndex.from_tuples(sites))

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The parameters, with each peril's under its name, as in ``heat__margin__resolution``."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.models, Mapping):
            for name, model in self.models.items():
                params |= {f"{name}__{key}": value for key, value in model.get_params().items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters, also a peril's own. Any but ``n_jobs`` forgets the fit."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for key, value in params.items():
            name, _, own = key.partition("__")
            if own and name not in self.models:
                raise InputError(f"There is no peril {name!r}. {nearest_names(name, self.models)}")
            if own:
                self.models[name].set_params(**{own: value})
            if own.endswith("n_jobs") and hasattr(self, "models_"):
                self.models_[name].set_params(**{own: value})
        return self

    def _settings_of_parts(self) -> dict[str, Any]:
        return settings_among(self.get_params()) | {"models": ", ".join(map(str, self.models))}

    def _fit(self, X: Data) -> PerilsFit:
        steps_by_peril(self.models)  # It refuses what is no model.
        models = {}
        for name, model in self.models.items():
            table = columns_of(X, name)
            with concerning(name):
                models[name] = clone(model).fit(table)
        return link_perils(models)


def link_perils(models: dict[str, Model]) -> PerilsFit:
    """The fit of several perils, from their fitted models."""
    with record_findings() as findings:
        links = fit_cross_correlations(_values_of(models))
    return PerilsFit(models, links, tuple(findings))


def _values_of(models: Mapping[str, Model]) -> dict[Hashable, FittedModel]:
    return {name: steps.fitted for name, steps in steps_by_peril(models).items()}


def steps_by_peril(models: Mapping[str, Model]) -> dict[Hashable, ModelSteps]:
    """Each peril's model, taken apart."""
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise TypeError(
            f'models must map the names of perils to models, as {{"heat": model}}; got {models!r}.'
        )
    return {name: ModelSteps.from_model(model) for name, model in models.items()}


@attrs.frozen(eq=False)
class PerilSteps:
    """The `ModelSteps` of each peril of any model. One on its own is the peril None."""

    perils: dict[Hashable, ModelSteps]
    fit: PerilsFit | None = None

    @classmethod
    def from_model(cls, model: Model | MultiPerilModel) -> Self:
        """Take a model apart, fitted or not."""
        if not isinstance(model, MultiPerilModel):
            return cls({None: ModelSteps.from_model(model)})
        fit = fit_of(model)
        return cls(steps_by_peril(model.models if fit is None else fit.models), fit)

    @property
    def fitted(self) -> FittedPerils:
        """The same as a value."""
        if self.fit is None and None not in self.perils:
            raise NotFittedError(
                "The dependence between perils comes from data. Call Portfolio.fit(X), or fit the "
                "MultiPerilModel."
            )
        return self.fit.value if self.fit else FittedPerils({None: self.perils[None].fitted})

    @property
    def is_ready(self) -> bool:
        """Whether the model is fitted or fully given."""
        return self.fit is not None or (None in self.perils and self.perils[None].is_ready)

    def split(self, sites: Sequence[Hashable]) -> Iterator[tuple[ModelSteps, list[Hashable]]]:
        """The steps of each peril that has any of `sites`, with its own names for them."""
        for name, own in split_sites(sites, self.perils).items():
            yield self.perils[name], list(own.values())

    def at(self, site: Hashable) -> tuple[ModelSteps, Hashable]:
        """The steps of the peril that has this site, and its own name for it."""
        ((steps, (name,)),) = self.split([site])
        return steps, name

    def with_names(self, X: Data, sites: Sequence[Hashable]) -> Data:
        """See `ModelSteps.with_names`. The tables of several perils have names already."""
        return self.perils[None].with_names(X, sites) if None in self.perils else X
