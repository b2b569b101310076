"""The forecasting margins' laws and algebra, against SciPy, quadrature and dense matrices."""

from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, stats

from maxstable.margins.forecast.climate import (
    l_moments,
    mean_and_spread,
    standard_distribution,
    widened_distribution,
)
from maxstable.margins.forecast.distributions import (
    GUMBEL_SHARE,
    AmountDistribution,
    BlendedGEV,
    PredictiveDistribution,
    Root,
)
from maxstable.margins.forecast.drift import (
    MEMORY,
    Prior,
    Series,
    Timeline,
    choose_variances,
    fit_drift,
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


def test_a_drift_is_the_posterior_of_a_gaussian_process():
    rng = np.random.default_rng(0)
    years = np.sort(rng.choice(np.arange(1950.0, 2020), 40))  # With gaps and repeats.
    covariates = {"year": years, "enso": rng.normal(size=40)}
    timeline = Timeline.of(covariates, 0.3)
    past = timeline.periods(covariates)
    values, weights = rng.normal(size=40), rng.choice([0, 0.5, 1], 40)
    variances = np.array([0.4, 0.2, 0.05])
    series = Series(years, past.regressors, values[:, None], weights[:, None])
    drift, levels, _ = fit_drift(series, variances[:, None])

    ahead = timeline.periods({"year": years[-1] + np.array([0, 1, 25]), "enso": np.arange(3.0)})
    t, x = np.append(years, ahead.years), np.vstack([past.regressors, ahead.regressors])
    kernel = x * [1e7, *variances[1:]] @ x.T + 0.4 * np.exp(-np.abs(t - t[:, None]) / MEMORY)
    seen = np.flatnonzero(weights)
    gain = np.linalg.solve(kernel[np.ix_(seen, seen)] + np.diag(1 / weights[seen]), kernel[seen]).T
    mean, variance = gain @ values[seen], np.diag(kernel - gain @ kernel[seen])
    np.testing.assert_allclose(np.append(levels, drift.mean(ahead)), mean, atol=1e-6)
    noise = drift.wander_variance / 0.4
    np.testing.assert_allclose(drift.variance(ahead)[:, 0], noise * variance[40:], rtol=1e-5)


def test_variances_are_found_and_repeated_years_do_not_change_them():
    rng, years = np.random.default_rng(0), np.arange(100.0)
    kernel = np.exp(-np.abs(years - years[:, None]) / MEMORY)
    wander = rng.multivariate_normal(np.zeros(100), kernel, 60).T * np.repeat([0, 1], 30)
    series = Series(
        years, np.ones((100, 1)), wander + rng.normal(size=(100, 60)), np.ones((100, 60))
    )
    prior = Prior(0.1, 0.1, 1.5)
    (chosen,) = choose_variances(series, prior).variances
    assert np.median(chosen[:30]) < 0.05
    assert 0.7 < np.median(chosen[30:]) < 1.4
    twice = Series(*(part.repeat(2, axis=0) for part in series))
    np.testing.assert_allclose(choose_variances(twice, prior).variances[0], chosen)
