"""Talking to the user of a command."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import attrs
from joblib import cpu_count

from maxstable._core.findings import Finding, Idle, collect_findings, is_note
from maxstable._core.options import command_line
from maxstable.exceptions import InputError

#: Keywords of the library whose flags are not spelled like them.
_OTHER_NAMES = {"random_state": "seed", "n_jobs": "jobs", "n_resamples": "bootstrap"}
#: Each worker of a bootstrap or a backtest is a process of about 200 MB.
_MOST_WORKERS = 4


def workers(jobs: int | None) -> int:
    """As ``--jobs`` says, or else the cores at hand, within reason."""
    if jobs == 0:
        raise InputError("--jobs must be at least 1, or -1 for every core.")
    return min(cpu_count(), _MOST_WORKERS) if jobs is None else jobs


def as_flag(name: str) -> str:
    """``--save-model`` for ``save_model``."""
    return "--" + name.replace("_", "-")


@attrs.define
class Console:
    """Prints results, and each finding once, unless a flag has `answered` its code.

    Findings about `idle` stations, which have no contract, are mere notes.
    """

    raised: list[Finding]
    answered: set[str] = attrs.Factory(set)
    idle: Idle = attrs.Factory(dict)
    _shown: set[str] = attrs.Factory(set)

    @property
    def findings(self) -> list[Finding]:
        """The findings so far that concern the user."""
        return [finding for finding in self.raised if finding.code not in self.answered]

    def say(self, *lines: object) -> None:
        """Print the findings that are due, then these lines."""
        for finding in self.findings:
            note = is_note(finding, self.idle)
            # One note of a kind is enough here; the report has them all.
            if (key := finding.code if note else str(finding)) not in self._shown:
                self._shown.add(key)
                print(f"{'note' if note else 'warning'}: {finding}", file=sys.stderr)
        for line in lines:
            # A name that this terminal cannot show must not cost the user the result.
            encoding = sys.stdout.encoding or "utf-8"
            print(str(line).encode(encoding, "replace").decode(encoding), flush=True)


@contextmanager
def console(options: Collection[str]) -> Iterator[Console]:
    """A console that shows the remaining findings at the end, and speaks of these flags."""
    names = {name: name for name in options} | _OTHER_NAMES
    flags = {keyword: as_flag(name) for keyword, name in names.items() if name in options}
    with command_line(flags), collect_findings() as findings:
        output = Console(findings)
        try:
            yield output
        finally:
            output.say()
