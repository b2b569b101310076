"""Findings: problems with the data, a fit or a price, kept on results and issued as warnings."""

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

#: For each peril, the stations with no contract on it; under None, those with no contract at all.
UnusedStations = Mapping[Hashable, Collection[Hashable]]

_WARNING_BY_TOPIC = {"data": DataWarning, "fit": FitWarning, "price": PricingWarning}
#: Codes that only report data that were correctly left out, or that hardly move a price.
_ROUTINE_CODES = ("data.short-seasons", "data.failed-quality-control", "data.minor-break")
#: Stack frames in these modules are skipped, so that a warning points at the user's code.
_INTERNAL_MODULES = ("maxstable.", "contextlib", "functools")
_collected: ContextVar[list["Finding"] | None] = ContextVar("collected", default=None)
_ignored = ContextVar("ignored", default=False)
_in_book: ContextVar[Collection[Hashable]] = ContextVar("in_book", default=())


@attrs.frozen
class Finding:  # numpydoc ignore=PR01
    """A possible problem with a result. It is issued as a warning and kept on the result.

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
        The peril concerned, in a model of several perils; otherwise None.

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
    """Create a finding and announce it."""
    numbers = {name: float(value) for name, value in figures.items()}
    announce([Finding(code, message, tuple(subjects), numbers, remedy, command_remedy)])


def warn_at(sites: pd.Index, chosen: Mask, code: str, message: str, *remedies: str) -> None:
    """Warn about the chosen sites, if any, with their names in place of ``{sites}``."""
    for group in site_groups(sites, chosen):
        concerned = sites[group].unique()
        warn(code, message.replace("{sites}", naming(concerned)), concerned, *remedies)


@contextmanager
def for_book_at(stations: Collection[Hashable]) -> Iterator[None]:
    """Report findings about these stations, which have contracts, separately from the rest."""
    token = _in_book.set(stations)
    try:
        yield
    finally:
        _in_book.reset(token)


def site_groups(sites: pd.Index, chosen: Mask | bool = True) -> list[Mask]:
    """Split the chosen sites into non-empty groups, in and out of the book (see `for_book_at`)."""
    in_book = sites.isin(list(_in_book.get()))
    return [group for group in (chosen & in_book, chosen & ~in_book) if group.any()]


def announce(findings: Iterable[Finding]) -> None:
    """Issue findings as warnings at the user's line, unless `collect_findings` is active."""
    collected = _collected.get()
    if collected is not None:
        collected += findings
        return
    make_room()
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INTERNAL_MODULES):
        frame, level = frame.f_back, level + 1
    for finding in findings:
        warning: MaxStableWarning = _WARNING_BY_TOPIC[finding.topic](str(finding))
        warning.finding = finding
        warnings.warn(warning, stacklevel=level)


@contextmanager
def collect_findings() -> Iterator[list[Finding]]:
    """Collect this thread's findings in a list instead of issuing them as warnings.

    Unlike `warnings.catch_warnings`, this is thread-safe.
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
    """Return whether `ignore_findings` is active."""
    return _ignored.get()


@contextmanager
def record_findings() -> Iterator[list[Finding]]:
    """Collect this thread's findings in a list, and announce each distinct one on exit."""
    found: list[Finding] = []
    try:
        with collect_findings() as found:
            yield found
    finally:
        found[:] = dict.fromkeys(found)
        announce(found)


def about(peril: Hashable, findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings labelled with `peril`, or unchanged if it is None."""
    if peril is None:
        return list(findings)
    return [attrs.evolve(f, message=f"{peril}: {f.message}", peril=peril) for f in findings]


@contextmanager
def concerning(peril: Hashable) -> Iterator[None]:
    """Label the findings and input errors raised in this block with `peril`."""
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


def is_note(finding: Finding, unused: UnusedStations) -> bool:
    """Return whether a finding is only a note: routine, or about stations without a contract."""
    stations = unused.get(finding.peril, ())
    elsewhere = finding.subjects and all(subject in stations for subject in finding.subjects)
    return bool(elsewhere) or finding.code in _ROUTINE_CODES
