"""Real records, against the paper and independent software."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

from maxstable import DataWarning, FitWarning, GEVMargin, Pooled


def test_erhardt_smith_phoenix_estimates_and_errors(phoenix, reference):
    margin = GEVMargin(location="year").fit(phoenix)
    table = margin.summary().loc["USW00023183"]
    assert table["estimate"].round(3).tolist() == [113.367, 0.035, 1.931, -0.090]
    assert table["std_error"].round(3).tolist() == [0.250, 0.011, 0.176, 0.078]
    assert table["estimate"].to_dict() == pytest.approx(reference["phoenix"]["estimate"], abs=1e-5)
    assert margin.log_likelihood_ == pytest.approx(-161.6379, abs=1e-4)


def test_erhardt_smith_table_1(phoenix):
    margin = GEVMargin(location="year").fit(phoenix)
    payout = 1000 * (1 - margin.cdf([114, 116, 118, 120, 122, 124], at=2011))
    assert payout.round(2).tolist() == [759.11, 391.84, 144.11, 41.61, 9.72, 1.79]


def test_erhardt_smith_checks_of_phoenix(phoenix):
    margin = GEVMargin(location="year").fit(phoenix)
    trend = margin.trend_test().iloc[0]
    assert (round(trend["slope"], 5), round(trend["p_value"], 3)) == (0.03363, 0.007)
    assert margin.autocorrelation()["p_value"].item() > 0.05


def test_erhardt_smith_midwest_trends(midwest):
    significant = GEVMargin().fit(midwest).trend_test().query("p_value < 0.01")
    assert len(significant) == 4
    assert (significant["slope"] < 0).all()


def test_phoenix_in_whole_degrees(phoenix, reference):
    margin = GEVMargin(location="year", resolution=1).fit(phoenix)
    expected = reference["phoenix"]["resolution_1"]
    estimate = margin.summary()["estimate"].droplevel("site").to_dict()
    assert estimate == pytest.approx(expected["estimate"], abs=1e-5)
    assert 1000 * (1 - margin.cdf(117.5, at=2011).item()) == pytest.approx(187.758, abs=2e-3)


def test_midwest_agrees_with_evd(midwest, data_dir):
    evd = pd.read_csv(data_dir / "midwest" / "gev_fits.csv", index_col="site")
    margin = GEVMargin().fit(midwest)
    reached = [margin.score_samples(midwest[site]).sum() for site in evd.index]
    assert_allclose(reached, evd["log_likelihood"], rtol=0, atol=1e-4)
    errors = margin.summary()["std_error"].unstack().loc[evd.index]
    for name in ("location", "scale", "shape"):
        assert_allclose(errors[name], evd[f"{name}_se"], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "expected", "log_likelihood"),
    [
        ("tides", [190.5839, 13.5513, -0.27672], -961.0535),
        ("negative", [-6.5134, 2.9396, -0.43154], -6849.6434),
        ("near_gumbel", [20.5714, 1.0110, 0.00402], -38.2551),
    ],
)
def test_hard_fits(data_dir, name, expected, log_likelihood):
    margin = GEVMargin().fit(pd.read_csv(data_dir / "hard_fits" / f"{name}.csv"))
    assert_allclose(margin.parameters().iloc[0], expected, rtol=0, atol=1e-4)
    assert margin.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-4)


def test_tied_minimum(data_dir):
    values = pd.read_csv(data_dir / "hard_fits" / "tied_minimum.csv")
    with pytest.warns(FitWarning, match="no regular maximum at site 'value'"):
        margin = GEVMargin().fit(values)
    assert margin.return_level(100)["level"].item() == pytest.approx(6.13, rel=0.1)
    moments = GEVMargin(method="l-moments").fit(values)
    assert moments.return_level(100)["level"].item() == pytest.approx(6.13, abs=0.005)


def test_us_whole_degree_strikes_are_hit_as_often_as_priced(us):
    with pytest.warns(FitWarning, match="below -0.5 at site '450008'"):
        margin = GEVMargin(resolution=1).fit(us)
    assert margin.converged_
    strikes = margin.quantile(0.9).round()
    priced = 1 - margin.cdf(pd.DataFrame([strikes - 0.5])).to_numpy().mean()
    hit = (us >= strikes).to_numpy().sum() / us.count().sum()
    assert priced == pytest.approx(hit, rel=0.05)
    with pytest.warns(FitWarning, match="below -0.5"):
        unrounded = 1 - GEVMargin().fit(us).cdf(pd.DataFrame([strikes])).to_numpy().mean()
    assert np.round([hit, priced, unrounded], 3).tolist() == [0.124, 0.126, 0.102]


def test_us_common_trend_has_an_error_that_allows_for_dependence(us):
    with pytest.warns(FitWarning, match="below -0.5"):
        margin = GEVMargin(location=Pooled("year", site_intercepts=True)).fit(us)
    assert margin.converged_
    as_if_independent = (margin.trend_test()["std_error"] ** -2).sum() ** -0.5
    assert margin.summary().loc[("(pooled)", "location_year"), "std_error"] > 5 * as_if_independent


def test_midwest_cross_validation_survives_the_1930s(midwest):
    with pytest.warns(DataWarning, match="impossible"):
        scores = cross_val_score(GEVMargin(), midwest)
    in_sample = GEVMargin().fit(midwest).score(midwest)
    assert np.mean(scores) == pytest.approx(in_sample, rel=0.1)
