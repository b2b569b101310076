"""The law of a value whose spread and shape are only estimates."""

import numpy as np

from maxstable._core.typing import Floats
from maxstable.margins._fit.forecast.spread import HEAVIEST_SHAPE, mean_and_spread
from maxstable.margins.laws.blended import BlendedLaw, from_gumbel, to_gumbel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
#: As Gumbel variates: about the mode, and the levels of 1 in 20 and 1 in 1,000.
_MATCHED = np.array([0.0, 3.0, 7.0])
_BISECTIONS = 40


def standard_law(shape: float, n_sites: int) -> BlendedLaw:
    """The law of this shape with mean 0 and spread 1, at each site."""
    mean, spread = mean_and_spread(shape)
    return BlendedLaw(*(np.full(n_sites, part) for part in (-mean / spread, 1 / spread, shape)))


def widened_law(
    shape: float, shape_variance: float, spread_variance: Floats, heaviest: float
) -> BlendedLaw:
    """`standard_law`, averaged over a normal shape and a log-normal spread.

    The average is replaced by the member of the family that agrees with it at three levels,
    as far as it can with a shape of at most `heaviest`.
    """
    levels = standard_law(shape, 1).level(np.exp(-_MATCHED))
    shapes = np.minimum(shape + np.sqrt(shape_variance) * _NODES, HEAVIEST_SHAPE)[
        :, None, None, None
    ]
    stretch = np.exp(np.outer(_NODES, np.sqrt(spread_variance)))[:, None]
    mean, spread = mean_and_spread(shapes)
    rates = np.exp(-to_gumbel(mean + spread * levels[:, None] / stretch, shapes))
    weights = _WEIGHTS / _WEIGHTS.sum()
    chances = np.einsum("i,j,ijlk->lk", weights, weights, -np.expm1(-rates))
    return _through(levels, -np.log(-np.log1p(-chances)), heaviest)


def _through(levels: Floats, gumbels: Floats, heaviest: float) -> BlendedLaw:
    """The laws that have three levels at these Gumbel variates, (3, K); else the first two."""
    lower, upper = np.diff(levels)
    low, high = np.full(gumbels.shape[1], -2.0), np.full(gumbels.shape[1], heaviest)
    for _ in range(_BISECTIONS):
        shape = (low + high) / 2
        standard = from_gumbel(gumbels, shape)
        too_light = (standard[2] - standard[1]) * lower < (standard[1] - standard[0]) * upper
        low, high = np.where(too_light, shape, low), np.where(too_light, high, shape)
    scale = lower / (standard[1] - standard[0])
    return BlendedLaw(levels[0] - scale * standard[0], scale, shape)
