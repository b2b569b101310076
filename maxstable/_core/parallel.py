"""Parallel execution with joblib, and random streams that do not depend on the number of jobs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from numbers import Integral
from typing import Any, Literal, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from maxstable._core.messages import check_count, command_line, current_flags
from maxstable._core.progress import Stage, counting, unseen
from maxstable._core.typing import Floats, Seed

T = TypeVar("T")

_blas_is_limited = ContextVar("blas_is_limited", default=False)


def spawn_generators(random_state: Seed, count: int) -> list[np.random.Generator]:
    """Return `count` independent generators. A `Generator` or `RandomState` is advanced."""
    entropy: int | None
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        entropy = int.from_bytes(random_state.bytes(16), "little")
    elif random_state is None:
        entropy = None
    elif isinstance(random_state, Integral):
        entropy = check_count("random_state", random_state, least=0)
    else:
        raise TypeError(
            f"random_state must be None, an int, a Generator or a RandomState, "
            f"got {random_state!r}."
        )
    seeds = np.random.SeedSequence(entropy).spawn(count)
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def seeded_batches(
    total: int, batch_size: int, random_state: Seed
) -> list[tuple[int, np.random.Generator]]:
    """Split `total` draws into batches, each with its size and its own generator."""
    sizes = [min(batch_size, total - start) for start in range(0, total, batch_size)]
    return list(zip(sizes, spawn_generators(random_state, len(sizes)), strict=True))


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, which is faster for small products and makes sums reproducible."""
    # Setting the limit again would cost as much as a small task.
    if _blas_is_limited.get():
        yield
        return
    _keep_freed_memory()
    token = _blas_is_limited.set(True)
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_is_limited.reset(token)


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
        The label of a progress bar, shown inside `working` if the work takes long.
    prefer : {"threads", "processes"}
        Used unless `joblib.parallel_config` names a backend.
    """
    with counting(progress, len(tasks)) as stage:
        if len(tasks) > 1 and effective_n_jobs(n_jobs) > 1:
            yield from _in_workers(function, tasks, n_jobs, prefer, stage)
            return
        for task in tasks:
            yield _run(function, task)
            stage.done += 1


def chunks(total: int, size: int) -> list[slice]:
    """Return slices that cover ``range(total)``, each of `size` items (at least one)."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, total, size)]


def stack(batches: Iterator[Floats], shape: tuple[int, ...]) -> Floats:
    """Concatenate batches into an array of this shape, without holding them twice in memory."""
    whole, filled = np.empty(shape), 0
    for batch in batches:
        whole[filled : filled + len(batch)] = batch
        filled += len(batch)
    return whole


def _in_workers(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str,
    stage: Stage,
) -> Iterator[T]:
    try:
        pool = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # Not every backend can stream.
        pool = Parallel(n_jobs, prefer=prefer)
    call = partial(delayed(_as_worker), current_flags(), function)
    # Submit tasks in waves, or results would pile up: no backend waits for a slow consumer.
    wave = 8 * effective_n_jobs(n_jobs)
    with pool:
        for start in range(0, len(tasks), wave):
            results = []
            # Limit here too: some limits are global, and a thread that finishes would lift them.
            with one_blas_thread():
                for result in pool(map(call, tasks[start : start + wave])):
                    results.append(result)
                    stage.done += 1
            yield from results


def _as_worker(
    flags: Mapping[str, str] | None, function: Callable[..., T], task: tuple[Any, ...]
) -> T:
    with command_line(flags), unseen():
        return _run(function, task)


def _run(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    with one_blas_thread():
        return function(*task)


@cache
def _keep_freed_memory() -> None:
    # glibc gives freed memory back to the system, to be faulted in again by the next block of
    # work, until it has seen one large array freed. That doubled the time of a likelihood.
    np.empty(30_000_000, dtype=np.uint8)
