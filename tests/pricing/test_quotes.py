"""The rise of the book's load, candidates with no strike, and a book's own year."""

import numpy as np
import pytest

import maxstable as ms
from maxstable._core.findings import collect_findings
from tests.pricing.examples import BOOK, SITES, known_model

MODEL = known_model(process=ms.GaussianCopula(SITES, ms.PoweredExponential(3, 1)))
LAYER = ms.Layer([ms.ProportionalContract("A", strike=103, tick=100)], limit=200, name="season")
RULES = ("covariance_share", "shapley", "marginal", "standalone")


def load_of(contracts, load):
    return ms.Portfolio(MODEL, contracts, load).price().total["risk_load"]


@pytest.mark.parametrize(
    "load",
    [
        *(ms.VarianceLoad(1e-4, rule) for rule in RULES),
        ms.StdDevLoad(0.2),
        ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.7),
    ],
)
@pytest.mark.parametrize("new", [BOOK[2], ms.Position(BOOK[0], -0.5, name="hedge")])
def test_the_rise_is_the_difference_of_two_prices(load, new):
    quote = ms.Portfolio(MODEL, BOOK[:2], load).quote(new)
    rise = load_of([*BOOK[:2], new], load) - load_of(BOOK[:2], load)
    assert quote["book_load_increase"] == pytest.approx(rise)


def test_the_first_contract_raises_the_load_by_its_own():
    quote = ms.Portfolio(MODEL, [], ms.StdDevLoad(0.2)).quote(BOOK[0])
    assert quote["book_load_increase"] == pytest.approx(0.2 * quote["std_dev"])


def test_the_noise_of_a_tail_load_does_not_swamp_a_small_newcomer():
    book = ms.Portfolio(MODEL, BOOK[1:3], ms.TailValueLoad(0.1, 10, n_years=20_000))
    quote = book.quote(ms.FlatContract("A", strike=104, payout=0.01))
    assert quote["book_load_increase"] == pytest.approx(quote["risk_load"], rel=0.02)


@pytest.mark.parametrize("how", [{"rate_on_line": 0.05}, {"strikes": [104, 105]}])
def test_a_layer_is_quoted_once_on_its_own_terms(how):
    book = ms.Portfolio(MODEL, [])
    with pytest.warns(ms.PricingWarning, match="'season'.* no strike to move"):
        table = book.quotes([LAYER, BOOK[0]], **how)
    assert table[1:].equals(book.quotes(BOOK[:1], **how))
    assert np.isnan(table.loc["season", "strike"])
    assert table.loc["season", "premium"] == book.quote(LAYER)["premium"]


def test_an_uncapped_cover_does_not_stop_the_search_for_the_others():
    with pytest.warns(ms.PricingWarning, match="no greatest payout.* its own terms"):
        table = ms.Portfolio(MODEL, []).quotes(BOOK[1:3], rate_on_line=0.05)
    assert table["rate_on_line"].iloc[0] == pytest.approx(0.05, rel=0.01)
    assert table["strike"].iloc[1] == BOOK[2].strike


@pytest.mark.parametrize("share", [1, -1])
def test_a_swap_has_a_strike_for_a_rate_whether_sold_or_bought(share):
    swap = ms.Position(ms.SwapContract("A", strike=100, tick=100, cap=200), share)
    found = ms.Portfolio(MODEL, []).quotes([swap], rate_on_line=0.2).iloc[0]
    assert found["expected_payout"] == pytest.approx(40, abs=0.1)
    assert share * (found["fair_strike"] - found["strike"]) > 0


def test_a_saved_book_remembers_its_year_in_every_method(tmp_path):
    data = ms.datasets.make_book()
    table, cover = data.maxima[["S01"]], data.contracts[0]
    plain = ms.Portfolio(ms.GEVMargin("year"), [cover]).fit(table)
    ms.save(plain.set_params(at=2030), tmp_path / "book.json")
    book = ms.load(tmp_path / "book.json")
    plain.set_params(at=None)
    calls = [
        lambda own, at: own.price(at).table,
        lambda own, at: own.quotes([cover], at),
        lambda own, at: own.burn(table, at).payouts,
        lambda own, at: own.simulate(100, at, random_state=0),
        lambda own, at: own.bootstrap(at=at, n_resamples=2, random_state=0).table,
    ]
    with collect_findings():
        for call in calls:
            assert call(book, None).equals(call(plain, 2030))
        assert book.price(2026).table.equals(plain.price(2026).table)
        assert not book.price(2026).table.equals(book.price().table)
    assert book.price().at == 2030
