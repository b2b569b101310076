"""GEV parameters from the first three L-moments."""

import numpy as np
from scipy.special import exprel, gamma

from maxstable._core.typing import Floats, Indices
from maxstable.margins._fit.gev.design import LOCATION, SCALE, SHAPE
from maxstable.margins._fit.gev.likelihood import Likelihood

_LOG2, _LOG3 = np.log(2), np.log(3)
# The L-skewness rises with the shape, so a table inverts it (to 1e-7).
_SHAPES = np.linspace(-3, 0.999, 4000)
_SKEWNESS = 2 * _LOG3 * exprel(_SHAPES * _LOG3) / (_LOG2 * exprel(_SHAPES * _LOG2)) - 3


def sample_moments(values: Floats, weights: Floats) -> Floats:
    """Each row's unbiased L-moments, of shape (3, K), over the cells whose weight is 1."""
    ordered, count = _ordered(values, weights)
    return _from_sums((ordered @ _rank_weights(ordered.shape[1]).T).T, count)


def shape_from(moments: Floats) -> Floats:
    """The root of ``l3 / l2 = 2 (3**shape - 1) / (2**shape - 1) - 3``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.interp(moments[2] / moments[1], _SKEWNESS, _SHAPES)


def scale_from(moments: Floats, shape: Floats) -> Floats:
    """``l2 * shape / ((2**shape - 1) * gamma(1 - shape))``."""
    return moments[1] / (_LOG2 * exprel(shape * _LOG2) * gamma(1 - shape))


def standard_mean(shape: Floats) -> Floats:
    """``(gamma(1 - shape) - 1) / shape``, the mean at location 0 and scale 1."""
    shape = np.where(np.abs(shape) < 1e-8, 1e-8, shape)
    return (gamma(1 - shape) - 1) / shape


def fit_moments(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """The coefficients of a margin without covariates, and their jackknife covariance."""
    ordered, count = _ordered(likelihood.values, likelihood.weights)
    n_years = ordered.shape[1]
    ranks = _rank_weights(n_years)[:, None, :]
    at_rank, one_down = ordered * ranks, ordered * np.roll(ranks, 1, axis=2)
    # Without one reading, those below it keep their ranks and those above it lose one.
    below = at_rank.cumsum(axis=2) - at_rank
    above = one_down.sum(axis=2, keepdims=True) - one_down.cumsum(axis=2)

    count = count[:, None]
    whole = _coefficients(likelihood, _from_sums(at_rank.sum(axis=2, keepdims=True), count))
    partial = _coefficients(likelihood, _from_sums(below + above, count - 1))
    seen, size = (np.arange(n_years) < count)[:, None, :], count[:, :, None]
    deviations = (partial - (partial * seen).sum(axis=2, keepdims=True) / size) * seen
    return whole[:, :, 0], deviations @ deviations.mT * (size - 1) / size


def _coefficients(likelihood: Likelihood, moments: Floats) -> Floats:
    given, offsets = likelihood.design.given, likelihood.offsets.T[:, :, None]
    shape = offsets[SHAPE] if SHAPE in given else shape_from(moments)
    scale = np.exp(offsets[SCALE]) if SCALE in given else scale_from(moments, shape)
    location = offsets[LOCATION] if LOCATION in given else moments[0] - scale * standard_mean(shape)
    predictors = np.stack(np.broadcast_arrays(location, np.log(scale), shape, moments[0]), axis=1)
    return predictors[:, likelihood.design.parameter]


def _ordered(values: Floats, weights: Floats) -> tuple[Floats, Indices]:
    """Each row in rising order, with zeros after its last reading; and the counts."""
    ordered = np.sort(np.where(weights > 0, values, np.inf), axis=1)
    missing = np.isinf(ordered)
    ordered[missing] = 0
    return ordered, ordered.shape[1] - missing.sum(axis=1)


def _rank_weights(size: int) -> Floats:
    rank = np.arange(size, dtype=float)
    return np.array([np.ones(size), rank, rank * (rank - 1)])


def _from_sums(sums: Floats, count: Indices) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        b0 = sums[0] / count
        b1 = sums[1] / (count * (count - 1.0))
        b2 = sums[2] / (count * (count - 1.0) * (count - 2.0))
        return np.array([b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0])
