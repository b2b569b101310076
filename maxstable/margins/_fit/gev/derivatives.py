"""One reading's log-likelihood, with its derivatives in location, log scale and shape.

Everything follows from ``g = log(1 + shape * z) / shape``, the logarithm of the unit Fréchet
value of ``z = (x - location) / scale``. A result stacks ten arrays: the value, three first
derivatives (rows `FIRST`) and six second derivatives (rows `SECOND`). Outside the support the
value is not finite; callers silence NumPy's warnings. Subscripts mark derivatives: ``f_zs`` is
in ``z`` and the shape.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from maxstable._core.typing import Floats

FIRST = np.array([1, 2, 3])
SECOND = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])

_POWERS = np.arange(8)
_SLOPE_SERIES = -((-1.0) ** _POWERS) * (_POWERS + 1) / (_POWERS + 2)
_CURVATURE_SERIES = (-1.0) ** _POWERS * (_POWERS + 1) * (_POWERS + 2) / (_POWERS + 3)


def exact_reading(z: Floats, scale: Floats, shape: Floats) -> Floats:
    """``log f = -log(scale) - (1 + shape) * g - exp(-g)``, and its derivatives."""
    g, g_z, g_s, g_ss = _gumbel(z, shape)
    u = np.exp(-g)
    pull = u - (1 + shape)
    damped = u * g_s + 1
    out = _chain_rule(
        z,
        scale,
        f_z=pull * g_z,
        f_s=pull * g_s - g,
        f_zz=(pull * -shape - u) * g_z * g_z,
        f_zs=(pull * z * g_z + damped) * -g_z,
        f_ss=pull * g_ss - (damped + 1) * g_s,
    )
    out[0] = -(1 + shape) * g - u - np.log(scale)
    out[2] -= 1
    return out


def rounded_reading(z: Floats, scale: Floats, shape: Floats, half_step: Floats) -> Floats:
    """``log(F(x + half_step) - F(x - half_step))``, and its derivatives."""
    edges, u, inside = _edges(z, scale, shape, half_step)
    _, g_z, g_s, g_ss = _gumbel(edges, shape)
    # Probabilities are taken relative to F at the upper edge, lest they underflow.
    gap = u[1] - u[0]
    share = -np.expm1(gap)
    weight = u * inside / share
    weight[0] *= -np.exp(gap)
    f_z, bent = weight * g_z, (u - 1) * g_s
    both = _chain_rule(
        edges,
        scale,
        f_z=f_z,
        f_s=weight * g_s,
        f_zz=f_z * g_z * (u - (1 + shape)),
        f_zs=f_z * (bent - edges * g_z),
        f_ss=weight * (g_ss + bent * g_s),
    )
    out = both[:, 0] + both[:, 1]
    out[0] = np.log(share) - u[1]
    for row in range(3):
        out[SECOND[row, row] : SECOND[row, 2] + 1] -= out[1 + row] * out[1 + row : 4]

    # Rounding error swamps the difference across so narrow an interval; the density is as good.
    narrow = 1e-5 * (1 + shape * z) > half_step / scale
    if narrow.any():
        z, scale, shape, half_step = (
            part[narrow] for part in np.broadcast_arrays(z, scale, shape, half_step)
        )
        out[:, narrow] = exact_reading(z, scale, shape)
        out[0, narrow] += np.log(2 * half_step)
    return out


def log_frechet(z: Floats, scale: Floats, shape: Floats, half_step: Floats | None) -> Floats:
    """The logarithm of `GEVLaw.frechet`, and its three first derivatives."""
    if half_step is None:
        g, g_z, g_s, _ = _gumbel(z, shape)
        return np.stack([g, -g_z / scale, -g_z * z, g_s])
    edges, u, inside = _edges(z, scale, shape, half_step)
    gap = u[1] - u[0]
    middle = u[1] - np.log1p(np.expm1(gap) / 2)
    weight = u * inside / (middle * (1 + np.exp(gap)))
    weight[0] *= np.exp(gap)
    out = (weight * log_frechet(edges, scale, shape, None)).sum(axis=1)
    out[0] = -np.log(middle)
    return out


def to_linear_scale(out: Floats, scale: Floats) -> None:
    """Turn derivatives in the log scale into derivatives in the scale, in place."""
    out[7] = (out[7] - out[2]) / scale
    out[[2, 5, 7, 8]] /= scale


def _gumbel(z: Floats, shape: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """``g``, its derivative in ``z``, and its first two in the shape."""
    near_gumbel = np.abs(shape) < 1e-4
    needs_series = near_gumbel.any()
    if needs_series:
        shape = _nonzero(shape)
    w, inverse = shape * z, 1 / shape
    g = np.log1p(w) * inverse
    g_z = 1 / (1 + w)
    ratio = z * g_z
    g_s = (ratio - g) * inverse
    g_ss = (ratio * ratio + 2 * g_s) * -inverse
    if needs_series:
        # The differences above cancel as the shape nears zero.
        cells = near_gumbel & (np.abs(w) < 1e-2)
        g_s[cells] = z[cells] ** 2 * polyval(w[cells], _SLOPE_SERIES)
        g_ss[cells] = z[cells] ** 3 * polyval(w[cells], _CURVATURE_SERIES)
    return g, g_z, g_s, g_ss


def _nonzero(shape: Floats) -> Floats:
    return np.where(np.abs(shape) < 1e-100, 1e-100, shape)


def _edges(
    z: Floats, scale: Floats, shape: Floats, half_step: Floats
) -> tuple[Floats, Floats, np.ndarray]:
    """Both ends of a reading's interval (0 if outside the support), their rates, and which."""
    reach, shape = half_step / scale, _nonzero(shape)
    edges = np.stack([z - reach, z + reach])
    w = shape * edges
    inside = w > -1
    u = np.minimum(np.exp(np.log1p(np.maximum(w, -1)) / -shape), 1e100)
    return edges * inside, u, inside


def _chain_rule(
    z: Floats, scale: Floats, *, f_z: Floats, f_s: Floats, f_zz: Floats, f_zs: Floats, f_ss: Floats
) -> Floats:
    """From derivatives in ``z`` and the shape to those in location, log scale and shape."""
    out = np.empty((10, *z.shape))
    by_location, by_log_scale = -1 / scale, -z
    mixed = by_log_scale * f_zz - f_z
    out[0], out[3], out[9] = 0, f_s, f_ss
    np.multiply(f_z, by_location, out=out[1])
    np.multiply(f_z, by_log_scale, out=out[2])
    np.multiply(f_zz, by_location * by_location, out=out[4])
    np.multiply(mixed, by_location, out=out[5])
    np.multiply(f_zs, by_location, out=out[6])
    np.multiply(mixed, by_log_scale, out=out[7])
    np.multiply(f_zs, by_log_scale, out=out[8])
    return out
