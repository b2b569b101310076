"""Fits against reference values, a plain optimiser, and hard input."""

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import maxstable as ms
from maxstable.dependence import optimiser as newton
from tests.refitting import refit

MIDWEST = {
    "schlather_whittle_matern": lambda sites: ms.SchlatherProcess(sites),
    "schlather_cauchy": lambda sites: ms.SchlatherProcess(sites, ms.Cauchy()),
    "schlather_powered_exponential": lambda s: ms.SchlatherProcess(s, ms.PoweredExponential()),
    "smith": ms.SmithProcess,
    "brown_resnick": ms.BrownResnickProcess,
    "extremal_t_powered_exponential": lambda s: ms.ExtremalTProcess(s, ms.PoweredExponential()),
}


@pytest.mark.parametrize("name", MIDWEST)
def test_midwest_reference_fits(name, midwest, reference):
    frechet, sites = midwest
    expected = reference["midwest_dependence"][name]
    fit = MIDWEST[name](sites).fit(frechet)
    assert fit.converged_
    assert fit.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=0.002)
    assert fit.clic_ == pytest.approx(expected["clic"], abs=0.2)
    assert dict(fit.summary()["estimate"]) == pytest.approx(expected["estimate"], rel=1e-3)
    assert dict(fit.summary()["std_error"]) == pytest.approx(expected["std_error"], rel=0.01)


def given(process, values):
    """The process with the parameters of its summary set to these values."""
    if isinstance(process, ms.SmithProcess):
        return clone(process).set_params(covariance=[values[:2], values[1:]])
    model = "variogram" if isinstance(process, ms.BrownResnickProcess) else "correlation"
    keys = [name if name == "dof" else f"{model}__{name}" for name in process.summary().index]
    return clone(process).set_params(**dict(zip(keys, values, strict=True)))


def test_estimates_and_errors_agree_with_plain_differences(truth, blank):
    years = truth.sample(150, random_state=2)
    years = years.mask(np.random.default_rng(0).random(years.shape) < 0.1)
    fit = blank.set_params(pair_weights=lambda d: 1 / (1 + d)).fit(years)
    estimate = fit.summary()["estimate"].to_numpy()
    assert fit.score(years) * len(years) == pytest.approx(fit.log_likelihood_, abs=1e-4)

    def by_year(values):
        return given(fit, values).score_samples(years).to_numpy()

    steps = np.diag(1e-3 * estimate)

    def scores(at):
        return np.array([(by_year(at + s) - by_year(at - s)) / (2 * s.sum()) for s in steps])

    hessian = [(scores(estimate + s) - scores(estimate - s)).sum(1) / (2 * s.sum()) for s in steps]
    influence = np.linalg.solve(hessian, scores(estimate))
    errors = np.linalg.norm(influence, axis=1)
    assert_allclose(influence.sum(axis=1) / errors, 0, atol=1e-3)
    assert_allclose(fit.summary()["std_error"], errors, rtol=0.01)
    penalty = -np.sum(influence * scores(estimate))
    assert fit.clic_ + 2 * fit.log_likelihood_ == pytest.approx(2 * penalty, rel=0.01)


def test_the_truth_is_recovered(truth, blank):
    fit = blank.fit(truth.sample(1500, random_state=3))
    gap = fit.extremal_coefficient() - truth.extremal_coefficient()
    assert gap.abs().max().max() < 0.03


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_distance_and_order_of_columns_change_nothing(truth, blank, sites, unit):
    years = truth.sample(100, random_state=4)
    spare = pd.DataFrame({"x": [np.nan], "y": [1e9]}, index=["spare"])
    moved = clone(blank).set_params(sites=pd.concat([spare, sites * unit + 7 * unit]))
    moved.fit(years.iloc[::-1, ::-1])
    assert moved.log_likelihood_ == pytest.approx(blank.fit(years).log_likelihood_, abs=1e-4)
    theta = moved.extremal_coefficient().loc[sites.index, sites.index]
    assert_allclose(theta, blank.extremal_coefficient(), atol=1e-5)


def test_a_given_parameter_is_fixed(sites, frechet):
    fit = ms.BrownResnickProcess(sites, ms.PowerVariogram(smooth=0.8)).fit(frechet)
    assert list(fit.summary().index) == ["range"]
    assert fit.variogram_.smooth == 0.8

    def loss(x):
        return -ms.BrownResnickProcess(sites, ms.PowerVariogram(np.exp(x[0]), 0.8)).score(frechet)

    best = minimize(loss, [0.0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12})
    assert fit.variogram_.range == pytest.approx(np.exp(best.x[0]), rel=1e-5)


@pytest.mark.parametrize(
    "angle", [60, *(pytest.param(angle, marks=pytest.mark.slow) for angle in (0, 135))]
)
def test_nugget_and_anisotropy_are_recovered(sites, angle):
    model = ms.PoweredExponential(range=8, smooth=1.3, nugget=0.15, angle=angle, ratio=0.4)
    years = ms.SchlatherProcess(sites, model).sample(1500, random_state=angle)
    blank = ms.PoweredExponential(nugget=None, angle=None, ratio=None)
    summary = ms.SchlatherProcess(sites, blank).fit(years).summary()
    assert list(summary.index) == ["range", "smooth", "nugget", "angle", "ratio"]
    assert 0 <= summary.loc["angle", "estimate"] < 180
    gap = summary["estimate"] - pd.Series(attrs.asdict(model))
    gap["angle"] = (gap["angle"] + 90) % 180 - 90
    assert (gap.abs() / summary["std_error"]).max() < 3.5
    assert summary.loc["angle", "std_error"] < 3


def test_max_distance_is_a_weight_of_zero_beyond_it(sites, frechet):
    near = ms.BrownResnickProcess(sites, max_distance=5).fit(frechet)
    distance = np.linalg.norm(sites.to_numpy()[:, None] - sites.to_numpy(), axis=-1)
    table = pd.DataFrame(3.0 * (distance <= 5), sites.index, sites.index).iloc[::-1]
    for weights in (table, lambda d: d <= 5):
        weighted = ms.BrownResnickProcess(sites, pair_weights=weights).fit(frechet)
        assert_allclose(weighted.summary(), near.summary())
    assert near.log_likelihood_ > ms.BrownResnickProcess(sites).fit(frechet).log_likelihood_ / 1.5


@pytest.mark.slow
def test_many_pairs_give_the_same_fit_on_two_threads():
    points = np.random.default_rng(0).uniform(0, 10, (140, 2))
    years = ms.SchlatherProcess(points, ms.WhittleMatern(3, 1)).sample(12, random_state=0)
    fits = [ms.SchlatherProcess(points, n_jobs=n).fit(years) for n in (1, 2)]
    assert fits[0].summary().equals(fits[1].summary())
    assert fits[0].score(years) * 12 == pytest.approx(fits[0].log_likelihood_, abs=1e-3)


def test_a_warm_start_reaches_the_same_fit(truth, blank):
    other = truth.sample(100, random_state=8)
    warm = refit(clone(blank).fit(truth.sample(100, random_state=7)), other)
    assert_allclose(warm.summary()["estimate"], blank.fit(other).summary()["estimate"], rtol=1e-4)


class TestOnTheGlobe:
    @pytest.fixture
    def globe(self, sites):
        return pd.DataFrame({"lon": sites["x"] - 5, "lat": sites["y"] + 40})

    def test_distances_are_chords_in_km(self):
        places = pd.DataFrame({"lon": [0, 90], "lat": [0, 0]})
        process = ms.BrownResnickProcess(places, ms.PowerVariogram(5000, 1))
        chord = process.extremal_coefficient(6371.0088 * np.sqrt(2))
        assert process.extremal_coefficient().iloc[0, 1] == pytest.approx(chord)

    @pytest.mark.parametrize("family", [ms.BrownResnickProcess, ms.SmithProcess])
    def test_any_convention_for_longitude_gives_one_fit(self, globe, frechet, family):
        expected = family(globe).fit(frechet).summary()
        for lon in (globe["lon"] % 360, globe["lon"] + 180, globe["lon"] % 360 - 180):
            assert_allclose(family(globe.assign(lon=lon)).fit(frechet).summary(), expected, 1e-5)

    def test_the_plane_points_east_and_north(self):
        places = pd.DataFrame({"lon": [10, 10.1, 10], "lat": [60, 60, 60.1]})
        theta = ms.SmithProcess(places, np.diag([5.56**2, 11.12**2])).extremal_coefficient()
        assert_allclose(theta.iloc[0, 1:], 1.38292, atol=1e-3)

    def test_swapped_or_projected_coordinates_are_refused(self, globe, frechet):
        with pytest.raises(ValueError, match="swapped"):
            ms.SchlatherProcess(globe.assign(lat=globe["lon"] - 95, lon=globe["lat"])).fit(frechet)
        with pytest.raises(ValueError, match="metres"):
            ms.SchlatherProcess(globe * 1e5).fit(frechet)

    def test_a_plane_for_half_the_world_warns(self, globe, frechet):
        with pytest.warns(ms.FitWarning, match="stretches"):
            ms.SmithProcess(globe.assign(lon=globe["lon"] * 20)).fit(frechet)


class TestHardInput:
    def test_two_stations_at_one_place(self, sites, frechet):
        twins = pd.concat([sites, sites.iloc[:1].set_axis(["twin"])])
        with pytest.warns(ms.DataWarning, match="'000' and 'twin'"):
            fit = ms.BrownResnickProcess(twins).fit(frechet.assign(twin=frechet["000"]))
        assert fit.variogram_.range == pytest.approx(3, rel=0.3)

    def test_pairs_with_no_year_in_common_add_nothing(self, sites, frechet):
        years = frechet.copy()
        years.iloc[:60, 0] = years.iloc[60:, 1] = np.nan
        weights = pd.DataFrame(1.0, sites.index, sites.index)
        weights.iloc[0, 1] = weights.iloc[1, 0] = 0
        without = ms.BrownResnickProcess(sites, pair_weights=weights).fit(years)
        assert_allclose(ms.BrownResnickProcess(sites).fit(years).summary(), without.summary(), 2e-3)
        with pytest.raises(ValueError, match="at least 5 years in which both"):
            ms.BrownResnickProcess(sites).fit(years.iloc[:, :2])

    def test_a_site_with_no_partner_is_named(self, sites, frechet):
        years = frechet.copy()
        years.iloc[:100, 0] = years.iloc[100:, 1:] = np.nan
        with pytest.warns(ms.DataWarning, match="nothing from '000'"):
            ms.BrownResnickProcess(sites).fit(years)

    def test_two_sites_fix_their_own_dependence_and_no_more(self, truth, blank):
        years = truth.sample(400, random_state=0).iloc[:, [2, 3]]
        with pytest.warns(ms.FitWarning, match="equally well"):
            fit = blank.fit(years)
        assert fit.summary()["std_error"].iloc[:2].isna().all()
        expected = truth.extremal_coefficient().iloc[2, 3]
        assert fit.extremal_coefficient().iloc[0, 1] == pytest.approx(expected, abs=0.08)

    def test_independent_sites(self, sites, blank):
        years = ms.IndependentProcess(sites).sample(300, random_state=0)
        with pytest.warns(ms.FitWarning):
            theta = blank.fit(years).extremal_coefficient().to_numpy()
        ceiling = 1 + np.sqrt(0.5) if isinstance(blank, ms.SchlatherProcess) else 2
        assert theta[np.triu_indices(12, 1)].mean() == pytest.approx(ceiling, abs=0.02)

    def test_an_optimum_on_a_bound_has_no_standard_error(self, sites):
        years = ms.SmithProcess(sites, 9 * np.eye(2)).sample(100, random_state=1)
        blank = ms.BrownResnickProcess(sites, ms.PowerVariogram(nugget=None, smooth=1))
        with pytest.warns(ms.FitWarning, match=r"nugget = 0\).*bound"):
            summary = blank.fit(years).summary()
        assert summary["std_error"].isna().tolist() == [False, True]
        fixed = ms.BrownResnickProcess(sites, ms.PowerVariogram(smooth=1)).fit(years)
        assert_allclose(summary.iloc[:1], fixed.summary(), rtol=2e-3)

    def test_an_unfinished_search_says_so(self, sites, frechet, monkeypatch):
        monkeypatch.setattr(newton, "_MAX_STEPS", 1)
        with pytest.warns(ms.FitWarning, match="did not converge"):
            fit = ms.BrownResnickProcess(sites).fit(frechet)
        assert not fit.converged_
        assert fit.summary()["std_error"].isna().all()

    @pytest.mark.parametrize(
        "rescale",
        [
            np.log,
            np.reciprocal,
            lambda z: 100 + np.log(z),
            lambda z: np.exp(-1 / z),
            lambda z: 5 * z,
        ],
    )
    def test_data_on_another_scale_are_refused(self, sites, frechet, rescale):
        years = rescale(ms.IndependentProcess(sites).sample(400, random_state=0))
        with pytest.raises(ValueError, match="GEVMargin"):
            ms.SchlatherProcess(sites).fit(years)

    def test_ten_raw_temperatures_are_refused_also_by_score(self, truth, blank, frechet):
        for method in (blank.fit, truth.score):
            with pytest.raises(ValueError, match="GEVMargin"):
                method(100 + np.log(frechet[:10]))

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda s: {"sites": s.rename({"003": "0o3"})}, "'003' is not in sites.*'0o3'"),
            (lambda s: {"sites": s.to_numpy()[:5]}, "12 columns.*5 sites"),
            (lambda s: {"sites": s.rename(columns={"x": "east"})}, "needs the columns"),
            (lambda s: {"sites": s.assign(y=s["y"].mask(s.index == "004"))}, "'004' has y = nan"),
            (lambda s: {"sites": s.rename({"003": "002"})}, "'002' more than once"),
            (lambda s: {"max_distance": 1e-3}, "No two sites"),
            (lambda s: {"max_distance": -1}, "max_distance must be greater than 0"),
            (lambda s: {"pair_weights": np.negative}, "not negative"),
            (lambda s: {"correlation": ms.Cauchy}, "got the class Cauchy"),
            (lambda s: {"correlation": ms.PowerVariogram()}, "must be a CorrelationModel"),
            (lambda s: {"correlation__angle": None}, "ratio=None"),
            (lambda s: {"dof": 0}, "dof must be at least 0.1"),
        ],
    )
    def test_bad_arguments_are_named(self, sites, frechet, change, message):
        with pytest.raises((ValueError, TypeError), match=message):
            ms.ExtremalTProcess(sites).set_params(**change(sites)).fit(frechet)

    def test_an_unfitted_process_names_what_it_lacks(self, sites):
        with pytest.raises(NotFittedError, match="'range'"):
            ms.SchlatherProcess(sites, ms.Cauchy(smooth=1)).sample(1)

    @pytest.mark.parametrize("covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [1, 0, 1], "a"])
    def test_an_invalid_covariance_is_refused(self, sites, covariance):
        with pytest.raises(ValueError, match="positive definite"):
            ms.SmithProcess(sites, covariance).sample(1)
