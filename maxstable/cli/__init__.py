"""The command line's entry point."""

import atexit
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from maxstable.cli.parser import build_parser, check_source


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = build_parser()
    options = parser.parse_args(argv)
    check_source(parser, options)
    try:
        # Only now, so that --help and a mistyped flag do not wait for scikit-learn.
        with _little_garbage_collection() if argv is None else nullcontext():
            from maxstable._core.forks import fork_jobs
            from maxstable.cli.commands import COMMANDS
            from maxstable.cli.console import console, workers

        if argv is None:
            fork_jobs.set(workers(getattr(options, "jobs", None)))
        with console(vars(options)) as output:
            COMMANDS[options.command](options, output)
    except KeyboardInterrupt:
        print("maxstable: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        sys.stdout = None
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"maxstable: error: {_message(error)}", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _little_garbage_collection() -> Iterator[None]:
    """Keep the garbage collector from searching what this block imports, or anything at exit.

    That saves a tenth of a short command. It lasts, so it is not for a program that calls `main`.
    """
    gc.disable()
    yield
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    atexit.register(gc.freeze)


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
