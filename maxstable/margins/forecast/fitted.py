"""The designs of the forecasting margins, the selection of usable sites, and `FittedForecast`."""

from collections.abc import Collection, Hashable
from typing import ClassVar, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import warn, warn_at
from maxstable._core.messages import check_count, quoted
from maxstable._core.typing import Floats, Mask, Sites
from maxstable.exceptions import InputError
from maxstable.margins.data import Record, learn_origin
from maxstable.margins.design import (
    Covariates,
    MarginDesign,
    calendar,
    far_period_message,
    in_years,
    is_far,
)
from maxstable.margins.diagnostics import warn_of_outliers, warn_unless_extremes, without_faults
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FittedMargin, names_of
from maxstable.margins.forecast.climate import POOL, Climate, Panel
from maxstable.margins.forecast.distributions import BlendedGEV, PredictiveDistribution
from maxstable.margins.forecast.neighbours import (
    LEAST_SITES,
    Places,
    interpolate,
    named_like,
    neighbour_matrix,
    warn_of_remote_places,
)

#: The years of data that a site needs on its own, and if its spread can be pooled with others.
FULL_RECORD, SHORT_RECORD = 8, 3


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ForecastDesign(MarginDesign):
    """The fields are the arguments of `ForecastMargin`."""

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.covariates is None:
            return
        if "year" in self.covariates.columns:
            raise InputError(
                "covariates has a column 'year'. The years belong in its index, as from "
                "covariates.set_index('year'); the margin has a trend of its own."
            )
        names = self.covariates.columns
        if not names.is_unique or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"Each covariate needs a name of its own, for `at` to use; got {names.tolist()}."
            )

    @property
    def year_covariates(self) -> list[str]:
        """The year, and every column of `covariates`."""
        return self.known_by_year

    @property
    def pools_sites(self) -> bool:
        """True: a forecasting margin always pools its sites."""
        return True


@attrs.frozen(eq=False, slots=False, kw_only=True)
class TotalDesign(ForecastDesign):
    """The fields are the arguments of `TotalMargin`."""

    margin_type: ClassVar[str] = "total"


def _days(days: int | None) -> int | None:
    return None if days is None else check_count("days", days, 2)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class CountDesign(ForecastDesign):
    """The fields are the arguments of `CountMargin`, and a resolution of 1."""

    margin_type: ClassVar[str] = "count"

    days: int | None = attrs.field(default=None, converter=_days)


def usable_record(
    design: ForecastDesign, record: Record, table: pd.DataFrame | None, is_stuck: Mask
) -> Record:
    """Return the data without sites that are dropped, or forecast from their neighbours alone.

    `is_stuck` marks the sites whose observations do not vary as they should.
    """
    placed = Places.of(table, record.sites).known
    if table is not None and (placed.any() or not record.sites.isin(table.index).any()):
        warn_at(
            record.sites,
            ~placed,
            "data.no-coordinates",
            "sites has no coordinates for {sites}, which therefore cannot learn from neighbours.",
        )
    full = (record.count >= FULL_RECORD) & ~is_stuck
    needed = SHORT_RECORD if full.sum() >= POOL else FULL_RECORD
    thin = (record.count < needed) | (is_stuck & (record.count < FULL_RECORD))
    lent = thin & placed & ((full & placed).sum() >= LEAST_SITES)
    warn_at(
        record.sites,
        lent & (record.count > 0),
        "data.thin-record",
        "Too few readings at {sites} to use: the forecast there is from the neighbours alone.",
    )
    record, is_stuck = record.select(~lent), is_stuck[~lent]
    faults = {
        k: f"has too few years of data ({count}; it needs at least {needed})"
        if count < needed
        else f"is constant at {record.ordered[k, 0]:g}"
        for k, count in enumerate(record.count)
        if count < needed or is_stuck[k]
    }
    return without_faults(record, faults, design.on_unusable)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedForecast(FittedMargin):
    """The estimates of a `ForecastDesign`.

    Attributes
    ----------
    climate : Climate
        The model of the fitted sites, with minima negated to maxima.
    is_plug_in : bool
        Whether its distributions leave out parameter uncertainty.
    """

    design: ForecastDesign
    sites: pd.Index
    climate: Climate
    is_plug_in: bool = False

    def __attrs_post_init__(self) -> None:
        if len(self.climate.loading) != len(self.sites):
            raise ValueError("the climate of a margin does not match its sites")

    @classmethod
    def estimate(cls, design: ForecastDesign, record: Record, start: Self | None) -> Self:
        """Fit the climate at the sites that have usable data."""
        warn_unless_extremes(design, record)
        table = named_like(design.sites, record.sites)
        record = usable_record(design, record, table, is_stuck=record.distinct == 1)
        warn_of_outliers(record)
        origin = learn_origin(record, design.resolution)
        panel = as_panel(design, record, table, design.sign * record.values)
        panel = attrs.evolve(panel, rounding=(design.resolution or 0) ** 2 / 12)
        climate = Climate.fit(panel, start.warm_start(record) if start else None)
        return cls(design=design, sites=record.sites, origin=origin, climate=climate)

    def warm_start(self, record: Record) -> Climate | None:
        """Return the climate as a starting point, but only for a resample of the same data.

        A fit to fewer years must learn nothing from the later ones, or a backtest would look ahead.
        """
        own = self.record
        same_size = len(record.years) == len(own.years) and record.sites.equals(own.sites)
        return self.climate if same_size and record.years.isin(own.years).all() else None

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> Distribution:
        """Return the distribution of new observations, periods by sites."""
        climate = self._climate_at(sites)
        distribution = (
            climate.plug_in_distribution if self.is_plug_in else climate.predictive_distribution
        )
        return self._of_readings(distribution(climate.timeline.periods(periods)))

    def distribution_by_year(self, years: Collection[Hashable], sites: Sites) -> Distribution:
        """Like `predict`, but station-years in the fit get their in-sample distribution.

        The fit is drawn towards them, so under the predictive one they would look too ordinary.
        """
        years = years if isinstance(years, pd.Index) else pd.Index(list(years))
        if self.is_plug_in or not (seen := self._was_fitted(years, names_of(sites))).any():
            return super().distribution_by_year(years, sites)
        climate = self._climate_at(sites)
        periods = climate.timeline.periods(in_years(self.design, years))
        past = climate.hindsight_distribution(periods)
        if seen.all():
            return self._of_readings(past)
        new = climate.predictive_distribution(periods)
        pairs = (past.location, new.location), (past.scale, new.scale), (past.shape, new.shape)
        location, scale, shape = (np.where(seen, *pair) for pair in pairs)
        return self._of_readings(
            PredictiveDistribution(location, scale, shape, ~seen * new.shared_error)
        )

    @property
    def is_forecast(self) -> bool:
        """Whether its distributions include parameter uncertainty: true unless a `plug_in`."""
        return not self.is_plug_in

    def plug_in(self) -> Self:
        """Return the margin without parameter uncertainty, as a bootstrap needs."""
        return attrs.evolve(self, is_plug_in=True)

    def summary(self) -> pd.DataFrame:
        """See `ForecastMargin.summary`."""
        climate, record, timeline = self.climate, self.record, self.climate.timeline
        if taken := sorted({"mean", "slope"} & set(timeline.means)):
            raise InputError(
                f"The summary has its own {taken[0]}_std_error, so it has no column for that of "
                f"the covariate {quoted(taken[0])}. Give the covariate another name."
            )
        common = climate.common[np.zeros(len(self.sites), dtype=int)]
        total = climate.own + common.scaled(climate.loading)
        mean, gain = self._mean_and_gain()
        errors = np.sqrt(np.diagonal(total.covariance, axis1=1, axis2=2))

        def effect(term: int, per_unit: float) -> tuple[Floats, Floats]:
            factor = gain * per_unit
            return factor * total.coefficients[:, term], np.abs(factor) * errors[:, term]

        last = np.where(record.observed, calendar(record.years), -np.inf).argmax(axis=1)
        columns = {
            "years": record.count,
            "last_year": record.years[last],
            "mean": mean,
            "mean_std_error": np.abs(gain) * np.sqrt(total.variance(timeline.now)[0]),
        }
        trend = len(timeline.means) + 1
        columns["slope"], columns["slope_std_error"] = effect(trend, timeline.pace)
        for term, (name, deviation) in enumerate(timeline.deviations.items(), 1):
            columns[f"{name}_effect"], columns[f"{name}_std_error"] = effect(term, 1 / deviation)
        return pd.DataFrame(columns, site_index(record.sites).rename("site"))

    def _mean_and_gain(self) -> tuple[Floats, Floats]:
        """Return each site's current expected value, and its derivative in the climate's level."""
        sign = np.full(len(self.sites), float(self.design.sign))
        return sign * self.climate.mean(self.climate.timeline.now)[0], sign

    def _climate_at(self, sites: Sites) -> Climate:
        """Return the climate at `sites`, interpolating it at those that were not fitted."""
        names = names_of(sites)
        rows = site_index(self.sites).get_indexer(names)
        if isinstance(sites, pd.DataFrame):
            self._warn_of_moved_sites(sites, names[rows >= 0])
        if (rows >= 0).all():
            return self.climate[rows]
        table, new = self._site_table, names[rows < 0]
        known = Places.of(table, self.sites)
        source = sites if isinstance(sites, pd.DataFrame) else table
        wanted = Places.of(source, new)
        lenders = np.flatnonzero(known.known & (self.record.count >= FULL_RECORD))
        if not wanted.known.all():
            self._refuse_unplaced(new[~wanted.known], source)
        if len(lenders) < LEAST_SITES or wanted.points.shape[1] != known.points.shape[1]:
            raise InputError(
                f"Site {quoted(new[0])} has no record. A forecast from its neighbours needs "
                f"{LEAST_SITES} sites with {FULL_RECORD} years, and coordinates of the same kind."
            )
        warn_of_remote_places(known[lenders], wanted, new)
        borrowed = interpolate(self.climate[lenders], known[lenders], wanted)
        rows[rows < 0] = len(self.sites) + np.arange(len(new))
        return self.climate.joined(borrowed)[rows]

    @property
    def _site_table(self) -> pd.DataFrame | None:
        """The design's table of sites, under the names of the data's columns."""
        assert self.data is not None
        return named_like(self.design.sites, self.data.columns)

    def _warn_of_moved_sites(self, table: pd.DataFrame, fitted: pd.Index) -> None:
        """Warn if the table gives other coordinates to a fitted site's name or row number."""
        given, own = (Places.of(each, fitted).points for each in (table, self._site_table))
        if given.shape == own.shape:
            warn_at(
                fitted,
                np.linalg.norm(given - own, axis=1) > 1e-6 * np.linalg.norm(own, axis=1),
                "data.moved-site",
                "The table gives {sites} other coordinates than the fit had. They are ignored: "
                "the forecast is that of the fitted site.",
                "Give a new place a name of its own.",
            )

    def _refuse_unplaced(self, names: pd.Index, table: pd.DataFrame | None) -> None:
        assert self.data is not None
        if names[0] in self.data.columns:
            raise InputError(f"Site {quoted(names[0])} was dropped from the fit as unusable.")
        listed = self.sites if table is None else self.sites.union(table.index, sort=False)
        locate(names, listed, "the margin")
        raise InputError(
            f"Site {quoted(names[0])} has no record, and no coordinates to find its neighbours by: "
            "it needs 'x' and 'y', or 'lon' and 'lat'."
        )

    def _of_readings(self, distribution: BlendedGEV | PredictiveDistribution) -> Distribution:
        """Convert a distribution on the climate's scale to that of the observations."""
        return attrs.evolve(
            distribution, location=self.design.sign * distribution.location, **self.convention
        )

    def _was_fitted(self, years: pd.Index, names: pd.Index) -> Mask:
        record = self.record
        seen = pd.DataFrame(record.observed.T, record.years, site_index(record.sites))
        seen = seen if record.years.is_unique else seen.groupby(level=0).any()
        return seen.reindex(index=years, columns=names, fill_value=False).to_numpy(dtype=bool)

    def _check_period(self, period: Covariates, sites: Sites) -> None:
        for name, seen in in_years(self.design, self.record.years).items():
            if is_far(period[name], seen.min(), seen.max()).any():
                message = far_period_message(name, period[name][0], seen.min(), seen.max())
                warn("fit.far-period", message)


def as_panel(
    design: ForecastDesign, record: Record, table: pd.DataFrame | None, values: Floats
) -> Panel:
    """Return a `Panel` of `values` (sites by years), with their covariates and neighbours."""
    covariates = in_years(design, record.years)
    order = np.argsort(covariates["year"], stable=True)
    if (n_years := len(np.unique(covariates["year"]))) < FULL_RECORD // 2:
        raise InputError(f"X has only {n_years} distinct years; its index must hold the years.")
    return Panel(
        values.T[order],
        {name: column[order] for name, column in covariates.items()},
        neighbour_matrix(Places.of(table, record.sites)),
    )
