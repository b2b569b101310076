"""Simulated days, against the truth of the synthetic weather."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import maxstable as ms


def cube(sample, element):
    """Draws by dates by stations."""
    return sample[element].to_numpy().reshape(*sample.index.levshape, -1)


@pytest.fixture(scope="module")
def summer(model):
    return model.sample(3000, "2025-06-01", "2025-08-31", random_state=0)


def test_a_sample_is_labelled_and_seeded(model):
    sample = model.sample(3, "2028-02-28", "2028-03-01", random_state=1)
    assert (sample.index.names, sample.columns.names) == (["draw", "date"], ["element", "site"])
    assert sample.loc[2].index.day.tolist() == [28, 29, 1]
    assert sample.equals(model.sample(3, "2028-02-28", "2028-03-01", random_state=1))
    assert not sample.equals(model.sample(3, "2028-02-28", "2028-03-01", random_state=2))


def test_days_have_the_level_spread_and_dependence_of_the_year_priced(summer):
    dates = summer.index.levels[1]
    truth = 20 - 10 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365.25)
    anomalies = cube(summer, "TMAX") - truth[:, None]
    # The record is 1 degree cooler, and the standard error of a fitted trend is about 0.25.
    assert np.abs(anomalies.mean(axis=(0, 1))).max() < 0.5
    assert anomalies.std(axis=0).mean(axis=0) == pytest.approx([3] * 4, rel=0.07)

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert correlation(anomalies[:, 1:], anomalies[:, :-1]) == pytest.approx(0.7, abs=0.04)
    for other in (1, 2):  # The third station has half the years.
        assert correlation(anomalies[..., 0], anomalies[..., other]) == pytest.approx(
            0.64, abs=0.05
        )


def test_rain_has_its_dry_days_its_total_and_its_link_to_heat(summer, daily):
    past = {e: table.loc[table.index.month.isin([6, 7, 8]), "A"] for e, table in daily.items()}
    rain, highs = summer["PRCP", "A"], summer["TMAX", "A"]
    assert (rain == 0).mean() == pytest.approx((past["PRCP"] == 0).mean(), abs=0.04)
    assert rain.mean() == pytest.approx(past["PRCP"].mean(), rel=0.15)
    assert rain.corr(highs) == pytest.approx(past["PRCP"].corr(past["TMAX"]), abs=0.06)


def test_days_are_possible_ones(summer):
    assert (summer["TMIN"] <= summer["TMAX"]).all(axis=None)
    assert summer["PRCP"].min(axis=None) == 0
    assert (summer["TMAX"] % 0.5 == 0).all(axis=None)
    assert summer["TMIN"].equals(summer["TMIN"].round(1))
    assert summer.columns[summer.isna().any()].tolist() == [("PRCP", "D")]


def test_the_far_tail_follows_the_forecast_of_the_extreme(summer, daily):
    maxima = ms.MaxIndex("TMAX", ("06-01", "08-31"))(daily)
    levels = ms.ForecastMargin().fit(maxima).quantile([0.9, 0.99], at=2025).to_numpy()
    simulated = cube(summer, "TMAX").max(axis=1)
    assert np.quantile(simulated, [0.9, 0.99], axis=0) == pytest.approx(levels, abs=0.75)
    assert (simulated.max(axis=0) > maxima.max()).all()


def test_days_on_record_are_kept_and_a_gap_is_drawn_given_them(model, daily):
    sample = model.sample(500, "2020-07-01", "2020-07-31", random_state=0)
    highs, known = cube(sample, "TMAX"), daily["TMAX"].loc["2020-07"].to_numpy()
    assert (highs[:, ~np.isnan(known)] == known[~np.isnan(known)]).all()
    gap = highs[:, np.isnan(known)]
    assert gap.std(axis=0) == pytest.approx([1.5] * 3, abs=1)  # It is 3 with nothing known.
    assert (gap >= daily["TMIN"].loc["2020-07-10":"2020-07-12", "B"].to_numpy()).all()


def test_a_known_day_carries_over_as_the_autoregression_says(model):
    def mean_after(high):
        day = pd.DataFrame({"A": [high]}, pd.to_datetime(["2025-07-14"]))
        sample = model.condition({"TMAX": day}).sample(
            1000, "2025-07-14", "2025-07-17", random_state=0
        )
        return cube(sample, "TMAX")[..., 0].mean(axis=0)

    assert mean_after(34.0) - mean_after(26.0) == pytest.approx(8 * 0.7 ** np.arange(4), abs=0.6)
    assert model.sample(50, "2025-07-14", "2025-07-14")["TMAX", "A"].std() > 1  # It is unchanged.


def test_a_day_does_not_depend_on_which_others_are_drawn(model):
    long, short = (
        model.sample(40, "2025-06-20", end, random_state=3) for end in ("2026-03-01", "2025-06-30")
    )
    assert long.loc[short.index].equals(short)


@pytest.mark.slow
def test_values_in_season_are_a_martingale(model):
    """The mean value halfway through simulated seasons is the value before them."""

    def payouts(sample):
        return np.maximum(cube(sample, "TMAX")[..., 0] - 32, 0).sum(axis=1)

    season = "2025-07-01", "2025-07-20"
    before = model.sample(20_000, *season, random_state=0)
    paths, halfway = model.sample(300, *season, random_state=1), []
    for draw in range(300):
        so_far = model.condition({"TMAX": paths.loc[draw, "TMAX"].iloc[:10]})
        halfway.append(payouts(so_far.sample(200, *season, random_state=draw)).mean())
    halfway = np.array(halfway)
    assert abs(halfway.mean() - payouts(before).mean()) < 3 * halfway.std() / np.sqrt(300)
    # Nor does the value so far predict the change that is still to come.
    assert abs(np.corrcoef(halfway, payouts(paths) - halfway)[0, 1]) < 3 / np.sqrt(300)


def test_an_element_of_ones_own_needs_no_assumptions(daily):
    own = {"tide": daily["TMAX"].loc["2013":, ["A"]] * np.pi - 90}
    sample = ms.DailyModel().fit(own).sample(300, "2025-01-01", "2025-12-31", random_state=0)
    assert sample["tide", "A"].std() == pytest.approx(own["tide"]["A"].std(), rel=0.05)
    assert sample["tide", "A"].min() < 0


def with_reading(table, value):
    table = table.copy()
    table.loc["2010-07-01", "A"] = value
    return table


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda d: d["TMAX"], TypeError, "takes a dict"),
        (lambda d: {"TMAX": d["TMAX"].reset_index(drop=True)}, TypeError, "indexed by date"),
        (lambda d: {"TMAX": d["TMAX"].loc["2020":]}, ms.InputError, "needs 8 years"),
        (lambda d: {"TMAX": d["TMAX"] * np.nan}, ms.InputError, "no readings"),
        (lambda d: {"TMAX": with_reading(d["TMAX"], 450)}, ms.InputError, "450 at A.*2010-07-01"),
        (lambda d: {"PRCP": with_reading(d["PRCP"], -1)}, ms.InputError, "PRCP cannot be -1"),
    ],
)
def test_bad_data_are_refused(daily, make, error, message):
    with pytest.raises(error, match=message):
        ms.DailyModel().fit(make(daily))


def test_bad_calls_are_refused(model, daily):
    with pytest.raises(NotFittedError):
        clone(model).sample(1, "2025-06-01", "2025-06-02")
    with pytest.raises(ms.InputError, match="must not be before"):
        model.sample(1, "2025-06-02", "2025-06-01")
    for start in (2025, "06-01", "midsummer"):
        with pytest.raises(ms.InputError, match="start must be a date"):
            model.sample(1, start, "2025-06-01")
    with pytest.raises(ms.InputError, match="no WSFG"):
        model.condition({"WSFG": daily["PRCP"]})
    with pytest.warns(ms.MaxStableWarning, match="not fitted to TMAX at 'a'"):
        model.condition({"TMAX": daily["TMAX"].tail(3).rename(columns={"A": "a"})})


def test_days_in_another_unit_are_refused(daily):
    highs = daily["TMAX"].loc["2015":, ["A"]]
    highs.attrs = {"units": "C"}
    fahrenheit = highs * 1.8 + 32
    fahrenheit.attrs = {"units": "F"}
    with pytest.raises(ms.InputError, match="is in C, but these days are in F"):
        ms.DailyModel().fit({"TMAX": highs}).condition({"TMAX": fahrenheit})


def test_a_station_with_no_coordinates_is_refused(daily):
    sites = pd.DataFrame({"x": [0.0, 1, 2], "y": [0.0, 1, 0]}, ["A", "B", "C"])
    with pytest.raises(ms.InputError, match="'D'"):
        ms.DailyModel(sites).fit(daily)


def test_a_monsoon_begins_when_it_does_in_history():
    dates, rng = pd.date_range("1985-01-01", "2024-12-31"), np.random.default_rng(0)

    def wetness(days):
        day = days.day_of_year.to_numpy()
        return 1 / (1 + np.exp((170 - day) / 6)) / (1 + np.exp((day - 265) / 8))

    shape, wet = (len(dates), 4), wetness(dates)[:, None]
    rain = (rng.random(shape) < 0.02 + 0.7 * wet) * rng.exponential(5 + 10 * wet, shape)
    model = ms.DailyModel().fit({"PRCP": pd.DataFrame(rain.round(1), dates)})
    means = cube(model.sample(1000, "2025-01-01", "2025-07-31", random_state=0), "PRCP")
    means = pd.Series(means.mean(axis=(0, 2)), pd.date_range("2025-01-01", "2025-07-31"))
    truth = (0.02 + 0.7 * wetness(means.index)) * (5 + 10 * wetness(means.index))
    truth = pd.Series(truth, means.index)
    for span in [("01-01", "04-30"), ("06-16", "06-30"), ("07-01", "07-31")]:
        days = slice(*(f"2025-{day}" for day in span))
        assert means[days].mean() == pytest.approx(truth[days].mean(), rel=0.15)
    assert means["2025-05"].mean() < 0.03 * means["2025-07"].mean()
    assert means["2025-06-01":"2025-06-15"].mean() < 0.3 * means["2025-06-16":"2025-06-30"].mean()


def test_months_that_never_had_snow_get_next_to_none():
    dates, rng = pd.date_range("1990-01-01", "2024-12-31"), np.random.default_rng(0)
    chance = 0.4 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy()[:, None] - 20) / 365)
    snow = (rng.random((len(dates), 3)) < chance) * rng.exponential(8, (len(dates), 3))
    model = ms.DailyModel().fit({"SNOW": pd.DataFrame(snow.round(1), dates)})
    summer = model.sample(1000, "2025-05-01", "2025-09-30", random_state=0)
    assert not snow[(dates.month > 4) & (dates.month < 10)].any()
    assert summer.mean(axis=None) < 0.002 * snow[dates.month == 1].mean()
