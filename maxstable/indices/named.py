"""Any index by its name, as a command or a sheet of terms gives it."""

from typing import Any

import pandas as pd

from maxstable._core.messages import argument, check_choice, option
from maxstable.exceptions import InputError
from maxstable.indices.extremes import block_maxima
from maxstable.indices.thresholds import block_counts, block_spells, block_totals

_OF_ALL_DAYS = {"count": block_counts, "spell": block_spells, "total": block_totals}
INDICES = ("max", "min", *_OF_ALL_DAYS)


def block_index(
    daily: pd.DataFrame, index: str, season: tuple[str, str], **terms: Any
) -> pd.DataFrame:
    """One of `INDICES`. `terms` are keywords of its function; those that are None are left out."""
    check_choice("index", index, INDICES)
    given = {name: value for name, value in terms.items() if value is not None}

    def refuse(*names: str, fitting: str) -> None:
        for name in names:
            if name in given:
                raise InputError(
                    f"{argument(name)} has no meaning with {option('index', index)}; "
                    f"it goes with {fitting}."
                )

    if index in _OF_ALL_DAYS:
        refuse("window", "aggregate", fitting="'max' or 'min'")
        return _OF_ALL_DAYS[index](daily, season, **given)
    refuse("above", "below", fitting="'count', 'spell' or 'total'")
    return block_maxima(daily, season, index, **given)
