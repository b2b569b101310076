"""Synthetic readings within a day, gathered into days."""

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily

HOURS = pd.date_range("2001-03-23", "2001-03-28", freq="h", inclusive="left", name="time")
RNG = np.random.default_rng(0)
HEAT = pd.Series(RNG.normal(20, 5, len(HOURS)).round(1), HOURS, name="temperature (C)")
RAIN = pd.Series(RNG.exponential(1, len(HOURS)).round(1), HOURS, name="rain (mm)")


def assert_days(daily, expected):
    assert list(daily.index.date) == list(expected.index.date)
    np.testing.assert_allclose(daily.iloc[:, 0], expected)


@pytest.mark.parametrize(
    ("element", "series", "how"),
    [("TMAX", HEAT, "max"), ("TMIN", HEAT, "min"), ("PRCP", RAIN, "sum")],
)
@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M:%S", "%Y%m%d%H", "%m/%d/%Y %I:%M %p"]
)
def test_days_are_those_of_the_files_clock(write, element, series, how, spelling):
    daily = read_daily(write(series.to_csv(date_format=spelling)), element)
    assert_days(daily, series.resample("D").agg(how))


@pytest.mark.parametrize(
    ("titles", "spelling"),
    [
        ("Data;Hora", "%Y/%m/%d;%H%M"),
        ("year;month;day;hour;minute", "%Y;%m;%d;%H;%M"),
        ("Date;Time", "%Y-%m-%d;%H:%M"),
    ],
)
def test_the_time_in_columns_of_its_own(write, titles, spelling):
    rain = RAIN.set_axis(pd.date_range("2001-03-23", periods=len(RAIN), freq="30min"))[:96]
    rows = "".join(f"{time:{spelling}};{amount}\n" for time, amount in rain.items())
    assert_days(read_daily(write(f"{titles};rain\n{rows}"), "PRCP"), rain.resample("D").sum())


@pytest.mark.parametrize("zone", ["Europe/Madrid", "Asia/Kolkata", "UTC-7"])
@pytest.mark.parametrize("start", [0, 9, -15])
def test_days_begin_where_they_are_told_to_also_across_files_and_a_change_of_clocks(
    write, zone, start
):
    utc = RAIN.tz_localize("UTC")
    files = [write(part.to_csv(), f"{n}/A.csv") for n, part in enumerate([utc[:50], utc[50:]])]
    local = utc.tz_convert(zone.replace("UTC-7", "-07:00")).tz_localize(None)
    expected = local.groupby((local.index - pd.Timedelta(hours=start)).floor("D")).sum()[1:-1]
    with pytest.warns(DataWarning, match="left missing: 2 at site 'A'"):
        daily = read_daily(files, "PRCP", time_zone=zone, day_start=start)
    assert_days(daily, expected)


def test_a_selected_year_is_whole_in_its_own_zone(write):
    hours = pd.date_range("2000-12-20", "2001-01-03 06:00", freq="h", tz="UTC", name="time")
    path = write(pd.Series(np.arange(len(hours)) % 2, hours, name="rain").to_csv())
    daily = read_daily(path, "PRCP", time_zone="UTC-7", years=(2001, 2001))
    assert daily["table"].to_dict() == dict.fromkeys(pd.date_range("2001-01-01", periods=2), 12)


def test_local_times_with_their_offsets_have_a_day_of_23_hours(write):
    local = RAIN.tz_localize("UTC").shift(-1, "h").tz_convert("Europe/Madrid")[:-1]
    assert_days(read_daily(write(local.to_csv()), "PRCP"), local.resample("D").sum())


def test_a_clock_that_may_not_be_the_contracts_warns(write):
    utc, unstated = write(HEAT.tz_localize("UTC").to_csv()), write(HEAT.to_csv(), "b.csv")
    with pytest.warns(DataWarning, match="into days by UTC"):
        assert read_daily(utc).equals(read_daily(utc, time_zone="UTC"))
    with pytest.warns(DataWarning, match="states no time zone"):
        read_daily(unstated, time_zone="UTC")
    with pytest.warns(DataWarning, match="no effect"):
        read_daily(write("date,tmax\n2001-07-01,5\n"), day_start=9)


def test_rain_needs_every_hour_and_an_extreme_nine_in_ten(write):
    gaps = [30, 60, 61, 62]
    heat, rain = (write(s.drop(HOURS[gaps]).to_csv(), f"{s.name}.csv") for s in (HEAT, RAIN))
    with pytest.warns(DataWarning, match="left missing: 1 at"):
        assert list(read_daily(heat).iloc[:, 0].isna()) == [0, 0, 1, 0, 0]
    with pytest.warns(DataWarning, match="left missing: 2 at.*day_coverage= below 1"):
        assert list(read_daily(rain, "PRCP").iloc[:, 0].isna()) == [0, 1, 1, 0, 0]
    expected = RAIN.drop(HOURS[gaps]).resample("D").sum()
    assert_days(read_daily(rain, "PRCP", day_coverage=0.8), expected)


def test_three_readings_a_day_are_a_whole_day_with_a_warning(write):
    some = HEAT[HOURS.hour.isin([6, 12, 18])]
    with pytest.warns(DataWarning, match="more than an hour apart"):
        assert_days(read_daily(write(some.to_csv())), some.resample("D").max())


def test_knmis_hour_24_closes_its_day(write):
    rows = [
        f"999,2000060{day},{h},{50 + h},{day * (h % 3)}" for day in (1, 2) for h in range(1, 25)
    ]
    path = write("\n".join(["# STN,YYYYMMDD,   HH,   FX,   RH", *rows]))
    assert list(read_daily(path, "PRCP", time_zone="UTC")["999"]) == [2.4, 4.8]
    assert list(read_daily(path, "GUST", time_zone="UTC")["999"]) == [7.4, 7.4]


def test_a_rate_is_averaged_and_not_added(write):
    daily = read_daily(write(RAIN.rename("rain (mm/day)").to_csv()), "PRCP")
    assert_days(daily, RAIN.resample("D").mean())


def test_a_daily_total_in_every_row_is_not_multiplied(write):
    totals = RAIN.resample("D").sum().round(1)
    with pytest.warns(DataWarning, match="not added up"):
        assert_days(read_daily(write(totals.reindex(HOURS).ffill().to_csv()), "PRCP"), totals)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (RAIN.groupby(HOURS.date).cumsum(), {"element": "PRCP"}, "running totals"),
        (pd.concat([HEAT, HEAT + 1]), {}, "gives site 'table' both .*site_column="),
        (HEAT[::24], {}, r"may be a mean.*value_column='temperature \(C\)'"),
        (HEAT, {"time_zone": "Madrid"}, "time_zone must be a name such as"),
        (HEAT, {"day_start": 900}, "day_start must be less than 24"),
    ],
)
def test_refusals(write, series, options, message):
    with pytest.raises(InputError, match=message):
        read_daily(write(series.to_csv()), **options)
