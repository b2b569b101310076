"""Utilities that every stage shares. Only `Finding` is public."""

from maxstable._core.findings import Finding

__all__ = ["Finding"]
