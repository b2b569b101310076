"""Saving and loading, as versioned JSON."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sklearn.pipeline import Pipeline

from maxstable import __version__
from maxstable._core.estimator import Estimator
from maxstable._core.findings import warn
from maxstable._core.output import atomic_text
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.dependence.base import MaxStableProcess
from maxstable.exceptions import InputError
from maxstable.models.pipelines import Model
from maxstable.pricing.portfolio import Portfolio
from maxstable.storage.migration import from_version_1
from maxstable.storage.objects import Decoder, encode
from maxstable.storage.schema import FORMAT_VERSION


@working("Writing")
def save(obj: Model | MaxStableProcess | Portfolio, path: FilePath) -> None:
    """Write a margin, process, model, pipeline or portfolio to a JSON file, whole or not at all.

    The file holds the parameters and the fit, a margin's data included, but no code.

    Examples
    --------
    >>> ms.save(ms.GEVMargin(100, 2, -0.1), "margin.json")
    >>> ms.load("margin.json")
    GEVMargin(location=100, scale=2, shape=-0.1)
    """
    if not isinstance(obj, Estimator | Pipeline):
        raise TypeError(
            f"save(obj, path) takes a margin, process, model, pipeline or portfolio; "
            f"got {type(obj).__name__}."
        )
    content = encode(obj)
    document = {
        "format": "maxstable",
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(content),
        "content": content,
    }
    with atomic_text(path) as stream:
        stream.write(_layout(document) + "\n")


@working("Reading")
def load(path: FilePath, *, classes: Iterable[type] = ()) -> Model | MaxStableProcess | Portfolio:
    """Read what `save` wrote. It gives the same prices, with no new fit.

    Parameters
    ----------
    classes : list of classes
        Your own contracts, correlation models, loads or pipeline steps that the file uses.
        Nothing that a file names is ever imported.

    Examples
    --------
    >>> ms.save(ms.GEVMargin(100, 2, -0.1), "margin.json")
    >>> ms.load("margin.json")
    GEVMargin(location=100, scale=2, shape=-0.1)
    """
    decode = Decoder(classes)
    try:
        document = _read(Path(path))
        content = document["content"]
        obj = decode(from_version_1(content) if document["format_version"] == 1 else content)
        if not isinstance(obj, Estimator | Pipeline):
            raise InputError("it holds no margin, process, model, pipeline or portfolio.")
        is_intact = document["sha256"] == _checksum(content)
    except InputError as error:
        raise InputError(f"Cannot load {path}: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"Cannot load {path}: it is damaged, or one of the classes has other fields than "
            f"when it was saved ({type(error).__name__}: {error})."
        ) from error
    if not is_intact:
        warn(
            "data.file-changed",
            f"{path} was changed after it was saved; its prices may differ.",
            [str(path)],
        )
    return obj


def _read(path: Path) -> dict[str, Any]:
    foreign = InputError("it was not written by maxstable's save.")
    raw = path.read_bytes()
    try:
        document = json.loads(raw)
    except ValueError as error:
        if b'"maxstable"' in raw[:100] or not raw:
            raise InputError(f"it is cut short or damaged ({error}).") from None
        raise foreign from None
    if not isinstance(document, dict) or document.get("format") != "maxstable":
        raise foreign
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {document['format_version']}, from a newer maxstable "
            f"({document.get('written_by')}); this one ({__version__}) reads up to version "
            f"{FORMAT_VERSION}. Upgrade maxstable."
        )
    return document


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _layout(node: Any, indent: str = "") -> str:
    """Indented JSON that keeps a row of plain values on one line."""
    items = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    if not any(isinstance(item, dict | list) for item in items):
        return json.dumps(node, ensure_ascii=False, allow_nan=False)
    inner = indent + " "
    if isinstance(node, list):
        lines, brackets = [_layout(item, inner) for item in node], "[]"
    else:
        lines, brackets = [f"{_layout(k)}: {_layout(v, inner)}" for k, v in node.items()], "{}"
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"
