"""Prices and burn under the copulas that are not max-stable."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import maxstable as ms
from maxstable._core.estimator import result_of
from maxstable.dependence.copula_families import GAUSSIAN_PAIRS
from maxstable.margins.distributions import GEVDistribution
from maxstable.pricing.covariance import integrated_correlations
from maxstable.pricing.covariance_series import series_correlations
from maxstable.pricing.payout import Measures, integrate_payout
from tests.dependence.copulas import PAIR, Normal, elliptical
from tests.pricing.examples import BOOK, SITES, known_model, scipy_distribution
from tests.pricing.test_covariance import random_contract

CHANCES = (0.1, 1e-3)


def tanh_sinh(low, high, count=161):
    t = np.linspace(-3.2, 3.2, count)
    unit, rest = special.expit(np.pi * np.sinh(t)), special.expit(-np.pi * np.sinh(t))
    return low + (high - low) * unit, (high - low) * (t[1] - t[0]) * np.pi * np.cosh(
        t
    ) * unit * rest


def slow_product(rho, dof, shape):
    """``E[L1 L2]`` for two calls: the payouts times SciPy's density, in log chances of passing."""
    margin, distribution = stats.t(dof or np.inf), scipy_distribution(shape)
    joint = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=dof or np.inf)

    def call(depth, chance):
        x, excess = (
            margin.isf(np.exp(-depth)),
            distribution.isf(np.exp(-depth)) - distribution.isf(chance),
        )
        return x, np.log(np.maximum(excess, 1e-300)) - depth - margin.logpdf(x)

    starts, end = -np.log(CHANCES), 80
    outer = np.hstack([tanh_sinh(*starts, 41), tanh_sinh(starts[1], end, 81)])
    # The inner integral is split where the two sites are equally rare.
    ridge = np.maximum(outer[0], starts[1])[:, None]
    inner = np.concatenate([tanh_sinh(starts[1], ridge, 81), tanh_sinh(ridge, end, 81)], axis=-1)
    (x, first), (y, second) = call(outer[0][:, None], CHANCES[0]), call(inner[0], CHANCES[1])
    density = joint.logpdf(np.stack(np.broadcast_arrays(x, y), axis=-1))
    return outer[1] @ np.sum(np.exp(density + first + second) * inner[1], axis=1)


def calls(shape):
    strikes = scipy_distribution(shape).isf(CHANCES)
    return [
        ms.ProportionalContract(s, strike=k, tick=1) for s, k in zip("AB", strikes, strict=True)
    ]


@pytest.mark.parametrize("shape", [-0.3, 0.35])
@pytest.mark.parametrize("dof", [None, 3])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.7, 0.99])
def test_covariances_match_an_integral_of_the_density(rho, dof, shape):
    pricing = ms.Portfolio(known_model(shape, elliptical(rho, dof)), calls(shape)).price()
    expected = slow_product(rho, dof, shape) - pricing.table["expected_payout"].prod()
    assert abs(pricing.covariance.iloc[0, 1] - expected) < 2e-5 * pricing.table["std_dev"].prod()


@pytest.mark.parametrize("rho", [-0.9999, -0.9, 0.3, 1 - 1e-9])
@pytest.mark.parametrize("direction", ["above", "below"])
def test_on_normal_margins_calls_and_puts_have_the_closed_form(rho, direction):
    class Score(ms.Contract):
        side: int

        def payoff(self, index):
            chance = stats.gumbel_r(100, 2).sf(index).clip(1e-300, 1 - 1e-16)
            return np.maximum(self.side * stats.norm.isf(chance), 0)

    side = 1 if direction == "above" else -1
    book = ms.Portfolio(known_model(0, elliptical(rho, None)), [Score("A", 1), Score("B", side)])
    r = side * rho
    expected = (r * np.arccos(-r) + np.sqrt(1 - r * r) - 1) / (np.pi - 1)
    pricing = book.price()
    found = pricing.covariance.iloc[0, 1] / pricing.table["std_dev"].prod()
    assert found == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("shape", "documented"), [(0.3, 2e-5), (0.4, 1e-3)])
def test_a_users_copula_prices_as_the_librarys_does(shape, documented):
    model = ms.PoweredExponential(10, 1)
    own, built_in = (
        ms.Portfolio(known_model(shape, process), calls(shape)).price()
        for process in (ms.CustomCopula(PAIR, Normal(), model), ms.GaussianCopula(PAIR, model))
    )
    error = (own.covariance - built_in.covariance).iloc[0, 1] / own.table["std_dev"].prod()
    assert abs(error) < documented


@pytest.mark.parametrize(
    "process",
    [
        ms.StudentCopula(SITES, ms.PoweredExponential(3, 1), 4),
        ms.InvertedBrownResnickCopula(SITES, ms.PowerVariogram(3, 1)),
    ],
)
def test_a_books_spread_is_that_of_its_simulated_years(process):
    book = ms.Portfolio(known_model(-0.2, process, resolution=1), BOOK)
    paid = book.burn(book.model.sample(200_000, random_state=0)).total
    assert paid["burn_std_dev"] == pytest.approx(paid["std_dev"], rel=0.01)


@pytest.mark.parametrize("dof", [None, 1, 6, 200])
@pytest.mark.parametrize(("shape", "resolution"), [(-0.4, None), (0.1, 1), (0.2, None)])
def test_the_series_agrees_with_quadrature(dof, shape, resolution):
    rng, distribution = (
        np.random.default_rng(0),
        GEVDistribution(*np.array([100, 2, shape]), resolution=resolution),
    )
    payouts = [integrate_payout(random_contract(rng, "A", shape), distribution) for _ in range(8)]
    measures, (first, second) = Measures.from_payouts(payouts), np.triu_indices(8, 1)
    rho, family = rng.uniform(-0.8, 0.9, len(first)), result_of(elliptical(0, dof)).family
    found = series_correlations(measures, first, second, rho, family.distribution)
    settled = ~np.isnan(found)
    pairs = first[settled], second[settled], 1 - rho[settled]
    assert settled.mean() > 0.7
    assert_allclose(
        found[settled], integrated_correlations(measures, *pairs, family.overlap, None), atol=1e-5
    )


def test_the_series_grows_for_closer_sites_and_keeps_its_values():
    distribution, family = GEVDistribution(*np.array([100.0, 2.0, -0.1])), GAUSSIAN_PAIRS
    contracts = [ms.CappedContract("A", strike=k, limit=110, tick=1) for k in (103, 104)]
    measures = Measures.from_payouts(
        [integrate_payout(contract, distribution) for contract in contracts]
    )
    first, second, rho = np.zeros(3, int), np.ones(3, int), np.array([-0.3, 0.9, 0.988])
    alone = series_correlations(measures, first[:1], second[:1], rho[:1], family.distribution)
    found = series_correlations(measures, first, second, rho, family.distribution)
    expected = integrated_correlations(measures, first, second, 1 - rho, family.overlap, None)
    assert found == pytest.approx(expected, abs=2e-6)
    assert found[0] == pytest.approx(alone[0], rel=1e-12)
