from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, block_maxima, read_daily
from maxstable.indices import block_counts, block_spells, block_totals
from maxstable.indices.standard import index_in, index_named

WINTER = ("12-01", "02-29")
WEEK = ("07-01", "07-07")


def week(*readings):
    return pd.Series(readings, pd.date_range("2025-07-01", periods=7), dtype=float)


@pytest.fixture
def winters():
    days = pd.date_range("1998-07-01", "2002-06-30")
    values = np.random.default_rng(0).normal(0, 3, (len(days), 2)).round()
    daily = pd.DataFrame(values, days, ["A", "B"])
    daily.attrs = {"element": "TMIN", "units": "C"}
    return daily


@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_each_index_agrees_with_a_loop_over_the_days(winters, side, sign):
    counts, spells, totals = (
        index(winters, WINTER, **{side: 1}) for index in (block_counts, block_spells, block_totals)
    )
    assert list(counts.index) == [1999, 2000, 2001, 2002]
    for year in counts.index:
        days = winters.loc[f"{year - 1}-12" : f"{year}-02", "B"]
        excess = [sign * (reading - 1) for reading in days]
        runs = [len(list(run)) for past, run in groupby(excess, lambda x: x >= 0) if past]
        assert (counts.loc[year, "B"], spells.loc[year, "B"]) == (sum(runs), max(runs))
        assert totals.loc[year, "B"] == sum(x for x in excess if x > 0)
        assert block_totals(winters, WINTER).loc[year, "B"] == days.sum()


@pytest.mark.parametrize(
    "convert",
    [lambda c: c * 1.8 + 32, lambda c: (c - 32) / 1.8, lambda c: c / 25.4, lambda c: c + 273.15],
)
@pytest.mark.parametrize("stored", [lambda x: x.round(9), lambda x: x.astype("float32")])
def test_a_day_at_the_threshold_counts_in_any_unit(convert, stored):
    for level in (0.0, 0.3, 30.1, 37.7, 38.2):
        daily = stored(convert(level + week(-0.01, 0, 0, 0.01, -0.01, 0, -0.01)))
        assert block_counts(daily, WEEK, above=convert(level))[2025] == 4
        assert block_counts(daily, WEEK, below=convert(level))[2025] == 6
        assert block_totals(daily.clip(upper=daily.iloc[1]), WEEK, above=convert(level))[2025] == 0


@pytest.mark.parametrize(
    ("index", "kept"), [(block_counts, 5), (block_spells, 3), (block_totals, 10)]
)
def test_one_missing_day_loses_the_season_unless_it_is_allowed(index, kept):
    daily = week(3, 3, np.nan, 3, 3, 3, 0)
    with pytest.warns(DataWarning, match=r"min_coverage=1.0 .* in 2025 \(86%\)"):
        assert np.isnan(index(daily, WEEK, above=1)[2025])
    assert index(daily, WEEK, above=1, min_coverage=0.8)[2025] == kept


def test_a_season_with_no_reading_is_never_zero(winters):
    winters.loc["2000-07":"2001-06", "A"] = np.nan
    assert np.isnan(block_totals(winters, WINTER, min_coverage=0).loc[2001, "A"])


@pytest.mark.parametrize(
    ("index", "terms", "words", "unit"),
    [
        ("count", {"below": 0}, "days with TMIN at or below 0 °C", "days"),
        ("spell", {"above": 2.5}, "longest run of days with TMIN at or above 2.5 °C", "days"),
        ("total", {"below": -1}, "total shortfall of TMIN below -1 °C", "°C days"),
        ("total", {}, "total of TMIN", "°C days"),
        ("min", {}, "lowest TMIN", "°C"),
        ("min", {"window": 3, "aggregate": "max"}, "lowest 3-day maximum of TMIN", "°C"),
    ],
)
def test_a_table_says_what_it_is(winters, index, terms, words, unit):
    attrs = index_named(index, "TMIN", ["12-1", "2-29"], **terms)(winters["A"]).attrs
    assert attrs == {"index": index, "season": WINTER, "days": 91, **winters.attrs, **terms}
    assert index_in(attrs).describe("C") == f"{words}, 1 December to 29 February"
    assert index_in(attrs).unit_name("C") == unit


def test_a_table_of_unknown_origin_has_no_index_and_a_partial_description_will_do():
    assert index_in({"units": "F"}) is None
    assert index_in({"index": "count"}).describe() == "days with readings at or past a threshold"


@pytest.mark.parametrize(
    ("index", "terms", "message"),
    [
        ("count", {}, "one threshold, above= or below=; got neither"),
        ("total", {"above": 1, "below": 2}, "got both"),
        ("spell", {"above": np.nan}, "above must be finite"),
        ("count", {"above": 1, "window": 3}, "window has no meaning"),
        ("max", {"above": 1}, "above has no meaning"),
    ],
)
def test_bad_terms(winters, index, terms, message):
    with pytest.raises(InputError, match=message):
        index_named(index, "TMIN", WINTER, **terms)


@pytest.mark.filterwarnings("ignore:Seasons with less")
def test_spanish_covers_pay_what_a_separate_computation_gives(data_dir):
    paid = pd.read_csv(data_dir / "term_sheets/paid.csv", index_col="year")
    names = ("Sevilla", "Madrid", "Cordoba", "Zaragoza")
    daily = read_daily([data_dir / f"spain_daily/{name}.csv.gz" for name in names])
    summer = ("06-01", "08-31")
    run = block_maxima(daily["Sevilla"], ("06-01", "09-30"), "max", 1, window=3, aggregate="min")
    spell = block_spells(daily["Zaragoza"], summer, above=36)
    ours = {
        "three hot days": (1e5 * (run >= 43)).where(run.notna()),
        "hot days": 1e4 * (block_counts(daily["Madrid"], summer, above=37) - 15).clip(0, 10),
        "heat degrees": 1e4
        * (block_totals(daily["Cordoba"], ("06-01", "10-31"), above=40) - 30).clip(0, 50),
        "hot spell": (25e4 * (spell >= 10)).where(spell.notna()),
    }
    np.testing.assert_allclose(pd.DataFrame(ours).loc[paid.index], paid[list(ours)], atol=0.005)
