"""Checking where a command will write, before any long work."""

from collections.abc import Iterable
from pathlib import Path

from maxstable.exceptions import InputError
from maxstable.io.source import list_files


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse an output that has no folder, would replace an input, or is named as a workbook."""
    taken = {path.resolve() for path in list_files(filter(None, inputs))}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise InputError(
                f"{name} is among the inputs, or is another output, and would be overwritten."
            )
        if path.is_dir() or not path.parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {name}: {problem}.")
        if path.suffix.lower() in (".xlsx", ".xls"):
            raise InputError(f"Cannot write {name}: tables are written as CSV, so end it in .csv.")
        taken.add(path)
