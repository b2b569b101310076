"""Whole jobs in one call: price a term sheet, value it in season, settle it and renew it."""

from maxstable.desk.in_season import value_in_season
from maxstable.desk.jobs import PricedSheet, price_sheet
from maxstable.desk.losses import basis_risk
from maxstable.desk.renewal import Renewal, explain_renewal
from maxstable.desk.settlement import Settlement, settle_sheet

__all__ = [
    "PricedSheet",
    "Renewal",
    "Settlement",
    "basis_risk",
    "explain_renewal",
    "price_sheet",
    "settle_sheet",
    "value_in_season",
]
