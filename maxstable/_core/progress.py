"""One line, in a terminal or notebook, that says what a long call is doing.

A public function opens it with `working`, and loops inside report to it with `counted`. A thread
keeps the clock moving, so a step that cannot be counted is not silent either.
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
_WIDEST = 100
_BAR = "{desc} |{bar}| {n}/{total} [{elapsed}<{remaining}]"


@attrs.define(eq=False)
class Stage:
    """Some work, and how many of its steps are done if it has a known `total`."""

    label: str
    total: int = 0
    done: int = 0
    start: float = attrs.Factory(time.monotonic)


class _Line:
    """The stages under way, the outermost first."""

    def __init__(self, shown: bool) -> None:
        self.stages: list[Stage] = []
        self._start = self._drawn = time.monotonic()
        self._width, self._lock, self._closed = 0, threading.Lock(), threading.Event()
        if shown:
            threading.Thread(target=self._tick, daemon=True).start()
        else:
            self._closed.set()

    def draw(self) -> None:
        """Show the stages, unless the call is still young or they were shown just now."""
        now, delay = time.monotonic(), _SECONDS_BEFORE_BAR
        if self._closed.is_set() or now < max(self._start + delay, self._drawn + delay / 20):
            return
        self._drawn = now
        # Brief stages would only flicker.
        if lasting := [stage for stage in [*self.stages] if now - stage.start >= delay / 4]:
            self._write(_text(lasting, now))

    def clear(self) -> None:
        """Make room for other output."""
        self._drawn = time.monotonic()
        self._write("")

    def close(self) -> None:
        """Clear the line for good."""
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


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show this label and a clock, once the outermost such block has lasted two seconds."""
    if _line.get() is not None:
        with counting(label, 0):
            yield
    else:
        with _opened(_someone_is_watching()), counting(label, 0):
            yield


@contextmanager
def unseen() -> Iterator[None]:
    """Show nothing: a worker's own stages would write over its caller's line."""
    with _opened(shown=False):
        yield


@contextmanager
def counting(label: str | None, total: int) -> Iterator[Stage]:
    """A stage whose steps the caller counts. Inside `working`, and with a label, it is a bar."""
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
    """The items of a loop, under a bar. It needs their `total`, if they have no length."""
    with counting(label, total or length_hint(items)) as stage:
        for item in items:
            yield item
            stage.done = min(stage.done + 1, stage.total)


def make_room() -> None:
    """Clear the line for a moment, before something else is written."""
    if (line := _line.get()) is not None:
        line.clear()


@contextmanager
def _opened(shown: bool) -> Iterator[None]:
    line = _Line(shown)
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        line.close()


def _text(stages: list[Stage], now: float) -> str:
    """The labels down to the first stage that has several steps, and its bar; or else a clock."""
    from tqdm import tqdm

    width = min(shutil.get_terminal_size().columns - 1, _WIDEST)
    last = next((stage for stage in stages if stage.total > 1), stages[-1])
    path = " > ".join(dict.fromkeys(stage.label for stage in stages[: stages.index(last) + 1]))
    if last.total <= 1:
        return f"{path} [{tqdm.format_interval(now - stages[0].start)}]"[:width]
    return tqdm.format_meter(
        last.done, last.total, now - last.start, width, path, ascii=" #", bar_format=_BAR
    )


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
