"""A one-line progress display for long calls, in a terminal or notebook.

A public function opens it with `working`, and loops inside report to it with `counted`. A thread
updates the elapsed time, so that steps that cannot be counted also show activity.
"""

import shutil
import sys
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import length_hint
from typing import TypeVar

import attrs

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 2.0
_MAX_WIDTH = 100
_BAR_FORMAT = "{desc} |{bar}| {n}/{total} [{elapsed}<{remaining}]"


@attrs.define(eq=False)
class Stage:
    """A labelled piece of work, with `done` of its `total` steps finished (0 if unknown)."""

    label: str
    total: int = 0
    done: int = 0
    start: float = attrs.Factory(time.monotonic)


class _ProgressLine:
    """The progress line, and the stages under way, outermost first."""

    def __init__(self, shown: bool) -> None:
        self.stages: list[Stage] = []
        self._start = self._drawn = time.monotonic()
        self._width, self._lock, self._closed = 0, threading.Lock(), threading.Event()
        if shown:
            threading.Thread(target=self._tick, daemon=True).start()
        else:
            self._closed.set()

    def draw(self) -> None:
        """Redraw the line, unless the call has only just started or the line was just drawn."""
        now, delay = time.monotonic(), _SECONDS_BEFORE_BAR
        if self._closed.is_set() or now < max(self._start + delay, self._drawn + delay / 20):
            return
        self._drawn = now
        # Brief stages would only flicker.
        if lasting := [stage for stage in [*self.stages] if now - stage.start >= delay / 4]:
            self._write(_text(lasting, now))

    def clear(self) -> None:
        """Erase the line until it is next drawn."""
        self._drawn = time.monotonic()
        self._write("")

    def close(self) -> None:
        """Erase the line and stop drawing it."""
        self._closed.set()
        self.clear()

    def _write(self, text: str) -> None:
        with self._lock:
            text = "" if self._closed.is_set() else text
            if text or self._width:
                padded, self._width = text.ljust(self._width), len(text)
                print(f"\r{padded}\r", end="", file=sys.stderr, flush=True)

    def _tick(self) -> None:
        while not self._closed.wait(0.25):
            self.draw()


_line: ContextVar[_ProgressLine | None] = ContextVar("line", default=None)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show this label and the elapsed time, once the outermost such block has run two seconds."""
    if _line.get() is not None:
        with counting(label, 0):
            yield
    else:
        with _opened(_someone_is_watching()), counting(label, 0):
            yield


@contextmanager
def unseen() -> Iterator[None]:
    """Hide progress in a worker, where it would overwrite the caller's line."""
    with _opened(shown=False):
        yield


@contextmanager
def counting(label: str | None, total: int) -> Iterator[Stage]:
    """Yield a stage for the caller to advance. It shows as a bar if labelled and in `working`."""
    stage, line = Stage(label or "", total), _line.get()
    if line is None or label is None:
        yield stage
        return
    line.stages.append(stage)
    line.draw()
    try:
        yield stage
    finally:
        line.stages.remove(stage)


def counted(items: Iterable[T], label: str, total: int = 0) -> Generator[T, None, None]:
    """Yield the items under a progress bar. Pass `total` if they have no length."""
    with counting(label, total or length_hint(items)) as stage:
        for item in items:
            yield item
            stage.done = min(stage.done + 1, stage.total)


def make_room() -> None:
    """Erase the progress line temporarily, before other output is written."""
    if (line := _line.get()) is not None:
        line.clear()


@contextmanager
def _opened(shown: bool) -> Iterator[None]:
    line = _ProgressLine(shown)
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        line.close()


def _text(stages: list[Stage], now: float) -> str:
    """Format the labels down to the first stage of several steps, with its bar or else a clock."""
    from tqdm import tqdm

    width = min(shutil.get_terminal_size().columns - 1, _MAX_WIDTH)
    last = next((stage for stage in stages if stage.total > 1), stages[-1])
    path = " > ".join(dict.fromkeys(stage.label for stage in stages[: stages.index(last) + 1]))
    if last.total <= 1:
        return f"{path} [{tqdm.format_interval(now - stages[0].start)}]"[:width]
    return tqdm.format_meter(
        last.done, last.total, now - last.start, width, path, ascii=" #", bar_format=_BAR_FORMAT
    )


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
