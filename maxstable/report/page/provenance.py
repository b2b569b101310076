"""The section on what is needed to reproduce the figures."""

import hashlib
import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import maxstable
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.source import list_files

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def provenance_section(
    inputs: Iterable[FilePath] | FilePath, options: Mapping[str, Any] | None, output: FilePath
) -> dict[str, Any]:
    """Versions, options, and the name and checksum of each input."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a mapping, got {type(options).__name__}.")
    named = [inputs] if isinstance(inputs, str | PathLike) else inputs
    paths = [file for path in named for file in list_files(path)]
    if Path(output).resolve() in [path.resolve() for path in paths]:
        raise InputError(f"{output} is one of the inputs, and the report would overwrite it.")
    return {
        "version": maxstable.__version__,
        "libraries": {"Python": platform.python_version()} | {n: version(n) for n in _LIBRARIES},
        "options": options or {},
        "inputs": [(path.name, _checksum(path)) for path in paths],
    }


def _checksum(path: Path) -> str | None:
    """The SHA-256 of a file, or None for a pipe, which cannot be read a second time."""
    if path.is_fifo() or path.is_char_device():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
