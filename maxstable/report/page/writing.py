"""The report, from a portfolio to a file."""

from collections.abc import Iterable, Mapping
from warnings import WarningMessage

from maxstable._core.findings import Finding
from maxstable._core.output import atomic_text
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.dependence.comparison import ProcessComparison
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.report.case.case import Case
from maxstable.report.case.opening import open_case
from maxstable.report.page.rendering import render


@working("Writing")
def write_report(
    portfolio: Portfolio,
    path: FilePath,
    *,
    at: At = None,
    maxima: Data | None = None,
    comparison: ProcessComparison | Mapping[str, ProcessComparison] | None = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Finding | Warning | WarningMessage | str] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> None:
    """Write one self-contained HTML file: a page to sign, every contract, and the statistics.

    The warnings of the fit and of pricing go on the page, and are not issued again.

    Parameters
    ----------
    portfolio : Portfolio
        Fitted, or with a model that is fitted or fully given.
    path : path
        Replaced only once the file is whole.
    at : number or dict, optional
        The period to price; needed with a trend.
    maxima : DataFrame, Series or array, optional
        The history, as for `Portfolio.burn`; by default the data of the fit, if any.
    comparison : ProcessComparison, or a dict of them by peril, optional
        From `compare_processes` or `PricedSheet.comparisons`, to show the rivals of the process.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`, to show each premium's interval.
    backtest : Backtest, optional
        From `backtest`, to show how the model would have done.
    warnings : list of Finding, Warning, WarningMessage or str
        Raised earlier, for example while files were read.
    inputs : list of paths
        Listed by base name, with their SHA-256.
    options : mapping, optional
        Listed as given.
    units : str, optional
        Of the readings; by default what the data say in ``attrs["units"]``. A unit that
        contradicts theirs is an error, since nothing is converted.
    title, currency : str, optional
        The heading, and the name of the contracts' money. Nothing is converted.
    random_state : None, int, Generator or RandomState
        The same seed gives the same figures. For anything but an int, a seed is drawn and shown.
    n_jobs : int, optional
        As in joblib. The figures do not depend on it.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.write_report(portfolio, "report.html", title="Heat, 2027")
    >>> "Heat, 2027" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    case = open_case(
        portfolio,
        [path],
        at=at,
        maxima=maxima,
        comparison=comparison,
        parameter_risk=parameter_risk,
        backtest=backtest,
        warnings=warnings,
        inputs=inputs,
        options=options,
        units=units,
        title=title,
        currency=currency,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    write_page(case, path)


def write_page(case: Case, path: FilePath) -> None:
    """Write the report of an open case, so that one case can serve a workbook too."""
    page = render(case)
    with atomic_text(path) as stream:
        stream.write(page)
