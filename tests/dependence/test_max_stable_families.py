"""Pair laws against the textbook exponent functions, and derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxstable as ms
from maxstable._core.estimator import result_of

LINE = np.array([[0.0, 0.0], [1.0, 0.0]])


def schlather(z1, z2, rho):
    return (1 / z1 + 1 / z2) / 2 * (1 + np.sqrt(1 - 2 * (rho + 1) * z1 * z2 / (z1 + z2) ** 2))


def husler_reiss(z1, z2, a):
    w = np.log(z2 / z1) / a
    return stats.norm.cdf(a / 2 + w) / z1 + stats.norm.cdf(a / 2 - w) / z2


def extremal_t(z1, z2, rho, dof):
    b, t = np.sqrt((dof + 1) / (1 - rho**2)), stats.t(dof + 1).cdf
    return t(b * ((z2 / z1) ** (1 / dof) - rho)) / z1 + t(b * ((z1 / z2) ** (1 / dof) - rho)) / z2


def with_rho(rho):
    return ms.PoweredExponential(range=-1 / np.log(rho), smooth=1)


CASES = [
    *((ms.SchlatherProcess(LINE, with_rho(rho)), schlather, (rho,)) for rho in (0.01, 0.6, 0.99)),
    *((ms.SmithProcess(LINE, np.eye(2) / a**2), husler_reiss, (a,)) for a in (0.7, 2.0, 9.0)),
    (ms.BrownResnickProcess(LINE, ms.PowerVariogram(4, 0.5)), husler_reiss, (1.0,)),
    *(
        (ms.ExtremalTProcess(LINE, with_rho(rho), dof), extremal_t, (rho, dof))
        for rho, dof in [(0.3, 0.4), (0.8, 3.0), (0.1, 7.6), (0.99, 100.0), (0.999, 1000.0)]
    ),
]
Z1, Z2 = (axis.ravel() for axis in np.meshgrid([0.4, 1.0, 2.5], [0.5, 1.0, 4.0]))


def family_and_separation(process):
    family = result_of(process).family
    lags = (
        result_of(process).network.geometry().lags(np.array([0]), np.array([1]), family.anisotropic)
    )
    return family, family.separation(lags)


@pytest.mark.parametrize(("process", "exponent", "args"), CASES)
class TestPairDistribution:
    def test_overlap_is_what_the_exponent_function_lacks(self, process, exponent, args):
        family, s = family_and_separation(process)
        z1, z2 = np.meshgrid(np.geomspace(0.01, 1e3, 23), np.geomspace(0.02, 1e3, 19))
        found = 1 / z1 + 1 / z2 - family.overlap(1 / z1, 1 / z2, s)
        assert_allclose(found, exponent(z1, z2, *args), rtol=1e-10)
        assert process.extremal_coefficient(1.0) == pytest.approx(exponent(1.0, 1.0, *args))

    def test_density_is_the_mixed_derivative_of_the_cdf(self, process, exponent, args):
        def cdf(step1, step2):
            return np.exp(-exponent(Z1 + step1, Z2 + step2, *args))

        def difference(h):
            return (cdf(h, h) - cdf(h, -h) - cdf(-h, h) + cdf(-h, -h)) / (4 * h * h)

        # Richardson's extrapolation allows a long step. A short one magnifies rounding by 1 / h**2.
        density = (4 * difference(1e-3) - difference(2e-3)) / 3
        found = np.exp(process.score_samples(np.column_stack([Z1, Z2])))
        assert_allclose(found, density, rtol=1e-5, atol=2e-8)

    def test_analytic_derivatives(self, process, exponent, args):
        family, s = family_and_separation(process)
        h = 1e-4

        def value(du1=0.0, du2=0.0, ds=0.0):
            return family.terms(np.exp(du1) / Z1, np.exp(du2) / Z2, s * np.exp(ds)).log_copula

        terms = family.terms(1 / Z1, 1 / Z2, s)
        slope, bend = terms.derivatives()
        assert_allclose(slope, (value(ds=h) - value(ds=-h)) / (2 * h), rtol=1e-6, atol=1e-7)
        bends = value(ds=10 * h) + value(ds=-10 * h) - 2 * value()
        assert_allclose(bend, bends / (10 * h) ** 2, rtol=1e-4, atol=1e-5)
        first, second = terms.margin_slopes()
        assert_allclose(first, (value(du1=h) - value(du1=-h)) / (2 * h), rtol=1e-5, atol=1e-6)
        assert_allclose(second, (value(du2=h) - value(du2=-h)) / (2 * h), rtol=1e-5, atol=1e-6)

    def test_complete_dependence_and_far_tails(self, process, exponent, args):
        family, _ = family_and_separation(process)
        u1, u2 = np.meshgrid([1e-90, 1e-8, 1.0, 50.0], [1e-30, 1.0, 700.0])
        assert_allclose(family.overlap(u1, u2, 0.0), np.minimum(u1, u2), rtol=1e-12)
        for s in (1e-14, 1e-3, 1.9):
            terms = family.terms(u1, u2, np.array(s))
            assert np.isfinite([terms.log_copula, *terms.derivatives()]).all()


def test_extremal_t_with_one_degree_of_freedom_is_schlather(sites, frechet):
    student = ms.ExtremalTProcess(sites, dof=1).fit(frechet)
    gaussian = ms.SchlatherProcess(sites).fit(frechet)
    assert_allclose(student.summary(), gaussian.summary(), rtol=1e-5)
    assert student.clic_ == pytest.approx(gaussian.clic_, abs=1e-4)


def test_brown_resnick_with_smooth_two_is_isotropic_smith(sites, frechet):
    brown_resnick = ms.BrownResnickProcess(sites, ms.PowerVariogram(range=3, smooth=2))
    smith = ms.SmithProcess(sites, 4.5 * np.eye(2))
    assert_allclose(brown_resnick.score_samples(frechet), smith.score_samples(frechet))
    assert_allclose(brown_resnick.extremal_coefficient(), smith.extremal_coefficient())


def test_independent_process_scores_each_pair_as_two_margins(frechet):
    expected = (frechet.shape[1] - 1) * stats.invweibull(1).logpdf(frechet).sum(axis=1)
    assert_allclose(ms.IndependentProcess().score_samples(frechet), expected)
    assert ms.IndependentProcess().fit(frechet).clic_ == pytest.approx(-2 * expected.sum())
