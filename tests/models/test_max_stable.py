"""Both steps as one estimator, the joint fit, and composing with scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import maxstable as ms
from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import design_of, result_of
from maxstable.datasets import make_book
from maxstable.margins.gev.estimator import JointMargin
from maxstable.models.joint_likelihood import _JointLikelihood

ignore_records = pytest.mark.filterwarnings("ignore:The margin calls some readings impossible")


class Stable(ms.CorrelationModel):
    smooth: float | None = ms.parameter(lower=0, upper=2)

    def correlation(self, h):
        return np.exp(-(h**self.smooth))


@pytest.fixture(scope="module")
def book():
    return make_book(n_years=90, n_sites=6, random_state=1)


@pytest.fixture(scope="module")
def blank(book):
    return ms.MaxStableModel(ms.GEVMargin(), ms.SchlatherProcess(book.sites, Stable()))


def test_two_steps_are_a_pipeline_whose_score_has_the_jacobian(book, blank):
    model = clone(blank).fit(book.maxima)
    pipeline = make_pipeline(clone(blank.margin), clone(blank.process)).fit(book.maxima)
    assert model.process_.summary().equals(pipeline[-1].summary())
    assert not hasattr(model.process, "clic_")

    location, scale, shape = model.margin_.parameters().to_numpy().T
    jacobian = stats.genextreme.logpdf(book.maxima, -shape, location, scale)
    jacobian -= stats.invweibull.logpdf(pipeline[0].transform(book.maxima), 1)
    expected = pipeline.score_samples(book.maxima) + 5 * jacobian.sum(axis=1)
    assert_allclose(model.score_samples(book.maxima), expected)
    assert model.log_likelihood_ == pytest.approx(expected.sum(), abs=1e-4)
    assert model.score_samples(book.maxima).index.equals(book.maxima.index)


def test_arrays_give_the_same_fit(book, blank):
    labelled = clone(blank).fit(book.maxima)
    for X, sites in [
        (book.maxima.to_numpy(), book.sites.to_numpy()),
        (book.maxima.to_numpy(), book.sites),
        (book.maxima, book.sites.to_numpy()),
    ]:
        model = clone(blank).set_params(process__sites=sites).fit(X)
        assert model.score(X) == pytest.approx(labelled.score(book.maxima))
        years = model.sample(3, random_state=0)
        assert type(years) is type(X)
        assert_allclose(years, labelled.sample(3, random_state=0))


def test_a_given_model_samples_its_margins_without_a_fit(book):
    years = book.model.sample(4000, random_state=0)
    for site, y in book.sites["y"].items():
        distribution = stats.genextreme(0.1, 110 - y / 2, 1.5 + y / 5)
        assert stats.kstest(years[site], distribution.cdf).pvalue > 1e-3


def test_minima_mirror_maxima(book, blank):
    lows = clone(blank).set_params(margin__extreme="min").fit(-book.maxima)
    highs = clone(blank).fit(book.maxima)
    assert lows.log_likelihood_ == pytest.approx(highs.log_likelihood_)
    assert_allclose(lows.sample(5, random_state=0), -highs.sample(5, random_state=0))


def test_a_trend_needs_its_year(book, blank):
    model = clone(blank).set_params(margin__location="year").fit(book.maxima)
    with pytest.raises(ValueError, match="at="):
        model.sample(1)


def test_one_site_needs_no_pairs(book):
    model = ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess()).fit(book.maxima["S01"])
    assert model.sample(2).shape == (2, 1)
    with pytest.raises(ValueError, match="at least 2 sites"):
        model.score(book.maxima["S01"])


def test_assigning_a_parameter_forgets_the_fit(book, blank):
    model = clone(blank).fit(book.maxima)
    process = model.process_
    model.margin, process.correlation = ms.GEVMargin(extreme="min"), ms.Cauchy(1, 1)
    assert not hasattr(model, "margin_")
    assert process.extremal_coefficient(1) == pytest.approx(1.5)


def test_swapped_parts_are_named(blank, book):
    with pytest.raises(TypeError, match="margin must be a GEVMargin"):
        ms.MaxStableModel(blank.process, blank.margin).fit(book.maxima)


def test_the_repr_is_short(blank):
    assert repr(blank) == (
        "MaxStableModel(GEVMargin(), SchlatherProcess(<DataFrame 6 x 2>, correlation=Stable()))"
    )


@pytest.mark.parametrize("labelled", [True, False])
def test_a_fitted_book_shows_in_a_notebook(book, blank, labelled):
    contract = ms.FlatContract("S01" if labelled else 0, strike=110, payout=1)
    portfolio = ms.Portfolio(blank, [contract]).fit(
        book.maxima if labelled else book.maxima.to_numpy()
    )
    for shown in (portfolio, portfolio.model_):
        assert "GEVMargin" in shown._repr_html_()


@ignore_records
class TestSearches:
    @pytest.mark.slow
    def test_a_users_model_is_searched_in_worker_processes(self, book):
        pipeline = make_pipeline(ms.GEVMargin(), ms.SchlatherProcess(book.sites, Stable()))
        grid = {"schlatherprocess__correlation__smooth": [0.2, 1.5]}
        search = GridSearchCV(pipeline, grid, cv=3, n_jobs=2, error_score="raise").fit(book.maxima)
        assert search.best_estimator_[-1].correlation_.smooth == 1.5
        assert np.ptp(search.cv_results_["mean_test_score"]) > 0.1

    @pytest.mark.slow
    def test_the_models_score_finds_a_trend(self, book, blank):
        warming = book.maxima.add(0.08 * (book.maxima.index - 2000), axis=0)
        folds = KFold(3, shuffle=True, random_state=0)
        search = GridSearchCV(blank, {"margin__location": [None, "year"]}, cv=folds).fit(warming)
        assert search.best_params_ == {"margin__location": "year"}

    def test_cross_validation_on_arrays_and_frames(self, book, blank):
        on_arrays = clone(blank).set_params(process__sites=book.sites.to_numpy())
        scores = cross_val_score(on_arrays, book.maxima.to_numpy(), cv=3, error_score="raise")
        assert_allclose(scores, cross_val_score(blank, book.maxima, cv=3))

    def test_midwest_folds_rank_like_clic_though_records_fall_outside_the_support(self, data_dir):
        maxima = ms.read_maxima(data_dir / "midwest/maxima.csv")
        sites = ms.read_sites(data_dir / "midwest/sites.csv")
        scores = [
            cross_val_score(ms.MaxStableModel(ms.GEVMargin(), process), maxima, error_score="raise")
            for process in (ms.BrownResnickProcess(sites), ms.SchlatherProcess(sites))
        ]
        assert np.isfinite(scores).all()
        assert scores[0].mean() > scores[1].mean()


class TestJointFit:
    @pytest.mark.parametrize(
        "margin",
        [
            lambda sites: ms.GEVMargin(),
            lambda sites: ms.GEVMargin(
                ms.Pooled("year", site_intercepts=True), ms.Pooled("y"), sites=sites, resolution=1
            ),
        ],
    )
    def test_gradient_and_curvature_agree_with_differences(self, book, margin):
        X = book.maxima.iloc[:, :4].round()
        X = X.mask(np.random.default_rng(0).random(X.shape) < 0.1)
        process = ms.ExtremalTProcess(book.sites, Stable(smooth=1), pair_weights=np.sqrt)
        model = ms.MaxStableModel(margin(book.sites), process).fit(X)
        flat = JointMargin(result_of(model.margin_))
        pairs = result_of(model.process_).likelihood(as_blocks(model.margin_.transform(X)))
        space = design_of(model.process_)[0].search_space(pairs)
        expand = _JointLikelihood(flat, pairs, space).expand
        point = np.concatenate(
            [flat.coefficients, space.point(result_of(model.process_).family) + 0.1]
        )

        here = expand(point)
        around = [(expand(point + h), expand(point - h)) for h in 1e-5 * np.eye(len(point))]
        gradient = [(up.value - down.value) / 2e-5 for up, down in around]
        hessian = [(up.scores - down.scores).sum(axis=0) / 2e-5 for up, down in around]
        assert_allclose(here.scores.sum(axis=0), gradient, atol=1e-4, rtol=1e-6)
        assert_allclose(-here.information, hessian, rtol=2e-3, atol=0.02)

    def test_it_ends_at_a_maximum_of_the_models_own_score(self, book, blank):
        start = clone(blank).fit(book.maxima)
        joint = pickle.loads(pickle.dumps(clone(blank).set_params(method="joint").fit(book.maxima)))
        assert joint.converged_
        assert joint.log_likelihood_ > start.log_likelihood_ + 0.5
        best = joint.score(book.maxima)
        assert best * 90 == pytest.approx(joint.log_likelihood_)
        rng = np.random.default_rng(0)
        for _ in range(10):
            nearby = joint.margin_.parameters() + rng.normal(0, 1e-3, (6, 3))
            assert (
                ms.MaxStableModel(ms.GEVMargin(**nearby), joint.process_).score(book.maxima) < best
            )

    def test_with_independent_sites_the_margins_stay(self, book):
        model = ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess(), method="joint")
        expected = ms.GEVMargin().fit(book.maxima).parameters()
        pd.testing.assert_frame_equal(model.fit(book.maxima).margin_.parameters(), expected)

    def test_with_given_margins_the_process_stays(self, book, blank):
        model = ms.MaxStableModel(book.model.margin, blank.process)
        expected = clone(model).fit(book.maxima).process_.summary()
        joint = model.set_params(method="joint").fit(book.maxima)
        assert_allclose(joint.process_.summary(), expected, rtol=5e-3)

    def test_midwest_with_113_parameters(self, data_dir):
        maxima = ms.read_maxima(data_dir / "midwest/maxima.csv")
        process = ms.SchlatherProcess(ms.read_sites(data_dir / "midwest/sites.csv"))
        start, joint = (
            ms.MaxStableModel(ms.GEVMargin(), process, method=method).fit(maxima)
            for method in ("two-step", "joint")
        )
        assert len(joint.margin_.summary()) + len(joint.process_.summary()) == 113
        assert joint.converged_
        assert joint.log_likelihood_ > start.log_likelihood_ + 100
