"""The GEV distribution at known parameters, for maxima and minima."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.margins.laws.base import Law


@attrs.frozen(eq=False)
class GEVLaw(Law):
    """``u(x) = (1 + shape * sign * (x - location) / scale) ** (-1 / shape)``."""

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

    def unrounded_log_density(self, level: Floats) -> Floats:
        """``(1 + shape) log u - u - log scale``."""
        rate = self.rate(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = (1 + self.shape) * np.log(rate) - rate - np.log(self.scale)
        return np.where((rate == 0) | np.isinf(rate), -np.inf, inside)

    def reflected(self, refit: Self) -> Law:
        """Parameter by parameter, which keeps it a GEV distribution."""
        return GEVLaw(*self._reflected_parameters(refit), **self.convention)

    @property
    def _is_gumbel(self) -> np.ndarray:
        return np.abs(self.shape) < 1e-100
