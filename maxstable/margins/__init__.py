"""The distribution of each site's block extreme."""

from maxstable.margins.base import Margin
from maxstable.margins.count import CountMargin
from maxstable.margins.forecast import ForecastMargin
from maxstable.margins.gev import GEVMargin
from maxstable.margins.pooled import Pooled
from maxstable.margins.total import TotalMargin

__all__ = ["CountMargin", "ForecastMargin", "GEVMargin", "Margin", "Pooled", "TotalMargin"]
