"""Plumbing that every stage shares. Of it only `Finding` is public."""

from maxstable._core.findings import Finding

__all__ = ["Finding"]
