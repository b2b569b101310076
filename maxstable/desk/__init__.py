"""Whole jobs in one call: price a term sheet, value it in season, settle it and renew it."""

from maxstable.desk.in_season import value_in_season
from maxstable.desk.jobs import PricedSheet, price_sheet
from maxstable.desk.settlement import Settlement, settle_sheet

__all__ = ["PricedSheet", "Settlement", "price_sheet", "settle_sheet", "value_in_season"]
