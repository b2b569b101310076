"""The page's account of which dependence was chosen, and why."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import name_processes, reason_for_best
from maxstable.dependence.sites import coordinate_table
from maxstable.exceptions import InputError
from maxstable.report.canvas import Axes
from maxstable.report.case.case import Case
from maxstable.report.case.perils import BookPeril
from maxstable.report.dependence import (
    best_of_each_kind,
    plot_conditional_exceedance,
    plot_extremal_coefficients,
)
from maxstable.report.maps import plot_sites
from maxstable.report.page.pictures import Picture, picture
from maxstable.report.wording import sentence, spelled_out

_MOST_CURVES, _MOST_LINKS = 4, 6
#: The years limit what a picture can show, and the pairs of sites are what it costs.
_MOST_SITES = 60


def dependence_sections(case: Case) -> list[dict[str, Any]]:
    """One for each peril with several sites in the book. In the others it moves no price."""
    return [_section(case, peril) for peril in case.perils.values() if len(peril.sites) > 1]


def links_table(case: Case) -> pd.DataFrame:
    """The strongest correlations between the book's perils."""
    rows = [
        (
            sentence(case.perils[link.first].words),
            f"with {case.perils[link.second].words}",
            link.mean,
            link.std_error,
        )
        for link in case.weather.links
        if link.first in case.perils and link.second in case.perils
    ]
    table = pd.DataFrame(rows, columns=["peril", "detail", "correlation", "std_error"])
    strongest = table.sort_values("correlation", key=abs, ascending=False).head(_MOST_LINKS)
    return strongest.set_index("peril")


def stations_map(case: Case) -> Picture | None:
    """The stations of the fit and of the contracts, if they lie in one plane."""
    tables = [places for peril in case.perils.values() if (places := _places(peril)) is not None]
    if len(tables) < len(case.perils):
        return None
    places = pd.concat(tables)
    used = places[~places.index.duplicated()]
    found = _picture_or_reason(lambda ax: plot_sites(used, case.book.contracts, ax=ax))
    return found if isinstance(found, Picture) else None


def _section(case: Case, peril: BookPeril) -> dict[str, Any]:
    process, fitted = peril.steps.process, peril.model.process
    candidates = {} if peril.comparison is None else peril.comparison.processes
    table = fitted.ranking if peril.comparison is None else peril.comparison.table
    same = (name for name, rival in candidates.items() if _kind(rival) == _kind(process))
    name = fitted.candidate or next(same, _kind(process))

    rivals = {}
    if peril.comparison is not None:
        rivals = best_of_each_kind(peril.comparison)
    elif case.rival is not None and peril.name in case.rival.processes:
        rivals = dict([case.rival.processes[peril.name]])
    drawn = [(name, process), *(rival for rival in rivals.items() if rival[0] != name)]
    curves = {spelled_out(str(label)): each for label, each in drawn[:_MOST_CURVES]}
    return {
        "index": peril.words,
        "name": name,
        "candidates": None if table is None else table.rename(index=lambda n: spelled_out(str(n))),
        "reason": reason_for_best(table) if table is not None and table.index[0] == name else "",
        "estimates": None if fitted.estimates is None else process.summary(),
        "pictures": _against_data(peril, curves),
    }


def _kind(process: MaxStableProcess) -> str:
    """The family with its given parameters, which a refit leaves as they are."""
    (kind,) = name_processes(process)
    return kind


def _against_data(peril: BookPeril, curves: dict[str, MaxStableProcess]) -> list[Picture | str]:
    """By distance and by level; in place of either, the reason why there is no such picture."""
    sites = peril.steps.process.sites
    if peril.frechet is None:
        return ["The model keeps no data, and none was given."]
    if sites is None:
        return ["The sites have no coordinates."]
    stride = math.ceil(peril.frechet.shape[1] / _MOST_SITES)
    frechet = peril.frechet.iloc[:, ::stride]
    return [
        _picture_or_reason(lambda ax: plot_extremal_coefficients(frechet, sites, curves, ax=ax)),
        _picture_or_reason(lambda ax: plot_conditional_exceedance(frechet, curves, ax=ax)),
    ]


def _picture_or_reason(draw: Callable[[Axes], object]) -> Picture | str:
    try:
        return picture(draw)
    except InputError as error:
        return str(error)


def _places(peril: BookPeril) -> pd.DataFrame | None:
    sites, fitted = peril.steps.process.sites, peril.margin.sites
    if sites is None:
        return None
    places = coordinate_table(sites)
    if not isinstance(sites, pd.DataFrame) and fitted is not None and len(fitted) == len(places):
        places = places.set_axis(fitted)
    return places[places.index.isin([*peril.sites, *([] if fitted is None else fitted)])]
