"""Checks of single arguments, with errors that give name, bound and value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np

from maxstable._core.messages import listing
from maxstable._core.options import argument, worded
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

Closed: TypeAlias = Literal["left", "right", "both", "neither"]


def check_number(
    name: str,
    value: Any,
    lower: float = -math.inf,
    upper: float = math.inf,
    closed: Closed = "neither",
) -> float:
    """Return `value` as a float, if it is finite and between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{argument(name)} must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise InputError(f"{argument(name)} must be finite, got {number}.")
    takes_lower, takes_upper = closed in ("left", "both"), closed in ("right", "both")
    if number < lower or (number == lower and not takes_lower):
        needed = "at least" if takes_lower else "greater than"
        raise InputError(f"{argument(name)} must be {needed} {lower:g}, got {number:g}.")
    if number > upper or (number == upper and not takes_upper):
        needed = "at most" if takes_upper else "less than"
        raise InputError(f"{argument(name)} must be {needed} {upper:g}, got {number:g}.")
    return number


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{argument(name)} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise InputError(f"{argument(name)} must be at least {least}, got {value}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        found = f", got {value!r}" if value is not None else worded(", got None", "")
        raise InputError(f"{argument(name)} must be one of {listing(choices, most=20)}{found}.")


def check_numbers(name: str, values: Any) -> Floats:
    """Return one number, or a list of them, as a vector."""
    array = np.atleast_1d(values)
    if array.dtype.kind not in "fiu" or array.ndim > 1:
        raise TypeError(f"{name} must be a number or a list of numbers, got {values!r}.")
    if array.size == 0 or np.isnan(array).any():
        raise InputError(f"{name} must hold numbers, none of them NaN; got {values!r}.")
    return array.astype(float)
