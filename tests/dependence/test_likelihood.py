"""The condensed likelihood, against the sum over every pair and year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import result_of
from maxstable.dependence import fitting as maximum_likelihood
from maxstable.dependence.likelihood import CondensedLikelihood, can_condense
from maxstable.dependence.optimiser import Stencil

SITES = np.random.default_rng(0).uniform(0, 10, (50, 2))
FAMILIES = {
    "brown-resnick": ms.BrownResnickProcess(SITES),
    "extremal-t": ms.ExtremalTProcess(SITES, ms.PoweredExponential(nugget=None)),
    "student": ms.StudentCopula(SITES, ms.PoweredExponential()),
    "weighted": ms.BrownResnickProcess(SITES, max_distance=6, pair_weights=lambda d: 1 / (1 + d)),
}


def years_with_gaps(seed=0, n_years=40):
    truth = ms.ExtremalTProcess(SITES, ms.PoweredExponential(6, 1, nugget=0.1), dof=3)
    years = truth.sample(n_years, random_state=seed)
    return np.where(np.random.default_rng(seed).random(years.shape) < 0.1, np.nan, years)


@pytest.mark.parametrize("process", FAMILIES.values(), ids=FAMILIES)
def test_it_has_the_value_slope_and_curvature_of_the_whole(process):
    years = years_with_gaps()
    fitted = result_of(process.fit(years))
    whole = fitted.likelihood(as_blocks(years))
    space = fitted.design.search_space(whole)
    stencil = Stencil(space, space.point(fitted.family) - 0.05 * (space.box[0] < -1))
    exact, condensed = whole.expand(stencil), CondensedLikelihood(whole).expand(stencil)
    assert condensed.value == pytest.approx(exact.value, rel=1e-4)
    for ours, true in [
        (condensed.scores.sum(axis=0), exact.scores.sum(axis=0)),
        (condensed.information, exact.information),
    ]:
        assert_allclose(ours, true, atol=2e-3 * np.abs(true).max())


@pytest.mark.parametrize("process", FAMILIES.values(), ids=FAMILIES)
def test_a_fit_ends_where_it_would_without_it(process, monkeypatch):
    years = years_with_gaps()
    quick, height = process.fit(years).summary(), process.log_likelihood_
    monkeypatch.setattr(maximum_likelihood, "can_condense", lambda *_: False)
    plain = process.fit(years).summary()
    assert_allclose(quick["estimate"], plain["estimate"], rtol=1e-5)
    assert_allclose(quick["std_error"], plain["std_error"], rtol=5e-3)
    assert height == pytest.approx(process.log_likelihood_, abs=1e-4)


@pytest.mark.parametrize(
    "process", [ms.SmithProcess(SITES), ms.BrownResnickProcess(SITES, max_distance=3)]
)
def test_it_does_not_stand_for_directions_or_for_few_pairs(process):
    years = years_with_gaps()
    fitted = result_of(process.fit(years))
    assert not can_condense(fitted.likelihood(as_blocks(years)), fitted.family)
    assert not fitted.is_found_quickly(years)


def test_a_quick_refit_errs_far_less_than_the_years_do():
    first, *others = (years_with_gaps(seed) for seed in range(7))
    fitted = result_of(ms.GaussianCopula(SITES, ms.PoweredExponential()).fit(first))
    assert fitted.is_found_quickly(first)
    whole, quick = (
        np.array([refit(years).family.correlation(4.0) for years in others])
        for refit in (fitted.refit, fitted.refit_quickly)
    )
    assert 0 < np.abs(quick - whole).max() < 0.01 * whole.std()


def test_sites_too_alike_for_the_grid_are_refitted_in_full():
    years = ms.SchlatherProcess(SITES, ms.PoweredExponential(5000, 1)).sample(40, random_state=0)
    fitted = result_of(ms.SchlatherProcess(SITES, ms.PoweredExponential()).fit(years))
    assert fitted.family.correlation(5.0) == pytest.approx(0.999, abs=5e-4)
    assert not fitted.is_found_quickly(years)


def test_a_density_need_not_exist_where_the_data_never_are():
    class Patchy(ms.CopulaFamily):
        def cdf(self, u, v, rho):
            return u * v * (1 + rho * (1 - u) * (1 - v))

        def logpdf(self, u, v, rho):
            density = np.log1p(rho * (1 - 2 * u) * (1 - 2 * v))
            return np.where(np.minimum(u, v) > 1 - 1e-7, np.nan, density)

    years = years_with_gaps()
    years[0, 0] = 1e9
    assert ms.CustomCopula(SITES, Patchy(), ms.Cauchy(smooth=1)).fit(years).converged_
