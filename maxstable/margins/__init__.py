"""The distribution of each site's block extreme."""

from maxstable.margins.base import Margin
from maxstable.margins.gev import GEVMargin
from maxstable.margins.pooled import Pooled

__all__ = ["GEVMargin", "Margin", "Pooled"]
