"""Whole jobs in one call: price a term sheet from daily files, or value a book in season."""

from maxstable.desk.in_season import value_in_season
from maxstable.desk.jobs import PricedSheet, price_sheet
from maxstable.desk.losses import basis_risk

__all__ = ["PricedSheet", "basis_risk", "price_sheet", "value_in_season"]
