"""The GEV distribution at known parameters, for maxima and minima."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats


@attrs.frozen(eq=False)
class GEVLaw:
    """``u(x) = (1 + shape * sign * (x - location) / scale) ** (-1 / shape)``.

    The block's extreme is less extreme than ``x`` with probability ``exp(-u(x))``, and
    ``1 / u`` is unit Fréchet. The parameters broadcast against each other and the argument.

    Attributes
    ----------
    sign : int
        +1 for maxima, -1 for minima.
    resolution, origin : float
        Readings are published as ``origin + k * resolution``; unrounded if `resolution` is None.
    """

    location: Floats
    scale: Floats
    shape: Floats
    sign: int = 1
    resolution: float | None = None
    origin: float = 0.0

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``: 0 beyond the extreme end of the support, infinite beyond the mild end."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curved = np.log1p(np.maximum(self.shape * standard, -1.0)) / self.shape
            return np.exp(-np.where(self._is_gumbel, standard, curved))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            gumbel = -np.log(np.asarray(rate, dtype=float))
            curved = np.expm1(self.shape * gumbel) / self.shape
        return self.location + self.sign * self.scale * np.where(self._is_gumbel, gumbel, curved)

    def reading(self, level: Floats) -> Floats:
        """A level as it would be published."""
        if self.resolution is None:
            return level
        reading = self.origin + self.resolution * np.round((level - self.origin) / self.resolution)
        if self.resolution % 1 == self.origin == 0:
            return reading
        # 1073 * 0.1 is not 107.3 in floating point, yet that reading must equal that number.
        return np.round(reading, 10 - math.floor(math.log10(self.resolution)))

    def frechet(self, reading: Floats) -> Floats:
        """``1 / u``. A rounded reading stands for the middle of its interval's probability."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.resolution is None:
                return 1 / self.rate(reading)
            rate, gap = self._interval(reading, self.resolution)
            return 1 / (rate - np.log1p(np.expm1(-gap) / 2))

    def log_density(self, reading: Floats) -> Floats:
        """The log of the density, or of a rounded reading's probability; -inf if impossible."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.resolution is not None:
                rate, gap = self._interval(reading, self.resolution)
                return np.log(-np.expm1(-gap)) - rate
            rate = self.rate(reading)
            inside = (1 + self.shape) * np.log(rate) - rate - np.log(self.scale)
        return np.where((rate == 0) | np.isinf(rate), -np.inf, inside)

    def _interval(self, reading: Floats, step: float) -> tuple[Floats, Floats]:
        """The rate at the extreme edge of a reading's interval, and its rise to the mild edge."""
        rate = self.rate(reading + self.sign * step / 2)
        return rate, np.where(np.isinf(rate), 0, self.rate(reading - self.sign * step / 2) - rate)

    @property
    def _is_gumbel(self) -> np.ndarray:
        return np.abs(self.shape) < 1e-100
