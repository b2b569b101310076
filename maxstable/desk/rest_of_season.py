"""A season under way: its index so far, and the forecast of its remaining days."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import site_index
from maxstable._core.estimator import changed
from maxstable._core.findings import collect_findings, warn_at
from maxstable._core.messages import argument, listing
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.quality_checks import metadata_of
from maxstable.indices.seasons import split_seasons
from maxstable.margins.data import detect_resolution
from maxstable.margins.forecast.estimators import ForecastMargin
from maxstable.models.max_stable import MaxStableModel, Model, peril_of

#: With fewer years than this in which any day passed the threshold, its chance is only a guess.
_FEWEST_EVENTS = 3
#: A site's peaks are not fitted if more than this share of them have the same value.
_MOST_TIED_SHARE = 0.5
#: An observation this close to the threshold counts as equal to it.
_TIE_TOLERANCE = 1e-6


def last_known_day(tables: Iterable[pd.DataFrame], as_of: str | date | None) -> pd.Timestamp:
    """Return `as_of` as a date, or by default that of the last observation in these tables."""
    if as_of is None:
        return pd.DatetimeIndex([table.dropna(how="all").index.max() for table in tables]).max()
    if not isinstance(as_of, str | date | np.datetime64) or (
        isinstance(as_of, str) and not re.match(r"\d{4}\D\d\d?\D\d", as_of)
    ):
        raise InputError(
            f"{argument('as_of')} needs year, month and day, as in '2027-07-20'; got {as_of!r}."
        )
    return pd.Timestamp(as_of).tz_localize(None)


@attrs.frozen(eq=False)
class SeasonSoFar:
    """Daily observations, and one season whose days are known up to `as_of`."""

    index: WeatherIndex
    daily: pd.DataFrame
    year: int
    days: pd.DatetimeIndex
    as_of: pd.Timestamp

    @classmethod
    def cut(
        cls, index: WeatherIndex, daily: pd.DataFrame, year: int, as_of: str | date | None
    ) -> Self:
        """Select the season ending in `year`, known up to `as_of` or the last observation."""
        daily = daily.set_axis(daily.index.tz_localize(None).normalize())
        last = last_known_day([daily], as_of)
        calendar = pd.date_range(f"{year - 1}-01-01", f"{year}-12-31")
        days = split_seasons(pd.Series(0.0, calendar), index.season)[year].index
        season = cls(index, daily, year, days, last)
        if season.is_under_way and index.combine is None:
            raise InputError(
                f"The {index.describe()} cannot be valued in its season, since it does not follow "
                "from its values on the days so far and on the rest. If it does, set `combine` in "
                "its class. A DailyModel can value any index."
            )
        return season

    @property
    def is_over(self) -> bool:
        """Whether every day is known."""
        return self.as_of >= self.days[-1]

    @property
    def known(self) -> pd.DataFrame:
        """The observations of the season so far, with a row for every day."""
        return self.daily.reindex(self.days[self.days <= self.as_of])

    def index_so_far(self, sites: Sequence[Hashable]) -> pd.Series:
        """Return the index so far at each site; NaN where it has no value yet."""
        known = self.known[list(sites)]
        if known.empty:
            return pd.Series(np.nan, known.columns)
        if (silent := known.isna().all()).any():
            raise InputError(
                f"daily has no reading in this season at {listing(known.columns[silent])}."
            )
        warn_at(
            known.columns,
            known.isna().any().to_numpy(),
            "data.days-missing-so-far",
            f"Days up to {self.as_of:%Y-%m-%d} have no reading at {{sites}}, and count for "
            "nothing.",
            "Fill them in as the contract says.",
        )
        with collect_findings():
            return changed(self.index, min_coverage=0)(known).loc[self.year]

    @property
    def days_left(self) -> int:
        """How many days are still to come."""
        return int((self.days > self.as_of).sum())

    @property
    def runs(self) -> pd.Series:
        """For a spell, the length of each site's run of days that is under way; otherwise 0."""
        return self.index.run_under_way(self.known)

    @property
    def is_under_way(self) -> bool:
        """Whether some days are known, and some are still to come."""
        return not (self.known.empty or self.is_over)

    def rest_in_earlier_years(self, wanted: pd.DataFrame) -> pd.DataFrame:
        """Compute the index of the remaining days, at the earlier years and sites `wanted`.

        Each year is preceded by this season's latest days, as far back as a window or a run
        reaches. For a spell, the length of the current run is then subtracted.
        """
        carried = self.index.carried_days(self.known)
        first = carried.index[0] if len(carried) else self.days[-self.days_left]
        season = (f"{first:%m-%d}", self.index.season[1])
        daily = self.daily[self.daily.index < self.days[0]].copy()
        for day, readings in carried.iterrows():
            daily.loc[(daily.index.month == day.month) & (daily.index.day == day.day)] = (
                readings.to_numpy()
            )
        with collect_findings():
            table = changed(self.index, season=season)(daily)
        rest = table[table.index.isin(wanted.index)]
        rest = rest.where(wanted.reindex_like(rest)).dropna(how="all", axis=1)
        if self.runs.any():
            # A margin models a point mass at 0, but would smooth away one at the run's length.
            rest = (rest - self.runs[rest.columns]).clip(lower=0)
        rest.attrs = metadata_of(table)
        if self.runs.any():  # The values of short seasons would still include the runs.
            rest.attrs.pop("short_seasons", None)
        return rest

    def remaining_days(self, rest: pd.DataFrame) -> pd.DataFrame:
        """Return the observations behind `rest_in_earlier_years`: years and days by sites."""
        season = (f"{self.days[-self.days_left]:%m-%d}", self.index.season[1])
        seasons = split_seasons(self.daily[rest.columns], season)
        years = rest.index.intersection(list(seasons))
        days = pd.concat({year: seasons[year] for year in years}, names=["year", "day"])
        return days.where(rest.notna().reindex(days.index, level="year"))


@attrs.frozen
class SiteProgress:
    """A site's index so far, and how the remaining days combine with it.

    Attributes
    ----------
    so_far : float
        The index so far; NaN if it has no value yet.
    run : float
        The length of a spell that is under way, which the remaining days extend.
    most : float
        The upper bound on the index of the remaining days.
    settled : float or None
        The season's index, if nothing can change it.
    """

    index: WeatherIndex
    so_far: float
    run: float = 0.0
    most: float = math.inf
    settled: float | None = None

    def final(self, rest: Floats) -> Floats:
        """Return the season's index, given that of the remaining days."""
        if self.settled is not None:
            return np.full(np.shape(rest), self.settled)
        rest = self.run + np.minimum(rest, self.most)
        if math.isnan(self.so_far) or self.index.combine is None:  # The season has not begun.
            return rest
        return self.index.combine(self.so_far, rest)

    def breakpoints(self, levels: Floats) -> list[float]:
        """List the values of `rest` at which `final` may bend, or reach one of these levels."""
        so_far = np.nan_to_num(self.so_far)
        return [*(levels - self.run), *(levels - so_far), so_far - self.run, self.most]


@attrs.frozen(kw_only=True)
class _PeakProgress(SiteProgress):
    """A site's progress when the model is of the most extreme remaining day, not of the index.

    Attributes
    ----------
    sign : int
        +1 if that day is the highest, -1 if the lowest.
    gaps : tuple of float
        How far each day falls short of that peak in a typical year, ascending from 0.
    counts_others : bool
        Whether the index counts the days that do not pass the threshold.
    """

    threshold: float
    sign: int
    gaps: tuple[float, ...]
    counts_others: bool

    def final(self, rest: Floats) -> Floats:
        return super().final(self._rest(self.sign * (np.asarray(rest) - self.threshold)))

    def breakpoints(self, levels: Floats) -> list[float]:
        excess = np.array(self.gaps)
        if self.index.margin_type == "total":
            wanted = np.array(super().breakpoints(levels))
            wanted = wanted[np.isfinite(wanted), None]
            # The total is the greatest of the lines k * excess - sum(gaps[:k]).
            lines = (wanted + excess.cumsum()) / np.arange(1, len(excess) + 1)
            excess = np.append(excess, lines.min(axis=1))
        return list(self.threshold + self.sign * excess)

    def _rest(self, excess: Floats) -> Floats:
        gaps = np.array(self.gaps)
        if self.counts_others:  # A day exactly at the threshold counts.
            return self.most - np.searchsorted(gaps, excess - _TIE_TOLERANCE)
        days = np.searchsorted(gaps, excess + _TIE_TOLERANCE)
        if self.index.margin_type == "total":
            return np.maximum(days * excess - np.append(0, gaps.cumsum())[days], 0)
        return days.astype(float)


class RestForecast(NamedTuple):
    """A model of the remaining days, and the progress at each site that it covers."""

    model: Model
    progress: dict[Hashable, SiteProgress]


def forecast_rest(
    model: Model, season: SeasonSoFar, sites: Sequence[Hashable], wanted: pd.DataFrame
) -> list[RestForecast]:
    """Fit the model to the remaining days of the years and stations that are `wanted`.

    Sites whose index for those days hardly ever varies get a model of their most extreme day.
    """
    index, so_far, runs = season.index, season.index_so_far(sites), season.runs
    counts_days = index.unit == "days"
    most = season.days_left if counts_days else math.inf
    progress = {
        site: SiteProgress(index, value, runs[site], most, value if season.is_over else None)
        for site, value in so_far.items()
    }
    if not season.is_under_way:
        return [RestForecast(model, progress)]
    rest = season.rest_in_earlier_years(wanted)
    warn_at(
        so_far.index,
        runs[so_far.index].to_numpy() > 0,
        "price.run-under-way",
        "A run of days is under way at {sites}. It is given the usual chance of going on, which "
        "is too low, since weather persists.",
        "Add a weather forecast's days to daily, and move as_of past them.",
    )
    forecasts = []
    for counts_others in (False, True) if counts_days and index.combine is np.add else (False,):
        with suppress(InputError):
            forecasts += _forecast_by_peak(model, season, rest, progress, counts_others)
    served = {site for forecast in forecasts for site in forecast.progress}
    if others := {site: own for site, own in progress.items() if site not in served}:
        forecasts.insert(0, _forecast_by_index(model, rest, others, season.days_left))
    return forecasts


def _forecast_by_index(
    model: Model, rest: pd.DataFrame, progress: dict[Hashable, SiteProgress], days_left: int
) -> RestForecast:
    """Model the index of the remaining days, or fix it at its median if the fit fails."""
    sites = site_index(progress)
    with suppress(InputError):
        return RestForecast(_refit(model, rest, sites, days_left), progress)
    usual = _median_year(rest.reindex(columns=sites))
    settled = {
        site: attrs.evolve(own, settled=own.final(usual[site]).item())
        for site, own in progress.items()
    }
    return RestForecast(model, settled)


def _forecast_by_peak(
    model: Model,
    season: SeasonSoFar,
    rest: pd.DataFrame,
    progress: dict[Hashable, SiteProgress],
    counts_others: bool,
) -> list[RestForecast]:
    """Model the most extreme remaining day, where days hardly ever pass (or miss) the threshold.

    A history of zero counts says only that the event is rare, whether the threshold is one degree
    away or ten. The distribution of the most extreme day says how rare.
    """
    threshold = season.index.day_threshold
    usual = rest >= season.days_left if counts_others else rest == 0
    rare = rest.columns[(rest.count() - usual.sum()) < _FEWEST_EVENTS]
    sites = [site for site, own in progress.items() if site in rare and not own.run]
    if threshold is None or not sites:
        return []
    sign = -threshold.sign if counts_others else threshold.sign
    days = sign * season.remaining_days(rest)
    highest = days.groupby("year").max()
    peaks, peril = sign * highest, peril_of(model)
    given = peril.margin_estimator.get_params(deep=False)
    margin = ForecastMargin(
        given.get("sites"),
        extreme="max" if sign > 0 else "min",
        resolution=detect_resolution(peaks),
        covariates=given.get("covariates"),
        on_unusable="drop",
    )
    with collect_findings() as findings:
        refit = margin if peril.is_bare else MaxStableModel(margin, peril.process_estimator)
        refit.fit(peaks)
    # Peaks that mostly have one value, as in dry weather, have no extreme value distribution.
    tied = {site for f in findings if f.code == "data.zeros" for site in f.subjects}
    tied |= {s for s in sites if peaks[s].value_counts(normalize=True).max() > _MOST_TIED_SHARE}
    fitted, served = peril_of(refit).margin_estimator.sites_, {}
    for site in (site for site in sites if site in fitted and site not in tied):
        gaps = days[site].rsub(highest[site], level="year").dropna()
        typical = gaps.groupby(gaps.groupby("year").rank(method="first")).median().cummax()
        served[site] = _PeakProgress(
            **attrs.asdict(progress[site], recurse=False),
            threshold=threshold.level,
            sign=sign,
            gaps=tuple(typical.round(6).head(season.days_left)),
            counts_others=counts_others,
        )
    return [RestForecast(refit, dict(served))] if served else []


def _refit(model: Model, rest: pd.DataFrame, sites: pd.Index, days_left: int) -> Model:
    # A count of at most 1 is always at one of its bounds, which leaves nothing to fit.
    wanted = {"on_unusable": "drop", "days": max(days_left, 2)}
    names = {key: key.rpartition("__")[2] for key in model.get_params()}
    settings = {key: wanted[name] for key, name in names.items() if name in wanted}
    with collect_findings() as findings:  # Most would repeat those of the fit to whole seasons.
        refit = clone(model).set_params(**settings).fit(rest)
    if not sites.isin(peril_of(refit).margin_estimator.sites_).all():
        raise InputError("A site of the book was dropped.")
    dry, flat = (
        [site for finding in findings if finding.code == code for site in finding.subjects]
        for code in ("data.zeros", "data.hardly-varies")
    )
    warn_at(
        sites,
        sites.isin(flat),
        "price.rough-rest",
        "The days that are left gave the same index in nearly every year at {sites}, so the "
        "chance of any other is a rough guess.",
        "Set the value beside what those days brought in earlier years.",
    )
    warn_at(
        sites,
        sites.isin(dry),
        "price.rough-rest",
        "The days that are left often read 0 at {sites}, which the margin does not describe.",
        "Set the value beside what those days brought in earlier years.",
    )
    return refit


def _median_year(rest: pd.DataFrame) -> pd.Series:
    """Return each site's median year, for remaining days that vary too little to be fitted."""
    if rest.empty or rest.isna().all().any():
        raise InputError("daily needs the earlier years too, at every site of the book.")
    usual = rest.quantile(0.5, interpolation="nearest")
    otherwise = (rest.ne(usual) & rest.notna()).sum()
    worst = otherwise.idxmax()
    warn_at(
        rest.columns,
        otherwise.to_numpy() > 0,
        "price.rest-taken-as-usual",
        "The days that are left cannot be fitted, so at {sites} they are taken to be as in the "
        f"middle year, with no risk. They were otherwise in up to {otherwise[worst]} of "
        f"{rest[worst].count()} years.",
        "Value by hand any contract that those days could still change.",
    )
    return usual
