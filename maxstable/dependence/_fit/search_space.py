"""The search coordinates of a family's unknown parameters, and finite differences in them."""

from collections.abc import Callable
from itertools import combinations
from typing import Generic, TypeVar

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.parameters import STEP, Unknown

#: Correlations nearer to 1 than this are rounding error.
MIN_SEPARATION = 1e-14

T = TypeVar("T")
U = TypeVar("U")


@attrs.frozen
class Neighbours(Generic[T]):
    """Values for finite differences: one `STEP` up and down each axis, and up each two axes."""

    up: dict[int, T]
    down: dict[int, T]
    corner: dict[tuple[int, int], T]

    def map(self, function: Callable[[T], U]) -> "Neighbours[U]":
        """Apply a function to each value."""
        return Neighbours(
            {axis: function(each) for axis, each in self.up.items()},
            {axis: function(each) for axis, each in self.down.items()},
            {axes: function(each) for axes, each in self.corner.items()},
        )


@attrs.frozen
class SearchSpace:
    """A family with some parameters missing, and how to search for them."""

    template: Family
    unknowns: list[Unknown]

    @property
    def names(self) -> list[str]:
        """The names of the unknowns."""
        return [unknown.name for unknown in self.unknowns]

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The lowest and highest coordinates."""
        return np.array([u.low for u in self.unknowns]), np.array([u.high for u in self.unknowns])

    @property
    def likely_box(self) -> tuple[Floats, Floats]:
        """The part of the `box` that holds the starting guesses, with a margin around them."""
        low = np.array([max(min(u.guesses) - 1, u.low) for u in self.unknowns])
        high = np.array([min(max(u.guesses) + 1, u.high) for u in self.unknowns])
        return low, high

    def family(self, point: Floats) -> Family:
        """Return the family at these coordinates."""
        return self.template.filled(self._values(point)) if self.unknowns else self.template

    def neighbours(self, point: Floats, axes: list[int]) -> Neighbours[Family]:
        """Return the families one finite-difference step from a point."""
        steps = STEP * np.eye(len(point))
        return Neighbours(
            {i: point + steps[i] for i in axes},
            {i: point - steps[i] for i in axes},
            {(i, j): point + steps[i] + steps[j] for i, j in combinations(axes, 2)},
        ).map(self.family)

    def point(self, family: Family) -> Floats:
        """Return the coordinates of a family, in their canonical form."""
        values = family.values(self.names) if self.unknowns else []
        return np.array([u.coordinate(v) for u, v in zip(self.unknowns, values, strict=True)])

    def scattered(self, count: int) -> Floats:
        """Return points spread evenly over the `likely_box`, by Roberts' quasi-random sequence."""
        low, high = self.likely_box
        base = 2.0
        for _ in range(30):
            base = (1 + base) ** (1 / (len(low) + 1))
        shares = (0.5 + np.arange(count)[:, None] / base ** np.arange(1, len(low) + 1)) % 1
        return low + shares * (high - low)

    def estimates(self, point: Floats) -> tuple[dict[str, float], Floats]:
        """Return the parameters as a summary shows them, and their Jacobian in the coordinates."""

        def shown(at: Floats) -> Floats:
            return np.array(list(self.template.estimates(self._values(at)).values()))

        steps = 1e-6 * np.eye(len(point))
        slopes = [(shown(point + step) - shown(point - step)) / 2e-6 for step in steps]
        jacobian = np.reshape(slopes, (len(point), len(point))).T
        return self.template.estimates(self._values(point)), jacobian

    def _values(self, point: Floats) -> dict[str, float]:
        return {u.name: u.value(x) for u, x in zip(self.unknowns, point, strict=True)}


class Stencil:
    """A finite-difference stencil of families, to differentiate the separation once per pair.

    Attributes
    ----------
    pair_shifts : Neighbours of Family
        The families shifted along the coordinates of the family's `pair_unknowns`.
    """

    def __init__(self, space: SearchSpace, point: Floats) -> None:
        self.family = space.family(point)
        self.size = len(point)
        own = [unknown.name for unknown in space.template.pair_unknowns()]
        pair_axes = [i for i, name in enumerate(space.names) if name in own]
        self.pair_shifts = space.neighbours(point, pair_axes)
        # A model may be undefined beyond its bounds, so near one the stencil is moved inwards.
        low, high = space.box
        middle = np.clip(point, low + 1.001 * STEP, high - 1.001 * STEP)
        self._shift = point - middle
        self._middle = space.family(middle) if self._shift.any() else None
        self._around = space.neighbours(middle, [i for i in range(self.size) if i not in pair_axes])

    def separation(self, lags: Lags) -> tuple[Floats, Floats, Floats]:
        """Return the separations ``s``, and the gradient and Hessian of ``log s`` (pairs last)."""
        power = self.family.linear_power

        def raised(family: Family) -> Floats:
            return family.separation(lags) ** power

        separation = self.family.separation(lags)
        value = separation**power
        middle = value if self._middle is None else raised(self._middle)
        gradient = np.zeros((self.size, len(value)))
        hessian = np.zeros((self.size, *gradient.shape))
        rise = {i: raised(family) - middle for i, family in self._around.up.items()}
        for i, family in self._around.down.items():
            fall = raised(family) - middle
            gradient[i] = (rise[i] - fall) / (2 * STEP)
            hessian[i, i] = (rise[i] + fall) / STEP**2
        for (i, j), family in self._around.corner.items():
            mixed = raised(family) - middle - rise[i] - rise[j]
            hessian[i, j] = hessian[j, i] = mixed / STEP**2
        if self._middle is not None:
            gradient += self._shift @ hessian
        inverse = (separation > MIN_SEPARATION) / np.maximum(value, MIN_SEPARATION**power)
        gradient *= inverse
        hessian *= inverse
        hessian -= gradient * gradient[:, None]
        return np.maximum(separation, MIN_SEPARATION), gradient / power, hessian / power
