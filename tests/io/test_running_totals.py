"""Synthetic rain that runs up through an hour or a day, and values for the preceding period."""

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Readings are more|Days that lack|The readings were)"
)


def showers(seed, days=40, count=25):
    """Rain by the minute, in hundredths of an inch."""
    rng = np.random.default_rng(seed)
    rain = np.zeros(days * 1440)
    for start in rng.integers(1440, len(rain) - 2000, count):
        length = rng.integers(20, 400)
        rain[start : start + length] += rng.poisson(rng.gamma(1, 0.3), length)
    return pd.Series(rain, pd.date_range("2021-03-01", periods=len(rain), freq="min", name="time"))


def since(rain, labels):
    return rain.groupby(labels).cumsum().rename("rain")


def by_day(amounts):
    return amounts.resample("D").sum()


def assert_days(daily, expected):
    assert len(daily) >= len(expected) - 2
    np.testing.assert_allclose(daily.iloc[:, 0], expected[daily.index], atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("minutes", "specials"),
    [([51], 0.04), ([0], 0.04), ([15, 35, 55], 0), ([*range(0, 60, 5), 53], 0)],
)
def test_reports_within_the_hour_are_not_added(write, seed, minutes, specials):
    rain = showers(seed)
    ends = (rain.index - pd.Timedelta(minutes=minutes[-1])).ceil("h")
    ends += pd.Timedelta(minutes=minutes[-1])
    so_far = since(rain, ends)
    is_special = (so_far > 0) & (np.random.default_rng(seed).random(len(rain)) < specials)
    reports = so_far[rain.index.minute.isin(minutes) | is_special]
    with pytest.warns(DataWarning, match="the hour's rain so far"):
        daily = read_daily(write(reports.to_csv()), "PRCP")
    assert_days(daily, by_day(rain.set_axis(ends - pd.Timedelta(minutes=1))))


@pytest.mark.filterwarnings("ignore:.*rain so far")
def test_reports_of_wet_hours_only(write):
    cells = {"09:20": 1, "09:51": 3, "10:07": 2, "10:51": 2, "11:51": 1}
    path = write("time,rain\n" + "".join(f"2001-07-01 {t},{v}\n" for t, v in cells.items()))
    assert read_daily(path, "PRCP", day_coverage=0).iat[0, 0] == 6


def test_the_routine_minute_may_change_and_an_hour_needs_its_routine_report(write):
    times = [*pd.date_range("2001-07-01 00:51", periods=48, freq="h")]
    times += [*pd.date_range("2001-07-03 00:56", periods=48, freq="h")]
    reports = pd.Series(0, pd.DatetimeIndex(times, name="time"), name="rain")
    for day, minute in (1, 51), (2, 30), (4, 56):
        reports[pd.Timestamp(2001, 7, day, 9, 10)] = 2
        reports[pd.Timestamp(2001, 7, day, 9, minute)] = 5
    path = write(reports.drop(pd.Timestamp("2001-07-02 09:51")).sort_index().to_csv())
    with pytest.warns(DataWarning, match="so far"):
        np.testing.assert_array_equal(read_daily(path, "PRCP").iloc[:, 0], [5, np.nan, 0, 5])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("step", ["10min", "30min", "h", "3h", "12h"])
def test_separate_amounts_are_added(write, seed, step):
    rain = showers(seed, count=[1, 3, 25][seed % 3]).resample(step).sum().rename("rain")
    assert_days(read_daily(write(rain.to_csv()), "PRCP"), by_day(rain))


@pytest.mark.parametrize(
    ("step", "zone", "period", "count"),
    [
        ("h", "America/New_York", "D", 25),
        ("h", "Asia/Tokyo", "D", 2),
        ("10min", "America/New_York", "D", 3),
        ("3h", "America/New_York", "D", 25),
        ("12h", "UTC", "D", 25),
        ("h", "UTC", "M", 25),
        ("h", "UTC", "Y", 25),
    ],
)
@pytest.mark.filterwarnings("ignore:.*rain so far")
def test_running_totals_are_refused(write, step, zone, period, count):
    rain = showers(1, count=count).tz_localize("UTC")
    totals = since(rain, rain.index.tz_convert(zone).tz_localize(None).to_period(period))
    with pytest.raises(InputError, match="running totals"):
        read_daily(write((totals.resample(step).last() / 10).to_csv()), "PRCP")


def ecmwf(series, name="tp", **attributes):
    xarray = pytest.importorskip("xarray")
    coordinates = {"time": series.index.to_numpy(), "lat": [1.0], "lon": [2.0]}
    values = series.to_numpy()[:, None, None]
    return xarray.DataArray(values, coordinates, list(coordinates), name, attributes)


@pytest.mark.parametrize("runs_up", [True, False])
@pytest.mark.parametrize(("step", "zone"), [("h", "UTC"), ("h", "Asia/Tokyo"), ("12h", "UTC")])
def test_era5_land_is_differenced_and_era5_is_not(write, runs_up, step, zone):
    amounts = showers(2).resample(step).sum()
    stored = (since(amounts, amounts.index.date) if runs_up else amounts).shift(1, step)
    expected = by_day(amounts.tz_localize("UTC").tz_convert(zone).tz_localize(None))
    for source in ecmwf(stored), write(stored.rename("tp").tz_localize("UTC").to_csv()):
        assert_days(read_daily(source, "PRCP", time_zone=zone), expected)


def test_era5_land_at_midnight_is_the_day_before_but_a_daily_statistic_is_not():
    totals = pd.Series([0.0, 50], pd.date_range("2001-07-01", periods=2))
    with pytest.warns(DataWarning, match="the day before"):
        assert read_daily(ecmwf(totals, GRIB_stepType="accum"), "PRCP").idxmax().item().day == 1
    summed = ecmwf(totals, GRIB_stepType="accum", cell_methods="time: sum")
    assert read_daily(summed, "PRCP").idxmax().item().day == 2


@pytest.mark.parametrize(
    ("titles", "element", "day"),
    [
        ("time,wind_gusts_10m,temperature_2m", "GUST", 1),
        ("time,temperature_2m,wind_gusts_10m", "TMAX", 2),
        ("time,mx2t,other", "TMAX", 1),
        ("time,tmax,hour ending", "TMAX", 1),
        ("time,tmax,other", "TMAX", 2),
    ],
)
def test_an_extreme_of_the_hour_before_midnight_belongs_to_that_day(write, titles, element, day):
    hours = pd.date_range("2001-07-01", periods=49, freq="h")
    rows = "".join(f"{time},{40 if n == 24 else n % 5},0\n" for n, time in enumerate(hours))
    assert read_daily(write(f"{titles}\n{rows}"), element).idxmax().item().day == day


def test_a_date_written_as_midnight_in_utc_stays(write):
    path = write("time,tmax\n2001-07-01T00:00Z,30\n")
    with pytest.warns(DataWarning, match="no effect"):
        assert read_daily(path, time_zone="America/Phoenix").index[0].day == 1
