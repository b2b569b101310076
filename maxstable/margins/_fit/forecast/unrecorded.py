"""The climate of places without a record, from the sites around them."""

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats
from maxstable.margins._fit.covariates import is_far
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.drift import Drift
from maxstable.margins._fit.forecast.kriging import Kriged, krige
from maxstable.margins._fit.forecast.places import Places

#: Fewer sites cannot show how wrong an interpolation between them is.
LEAST_SITES = 5
#: In the largest gaps between neighbours.
_FARTHEST = 2


def interpolate(climate: Climate, known: Places, wanted: Places) -> Climate:
    """Today's level and the spread are kriged; slopes and wander are the neighbours' means."""
    now = climate.timeline.now
    level = _kriged(climate.mean(now)[0], known, wanted)
    log_spread = _kriged(np.log(climate.spread), known, wanted)
    weights, rows = known.weights(wanted)

    def nearby(by_site: Floats) -> Floats:
        return np.einsum("nk,nk...->n...", weights, by_site[rows])

    coefficients, wander, covariance, wander_variance = map(nearby, climate.own.parts)
    # A slope may differ from the neighbours' mean as much as theirs do.
    gaps = climate.own.coefficients[rows, 1:] - coefficients[:, None, 1:]
    covariance[:, 1:-1, 1:-1] += np.einsum("nk,nki,nkj->nij", weights, gaps, gaps)
    own = Drift(climate.own.years, coefficients, wander, covariance, wander_variance)
    loading = nearby(climate.loading)
    shift = level.mean - (loading * climate.common.mean(now) + own.mean(now))[0]
    return attrs.evolve(
        climate,
        own=own.scaled(np.ones(len(wanted)), shift),
        loading=loading,
        spread=np.exp(log_spread.mean),
        spread_variance=log_spread.variance + nearby(climate.spread_variance),
        hindsight=np.ones(len(wanted)),
        ignorance=level.variance,
    )


def warn_of_remote_places(known: Places, wanted: Places, names: pd.Index) -> None:
    """Name places that lie outside what the network can speak for."""
    gap, distance = known.nearest(1)[0].max(), known.nearest(1, wanted)[0][:, 0]
    doubt = "so the neighbours may be no guide there."
    warn_at(
        names,
        distance > _FARTHEST * gap,
        "fit.far-site",
        f"There is no record at {{sites}} or anywhere near, {doubt}",
        "Check the coordinates, or add nearer stations.",
    )
    if len(heights := known.elevation[np.isfinite(known.elevation)]):
        warn_at(
            names,
            is_far(wanted.elevation, heights.min(), heights.max()),
            "fit.far-site",
            f"The elevation at {{sites}} is far outside that of the records ({heights.min():g} to "
            f"{heights.max():g}), {doubt}",
        )


def _kriged(values: Floats, known: Places, wanted: Places) -> Kriged:
    """By elevation too, at the places that have one, if most of the sites have."""
    usable = np.isfinite(known.elevation)
    enough = usable.sum() >= max(LEAST_SITES, len(known) / 2)
    high = np.isfinite(wanted.elevation) & enough
    result = np.empty((2, len(wanted)))
    if high.any():
        result[:, high] = krige(values[usable], known[usable], wanted[high], by_elevation=True)
    if not high.all():
        result[:, ~high] = krige(values, known, wanted[~high], by_elevation=False)
    return Kriged(*result)
