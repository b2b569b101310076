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
    return ms.Portfolio(model, list(contracts)).fit(table.loc[:2024])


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
    daily = DAILY.copy()
    daily.loc["2025-06-01":"2025-07-10"] = -1
    daily.loc["2025-06-29":"2025-07-10", "A"] = 1
    spells = ms.block_spells(daily, SEASON, above=0)
    book = book_on(spells, ms.CountMargin(), ms.ProportionalContract("A", strike=12, tick=1))
    row = value(book, "07-10", daily).iloc[0]
    assert row["so_far"] == 12
    assert row["expected_payout"] == pytest.approx(1, abs=0.35)  # The mean of a geometric run.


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
