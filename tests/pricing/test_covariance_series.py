"""The fast series for correlations, against quadrature pair by pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable._core.estimator import result_of
from maxstable.dependence.copula_families import GAUSSIAN_PAIRS
from maxstable.dependence.max_stable_families import BrownResnick, ExtremalT, Schlather
from maxstable.margins.distributions import GEVDistribution
from maxstable.pricing.covariance import integrated_correlations
from maxstable.pricing.covariance_series import (
    PayoutGrid,
    series_correlations,
    tabulated_correlations,
)
from maxstable.pricing.payout import Measures, integrate_payout
from tests.dependence.copulas import elliptical
from tests.pricing.examples import Collar
from tests.pricing.test_covariance import random_contract

BROWN_RESNICK = BrownResnick(ms.PowerVariogram(1, 1))
CORRELATION = ms.PoweredExponential(1, 1)
CONTRACTS = [
    ms.CappedContract("A", strike=103, limit=110, tick=1),
    ms.CappedContract("A", strike=105, limit=105.2, tick=1),
    ms.CappedContract("A", strike=98, limit=96, tick=1, direction="below"),
    ms.FlatContract("A", strike=104.3, payout=1),
    ms.ProportionalContract("A", strike=101, tick=1),
    Collar("A", put=99, call=103),
]


def measures_at(shape, resolution=None):
    distribution = GEVDistribution(*np.array([100.0, 2.0, shape]), resolution=resolution)
    return Measures.from_payouts(
        [integrate_payout(contract, distribution) for contract in CONTRACTS]
    )


def pairs_at(separations):
    first, second = np.triu_indices(len(CONTRACTS), 1)
    count = len(separations)
    return np.tile(first, count), np.tile(second, count), np.repeat(separations, len(first))


@pytest.mark.parametrize(("shape", "resolution"), [(-0.2, None), (0.1, 1), (0.4, None)])
@pytest.mark.parametrize(
    ("family", "separations"),
    [
        (BROWN_RESNICK, [0.6, 2.0, 7.0]),
        (Schlather(CORRELATION), [0.1, 0.5, 1.0]),
        (ExtremalT(CORRELATION, 4), [0.03, 0.25, 0.9]),
    ],
)
def test_the_table_agrees_with_quadrature(family, separations, shape, resolution):
    measures, pairs = measures_at(shape, resolution), pairs_at(separations)
    found = tabulated_correlations(measures, *pairs, family)
    expected = integrated_correlations(measures, *pairs, family.overlap, None)
    settled = ~np.isnan(found)
    # Pairs of few jumps are left to exact sums; the call and the collar have many, or slopes.
    assert settled[pairs[0] == 4].all()
    assert_allclose(found[settled], expected[settled], rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("family", "separations"),
    [(BROWN_RESNICK, [0, 1e-200, 0.02, 40]), (Schlather(CORRELATION), [0, 1e-4, 1.3])],
)
def test_the_table_leaves_what_it_cannot_resolve(family, separations):
    assert np.isnan(tabulated_correlations(measures_at(0.1), *pairs_at(separations), family)).all()


def test_a_pair_does_not_depend_on_the_others_or_on_its_order():
    measures, (first, second, separation) = measures_at(0.4), pairs_at([0.7, 3.0])
    together = tabulated_correlations(measures, first, second, separation, BROWN_RESNICK)
    alone = [
        tabulated_correlations(measures, second[[p]], first[[p]], separation[[p]], BROWN_RESNICK)
        for p in range(len(first))
    ]
    assert_allclose(np.concatenate(alone), together, rtol=0, atol=1e-13)


def test_the_grid_places_a_jump_between_its_nodes():
    grid = PayoutGrid.of(measures_at(0.0).take(np.array([3])), 0.25)
    assert grid.weights[0] @ np.cos(grid.step * grid.nodes) == pytest.approx(np.cos(4.3 / 2))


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
