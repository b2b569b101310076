"""Profile-likelihood bounds on return levels, for many sites and periods at once.

A spring pulls the level towards a target, and the likelihood is maximised against it. Wherever
the level comes to rest, the coefficients maximise the likelihood for that level: a point of the
profile. The target moves until the likelihood has fallen far enough. Unlike solving for the
location, this never starts outside the support, and works whichever parameters are given.
"""

import attrs
import numpy as np
from scipy.special import exprel, hyp1f1

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins._fit.gev.design import SCALE, SHAPE
from maxstable.margins._fit.gev.likelihood import Likelihood
from maxstable.margins._fit.newton import maximise

_STIFFNESS = 10.0
_MOST_TARGETS = 40


def level_derivatives(
    scale: Floats, shape: Floats, variate: Floats, log_scale: bool
) -> tuple[Floats, Floats, Floats]:
    """``scale * expm1(shape * variate) / shape``, the height of a level above the location.

    Also the level's gradient and Hessian in the three predictors, on trailing axes.
    """
    x = shape * variate
    height = scale * variate * exprel(x)
    by_shape = scale * variate**2 * hyp1f1(2, 3, x) / 2
    per_scale = 1 if log_scale else 1 / scale
    gradient = np.stack([np.ones_like(x), height * per_scale, by_shape], axis=-1)
    hessian = np.zeros((*x.shape, 3, 3))
    hessian[..., SCALE, SCALE] = height if log_scale else 0
    hessian[..., SCALE, SHAPE] = hessian[..., SHAPE, SCALE] = by_shape * per_scale
    hessian[..., SHAPE, SHAPE] = scale * variate**3 * hyp1f1(3, 4, x) / 3
    return height, gradient, hessian


@attrs.frozen(eq=False)
class Level:
    """One return level for each row of a likelihood, as a function of its coefficients.

    Attributes
    ----------
    factors : ndarray of shape (p,)
        The terms' multipliers in the period of interest.
    variates : ndarray
        Each row's ``-log(-log(1 - 1 / period))``.
    """

    likelihood: Likelihood
    factors: Floats
    variates: Floats

    def take(self, rows: Indices) -> "Level":
        """Some of the rows."""
        return Level(self.likelihood.take(rows), self.factors, self.variates[rows])

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """The level, with its gradient and Hessian."""
        design = self.likelihood.design
        matrix = (design.parameter == np.arange(3)[:, None]) * self.factors
        location, scale, shape = (self.likelihood.offsets[rows] + coefficients @ matrix.T).T
        scale = np.exp(scale) if design.log_scale else np.where(scale > 0, scale, np.nan)
        height, gradient, hessian = level_derivatives(
            scale, shape, self.variates[rows], design.log_scale
        )
        return location + height, gradient @ matrix, matrix.T @ hessian @ matrix


@attrs.frozen(eq=False)
class _Spring:
    """``log-likelihood - stiffness / 2 * (asinh((level - centre) / unit) - target) ** 2``.

    The asinh keeps up with a level that grows exponentially with the shape.
    """

    level: Level
    centre: Floats
    unit: Floats
    target: Floats

    @property
    def longest_step(self) -> Floats:
        return self.level.likelihood.longest_step

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        return self.level.likelihood.out_of_bounds(coefficients, rows)

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        value, gradient, information = self.level.likelihood.expand(coefficients, rows)
        level, slope, curvature = self.level.expand(coefficients, rows)
        offset, unit = level - self.centre[rows], self.unit[rows]
        strain, radius = np.arcsinh(offset / unit) - self.target[rows], np.hypot(offset, unit)
        force = _STIFFNESS * strain / radius
        along = (_STIFFNESS - force * offset) / radius**2
        information += along[:, None, None] * slope[:, :, None] * slope[:, None, :]
        information += force[:, None, None] * curvature
        return value - _STIFFNESS / 2 * strain**2, gradient - force[:, None] * slope, information


def profile_bounds(level: Level, estimates: Floats, error: Floats, critical: float) -> Floats:
    """The changes of level, down and up, at which ``sqrt(2 * fall in likelihood) = critical``.

    Returns
    -------
    ndarray of shape (2, n_rows)
        Infinite where the shape leaves its limits before the likelihood falls that far.
    """
    size = len(estimates)
    both = np.tile(np.arange(size), 2)
    level, point, unit = level.take(both), estimates[both], error[both]
    side, rows = np.repeat([-1.0, 1.0], size), np.arange(2 * size)
    centre, peak = level.expand(point, rows)[0], level.likelihood.expand(point, rows)[0]

    bound = side * np.inf
    near, far = np.zeros(2 * size), np.full(2 * size, np.inf)
    last_target, last_root = np.zeros((2, 2 * size))
    target = np.full(2 * size, np.arcsinh(critical))
    for _ in range(_MOST_TARGETS):
        tried = target[rows]
        spring = _Spring(level.take(rows), centre[rows], unit[rows], side[rows] * tried)
        maximum = maximise(spring, point[rows])
        fall = peak[rows] - level.likelihood.expand(maximum.coefficients, rows)[0]
        root = np.where(maximum.converged, np.sqrt(2 * np.maximum(fall, 0)), np.nan)
        found = np.abs(root - critical) < 1e-6
        bound[rows[found]] = (level.expand(maximum.coefficients, rows)[0] - centre[rows])[found]

        # Secant steps, within a bracket that a failed climb also narrows.
        short = root < critical
        near[rows[short]], far[rows[~short]] = tried[short], tried[~short]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (root - last_root[rows]) / (tried - last_target[rows])
            secant = np.minimum(tried + (critical - root) / slope, tried + 1)
        halfway = np.minimum((near[rows] + far[rows]) / 2, tried + 1)
        target[rows] = np.where((secant > near[rows]) & (secant < far[rows]), secant, halfway)
        good = rows[maximum.converged]
        point[good] = maximum.coefficients[maximum.converged]
        last_target[good], last_root[good] = tried[maximum.converged], root[maximum.converged]
        rows = rows[~found & (far[rows] - near[rows] > np.where(maximum.converged, 1e-9, 1e-3))]
        if not len(rows):
            break
    return bound.reshape(2, size)
