"""Indices as objects: the built-in ones, and a user's own from its table to a saved book."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import maxstable as ms

SUMMER = ("06-01", "08-31")
SITES = pd.DataFrame({"x": [0.0, 1, 2, 4], "y": [0.0, 1, 0, 1]}, list("ABCD"))


class Heatwaves(ms.WeatherIndex):
    above: float

    wording = "runs of three days with {element} at or above {above} {unit}"
    unit = "heatwaves"

    def compute(self, days):
        hot = sliding_window_view(days >= self.above, 3, axis=0).all(axis=-1)
        return hot[0] + (hot[1:] & ~hot[:-1]).sum(axis=0)


@pytest.fixture(scope="module")
def daily():
    days, rng = pd.date_range("1985-01-01", "2024-12-31"), np.random.default_rng(0)
    values = 30 + 3 * rng.normal(size=(len(days), 1)) + 2 * rng.normal(size=(len(days), 4))
    table = pd.DataFrame(values.round(1), days, SITES.index)
    table.attrs = {"element": "TMAX", "units": "C"}
    return table


@pytest.mark.parametrize(
    ("index", "by_pandas"),
    [
        (ms.MaxIndex("TMAX", SUMMER), lambda days: days.max()),
        (ms.MeanIndex("TMAX", SUMMER), lambda days: days.mean()),
        (ms.CountIndex("TMAX", SUMMER, below=28), lambda days: (days <= 28).sum()),
        (ms.TotalIndex("TMAX", SUMMER, above=33), lambda days: (days - 33).clip(0).sum()),
        (
            ms.SpellIndex("TMAX", SUMMER, above=30),
            lambda days: days.apply(lambda x: (x >= 30).groupby((x < 30).cumsum()).sum().max()),
        ),
        (
            ms.MinIndex("TMAX", SUMMER, window="month", aggregate="mean"),
            lambda days: days.groupby(days.index.month).mean().min(),
        ),
    ],
)
def test_a_table_and_compute_agree_with_pandas(daily, index, by_pandas):
    days = daily["2020-06-01":"2020-08-31"]
    assert index({"TMAX": daily}).loc[2020].tolist() == pytest.approx(by_pandas(days).tolist())
    assert index.compute(days.to_numpy()).tolist() == pytest.approx(by_pandas(days).tolist())


@pytest.mark.parametrize("year", [2019, 2020])
def test_compute_finds_the_months_of_a_winter_with_or_without_a_leap_day(daily, year):
    index = ms.MaxIndex("TMAX", ("12-01", "02-29"), window="month", aggregate="sum")
    days = daily[f"{year - 1}-12" : f"{year}-02"]
    expected = days.groupby(days.index.month).sum().max()
    assert index.compute(days.to_numpy()).tolist() == pytest.approx(expected.tolist())


def test_an_index_is_an_immutable_value_with_the_label_that_a_sheet_gives_it(write):
    index = ms.CountIndex("TMAX", ["6-1", "8-31"], above=37)
    assert {index, ms.CountIndex("TMAX", SUMMER, above=37.0)} == {pickle.loads(pickle.dumps(index))}
    assert index != ms.SpellIndex("TMAX", SUMMER, above=37)
    with pytest.raises(AttributeError):
        index.above = 38
    sheet = "site,element,index,start,end,above,strike,payout\nA,TMAX,count,06-01,08-31,37,1,1"
    (contract,) = ms.read_contracts(write(sheet))
    assert contract.site == (str(index), "A") == ("TMAX count 06-01/08-31 above 37", "A")


@pytest.mark.parametrize(
    ("index", "margin"),
    [
        (ms.MinIndex("TMIN", SUMMER), "ForecastMargin(extreme='min')"),
        (ms.MinIndex("PRCP", SUMMER, window=30, aggregate="sum"), "TotalMargin(extreme='min')"),
        (ms.MeanIndex("TMAX", SUMMER), "ForecastMargin()"),
        (ms.SpellIndex("TMAX", SUMMER, above=30), "CountMargin(days=92)"),
        (ms.TotalIndex("PRCP", SUMMER), "TotalMargin()"),
        (Heatwaves("TMAX", SUMMER, above=33), "CountMargin(days=92)"),
    ],
)
def test_an_index_knows_its_margin(index, margin):
    assert repr(index.margin()) == margin


def test_slips_are_named(daily):
    class WholeTable(ms.WeatherIndex):
        wording = "{typo}"

        def compute(self, days):
            return days.max()

    with pytest.raises(ms.InputError, match="one value for each site: reduce along axis=0"):
        WholeTable("TMAX", SUMMER)(daily)
    with pytest.raises(ms.InputError, match=r"cannot fill in '\{typo\}'"):
        WholeTable("TMAX", SUMMER).describe()
    with pytest.raises(ms.InputError, match="is of TMIN, but daily holds TMAX"):
        ms.MinIndex("TMIN", SUMMER)(daily)
    with pytest.raises(ms.InputError, match="daily has no TMIN"):
        ms.MinIndex("TMIN", SUMMER)({"TMAX": daily})
    with pytest.warns(ms.DataWarning, match=r"runs of three days.*Use CountMargin"):
        ms.GEVMargin().fit(Heatwaves("TMAX", SUMMER, above=28)(daily))


def test_a_subclass_with_its_own_formula_inherits_no_wording_or_shortcut(daily):
    class SecondHottest(ms.MaxIndex):
        def compute(self, days):
            return np.sort(days, axis=0)[-2]

    index = SecondHottest("TMAX", SUMMER)
    assert index(daily).loc[2020, "A"] == daily["A"]["2020-06":"2020-08"].nlargest(2).iloc[1]
    assert index.describe() == "second hottest of TMAX, 1 June to 31 August"
    assert index.combine is None


@pytest.mark.filterwarnings("ignore:Seasons with less")
def test_tables_of_one_index_keep_their_description_when_joined_despite_gaps(daily):
    index, gappy = ms.CountIndex("TMAX", SUMMER, above=33), daily[["A"]].copy()
    gappy.loc["2020-07-01"] = np.nan
    joined = pd.concat([index(gappy), index(daily[["B"]])], axis=1)
    assert joined.attrs == index(daily).attrs == copy.deepcopy(joined).attrs


WAVES, HOTTEST = Heatwaves("TMAX", SUMMER, above=31), ms.MaxIndex("TMAX", SUMMER)
CONTRACTS = (
    ms.CappedContract((WAVES, "A"), strike=1, limit=4, tick=1000, name="waves"),
    ms.FlatContract((HOTTEST, "B"), strike=42, payout=1000, name="hottest"),
)


def unfitted():
    models = {
        index: ms.MaxStableModel(index.margin(SITES), ms.GaussianCopula(SITES))
        for index in (WAVES, HOTTEST)
    }
    return ms.Portfolio(ms.MultiPerilModel(models), CONTRACTS, ms.StdDevLoad(0.2))


@pytest.fixture(scope="module")
def tables(daily):
    return {index: index(daily) for index in (WAVES, HOTTEST)}


@pytest.fixture(scope="module")
def book(tables):
    return unfitted().fit(tables)


def test_a_users_index_table_counts_the_runs(daily, tables):
    hot = "".join("x" if day >= 31 else " " for day in daily["A"]["2020-06":"2020-08"])
    assert tables[WAVES].loc[2020, "A"] == sum(len(run) >= 3 for run in hot.split()) > 0


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_a_users_index_price_agrees_with_history(book, tables):
    burn = book.burn(tables, 2025, detrend=False).table.loc["waves"]
    assert burn["burn_mean"] == 1000 * (tables[WAVES]["A"] - 1).clip(0, 3).mean()
    error = burn["burn_std_dev"] / np.sqrt(burn["years"])
    assert burn["expected_payout"] == pytest.approx(burn["burn_mean"], abs=3 * error)
    assert ms.backtest(book, tables, years=1).book["payout"].notna().all()


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_an_index_and_its_label_are_one_peril(book):
    twin = ms.CappedContract((str(WAVES), "A"), strike=1, limit=4, tick=1000)
    quote, priced = book.quote(twin, 2025), book.price(2025)
    added = 2 * priced.covariance["waves"].sum() + priced.covariance.loc["waves", "waves"]
    assert quote["marginal_variance"] == pytest.approx(added)
    assert list(book.model_.models_) == [WAVES, HOTTEST]


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_a_users_index_is_saved_and_worded(book, tmp_path):
    ms.save(book, path := tmp_path / "book.json")
    with pytest.raises(ms.InputError, match=r"classes=\[Heatwaves\]"):
        ms.load(path)
    loaded = ms.load(path, classes=[Heatwaves])
    assert loaded.price(2025).table.equals(book.price(2025).table)
    ms.write_workbook(loaded, tmp_path / "book.xlsx", at=2025)
    terms = pd.read_excel(tmp_path / "book.xlsx", "Terms").iloc[0]
    assert terms["Index"].startswith("Runs of three days with daily high at or above 31 °C, 1")
    assert terms["Terms"].startswith("Pays 1,000 for each heatwave above 1 heatwave, up to")


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_in_season_it_is_refused_until_it_is_over(book, daily, tables):
    with pytest.raises(ms.InputError, match=r"runs of three days.*cannot be valued in its"):
        ms.value_in_season(book, daily, 2024, as_of="2024-07-15")
    settled = ms.value_in_season(book, daily, 2024).table.loc["waves", "expected_payout"]
    assert settled == 1000 * np.clip(tables[WAVES].loc[2024, "A"] - 1, 0, 3)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@pytest.mark.parametrize("join", [dict, lambda tables: pd.concat(tables, axis=1)])
def test_a_seasons_length_survives_among_several_perils(daily, join):
    week = ms.CountIndex("TMAX", ("07-01", "07-07"), above=27)
    name = "week" if join is dict else week
    tables = {name: week(daily[["A"]]), "heat": ms.block_maxima(daily[["A"]], SUMMER)}
    model = ms.MultiPerilModel({name: ms.CountMargin(), "heat": ms.GEVMargin()}).fit(join(tables))
    assert model.models_[name].quantile(1 - 1e-9, at=2025).item() == 7


def test_a_seasons_length_that_concat_has_lost_is_missed(daily):
    counts = ms.block_counts(daily[["A"]], SUMMER, above=33)
    X = pd.concat({"days": counts, "heat": ms.block_maxima(daily[["A"]], SUMMER)}, axis=1)
    with pytest.warns(ms.FitWarning, match="does not say how long its season is"):
        ms.MultiPerilModel({"days": ms.CountMargin(), "heat": ms.GEVMargin()}).fit(X)


def test_a_season_of_the_leap_day_alone_is_refused_in_other_years():
    index = ms.MaxIndex("TMAX", ("02-29", "02-29"))
    assert len(index.dates(2028)) == 1
    with pytest.raises(ms.InputError, match="has no day in 2027"):
        index.dates(2027)
