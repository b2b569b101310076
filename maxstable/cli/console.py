"""A command's console output: results, warnings and notes."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
from joblib import cpu_count

from maxstable._core.findings import Finding, collect_findings, is_note
from maxstable._core.messages import command_line, count_of
from maxstable._core.output import views_of
from maxstable.cli.terminal import draw, wrap
from maxstable.desk.jobs import Audience
from maxstable.exceptions import InputError
from maxstable.report.checks import Remark

#: Keywords of the library whose flags are not spelled like them.
_FLAG_BY_KEYWORD = {
    "random_state": "seed",
    "n_jobs": "jobs",
    "n_resamples": "bootstrap",
    "n_years": "simulated_years",
}
#: Each worker of a bootstrap or a backtest is a process of about 200 MB.
_MOST_WORKERS = 4
#: Notes shown even for stations outside the book, since pooled estimates let them move its price.
_ALWAYS_SHOWN = ("data.outlier",)


def workers(jobs: int | None) -> int:
    """Return the number of workers: ``--jobs``, or else one per core up to `_MOST_WORKERS`."""
    if jobs == 0:
        raise InputError("--jobs must be at least 1, or -1 for every core.")
    return min(cpu_count(), _MOST_WORKERS) if jobs is None else jobs


def as_flag(name: str) -> str:
    """Spell a keyword as a flag: ``--save-model`` for ``save_model``."""
    return "--" + name.replace("_", "-")


@attrs.define
class Console(Audience):
    """Prints results, and before them each new finding that has been `raised`."""

    raised: list[Finding]
    currency: str | None = None
    _shown: set[str] = attrs.Factory(set)

    def say(self, *lines: object) -> None:
        """Print any findings not yet shown, then these lines. A terminal gets them fitted."""
        for finding in self.raised:
            self._show(finding, is_note=is_note(finding, {}))
        for line in lines:
            text = self._fitted(line) if sys.stdout.isatty() else str(line)
            # A name that this terminal cannot show must not cost the user the result.
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "replace").decode(encoding), flush=True)

    def show_remarks(self, remarks: Iterable[Remark]) -> None:
        """Print a book's warnings, and count its notes, which the report lists."""
        unshown = 0
        for remark in remarks:
            if remark.finding and (not remark.is_note or remark.finding.code in _ALWAYS_SHOWN):
                self._show(remark.finding, is_note=remark.is_note)
            else:
                unshown += 1
        if unshown:
            found = f"{count_of(unshown, 'further note')} with no bearing on this price"
            _remark(f"note: The report and the workbook list {found}.")

    def show_before_error(self, findings: Iterable[Finding]) -> None:
        """Queue the findings, to be printed before the error."""
        self.raised += findings

    def _fitted(self, result: object) -> str:
        tables = [draw(view, self.currency) for view in views_of(result)]
        return "\n\n".join(tables) or wrap(str(result))

    def _show(self, finding: Finding, *, is_note: bool) -> None:
        # One note of a kind is enough here; the report has them all.
        if (key := finding.code if is_note else str(finding)) not in self._shown:
            self._shown.add(key)
            _remark(f"{'note' if is_note else 'warning'}: {finding}")


def _remark(text: str) -> None:
    print(wrap(text) if sys.stderr.isatty() else text, file=sys.stderr)


@contextmanager
def console(options: Mapping[str, Any]) -> Iterator[Console]:
    """Open a console that prints any remaining findings on exit. Messages name these flags."""
    names = {name: name for name in options} | _FLAG_BY_KEYWORD
    flags = {keyword: as_flag(name) for keyword, name in names.items() if name in options}
    with command_line(flags), collect_findings() as findings:
        output = Console(findings, options.get("currency"))
        try:
            yield output
        finally:
            output.say()
