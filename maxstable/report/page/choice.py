"""The section on which model was chosen, and why."""

from typing import Any

import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable.dependence import MaxStableProcess, ProcessComparison
from maxstable.dependence.comparison import name_processes
from maxstable.dependence.spatial.geometry import coordinate_table
from maxstable.exceptions import InputError
from maxstable.report import subjects
from maxstable.report.dependence import plot_extremal_coefficients
from maxstable.report.maps import plot_sites
from maxstable.report.page.case import Case
from maxstable.report.page.pictures import Picture, picture

#: Up to this many contracts, the book is priced again under each candidate.
_MOST_REPRICED = 100
_MOST_CURVES = 5


def choice_section(case: Case, comparison: ProcessComparison | None) -> dict[str, Any]:
    """The process, its rivals if there were any, and how they compare with the data."""
    process = case.steps.process
    candidates = {} if comparison is None else comparison.processes
    same = (name for name, rival in candidates.items() if _kind(rival) == _kind(process))
    name = next(same, case.model.process.candidate or _kind(process))
    ranking = case.model.process.ranking
    rivals = {other: rival for other, rival in candidates.items() if other != name}
    is_fitted = hasattr(process, "sites_")
    return {
        "is_bare": case.steps.is_bare,
        "name": name,
        "estimates": process.summary() if is_fitted else pd.DataFrame(),
        "candidates": ranking if comparison is None else _candidates(case, comparison),
        "fit": _against_data(case, {name: process} | dict([*rivals.items()][: _MOST_CURVES - 1])),
        "map": _map(case),
    }


def _kind(process: MaxStableProcess) -> str:
    """The family with its given parameters, which a refit leaves as they are."""
    (kind,) = name_processes(process)
    return kind


def _candidates(case: Case, comparison: ProcessComparison) -> pd.DataFrame:
    table = comparison.table
    if len(case.contracts) > _MOST_REPRICED or len(case.sites) == 1:
        return table
    with collect_findings():  # They are about the margins, which are the book's own.
        spreads = [
            subjects.under_process(case.portfolio, process).price(case.at).total["std_dev"]
            for process in comparison.processes.values()
        ]
    return table.assign(std_dev=spreads)


def _against_data(case: Case, processes: dict[str, MaxStableProcess]) -> Picture | str:
    """The extremal coefficients, or the reason why there is no such picture."""
    sites = case.steps.process.sites
    maxima = case.history if case.fitted_maxima is None else case.fitted_maxima
    if maxima is None:
        return "The model keeps no data, and none was given."
    if sites is None:
        return "The sites have no coordinates."
    try:
        frechet = case.steps.margin.transform(maxima)
        return picture(lambda ax: plot_extremal_coefficients(frechet, sites, processes, ax=ax))
    except InputError as error:
        return str(error)


def _map(case: Case) -> Picture | None:
    """The stations of the fit and of the contracts, if they lie in a plane."""
    sites, fitted = case.steps.process.sites, case.model.margin.sites
    if sites is None or (places := coordinate_table(sites)).shape[1] != 2:
        return None
    if not isinstance(sites, pd.DataFrame) and fitted is not None and len(fitted) == len(places):
        places = places.set_axis(fitted)
    if not set(case.sites) <= set(places.index):
        return None
    used = places[places.index.isin([*case.sites, *([] if fitted is None else fitted)])]
    return picture(lambda ax: plot_sites(used, case.portfolio.contracts, ax=ax))
