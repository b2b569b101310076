"""Helpers that word errors and warnings, and validation of single arguments."""

import difflib
import math
import os
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)

Closed: TypeAlias = Literal["left", "right", "both", "neither"]

#: Limits on simulated years and resamples. More would take days and add no useful accuracy.
MOST_YEARS, MOST_RESAMPLES = 1_000_000_000, 1_000_000


def quoted(name: object) -> str:
    """Format a label for a message: text in quotes, numbers without."""
    return repr(str(name)) if isinstance(name, str) else str(name)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Format labels as a truncated list: ``'A', 'B' and 3 more``."""
    shown = [quoted(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def nearest_names(name: object, known: Iterable[Hashable]) -> str:
    """Return a sentence that suggests the known labels most similar to `name`."""
    by_text = {str(label).casefold(): label for label in known}
    close = difflib.get_close_matches(str(name).casefold(), by_text, n=3, cutoff=0.5)
    if close:
        return f"The nearest names are {listing(by_text[text] for text in close)}."
    return f"The names there are {listing(by_text.values())}."


def count_of(number: int, noun: str) -> str:
    """Format a count with its noun: ``1 contract``, ``2 contracts``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def naming(sites: pd.Index) -> str:
    """Format sites for a message: ``site 'A'`` or ``sites 'A', 'B'``."""
    sites = sites.unique()
    return f"site {listing(sites)}" if len(sites) == 1 else f"sites {listing(sites)}"


def some(phrases: Sequence[str], most: int = 5) -> str:
    """Join the first few phrases, and say how many more there are."""
    rest = len(phrases) - most
    return "; ".join(phrases[:most]) + (f"; and {rest} more" if rest > 0 else "")


@contextmanager
def command_line(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Word messages for the command line. `flags` maps Python keywords to the command's flags."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def current_flags() -> Mapping[str, str] | None:
    """Return the running command's flags, or None, so that they can be passed to a worker."""
    return _flags.get()


def worded(python: str, command: str) -> str:
    """Return the phrase for Python or the one for the command line, whichever is in use."""
    return python if _flags.get() is None else command


def argument(keyword: str) -> str:
    """Return an argument's name as the user types it: ``min_coverage`` or ``--min-coverage``."""
    return (_flags.get() or {}).get(keyword, keyword)


def option(keyword: str, value: object = None) -> str:
    """Format an argument as ``units='F'`` or ``--units 'F'``, leaving out a value of None."""
    shown = "" if value is None else repr(value)
    flag = argument(keyword)
    return f"{keyword}={shown}" if flag == keyword else f"{flag} {shown}".rstrip()


def alternative(phrase: str, keyword: str) -> str:
    """Return a hint like `` (or name it with site_column=)``, unless the command lacks the flag."""
    text = f" (or {phrase} with {option(keyword)})"
    return text if argument(keyword) != keyword else worded(text, "")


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
    """Raise an error, before any work is done, if `n_floats` numbers would not fit in memory."""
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
    """Return the least of physical memory, the container's limit and ``ulimit -v``, in bytes."""
    limits = [math.inf]
    with suppress(ImportError, OSError, ValueError):  # Windows has neither of these.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return min(limit for limit in limits if limit > 0)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise an error if `value` is not one of the choices."""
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
