"""The workbook, from a portfolio to a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from warnings import WarningMessage

from maxstable._core.findings import Finding
from maxstable._core.output import atomic_text
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.dependence.comparison import ProcessComparison
from maxstable.exceptions import InputError
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.report.case.case import Case
from maxstable.report.case.opening import open_case
from maxstable.report.workbook.cells import as_xlsx
from maxstable.report.workbook.sheets import sheets_of


@working("Writing")
def write_workbook(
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
    """Write the figures of the report as an Excel workbook.

    Its sheets hold a summary, the terms, the premiums, each year's payouts as the record was, the
    tail, the warnings and the provenance. Numbers keep all their digits, and text stays text.

    Parameters
    ----------
    portfolio : Portfolio
    path : path
        It must end in ``.xlsx``, and is replaced only once the file is whole.
    at, maxima, comparison, parameter_risk, backtest, warnings, inputs, options
        As for `write_report`.
    units, title, currency, random_state, n_jobs
        As for `write_report`.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.write_workbook(ms.Portfolio(book.model, book.contracts), "premiums.xlsx")
    >>> pd.read_excel("premiums.xlsx", "Premiums")["Contract"].tolist()
    ['heat-1', 'heat-2', 'heat-3', 'heat-4', 'Total']
    """
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"Cannot write {path}: the name of a workbook must end in .xlsx.")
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
    write_sheets(case, path)


def write_sheets(case: Case, path: FilePath) -> None:
    """Write the workbook of an open case, so that one case can serve a report too."""
    content = as_xlsx(sheets_of(case), case.title)
    with atomic_text(path) as stream:
        stream.buffer.write(content)
