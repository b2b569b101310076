"""Settling a contract on published index values, and checking a user-defined payoff."""

from numbers import Real

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.contracts.base import (
    Composite,
    Contract,
    Readings,
    describe,
    held,
    is_piecewise_linear,
)
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Distribution
from maxstable.models.joint_distribution import Draws, JointDistribution


def check_contract(contract: Contract, *, index: ArrayLike | None = None) -> None:
    """Raise an error that says what is wrong, unless the contract can be priced and saved.

    Its payoff must be vectorised, finite, repeatable and the same for a value whatever other
    values come with it; its breakpoints must be numbers; and its fields must rebuild it.

    Parameters
    ----------
    contract : Contract
        An instance of the class to check.
    index : array-like, optional
        The levels at which to try the payoff. By default, levels around each of its terms.

    Examples
    --------
    >>> ms.check_contract(ms.CappedContract("A", strike=105, limit=110, tick=300))
    """
    if not isinstance(contract, Contract):
        raise TypeError(f"check_contract needs an instance of Contract, got {contract!r}.")
    centres = np.append(landmarks(contract), 0.0)[:, None]
    around = centres + (1 + np.abs(centres)) * np.linspace(-1, 1, 201) ** 3
    levels = np.unique(around if index is None else np.asarray(index, dtype=float))
    amounts = pay(contract, levels)

    trials = {
        "payoff gave other amounts when called again; it must not be random or keep state": (
            pay(contract, levels)
        ),
        "payoff of a value depends on the other values in the array; it must be elementwise": (
            np.concatenate([pay(contract, part[::-1])[::-1] for part in np.array_split(levels, 7)])
        ),
        "a copy made from its fields pays other amounts; every term must be an annotated field": (
            pay(type(contract)(**contract.get_params()), levels)
        ),
    }
    for fault, found in trials.items():
        wrong = np.flatnonzero(~np.isclose(found, amounts, rtol=1e-12, atol=0))
        if len(wrong):
            first = wrong[0]
            raise InputError(
                f"{describe(contract)}: {fault}. At index {levels[first]:g} it gave "
                f"{amounts[first]:g}, then {found[first]:g}."
            )


def pay(contract: Contract, index: Floats) -> Floats:
    """Return ``contract.payoff(index)``, checked to be one finite amount for each value."""
    if is_piecewise_linear(contract):
        return np.asarray(contract.payoff(index))
    flat = index.ravel()
    if not flat.size:
        return np.zeros(index.shape)
    try:
        # np.where(x > 0, np.log(x), 0) is a valid payoff, although NumPy warns about it.
        with np.errstate(all="ignore"):
            amounts = np.asarray(contract.payoff(flat.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{describe(contract)}: payoff failed on an array ({error}). It must be vectorised: "
            "use np.where, np.maximum and np.clip in place of if, max and min."
        ) from error
    if amounts.shape != flat.shape:
        raise InputError(
            f"{describe(contract)}: payoff gave shape {amounts.shape} for an index of shape "
            f"{flat.shape}. It must be vectorised, and return one amount for each value."
        )
    if not np.isfinite(amounts).all():
        wrong = np.argmin(np.isfinite(amounts))
        raise InputError(
            f"{describe(contract)}: payoff is {amounts[wrong]} at index {flat[wrong]:g}; "
            "it must be finite wherever the index can lie."
        )
    return amounts.reshape(index.shape)


def settle(contract: Contract, distribution: Distribution, level: Floats) -> Floats:
    """Return the payout when the unrounded extreme is `level`."""
    if distribution.resolution is None:
        return pay(contract, level)
    return pay(
        contract,
        _snap_to_strikes(contract, distribution.reading(level), 1e-6 * distribution.resolution),
    )


def declared_breakpoints(contract: Contract) -> Floats:
    """Return the finite values of ``contract.breakpoints()``, checked to be numbers."""
    try:
        named = contract.breakpoints
        levels = np.array([*(named() if callable(named) else named)], dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{describe(contract)}: breakpoints must be a sequence of "
            f"levels of the index ({error})."
        ) from error
    if np.isnan(levels).any():
        raise InputError(f"{describe(contract)}: breakpoints must not hold NaN, got {levels}.")
    return levels[np.isfinite(levels)]


def landmarks(contract: Contract) -> Floats:
    """Return the possible breakpoints of a payoff: those declared, and any number in its terms."""
    declared = declared_breakpoints(contract)
    if is_piecewise_linear(contract):
        return declared
    fields = held(contract)[0].get_params()
    terms = [term for name, term in fields.items() if name not in ("site", "name")]
    levels = np.unique([*declared, *_numbers_in(terms)])
    return levels[np.isfinite(levels)]


def paying_tail(contract: Contract) -> int:
    """Return +1 if a contract pays only on a high index, -1 if only on a low one, and else 0."""
    try:
        levels = landmarks(contract) if len(landmarks(contract)) else np.ones(1)
        ends = np.array([min(2 * levels.min() - 1, 0), max(2 * levels.max() + 1, 1)])
        far_below, far_above = pay(contract, ends)
    except InputError:  # Pricing reports the fault if it is within the index's range.
        return 0
    return int(far_above != 0) - int(far_below != 0)


def distribution_for(contract: Contract, joint: JointDistribution) -> Distribution:
    """Return the distribution of a single-site index, fitted for the tail that pays."""
    site = contract.site
    return joint.distribution_of(site, paying_tail(contract) if site in joint.other_tails else 0)


def seen_by(contract: Contract, years: Draws) -> Draws:
    """Return the simulated years, set to use the distribution of the tail that pays."""
    return attrs.evolve(years, tail=paying_tail(contract)) if years.joint.other_tails else years


def index_of(contract: Contract, readings: Readings, noise: float = 1e-12) -> Floats:
    """Return the contract's index, the argument of `payoff`, in each year."""
    site = contract.site
    if isinstance(readings, Draws):
        readings = seen_by(contract, readings)
    return site.index(readings, noise) if isinstance(site, Composite) else readings[site]


def settle_years(contract: Contract, readings: Readings, noise: float = 1e-12) -> Floats:
    """Return any contract's payout on published values; NaN in a year that lacks one.

    An index within `noise` of a strike, relative to its size, is taken to be on it.
    """
    index = settled_index(contract, readings, noise)
    known, paid = ~np.isnan(index), np.full(index.shape, np.nan)
    paid[known] = pay(contract, index[known])
    return paid


def settled_index(contract: Contract, readings: Readings, noise: float) -> Floats:
    """Return the index on which `settle_years` pays."""
    index = index_of(contract, readings, noise)
    return _snap_to_strikes(contract, index, noise * np.maximum(np.abs(index), 1))


def _snap_to_strikes(contract: Contract, readings: Floats, noise: Floats | float) -> Floats:
    """Move values that differ from a strike only by floating-point error onto the strike."""
    for landmark in landmarks(contract):
        readings = np.where(np.abs(readings - landmark) < noise, landmark, readings)
    return readings


def _numbers_in(term: object) -> list[float]:
    if isinstance(term, np.ndarray):
        term = term.tolist()
    if isinstance(term, dict):
        term = list(term.items())
    if isinstance(term, list | tuple):
        return [number for part in term for number in _numbers_in(part)]
    return [float(term)] if isinstance(term, Real) else []
