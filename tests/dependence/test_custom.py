"""A user's own copula, and the check of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import maxstable as ms
from tests.dependence.copulas import PAIR, Clayton, Normal


def test_a_users_gaussian_copula_fits_as_the_librarys_does(sites, frechet):
    own = ms.CustomCopula(sites, Normal(), ms.PoweredExponential()).fit(frechet)
    built_in = ms.GaussianCopula(sites, ms.PoweredExponential()).fit(frechet)
    assert_allclose(own.summary(), built_in.summary(), rtol=1e-3)
    assert own.clic_ == pytest.approx(built_in.clic_, abs=0.05)


def test_two_parameters_of_its_own_get_the_errors_of_a_correlation_models(sites):
    class Between(ms.CorrelationModel):
        floor: float | None = ms.parameter(0, 0.5)
        ceiling: float | None = ms.parameter(0.5, 1)

        def correlation(self, h):
            return self.floor + (self.ceiling - self.floor) * np.exp(-h)

    own = ms.CustomCopula(sites, Normal(0.2, 0.8), ms.PoweredExponential(3, 1))
    years = own.sample(300, random_state=0)
    own.set_params(family__floor=None, family__ceiling=None).fit(years)
    assert_allclose(own.summary(), ms.GaussianCopula(sites, Between(3)).fit(years).summary(), 1e-3)


def test_a_family_needs_no_correlation_model():
    years = ms.CustomCopula(PAIR, Clayton(2)).sample(200, random_state=0)
    u, v = np.exp(-1 / years.to_numpy().T)
    best = optimize.minimize_scalar(lambda x: -Clayton(x).logpdf(u, v, 0).sum(), bounds=(0.1, 9))
    fitted = ms.CustomCopula(PAIR, Clayton()).fit(years)
    assert fitted.family_.theta == pytest.approx(best.x, rel=1e-4)
    assert fitted.correlation_ is None


def test_a_forgotten_correlation_model_is_not_taken_for_independence(sites, frechet):
    with pytest.raises(ms.InputError, match="give CustomCopula a correlation"):
        ms.CustomCopula(sites, Normal()).fit(frechet)


def test_a_parameter_may_not_share_a_name_with_the_correlation_models():
    class Twin(Clayton):
        smooth: float | None = ms.parameter(0, 1)

    with pytest.raises(ms.InputError, match="both have a parameter 'smooth'"):
        ms.CustomCopula(PAIR, Twin(), ms.Cauchy()).sample(1)


@pytest.mark.parametrize("family", [Clayton(), Normal(None, None)])
def test_sound_families_pass_the_check(family):
    ms.check_copula(family)


@pytest.mark.parametrize(
    ("method", "flaw", "message"),
    [
        ("cdf", lambda right, u, v, rho: 0.99 * right, "uniform margins"),
        ("cdf", lambda right, u, v, rho: right + u * u * v * (1 - u) * (1 - v), "not symmetric"),
        ("cdf", lambda right, u, v, rho: min(u, v), "vectorised"),
        ("logpdf", lambda right, u, v, rho: right.sum(), "not vectorised"),
        ("logpdf", lambda right, u, v, rho: right + 0.01, "mixed derivative"),
        ("logpdf", lambda right, u, v, rho: np.log(u - v), "not a number"),
        ("sample", lambda right, *_: right.T, "shape"),
        ("sample", lambda right, *_: -np.log(right), r"\[0, 1\]"),
        ("sample", lambda right, *_: right**1.1, "not uniform"),
        ("sample", lambda right, *_: 1 - right, "do not follow its cdf"),
    ],
)
def test_the_check_names_each_flaw(method, flaw, message):
    def flawed(self, *arguments):
        return flaw(getattr(Clayton(1), method)(*arguments), *arguments)

    with pytest.raises(ms.InputError, match=message):
        ms.check_copula(type("Flawed", (Clayton,), {method: flawed})(1))
