"""Prices under a `DailyModel`: one event has one price."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import maxstable as ms

pytestmark = pytest.mark.filterwarnings("ignore:The simulated premium")

SEASON = ("07-01", "08-31")
HOTTEST = ms.MaxIndex("TMAX", SEASON)


def flat(index, strike, station="A", **terms):
    return ms.FlatContract((index, station), strike=strike, payout=1000, **terms)


def means(model, contracts, at=2025):
    return ms.Portfolio(model, contracts, n_years=2000).price(at).table["expected_payout"].tolist()


@settings(max_examples=3)
@given(st.integers(72, 78).map(lambda halves: halves / 2), st.sampled_from("ABC"))
def test_one_event_has_one_price(model, level, station):
    months = [ms.MaxIndex("TMAX", own) for own in [("07-01", "07-31"), ("08-01", "08-31")]]
    contracts = [
        flat(HOTTEST, level, station),
        flat(ms.CountIndex("TMAX", SEASON, above=level), 1, station),
        flat(ms.SpellIndex("TMAX", SEASON, above=level), 1, station),
        ms.Layer([flat(month, level, station) for month in months], limit=1000),
    ]
    first, *others = means(model, contracts)
    assert 0 < first < 1000
    assert others == [first] * 3


def test_a_total_is_the_sum_of_its_parts_also_over_new_year(model):
    seasons = [("11-01", "02-29"), ("11-01", "01-15"), ("01-16", "02-29")]
    contracts = [
        ms.ProportionalContract((ms.TotalIndex("TMIN", own, below=10), "B"), strike=0, tick=1)
        for own in seasons
    ]
    paid = ms.Portfolio(model, contracts).simulate(200, 2028, random_state=0).to_numpy()
    assert paid[:, 0] == pytest.approx(paid[:, 1] + paid[:, 2])
    assert paid[:, 0].std() > 10


def test_other_rows_do_not_move_a_price(model):
    cover = flat(HOTTEST, 37)
    others = [
        flat(ms.MeanIndex("TMAX", ("05-01", "07-10")), 26),
        flat(ms.TotalIndex("PRCP", SEASON), 90, "B"),
    ]
    assert means(model, [*others, cover])[-1] == means(model, [cover])[0]


def test_a_price_is_the_mean_payout_on_sampled_days(model):
    class Jumps(ms.WeatherIndex):
        def compute(self, days):
            return (np.diff(days, axis=0) >= 5).sum(axis=0)

    cover = ms.ProportionalContract((Jumps("TMAX", ("07-01", "07-20")), "A"), strike=0, tick=1)
    row = ms.Portfolio(model, [cover], n_years=4000).price(2025).table.iloc[0]
    days = model.sample(4000, "2025-07-01", "2025-07-20", random_state=1)["TMAX", "A"].unstack()
    jumps = (days.diff(axis=1) >= 5).sum(axis=1)
    assert row["simulation_error"] == pytest.approx(jumps.sem(), rel=0.1)
    assert abs(row["expected_payout"] - jumps.mean()) < 4 * jumps.sem()


def test_a_season_on_record_costs_what_it_paid(model, daily):
    cover = ms.ProportionalContract((HOTTEST, "A"), strike=30, tick=1)
    hottest = daily["TMAX"].loc["2019-07":"2019-08", "A"].max()
    assert means(model, [cover], 2019) == pytest.approx([hottest - 30])


def test_burn_moves_each_day_to_the_year_priced(model, daily):
    cover = ms.ProportionalContract((ms.MeanIndex("TMAX", SEASON), "A"), strike=0, tick=1)
    book = ms.Portfolio(model, [cover], n_years=2000)
    plain, moved = (book.burn(daily, 2025, detrend=d).payouts.iloc[:, 0] for d in (False, True))
    highs = daily["TMAX"].loc[daily["TMAX"].index.month.isin([7, 8]), "A"]
    assert plain.to_numpy() == pytest.approx(highs.groupby(highs.index.year).mean().to_numpy())
    assert (moved - plain).loc[1985:1989].mean() == pytest.approx(0.05 * 38, abs=0.7)


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ("A", "an index and a station"),
        ((HOTTEST, "Z"), "'Z'"),
        ((ms.MaxIndex("WSFG", SEASON), "A"), "no element 'WSFG'"),
        ((ms.MaxIndex("PRCP", SEASON), "D"), "8 years of PRCP.*index method"),
    ],
)
def test_a_site_that_cannot_be_priced_is_refused(model, site, message):
    with pytest.raises(ms.InputError, match=message):
        means(model, [ms.FlatContract(site, strike=30, payout=1)])


def test_a_strike_in_another_unit_warns(model):
    with pytest.warns(ms.MaxStableWarning, match="same in every simulated year"):
        assert means(model, [flat(ms.CountIndex("TMAX", SEASON, above=100), 1)]) == [0]


def test_weather_unlike_the_history_is_a_finding(daily):
    """The model knows no days of the week, nor of the month."""
    highs = daily["TMAX"].loc["2005":, ["A"]]
    highs = highs.add(pd.Series(8.0 * (highs.index.day == 15), highs.index), axis=0)
    model = ms.DailyModel().fit({"TMAX": highs})
    with pytest.warns(ms.MaxStableWarning, match="unlike the station's detrended history"):
        means(model, [flat(ms.MeanIndex("TMAX", ("07-15", "07-15")), 32)])


def test_a_station_that_closed_long_ago_warns(daily):
    highs = daily["TMAX"].copy()
    highs.loc["2011":, "A"] = np.nan
    cover = ms.FlatContract((ms.MaxIndex("TMAX", ("07-01", "07-31")), "A"), strike=36, payout=1)
    book = ms.Portfolio(ms.DailyModel(), [cover], n_years=4000).fit({"TMAX": highs})
    with pytest.warns(UserWarning, match="ends 15 years before 2025"):
        book.price(2025)
