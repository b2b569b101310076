"""Margins and dependence together."""

from maxstable.models.max_stable import MaxStableModel
from maxstable.models.multi_peril import MultiPerilModel

__all__ = ["MaxStableModel", "MultiPerilModel"]
