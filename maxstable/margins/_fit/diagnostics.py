"""Checks of a fitted margin, each a table with a row a site."""

from contextlib import suppress

import attrs
import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtr

from maxstable._core.blocks import site_index
from maxstable._core.findings import collect_findings, warn_at
from maxstable._core.messages import listing
from maxstable._core.parallel import spawn_generators
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Seed
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import calendar
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.rounding import find_lattice
from maxstable.margins._fit.transforms import FRECHET_RANGE, normal_scores

_PROBABILITIES = np.exp(-1 / np.array(FRECHET_RANGE))


def trend_test(margin: FittedMargin) -> pd.DataFrame:
    """See `Margin.trend_test`."""
    record = margin.record
    x = _centred(np.where(record.observed, calendar(record.years), np.nan))
    y, freedom = _centred(record.values), record.count - 2
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (x * x).sum(axis=1)
        slope = (x * y).sum(axis=1) / squares
        error = np.sqrt(((y - slope[:, None] * x) ** 2).sum(axis=1) / freedom / squares)
        p_value = 2 * stdtr(freedom, -np.abs(slope / error))
    return _table(record, {"slope": slope, "std_error": error, "p_value": p_value})


def autocorrelation(margin: FittedMargin, lags: int) -> pd.DataFrame:
    """See `Margin.autocorrelation`. The residuals are normal scores, free of trend and skew."""
    record = margin.record
    years = pd.Index(calendar(record.years))
    if not years.is_unique:
        repeated = listing(record.years[years.duplicated()].unique())
        raise InputError(f"Autocorrelation needs one row a year, but {repeated} is repeated.")
    if lags >= len(years):
        raise InputError(f"lags must be less than the {len(years)} years of data, got {lags}.")
    frechet = margin.law_by_year(record.years, record.sites).frechet(record.values.T)
    scores = _centred(normal_scores(frechet).T)
    columns, statistic, freedom = {}, np.zeros(len(scores)), np.zeros(len(scores))
    with np.errstate(divide="ignore", invalid="ignore"):
        for lag in range(1, lags + 1):
            earlier = years.get_indexer(years - lag)
            now, then = np.flatnonzero(earlier >= 0), earlier[earlier >= 0]
            pairs = (record.observed[:, now] & record.observed[:, then]).sum(axis=1)
            r = (scores[:, now] * scores[:, then]).sum(axis=1) / (scores**2).sum(axis=1)
            columns[f"lag_{lag}"] = np.where(pairs > 0, r, np.nan)
            statistic += record.count * (record.count + 2) * r**2 / np.maximum(pairs, 1)
            freedom += pairs > 0
    columns["band"] = ndtri(0.975) / np.sqrt(record.count)
    columns["p_value"] = np.where(freedom > 0, chdtrc(freedom, statistic), np.nan)
    return _table(record, columns)


def goodness_of_fit(margin: FittedMargin, n_resamples: int, random_state: Seed) -> pd.DataFrame:
    """See `Margin.goodness_of_fit`."""
    (generator,) = spawn_generators(random_state, 1)
    statistic, by_chance = anderson_darling_by_chance(margin, n_resamples, generator)
    as_large, fitted = np.sum(by_chance >= statistic, axis=0), np.sum(~np.isnan(by_chance), axis=0)
    p_value = np.where(fitted > 0, (as_large + 1) / (fitted + 1), np.nan)
    return _table(margin.record, {"anderson_darling": statistic, "p_value": p_value})


def anderson_darling_by_chance(
    margin: FittedMargin, n_resamples: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each site's statistic, and by resample those of records drawn from the fit and refitted.

    Coarse rounding can leave a draw with too few distinct values; its statistic is NaN.
    """
    record = margin.record
    law = margin.plug_in().law_by_year(record.years, record.sites)
    # Ties would fail any continuous law, so draws are rounded as the data are, stated or not.
    if law.resolution is None and (lattice := find_lattice(record.values)):
        law = attrs.evolve(law, resolution=lattice[0], origin=lattice[1])
    statistic = _anderson_darling(margin, law.resolution, generator)
    lenient = attrs.evolve(margin.design, on_unusable="drop")
    by_chance = np.full((n_resamples, len(statistic)), np.nan)
    for found in counted(by_chance, "Refitting"):
        draws = law.reading(law.level(generator.standard_exponential(law.scale.shape)))
        draws[~record.observed.T] = np.nan
        with collect_findings(), suppress(InputError):
            replica = margin.fit(lenient, pd.DataFrame(draws, record.years, record.sites), margin)
            rows = record.sites.get_indexer(replica.sites)
            found[rows] = _anderson_darling(replica, law.resolution, generator)
    return statistic, by_chance


def _anderson_darling(
    margin: FittedMargin, step: float | None, generator: np.random.Generator
) -> Floats:
    """``-n - sum((2 i - 1) log F_i + (2 (n - i) + 1) log(1 - F_i)) / n``, in rising order.

    A rounded reading takes a random share of its interval's probability, which makes F uniform.
    """
    record = margin.record
    law = margin.law_by_year(record.years, record.sites)
    half_step = (step or 0) / 2
    low, high = (np.exp(-law.rate(record.values.T + edge)) for edge in (-half_step, half_step))
    cdf = np.sort(generator.random(low.shape) * (high - low) + low, axis=0).clip(*_PROBABILITIES)
    odd, n = 2 * np.arange(len(cdf))[:, None] + 1, record.count
    return -n - np.nansum(odd * np.log(cdf) + (2 * n - odd) * np.log1p(-cdf), axis=0) / n


def _centred(values: Floats) -> Floats:
    """Each row less its mean, and 0 where missing."""
    return np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))


def _table(record: Record, columns: dict[str, Floats]) -> pd.DataFrame:
    table = pd.DataFrame(columns, site_index(record.sites).rename("site"))
    undefined = table.isna().any(axis=1).to_numpy()
    warn_at(
        record.sites,
        undefined,
        "fit.thin-record",
        "The record at {sites} is too thin for this check: see the NaN.",
    )
    return table
