"""The predictive distributions, against SciPy and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from maxstable.margins.forecast.distributions import (
    GUMBEL_SHARE,
    AmountDistribution,
    BlendedGEV,
    PredictiveDistribution,
    Root,
)

SHAPES = [-0.6, -0.25, -1e-8, 0.0, 1e-5, 0.15, 0.45]


def distributions(shape, sign=1):
    parameters = np.array([30.0, 2.0, shape])
    return BlendedGEV(*parameters, sign=sign), PredictiveDistribution(
        *parameters, np.float64(1.9), sign=sign
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_rate_inverts_level_through_the_whole_tail(shape, sign):
    rates = np.geomspace(1e-300, 40, 400)
    for distribution in distributions(shape, sign):
        levels = distribution.level(rates)
        assert (sign * np.diff(levels) < 0).all()
        np.testing.assert_allclose(distribution.rate(levels), rates, rtol=1e-10)
        assert distribution.support.tolist() == [-np.inf, np.inf]
        assert distribution.rate([sign * np.inf, -sign * np.inf]).tolist() == [0, np.inf]
        assert np.isnan([distribution.rate(np.nan), distribution.level(np.nan)]).all()


@pytest.mark.parametrize("shape", [-0.25, 0.2])
def test_blended_quantiles_lie_between_a_gevs_and_gumbels(shape):
    chances = np.array([0.01, 0.5, 0.9999])
    parts = [stats.genextreme.ppf(chances, c, 30, 2) for c in (-shape, 0)]
    expected = np.average(parts, axis=0, weights=[1 - GUMBEL_SHARE, GUMBEL_SHARE])
    np.testing.assert_allclose(
        distributions(shape)[0].level(-np.log(chances)), expected, rtol=1e-12
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", [-0.25, 0.2])
def test_densities_integrate_to_the_distribution(shape, sign):
    for distribution in distributions(shape, sign):
        mass, _ = integrate.fixed_quad(
            lambda x, distribution=distribution: np.exp(distribution.log_density(x)), 27, 36, n=80
        )
        assert mass == pytest.approx(distribution.cdf(36.0) - distribution.cdf(27.0), rel=1e-9)


def test_scenarios_mix_to_the_law_and_have_the_shared_variance():
    distribution, levels = distributions(-0.2, -1)[1], np.linspace(10, 38, 30)
    weights, scenarios = zip(*distribution.scenarios(), strict=True)
    mixed = np.average([each.cdf(levels) for each in scenarios], axis=0, weights=weights)
    np.testing.assert_allclose(mixed, distribution.cdf(levels), rtol=1e-12)
    shifts = np.array([each.location - 30 for each in scenarios])
    assert np.dot(weights, shifts**2) == pytest.approx(1.9**2)


def test_a_totals_density_and_its_atom_add_up_to_one():
    distribution = AmountDistribution.of(BlendedGEV(*np.array([0.8, 1.0, -0.3])), Root(), None)
    # In the cube root, since the density has a pole at zero.
    mass, _ = integrate.quad(
        lambda r: 3 * r**2 * np.exp(distribution.log_density(r**3)).item(), 0, 12
    )
    assert mass + np.exp(distribution.log_density(np.float64(0))).item() == pytest.approx(
        1, abs=1e-8
    )
