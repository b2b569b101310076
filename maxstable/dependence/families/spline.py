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
        values = function(np.linspace(low, high, intervals + 1))
        cubic = CubicSpline(np.arange(intervals + 1.0), values).c
        # One more, constant, piece holds the value at the top end.
        self._coefficients = np.column_stack([cubic, [0, 0, 0, values[-1]]])

    def __call__(self, x: Floats) -> Floats:
        """The function at `x`, which lies between the ends of the grid."""
        position = (x - self._low) * self._density
        piece = position.astype(np.intp)
        position -= piece
        result = self._coefficients[0].take(piece, mode="clip")
        for row in self._coefficients[1:]:
            result *= position
            result += row.take(piece, mode="clip")
        return result
