"""The bivariate distributions of the max-stable processes, and their derivatives."""

import math
from functools import cache
from typing import Any, Self

import attrs
import numpy as np
from scipy.special import betaln, erfcx, ndtr

from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel, VariogramModel, at_lags
from maxstable.dependence.family import (
    MaxStableFamily,
    PairTerms,
    cdf_from_tail,
    check_model,
    decorrelation,
    larger_and_smaller,
)
from maxstable.dependence.parameters import Unknown, as_python_number, distance_unknown
from maxstable.dependence.sampling import (
    ExtremalFunctionSampler,
    ExtremalTSampler,
    HuslerReissSampler,
    IndependentSampler,
    Sampler,
    SchlatherSampler,
)
from maxstable.dependence.sites import Lags
from maxstable.dependence.special import UniformSpline, student_tail_table
from maxstable.exceptions import InputError

#: At this separation two sites are independent to 88 decimal places.
_INDEPENDENT_SEPARATION = 40.0

#: From 0.2 to 100: beyond that the process is practically Brown-Resnick.
_EXTREMAL_T_DOF = Unknown("dof", math.log(0.05), math.log(25), (0.0,), unit=4.0)


class _IndependentTerms(PairTerms):
    def __init__(self, u1: Floats, u2: Floats) -> None:
        self.u1, self.u2, self.log_copula = u1, u2, np.zeros_like(u1)

    def derivatives(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self.u1), np.zeros_like(self.u1)

    def margin_slopes(self) -> tuple[Floats, Floats]:
        return self.derivatives()


@attrs.frozen(slots=False)
class Independence(MaxStableFamily):
    """The family of independent sites. The separation of distinct sites is infinite."""

    anisotropic = False
    independent = True

    def separation(self, lags: Lags) -> Floats:
        return np.where(lags.distinct, np.inf, 0.0)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        return np.where(separation == 0, np.minimum(u1, u2), 0.0)

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _IndependentTerms(u1, u2)

    def sampler(self, lags: Lags) -> Sampler:
        return IndependentSampler(len(lags.distance))

    def missing(self) -> list[str]:
        return []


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


class _HuslerReiss(MaxStableFamily):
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
class BrownResnick(_HuslerReiss):
    """The Brown-Resnick family, whose ``gamma`` comes from a variogram model."""

    variogram: VariogramModel

    def __attrs_post_init__(self) -> None:
        check_model("variogram", self.variogram, VariogramModel, "PowerVariogram")

    def semivariance(self, lags: Lags) -> Floats:
        return at_lags(self.variogram, lags)


def _check_covariance(covariance: Any) -> Floats | None:
    if covariance is None:
        return None
    needed = "covariance must be a symmetric, positive definite matrix"
    try:
        matrix = np.array(covariance, dtype=float, ndmin=2)
        valid = np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
        valid &= np.isfinite(np.linalg.cholesky(matrix)).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"{needed}, got {covariance!r}.")
    return matrix


@attrs.frozen(slots=False, eq=False)
class Smith(_HuslerReiss):
    """Smith's family, fitted as ``covariance = L L'``, ``L`` a unit triangle times a diagonal.

    The unknown ``"size"`` scales the whole diagonal, ``"ii"`` one entry of it, and ``"ij"`` is
    an entry of the triangle. Any values give a valid matrix.
    """

    covariance: Any = attrs.field(converter=_check_covariance)

    anisotropic = True
    multimodal = False

    def semivariance(self, lags: Lags) -> Floats:
        if len(lags.offsets) != len(self.covariance):
            raise InputError(
                f"covariance has shape {self.covariance.shape}, but the offsets between sites "
                f"have {len(lags.offsets)} coordinates."
            )
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
        return np.square(np.tensordot(whiten, lags.offsets, 1)).sum(axis=0) / 2

    def missing(self) -> list[str]:
        return ["covariance"] * (self.covariance is None)

    def unknowns(self, typical_distance: float, dimension: int) -> list[Unknown]:
        return [distance_unknown("size", typical_distance)] + [
            Unknown(f"{i}{j}", -5, 5, (0.0,))
            if i == j
            else Unknown(f"{i}{j}", -100, 100, (0.0,), log=False)
            for i in range(1, dimension)
            for j in range(i + 1)
        ]

    def filled(self, values: dict[str, float]) -> Self:
        dimension = int(np.sqrt(2 * len(values)))
        triangle, diagonal = np.eye(dimension), np.full(dimension, values["size"])
        for name, value in list(values.items())[1:]:
            i, j = map(int, name)
            if i == j:
                diagonal[i] *= value
            else:
                triangle[i, j] = value
        factor = triangle * diagonal
        return type(self)(factor @ factor.T)

    def values(self, names: list[str]) -> list[float]:
        factor = np.linalg.cholesky(self.covariance)
        entries = [tuple(map(int, name)) for name in names[1:]]
        size = factor[0, 0]
        return [size] + [factor[i, j] / (size if i == j else factor[j, j]) for i, j in entries]

    def estimates(self, values: dict[str, float]) -> dict[str, float]:
        if not values:
            return {}
        matrix = self.filled(values).covariance
        entries = zip(*np.triu_indices(len(matrix)), strict=True)
        return {f"cov{i + 1}{j + 1}": float(matrix[i, j]) for i, j in entries}


class _SchlatherTerms(PairTerms):
    """Schlather's log density, from ``V1 V2 - V12 = s B / 4``.

    Here ``B = 1 + (u1 + u2) t + (2 - s) q (1 + 2 t)``, ``s = 1 - rho``, ``q = u1 u2 t²`` and
    ``1 / t² = r² = (u1 - u2)² + 2 s u1 u2``. All terms are positive, so nothing cancels near
    complete dependence.
    """

    def __init__(self, u1: Floats, u2: Floats, s: Floats) -> None:
        self.u1, self.u2, self._s = u1, u2, s
        total, sq, squared = u1 + u2, u1 * u2, u1 - u2
        sq *= s
        squared *= squared
        squared += 2 * sq
        sq /= squared
        self._r = r = np.sqrt(squared, out=squared)
        self._sq, self._cq = sq, sq * ((2 - s) / s)
        self._odd = odd = 2 / r
        odd += 1
        self._last = self._cq * odd
        self._b = b = total / r
        b += self._last
        b += 1
        self.log_copula = np.log(b * (s / 4))
        total -= r
        total *= 0.5
        self.log_copula += total

    def derivatives(self) -> tuple[Floats, Floats]:
        sq, cq, b = self._sq, self._cq, self._b
        # With B' and B'' in log s: -B' = sq first, and B'' - B' = sq² second.
        extra = 2 * self._last
        extra += self._odd
        first = b + extra
        first -= cq
        first -= 1
        second = extra
        second += first
        second *= 3
        second -= 4 * cq
        second -= 2
        ratio, drop = sq / b, sq * self._r
        drop *= 0.5
        first *= ratio
        second *= ratio
        second += drop
        second *= sq
        drop += first
        second -= drop
        first *= first
        second -= first
        return 1 - drop, second

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        u1, u2, t = self.u1, self.u2, 1 / self._r
        lead1, lead2 = (u1 - u2 + self._s * u2) * t, (u2 - u1 + self._s * u1) * t
        return (1 + lead1) / 2, (1 + lead2) / 2, 2 * self._cq * t / self._b, 1 - 3 * u1 * t * lead1


@attrs.frozen(slots=False)
class Schlather(MaxStableFamily):
    """Schlather's family. The separation is ``1 - rho``."""

    correlation: CorrelationModel

    block_terms = 32_000  # Its terms are so cheap that memory access limits the speed.

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        high, low = larger_and_smaller(u1, u2)
        k = low / high
        return low * (2 - separation) / (1 + k + np.sqrt(np.square(1 - k) + 2 * separation * k))

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _SchlatherTerms(u1, u2, separation)

    def sampler(self, lags: Lags) -> SchlatherSampler:
        return SchlatherSampler(at_lags(self.correlation, lags), 1.0, repr(self.correlation))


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
        table = student_tail_table(m)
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
