"""The command line's entry point."""

import atexit
import gc
import sys
from collections.abc import Sequence

from maxstable.cli.parser import build_parser, check_source


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = build_parser()
    options = parser.parse_args(argv)
    check_source(parser, options)
    if argv is None:  # The process is the command's own, and not that of a calling program.
        _collect_garbage_seldom()
    try:
        # Only now, so that --help and a mistyped flag do not wait for scikit-learn.
        from maxstable.cli.commands import COMMANDS
        from maxstable.cli.console import console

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


def _collect_garbage_seldom() -> None:
    """Save the time that Python spends searching the libraries' objects, at import and at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
