"""Ranking processes, and setting them against the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms


def test_the_true_family_ranks_first(truth, blank, sites):
    candidates = ms.standard_processes(sites)
    if not isinstance(truth, ms.ExtremalTProcess):
        del candidates["extremal-t"]  # it holds the others as special cases
    if isinstance(truth, ms.SmithProcess):
        del candidates["independent"]
    comparison = ms.compare_processes(truth.sample(400, random_state=0), candidates, n_jobs=2)
    assert type(comparison.best) is type(truth)
    assert comparison.table["clic"].is_monotonic_increasing
    assert comparison.table["clic"].iloc[0] == comparison.best.clic_
    assert not hasattr(candidates["smith"], "clic_")


def test_on_the_midwest_schlather_loses_by_about_4000(midwest):
    table = ms.compare_processes(midwest[0], ms.standard_processes(midwest[1])).table
    assert list(table.index[:3]) == ["extremal-t", "brown-resnick", "schlather"]
    assert table.loc["schlather", "delta_clic"] == pytest.approx(626766.8 - 622369.6, abs=0.5)


def test_unnamed_candidates_get_distinct_names_and_losers_warn_in_the_table(sites, frechet):
    twice = [ms.BrownResnickProcess(sites)] * 2
    comparison = ms.compare_processes(
        frechet, [*twice, ms.SchlatherProcess(sites, ms.Cauchy(1e-7))]
    )
    assert list(comparison.table.index) == [
        "BrownResnick PowerVariogram #1",
        "BrownResnick PowerVariogram #2",
        "Schlather Cauchy(range=1e-07)",
    ]
    assert "delta_clic" in repr(comparison)


@pytest.mark.parametrize("other", [{"max_distance": 5}, {"pair_weights": np.sqrt}])
def test_fits_on_different_pairs_are_not_compared(sites, frechet, other):
    with pytest.raises(ValueError, match="different pairs"):
        ms.compare_processes(frechet, [ms.SmithProcess(sites), ms.SchlatherProcess(sites, **other)])


def test_a_candidate_fitted_to_other_data_is_fitted_again(sites, frechet):
    stale = ms.BrownResnickProcess(sites).fit(frechet[:50])
    table = ms.compare_processes(frechet, [stale, ms.BrownResnickProcess(sites)]).table
    assert table["delta_clic"].tolist() == [0, 0]


def test_the_madogram_follows_the_true_curve(truth, sites):
    maxima = 90 + 3 * np.log(truth.sample(4000, random_state=0))
    maxima.iloc[:1000, 0] = np.nan
    table = ms.empirical_extremal_coefficients(maxima, sites, {"truth": truth}, bins=6)
    assert table["n_pairs"].tolist() == [11] * 6
    assert table["distance"].is_monotonic_increasing
    assert_allclose(table["empirical"], table["truth"], atol=0.025)
    edges = ms.empirical_extremal_coefficients(maxima, sites, bins=[0, 3, 50, 60])
    assert len(edges) == 2
    assert edges["n_pairs"].sum() == 66


@pytest.mark.slow
def test_the_isotropy_test_has_its_level_and_some_power():
    sites = np.random.default_rng(0).uniform(0, 10, (33, 2))

    def p_value(covariance, seed):
        years = ms.SmithProcess(sites, covariance).sample(100, random_state=seed)
        return ms.isotropy_test(years, sites)["p_value"]

    null = np.array([p_value(5 * np.eye(2), seed) for seed in range(60)])
    assert 0.35 < null.mean() < 0.62
    assert np.mean([p_value([[6, 2], [2, 4]], seed) < 0.05 for seed in range(10)]) >= 0.9


def test_erhardt_smith_find_no_strong_anisotropy_in_the_midwest(midwest):
    assert ms.isotropy_test(*midwest)["p_value"] > 0.05
