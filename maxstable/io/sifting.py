"""Finding, among many files or sheets, those that hold what was asked for."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TypeVar

import attrs

from maxstable._core.options import option
from maxstable.exceptions import InputError
from maxstable.io.decoding import OtherContentError
from maxstable.io.source import Source, Sources

T = TypeVar("T")

_MOST_REASONS = 8


@attrs.frozen
class Refusal:
    """Why the source with this stem was passed over."""

    stem: str
    reason: str


def read_each(sources: Sources, read: Callable[[Source], T]) -> tuple[dict[str, T], list[Refusal]]:
    """What `read` makes of each source, by name, and those it passed over. One must be read."""
    results, refusals = {}, []
    with closing(sources):  # So that their bar is gone before an error is shown.
        for source in sources:
            try:
                results[source.name] = read(source)
            except OtherContentError as error:
                refusals.append(Refusal(source.stem, str(error)))
    if not results:
        raise OtherContentError(reasons(refusals) or "The archive or workbook is empty.")
    return results, refusals


def only_one(sources: Sources, read: Callable[[Source], T]) -> T:
    """What `read` makes of the one source that it can read."""
    results, _ = read_each(sources, read)
    if len(results) > 1:
        raise InputError(
            f"There is more than one such table: {'; '.join(results)}. "
            f"Name one file, or one sheet with {option('sheet')}."
        )
    return results.popitem()[1]


def reasons(refusals: Sequence[Refusal]) -> str:
    """The first few reasons, a line each."""
    lines = [refusal.reason for refusal in refusals[:_MOST_REASONS]]
    if len(refusals) > _MOST_REASONS:
        lines.append(f"There are {len(refusals) - _MOST_REASONS:,} more.")
    return "\n  ".join(lines)
