"""The bivariate distributions of the Gaussian and Student copulas."""

import math
from typing import Any

import attrs
import numpy as np

from maxstable._core.messages import check_number
from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.families.base import (
    Family,
    PairTerms,
    check_model,
    decorrelation,
    floor_rates,
)
from maxstable.dependence.families.orthant import orthant_table
from maxstable.dependence.families.spherical import (
    MIN_TAIL,
    Normal,
    SphericalDistribution,
    StudentT,
    smaller_tail,
)
from maxstable.dependence.sampling.elliptical import EllipticalSampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import at_lags
from maxstable.dependence.spatial.parameters import Unknown, as_python_number

#: From 1.1 to 200: beyond that the copula is practically Gaussian.
_STUDENT_DOF = Unknown("dof", math.log(0.11), math.log(20), (0.0,), unit=10.0)
_HIGHEST_RATE = -math.log(MIN_TAIL)


class _EllipticalTerms(PairTerms):
    """The elliptical copula density ``c = g(q) / (2 pi sqrt(1 - rho²) f(x) f(y))``.

    With ``s = 1 - rho``, the quadratic form is ``q = (x - y)² / 2s + (x + y)² / 2(2 - s)``, which
    keeps its precision for close sites.
    """

    def __init__(
        self, law: SphericalDistribution, first: Floats, second: Floats, s: Floats
    ) -> None:
        self._law, self._first, self._second, self._s = law, first, second, s
        (x, log_fx, _), (y, log_fy, _) = first, second
        self._across = np.square(x - y) * (0.5 / s)
        self._along = np.square(x + y) * (0.5 / (2 - s))
        self._q = self._across + self._along
        constant = np.log(2 * np.pi * np.sqrt(s * (2 - s)))
        self.log_copula = law.log_generator(self._q) - log_fx - log_fy - constant

    def derivatives(self) -> tuple[Floats, Floats]:
        r = self._s / (2 - self._s)
        slope, bend = self._law.generator_derivatives(self._q)
        first = slope * (self._along * r - self._across)
        second = slope * (self._along * (r + 2 * r * r) + self._across) + bend * first * first
        return first - (1 - r) / 2, second + r * (1 + r) / 2

    def margin_slopes(self) -> tuple[Floats, Floats]:
        (x, _, dx), (y, _, dy) = self._first, self._second
        slope, _ = self._law.generator_derivatives(self._q)
        across, along = slope * (x - y) / self._s, slope * (x + y) / (2 - self._s)
        own = self._law.logpdf_slope
        return (along + across - own(x)) * dx, (along - across - own(y)) * dy


@attrs.frozen(slots=False)
class Elliptical(Family):
    """The copula of a correlated spherical distribution. The separation is ``1 - rho``."""

    correlation: CorrelationModel

    conditional = True

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    @property
    def law(self) -> SphericalDistribution:
        raise NotImplementedError

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        u1, u2, factor = floor_rates(u1, u2, MIN_TAIL, MIN_TAIL)
        u1, u2 = np.minimum(u1, _HIGHEST_RATE), np.minimum(u2, _HIGHEST_RATE)
        x, y, tails = self.law.level(u1), self.law.level(u2), (smaller_tail(u1), smaller_tail(u2))
        # Reflect so that both levels are positive: that orthant is the smallest of the four.
        sign = np.sign(x) * np.sign(y)
        gap = np.clip(np.where(sign > 0, separation, 2 - separation), 1e-40, 2 - 4e-16)
        orthant = orthant_table(self.law).orthant(np.abs(x), np.abs(y), tails, gap)
        covariance = sign * (orthant - tails[0] * tails[1])
        return factor * np.log1p(np.maximum(covariance * np.exp(u1) * np.exp(u2), -1 + 1e-16))

    def prepare(self, rates: Floats) -> Floats:
        """Return each observation's quantile ``x``, ``log f(x)``, and ``dx / d log u``."""
        rates = np.minimum(rates, _HIGHEST_RATE)
        x = self.law.level(rates)
        log_density = self.law.logpdf(x)
        return np.array([x, log_density, -rates * np.exp(-rates - log_density)])

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _EllipticalTerms(self.law, u1, u2, separation)

    def sampler(self, lags: Lags) -> EllipticalSampler:
        correlations = at_lags(self.correlation, lags)
        return EllipticalSampler.of(self.law, correlations, repr(self.correlation))


@attrs.frozen(slots=False)
class Gaussian(Elliptical):
    """The Gaussian copula, under which sites become independent as the level rises."""

    kind = "Gaussian"
    law = Normal()

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        # Pricing skips the pairs that are exactly independent.
        return np.where(separation == 1, 0.0, super().overlap(u1, u2, separation))


@attrs.frozen(slots=False)
class Student(Elliptical):
    """Student's copula, whose one random scale a year makes even distant sites dependent."""

    dof: Any = attrs.field(converter=as_python_number)

    kind = "Student"
    pair_parameters = (_STUDENT_DOF,)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.dof is not None:
            check_number("dof", self.dof, 1, 1000, closed="both")

    @property
    def law(self) -> StudentT:
        return StudentT(self.dof)


#: The bivariate Gaussian copula, for separations ``1 - rho`` that come from no correlation model.
GAUSSIAN_PAIRS = Gaussian(WhittleMatern())
