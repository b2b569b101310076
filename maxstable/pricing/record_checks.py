"""Findings about what the record says of the year priced: a trend that was missed, or nothing."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from maxstable._core.blocks import are_positions, site_index
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import listing
from maxstable._core.output import money
from maxstable._core.typing import At, Floats, Indices
from maxstable.margins.data import Record
from maxstable.margins.distributions import Law
from maxstable.margins.fitted import FittedMargin, normal_scores
from maxstable.models.perils import FittedPerils
from maxstable.pricing.integrated import IntegratedBook
from maxstable.pricing.mixed import AnyBook
from maxstable.pricing.quadrature.payout import integrate_payouts
from maxstable.pricing.short_seasons import (
    RECENT_YEARS,
    short_seasons_of,
    warn_of_begun_season,
    warn_of_short_seasons,
)

#: The chance of a false alarm from each of two tests: of the sites together, and of each alone.
_LEVEL = 0.02
_MATTERS = 0.1
_FEWEST_YEARS, _LONG_AGO = 10, 10


@attrs.frozen(eq=False)
class _Moved(Law):
    """Another law, shifted and stretched to this `location` and `scale`."""

    law: Law

    def rate(self, level: ArrayLike) -> Floats:
        standard = (np.asarray(level) - self.location) / self.scale
        return self.law.rate(self.law.location + self.law.scale * standard)

    def level(self, rate: ArrayLike) -> Floats:
        standard = (self.law.level(rate) - self.law.location) / self.law.scale
        return self.location + self.scale * standard


def _drifted(law: Law, shift: float, stretch: float) -> Law:
    """The law with its median shifted, and stretched about that median."""
    median = law.level(math.log(2))
    location = median + shift + stretch * (law.location - median)
    return _Moved(location, stretch * law.scale, law.shape, law, **law.convention)


def check_record(book: AnyBook, weather: FittedPerils, at: At) -> None:
    """Warn where the record at the book's sites contradicts the margin, or is not up to date."""
    named = dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
    year, parts = named.get("year"), book.parts
    begun = warn_of_begun_season(book, weather, year) if year else ()
    check_years(parts.labels, parts.sites, weather, year, begun)
    warn_of_short_seasons(book, weather, at, year or math.inf)
    for margin, positions, rows in _on_record(parts.sites, weather):
        if not margin.is_forecast:  # A forecast has weighed the trend.
            _misses_trend(parts.take(positions), margin, rows, year or _next_year(margin))


def check_years(
    names: pd.Index,
    sites: Sequence[Hashable],
    weather: FittedPerils,
    year: float | None,
    begun: Collection[Hashable] = (),
) -> None:
    """Warn of the named contracts whose site's record is old, has gaps, or holds the year priced.

    Those whose season has `begun` have a warning of their own about that year.
    """
    for margin, positions, rows in _on_record(sites, weather):
        labels, priced = names[positions], year or _next_year(margin)
        _ended_long_ago(labels, margin.record, rows, priced)
        if margin.is_forecast:
            others = ~labels.isin(begun) | (margin.record.years.max() > priced)
            _has_seen_year(labels[others], margin.record, rows[others], priced)
            _has_recent_gaps(labels, margin, rows)


def _on_record(
    sites: Sequence[Hashable], weather: FittedPerils
) -> Iterator[tuple[FittedMargin, list[int], Indices]]:
    """Each margin, with the contracts whose sites are in its record, and their rows there."""
    for peril in weather.split(sites):
        margin = peril.model.margin
        if margin.data is None or not _is_calendar(margin.record.years):
            continue
        rows = site_index(margin.record.sites).get_indexer(site_index(peril.sites))
        if (rows >= 0).any():
            yield margin, peril.positions[rows >= 0].tolist(), rows[rows >= 0]


def _next_year(margin: FittedMargin) -> float:
    return float(margin.record.years.max() + 1)


def _is_calendar(years: pd.Index) -> bool:
    return years.dtype.kind in "iuf" and not are_positions(years) and years.is_unique


def _ended_long_ago(labels: pd.Index, record: Record, rows: Indices, year: float) -> None:
    last = np.where(record.observed[rows], record.years, -np.inf).max(axis=1)
    if len(stale := labels[year - last > _LONG_AGO].unique()):
        warn(
            "price.old-record",
            f"The record behind {listing(stale)} ends {year - last.min():g} years before "
            f"{year:g}, the year priced, so any change since is unseen.",
            stale,
            "Add the recent years, or price on a station that is still open.",
            last_year=last.min(),
            year=year,
        )


def _has_seen_year(labels: pd.Index, record: Record, rows: Indices, year: float) -> None:
    years, seen = record.years.to_numpy(), record.observed[rows]
    if len(past := labels[(seen & (years >= year)).any(axis=1)].unique()):
        warn(
            "price.past-year",
            f"The record behind {listing(past)} runs to {years.max():g}, so the fit has seen "
            f"{year:g}, the year priced. That is no forecast.",
            past,
            "Price a later year. A backtest shows what would have been forecast.",
            year=year,
        )


def _has_recent_gaps(labels: pd.Index, margin: FittedMargin, rows: Indices) -> None:
    """Warn of gaps in the years that count most. Short seasons have a warning of their own."""
    record, short = margin.record, short_seasons_of(margin)
    years, seen = record.years.to_numpy(), record.observed[rows]
    dropped = short[
        ~short["is_kept"] & short["year"].between(years.max() - RECENT_YEARS + 1, years.max())
    ]
    explained = dropped["site"].value_counts().reindex(record.sites[rows], fill_value=0).to_numpy()
    recent = seen[:, years > years.max() - RECENT_YEARS].sum(axis=1)
    age = years.max() + 1 - np.where(seen, years, np.inf).min(axis=1)
    gaps = np.where(recent > 0, np.minimum(age, RECENT_YEARS) - recent - explained, 0)
    if len(patchy := labels[gaps >= RECENT_YEARS / 3].unique()):
        remedy = "If a season lacks only a day or two, admit it with {}, such as 0.98."
        warn(
            "price.recent-gaps",
            f"The record behind {listing(patchy)} lacks up to {gaps.max():g} of the last "
            f"{RECENT_YEARS} seasons, which the forecast and the history leave out.",
            patchy,
            remedy.format("min_coverage"),
            remedy.format("--min-coverage"),
            missing=gaps.max(),
        )


def _misses_trend(book: IntegratedBook, margin: FittedMargin, rows: Indices, year: float) -> None:
    distinct, of_contract = np.unique(rows, return_inverse=True)
    shift, stretch = (part[of_contract] for part in missed_drift(margin, distinct, year))
    flagged = np.flatnonzero((shift != 0) & np.isfinite(book.mean)).tolist()
    if not flagged:
        return
    laws = [_drifted(book.laws[k], shift[k], stretch[k]) for k in flagged]
    payouts = integrate_payouts([book.contracts[k] for k in flagged], laws)
    moved = book.mean
    moved[flagged] = [payout.mean for payout in payouts]
    matters = ~np.isclose(moved, book.mean, rtol=_MATTERS, atol=0)
    if matters.any():
        priced, drifting = book.mean[matters].sum(), moved[matters].sum()
        lack = "that differs from the margin's" if margin.has_trend else "that the margin lacks"
        warn(
            "price.missed-trend",
            f"The record has a trend {lack}. Carried on to {year:g}, it makes the expected payout "
            f"of {listing(book.labels[matters].unique())} about {money(drifting)}, not "
            f"{money(priced)}.",
            book.labels[matters].unique(),
            "Price with ForecastMargin.",
            f"Price with --forecast {year:g}.",
            priced=priced,
            with_trend=drifting,
        )


def missed_drift(margin: FittedMargin, rows: Indices, year: float) -> tuple[Floats, Floats]:
    """At some sites, how far a line through the residuals has moved by `year`; 0 if it is chance.

    Also the share of their spread that is left about the line.

    The residuals are normal scores. Each site is tested at its share of `_LEVEL`, and all
    together by their yearly sums, since sites share their years.
    """
    record = margin.record
    values, seen = record.values[rows].T, record.observed[rows].T
    with collect_findings():
        law = margin.law_by_year(record.years, record.sites[rows])
    scores = normal_scores(law.frechet(values)).clip(-4, 4)
    years = np.where(seen, record.years.to_numpy(dtype=float)[:, None], np.nan)
    x, y, residuals = (
        np.nan_to_num(a - np.nanmean(a, axis=0)) for a in (years, scores, values - law.location)
    )
    count, squares = seen.sum(axis=0), np.square(x).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        r = (x * y).sum(axis=0) / np.sqrt(squares * np.square(y).sum(axis=0))
        alone = 2 * stdtr(count - 2, -np.abs(r) * np.sqrt((count - 2) / (1 - r * r)))
        by_year = (x * y).sum(axis=1)
        together = 2 * ndtr(-abs(by_year.sum()) / np.linalg.norm(by_year))
        drift = (x * residuals).sum(axis=0) / squares * (year - np.nanmean(years, axis=0))
    is_real = (count >= _FEWEST_YEARS) & ((alone < _LEVEL / len(rows)) | (together < _LEVEL))
    return np.where(is_real, drift, 0.0), np.sqrt(1 - r * r)
