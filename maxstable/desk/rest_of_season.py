"""The forecast of the days that a season has left, and how it joins what has been seen."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.findings import collect_findings, warn_at
from maxstable._core.typing import Floats
from maxstable.desk.season_so_far import SeasonSoFar
from maxstable.exceptions import InputError
from maxstable.models.pipelines import Model, ModelSteps

#: How what has been seen joins what is to come, for each kind of index.
_JOIN = {"max": np.fmax, "min": np.fmin, "spell": np.fmax, "count": np.add, "total": np.add}
_IN_DAYS = ("count", "spell")


@attrs.frozen
class Progress:
    """A site's index so far; NaN if it has no value yet.

    Attributes
    ----------
    run : float
        The days of a spell that is under way, to which the rest of the season adds.
    most : float
        The most that the rest can be.
    settled : float or None
        The season's index, if nothing can change it.
    """

    index: str
    so_far: float
    run: float = 0.0
    most: float = math.inf
    settled: float | None = None

    def final(self, rest: Floats) -> Floats:
        """The season's index, given that of the rest of it."""
        if self.settled is not None:
            return np.full(np.shape(rest), self.settled)
        rest = self.run + np.minimum(rest, self.most)
        return rest if math.isnan(self.so_far) else _JOIN[self.index](self.so_far, rest)

    def breakpoints(self, levels: Floats) -> list[float]:
        """The values of the rest at which `final` may bend, or reach one of these levels."""
        so_far = np.nan_to_num(self.so_far)
        return [*(levels - self.run), *(levels - so_far), so_far - self.run, self.most]


def forecast_rest(
    model: Model, season: SeasonSoFar, sites: Sequence[Hashable], years: pd.Index
) -> tuple[Model, dict[Hashable, Progress]]:
    """The model fitted to the remaining days of these years, and the progress at some sites."""
    index, so_far, runs = season.terms.index, season.index(sites), season.runs
    most = season.days_left if index in _IN_DAYS else math.inf
    progress = {
        site: Progress(index, value, runs[site], most, value if season.is_over else None)
        for site, value in so_far.items()
    }
    if (rest := season.rest_in_earlier_years(years)) is None:
        return model, progress
    warn_at(
        so_far.index,
        runs[so_far.index].to_numpy() > 0,
        "price.run-under-way",
        "A run of days is under way at {sites}. It is given the usual chance of going on, which "
        "is too low, since weather persists.",
        "Add a weather forecast's days to daily, and move as_of past them.",
    )
    with suppress(InputError):
        return _refit(model, rest, so_far.index, season.days_left), progress
    usual = _usual(rest.reindex(columns=so_far.index))
    return model, {
        site: attrs.evolve(own, settled=own.final(usual[site]).item())
        for site, own in progress.items()
    }


def _refit(model: Model, rest: pd.DataFrame, sites: pd.Index, days_left: int) -> Model:
    # A count of at most 1 would be all ends, with nothing between them to fit.
    wanted = {"on_unusable": "drop", "days": max(days_left, 2)}
    names = {key: key.rpartition("__")[2] for key in model.get_params()}
    settings = {key: wanted[name] for key, name in names.items() if name in wanted}
    with collect_findings() as findings:  # The fit to whole seasons has had its say.
        refit = clone(model).set_params(**settings).fit(rest)
    if not sites.isin(ModelSteps.from_model(refit).margin.sites_).all():
        raise InputError("A site of the book was dropped.")
    dry = [site for f in findings if f.code == "data.zeros" for site in f.subjects]
    warn_at(
        sites,
        sites.isin(dry),
        "price.rough-rest",
        "The days that are left often read 0 at {sites}, which the margin does not describe.",
        "Set the value beside what those days brought in earlier years.",
    )
    return refit


def _usual(rest: pd.DataFrame) -> pd.Series:
    """Each site's middle year, for days that vary too little to be fitted."""
    if rest.empty or rest.isna().all().any():
        raise InputError("daily needs the earlier years too, at every site of the book.")
    usual = rest.quantile(0.5, interpolation="nearest")
    otherwise = (rest.ne(usual) & rest.notna()).sum()
    worst = otherwise.idxmax()
    warn_at(
        rest.columns,
        otherwise.to_numpy() > 0,
        "price.rest-taken-as-usual",
        "The days that are left cannot be fitted, so at {sites} they are taken to be as in the "
        f"middle year, with no risk. They were otherwise in up to {otherwise[worst]} of "
        f"{rest[worst].count()} years.",
        "Value by hand any contract that those days could still change.",
    )
    return usual
