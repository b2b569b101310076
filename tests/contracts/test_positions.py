"""Swaps, linear payoffs and positions: their payoffs, and their prices by the index method."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import maxstable as ms
from tests.pricing.examples import Collar

levels, widths = st.floats(-200, 200), st.floats(0.01, 50)
indices = arrays(float, 20, elements=levels)
MARGIN, TRUTH = ms.GEVMargin(100, 2, -0.1), stats.genextreme(0.1, 100, 2)
CALL = ms.CappedContract("A", strike=102, limit=106, tick=100, name="call")
SWAP = ms.SwapContract("A", strike=101, tick=100, cap=300, name="swap")
COLLAR = ms.LinearContract("A", points={98: -200, 100: 0, 103: 0, 105: 500}, name="collar")
DROUGHT = ms.LinearContract("A", points={98: 700, 100: 200, 102: 0}, name="drought")


@given(levels, widths, widths, indices)
def test_a_call_less_a_put_is_a_swap(strike, width, tick, index):
    terms = {"strike": strike, "tick": tick}
    call, put = (ms.ProportionalContract("A", direction=d, **terms) for d in ("above", "below"))
    assert_allclose(
        call.payoff(index) - put.payoff(index), ms.SwapContract("A", **terms).payoff(index)
    )
    call = ms.CappedContract("A", limit=strike + width, **terms)
    put = ms.CappedContract("A", limit=strike - width, direction="below", **terms)
    swap = ms.SwapContract("A", cap=tick * width, **terms)
    assert_allclose(call.payoff(index) - put.payoff(index), swap.payoff(index), atol=1e-9)


@given(levels, widths, widths, indices)
def test_two_points_are_a_capped_contract(strike, width, tick, index):
    for direction, limit in ("above", strike + width), ("below", strike - width):
        capped = ms.CappedContract("A", strike=strike, limit=limit, tick=tick, direction=direction)
        linear = ms.LinearContract("A", points={strike: 0, limit: tick * width})
        assert_allclose(linear.payoff(index), capped.payoff(index), atol=1e-7)
        assert (linear.direction, linear.strike) == (direction, strike)


@given(st.sampled_from([CALL, SWAP, COLLAR, DROUGHT, ms.Layer([CALL], limit=50)]), widths, indices)
def test_a_position_and_its_opposite_cancel_and_stay_within_their_bounds(contract, share, index):
    sold, bought = (ms.Position(contract, sign * share) for sign in (1, -1))
    assert_array_equal(sold.payoff(index), share * contract.payoff(index))
    assert not (sold.payoff(index) + bought.payoff(index)).any()
    for position in sold, bought:
        paid = position.payoff(np.append(index, [-1e3, 1e3]))
        assert (paid.min(), paid.max()) == pytest.approx((position.min_payout, position.max_payout))


@pytest.mark.parametrize("contract", [SWAP, COLLAR, DROUGHT, ms.Position(CALL, -0.5)], ids=repr)
@pytest.mark.parametrize("extreme", ["max", "min"])
def test_prices_and_simulated_years_agree_with_scipy(contract, extreme):
    ms.check_contract(contract)
    levels = TRUTH.ppf((np.arange(200_000) + 0.5) / 200_000)
    paid = contract.payoff(levels if extreme == "max" else 200 - levels)
    book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1, extreme=extreme), [contract])
    total = book.price().total
    assert total[["expected_payout", "std_dev"]].tolist() == pytest.approx(
        [paid.mean(), paid.std()], rel=1e-3
    )
    drawn = book.simulate(40_000, random_state=0).to_numpy()
    assert drawn.mean() == pytest.approx(paid.mean(), abs=4 * paid.std() / 200)


@pytest.mark.parametrize("load", [ms.StdDevLoad(0.2), ms.VarianceLoad(1e-3), ms.TailValueLoad(0.1)])
def test_a_hedge_lowers_the_load_and_the_tail_and_says_so(load):
    hedge = ms.Position(CALL, -0.25, name="hedge")
    alone, hedged = (ms.Portfolio(MARGIN, own, load) for own in ([CALL], [CALL, hedge]))
    pricing, power = hedged.price(), 2 if isinstance(load, ms.VarianceLoad) else 1
    assert pricing.total["risk_load"] == pytest.approx(
        0.75**power * alone.price().total["risk_load"]
    )
    row = pricing.table.loc["hedge"]
    assert row["premium"] < row["expected_payout"] < 0 == row["max_payout"]
    assert np.isnan(row["rate_on_line"])
    assert "negative where a contract hedges the book: 'hedge'" in str(pricing)
    assert hedged.tail(100, n_years=10_000, random_state=0).table["value_at_risk"].item() == 300


def test_costs_on_a_bought_contract_are_costs():
    contracts = [CALL, ms.Position(CALL, -0.5, name="hedge")]
    pricing = ms.Portfolio(MARGIN, contracts, brokerage=0.1).price()
    table = pricing.table
    assert_allclose(table["brokerage"], 0.1 * table["gross_premium"].abs())
    assert_allclose(table["gross_premium"], table["premium"] + table["brokerage"])
    assert_allclose(
        pricing.summary[["brokerage", "gross_premium"]], table[["brokerage", "gross_premium"]].sum()
    )


def test_positions_in_layers_baskets_and_payoffs_of_ones_own():
    data = ms.datasets.make_book()
    basket = ms.SwapContract(ms.Basket(["S01", "S02"]), strike=108, tick=10, cap=20)
    for contract in (
        ms.Layer(data.contracts[:2], limit=900),
        basket,
        Collar("S01", put=106, call=110),
    ):
        contracts = [ms.Position(contract, 0.5), ms.Position(contract, -1)]
        pricing = ms.Portfolio(data.model, [contract, *contracts]).price()
        means = pricing.table["expected_payout"].to_numpy()
        assert_allclose(means, means[0] * np.array([1, 0.5, -1]))
        assert pricing.total["std_dev"] == pytest.approx(pricing.table["std_dev"].iloc[0] / 2)


def test_the_fair_strike_is_worth_nothing():
    book = ms.Portfolio(MARGIN, [CALL], ms.StdDevLoad(0.1))
    uncapped = ms.SwapContract("A", strike=90, tick=5, direction="below")
    assert book.quote(uncapped)["fair_strike"] == pytest.approx(TRUTH.mean())
    fair = book.quote(ms.Position(SWAP, -2))["fair_strike"]
    assert TRUTH.median() < fair < TRUTH.mean()
    row = book.quotes([ms.Position(SWAP, -2)], strikes=[fair]).iloc[0]
    assert (row["strike"], row["expected_payout"]) == (fair, pytest.approx(0, abs=1e-6))
    assert "fair_strike" not in book.quote(COLLAR)


def test_a_fair_swap_on_a_basket_is_not_called_noisy():
    book = ms.Portfolio(ms.datasets.make_book().model, [])
    swap = ms.SwapContract(ms.Basket(["S01", "S02"], "max"), strike=108, tick=10, cap=20)
    row = book.quotes([swap], strikes=[book.quote(swap)["fair_strike"]]).iloc[0]
    assert abs(row["expected_payout"]) < 0.02 * row["std_dev"]


def test_a_bought_call_with_no_variance_is_refused_and_so_is_a_loss_ratio():
    bought = ms.Position(ms.Layer([ms.ProportionalContract("A", strike=100, tick=1)]), -1)
    with pytest.raises(ms.InputError, match="no finite variance"):
        ms.Portfolio(ms.GEVMargin(100, 2, 0.6), [bought]).price()
    load = ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.6)
    with pytest.raises(ms.InputError, match="needs a positive expected payout"):
        ms.Portfolio(MARGIN, [bought], load).price()


def test_a_swap_that_loses_on_the_other_tail_warns():
    table = pd.DataFrame({"A": np.random.default_rng(0).normal(800, 30, 60)}, range(1965, 2025))
    table.attrs = ms.TotalIndex("TMEAN", ("07-01", "07-31")).metadata()
    margin, swap = ms.ForecastMargin().fit(table), ms.SwapContract("A", strike=800, tick=1)
    assert not ms.Portfolio(margin, [swap]).price(2025).findings
    with pytest.warns(ms.PricingWarning, match="risk is understated") as caught:
        ms.Portfolio(margin, [ms.Position(swap, -1)]).price(2025)
    low = ms.ForecastMargin(extreme="min").fit(table).quantile([0.01], at=2025).item()
    assert f"but {800 - low:.2f} under" in str(caught[0].message)


def test_they_are_saved(tmp_path):
    contracts = [SWAP, COLLAR, ms.Position(ms.Layer([DROUGHT], limit=5), -0.5)]
    ms.save(ms.Portfolio(MARGIN, contracts), tmp_path / "book.json")
    assert ms.load(tmp_path / "book.json").contracts == contracts


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ms.Position(CALL, 0), "share must not be 0"),
        (lambda: ms.SwapContract("A", strike=1, tick=1, cap=-5), "cap must be greater than 0"),
        (lambda: ms.LinearContract("A", points={1: 5}), "at least two levels"),
        (lambda: ms.LinearContract("A", points={1: 5, 2: np.nan}), "amount at 2 must be finite"),
    ],
)
def test_wrong_terms_are_refused(make, message):
    with pytest.raises(ms.InputError, match=message):
        make()
