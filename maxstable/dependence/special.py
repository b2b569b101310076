"""Special functions: fast splines, the Matérn function, and spherical distributions."""

import math
from functools import lru_cache
from typing import ClassVar

import attrs
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import (
    betaincinv,
    betaln,
    expit,
    gammainccinv,
    gammaincinv,
    gammaln,
    kve,
    ndtr,
    ndtri,
    softmax,
    stdtr,
)

from maxstable._core.typing import Floats

#: Weights on five evenly spaced values: to extrapolate their quartic one step before the first, and
#: to give its slope at the middle one.
_BEFORE, _SLOPE = np.array([5, -10, 10, -5, 1]), np.array([1, -8, 0, 8, -1]) / 12

#: The array sizes from which a quadrature rule, and then a table, replace SciPy's Bessel function.
_MIN_SIZE_FOR_RULE, _MIN_SIZE_FOR_TABLE = 100, 4000
#: The range of the table. Beyond it the correlation is under 1e-200 at any allowed smoothness.
_MATERN_MIN, _MATERN_MAX = 1e-7, 750.0
_MAX_BESSEL_NODES = 120

#: The smallest probability that `isf` accepts. The Cauchy quantile there can still be squared.
MIN_TAIL = 1e-130
_MAX_LEVEL = 1e150


class UniformSpline:
    """A cubic Hermite spline through values on an even grid, so that look-up needs no search.

    A fit builds three at every step, and SciPy's splines take several times as long to build.
    """

    def __init__(self, values: Floats, low: float, high: float) -> None:
        self._low, self._density = low, (len(values) - 1) / (high - low)
        knots, padded = np.linspace(0, high - low, len(values)), values
        for _ in range(2):
            padded = np.concatenate([[_BEFORE @ padded[:5]], padded, [_BEFORE @ padded[:-6:-1]]])
        slopes, rise = np.correlate(padded, _SLOPE), np.diff(values)
        bend = slopes[:-1] + slopes[1:] - 2 * rise
        cubic = np.array([bend, rise - slopes[:-1] - bend, slopes[:-1], values[:-1]])
        cubic *= self._density ** np.arange(3, -1, -1)[:, None]
        # Shift each piece's origin to `low` by Horner's scheme, which saves two steps per look-up.
        for last in (3, 2, 1):
            for power in range(last):
                cubic[power + 1] -= knots[:-1] * cubic[power]
        self._coefficients = cubic

    def __call__(self, x: Floats) -> Floats:
        """Evaluate the spline at `x`, which must lie between the ends of the grid."""
        x = x - self._low if self._low else x
        piece = (x * self._density).astype(np.intp)
        result = self._coefficients[0].take(piece, mode="clip")
        for row in self._coefficients[1:]:
            result *= x
            result += row.take(piece, mode="clip")
        return result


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


def smaller_tail(rate: Floats) -> Floats:
    """Return the smaller of the probabilities above and below the level with this rate."""
    return np.maximum(np.minimum(np.exp(-rate), -np.expm1(-rate)), MIN_TAIL)


class SphericalDistribution:
    """The distribution of ``(X, Y)`` with density ``g(x² + y²) / 2 pi``, and radius ``R``."""

    #: The smallest tail probability that `mixture` can handle with a modest number of nodes.
    mixture_reach: ClassVar[float]

    def sf(self, x: Floats) -> Floats:
        """Return ``P(X > x)``."""
        raise NotImplementedError

    def isf(self, chance: Floats) -> Floats:
        """Return the inverse of `sf`, for probabilities from `MIN_TAIL` to a half."""
        raise NotImplementedError

    def level(self, rate: Floats) -> Floats:
        """Return the quantile ``x`` with ``P(X <= x) = exp(-rate)``."""
        # Never 0, so that a pair of levels has a direction.
        return np.copysign(self.isf(smaller_tail(rate)) + 1e-100, math.log(2) - rate)

    def rate(self, x: Floats) -> Floats:
        """Return ``-log P(X <= x)``, the inverse of `level`."""
        tail = np.maximum(self.sf(np.abs(x)), 1e-300)
        rate = -np.log1p(-tail)
        return rate if np.all(x > 0) else np.where(x > 0, rate, -np.log(tail))

    def logpdf(self, x: Floats) -> Floats:
        """Return the log density of ``X``."""
        raise NotImplementedError

    def logpdf_slope(self, x: Floats) -> Floats:
        """Return the derivative of `logpdf`."""
        raise NotImplementedError

    def log_generator(self, square: Floats) -> Floats:
        """Return the log of the density generator ``g``."""
        raise NotImplementedError

    def generator_derivatives(self, square: Floats) -> tuple[Floats | float, Floats | float]:
        """Return ``(log g)'`` and ``(log g)'' / (log g)'²``."""
        raise NotImplementedError

    def radial_sf(self, radius: Floats) -> Floats:
        """Return ``G(r) = P(R > r)``."""
        raise NotImplementedError

    def steepness(self, radius: Floats) -> Floats:
        """Return the ``k`` for which ``G(r sqrt(1 + w)) = G(r) G(k sqrt(w))`` at every ``w``."""
        raise NotImplementedError

    def given(self, values: Floats) -> tuple["SphericalDistribution", float]:
        """Return the distribution of further coordinates given these, and their scale factor."""
        raise NotImplementedError

    def scales(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw the factors that turn `n` standard normal vectors into this distribution."""
        raise NotImplementedError

    def stretch(self, square: Floats, dimension: int) -> Floats:
        """Return factors like `scales`, but as a function of each vector's squared length."""
        raise NotImplementedError

    def mixture(self, neglected: float) -> tuple[Floats, Floats]:
        """Return quadrature nodes and weights over `scales`, omitting a `neglected` upper tail."""
        raise NotImplementedError


@attrs.frozen
class Normal(SphericalDistribution):
    """The standard normal distribution, with ``g(q) = exp(-q / 2)``."""

    mixture_reach = 1e-120

    def sf(self, x: Floats) -> Floats:
        return ndtr(-x)

    def isf(self, chance: Floats) -> Floats:
        return -ndtri(chance)

    def logpdf(self, x: Floats) -> Floats:
        return -(x * x + math.log(2 * math.pi)) / 2

    def logpdf_slope(self, x: Floats) -> Floats:
        return -x

    def log_generator(self, square: Floats) -> Floats:
        return -0.5 * square

    def generator_derivatives(self, square: Floats) -> tuple[float, float]:
        return -0.5, 0.0

    def radial_sf(self, radius: Floats) -> Floats:
        return np.exp(-0.5 * radius * radius)

    def steepness(self, radius: Floats) -> Floats:
        return radius

    def given(self, values: Floats) -> tuple[SphericalDistribution, float]:
        return self, 1.0

    def scales(self, n: int, rng: np.random.Generator) -> Floats:
        return np.ones(n)

    def stretch(self, square: Floats, dimension: int) -> Floats:
        return np.ones(len(square))

    def mixture(self, neglected: float) -> tuple[Floats, Floats]:
        return np.ones(1), np.ones(1)


@attrs.frozen
class StudentT(SphericalDistribution):
    """Student's distribution, with ``g(q) = (1 + q / dof) ** -(dof / 2 + 1)``."""

    dof: float

    mixture_reach = 1e-18

    def sf(self, x: Floats) -> Floats:
        # `scipy.special.stdtr` would take most of the time of a simulation.
        ratio = np.minimum(np.abs(x), _MAX_LEVEL) ** 2 / self.dof
        tail = np.exp(-self.dof / 2 * np.log1p(ratio) - betaln(0.5, self.dof / 2))
        tail *= student_tail_table(self.dof)(np.sqrt(ratio / (1 + ratio)))
        return np.where(x < 0, 1 - tail, tail)

    def isf(self, chance: Floats) -> Floats:
        return _from_wallace(_wallace_table(self.dof)(np.log1p(-ndtri(chance))), self.dof)

    def logpdf(self, x: Floats) -> Floats:
        constant = betaln(0.5, self.dof / 2) + math.log(self.dof) / 2
        return -(self.dof + 1) / 2 * np.log1p(x * x / self.dof) - constant

    def logpdf_slope(self, x: Floats) -> Floats:
        return -(self.dof + 1) * x / (self.dof + x * x)

    def log_generator(self, square: Floats) -> Floats:
        return -(self.dof / 2 + 1) * np.log1p(square * (1 / self.dof))

    def generator_derivatives(self, square: Floats) -> tuple[Floats, float]:
        power = self.dof / 2 + 1
        return -power / (self.dof + square), 1 / power

    def radial_sf(self, radius: Floats) -> Floats:
        return np.exp(-self.dof / 2 * np.log1p(radius * radius / self.dof))

    def steepness(self, radius: Floats) -> Floats:
        return radius / np.sqrt(1 + radius * radius / self.dof)

    def given(self, values: Floats) -> tuple[SphericalDistribution, float]:
        dof = self.dof + len(values)
        return StudentT(dof), math.sqrt((self.dof + values @ values) / dof)

    def scales(self, n: int, rng: np.random.Generator) -> Floats:
        return np.sqrt(self.dof / rng.chisquare(self.dof, n))

    def stretch(self, square: Floats, dimension: int) -> Floats:
        factor, least, most = _stretch_table(self.dof, dimension)
        return np.exp(factor(np.log(square.clip(least, most))))

    def mixture(self, neglected: float) -> tuple[Floats, Floats]:
        # The trapezoidal rule in t = log(chi² / dof), whose error at this step is about 1e-7.
        half = self.dof / 2
        step = 1 / math.sqrt(3.5 + half)
        ends = [gammaincinv(half, neglected), gammainccinv(half, 1e-9)]
        low, high = np.log(ends) - math.log(half)
        t = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        return np.exp(-t / 2), softmax(half * (t - np.exp(t)))


@lru_cache(maxsize=16)
def student_tail_table(m: float) -> UniformSpline:
    """Tabulate ``G`` on [0, 1], where ``1 - T_m(x) = G(y) (1 - y²)^(m/2) / B(1/2, m/2)``.

    ``T_m`` is Student's distribution. With ``y = x / sqrt(m + x²)``, ``G`` is smooth up to
    ``x = inf``, so the far tail keeps its relative accuracy. ``m G`` is
    ``2F1(m, 1; m/2 + 1; (1 - y)/2)``, summed here as a series of positive terms because
    `scipy.special.hyp2f1` loses every digit of it near ``m = 100``.
    """
    root = math.ceil(math.sqrt(round(m)))
    k = np.arange(50 + 12 * root)
    series = np.cumprod([1 / m, *((m + k) / (m + 2 + 2 * k))])
    powers = _knot_powers(512 * root, len(series))
    return UniformSpline(powers @ series, 0, 1)


@lru_cache(maxsize=4)
def _knot_powers(intervals: int, count: int) -> Floats:
    """Return the powers of ``1 - y`` at the knots, with tiny ones zeroed: subnormals are slow."""
    powers = np.vander(np.linspace(1, 0, intervals + 1), count, increasing=True)
    return np.where(powers > 1e-100, powers, 0)


@lru_cache(maxsize=16)
def _stretch_table(dof: float, dimension: int) -> tuple[CubicSpline, float, float]:
    """Tabulate the log of `StudentT.stretch` in the log of the square; return its range too."""
    # R² / (R² + dof) is beta distributed. Invert it on a grid, from both ends for precision.
    half, tail = dimension / 2, expit(np.linspace(30, -30, 601))
    grid = 2 * np.where(tail < 0.5, gammainccinv(half, tail), gammaincinv(half, tail[::-1]))
    odds = betaincinv(half, dof / 2, tail[::-1]) / betaincinv(dof / 2, half, tail)
    return CubicSpline(np.log(grid), np.log(dof * odds / grid) / 2), grid[0], grid[-1]


def _from_wallace(y: Floats, dof: float) -> Floats:
    """Return Student's ``x`` from ``y = sqrt(dof log(1 + x² / dof))``, which is nearly normal."""
    return np.sqrt(dof * np.expm1(y * y / dof))


@lru_cache(maxsize=16)
def _wallace_table(dof: float) -> CubicSpline:
    """Tabulate ``y`` against ``log(1 + z)``, for the normal score ``z`` with the same tail.

    A fit inverts Student's distribution at every observation for each `dof` that it tries, and
    `scipy.special.stdtrit` would take most of its time.
    """
    y = np.expm1(np.linspace(0, math.log1p(-ndtri(MIN_TAIL / 1e3)), 4096))
    z = -ndtri(stdtr(dof, -_from_wallace(y, dof)))
    return CubicSpline(np.log1p(z), y)
