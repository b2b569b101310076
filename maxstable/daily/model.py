"""`DailyModel`: fitting it, adding days to it, and drawing days from it."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from datetime import date
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from maxstable._core.blocks import locate
from maxstable._core.estimator import Estimator, design_of, fit_of, with_result
from maxstable._core.findings import Finding, record_findings, warn
from maxstable._core.forks import forked_map
from maxstable._core.messages import check_draws, listing, quoted, some
from maxstable._core.parallel import chunks, one_blas_thread, seeded_batches
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Seed
from maxstable.daily.climate import check_readings
from maxstable.daily.fitting import fit_element
from maxstable.daily.history import YEAR
from maxstable.daily.simulation import FittedElement
from maxstable.daily.weather import (
    BATCH_SIZE,
    BLOCK_SIZE,
    PLAUSIBLE_YEARS,
    STATIONS_AT_ONCE,
    DailyWeather,
)
from maxstable.exceptions import InputError
from maxstable.margins.forecast.estimators import ForecastMargin
from maxstable.margins.forecast.fitted import FULL_RECORD
from maxstable.models.weather import FittedWeather, weather_of

#: Days before the last so many years are kept as known, but are not fitted.
_MOST_YEARS = 80
_LEAST_SHARED_DAYS = 60


class DailyModel(Estimator[DailyWeather]):
    """A model of the days themselves, at all stations and for all elements.

    Every index is computed from the same simulated days, so one event has one price. The level of
    each season is forecast as `ForecastMargin` does, with the error of the fit in every draw. The
    days are a smoothed bootstrap of the historical data, whose far tails follow the forecast of
    each season's extreme. Days on record are kept, and the others are drawn given them.

    In a `Portfolio`, a contract's site is a `WeatherIndex` and a station.

    Parameters
    ----------
    sites : DataFrame, optional
        The coordinates of the stations, as for `ForecastMargin`.
    covariates : DataFrame, optional
        Further yearly covariates of the level, as for `ForecastMargin`. They must cover every year
        that is fitted or drawn.

    Attributes
    ----------
    findings_ : tuple of Finding
        The warnings raised by the fit.

    Notes
    -----
    A day's normal score comes from the quantiles of its month and the two beside it. For rain, each
    month keeps its own chance of a wet day and its own mean. An element of your own is treated like
    rain if it is never negative and often exactly 0. A draw is one past year, mixed with six others
    that have random signs and give 0.45 of its standard deviation (0.3 for rain).

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> daily = {"TMAX": ms.read_daily("example/daily", "TMAX").iloc[:, :2]}
    >>> july, station = ("07-01", "07-31"), daily["TMAX"].columns[0]
    >>> contracts = [
    ...     ms.FlatContract((ms.MaxIndex("TMAX", july), station), strike=40, payout=100),
    ...     ms.FlatContract((ms.CountIndex("TMAX", july, above=40), station), strike=1, payout=100),
    ... ]
    >>> book = ms.Portfolio(ms.DailyModel(), contracts).fit(daily)
    >>> book.price(at=2027).table["premium"].nunique()
    1
    """

    def __init__(
        self, sites: Coordinates | None = None, *, covariates: pd.DataFrame | None = None
    ) -> None:
        self.sites = sites
        self.covariates = covariates

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The warnings raised by the fit."""
        return self._fitted.findings

    def fit(self, X: Mapping[str, pd.DataFrame], y: None = None) -> Self:  # type: ignore[override]
        """Fit all the elements, for the whole year.

        Parameters
        ----------
        X : dict of DataFrame
            For each element, such as ``"TMAX"``, a table of dates by sites as `read_daily` gives
            it. Missing days are NaN.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        DailyModel
            The fitted model.
        """
        return super().fit(X)

    @working("Simulating")
    def sample(
        self, n_years: int, start: str | date, end: str | date, *, random_state: Seed = None
    ) -> pd.DataFrame:
        """Draw the days from `start` to `end`, many times over.

        Days on record are returned as they were. A station is NaN in the months for which it has
        too few years of data.

        Parameters
        ----------
        n_years : int
            The number of independent draws.
        start, end : str or date
            The first and last day, such as ``"2027-06-01"``.
        random_state : int, Generator or RandomState, optional
            A seed, for a reproducible result.

        Returns
        -------
        DataFrame
            With rows ``(draw, date)`` and columns ``(element, site)``.
        """
        weather, dates = self._fitted, _dates_between(start, end)
        columns = [(e, site) for e, own in weather.elements.items() for site in own.climate.sites]
        check_draws("n_years", n_years, len(dates) * len(columns))
        batches = seeded_batches(n_years, BATCH_SIZE, random_state)
        weights = sparse.vstack([weather.draw_weights(*batch) for batch in batches], format="csr")
        days, first = np.empty((n_years, len(dates), len(columns))), 0
        with one_blas_thread():
            for element, own in weather.elements.items():
                for part in chunks(len(own.climate.sites), STATIONS_AT_ONCE):
                    stations = own.climate.sites[part]
                    plan, last = weather.plan(element, stations, dates, {}), first + len(stations)
                    for rows in chunks(n_years, max(BLOCK_SIZE // (len(dates) * len(stations)), 1)):
                        plan.draw(weights[rows], days[rows, :, first:last])
                    first = last
        return pd.DataFrame(
            days.reshape(-1, len(columns)),
            pd.MultiIndex.from_product([range(n_years), dates], names=["draw", "date"]),
            pd.MultiIndex.from_tuples(columns, names=["element", "site"]),
            copy=False,
        )

    def condition(self, daily: Mapping[str, pd.DataFrame]) -> Self:
        """Return a copy that also knows these days, with no refit.

        Parameters
        ----------
        daily : dict of DataFrame
            Tables of dates by sites, for some or all of the elements and stations. A value
            replaces the one on record for its day.

        Returns
        -------
        DailyModel
            The fitted copy. This model is not changed.
        """
        weather = self._fitted
        elements = dict(weather.elements)
        for element, table in weather.checked(daily).items():
            if element not in elements:
                raise InputError(f"The model has no {element}; it has {listing(elements)}.")
            known = elements[element].known
            if len(unknown := table.columns.difference(known.columns, sort=False)):
                warn(
                    "data.stations-not-fitted",
                    f"The model was not fitted to {element} at {listing(unknown)}, so those days "
                    "are not used.",
                    unknown,
                    "Check the spelling, or fit the model again.",
                )
            days = table.reindex(columns=known.columns).combine_first(known)[known.columns]
            check_readings(element, days)
            _warn_if_unlike_record(element, known, table)
            elements[element] = attrs.evolve(elements[element], known=days.asfreq("D"))
        return with_result(copy(self), attrs.evolve(weather, elements=elements))

    def _design(self) -> Any:
        return design_of(ForecastMargin(self.sites, covariates=self.covariates, on_unusable="drop"))

    def _fit(self, X: Any) -> DailyWeather:
        weather = DailyWeather(elements={}, design=self._design())
        tables = {e: table.dropna(how="all") for e, table in weather.checked(X).items()}
        units = {e: table.attrs["units"] for e, table in X.items() if table.attrs.get("units")}
        if len({units[e] for e in ("TMAX", "TMIN") if e in units}) > 1:
            raise InputError(f"TMAX is in {units['TMAX']} but TMIN in {units['TMIN']}; use one.")
        for element, table in tables.items():
            check_readings(element, table)
            if (sites := weather.design.sites) is not None:
                locate(table.columns, sites.index, "sites")
        dates = _fitted_dates(tables)

        def fit(element: str) -> FittedElement:
            fitted = fit_element(element, tables[element].reindex(dates), weather.design)
            return attrs.evolve(fitted, known=tables[element].asfreq("D"))

        with one_blas_thread(), record_findings() as findings:
            elements = dict(zip(tables, forked_map(fit, list(tables), "Fitting"), strict=True))
        return attrs.evolve(weather, elements=elements, units=units, fit_findings=tuple(findings))


@weather_of.register
def _weather_of_daily_model(model: DailyModel) -> FittedWeather:
    return fit_of(model) or DailyWeather(elements={}, design=design_of(model))


def _warn_if_unlike_record(element: str, known: pd.DataFrame, given: pd.DataFrame) -> None:
    """Warn of days that differ from those on record by more than corrections would."""
    means = {}
    for site in known.columns.intersection(given.columns, sort=False):
        # Only the latest, since the earlier days on record may have been adjusted for a break.
        both = pd.concat([known[site], given[site]], axis=1, sort=True).dropna().tail(365)
        old, new = both.to_numpy().T
        if len(both) >= _LEAST_SHARED_DAYS and np.abs(new - old).mean() > 0.2 * known[site].std():
            means[site] = f"at {quoted(site)} they average {new.mean():.3g}, not {old.mean():.3g}"
    if means:
        warn(
            "data.unlike-record",
            f"The days of {element} differ widely from those that the model has for the same "
            f"dates: {some([*means.values()])}. They are used, but its climate stays as fitted.",
            means,
            "Check their unit and station, or fit the model again.",
        )


def _fitted_dates(tables: dict[str, pd.DataFrame]) -> pd.DatetimeIndex:
    """Return the whole number of years, up to the last day on record, that all elements share."""
    first = min(table.index[0] for table in tables.values())
    last = max(table.index[-1] for table in tables.values())
    n_years = min(int(((last - first).days + 2) / YEAR), _MOST_YEARS)
    if n_years < FULL_RECORD:
        raise InputError(
            f"The daily method needs {FULL_RECORD} years of days, and these run only from "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    return pd.date_range(end=last, periods=round(n_years * YEAR))


def _dates_between(start: str | date, end: str | date) -> pd.DatetimeIndex:
    dates = pd.date_range(_checked_date("start", start), _checked_date("end", end))
    if dates.empty:
        raise InputError(f"end must not be before start; got {start} to {end}.")
    return dates


def _checked_date(name: str, value: str | date) -> date:
    # Not pandas' parser, which takes a number for nanoseconds and guesses the order in 01/06.
    with suppress(ValueError):
        if (day := date.fromisoformat(str(value)[:10])).year in PLAUSIBLE_YEARS:
            return day
    raise InputError(f"{name} must be a date such as '2027-06-01', got {value!r}.")
