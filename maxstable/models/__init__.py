"""Models that combine margins and dependence, for one peril or several."""

from maxstable.models.max_stable import MaxStableModel
from maxstable.models.multi_peril import MultiPerilModel

__all__ = ["MaxStableModel", "MultiPerilModel"]
