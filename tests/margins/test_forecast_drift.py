"""The wandering level, against dense matrices."""

import numpy as np

from maxstable.margins.forecast.drift import (
    MEMORY,
    Prior,
    Series,
    Timeline,
    choose_variances,
    fit_drift,
)


def test_a_drift_is_the_posterior_of_a_gaussian_process():
    rng = np.random.default_rng(0)
    years = np.sort(rng.choice(np.arange(1950.0, 2020), 40))  # With gaps and repeats.
    covariates = {"year": years, "enso": rng.normal(size=40)}
    timeline = Timeline.of(covariates, 0.3)
    past = timeline.periods(covariates)
    values, weights = rng.normal(size=40), rng.choice([0, 0.5, 1], 40)
    variances = np.array([0.4, 0.2, 0.05])
    series = Series(years, past.regressors, values[:, None], weights[:, None])
    drift, levels, _ = fit_drift(series, variances[:, None])

    ahead = timeline.periods({"year": years[-1] + np.array([0, 1, 25]), "enso": np.arange(3.0)})
    t, x = np.append(years, ahead.years), np.vstack([past.regressors, ahead.regressors])
    kernel = x * [1e7, *variances[1:]] @ x.T + 0.4 * np.exp(-np.abs(t - t[:, None]) / MEMORY)
    seen = np.flatnonzero(weights)
    gain = np.linalg.solve(kernel[np.ix_(seen, seen)] + np.diag(1 / weights[seen]), kernel[seen]).T
    mean, variance = gain @ values[seen], np.diag(kernel - gain @ kernel[seen])
    np.testing.assert_allclose(np.append(levels, drift.mean(ahead)), mean, atol=1e-6)
    noise = drift.wander_variance / 0.4
    np.testing.assert_allclose(drift.variance(ahead)[:, 0], noise * variance[40:], rtol=1e-5)


def test_variances_are_found_and_repeated_years_do_not_change_them():
    rng, years = np.random.default_rng(0), np.arange(100.0)
    kernel = np.exp(-np.abs(years - years[:, None]) / MEMORY)
    wander = rng.multivariate_normal(np.zeros(100), kernel, 60).T * np.repeat([0, 1], 30)
    series = Series(
        years, np.ones((100, 1)), wander + rng.normal(size=(100, 60)), np.ones((100, 60))
    )
    prior = Prior(0.1, 0.1, 1.5)
    (chosen,) = choose_variances(series, prior).variances
    assert np.median(chosen[:30]) < 0.05
    assert 0.7 < np.median(chosen[30:]) < 1.4
    twice = Series(*(part.repeat(2, axis=0) for part in series))
    np.testing.assert_allclose(choose_variances(twice, prior).variances[0], chosen)
