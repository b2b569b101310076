"""A book under a `DailyModel`: priced, valued in season, saved and backtested."""

import base64
import json
import zlib

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError

import maxstable as ms
from maxstable.pricing import mixed

pytestmark = pytest.mark.filterwarnings("ignore:.*simulated premium")

JULY = ("07-01", "07-31")
TOP, HOT = ms.MaxIndex("TMAX", JULY), ms.CountIndex("TMAX", JULY, above=31)


class Swing(ms.WeatherIndex):
    def compute(self, days):
        return np.nanmax(days, axis=0) - np.nanmin(days, axis=0)


def weather(first, last):
    dates = pd.date_range(f"{first}-01-01", f"{last}-12-31")
    shocks = np.random.default_rng(1).normal(size=(len(dates), 2)) @ [[1, 0.6], [0, 0.8]]
    anomalies = 6 * pd.DataFrame(shocks, dates, ["A", "B"]).ewm(alpha=0.35).mean()
    return anomalies.add(
        20 - 10 * np.cos(2 * np.pi * (dates.day_of_year - 15) / 365), axis=0
    ).round(1)


DAYS = weather(2010, 2025)
PAST = {"TMAX": DAYS[:"2024"]}
CONTRACTS = [
    ms.CappedContract((HOT, "A"), strike=0, limit=31, tick=10, name="hot"),
    ms.FlatContract((TOP, "B"), strike=35, payout=100, name="top"),
    ms.CappedContract((Swing("TMAX", JULY), "A"), strike=8, limit=14, tick=20, name="swing"),
]


@pytest.fixture(scope="module")
def model():
    return ms.DailyModel().fit(PAST)


def book_of(model, load=None, contracts=CONTRACTS, n_years=3000, **terms):
    return ms.Portfolio(model, contracts, load, n_years=n_years, **terms)


def test_an_unfitted_book_says_so():
    book = book_of(ms.DailyModel())
    for call in (lambda: book.price(2025), lambda: ms.value_in_season(book, DAYS, 2025)):
        with pytest.raises(NotFittedError, match="DailyModel is not fitted"):
            call()


@pytest.mark.parametrize(
    ("cover", "step"),
    [
        (CONTRACTS[0], 1),
        (CONTRACTS[1], 0.1),
        (ms.CappedContract((TOP, "A"), strike=30, limit=27, tick=1, direction="below"), -0.1),
    ],
)
def test_the_strike_for_a_rate_on_line_is_the_mildest_that_costs_no_more(model, cover, step):
    book = book_of(model, ms.StdDevLoad(0.1), CONTRACTS[1:], at=2025)
    found = book.quotes([cover], rate_on_line=0.2).iloc[0]
    assert found["strike"] == round(found["strike"], 0 if step == 1 else 1)
    milder, same = book.quotes(
        [cover], strikes=[round(found["strike"] - step, 1), found["strike"]]
    )["rate_on_line"]
    assert milder > 0.2 >= same == found["rate_on_line"]


@pytest.mark.parametrize("dense", [2000, 1])
def test_a_quote_gives_the_rise_of_the_books_load(model, dense, monkeypatch):
    monkeypatch.setattr(mixed, "_MOST_DENSE_CONTRACTS", dense)
    before, after = (book_of(model, ms.StdDevLoad(0.2), own) for own in (CONTRACTS[:2], CONTRACTS))
    rise = after.price(2025).total["risk_load"] - before.price(2025).total["risk_load"]
    assert before.quote(CONTRACTS[2], 2025)["book_load_increase"] == pytest.approx(rise)


def test_what_needs_margins_is_refused(model):
    book = book_of(model)
    with pytest.raises(ms.InputError, match="A bootstrap needs margins"):
        book.bootstrap(at=2025)
    with pytest.raises(ms.InputError, match="needs a copula"):
        book.burn(PAST, 2025, fill=True)
    with pytest.raises(ms.InputError, match="needs a Portfolio"):
        ms.backtest(ms.DailyModel(), PAST)


class Offset(ms.Contract):
    def payoff(self, index):
        return 1e12 + index


@pytest.mark.filterwarnings("ignore:.*the same in every simulated year")
def test_moments_are_those_of_the_simulated_years_even_beside_a_huge_mean(model):
    book = book_of(model, contracts=[*CONTRACTS, Offset((HOT, "B"))])
    pricing, paid = book.price(2025), book.simulate(3000, 2025, random_state=0)
    np.testing.assert_allclose(pricing.table["expected_payout"], paid.mean(), rtol=1e-12)
    np.testing.assert_allclose(pricing.covariance, (paid - paid.iloc[0]).cov(ddof=0), rtol=1e-5)
    np.testing.assert_allclose(pricing.table["trigger_probability"], (paid != 0).mean())


def test_many_rows_do_not_move_the_draws_of_another(model):
    more = [ms.FlatContract((TOP, "B"), strike=35, payout=k + 1, name=str(k)) for k in range(600)]
    alone, among = (
        book_of(model, contracts=[CONTRACTS[1], *others]).simulate(2500, 2025, random_state=0)
        for others in ([], more)
    )
    assert alone["top"].equals(among["top"])


def test_quotes_at_several_strikes_are_the_single_quotes(model):
    book = book_of(model, ms.StdDevLoad(0.1), CONTRACTS[:1])
    table = book.quotes(CONTRACTS[1:2], 2025, strikes=[34, 35])
    assert table.iloc[1].drop("strike").tolist() == book.quote(CONTRACTS[1], 2025).tolist()
    assert table["premium"].iloc[0] > table["premium"].iloc[1]


LOADS = [
    None,
    ms.StdDevLoad(0.1),
    *(ms.VarianceLoad(1e-3, how) for how in ("covariance_share", "shapley", "marginal")),
    ms.TailValueLoad(0.1, 10, n_years=4000),
    ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.9),
    ms.TargetLoad(ms.StdDevLoad(1), return_on_capital=0.1, return_period=20, n_years=4000),
]


@pytest.mark.parametrize(
    "load", [LOADS[1], *(pytest.param(load, marks=pytest.mark.slow) for load in LOADS)], ids=repr
)
def test_a_large_book_has_the_same_prices_with_no_matrix(model, load, monkeypatch):
    book = book_of(model, load)
    dense = book.price(2025)
    monkeypatch.setattr(mixed, "_MOST_DENSE_CONTRACTS", 1)
    with monkeypatch.context() as patch:
        if load != ms.VarianceLoad(1e-3):
            patch.delattr(mixed.SimulatedBook, "_covariance")
        lean = book.price(2025, n_jobs=2)
        quote = book_of(model, load, CONTRACTS[:2]).quote(CONTRACTS[2], 2025)
    assert_frame_equal(lean.table, dense.table, rtol=1e-10)
    assert_frame_equal(lean.covariance, dense.covariance, rtol=1e-10)
    assert quote["premium"] == pytest.approx(dense.table.loc["swing", "premium"], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_workers_change_nothing(model, backend, request):
    if backend == "dask":
        client = pytest.importorskip("distributed").Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        request.addfinalizer(client.close)
    book = book_of(model, LOADS[5], CONTRACTS[:2], n_years=7000)
    with joblib.parallel_config(backend):
        shared = book.price(2025, n_jobs=2)
    assert shared.table.equals(book.price(2025).table)


def test_a_value_in_season_is_the_price_given_the_days_so_far(model):
    so_far = DAYS["2025-01-01":"2025-07-20"]
    value = ms.value_in_season(book_of(model), DAYS, 2025, as_of="2025-07-20").table
    priced = book_of(model.condition({"TMAX": so_far})).price(2025).table
    assert value.drop(columns=["so_far", "already_due"]).equals(priced)
    july = so_far["2025-07-01":]
    expected = [(july["A"] >= 31).sum(), july["B"].max(), np.ptp(july["A"])]
    assert value["so_far"].tolist() == pytest.approx(expected)
    # Days that the model was given after that date are forgotten.
    later = book_of(model.condition({"TMAX": DAYS}))
    assert ms.value_in_season(later, {"TMAX": so_far}, 2025).table.equals(value)


def test_a_fit_with_hindsight_and_missing_days_are_reported(model):
    with pytest.warns(ms.MaxStableWarning, match="fitted to days up to 2024-12-31"):
        value = ms.value_in_season(book_of(model), DAYS, 2024, as_of="2024-07-10")
    assert value.table.loc["hot", "std_dev"] > 0
    with pytest.warns(ms.MaxStableWarning, match="no reading at.*They are simulated"):
        ms.value_in_season(book_of(model), DAYS.drop("2025-07-03"), 2025, as_of="2025-07-10")


@pytest.mark.slow
def test_a_target_load_is_met_before_the_season_and_is_nothing_after_it(model):
    book = book_of(model, LOADS[6], expenses=0.05)
    before, after = (
        ms.value_in_season(book, DAYS, 2025, as_of=day) for day in ("2025-06-30", "2025-07-31")
    )
    assert before.summary["loss_ratio"] == pytest.approx(0.9)
    assert before.table["so_far"].isna().all()
    assert after.table.loc["hot", "premium"] == 10 * (DAYS.loc["2025-07", "A"] >= 31).sum()
    assert after.total["std_dev"] == 0


def test_a_saved_book_gives_the_same_draws_and_prices(model, tmp_path):
    running = model.condition({"TMAX": DAYS[:"2025-07-10"].drop("2025-07-03")})
    book, path = book_of(running, LOADS[1]), tmp_path / "book.json"
    ms.save(book, path)
    loaded = ms.load(path, classes=[Swing])
    assert loaded.price(2025).table.equals(book.price(2025).table)
    ours, theirs = (
        each.sample(20, "2025-06-01", "2026-02-01", random_state=0)
        for each in (running, loaded.model)
    )
    assert ours.equals(theirs)
    assert path.stat().st_size < 400_000


@pytest.mark.parametrize(
    "change",
    [
        {"shape": [3, 2]},
        {"shape": [-1, 2]},
        {"shape": [10**9, 10**9]},
        {"dtype": "object"},
        {"bytes": "not base64"},
        {"bytes": base64.b64encode(b"not zlib").decode()},
        {"shape": [1], "bytes": base64.b64encode(zlib.compress(bytes(4))[:-2]).decode()},
    ],
)
def test_a_damaged_array_is_refused(model, tmp_path, change):
    ms.save(model, path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    ((_, element),) = document["content"]["fit"]["fields"]["elements"]["pairs"]
    element["fields"]["history"]["fields"]["scores"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(ms.InputError, match="damaged"):
        ms.load(path)


@pytest.mark.slow
def test_a_backtest_forecasts_from_the_days_before_the_season():
    book = book_of(ms.DailyModel(), contracts=CONTRACTS[:2])
    result = ms.backtest(book, {"TMAX": DAYS}, years=1, min_years=10).by_year.loc["model", 2025]
    july = DAYS.loc["2025-07"]
    assert result["payout"] == 10 * (july["A"] >= 31).sum() + 100 * (july["B"].max() >= 35)
    priced = book.set_params(n_years=20_000).fit({"TMAX": DAYS[:"2025-06-30"]}).price(2025)
    assert result["expected_payout"] == priced.total["expected_payout"]
    assert result["sites"] == 2
