import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from maxstable import (
    Basket,
    CappedContract,
    Contract,
    FlatContract,
    InputError,
    ProportionalContract,
    check_contract,
)
from maxstable.contracts.standard import SHEET_CONTRACTS
from tests.pricing.examples import BOOK, Collar, Formula, Stepped

levels = st.floats(-200, 200)
widths = st.floats(0.01, 50)
indices = arrays(float, 20, elements=levels)
directions = st.sampled_from([("above", 1), ("below", -1)])


def test_payoffs_at_known_points():
    index = [103, 105, 107, 112]
    terms = {"site": "A", "strike": 105}
    assert_array_equal(FlatContract(**terms, payout=9).payoff(index), [0, 9, 9, 9])
    assert_array_equal(ProportionalContract(**terms, tick=2).payoff(index), [0, 0, 4, 14])
    assert_array_equal(CappedContract(**terms, limit=110, tick=2).payoff(index), [0, 0, 4, 10])
    terms["direction"] = "below"
    assert_array_equal(FlatContract(**terms, payout=9).payoff(index), [9, 9, 0, 0])
    assert_array_equal(ProportionalContract(**terms, tick=2).payoff(index), [4, 0, 0, 0])
    assert_array_equal(CappedContract(**terms, limit=104, tick=2).payoff(index), [2, 0, 0, 0])


@pytest.mark.parametrize("contract", BOOK)
def test_a_missing_reading_is_not_a_payout_of_zero(contract):
    assert np.isnan(contract.payoff(np.nan))


def test_max_payout_is_money():
    assert [contract.max_payout for contract in BOOK[:3]] == [1000, 1500, np.inf]


@given(indices, levels, widths, directions)
def test_payoffs_are_non_negative_and_monotone(index, strike, width, side):
    direction, sign = side
    terms = {"site": "A", "strike": strike, "direction": direction}
    for contract in (
        FlatContract(**terms, payout=5),
        ProportionalContract(**terms, tick=5),
        CappedContract(**terms, limit=strike + sign * width, tick=5),
    ):
        paid = contract.payoff(np.sort(index))
        assert (paid >= 0).all()
        assert (sign * np.diff(paid) >= 0).all()


@given(indices, levels, widths, widths, directions)
def test_a_cap_is_a_difference_of_calls_and_layers_add(index, strike, first, second, side):
    direction, sign = side
    middle, top = strike + sign * first, strike + sign * (first + second)

    def call(start):
        return ProportionalContract("A", strike=start, tick=3, direction=direction).payoff(index)

    def layer(start, end):
        return CappedContract("A", strike=start, limit=end, tick=3, direction=direction).payoff(
            index
        )

    assert_allclose(layer(strike, top), call(strike) - call(top), atol=1e-9)
    assert_allclose(layer(strike, top), layer(strike, middle) + layer(middle, top), atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ({"limit": 104}, InputError, "'heat' at site 'A': limit must be above the strike 105"),
        ({"direction": "below"}, InputError, "limit must be below the strike 105, got 110"),
        ({"direction": "up"}, InputError, "direction must be one of 'above', 'below'"),
        ({"tick": -1}, InputError, "tick must be greater than 0"),
        ({"strike": np.nan}, InputError, "strike must be finite"),
        ({"strike": "105"}, TypeError, "strike must be a number"),
        ({"site": ["A", "B"]}, TypeError, "one site's name"),
    ],
)
def test_bad_terms_are_named(terms, error, message):
    sound = {"site": "A", "strike": 105, "limit": 110, "tick": 1, "name": "heat"}
    with pytest.raises(error, match=message):
        CappedContract(**sound | terms)


@pytest.mark.parametrize("contract", [*BOOK, Stepped("A", (1, 2), 5), Collar("A", put=1, call=2)])
def test_contracts_are_values(contract):
    check_contract(contract)
    assert pickle.loads(pickle.dumps(contract)) == contract == clone(contract)
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        contract.site = "B"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: max(x - 1, 0), "must be vectorised"),
        (lambda x: np.sum(x), r"gave shape \(\)"),
        (np.sqrt, "payoff is nan at index -1"),
        (lambda x: x + np.random.default_rng().random(), "must not be random"),
        (lambda x: x - x.mean(), "must be elementwise"),
    ],
)
def test_check_contract_says_which_rule_is_broken(function, message):
    with pytest.raises(InputError, match=message):
        check_contract(Formula("A", function))


def test_check_contract_wants_a_payoff_and_numeric_breakpoints():
    class Wordy(Stepped):
        def breakpoints(self):
            return ["hot"]

    with pytest.raises(NotImplementedError, match="must define payoff"):
        check_contract(Contract("A"))
    with pytest.raises(InputError, match="breakpoints must be"):
        check_contract(Wordy("A", (1,), 1))
    check_contract(Formula("A", np.sqrt), index=[0, 1, 4])


def test_a_set_of_weights_is_refused_since_it_has_no_order():
    with pytest.raises(TypeError, match="a set has no order"):
        Basket(["A", "B"], weights={3, 1})


def test_no_two_kinds_of_contract_share_a_word_in_sheets():
    words = [word for kind in SHEET_CONTRACTS for word in kind.sheet_types]
    assert sorted(words) == sorted(set(words))
