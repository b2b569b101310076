"""Each peril on which a book has contracts, as a reader knows it."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TypeAlias

import attrs
import pandas as pd

from maxstable._core.blocks import as_blocks
from maxstable._core.findings import collect_findings
from maxstable._core.messages import listing, quoted
from maxstable._core.typing import Data
from maxstable.contracts.base import sites_of
from maxstable.dependence.comparison import ProcessComparison
from maxstable.exceptions import InputError
from maxstable.margins.fitted import FittedMargin, to_frechet
from maxstable.models.max_stable import FittedModel, ModelSteps
from maxstable.models.multi_peril import FittedPerils, columns_of, site_key, split_sites
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.premiums import Pricing
from maxstable.report.wording import IndexWords

Comparisons: TypeAlias = ProcessComparison | Mapping[str, ProcessComparison] | None


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BookPeril:
    """One peril of a book.

    Attributes
    ----------
    name : hashable
        None for a model on its own.
    sites : list
        Its own names for the contracts' sites, the one with most premium first.
    maxima : DataFrame, Series, array or None
        The history that the caller gave for it.
    """

    name: Hashable
    steps: ModelSteps
    sites: list[Hashable]
    index: IndexWords
    maxima: Data | None
    comparison: ProcessComparison | None

    @cached_property
    def model(self) -> FittedModel:
        """The margin and the process, as values."""
        return self.steps.fitted

    @property
    def margin(self) -> FittedMargin:
        """The fitted margin."""
        return self.model.margin

    @property
    def keys(self) -> list[Hashable]:
        """`sites`, as the contracts name them."""
        return [site_key(self.name, site) for site in self.sites]

    @property
    def words(self) -> str:
        """The index; with the peril's name, unless its table said what it is."""
        named = self.name is not None and "index" not in self.margin.metadata
        return f"{self.index.words} ({self.name})" if named else self.index.words

    @cached_property
    def on_record(self) -> list[Hashable]:
        """Those of `sites` whose readings were fitted."""
        fitted = () if self.margin.data is None else self.margin.record.sites
        return [site for site in self.sites if site in fitted]

    @cached_property
    def frechet(self) -> pd.DataFrame | None:
        """The data of the fit, or else `maxima`, as unit Fréchet values at the fitted sites."""
        data = self.maxima if self.margin.data is None else self.margin.data
        if data is None:
            return None
        with collect_findings():  # The fit has had its say.
            return to_frechet(self.margin, as_blocks(data)).to_frame()

    def station(self, site: Hashable) -> str:
        """``GENEVA (253175)`` if a table of sites has a column ``name``; else the site alone."""
        if site is None:
            return "the site"
        name = self._names.get(site)
        return str(site) if pd.isna(name) or name in ("", site) else f"{name} ({site})"

    @cached_property
    def _names(self) -> dict[Hashable, str]:
        tables = (self.steps.process.sites, self.margin.design.sites)
        named = [t["name"] for t in tables if isinstance(t, pd.DataFrame) and "name" in t]
        return {site: name for names in named for site, name in names.items()}


def book_perils(
    portfolio: Portfolio,
    pricing: Pricing,
    maxima: Data | None,
    comparisons: Mapping[Hashable, ProcessComparison],
    units: str | None,
) -> dict[Hashable, BookPeril]:
    """By name, the one with the site of most premium first."""
    steps, premiums = steps_of(portfolio), defaultdict[Hashable, float](float)
    for contract, premium in zip(portfolio.contracts, pricing.table["premium"], strict=True):
        for site in (sites := sites_of([contract])):
            premiums[site] += abs(premium) / len(sites)
    groups = split_sites(sorted(premiums, key=lambda site: -premiums[site]), steps.perils)
    perils = {}
    for name, own in groups.items():
        margin = steps.perils[name].fitted.margin
        table = None if maxima is None else columns_of(maxima, name)
        perils[name] = BookPeril(
            name=name,
            steps=steps.perils[name],
            sites=list(own.values()),
            index=IndexWords.of(margin, units, table),
            maxima=table,
            comparison=comparisons.get(name),
        )
    return perils


def comparisons_by_peril(
    weather: FittedPerils, given: Comparisons
) -> dict[Hashable, ProcessComparison]:
    """The comparisons under the perils' names. One alone is of the peril that it chose for."""
    perils = weather.models
    if given is None or isinstance(given, Mapping):
        named: dict[Hashable, ProcessComparison] = dict((given or {}).items())
    elif len(perils) == 1 or not isinstance(given, ProcessComparison):
        named = {next(iter(perils)): given}
    else:
        named = {
            n: given for n, model in perils.items() if given.table.equals(model.process.ranking)
        }
        if not named:
            raise InputError(
                f"The model has the perils {listing(perils)}. Say which the comparison is of, as "
                f"in comparison={{{next(iter(perils))!r}: ...}}."
            )
    for name, comparison in named.items():
        if not isinstance(comparison, ProcessComparison):
            found = type(comparison).__name__
            raise TypeError(f"comparison must come from compare_processes, got {found}.")
        if name not in perils:
            raise InputError(f"comparison names {quoted(name)}, which is no peril of the model.")
    return named
