"""Every kind of margin, against a likelihood written with SciPy and differenced numerically."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genextreme

from maxstable import GEVMargin, Pooled
from maxstable._core.estimator import result_of
from maxstable.margins.gev.likelihood import standardise

YEARS = pd.RangeIndex(1951, 2021)
ENSO = pd.DataFrame({"enso": np.sin(np.arange(80) * 1.7)}, index=range(1946, 2026))
SITES = pd.DataFrame({"lat": [40.0, 42.0, 45.0, 43.0]}, index=["S0", "S1", "S2", "NEW"])
CENTRED = {
    "": 1.0,
    "year": YEARS.to_numpy()[:, None] - 1985.5,
    "enso": (ENSO.loc[YEARS] - ENSO.loc[YEARS].mean()).to_numpy(),
    "lat": (SITES["lat"][:3] - SITES["lat"][:3].mean()).to_numpy(),
}
COMMON_TREND = Pooled("year", site_intercepts=True)
MARGINS = [
    {},
    {"location": "year"},
    {"location": ["year", "enso"], "scale": "enso", "shape": "year"},
    {"scale": "year", "scale_link": "linear"},
    {"shape": 0.0},
    {"scale": 3.5, "location": "enso"},
    {"location": pd.Series({"S2": 99.0, "S1": 100.0, "S0": 101.0})},
    {"resolution": 1},
    {"resolution": 2, "location": "year", "scale": "enso", "scale_link": "linear"},
    {"extreme": "min", "location": "year"},
    {"extreme": "min", "resolution": 1, "shape": 0.0},
    {"shape_prior": (0.1, 0.12)},
    {"location": COMMON_TREND},
    {"location": COMMON_TREND, "shape": Pooled(), "resolution": 1, "extreme": "min"},
    {"location": Pooled("lat", "year"), "scale": Pooled("lat"), "shape": Pooled("lat")},
    {"scale": Pooled("enso"), "scale_link": "linear", "location": "year"},
    {"shape": Pooled(), "shape_prior": (0.2, 0.05)},
]


def yearly_log_likelihood(options, X, names, estimates):
    """Each year's log-likelihood, reading the coefficients as `summary` labels them."""
    parts = {name: np.zeros(X.shape) for name in ("location", "scale", "log_scale", "shape")}
    for name in ("location", "scale", "shape"):
        if isinstance(options.get(name), float | pd.Series):
            parts[name] += pd.Series(options[name], X.columns).to_numpy()
    for (site, label), value in zip(names, estimates, strict=True):
        stem = next(stem for stem in parts if label.startswith(stem))
        where = True if site == "(pooled)" else X.columns == site
        parts[stem] += where * value * CENTRED[label[len(stem) + 1 :]]
    sign = -1 if options.get("extreme") == "min" else 1
    distribution = (
        -parts["shape"],
        sign * parts["location"],
        parts["scale"] * np.exp(parts["log_scale"]),
    )
    x = sign * X.to_numpy()
    if step := options.get("resolution"):
        terms = np.log(
            genextreme.cdf(x + step / 2, *distribution)
            - genextreme.cdf(x - step / 2, *distribution)
        )
    else:
        terms = genextreme.logpdf(x, *distribution)
    return np.where(np.isnan(x), 0, terms).sum(axis=1)


@pytest.mark.parametrize("options", MARGINS, ids=lambda options: " ".join(options))
def test_estimates_and_errors_match_a_numerical_likelihood(draw, options):
    X = draw(70, 3, location=100 + 0.03 * CENTRED["year"] + CENTRED["enso"], seed=3)
    X.iloc[:9, 0] = X.iloc[40, 1] = np.nan
    X = 200 - X if options.get("extreme") == "min" else X
    if step := options.get("resolution"):
        X = (X / step).round() * step
    margin = GEVMargin(**options, sites=SITES, covariates=ENSO).fit(X)
    table = margin.summary()
    best, error = table["estimate"].to_numpy(), table["std_error"].to_numpy()

    def by_year(offset):
        return yearly_log_likelihood(options, X, table.index, best + offset * error)

    assert_allclose(margin.score_samples(X), by_year(0), rtol=1e-10)
    assert margin.log_likelihood_ == pytest.approx(by_year(0).sum(), abs=1e-7)

    # In units of the reported errors, so that the variances below should all be 1.
    h, size, peak = 2e-3, len(best), by_year(0).sum()
    steps = h * np.eye(size)
    up, down = (np.array([by_year(sign * step) for step in steps]) for sign in (1, -1))
    scores, bend = (up - down).T / (2 * h), (up + down - 2 * by_year(0)).sum(axis=1)
    information = np.diag(-bend / h**2)
    for a, b in zip(*np.triu_indices(size, 1), strict=True):
        both = (by_year(steps[a] + steps[b]) + by_year(-steps[a] - steps[b])).sum()
        cross = both - 2 * peak
        information[a, b] = information[b, a] = (bend[a] + bend[b] - cross) / (2 * h**2)
    mean, deviation = options.get("shape_prior", (0, np.inf))
    precision = (table.index.get_level_values(1) == "shape") * (error / deviation) ** 2
    assert_allclose(scores.sum(axis=0), precision * (best - mean) / error, atol=1e-4)

    covariance = np.linalg.inv(information + np.diag(precision))
    if any(isinstance(value, Pooled) for value in options.values()):
        covariance = covariance @ (scores.T @ scores * 70 / 69 + np.diag(precision)) @ covariance
    assert_allclose(np.diag(covariance), 1, rtol=2e-3)


def test_pooled_errors_do_not_shrink_when_sites_are_copies(draw):
    one = draw(80, 1)
    copies = pd.concat([one["S0"] + k for k in range(25)], axis=1, keys=range(25))
    alone, together = (GEVMargin(location=COMMON_TREND).fit(X).summary() for X in (one, copies))
    assert_allclose(together.iloc[0, :2].tolist(), alone.iloc[0, :2].tolist(), rtol=1e-3)


def test_a_common_trend_at_thousands_of_sites_needs_no_dense_system(draw):
    X = draw(30, 3000, location=100 + 0.05 * np.arange(30)[:, None])
    margin = GEVMargin(COMMON_TREND, Pooled(), Pooled()).fit(X)
    slope = margin.summary().loc[("(pooled)", "location_year")]
    assert slope["estimate"] == pytest.approx(0.05, abs=4 * slope["std_error"])
    assert max(np.size(value) for value in vars(margin).values()) <= X.size


def test_a_surface_gives_the_margin_of_a_site_without_a_record(draw):
    X = draw(400, 3, location=100 - 2 * SITES["lat"][:3].to_numpy())
    margin = GEVMargin(Pooled("lat"), Pooled(), Pooled(), sites=SITES).fit(X)
    listed = margin.parameters(sites=["NEW"])
    assert_allclose(listed.loc["NEW"], [14, 3, -0.1], atol=0.2)
    table = margin.parameters(sites=pd.DataFrame({"lat": [43.0]}, index=["OTHER"]))
    assert_allclose(table, listed)
    assert margin.transform(pd.DataFrame({"NEW": listed["location"].to_numpy()})).iloc[0, 0] == 1


def test_a_pool_takes_a_site_with_one_reading(draw):
    X = draw(40, 4)
    X.iloc[1:, 0] = np.nan
    margin = GEVMargin(Pooled(), Pooled(), Pooled()).fit(X)
    alone = GEVMargin().fit(X.stack().dropna().to_numpy())
    assert_allclose(margin.parameters().iloc[0], alone.parameters().iloc[0], rtol=1e-6)


def test_l_moments_match_those_of_the_fitted_law(draw):
    X = draw(30, 2, shape=0.1)
    X.iloc[:7, 1] = np.nan
    fit = GEVMargin(method="l-moments").fit(X).parameters()
    for site, (location, scale, shape) in fit.iterrows():
        x = np.sort(X[site].dropna())
        low, mid, high = np.meshgrid(x, x, x, indexing="ij")
        l2 = (mid - low)[mid > low].mean() / 2
        l3 = (high - 2 * mid + low)[(high > mid) & (mid > low)].mean() / 3
        distribution = genextreme(-shape, location, scale)
        p = (np.arange(400_000) + 0.5) / 400_000
        expected = (distribution.ppf(p) * [p**0, 2 * p - 1, 6 * p * p - 6 * p + 1]).mean(axis=1)
        assert_allclose([x.mean(), l2, l3], expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Some readings")
@pytest.mark.parametrize("options", [{}, {"shape": 0.0}, {"extreme": "min", "scale": 3.0}])
def test_l_moment_errors_are_the_jackknife(draw, options):
    x = draw(25, 1, shape=0.0, seed=4)["S0"]
    x = -x if "extreme" in options else x
    margin = GEVMargin(method="l-moments", **options)
    without = pd.DataFrame({year: x.drop(year) for year in x.index})
    partial = margin.fit(without).summary()["estimate"].unstack()
    table = margin.fit(x).summary().loc["S0"]
    if "scale" in partial:
        partial["scale"] = np.log(partial["scale"]) * table.loc["scale", "estimate"]
    assert_allclose(table["std_error"], partial[table.index].std(ddof=0) * np.sqrt(24), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
def test_a_prior_steadies_short_records(draw):
    X = draw(20, 150)
    plain, steadied = (GEVMargin(shape_prior=p).fit(X).parameters() for p in (None, (0, 0.15)))
    assert ((steadied["shape"] + 0.1) ** 2).mean() < 0.5 * ((plain["shape"] + 0.1) ** 2).mean()


def test_merging_ties_keeps_the_likelihood_of_a_record_with_gaps(draw):
    X = draw().round()
    X = X.mask(np.random.default_rng(0).random(X.shape) < [0, 0.1, 0.3])
    margin = result_of(GEVMargin(resolution=1).fit(X))
    plain, scaling = standardise(margin.design, margin.record)
    merged, point = plain.with_ties_merged(), scaling.standard(margin.coefficients.to_numpy())
    point += [0.1, 0.1, 0.05]  # Off the maximum, where the gradient is only rounding error.
    assert merged.values.size < plain.values.size
    for ours, theirs in zip(*(f.expand(point, np.arange(3)) for f in (merged, plain)), strict=True):
        np.testing.assert_allclose(ours, theirs)
