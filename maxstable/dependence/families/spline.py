"""Fast tables of slow special functions."""

import numpy as np

from maxstable._core.typing import Floats

#: Weights on five evenly spaced values: to extrapolate their quartic one step before the first, and
#: to give its slope at the middle one.
_BEFORE, _SLOPE = np.array([5, -10, 10, -5, 1]), np.array([1, -8, 0, 8, -1]) / 12


class UniformSpline:
    """A cubic Hermite spline through values on an even grid, so that look-up needs no search.

    A fit builds three at every step, and SciPy's splines take several times as long to build.
    """

    def __init__(self, values: Floats, low: float, high: float) -> None:
        self._low, self._density = low, (len(values) - 1) / (high - low)
        knots, padded = np.linspace(0, high - low, len(values)), values
        for _ in range(2):
            padded = np.concatenate([[_BEFORE @ padded[:5]], padded, [_BEFORE @ padded[:-6:-1]]])
        slopes, rise = np.correlate(padded, _SLOPE), np.diff(values)
        bend = slopes[:-1] + slopes[1:] - 2 * rise
        cubic = np.array([bend, rise - slopes[:-1] - bend, slopes[:-1], values[:-1]])
        cubic *= self._density ** np.arange(3, -1, -1)[:, None]
        # Shift each piece's origin to `low` by Horner's scheme, which saves two steps per look-up.
        for last in (3, 2, 1):
            for power in range(last):
                cubic[power + 1] -= knots[:-1] * cubic[power]
        self._coefficients = cubic

    def __call__(self, x: Floats) -> Floats:
        """Evaluate the spline at `x`, which must lie between the ends of the grid."""
        x = x - self._low if self._low else x
        piece = (x * self._density).astype(np.intp)
        result = self._coefficients[0].take(piece, mode="clip")
        for row in self._coefficients[1:]:
            result *= x
            result += row.take(piece, mode="clip")
        return result
