"""Simulated years: the year loss table and the tail."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate

from maxstable import (
    FlatContract,
    GEVMargin,
    InputError,
    Portfolio,
    PricingWarning,
    ProportionalContract,
)
from tests.pricing.examples import BOOK, known_model, scipy_distribution

CALL = ProportionalContract("A", strike=100, tick=1)


def test_a_seed_fixes_the_years_whatever_n_jobs_is():
    book = Portfolio(known_model(), BOOK)
    years = book.simulate(30_001, random_state=3)
    assert years.shape == (30_001, 4)
    assert_frame_equal(book.simulate(30_001, random_state=3, n_jobs=2), years, check_exact=True)
    assert not book.simulate(30_001, random_state=4).equals(years)


def test_simulated_payouts_are_those_of_rounded_readings():
    years = Portfolio(known_model(resolution=1), BOOK).simulate(5000, random_state=0)
    assert set(years["layer"]) == {0, 300, 600, 900, 1200, 1500}


def test_a_book_that_never_pays_simulates_zeros_with_a_warning():
    book = Portfolio(known_model(), [FlatContract(site, strike=130, payout=1) for site in "AB"])
    with pytest.warns(PricingWarning, match="never pay"):
        assert (book.simulate(100, random_state=0) == 0).all(axis=None)


def test_the_year_loss_table_is_what_simulate_returns(tmp_path):
    book = Portfolio(known_model(), BOOK)
    book.write_year_loss_table(tmp_path / "years.csv", 10_000, random_state=1)
    written = pd.read_csv(tmp_path / "years.csv", index_col="year").rename_axis(columns="contract")
    assert_frame_equal(written, book.simulate(10_000, random_state=1), rtol=1e-12)


@pytest.mark.slow
def test_tail_figures_miss_the_truth_by_their_stated_errors():
    distribution, book = scipy_distribution(0.1), Portfolio(GEVMargin(100, 2, 0.1), [CALL])
    level = distribution.isf(1 / 50)
    truth = level - 100 + np.array([0, 50 * integrate.quad(distribution.sf, level, np.inf)[0]])
    runs = pd.concat(book.tail(50, n_years=20_000, random_state=seed).table for seed in range(200))
    estimates = runs[["value_at_risk", "tail_value_at_risk"]].to_numpy()
    scores = (estimates - truth) / runs[["value_at_risk_error", "tail_value_at_risk_error"]]
    assert_allclose(scores.mean(), 0, atol=0.3)
    assert_allclose(scores.std(), 1, atol=0.15)


def test_the_tail_of_a_payout_with_atoms():
    flat = FlatContract("A", strike=scipy_distribution(0).isf(0.02), payout=100)
    tail = Portfolio(GEVMargin(100, 2, 0), [flat]).tail([10, 100], random_state=0)
    assert tail.table["value_at_risk"].tolist() == [0, 100]
    assert_allclose(tail.table["tail_value_at_risk"], [20, 100], rtol=0.03)
    assert "1,000,000 simulated years" in repr(tail)


@pytest.mark.slow
def test_the_exceedance_curve_is_the_quantile_function_with_honest_errors():
    book, misses = Portfolio(GEVMargin(100, 2, 0.1), [CALL]), []
    for seed in range(40):
        curve = book.tail(n_years=200_000, random_state=seed).curve.loc[2:2000]
        truth = scipy_distribution(0.1).isf(1 / curve.index.to_numpy()) - 100
        misses.append((curve["value_at_risk"] - truth) / curve["value_at_risk_error"])
    assert len(curve) > 100
    assert np.mean(misses) == pytest.approx(0, abs=0.25)
    assert np.std(misses) == pytest.approx(1, abs=0.15)


def test_long_runs_hold_only_the_totals():
    book = Portfolio(known_model(), [FlatContract("A", strike=104, payout=1)] * 100)
    tracemalloc.start()
    book.tail(n_years=200_000, random_state=0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 200_000 * 100 * 8 / 4


def test_tails_that_cannot_be_measured():
    with pytest.raises(InputError, match="return period of 1000 needs at least 10,000"):
        Portfolio(known_model(), BOOK).tail(n_years=5000)
    with pytest.raises(InputError, match="no finite mean"):
        Portfolio(known_model(1.2), BOOK).tail()
    with pytest.warns(PricingWarning, match="'call' has no finite variance"):
        Portfolio(known_model(0.6), BOOK).tail(10, n_years=1000, random_state=0)
