"""Processes against the data: by level, by distance and for isotropy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms

MODEL = ms.PoweredExponential(5, 1)
close_fits = pytest.mark.filterwarnings("ignore:.*(on a bound|equally well):maxstable.FitWarning")


@close_fits
def test_the_empirical_chance_is_a_count_of_years(frechet):
    table = ms.conditional_exceedance(frechet, levels=[0.75, 0.9, 0.995])
    for level in (0.75, 0.9):
        passed = (frechet.rank() > round(120 * level)).to_numpy(dtype=float)
        both = (passed.T @ passed)[np.triu_indices(12, 1)]
        assert table.loc[level, "empirical"] == pytest.approx(both.mean() / passed[:, 0].sum())
    assert table.loc[0.995].isna().all()


@close_fits
def test_gaps_and_rounding_leave_the_curve_where_the_truth_is(sites):
    truth = ms.StudentCopula(sites, MODEL, 5)
    maxima = np.round(100 + 4 * np.log(truth.sample(4000, random_state=0)))
    maxima.iloc[:2000, :4] = np.nan
    table = ms.conditional_exceedance(maxima, {"truth": truth, "none": ms.IndependentProcess()})
    assert_allclose(table["empirical"], table["truth"], atol=0.02)
    assert_allclose(table["none"], 1 - table.index)


@close_fits
@pytest.mark.slow
def test_the_standard_error_is_the_spread_between_records(sites):
    years = ms.GaussianCopula(sites, MODEL).sample(40 * 60, random_state=0).to_numpy()
    tables = pd.concat(ms.conditional_exceedance(X, levels=0.8) for X in np.split(years, 40))
    assert 0.75 < tables["std_error"].mean() / tables["empirical"].std() < 1.3


@pytest.mark.parametrize(
    ("X", "levels", "message"),
    [(np.ones((9, 1)), 0.9, "2 sites"), (np.ones((9, 2)), [90], "levels")],
)
@close_fits
def test_bad_input_is_refused(X, levels, message):
    with pytest.raises(ms.InputError, match=message):
        ms.conditional_exceedance(X, levels=levels)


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
