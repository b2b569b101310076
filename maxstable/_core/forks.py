"""Sharing a command's work with forked copies of its process, on Linux.

Fitting a small network and drawing pictures are mostly Python, which threads cannot run at once,
and joblib's processes take longer to start than the work does. A fork starts at once, with the
libraries and the data in place. It is not safe beside other people's threads, so only a command
that has the process to itself allows it.
"""

import mmap
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import TypeVar

from joblib import effective_n_jobs

from maxstable._core.findings import Finding, announce, collect_findings
from maxstable._core.progress import counted, unseen

T = TypeVar("T")
U = TypeVar("U")

#: The number of processes that may work at once, as joblib's ``n_jobs``.
fork_jobs: ContextVar[int | None] = ContextVar("fork_jobs", default=1)


def forked_map(function: Callable[[T], U], items: Sequence[T], label: str) -> list[U]:
    """Return ``[function(item) for item in items]``, with the same findings and the same error.

    Forks take some of the items, if `fork_jobs` allows. Whatever a fork fails to deliver is done
    here. The items must be independent, and any side effect of `function` may be lost.
    """
    n_forks = min(effective_n_jobs(fork_jobs.get()), len(items)) - 1
    if n_forks < 1 or sys.platform != "linux":
        return [function(item) for item in counted(items, label)]
    done, results = _share(function, items, label, n_forks), []
    for position, item in enumerate(items):
        result, findings = done.get(position) or (function(item), [])
        announce(findings)
        results.append(result)
    return results


def _share(
    function: Callable[[T], U], items: Sequence[T], label: str, n_forks: int
) -> dict[int, tuple[U, list[Finding]]]:
    """Return, by position, the result and the findings of each item that gave no error."""
    done: dict[int, tuple[U, list[Finding]]] = {}

    def work(positions: Iterable[int]) -> None:
        try:
            for position in positions:
                # No lock is needed: if two processes take one item, they get the same result.
                if not taken[position]:
                    taken[position] = 1
                    with collect_findings() as findings:
                        done[position] = function(items[position]), findings
        except Exception:  # All stop. The caller repeats the item, and so raises errors in order.
            taken[:] = b"\1" * len(items)

    def in_fork(receiver: Connection, sender: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        receiver.close()  # Or sending would wait for ever if the command had been killed.
        with suppress(Exception), unseen():
            work(range(len(items)))
            sender.send(done)
        os._exit(0)

    context = multiprocessing.get_context("fork")
    with ExitStack() as stack:
        taken, receivers = stack.enter_context(mmap.mmap(-1, len(items))), []
        stack.callback(fork_jobs.reset, fork_jobs.set(1))
        with suppress(OSError):  # The system may refuse another process.
            for _ in range(n_forks):
                receiver, sender = map(stack.enter_context, context.Pipe(duplex=False))
                fork = context.Process(target=in_fork, args=(receiver, sender))
                fork.start()
                stack.callback(fork.join)
                stack.callback(fork.kill)
                sender.close()
                receivers.append(receiver)
        work(counted(range(len(items)), label))
        for receiver in receivers:
            with suppress(EOFError, OSError):  # The fork was killed, or could not pickle.
                done |= receiver.recv()
    return done
