import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, block_maxima

YEAR = ("01-01", "12-31")


def climate(years, peak, swing=8):
    """Synthetic temperatures that are highest around a day of the year."""
    days = pd.date_range("1990-01-01", f"{1989 + years}-12-31")
    cycle = swing * np.cos(2 * np.pi * (days.day_of_year - peak) / 365)
    return pd.Series(20 + cycle + np.random.default_rng(peak).normal(0, 3, len(days)), days)


@pytest.mark.parametrize("years", [1, 30])
def test_the_default_season_warns_in_the_south_but_a_chosen_one_does_not(years):
    daily = pd.DataFrame({"north": climate(years, 200), "south": climate(years, 15)})
    with pytest.warns(DataWarning, match="highest values at site 'south' mostly.*in January"):
        assert block_maxima(daily).equals(block_maxima(daily, ("06-01", "08-31")))
    with pytest.warns(DataWarning, match="lowest values at site 'north' mostly fall outside"):
        block_maxima(daily, extreme="min")


def test_a_driest_month_that_can_come_at_any_time_warns():
    rain = climate(30, 1, swing=0)
    with pytest.warns(DataWarning, match="June to August by default"):
        block_maxima(rain, extreme="min", window="month", aggregate="sum")


def test_only_a_gap_where_the_extremes_fall_warns():
    daily = climate(20, 200).rename("A")
    daily["1995-01":"1995-02"] = daily["2000-06-20":"2000-08-20"] = np.nan
    with pytest.warns(DataWarning, match=r"too mild: A in 2000\. Raise min_coverage"):
        assert block_maxima(daily, YEAR).notna().all()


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


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (5 / 9, 255)])
def test_readings_out_of_line_warn_in_any_unit_and_are_kept(heat, factor, shift):
    heat.loc["2000-07-04", "A"] = 177
    heat.loc["2001-06-10":"2001-06-11", "B"] = 1
    heat = heat * factor + shift
    with pytest.warns(DataWarning, match=r"it: [\d.]+ at A on 2000-07-04\. Each was kept"):
        assert block_maxima(heat).loc[2000, "A"] == 177 * factor + shift
    with pytest.warns(DataWarning, match="at B on 2001-06-10, .* at B on 2001-06-11"):
        block_maxima(heat, extreme="min")


def test_a_cloudburst_is_not_out_of_line_but_a_slipped_decimal_is(rain):
    rain["2000-07-04"] = 120
    assert block_maxima(rain)[2000] == 120
    rain["2000-07-04"] = 1200
    with pytest.warns(DataWarning, match="2000-07-04"):
        block_maxima(rain)
