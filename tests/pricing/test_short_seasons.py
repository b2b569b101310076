"""Seasons that lack days, against payouts worked out by hand and fits that admit them."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::maxstable.exceptions.FitWarning", "ignore:Seasons with less than"
)

SEASON = ("06-01", "07-30")
DAYS = pd.date_range("1990-01-01", "2025-12-31")
DAILY = pd.DataFrame(np.random.default_rng(1).normal(30, 3, (len(DAYS), 2)), DAYS, ["A", "B"])
DAILY = DAILY.round(1)


def fitted(table, margin, *contracts):
    model = ms.MaxStableModel(margin, ms.IndependentProcess())
    return ms.Portfolio(model, list(contracts), n_years=20_000).fit(table)


def findings(book, at, code):
    with warnings.catch_warnings(action="ignore"):
        return [finding for finding in book.price(at).findings if finding.code == code]


def hot_2022(missing=2):
    """At A, 2022 has 25 days of 34 and lacks some others."""
    daily = DAILY[:"2024"].copy()
    daily.loc["2022-06-01":"2022-07-30", "A"] = (
        [35] * 25 + [np.nan] * missing + [30] * (35 - missing)
    )
    return daily


def test_a_season_that_has_begun_warns_of_what_is_due_even_in_a_saved_book(tmp_path):
    daily = DAILY[:"2025-06-20"].copy()
    daily.loc["2025-06-01":] = 30
    daily.loc["2025-06-13"] = 41, 37
    flat = ms.FlatContract("A", strike=40, payout=1000, name="flat")
    book = fitted(
        ms.block_maxima(daily, SEASON),
        ms.ForecastMargin(resolution=0.1),
        flat,
        ms.FlatContract("B", strike=40, payout=1000, name="open"),
        ms.CappedContract(ms.Basket(["A", "B"]), strike=38, limit=42, tick=100, name="mean"),
        ms.Layer([flat], deductible=300, name="layer"),
    )
    ms.save(book, tmp_path / "book")
    (begun,) = findings(ms.load(tmp_path / "book"), 2025, "price.season-begun")
    assert begun.figures["due"] == 1000 + 100 + 700
    assert "'flat' has 1,000.00 already due (index so far 41)" in begun.message
    assert "'mean' has 100.00 already due (index so far 39)" in begun.message
    assert "'open' has nothing due yet (index so far 37)" in begun.message
    assert "value_in_season" in begun.remedy
    assert not findings(book, 2026, "price.season-begun")


def test_an_unfinished_season_that_is_fitted_as_a_whole_one_warns():
    maxima = ms.block_maxima(DAILY[:"2025-07-22"], SEASON)
    book = fitted(maxima, ms.ForecastMargin(), ms.FlatContract("A", strike=40, payout=1))
    (begun,) = findings(book, 2025, "price.season-begun")
    assert "for a whole season" in begun.message
    assert not findings(book, 2025, "price.past-year")
    (short,) = findings(book, 2026, "price.short-seasons")
    assert "A in 2025 (8 days)" in short.message


def test_a_dropped_season_warns_with_the_price_to_which_its_remedy_leads():
    daily, cover = hot_2022(), ms.CappedContract("A", strike=8, limit=18, tick=100)
    book = fitted(ms.block_counts(daily, SEASON, above=34), ms.CountMargin(), cover)
    (short,) = findings(book, 2025, "price.short-seasons")
    least = float(re.search(r"min_coverage=([\d.]+\d)", short.remedy)[1])
    book.fit(ms.block_counts(daily, SEASON, above=34, min_coverage=least))
    admitted = book.price(2025).total["expected_payout"]
    assert short.figures["with_seasons"] == pytest.approx(admitted)
    assert admitted > 1.2 * short.figures["priced"]


def test_a_season_that_lacks_many_days_is_not_to_be_admitted():
    counts = ms.block_counts(hot_2022(missing=30), SEASON, above=34)
    book = fitted(counts, ms.CountMargin(), ms.FlatContract("A", strike=10, payout=1))
    (short,) = findings(book, 2025, "price.short-seasons")
    assert "min_coverage" not in short.remedy
    assert short.figures["with_seasons"] > 1.2 * short.figures["priced"]


@pytest.mark.parametrize(
    ("change", "site"), [(lambda t: t, "B"), (lambda t: t.loc[:2021], "A"), (lambda t: 2 * t, "A")]
)
def test_short_seasons_elsewhere_cut_off_or_in_another_unit_are_not_used(change, site):
    totals = change(ms.block_totals(hot_2022(), SEASON, above=34))
    book = fitted(totals, ms.TotalMargin(), ms.FlatContract(site, strike=20, payout=1))
    assert not findings(book, 2025, "price.short-seasons")


@pytest.mark.parametrize(
    ("form", "margin", "put"),
    # The count is from 25 to 27, and the total of degrees is 25 or any more.
    [
        (ms.block_totals, ms.TotalMargin(), 0),
        pytest.param(ms.block_counts, ms.CountMargin(), 30, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("few_refits", "few_years")
def test_history_shows_what_a_short_season_paid_at_least(tmp_path, form, margin, put):
    table = form(hot_2022()[["A"]], SEASON, above=34)
    call = ms.CappedContract("A", strike=15, limit=35, tick=100, name="call")
    contracts = [
        call,
        ms.CappedContract("A", strike=30, limit=0, tick=10, direction="below", name="put"),
        ms.Layer([call], deductible=400, name="layer"),
    ]
    book = ms.Portfolio(margin, contracts, n_years=20_000).fit(table)
    with warnings.catch_warnings(action="ignore"):
        ms.write_workbook(book, tmp_path / "book.xlsx", at=2025)
        assert book.burn(table, 2025, detrend=False).payouts.loc[2022].isna().all()
    row = pd.read_excel(tmp_path / "book.xlsx", "History", index_col=0).loc[2022]
    assert row[["Total", "call", "put", "layer"]].fillna(0).tolist() == [1600 + put, 1000, put, 600]


@pytest.mark.slow
def test_the_first_page_has_it_from_a_table_that_a_command_wrote(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hot_2022()["A"].rename("tmax").rename_axis("date").to_csv("A.csv")
    (tmp_path / "terms.csv").write_text("site,strike,payout\nA,20,7000\n")
    index = "--index count --above 34 --season 06-01 07-30"
    assert main(f"maxima A.csv {index} --out counts.csv".split()) == 0
    assert (
        main(
            [
                "price",
                "terms.csv",
                "--maxima",
                "counts.csv",
                "--forecast",
                "2025",
                "--report",
                "r.html",
            ]
        )
        == 0
    )
    assert "--min-coverage 0.96" in capsys.readouterr().err
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.search(r"≥ 7,000\S*</b> <span>2022\*", page)
    assert "A in 2022 (2 days)" in page
