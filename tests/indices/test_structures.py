"""Degree days, events, phases, conditions and other years, against loops over the days."""

import json
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import maxstable as ms
from maxstable.indices.standard import index_in

WEEK, WINTER = ("07-01", "07-07"), ("12-01", "03-31")


def week(*readings):
    return pd.Series(readings, pd.date_range("2025-07-01", periods=7), dtype=float)


@pytest.fixture(scope="module")
def daily():
    dates, rng = pd.date_range("2018-12-01", "2021-03-31"), np.random.default_rng(0)
    highs = pd.DataFrame(rng.normal(2, 6, (len(dates), 2)).round(1), dates, ["A", "B"])
    lows = (highs - rng.uniform(0, 12, highs.shape)).round(1)
    return {"TMAX": highs, "TMIN": lows[["B", "A"]]}


def test_degree_days_are_of_the_unrounded_mean():
    daily = {"TMAX": week(*[70] * 6, 60), "TMIN": week(*[61] * 6, 49).rename("another name")}
    hdd, cdd, cat = (
        ms.TotalIndex("TMEAN", WEEK, **base)(daily).item()
        for base in ({"below": 65}, {"above": 65}, {})
    )
    assert (hdd, cdd, cat) == (10.5, 3, 447.5)


def test_a_sum_of_temperatures_may_be_negative(daily):
    index = ms.TotalIndex("TMEAN", WINTER)
    by_hand = (daily["TMAX"] + daily["TMIN"]).loc["2019-12-01":"2020-03-31"].sum() / 2
    assert index(daily).loc[2020].tolist() == pytest.approx(by_hand.tolist())
    assert index.bounds[0] < by_hand.max() < 0
    assert type(index.margin()) is ms.ForecastMargin


@given(st.lists(st.sampled_from([0.0, 1.0, np.nan]), min_size=7, max_size=7), st.integers(1, 7))
def test_events_are_the_separate_runs(days, min_days):
    index = ms.EventIndex("TMAX", WEEK, above=1, min_days=min_days)

    def events(values):
        return sum(hot and len(list(run)) >= min_days for hot, run in groupby(values == 1))

    days = np.array(days)
    assert index.compute(days[:, None]).item() == events(days) <= index.bounds[1]
    low, high = index.bounds_given(events(days), np.isnan(days).sum())
    assert all(low <= events(np.nan_to_num(days, nan=fill)) <= high for fill in (0, 1))


@pytest.mark.parametrize("year", [2020, 2021])
def test_phases_follow_the_calendar_over_new_year_and_leap_days(daily, year):
    phases = {"12-01": -3, "01-15": 0, "03-01": 4}
    days = daily["TMAX"].loc[f"{year - 1}-12-01" : f"{year}-03-31", "A"]
    level = np.select([days.index >= f"{year}-03-01", days.index >= f"{year}-01-15"], [4, 0], -3)
    total = ms.TotalIndex("TMAX", WINTER, below=phases)(daily).at[year, "A"]
    assert total == pytest.approx((level - days).clip(lower=0).sum())
    count = ms.CountIndex("TMAX", WINTER, above=phases)(daily).at[year, "A"]
    assert count == (days >= level).sum()


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        ({"12-01": 1, "02-01": 2, "01-01": 3}, "out of order: 1 January is listed after 1 Feb"),
        ({"12-01": 1, "04-01": 2}, "1 April is outside the season"),
        ({"12-15": 1}, "must begin with the season, on 1 December"),
        ({"12-01": 1, "12-1": 2}, "one level for each phase"),
        ({"December": 1}, "a day such as"),
    ],
)
def test_wrong_phases_are_refused(phases, message):
    with pytest.raises(ms.InputError, match=message):
        ms.CountIndex("TMAX", WINTER, above=phases)


@pytest.mark.parametrize(
    ("when", "count", "spell", "total"),
    [
        ("TMIN >= 23", 4, 2, 6),
        ("tmin>23", 2, 1, 5),
        ("TMIN < 23", 2, 1, 5),
        ("TMIN ≥ 23; TMEAN <= 32", 2, 1, 1),
        ("TMIN > 22,5 AND TMAX < 42", 2, 1, 1),
    ],
)
def test_a_day_must_meet_every_condition(when, count, spell, total):
    daily = {"TMAX": week(40, 42, 45, 41, 43, 39, 40), "TMIN": week(23, 24, 20, 23, 25, 26, 22)}
    kinds = ms.CountIndex, ms.SpellIndex, ms.TotalIndex
    found = [kind("TMAX", WEEK, above=40, when=when)(daily).item() for kind in kinds]
    assert found == [count, spell, total]


def test_a_plain_total_with_a_condition_and_a_gap_in_it():
    daily = {"PRCP": week(1, 2, 4, 8, 16, 32, 64), "TMAX": week(0, 5, -1, 5, 5, 5, 5)}
    index = ms.TotalIndex("PRCP", WEEK, when="TMAX <= 0")
    assert index(daily).item() == 5
    daily["TMAX"].iloc[3] = np.nan
    with pytest.warns(ms.DataWarning, match="set to missing"):
        assert np.isnan(index(daily).item())
    with pytest.raises(ms.InputError, match="must be a dict"):
        index(daily["PRCP"])


@pytest.mark.parametrize(
    "when",
    ["TMIN", "TMIN = 3", "TMIN > 2 or RH > 3", "TMIN > TMAX", "TMIN > 1 + 1", "RH > 1,000", ""],
)
def test_a_condition_is_parsed_and_never_evaluated(when):
    with pytest.raises(ms.InputError, match="A condition is an element"):
        ms.CountIndex("TMAX", WEEK, above=1, when=when)


def test_a_later_season_stands_under_the_year_priced(daily):
    now, later = (ms.MaxIndex("TMAX", WINTER, years_ahead=k) for k in (0, 1))
    assert later(daily).loc[2020].equals(now(daily).loc[2021].rename(2020))
    assert later.dates(2020).equals(now.dates(2021))
    assert len({now, later}) == len({str(now), str(later)}) == 2


def test_a_table_describes_all_the_terms(daily):
    index = ms.EventIndex(
        "TMAX", WINTER, below={"12-1": 0, "2-1": 2}, when="tmin<-3", min_days=2, years_ahead=-1
    )
    described = index_in(json.loads(json.dumps(index(daily).attrs)))
    assert (described, hash(described)) == (index, hash(index))
    assert index.describe("C") == (
        "separate runs of 2 or more days with TMAX at or below 0 °C from 1 December, then 2 °C "
        "from 1 February and TMIN below -3 °C, 1 December to 31 March, 1 year before the year "
        "priced"
    )


def test_the_mean_needs_both_elements_in_one_unit_and_a_base_in_that_unit():
    daily, index = (
        {"TMAX": week(*[30] * 7), "TMIN": week(*[20] * 7)},
        ms.TotalIndex("TMEAN", WEEK, below=65),
    )
    with pytest.raises(ms.InputError, match="no TMIN, which TMEAN needs"):
        index({"TMAX": daily["TMAX"]})
    daily["TMAX"].attrs["units"] = "C"
    with pytest.warns(ms.DataWarning, match="base 65 seems to be in another unit"):
        index(daily)
    daily["TMIN"].attrs["units"] = "F"
    with pytest.raises(ms.InputError, match="TMAX is in C but TMIN is in F"):
        index(daily)
