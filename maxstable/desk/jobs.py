"""Running a pricing job, for `price_sheet` and for the command line."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import with_result
from maxstable._core.findings import (
    Finding,
    announce,
    collect_findings,
    concerning,
    for_book_at,
    warn_at,
)
from maxstable._core.messages import check_count, option
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, site_name, sites_of
from maxstable.dependence.comparison import ProcessComparison
from maxstable.desk.fitting import Choices, fit_forecast
from maxstable.desk.inputs import (
    DailyFiles,
    extreme_of,
    index_of_peril,
    perils_of,
    split_by_tail,
    with_index,
)
from maxstable.exceptions import InputError
from maxstable.indices.standard import IndexTerms
from maxstable.io.files import list_files
from maxstable.io.names import match_sites
from maxstable.io.writing import write_csv
from maxstable.models.multi_peril import MultiPerilModel, link_perils, side_by_side
from maxstable.pricing.loads import RiskLoad
from maxstable.pricing.mixed import check_book_size
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.report.book_plots import with_intervals
from maxstable.report.checks import Review, review_book
from maxstable.report.data import open_case
from maxstable.report.page import write_page
from maxstable.report.workbook import write_sheets
from maxstable.sheets.reader import read_book


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse an output that has no folder, would replace an input, or ends in ``.xls``."""
    taken = {path.resolve() for path in list_files(filter(None, inputs))}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise InputError(
                f"{name} is among the inputs, or is another output, and would be overwritten."
            )
        if path.is_dir() or not path.parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {name}: {problem}.")
        if path.suffix.lower() == ".xls":
            raise InputError(f"Cannot write {name}: end it in .xlsx for a workbook, or in .csv.")
        taken.add(path)


@working("Writing")
def write_results(
    book: Portfolio,
    review: Review,
    out: FilePath | None,
    report: FilePath | None,
    **extras: Any,
) -> None:
    """Write the premiums, as CSV or as a workbook, and the report; see `write_report`."""
    workbook = out if out and Path(out).suffix.lower() == ".xlsx" else None
    if out and not workbook:
        table = with_intervals(review.pricing, review.risk)
        write_csv(table.assign(site=table["site"].map(_plain_site)), out)
    if workbook or report:
        case = open_case(book, filter(None, [workbook, report]), review=review, **extras)
        if workbook:
            write_sheets(case, workbook)
        if report:
            write_page(case, report)


def _plain_site(site: Hashable) -> object:
    return site if isinstance(site, str | int) else site_name(site)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class PricedSheet:
    """A priced book, with all that was made on the way. It prints as its `pricing`.

    Attributes
    ----------
    pricing : Pricing
    portfolio : Portfolio
        Fitted, for quotes, the tail, burn and `save`. Its perils are named by their terms.
    indices : DataFrame
        Years by perils and sites: what `burn` and `backtest` take.
    comparisons : dict
        By peril, the `ProcessComparison` that chose its dependence.
    findings : tuple of Finding
        Of reading, fitting, pricing and the report's checks, including mere notes.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> sheet = ms.price_sheet("example/terms.csv", "example/daily", forecast=2027)
    >>> burn = sheet.portfolio.burn(sheet.indices, at=2027, detrend=False)
    >>> list(burn.payouts.columns) == list(sheet.pricing.table.index)
    True
    """

    pricing: Pricing
    portfolio: Portfolio
    indices: pd.DataFrame
    comparisons: dict[str, ProcessComparison]
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        return repr(self.pricing)

    def _repr_html_(self) -> str:
        return self.pricing._repr_html_()


@working("Pricing")
def price_sheet(
    contracts: FilePath,
    daily: FilePath | Sequence[FilePath],
    *,
    forecast: int,
    risk_load: RiskLoad | None = None,
    units: str | Sequence[str] = (),
    sites: pd.DataFrame | None = None,
    from_year: int | None = None,
    min_coverage: float | None = None,
    process: str | None = None,
    expenses: float = 0.0,
    brokerage: float = 0.0,
    out: FilePath | None = None,
    report: FilePath | None = None,
    title: str | None = None,
    currency: str | None = None,
    n_jobs: int | None = None,
    **layout: object,
) -> PricedSheet:
    """Price a sheet of terms for a coming year, as ``maxstable price --daily`` does.

    It forms each index that the sheet names at every station, fits its forecasting margin and the
    dependence that suits a book's risk, links the perils, and prices. It issues the warnings that
    the report's first page has.

    Parameters
    ----------
    contracts : path
        As for `read_contracts`. A row that names no index is on the highest TMAX of June to August.
    daily : path or list of paths
        As for `read_daily`.
    forecast : int
        The year to price. A season that crosses New Year has the year in which it ends.
    risk_load, expenses, brokerage
        As for `Portfolio`.
    units : str or list of str
        Of the strikes, such as ``"F"`` or ``["F", "in"]``; by default those of the files.
    sites : DataFrame, optional
        The stations to read, and any sites that have no record. Of a grid, each gets its nearest
        cell. By default the coordinates are sought among the daily files.
    from_year : int, optional
        Leave out earlier seasons.
    min_coverage : float, optional
        The share of its days that a season needs: by default 0.8 for an extreme, and otherwise all.
    process : str, optional
        A name among ``standard_processes(sites, copulas=True)``; by default the best.
    out, report : path, optional
        Where to write the premiums (CSV, or a workbook if it ends in ``.xlsx``) and the report.
    title, currency : str, optional
        For those files.
    n_jobs : int, optional
    **layout
        Further keywords of `read_daily`, such as `source_units`.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> load = ms.StdDevLoad(0.15)
    >>> sheet = ms.price_sheet("example/terms.csv", "example/daily", forecast=2027, risk_load=load)
    >>> sheet.pricing.additive
    True
    """
    check_count("forecast", forecast)
    check_outputs([out, report], inputs := [contracts, *list_files(daily)])
    files = DailyFiles(daily, units, layout)
    choices = Choices(
        process=process, from_year=from_year, min_coverage=min_coverage, n_jobs=n_jobs
    )
    with collect_findings() as findings:
        book, indices, comparisons = fit_sheet(contracts, files, sites, forecast, choices)
        book.set_params(risk_load=risk_load, expenses=expenses, brokerage=brokerage)
        pricing = book.price(forecast, n_jobs=n_jobs)
    stations = indices.columns.unique(1)
    review = review_book(
        book, pricing, comparison=comparisons, warnings=findings, stations=stations
    )
    found = {remark.finding: remark.is_note for remark in review.remarks if remark.finding}
    announce(finding for finding, is_note in found.items() if not is_note)
    extras: dict[str, Any] = {"inputs": inputs, "title": title, "currency": currency}
    write_results(book, review, out, report, n_jobs=n_jobs, **extras)
    return PricedSheet(
        pricing=pricing,
        portfolio=book,
        indices=indices,
        comparisons=comparisons,
        findings=tuple(found),
    )


@working("Fitting")
def fit_sheet(
    path: FilePath,
    files: DailyFiles,
    sites: pd.DataFrame | None,
    year: int,
    choices: Choices,
) -> tuple[Portfolio, pd.DataFrame, dict[str, ProcessComparison]]:
    """The fitted book without a load, its indices side by side, and each peril's comparison."""
    if sites is None:
        sites = files.sites()
    else:  # A grid, or a file of many stations, is read at those places only.
        files = attrs.evolve(files, layout=files.layout | {"sites": sites})
    contracts, notes, sites = _read_sheet(path, files, sites, year)
    contracts = split_by_tail(contracts)
    tables: dict[Any, pd.DataFrame] = {}
    models, comparisons = {}, {}
    for peril, own in perils_of(contracts).items():
        terms = index_of_peril(peril)
        daily = files.element(terms.element)
        with concerning(peril), for_book_at(sites_of(own)):
            tables[peril] = table = since(
                terms.form(daily, choices.min_coverage), choices.from_year
            )
            table = table.loc[:, table.count() > 0] if sites is None else _placed(table, sites)
            extreme = extreme_of(terms.index, own)
            models[peril], comparison = fit_forecast(table, sites, sites_of(own), extreme, choices)
        if comparison is not None:
            comparisons[peril] = comparison
    template = MultiPerilModel({peril: clone(model) for peril, model in models.items()})
    model = with_result(clone(template), link_perils(models))
    book = with_result(Portfolio(template, contracts, notes=notes), model)
    return book, side_by_side(tables), comparisons


def _read_sheet(
    path: FilePath, files: DailyFiles, sites: pd.DataFrame | None, year: int
) -> tuple[list[Contract], pd.DataFrame | None, pd.DataFrame | None]:
    """The contracts, their notes and the coordinates, with each site spelled as the records do."""
    options: dict[str, Any] = {
        name: files.layout.get(name) for name in ("decimal", "encoding", "sheet")
    }
    # The sheet names the elements whose records spell the sites, so it is read again once they are
    # known. Only that reading warns, and it gives the row of a site that has no record.
    with collect_findings():
        contracts = read_book(path, year=year, **options)[0]
        check_book_size(contracts)
        perils = perils_of(with_index(contracts))
    elements = dict.fromkeys(IndexTerms.from_name(peril).element for peril in perils)
    known = list(dict.fromkeys(site for element in elements for site in files.element(element)))
    if sites is not None:
        sites = sites.set_axis(match_sites(sites.index, known, "the coordinates"))
        known = list(dict.fromkeys([*known, *sites.index]))
    contracts, notes = read_book(path, known, year=year, **options)
    return with_index(contracts), notes, sites


def _placed(table: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """The stations that have coordinates."""
    unplaced = ~table.columns.isin(sites.index)
    message = "There are no coordinates for {sites}, so the record there is left out."
    warn_at(table.columns, unplaced, "data.unplaced-sites", message)
    return table.loc[:, ~unplaced]


def since(table: pd.DataFrame, from_year: int | None) -> pd.DataFrame:
    """The seasons from a year on."""
    if from_year is None:
        return table
    if table.index.max() < from_year:
        found = f"{option('from_year', from_year)} leaves nothing"
        raise InputError(f"{found}: the record ends in {table.index.max()}.")
    return table[table.index >= from_year]
