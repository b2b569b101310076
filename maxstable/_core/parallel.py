"""One way to spread work: joblib, one BLAS thread a task, and a bar when it takes long."""

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from maxstable._core.options import command_line, current_flags
from maxstable._core.typing import Floats

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 2.0
_is_held = ContextVar("is_held", default=False)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: small products run faster so, and sums keep one order."""
    # Asking the libraries again would cost as much as a small task.
    if _is_held.get():
        yield
        return
    token = _is_held.set(True)
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _is_held.reset(token)


def parallel_map(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    *,
    progress: str | None = None,
    prefer: Literal["threads", "processes"] = "threads",
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task, in order, with few results held at a time.

    Parameters
    ----------
    progress : str, optional
        The label of a progress bar, shown in a terminal or notebook once the work proves long.
    prefer : {"threads", "processes"}
        Used unless `joblib.parallel_config` names a backend.
    """
    results = _results(function, tasks, n_jobs, prefer)
    if progress is not None and _someone_is_watching():
        from tqdm import tqdm

        results = tqdm(results, progress, len(tasks), leave=False, delay=_SECONDS_BEFORE_BAR)
    yield from results


def draining(waiting: deque[T], progress: str) -> Generator[T, None, None]:
    """Take each item out in turn, so that it is freed after use, under a bar with this label."""
    # The caller does the work between items, so that its warnings point at the user's line.
    yield from parallel_map(waiting.popleft, [()] * len(waiting), n_jobs=1, progress=progress)


def stack(batches: Iterator[Floats], shape: tuple[int, ...]) -> Floats:
    """The batches end to end, without holding them twice."""
    whole, filled = np.empty(shape), 0
    for batch in batches:
        whole[filled : filled + len(batch)] = batch
        filled += len(batch)
    return whole


def _results(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None, prefer: str
) -> Iterator[T]:
    workers, flags = effective_n_jobs(n_jobs), current_flags()
    if workers == 1 or len(tasks) == 1:
        yield from (_run(function, task, flags) for task in tasks)
        return
    # In waves, since not every backend can stream, and none waits for a slow consumer.
    wave = 8 * workers
    with Parallel(n_jobs, prefer=prefer) as pool:
        for start in range(0, len(tasks), wave):
            # Held here too: some limits are global, and a thread that finishes would lift them.
            with one_blas_thread():
                some = tasks[start : start + wave]
                results = pool(delayed(_run)(function, task, flags) for task in some)
            yield from results


def _run(function: Callable[..., T], task: tuple[Any, ...], flags: Mapping[str, str] | None) -> T:
    _keep_freed_memory()
    with one_blas_thread(), command_line(flags):
        return function(*task)


@cache
def _keep_freed_memory() -> None:
    # glibc gives freed memory back to the system, to be faulted in again by the next block of
    # work, until it has seen one large array freed. That doubled the time of a likelihood.
    np.empty(30_000_000, dtype=np.uint8)


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
