"""The moments of a climate, against direct sums and simulation."""

from itertools import combinations

import numpy as np
import pytest
from scipy import integrate

from maxstable.margins.forecast.climate import (
    l_moments,
    mean_and_spread,
    standard_distribution,
    widened_distribution,
)
from maxstable.margins.forecast.distributions import (
    BlendedGEV,
    Root,
)


def test_the_gain_of_a_bounded_root_is_its_derivative():
    root, amounts = Root(92), np.array([0.5, 10, 60, 91])
    rise = root.amount(root(amounts) + 1e-6) - root.amount(root(amounts) - 1e-6)
    np.testing.assert_allclose(root.gain(amounts), rise / 2e-6, rtol=1e-6)


def test_l_moments_are_means_over_all_triples():
    values = np.random.default_rng(0).gumbel(size=(30, 2))
    values[:9, 1] = np.nan
    low, middle, high = np.sort(list(combinations(values[9:, 1], 3))).mean(axis=0)
    l2, l3 = (high - low) / 3, (high - 2 * middle + low) / 3
    np.testing.assert_allclose(np.array(l_moments(values))[:, 1], [np.sqrt(np.pi) * l2, l3 / l2])


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2])
def test_the_standard_law_has_mean_0_and_spread_1(shape):
    distribution = standard_distribution(shape, 1)[0]
    mean, l2 = (
        integrate.quad(lambda p, w=w: distribution.level(-np.log(p)) * w(p), 0, 1)[0]
        for w in (lambda p: 1, lambda p: 2 * p - 1)
    )
    assert (mean, np.sqrt(np.pi) * l2) == pytest.approx((0, 1), abs=1e-6)


@pytest.mark.parametrize("shape", [-0.25, 0.1])
def test_the_widened_law_is_close_to_the_average_over_simulated_parameters(shape):
    rng = np.random.default_rng(0)
    shapes, stretch = rng.normal(shape, 0.08, 40_000), rng.lognormal(0, 0.15, 40_000)
    mean, spread = mean_and_spread(shapes)
    drawn = BlendedGEV(-stretch * mean / spread, stretch / spread, shapes)
    distribution = widened_distribution(shape, 0.08**2, np.array([0.15**2]), 0.4)
    for chance in (0.3, 0.1, 0.01, 1e-3):
        passed = 1 - drawn.cdf(distribution.level(-np.log1p(-chance))).mean()
        assert passed == pytest.approx(chance, rel=0.1)
