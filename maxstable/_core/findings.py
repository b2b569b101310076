"""Reasons to doubt a result: as values that are kept, and as the warnings that announce them."""

import inspect
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import attrs
import pandas as pd

from maxstable._core.messages import naming, worded
from maxstable._core.progress import make_room
from maxstable._core.typing import Mask
from maxstable.exceptions import (
    DataWarning,
    FitWarning,
    InputError,
    MaxStableWarning,
    PricingWarning,
)

#: By peril, the stations that have no contract on it; under None, those that have none at all.
Idle = Mapping[Hashable, Collection[Hashable]]

_WARNINGS = {"data": DataWarning, "fit": FitWarning, "price": PricingWarning}
#: Data that were rightly left out.
_ROUTINE = ("data.short-seasons", "data.failed-quality-control")
_OURS = ("maxstable.", "contextlib", "functools")
_collected: ContextVar[list["Finding"] | None] = ContextVar("collected", default=None)
_ignored = ContextVar("ignored", default=False)
_in_book: ContextVar[Collection[Hashable]] = ContextVar("in_book", default=())


@attrs.frozen
class Finding:
    """A reason to doubt a result, which a warning announced and the result keeps.

    Attributes
    ----------
    code : str
        Such as ``"fit.shape-held"``. Codes are stable, and the wording is not. The first part is
        the topic: ``data``, ``fit`` or ``price``.
    message : str
        What was found.
    subjects : tuple
        All the sites, contracts or files concerned, however few the message names.
    figures : dict
        The numbers behind the message, by name.
    remedy, command_remedy : str
        What to do about it in Python and, where that differs, on the command line.
    peril : hashable
        Which of several it is about; otherwise None.

    Examples
    --------
    >>> import warnings
    >>> cover = ms.FlatContract("A", strike=115, payout=1)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     (finding,) = ms.Portfolio(ms.GEVMargin(100, 2, -0.2), [cover]).price().findings
    >>> finding.code, finding.subjects
    ('price.never-pays', ('A flat above 115',))
    """

    code: str
    message: str
    subjects: tuple[Hashable, ...] = ()
    figures: dict[str, float] = attrs.field(factory=dict, eq=False)
    remedy: str = ""
    command_remedy: str | None = None
    peril: Hashable = None

    @property
    def topic(self) -> str:
        """``"data"``, ``"fit"`` or ``"price"``."""
        return self.code.partition(".")[0]

    def __str__(self) -> str:
        command = self.remedy if self.command_remedy is None else self.command_remedy
        return f"{self.message} {worded(self.remedy, command)}".rstrip()


def warn(
    code: str,
    message: str,
    subjects: Iterable[Hashable] = (),
    remedy: str = "",
    command_remedy: str | None = None,
    **figures: float,
) -> None:
    """Make a finding, and announce it."""
    numbers = {name: float(value) for name, value in figures.items()}
    announce([Finding(code, message, tuple(subjects), numbers, remedy, command_remedy)])


def warn_at(sites: pd.Index, chosen: Mask, code: str, message: str, *remedies: str) -> None:
    """A finding for the chosen sites, if any, with their names in place of ``{sites}``."""
    for group in site_groups(sites, chosen):
        concerned = sites[group].unique()
        warn(code, message.replace("{sites}", naming(concerned)), concerned, *remedies)


@contextmanager
def for_book_at(stations: Collection[Hashable]) -> Iterator[None]:
    """Have findings about these stations, which have contracts, kept apart from the others'."""
    token = _in_book.set(stations)
    try:
        yield
    finally:
        _in_book.reset(token)


def site_groups(sites: pd.Index, chosen: Mask | bool = True) -> list[Mask]:
    """The chosen sites in groups that get a finding each: see `for_book_at`. None is empty."""
    in_book = sites.isin(list(_in_book.get()))
    return [group for group in (chosen & in_book, chosen & ~in_book) if group.any()]


def announce(findings: Iterable[Finding]) -> None:
    """Issue each as a warning from the caller's own line, or hand it to `collect_findings`."""
    collected = _collected.get()
    if collected is not None:
        collected += findings
        return
    make_room()
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    for finding in findings:
        warning: MaxStableWarning = _WARNINGS[finding.topic](str(finding))
        warning.finding = finding
        warnings.warn(warning, stacklevel=level)


@contextmanager
def collect_findings() -> Iterator[list[Finding]]:
    """Hold back this thread's findings, in a list.

    Unlike `warnings.catch_warnings`, this is safe while other threads are at work.
    """
    collected: list[Finding] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def ignore_findings() -> Iterator[None]:
    """Drop this thread's findings, and let costly checks know that they need not run."""
    token = _ignored.set(True)
    try:
        with collect_findings():
            yield
    finally:
        _ignored.reset(token)


def are_ignored() -> bool:
    """Whether any finding made now would be dropped."""
    return _ignored.get()


@contextmanager
def record_findings() -> Iterator[list[Finding]]:
    """List this thread's findings, and announce each once at the end."""
    found: list[Finding] = []
    try:
        with collect_findings() as found:
            yield found
    finally:
        found[:] = dict.fromkeys(found)
        announce(found)


def about(peril: Hashable, findings: Iterable[Finding]) -> list[Finding]:
    """The findings, said of one peril among several; as they are for None."""
    if peril is None:
        return list(findings)
    return [attrs.evolve(f, message=f"{peril}: {f.message}", peril=peril) for f in findings]


@contextmanager
def concerning(peril: Hashable) -> Iterator[None]:
    """Have findings and errors say which peril they are about."""
    found: list[Finding] = []
    try:
        with collect_findings() as found:
            yield
    except InputError as error:
        if peril is None:
            raise
        raise InputError(f"{peril}: {error}") from error
    finally:
        announce(about(peril, found))


def is_note(finding: Finding, idle: Idle) -> bool:
    """Whether a finding is no warning about a book: routine, or of stations without a contract."""
    stations = idle.get(finding.peril, ())
    elsewhere = finding.subjects and all(subject in stations for subject in finding.subjects)
    return bool(elsewhere) or finding.code in _ROUTINE
