"""Correlation models and variograms: the built-in ones, and users' own."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone

import maxstable as ms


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


def test_correlation_models_have_their_closed_forms():
    h = np.array([0, 0.1, 1, 7])
    assert_allclose(ms.WhittleMatern(2, 0.5)(2 * h), np.exp(-h))
    assert_allclose(ms.WhittleMatern(2, 1.5)(2 * h), (1 + h) * np.exp(-h))
    assert_allclose(ms.Cauchy(2, 3)(2 * h), (1 + h**2) ** -3)
    assert_allclose(ms.PoweredExponential(2, 2, 0.25)(2 * h), [1, *0.75 * np.exp(-(h[1:] ** 2))])
    assert_allclose(ms.PowerVariogram(2, 1.5, nugget=3)(2 * h), [0, *3 + h[1:] ** 1.5])


@pytest.mark.parametrize("smooth", [0.01, 0.33, 1, 2.7, 20, 100])
def test_the_matern_table_is_within_1e_10_of_the_bessel_function(smooth):
    h = np.geomspace(1e-7, 2000, 20_011)
    model = ms.WhittleMatern(1, smooth)
    direct = np.concatenate([model(part) for part in np.array_split(h, 20)])
    assert np.abs(model(h) - direct).max() < 1e-10
    plain = h[(h > 0.1) & (h < 50)]
    bessel = 2 ** (1 - smooth) / special.gamma(smooth) * plain**smooth * special.kv(smooth, plain)
    assert_allclose(model(plain), bessel, atol=1e-10)
    assert (np.diff(direct) <= 1e-12).all()


@pytest.mark.parametrize("span", [(1e-4, 0.01), (0.02, 8), (0.5, 60), (30, 300)])
def test_matern_on_shared_nodes_is_exact_to_rounding(span):
    h = np.geomspace(*span, 500)
    for smooth, polynomial in [(0.5, 1), (1.5, 1 + h), (2.5, 1 + h + h * h / 3)]:
        assert_allclose(ms.WhittleMatern(1, smooth)(h), polynomial * np.exp(-h), rtol=1e-12)
    for smooth in (0.01, 0.33, 1, 4.2, 10):
        bessel = 2 ** (1 - smooth) / special.gamma(smooth) * h**smooth * special.kv(smooth, h)
        assert_allclose(ms.WhittleMatern(1, smooth)(h), bessel, rtol=1e-12)


def test_anisotropy_stretches_along_the_angle(sites):
    model = ms.PowerVariogram(range=4, smooth=1, angle=30, ratio=0.25)
    process = ms.BrownResnickProcess(sites, model)
    theta = 2 * stats.norm.cdf(np.sqrt(0.5))
    assert process.extremal_coefficient(4, angle=30) == pytest.approx(theta)
    assert process.extremal_coefficient(1, angle=120) == pytest.approx(theta)
    assert process.extremal_coefficient(1) < theta < process.extremal_coefficient(4)
