"""Likelihoods on which a single plain climb goes wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import design_of, result_of
from maxstable._core.findings import collect_findings
from maxstable.dependence.correlation import is_multimodal
from maxstable.dependence.optimiser import Expansion, Stencil, maximise, sandwich


class HoleEffect(ms.CorrelationModel):
    def correlation(self, h):
        return np.sin(h) / h


class Spherical(ms.CorrelationModel):
    def correlation(self, h):
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0)


def scatter(seed, n_sites):
    return np.random.default_rng(seed).uniform(0, 10, (n_sites, 2))


def test_a_hole_effect_reaches_its_highest_peak():
    sites = scatter(0, 8)
    years = ms.SchlatherProcess(sites, HoleEffect(0.3)).sample(60, random_state=0)
    fit = ms.SchlatherProcess(sites, HoleEffect()).fit(years)
    ranges = np.geomspace(0.05, 20, 60)
    best = max(ms.SchlatherProcess(sites, HoleEffect(r)).score(years) for r in ranges)
    assert fit.score(years) >= best


def test_smith_reaches_its_highest_peak():
    sites = scatter(8, 8)
    truth = ms.BrownResnickProcess(sites, ms.PowerVariogram(3, 1, nugget=0.2))
    years = truth.sample(40, random_state=0)
    rival = ms.SmithProcess(sites, [[10.59, 2.17], [2.17, 1.01]])
    assert ms.SmithProcess(sites).fit(years).score(years) >= rival.score(years)


@pytest.mark.parametrize("seed", [27, 46, 53])
def test_weak_dependence_that_reaches_far_is_not_taken_for_none(seed):
    sites = scatter(seed, 36)
    years = ms.BrownResnickProcess(sites, ms.PowerVariogram(1e-6, 0.15)).sample(
        30, random_state=seed
    )
    with collect_findings():
        free, held = (
            ms.BrownResnickProcess(sites, ms.PowerVariogram(smooth=smooth)).fit(years)
            for smooth in (None, 0.2)
        )
    assert free.log_likelihood_ >= held.log_likelihood_


def test_only_rugged_models_pay_for_more_starts():
    plain = [ms.WhittleMatern(1, 100), ms.Cauchy(1, 1000), ms.PoweredExponential(1, 2)]
    assert not any(is_multimodal(model) for model in [*plain, ms.PowerVariogram(1, 0.1)])
    assert is_multimodal(HoleEffect(1))
    assert is_multimodal(Spherical(1))


def test_a_start_a_rounding_error_off_a_bound_converges():
    def expand(x):
        gap = np.array([2.0, 0.5]) - x
        # A real likelihood has noise, in which the rise over a sliver of a step is lost.
        return Expansion(-gap @ gap / 2 - 1e-9 * (x[0] == 1), gap[None], np.eye(2))

    found = maximise(expand, np.array([1 - 1e-13, 0.0]), np.zeros(2), np.ones(2))
    assert found.converged
    assert_allclose(found.point, [1, 0.5])


@pytest.mark.parametrize("start", [-9e-4, 0, 9e-4])
def test_whether_a_bound_holds_does_not_depend_on_the_last_step(start):
    information = np.array([[100.0, 50.0], [50.0, 100.0]])

    def expand(x):
        gradient = np.array([0, 0.05]) - information @ x
        value = x @ (np.array([0, 0.05]) + gradient) / 2
        return Expansion(value - 1e3, gradient / 2 + np.array([[1, 1], [-1, -1]]), information)

    found = maximise(expand, np.array([start, 0]), np.full(2, -1.0), np.array([1.0, 0.0]))
    assert_allclose(found.expansion.scores.sum(axis=0), [0, 0.05], atol=1e-9)
    assert_allclose(sandwich(found).covariance, [[2e-4, 0], [0, 0]])


def test_a_crawl_along_a_flat_ridge_ends():
    def expand(x):
        return Expansion(1e-7 * x[0], np.array([[1e-7]]), np.array([[-1e-5]]))

    assert maximise(expand, np.zeros(1), np.array([-10.0]), np.array([10.0])).converged


def test_slopes_are_exact_beside_a_zero_nugget(sites):
    truth = ms.BrownResnickProcess(sites, ms.PowerVariogram(300, 1.5))
    blank = ms.BrownResnickProcess(sites, ms.PowerVariogram(nugget=None))
    likelihood = result_of(truth).likelihood(as_blocks(truth.sample(30, random_state=0)))
    space = design_of(blank)[0].search_space(likelihood)
    point = space.point(result_of(truth).family)
    step = np.array([1e-5, 0, 0])
    up, down = (likelihood.by_year(space.family(point + s)).sum() for s in (step, -step))
    slope = likelihood.expand(Stencil(space, point)).scores.sum(axis=0)[0]
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-3)
