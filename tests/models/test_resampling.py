"""Some sites, given the readings at others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import maxstable as ms
from tests.pricing.examples import BOOK, known_model, scipy_distribution

PAIR = pd.DataFrame({"x": [0.0, 1.0], "y": 0.0}, ["A", "B"])
GAUSSIAN = ms.GaussianCopula(PAIR, ms.PoweredExponential(-1 / np.log(0.7), 1))
HISTORY = pd.DataFrame(
    {"A": [np.nan, 105, np.nan, 99], "B": [109, np.nan, np.nan, 100]}, index=range(2001, 2005)
)


@pytest.mark.filterwarnings("ignore:.*reading for every contract")
def test_a_filled_payout_is_its_expectation_given_the_other_site():
    contracts = [ms.FlatContract("A", strike=104, payout=1, name=n) for n in ("one", "twin")]
    book = ms.Portfolio(known_model(-0.1, GAUSSIAN), contracts)
    burn = book.burn(HISTORY, fill=True)
    strike, seen = stats.norm.ppf(scipy_distribution(-0.1).cdf([104, 109]))
    chance = stats.norm(0.7 * seen, np.sqrt(1 - 0.7**2)).sf(strike)
    assert_allclose(burn.payouts["one"], [chance, 1, np.nan, 0], atol=0.03)
    assert_array_equal(burn.filled["twin"], [True, False, False, False])
    assert burn.total["years"] == 3
    assert "2 payouts filled in" in repr(burn)
    assert_array_equal(book.burn(HISTORY, fill=True).payouts, burn.payouts)
    assert not book.burn(HISTORY).filled.any(axis=None)


def test_filling_follows_the_trend():
    years = pd.RangeIndex(1925, 2025, name="year")
    process = ms.GaussianCopula(PAIR, ms.PoweredExponential(1e4, 1))
    whole = known_model(-0.1, process).sample(100, random_state=0).set_axis(years)
    whole = whole.add(0.1 * (years - 2025), axis=0)
    model = ms.MaxStableModel(ms.GEVMargin(location="year"), process)
    book = ms.Portfolio(model, [ms.ProportionalContract("A", strike=100, tick=1)]).fit(whole)
    filled = book.burn(whole.assign(A=whole["A"][50:]), at=2025, fill=True)
    assert_allclose(filled.payouts, book.burn(whole, at=2025).payouts, atol=0.2)


def test_a_max_stable_process_cannot_fill():
    with pytest.raises(ms.InputError, match="no conditional samples"):
        ms.Portfolio(known_model(), BOOK[:2]).burn(HISTORY.dropna(), fill=True)


@pytest.mark.parametrize("extreme", ["max", "min"])
def test_a_model_takes_and_gives_readings(extreme):
    sign = 1 if extreme == "max" else -1
    margin = ms.GEVMargin(sign * 100, 2, 0, extreme=extreme)
    years = ms.MaxStableModel(margin, GAUSSIAN).sample(
        20_000, sites=["B", "A"], given={"A": sign * 107.3}, random_state=0
    )
    assert (years["A"] == sign * 107.3).all()
    gumbel, rho = stats.gumbel_r(100, 2), 0.7
    distribution = stats.norm(rho * stats.norm.ppf(gumbel.cdf(107.3)), np.sqrt(1 - rho**2))
    assert (
        stats.kstest(stats.norm.ppf(gumbel.cdf(sign * years["B"])), distribution.cdf).pvalue > 0.001
    )
