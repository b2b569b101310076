"""The bivariate distributions of the Gaussian, Student and inverted Brown-Resnick copulas."""

import math
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyvander

from maxstable._core.messages import check_number
from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats
from maxstable.dependence.correlation import (
    CorrelationModel,
    VariogramModel,
    WhittleMatern,
    at_lags,
)
from maxstable.dependence.family import (
    Family,
    PairTerms,
    cdf_from_tail,
    check_model,
    decorrelation,
    floor_rates,
    larger_and_smaller,
)
from maxstable.dependence.max_stable_families import BrownResnick
from maxstable.dependence.parameters import Unknown, as_python_number
from maxstable.dependence.sampling import EllipticalSampler, Sampler
from maxstable.dependence.sites import Lags
from maxstable.dependence.special import (
    MIN_TAIL,
    Normal,
    SphericalDistribution,
    StudentT,
    smaller_tail,
)

_CHEBYSHEV_TERMS = 16
_HALVING_STEEPNESS = 3.0  # The steepness at which K has about halved.
_MAX_STEEPNESS = 40.0  # Beyond it, G underflows.
_MAX_RADIUS = 1e150
_CACHE_BLOCK = 4096

#: From 1.1 to 200: beyond that the copula is practically Gaussian.
_STUDENT_DOF = Unknown("dof", math.log(0.11), math.log(20), (0.0,), unit=10.0)
_HIGHEST_RATE = -math.log(MIN_TAIL)


class _OrthantTable:
    """The probability that two elliptical variables both exceed their levels, however small it is.

    The line from the origin through the corner cuts the orthant into two wedges, as for Owen's T
    function. With the corner at distance ``r``, and at the angle ``a`` to a wedge's other edge,

        P(wedge) = G(r) sin(a) / (2 pi) * K(k, cos a)
        K(k, c) = ∫ G(k sqrt(w)) / (2 (1 + w) sqrt(w + c²)) dw,  over w > 0,

    for the radial survival function ``G`` and its steepness ``k`` at ``r``. Only the leading factor
    can be tiny. ``K`` is smooth and is tabulated once for each distribution, to a relative error of
    1e-10.
    """

    def __init__(self, distribution: SphericalDistribution) -> None:
        self._distribution = distribution
        self._steepest = (
            min(float(distribution.steepness(np.array(_MAX_RADIUS))), _MAX_STEEPNESS)
            / _HALVING_STEEPNESS
        )
        # The inverse of the map in `_integral`, at Chebyshev's nodes in both variables.
        nodes = chebpts1(_CHEBYSHEV_TERMS)
        p, q = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
        k = p * self._steepest / (1 + (1 - p) * self._steepest)
        cosine = q / (1 + k * (1 - q))
        values = self._by_quadrature(_HALVING_STEEPNESS * k, cosine) * (1 + k) * (1 + k * cosine)
        powers = polyvander(nodes, _CHEBYSHEV_TERMS - 1)
        self._coefficients = np.linalg.solve(powers, np.linalg.solve(powers, values).T)

    def orthant(self, x: Floats, y: Floats, tails: tuple[Floats, Floats], gap: Floats) -> Floats:
        """Return ``P(X > x, Y > y)`` for positive levels with these `tails`; ``rho = 1 - gap``."""
        root = np.sqrt(gap * (2 - gap))
        # How far the corner lies along each edge, from the point that is nearest to the origin.
        along = np.array([y - x + gap * x, x - y + gap * y]) / root
        along = along.clip(-_MAX_RADIUS, _MAX_RADIUS)
        radius = np.sqrt(x * x + along[0] * along[0])
        k = np.minimum(self._distribution.steepness(radius) / _HALVING_STEEPNESS, self._steepest)
        wedges = self._integral(k, np.minimum(np.abs(along) / radius, 1))
        wedges *= self._distribution.radial_sf(radius) / (2 * np.pi)
        first, second = wedges[0] * (x / radius), wedges[1] * (y / radius)
        # An obtuse wedge is a half-plane minus an acute wedge.
        return cdf_from_tail(first, tails[0], -along[0]) + cdf_from_tail(
            second, tails[1], -along[1]
        )

    def _integral(self, k: Floats, cosines: Floats) -> Floats:
        """Return ``K`` for both wedges, at a steepness in units of `_HALVING_STEEPNESS`."""
        stretch = 1 + k * cosines
        p = np.ravel(k / (1 + k) * (2 + 2 / self._steepest) - 1)
        q = np.reshape(cosines * (2 + 2 * k) / stretch - 1, (2, -1))
        values = np.zeros_like(q)
        for block in chunks(len(p), _CACHE_BLOCK):
            # Horner's rule in q, in place, on coefficients that are polynomials in p.
            total, at = values[:, block], q[:, block]
            for coefficient in (self._coefficients @ polyvander(p[block], _CHEBYSHEV_TERMS - 1).T)[
                ::-1
            ]:
                total *= at
                total += coefficient
        return values.reshape(stretch.shape) / ((1 + k) * stretch)

    def _by_quadrature(self, steepness: Floats, cosine: Floats) -> Floats:
        """Compute ``K`` by the trapezoidal rule in ``log w``, which converges geometrically."""
        step = 0.25
        w = np.exp(np.arange(-60, 40, step))
        survival = self._distribution.radial_sf(steepness[..., None] * np.sqrt(w))
        return step * np.sum(survival * w / (2 * (1 + w) * np.sqrt(w + cosine[..., None] ** 2)), -1)


@lru_cache(maxsize=16)
def _orthant_table(distribution: SphericalDistribution) -> _OrthantTable:
    """Return the table of a distribution, built on first use."""
    return _OrthantTable(distribution)


class _EllipticalTerms(PairTerms):
    """The elliptical copula density ``c = g(q) / (2 pi sqrt(1 - rho²) f(x) f(y))``.

    With ``s = 1 - rho``, the quadratic form is ``q = (x - y)² / 2s + (x + y)² / 2(2 - s)``, which
    keeps its precision for close sites.
    """

    def __init__(
        self, distribution: SphericalDistribution, first: Floats, second: Floats, s: Floats
    ) -> None:
        self._distribution, self._first, self._second, self._s = distribution, first, second, s
        (x, log_fx, _), (y, log_fy, _) = first, second
        self._across = np.square(x - y) * (0.5 / s)
        self._along = np.square(x + y) * (0.5 / (2 - s))
        self._q = self._across + self._along
        constant = np.log(2 * np.pi * np.sqrt(s * (2 - s)))
        self.log_copula = distribution.log_generator(self._q) - log_fx - log_fy - constant

    def derivatives(self) -> tuple[Floats, Floats]:
        r = self._s / (2 - self._s)
        slope, bend = self._distribution.generator_derivatives(self._q)
        first = slope * (self._along * r - self._across)
        second = slope * (self._along * (r + 2 * r * r) + self._across) + bend * first * first
        return first - (1 - r) / 2, second + r * (1 + r) / 2

    def margin_slopes(self) -> tuple[Floats, Floats]:
        (x, _, dx), (y, _, dy) = self._first, self._second
        slope, _ = self._distribution.generator_derivatives(self._q)
        across, along = slope * (x - y) / self._s, slope * (x + y) / (2 - self._s)
        own = self._distribution.logpdf_slope
        return (along + across - own(x)) * dx, (along - across - own(y)) * dy


@attrs.frozen(slots=False)
class _Elliptical(Family):
    """The copula of a correlated spherical distribution. The separation is ``1 - rho``."""

    correlation: CorrelationModel

    conditional = True

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    @property
    def distribution(self) -> SphericalDistribution:
        raise NotImplementedError

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        u1, u2, factor = floor_rates(u1, u2, MIN_TAIL, MIN_TAIL)
        u1, u2 = np.minimum(u1, _HIGHEST_RATE), np.minimum(u2, _HIGHEST_RATE)
        x, y, tails = (
            self.distribution.level(u1),
            self.distribution.level(u2),
            (smaller_tail(u1), smaller_tail(u2)),
        )
        # Reflect so that both levels are positive: that orthant is the smallest of the four.
        sign = np.sign(x) * np.sign(y)
        gap = np.clip(np.where(sign > 0, separation, 2 - separation), 1e-40, 2 - 4e-16)
        orthant = _orthant_table(self.distribution).orthant(np.abs(x), np.abs(y), tails, gap)
        covariance = sign * (orthant - tails[0] * tails[1])
        return factor * np.log1p(np.maximum(covariance * np.exp(u1) * np.exp(u2), -1 + 1e-16))

    def prepare(self, rates: Floats) -> Floats:
        """Return each observation's quantile ``x``, ``log f(x)``, and ``dx / d log u``."""
        rates = np.minimum(rates, _HIGHEST_RATE)
        x = self.distribution.level(rates)
        log_density = self.distribution.logpdf(x)
        return np.array([x, log_density, -rates * np.exp(-rates - log_density)])

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _EllipticalTerms(self.distribution, u1, u2, separation)

    def sampler(self, lags: Lags) -> EllipticalSampler:
        correlations = at_lags(self.correlation, lags)
        return EllipticalSampler.of(self.distribution, correlations, repr(self.correlation))


@attrs.frozen(slots=False)
class Gaussian(_Elliptical):
    """The Gaussian copula, under which sites become independent as the level rises."""

    kind = "Gaussian"
    distribution = Normal()

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        # Pricing skips the pairs that are exactly independent.
        return np.where(separation == 1, 0.0, super().overlap(u1, u2, separation))


@attrs.frozen(slots=False)
class Student(_Elliptical):
    """Student's copula, whose one random scale a year makes even distant sites dependent."""

    dof: Any = attrs.field(converter=as_python_number)

    kind = "Student"
    pair_parameters = (_STUDENT_DOF,)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.dof is not None:
            check_number("dof", self.dof, 1, 1000, closed="both")

    @property
    def distribution(self) -> StudentT:
        return StudentT(self.dof)


#: The bivariate Gaussian copula, for separations ``1 - rho`` that come from no correlation model.
GAUSSIAN_PAIRS = Gaussian(WhittleMatern())


def _complement_rate(rate: Any) -> Floats:
    """Return the rate ``v`` with ``exp(-v) = 1 - exp(-rate)``."""
    return np.log1p(1 / np.expm1(np.clip(rate, 1e-300, 230)))


class _InvertedTerms(PairTerms):
    def __init__(self, original: PairTerms, first: Floats, second: Floats) -> None:
        self._original, self._first, self._second = original, first, second
        self.log_copula = original.log_copula

    def derivatives(self) -> tuple[Floats, Floats]:
        return self._original.derivatives()

    def margin_slopes(self) -> tuple[Floats, Floats]:
        first, second = self._original.margin_slopes()
        return first * self._first, second * self._second


@attrs.frozen
class _InvertedSampler(Sampler):
    original: Sampler

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        years = 1 / _complement_rate(1 / self.original.draw(n, rng))
        return years if floor is None else np.maximum(years, floor)


@attrs.frozen(slots=False)
class InvertedBrownResnick(Family):
    """The copula of ``1 - F`` under Brown-Resnick, which swaps its upper and lower tails."""

    variogram: VariogramModel

    kind = "inverted"
    linear_power = BrownResnick.linear_power

    def __attrs_post_init__(self) -> None:
        BrownResnick(self.variogram)  # It checks the variogram.

    @property
    def _original(self) -> BrownResnick:
        return BrownResnick(self.variogram)

    def separation(self, lags: Lags) -> Floats:
        return self._original.separation(lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        # Inverting both sites does not change the covariance of their exceedance indicators.
        high, low = larger_and_smaller(np.minimum(u1, 230), np.minimum(u2, 230))
        original = self._original.overlap(_complement_rate(u1), _complement_rate(u2), separation)
        return np.log1p(np.expm1(original) * np.expm1(high) * np.expm1(low))

    def prepare(self, rates: Floats) -> Floats:
        """Return each observation's complementary rate ``v``, and ``d log v / d log u``."""
        opposite = _complement_rate(rates)
        return np.array([opposite, -rates * np.expm1(opposite) / opposite])

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _InvertedTerms(self._original.terms(u1[0], u2[0], separation), u1[1], u2[1])

    def sampler(self, lags: Lags) -> Sampler:
        return _InvertedSampler(self._original.sampler(lags))
