"""A contract on a count or total is priced from the tail on which it pays."""

import numpy as np
import pandas as pd
import pytest

import maxstable as ms

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.PricingWarning")

SITES = pd.DataFrame({"x": [0.0, 1, 2, 4], "y": [0.0, 1, 0, 1]}, list("ABCD"))
RNG = np.random.default_rng(0)
TOTALS = pd.DataFrame(
    RNG.gamma(8, 15, (50, 1)) + RNG.gamma(4, 15, (50, 4)), range(1971, 2021), SITES.index
)
PUT = ms.FlatContract("A", strike=80, payout=1000, direction="below", name="put")
CALL = ms.FlatContract("A", strike=300, payout=1000, name="call")


@pytest.fixture(scope="module")
def models():
    return {
        extreme: ms.MaxStableModel(
            ms.TotalMargin(SITES, extreme=extreme), ms.GaussianCopula(SITES)
        ).fit(TOTALS)
        for extreme in ("max", "min")
    }


@pytest.fixture(scope="module")
def chances(models):
    put = models["min"].margin_.cdf(80, at=2021)["A"]
    assert models["max"].margin_.cdf(80, at=2021)["A"] < 0.7 * put
    return np.array([put, 1 - models["max"].margin_.cdf(300, at=2021)["A"]])


@pytest.mark.parametrize("extreme", ["max", "min"])
def test_a_put_and_a_call_each_get_their_own_tail(models, chances, extreme):
    book = ms.Portfolio(models[extreme], [PUT, CALL])
    pricing = book.price(2021)
    assert pricing.table["expected_payout"].tolist() == pytest.approx(1000 * chances, rel=1e-6)
    # They never pay together.
    assert pricing.covariance.loc["put", "call"] == pytest.approx(-1e6 * chances.prod(), rel=1e-6)
    alone = ms.Portfolio(models[extreme], [CALL]).quote(PUT, 2021)
    assert alone["expected_payout"] == pytest.approx(1000 * chances[0], rel=1e-6)
    drawn = book.simulate(100_000, 2021, random_state=0).mean()
    assert drawn.tolist() == pytest.approx(1000 * chances, rel=0.1)


def test_so_do_members_of_layers_baskets_and_payoffs_of_ones_own(models, chances):
    class Drought(ms.Contract):
        level: float

        def payoff(self, index):
            return 1000.0 * (index <= self.level)

    driest = ms.Basket(["A", "B"], how="min")
    basket = ms.FlatContract(driest, strike=80, payout=1000, direction="below")
    contracts = [ms.Layer([PUT, CALL]), ms.Layer([PUT], limit=500), Drought("A", 80), basket]
    paid = {
        extreme: ms.Portfolio(model, contracts, n_years=50_000).price(2021).table["expected_payout"]
        for extreme, model in models.items()
    }
    expected = [1000 * chances.sum(), 500 * chances[0], 1000 * chances[0]]
    assert paid["max"].tolist()[:3] == pytest.approx(expected, rel=1e-5)
    assert paid["max"].iloc[3] == pytest.approx(paid["min"].iloc[3], rel=0.05)


def test_a_bootstrap_resamples_the_tail_that_was_priced(models):
    risks = [
        ms.Portfolio(model, [PUT]).bootstrap(at=2021, n_resamples=20, random_state=0)
        for model in models.values()
    ]
    by_default, by_choice = (risk.total["predictive_premium"] for risk in risks)
    assert by_default == pytest.approx(by_choice, rel=0.4)
