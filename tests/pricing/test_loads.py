import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from maxstable import (
    FlatContract,
    IndependentProcess,
    InputError,
    Portfolio,
    PricingWarning,
    RiskLoad,
    StdDevLoad,
    TailValueLoad,
    VarianceLoad,
)
from maxstable.pricing import loads as allocation
from tests.pricing.examples import BOOK, known_model, scipy_distribution

payout_tables = arrays(float, (8, 5), elements=st.integers(0, 1000))


class ExpenseLoad(RiskLoad):
    ratio: float

    def allocate(self, mean, covariance):
        return self.ratio * mean


def test_mango_1998_renewal_loads():
    mean, covariance = [1290, 179], [[19_619_900, 1_450_550], [1_450_550, 377_959]]

    def loads(allocation):
        return VarianceLoad(6.89614e-5, allocation).allocate(mean, covariance)

    assert_allclose(loads("marginal"), [1553.08, 226.13], atol=0.005)
    assert_allclose(loads("shapley"), [1453.05, 126.10], atol=0.005)
    assert_allclose(loads("standalone"), 6.89614e-5 * np.diag(covariance))
    assert loads("covariance_share").sum() == pytest.approx(1579.14, abs=0.01)


def test_erhardt_smith_table_7():
    mean = [221.75, 96.751, 11.892, 55.271]
    variances, with_fourth = np.array([172_580, 99_890, 6_350, 46_950]), [28_460, 29_930, 8_430]
    covariance = np.diag(variances).astype(float)
    covariance[3, :3] = covariance[:3, 3] = with_fourth
    loads = VarianceLoad(1).allocate(mean, covariance)
    shares = 1 - (loads - variances)[:3] / (2 * np.array(with_fourth))
    assert_allclose(shares, [0.1995, 0.3636, 0.8229], atol=5e-5)
    # The paper's 93,945 comes from shares rounded to four places.
    assert loads[3] == pytest.approx(93_945, abs=2 * 5e-5 * sum(with_fourth))


@given(payout_tables, arrays(bool, 5), st.permutations(range(5)))
def test_loads_sum_to_the_books_load_in_any_order(payouts, never_pays, order):
    payouts = payouts * ~never_pays
    mean, covariance = payouts.mean(axis=0), np.cov(payouts, rowvar=False)
    variance = payouts.sum(axis=1).var(ddof=1)
    for load, whole in [
        (VarianceLoad(0.3), 0.3 * variance),
        (VarianceLoad(0.3, "shapley"), 0.3 * variance),
        (StdDevLoad(0.3), 0.3 * np.sqrt(variance)),
    ]:
        loads = load.allocate(mean, covariance)
        assert loads.sum() == pytest.approx(whole, abs=1e-5)
        assert (loads[never_pays] == 0).all()
        shuffled = load.allocate(mean[order], covariance[np.ix_(order, order)])
        assert_allclose(shuffled, loads[order], atol=1e-5)


def test_std_dev_load_is_the_derivative_of_the_books_load():
    covariance, step = np.array([[4.0, 1, -1], [1, 9, 2], [-1, 2, 3]]), 1e-6
    grown = [np.sqrt(size @ covariance @ size) for size in 1 + step * np.eye(3)]
    expected = (grown - np.sqrt(covariance.sum())) / step
    assert_allclose(StdDevLoad(1).allocate(np.ones(3), covariance), expected, rtol=1e-5)


def test_means_of_opposite_sign_do_not_blow_up_the_shares():
    assert_allclose(VarianceLoad(1).allocate([5, -5], [[4, 1], [1, 9]]), [5, 10])


@pytest.mark.parametrize(
    ("load", "additive"),
    [
        (None, True),
        (VarianceLoad(1e-4), True),
        (VarianceLoad(1e-4, "shapley"), True),
        (VarianceLoad(1e-4, "marginal"), False),
        (VarianceLoad(1e-4, "standalone"), False),
        (StdDevLoad(0.2), True),
        (ExpenseLoad(0.1), True),
    ],
)
def test_a_pricing_says_whether_its_loads_add(load, additive):
    pricing = Portfolio(known_model(), BOOK, load).price()
    assert pricing.additive is additive
    assert ("do not add up" in repr(pricing)) is not additive


def test_tail_value_load_splits_an_atom():
    # The worst tenth holds the 0.25% of years in which both pay, then the 4.75% in which only the
    # larger does, then the 4.75% in which only the smaller does, and is filled with zeros.
    strike = scipy_distribution(-0.1).isf(0.05)
    contracts = [
        FlatContract("A", strike=strike, payout=100),
        FlatContract("B", strike=strike, payout=60),
    ]
    model = known_model(process=IndependentProcess())

    def loads(period):
        load = TailValueLoad(1, period, n_years=1_000_000)
        return Portfolio(model, contracts, load).price().table["risk_load"]

    assert_allclose(loads(10), [50 - 5, 30 - 3], rtol=0.02)
    # The worst fiftieth ends inside the atom at 100: the smaller pays in one eighth of it.
    assert_allclose(loads(50), [100 - 5, 60 / 8 - 3], atol=0.6)


def test_tail_value_loads_sum_to_tvar_less_the_mean():
    book = Portfolio(known_model(resolution=1), BOOK, TailValueLoad(0.1, 20, n_years=50_000))
    pricing, totals = book.price(), book.simulate(50_000, random_state=0).sum(axis=1)
    tvar = np.sort(totals)[-2500:].mean()
    assert pricing.additive
    assert pricing.total["risk_load"] == pytest.approx(
        0.1 * (tvar - pricing.total["expected_payout"])
    )


def test_a_noisy_tail_load_warns():
    with pytest.warns(PricingWarning, match="Monte Carlo error"):
        Portfolio(known_model(0.3), BOOK, TailValueLoad(1, 100, n_years=1000)).price()


def test_a_users_load_must_give_a_number_for_each_contract():
    with pytest.raises(InputError, match="one finite load for each of the 4 contracts"):
        Portfolio(known_model(), BOOK, ExpenseLoad(np.nan)).price()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: VarianceLoad(-1), InputError, "multiplier must be at least 0"),
        (lambda: VarianceLoad(1, "euler"), InputError, "allocation must be one of"),
        (lambda: StdDevLoad("1"), TypeError, "multiplier must be a number"),
        (lambda: TailValueLoad(1, 0.99), InputError, "return_period must be greater than 1"),
        (lambda: TailValueLoad(1, 1e5), InputError, "needs at least 1,000,000"),
        (lambda: TailValueLoad(1).allocate([1], [[1]]), TypeError, "needs simulated years"),
        (lambda: VarianceLoad(1).allocate([1, 2], [[1]]), InputError, "must have shape"),
        (lambda: VarianceLoad(1).allocate([np.nan], [[1]]), InputError, "must be finite"),
        (lambda: StdDevLoad(1).allocate([1], [[-1]]), InputError, "on its diagonal"),
        (lambda: VarianceLoad(1).allocate([1, 1], [[2, 1], [0, 2]]), InputError, "symmetric"),
        (
            lambda: VarianceLoad(1).allocate(
                pd.Series({"b": 1, "a": 2}), pd.DataFrame(np.eye(2), ["a", "b"], ["a", "b"])
            ),
            InputError,
            "same order",
        ),
    ],
)
def test_bad_arguments(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_tail_load_that_does_not_add_up_says_so(monkeypatch):
    book = Portfolio(known_model(), BOOK, TailValueLoad(0.1, 10, n_years=20_000))
    assert book.price().additive
    sums_and_counts = allocation._worst

    def short(*arguments):
        sums, counts = sums_and_counts(*arguments)
        return 0.999 * sums, counts

    monkeypatch.setattr(allocation, "_worst", short)
    assert not book.price().additive
