"""Ranking processes, and choosing the one to price with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable.dependence.comparison import best_max_stable, reason_for_best
from tests.dependence.copulas import PAIR, Clayton

MODEL = ms.PoweredExponential(5, 1)
close_fits = pytest.mark.filterwarnings("ignore:.*(on a bound|equally well):maxstable.FitWarning")


@pytest.mark.slow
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


def one_of_each_kind(sites):
    candidates = ms.standard_processes(sites, copulas=True)
    names = ["brown-resnick", "independent", "gaussian", "student", "inverted-brown-resnick"]
    return {name: candidates[name] for name in names}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("brown-resnick", {"variogram": ms.PowerVariogram(3, 1)}),
        ("gaussian", {"correlation": MODEL}),
        ("student", {"correlation": MODEL, "dof": 3}),
        ("inverted-brown-resnick", {"variogram": ms.PowerVariogram(3, 1)}),
    ],
)
@close_fits
@pytest.mark.slow
def test_a_long_record_gets_the_variance_of_its_own_family(sites, name, given):
    truth = one_of_each_kind(sites)[name].set_params(**given)
    comparison = ms.compare_processes(truth.sample(1000, random_state=0), one_of_each_kind(sites))
    variances = [
        (process.sample(20_000, random_state=1) > -1 / np.log(0.9)).sum(axis=1).var()
        for process in (comparison.best, truth)
    ]
    assert variances[0] == pytest.approx(variances[1], rel=0.1)
    # With many degrees of freedom, Student's copula is the Gaussian one and a little more risk.
    assert comparison.table.index[0] in ([name, "student"] if name == "gaussian" else [name])
    assert comparison.table["verdict"].iloc[0] == "chosen"
    assert best_max_stable(comparison.table) == "brown-resnick"
    assert comparison.table.loc["independent", "verdict"] == "not best of kind"
    assert "variance_ratio" in repr(comparison)


@close_fits
def test_of_two_that_the_record_cannot_tell_apart_the_riskier_is_chosen(sites):
    years = ms.GaussianCopula(sites, MODEL).sample(60, random_state=0)
    candidates = {
        "less": ms.GaussianCopula(sites, MODEL),
        "more": ms.StudentCopula(sites, MODEL, 300),
    }
    table = ms.compare_processes(years, candidates).table
    assert table.index[0] == "more"
    assert table.loc["less", "verdict"] == "tied, less risk"
    assert "cannot tell it from 'less'" in reason_for_best(table)


@close_fits
def test_a_plainly_worse_likelihood_breaks_a_tie(sites):
    right = ms.GaussianCopula(sites, MODEL)
    # No decay with distance, but a little more dependence on average.
    flat = ms.StudentCopula(sites, ms.PoweredExponential(1e9, 1, nugget=0.6), 1000)
    years = right.sample(300, random_state=0)
    table = ms.compare_processes(years, {"right": right, "flat": flat}).table
    assert table["variance_ratio"].idxmax() == "flat"
    assert table["verdict"].to_dict() == {"right": "chosen", "flat": "worse likelihood"}


@close_fits
def test_joint_exceedances_overrule_the_likelihood(sites):
    # Mild years are shared and extreme ones are not, which Student's copula cannot tell apart.
    years = ms.CustomCopula(sites, Clayton(1)).sample(300, random_state=0)
    flat = ms.PoweredExponential(1e9, 1, nugget=None)
    candidates = {
        "student": ms.StudentCopula(sites, flat),
        "gaussian": ms.GaussianCopula(sites, flat),
    }
    with pytest.warns(ms.FitWarning, match="loads may be too high"):
        comparison = ms.compare_processes(years, candidates)
    assert comparison.table.index[0] == "gaussian"
    assert comparison.table.loc["student", "delta_clic"] == 0
    assert [finding.code for finding in comparison.best.findings_] == ["fit.book-variance"]


@close_fits
def test_two_sites_and_fifteen_rounded_years_with_a_gap_get_a_choice():
    years = ms.GaussianCopula(PAIR, MODEL).sample(15, random_state=0).round().clip(lower=0.4)
    years.iloc[3, 0] = np.nan
    table = ms.compare_processes(years.to_numpy(), one_of_each_kind(PAIR)).table
    assert np.isfinite(table[["variance_ratio", "ratio_error"]]).all(axis=None)
    assert table["converged"].iloc[0]


@close_fits
def test_max_stable_candidates_are_ranked_by_clic_alone(sites, frechet):
    table = ms.compare_processes(
        frechet, [ms.SmithProcess(sites), ms.IndependentProcess(sites)]
    ).table
    assert "verdict" not in table


@close_fits
def test_among_many_pairs_the_best_fit_is_finished_and_the_others_nearly():
    sites = np.random.default_rng(0).uniform(0, 10, (250, 2))
    years = ms.GaussianCopula(sites, ms.PoweredExponential(1, 1)).sample(20, random_state=0)
    years[:5, :50] = np.nan
    candidates = {name: one_of_each_kind(sites)[name] for name in ("gaussian", "brown-resnick")}
    comparison = ms.compare_processes(years, candidates)
    assert comparison.table["clic"].iloc[0] == comparison.best.clic_
    for (name, quick), tolerance in zip(comparison.processes.items(), (1e-6, 2e-3), strict=True):
        plain = candidates[name].fit(years).summary()
        assert_allclose(quick.summary()["estimate"], plain["estimate"], rtol=tolerance)
