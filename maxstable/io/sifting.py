"""Read many files or sheets, skipping those that do not hold the data asked for."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TypeVar

import attrs

from maxstable._core.messages import option
from maxstable.exceptions import InputError
from maxstable.io.decoding import OtherContentError
from maxstable.io.source import InputFile, InputFiles

T = TypeVar("T")

_MAX_REASONS = 8


@attrs.frozen
class SkippedFile:
    """A file that was skipped: its stem, and the reason."""

    stem: str
    reason: str


def read_each(
    sources: InputFiles, read: Callable[[InputFile], T]
) -> tuple[dict[str, T], list[SkippedFile]]:
    """Return the result of `read` by file name, and the skipped files. Raise if all are skipped."""
    results, skipped = {}, []
    with closing(sources):  # Remove the progress bar before an error is shown.
        for source in sources:
            try:
                results[source.name] = read(source)
            except OtherContentError as error:
                skipped.append(SkippedFile(source.stem, str(error)))
    if not results:
        raise OtherContentError(skip_reasons(skipped) or "The archive or workbook is empty.")
    return results, skipped


def read_one(sources: InputFiles, read: Callable[[InputFile], T]) -> T:
    """Return the result of `read` for the one file it can read. Raise if there are several."""
    results, _ = read_each(sources, read)
    if len(results) > 1:
        raise InputError(
            f"There is more than one such table: {'; '.join(results)}. "
            f"Name one file, or one sheet with {option('sheet')}."
        )
    return results.popitem()[1]


def skip_reasons(skipped: Sequence[SkippedFile]) -> str:
    """Return the first few reasons for skipping files, one per line."""
    lines = [file.reason for file in skipped[:_MAX_REASONS]]
    if len(skipped) > _MAX_REASONS:
        lines.append(f"There are {len(skipped) - _MAX_REASONS:,} more.")
    return "\n  ".join(lines)
