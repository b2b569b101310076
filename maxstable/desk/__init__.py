"""Whole jobs in one call: from a sheet of terms and daily files, and for a season under way."""

from maxstable.desk.in_season import value_in_season
from maxstable.desk.jobs import PricedSheet, price_sheet

__all__ = ["PricedSheet", "price_sheet", "value_in_season"]
