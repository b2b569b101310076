"""Samples given the values at some sites."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import maxstable as ms

LINE = pd.DataFrame({"x": [0.0, 1.0, 3.0, 4.0], "y": 0.0}, index=list("ABCD"))
MODEL = ms.PoweredExponential(3, 1.3, nugget=0.1)
GAUSSIAN = ms.GaussianCopula(LINE, MODEL)


@pytest.mark.parametrize("dof", [None, 3])
def test_draws_have_the_textbook_conditional_law(dof):
    process = GAUSSIAN if dof is None else ms.StudentCopula(LINE, MODEL, dof)
    margin, seen = stats.t(dof or np.inf), np.array([2.5, -1.0])
    given = dict(zip("AD", -1 / margin.logcdf(seen), strict=True))
    years = process.sample(20_000, given=given, random_state=0)
    assert_array_equal(years[["A", "D"]].drop_duplicates(), [list(given.values())])

    matrix = MODEL(np.abs(np.subtract.outer(*2 * [np.array([0.0, 4, 1, 3])])))
    inverse = np.linalg.inv(matrix[:2, :2])
    centre = matrix[2:, :2] @ inverse @ seen
    spread = matrix[2:, 2:] - matrix[2:, :2] @ inverse @ matrix[:2, 2:]
    spread *= 1 if dof is None else (dof + seen @ inverse @ seen) / (dof + 2)
    levels = margin.ppf(np.exp(-1 / years[["B", "C"]].to_numpy())) - centre
    for way in np.array([[1, 0], [0, 1], [1, -1]]):
        distribution = stats.t((dof or np.inf) + 2, scale=np.sqrt(way @ spread @ way))
        assert stats.kstest(levels @ way, distribution.cdf).pvalue > 0.001


def test_a_farm_beside_a_station_sees_what_it_saw():
    process = ms.StudentCopula(LINE, ms.PoweredExponential(3, 1), 5)
    farms = pd.DataFrame({"x": [1.0, 1.0 + 1e-7, 500], "y": 0.0}, index=["at", "near", "B"])
    years = process.sample(500, sites=farms, given={"B": 30.0, "C": np.nan}, random_state=0)
    assert list(years) == ["at", "near", "B"]
    assert_allclose(years[["at", "near"]], 30, rtol=0.02)
    assert years["B"].median() < 3  # It has the station's name, but not its place.


def test_given_may_take_any_form_and_cover_every_site():
    row = pd.Series([np.nan, 9.0, np.nan, 2.0], index=LINE.index)
    expected = GAUSSIAN.sample(3, given={"D": 2, "B": 9}, random_state=0)
    for given in (row, row.to_frame().T, row.to_numpy()):
        assert_array_equal(GAUSSIAN.sample(3, given=given, random_state=0), expected)
    unnamed = ms.GaussianCopula(LINE.to_numpy(), MODEL)
    assert_array_equal(unnamed.sample(3, given={1: 9, 3: 2}, random_state=0), expected)
    assert_array_equal(GAUSSIAN.sample(2, given=[1, 2, 3, 4]), 2 * [[1, 2, 3, 4]])


@pytest.mark.parametrize(
    ("process", "given", "message"),
    [
        (ms.SmithProcess(LINE, np.eye(2)), {"A": 1}, "SmithProcess has no conditional samples"),
        (GAUSSIAN, {"E": 1}, "'E' is not in"),
        (GAUSSIAN, {"A": -3}, "positive"),
        (GAUSSIAN, {"A": np.nan}, "no value"),
        (GAUSSIAN, {}, "no value"),
        (GAUSSIAN, [1, 2], "4 sites"),
        (GAUSSIAN, np.ones((2, 4)), "one year"),
        (ms.GaussianCopula(0 * LINE, ms.Cauchy(1, 1)), {"A": 1, "B": 9}, "cannot occur together"),
    ],
)
def test_what_cannot_be_given_is_refused(process, given, message):
    with pytest.raises(ms.InputError, match=message):
        process.sample(1, given=given)
