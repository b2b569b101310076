"""Counts and totals: a latent law on the scale of cube roots, cut off at zero and at a bound."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.margins.laws.base import Law


@attrs.frozen
class Root:
    """The cube root, on whose scale a gamma variable is all but normal (Wilson and Hilferty).

    Under a bound, ``bound * arcsin(√(x / bound)) ** 2`` takes the place of ``x``. That is ``x``
    near zero, and spreads out the values that crowd below the bound. An `offset` is added under the
    root, which straightens it: for amounts that, unless they are zero, are seldom near zero.
    """

    bound: float = np.inf
    offset: float = 0.0

    def __call__(self, amount: ArrayLike) -> Floats:
        """The root of an amount, which is first brought within 0 and the bound."""
        amount = np.clip(np.asarray(amount, dtype=float), 0, self.bound)
        if np.isfinite(self.bound):
            amount = self.bound * np.arcsin(np.sqrt(amount / self.bound)) ** 2
        return np.cbrt(amount + self.offset) - np.cbrt(self.offset)

    def amount(self, root: Floats) -> Floats:
        """The inverse: 0 below 0, and the bound above the bound's root."""
        stretched = self._stretched(np.clip(root, 0, self(self.bound)))
        if np.isinf(self.bound):
            return stretched
        return self.bound * np.sin(np.sqrt(stretched / self.bound)) ** 2

    def gain(self, amount: Floats) -> Floats:
        """The derivative of the amount in its root."""
        root = self(amount)
        angle = np.sqrt(self._stretched(root) / self.bound)
        return 3 * (root + np.cbrt(self.offset)) ** 2 * np.sinc(2 * angle / np.pi)

    def interval(self, reading: Floats, resolution: float | None) -> tuple[Floats, Floats]:
        """The lowest and highest roots that give a reading; infinite at zero and at the bound."""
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
class AmountLaw(Law):
    """``X = root.amount(Z)``, where ``Z`` has the `latent` law. So 0 and the bound are atoms."""

    latent: Law
    root: Root

    @classmethod
    def of(cls, latent: Law, root: Root, resolution: float | None) -> Self:
        """With a location and a scale that say roughly where its values lie."""
        centre = np.maximum(latent.location, 0)
        scale = latent.scale * (latent.scale**2 + root.gain(root.amount(centre)))
        # Cubing triples the index of a heavy upper tail; at a bound or at zero there is none.
        is_open = latent.sign > 0 and np.isinf(root.bound)
        shape = np.minimum(latent.shape, 0) + is_open * 3 * np.maximum(latent.shape, 0)
        location = root.amount(centre)
        return cls(location, scale, shape, latent, root, sign=latent.sign, resolution=resolution)

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``. At an atom, its value on the inner side."""
        level = np.asarray(level, dtype=float)
        root = np.where(level > self.root.bound, np.inf, self.root(level))
        return self.latent.rate(np.where(level < 0, -np.inf, root))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        return self.root.amount(self.latent.level(rate))

    def unrounded_log_density(self, level: Floats) -> Floats:
        """The log of the density, or at zero of the chance."""
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = self.latent.unrounded_log_density(self.root(level))
            inside -= np.log(self.root.gain(level))
            at_zero = np.log(self.latent.cdf(np.zeros(1)))
        return np.where(level < 0, -np.inf, np.where(level == 0, at_zero, inside))

    def frechet(self, reading: Floats) -> Floats:
        """``1 / u``. A tied reading, as zero is, stands for the middle of its probability."""
        if self.resolution is not None:
            return super().frechet(reading)
        with np.errstate(divide="ignore"):
            of_zero = (1 - self.sign) / 2 + self.sign * self.latent.cdf(np.zeros(1)) / 2
            return np.where(reading == 0, -1 / np.log(of_zero), super().frechet(reading))

    def scenarios(self) -> list[tuple[float, Law]]:
        """Those of the latent law."""
        return [(weight, self._around(law)) for weight, law in self.latent.scenarios()]

    def reflected(self, refit: Self) -> Law:
        """That of the latent laws, which have no atoms."""
        return self._around(self.latent.reflected(refit.latent))

    def _around(self, latent: Law) -> Self:
        return self.of(latent, self.root, self.resolution)


@attrs.frozen(eq=False)
class CountLaw(AmountLaw):
    """An amount in whole numbers, whose `cdf` and `quantile` are those of the whole numbers."""

    def cdf(self, level: Floats) -> Floats:
        """``P(N <= level)``."""
        return super().cdf(np.floor(level) + 0.5)

    def quantile(self, rate: Floats) -> Floats:
        """The count at this rate."""
        return self.reading(self.level(rate))
