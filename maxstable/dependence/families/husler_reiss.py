"""The bivariate Hüsler-Reiss distribution, and the Brown-Resnick process that has it."""

import math
from functools import cache
from typing import Any

import attrs
import numpy as np
from scipy.special import erfcx, ndtr

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import (
    MaxStableFamily,
    PairTerms,
    cdf_from_tail,
    check_model,
    larger_and_smaller,
)
from maxstable.dependence.families.spline import UniformSpline
from maxstable.dependence.sampling.extremal_functions import (
    ExtremalFunctionSampler,
    HuslerReissSampler,
)
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import at_lags
from maxstable.dependence.variogram import VariogramModel

#: At this separation two sites are independent to 88 decimal places.
_INDEPENDENT_SEPARATION = 40.0


@cache
def _mills_table() -> UniformSpline:
    y = np.maximum(np.linspace(0, 0.5, 2049), 1e-100)
    return UniformSpline(math.sqrt(math.pi / 2) * erfcx(math.sqrt(0.5) * (1 / y - 2)) / y, 0, 0.5)


def _mills_ratio(x: Floats) -> Floats:
    """Return ``(1 - Phi(x)) / phi(x)`` for ``x >= 0``, from a table in ``y = 1 / (2 + x)``."""
    y = 1 / (2 + x)
    y *= _mills_table()(y)
    return y


class _HuslerReissTerms(PairTerms):
    """The Hüsler-Reiss log density, from ``V1 V2 - V12 = phi(x2) B`` with ``B = Phi(x1) R + E``.

    Here ``x = a / 2 ± log(high / low) / a``, ``R = Phi(x2) / phi(x2)`` and ``E = 1 / (a high)``.
    ``phi(x2)`` may underflow for close sites with very different values, so it is kept as a log.
    """

    def __init__(self, u1: Floats, u2: Floats, a: Floats) -> None:
        self.u1, self.u2, self._a = u1, u2, a
        high, low = larger_and_smaller(u1, u2)
        inverse = 1 / high
        ratio = low * inverse
        self._x2 = x2 = np.log(ratio)
        x2 *= 1 / a
        x2 += a / 2
        self._x1 = a - x2
        log_phi2 = x2 * x2
        log_phi2 += math.log(2 * math.pi)
        log_phi2 *= -0.5
        self._phi2 = phi2 = np.exp(np.maximum(log_phi2, -600))
        self._phi1, self._low_phi2 = phi2 * ratio, low * phi2
        mills1, mills2 = _mills_ratio(self._x1), _mills_ratio(np.abs(x2))
        self._ratio = cdf_from_tail(mills2, 1 / phi2, x2)
        self._v1 = 1 - self._phi1 * mills1
        self._e = inverse * (1 / a)
        self._b = self._v1 * self._ratio
        self._b += self._e
        overlap = mills1 - self._ratio
        overlap *= self._low_phi2
        overlap += low
        self.log_copula = np.log(self._b)
        self.log_copula += log_phi2
        self.log_copula += overlap

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the first two derivatives in ``log a``.

        With ``k = x1 x2``, ``P = phi(x1) R`` and ``I = P x2 + V1 x1``, ``B' = I - E (k + 1)`` and
        ``B'' - B' = (P - V1) (x1 - x2) + k (2 phi(x1) + 4 E - B') + E (2 - a²)``.
        """
        x1, x2, a, e = self._x1, self._x2, self._a, self._e
        k, p = x1 * x2, self._phi1 * self._ratio
        first = p * x2
        first += self._v1 * x1
        first -= e * k
        first -= e
        second = 2 * e
        second += self._phi1
        second *= 2
        second -= first
        second *= k
        p -= self._v1
        p *= x1 - x2
        second += p
        second += e * (2 - a * a)
        first /= self._b
        second /= self._b
        growth = a * self._low_phi2
        second -= first * first
        second += growth * k
        first -= growth
        second += first
        return first, second

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        v2 = self._phi2 * self._ratio
        return self.unordered(self._v1, v2, self._e / self._b, -self._x1 / self._a)


class HuslerReiss(MaxStableFamily):
    """A family with Hüsler-Reiss pairs. The separation is ``a = sqrt(2 gamma)``."""

    linear_power = 2
    far = 8.0

    def semivariance(self, lags: Lags) -> Floats:
        """Return the semivariance ``gamma`` of each pair."""
        raise NotImplementedError

    def separation(self, lags: Lags) -> Floats:
        """Return Hüsler and Reiss's ``a``."""
        return np.minimum(np.sqrt(2 * self.semivariance(lags)), _INDEPENDENT_SEPARATION)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        """Return ``u1 Phi(-x1) + u2 Phi(-x2)``."""
        a = np.maximum(separation, 1e-200)
        shift = (np.log(u1) - np.log(u2)) / a
        return u1 * ndtr(-a / 2 - shift) + u2 * ndtr(shift - a / 2)

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        """Return the log densities of pairs by years."""
        return _HuslerReissTerms(u1, u2, separation)

    def sampler(self, lags: Lags) -> ExtremalFunctionSampler:
        """Return a sampler of log-Gaussian storms."""
        return HuslerReissSampler(self.semivariance(lags), repr(*vars(self).values()))


@attrs.frozen(slots=False)
class BrownResnick(HuslerReiss):
    """The Brown-Resnick family, whose ``gamma`` comes from a variogram model."""

    variogram: VariogramModel

    def __attrs_post_init__(self) -> None:
        check_model("variogram", self.variogram, VariogramModel, "PowerVariogram")

    def semivariance(self, lags: Lags) -> Floats:
        return at_lags(self.variogram, lags)
