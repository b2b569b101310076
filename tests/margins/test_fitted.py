"""What a fitted or given margin says about new data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import genextreme, kstest

from maxstable import DataWarning, FitWarning, GEVMargin, InputError, Pooled
from maxstable._core.estimator import design_of, result_of

SHAPES = st.sampled_from([0.0, 1e-12, -1e-7]) | st.floats(-0.6, 0.6)
EXTREMES = st.sampled_from(["max", "min"])


@given(SHAPES, EXTREMES, st.floats(np.log(0.03), np.log(5e5)))
def test_the_transform_round_trips(shape, extreme, log_frechet):
    margin, z = GEVMargin(20, 3, shape, extreme=extreme), np.exp([log_frechet])
    assert_allclose(margin.transform(margin.inverse_transform(z)), z, rtol=1e-9)


@given(SHAPES)
def test_a_given_margin_is_scipys_law_for_maxima_and_its_mirror_for_minima(shape):
    distribution, p = genextreme(-shape, 20, 3), np.array([0.001, 0.3, 0.9, 0.999])
    x = distribution.ppf(p)
    hot, cold = GEVMargin(20, 3, shape), GEVMargin(-20, 3, shape, extreme="min")
    assert_allclose([hot.cdf(x), cold.cdf(-x)], [p, 1 - p], rtol=1e-9)
    assert_allclose([hot.quantile(p), cold.quantile(1 - p)], [x, -x], rtol=1e-9)
    assert_allclose([hot.transform(x), cold.transform(-x)], [-1 / np.log(p)] * 2, rtol=1e-9)
    assert_allclose(
        [hot.score_samples(x), cold.score_samples(-x)], [distribution.logpdf(x)] * 2, rtol=1e-9
    )
    assert cold.return_level(10)["level"].item() == pytest.approx(-x[2])


def test_samples_follow_the_law_and_the_seed():
    margin = GEVMargin(pd.Series({"A": 0.0, "B": 9.0}), 2, 0.2)
    draws = margin.sample(4000, random_state=1)
    assert kstest(draws["B"], genextreme(-0.2, 9, 2).cdf).pvalue > 0.01
    assert draws.equals(margin.sample(4000, random_state=1))
    assert GEVMargin(0, 1, 0).sample(5).shape == (5, 1)


def test_results_keep_the_form_and_labels_of_the_input(draw):
    X = draw()
    X.iloc[3, 1] = np.nan
    margin = GEVMargin(location="year").fit(X)
    Z = margin.transform(X)
    assert Z.isna().equals(X.isna())
    pd.testing.assert_frame_equal(margin.inverse_transform(Z), X)
    pd.testing.assert_frame_equal(
        margin.transform(X[["S2", "S0"]][::-1]), Z[["S2", "S0"]][::-1], rtol=1e-12
    )
    pd.testing.assert_series_equal(margin.transform(X["S1"]), Z["S1"])
    assert_allclose(margin.transform(X.to_numpy()[-1:], at=2020), Z[-1:])
    assert_allclose(margin.quantile(margin.cdf(X)), X)
    assert margin.cdf(100, at=2000).index.tolist() == ["S0", "S1", "S2"]
    assert margin.quantile([0.5, 0.9], at=2000).shape == (2, 3)
    assert isinstance(GEVMargin().fit(X.to_numpy()).sample(2), np.ndarray)


def test_an_unnamed_series_is_one_site(draw):
    x = draw()["S0"].rename(None)
    margin = GEVMargin().fit(x)
    assert margin.transform(x).name is None
    assert (len(margin.summary()), len(margin.return_level([10, 20], confidence=0.9))) == (3, 2)


def test_the_fit_keeps_its_own_copy_of_the_data(draw):
    values = draw().to_numpy(copy=True)
    margin = GEVMargin().fit(values)
    before = margin.trend_test()
    values[0] = 0
    assert margin.trend_test().equals(before)


def test_empty_years_change_nothing_and_need_no_covariates(draw):
    X = draw()
    enso = pd.DataFrame({"enso": np.cos(X.index)}, X.index)
    padded = X.reindex(range(1900, 2021))
    plain, gappy = (GEVMargin(["year", "enso"], covariates=enso).fit(data) for data in (X, padded))
    assert gappy.covariate_means_["year"] == 1990.5
    pd.testing.assert_frame_equal(gappy.summary(), plain.summary())
    assert_allclose(gappy.transform(padded).dropna(), plain.transform(X))


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.parametrize(("shape", "side"), [(-0.3, 1), (0.3, -1)])
def test_readings_beyond_the_support_stay_finite_and_in_order(shape, side, resolution):
    margin = GEVMargin(0, 3, shape, resolution=resolution)
    x = side * np.array([2.0, 5, 8, 9, 10, 11, 15, 1e3, 1e300])
    with pytest.warns(DataWarning, match="impossible.*kept within"):
        z = margin.transform(x)
    with pytest.warns(DataWarning, match="impossible.*finite penalty"):
        scores = margin.score_samples(x)
    assert (side * np.diff(z) >= 0).all()
    assert z[-1] == (1e6 if side > 0 else 0.02)
    assert (np.diff(scores) < 0).all()
    assert scores[6] == pytest.approx(np.log(1e-4 / (3 * np.pi * 26)))
    assert np.isfinite(scores[-1])


def test_tied_readings_get_the_middle_of_their_probability():
    distribution, x = genextreme(0.2, 100, 3), np.array([97.0, 104, 104, 110])
    margin = GEVMargin(100, 3, -0.2, resolution=1)
    z = margin.transform(x)
    assert_allclose(np.exp(-1 / z), (distribution.cdf(x - 0.5) + distribution.cdf(x + 0.5)) / 2)
    assert_allclose(margin.inverse_transform(z), x)
    assert_allclose(GEVMargin(-100, 3, -0.2, resolution=1, extreme="min").transform(-x), z)
    draws = margin.sample(20_000, random_state=0)
    assert (draws >= 105).mean() == pytest.approx(distribution.sf(104.5), abs=0.008)


def test_at_names_the_period(draw):
    X = draw()
    enso = pd.DataFrame({"enso": np.cos(np.arange(65))}, range(1961, 2026))
    margin = GEVMargin(["year", "enso"], covariates=enso).fit(X)
    named = margin.parameters({"year": 2025, "enso": np.cos(64)})
    pd.testing.assert_frame_equal(margin.parameters(2025), named)
    by_block = result_of(margin).distribution_by_year([2000, 2025], ["S2", "S2", "S0"])
    assert_allclose(by_block.location[1], named["location"][["S2", "S2", "S0"]])
    for at, message in [
        (None, "`at` must say which period"),
        (2030, "changes with 'enso'"),
        ({"year": 2000, "enzo": 1}, "nearest names are 'enso'"),
        (np.nan, "must be finite"),
    ]:
        with pytest.raises(InputError, match=message):
            margin.parameters(at)
    with pytest.raises(InputError, match="an array has no years"):
        margin.transform(X.to_numpy())


def test_far_extrapolation_warns(draw):
    X = draw(100)
    X.loc[1960:, "S1"] = np.nan
    margin = GEVMargin(location="year").fit(X)
    margin.parameters(2030, ["S0"])
    with pytest.warns(FitWarning, match=r"year 2030 is far .* site 'S1' \(1921 to 1959\)"):
        margin.parameters(2030)
    sites = pd.DataFrame({"lat": [1.0, 2, 3, 9]}, ["S0", "S1", "S2", "FAR"])
    surface = GEVMargin(Pooled("lat"), Pooled(), Pooled(), sites=sites).fit(X)
    with pytest.warns(FitWarning, match="lat at site 'FAR' is far outside"):
        surface.parameters(sites=["FAR"])


def test_a_linear_scale_that_turns_negative_is_refused(draw):
    X = draw(sites=1, scale=np.linspace(6, 1, 60)[:, None])
    margin = GEVMargin(scale="year", scale_link="linear").fit(X)
    with pytest.raises(InputError, match=r"The scale is -.* at site 'S0', year 2049"):
        margin.parameters(2049)


def test_sites_are_found_by_name(draw):
    sites = pd.DataFrame(index=["S0", "S1", "S2", "NEW"])
    margin = GEVMargin(shape=Pooled(), sites=sites).fit(draw())
    with pytest.raises(InputError, match=r"'S11' is not in the margin.*nearest names are 'S1'"):
        result_of(margin).distribution_at(None, ["S11"])
    with pytest.raises(InputError, match="'NEW' has no record"):
        result_of(margin).distribution_at(None, ["NEW"])
    given = GEVMargin(5, pd.Series({"A": 1, "B": 2}), 0)
    assert result_of(given).distribution_at(None, ["B", "B", "A"]).scale.tolist() == [2, 2, 1]
    assert result_of(given).sites.tolist() == ["A", "B"]
    assert result_of(GEVMargin(5, 1, 0)).sites is None
    assert not design_of(margin).year_covariates
    assert design_of(GEVMargin(scale=Pooled("year"))).year_covariates


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda margin: margin.quantile(1.5), "from 0 to 1, got 1.5"),
        (lambda margin: margin.cdf(np.nan), "none of them NaN"),
        (lambda margin: margin.inverse_transform([1.0, 0.0]), "must be positive, got 0"),
        (lambda margin: margin.return_level(1), "period must be greater than 1"),
        (lambda margin: margin.return_level(9, confidence=0.9), "no interval"),
        (lambda margin: margin.sample(0), "n_samples must be at least 1"),
        (lambda margin: margin.trend_test(), "has seen no data"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(InputError, match=message):
        call(GEVMargin(0, 1, 0))


def test_row_numbers_do_not_pass_for_years(draw):
    X = draw()
    margin, frechet = GEVMargin("year").fit(X), pd.DataFrame(1.0, range(5), X.columns)
    with pytest.raises(InputError, match=r"numbered from 0.*at="):
        margin.inverse_transform(frechet)
    with pytest.warns(FitWarning, match="year 1 is far outside"):
        margin.inverse_transform(frechet[1:])
    # A record that is itself numbered from 0 can still be split for cross-validation.
    numbered = X.reset_index(drop=True)
    scores = [GEVMargin("year", 4, 0).fit(each[30:]).score(each[:30]) for each in (X, numbered)]
    assert_allclose(*scores)


def test_periods_are_not_read_as_years_since_1970(draw):
    with pytest.raises(InputError, match="needs years as numbers"):
        GEVMargin("year").fit(draw().set_axis(pd.period_range("1961", periods=60, freq="Y")))


@pytest.mark.parametrize("names", [["A", "B", "C"], [7, 2, 5]])
def test_each_site_can_have_its_own_level(draw, names):
    margin = GEVMargin("year").fit(draw().set_axis(names, axis=1))
    chances = pd.Series([0.9, 0.2], names[:0:-1])
    levels = margin.quantile(chances, at=2021)
    assert levels[names[1]] == margin.quantile(0.2, at=2021)[names[1]]
    pd.testing.assert_series_equal(margin.cdf(levels, at=2021), chances)
    assert margin.parameters(2021, sites=names[1]).index.tolist() == [names[1]]


def test_a_repeated_code_for_missing_values_is_an_outlier(draw):
    X = draw()
    X.loc[[1970, 1990], "S1"] = 999.9
    with pytest.warns(DataWarning, match=r"999\.9 at site 'S1', year 1970"):
        GEVMargin().fit(X)
