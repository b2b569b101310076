"""Tests of what a margin leaves unexplained at a book's sites, whatever trend it has."""

import math
from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from maxstable._core.findings import collect_findings, concerning, warn
from maxstable._core.parallel import parallel_map
from maxstable._core.random import spawn_generators
from maxstable._core.sites import locate, site_index
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.margins._fit import diagnostics
from maxstable.margins._fit.covariates import calendar
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.rounding import find_lattice
from maxstable.report.case.perils import BookPeril

#: In the order of blame: a missed trend also looks like a run of like years, and like a bad fit.
TESTS = ("trend", "autocorrelation", "fit")
#: The records that are refitted to learn what fit chance gives, all sites taken together.
_REFITTED_RECORDS = 50


def site_tests(perils: Iterable[BookPeril], seed: int) -> pd.DataFrame:
    """By site: the ``years`` on record, and the p-value of each test; NaN where it has none."""
    (rng,) = spawn_generators(seed, 1)
    return pd.concat(_of_peril(peril, rng) for peril in perils)


def _of_peril(peril: BookPeril, rng: np.random.Generator) -> pd.DataFrame:
    sites = site_index(peril.on_record)
    table = pd.DataFrame(np.nan, sites, ["years", *TESTS])
    if len(sites):
        rows = locate(sites, peril.margin.record.sites, "the margin")
        table["years"] = peril.margin.record.count[rows]
        for name, p_values in _of_all_sites(peril, rng).items():
            table[name] = p_values[rows]
    return table.reindex(site_index(peril.sites)).set_axis(site_index(peril.keys))


def _of_all_sites(peril: BookPeril, rng: np.random.Generator) -> dict[str, Floats]:
    margin, frechet, p_values = peril.margin, peril.frechet, {}
    assert frechet is not None
    try:
        with collect_findings(), np.errstate(all="ignore"):  # A record too thin for a test is NaN.
            p_values["fit"] = _fit(margin, rng)
            p_values["trend"] = _trend(frechet)
            p_values["autocorrelation"] = _autocorrelation(margin)
    except InputError as error:
        lacking = " or ".join(test for test in TESTS if test not in p_values)
        with concerning(peril.name):
            warn("data.test-left-out", f"The record was not tested for {lacking}. {error}")
    return p_values


def _trend(frechet: pd.DataFrame) -> Floats:
    """Of the correlation between the year and the chance of a milder reading."""
    chances = np.exp(-1 / frechet.to_numpy())
    years = np.where(np.isnan(chances), np.nan, calendar(frechet.index)[:, None])
    x, y = (np.nan_to_num(part - np.nanmean(part, axis=0)) for part in (years, chances))
    r = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    freedom = frechet.count().to_numpy() - 2
    return 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r * r)))


def _autocorrelation(margin: FittedMargin) -> Floats:
    """Of one year's being like the last. The Ljung-Box test cries wolf at small p-values."""
    table = diagnostics.autocorrelation(margin, 1)
    return ndtr(-ndtri(0.975) * (table["lag_1"] / table["band"]).to_numpy())


def _fit(margin: FittedMargin, rng: np.random.Generator) -> Floats:
    """Of the Anderson-Darling statistic, taken as lognormal when the margin is right.

    That distribution is much the same at every site, so one refit of a large network gives it.
    `Margin.goodness_of_fit` would need a hundred refits for each site in the book.
    """
    record = margin.record
    law = margin.plug_in().law_by_year(record.years, record.sites)
    if law.resolution is None and (lattice := find_lattice(record.values)):
        law = attrs.evolve(law, resolution=lattice[0], origin=lattice[1])
    lenient = attrs.evolve(margin.design, on_unusable="drop")

    def of_a_replica() -> Floats:
        draws = law.reading(law.level(rng.standard_exponential(law.scale.shape)))
        replica = pd.DataFrame(draws, record.years, record.sites).where(record.observed.T)
        try:
            return _log_statistic(margin.fit(lenient, replica, margin), rng)
        except InputError:  # Coarse rounding can leave a draw with too few distinct values.
            return np.empty(0)

    # On one worker, since they draw from one stream.
    tasks = [()] * math.ceil(_REFITTED_RECORDS / len(record.sites))
    by_chance = list(parallel_map(of_a_replica, tasks, 1, progress="Testing the fit"))
    known = pd.Series(np.concatenate(by_chance)).dropna()
    excess = (_log_statistic(margin, rng) - known.mean()) / known.std()
    return stdtr(len(known) - 1, -excess * math.sqrt(len(known) / (len(known) + 1)))


def _log_statistic(margin: FittedMargin, rng: np.random.Generator) -> Floats:
    return np.log(diagnostics.goodness_of_fit(margin, 0, rng)["anderson_darling"].to_numpy())
