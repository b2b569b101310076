"""What is needed to reproduce the figures."""

import hashlib
import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path

import maxstable
from maxstable._core.typing import At
from maxstable.pricing.portfolio import Portfolio, priced_model
from maxstable.report.wording import period_name

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


def provenance_of(
    portfolio: Portfolio,
    at: At,
    seed: int,
    inputs: Iterable[Path],
    options: Mapping[str, object],
) -> list[tuple[str, str]]:
    """Versions, the model, the options, and the name and checksum of each input."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()}"
    settings = {
        "Version": f"maxstable {maxstable.__version__}, on {python}, {libraries}",
        "Seed": seed,
        "Period": None if at is None else period_name(at),
        "Model": priced_model(portfolio),
        "Risk load": portfolio.risk_load,
    }
    lines = [(name, value) for name, value in settings.items() if value is not None]
    lines += [*options.items(), *((path.name, _checksum(path)) for path in inputs)]
    return [(str(name), str(value)) for name, value in lines]


def _checksum(path: Path) -> str:
    if path.is_fifo() or path.is_char_device():
        return "A stream, which cannot be read again for a checksum."
    with path.open("rb") as stream:
        return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"
