"""A check that users can run on a copula of their own."""

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.copula_family import CopulaFamily
from maxstable.dependence.families.custom import draw_uniform, evaluate_formula, unknowns_of_family
from maxstable.dependence.spatial.parameters import trial_values
from maxstable.exceptions import InputError

_CHECK_RHO = np.array([[1.0, 0.8, 0.2], [0.8, 1.0, 0.5], [0.2, 0.5, 1.0]])
_CHECK_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
_CHECK_DRAWS = 20_000


def check_copula(family: CopulaFamily) -> None:
    """Check that a `CopulaFamily` is a valid copula.

    `cdf` must be symmetric with uniform margins, `logpdf` must be the log of its mixed derivative,
    and the draws of `sample` must follow it. Each is tried at correlations of 0.2, 0.5 and 0.8, and
    a parameter left ``None`` at several values. Passing is evidence, not proof.

    Parameters
    ----------
    family : CopulaFamily
        An instance of your subclass.

    Raises
    ------
    InputError
        If the family is invalid. The message says how.

    Examples
    --------
    >>> class Careless(ms.CopulaFamily):
    ...     def cdf(self, u, v, rho):
    ...         return u * v * rho
    >>> ms.check_copula(Careless())
    Traceback (most recent call last):
    maxstable.exceptions.InputError: Careless() does not have uniform margins: ...
    """
    if not isinstance(family, CopulaFamily):
        raise TypeError(f"Expected an instance of a subclass of CopulaFamily, got {family!r}.")
    for values in trial_values(unknowns_of_family(family)):
        trial = attrs.evolve(family, **values)  # type: ignore[misc]
        _check_distribution(trial)
        _check_density(trial)
        _check_sampler(trial)


def _check_points() -> tuple[Floats, ...]:
    return tuple(np.meshgrid(_CHECK_LEVELS, _CHECK_LEVELS, _CHECK_RHO[np.triu_indices(3, 1)]))


def _check_distribution(family: CopulaFamily) -> None:
    u, v, rho = _check_points()
    margin = evaluate_formula(family.cdf, u, 1 - 1e-12, rho)
    _require_close(family, "does not have uniform margins: cdf(u, 1) against u", margin, u, 1e-9)
    there, back = evaluate_formula(family.cdf, u, v, rho), evaluate_formula(family.cdf, v, u, rho)
    _require_close(family, "is not symmetric: cdf(u, v) against cdf(v, u)", there, back, 1e-9)


def _check_density(family: CopulaFamily) -> None:
    u, v, rho = _check_points()
    step = 1e-4
    corners = [
        i * j * evaluate_formula(family.cdf, u + i * step, v + j * step, rho)
        for i in (-1, 1)
        for j in (-1, 1)
    ]
    expected = np.sum(corners, axis=0) / (2 * step) ** 2
    density = np.exp(evaluate_formula(family.logpdf, u, v, rho))
    problem = "has a density that is not the mixed derivative of its cdf"
    _require_close(family, problem, density, expected, 1e-3 * (1 + np.abs(expected)))


def _check_sampler(family: CopulaFamily) -> None:
    draws = draw_uniform(family, _CHECK_DRAWS, _CHECK_RHO, np.random.default_rng(0))
    below = (draws.T[:, None, :] <= _CHECK_LEVELS[:, None]).astype(float)

    def require(problem: str, share: Floats, chance: Floats) -> None:
        error = np.sqrt(np.abs(chance * (1 - chance)) / _CHECK_DRAWS)
        _require_close(family, problem, share, chance, 5 * error + 3 / _CHECK_DRAWS)

    require(
        "draws values that are not uniform: a share against its level", below.mean(2), _CHECK_LEVELS
    )
    for i, j in zip(*np.triu_indices(3, 1), strict=True):
        chance = evaluate_formula(
            family.cdf, _CHECK_LEVELS[:, None], _CHECK_LEVELS, _CHECK_RHO[i, j]
        )
        problem = f"draws pairs that do not follow its cdf at rho = {_CHECK_RHO[i, j]}"
        require(problem, below[i] @ below[j].T / _CHECK_DRAWS, chance)


def _require_close(
    family: CopulaFamily, problem: str, found: Floats, expected: Floats, tolerance: Floats | float
) -> None:
    found, expected = np.broadcast_arrays(found, expected)
    excess = np.abs(found - expected) / tolerance
    if not (excess <= 1).all():
        worst = excess.argmax()
        raise InputError(
            f"{family!r} {problem}: {found.flat[worst]:.6g}, where {expected.flat[worst]:.6g} "
            "was expected."
        )
