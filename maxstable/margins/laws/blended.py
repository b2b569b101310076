"""A GEV distribution with a share of Gumbel's in it, which leaves it no end point."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, wrightomega

from maxstable._core.typing import Floats
from maxstable.margins.laws.base import Law

#: Gumbel's share of each quantile. Past the GEV's end point, the chance falls by a factor of e
#: in this many scales.
GUMBEL_SHARE = 0.15
_GEV_SHARE = 1 - GUMBEL_SHARE


@attrs.frozen(eq=False)
class BlendedLaw(Law):
    """``sign * (x - location) / scale = (1 - w) (exp(shape g) - 1) / shape + w g``.

    Here ``g = -log u`` is the Gumbel variate and ``w`` is `GUMBEL_SHARE`. The body is close to a
    GEV of shape ``(1 - w) shape``. The tail has that index `shape` if it is positive, and is
    exponential otherwise.
    """

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``."""
        with np.errstate(over="ignore"):
            return np.exp(-self.gumbel(level))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        with np.errstate(divide="ignore"):
            gumbel = -np.log(np.asarray(rate, dtype=float))
        return self.location + self.sign * self.scale * from_gumbel(gumbel, self.shape)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """``-g - exp(-g) - log(dx / dg)``."""
        gumbel = self.gumbel(level)
        with np.errstate(over="ignore", invalid="ignore"):
            inside = -gumbel - np.exp(-gumbel) - np.log(self.scale * steepness(gumbel, self.shape))
        return np.where(np.isinf(gumbel), -np.inf, inside)

    def reflected(self, refit: Self) -> Law:
        """Parameter by parameter, which keeps it in the family."""
        return BlendedLaw(*self._reflected_parameters(refit), **self.convention)

    def gumbel(self, level: ArrayLike) -> Floats:
        """``-log u(level)``."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        return to_gumbel(standard, self.shape)


def from_gumbel(gumbel: Floats, shape: Floats | float) -> Floats:
    """The level of the standard law at a Gumbel variate."""
    shape = _off_zero(shape, 1e-100)
    with np.errstate(over="ignore"):
        return _GEV_SHARE * np.expm1(shape * gumbel) / shape + GUMBEL_SHARE * gumbel


def steepness(gumbel: Floats, shape: Floats | float) -> Floats:
    """The derivative of `from_gumbel`."""
    return _GEV_SHARE * np.exp(gumbel * shape) + GUMBEL_SHARE


def to_gumbel(standard: Floats, shape: Floats | float) -> Floats:
    """The inverse of `from_gumbel`, by Wright's omega function: ``omega + log(omega) = z``."""
    odds, safe = _GEV_SHARE / GUMBEL_SHARE, _off_zero(shape, 1e-9)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        total = safe * standard / GUMBEL_SHARE + odds
        omega = wrightomega(total + np.log(odds))
        # The two forms are equal, and each cancels where the other does not.
        gumbel = np.where(omega > 1, np.log(omega / odds), total - omega) / safe
        # One Newton step restores the digits that the division by a small shape cost.
        step = (from_gumbel(gumbel, shape) - standard) / steepness(gumbel, shape)
        return np.where(np.isfinite(step), gumbel - step, gumbel)


def expected_maximum(n: int, shape: Floats | float) -> Floats:
    """The mean of the largest of `n` draws from the standard law, for a shape below 1."""
    shape = _off_zero(shape, 1e-7)
    of_gev = (n**shape * gamma(1 - shape) - 1) / shape
    return _GEV_SHARE * of_gev + GUMBEL_SHARE * (np.euler_gamma + np.log(n))


def _off_zero(shape: Floats | float, least: float) -> Floats:
    return np.where(np.abs(shape) < least, least, shape)
