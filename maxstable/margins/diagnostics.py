"""Checks of the data before a fit, and tests of the margin after it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri, stdtr

from maxstable._core.blocks import site_index
from maxstable._core.findings import collect_findings, site_groups, warn, warn_at
from maxstable._core.messages import listing, naming, quoted, some, worded
from maxstable._core.parallel import spawn_generators
from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Mask, Seed
from maxstable.exceptions import InputError
from maxstable.indices.base import MARGINS
from maxstable.indices.standard import index_in
from maxstable.io.names import ELEMENTS
from maxstable.io.records import parse_unit
from maxstable.margins.data import Record, find_lattice
from maxstable.margins.design import MarginDesign, calendar
from maxstable.margins.fitted import FRECHET_RANGE, FittedMargin, normal_scores

_NEVER_NEGATIVE = ("precipitation", "speed")
#: With a greater share of zeros, maxima need a distribution with a point mass at 0.
_MANY_ZEROS = 0.05
_MAX_CHANCE_OF_NEGATIVE = 0.001

_CDF_RANGE = np.exp(-1 / np.array(FRECHET_RANGE))


def without_faults(record: Record, faults: Mapping[int, str], on_unusable: str) -> Record:
    """Drop the sites in `faults` (reasons by position), or raise if dropping is not allowed."""
    if not faults:
        return record
    found = some([f"site {quoted(record.sites[k])} {fault}" for k, fault in faults.items()])
    if len(faults) == len(record.sites):
        raise InputError(f"No site can be fitted: {found}.")
    if on_unusable != "drop":
        remedy = worded('on_unusable="drop"', "--drop-unusable")
        raise InputError(f"Cannot fit every site: {found}. {remedy} fits the rest.")
    message = f"Dropped {len(faults)} of {len(record.sites)} sites: {found}."
    warn("data.dropped-sites", message, record.sites[list(faults)])
    return record.select(~np.isin(np.arange(len(record.sites)), list(faults)))


def warn_of_outliers(record: Record) -> None:
    """Warn of any value that is many times farther from the median than all the others."""
    if record.count.max() < 8:
        return
    lower, median, upper = record.quartiles
    last = record.count - 1
    # Compare with the next distinct values, since a missing-value code may occur more than once.
    lowest, highest = ((record.ranked(end) == record.ordered.T).sum(axis=0) for end in (0, last))
    ends = record.ranked(np.array([0 * last, last, lowest, last - highest]).clip(0, last))
    distance = np.abs(ends - median)
    wild = distance[:2] > np.maximum(6 * distance[2:].max(axis=0), 12 * (upper - lower))
    wild &= (record.count >= 8) & (upper > lower)
    cells = [
        f"{ends[end, k]:g} at site {quoted(record.sites[k])}, "
        f"year {record.years[np.argmax(record.values[k] == ends[end, k])]}"
        for end, k in np.argwhere(wild)
    ]
    if cells:
        warn(
            "data.outlier",
            f"A reading lies far from all others at its site, and sways the fit: {some(cells)}.",
            record.sites[wild.any(axis=0)],
            "If it is an error, set it to NaN.",
            "If it is an error, leave its cell empty.",
        )


def refuse_readings(record: Record, wrong: Mask, rule: str) -> None:
    """Raise an error that names the first observation that breaks `rule`, if any does."""
    if wrong.any():
        site, year = np.argwhere(wrong)[0]
        raise InputError(
            f"{rule}, got {record.values[site, year]:g} at site {quoted(record.sites[site])}, "
            f"year {record.years[year]}."
        )


def is_extreme_near_zero(metadata: Mapping[Any, Any], values: Floats) -> bool:
    """Return whether a table holds extremes of rain or wind that the bound at 0 can affect.

    These are all minima, and maxima that are often 0. `TotalMargin` describes them.
    """
    extreme = getattr(index_in(metadata), "extreme", None)
    often_zero = (values == 0).sum() > _MANY_ZEROS * np.isfinite(values).sum()
    near_zero = extreme == "min" or (extreme == "max" and often_zero)
    if not near_zero or (values < 0).any():
        return False
    if element := ELEMENTS.get(metadata.get("element", "")):
        return element.quantity in _NEVER_NEGATIVE
    return any(parse_unit(str(metadata.get("units")), quantity) for quantity in _NEVER_NEGATIVE)


def warn_of_negative_values(margin: FittedMargin) -> None:
    """Warn if a margin gives real probability to negative values of a non-negative quantity."""
    record = margin.record
    if not is_extreme_near_zero(margin.metadata, record.values):
        return
    distribution = margin.distribution_by_year(record.years[[record.years.argmax()]], record.sites)
    chance = distribution.cdf(np.array([-np.finfo(float).tiny]))[0]
    for wrong in site_groups(record.sites, chance > _MAX_CHANCE_OF_NEGATIVE):
        most = chance[wrong].max()
        warn(
            "fit.negative-values",
            f"The readings cannot be negative, but {margin.design.name} gives values below 0 a "
            f"chance of up to {most:.1%} at {naming(record.sites[wrong])}. Prices of "
            "strikes near 0 are wrong.",
            record.sites[wrong],
            f'Use TotalMargin(extreme="{margin.design.extreme}"), which stops at 0.',
            "Use --forecast, which picks a margin that stops at 0.",
            chance=most,
        )


def warn_of_other_extreme(margin: FittedMargin) -> None:
    """Warn if the table says that it holds minima and the margin is for maxima, or the reverse."""
    index, extreme = margin.index and margin.index.extreme, margin.design.extreme
    if index not in (None, extreme):
        side = "high" if extreme == "max" else "low"
        otherwise = f"unless the risk is unusually {side} {index}ima."
        warn(
            "data.wrong-extreme",
            f"The table holds {index}ima, but {margin.design.name} was fitted for {extreme}ima: "
            f"its tail and its return levels are those of {side} values.",
            remedy=f'Give it extreme="{index}", {otherwise}',
            command_remedy=f"Leave out --extreme, {otherwise}",
        )


def warn_of_other_index(design: MarginDesign, record: Record) -> bool:
    """Warn and return True if the table's metadata names an index that the margin does not suit."""
    if (index := index_in(record.metadata)) is None:
        return False
    suited = "total" if is_extreme_near_zero(record.metadata, record.values) else index.margin_type
    # For extremes near zero, `warn_of_negative_values` warns, and only if it matters.
    if design.margin_type in (suited, "continuous" if index.extreme else suited):
        return False
    if design.margin_type == "total" == index.kind:  # It refuses any sum that is negative.
        return False
    holds, margin = index.describe(record.metadata.get("units")), MARGINS[suited]
    warn(
        "data.wrong-margin",
        f"The table holds an index ({holds}) that {design.name} is not made for.",
        remedy=f"Use {margin}.",
        command_remedy="Use --forecast, which picks the margin that suits.",
    )
    return True


def warn_unless_extremes(design: MarginDesign, record: Record) -> None:
    """Warn of counts, totals and zeros that stand for missing years: no GEV describes them."""
    if warn_of_other_index(design, record) or np.nanmin(record.values) != 0:
        return
    zeros = (record.values == 0).sum(axis=1)
    least, median = record.ranked(np.minimum(zeros, record.count - 1)), record.quartiles[1]
    apart = (zeros > 0) & (3 * least > median)
    # Minima in whole degrees may touch zero by chance; maxima hardly do.
    whole = design.sign > 0 and not (record.values % 1 > 0).any()
    heaped = zeros >= (1 if whole else np.maximum(3, record.count / 20))
    warn_at(
        record.sites,
        apart | heaped,
        "data.zeros",
        "The readings at {sites} include zeros that no GEV distribution describes: they look like "
        "counts, or like missing years that were filled with 0.",
        "Set missing years to NaN. For counts use CountMargin, and for amounts that can be zero "
        "TotalMargin.",
        "Leave the cells of missing years empty. For counts and totals, price from --daily files.",
    )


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
    """See `Margin.autocorrelation`. The residuals are normal scores, so have no trend or skew."""
    record = margin.record
    years = pd.Index(calendar(record.years))
    if not years.is_unique:
        repeated = listing(record.years[years.duplicated()].unique())
        raise InputError(f"Autocorrelation needs one row a year, but {repeated} is repeated.")
    if lags >= len(years):
        raise InputError(f"lags must be less than the {len(years)} years of data, got {lags}.")
    frechet = margin.distribution_by_year(record.years, record.sites).frechet(record.values.T)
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
    """Return each site's statistic, and its parametric bootstrap values (resamples by sites).

    Coarse rounding can leave a draw with too few distinct values; its statistic is NaN.
    """
    record = margin.record
    distribution = margin.plug_in().distribution_by_year(record.years, record.sites)
    # Ties would reject any continuous distribution, so round the draws as the data are rounded.
    if distribution.resolution is None and (lattice := find_lattice(record.values)):
        distribution = attrs.evolve(distribution, resolution=lattice[0], origin=lattice[1])
    statistic = _anderson_darling(margin, distribution.resolution, generator)
    lenient = attrs.evolve(margin.design, on_unusable="drop")
    by_chance = np.full((n_resamples, len(statistic)), np.nan)
    for found in counted(by_chance, "Refitting"):
        draws = distribution.reading(
            distribution.level(generator.standard_exponential(distribution.scale.shape))
        )
        draws[~record.observed.T] = np.nan
        with collect_findings(), suppress(InputError):
            replica = margin.fit(lenient, pd.DataFrame(draws, record.years, record.sites), margin)
            rows = record.sites.get_indexer(replica.sites)
            found[rows] = _anderson_darling(replica, distribution.resolution, generator)
    return statistic, by_chance


def _anderson_darling(
    margin: FittedMargin, step: float | None, generator: np.random.Generator
) -> Floats:
    """Return ``-n - sum((2 i - 1) log F_i + (2 (n - i) + 1) log(1 - F_i)) / n``, for sorted F.

    A rounded observation takes a random share of its interval's probability, so F is uniform.
    """
    record = margin.record
    distribution = margin.distribution_by_year(record.years, record.sites)
    half_step = (step or 0) / 2
    low, high = (
        np.exp(-distribution.rate(record.values.T + edge)) for edge in (-half_step, half_step)
    )
    cdf = np.sort(generator.random(low.shape) * (high - low) + low, axis=0).clip(*_CDF_RANGE)
    odd, n = 2 * np.arange(len(cdf))[:, None] + 1, record.count
    return -n - np.nansum(odd * np.log(cdf) + (2 * n - odd) * np.log1p(-cdf), axis=0) / n


def _centred(values: Floats) -> Floats:
    """Subtract each row's mean, and fill missing values with 0."""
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
