"""The distribution of each site's block extreme."""

from maxstable.margins.base import Margin
from maxstable.margins.design import Pooled
from maxstable.margins.forecast.estimators import CountMargin, ForecastMargin, TotalMargin
from maxstable.margins.gev.estimator import GEVMargin

__all__ = ["CountMargin", "ForecastMargin", "GEVMargin", "Margin", "Pooled", "TotalMargin"]
