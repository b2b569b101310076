"""Users' own models, and scikit-learn's conventions."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import maxstable as ms
from maxstable._core.blocks import as_blocks
from maxstable.dependence.sites import Network


class Stable(ms.CorrelationModel):
    smooth: float | None = ms.parameter(lower=0, upper=2)

    def correlation(self, h):
        return np.exp(-(h**self.smooth))


@attrs.frozen
class Decorated(ms.CorrelationModel):
    smooth: float | None = ms.parameter(lower=0, upper=2)

    def correlation(self, h):
        return np.exp(-(h**self.smooth))


class Inherited(Stable):
    label: str = "mine"


class Power(ms.VariogramModel):
    power: float | None = ms.parameter(lower=0, upper=2)

    def variogram(self, h):
        return h**self.power


def model_of(formula, base=ms.CorrelationModel):
    name = "correlation" if base is ms.CorrelationModel else "variogram"
    return type("Mine", (base,), {name: lambda self, h: formula(h)})


@pytest.mark.parametrize("kind", [Stable, Decorated, Inherited])
def test_a_subclass_works_like_the_built_in_model(kind, sites):
    years = ms.SchlatherProcess(sites, kind(range=4, smooth=1.2)).sample(100, random_state=0)
    built_in = ms.SchlatherProcess(sites, ms.PoweredExponential(4, 1.2))
    assert_allclose(years, built_in.sample(100, random_state=0))
    fit = pickle.loads(pickle.dumps(clone(ms.SchlatherProcess(sites, kind())).fit(years)))
    assert type(fit.correlation_) is kind
    expected = ms.SchlatherProcess(sites, ms.PoweredExponential()).fit(years)
    assert_allclose(fit.summary(), expected.summary())
    assert kind(smooth=1) == kind(smooth=1) != kind(smooth=2)
    with pytest.raises(ValueError, match=f"smooth of {kind.__name__} must be at most 2, got 3"):
        kind(smooth=3)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        kind().smooth = 1


def test_a_variogram_of_ones_own(sites, frechet):
    expected = ms.BrownResnickProcess(sites).fit(frechet).summary()
    assert_allclose(ms.BrownResnickProcess(sites, Power()).fit(frechet).summary(), expected)


@pytest.mark.parametrize(
    ("bounds", "to_smooth"),
    [
        ({}, lambda p: 2 / (1 + np.exp(-p))),
        ({"lower": -1, "upper": 1, "closed": "both"}, lambda p: 1 + 0.9 * p),
        ({"upper": 0}, lambda p: 2 * np.exp(p)),
        ({"lower": 0, "start": 1e5}, lambda p: 2 * p / (1e5 + p)),
    ],
)
def test_any_kind_of_bounds_leads_to_the_same_maximum(sites, frechet, bounds, to_smooth):
    class Reshaped(ms.VariogramModel):
        p: float | None = ms.parameter(**bounds)

        def variogram(self, h):
            return h ** to_smooth(self.p)

    expected = ms.BrownResnickProcess(sites).fit(frechet)
    assert ms.BrownResnickProcess(sites, Reshaped()).fit(frechet).clic_ == pytest.approx(
        expected.clic_, abs=0.05
    )


def test_a_subclass_with_its_own_constructor_is_refused():
    class Manual(ms.CorrelationModel):
        def __init__(self, smooth):
            self.smooth = smooth

    with pytest.raises(TypeError, match="annotated field"):
        Manual(1)


def test_set_params_reaches_inside_a_frozen_model(sites):
    process = ms.SchlatherProcess(sites).set_params(correlation__smooth=2)
    assert process.correlation == ms.WhittleMatern(smooth=2)
    assert process.get_params()["correlation__smooth"] == 2
    process.set_params(correlation=ms.Cauchy(), correlation__range=5)
    assert process.correlation == ms.Cauchy(range=5)
    with pytest.raises(ValueError, match="no parameter 'smoth'"):
        process.set_params(correlation__smoth=1)


@pytest.mark.parametrize(
    "model",
    [
        ms.WhittleMatern(),
        ms.Cauchy(),
        ms.PoweredExponential(),
        ms.PowerVariogram(),
        Stable(),
        model_of(lambda h: np.sin(h) / h)(),
    ],
)
def test_valid_models_pass_the_check(model):
    assert ms.check_correlation(model) is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_of(lambda h: 0.5 * np.exp(-h)), "not 1 at distance 0"),
        (model_of(lambda h: 2 * np.exp(-h)), "not 1 at distance 0"),
        (model_of(lambda h: np.exp(-(h**3))), "not positive definite"),
        (model_of(lambda h: np.maximum(1 - h, 0)), "not positive definite"),
        (model_of(lambda h: 1 - h if h < 1 else 0), "not vectorised"),
        (model_of(lambda h: np.exp(-h.sum())), "not vectorised"),
        (model_of(lambda h: np.exp(-h / h.max())), "not vectorised"),
        (model_of(lambda h: h**3, ms.VariogramModel), "not positive definite"),
        (model_of(lambda h: 1 + h, ms.VariogramModel), "not 0 at distance 0"),
    ],
)
def test_an_invalid_model_is_told_what_is_wrong(model, message):
    with pytest.raises(ValueError, match=message):
        ms.check_correlation(model())


def test_an_invalid_model_cannot_be_sampled(sites):
    with pytest.raises(ValueError, match="not positive definite"):
        ms.SchlatherProcess(sites, model_of(lambda h: np.exp(-(h**4)))(range=5)).sample(1)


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
    [
        AnySchlather(None),
        AnySmith(None),
        AnyBrownResnick(None),
        AnyExtremalT(None, dof=2),
        AnyIndependent(),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
