"""The report, from a portfolio to a file."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from warnings import WarningMessage

from maxstable._core.files import atomic_text
from maxstable._core.findings import Finding, collect_findings
from maxstable._core.random import spawn_generators
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.dependence import ProcessComparison
from maxstable.pricing import Portfolio
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import priced_model
from maxstable.report import subjects
from maxstable.report.exceedance import Exceedance
from maxstable.report.page.case import Case
from maxstable.report.page.checks import checks_section
from maxstable.report.page.choice import choice_section
from maxstable.report.page.findings import distinct_warnings
from maxstable.report.page.money import history_section, premiums_section, tail_section
from maxstable.report.page.provenance import provenance_section
from maxstable.report.page.rendering import render


def write_report(
    portfolio: Portfolio,
    path: FilePath,
    *,
    at: At = None,
    maxima: Data | None = None,
    comparison: ProcessComparison | Mapping[str, ProcessComparison] | None = None,
    parameter_risk: ParameterRisk | None = None,
    warnings: Iterable[Finding | Warning | WarningMessage | str] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    backtest: Backtest | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> None:
    """Write one self-contained HTML page: the premiums, and what is needed to trust them.

    The warnings of the fit and of pricing go on the page, and are not issued again.

    Parameters
    ----------
    portfolio : Portfolio
        Fitted, or with a model that is fitted or fully given.
    path : path
        Replaced only once the page is whole.
    at : number or dict, optional
        The period to price; needed with a trend.
    maxima : DataFrame, Series or array, optional
        The history to set against the model; by default the data of the fit, if any.
    comparison : ProcessComparison, optional
        From `compare_processes`, to show why the process was chosen.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`, to show each premium's interval.
    warnings : list of Finding, Warning, WarningMessage or str
        Raised earlier, for example while files were read.
    inputs : list of paths
        Listed by base name, with their SHA-256.
    options : mapping, optional
        Listed as given.
    units : str, optional
        Of the readings; by default ``maxima.attrs["units"]``.
    title : str, optional
    random_state : None, int, Generator or RandomState
        The same seed gives the same page. For anything but an int, a seed is drawn and shown.
    n_jobs : int, optional
        As in joblib. The page does not depend on it.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.write_report(portfolio, "report.html", title="Heat, 2027")
    >>> "Heat, 2027" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    subjects.check_portfolio(portfolio)
    if isinstance(comparison, Mapping):
        comparison = next(iter(comparison.values()), None)
    if not isinstance(comparison, ProcessComparison | None):
        found = type(comparison).__name__
        raise TypeError(f"comparison must come from compare_processes, got {found}.")
    earlier = [warnings] if isinstance(warnings, str | Warning | Finding) else list(warnings)
    provenance, seed = provenance_section(inputs, options, path), _seed(random_state)
    history = subjects.history_of(portfolio, maxima)

    with atomic_text(path) as stream, collect_findings() as raised:
        case = Case(
            portfolio=portfolio,
            pricing=portfolio.price(at, n_jobs=n_jobs),
            history=history,
            units=subjects.units_of(history, units),
            seed=seed,
        )
        premiums = premiums_section(case, parameter_risk)
        curves = Exceedance.simulate(portfolio, at, history, None, seed, n_jobs)
        sections = {
            "premiums": premiums,
            "tail": tail_section(curves),
            "history": None if curves.history is None else history_section(case, curves.history),
            "choice": choice_section(case, comparison),
            "checks": checks_section(case),
            "provenance": provenance | {"model": priced_model(portfolio)},
        }
        found = distinct_warnings([*earlier, *case.model.recovered_findings(), *raised])
        stream.write(render(title=title or "Pricing report", case=case, warnings=found, **sections))


def _seed(random_state: Seed) -> int:
    """A seed that can be printed on the page."""
    (generator,) = spawn_generators(random_state, 1)
    return int(random_state if isinstance(random_state, Integral) else generator.integers(2**32))
