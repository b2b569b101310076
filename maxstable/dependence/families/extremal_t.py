"""The bivariate distribution of the extremal-t process."""

import math
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from scipy.special import betaln

from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.families.base import (
    MaxStableFamily,
    PairTerms,
    cdf_from_tail,
    check_model,
    decorrelation,
    larger_and_smaller,
)
from maxstable.dependence.families.spline import UniformSpline
from maxstable.dependence.sampling.extremal_functions import ExtremalTSampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import at_lags
from maxstable.dependence.spatial.parameters import Unknown, as_python_number

#: From 0.2 to 100: beyond that the process is practically Brown-Resnick.
_EXTREMAL_T_DOF = Unknown("dof", math.log(0.05), math.log(25), (0.0,), unit=4.0)


@lru_cache(maxsize=16)
def _student_tail_table(m: float) -> UniformSpline:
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


class _StudentTails:
    """The two Student tails of ``V``, for ``high >= low`` and ``s = 1 - rho``.

    With ``k = (low / high)^(1 / dof)`` and ``r² = 1 - 2 rho k + k²``, their arguments are
    ``y1 = (1 - rho k) / r`` and ``y2 = (k - rho) / r``, and their densities ``p1`` and ``p2``.
    """

    def __init__(self, high: Floats, low: Floats, s: Floats, dof: float) -> None:
        m, ratio = dof + 1, low / high
        self.k = k = np.exp(np.log(ratio) * (1 / dof))
        gap, sk = 1 - k, s * k
        squared = 2 * sk
        squared += gap * gap
        self.r = r = np.sqrt(squared)
        self.y1, self.y2 = gap + sk, s - gap
        self.y1 /= r
        self.y2 /= r
        self.omega = s * (2 - s) / squared
        self.log_p2 = np.log(self.omega)
        self.log_p2 *= m / 2
        self.log_p2 -= betaln(0.5, m / 2)
        self.p2 = np.exp(np.maximum(self.log_p2, -600))
        self.p1 = self.p2 * k
        self.p1 *= ratio
        table = _student_tail_table(m)
        self.tail1, self.g2 = table(self.y1), table(np.abs(self.y2))
        self.tail1 *= self.p1
        self.tail2 = cdf_from_tail(self.p2 * self.g2, 1, -self.y2)
        self.overlap = high * self.tail1
        self.overlap += low * self.tail2


class _ExtremalTTerms(PairTerms):
    """The extremal-t log density, from ``V1 V2 - V12 = p2 B`` with ``B = V1 R + E``.

    The factor ``p2`` may underflow, so it is kept as a log.
    """

    def __init__(self, u1: Floats, u2: Floats, s: Floats, dof: float) -> None:
        self.u1, self.u2, self._s, self._dof = u1, u2, s, dof
        high, self._low = larger_and_smaller(u1, u2)
        self._tails = tails = _StudentTails(high, self._low, s, dof)
        self._v1 = 1 - tails.tail1
        self._ratio = cdf_from_tail(tails.g2, 1 / tails.p2, tails.y2)
        self._e = tails.k / high
        self._e /= dof * tails.r
        self._b = self._v1 * self._ratio
        self._b += self._e
        self.log_copula = np.log(self._b)
        self.log_copula += tails.log_p2
        self.log_copula += tails.overlap

    def slope(self) -> Floats:
        return self._in_fishers_z()[0] / (self._s - 2)

    def derivatives(self) -> tuple[Floats, Floats]:
        tails, s, m, v1 = self._tails, self._s, self._dof + 1, self._v1
        slope, first, shared, rise, cross, k_omega, p1_ratio = self._in_fishers_z()
        y1, y2, growth = tails.y1, tails.y2, m * cross
        second = (
            p1_ratio * (tails.omega * y1 - growth * y2)
            + v1 * (tails.k * k_omega * y2 - growth * y1)
            + 2 * tails.p1 * cross
            + self._e * (rise * rise + 2 * (m + 1) * k_omega * cross - m * s * (2 - s))
        ) / self._b
        curvature = second - first * first + shared * (growth - k_omega)
        return slope / (s - 2), (curvature - s * slope) / (2 - s) ** 2

    def _in_fishers_z(self) -> tuple[Floats, ...]:
        """Return the slope in ``artanh(rho)``, where the formulas are shortest, and its parts."""
        tails = self._tails
        cross, k_omega, p1_ratio = (
            tails.y1 * tails.y2,
            tails.k * tails.omega,
            tails.p1 * self._ratio,
        )
        rise = (self._dof + 1) * cross + k_omega
        first = (self._e * rise - p1_ratio * tails.y2 - self._v1 * tails.y1) / self._b
        shared = self._low * tails.p2 * tails.r
        return first + shared, first, shared, rise, cross, k_omega, p1_ratio

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        tails = self._tails
        tilt = ((self._dof + 2) * tails.k * tails.y2 / tails.r - 1) / self._dof - 1
        return self.unordered(self._v1, 1 - tails.tail2, self._e / self._b, tilt)


@attrs.frozen(slots=False)
class ExtremalT(MaxStableFamily):
    """The extremal-t family. The separation is ``1 - rho``."""

    correlation: CorrelationModel
    dof: Any = attrs.field(converter=as_python_number)

    pair_parameters = (_EXTREMAL_T_DOF,)

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")
        if self.dof is not None:
            check_number("dof", self.dof, 0.1, 1000, closed="both")

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        return _StudentTails(
            *larger_and_smaller(u1, u2), np.maximum(separation, 1e-200), self.dof
        ).overlap

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _ExtremalTTerms(u1, u2, separation, self.dof)

    def sampler(self, lags: Lags) -> ExtremalTSampler:
        return ExtremalTSampler(at_lags(self.correlation, lags), self.dof, repr(self.correlation))
