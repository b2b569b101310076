"""One way to spread work: joblib, one BLAS thread a task, and a bar when it takes long."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 2.0
_lock = threading.Lock()
_holders = 0
_limit: Any = None


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: small products run faster so, and sums keep one order.

    The setting is global, so the first thread in sets it and the last one out restores it.
    """
    global _holders, _limit
    with _lock:
        if _holders == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()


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
        from tqdm.auto import tqdm

        results = tqdm(results, progress, len(tasks), leave=False, delay=_SECONDS_BEFORE_BAR)
    yield from results


def _results(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None, prefer: str
) -> Iterator[T]:
    workers = effective_n_jobs(n_jobs)
    if workers == 1 or len(tasks) == 1:
        yield from (_run(function, task) for task in tasks)
        return
    # In waves, since not every backend can stream, and none waits for a slow consumer.
    wave = 8 * workers
    with Parallel(n_jobs, prefer=prefer) as pool:
        for start in range(0, len(tasks), wave):
            yield from pool(delayed(_run)(function, task) for task in tasks[start : start + wave])


def _run(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    with one_blas_thread():
        return function(*task)


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
