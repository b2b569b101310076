"""The table of years by sites in which every index comes."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import option
from maxstable._core.typing import Floats
from maxstable.io.names import ELEMENTS

_SHORT_COLUMNS = ["site", "year", "value", "coverage", "missing"]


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


def describe_short_seasons(
    seasons: dict[int, pd.DataFrame], seen: pd.DataFrame, coverage: pd.DataFrame, kept: pd.DataFrame
) -> dict[str, str]:
    """For a table's ``attrs``, the index over the days `seen` of each season that was not `kept`.

    The last season is listed even if it was kept, provided that it lacks its last day. It is all
    one JSON text, since pandas copies ``attrs`` in every operation.
    """
    gaps = [np.isnan(days.to_numpy()) for days in seasons.values()]
    missing = np.array([gap.sum(axis=0) for gap in gaps])
    begun = np.array([~gap.all(axis=0) for gap in gaps])
    values, years = kept.to_numpy(), kept.index.tolist()
    listed = begun & np.isnan(values)
    listed[-1] |= begun[-1] & gaps[-1][-1]
    figures, by_site = np.stack([seen, coverage, missing], axis=-1), {}
    for site in np.flatnonzero(listed.any(axis=0)):
        last_kept = np.flatnonzero(~np.isnan(values[:, site]))[-1:]
        by_site[str(kept.columns[site])] = {
            "last_kept": [[years[k], values[k, site]] for k in last_kept],
            "seasons": [[years[k], *figures[k, site]] for k in np.flatnonzero(listed[:, site])],
        }
    return {"short_seasons": json.dumps(by_site, separators=(",", ":"))} if by_site else {}


def short_seasons(table: pd.DataFrame, metadata: Mapping[Any, Any]) -> pd.DataFrame:
    """The seasons of `describe_short_seasons` that belong to a table, which may since be cut.

    Returns
    -------
    DataFrame
        A row a season: its ``site`` and ``year``; the ``value`` over the days seen; its
        ``coverage`` and ``missing`` days; whether it ``is_kept`` in the table; and the bounds
        ``low`` and ``high`` of its true value.
    """
    by_site, rows, kept = json.loads(metadata.get("short_seasons", "{}")), [], []
    years = table.index.tolist() if table.index.dtype.kind in "iuf" else []
    for site, column in zip(table.columns, table.to_numpy().T, strict=True):
        if not years or (own := by_site.get(str(site))) is None:
            continue
        values, first, last = dict(zip(years, column, strict=True)), min(years), np.inf
        for year, value in own["last_kept"]:
            if year not in values:  # The later years were cut off.
                last = max(years)
            elif abs(values[year] - value) > 1e-6 * abs(value):  # Converted, or renamed.
                last = -np.inf
        found = [season for season in own["seasons"] if first <= season[0] <= last]
        rows += [(site, *season) for season in found]
        kept += [not np.isnan(values.get(season[0], np.nan)) for season in found]
    short = pd.DataFrame(rows, columns=_SHORT_COLUMNS)
    low, high = _bounds(short["value"].to_numpy(float), short["missing"].to_numpy(float), metadata)
    return short.assign(is_kept=np.array(kept, dtype=bool), low=low, high=high)


def _bounds(value: Floats, missing: Floats, metadata: Mapping[Any, Any]) -> tuple[Floats, Floats]:
    """The least and the most that an index can be, whatever the missing days were."""
    index, element = metadata.get("index"), ELEMENTS.get(metadata.get("element", ""))
    never_negative = element is not None and element.quantity != "temperature"
    only_rises = index == "max" or "above" in metadata or "below" in metadata
    only_rises |= index == "total" and never_negative
    low = np.fmax(value if only_rises else np.nan * value, -np.inf)
    high = {"min": value, "count": value + missing}.get(str(index), np.nan * value)
    return low, np.fmin(high, np.inf)
