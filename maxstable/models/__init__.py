"""Margins and dependence together."""

from maxstable.models.max_stable import MaxStableModel

__all__ = ["MaxStableModel"]
