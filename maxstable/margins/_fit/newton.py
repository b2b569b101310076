"""Safeguarded Newton steps for many sites at once, some of whose coefficients may be shared."""

from typing import Any, Protocol

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices, Mask

_MOST_STEPS = 200
_MOST_RETREATS = 25
_RETREAT = 0.35
_NEGLIGIBLE_GAIN = 1e-7


class Objective(Protocol):
    """A function of p coefficients at each of K sites."""

    @property
    def longest_step(self) -> Floats:
        """How far each coefficient may move at once."""

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """The value, gradient and negative Hessian at these sites."""

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        """Whether each of these sites has left the region where a maximum would count."""


@attrs.define(eq=False)
class Maximum:
    """Where each site's climb ended. `information` is the negative Hessian there."""

    coefficients: Floats
    value: Floats
    information: Floats
    converged: Mask

    def replace(self, rows: Indices, other: "Maximum", chosen: Indices | slice) -> None:
        """Take the results of some sites from another climb."""
        for field in attrs.fields(Maximum):
            getattr(self, field.name)[rows] = getattr(other, field.name)[chosen]


def maximise(
    objective: Objective, start: Floats, free: Mask | None = None, shared: Mask | None = None
) -> Maximum:
    """Climb from `start`, of shape (K, p), to a local maximum.

    Parameters
    ----------
    free : ndarray of shape (K, p), optional
        The coefficients that may move; all by default.
    shared : ndarray of shape (p,), optional
        Coefficients with one value at all sites. Then the sum over sites is maximised, and all
        converge or none. Otherwise each site has its own step length and stops when it is done.
    """
    n_sites, n_terms = start.shape
    maximum = Maximum(
        start.copy(),
        np.full(n_sites, -np.inf),
        np.zeros((n_sites, n_terms, n_terms)),
        np.zeros(n_sites, dtype=bool),
    )

    def jointly(reduce: np.ufunc, values: np.ndarray) -> Any:
        return values if shared is None else np.full(len(values), reduce.reduce(values))

    step = np.zeros_like(start)
    # A site whose start has no finite value has nowhere to retreat to.
    patience = np.ones(n_sites, dtype=int)
    rows = np.arange(n_sites)
    for _ in range(_MOST_STEPS):
        trial = maximum.coefficients[rows] + step[rows]
        value, gradient, information = objective.expand(trial, rows)
        with np.errstate(invalid="ignore", over="ignore"):
            rise = value - maximum.value[rows] + 1e-13 * np.abs(value)
            rise[~np.isfinite(value + information.sum(axis=(1, 2)))] = np.nan
            better = jointly(np.add, rise) >= 0
        moved = rows[better]
        if len(moved) < len(rows):
            step[rows] *= _RETREAT
            patience[rows] -= 1
            trial, value = trial[better], value[better]
            gradient, information = gradient[better], information[better]
        if len(moved):
            if free is not None:
                gradient, information = gradient * free[moved], _hold(information, free[moved])
            solution, definite = solve(information, gradient[:, :, None], shared)
            direction = solution[:, :, 0]
            gain = (gradient * direction).sum(axis=1) / 2
            reach = jointly(np.maximum, (np.abs(direction) / objective.longest_step).max(axis=1))
            escaped = jointly(np.logical_or, objective.out_of_bounds(trial, moved))
            # A long step with no gain is a plateau, not a maximum.
            done = definite & (jointly(np.add, gain) < _NEGLIGIBLE_GAIN) & (reach < 0.01) & ~escaped
            # The last step is too small to need checking.
            maximum.coefficients[moved] = trial + direction * done[:, None]
            maximum.value[moved], maximum.information[moved] = value + gain * done, information
            maximum.converged[moved] = done
            step[moved] = direction / np.maximum(reach, 1)[:, None]
            patience[moved] = np.where(done | escaped, 0, _MOST_RETREATS)
        rows = rows[patience[rows] > 0]
        if not len(rows):
            break
    return maximum


def _hold(information: Floats, free: Mask) -> Floats:
    """The information with the identity in the rows and columns that are not free."""
    return np.where(free[:, :, None] & free[:, None, :], information, np.eye(free.shape[1]))


def solve(information: Floats, right: Floats, shared: Mask | None) -> tuple[Floats, Mask]:
    """Solve for (K, p, m) right-hand sides, and say where the system is positive definite.

    Shared rows and columns add up over sites, which makes the whole matrix an arrow. Each site's
    own block is eliminated first, so the cost is linear in the number of sites.
    """
    if shared is None:
        inverse, definite = positive_inverse(information)
        return inverse @ right, definite
    own = ~shared
    inverse, definite = positive_inverse(information[:, own][:, :, own])
    border = information[:, own][:, :, shared]
    response = inverse @ border
    corner = (information[:, shared][:, :, shared] - border.mT @ response).sum(axis=0)
    corner_inverse, corner_definite = positive_inverse(corner[None])
    common = corner_inverse[0] @ (right[:, shared] - response.mT @ right[:, own]).sum(axis=0)
    solution = np.empty_like(right)
    solution[:, shared] = common
    solution[:, own] = inverse @ right[:, own] - response @ common
    return solution, np.full(len(right), definite.all() and corner_definite[0])


def positive_inverse(matrices: Floats) -> tuple[Floats, Mask]:
    """Inverses, with negative curvature turned over so that steps go uphill; and where none was.

    Gauss-Jordan sweeps over the whole stack beat a LAPACK call for each small matrix several
    times over, and their pivots tell which matrices are positive definite.
    """
    swept = matrices.transpose(1, 2, 0).copy()
    definite = np.ones(len(matrices), dtype=bool)
    with np.errstate(all="ignore"):
        for j in range(len(swept)):
            pivot = swept[j, j].copy()
            definite &= pivot > 0
            row = swept[j] / pivot
            swept -= swept[:, j, None] * row
            swept[j] = swept[:, j] = row
            swept[j, j] = -1 / pivot
    inverse = -swept.transpose(2, 0, 1)
    if not definite.all():
        inverse[~definite] = _turned_inverse(matrices[~definite])
    return inverse, definite


def _turned_inverse(matrices: Floats) -> Floats:
    size = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    size[size < 1e-100] = 1
    curvature, axes = np.linalg.eigh(matrices / size[:, :, None] / size[:, None, :])
    axes /= size[:, :, None]
    return axes / np.maximum(np.abs(curvature), 1e-6)[:, None, :] @ axes.mT
