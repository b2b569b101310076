"""The predictive distributions of extremes, counts and totals."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, wrightomega

from maxstable._core.typing import Floats
from maxstable.margins.distributions import Distribution

#: The weight of the Gumbel quantile in `BlendedGEV`. Past the GEV's end point, the exceedance
#: probability falls by a factor of e over this many scales.
GUMBEL_SHARE = 0.15
_GEV_SHARE = 1 - GUMBEL_SHARE

# The three-point Gauss-Hermite rule, which has the normal's first five moments.
_NODES = np.array([-np.sqrt(3), 0, np.sqrt(3)])
_WEIGHTS = np.array([1, 4, 1]) / 6
_MOST_NEWTON_STEPS = 60


@attrs.frozen(eq=False)
class BlendedGEV(Distribution):
    """A blend of GEV and Gumbel quantiles, which has no end point.

    ``sign * (x - location) / scale = (1 - w) (exp(shape g) - 1) / shape + w g``.

    Here ``g = -log u`` is the Gumbel variate and ``w`` is `GUMBEL_SHARE`. The body is close to a
    GEV of shape ``(1 - w) shape``. The tail has that index `shape` if it is positive, and is
    exponential otherwise.
    """

    def rate(self, level: ArrayLike) -> Floats:
        """Return the exceedance rate ``u(level)``."""
        with np.errstate(over="ignore"):
            return np.exp(-self.gumbel(level))

    def level(self, rate: ArrayLike) -> Floats:
        """Return the unrounded level with this rate."""
        with np.errstate(divide="ignore"):
            gumbel = -np.log(np.asarray(rate, dtype=float))
        return self.location + self.sign * self.scale * from_gumbel(gumbel, self.shape)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return ``-g - exp(-g) - log(dx / dg)``."""
        gumbel = self.gumbel(level)
        with np.errstate(over="ignore", invalid="ignore"):
            inside = -gumbel - np.exp(-gumbel) - np.log(self.scale * steepness(gumbel, self.shape))
        return np.where(np.isinf(gumbel), -np.inf, inside)

    def reflected(self, refit: Self) -> Distribution:
        """Reflect each parameter, so that the result is still a `BlendedGEV`."""
        return BlendedGEV(*self._reflected_parameters(refit), **self.convention)

    def gumbel(self, level: ArrayLike) -> Floats:
        """Return the Gumbel variate ``-log u(level)``."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        return to_gumbel(standard, self.shape)


def from_gumbel(gumbel: Floats, shape: Floats | float) -> Floats:
    """Return the level of the standard `BlendedGEV` at a Gumbel variate."""
    shape = _off_zero(shape, 1e-100)
    with np.errstate(over="ignore"):
        return _GEV_SHARE * np.expm1(shape * gumbel) / shape + GUMBEL_SHARE * gumbel


def steepness(gumbel: Floats, shape: Floats | float) -> Floats:
    """Return the derivative of `from_gumbel`."""
    return _GEV_SHARE * np.exp(gumbel * shape) + GUMBEL_SHARE


def to_gumbel(standard: Floats, shape: Floats | float) -> Floats:
    """Invert `from_gumbel`, using Wright's omega function: ``omega + log(omega) = z``."""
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
    """Return the mean maximum of `n` draws from the standard `BlendedGEV`, for a shape below 1."""
    shape = _off_zero(shape, 1e-7)
    of_gev = (n**shape * gamma(1 - shape) - 1) / shape
    return _GEV_SHARE * of_gev + GUMBEL_SHARE * (np.euler_gamma + np.log(n))


def _off_zero(shape: Floats | float, least: float) -> Floats:
    return np.where(np.abs(shape) < least, least, shape)


@attrs.frozen(eq=False)
class PredictiveDistribution(Distribution):
    """A mixture of three `BlendedGEV`, shifted by ``-√3``, 0 and ``√3`` times `shared_error`."""

    shared_error: Floats

    def scenarios(self) -> list[tuple[float, Distribution]]:
        """Return the three weighted components, from the least extreme to the most."""
        return [
            (float(weight), self._shifted(node))
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        ]

    def rate(self, level: ArrayLike) -> Floats:
        """Return the exceedance rate ``u(level)``."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        return _mixed(self._gumbels(standard))

    def level(self, rate: ArrayLike) -> Floats:
        """Invert `rate` by Newton's method, bracketed by the outer scenarios' levels."""
        central = self._shifted(0).level(rate)
        finite = np.isfinite(central)
        if not finite.any():
            return central
        target = np.log(np.where(finite, rate, 1))
        standard = np.where(finite, self.sign * (central - self.location) / self.scale, 0)
        reach = finite * _NODES[-1] * self.shared_error / self.scale
        low, high = standard - reach, standard + reach
        for _ in range(_MOST_NEWTON_STEPS):
            log_rate, slope = self._log_rate_and_slope(standard)
            too_mild = log_rate > target
            low, high = np.where(too_mild, standard, low), np.where(too_mild, high, standard)
            with np.errstate(invalid="ignore"):
                newton = standard - (log_rate - target) / slope
            # A step this short leaves an error near its square.
            settled = np.abs(newton - standard) <= 1e-6 * (1 + np.abs(standard))
            inside = (newton >= low) & (newton <= high)
            standard = np.where(inside | settled, newton, (low + high) / 2)
            if (settled | (low == high)).all():
                break
        return np.where(finite, self.location + self.sign * self.scale * standard, central)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return the log of the mixture's density."""
        terms = [
            np.log(w) + distribution.unrounded_log_density(level)
            for w, distribution in self.scenarios()
        ]
        return np.logaddexp.reduce(terms)

    def _shifted(self, node: float) -> BlendedGEV:
        location = self.location + self.sign * node * self.shared_error
        return BlendedGEV(location, self.scale, self.shape, **self.convention)

    def _gumbels(self, standard: Floats) -> Floats:
        """Return the Gumbel variate in each scenario, on a new first axis."""
        error = self.shared_error / self.scale
        return to_gumbel(np.array([standard - node * error for node in _NODES]), self.shape)

    def _log_rate_and_slope(self, standard: Floats) -> tuple[Floats, Floats]:
        gumbels = self._gumbels(standard)
        rate = _mixed(gumbels)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_rate = np.log(rate)
            shares = np.exp(rate - np.exp(-gumbels) - gumbels - log_rate)
            return log_rate, -_mean(shares / steepness(gumbels, self.shape))


def _mixed(gumbels: Floats) -> Floats:
    """Return ``-log mean(exp(-u))``, computed about the least rate to be precise in both tails."""
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.exp(-gumbels)
        least = rates[0]
        return np.where(np.isinf(least), least, least - np.log1p(_mean(np.expm1(least - rates))))


def _mean(by_scenario: Floats) -> Floats:
    return np.einsum("s,s...->...", _WEIGHTS, by_scenario)


@attrs.frozen
class Root:
    """The cube-root transform, which makes a gamma variable nearly normal (Wilson and Hilferty).

    With a bound, ``bound * arcsin(√(x / bound)) ** 2`` takes the place of ``x``. That is ``x`` near
    zero, and spreads out the values that crowd below the bound. An `offset` is added under the
    root to make it more linear, which suits amounts whose non-zero values are seldom near zero.
    """

    bound: float = np.inf
    offset: float = 0.0

    def __call__(self, amount: ArrayLike) -> Floats:
        """Return the root of an amount, after clipping it to between 0 and the bound."""
        amount = np.clip(np.asarray(amount, dtype=float), 0, self.bound)
        if np.isfinite(self.bound):
            amount = self.bound * np.arcsin(np.sqrt(amount / self.bound)) ** 2
        return np.cbrt(amount + self.offset) - np.cbrt(self.offset)

    def amount(self, root: Floats) -> Floats:
        """Invert the transform, giving 0 below 0, and the bound above the bound's root."""
        stretched = self._stretched(np.clip(root, 0, self(self.bound)))
        if np.isinf(self.bound):
            return stretched
        return self.bound * np.sin(np.sqrt(stretched / self.bound)) ** 2

    def gain(self, amount: Floats) -> Floats:
        """Return the derivative of the amount with respect to its root."""
        root = self(amount)
        angle = np.sqrt(self._stretched(root) / self.bound)
        return 3 * (root + np.cbrt(self.offset)) ** 2 * np.sinc(2 * angle / np.pi)

    def interval(self, reading: Floats, resolution: float | None) -> tuple[Floats, Floats]:
        """Return the range of roots that round to an observation; open at 0 and at the bound."""
        half = (resolution or 0) / 2
        low, high = reading - half, reading + half
        lowest = np.where(low <= 0, -np.inf, self(low))
        return lowest, np.where(high >= self.bound, np.inf, self(high))

    def _stretched(self, root: Floats) -> Floats:
        """``(root + base) ** 3 - base ** 3``, in a form that is exact at zero."""
        base = np.cbrt(self.offset)
        with np.errstate(over="ignore"):
            return root * ((root + 1.5 * base) ** 2 + 0.75 * base**2)


@attrs.frozen(eq=False)
class AmountDistribution(Distribution):
    """The distribution of ``root.amount(Z)``, for a `latent` ``Z``; 0 and the bound are atoms."""

    latent: Distribution
    root: Root

    @classmethod
    def of(cls, latent: Distribution, root: Root, resolution: float | None) -> Self:
        """Build the distribution, with an approximate location, scale and shape."""
        centre = np.maximum(latent.location, 0)
        scale = latent.scale * (latent.scale**2 + root.gain(root.amount(centre)))
        # Cubing triples the index of a heavy upper tail; at a bound or at zero there is none.
        is_open = latent.sign > 0 and np.isinf(root.bound)
        shape = np.minimum(latent.shape, 0) + is_open * 3 * np.maximum(latent.shape, 0)
        location = root.amount(centre)
        return cls(location, scale, shape, latent, root, sign=latent.sign, resolution=resolution)

    def rate(self, level: ArrayLike) -> Floats:
        """Return ``u(level)``; at an atom, its limit from inside the support."""
        level = np.asarray(level, dtype=float)
        root = np.where(level > self.root.bound, np.inf, self.root(level))
        return self.latent.rate(np.where(level < 0, -np.inf, root))

    def level(self, rate: ArrayLike) -> Floats:
        """Return the unrounded level with this rate."""
        return self.root.amount(self.latent.level(rate))

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return the log density, or at zero the log probability."""
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = self.latent.unrounded_log_density(self.root(level))
            inside -= np.log(self.root.gain(level))
            at_zero = np.log(self.latent.cdf(np.zeros(1)))
        return np.where(level < 0, -np.inf, np.where(level == 0, at_zero, inside))

    def frechet(self, reading: Floats) -> Floats:
        """Return ``1 / u``. A tied value, such as zero, gets the middle of its probability."""
        if self.resolution is not None:
            return super().frechet(reading)
        with np.errstate(divide="ignore"):
            of_zero = (1 - self.sign) / 2 + self.sign * self.latent.cdf(np.zeros(1)) / 2
            return np.where(reading == 0, -1 / np.log(of_zero), super().frechet(reading))

    def scenarios(self) -> list[tuple[float, Distribution]]:
        """Return the latent distribution's scenarios, transformed to amounts."""
        return [
            (weight, self._around(distribution)) for weight, distribution in self.latent.scenarios()
        ]

    def reflected(self, refit: Self) -> Distribution:
        """Reflect the latent distributions, which have no atoms."""
        return self._around(self.latent.reflected(refit.latent))

    def _around(self, latent: Distribution) -> Self:
        return self.of(latent, self.root, self.resolution)


@attrs.frozen(eq=False)
class CountDistribution(AmountDistribution):
    """An amount rounded to whole numbers, with a discrete `cdf` and `quantile`."""

    def cdf(self, level: Floats) -> Floats:
        """Return ``P(N <= level)``."""
        return super().cdf(np.floor(level) + 0.5)

    def quantile(self, rate: Floats) -> Floats:
        """Return the count with this rate."""
        return self.reading(self.level(rate))
