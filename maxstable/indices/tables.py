"""The table of years by sites in which every index comes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.options import option
from maxstable._core.typing import Floats


def by_year(seasons: dict[int, pd.DataFrame], rows: Iterable[Floats]) -> pd.DataFrame:
    """A table of these rows, one for each season."""
    sites = next(iter(seasons.values())).columns
    index = pd.Index(list(seasons), name="year")
    return pd.DataFrame(np.array(list(rows), dtype=float), index, sites)


def in_form_of(daily: pd.DataFrame | pd.Series, table: pd.DataFrame) -> Any:
    """The table, or its one column if `daily` is a Series."""
    return table.iloc[:, 0].rename(daily.name) if isinstance(daily, pd.Series) else table


def share_complete(windows: Floats) -> Floats:
    """At each site, the share of a season's days or windows that have a value."""
    return np.isfinite(windows).mean(axis=0)


def without_short_seasons(
    table: pd.DataFrame, coverage: pd.DataFrame, least: float
) -> pd.DataFrame:
    """Blank the seasons with too few readings, and warn of those that have some."""
    short = np.argwhere((coverage < least) & (coverage > 0))
    if len(short):
        # Capped, so that a year which lacks one day does not pass for 100%.
        seasons = (
            f"{coverage.columns[site]} in {coverage.index[year]} "
            f"({min(coverage.iat[year, site], 0.99):.0%})"
            for year, site in short[:6]
        )
        rest = f" and {len(short) - 6:,} more" if len(short) > 6 else ""
        warn(
            "data.short-seasons",
            f"Seasons with less than {option('min_coverage', least)} of their readings were set to "
            f"missing: {', '.join(seasons)}{rest}.",
            coverage.columns[np.unique(short[:, 1])],
            "block_coverage gives the share for each.",
            "",
            count=len(short),
        )
    return table.mask((coverage < least) | (coverage == 0))
