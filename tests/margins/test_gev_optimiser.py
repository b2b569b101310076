"""Fits that must not go wild, and input that must be refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from benchmarks import margin_robustness
from maxstable import DataWarning, FitWarning, GEVMargin, InputError, Pooled
from maxstable.margins.gev import fitting as maximum_likelihood
from maxstable.margins.gev.likelihood import SECOND, exact_reading, rounded_reading
from tests.refitting import refit

COMMON_TREND = Pooled("year", site_intercepts=True)
TIED_LOW = [5.0] * 5 + [5.01, 5.05, 5.2, 5.6, 6.1, 6.9, 7.4, 8.0, 8.3, 9.5]
UNIFORM_TOP = list(10 - np.linspace(0, 2, 15) ** 3)


@pytest.mark.slow
def test_no_fit_is_worse_than_a_multi_start_search():
    table = margin_robustness.main(["--size", "126", "--no-stations"])
    assert table["regular"].sum() > 115
    assert table["missed"].sum() == 0


@pytest.mark.parametrize("shape", [0, 1e-300, 1e-9, -9e-5, 1.1e-4, 0.4, -0.7])
@pytest.mark.parametrize("half_step", [None, 0.3, 1e-12])
def test_derivatives_hold_through_shape_zero(shape, half_step):
    x = np.array([[-2.0, -0.3, 0.0, 0.9, 1.1]])

    def at(point):
        location, scale, shape = point[0], np.exp([[point[1]]]), np.array([[point[2]]])
        with np.errstate(all="ignore"):
            if half_step is None:
                return exact_reading((x - location) / scale, scale, shape)
            return rounded_reading((x - location) / scale, scale, shape, half_step)

    point = np.array([0.0, -0.1, shape])
    for j, step in enumerate(1e-5 * np.eye(3)):
        slope = (at(point + step) - at(point - step)) / 2e-5
        assert_allclose(at(point)[[1 + j, *SECOND[j]]], slope[:4], rtol=1e-5, atol=1e-6)


@given(
    unit=st.floats(-6, 9).map(lambda power: 10**power),
    origin=st.floats(-1e6, 1e6),
    options=st.sampled_from(
        [{}, {"location": "year", "scale": "year"}, {"location": COMMON_TREND, "scale": Pooled()}]
    ),
    rounded=st.booleans(),
)
def test_a_change_of_unit_changes_no_probability(draw, unit, origin, options, rounded):
    X = draw().round()
    plain = GEVMargin(**options, resolution=1 if rounded else None).fit(X)
    moved = GEVMargin(**options, resolution=unit if rounded else None).fit((X + origin) * unit)
    assert_allclose(moved.transform((X + origin) * unit), plain.transform(X), rtol=1e-6)
    back = moved.sample(5, at=2021, random_state=0) / unit - origin
    assert_allclose(back, plain.sample(5, at=2021, random_state=0), rtol=1e-7)


def test_sites_in_different_units_do_not_disturb_each_other(draw):
    X, units = draw(), np.array([1e-6, 1, 1e9])
    for options in ({}, {"shape": Pooled()}):
        plain, mixed = (GEVMargin(**options).fit(data).parameters() for data in (X, X * units))
        assert_allclose(mixed["scale"] / units, plain["scale"], rtol=1e-7)


@pytest.mark.parametrize("values", [TIED_LOW, UNIFORM_TOP])
@pytest.mark.parametrize("options", [{}, {"location": COMMON_TREND}])
def test_without_a_regular_maximum_the_site_is_named_and_the_fit_sane(draw, values, options):
    X = draw(60, 6)
    X.loc[X.index[::4], "ODD"] = np.random.default_rng(2).permutation(values)
    if options:
        X["ODD"] = 100 + 30 * X["ODD"]
    with pytest.warns(FitWarning, match="no regular maximum at site 'ODD':"):
        margin = GEVMargin(**options).fit(X)
    assert not margin.converged_
    table = margin.summary()
    assert table.loc["ODD", "std_error"].isna().all()
    assert table.loc["ODD", "note"].str.contains("shape held").all()
    assert table.drop("ODD")["std_error"].gt(0).all()
    with pytest.warns(FitWarning, match="no interval at site 'ODD'"):
        level = margin.return_level(100, 2000, 0.9).loc[("ODD", 100), "level"]
    top, span = X["ODD"].max(), X["ODD"].max() - X["ODD"].min()
    assert top - 0.1 * span < level < top + 2 * span
    assert margin.score_samples(X).sum() == pytest.approx(margin.log_likelihood_)


def test_a_site_with_no_maximum_at_all_does_not_spoil_the_pool(draw):
    X = draw(43, 6).assign(ODD=[3.0, 4, *[1.0] * 20, 9, *[1.0] * 20])
    with pytest.warns(FitWarning, match="no maximum that could be found at site 'ODD'\\."):
        table = GEVMargin(scale=Pooled("year", site_intercepts=True)).fit(X).summary()
    assert table["note"].eq("").tolist() == [True] * 19 + [False] * 3
    assert table["std_error"].notna().equals(table["note"].eq(""))


def test_a_shared_shape_without_a_regular_maximum_is_held(draw):
    with pytest.warns(FitWarning, match="no regular maximum at sites 'S0', 'S1', 'S2'"):
        margin = GEVMargin(shape=Pooled()).fit(draw(shape=-1.4))
    assert (margin.parameters()["shape"] == -0.5).all()


@pytest.mark.parametrize("resolution", [None, 1])
def test_readings_on_a_straight_line_are_no_fit(resolution):
    with pytest.warns(FitWarning, match="no maximum that could be found"):
        margin = GEVMargin(location="year", resolution=resolution).fit(
            pd.Series(np.arange(1.0, 21))
        )
    assert not margin.converged_


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
def test_restarts_find_the_higher_of_two_maxima(draw, monkeypatch):
    X = draw(10, 1500, shape=np.linspace(-0.6, 0.6, 1500), seed=1)
    with pytest.warns(DataWarning, match="far from all others"):
        thorough = GEVMargin().fit(X)
    monkeypatch.setattr(maximum_likelihood, "_SHORT_RECORD", 0)
    with pytest.warns(DataWarning, match="far from all others"):
        hasty = GEVMargin().fit(X)
    assert thorough.log_likelihood_ > hasty.log_likelihood_ + 1e-3


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
@pytest.mark.parametrize("wild", [177, 1e4, 1e9, 1e20])
@pytest.mark.parametrize("resolution", [None, 1])
def test_one_wild_reading_is_named_and_leaves_the_bulk_in_place(draw, wild, resolution):
    X = draw(80).round()
    X.loc[1950, "S1"] = wild
    with pytest.warns(DataWarning, match="at site 'S1', year 1950"):
        margin = GEVMargin(resolution=resolution).fit(X)
    assert margin.converged_
    assert margin.quantile(0.5)["S1"] == pytest.approx(X["S1"].median(), abs=2)


def test_a_missing_value_code_is_named(draw):
    X = draw()
    X.loc[1999, "S2"] = -9999
    with (
        pytest.warns(DataWarning, match="-9999 at site 'S2', year 1999"),
        pytest.warns(FitWarning, match="no regular maximum at site 'S2'"),
    ):
        GEVMargin().fit(X)


def test_doubtful_shapes_warn(draw):
    with pytest.warns(FitWarning, match="below -0.5 at site 'S1', where the usual standard errors"):
        margin = GEVMargin().fit(draw(300, shape=[0, -0.7, 0]))
    assert margin.summary().loc[("S1", "shape"), "note"].startswith("shape below -0.5")
    with pytest.warns(FitWarning, match="near or above 1 at site 'S0'"):
        GEVMargin().fit(pd.Series(genextreme.ppf(np.linspace(0.02, 0.98, 50), -1.2), name="S0"))


def test_a_given_margin_that_calls_its_data_impossible_warns(draw):
    with pytest.warns(FitWarning, match="outside the support"):
        assert GEVMargin(100, 1, -0.5).fit(draw()).log_likelihood_ == -np.inf


@pytest.mark.filterwarnings("ignore:The shape is near or above 1")
@pytest.mark.parametrize("options", [{"scale": 1.0}, {"scale": 1.0, "shape": -0.3}, {"shape": 0.8}])
def test_a_start_is_found_whatever_is_given(draw, options):
    margin = GEVMargin(**options).fit(draw(seed=5))
    assert margin.converged_
    assert np.isfinite(margin.log_likelihood_)


@pytest.mark.parametrize(
    "options",
    [{}, {"resolution": 1}, {"location": "year"}, {"location": COMMON_TREND, "shape": Pooled()}],
)
def test_a_warm_start_ends_where_a_cold_one_does(draw, options, monkeypatch):
    fitted = GEVMargin(**options).fit(draw().round())
    resample = draw(scale=5, seed=1).round().sample(frac=1, replace=True, random_state=0)
    cold = GEVMargin(**options).fit(resample[["S2", "S0"]])
    monkeypatch.setattr(maximum_likelihood, "first_guess", None)
    warm = refit(fitted, resample[["S2", "S0"]])
    assert_allclose(warm.parameters(2020), cold.parameters(2020), rtol=1e-6, atol=1e-6)


def test_one_unusable_site_is_named_or_dropped(draw):
    X = draw(50, 6)
    X["S1"], X["S3"] = 7.0, np.nan
    with pytest.raises(InputError, match=r"'S1' is constant at 7.*'S3' has too few years.*drop"):
        GEVMargin().fit(X)
    with pytest.warns(DataWarning, match="Dropped 2 of 6 sites: site 'S1'"):
        margin = GEVMargin(on_unusable="drop").fit(X)
    rest = X.drop(columns=["S1", "S3"])
    pd.testing.assert_frame_equal(margin.transform(X), GEVMargin().fit_transform(rest))
    assert margin.score(X) == margin.score(rest)
    with pytest.raises(InputError, match="'S1' was dropped"):
        margin.parameters(sites=["S1"])
    with pytest.warns(DataWarning, match="Dropped"):
        margin.fit(X.to_numpy())
    assert_allclose(margin.inverse_transform(margin.transform(X.to_numpy())), rest)


ENSO = pd.DataFrame({"enso": np.cos(np.arange(60)), "flat": 0.1}, index=range(1961, 2021))
SITES = pd.DataFrame({"lat": [1.0, 2, 4], "twice": [2.0, 4, 8], "h": [1, None, 2]}).set_axis(
    ["S0", "S1", "S2"]
)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"location": "yaer"}, InputError, "'yaer'.*nearest names are 'year'"),
        ({"location": ["year", "year"]}, InputError, "twice"),
        ({"location": np.ones(3)}, TypeError, "location must be None, a number, a Series"),
        ({"location": True}, TypeError, "must be a number"),
        ({"scale": 0}, InputError, "scale must be greater than 0, got 0"),
        ({"scale": pd.Series({"S0": 1.0, "S1": -2})}, InputError, "scale at site 'S1'"),
        ({"shape": pd.Series({"S0": np.nan})}, InputError, "shape at site 'S0' must be finite"),
        ({"shape": pd.Series({"S0": 0.1})}, InputError, "'S1' is not in the given shape"),
        ({"extreme": "low"}, InputError, "extreme must be one of 'max', 'min'"),
        ({"resolution": 0}, InputError, "resolution must be greater than 0"),
        ({"shape_prior": 0.1}, TypeError, "pair"),
        ({"shape_prior": (0, 0)}, InputError, "standard deviation of shape_prior"),
        ({"shape_prior": (0, 1), "shape": 0}, InputError, "no effect"),
        ({"method": "l-moments", "location": "year"}, InputError, "no covariates"),
        ({"location": "lat", "sites": SITES}, InputError, r"Use location=Pooled\('lat'\)"),
        ({"location": Pooled("lat", "twice"), "sites": SITES}, InputError, "collinear"),
        ({"location": Pooled("h"), "sites": SITES}, InputError, "h at site 'S1' is nan"),
        ({"location": Pooled("lat"), "sites": SITES[:2]}, InputError, "'S2' is not in sites"),
        ({"scale": "flat", "covariates": ENSO}, InputError, "'flat' is constant"),
        ({"scale": Pooled("flat"), "covariates": ENSO}, InputError, "'flat' is constant"),
        ({"scale": "enso", "covariates": ENSO[2:]}, InputError, "no row for year 1961, 1962"),
        ({"scale": "enso", "covariates": pd.concat([ENSO] * 2)}, InputError, "more than once"),
        ({"covariates": [1, 2]}, TypeError, "DataFrame indexed by year"),
    ],
)
def test_bad_arguments(draw, options, error, message):
    with pytest.raises(error, match=message):
        GEVMargin(**options).fit(draw())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X[:9], r"too few years of data \(9; it needs at least 10\)"),
        (lambda X: X * np.nan, "only missing values"),
        (lambda X: X.assign(S1=np.inf), "infinite at site 'S1'"),
        (lambda X: X.assign(S1=X.index % 2), "'S1' has two values"),
        (lambda X: X.to_numpy(), "an array has no years"),
        (lambda X: X.set_axis(pd.to_datetime(X.index.astype(str))), "years as numbers"),
        (lambda X: X.rename(index={1970: "n/a"}), "row 9 is 'n/a'"),
    ],
)
def test_bad_data(draw, spoil, message):
    with pytest.raises(InputError, match=message):
        GEVMargin(location="year").fit(spoil(draw()))
