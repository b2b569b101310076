"""What a fit refuses or warns of, and the tests of a fitted margin."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import genextreme, linregress, norm

import maxstable as ms
from maxstable import GEVMargin, InputError
from maxstable.desk.fitting import Choices, forecast_margin

POOLED = [ms.ForecastMargin(), ms.GEVMargin(shape=ms.Pooled())]


class NormalMargin(ms.Margin):
    def estimate(self, X):
        return pd.DataFrame({"loc": X.mean(), "scale": X.std()})

    def distribution(self, estimates, year):
        return stats.norm(estimates["loc"], estimates["scale"])


def found(margin, code):
    return [finding for finding in margin.findings_ if finding.code == code]


@pytest.fixture
def heat(draw):
    return draw(60, 8, 42, 1.6, -0.25)


@pytest.fixture
def driest(network):
    """Minima of rain that are 0 in 5% of years."""
    X = (network(60, 12, reach=0.02)[1] - 0.05).clip(0).div(0.95).apply(stats.expon(0, 12).ppf)
    X.attrs = {"index": "min", "element": "PRCP", "units": "mm"}
    return X


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@pytest.mark.parametrize("margin", [*POOLED, ms.TotalMargin()])
@pytest.mark.parametrize("slip", [450, 113, 4.5])
def test_a_mistyped_reading_is_refused_by_name(heat, margin, slip):
    heat.loc[2003, "S5"] = slip
    with pytest.raises(ms.InputError, match=f"{slip} at site 'S5', year 2003.*leave it out"):
        margin.fit(heat)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_slips_in_minima_do_not_hide_each_other(heat):
    frost = 37 - heat
    frost.loc[[1990, 2003], "S5"] = -52, -61
    with pytest.raises(ms.InputError, match=r"-52 at site 'S5', year 1990; -61 at"):
        ms.ForecastMargin(extreme="min").fit(frost)


@pytest.mark.parametrize("margin", POOLED)
def test_a_milder_slip_at_another_station_warns_with_its_effect(heat, margin):
    heat.loc[2015, "S5"] = np.nan
    level = margin.fit(heat).quantile(0.99, at=2020)
    heat.loc[2015, "S5"] = 56
    book = ms.Portfolio(margin, [ms.FlatContract("S0", strike=47, payout=1)])
    with pytest.warns(ms.DataWarning, match="56 at site 'S5', year 2015"):
        book.fit(heat)
    with pytest.warns(ms.DataWarning):
        (finding,) = found(margin.fit(heat), "data.influential-outlier")
    ratios = (1 - margin.cdf(level, at=2020)).drop("S5") / 0.01
    assert finding.figures["ratio"] == pytest.approx(ratios.max(), rel=0.02)


@pytest.mark.filterwarnings("ignore:A reading lies far from all others")
def test_a_slip_inside_a_total_of_degrees_warns(network):
    X = network(60, 8)[1].apply(stats.gamma(2, scale=15).ppf)
    X.loc[2010, "S5"] += 405
    with pytest.warns(ms.DataWarning, match="at site 'S5', year 2010. It changes the chance"):
        ms.TotalMargin().fit(X)


@pytest.mark.filterwarnings("ignore:A reading lies far from all others")
@pytest.mark.parametrize("margin", POOLED)
def test_heavy_tails_are_no_slips(draw, margin):
    X = draw(30, 150, 40, 12, 0.35)
    assert X.max().max() > 10 * X.median().median()
    assert not found(margin.fit(X), "data.influential-outlier")


@pytest.mark.filterwarnings("ignore:A reading lies far from all others")
@pytest.mark.parametrize("name", ["china_rain", "uk_rain"])
def test_real_downpours_are_no_slips(data_dir, name):
    X = pd.read_csv(data_dir / "networks" / name / "maxima.csv", index_col=0)
    assert not found(ms.ForecastMargin().fit(X), "data.influential-outlier")


@pytest.mark.parametrize("margin", POOLED)
@pytest.mark.parametrize("shape", [-0.25, 0.15])
def test_one_site_in_a_hundred_rejects_a_true_common_shape(draw, margin, shape):
    assert 3 <= len(found(margin.fit(draw(50, 1000, shape=shape)), "fit.other-shape")) <= 18


@pytest.mark.parametrize("sign", [1, -1])
def test_a_site_with_another_shape_warns_only_under_a_contract(draw, sign):
    X = sign * draw(200, 20, shape=np.append(-0.3, np.full(19, 0.1)))
    margin = ms.ForecastMargin(extreme="max" if sign > 0 else "min")
    terms = {"strike": sign * 106, "payout": 1, "direction": "above" if sign > 0 else "below"}
    with pytest.warns(ms.FitWarning, match="'S0' rejects the shape.*lighter") as caught:
        ms.Portfolio(margin, [ms.FlatContract("S0", **terms)]).fit(X)
    figures, truth = caught[0].message.finding.figures, stats.genextreme(0.3, 100, 3).ppf(0.99)
    assert sign * figures["own_level"] == pytest.approx(truth, abs=1.2)
    assert sign * figures["pooled_level"] > truth + 3
    with warnings.catch_warnings(action="error"):
        ms.Portfolio(margin, [ms.FlatContract("S1", **terms)]).fit(X)


@pytest.mark.parametrize("kind", [ms.GEVMargin, ms.ForecastMargin, NormalMargin])
@pytest.mark.parametrize(("index", "other"), [("min", "max"), ("max", "min")])
def test_a_margin_for_the_other_extreme_warns(draw, kind, index, other):
    X = draw(60, 2) * (1 if other == "max" else -1)
    X.attrs["index"] = index
    with pytest.warns(ms.DataWarning, match=f'holds {index}ima.*extreme="{index}"'):
        assert found(kind(extreme=other).fit(X), "data.wrong-extreme")
    X.attrs["index"] = other
    assert not kind(extreme=other).fit(X).findings_


@pytest.mark.parametrize("said", [{"element": "PRCP"}, {"element": "WSFG"}, {"units": "in"}])
def test_the_driest_days_are_never_negative_and_have_their_chance_of_zero(driest, said):
    driest.attrs = {"index": "min", **said}
    margin = forecast_margin(driest, None, "min", Choices()).fit(driest)
    assert not margin.findings_
    assert (margin.cdf(-0.1, at=2025) == 0).all()
    assert margin.cdf(0, at=2025).mean() == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    "said", [{"index": "max", "element": "PRCP"}, {"index": "min", "element": "TMIN", "units": "C"}]
)
def test_wettest_days_and_temperatures_keep_their_margin(heat, said):
    heat.attrs = said
    assert type(forecast_margin(heat, None, said["index"], Choices())) is ms.ForecastMargin


@pytest.mark.parametrize("kind", [ms.GEVMargin, ms.ForecastMargin, NormalMargin])
def test_a_margin_that_allows_negative_rain_names_the_right_one(driest, kind):
    with pytest.warns(ms.MaxStableWarning):
        (finding,) = found(kind(extreme="min").fit(driest), "fit.negative-values")
    assert 'TotalMargin(extreme="min")' in str(finding)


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
@pytest.mark.slow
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
