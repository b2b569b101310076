"""Checks of single arguments, with errors that give name, bound and value."""

import math
import os
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from maxstable._core.messages import listing
from maxstable._core.options import argument, worded
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

Closed: TypeAlias = Literal["left", "right", "both", "neither"]

#: More than these would take days, and add no accuracy that a price could use.
MOST_YEARS, MOST_RESAMPLES = 1_000_000_000, 1_000_000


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


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{argument(name)} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise InputError(f"{argument(name)} must be at least {least}, got {value}.")
    if int(value) > most:
        raise InputError(f"{argument(name)} must be at most {most:,}, got {value:,}.")
    return int(value)


def check_memory(what: str, n_floats: int, remedy: str) -> None:
    """Refuse, before any work is done, a job that must hold more numbers than memory can."""
    needed, limit = 8 * n_floats, _memory_limit()
    if needed > limit:
        raise InputError(
            f"{what} would need at least {needed / 2**30:,.1f} GiB of memory, and this process can "
            f"have {limit / 2**30:,.1f} GiB. {remedy}"
        )


def check_draws(name: str, value: Any, width: int, most: int = MOST_YEARS) -> int:
    """Return `value` as an int, if a table of so many draws of `width` numbers fits in memory."""
    count = check_count(name, value, most=most)
    check_memory(f"{count:,} draws", count * width, f"Lower {argument(name)}.")
    return count


def _memory_limit() -> float:
    """Bytes: the least of the machine's memory, a container's limit and that of ``ulimit -v``."""
    limits = [math.inf]
    with suppress(ImportError, OSError, ValueError):  # Windows has neither of these.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return min(limit for limit in limits if limit > 0)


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
