"""The distribution of each site's block extreme."""

from maxstable.margins.base import Margin
from maxstable.margins.forecast import ForecastMargin
from maxstable.margins.gev import GEVMargin
from maxstable.margins.pooled import Pooled

__all__ = ["ForecastMargin", "GEVMargin", "Margin", "Pooled"]
