"""The model that we recommend for a table of seasonal values."""

from collections.abc import Hashable, Sequence
from typing import Literal

import attrs
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.estimator import result_of, with_result
from maxstable._core.findings import announce, collect_findings
from maxstable._core.messages import argument, check_choice, listing
from maxstable.dependence.comparison import ProcessComparison, compare_processes, standard_processes
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.data import detect_resolution
from maxstable.margins.diagnostics import is_extreme_near_zero
from maxstable.margins.forecast.estimators import CountMargin, ForecastMargin, TotalMargin
from maxstable.models.max_stable import Model, fit_from_parts

_MARGINS = {"count": CountMargin, "spell": CountMargin, "total": TotalMargin}
_RECENT_YEARS = 15


@attrs.frozen(eq=False, kw_only=True)
class Choices:
    """What a user may settle about a fit. With no `process`, the candidates are compared."""

    from_year: int | None = None
    min_coverage: float | None = None
    process: str | None = None
    max_distance: float | None = None
    resolution: float | Literal["auto"] | None = "auto"
    drop_unusable: bool = False
    n_jobs: int | None = None

    def step_of(self, table: pd.DataFrame, *, to_come: bool) -> float | None:
        """The resolution of the readings, or of those `to_come`."""
        if self.resolution != "auto":
            return self.resolution
        if not to_come:
            return detect_resolution(table)
        # Zeros lie on every lattice, and instruments have become finer.
        table = table.where(table != 0).dropna(how="all").sort_index()
        step, lately = detect_resolution(table), detect_resolution(table.tail(_RECENT_YEARS))
        return step and min(step, lately or step)


def forecast_margin(
    table: pd.DataFrame, sites: pd.DataFrame | None, extreme: str, choices: Choices
) -> Margin:
    """The unfitted margin for the kind of index that the table says it is."""
    kind = _MARGINS.get(table.attrs.get("index"), ForecastMargin)
    if is_extreme_near_zero(table.attrs, table.to_numpy(dtype=float)):
        kind = TotalMargin
    margin = kind(sites, extreme=extreme, on_unusable="drop" if choices.drop_unusable else "raise")
    if "resolution" in margin.get_params():
        margin.set_params(resolution=choices.step_of(table, to_come=True))
    return margin


def with_process(
    margin: Margin,
    table: pd.DataFrame,
    sites: pd.DataFrame | None,
    choices: Choices,
    *,
    copulas: bool,
) -> tuple[Model, ProcessComparison | None]:
    """A fitted margin with its dependence, and the comparison that chose it if there was one."""
    if sites is None or len(margin.sites_) == 1:
        return margin, None
    any_kind = copulas or choices.process is not None
    candidates = standard_processes(sites, max_distance=choices.max_distance, copulas=any_kind)
    if choices.process is not None:
        check_choice("process", choices.process, candidates)
        candidates = {choices.process: candidates[choices.process]}
    comparison = compare_processes(margin.transform(table), candidates, n_jobs=choices.n_jobs)
    process = comparison.best
    if len(candidates) == 1:  # One candidate is no comparison to keep on record.
        with_result(process, attrs.evolve(result_of(process), ranking=None))
    model = fit_from_parts(margin, process, table)
    return model, comparison if len(candidates) > 1 else None


def fit_forecast(
    table: pd.DataFrame,
    sites: pd.DataFrame | None,
    in_book: Sequence[Hashable],
    extreme: str,
    choices: Choices,
) -> tuple[Model, ProcessComparison | None]:
    """A forecasting margin with the dependence that suits a book's risk.

    `sites` may place sites of the book that have no record.
    """
    table = table.dropna(how="all", axis=1).dropna(how="all")
    if sites is None and len(in_book) > 1:
        raise InputError(
            f"The contracts lie at {listing(in_book)}; give {argument('sites')} to place them."
        )
    if sites is None:
        locate(in_book, table.columns, "the record")
    else:
        sites = sites.iloc[locate(dict.fromkeys([*table.columns, *in_book]), sites.index, "sites")]
    margin = forecast_margin(table, sites, extreme, choices).fit(table)
    with collect_findings() as findings:
        fitted = with_process(margin, table, sites, choices, copulas=True)
    # How the sites depend on each other is nothing to a book that has one of them.
    announce(findings if len(in_book) > 1 else ())
    return fitted
