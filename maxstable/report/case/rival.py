"""The book under the best max-stable process, since a short record cannot rule out its tail."""

from collections.abc import Hashable, Mapping

import attrs
import pandas as pd

from maxstable._core.estimator import result_of
from maxstable._core.findings import collect_findings
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import best_max_stable, standard_processes
from maxstable.dependence.family import MaxStableFamily
from maxstable.exceptions import InputError
from maxstable.models.multi_peril import FittedPerils
from maxstable.pricing.book import Book, sorted_totals
from maxstable.pricing.tail import value_at_risk
from maxstable.report import years
from maxstable.report.case.perils import BookPeril

#: A saved model keeps the ranking of its rivals, not their fits. Up to this size one is refitted.
_MOST_SITES_REFITTED = 150


@attrs.frozen(eq=False)
class Rival:
    """The max-stable processes that stand in for a book's copulas, and its risk under them.

    Attributes
    ----------
    processes : dict
        By peril, a name and a fitted process.
    figures : Series or None
        ``std_dev``, ``value_at_risk`` for 1 year in 100 and its error, from `n_years`. None if
        some peril has no rival at hand.
    """

    processes: dict[Hashable, tuple[str, MaxStableProcess]]
    figures: pd.Series | None
    n_years: int


def max_stable_rival(
    weather: FittedPerils,
    perils: Mapping[Hashable, BookPeril],
    book: Book,
    n_years: int,
    seed: int,
    n_jobs: int | None,
) -> Rival | None:
    """None if the dependence between the book's sites is max-stable already."""
    lighter = [
        peril
        for peril in perils.values()
        if len(peril.sites) > 1 and peril.model.process.family.kind != MaxStableFamily.kind
    ]
    if not lighter:
        return None
    processes = {peril.name: found for peril in lighter if (found := _best_max_stable(peril))}
    if len(processes) < len(lighter):
        return Rival(processes, None, 0)
    swapped = {
        name: attrs.evolve(weather.models[name], process=result_of(process))
        for name, (_, process) in processes.items()
    }
    copula = attrs.evolve(weather, models={**weather.models, **swapped}).copula(book.joint.sites)
    totals = sorted_totals([years.under(book, copula).simulator()], n_years, seed, n_jobs)
    level, error = value_at_risk(totals, 100)
    figures = {"std_dev": totals.std(ddof=1), "value_at_risk": level, "value_at_risk_error": error}
    return Rival(processes, pd.Series(figures), n_years)


def _best_max_stable(peril: BookPeril) -> tuple[str, MaxStableProcess] | None:
    if peril.comparison is not None:
        name = best_max_stable(peril.comparison.table)
        return None if name is None else (name, peril.comparison.processes[name])
    fitted, frechet, sites = peril.model.process, peril.frechet, peril.steps.process.sites
    name = None if fitted.ranking is None else best_max_stable(fitted.ranking)
    if name is None or frechet is None or frechet.shape[1] > _MOST_SITES_REFITTED:
        return None
    process = standard_processes(sites, max_distance=fitted.design.max_distance).get(name)
    try:
        with collect_findings():  # The ranking has them.
            return None if process is None else (name, process.fit(frechet))
    except InputError:
        return None
