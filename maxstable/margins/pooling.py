"""Checks of a pooled fit: for outliers that affect every site, and for sites of another shape."""

import numpy as np
from scipy.special import ndtri

from maxstable._core.findings import are_ignored, ignore_findings, warn
from maxstable._core.messages import count_of, quoted, some
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins.data import Record
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FittedMargin
from maxstable.margins.forecast.climate import (
    WeatherPrior,
    common_shape,
    l_moments,
    shape_of_skewness,
    standard_distribution,
    widened_distribution,
)
from maxstable.margins.forecast.fitted import FULL_RECORD

#: Thresholds on the expected number of values as extreme as an outlier, given the other data.
#: Real extremes of heat, frost and rain reach 1e-4, and a value in the wrong unit 1e-100.
_IMPOSSIBLE_COUNT, _SUSPECT_COUNT = 1e-18, 1e-4
#: The threshold under the fitted margin, which the outlier has already pulled towards itself.
_SUSPECT_COUNT_UNDER_FIT = 3e-4
#: To be sure before raising an error, assume that each tail is at least this heavy.
_LIGHTEST_SHAPE = -0.15
#: With a greater share of zeros, L-moments say too little about the tail.
_MOST_ZEROS = 0.25
#: The relative change in the probability of a site's 1-in-100 level that is worth a warning.
_MATERIAL_CHANGE = 0.1
_ONE_IN_100 = -np.log(0.99)
#: For the test of a site's shape: its level, the years needed, and the most ties at either end.
_SIGNIFICANCE, _LEAST_YEARS, _MOST_TIED = 0.01, 20, 0.1


def check_pooling(margin: FittedMargin) -> None:
    """Reject impossible observations; warn of suspect ones, and of sites with a different shape."""
    if not margin.design.pools_sites or len(margin.record.sites) < 2:
        return
    record = margin.record
    values = margin.design.sign * record.values.T
    expected = np.minimum(*(_expected_beyond(side, _LIGHTEST_SHAPE) for side in (values, -values)))
    if (impossible := expected < _IMPOSSIBLE_COUNT).any():
        raise InputError(
            "A reading is too far from all others to be weather: "
            f"{_describe_values(record, impossible)}. "
            "The sites share their estimates, so it would move the prices at all of them. "
            "Correct it, or leave it out."
        )
    if are_ignored() or margin.failed:
        return
    rates = margin.distribution_by_year(record.years, record.sites).rate(record.values.T)
    # A rate of 0 is a value at an end point, which has its own warning.
    rare = (rates > 0) & (rates * record.count.sum() < _SUSPECT_COUNT_UNDER_FIT)
    expected = np.minimum(expected, _expected_beyond(values, lightest=-1))
    if (suspect := rare | (expected < _SUSPECT_COUNT)).any():
        _warn_of_influence(margin, suspect)
    if margin.design.pools_shape:
        _warn_of_other_shapes(margin)


def _expected_beyond(values: Floats, lightest: float) -> Floats:
    """Return, for each high outlier, the expected number of values as high, given the other data.

    `values` are years by sites, and the result is infinite for all other observations. The other
    data are described by L-moments with a common shape, no less than `lightest`, so rain keeps its
    heavy tail. All the highest values are set aside at first, so that no error masks another.
    """
    expected, full = np.full(values.shape, np.inf), np.isfinite(values).sum(axis=0) >= FULL_RECORD
    if not full.any() or (values == 0).sum() > _MOST_ZEROS * np.isfinite(values).sum():
        return expected
    values = values[:, full]
    count = np.isfinite(values).sum(axis=0)
    median, high = _quantiles(values, count, 0.5), _quantiles(values, count, 0.9)
    aside = values - median > 2 * np.maximum(high - median, np.median(high - median))
    while aside.any():
        rest = np.where(aside, np.nan, values)
        mean, (spread, skewness) = np.nanmean(rest, axis=0), l_moments(rest)
        if not (varies := np.nanmax(rest, axis=0) > np.nanmin(rest, axis=0)).any():
            break
        skewness = np.average(skewness[varies], weights=count[varies])
        shape, variance = common_shape((rest - mean)[:, varies], float(skewness), WeatherPrior())
        distribution = widened_distribution(max(shape, lightest), variance, 1 / count, heaviest=1)
        # A dry site's own record says little of what a rare storm can bring.
        spread = np.maximum(spread, np.median(spread[varies]))
        number = count.sum() * distribution.rate((values - mean) / spread)
        if (number[aside] < 0.01).all():
            expected[:, full] = np.where(aside, number, np.inf)
            break
        aside &= number < 0.01
    return expected


def _quantiles(values: Floats, count: np.ndarray, share: float) -> Floats:
    """Return a quantile of each column; `np.nanquantile` would loop over them."""
    return np.sort(values, axis=0)[(share * (count - 1)).astype(int), np.arange(len(count))]


def _describe_values(record: Record, chosen: Mask) -> str:
    return some(
        [
            f"{record.values[k, t]:g} at site {quoted(record.sites[k])}, year {record.years[t]}"
            for t, k in np.argwhere(chosen)
        ]
    )


def _latest_distribution(margin: FittedMargin, record: Record) -> Distribution:
    """Return each site's distribution for a new observation in the last year of data."""
    with ignore_findings():
        return margin.distribution_at(
            record.years.max() if margin.has_trend else None, record.sites
        )


def _warn_of_influence(margin: FittedMargin, suspect: Mask) -> None:
    """Refit without the suspect values, and warn about the sites whose tail probabilities move."""
    record = margin.record
    rest = record.to_frame().mask(suspect)
    rest.attrs = margin.metadata
    try:
        with ignore_findings():
            without = _latest_distribution(margin.fit(margin.design, rest), record)
    except InputError:  # A site cannot be fitted without the reading.
        return
    level = without.level(_ONE_IN_100)
    # Under both fits, since the level of a count or a total can be at a bound.
    ratio = _latest_distribution(margin, record).rate(level) / np.maximum(
        without.rate(level), 1e-100
    )
    if not (moved := np.abs(ratio - 1) > _MATERIAL_CHANGE).any():
        return
    others = np.flatnonzero(moved & ~suspect.any(axis=0))
    among = others if len(others) else np.flatnonzero(moved)
    worst = among[np.abs(ratio[among] - 1).argmax()]
    warn(
        "data.influential-outlier",
        f"A reading is far out of line with the others: {_describe_values(record, suspect)}. "
        f"It changes the chance of the 1-in-100 level by over {_MATERIAL_CHANGE:.0%} at "
        f"{count_of(moved.sum(), 'site')}, "
        f"such as {ratio[worst] - 1:+.0%} at {quoted(record.sites[worst])}.",
        record.sites[moved],
        "Check it, and if it is an error, correct it or leave it out.",
        ratio=ratio[worst],
    )


def _warn_of_other_shapes(margin: FittedMargin) -> None:
    """Test the L-skewness of each site's normal scores, which is 0 if the shape is right.

    Each site gets its own finding, so that those at sites without a contract can be mere notes.
    """
    record = margin.record
    ends = record.ranked(np.array([0 * record.count, record.count - 1]))
    tied = (record.values == ends[..., None]).sum(axis=2).max(axis=0)
    record = record.select((record.count >= _LEAST_YEARS) & (tied <= _MOST_TIED * record.count))
    if record.sites.empty:
        return
    with np.errstate(divide="ignore"):
        rates = 1 / margin.distribution_by_year(record.years, record.sites).frechet(record.values.T)
    # n years of data cannot show that a value is much rarer than 1 in n.
    rates = rates.clip(0.01 / record.count, np.log(100 * record.count))
    _, skewness = l_moments(ndtri(np.exp(-rates)))
    # The variance for a normal sample, from Hosking (1990).
    errors = skewness / np.sqrt(0.1866 / record.count + 0.8 / record.count**2)
    rejected = np.flatnonzero(np.abs(errors) > -ndtri(_SIGNIFICANCE / 2))
    if not len(rejected):
        return
    distribution = _latest_distribution(margin, record)[rejected]
    pooled, own = distribution.level(_ONE_IN_100), _own_levels(distribution, rates[:, rejected])
    for k, ours, theirs, rate in zip(rejected, pooled, own, distribution.rate(own), strict=True):
        site, looks = record.sites[k], "heavier" if errors[k] > 0 else "lighter"
        # The skew may come from the other tail, and leave the extreme tail unaffected.
        if (1 - rate / _ONE_IN_100) * np.sign(errors[k]) < _MATERIAL_CHANGE:
            continue
        warn(
            "fit.other-shape",
            f"The record at site {quoted(site)} rejects the shape that all sites share "
            f"(p < {_SIGNIFICANCE:g}): its tail looks {looks}. Its "
            f"1-in-100 level is {ours:.4g} with the common shape, and {theirs:.4g} with its own.",
            [site],
            "Compare its price with that from a fit to this site alone, or with sites of a like "
            "climate.",
            pooled_level=ours,
            own_level=theirs,
        )


def _own_levels(distribution: Distribution, rates: Floats) -> Floats:
    """Return 1-in-100 levels from each site's own shape, fitted to its detrended observations."""
    values = distribution.sign * distribution.level(rates)
    spread, skewness = l_moments(values)
    standard = [
        standard_distribution(shape_of_skewness(each), 1).level(_ONE_IN_100) for each in skewness
    ]
    own = distribution.sign * (np.nanmean(values, axis=0) + spread * np.concatenate(standard))
    return np.where(distribution.support[0] == 0, np.maximum(own, 0), own)
