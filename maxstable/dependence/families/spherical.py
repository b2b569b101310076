"""Spherical (rotation-invariant) bivariate distributions: the normal and Student's."""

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
    ndtr,
    ndtri,
    softmax,
    stdtr,
)

from maxstable._core.typing import Floats

#: The smallest probability that `isf` accepts. The Cauchy quantile there can still be squared.
MIN_TAIL = 1e-130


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
        return stdtr(self.dof, -x)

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
        # R² / (R² + dof) is beta distributed. Invert it on a grid, from both ends for precision.
        half, tail = dimension / 2, expit(np.linspace(30, -30, 601))
        grid = 2 * np.where(tail < 0.5, gammainccinv(half, tail), gammaincinv(half, tail[::-1]))
        odds = betaincinv(half, self.dof / 2, tail[::-1]) / betaincinv(self.dof / 2, half, tail)
        factor = CubicSpline(np.log(grid), np.log(self.dof * odds / grid) / 2)
        return np.exp(factor(np.log(square.clip(grid[0], grid[-1]))))

    def mixture(self, neglected: float) -> tuple[Floats, Floats]:
        # The trapezoidal rule in t = log(chi² / dof), whose error at this step is about 1e-7.
        half = self.dof / 2
        step = 1 / math.sqrt(3.5 + half)
        ends = [gammaincinv(half, neglected), gammainccinv(half, 1e-9)]
        low, high = np.log(ends) - math.log(half)
        t = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        return np.exp(-t / 2), softmax(half * (t - np.exp(t)))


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
