import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.pipeline import make_pipeline

import maxstable as ms
from maxstable import (
    CappedContract,
    FlatContract,
    GEVMargin,
    InputError,
    Pooled,
    Portfolio,
    PricingWarning,
    ProportionalContract,
    TailValueLoad,
    VarianceLoad,
)
from maxstable.models.peril import Peril
from tests.pricing.examples import BOOK, known_model, synthetic_maxima, unfitted_model

X = synthetic_maxima(80)
LAYERS = [BOOK[0], BOOK[1], CappedContract("C", strike=101, limit=104, tick=100, name="low")]


def test_intervals_and_the_law_of_total_covariance():
    book = Portfolio(unfitted_model(), LAYERS).fit(X)
    risk = book.bootstrap(X, n_resamples=39, confidence=0.8, random_state=0)
    table, predictive = risk.table, risk.predictive.table
    assert (risk.n_failed, risk.premiums.shape) == (0, (39, 3))
    assert_allclose(table["premium"], book.price().table["premium"])
    assert_allclose(table[["lower", "upper"]].T, np.sort(risk.premiums, axis=0)[[3, 35]])
    assert_allclose(risk.total[["lower", "upper"]], np.sort(risk.premiums.sum(axis=1))[[3, 35]])
    assert_allclose(predictive["expected_payout"], risk.premiums.mean())
    # A mixture of flat payouts is a flat payout: only the total covariance gives its variance.
    chance = predictive.loc["flat", "trigger_probability"]
    assert predictive.loc["flat", "std_dev"] == pytest.approx(1000 * np.sqrt(chance * (1 - chance)))
    assert repr(risk).startswith("80% intervals from 39 resamples (0 more failed)")


@pytest.mark.parametrize("load", [VarianceLoad(1e-4), TailValueLoad(0.1, 10, n_years=10_000)])
def test_predictive_loads_still_add(load):
    book = Portfolio(unfitted_model(), LAYERS, load).fit(X)
    predictive = book.bootstrap(X, n_resamples=10, confidence=0.8, random_state=0).predictive
    assert predictive.additive
    assert predictive.total["risk_load"] == pytest.approx(book.price().total["risk_load"], rel=0.25)
    if isinstance(load, VarianceLoad):
        variance = predictive.covariance.to_numpy().sum()
        assert predictive.table["risk_load"].sum() == pytest.approx(1e-4 * variance)


@pytest.mark.slow
def test_the_parametric_interval_is_the_exact_one_for_a_gumbel_location():
    # With the scale known, the sum of exp(-(x - location)) is Gamma(n): an exact pivot.
    record = pd.Series(stats.gumbel_r.rvs(100, size=15, random_state=0), name="A")
    book = Portfolio(GEVMargin(scale=1, shape=0), [FlatContract("A", strike=103, payout=1)])
    risk = book.fit(record).bootstrap(record, n_resamples=200, method="parametric", random_state=0)
    rates = -np.log1p(-risk.premiums.iloc[:, 0]) * np.exp(103 - record).sum()
    assert stats.kstest(rates, stats.gamma(15).cdf).pvalue > 0.01


def test_the_pivot_mirrors_the_plain_bootstrap():
    book = Portfolio(GEVMargin(scale=2, shape=0), [BOOK[0]]).fit(X["A"])
    plain, pivotal = (
        book.bootstrap(
            X["A"], n_resamples=5, confidence=0.5, method=method, random_state=0
        ).premiums
        for method in ("percentile", "pivotal")
    )
    fitted = book.price().total["premium"]
    rates = [-np.log1p(-premium / 1000) for premium in (plain, pivotal, fitted)]
    assert plain["flat"].nunique() == 5
    assert_allclose(rates[0] * rates[1], rates[2] ** 2)


@pytest.mark.parametrize("method", ["pivotal", "parametric"])
@pytest.mark.slow
def test_a_pipeline_with_trend_rounding_gaps_and_minima(method):
    cold = (200 - synthetic_maxima(80, trend=0.03)).round()
    cold.iloc[::7, 1] = np.nan
    frost = [FlatContract(site, strike=97, payout=1, direction="below") for site in "AB"]
    model = unfitted_model(location="year", resolution=1, extreme="min")
    first, second = (
        Portfolio(estimator, frost, VarianceLoad(1))
        .fit(cold)
        .bootstrap(cold, 2026, n_resamples=12, confidence=0.8, method=method, random_state=0)
        for estimator in (model, make_pipeline(model.margin, model.process))
    )
    assert_frame_equal(first.premiums, second.premiums, rtol=1e-4)
    assert first.total["lower"] < first.total["premium"] < first.total["upper"]


def test_the_predictive_price_reaches_beyond_the_fitted_end_point():
    margin = GEVMargin().fit(X["A"])
    location, scale, shape = margin.parameters().iloc[0]
    book = Portfolio(margin, [FlatContract("A", strike=location - scale / shape + 0.1, payout=1)])
    with pytest.warns(PricingWarning, match="never pay"):
        total = book.bootstrap(X["A"], n_resamples=20, random_state=0).total
    assert total["premium"] == 0 < total["predictive_premium"]


def test_failed_refits_are_counted_and_reported(monkeypatch):
    book, original, calls = Portfolio(GEVMargin(), BOOK[:1]).fit(X["A"]), Peril.refit, []

    def failing(self, *arguments):
        calls.append(None)
        if len(calls) % 4 == 0 or len(calls) > 12:
            raise InputError("Site 'A' is constant.")
        return original(self, *arguments)

    monkeypatch.setattr(Peril, "refit", failing)
    with pytest.warns(PricingWarning, match="3 of 12 resamples failed.*'A' is constant"):
        risk = book.bootstrap(X["A"], n_resamples=12, confidence=0.8, random_state=0)
    assert (risk.failures, len(risk.premiums)) == ({"Site 'A' is constant.": 3}, 9)
    with pytest.raises(InputError, match="too many for intervals"):
        book.bootstrap(X["A"], n_resamples=12, confidence=0.8, random_state=0)


def test_resamples_without_a_variance_are_not_dropped_silently():
    record = pd.Series(stats.genextreme.ppf((np.arange(40) + 0.5) / 40, -0.35), name="A")
    book = Portfolio(GEVMargin(), [ProportionalContract("A", strike=2, tick=1)]).fit(record)
    with pytest.warns(PricingWarning, match="risk is understated.*has no variance"):
        book.bootstrap(record, n_resamples=30, random_state=0)


def test_pooled_sites_simulated_as_independent_warn():
    book = Portfolio(GEVMargin(shape=Pooled()), BOOK[:1]).fit(X)
    with pytest.warns(PricingWarning, match="simulates as independent"):
        book.bootstrap(n_resamples=3, confidence=0.5, random_state=0)
    book.bootstrap(n_resamples=3, confidence=0.5, method="pivotal", random_state=0)


def test_what_cannot_be_bootstrapped():
    book = Portfolio(unfitted_model(), LAYERS).fit(X)
    for other in (X + 1, X[:40]):
        with pytest.raises(InputError, match="not the data to which the model was fitted"):
            book.bootstrap(other)
    with pytest.raises(InputError, match="confidence must be less than 1"):
        book.bootstrap(X, confidence=90)
    with pytest.warns(PricingWarning, match="too narrow; a confidence of 0.9 needs at least 19"):
        book.bootstrap(n_resamples=2, random_state=0)
    with pytest.raises(InputError, match="no parameter risk"):
        Portfolio(known_model(), LAYERS).bootstrap(X)


@pytest.mark.parametrize("method", ["parametric", "pivotal"])
@pytest.mark.slow
def test_the_process_may_have_fewer_sites_than_the_margin(method):
    margin, process = GEVMargin().fit(X), unfitted_model().process
    process.set_params(sites=process.sites[:3]).fit(margin.transform(X[["A", "B", "C"]]))
    book = Portfolio(ms.MaxStableModel(margin, process), BOOK[:2])
    risk = book.bootstrap(n_resamples=19, method=method, random_state=0)
    assert risk.n_failed == 0
    assert risk.total["lower"] < risk.total["premium"] < risk.total["upper"]
