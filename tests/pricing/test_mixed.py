"""Steps, baskets and layers, against closed forms and the plain contracts that they amount to."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import maxstable as ms
from tests.pricing.examples import (
    BOOK,
    SITES,
    known_model,
    scipy_distribution,
    synthetic_maxima,
    unfitted_model,
)

GAUSSIAN = ms.GaussianCopula(SITES, ms.PoweredExponential(3, 1))
FIGURES = ["trigger_probability", "expected_payout", "std_dev", "risk_load", "premium"]
strikes = st.floats(100, 105)
few = settings(max_examples=6)


def price(contracts, model=None, load=None, **options):
    model = model or known_model(process=GAUSSIAN)
    return ms.Portfolio(model, contracts, load or ms.StdDevLoad(0.2), **options).price()


def capped(site, strike, **more):
    return ms.CappedContract(site, strike=strike, limit=strike + 3, tick=100, **more)


@few
@given(strikes, st.sampled_from(["mean", "max", "min"]), st.sampled_from([None, 1]))
def test_a_basket_of_one_site_is_the_plain_contract(strike, how, resolution):
    model = known_model(resolution=resolution)
    plain, basket = (
        price([capped(s, strike), BOOK[1]], model) for s in ("A", ms.Basket(["A"], how))
    )
    assert_allclose(basket.table[FIGURES], plain.table[FIGURES], rtol=1e-12)
    assert "simulation_error" not in basket.table


@few
@given(strikes, strikes, st.sampled_from("AB"))
def test_a_layer_with_no_terms_is_its_members(first, second, site):
    members = [capped("A", first, name="one"), capped(site, second, name="two")]
    plain, layer = price([*members, BOOK[2]]), price([ms.Layer(members, name="both"), BOOK[2]])
    assert_allclose(layer.total, plain.total, rtol=2e-5)
    assert_allclose(layer.table["premium"].iloc[0], plain.table["premium"][:2].sum(), rtol=2e-5)
    shares = layer.layers.loc["both", "expected_payout"]
    assert_allclose(shares, plain.table["expected_payout"][:2], rtol=0.03)


@few
@given(
    st.lists(st.integers(100, 108), min_size=1, max_size=4, unique=True), st.sampled_from([1, -1])
)
def test_steps_are_a_sum_of_flat_covers(levels, sign):
    levels, side = [sign * level for level in sorted(levels)], "above" if sign > 0 else "below"
    margin = ms.GEVMargin(sign * 100, 2, 0, extreme="max" if sign > 0 else "min", resolution=1)
    steps = {level: 100 * (k + 1) ** 2 for k, level in enumerate(levels)}
    rises = np.diff([0, *steps.values()])
    flats = [
        ms.FlatContract("A", strike=level, payout=int(rise), direction=side)
        for level, rise in zip(levels, rises, strict=True)
    ]
    stepped = ms.StepContract("A", steps=steps, direction=side)
    assert_allclose(price([stepped], margin).total, price(flats, margin).total, rtol=1e-9)


@few
@given(st.floats(1, 300), st.floats(1, 300))
def test_stacked_layers_add(low, high):
    members = [capped("A", 101), capped("B", 102), capped(ms.Basket(["C", "D"]), 101)]
    layers = [
        ms.Layer(members, limit=low, name="first"),
        ms.Layer(members, deductible=low, limit=high, name="second"),
        ms.Layer(members, limit=low + high, name="both"),
    ]
    first, second, both = price(layers).table[["expected_payout", "premium"]].to_numpy()
    assert_allclose(first + second, both, rtol=1e-9)


@few
@given(strikes, st.integers(2, 4))
def test_the_highest_site_under_independence_and_complete_dependence(strike, n_sites):
    cover = ms.FlatContract(ms.Basket(SITES.index[:n_sites], "max"), strike=strike, payout=1)
    milder = scipy_distribution(-0.1).cdf(strike)
    together = ms.GaussianCopula(SITES * 0, ms.PoweredExponential(1, 1))
    for process, chance in [(ms.IndependentProcess(), 1 - milder**n_sites), (together, 1 - milder)]:
        row = price([cover], known_model(process=process)).table.iloc[0]
        assert row["simulation_error"] < 0.005 * row["expected_payout"]
        assert abs(row["expected_payout"] - chance) < 4 * row["simulation_error"] + 1e-9


MIXED = [
    capped(ms.Basket(["A", "B", "C"], weights={"C": 1, "A": 2, "B": 1}), 102, name="mean"),
    ms.Layer(BOOK[:3], deductible=200, limit=1500, name="layer"),
    ms.StepContract("D", steps={103: 100, 105: 400}, name="steps"),
    ms.Layer([BOOK[0], BOOK[3]], limit=600, name="one site"),
]


def test_prices_agree_with_settling_the_models_own_samples():
    model = known_model(resolution=1)
    X = model.sample(400_000, random_state=1)
    flat, layer, call, put = (contract.payoff(X[contract.site]) for contract in BOOK)
    paid = np.array(
        [
            100 * np.clip((2 * X["A"] + X["B"] + X["C"]) / 4 - 102, 0, 3),
            np.clip(flat + layer + call - 200, 0, 1500),
            100 * (X["D"] >= 103) + 300 * (X["D"] >= 105),
            np.minimum(flat + put, 600),
        ]
    )
    book = ms.Portfolio(model, MIXED)
    pricing = book.price()
    assert_allclose(pricing.table["expected_payout"], paid.mean(axis=1), rtol=0.015)
    assert_allclose(pricing.table["trigger_probability"], (paid > 0).mean(axis=1), rtol=0.015)
    assert_allclose(pricing.covariance, np.cov(paid), rtol=0.04)
    assert (pricing.table["simulation_error"] > 0).tolist() == [True, True, False, False]
    assert pricing.table["max_payout"].tolist() == [300, 1500, 400, 600]
    share = paid[1] * np.divide(flat, flat + layer + call).fillna(0)
    assert pricing.layers.loc[("layer", "flat"), "expected_payout"] == pytest.approx(
        share.mean(), 0.02
    )
    assert_allclose(book.burn(X[:50]).payouts, paid.T[:50])
    assert_allclose(book.simulate(100_000, random_state=0).mean(), paid.mean(axis=1), rtol=0.04)


@pytest.mark.slow
def test_the_stated_error_is_that_between_seeds():
    with pytest.warns(ms.PricingWarning, match="'mean', 'layer' is uncertain"):
        tables = [price(MIXED[:2], n_years=2000, random_state=seed).table for seed in range(40)]
    spread = np.std([table["expected_payout"] for table in tables], axis=0)
    assert_allclose(spread, np.mean([t["simulation_error"] for t in tables], axis=0), rtol=0.3)


@pytest.mark.parametrize(
    "load", [ms.VarianceLoad(1e-3), ms.StdDevLoad(0.2), ms.TailValueLoad(0.1, 10, n_years=20_000)]
)
def test_loads_add_and_a_quote_is_the_price_in_the_book(load):
    model = known_model(process=GAUSSIAN)
    pricing = price(MIXED, model, load)
    quote = ms.Portfolio(model, MIXED[:-1], load).quote(MIXED[-1], n_jobs=2)
    assert pricing.additive
    assert_allclose(quote[FIGURES], pricing.table[FIGURES].iloc[-1])


@pytest.mark.slow
def test_a_fitted_book_is_saved_and_resampled(tmp_path):
    book = ms.Portfolio(unfitted_model(), MIXED[:3]).fit(synthetic_maxima())
    ms.save(book, tmp_path / "book.json")
    again = ms.load(tmp_path / "book.json")
    assert again.contracts == MIXED[:3]
    risk = again.bootstrap(n_resamples=19, random_state=0)
    assert risk.table["premium"].equals(book.price().table["premium"])
    assert (risk.table["lower"] < risk.table["premium"]).all()
    assert (risk.table["premium"] < risk.table["upper"]).all()


def test_a_cap_gives_a_heavy_tail_its_variance():
    calls = [ms.ProportionalContract(site, strike=103, tick=10) for site in "AB"]
    model = known_model(0.7, GAUSSIAN)
    assert price([ms.Layer(calls, limit=100)], model).total["std_dev"] < 50
    with pytest.raises(ms.InputError, match="no finite variance"):
        price([ms.Layer(calls, deductible=10)], model)


def test_a_basket_that_never_paid_in_the_simulation_warns():
    cover = ms.FlatContract(ms.Basket(["A", "B"]), strike=117, payout=1)
    with pytest.warns(ms.PricingWarning, match="never paid"):
        price([cover], n_years=1000)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Basket("AB"), "list of sites"),
        (lambda: ms.Basket([]), "at least one"),
        (lambda: ms.Basket(["A", "A"]), "'A' more than once"),
        (lambda: ms.Basket(["A", "B"], weights=[1]), "2 sites but 1 weight"),
        (lambda: ms.Basket(["A", "B"], weights=[1, -1]), "greater than 0"),
        (lambda: ms.Basket(["A", "B"], weights={"A": 1, "C": 1}), "weights are for 'A', 'C'"),
        (lambda: ms.Basket(["A", "B"], "max", [1, 1]), "are for a mean"),
        (lambda: ms.Layer([]), "empty"),
        (lambda: ms.Layer(BOOK, limit=0), "limit must be greater"),
        (lambda: ms.StepContract("A", steps={}), "empty"),
        (lambda: ms.StepContract("A", steps={-5: 10, -7: 20}), "out of order"),
        (lambda: price([capped(ms.Basket(["A", "Z"]), 100)]), "'Z' is not in"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises((ms.InputError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    ("terms", "message"),
    [({"strike": 40}, "in nearly every year"), ({"strike": 100, "direction": "below"}, "maxima")],
)
def test_a_quote_doubts_the_terms_of_a_basket(terms, message):
    book = ms.Portfolio(unfitted_model(), BOOK[:1]).fit(synthetic_maxima())
    with pytest.warns(ms.MaxStableWarning, match=message):
        book.quote(ms.FlatContract(ms.Basket(["A", "B"]), payout=1, **terms))


@pytest.mark.parametrize("sites", ["AA", "AB"])
@pytest.mark.slow
def test_the_members_add_up_to_a_predictive_layer(sites):
    layer = ms.Layer([capped(sites[0], 102), capped(sites[1], 103)], limit=400)
    book = ms.Portfolio(unfitted_model(), [layer]).fit(synthetic_maxima())
    predictive = book.bootstrap(n_resamples=4, confidence=0.5, random_state=0).predictive
    assert_allclose(predictive.layers["expected_payout"].sum(), predictive.total["expected_payout"])
