"""The table of max-stable correlations, against quadrature pair by pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable.dependence.max_stable_families import BrownResnick, ExtremalT, Schlather
from maxstable.margins.distributions import GEVDistribution
from maxstable.pricing.covariance import integrated_correlations
from maxstable.pricing.covariance_series import PayoutGrid, tabulated_correlations
from maxstable.pricing.payout import Measures, integrate_payout
from tests.pricing.examples import Collar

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
