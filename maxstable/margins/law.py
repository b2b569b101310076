"""The GEV distribution at known parameters, for maxima and minima."""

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
        return self.origin + self.resolution * np.round((level - self.origin) / self.resolution)

    @property
    def _is_gumbel(self) -> np.ndarray:
        return np.abs(self.shape) < 1e-100
