"""The daily method: a model of the days themselves, at all stations and for all elements."""

from maxstable.daily.model import DailyModel

__all__ = ["DailyModel"]
