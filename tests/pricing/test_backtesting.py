"""The backtest: no look ahead, figures that can be had by hand, and a verdict that is right."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.base import clone

import maxstable as ms
from maxstable.pricing.backtesting import PROBABILITIES, burn_levels, crps
from tests.pricing.examples import BOOK, SITES, synthetic_maxima, unfitted_model

X = synthetic_maxima(trend=0.05)


def test_each_year_is_priced_from_the_years_before_it():
    book = ms.Portfolio(unfitted_model(location="year"), BOOK[:3], ms.StdDevLoad(0.2))
    gappy = X.copy()
    gappy.loc[2023, "B"] = np.nan
    result = ms.backtest(book, gappy, years=[2020, 2023])
    for year, contracts in {2020: BOOK[:3], 2023: [BOOK[0], BOOK[2]]}.items():
        past, rows = gappy.loc[: year - 1], result.by_year.xs(year, level="year")
        total = clone(book).set_params(contracts=contracts).fit(past).price(year).total
        lines = {site: np.polyfit(past.index, past[site], 1)[0] for site in past}
        moved = past + np.outer(year - past.index, list(lines.values()))
        burns = [sum(c.payoff(t[c.site]).mean() for c in contracts) for t in (past, moved)]
        assert_allclose(rows["expected_payout"], [total["expected_payout"], *burns])
        assert_allclose(rows["premium"] - rows["expected_payout"], total["risk_load"])
        assert_allclose(rows["payout"], sum(c.payoff(X.loc[year, c.site]) for c in contracts))
    paid, charged = result.by_year.loc["model", ["payout", "premium"]].sum()
    assert result.book.loc["model", "loss_ratio"] == pytest.approx(paid / charged)


def test_later_years_and_workers_change_nothing():
    model = ms.MaxStableModel(ms.GEVMargin(), ms.GaussianCopula(SITES, ms.Cauchy(smooth=1)))
    first = ms.backtest(model, X, years=[2010, 2011])
    altered = X.mask(X.index.to_numpy()[:, None] > 2011 + 0 * X, 200)
    with parallel_config(backend="threading"):
        assert ms.backtest(model, altered, years=[2010, 2011], n_jobs=2).by_year.equals(
            first.by_year
        )
    assert first.by_year.loc["model", "contracts"].tolist() == [4, 4]
    assert "The book's total" in repr(first)


@pytest.mark.parametrize(("extreme", "resolution"), [("max", None), ("min", 2)])
@pytest.mark.slow
def test_the_true_margin_is_calibrated_and_beats_burn(extreme, resolution):
    sites = pd.Series(0.0, [f"S{k}" for k in range(200)])
    truth = ms.GEVMargin(sites, 2, -0.1, extreme=extreme, resolution=resolution)
    years = truth.sample(45, random_state=0).set_axis(range(1980, 2025))
    result = ms.backtest(truth, years)
    model = result.table.loc["model"]
    assert result.book is None
    assert model["passed_10_error"] == pytest.approx(100 * np.sqrt(0.09 / 5000), rel=0.35)
    assert abs(model["passed_10"] - 10) < 3 * model["passed_10_error"]
    assert abs(model["passed_100"] - 1) < 3 * model["passed_100_error"]
    assert model["skill"] > result.table.loc["burn", "skill"] > 0


@pytest.mark.slow
def test_a_margin_that_lacks_the_trend_loses():
    warming = synthetic_maxima(trend=0.15)
    plain, sloped = (ms.backtest(ms.GEVMargin(own), warming).table for own in (None, "year"))
    assert plain.loc["model", "skill"] < -20 < -5 < sloped.loc["model", "skill"]
    assert plain.loc["model", "passed_10"] > 20


def test_the_score_of_a_total_is_its_integral():
    years = np.random.default_rng(0).gamma(2, size=50)
    grid = np.linspace(0, 15, 150_001)
    below = (years[:, None] <= grid).mean(axis=0)
    assert crps(years, 1.5) == pytest.approx(np.trapezoid((below - (grid >= 1.5)) ** 2, grid), 1e-3)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X.to_numpy(), {}, "indexed by year"),
        (X[:20], {}, "more than 20 years"),
        (X, {"years": [1970]}, "No site has a reading in 1970"),
        (X * 0, {"years": 2}, "2023, 2024 could not be forecast.*constant"),
    ],
)
def test_what_cannot_be_backtested_is_refused(data, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.backtest(ms.GEVMargin(), data, **options)


def test_burn_levels_are_numpys_quantiles_of_each_column():
    rng = np.random.default_rng(0)
    history = np.where(rng.random((60, 9)) < np.linspace(0, 0.8, 9), np.nan, rng.random((60, 9)))
    expected = np.nanquantile(history, PROBABILITIES, axis=0, method="median_unbiased")
    assert_allclose(burn_levels(history), expected, rtol=1e-12)
