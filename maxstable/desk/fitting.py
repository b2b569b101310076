"""Fitting the recommended model to each index in a term sheet."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal, cast

import attrs
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import locate
from maxstable._core.estimator import changed, result_of, with_result
from maxstable._core.findings import (
    announce,
    collect_findings,
    concerning,
    for_book_at,
    ignore_findings,
    warn_at,
)
from maxstable._core.forks import forked_map
from maxstable._core.messages import argument, check_choice, listing, option, worded
from maxstable._core.progress import working
from maxstable._core.typing import At, FilePath
from maxstable.contracts.base import Contract, is_simple, label, leaves, sites_of, with_terms
from maxstable.contracts.composite import map_covers, with_sites
from maxstable.contracts.settlement import paying_tail
from maxstable.daily.model import DailyModel
from maxstable.daily.weather import IndexSite
from maxstable.dependence.comparison import ProcessComparison, compare_processes, standard_processes
from maxstable.desk.breaks import Adjustment, treat_breaks, warn_of_breaks
from maxstable.desk.inputs import DailyFiles
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.breaks import StationBreaks
from maxstable.indices.elements import sources_of
from maxstable.indices.standard import index_in
from maxstable.io.names import match_sites
from maxstable.margins.base import Margin
from maxstable.margins.data import detect_resolution
from maxstable.margins.diagnostics import is_extreme_near_zero
from maxstable.margins.forecast.estimators import ForecastMargin, TotalMargin
from maxstable.models.max_stable import Model, fit_from_parts
from maxstable.models.multi_peril import MultiPerilModel, link_perils
from maxstable.pricing.portfolio import Portfolio
from maxstable.sheets.reader import TermSheet, read_sheet

#: The suffix of the lower-tail model's name, for a count or total that has both calls and puts.
_LOW_SIDE = " (low side)"
ONLY_FOR_INDICES = "is only for the index method, not for the daily one."
#: The number of latest years from which the resolution of future observations is detected.
_RECENT_YEARS = 15
#: With fewer pair-years, a fit's time is spent in Python, where threads only hinder each other.
_TERMS_FOR_WORKERS = 150_000


@attrs.frozen(eq=False, kw_only=True)
class Choices:
    """The user's options for a fit. With no `process`, the candidates are compared."""

    method: str = "index"
    from_year: int | None = None
    min_coverage: float | None = None
    process: str | None = None
    max_distance: float | None = None
    resolution: float | Literal["auto"] | None = "auto"
    drop_unusable: bool = False
    adjust_breaks: Adjustment = None
    n_jobs: int | None = None

    def __attrs_post_init__(self) -> None:
        check_choice("method", self.method, ("index", "daily"))
        if self.method == "daily" and self.process is not None:
            raise InputError(f"{argument('process')} {ONLY_FOR_INDICES}")

    def resolution_of(self, table: pd.DataFrame, *, future: bool) -> float | None:
        """Return the resolution of the past observations, or that expected of `future` ones."""
        if self.resolution != "auto":
            return self.resolution
        if not future:
            return detect_resolution(table)
        # Zeros fit any resolution, and recent instruments may be more precise.
        table = table.where(table != 0).dropna(how="all").sort_index()
        step, lately = detect_resolution(table), detect_resolution(table.tail(_RECENT_YEARS))
        return step and min(step, lately or step)


@attrs.frozen(eq=False)
class FittedBook:
    """A book with its fitted model, and the by-products of the fit.

    Attributes
    ----------
    comparisons : dict
        By peril, the comparison that chose its dependence, if there was one.
    tables : dict
        By peril, the table of its index as it was formed or read.
    answered : tuple of str
        The codes of findings that the user's options have already answered.
    breaks : list of StationBreaks
        For each element at each contract's station, if the fit was of daily files.
    """

    portfolio: Portfolio
    comparisons: dict[Any, ProcessComparison] = attrs.field(factory=dict)
    tables: dict[Hashable, pd.DataFrame] = attrs.field(factory=dict)
    answered: tuple[str, ...] = ()
    breaks: Sequence[StationBreaks] = ()


@working("Fitting")
def fit_sheet(
    path: FilePath, files: DailyFiles, sites: pd.DataFrame | None, year: int, choices: Choices
) -> FittedBook:
    """Read a sheet, and fit a model to each of its indices, or one to the days themselves."""
    if sites is None:
        sites = files.sites()
    else:  # A grid, or a file of many stations, is read at those places only.
        files = attrs.evolve(files, layout=files.layout | {"sites": sites})
    sheet, sites = sheet_on_files(path, files, sites, year, one_year=choices.method == "index")
    if choices.min_coverage is not None:
        indices = {
            name: changed(index, min_coverage=choices.min_coverage)
            for name, index in sheet.indices.items()
        }
        sheet = attrs.evolve(sheet, indices=indices)
    breaks = treat_breaks(sheet, files, choices.adjust_breaks, choices.from_year, year)
    fit = _fit_days if choices.method == "daily" else _fit_indices
    fitted = fit(sheet, files, sites, choices)
    return attrs.evolve(fitted, breaks=warn_of_breaks(breaks, sheet, files, fitted.portfolio, year))


def _fit_days(
    sheet: TermSheet, files: DailyFiles, sites: pd.DataFrame | None, choices: Choices
) -> FittedBook:
    """Fit one `DailyModel` to the sheet's elements, at all the stations that have them."""
    tables: dict[Hashable, pd.DataFrame] = {}
    daily, in_book = {}, []
    for peril, covers in _covers_by_peril(sheet.contracts).items():
        index, stations = sheet.indices[peril], sites_of(covers)
        for element in (source for own in index.elements for source in sources_of(own)):
            days = daily[element] = files.element(element)
            if unrecorded := [s for s in stations if s not in days or not days[s].count()]:
                raise InputError(
                    f"The daily method needs a record at each contract's site, and there is no "
                    f"{element} for {listing(unrecorded)}. The index method can price it from "
                    "the stations nearby: use " + worded("method='index'.", "--method index.")
                )
        with concerning(peril), for_book_at(stations):
            tables[peril] = since(index(files.for_index(index)), choices.from_year)
        in_book += stations
    with for_book_at(in_book):
        if sites is not None:
            locate(dict.fromkeys(in_book), sites.index, "sites")
            daily = {element: _with_coordinates(days, sites) for element, days in daily.items()}
        if choices.from_year is not None:
            daily = {e: days[days.index.year >= choices.from_year] for e, days in daily.items()}
        daily = {element: days.dropna(how="all", axis=1) for element, days in sorted(daily.items())}
        book = Portfolio(DailyModel(sites), on_indices(sheet), notes=sheet.notes).fit(daily)
    return FittedBook(book, tables=tables)


def on_indices(sheet: TermSheet) -> list[Contract]:
    """Return a sheet's contracts with each index in place of its label, for a `DailyModel`."""

    def with_index(site: Any) -> Hashable:
        return sheet.indices[site[0]], site[1]

    return [with_sites(contract, with_index) for contract in sheet.contracts]


def _fit_indices(
    sheet: TermSheet, files: DailyFiles, sites: pd.DataFrame | None, choices: Choices
) -> FittedBook:
    """Form each of the sheet's indices from the daily files, and fit a model to each."""
    # Dependence is fitted for one tail, so puts get their own model, which calls cannot change.
    two_sided = {
        name + _LOW_SIDE: sheet.indices[name]
        for name, covers in _covers_by_peril(sheet.contracts).items()
        if len({extreme_of(sheet.indices[name], [cover]) for cover in covers}) > 1
    }
    contracts, indices = with_low_sides(sheet.contracts, two_sided), sheet.indices | two_sided
    by_peril = _covers_by_peril(contracts)
    daily = {peril: files.for_index(indices[peril]) for peril in by_peril}

    def fit(peril: str) -> tuple[pd.DataFrame, Model, ProcessComparison | None]:
        index, covers = indices[peril], by_peril[peril]
        with concerning(peril), for_book_at(stations := sites_of(covers)):
            table = since(index(daily[peril]), choices.from_year)
            used = (
                table.loc[:, table.count() > 0]
                if sites is None
                else _with_coordinates(table, sites)
            )
            return table, *fit_forecast(used, sites, stations, extreme_of(index, covers), choices)

    fits = dict(zip(by_peril, forked_map(fit, [*by_peril], "Fitting the indices"), strict=True))
    tables: dict[Any, pd.DataFrame] = {peril: table for peril, (table, _, _) in fits.items()}
    models = {peril: model for peril, (_, model, _) in fits.items()}
    comparisons = {peril: found for peril, (_, _, found) in fits.items() if found is not None}
    template = MultiPerilModel({peril: clone(model) for peril, model in models.items()})
    model = with_result(clone(template), link_perils(models))
    book = with_result(Portfolio(template, contracts, notes=sheet.notes), model)
    return FittedBook(book, comparisons, tables)


def fit_forecast(
    table: pd.DataFrame,
    sites: pd.DataFrame | None,
    in_book: Sequence[Hashable],
    extreme: str,
    choices: Choices,
) -> tuple[Model, ProcessComparison | None]:
    """Fit a forecasting margin and its dependence. Return the model, and any comparison.

    `sites` may include sites of the book that have no data.
    """
    margin, table, sites = _fit_margin(table, sites, in_book, extreme, choices)
    with collect_findings() as findings:
        fitted = fit_dependence(margin, table, sites, choices, copulas=True)
    # Findings about dependence do not matter to a book with one site.
    announce(findings if len(in_book) > 1 else ())
    return fitted


def _fit_margin(
    table: pd.DataFrame,
    sites: pd.DataFrame | None,
    in_book: Sequence[Hashable],
    extreme: str,
    choices: Choices,
) -> tuple[Margin, pd.DataFrame, pd.DataFrame | None]:
    """Fit a forecasting margin. Return it, with the data and the sites that it uses."""
    table = table.dropna(how="all", axis=1).dropna(how="all")
    if sites is None and len(in_book) > 1:
        raise InputError(
            f"The contracts lie at {listing(in_book)}; give {argument('sites')} to place them."
        )
    if sites is None:
        locate(in_book, table.columns, "the record")
    else:
        sites = sites.iloc[locate(dict.fromkeys([*table.columns, *in_book]), sites.index, "sites")]
    return forecast_margin(table, sites, extreme, choices).fit(table), table, sites


def by_index_method(fitted: FittedBook, year: At) -> pd.Series | None:
    """Return the index method's expected payouts, for the simple contracts of a daily book.

    These need no dependence, which is slow to fit. The result is None without the index tables.
    """
    contracts, sites = fitted.portfolio.contracts, cast(DailyModel, fitted.portfolio.model).sites
    groups: dict[tuple[str, str], dict[Hashable, list[Contract]]] = {}
    for name, contract in zip(label(contracts), contracts, strict=True):
        if is_simple(contract) and fitted.tables:
            index, station = cast(IndexSite, contract.site)
            if index.years_ahead:
                continue
            group = groups.setdefault((str(index), extreme_of(index, [contract])), {})
            group.setdefault(station, []).append(with_terms(contract, site=station, name=name))
    payouts = []
    for (peril, extreme), by_station in groups.items():
        with ignore_findings(), suppress(InputError):  # That method may refuse these data.
            table = fitted.tables[peril]
            table = table if sites is None else _with_coordinates(table, sites)
            margin, _, _ = _fit_margin(table, sites, [*by_station][:1], extreme, Choices())
            for own in by_station.values():
                payouts.append(Portfolio(margin, own).price(year).table["expected_payout"])
    return pd.concat(payouts) if payouts else None


def forecast_margin(
    table: pd.DataFrame, sites: pd.DataFrame | None, extreme: str, choices: Choices
) -> Margin:
    """Make the margin that suits the index which the table describes; by default, an extreme's."""
    make: Any = index.margin if (index := index_in(table.attrs)) else ForecastMargin
    # A sum of highs or lows keeps the margin of other totals, unless it has been negative.
    is_positive_sum = (
        index and index.kind == "total" and index.element != "TMEAN" and table.min(axis=None) >= 0
    )
    if is_positive_sum or is_extreme_near_zero(table.attrs, table.to_numpy(dtype=float)):
        make = TotalMargin
    margin = make(sites, extreme=extreme, on_unusable="drop" if choices.drop_unusable else "raise")
    if "resolution" in margin.get_params():
        margin.set_params(resolution=choices.resolution_of(table, future=True))
    return margin


def extreme_of(index: WeatherIndex | None, contracts: Iterable[Contract]) -> str:
    """Choose the tail to fit: the index's own, or else the lower one if all covers are puts."""
    if fixed := index.extreme if index else "max":
        return fixed
    covers = (leaf for contract in contracts for leaf in leaves(contract))
    return "min" if all(paying_tail(cover) < 0 for cover in covers) else "max"


def fit_dependence(
    margin: Margin,
    table: pd.DataFrame,
    sites: pd.DataFrame | None,
    choices: Choices,
    *,
    copulas: bool,
) -> tuple[Model, ProcessComparison | None]:
    """Add dependence to a fitted margin. Return the model, and any comparison that chose it."""
    if sites is None or len(margin.sites_) == 1:
        return margin, None
    any_kind = copulas or choices.process is not None
    candidates = standard_processes(sites, max_distance=choices.max_distance, copulas=any_kind)
    if choices.process is not None:
        check_choice("process", choices.process, candidates)
        candidates = {choices.process: candidates[choices.process]}
    n_jobs = choices.n_jobs if table.size * (table.shape[1] - 1) / 2 >= _TERMS_FOR_WORKERS else 1
    comparison = compare_processes(margin.transform(table), candidates, n_jobs=n_jobs)
    process = comparison.best
    if len(candidates) == 1:  # A ranking of one candidate is not worth keeping.
        with_result(process, attrs.evolve(result_of(process), ranking=None))
    model = fit_from_parts(margin, process, table)
    return model, comparison if len(candidates) > 1 else None


def with_low_sides(contracts: Iterable[Contract], perils: Collection[Hashable]) -> list[Contract]:
    """Move each put to the model of its index's lower tail, if that is among the perils."""

    def low_side(site: Any) -> Hashable:
        return (site[0] + _LOW_SIDE, site[1]) if site[0] + _LOW_SIDE in perils else site

    def moved(cover: Contract) -> Contract:
        return with_sites(cover, low_side) if paying_tail(cover) < 0 else cover

    return [map_covers(contract, moved) for contract in contracts]


def _covers_by_peril(contracts: Sequence[Contract]) -> dict[str, list[Contract]]:
    """Group the single-site covers behind a sheet's contracts by peril, with plain site names."""
    groups: dict[str, list[Contract]] = {}
    for leaf in (leaf for contract in contracts for leaf in leaves(contract)):
        peril, site = cast(tuple[str, Hashable], leaf.site)
        groups.setdefault(peril, []).append(with_terms(leaf, site=site))
    return groups


def sheet_on_files(
    path: FilePath,
    files: DailyFiles,
    sites: pd.DataFrame | None,
    year: int,
    *,
    one_year: bool = False,
) -> tuple[TermSheet, pd.DataFrame | None]:
    """Return the sheet and the coordinates, with each site spelled as in the daily files."""

    def stations_of(indices: list[WeatherIndex]) -> list[Hashable]:
        nonlocal sites
        elements = dict.fromkeys(element for index in indices for element in index.elements)
        known = list(dict.fromkeys(site for each in elements for site in files.element(each)))
        if sites is None:
            return known
        sites = sites.set_axis(match_sites(sites.index, known, "the coordinates"))
        return list(dict.fromkeys([*known, *sites.index]))

    options: dict[str, Any] = {
        name: files.layout.get(name) for name in ("decimal", "encoding", "sheet")
    }
    sheet = read_sheet(
        path,
        stations_of=stations_of,
        days_of=files.element,
        read_ahead=files.read_ahead,
        year=year,
        one_year=one_year,
        **options,
    )
    return sheet.with_default_index(), sites


def _with_coordinates(table: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """Keep the stations that have coordinates, and warn of the others."""
    unplaced = ~table.columns.isin(sites.index)
    message = "There are no coordinates for {sites}, so the record there is left out."
    warn_at(table.columns, unplaced, "data.unplaced-sites", message)
    return table.loc[:, ~unplaced]


def since(table: pd.DataFrame, from_year: int | None) -> pd.DataFrame:
    """Keep the seasons from `from_year` on."""
    if from_year is None:
        return table
    if table.index.max() < from_year:
        found = f"{option('from_year', from_year)} leaves nothing"
        raise InputError(f"{found}: the record ends in {table.index.max()}.")
    return table[table.index >= from_year]
