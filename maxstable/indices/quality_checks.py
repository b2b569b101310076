"""Quality checks on seasons: spikes, gaps, a wrong default season and low coverage.

Seasons with low coverage ("short seasons") are set to missing. Their partial values are kept in the
table's ``attrs``, so that pricing can tell whether leaving them out matters.
"""

import json
from calendar import month_name
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtr

from maxstable._core.blocks import site_index
from maxstable._core.findings import site_groups, warn, warn_at
from maxstable._core.messages import argument, option, some
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.indices.seasons import (
    Window,
    aggregate_windows,
    checked_days,
    split_seasons,
)
from maxstable.io.records import MultiDayTotal

_EXTREME_SHARE = 0.05  # The share of a site's days that count as extreme.
_FEWEST_YEARS, _FEWEST_SEASONS = 10, 5  # To check for a wrong season, and for gaps.
_SIGNIFICANCE = 0.01  # Of the binomial test that a season has too few extreme days.
_SMOOTHING_DAYS = 15  # For the rate of extreme days through the season.

_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)  # The days with which a possible spike is compared.
_FEWEST_CHANGES = 10  # Day-to-day changes needed to look for spikes.
_MOST_LISTED = 8
# A spike exceeds its neighbours by a multiple of a large daily change: (quantile, multiple).
_SPIKE_LIMIT = (0.9, 5.0)
_RAIN_SPIKE_LIMIT = (0.99, 8.0)  # For rain, in which isolated high days are normal.

_SHORT_SEASON_COLUMNS = ["site", "year", "value", "coverage", "missing"]


def warn_of_spikes(seasons: Iterable[pd.DataFrame], extreme: str) -> None:
    """Warn of isolated outliers on the side of `extreme`. No unit is assumed."""
    # Empty days end each season, so that it is not compared with the start of the next.
    parts = list(seasons)
    gap = np.full((max(_NEIGHBOURS), parts[0].shape[1]), np.nan)
    readings = np.concatenate([part for days in parts for part in (days.to_numpy(), gap)])
    dates = np.concatenate([np.pad(days.index.to_numpy(), (0, len(gap)), "edge") for days in parts])
    sign = 1 if extreme == "max" else -1
    spikes = [
        (site, f"{series[day]:g} at {site} on {np.datetime_as_string(dates[day], 'D')}")
        for site, series in zip(parts[0].columns, readings.T, strict=True)
        for day in _spikes(sign * series)
    ]
    sites = site_index([site for site, _ in spikes])
    for group in site_groups(sites):
        found = [text for _, text in compress(spikes, group)]
        rest = f" and {len(found) - _MOST_LISTED:,} more" if len(found) > _MOST_LISTED else ""
        warn(
            "data.spikes",
            f"Far out of line with the days around it: {', '.join(found[:_MOST_LISTED])}{rest}. "
            "Each was kept; remove it from the daily data if it is an error.",
            sites[group].unique(),
        )


def warn_of_wrong_season(
    daily: Any, season: tuple[str, str], extreme: str, window: Window, aggregate: str | None
) -> None:
    """Warn of the sites whose extremes mostly fall outside a season of whole months."""
    table, sign = checked_days(daily), 1 if extreme == "max" else -1
    months = table.index.month.to_numpy()
    inside = (months >= int(season[0][:2])) & (months <= int(season[1][:2]))
    values = sign * table.to_numpy()
    if np.isnan(values[~inside]).all():
        return
    marked = _extreme_days(values)
    wrong = _has_few_extremes(inside, marked, np.isfinite(values))
    wrong |= _is_usually_exceeded(table, season, sign, window, aggregate)
    if wrong.any():
        commonest = np.bincount(months, marked[:, wrong].sum(axis=1)).argmax()
        warn_at(
            table.columns,
            wrong,
            "data.wrong-season",
            "The season is June to August by default, but the "
            + ("highest" if extreme == "max" else "lowest")
            + " values at {sites} mostly fall outside it"
            + (f", above all in {month_name[int(commonest)]}." if extreme == "max" else "."),
            f"Name the season that you mean, even this one, with {argument('season')}.",
        )


def warn_of_gaps_at_extremes(
    seasons: dict[int, pd.DataFrame], extremes: pd.DataFrame, extreme: str
) -> None:
    """Warn of the seasons that were kept, but lack the days on which most extremes fall."""
    if len(seasons) < _FEWEST_SEASONS:
        return
    length = min(map(len, seasons.values()))
    values = np.array([days.to_numpy()[:length] for days in seasons.values()])
    missing = np.isnan(values)
    gappy = np.flatnonzero((missing.any(axis=1) & extremes.notna().to_numpy()).any(axis=0))
    values, missing = values[..., gappy] * (1 if extreme == "max" else -1), missing[..., gappy]
    marked = _extreme_days(values.reshape(len(seasons) * length, -1)).reshape(values.shape)
    rate = marked.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
    rate = uniform_filter1d(rate, _SMOOTHING_DAYS, axis=0)
    lost = (missing * rate).sum(axis=1) / rate.sum(axis=0)
    is_biased = (lost > 0.5) & (lost > 2 * missing.mean(axis=1)) & extremes.iloc[:, gappy].notna()
    _warn_of_seasons(
        is_biased,
        "data.telling-gaps",
        "Some seasons lack the days on which most of their site's extremes fall, so their values "
        "are probably too mild",
        f"Raise {argument('min_coverage')} to leave them out.",
    )


def warn_of_hidden_days(
    totals: Mapping[int, Sequence[MultiDayTotal]], extremes: pd.DataFrame
) -> None:
    """Warn of the seasons in which a multi-day total may include the wettest day."""
    hidden = np.zeros(extremes.shape, dtype=bool)
    for year, own in totals.items():
        for total in own:
            at = extremes.index.get_loc(year), extremes.columns.get_loc(total.site)
            hidden[at] |= total.amount > extremes.iat[at]
    _warn_of_seasons(
        pd.DataFrame(hidden, extremes.index, extremes.columns),
        "data.hidden-extremes",
        "A total over several days is above the wettest single day, and may hold a wetter one",
    )


def without_short_seasons(
    table: pd.DataFrame, coverage: pd.DataFrame, least: float
) -> pd.DataFrame:
    """Set seasons with low coverage to missing, and warn of those that are not wholly empty."""
    short = np.argwhere((coverage < least) & (coverage > 0))
    if len(short):
        # Capped, so that a year which lacks one day is not shown as 100%.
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


class _SeasonWithGaps(tuple[str, str]):
    """The ``season`` in a table's ``attrs``, which also carries the values of its short seasons.

    Under a key of their own they would make the ``attrs`` of two tables of one index differ, and
    `pandas.concat` would then drop the whole description.
    """

    short_seasons: str


def note_short_seasons(
    table: pd.DataFrame,
    seasons: dict[int, pd.DataFrame],
    seen: pd.DataFrame,
    coverage: pd.DataFrame,
) -> None:
    """Store in a table's ``attrs`` the partial index, `seen`, of each season that it omits.

    The last season is listed even if it was kept, provided that it lacks its last day. It is all
    one JSON string, since pandas copies ``attrs`` in every operation.
    """
    gaps = [np.isnan(days.to_numpy()) for days in seasons.values()]
    missing = np.array([gap.sum(axis=0) for gap in gaps])
    begun = np.array([~gap.all(axis=0) for gap in gaps])
    values, years = table.to_numpy(), table.index.tolist()
    listed = begun & np.isnan(values)
    listed[-1] |= begun[-1] & gaps[-1][-1]
    figures, by_site = np.stack([seen, coverage, missing], axis=-1), {}
    for site in np.flatnonzero(listed.any(axis=0)):
        last_kept = np.flatnonzero(~np.isnan(values[:, site]))[-1:]
        by_site[str(table.columns[site])] = {
            "last_kept": [[years[k], values[k, site]] for k in last_kept],
            "seasons": [[years[k], *figures[k, site]] for k in np.flatnonzero(listed[:, site])],
        }
    if by_site:
        season = table.attrs["season"] = _SeasonWithGaps(table.attrs["season"])
        season.short_seasons = json.dumps(by_site, separators=(",", ":"))


def metadata_of(table: object) -> dict[str, Any]:
    """Return a table's ``attrs`` as plain values, with its short seasons under their own key."""
    metadata = dict(getattr(table, "attrs", {}))
    if isinstance(season := metadata.get("season"), _SeasonWithGaps):
        metadata |= {"season": tuple(season), "short_seasons": season.short_seasons}
    return metadata


def short_seasons(table: pd.DataFrame, metadata: Mapping[Any, Any]) -> pd.DataFrame:
    """List the seasons stored by `note_short_seasons` that still apply to a table or its subset.

    Returns
    -------
    DataFrame
        One row per season: its ``site`` and ``year``; the ``value`` over the observed days; its
        ``coverage`` and ``missing`` days; and whether it ``is_kept`` in the table.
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
            elif abs(values[year] - value) > 1e-6 * abs(value):  # Units or site names changed.
                last = -np.inf
        found = [season for season in own["seasons"] if first <= season[0] <= last]
        rows += [(site, *season) for season in found]
        kept += [not np.isnan(values.get(season[0], np.nan)) for season in found]
    return pd.DataFrame(rows, columns=_SHORT_SEASON_COLUMNS).assign(
        is_kept=np.array(kept, dtype=bool)
    )


def _warn_of_seasons(chosen: pd.DataFrame, code: str, message: str, remedy: str = "") -> None:
    rows, columns = np.nonzero(chosen.to_numpy())
    for group in site_groups(chosen.columns[columns]):
        sites, years = chosen.columns[columns[group]], chosen.index[rows[group]]
        listed = some([f"{site} in {year}" for site, year in zip(sites, years, strict=True)])
        warn(code, f"{message}: {listed}.", sites.unique(), remedy, count=len(sites))


def _extreme_days(values: Floats) -> Mask:
    """Mark the highest `_EXTREME_SHARE` of each column, including ties."""
    present = np.isfinite(values).sum(axis=0)
    ranks = (present * _EXTREME_SHARE).astype(int)
    return values >= -np.sort(-values, axis=0)[ranks, np.arange(values.shape[1])]


def _has_few_extremes(inside: Mask, marked: Mask, present: Mask) -> Mask:
    """Return whether a season has significantly few extreme days, under half of those expected."""
    share = present[inside].sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    within, everywhere = marked[inside].sum(axis=0), marked.sum(axis=0)
    is_few = 2 * within < everywhere * share
    return is_few & (bdtr(within, everywhere, share) < _SIGNIFICANCE)


def _is_usually_exceeded(
    table: pd.DataFrame, season: tuple[str, str], sign: int, window: Window, aggregate: str | None
) -> Mask:
    """Return whether the annual extreme falls outside the season in most years of a long series."""

    def highest(span: tuple[str, str]) -> pd.DataFrame:
        seasons = split_seasons(table, span).items()
        rows = {
            y: np.fmax.reduce(sign * aggregate_windows(d, window, aggregate)) for y, d in seasons
        }
        return pd.DataFrame(rows).T

    shortfall = highest(("01-01", "12-31")) - highest(season)
    years = shortfall.count().to_numpy()
    return (years >= _FEWEST_YEARS) & (2 * (shortfall > 0).sum().to_numpy() > years)


def _spikes(series: Floats) -> Indices:
    changes = np.abs(np.diff(series))
    changes = changes[changes > 0]
    if len(changes) < _FEWEST_CHANGES:
        return np.array([], dtype=int)
    showery = np.count_nonzero(series == 0) > 0.2 * np.count_nonzero(np.isfinite(series))
    quantile, multiple = _RAIN_SPIKE_LIMIT if showery else _SPIKE_LIMIT
    floor = series - multiple * np.quantile(changes, quantile, method="lower")
    neighbours = np.array([np.roll(series, shift) for shift in _NEIGHBOURS])
    # One neighbour may be near, since errors also come in pairs.
    near, far = (neighbours >= floor).sum(axis=0), (neighbours < floor).sum(axis=0)
    return np.flatnonzero((near <= 1) & (far > near))
