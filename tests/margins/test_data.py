"""The step in which readings are rounded."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maxstable import DataWarning, GEVMargin
from maxstable._core.estimator import result_of
from maxstable.margins.data import detect_resolution, find_lattice


def test_a_tiny_resolution_gives_the_unrounded_fit(draw):
    X = draw().round(9)
    fine, plain = GEVMargin(resolution=1e-9).fit(X), GEVMargin().fit(X)
    assert_allclose(fine.parameters(), plain.parameters(), rtol=1e-9)
    assert fine.log_likelihood_ == pytest.approx(plain.log_likelihood_ + X.size * np.log(1e-9))


def test_lattices_are_found(draw):
    X = draw(80).to_numpy()
    celsius = (X.round() - 32) / 1.8
    assert find_lattice(X.round()) == (1, 0)
    assert find_lattice(X.round(1)) == (0.1, 0)
    assert find_lattice((X / 5).round() * 5 + 1) == pytest.approx((5, 1))
    assert find_lattice((X.round() + 0.3) * 1e-6) == pytest.approx((1e-6, 3e-7))
    assert detect_resolution(celsius) == pytest.approx(5 / 9, rel=1e-9)
    assert detect_resolution(celsius.round(1)) == pytest.approx(5 / 9, rel=5e-3)
    assert detect_resolution(celsius.astype("float32")) == pytest.approx(5 / 9, rel=1e-5)
    assert detect_resolution(np.r_[X.round().ravel(), X[:10, 0].round(1), np.nan]) == 1
    assert detect_resolution(X.round(1).astype("float32")) == 0.1
    assert detect_resolution([3.0, 3.0, np.nan]) is None


def test_no_lattice_is_seen_in_unrounded_or_finely_rounded_data(draw):
    for years in (8, 12, 20, 100):
        X = draw(years, 40, seed=years).to_numpy().T
        assert [detect_resolution(x) for x in X] == [None] * 40
        assert max(detect_resolution(x.round(2)) or 0 for x in X) < 0.1


def test_rounding_that_the_margin_ignores_is_reported(draw):
    X = draw()
    for margin, lattices in (
        (GEVMargin().fit(X.round()), [(1, 0)]),
        (GEVMargin(resolution=1).fit(X.round()), []),
        (GEVMargin().fit(X), []),
        (GEVMargin().fit(X.round({"S1": 0})), [(1, 0)]),
        (GEVMargin(0, 1, 0), []),
    ):
        assert result_of(margin).ignored_rounding(["S1"]) == lattices


def test_a_wrong_resolution_warns(draw):
    X = draw()
    with pytest.warns(DataWarning, match="at site 'S1' are not in steps of 1"):
        GEVMargin(resolution=1).fit(X.round().assign(S1=X["S1"]))
    with pytest.warns(DataWarning, match="all readings are in steps of 1\\."):
        GEVMargin(resolution=0.1).fit(X.round())


def test_one_site_with_coarser_readings_is_named(draw):
    with pytest.warns(DataWarning, match="at site 'S1' all readings are in steps of 1\\."):
        GEVMargin(resolution=0.1).fit(draw().round({"S0": 1, "S1": 0, "S2": 1}))


def test_readings_in_tenths_equal_the_numbers_that_they_print_as():
    readings = GEVMargin(100, 2, 0, resolution=0.1).sample(500, random_state=0).ravel().tolist()
    assert readings == [float(f"{reading:.1f}") for reading in readings]


def test_whole_fahrenheit_in_tenths_of_celsius_is_not_in_steps_of_a_tenth(draw):
    celsius = ((draw().round() - 32) / 1.8).round(1)
    with pytest.warns(DataWarning, match=r"all readings are in steps of 0\.55"):
        GEVMargin(resolution=0.1).fit(celsius)
