"""What an underwriter reads and asks for: cover, costs, targets, and strikes for a price."""

import re
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import maxstable as ms
from maxstable._core.findings import collect_findings
from tests.pricing.examples import BOOK, SITES, known_model, scipy_distribution

MODEL = known_model(process=ms.GaussianCopula(SITES, ms.PoweredExponential(3, 1)))


def test_figures_follow_from_the_premium():
    book = ms.Portfolio(MODEL, BOOK[:3], ms.StdDevLoad(0.2), expenses=0.05, brokerage=0.15)
    pricing = book.price()
    flat = pricing.table.loc["flat"]
    assert pricing.table["max_payout"].tolist() == [1000, 1500, np.inf]
    assert flat["gross_premium"] == pytest.approx(flat["premium"] / 0.8)
    assert flat[["premium", "expenses", "brokerage"]].sum() == pytest.approx(flat["gross_premium"])
    assert flat["brokerage"] == pytest.approx(0.15 * flat["gross_premium"])
    assert flat["rate_on_line"] == pytest.approx(flat["gross_premium"] / 1000)
    assert flat["loss_ratio"] == pytest.approx(flat["expected_payout"] / flat["premium"])
    assert flat["return_period"] == pytest.approx(1 / scipy_distribution(-0.1).sf(104))
    assert np.isnan(
        [pricing.table.loc["call", "rate_on_line"], pricing.summary["rate_on_line"]]
    ).all()
    assert pricing.summary["gross_premium"] == pytest.approx(pricing.table["gross_premium"].sum())
    with pytest.raises(ms.InputError, match="must leave some"):
        book.set_params(expenses=0.9).price()


def test_millions_print_whole_and_a_premium_above_the_cover_warns():
    cover = ms.FlatContract("A", strike=104, payout=5_000_000, name="big")
    with pytest.warns(ms.PricingWarning, match="'big' is more than.* for 5,000,000 of cover"):
        pricing = ms.Portfolio(MODEL, [cover], ms.VarianceLoad(1e-4)).price()
    assert not re.search(r"e\+|,\d{3}\.\d", repr(pricing))


@pytest.mark.parametrize("load", [ms.VarianceLoad(7), ms.TailValueLoad(1, 10, n_years=20_000)])
def test_a_target_keeps_the_split_of_its_load(load):
    pricing = ms.Portfolio(MODEL, BOOK[1:3], ms.TargetLoad(load, loss_ratio=0.6)).price()
    with collect_findings():
        plain = ms.Portfolio(MODEL, BOOK[1:3], load).price().table["risk_load"]
    assert pricing.summary["loss_ratio"] == pytest.approx(0.6)
    assert pricing.additive
    assert_allclose(pricing.table["risk_load"] / pricing.total["risk_load"], plain / plain.sum())


def test_a_return_on_capital_is_paid_on_the_value_at_risk():
    load = ms.TargetLoad(ms.StdDevLoad(1), return_on_capital=0.1, return_period=50)
    total = ms.Portfolio(MODEL, BOOK[2:3], load).price().total
    capital = 200 * (scipy_distribution(-0.1).isf(1 / 50) - 103) - total["expected_payout"]
    assert total["risk_load"] == pytest.approx(0.1 * capital, rel=0.02)
    with pytest.raises(ms.InputError, match="Give one target"):
        ms.TargetLoad(ms.StdDevLoad(1))


def test_a_grid_moves_the_whole_cover():
    book = ms.Portfolio(MODEL, BOOK[:1], ms.StdDevLoad(0.2))
    steps = ms.StepContract("C", steps={103: 1, 104.1: 2}, name="steps")
    grid = book.quotes([BOOK[1], steps], strikes=[101, 104])
    assert grid.index.tolist() == ["layer", "layer", "steps", "steps"]
    moved = [
        attrs.evolve(BOOK[1], strike=104, limit=109),
        attrs.evolve(steps, steps={104: 1, 105.1: 2}),
    ]
    assert grid[1::2].equals(book.quotes(moved))
    assert grid.iloc[1, 1:].tolist() == book.quote(moved[0]).tolist()


@pytest.mark.parametrize(("sign", "resolution"), [(1, 1), (-1, 0.5), (1, None)])
def test_the_strike_for_a_rate_on_line_is_the_mildest_that_meets_it(sign, resolution):
    extreme, direction = ("max", "above") if sign > 0 else ("min", "below")
    margin = ms.GEVMargin(sign * 100, 2, 0, extreme=extreme, resolution=resolution)
    cover = ms.FlatContract("A", strike=0, payout=1, direction=direction)
    strike = ms.Portfolio(margin, []).quotes([cover], rate_on_line=0.05)["strike"].item()
    step, level = resolution or 0.001, stats.gumbel_r(100, 2).isf(0.05) + (resolution or 0) / 2
    assert sign * strike == pytest.approx(step * np.ceil(level / step))


def test_an_uncapped_cover_has_no_strike_for_a_rate_on_line():
    with pytest.raises(ms.InputError, match="no greatest payout"):
        ms.Portfolio(MODEL, []).quotes(BOOK[2:3], rate_on_line=0.1)


def test_a_cover_of_the_book_and_one_that_is_sure_to_pay_can_be_quoted():
    load = ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.5)
    book = ms.Portfolio(ms.GEVMargin(100, 2, 0.2), [BOOK[0]], load)
    sure = ms.FlatContract(BOOK[0].site, strike=50, payout=7)
    with warnings.catch_warnings(action="ignore", category=ms.PricingWarning):
        again, certain = book.quotes([BOOK[0], sure])["premium"]
    assert (again, certain) == pytest.approx((book.price().total["premium"], 7))


def test_quotes_print_as_money():
    book = ms.Portfolio(MODEL, BOOK[:1], ms.StdDevLoad(0.2))
    large = ms.FlatContract("B", strike=103, payout=5e7)
    for quoted in (book.quote(large), book.quotes([large])):
        with pd.option_context("display.max_columns", None):
            assert "50,000,000" in repr(quoted)
            assert "e+" not in repr(quoted)


def test_a_subclass_with_a_payoff_of_its_own_does_not_inherit_the_cover():
    class Doubled(ms.FlatContract):
        def payoff(self, index):
            return 2 * super().payoff(index)

    class Stated(Doubled):
        max_payout: float

    class Renamed(ms.FlatContract):
        pass

    terms = {"site": BOOK[0].site, "strike": 104, "payout": 100}
    contracts = [
        Doubled(**terms, name="doubled"),
        Stated(**terms, max_payout=200, name="stated"),
        Renamed(**terms, name="renamed"),
    ]
    covers = ms.Portfolio(MODEL, contracts).price().table["max_payout"]
    assert covers.tolist() == pytest.approx([np.nan, 200, 100], nan_ok=True)


def test_a_subclass_may_have_a_term_of_its_own_named_max_payout():
    class Limited(ms.ProportionalContract):
        max_payout: float

        def payoff(self, index):
            return np.minimum(super().payoff(index), self.max_payout)

    site = BOOK[0].site
    own = Limited(site, strike=100, tick=10, max_payout=20, name="own")
    capped = ms.CappedContract(site, strike=100, limit=102, tick=10)
    figures = ms.Portfolio(MODEL, [own, capped]).price().table[["expected_payout", "max_payout"]]
    assert figures.iloc[0].tolist() == pytest.approx(figures.iloc[1].tolist())


class Swap(ms.Contract):
    strike: float

    def payoff(self, index):
        return 100 * (index - self.strike)


LOSS_RATIO = ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.6)


def test_a_loss_ratio_refuses_a_negative_mean_and_names_a_load_that_works():
    book = ms.Portfolio(MODEL, [Swap("A", 102)], LOSS_RATIO)
    with pytest.raises(ms.InputError, match=r"positive expected payout.*StdDevLoad\(0.15\)"):
        book.price()
    total = book.set_params(risk_load=ms.StdDevLoad(0.15)).price().total
    assert total["risk_load"] == pytest.approx(15 * scipy_distribution(-0.1).std())


def test_a_negative_mean_can_join_a_book_but_has_no_standalone_load():
    book = ms.Portfolio(MODEL, [Swap("A", 95)], LOSS_RATIO)
    quote = book.quote(Swap("A", 102))
    assert quote["risk_load"] == pytest.approx(
        100 * (scipy_distribution(-0.1).mean() - 98.5) * 2 / 3
    )
    assert np.isnan(quote["standalone_load"])


def test_resamples_with_a_negative_mean_are_counted_as_failed():
    X = pd.Series(scipy_distribution(-0.1).ppf(np.linspace(0.02, 0.98, 40)), name="A")
    book = ms.Portfolio(ms.GEVMargin(), [Swap("A", X.mean() - 0.3)], LOSS_RATIO).fit(X)
    with pytest.warns(ms.PricingWarning, match="resamples failed.*positive expected payout"):
        assert (book.bootstrap(n_resamples=20, random_state=0).premiums > 0).all(axis=None)


def test_a_layer_that_never_pays_is_not_taken_for_a_negative_mean():
    data = ms.datasets.make_book(40)
    layer = ms.Layer(data.contracts[:2], deductible=2799.9, limit=50)
    with collect_findings():
        total = ms.Portfolio(data.model, [layer], LOSS_RATIO, n_years=5000).price().total
    assert total["premium"] == pytest.approx(0, abs=1e-9)
