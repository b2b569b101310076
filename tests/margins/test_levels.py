"""Intervals of return levels, and the checks of a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2, genextreme, linregress, norm

from maxstable import FitWarning, GEVMargin, InputError, Pooled


def profile_fall(margin, x, level, period, at):
    """Twice the fall in log-likelihood with the level held, by solving for the location."""
    sign = -1 if margin.extreme == "min" else 1
    time, step = (x.index.to_numpy() - at) / 30 * (margin.location == "year"), margin.resolution
    x, fit = sign * x.to_numpy(), margin.parameters(at).iloc[0]

    def cost(point):
        slope, scale, shape = point[0], np.exp(point[1]), point[2]
        shape = shape if margin.shape is None else margin.shape
        height = scale * np.expm1(-shape * np.log(-np.log1p(-1 / period))) / shape
        z = (x - sign * level + height - slope * time) / scale
        with np.errstate(all="ignore"):
            if step is None:
                gumbel = np.log1p(shape * z) / shape
                total = np.sum(-(1 + shape) * gumbel - np.exp(-gumbel) - point[1])
            else:
                edges = z + np.array([[-0.5], [0.5]]) * step / scale
                cdf = np.exp(-(np.maximum(1 + shape * edges, 0) ** (-1 / shape)))
                total = np.log(cdf[1] - cdf[0]).sum()
        return -total if np.isfinite(total) and -1 < shape < 2 else 1e9

    options = {"xatol": 1e-5, "fatol": 1e-9}
    starts = [[0.1, np.log(fit["scale"]) + 0.2, shape] for shape in (0.01, 0.4)]
    best = min(minimize(cost, s, method="Nelder-Mead", options=options).fun for s in starts)
    return 2 * (margin.log_likelihood_ + best)


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({}, -0.2),
        ({}, 0.3),
        ({"location": "year", "extreme": "min"}, 0.0),
        ({"resolution": 1}, -0.1),
        ({"shape": 0.1}, 0.1),
    ],
)
def test_profile_bounds_lie_where_the_likelihood_has_fallen_enough(draw, options, shape):
    x = draw(50, 1, shape=shape, seed=2)["S0"].round() * (-1 if "extreme" in options else 1)
    margin = GEVMargin(**options).fit(x)
    table = margin.return_level([2, 200], at=2025, confidence=0.9, interval="profile").loc["S0"]
    for period, (level, lower, upper) in table.iterrows():
        assert lower < level < upper
        falls = [profile_fall(margin, x, bound, period, 2025) for bound in (lower, upper)]
        assert_allclose(falls, chi2.ppf(0.9, 1), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"location": "year", "scale": "year", "shape": "year", "extreme": "min"},
        {"scale": "year", "scale_link": "linear"},
        {"location": 100, "shape_prior": (0, 0.1)},
    ],
)
def test_narrow_profile_and_delta_intervals_agree(draw, options):
    X = draw(150, 2)
    margin = GEVMargin(**options).fit(-X if "extreme" in options else X)
    delta, profile = (
        margin.return_level([5, 50], 2025, 0.05, interval=interval).eval("upper - lower")
        for interval in ("delta", "profile")
    )
    assert_allclose(profile, delta, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "interval"),
    [
        ({}, "profile"),
        ({}, "delta"),
        ({"method": "l-moments"}, "delta"),
        ({"shape": Pooled()}, "delta"),
    ],
)
def test_intervals_cover_the_truth(draw, options, interval):
    margin = GEVMargin(**options).fit(draw(150, 400, shape=0.0))
    table = margin.return_level(20, confidence=0.9, interval=interval)
    truth = genextreme.ppf(0.95, 0, 100, 3)
    assert 0.85 < ((table["lower"] < truth) & (truth < table["upper"])).mean() < 0.95


@pytest.mark.filterwarnings("ignore:The shape is")
def test_an_interval_that_does_not_close_is_infinite_and_warns():
    x = genextreme.ppf((np.arange(9) + 0.5) / 9, -0.9)
    with pytest.warns(FitWarning, match="does not close"):
        table = GEVMargin().fit(x).return_level(100, confidence=0.99, interval="profile")
    assert table["upper"].item() == np.inf
    assert 0 < table["lower"].item() < table["level"].item()


@pytest.mark.parametrize("options", [{"shape": Pooled()}, {"method": "l-moments"}])
def test_profiles_are_refused_where_they_would_mislead(draw, options):
    with pytest.raises(InputError, match='Use interval="delta"'):
        GEVMargin(**options).fit(draw()).return_level(50, confidence=0.9, interval="profile")


def test_the_trend_test_is_least_squares(draw):
    X = draw()
    X.iloc[5:20, 1] = np.nan
    table = GEVMargin().fit(X).trend_test()
    for site in X:
        line = linregress(X[site].dropna().index, X[site].dropna())
        assert_allclose(table.loc[site], [line.slope, line.stderr, line.pvalue])


def test_autocorrelation_is_found_by_year_not_by_row(draw):
    X = draw(200)
    noise = np.random.default_rng(0).normal(size=202)
    X["S0"] = genextreme.ppf(norm.cdf((noise[2:] + noise[:-2]) / np.sqrt(2)), 0.1, 100, 3)
    table = GEVMargin().fit(X.sample(frac=0.95, random_state=0)).autocorrelation(3)
    assert_allclose(table.loc["S0", ["lag_1", "lag_2", "lag_3"]], [0, 0.5, 0], atol=0.15)
    assert table["p_value"].lt(0.01).tolist() == [True, False, False]
    with pytest.raises(InputError, match="one row a year"):
        GEVMargin().fit(pd.concat([X, X])).autocorrelation()


def test_the_ljung_box_test_holds_its_size_under_a_trend(draw):
    X = draw(100, 300, location=0.1 * np.arange(100)[:, None], shape=0.0)
    assert 0.02 < (GEVMargin("year").fit(X).autocorrelation()["p_value"] < 0.05).mean() < 0.1


@pytest.mark.filterwarnings("ignore:The shape is below")
@pytest.mark.parametrize("resolution", [None, 1])
def test_goodness_of_fit_holds_its_size_on_rounded_data_and_rejects_two_humps(draw, resolution):
    X = draw(80, 150, scale=2, shape=0.0).round()
    X["HUMPS"] = X["S0"] + 14 * (X.index % 2)
    table = GEVMargin(resolution=resolution).fit(X).goodness_of_fit(n_resamples=39)
    assert table.loc["HUMPS", "p_value"] == 1 / 40
    assert 0.12 < (table["p_value"] <= 0.2).mean() < 0.28


def test_the_anderson_darling_statistic_is_its_integral(draw):
    x = draw(30, 1)["S0"]
    table = GEVMargin(100, 3, -0.1).fit(x).goodness_of_fit(n_resamples=1)
    p = (np.arange(1_000_000) + 0.5) / 1_000_000
    empirical = np.searchsorted(np.sort(genextreme.cdf(x, 0.1, 100, 3)), p) / 30
    integral = 30 * np.mean((empirical - p) ** 2 / (p * (1 - p)))
    assert table["anderson_darling"].item() == pytest.approx(integral, rel=1e-3)
