"""The Whittle-Matérn function, which is most of the cost of a correlation matrix."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kve

from maxstable._core.typing import Floats
from maxstable.dependence.families.spline import UniformSpline

_MIN_SIZE_FOR_RULE, _MIN_SIZE_FOR_TABLE = 100, 4000
#: The range of the table. Beyond it the correlation is under 1e-200 at any allowed smoothness.
_MATERN_MIN, _MATERN_MAX = 1e-7, 750.0
_MAX_BESSEL_NODES = 120


def matern(smooth: float, h: Floats) -> Floats:
    """Return ``2 ** (1 - smooth) / Gamma(smooth) * h ** smooth * K_smooth(h)``, for ``h > 0``."""
    h = np.minimum(h, _MATERN_MAX)
    if h.size < _MIN_SIZE_FOR_TABLE or h.min() < _MATERN_MIN:
        return _exact_matern(smooth, h)
    return _matern_table(smooth)(np.log(h))


@lru_cache(maxsize=16)
def _matern_table(smooth: float) -> UniformSpline:
    low, high = np.log([_MATERN_MIN, _MATERN_MAX])
    return UniformSpline(_exact_matern(smooth, np.exp(np.linspace(low, high, 4097))), low, high)


def _exact_matern(smooth: float, h: Floats) -> Floats:
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        exponent = (1 - smooth) * math.log(2) - gammaln(smooth) + smooth * np.log(h) - h
        rho = np.exp(exponent + np.log(_scaled_bessel(smooth, h)))
    # K overflows only so near the origin that the start of the series is exact.
    if not np.isfinite(rho).all():
        first = h * h / (4 * (smooth - 1)) if smooth > 2 else 0.0
        second = first * h * h / (8 * (smooth - 2)) if smooth > 2 else 0.0
        rho = np.where(np.isfinite(rho), rho, 1 - first + second)
    return np.minimum(rho, 1.0)


def _scaled_bessel(order: float, h: Floats) -> Floats:
    """Compute SciPy's ``kve``, ``∫ exp(h - h cosh t) cosh(order t) dt`` over positive ``t``.

    The trapezoidal rule is exact to rounding, and distances of similar size can share its nodes.
    """
    if h.size < _MIN_SIZE_FOR_RULE or order > 10 or not (nearest := h.min()) >= _MATERN_MIN:
        return kve(order, h)
    step, end = 0.7 / math.sqrt(8 + order + h.max()), 25.0
    for _ in range(2):
        end = math.acosh(1 + (40 + order * end) / nearest)
    if end > _MAX_BESSEL_NODES * step:
        return kve(order, h)
    t = np.arange(0, end, step)
    weights = step * np.cosh(order * t)
    weights[0] /= 2
    exponents = np.multiply.outer(-2 * np.sinh(t / 2) ** 2, h.ravel())
    # An exponential that underflows is slow.
    np.maximum(exponents, -600, out=exponents)
    return (weights @ np.exp(exponents, out=exponents)).reshape(h.shape)
