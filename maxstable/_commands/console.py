"""Talking to the user of a command."""

import sys
from collections.abc import Container, Iterator
from contextlib import contextmanager

import attrs

from maxstable._core.flags import in_flags
from maxstable._core.messages import collect_warnings
from maxstable.exceptions import InputError, MaxStableWarning


@attrs.define
class Console:
    """Prints results, and each warning once."""

    raised: list[MaxStableWarning]
    options: Container[str]
    _shown: set[str] = attrs.Factory(set)

    @property
    def warnings(self) -> list[MaxStableWarning]:
        """The warnings so far, as the user has seen them."""
        return [type(warning)(in_flags(str(warning), self.options)) for warning in self.raised]

    def say(self, *lines: object) -> None:
        """Print the warnings that are due, then these lines."""
        for message in map(str, self.warnings):
            if message not in self._shown:
                self._shown.add(message)
                print(f"warning: {message}", file=sys.stderr)
        for line in lines:
            # A name that this terminal cannot show must not cost the user the result.
            encoding = sys.stdout.encoding or "utf-8"
            print(str(line).encode(encoding, "replace").decode(encoding), flush=True)


@contextmanager
def console(options: Container[str]) -> Iterator[Console]:
    """A console that shows the remaining warnings at the end, and speaks of flags.

    `options` are the names of the command's arguments.
    """
    with collect_warnings() as raised:
        output = Console(raised, options)
        try:
            yield output
        except InputError as error:
            raise InputError(in_flags(str(error), options)) from None
        finally:
            output.say()
