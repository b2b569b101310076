"""The copulas that are not max-stable: pair laws, samples and fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import maxstable as ms
from maxstable._core.estimator import result_of
from tests.dependence.copulas import PAIR, Clayton, Normal, elliptical, slow_joint_tail

COPULAS = {
    "gaussian": lambda sites, *given: ms.GaussianCopula(sites, ms.PoweredExponential(*given[:2])),
    "student": lambda sites, *given: ms.StudentCopula(
        sites, ms.PoweredExponential(*given[:2]), *given[2:]
    ),
    "inverted": lambda sites, *given: ms.InvertedBrownResnickCopula(
        sites, ms.PowerVariogram(*given[:2])
    ),
    "custom": lambda sites, *given: ms.CustomCopula(
        sites, Normal(), ms.PoweredExponential(*given[:2])
    ),
}
TRUTH = (6.0, 1.0, 4.0)


@pytest.fixture(params=COPULAS)
def make(request):
    return COPULAS[request.param]


def covariance(process, u1, u2):
    """Of the indicators that the two sites pass the levels with these rates."""
    copula = result_of(process).copula("AB")
    return np.exp(-u1 - u2) * np.expm1(copula.family.overlap(u1, u2, copula.separation([0], [1])))


def scipy_margin(dof):
    return stats.norm() if dof is None else stats.t(dof)


@pytest.mark.parametrize("dof", [None, 1, 3.7, 40, 1000])
@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.05, 0.6, 0.999])
def test_the_joint_tail_keeps_nine_digits_however_small(rho, dof):
    levels = [-2.5, -0.4, 1e-3, 0.7, 2, 6, 20]
    x, y = np.meshgrid(*2 * [levels + [1e4, 1e20] * (dof is not None and dof < 5)])
    y, margin = 1.01 * y, scipy_margin(dof)
    u1, u2 = -np.log1p(-margin.sf(x)), -np.log1p(-margin.sf(y))
    joint, product = slow_joint_tail(x, y, rho, dof), margin.sf(x) * margin.sf(y)
    error = covariance(elliptical(rho, dof), u1, u2) - (joint - product)
    assert np.max(np.abs(error) / np.maximum(joint, product)) < 1e-9


@pytest.mark.parametrize("dof", [1, 5, 30])
def test_students_tail_dependence_has_its_closed_form_down_to_the_least_rates(dof):
    rates = np.array([1e-125, 1e-200, 1e-299])
    limit = 2 * stats.t(dof + 1).sf(np.sqrt((dof + 1) * 0.4 / 1.6))
    assert_allclose(covariance(elliptical(0.6, dof), rates, rates) / rates, limit, rtol=1e-6)


@pytest.mark.parametrize("dof", [None, 2.5])
@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.9])
def test_elliptical_densities_are_scipys(rho, dof):
    x, matrix = np.random.default_rng(0).normal(0, 2, (30, 2)), [[1, rho], [rho, 1]]
    margin = scipy_margin(dof)
    joint = stats.multivariate_t(shape=matrix, df=dof or np.inf)
    z = -1 / margin.logcdf(x)
    expected = joint.logpdf(x) + (stats.invweibull(1).logpdf(z) - margin.logpdf(x)).sum(axis=1)
    assert_allclose(elliptical(rho, dof).score_samples(z), expected, atol=1e-8)


def test_inverted_sites_pass_together_with_the_chance_to_the_power_theta():
    variogram, chance = ms.PowerVariogram(2, 1), np.array([0.99, 0.3, 1e-3, 1e-40])
    rates, theta = -np.log1p(-chance), 2 * stats.norm.cdf(0.5)
    found = covariance(ms.InvertedBrownResnickCopula(PAIR, variogram), rates, rates)
    assert_allclose(found, chance**theta - chance**2, rtol=1e-10)


def test_the_density_and_its_derivatives_follow_from_the_distribution(make):
    process, h = make(PAIR, *TRUTH), 1e-4
    family, s = result_of(process).family, result_of(process).copula("AB").separation([0], [1])
    u1, u2 = (axis.ravel() for axis in np.meshgrid([0.05, 0.7, 2.0], [0.1, 1.0, 3.0]))

    def terms(du1=0.0, du2=0.0, ds=0.0):
        first, second = family.prepare(u1 * np.exp(du1)), family.prepare(u2 * np.exp(du2))
        return family.terms(first, second, s * np.exp(ds))

    corners = [i * j * covariance(process, u1 + i, u2 + j) for i in (-h, h) for j in (-h, h)]
    density = 1 + sum(corners) / (4 * h**4) * np.exp(u1 + u2)
    assert_allclose(np.exp(terms().log_copula), density, rtol=1e-4, atol=1e-5)
    slopes = [*terms().margin_slopes(), terms().derivatives()[0]]
    for slope, step in zip(slopes, h * np.eye(3), strict=True):
        difference = terms(*step).log_copula - terms(*-step).log_copula
        assert_allclose(slope, difference / (2 * h), rtol=1e-5, atol=1e-6)
    bend = terms(ds=10 * h).log_copula + terms(ds=-10 * h).log_copula - 2 * terms().log_copula
    assert_allclose(terms().derivatives()[1], bend / (10 * h) ** 2, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", ["gaussian", "student", "inverted"])
def test_complete_dependence_and_wild_values(name):
    family = result_of(COPULAS[name](PAIR, 1, 1, 1)).family
    u1, u2 = np.meshgrid([1e-290, 1e-90, 1e-8, 1.0, 50.0], [1e-30, np.log(2), 1.0, 1e100])
    error = np.exp(-u1 - u2) * (family.overlap(u1, u2, 0.0) - np.minimum(u1, u2))
    spreads = [np.sqrt(np.exp(-u) * -np.expm1(-u)) for u in (u1, u2)]
    assert (np.abs(error) <= 1e-9 * spreads[0] * spreads[1]).all()
    for s in (1e-14, 1e-3, 1.9):
        terms = family.terms(family.prepare(u1[:, 1:]), family.prepare(u2[:, 1:]), np.array(s))
        assert np.isfinite([terms.log_copula, *terms.derivatives()]).all()


def test_samples_have_the_pair_law_and_the_madogram(make):
    process = make(PAIR, 1.5, 1, 3)
    years = process.sample(60_000, random_state=0)
    assert stats.kstest(years["B"], stats.invweibull(1).cdf).pvalue > 0.001
    for u1, u2 in [(2.0, 1.5), (0.7, 0.1), (0.05, 0.05)]:
        chance = np.expm1(-u1) * np.expm1(-u2) + covariance(process, u1, u2)[0]
        passed = np.sum((years["A"] > 1 / u1) & (years["B"] > 1 / u2))
        assert stats.binomtest(passed, len(years), chance).pvalue > 0.001
    table = ms.empirical_extremal_coefficients(years, PAIR, {"truth": process})
    assert_allclose(table["truth"], table["empirical"], atol=0.01)


def test_the_gaussian_extremal_coefficient_has_its_closed_form():
    distance = np.array([0, 0.01, 0.5, 3, 1000])
    mean_of_larger = 0.5 + np.arccos((1 + np.exp(-distance)) / 2) / (2 * np.pi)
    found = COPULAS["gaussian"](PAIR, 1, 1).extremal_coefficient(distance)
    assert_allclose(found, mean_of_larger / (1 - mean_of_larger), atol=1e-5)


def test_a_floor_changes_nothing_above_it(make, sites):
    copula, floor = result_of(make(sites, *TRUTH)).copula(sites.index), np.arange(12.0)
    floor[1] = np.inf
    plain, floored = (copula.draw(200, np.random.default_rng(0), f) for f in (None, floor))
    assert_array_equal(floored, np.maximum(plain, floor))


def test_a_fit_with_gaps_finds_the_truth_within_its_errors(make, sites):
    years = make(sites, *TRUTH).sample(300, random_state=0)
    years = years.mask(np.random.default_rng(0).random(years.shape) < 0.1)
    summary = make(sites).fit(years).summary()
    truth = np.array(TRUTH[: len(summary)])
    assert (np.abs(summary["estimate"] - truth) < 3 * summary["std_error"]).all()
    assert (summary["std_error"] < 0.25 * truth).all()


@pytest.mark.slow
def test_a_nugget_and_anisotropy_are_found(sites):
    truth = {"range": 9, "nugget": 0.2, "angle": 40, "ratio": 0.4}
    years = ms.StudentCopula(sites, ms.Cauchy(smooth=1, **truth), 6).sample(500, random_state=0)
    blank = ms.Cauchy(smooth=1, **dict.fromkeys(truth))
    summary = ms.StudentCopula(sites, blank).fit(years).summary()
    assert (np.abs(summary["estimate"] - [*truth.values(), 6]) < 3 * summary["std_error"]).all()


def test_a_joint_fit_improves_on_two_steps_and_survives_a_file(make, sites, tmp_path):
    maxima = 100 + 2 * np.log(make(sites[:5], *TRUTH).sample(100, random_state=0))
    two_step, joint = (
        ms.MaxStableModel(ms.GEVMargin(), make(sites), method=method).fit(maxima)
        for method in ("two-step", "joint")
    )
    assert joint.converged_
    assert joint.log_likelihood_ > two_step.log_likelihood_
    ms.save(joint, tmp_path / "model.json")
    again = ms.load(tmp_path / "model.json", classes=[Normal])
    assert_array_equal(again.sample(5, random_state=0), joint.sample(5, random_state=0))


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (ms.StudentCopula(PAIR, dof=0.5), "dof"),
        (ms.GaussianCopula(PAIR, ms.PowerVariogram()), "must be a CorrelationModel"),
        (ms.InvertedBrownResnickCopula(PAIR, ms.Cauchy()), "must be a VariogramModel"),
        (ms.CustomCopula(PAIR, Clayton), "got the class Clayton"),
    ],
)
def test_wrong_arguments_are_named(process, message):
    with pytest.raises((TypeError, ms.InputError), match=message):
        process.sample(1)


def test_normal_scores_become_years_of_the_same_copula():
    rng, student = np.random.default_rng(0), elliptical(0.5, 2)
    scores = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 50_000)
    years = result_of(student).copula("AB").from_normal(scores)
    chance = np.expm1(-0.05) ** 2 + covariance(student, 0.05, 0.05)[0]
    assert stats.binomtest(np.sum(years.min(axis=1) > 20), len(years), chance).pvalue > 0.001
    assert result_of(ms.SmithProcess(PAIR, np.eye(2))).copula("AB").from_normal(scores) is None
    alone = result_of(student).copula("A").from_normal(scores[:, :1])
    assert_allclose(1 / alone, -stats.norm.logcdf(scores[:, :1]), rtol=1e-6)
