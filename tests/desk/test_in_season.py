"""A book's value in its season, against synthetic days whose law is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maxstable as ms

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")

SEASON = ("06-01", "07-30")
SITES = pd.DataFrame({"x": np.arange(6.0), "y": 0.0}, list("ABCDEF"))
DAYS = pd.date_range("1876-01-01", "2025-12-31")
#: Independent standard normal days.
DAILY = pd.DataFrame(np.random.default_rng(0).normal(size=(len(DAYS), 6)), DAYS, SITES.index)


def book_on(table, margin, *contracts):
    model = ms.MaxStableModel(margin, ms.IndependentProcess())
    return ms.Portfolio(model, list(contracts), n_years=400_000).fit(table.loc[:2024])


def value(book, as_of, daily=DAILY):
    return ms.value_in_season(book, daily, 2025, as_of=f"2025-{as_of}").table


def test_a_maximum_before_during_and_after():
    maxima, so_far = ms.block_maxima(DAILY, SEASON), DAILY.loc["2025-06-01":"2025-07-10"].max()
    contracts = [
        ms.FlatContract("A", strike=so_far["A"] + 0.01, payout=1, name="open"),
        ms.FlatContract("A", strike=so_far["A"], payout=1, name="due"),
        ms.FlatContract(
            ms.Basket(["A", "B"], "min"), strike=max(so_far[:2]), payout=1, name="both"
        ),
    ]
    margin = ms.GEVMargin(ms.Pooled(), ms.Pooled(), ms.Pooled())
    book = book_on(maxima, margin, *contracts)
    during = value(book, "07-10")
    chances = [
        1 - stats.norm.cdf(so_far["A"] + 0.01) ** 20,
        1,
        1 - stats.norm.cdf(max(so_far[:2])) ** 20,
    ]
    assert during["expected_payout"].tolist() == pytest.approx(chances, abs=0.03)
    assert during["so_far"].tolist() == [so_far["A"], so_far["A"], min(so_far[:2])]
    before = value(book, "05-31")["expected_payout"]
    assert before.tolist() == pytest.approx(book.price().table["expected_payout"].tolist(), 0.02)
    paid = book.burn(maxima).payouts.loc[2025]
    assert value(book, "07-30")["expected_payout"].tolist() == paid.tolist()


def test_a_count_adds_the_days_to_come():
    counts = ms.block_counts(DAILY, SEASON, above=1)
    seen = int((DAILY.loc["2025-06-01":"2025-06-30", "A"] >= 1).sum())
    book = book_on(counts, ms.CountMargin(), ms.FlatContract("A", strike=seen + 6, payout=1))
    chance = stats.binom(30, stats.norm.sf(1)).sf(5)
    assert value(book, "06-30")["expected_payout"].item() == pytest.approx(chance, abs=0.05)


def test_a_total_adds_the_excess_to_come():
    totals = ms.block_totals(DAILY, SEASON, above=0)
    seen = DAILY.loc["2025-06-01":"2025-07-15", "A"].clip(0).sum()
    book = book_on(totals, ms.TotalMargin(), ms.ProportionalContract("A", strike=5, tick=1))
    expected = seen + 15 * stats.norm.pdf(0) - 5
    assert value(book, "07-15")["expected_payout"].item() == pytest.approx(expected, abs=0.4)


def test_a_run_of_days_that_is_under_way_carries_on():
    daily, running = DAILY.copy(), list("ABCDE")
    daily.loc["2025-06-01":"2025-07-10"] = -1
    daily.loc["2025-06-29":"2025-07-10", running] = 1
    daily.loc["2025-06-29":"2025-07-08", "F"] = 1
    contracts = [
        *(ms.FlatContract(site, strike=days, payout=1) for site in running for days in (13, 14)),
        ms.ProportionalContract("A", strike=12, tick=1),
        ms.FlatContract("F", strike=11, payout=1),
    ]
    book = book_on(ms.block_spells(daily, SEASON, above=0), ms.CountMargin(), *contracts)
    with pytest.warns(ms.PricingWarning, match="under way at sites 'A', .*'E'. It"):
        table = value(book, "07-10", daily)
    assert table["so_far"].tolist() == [12] * 11 + [10]
    *chances, mean, anew = table["expected_payout"]
    # A run goes on as often as 11 July, and then 12 July too, counted in the earlier years.
    first, second = (
        DAILY[(DAYS.month == 7) & (DAYS.day == day)][running][:-1] >= 0 for day in (11, 12)
    )
    shares = [np.mean(first.to_numpy()), np.mean(first.to_numpy() & second.to_numpy())]
    assert np.reshape(chances, (5, 2)).mean(axis=0) == pytest.approx(shares, abs=0.04)
    assert mean == pytest.approx(1, abs=0.35)  # The mean of a geometric run.
    assert anew < 0.02  # Eleven in a row among 20 days: 11 / 2 ** 12.


def test_the_last_day_adds_one_day_at_most():
    seen = int((DAILY.loc["2025-06-01":"2025-07-29", "A"] >= 0.5).sum())
    covers = [ms.FlatContract("A", strike=seen + more, payout=1) for more in (1, 2)]
    book = book_on(ms.block_counts(DAILY, SEASON, above=0.5), ms.CountMargin(days=60), *covers)
    one, two = value(book, "07-29")["expected_payout"]
    assert (one, two) == (pytest.approx(stats.norm.sf(0.5), abs=0.07), 0)


def test_days_that_hardly_ever_count_are_taken_as_usual():
    daily = DAILY.copy()
    daily[(DAYS.month == 7) & (DAYS.day > 20)] = -1
    daily.loc["1990-07-25", "A"] = 3
    totals = ms.block_totals(daily, SEASON, above=0)
    book = book_on(totals, ms.TotalMargin(), ms.ProportionalContract("A", strike=0, tick=1))
    with pytest.warns(ms.PricingWarning, match="otherwise in up to 1 of 149 years"):
        pricing = ms.value_in_season(book, daily, 2025, as_of="2025-07-20")
    assert pricing.total["premium"] == pytest.approx(totals.loc[2025, "A"])
    assert [finding.code for finding in pricing.findings] == ["price.rest-taken-as-usual"]


def test_a_wettest_day_among_few_that_are_often_dry_warns():
    rain = 10 * DAILY.clip(lower=0)
    cover = ms.FlatContract("A", strike=35, payout=1)
    book = book_on(ms.block_maxima(rain, SEASON), ms.ForecastMargin(), cover)
    with pytest.warns(ms.PricingWarning, match="often read 0 at site 'A'"):
        value(book, "07-28", rain)


def test_a_target_loads_only_the_risk_that_is_left():
    so_far = DAILY.loc["2025-06-01":"2025-07-10", "A"].max()
    due = ms.FlatContract("A", strike=so_far, payout=1000, name="due")
    still_open = ms.FlatContract("B", strike=3, payout=1, name="open")
    book = book_on(ms.block_maxima(DAILY, SEASON), ms.GEVMargin(), due, still_open)
    book.set_params(risk_load=ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.9), brokerage=0.1)
    sold, now = book.price().total, value(book, "07-10")
    rate = sold["risk_load"] / sold["std_dev"]
    assert now["risk_load"].tolist() == pytest.approx(
        [0, rate * now.loc["open", "std_dev"]], abs=1e-9
    )
    assert value(book, "07-30").loc["due", "premium"] == pytest.approx(1000)


def test_what_cannot_be_valued_says_why():
    maxima, cover = ms.block_maxima(DAILY, SEASON), ms.FlatContract("A", strike=3, payout=1)
    book, gappy = book_on(maxima, ms.GEVMargin(), cover), DAILY.copy()
    gappy.loc["2025-06-05", "A"] = np.nan
    with pytest.warns(ms.DataWarning, match="no reading at site 'A'"):
        value(book, "06-30", gappy)
    with pytest.raises(ms.InputError, match="no reading in this season"):
        value(book, "06-30", DAILY[:"2024"])
    maxima.attrs = {}
    with pytest.raises(ms.InputError, match="does not know its index"):
        value(book_on(maxima, ms.GEVMargin(), cover), "06-30")


def test_a_day_that_reads_two_ways_and_readings_in_another_unit_are_refused():
    cover = ms.FlatContract("A", strike=2, payout=1)
    book = book_on(ms.block_maxima(DAILY, SEASON), ms.GEVMargin(), cover)
    with pytest.raises(ms.InputError, match="year, month and day"):
        ms.value_in_season(book, DAILY, 2025, as_of="01/07/2025")
    with pytest.raises(ms.InputError, match="another unit"):
        value(book, "07-01", 1.8 * DAILY + 32)


@pytest.mark.parametrize("margin", [ms.GEVMargin(), ms.ForecastMargin()])
def test_what_is_due_already_is_paid_in_every_simulated_year(margin):
    so_far = DAILY.loc["2025-06-01":"2025-07-10", "A"].max()
    due = ms.FlatContract("A", strike=so_far, payout=1, name="due")
    still_open = ms.FlatContract("B", strike=3, payout=1, name="open")
    book = book_on(ms.block_maxima(DAILY, SEASON), margin, due, still_open)
    book.set_params(risk_load=ms.TailValueLoad(1, return_period=5, n_years=50_000))
    assert value(book, "07-10").loc["due", "premium"] == pytest.approx(1)


def test_the_value_does_not_depend_on_the_history_that_daily_holds():
    maxima = ms.block_maxima(DAILY["1985":], SEASON)
    maxima.loc[:1999, "A"] = np.nan
    book = book_on(maxima, ms.GEVMargin(), ms.FlatContract("A", strike=2.5, payout=1))
    own = DAILY["1985":].copy()
    own.loc[:"1999", "A"] = np.nan
    assert value(book, "06-10").equals(value(book, "06-10", own))
    with pytest.raises(ms.InputError, match=r"lacks 159 of the 225 seasons .* from 1985 to 2013"):
        value(book, "06-10", DAILY["2014":])
    with pytest.raises(ms.InputError, match="at sites 'E', 'F'"):
        value(book, "06-10", DAILY[list("ABCD")])
    with pytest.warns(ms.DataWarning, match="lacks 5 of the 225 seasons"):
        value(book, "06-10", DAILY["1986":])
    assert len(value(book, "07-30", DAILY["2025":])) == 1  # A season that is over needs none.


@pytest.mark.parametrize(
    ("last", "message"), [("2005", "ends 20 years before 2025"), ("2025", "has seen 2025")]
)
def test_the_warnings_about_the_years_of_the_fit_are_kept(last, message):
    maxima = ms.block_maxima(DAILY.loc["1980":last, ["A"]], SEASON)
    book = ms.Portfolio(ms.ForecastMargin(), [ms.FlatContract("A", strike=3, payout=1)]).fit(maxima)
    with pytest.warns(ms.PricingWarning, match=message):
        value(book, "06-10")


def test_recent_seasons_that_lack_some_of_the_remaining_days_warn():
    daily = DAILY.loc["1985":, ["A"]].drop(pd.Timestamp("2022-07-20"))
    with pytest.warns(ms.DataWarning):
        counts = ms.block_counts(daily, SEASON, above=1)
    book = ms.Portfolio(ms.CountMargin(), [ms.FlatContract("A", strike=9, payout=1)])
    book.fit(counts.loc[:2024].fillna(9))
    with pytest.warns(ms.PricingWarning, match=r"A in 2022 \(1 day\).*missing days in daily"):
        value(book, "06-30", daily)


@pytest.mark.parametrize(
    ("form", "margin", "side"),
    [
        (ms.block_counts, ms.CountMargin(), {"above": 0}),
        (ms.block_counts, ms.CountMargin(), {"below": 0}),
        (ms.block_totals, ms.TotalMargin(), {"above": 0}),
    ],
)
def test_days_that_never_passed_a_threshold_are_valued_by_their_distance_from_it(
    form, margin, side
):
    # In the last ten days the threshold is 3.5 deviations above A's mean, and 7 above B's.
    daily = DAILY["1965":].copy()
    daily.loc[(daily.index.month == 7) & (daily.index.day > 20), ["A", "B"]] -= [3.5, 7]
    table = form(daily, SEASON, **side)
    seen = form(daily["2025-06-01":"2025-07-20"], ("06-01", "07-20"), **side).loc[2025]
    if "above" in side:
        terms = {site: {"strike": seen[site] + 0.001} for site in "AB"}
    else:  # All ten days count, unless one is above the threshold.
        terms = {site: {"strike": seen[site] + 9, "direction": "below"} for site in "AB"}
    covers = [ms.FlatContract(site, payout=1, **own) for site, own in terms.items()]
    certain = ms.FlatContract("C", strike=seen["C"], payout=1)
    near, far, due = value(book_on(table, margin, *covers, certain), "07-20", daily)[
        "expected_payout"
    ]
    truth = 1 - stats.norm.cdf(3.5) ** 10
    assert truth / 3 < near < 3 * truth
    assert far < 1e-5
    assert due == pytest.approx(1)
