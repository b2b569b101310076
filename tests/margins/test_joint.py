"""The margin as a function of its coefficients, for the single-step fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from maxstable import FitWarning, GEVMargin, Pooled
from maxstable._core.estimator import result_of, with_result
from maxstable.margins.fitted import log_densities
from maxstable.margins.gev.estimator import JointMargin

SITES = pd.DataFrame({"lat": [1.0, 2, 4]}, ["S0", "S1", "S2"])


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
