"""Warnings that a book and a table of extremes were not meant for each other.

Such a table says neither what its unit is nor whether it holds maxima or minima.
"""

import pandas as pd

from maxstable._core.messages import listing, warn
from maxstable.exceptions import DataWarning
from maxstable.pricing import Portfolio
from maxstable.pricing.weather import Weather

_ALWAYS = 0.99
#: Below this range, pricing itself warns that a contract can never pay.
_HARDLY_EVER = (1e-12, 1e-5)


def warn_of_mismatches(book: Portfolio, table: pd.DataFrame, stated: str | None) -> None:
    """Doubt the directions and strikes of `book`, given its pricing `table` and ``--extreme``."""
    extreme = Weather.of(book.model).margin.extreme
    below = pd.Series([c.direction == "below" for c in book.contracts], table.index)
    if extreme == "min" and not below.all():
        _doubt(
            f"The table holds minima, but these pay above their strike: {_named(~below)}. "
            "A contract on frost or drought needs 'below' in the column 'direction'."
        )
    # A book that pays both ways may need two tables, whatever the flag says.
    if extreme == "max" and below.any() and not (stated and below.all()):
        _doubt(
            f"The table is taken to hold maxima, but these pay below their strike: "
            f"{_named(below)}. Price contracts on minima by themselves, from a table of minima "
            "and with --extreme min."
            + (" To confirm maxima, fit with --extreme max." if below.all() else "")
        )
    chance = table["trigger_probability"]
    for odd, how_often in (
        (chance >= _ALWAYS, "in nearly every year"),
        (chance.between(*_HARDLY_EVER), "in under one year in 100,000"),
    ):
        if odd.any():
            _doubt(
                f"{_named(odd)} would pay {how_often}. Check that the strike is in the unit of "
                "the extremes, and check the direction."
            )


def _named(chosen: pd.Series) -> str:
    return listing(chosen.index[chosen])


def _doubt(message: str) -> None:
    warn(DataWarning(message))
