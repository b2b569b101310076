"""What all processes share: sites, parameters and scikit-learn's conventions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

import maxstable as ms
from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import result_of
from maxstable.dependence.sites import Network
from tests.refitting import refit


def given(sites):
    return ms.BrownResnickProcess(sites, ms.PowerVariogram(3, 1))


def gumbel(location=0.0):
    return ms.GEVMargin(location, 1.0, 0.0)


@pytest.fixture
def maxima(frechet):
    return np.log(frechet)


class TestArrays:
    def test_integer_names_do_not_shuffle_the_samples(self, sites, maxima):
        def sample(places):
            model = ms.MaxStableModel(gumbel(), given(places)).fit(maxima.to_numpy())
            return model.sample(5, random_state=0)

        assert_array_equal(sample(sites.set_axis(range(11, -1, -1))), sample(sites.to_numpy()))

    def test_a_number_that_could_mean_two_sites_is_refused(self, sites, frechet):
        process = given(sites.set_axis(range(1, 13))).fit(frechet.to_numpy())
        with pytest.raises(ValueError, match="Site 1 is ambiguous"):
            result_of(process).copula([1, 2])
        process = given(sites.set_axis(range(101, 113))).fit(frechet.to_numpy())
        assert list(result_of(process).copula([1, 2]).sites) == [102, 103]

    def test_an_array_follows_the_order_of_the_margin(self, sites, maxima):
        backwards = maxima.iloc[:, ::-1]
        model = ms.MaxStableModel(gumbel(pd.Series(0.0, backwards.columns)), given(sites))
        assert_allclose(model.score(backwards.to_numpy()), model.score(maxima))
        total = model.fit(backwards.to_numpy()).log_likelihood_
        assert_allclose(total, model.fit(maxima).log_likelihood_)

    def test_a_refit_keeps_the_sites_of_its_start(self, sites, frechet):
        numbered = sites.set_axis(range(12)).iloc[::-1]
        fit = ms.BrownResnickProcess(numbered).fit(frechet.set_axis(range(12), axis=1))
        assert_allclose(refit(fit, frechet.to_numpy()).log_likelihood_, fit.log_likelihood_)


def test_new_parameters_forget_the_fit(sites, frechet, maxima):
    process = ms.BrownResnickProcess(sites).fit(frechet)
    assert process.set_params(n_jobs=2).converged_
    process.set_params(variogram__range=3, variogram__smooth=1)
    assert process.extremal_coefficient(2.0) == given(sites).extremal_coefficient(2.0)
    model = ms.MaxStableModel(gumbel(), ms.BrownResnickProcess(sites)).fit(maxima)
    assert model.set_params(process__n_jobs=2).process_.n_jobs == 2
    with pytest.raises(NotFittedError):
        model.set_params(process__variogram__smooth=2).sample(1)


def test_single_precision_parameters_are_worked_in_double():
    smooth = np.float32(1.3)
    assert ms.WhittleMatern(3, smooth)(0.001) == ms.WhittleMatern(3, float(smooth))(0.001)


class Undeclared(ms.CorrelationModel):
    power: float | None = None

    def correlation(self, h):
        return np.exp(-(h**self.power))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, z: given(s).sample(1, sites=[]), "sites is empty"),
        (lambda s, z: ms.IndependentProcess().sample(1, sites=["a", "a"]), "more than once"),
        (lambda s, z: given(np.arange(4.0)).sample(1, sites=[1.0, 2.0]), "look like coordinates"),
        (lambda s, z: ms.MaxStableProcess(s).fit(z), "only the base"),
        (lambda s, z: ms.SmithProcess(s, pair_weights=lambda d: [1, 2]).fit(z), "one weight for"),
        (lambda s, z: ms.SchlatherProcess(s, Undeclared()).fit(z), "no value for 'power'"),
        (lambda s, z: ms.empirical_extremal_coefficients(z, s, bins=[50, 60]), "No pair of sites"),
    ],
)
def test_mistakes_are_named(sites, frechet, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(sites, frechet)


class AnyWidth:
    """Makes sites to fit `X`, and unit Fréchet data of it, as the generic checks cannot."""

    def _fit(self, X):
        frechet = scrambled(X)
        self._width = as_blocks(X).values.shape[1]
        return super()._fit(frechet)

    def score_samples(self, X):
        return super().score_samples(scrambled(X))

    def _network(self):
        return Network.given(np.random.default_rng(0).random((getattr(self, "_width", 2), 2)))


def scrambled(X):
    blocks = as_blocks(X)
    return blocks.like(-1 / np.log(0.001 + 0.998 * (43758.5 * np.sin(blocks.values) % 1)))


def expected_failures(process):
    failures = {
        "check_n_features_in_after_fitting": "the message speaks of sites, not of features",
    }
    if isinstance(process, ms.IndependentProcess):
        failures["check_fit_check_is_fitted"] = "it has nothing to estimate, so needs no fit"
        failures["check_fit1d"] = "a vector is one site"
    return failures


class AnySchlather(AnyWidth, ms.SchlatherProcess): ...


class AnySmith(AnyWidth, ms.SmithProcess): ...


class AnyBrownResnick(AnyWidth, ms.BrownResnickProcess): ...


class AnyExtremalT(AnyWidth, ms.ExtremalTProcess): ...


class AnyIndependent(AnyWidth, ms.IndependentProcess): ...


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@parametrize_with_checks(
    [AnyBrownResnick(None), AnyIndependent()], expected_failed_checks=expected_failures
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@parametrize_with_checks(
    [AnySchlather(None), AnySmith(None), AnyExtremalT(None, dof=2)],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_conventions_in_the_other_families(estimator, check):
    check(estimator)
