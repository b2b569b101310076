"""Running a pricing job, for `price_sheet` and for the command line."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, cast

import attrs
import pandas as pd

from maxstable._core.findings import (
    Finding,
    announce,
    collect_findings,
)
from maxstable._core.messages import argument, check_count
from maxstable._core.output import TableView
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import site_name
from maxstable.daily.weather import DailyWeather
from maxstable.dependence.comparison import ProcessComparison
from maxstable.desk.breaks import file_of
from maxstable.desk.fitting import ONLY_FOR_INDICES, Choices, FittedBook, by_index_method, fit_sheet
from maxstable.desk.inputs import (
    DailyFiles,
)
from maxstable.desk.marking import Shifts, as_last_priced, is_mark, mark, require_daily_method
from maxstable.desk.renewal import Renewal, renewal_of, with_errors
from maxstable.exceptions import InputError
from maxstable.indices.base import check_unit
from maxstable.indices.breaks import breaks_table
from maxstable.io.files import list_files
from maxstable.io.writing import write_csv
from maxstable.models.weather import side_by_side, weather_of
from maxstable.pricing.backtesting import Backtest, backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.loads import RiskLoad
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.report.book_plots import with_intervals
from maxstable.report.checks import Remark, Review, review_book
from maxstable.report.client import check_for_client, client_figures, contracts_of_client
from maxstable.report.data import collect_report_data
from maxstable.report.history import data_of
from maxstable.report.page import write_page
from maxstable.report.workbook import write_sheets
from maxstable.storage.saving import load, save


@attrs.frozen(eq=False, repr=False, kw_only=True)
class PricedSheet:  # numpydoc ignore=PR01
    """The result of `price_sheet`: premiums, fitted model and data. It prints as its `pricing`.

    Attributes
    ----------
    pricing : Pricing
        The premiums.
    portfolio : Portfolio
        The fitted book, for quotes, the tail, burn and `save`. Each peril is named after its index.
    indices : DataFrame
        The historical indices, years by perils and sites, as `burn` and `backtest` take them.
        Under the daily method, `burn` takes the days instead: a dict from each element to its
        table, as `read_daily` gives it.
    comparisons : dict
        By peril, the `ProcessComparison` that chose its dependence. Empty for the daily method.
    findings : tuple of Finding
        All warnings and notes from reading, fitting, pricing and the report's checks.
    renewal : Renewal or None
        With `since`, the steps from last year's premiums.
    breaks : DataFrame
        The breaks at the contracts' stations, as `find_breaks` lists them, with their ``element``
        and whether they were ``adjusted``.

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
    renewal: Renewal | None = None
    breaks: pd.DataFrame = attrs.field(factory=lambda: breaks_table([]))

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
    method: str = "index",
    risk_load: RiskLoad | None = None,
    units: str | Sequence[str] = (),
    sites: pd.DataFrame | None = None,
    from_year: int | None = None,
    min_coverage: float | None = None,
    process: str | None = None,
    adjust_breaks: bool | pd.DataFrame | FilePath = False,
    expenses: float = 0.0,
    brokerage: float = 0.0,
    out: FilePath | None = None,
    report: FilePath | None = None,
    title: str | None = None,
    currency: str | None = None,
    for_client: bool | str = False,
    as_of: str | date | None = None,
    shift: Shifts | None = None,
    since: FilePath | None = None,
    n_jobs: int | None = None,
    **layout: object,
) -> PricedSheet:
    """Price a sheet of terms for a coming year, as ``maxstable price --daily`` does.

    By default it computes each index in the sheet at every station, fits a forecasting margin and a
    dependence model to it, links the perils, and prices. It issues the warnings of the report's
    first page.

    Parameters
    ----------
    contracts : path
        The sheet, as for `read_contracts`. The default index is the highest TMAX of June to August.
    daily : path or list of paths
        The daily files or their folders, as for `read_daily`.
    forecast : int
        The year to price. A season that crosses New Year has the year in which it ends.
    method : {"index", "daily"}, default "index"
        ``"daily"`` instead fits one `DailyModel` to the elements in the sheet, and settles every
        contract on the same simulated days. Days of the year priced that are on record are kept.
    risk_load : RiskLoad, optional
        The risk load, as for `Portfolio`.
    units : str or list of str
        The units of the strikes, such as ``"F"`` or ``["F", "in"]``; by default those of the files.
    sites : DataFrame, optional
        The stations to read, and any sites without data. On a grid, each site gets its nearest
        cell. By default the coordinates are taken from the daily files.
    from_year : int, optional
        Leave out earlier seasons.
    min_coverage : float, optional
        The share of its days that a season needs: by default 0.8 for an extreme, and otherwise all.
        Under the daily method it affects only the historical indices, and not the price.
    process : str, optional
        A name among ``standard_processes(sites, copulas=True)``; by default the best. It is only
        for the index method.
    adjust_breaks : bool, DataFrame or path, default False
        True adjusts the earlier years for all the breaks found at the contracts' stations. A table
        lists the breaks to adjust, as for `adjust_breaks`. By default, breaks only warn.
    expenses, brokerage : float
        Shares of the gross premium, as for `Portfolio`.
    out, report : path, optional
        Where to write the premiums (CSV, or a workbook if it ends in ``.xlsx``) and the report.
    title, currency : str, optional
        The heading and the currency to show in those files.
    for_client : bool or str, default False
        Write those files for a client, with the gross premium but no load, costs or figures of the
        model. A name keeps only the rows that have it in the sheet's column ``client``.
    as_of : str or date, optional
        Leave out the days after this one, such as ``"2027-07-20"``.
    shift : dict, optional
        Under the daily method, how to move the days to come, as for `value_in_season`.
    since : path, optional
        Last year's saved book. The result and the files then explain each change of premium.
    n_jobs : int, optional
        The number of workers, as in joblib.
    **layout
        Further keywords of `read_daily`, such as `source_units`.

    Returns
    -------
    PricedSheet
        The premiums, with the fitted portfolio, the historical indices and the findings.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> load = ms.StdDevLoad(0.15)
    >>> sheet = ms.price_sheet("example/terms.csv", "example/daily", forecast=2027, risk_load=load)
    >>> sheet.pricing.additive
    True
    """
    check_count("forecast", forecast)
    if not isinstance(sites, pd.DataFrame | None):
        raise TypeError(f"sites must be a DataFrame, as read_sites gives it; got {sites!r}.")
    choices = Choices(
        method=method,
        process=process,
        from_year=from_year,
        min_coverage=min_coverage,
        adjust_breaks=adjust_breaks,
        n_jobs=n_jobs,
    )

    def fit() -> FittedBook:
        files = DailyFiles(daily, units, layout, as_of)
        fitted = fit_sheet(contracts, files, sites, forecast, choices)
        fitted.portfolio.set_params(risk_load=risk_load, expenses=expenses, brokerage=brokerage)
        return fitted

    job = Job(
        at=forecast,
        inputs=[contracts, *list_files(daily), *file_of(adjust_breaks)],
        as_of=as_of,
        shift=shift,
        since=since,
        out=out,
        report=report,
        title=title,
        currency=currency,
        for_client=for_client,
        n_jobs=n_jobs,
    )
    fitted, review, renewal = job.run(fit, Audience())
    return PricedSheet(
        pricing=review.pricing,
        portfolio=fitted.portfolio,
        indices=side_by_side(fitted.tables),
        comparisons=fitted.comparisons,
        findings=tuple(dict.fromkeys(r.finding for r in review.remarks if r.finding)),
        renewal=renewal,
        breaks=breaks_table(fitted.breaks),
    )


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Reject an output that has no folder, would replace an input, or ends in ``.xls``."""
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


class Audience:
    """The receiver of a job's output. This base class, used in Python, only issues warnings."""

    def say(self, *lines: object) -> None:
        """Show some results: lines of text, a `TableView` of any table, or a `Printable`."""

    def show_remarks(self, remarks: Sequence[Remark]) -> None:
        """Show the warnings and notes of the priced book."""
        announce(remark.finding for remark in remarks if remark.finding and not remark.is_note)

    def show_before_error(self, findings: Sequence[Finding]) -> None:
        """Show what was found before the job failed, which may explain the error."""


@attrs.frozen(kw_only=True)
class Job:
    """What to do with a book once it is fitted. `price_sheet` and the command both run one.

    Attributes
    ----------
    units : str, optional
        The unit of the strikes, which must not contradict the model's.
    as_of, shift, since : optional
        As for `price_sheet`.
    bootstrap, backtest : int, optional
        The number of bootstrap resamples and of backtest years; None skips that study.
    options : dict
        Listed in the report as given.
    """

    at: int | None
    inputs: Sequence[FilePath]
    out: FilePath | None = None
    report: FilePath | None = None
    save_model: FilePath | None = None
    units: str | None = None
    as_of: str | date | None = None
    shift: Shifts | None = None
    since: FilePath | None = None
    bootstrap: int | None = None
    confidence: float = 0.9
    backtest: int | None = None
    title: str | None = None
    currency: str | None = None
    for_client: bool | str = False
    options: dict[str, object] = attrs.field(factory=dict)
    seed: int = 0
    n_jobs: int | None = None

    def run(
        self, fit: Callable[[], FittedBook], audience: Audience
    ) -> tuple[FittedBook, Review, Renewal | None]:
        """Check where the results will go, and then fit, price, review and write them."""
        check_outputs([self.out, self.report, self.save_model], [*self.inputs, self.since])
        check_for_client(self.for_client)
        if self.for_client and not (self.out or self.report):
            wanted = f"{argument('report')} or {argument('out')}"
            raise InputError(f"{argument('for_client')} needs a file to write: give {wanted}.")
        try:
            with collect_findings() as findings:
                last = self._last_book()
                fitted = fit()
                if self.for_client:  # Refuse a wrong name before the studies, which are slow.
                    contracts_of_client(fitted.portfolio, self.for_client)
                if self.at is not None:  # Otherwise a saved book keeps its own year.
                    fitted.portfolio.set_params(at=self.at)
                book, pricing = self._price(fitted.portfolio, audience)
                renewal = renewal_of(last, book, pricing, None, self.n_jobs) if last else None
                if renewal is not None:
                    audience.say(renewal, "")
                risk, history = self._studies(fitted.portfolio, audience)
        except BaseException:
            audience.show_before_error(findings)
            raise
        open_findings = tuple(f for f in pricing.findings if f.code not in fitted.answered)
        review = review_book(
            book,
            attrs.evolve(pricing, findings=open_findings),
            comparison=fitted.comparisons,
            parameter_risk=risk,
            backtest=history,
            warnings=[finding for finding in findings if finding.code not in fitted.answered],
            stations=[station for table in fitted.tables.values() for station in table],
            units=self.units,
            seed=self.seed,
        )
        audience.show_remarks(review.remarks)
        if self.save_model:  # As it was fitted: with no shift, and with its own load.
            save(fitted.portfolio, self.save_model)
        self._write(attrs.evolve(fitted, portfolio=book), review, renewal)
        for path in filter(None, [self.out, self.save_model, self.report]):
            whose = "desk only" if path is self.save_model else "client"
            audience.say(f"Wrote {path}{f', for the {whose}' * bool(self.for_client)}.")
        return fitted, review, renewal

    def _last_book(self) -> Portfolio | None:
        if self.since is None:
            return None
        if not isinstance(last := load(self.since), Portfolio):
            raise InputError(
                f"{argument('since')} needs a saved book; {self.since} has only a model."
            )
        return as_last_priced(last)

    def _price(self, book: Portfolio, audience: Audience) -> tuple[Portfolio, Pricing]:
        """Return the book as it is priced, with any date and shift, and its prices."""
        weather = weather_of(book)
        for peril in weather.perils.values():
            check_unit(self.units, peril.margin.metadata)
        if not weather.perils:
            for element, unit in cast(DailyWeather, weather).units.items():
                check_unit(self.units, {"element": element, "units": unit})
            if self.bootstrap is not None:
                raise InputError(f"--bootstrap {ONLY_FOR_INDICES}")
        no_load = "none, so a premium is the expected payout (--loss-ratio sets one)"
        audience.say(f"Risk load: {book.risk_load or no_load}.")
        if book.at is not None and not weather.has_trend:
            advice = "--forecast allows for one"
            audience.say(f"Trend: none, so {book.at} is priced like any year ({advice}).")
        if self.shift:
            require_daily_method(book, "shift")
        if self.shift or is_mark(book, book.at, self.as_of):
            book, pricing = mark(book, book.at, self.as_of, self.shift, self.n_jobs)
        else:
            pricing = book.price(n_jobs=self.n_jobs)
        audience.say("", pricing, "")
        if len(pricing.layers):
            audience.say(TableView(pricing.layers, "Each member's share of its layer", most=40), "")
        return book, pricing

    def _studies(
        self, book: Portfolio, audience: Audience
    ) -> tuple[ParameterRisk | None, Backtest | None]:
        risk, history = None, None
        shared: dict[str, Any] = {"random_state": self.seed, "n_jobs": self.n_jobs}
        if self.bootstrap is not None:
            risk = book.bootstrap(n_resamples=self.bootstrap, confidence=self.confidence, **shared)
            audience.say(risk, "")
        if self.backtest is not None:
            if (table := data_of(weather_of(book))) is None:
                raise InputError("--backtest needs data, and the saved model has none.")
            history = backtest(book, table, years=self.backtest, **shared)
            audience.say(history, "")
        return risk, history

    @working("Writing")
    def _write(self, fitted: FittedBook, review: Review, renewal: Renewal | None) -> None:
        book = fitted.portfolio
        workbook = self.out if self.out and Path(self.out).suffix.lower() == ".xlsx" else None
        if self.out and not workbook and self.for_client:
            table, _ = client_figures(review.table, contracts_of_client(book, self.for_client)[1])
            write_csv(table.rename(columns={"quoted": "gross_premium"}), self.out)
        elif self.out and not workbook:
            table = with_intervals(review.pricing, review.risk)
            write_csv(table.assign(site=table["site"].map(_plain_site)), self.out)
        if not (workbook or self.report):
            return
        data = collect_report_data(
            book,
            filter(None, [workbook, self.report]),
            review=review,
            by_index_method=by_index_method(fitted, self.at)
            if review.seasons and not (review.seasons.begun or self.shift or self.for_client)
            else None,
            renewal=with_errors(renewal) if renewal else None,
            inputs=[*self.inputs, *filter(None, [self.since])],
            breaks=fitted.breaks,
            options=self.options,
            title=self.title,
            currency=self.currency,
            random_state=self.seed,
            n_jobs=self.n_jobs,
            for_client=self.for_client,
        )
        if workbook:
            write_sheets(data, workbook)
        if self.report:
            write_page(data, self.report)


def _plain_site(site: Hashable) -> object:
    return site if isinstance(site, str | int) else site_name(site)
