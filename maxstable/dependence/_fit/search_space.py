"""A family as a function of the coordinates of its unknowns, and its numerical derivatives."""

from itertools import combinations

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.parameters import Unknown

STEP = 1e-4
#: Correlations nearer to 1 than this are rounding error.
LEAST_SEPARATION = 1e-14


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

    def family(self, point: Floats) -> Family:
        """The family at these coordinates."""
        return self.template.filled(self._values(point)) if self.unknowns else self.template

    def point(self, family: Family) -> Floats:
        """The coordinates of a family, in their canonical form."""
        values = family.values(self.names) if self.unknowns else []
        return np.array([u.coordinate(v) for u, v in zip(self.unknowns, values, strict=True)])

    def scattered(self, count: int) -> Floats:
        """Points spread evenly over the guesses and a little beyond, by Roberts' sequence."""
        low = np.array([max(min(u.guesses) - 1, u.low) for u in self.unknowns])
        high = np.array([min(max(u.guesses) + 1, u.high) for u in self.unknowns])
        base = 2.0
        for _ in range(30):
            base = (1 + base) ** (1 / (len(low) + 1))
        shares = (0.5 + np.arange(count)[:, None] / base ** np.arange(1, len(low) + 1)) % 1
        return low + shares * (high - low)

    def estimates(self, point: Floats) -> tuple[dict[str, float], Floats]:
        """The parameters as a summary shows them, and their Jacobian in the coordinates."""

        def shown(at: Floats) -> Floats:
            return np.array(list(self.template.estimates(self._values(at)).values()))

        steps = 1e-6 * np.eye(len(point))
        slopes = [(shown(point + step) - shown(point - step)) / 2e-6 for step in steps]
        jacobian = np.reshape(slopes, (len(point), len(point))).T
        return self.template.estimates(self._values(point)), jacobian

    def _values(self, point: Floats) -> dict[str, float]:
        return {u.name: u.value(x) for u, x in zip(self.unknowns, point, strict=True)}


class Stencil:
    """A family at a point and close around it, to differentiate the separation once a pair.

    Attributes
    ----------
    pair_axis : int or None
        The coordinate of the family's `pair_parameter`, if that is unknown.
    pair_shifts : list of Family
        The family a `STEP` up and down that coordinate.
    """

    def __init__(self, space: SearchSpace, point: Floats) -> None:
        self.family = space.family(point)
        self.size = len(point)
        steps = STEP * np.eye(self.size)
        self._axes = [i for i, name in enumerate(space.names) if name != self.family.pair_parameter]
        self.pair_axis = next((i for i in range(self.size) if i not in self._axes), None)
        self.pair_shifts = []
        if self.pair_axis is not None:
            step = steps[self.pair_axis]
            self.pair_shifts = [space.family(point + step), space.family(point - step)]
        # A model need not exist beyond its bounds, so next to one the stencil sits further in.
        low, high = space.box
        middle = np.clip(point, low + 1.001 * STEP, high - 1.001 * STEP)
        self._shift = point - middle
        self._middle = space.family(middle) if self._shift.any() else None
        self._up = {i: space.family(middle + steps[i]) for i in self._axes}
        self._down = {i: space.family(middle - steps[i]) for i in self._axes}
        self._corner = {
            (i, j): space.family(middle + steps[i] + steps[j])
            for i, j in combinations(self._axes, 2)
        }

    def separation(self, lags: Lags) -> tuple[Floats, Floats, Floats]:
        """Each pair's separation ``s``, and the gradient and Hessian of ``log s``, pairs last."""
        power = self.family.linear_power

        def raised(family: Family) -> Floats:
            return family.separation(lags) ** power

        separation = self.family.separation(lags)
        value = separation**power
        middle = value if self._middle is None else raised(self._middle)
        gradient = np.zeros((self.size, len(value)))
        hessian = np.zeros((self.size, *gradient.shape))
        rise = {i: raised(family) - middle for i, family in self._up.items()}
        for i, family in self._down.items():
            fall = raised(family) - middle
            gradient[i] = (rise[i] - fall) / (2 * STEP)
            hessian[i, i] = (rise[i] + fall) / STEP**2
        for (i, j), family in self._corner.items():
            mixed = raised(family) - middle - rise[i] - rise[j]
            hessian[i, j] = hessian[j, i] = mixed / STEP**2
        if self._middle is not None:
            gradient += self._shift @ hessian
        inverse = (separation > LEAST_SEPARATION) / np.maximum(value, LEAST_SEPARATION**power)
        gradient *= inverse
        hessian *= inverse
        hessian -= gradient * gradient[:, None]
        return np.maximum(separation, LEAST_SEPARATION), gradient / power, hessian / power
