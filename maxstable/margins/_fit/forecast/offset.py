"""How straight the root of an amount should be near zero, as Box and Cox choose a shift."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm

from maxstable._core.typing import Floats
from maxstable.margins._fit.forecast.censored import rough_normal
from maxstable.margins.laws.amount import Root

#: In typical readings above zero.
_OFFSETS = np.append(0, np.geomspace(0.01, 10, 10))
#: In log-likelihood a reading. The plain root follows a trend better, so it yields only to this.
_TOLERANCE = 0.1


def choose_offset(amounts: Floats, bound: float, resolution: float | None) -> float:
    """The least offset that leaves the roots near enough normal, at sites that have had a zero."""
    amounts = amounts[:, (amounts == 0).any(axis=0)]
    inside = amounts[(amounts > 0) & (amounts < bound)]
    if len(np.unique(inside)) < 2:
        return 0.0
    offsets = _OFFSETS * np.median(inside)
    fits = [_log_likelihood(amounts, Root(bound, offset), resolution) for offset in offsets]
    return float(offsets[np.argmax(np.array(fits) >= max(fits) - _TOLERANCE * len(inside))])


def _log_likelihood(amounts: Floats, root: Root, resolution: float | None) -> float:
    lower, upper = root.interval(amounts, resolution)
    mean, spread = rough_normal(root(amounts), lower, upper)
    low, high = (lower - mean) / spread, (upper - mean) / spread
    with np.errstate(divide="ignore", invalid="ignore"):
        density = norm.logpdf(low) - np.log(spread * root.gain(amounts))
    chance = np.log(np.maximum(ndtr(high) - ndtr(low), 1e-300))
    return float(np.nansum(np.where(lower == upper, density, chance)))
