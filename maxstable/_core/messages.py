"""Raising warnings, and the phrases that errors and warnings share."""

import difflib
import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from maxstable.exceptions import MaxStableWarning

_collected: ContextVar[list[MaxStableWarning] | None] = ContextVar("collected", default=None)


def warn(warning: MaxStableWarning) -> None:
    """Issue a warning from the caller's own line, or hand it to `collect_warnings`."""
    collected = _collected.get()
    if collected is not None:
        collected.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("maxstable."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[MaxStableWarning]]:
    """Hold back this thread's warnings, in a list.

    Unlike `warnings.catch_warnings`, this is safe while other threads are at work.
    """
    collected: list[MaxStableWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def quoted(name: object) -> str:
    """A label as a message shows it: text in quotes, numbers bare."""
    return repr(str(name)) if isinstance(name, str) else str(name)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Labels in a row, cut short: ``'A', 'B' and 3 more``."""
    shown = [quoted(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def nearest_names(name: object, known: Iterable[Hashable]) -> str:
    """A sentence that offers the known labels most like `name`."""
    by_text = {str(label).casefold(): label for label in known}
    close = difflib.get_close_matches(str(name).casefold(), by_text, n=3, cutoff=0.5)
    if close:
        return f"The nearest names are {listing(by_text[text] for text in close)}."
    return f"The names there are {listing(by_text.values())}."
