import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, block_coverage, block_maxima

YEAR = ("01-01", "12-31")


@pytest.fixture
def heat():
    days = pd.date_range("1999-01-01", "2002-12-31")
    values = np.random.default_rng(0).normal(80, 5, (len(days), 2)).round()
    return pd.DataFrame(values, days, ["A", "B"])


@pytest.fixture
def rain():
    days = pd.date_range("1999-01-01", "2002-12-31")
    rng = np.random.default_rng(1)
    return pd.Series(rng.exponential(8, len(days)).round(1) * (rng.random(len(days)) < 0.3), days)


def test_both_ends_of_the_season_count_and_no_day_outside(heat):
    heat.loc[["2000-05-31", "2000-09-01"]] = 120
    heat.loc["2000-06-01", "A"] = heat.loc["2000-08-31", "B"] = 105
    heat.attrs = {"units": "F", "failed_quality_control": 3}
    maxima = block_maxima(heat)
    assert list(maxima.loc[2000]) == [105, 105]
    assert list(maxima["A"]) == [
        heat.loc[f"{y}-06" : f"{y}-08", "A"].max() for y in range(1999, 2003)
    ]
    assert maxima.index.name == "year"
    assert maxima.attrs == {"index": "max", "units": "F", "season": ("06-01", "08-31"), "days": 92}


def test_a_winter_takes_the_year_in_which_it_ends(heat):
    heat.loc["1999-12-01", "A"] = heat.loc["2000-02-29", "B"] = 55
    with pytest.warns(DataWarning, match=r"A in 1999 \(66%\).*B in 2003 \(34%\)"):
        minima = block_maxima(heat, ("12-01", "02-29"), "min")
    assert list(minima.loc[2000]) == [55, 55]
    assert list(minima.dropna().index) == [2000, 2001, 2002]


def test_coverage_counts_days_that_are_absent_as_well_as_missing(heat):
    season = ("06-01", "06-10")
    heat = heat.drop(pd.date_range("2000-06-01", periods=2)).drop(heat.loc["2001"].index)
    heat.loc["2000-06-03", "B"] = np.nan
    assert block_coverage(heat, season).T.to_dict("list") == {
        1999: [1, 1],
        2000: [0.8, 0.7],
        2002: [1, 1],
    }
    with pytest.warns(DataWarning, match=r"missing: B in 2000 \(70%\)\."):
        assert list(block_maxima(heat, season).loc[2000].isna()) == [False, True]
    assert block_maxima(heat, season, min_coverage=0).notna().all(axis=None)


@pytest.mark.parametrize(("window", "aggregate"), [(5, "sum"), (3, "mean"), (2, "min"), (3, "max")])
def test_running_windows_lie_inside_the_season_and_are_complete(rain, window, aggregate):
    rain["2000-05-30":"2000-06-01"] = 40
    rain["2001-07-01":"2001-07-03"] = [60, np.nan, 60]
    expected = [
        rain[f"{year}-06" : f"{year}-08"].rolling(window).agg(aggregate).max()
        for year in range(1999, 2003)
    ]
    np.testing.assert_allclose(block_maxima(rain, window=window, aggregate=aggregate), expected)
    assert block_coverage(rain, window=window)[2001] == 1 - window / (93 - window)


def test_a_total_reaches_the_strike_that_it_equals():
    rain = pd.Series([0.7, 0.1], pd.date_range("2000-06-01", periods=2), name="A")
    total = block_maxima(rain, ("06-01", "06-02"), window=2, aggregate="sum")
    assert (total.name, total[2000]) == ("A", 0.8)


@pytest.mark.parametrize("aggregate", ["sum", "mean", "max"])
def test_driest_month_leaves_out_a_month_with_a_gap(rain, aggregate):
    rain["2000-03"] = 0
    rain["2000-03-15"] = np.nan
    months = rain.resample("MS").agg(aggregate).drop(pd.Timestamp("2000-03-01"))
    driest = block_maxima(rain, YEAR, "min", window="month", aggregate=aggregate)
    np.testing.assert_allclose(driest, months.groupby(months.index.year).min())


def test_order_and_time_of_day_do_not_matter(heat):
    local = heat.set_axis((heat.index + pd.Timedelta(hours=23)).tz_localize("-08:00"))
    pd.testing.assert_frame_equal(block_maxima(local[::-1]), block_maxima(heat))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "summer"}, "season must be"),
        ({"season": ("06-01", "06-31")}, "season must be"),
        ({"extreme": "mean"}, "extreme must be"),
        ({"min_coverage": 80}, "min_coverage must be at most 1"),
        ({"window": 5}, "aggregate must be one of 'sum', 'mean'"),
        ({"window": 0, "aggregate": "sum"}, "window must be at least 1"),
        ({"window": 93, "aggregate": "sum"}, "season's 92 days"),
        ({"window": "month", "aggregate": "sum", "season": ("06-02", "08-31")}, "whole months"),
    ],
)
def test_bad_options(heat, options, message):
    with pytest.raises(InputError, match=message):
        block_maxima(heat, **options)


def test_bad_data(heat):
    with pytest.raises(TypeError, match="indexed by date"):
        block_maxima(heat.reset_index(drop=True))
    with pytest.raises(InputError, match="extra one for 1999-01-01"):
        block_maxima(pd.concat([heat, heat[:1]]))
    with pytest.raises(InputError, match="no reading in the season"):
        block_maxima(heat[:30])
    with pytest.raises(InputError, match="-9999 at site 'A' on 1999-01-01"):
        block_maxima(heat * 0 - 9999)
