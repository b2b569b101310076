"""Intervals of return levels."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2, genextreme

import maxstable as ms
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
@pytest.mark.slow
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


def profile(X):
    return ms.GEVMargin().fit(X).return_level([10, 50], confidence=0.9, interval="profile")


def counts(X):
    return (X - 100).clip(lower=0).round()


@pytest.mark.parametrize(
    ("work", "label"),
    [
        (lambda X: ms.GEVMargin().fit(X).goodness_of_fit(n_resamples=3), "Refitting"),
        (profile, "Profile likelihood"),
        (lambda X: ms.CountMargin().fit(counts(X)), "Fitting the margin"),
        (lambda X: ms.CountMargin().fit_transform(counts(X)), "Breaking ties"),
    ],
)
def test_progress_shows_only_in_a_terminal(draw, work, label, monkeypatch, capsys):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    work(draw())
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    work(draw())
    assert label in capsys.readouterr().err


def test_profile_intervals_do_not_depend_on_the_batches(draw, monkeypatch):
    whole = profile(draw())
    monkeypatch.setattr("maxstable.margins.gev.inference._LEVELS_AT_ONCE", 4)
    pd.testing.assert_frame_equal(profile(draw()), whole, rtol=1e-12)
