"""Fast tables of slow special functions."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from maxstable._core.typing import Floats


class UniformSpline:
    """A cubic spline through a function on an even grid, so that look-up needs no search."""

    def __init__(
        self, function: Callable[[Floats], Floats], low: float, high: float, intervals: int
    ) -> None:
        self._low, self._density = low, intervals / (high - low)
        knots = np.linspace(0, high - low, intervals + 1)
        cubic = CubicSpline(knots, function(low + knots)).c
        # Horner's scheme moves each piece's origin to `low`, which saves a look-up two steps.
        for last in (3, 2, 1):
            for power in range(last):
                cubic[power + 1] -= knots[:-1] * cubic[power]
        self._coefficients = cubic

    def __call__(self, x: Floats) -> Floats:
        """The function at `x`, which lies between the ends of the grid."""
        x = x - self._low if self._low else x
        piece = (x * self._density).astype(np.intp)
        result = self._coefficients[0].take(piece, mode="clip")
        for row in self._coefficients[1:]:
            result *= x
            result += row.take(piece, mode="clip")
        return result
