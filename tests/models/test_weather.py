"""A model that can only simulate fits behind the interface that pricing uses."""

import attrs
import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable._core.estimator import Estimator, fit_of
from maxstable.models.joint_distribution import WeatherSampler
from maxstable.models.weather import FittedWeather, weather_of

X = pd.DataFrame(np.random.default_rng(0).normal(100, 3, (40, 2)).round(), columns=["A", "B"])
COVER = ms.CappedContract("A", strike=100, limit=104, tick=100)
CONTRACTS = [
    COVER,
    ms.FlatContract(ms.Basket(["A", "B"], how="max"), strike=103, payout=500),
    ms.Layer([COVER, ms.FlatContract("B", strike=101, payout=300)], limit=500),
]


@attrs.frozen(eq=False)
class PastYears(WeatherSampler):
    sites: list
    table: pd.DataFrame

    def draw(self, n_years, rng):
        rows = rng.integers(len(self.table), size=n_years)
        return {site: self.table[site].to_numpy()[rows] for site in self.sites}


@attrs.frozen(eq=False, slots=False)
class ResampledWeather(FittedWeather):
    table: pd.DataFrame

    def joint(self, at, sites):
        return PastYears(sites, self.table)

    def readings(self, X, at, sites, detrend, absent_ok=False):
        return X[list(sites)]


class Resampling(Estimator):
    """Each simulated year is a past one, so the true moments are those of the burn."""

    def _fit(self, X):
        return ResampledWeather(X)


weather_of.register(Resampling, lambda model: fit_of(model) or FittedWeather())


@pytest.fixture(scope="module")
def book():
    return ms.Portfolio(Resampling(), CONTRACTS, ms.StdDevLoad(0.2)).fit(X)


def test_its_prices_are_those_of_the_years_that_it_draws(book):
    pricing, paid = book.price(), book.burn(X).payouts
    table = pricing.table
    assert paid.iloc[:, 0].tolist() == (100 * (X["A"] - 100).clip(0, 4)).tolist()
    assert ((table["expected_payout"] - paid.mean()).abs() < 4 * table["simulation_error"]).all()
    np.testing.assert_allclose(pricing.covariance, paid.cov(ddof=0), rtol=0.03)
    assert pricing.layers["expected_payout"].sum() == pytest.approx(
        table["expected_payout"].iloc[2]
    )
    assert pricing.additive


def test_it_has_a_tail_and_quotes_but_no_bootstrap(book):
    worst = book.burn(X).yearly_total.max()
    assert book.tail([100], n_years=5000, random_state=0).table["value_at_risk"].item() == worst
    priced = book.price().table["expected_payout"].iloc[0]
    assert book.quote(COVER)["expected_payout"] == pytest.approx(priced)
    with pytest.raises(ms.InputError, match="A bootstrap needs margins"):
        book.bootstrap()
