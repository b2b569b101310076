"""Samples against the margins, the pair laws, and the joint law of all twelve sites."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import cdist

import maxstable as ms
from maxstable._core.estimator import result_of

N = 60_000

LINE = pd.DataFrame({"x": [0.0, 1.0, 3.0, 4.0], "y": 0.0}, index=list("ABCD"))
MODEL = ms.PoweredExponential(3, 1.3, nugget=0.1)
GAUSSIAN = ms.GaussianCopula(LINE, MODEL)


def spectral_draws(process, rng, n):
    """Storm shapes with mean 1, straight from each family's definition."""
    points = process.sites.to_numpy()
    if isinstance(process, ms.SmithProcess):
        centres = rng.uniform(-12, 22, (n, 1, 2))
        return 34**2 * stats.multivariate_normal(cov=process.covariance).pdf(points - centres)
    if isinstance(process, ms.BrownResnickProcess):
        gamma = process.variogram(cdist(points, points))
        anchor = process.variogram(cdist(points, [[5, 5]]))
        field = rng.multivariate_normal(np.zeros(len(points)), anchor + anchor.T - gamma, n)
        return np.exp(field - anchor.T)
    dof = getattr(process, "dof", 1)
    rho = process.correlation(cdist(points, points))
    mean = 2 ** (dof / 2 - 1) * special.gamma((dof + 1) / 2) / np.sqrt(np.pi)
    return np.maximum(rng.multivariate_normal(np.zeros(len(points)), rho, n), 0) ** dof / mean


def test_samples_have_the_right_law(truth):
    years = truth.sample(N, random_state=0).to_numpy()
    for column in years.T:
        assert stats.kstest(1 / column, "expon").pvalue > 1e-4

    # For any levels z, min(z / Z) is exponential with rate V(z).
    field = result_of(truth).copula(truth.sites.index)
    for i, j in zip(*np.triu_indices(12, 1), strict=True):
        exponent = 1 + 1 / 3 - field.family.overlap(1, 1 / 3, field.separation(i, j))
        waits = np.minimum(1 / years[:, i], 3 / years[:, j])
        assert waits.mean() * exponent == pytest.approx(1, abs=4.5 / np.sqrt(N))

    rng = np.random.default_rng(1)
    shapes = spectral_draws(truth, rng, 400_000)
    for levels in (np.ones(12), rng.uniform(0.3, 3, 12)):
        peaks = (shapes / levels).max(axis=1)
        error = np.sqrt(1 / N + peaks.var() / peaks.mean() ** 2 / len(peaks))
        waits = (levels / years).min(axis=1)
        assert waits.mean() * peaks.mean() == pytest.approx(1, abs=4 * error)
        assert stats.kstest(waits / waits.mean(), "expon").pvalue > 1e-3


@pytest.mark.slow
def test_a_floor_leaves_the_law_above_it_unchanged(truth):
    field = result_of(truth).copula(truth.sites.index)
    floor = np.array([0, np.inf, *np.linspace(1, 9, 10)])
    years = field.draw(N, np.random.default_rng(0), floor)
    assert (years >= floor).all()
    assert stats.kstest(1 / years[:, 0], "expon").pvalue > 1e-3
    assert_allclose((years > floor).mean(axis=0)[1:], -np.expm1(-1 / floor[1:]), atol=0.008)
    whole = field.draw(N, np.random.default_rng(1))
    hits = [(each[:, 2:] > floor[2:]).sum(axis=1) for each in (years, whole)]
    assert stats.chi2_contingency([np.bincount(each, minlength=11) for each in hits]).pvalue > 1e-3


def test_a_seed_gives_the_same_years_whoever_draws_them(truth):
    alone = truth.sample(26_000, random_state=5)
    assert_array_equal(truth.set_params(n_jobs=2).sample(26_000, random_state=5), alone)
    assert not np.array_equal(truth.sample(26_000, random_state=6), alone)


def test_worker_processes_give_the_same_years(sites):
    process = ms.SchlatherProcess(sites, ms.Cauchy(2, 1))
    alone = process.sample(26_000, random_state=5)
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(process.set_params(n_jobs=2).sample(26_000, random_state=5), alone)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_is_advanced(sites, make):
    process, state = ms.IndependentProcess(sites), make(3)
    first = process.sample(4, random_state=state)
    assert_array_equal(first, process.sample(4, random_state=make(3)))
    assert not np.array_equal(first, process.sample(4, random_state=state))


@pytest.mark.slow
def test_sampling_on_a_grid_of_new_sites(truth):
    grid = np.mgrid[0:10:15j, 0:10:15j].reshape(2, -1).T
    years = truth.sample(1500, random_state=0, sites=grid)
    assert years.shape == (1500, 225)
    assert (1 / years).mean() == pytest.approx(1, abs=0.08)
    neighbours = 1 / (1 / np.maximum(years[:, :-15], years[:, 15:])).mean()
    scale = (1 / years).mean()
    assert neighbours * scale == pytest.approx(
        truth.extremal_coefficient(10 / 14, angle=0), abs=0.02
    )


def test_labels_follow_the_sites(truth, sites):
    assert list(truth.sample(2).columns) == list(sites.index)
    assert list(truth.sample(2, sites=["007", "001"]).columns) == ["007", "001"]
    assert list(truth.sample(2, sites=pd.DataFrame({"y": [1], "x": [2]}, ["new"]))) == ["new"]
    assert isinstance(truth.set_params(sites=sites.to_numpy()).sample(2), np.ndarray)


def test_a_singular_correlation_matrix_is_sampled_exactly():
    points = np.column_stack([np.linspace(0, 1, 60), np.zeros(60)])
    process = ms.SchlatherProcess(points, ms.PoweredExponential(2, 2))
    assert np.linalg.matrix_rank(process.correlation(cdist(points, points))) < 20
    years = process.sample(30_000, random_state=0)
    theta = 1 / (1 / years[:, [0, -1]].max(axis=1)).mean()
    assert theta == pytest.approx(process.extremal_coefficient(1), rel=0.02)


def test_sites_at_one_place_are_equal_unless_there_is_a_nugget():
    points = [[0, 0], [0, 0], [1, 1]]
    years = ms.BrownResnickProcess(points, ms.PowerVariogram(1, 1)).sample(500, random_state=0)
    assert_allclose(years[:, 0], years[:, 1])
    parted = ms.SchlatherProcess(points, ms.Cauchy(1, 1, nugget=0.5))
    years = parted.sample(30_000, random_state=0)
    assert 1 / (1 / years[:, :2].max(axis=1)).mean() == pytest.approx(1.5, rel=0.02)
    assert parted.extremal_coefficient().iloc[0, 1] == pytest.approx(1.5)


@pytest.mark.parametrize("dof", [None, 3])
def test_draws_have_the_textbook_conditional_law(dof):
    process = GAUSSIAN if dof is None else ms.StudentCopula(LINE, MODEL, dof)
    margin, seen = stats.t(dof or np.inf), np.array([2.5, -1.0])
    given = dict(zip("AD", -1 / margin.logcdf(seen), strict=True))
    years = process.sample(20_000, given=given, random_state=0)
    assert_array_equal(years[["A", "D"]].drop_duplicates(), [list(given.values())])

    matrix = MODEL(np.abs(np.subtract.outer(*2 * [np.array([0.0, 4, 1, 3])])))
    inverse = np.linalg.inv(matrix[:2, :2])
    centre = matrix[2:, :2] @ inverse @ seen
    spread = matrix[2:, 2:] - matrix[2:, :2] @ inverse @ matrix[:2, 2:]
    spread *= 1 if dof is None else (dof + seen @ inverse @ seen) / (dof + 2)
    levels = margin.ppf(np.exp(-1 / years[["B", "C"]].to_numpy())) - centre
    for way in np.array([[1, 0], [0, 1], [1, -1]]):
        distribution = stats.t((dof or np.inf) + 2, scale=np.sqrt(way @ spread @ way))
        assert stats.kstest(levels @ way, distribution.cdf).pvalue > 0.001


def test_a_farm_beside_a_station_sees_what_it_saw():
    process = ms.StudentCopula(LINE, ms.PoweredExponential(3, 1), 5)
    farms = pd.DataFrame({"x": [1.0, 1.0 + 1e-7, 500], "y": 0.0}, index=["at", "near", "B"])
    years = process.sample(500, sites=farms, given={"B": 30.0, "C": np.nan}, random_state=0)
    assert list(years) == ["at", "near", "B"]
    assert_allclose(years[["at", "near"]], 30, rtol=0.02)
    assert years["B"].median() < 3  # It has the station's name, but not its place.


def test_given_may_take_any_form_and_cover_every_site():
    row = pd.Series([np.nan, 9.0, np.nan, 2.0], index=LINE.index)
    expected = GAUSSIAN.sample(3, given={"D": 2, "B": 9}, random_state=0)
    for given in (row, row.to_frame().T, row.to_numpy()):
        assert_array_equal(GAUSSIAN.sample(3, given=given, random_state=0), expected)
    unnamed = ms.GaussianCopula(LINE.to_numpy(), MODEL)
    assert_array_equal(unnamed.sample(3, given={1: 9, 3: 2}, random_state=0), expected)
    assert_array_equal(GAUSSIAN.sample(2, given=[1, 2, 3, 4]), 2 * [[1, 2, 3, 4]])


@pytest.mark.parametrize(
    ("process", "given", "message"),
    [
        (ms.SmithProcess(LINE, np.eye(2)), {"A": 1}, "SmithProcess has no conditional samples"),
        (GAUSSIAN, {"E": 1}, "'E' is not in"),
        (GAUSSIAN, {"A": -3}, "positive"),
        (GAUSSIAN, {"A": np.nan}, "no value"),
        (GAUSSIAN, {}, "no value"),
        (GAUSSIAN, [1, 2], "4 sites"),
        (GAUSSIAN, np.ones((2, 4)), "one year"),
        (ms.GaussianCopula(0 * LINE, ms.Cauchy(1, 1)), {"A": 1, "B": 9}, "cannot occur together"),
    ],
)
def test_what_cannot_be_given_is_refused(process, given, message):
    with pytest.raises(ms.InputError, match=message):
        process.sample(1, given=given)
