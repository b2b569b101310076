"""Price weather derivatives on extremes with GEV margins and max-stable processes."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_STAGES = ("exceptions", "io", "margins", "dependence", "model", "pricing", "storage", "report")


def __getattr__(name: str) -> Any:
    failure = None
    if not name.startswith("_") and name not in (*_STAGES, "datasets", "cli"):
        for stage in _STAGES:
            try:
                module = import_module(f"maxstable.{stage}")
            except (ImportError, SyntaxError, NameError) as error:
                failure = failure or error
                continue
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module 'maxstable' has no attribute {name!r}") from failure
