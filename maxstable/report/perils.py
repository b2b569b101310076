"""Each peril in the report: its sites, its trend and its sensitivity to the dependence."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import result_of
from maxstable._core.findings import collect_findings
from maxstable._core.messages import listing, quoted
from maxstable._core.typing import At, Data, Floats
from maxstable.contracts.base import sites_of
from maxstable.contracts.wording import IndexWords, in_a_row
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import ProcessComparison, best_max_stable, standard_processes
from maxstable.dependence.family import MaxStableFamily
from maxstable.exceptions import InputError
from maxstable.margins.design import at_period
from maxstable.margins.fitted import FittedMargin, to_frechet
from maxstable.models.peril import Peril
from maxstable.models.weather import FittedWeather, IndexWeather, columns_of, site_key
from maxstable.pricing.book import Book, sorted_totals
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.tail import value_at_risk
from maxstable.report.history import with_dependence

Comparisons: TypeAlias = ProcessComparison | Mapping[str, ProcessComparison] | None

#: Over fewer years, the random drift of a forecast's level would look like a trend.
TREND_YEARS = 30
#: ``-log(p)`` for evenly spaced p. The average of the quantiles there approximates the mean.
_QUANTILE_RATES = -np.log((np.arange(50) + 0.5) / 50)

#: A saved model keeps the candidates' ranking but not their fits. Up to this size, we refit one.
_MOST_SITES_REFITTED = 150


@attrs.frozen(eq=False, slots=False, kw_only=True)
class BookPeril:
    """One peril of a book, with its model and the sites at which it has contracts.

    Attributes
    ----------
    name : hashable
        None for a single-peril model.
    sites : list
        The contracts' sites, without the peril's name, in descending order of premium.
    maxima : DataFrame, Series, array or None
        The historical data that the caller gave for this peril.
    """

    name: Hashable
    model: Peril
    sites: list[Hashable]
    index: IndexWords
    maxima: Data | None
    comparison: ProcessComparison | None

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
        """The index in words, with the peril's name if its table did not state the index."""
        named = self.name is not None and "index" not in self.margin.metadata
        return f"{self.index.words} ({self.name})" if named else self.index.words

    @cached_property
    def observed_sites(self) -> list[Hashable]:
        """Those of `sites` that have observations in the fit."""
        fitted = () if self.margin.data is None else self.margin.record.sites
        return [site for site in self.sites if site in fitted]

    @cached_property
    def frechet(self) -> pd.DataFrame | None:
        """The data of the fit, or else `maxima`, as unit Fréchet values at the fitted sites."""
        data = self.maxima if self.margin.data is None else self.margin.data
        if data is None:
            return None
        with collect_findings():  # These warnings were already raised when the model was fitted.
            return to_frechet(self.margin, as_blocks(data)).to_frame()

    def station(self, site: Hashable) -> str:
        """Name a site, as ``GENEVA (253175)`` if a table of sites has a column ``name``."""
        return "the site" if site is None else station_in_words(site, self._names)

    @cached_property
    def _names(self) -> dict[Hashable, str]:
        return station_names([self.model.process_estimator.sites, self.margin.design.sites])


def station_names(tables: Iterable[object]) -> dict[Hashable, str]:
    """Return the stations' names, from those tables of sites that have a column ``name``."""
    named = [t["name"] for t in tables if isinstance(t, pd.DataFrame) and "name" in t]
    return {site: name for names in named for site, name in names.items()}


def station_in_words(site: Hashable, names: Mapping[Hashable, str]) -> str:
    """Name a site, with its code if that differs from its name."""
    name = names.get(site)
    return str(site) if pd.isna(name) or name in ("", site) else f"{name} ({site})"


def sites_by_premium(book: Book, pricing: Pricing) -> list[Hashable]:
    """Return the book's sites, in descending order of their shares of the premiums."""
    premiums = defaultdict[Hashable, float](float)
    for contract, premium in zip(book.contracts, pricing.table["premium"], strict=True):
        for site in (sites := sites_of([contract])):
            premiums[site] += abs(premium) / len(sites)
    return sorted(premiums, key=lambda site: -premiums[site])


def book_perils(
    weather: FittedWeather,
    book: Book,
    pricing: Pricing,
    maxima: Data | None,
    comparisons: Mapping[Hashable, ProcessComparison],
    units: str | None,
) -> dict[Hashable, BookPeril]:
    """Return the book's perils by name, starting with that of the site with the most premium."""
    perils = {}
    for peril, _, names in weather.split(sites_by_premium(book, pricing)):
        table = None if maxima is None else columns_of(maxima, peril.name)
        perils[peril.name] = BookPeril(
            name=peril.name,
            model=peril,
            sites=names,
            index=IndexWords.of(peril.margin, units, table),
            maxima=table,
            comparison=comparisons.get(peril.name),
        )
    return perils


def comparisons_by_peril(
    weather: FittedWeather, given: Comparisons
) -> dict[Hashable, ProcessComparison]:
    """Key the comparisons by peril. A single one goes to the peril whose process it chose."""
    perils = weather.perils
    if given is None or isinstance(given, Mapping):
        named: dict[Hashable, ProcessComparison] = {
            name and str(name): each for name, each in (given or {}).items()
        }
    elif len(perils) <= 1 or not isinstance(given, ProcessComparison):
        named = {next(iter(perils), None): given}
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


def change_per_decade(peril: BookPeril, at: At) -> Floats | None:
    """Return the slope of the model's mean at each site, over the 30 years to the period priced.

    Other covariates are held fixed. The result is None if the margin does not depend on the year.
    """
    period = at_period(peril.margin.design, at)
    if "year" not in period:
        return None
    before = np.linspace(TREND_YEARS, 0, 11)
    periods = {name: np.repeat(value, len(before)) for name, value in period.items()}
    periods["year"] = periods["year"] - before
    with collect_findings():  # Pricing has already warned about the period.
        distribution = peril.margin.plug_in().predict(periods, len(before), peril.sites)
    return (
        -10
        * np.polyfit(before, distribution.level(_QUANTILE_RATES[:, None, None]).mean(axis=0), 1)[0]
    )


def trend_in_words(peril: BookPeril, at: At) -> str:
    """Describe the trend at the book's sites, as in ``+0.31 to +0.52 °C a decade since 1997``."""
    period, change = at_period(peril.margin.design, at), change_per_decade(peril, at)
    if not period:
        return "None: every year is alike"
    words = "None by year"
    if change is not None:
        words = change_in_words(change, peril.index.unit, period["year"][0])
    others = [f"{name} at {value[0]:g}" for name, value in period.items() if name != "year"]
    return f"{words}, with {in_a_row(others)}" if others else words


def change_in_words(change: Floats, unit: str, year: float, error: float = 0.0) -> str:
    """Describe the range of some sites' changes per decade up to `year`, and any `error`."""
    ends = dict.fromkeys(map(signed, (change.min(), change.max())))
    margin = f"(± {signed(error).removeprefix('+')})" if error >= 1e-5 else ""
    words = " ".join(filter(None, [" to ".join(ends), margin, unit, "a decade"]))
    return f"{words} since {year - TREND_YEARS:g}"


def signed(change: float) -> str:
    """Format a change with its sign and at least two significant digits."""
    if abs(change) < 1e-9:
        return "0"
    style = "+z.5f" if abs(change) < 1e-4 else "+#.2g" if abs(change) < 9.9 else "+,.0f"
    return format(change, style).replace("-", "−")


@attrs.frozen(eq=False)
class MaxStableSensitivity:
    """A book's risk when max-stable processes replace its copulas.

    Attributes
    ----------
    processes : dict
        By peril, the name and the fit of the best max-stable process.
    figures : Series or None
        ``std_dev``, and the 1-in-100 ``value_at_risk`` with its error, from `n_years` simulated
        years. None if some peril has no max-stable process available.
    """

    processes: dict[Hashable, tuple[str, MaxStableProcess]]
    figures: pd.Series | None
    n_years: int


def max_stable_sensitivity(
    weather: IndexWeather,
    perils: Mapping[Hashable, BookPeril],
    book: Book,
    n_years: int,
    seed: int,
    n_jobs: int | None,
) -> MaxStableSensitivity | None:
    """Simulate the book under max-stable dependence; None if it already has that dependence."""
    copula_perils = [
        peril
        for peril in perils.values()
        if len(peril.sites) > 1 and peril.model.process.family.kind != MaxStableFamily.kind
    ]
    if not copula_perils:
        return None
    processes = {peril.name: found for peril in copula_perils if (found := _best_max_stable(peril))}
    if len(processes) < len(copula_perils):
        return MaxStableSensitivity(processes, None, 0)
    swapped = {
        name: weather.perils[name].with_parts(process=result_of(process))
        for name, (_, process) in processes.items()
    }
    copula = weather.with_perils(swapped).copula(book.joint.sites)
    totals = sorted_totals([with_dependence(book, copula).simulator()], n_years, seed, n_jobs)
    level, error = value_at_risk(totals, 100)
    figures = {"std_dev": totals.std(ddof=1), "value_at_risk": level, "value_at_risk_error": error}
    return MaxStableSensitivity(processes, pd.Series(figures), n_years)


def _best_max_stable(peril: BookPeril) -> tuple[str, MaxStableProcess] | None:
    if peril.comparison is not None:
        name = best_max_stable(peril.comparison.table)
        return None if name is None else (name, peril.comparison.processes[name])
    fitted, frechet, sites = peril.model.process, peril.frechet, peril.model.process_estimator.sites
    name = None if fitted.ranking is None else best_max_stable(fitted.ranking)
    if name is None or frechet is None or frechet.shape[1] > _MOST_SITES_REFITTED:
        return None
    process = standard_processes(sites, max_distance=fitted.design.max_distance).get(name)
    try:
        with collect_findings():  # The comparison has already reported these findings.
            return None if process is None else (name, process.fit(frechet))
    except InputError:
        return None
