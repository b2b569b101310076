"""ForecastMargin, on synthetic records whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme, kstest

import maxstable as ms
from maxstable._core.estimator import result_of

HEAT, RAIN = genextreme(0.2, 35, 2), genextreme(-0.15, 50, 15)


def readings(chances, distribution=HEAT, slope=0.0):
    """In 2025 the law is `distribution`."""
    return chances.apply(distribution.ppf) + np.outer(
        chances.index - 2025, np.ones(chances.shape[1]) * slope
    )


@pytest.fixture(scope="module")
def record(network):
    sites, chances = network()
    X = readings(chances, slope=0.05)
    return sites, X.mask(np.random.default_rng(1).random(X.shape) < 0.1)


@pytest.fixture(scope="module")
def margin(record):
    return ms.ForecastMargin(record[0]).fit(record[1])


@pytest.mark.parametrize(("distribution", "slope"), [(HEAT, 0), (HEAT, 0.06), (RAIN, 0.1)])
@pytest.mark.slow
def test_levels_are_passed_as_often_as_they_say(network, distribution, slope):
    passed = []
    for seed in range(20):
        sites, chances = network(40, 15, seed, reach=0.2)
        margin = ms.ForecastMargin(sites).fit(readings(chances, distribution, slope))
        passed.append(distribution.sf(margin.quantile([0.9, 0.99], at=2025)).mean(axis=1))
    tenth, hundredth = np.mean(passed, axis=0)
    assert 0.08 < tenth < 0.12
    assert 0.006 < hundredth < 0.015


@pytest.mark.filterwarnings("ignore:A reading lies far")
@pytest.mark.slow
def test_one_site_and_15_years_are_calibrated_and_have_a_variance(network):
    passed, shapes = [], []
    for seed in range(60):
        distribution = (HEAT, RAIN)[seed % 2]
        margin = ms.ForecastMargin().fit(readings(network(15, 1, seed)[1], distribution)["S0"])
        passed.append(distribution.sf(margin.quantile(0.9, at=2025)))
        shapes.append(margin.parameters(2025)["shape"].item())
    assert 0.07 < np.mean(passed) < 0.14
    assert max(shapes) < 0.5


def test_the_unit_the_sign_and_the_order_change_nothing(record, margin):
    sites, X = record
    other = ms.ForecastMargin(1000 * sites, extreme="min").fit(-(1.8 * X + 32).iloc[::-1, ::-1])
    levels = other.quantile([0.5, 0.001], at=2030)[X.columns]
    np.testing.assert_allclose((-levels - 32) / 1.8, margin.quantile([0.5, 0.999], 2030), rtol=1e-8)
    slopes = other.summary().loc[X.columns, ["slope", "slope_std_error"]] / [-1.8, 1.8]
    np.testing.assert_allclose(slopes, margin.summary()[slopes.columns], rtol=1e-6)


def test_the_summary_finds_the_slope_and_one_site_keeps_its_own(network):
    sites, chances = network(60, 25)
    slopes = np.append(0.1, np.full(24, -0.02))
    summary = ms.ForecastMargin(sites).fit(readings(chances, slope=slopes)).summary()
    assert (abs(summary["slope"] - slopes) < 2 * summary["slope_std_error"]).all()
    assert summary["slope"].iloc[0] - summary["slope"].median() == pytest.approx(0.12, abs=0.03)
    assert (abs(summary["mean"] - HEAT.mean()) < 3 * summary["mean_std_error"]).all()


def test_copies_of_a_site_make_the_trend_no_surer(network):
    X = readings(network(50, 1)[1], slope=0.04)
    copies = pd.concat([X["S0"]] * 12, axis=1, keys=list("ABCDEFGHIJKL"))
    one, many = (ms.ForecastMargin().fit(data).summary().iloc[0] for data in (X, copies))
    np.testing.assert_allclose(many, one, rtol=1e-4)


def test_a_station_that_moved_is_priced_where_it_is_now(network):
    sites, chances = network(60, 25)
    X = readings(chances)
    X.loc[2005:, "S0"] += 4
    median = ms.ForecastMargin(sites).fit(X).quantile(0.5, at=2025)
    assert median["S0"] - median.drop("S0").mean() == pytest.approx(4, abs=1)


def test_doubt_grows_with_the_distance_and_with_a_record_that_ended(record, margin):
    sites, X = record
    before = margin.summary().loc["S0", "mean_std_error"]
    margin = ms.ForecastMargin(sites).fit(X.assign(S0=X["S0"].loc[:1990]))
    widths = [margin.quantile([0.1, 0.9], at).diff().iloc[1] for at in (2010, 2025, 2035, 2045)]
    assert (np.diff(widths, axis=0) > 0).all()
    summary = margin.summary()
    assert summary.loc["S0", "last_year"] <= 1990
    assert summary.loc["S0", "mean_std_error"] > before
    with pytest.warns(ms.FitWarning, match="year 2100 is far outside"):
        margin.quantile(0.5, at=2100)
    with pytest.raises(ms.InputError, match="must say which period"):
        margin.quantile(0.5)


def test_years_need_not_be_those_of_the_calendar(network):
    X = readings(network(50, 8, reach=0.1)[1], slope=0.1).reset_index(drop=True)
    margin = ms.ForecastMargin().fit(X)
    assert margin.quantile(0.5, at=50).mean() == pytest.approx(HEAT.median(), abs=0.5)


def test_fitted_years_are_uniform_and_come_back(record, margin):
    X = record[1]
    frechet = margin.transform(X)
    chances = np.exp(-1 / frechet.to_numpy()[X.notna()])
    assert chances.std() == pytest.approx(np.sqrt(1 / 12), rel=0.03)
    assert kstest(chances, "uniform").statistic < 0.04
    pd.testing.assert_frame_equal(margin.inverse_transform(frechet), X)


def test_rounding_does_not_widen_the_law(network):
    X = readings(network(60, 20, reach=0.1)[1])
    exact, rounded, ignored = (
        ms.ForecastMargin(resolution=step).fit(data).parameters(2025)["scale"].mean()
        for step, data in [(None, X), (3, 3 * (X / 3).round()), (None, 3 * (X / 3).round())]
    )
    assert rounded == pytest.approx(exact, rel=0.02)
    assert ignored > 1.05 * exact


def test_a_covariate_moves_each_site_by_its_own_effect(network):
    sites, chances = network(60, 20)
    enso = pd.DataFrame({"enso": np.random.default_rng(1).normal(5, 10, 61)}, range(1965, 2026))
    effects = 0.3 * (sites["x"] - 0.3)
    X = readings(chances) + np.outer(enso["enso"][:-1], effects)
    margin = ms.ForecastMargin(sites, covariates=enso).fit(X)
    summary = margin.summary()
    assert (abs(summary["enso_effect"] - effects) < 3 * summary["enso_std_error"]).all()
    assert summary["enso_std_error"].max() < 0.04
    named = margin.quantile(0.5, at={"year": 2025, "enso": enso["enso"][2025]})
    pd.testing.assert_series_equal(named, margin.quantile(0.5, at=2025))
    with pytest.raises(ms.InputError, match="changes with 'enso'"):
        margin.quantile(0.5, at=2026)


@pytest.mark.slow
def test_places_without_a_record_are_calibrated_and_gain_from_elevation(network):
    passed, widths = [], []
    for seed in range(6):
        sites, chances = network(40, 60, seed, reach=0.02)
        rng = np.random.default_rng(100 + seed)
        sites["elevation"] = rng.uniform(0, 1500, 60)
        offset = 5 * sites["x"] - 0.0065 * sites["elevation"] + rng.normal(0, 1, 60)
        margin = ms.ForecastMargin(sites).fit((readings(chances) + offset).iloc[:, :30])
        farms = sites.iloc[30:]
        levels = margin.return_level([10, 100], 2025, sites=farms.index)["level"].unstack()
        passed.append(HEAT.sf(levels.sub(offset[farms.index], axis=0)).mean(axis=0))
        asked = None, farms, farms.assign(elevation=np.nan)
        widths.append([margin.parameters(2025, each)["scale"].mean() for each in asked])
    tenth, hundredth = np.mean(passed, axis=0)
    assert 0.07 < tenth < 0.13
    assert 0.004 < hundredth < 0.016
    assert (np.diff(widths) > 0).all()


def test_a_remote_place_is_wider_and_warns(margin):
    places = pd.DataFrame({"x": [0.5, 30], "y": 0.5}, ["near", "far"])
    with pytest.warns(ms.FitWarning, match="no record at site 'far' or anywhere near"):
        near, far = margin.parameters(2025, places)["scale"]
    assert far > near


def test_short_records_lean_on_the_others(record):
    sites, X = record
    short = pd.Series([35.0, 35.1, 35.2], [2022, 2023, 2024])
    with pytest.warns(ms.DataWarning, match="Too few readings at site 'S1'"):
        margin = ms.ForecastMargin(sites).fit(X.assign(S0=short, S1=short[1:], S2=np.nan))
    assert margin.sites_.tolist() == X.columns.drop(["S1", "S2"]).tolist()
    scale = margin.parameters(2025, X.columns)["scale"]
    assert scale[:3].between(0.9 * scale.median(), 1.5 * scale.median()).all()


def test_a_site_without_coordinates_is_fitted_with_a_warning(record, margin):
    sites, X = record
    with pytest.warns(ms.DataWarning, match="no coordinates for site 'S0'"):
        partial = ms.ForecastMargin(sites.iloc[1:]).fit(X)
    np.testing.assert_allclose(partial.quantile(0.9, 2025), margin.quantile(0.9, 2025), atol=0.5)


def test_a_refit_to_fewer_years_learns_nothing_from_the_later_ones(record, margin):
    sites, X = record
    warm, cold = result_of(margin).refit(X[:30]), result_of(ms.ForecastMargin(sites).fit(X[:30]))
    assert warm.distribution_at(2005, ["S0"]).key == cold.distribution_at(2005, ["S0"]).key


@pytest.mark.filterwarnings("ignore:The record behind")
def test_prices_agree_with_simulation_and_independent_sites_share_an_error(record):
    X = record[1]
    contracts = [ms.ProportionalContract(site, strike=37, tick=1) for site in X.columns]
    book = ms.Portfolio(
        ms.MaxStableModel(ms.ForecastMargin(), ms.IndependentProcess()), contracts
    ).fit(X)
    table = book.price(at=2035).table
    total = book.simulate(40_000, at=2035, random_state=0).sum(axis=1)
    assert total.mean() == pytest.approx(table["expected_payout"].sum(), rel=0.015)
    variance = book.price(at=2035).covariance.to_numpy().sum()
    assert total.var() == pytest.approx(variance, rel=0.03)
    assert variance > 2 * (table["std_dev"] ** 2).sum()


def test_a_strike_past_the_record_has_a_price(record, margin):
    assert (1 - margin.cdf(record[1].max().max() + 2, at=2025) > 1e-8).all()


def test_a_tail_without_a_variance_is_refused(network):
    X = readings(network(80, 30, reach=0.01)[1], genextreme(-0.7, 50, 15))
    cover = ms.ProportionalContract("S0", strike=100, tick=1)
    book = ms.Portfolio(ms.ForecastMargin(), [cover], ms.StdDevLoad(0.1)).fit(X)
    with pytest.raises(ValueError, match="variance"):
        book.price(at=2025)


@pytest.mark.filterwarnings("ignore:A site of .* has no record")
def test_it_is_saved_and_bootstrapped(record, tmp_path):
    sites, X = record
    model = ms.MaxStableModel(ms.ForecastMargin(sites), ms.GaussianCopula(sites))
    covers = [ms.FlatContract(site, strike=38, payout=1) for site in ("S0", "S1")]
    book = ms.Portfolio(model, covers).fit(X.drop(columns="S0"))
    ms.save(book, tmp_path / "book.json")
    table = book.price(at=2025).table
    pd.testing.assert_frame_equal(ms.load(tmp_path / "book.json").price(at=2025).table, table)
    risk = book.bootstrap(n_resamples=20, at=2025, random_state=0).table
    assert table["premium"].between(risk["lower"], risk["upper"]).all()


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        ({}, lambda X: X[:5], "too few years"),
        ({}, lambda X: X.assign(S3=30.0), "'S3' is constant at 30"),
        ({}, lambda X: X.to_numpy(), "an array has no years"),
        ({}, lambda X: X.set_axis([2000] * len(X)), "only 1 distinct years"),
        ({"sites": np.zeros((3, 2))}, None, "20 columns, but sites has 3 rows"),
        ({"sites": pd.DataFrame({"lon": [40], "lat": [-100]}, ["S0"])}, None, "swapped"),
        ({"sites": pd.DataFrame({"x": ["west"], "y": [1]}, ["S0"])}, None, "x = 'west'"),
        ({"covariates": pd.DataFrame({"a": 1.0}, range(1975, 2025))}, None, "'a' is constant"),
        ({"covariates": pd.DataFrame({"a": [1.0]}, [2000])}, None, "no row for year 1975"),
        ({"covariates": pd.DataFrame({"year": [2000]})}, None, "belong in its index"),
    ],
)
def test_bad_input_is_refused(record, arguments, change, message):
    with pytest.raises(ms.InputError, match=message):
        ms.ForecastMargin(**arguments).fit(change(record[1]) if change else record[1])


def test_questions_that_it_cannot_answer_are_refused(record, margin):
    with pytest.raises(ms.InputError, match="'S100' is not in the margin"):
        margin.parameters(2025, ["S100"])
    with pytest.raises(ms.InputError, match="no coordinates to find its neighbours"):
        margin.parameters(2025, pd.DataFrame({"elevation": [5]}, ["farm"]))
    with pytest.raises(ms.InputError, match="coordinates of the same kind"):
        margin.parameters(2025, pd.DataFrame({"lon": [5], "lat": [50]}, ["farm"]))
    with pytest.raises(ms.InputError, match="needs 5 sites"):
        ms.ForecastMargin(record[0]).fit(record[1].iloc[:, :4]).parameters(2025, ["S9"])
    with pytest.raises(ms.InputError, match="already allow for the error"):
        margin.return_level(100, 2025, confidence=0.9)


def test_a_new_place_under_a_fitted_sites_name_is_warned_of(record, margin):
    sites = record[0]
    pd.testing.assert_frame_equal(margin.parameters(2025, sites), margin.parameters(2025))
    with pytest.warns(ms.DataWarning, match="'S1' other coordinates"):
        margin.parameters(2025, pd.DataFrame({"x": [0.5, 0.6], "y": 0.5}, ["S1", "farm"]))


@pytest.mark.parametrize("name", ["mean", "slope"])
def test_a_covariate_cannot_overwrite_a_column_of_the_summary(record, name):
    X = record[1]
    margin = ms.ForecastMargin(covariates=pd.DataFrame({name: np.sin(X.index)}, X.index)).fit(X)
    with pytest.raises(ms.InputError, match="another name"):
        margin.summary()


def test_phoenix_warms_among_midwest_stations_that_do_not(phoenix, midwest):
    X = midwest.assign(Phoenix=phoenix.iloc[:, 0])
    slopes = ms.ForecastMargin(resolution=1).fit(X).summary()["slope"]
    assert slopes["Phoenix"] > 0.01 > slopes.median()
