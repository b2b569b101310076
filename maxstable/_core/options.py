"""How a message names an argument: as a keyword in Python, as a flag on the command line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


@contextmanager
def command_line(flags: Mapping[str, str] | None) -> Iterator[None]:
    """Word messages for a command that has these flags, by the keywords that they stand for."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def current_flags() -> Mapping[str, str] | None:
    """Those of the command that is running, for a worker to word its messages by."""
    return _flags.get()


def worded(python: str, command: str) -> str:
    """The one of two phrases that suits the reader."""
    return python if _flags.get() is None else command


def argument(keyword: str) -> str:
    """``min_coverage``, or ``--min-coverage`` in a command that has that flag."""
    return (_flags.get() or {}).get(keyword, keyword)


def option(keyword: str, value: object = None) -> str:
    """``units='F'`` or ``--units 'F'``; without a value, ``units=`` or ``--units``."""
    shown = "" if value is None else repr(value)
    flag = argument(keyword)
    return f"{keyword}={shown}" if flag == keyword else f"{flag} {shown}".rstrip()


def alternative(phrase: str, keyword: str) -> str:
    """`` (or name it with site_column=)``; nothing in a command that lacks the flag."""
    text = f" (or {phrase} with {option(keyword)})"
    return text if argument(keyword) != keyword else worded(text, "")
