"""A check that users can run on a contract of their own."""

import numpy as np
from numpy.typing import ArrayLike

from maxstable.contracts.base import Contract, describe
from maxstable.contracts.settlement import landmarks, pay
from maxstable.exceptions import InputError


def check_contract(contract: Contract, *, index: ArrayLike | None = None) -> None:
    """Raise an error that says what is wrong, unless the contract can be priced and saved.

    Its payoff must be vectorised, finite, repeatable and the same for a value whatever other
    values come with it; its breakpoints must be numbers; and its fields must rebuild it.

    Parameters
    ----------
    contract : Contract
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
