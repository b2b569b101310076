"""CountMargin and TotalMargin, on synthetic records whose truth is known."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import ndtri

import maxstable as ms


def days(mean):
    return stats.nbinom(3, 3 / (3 + mean))


def counts(chances, mean, growth=0.0):
    """In 2025 the law is `days(mean)`."""
    means = mean * np.exp(growth * (chances.index.to_numpy() - 2025))
    return pd.DataFrame(days(means[:, None]).ppf(chances), chances.index, chances.columns)


def rain(chances, dry):
    return (chances - dry).clip(0).div(1 - dry).apply(stats.gamma(2, scale=40).ppf)


@pytest.mark.parametrize(("mean", "growth"), [(0.3, 0), (6, 0.03)])
@pytest.mark.slow
def test_chances_of_counts_are_near_the_truth(network, mean, growth):
    levels, forecast = np.unique(days(mean).ppf([0.3, 0.9, 0.98])), []
    for seed in range(2):
        sites, chances = network(50, 45, seed, reach=0.1)
        margin = ms.CountMargin(sites).fit(counts(chances, mean, growth))
        forecast.append(1 - margin.cdf(levels, at=2025).mean(axis=1))
    np.testing.assert_allclose(np.mean(forecast, axis=0), days(mean).sf(levels), 0.2, 0.01)


@pytest.mark.parametrize("extreme", ["max", "min"])
def test_dry_seasons_and_wet_ones_have_their_chances(network, extreme):
    X = rain(network(60, 30, reach=0.02)[1], dry=0.3)
    margin = ms.TotalMargin(extreme=extreme).fit(X)
    levels = np.array([0, 30, 150, 250])
    truth = 0.3 + 0.7 * stats.gamma(2, scale=40).cdf(levels)
    np.testing.assert_allclose(margin.cdf(levels, at=2025).mean(axis=1), truth, atol=0.04)
    assert (margin.cdf(-1, at=2025) == 0).all()
    assert margin.summary()["mean"].mean() == pytest.approx(56, rel=0.1)


@pytest.mark.parametrize(
    ("dry", "shape", "strike"), [(0.8, 2, 100), (0.6, 2, 100), (0.8, 1, 130), (0.8, 0.5, 170)]
)
def test_a_high_layer_on_mostly_dry_seasons_is_near_the_truth(dry, shape, strike):
    """A wet season passes the strike 4% of the time. The error of the fit adds about half."""
    wet, rng, size = stats.gamma(shape, scale=40 / shape), np.random.default_rng(0), (80, 60)
    X = pd.DataFrame(wet.rvs(size, rng) * (rng.random(size) > dry), range(1945, 2025))
    with pytest.warns(ms.FitWarning, match="upper estimate") if dry > 0.75 else nullcontext():
        margin = ms.TotalMargin().fit(X)
    levels = np.linspace(strike, 3 * strike, 41)
    price = np.trapezoid(1 - margin.cdf(levels, at=2025).mean(axis=1), levels)
    assert 0.7 < price / ((1 - dry) * np.trapezoid(wet.sf(levels), levels)) < 2
    assert margin.cdf(0, at=2025).mean() == pytest.approx(dry, abs=0.04)


@pytest.mark.parametrize(("extreme", "direction"), [("max", "above"), ("min", "below")])
def test_prices_of_counts_are_sums_over_whole_numbers(network, extreme, direction):
    X = network(40, 6)[1].apply(stats.betabinom(12, 1, 1).ppf)
    X.attrs = {"index": "count", "days": 12}
    covers = [ms.FlatContract("S0", strike=k, payout=1, direction=direction) for k in (1, 11)]
    covers.append(
        ms.FlatContract("S1", strike=12 * (extreme == "max"), payout=1, direction=direction)
    )
    covers.append(ms.ProportionalContract("S2", strike=5, tick=1, direction=direction))
    margin, n = ms.CountMargin(extreme=extreme).fit(X), np.arange(13)
    chances = margin.cdf(np.arange(-1, 13), at=2025).diff().iloc[1:]
    np.testing.assert_allclose(chances.sum(), 1)
    expected = [chances[cover.site] @ cover.payoff(n) for cover in covers]
    prices = [
        ms.Portfolio(margin, [c]).price(at=2025).table["expected_payout"].item() for c in covers
    ]
    np.testing.assert_allclose(prices, expected, rtol=1e-8)

    drawn = margin.sample(5000, at=2025, random_state=0)["S0"].value_counts(normalize=True)
    assert sorted(drawn.index) == n.tolist()
    np.testing.assert_allclose(drawn.sort_index(), chances["S0"], atol=0.02)
    assert margin.quantile(0.6, at=2025)["S0"] == (chances["S0"].cumsum() >= 0.6).idxmax()


def test_a_drought_cover_is_the_integral_of_the_distribution(network):
    margin = ms.TotalMargin(extreme="min").fit(rain(network(40, 5)[1], dry=0.2))
    covers = [
        ms.CappedContract("S0", strike=50, limit=0, tick=1, direction="below"),
        ms.FlatContract("S0", strike=0, payout=1, direction="below"),
    ]
    area, _ = integrate.fixed_quad(
        lambda root: 3 * root**2 * margin.cdf(root**3, at=2025)["S0"].to_numpy(),
        0,
        50 ** (1 / 3),
        n=40,
    )
    prices = ms.Portfolio(margin, covers).price(at=2025).table["expected_payout"]
    np.testing.assert_allclose(prices, [area, margin.cdf(0, at=2025)["S0"]], rtol=1e-5)


@pytest.mark.parametrize("reach", [0.01, 1.5])
@pytest.mark.parametrize("kind", ["count", "total"])
@pytest.mark.slow
def test_ties_keep_the_dependence(network, kind, reach):
    sites, chances = network(80, 25, reach=reach)
    X = counts(chances, 0.4) if kind == "count" else rain(chances, dry=0.7)
    margin = (ms.CountMargin if kind == "count" else ms.TotalMargin)(sites).fit(X)
    frechet = margin.transform(X)
    without_ties = ms.ForecastMargin(sites).fit_transform(ndtri(chances))
    scores, truth = (ndtri(np.exp(-1 / table)) for table in (frechet, without_ties))
    pairs = np.triu_indices(25, 1)
    found, known = (table.corr().to_numpy()[pairs].mean() for table in (scores, truth))
    assert found == pytest.approx(known, abs=0.07)
    assert scores.to_numpy().std() == pytest.approx(1, abs=0.08)
    pd.testing.assert_frame_equal(margin.inverse_transform(frechet), X)


def test_ties_are_broken_alike_whatever_was_transformed_before(network):
    sites, chances = network(30, 6)
    X = counts(chances, 2)
    used, fresh = (ms.CountMargin(sites).fit(X) for _ in range(2))
    other = X.sample(frac=1, random_state=0).set_axis(X.index)
    first = used.transform(X)
    pd.testing.assert_frame_equal(used.transform(other), fresh.transform(other), check_exact=True)
    pd.testing.assert_frame_equal(used.transform(X), first, check_exact=True)
    pd.testing.assert_frame_equal(fresh.transform(X), first, check_exact=True)


def test_the_unit_and_the_order_of_sites_change_nothing(network):
    sites, chances = network(40, 8)
    X = rain(chances, dry=0.4)
    in_mm = ms.TotalMargin(sites).fit(X).quantile(0.95, at=2025)
    in_inches = ms.TotalMargin(sites).fit(X.iloc[:, ::-1] / 25.4).quantile(0.95, at=2025)
    np.testing.assert_allclose(25.4 * in_inches[X.columns], in_mm, rtol=1e-6)


def test_what_has_never_happened_has_a_small_chance_and_a_warning(network):
    X = counts(network(50, 8)[1], 3).assign(S0=0.0)
    with pytest.warns(ms.DataWarning, match="Nearly every reading at site 'S0' is 0"):
        margin = ms.CountMargin().fit(X)
    assert 0.002 < 1 - margin.cdf(0, at=2025)["S0"] < 0.05


def test_a_site_that_hardly_varies_is_said_to_be_at_its_own_end(network):
    X = counts(network(50, 6)[1], 3).clip(upper=20).assign(S0=0.0, S1=20.0)
    X.loc[2020, "S0"] = 1
    with pytest.warns(ms.DataWarning) as caught:
        ms.CountMargin(days=20).fit(X)
    said = " ".join(str(warning.message) for warning in caught)
    assert "site 'S0' is 0, so" in said
    assert "site 'S1' is 20, so" in said


def test_one_short_record_has_a_variance(network):
    X = rain(network(15, 1)[1], dry=0.3)
    cover = ms.ProportionalContract("S0", strike=100, tick=1)
    book = ms.Portfolio(ms.TotalMargin(), [cover], ms.StdDevLoad(0.1)).fit(X)
    assert 0 < book.price(at=2025).table["std_dev"].item() < 3 * X["S0"].std()


@pytest.mark.parametrize("margin", [ms.CountMargin(days=40), ms.TotalMargin(resolution=1)])
@pytest.mark.slow
def test_they_are_saved_and_bootstrapped(network, margin, tmp_path):
    X = counts(network(30, 1)[1], 3)
    book = ms.Portfolio(margin, [ms.FlatContract("S0", strike=5, payout=1)]).fit(X)
    ms.save(book, tmp_path / "book.json")
    table = book.price(at=2025).table
    pd.testing.assert_frame_equal(ms.load(tmp_path / "book.json").price(at=2025).table, table)
    risk = book.bootstrap(n_resamples=20, at=2025, random_state=0).table
    assert table["premium"].between(risk["lower"], risk["upper"]).all()


@pytest.mark.parametrize(
    ("margin", "change", "message"),
    [
        (
            ms.CountMargin(),
            lambda X: X + 0.5,
            "needs whole numbers, got .* at site 'S0', year 1995",
        ),
        (ms.CountMargin(days=3), lambda X: X, "The season has only 3 days"),
        (ms.CountMargin(days=0), lambda X: X, "days must be at least"),
        (ms.TotalMargin(), lambda X: X - 1, "readings of 0 or more, got -1"),
        (ms.TotalMargin(), lambda X: 0 * X, "All but 0 of the readings are 0"),
        (ms.TotalMargin(), lambda X: X.assign(S1=7), "'S1' is constant at 7"),
    ],
)
def test_bad_input_is_refused(network, margin, change, message):
    with pytest.raises(ms.InputError, match=message):
        margin.fit(change(counts(network(30, 4)[1], 3)))


@pytest.mark.parametrize("margin", [ms.GEVMargin(method="l-moments"), ms.ForecastMargin()])
def test_a_gev_warns_of_counts_and_of_years_filled_with_zeros(network, margin, draw):
    filled = draw(40, 3, 50, 15, 0.1)
    filled.iloc[3, 1] = 0
    labelled = draw(40, 3)
    labelled.attrs["index"] = "total"
    for X, code in [
        (counts(network(40, 3)[1], 4), "data.zeros"),
        (filled, "data.zeros"),
        (labelled, "data.wrong-margin"),
    ]:
        with pytest.warns(ms.MaxStableWarning):
            assert code in [finding.code for finding in margin.fit(X).findings_]


def test_minima_that_touch_zero_are_no_cause_for_a_warning(draw):
    X = -draw(60, 1, -10, 3, -0.3).round()
    assert not ms.ForecastMargin(extreme="min", resolution=1).fit(X - X.min()).findings_


def test_a_margin_of_totals_warns_of_a_table_of_counts(network):
    X = counts(network(30, 4)[1], 10)
    X.attrs["index"] = "spell"
    with pytest.warns(ms.DataWarning, match=r"longest run of days.*Use CountMargin"):
        ms.TotalMargin().fit(X)


def test_zeros_far_below_all_other_totals_are_a_misfit_that_warns(network):
    X = 500 + rain(network(50, 20, reach=0.02)[1], dry=0)
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.2, 0)
    with pytest.warns(ms.FitWarning, match="readings of 0, where the margin expects"):
        ms.TotalMargin().fit(X)


@pytest.mark.parametrize("extreme", ["max", "min"])
def test_counts_that_stop_at_an_unstated_bound_warn(network, extreme):
    X = counts(network(50, 6, reach=0.1)[1], 9).clip(upper=10)
    with pytest.warns(ms.FitWarning, match="No count is over 10"):
        ms.CountMargin(extreme=extreme).fit(X)
    assert not ms.CountMargin(extreme=extreme, days=10).fit(X).findings_


def test_burn_lifts_only_some_years_of_zero_with_the_trend(network):
    X = counts(network(60, 12, reach=0.1)[1], 3, growth=0.05)
    X *= np.random.default_rng(1).uniform(0.5, 2, X.shape)
    cover = ms.FlatContract("S0", strike=0.01, payout=1)
    book = ms.Portfolio(ms.TotalMargin(), [cover]).fit(X)
    paid = book.burn(X, at=2025).payouts.iloc[:, 0]
    assert 0.3 < paid[X["S0"] == 0].mean() < 0.95
