"""From the options of ``maxstable price`` to a fitted model."""

from argparse import Namespace
from typing import Any

import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.sites import locate
from maxstable.cli.console import Console
from maxstable.contracts.base import sites_of
from maxstable.dependence import ProcessComparison, compare_processes, standard_processes
from maxstable.exceptions import InputError
from maxstable.margins import GEVMargin, Pooled
from maxstable.margins._fit.rounding import detect_resolution
from maxstable.models.max_stable import MaxStableModel, fit_from_parts
from maxstable.pricing import Contract

_LOCATION: dict[str | None, Any] = {
    None: None,
    "site": "year",
    "common": Pooled("year", site_intercepts=True),
}


def fit(
    maxima: pd.DataFrame,
    sites: pd.DataFrame | None,
    contracts: list[Contract],
    options: Namespace,
    console: Console,
) -> tuple[MaxStableModel | GEVMargin, ProcessComparison | None]:
    """The fitted model, and the ranking that chose its process if there was a choice."""
    in_book = sites_of(contracts)
    locate(in_book, maxima.columns, options.maxima)
    if options.trend and options.at is None:
        raise InputError("With --trend, name the year to price, as in --at 2027.")
    if sites is None:
        if len(in_book) > 1:
            raise InputError(
                f"The contracts lie at {listing(in_book)}; give --sites to place them."
            )
        maxima = maxima[in_book]
    console.say(
        f"Years: {maxima.index.min()} to {maxima.index.max()}. Sites: {maxima.shape[1]}. "
        f"Contracts: {len(contracts)}."
    )
    margin = GEVMargin(
        location=_LOCATION[options.trend],
        shape=Pooled() if options.shape == "common" else None,
        extreme=options.extreme or "max",
        resolution=_resolution(maxima, options.resolution, console),
        on_unusable="drop" if options.drop_unusable else "raise",
    ).fit(maxima)
    if sites is None or len(margin.sites_) == 1:
        return margin, None

    locate(margin.sites_, sites.index, options.sites)
    candidates = standard_processes(sites.loc[margin.sites_], max_distance=options.max_distance)
    if options.process not in (None, "auto"):
        candidates = {options.process: candidates[options.process]}
    comparison = compare_processes(margin.transform(maxima), candidates, n_jobs=options.jobs)
    name = comparison.table.index[0]
    if len(candidates) > 1:
        console.say("", comparison, "", f"Process: {name}, by its CLIC (--process names another).")
    else:
        console.say(f"Process: {name}.")
    model = fit_from_parts(margin, comparison.best, maxima)
    return model, comparison if len(candidates) > 1 else None


def _resolution(maxima: pd.DataFrame, choice: Any, console: Console) -> float | None:
    if choice in (None, "auto"):
        step = detect_resolution(maxima)
        why = "as the data show (--resolution overrides)"
    else:
        step, why = None if choice == "none" else choice, "as --resolution says"
    console.say(f"Readings: {'not rounded' if step is None else f'rounded to {step:g}'}, {why}.")
    return step
