"""Talking to the user of a command."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import attrs

from maxstable._core.messages import collect_warnings
from maxstable.exceptions import InputError, MaxStableWarning

#: Python's keywords that messages name, and the flags that stand for them.
_KEYWORD = re.compile(
    r"\b(at|decimal|encoding|sheet|units|source_units|date_format|resolution|min_coverage|window"
    r"|aggregate|element|extreme|(?:date|site|value|year)_column)=(?:([\"'])(.*?)\2|([\w.-]*\w))?"
)
_PHRASES = {
    r"GEVMargin\((resolution=[^)]*)\)": r"\1",
    r"; got at=None": "",
    r"on_unusable=.drop.": "--drop-unusable",
    r",? shape_prior= or shape=Pooled\(\)": " or --shape common",
    r"Portfolio\.bootstrap": "--bootstrap",
    r"Compare it with BrownResnickProcess": "Compare it with --process brown-resnick",
}


@attrs.define
class Console:
    """Prints results, and each warning once."""

    raised: list[MaxStableWarning]
    _shown: set[str] = attrs.Factory(set)

    @property
    def warnings(self) -> list[MaxStableWarning]:
        """The warnings so far, as the user has seen them."""
        return [type(warning)(in_flags(str(warning))) for warning in self.raised]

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
def console() -> Iterator[Console]:
    """A console that shows the remaining warnings at the end, and errors in terms of flags."""
    with collect_warnings() as raised:
        output = Console(raised)
        try:
            yield output
        except InputError as error:
            raise InputError(in_flags(str(error))) from None
        finally:
            output.say()


def in_flags(message: str) -> str:
    """A message of the library, with the command line's flags in place of Python's keywords."""

    def flag(keyword: re.Match[str]) -> str:
        value = f"'{keyword[3]}'" if keyword[2] else keyword[4]
        return f"--{keyword[1].replace('_', '-')}" + (f" {value}" if value else "")

    for phrase, flags in _PHRASES.items():
        message = re.sub(phrase, flags, message)
    return _KEYWORD.sub(flag, message)


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any long work, an output that has no folder or would replace an input."""
    taken = {Path(path).resolve() for path in inputs if path}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise InputError(f"{name} is an input, or another output, and would be overwritten.")
        if path.is_dir() or not path.parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {name}: {problem}.")
        taken.add(path)
