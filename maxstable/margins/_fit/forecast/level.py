"""Each site's expected value through the years, as a sum of three drifts.

One is common to all sites, one is shared with the neighbours, and one is the site's own. Each
layer holds the weather of its own extent too, and so is judged against its own noise. The common
trend is then no surer for there being many sites, while a station's move stands out once its
neighbours' weather is taken away.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from maxstable._core.typing import Floats, Mask
from maxstable.margins._fit.forecast.drift import Drift, Smoother
from maxstable.margins._fit.forecast.kalman import Series
from maxstable.margins._fit.forecast.panel import Panel, yearly_weights
from maxstable.margins._fit.forecast.timeline import Timeline
from maxstable.margins._fit.forecast.variances import Prior, choose_variances, pooled_noise

# One series says little of its own variances, so the common prior is the firmer.
_COMMON = Prior(wander=0.2, slope=0.4, vagueness=0.5)
_OF_SITES = Prior(wander=0.1, slope=0.1, vagueness=1.5)
#: Sites drop out in clusters, so about this many count as one.
_CLUSTER = 3
#: In standard errors: a site must differ by more before its share of the common level is not 1.
_CLEAR_DIFFERENCE = 3
_MOST_SWEEPS = 200


class Level(NamedTuple):
    """The drifts of standardised values.

    Attributes
    ----------
    common, own : Drift
        One level, and one for each site: its neighbourhood's and its own together.
    share : ndarray of shape (K,)
        How far each site follows the common level.
    residuals : ndarray of shape (T, K)
        NaN where missing.
    absorbed : ndarray of shape (K,)
        The variance that fitting has taken out of the residuals.
    """

    timeline: Timeline
    common: Drift
    own: Drift
    share: Floats
    residuals: Floats
    absorbed: Floats


def fit_level(
    panel: Panel, standard: Floats, smoother: Smoother, straightness: float | None
) -> Level:
    """The drifts of `standard`: the panel's values, in each site's spreads from its mean."""
    observed, years = panel.observed, panel.covariates["year"]
    yearly, by_site, rest = _two_way(standard, observed)
    weights = yearly_weights(yearly, _CLUSTER * (rest**2).sum() / observed.sum(), observed)
    if straightness is None:
        straightness = _straightness(panel, yearly[:, None], weights)
    timeline = Timeline.of(panel.covariates, straightness)
    regressors = timeline.periods(panel.covariates).regressors
    common = smoother("common", Series(years, regressors, yearly[:, None], weights), _COMMON)

    share = _shares(yearly, rest, observed)
    rest = (rest + np.outer(yearly, 1 - share)) * observed
    offset = rest.sum(axis=0) / panel.count
    by_site, rest = by_site + offset, (rest - offset) * observed
    # So far as a site keeps apart from the others, its trend is as open as a lone site's.
    apart = _OF_SITES._replace(least_slope=_COMMON.slope * np.maximum(1 - share, 0))

    nearby, present = _neighbours_mean(panel, rest)
    pull = np.clip((nearby * rest).sum(axis=0) / (1e-12 + (nearby**2 * observed).sum(axis=0)), 0, 1)
    own = Series(years, regressors, rest - pull * nearby, observed.astype(float))
    drift, levels, absorbed = smoother("own", own, apart)
    if panel.neighbours.nnz:
        regional = smoother("regional", Series(years, regressors, nearby, present), _OF_SITES)
        drift += regional.drift.scaled(pull)
        levels = levels + pull * regional.levels
        absorbed = absorbed + pull**2 * regional.absorbed
    return Level(
        timeline,
        common.drift,
        drift.scaled(np.ones(len(by_site)), by_site),
        share,
        standard - by_site - share * common.levels - levels,
        share**2 * common.absorbed + absorbed,
    )


def _two_way(values: Floats, observed: Mask) -> tuple[Floats, Floats, Floats]:
    """Least-squares effects of years and of sites, and what is left: 0 where missing."""
    present, filled = observed.astype(float), np.where(observed, values, 0)
    of_years, of_sites = filled.sum(axis=1), filled.sum(axis=0)
    sites, years = present.sum(axis=1), present.sum(axis=0)
    by_site = np.zeros(len(years))
    for _ in range(_MOST_SWEEPS):
        yearly = (of_years - present @ by_site) / sites
        before, by_site = by_site, (of_sites - yearly @ present) / years
        if np.abs(by_site - before).max() < 1e-10:
            break
    return yearly, by_site, (filled - yearly[:, None] - by_site) * present


def _shares(yearly: Floats, rest: Floats, observed: Mask) -> Floats:
    """Each site's slope on the yearly means: 1, unless it is clearly not (Breiman's garrote).

    A desert station among those of the plains has neither their weather nor their trend.
    """
    count = observed.sum(axis=0)
    centred = (yearly[:, None] - yearly @ observed / count) * observed
    squares = (centred**2).sum(axis=0) + 1e-12
    excess = (centred * rest).sum(axis=0) / squares
    variance = pooled_noise(((rest - excess * centred) ** 2).sum(axis=0), count - 2) / squares
    kept = np.maximum(1 - _CLEAR_DIFFERENCE**2 * variance / (excess**2 + 1e-100), 0)
    return np.maximum(1 + kept * excess, 0)


def _straightness(panel: Panel, yearly: Floats, weights: Floats) -> float:
    """The chance, given the common series, that the trend is a line and not the hinge."""
    hinge, line = (Timeline.of(panel.covariates, straightness) for straightness in (0.0, 1.0))
    if not line.is_calendar:
        return 1.0

    def evidence(timeline: Timeline) -> float:
        periods = timeline.periods(panel.covariates)
        series = Series(periods.years, periods.regressors, yearly, weights)
        return choose_variances(series, _COMMON).evidence.item()

    return float(expit(evidence(line) - evidence(hinge)))


def _neighbours_mean(panel: Panel, rest: Floats) -> tuple[Floats, Floats]:
    """The mean of `rest` over the neighbours that have a value, and whether any has."""
    total, weight = ((panel.neighbours @ cells.T).T for cells in (rest, panel.observed))
    # A site with no neighbours has a series of zeros, which it does not load on.
    present = (weight > 0) | ~weight.any(axis=0)
    # A lone, distant neighbour is drawn towards 0.
    return total / (weight + 0.05), present.astype(float)
