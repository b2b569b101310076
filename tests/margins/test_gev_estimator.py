"""`GEVMargin` as a scikit-learn estimator, and its form for a joint fit."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from maxstable import FitWarning, GEVMargin, Pooled
from maxstable._core.estimator import result_of, with_result
from maxstable.margins.fitted import log_densities
from maxstable.margins.gev.estimator import JointMargin

EXPECTED_FAILURES = {
    "check_fit1d": "A vector is one site's record, not an error.",
    "check_fit2d_predict1d": "A vector is refused for its number of sites, in other words.",
    "check_fit2d_1sample": "One row is refused as too few years, not as '1 sample'.",
    "check_n_features_in_after_fitting": "The refusal speaks of sites, not of features.",
}

SITES = pd.DataFrame({"lat": [1.0, 2, 4]}, ["S0", "S1", "S2"])


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@parametrize_with_checks([GEVMargin()], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_only_a_fully_given_margin_works_unfitted():
    check_is_fitted(GEVMargin(1, pd.Series({"A": 2.0}), 0))
    for call in (GEVMargin(1, 2).parameters, GEVMargin().summary, GEVMargin().trend_test):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.parametrize(
    ("name", "value"), [("location", "year"), ("extreme", "min"), ("resolution", 1), ("shape", 0.3)]
)
def test_changed_parameters_need_a_new_fit(draw, name, value):
    first, second = (GEVMargin(shape=0).fit(draw()) for _ in range(2))
    first.set_params(**{name: value})
    setattr(second, name, value)
    for margin in (first, second):
        with pytest.raises(NotFittedError):
            margin.parameters(2020)


def test_arguments_edited_in_place_do_not_reach_the_fit(draw):
    X = draw()
    sites = pd.DataFrame({"height": [0.0, 1.0, 2.0]}, X.columns)
    enso = pd.DataFrame({"enso": np.sin(np.arange(len(X)))}, X.index)
    shape = pd.Series(0.1, X.columns)
    margin = GEVMargin(Pooled("height", "enso"), ["year"], shape, sites=sites, covariates=enso)
    before = margin.fit(X).parameters(X.index[5])
    sites.iloc[0, 0], enso.iloc[5, 0], shape.iloc[0] = 0.5, 0.5, 0.3
    margin.scale.clear()
    assert margin.parameters(X.index[5]).equals(before)


@pytest.mark.parametrize("globally", [False, True])
def test_pandas_output_keeps_each_sites_name(draw, globally):
    X = draw()
    margin = GEVMargin().fit(X)
    expected = margin.transform(X)
    with config_context(transform_output="pandas" if globally else "default"):
        margin = clone(margin.set_output(transform=None if globally else "pandas"))
        assert margin.fit_transform(X).equals(expected)
        for columns in (["S2", "S0", "S1"], ["S1"]):
            assert margin.transform(X[columns]).equals(expected[columns])
        assert margin.transform(X.to_numpy()).equals(expected.reset_index(drop=True))


def test_pooled_is_a_value():
    trend = Pooled("year", "enso", site_intercepts=True)
    assert repr(trend) == "Pooled('year', 'enso', site_intercepts=True)"
    assert trend == Pooled(**trend.get_params()) == pickle.loads(pickle.dumps(trend))
    assert hash(attrs.evolve(trend, site_intercepts=False)) == hash(Pooled("year", "enso"))
    margin = clone(GEVMargin(trend)).set_params(location__covariates=["year"])
    assert margin.location == Pooled("year", site_intercepts=True)
    with pytest.raises(TypeError, match="covariate names"):
        Pooled(["lat", "lon"])


def test_a_pipeline_keeps_labels(draw):
    X = draw()
    pipeline = make_pipeline(GEVMargin("year"), FunctionTransformer(np.log, np.exp)).fit(X)
    pd.testing.assert_frame_equal(pipeline.inverse_transform(pipeline.transform(X)), X)


@pytest.mark.filterwarnings("ignore:The margin calls some readings impossible")
def test_a_grid_search_finds_the_common_trend(draw):
    X = draw(50, 12, location=0.15 * np.arange(50)[:, None], shape=0.0)
    trend = Pooled("year", site_intercepts=True)
    grid, folds = {"location": [None, "year", trend]}, KFold(4, shuffle=True, random_state=0)
    search = GridSearchCV(GEVMargin(shape=Pooled()), grid, cv=folds, error_score="raise").fit(X)
    assert search.best_params_ == {"location": trend}


def test_cross_validation_takes_frames_and_arrays(draw):
    X = draw(100, shape=0.0)
    sites = pd.DataFrame({"lat": [1.0, 2, 4]}, X.columns)
    margin = GEVMargin(Pooled("lat"), sites=sites)
    assert_allclose(cross_val_score(margin, X), cross_val_score(margin, X.to_numpy()))


@pytest.fixture(
    params=[
        {},
        {"location": "year", "resolution": 1, "extreme": "min", "shape_prior": (0, 0.1)},
        {"location": Pooled("lat"), "scale": "year", "scale_link": "linear", "sites": SITES},
        {"scale": 3.0, "shape": Pooled(), "shape_prior": (0.1, 0.2), "resolution": 1},
    ]
)
def fitted(request, draw):
    X = draw().round() * (-1 if "extreme" in request.param else 1)
    X.iloc[4] = X.iloc[9, 1] = np.nan
    return GEVMargin(**request.param).fit(X), X


def test_cells_are_what_the_adopted_margin_gives(fitted):
    margin, X = fitted
    joint, before = JointMargin(result_of(margin)), margin.summary()
    moved = joint.coefficients + 0.01
    cells, adopted = joint.by_reading(moved), joint.adopt(moved, np.eye(len(moved)))
    assert_allclose(cells.log_density, log_densities(adopted, X)[1], atol=1e-10)
    adopted = with_result(clone(margin), adopted)
    assert_allclose(cells.log_frechet, np.log(adopted.transform(X)).fillna(0), atol=1e-10)
    assert adopted.log_likelihood_ == pytest.approx(cells.log_density.sum())
    assert adopted.log_likelihood_ != margin.log_likelihood_
    assert adopted.summary()["std_error"].xs("shape", level=1).eq(1).all()
    assert margin.summary().equals(before)


def test_gradients_match_differences_and_vanish_at_the_fit(fitted):
    joint = JointMargin(result_of(fitted[0]))
    cells, (_, total) = joint.by_reading(joint.coefficients), joint.log_prior(joint.coefficients)
    for index, step in enumerate(1e-6 * np.eye(len(total))):
        points = joint.coefficients + step, joint.coefficients - step
        (up, down), uses = map(joint.by_reading, points), joint.columns == index
        for value in (0, 2):
            slope = (up[value] - down[value]) / 2e-6
            assert_allclose((cells[value + 1] * uses).sum(axis=2), slope, rtol=1e-5, atol=1e-6)
        high, low = (joint.log_prior(point)[0] for point in points)
        assert total[index] == pytest.approx((high - low) / 2e-6, abs=1e-6)
    np.add.at(total, joint.columns, cells.log_density_gradient.sum(axis=0))
    assert_allclose(total, 0, atol=1e-4)


def test_an_impossible_reading_has_no_density_and_no_nan(draw):
    joint = JointMargin(result_of(GEVMargin().fit(draw())))
    joint.coefficients[joint.columns[1, 2]] = -0.9
    cells = joint.by_reading(joint.coefficients)
    assert np.isneginf(cells.log_density).any(axis=0).tolist() == [False, True, False]
    assert not any(np.isnan(part).any() for part in cells)


def test_a_held_shape_stays_held(draw):
    with pytest.warns(FitWarning, match="no regular maximum at site 'S1'"):
        joint = JointMargin(result_of(GEVMargin().fit(draw(shape=[0, -1.5, 0]))))
    pull = joint.log_prior(joint.coefficients + 0.01)[1]
    assert np.flatnonzero(pull).tolist() == [joint.columns[1, 2]]
