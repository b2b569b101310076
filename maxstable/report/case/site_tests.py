"""Tests of what a margin leaves unexplained at a book's sites, whatever trend it has."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import collect_findings, concerning, warn
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.margins.design import calendar
from maxstable.margins.diagnostics import anderson_darling_by_chance, autocorrelation
from maxstable.margins.fitted import FittedMargin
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
    table = autocorrelation(margin, 1)
    return ndtr(-ndtri(0.975) * (table["lag_1"] / table["band"]).to_numpy())


def _fit(margin: FittedMargin, rng: np.random.Generator) -> Floats:
    """Of the Anderson-Darling statistic, taken as lognormal when the margin is right.

    That distribution is much the same at every site, so one refit of a large network gives it.
    `Margin.goodness_of_fit` would need a hundred refits for each site in the book.
    """
    n_resamples = math.ceil(_REFITTED_RECORDS / len(margin.record.sites))
    statistic, by_chance = anderson_darling_by_chance(margin, n_resamples, rng)
    known = pd.Series(np.log(by_chance).ravel()).dropna()
    excess = (np.log(statistic) - known.mean()) / known.std()
    return stdtr(len(known) - 1, -excess * math.sqrt(len(known) / (len(known) + 1)))
