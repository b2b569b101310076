import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from maxstable import (
    CappedContract,
    ExtremalTProcess,
    FlatContract,
    ForecastMargin,
    GEVMargin,
    InputError,
    MaxStableModel,
    Portfolio,
    PoweredExponential,
    PricingWarning,
    ProportionalContract,
    StdDevLoad,
    TailValueLoad,
    VarianceLoad,
)
from maxstable.pricing import integrated, payout
from tests.pricing.examples import (
    BOOK,
    SITES,
    WITH_A_PUT,
    Formula,
    Stepped,
    known_model,
    schlather,
    synthetic_maxima,
    unfitted_model,
)

FIGURES = ["trigger_probability", "expected_payout", "std_dev", "risk_load", "premium"]
X = synthetic_maxima()


class DoubledLoad(VarianceLoad):
    def allocate(self, mean, covariance):
        return 2 * super().allocate(mean, covariance)


def test_the_table_and_the_total():
    pricing = Portfolio(known_model(), BOOK, VarianceLoad(1e-4)).price()
    table, variance = pricing.table, pricing.covariance.to_numpy().sum()
    assert table.columns[:6].tolist() == ["site", *FIGURES]
    assert table.index.tolist() == ["flat", "layer", "call", "put"]
    assert table["site"].tolist() == ["A", "B", "C", "A"]
    assert_allclose(table["premium"], table["expected_payout"] + table["risk_load"])
    mean = table["expected_payout"].sum()
    assert_allclose(pricing.total, [mean, variance**0.5, 1e-4 * variance, mean + 1e-4 * variance])


def test_with_no_load_the_premium_is_the_expected_payout():
    table = Portfolio(known_model(), BOOK).price().table
    assert (table["premium"] == table["expected_payout"]).all()


@given(st.floats(-6, 9), st.floats(-100, 100), st.sampled_from([None, 1]))
def test_a_change_of_unit_changes_no_price(exponent, shift, resolution):
    def premiums(unit, zero):
        def level(x):
            return unit * (x + zero)

        margin = GEVMargin(level(100), 2 * unit, 0.1, resolution=resolution and unit)
        contracts = [
            FlatContract("A", strike=level(104), payout=1000),
            CappedContract("B", strike=level(102), limit=level(107), tick=300 / unit),
            ProportionalContract("C", strike=level(99), tick=200 / unit, direction="below"),
        ]
        book = Portfolio(MaxStableModel(margin, schlather()), contracts, VarianceLoad(1e-4))
        return book.price().table["premium"]

    zero = round(shift) if resolution else shift
    assert_allclose(premiums(10**exponent, zero), premiums(1, 0), rtol=1e-6)


@given(st.permutations(BOOK))
def test_no_premium_depends_on_the_order_of_the_book(contracts):
    def table(book):
        return Portfolio(known_model(), book, VarianceLoad(1e-3)).price().table

    assert_frame_equal(table(contracts), table(BOOK), check_like=True, rtol=1e-9)


@pytest.mark.parametrize(
    "load",
    [
        None,
        VarianceLoad(1e-4),
        VarianceLoad(1e-4, "marginal"),
        DoubledLoad(1e-4),
        StdDevLoad(0.2),
        TailValueLoad(0.1, 10, n_years=20_000),
    ],
)
@pytest.mark.parametrize("size", [0, 3])
def test_a_quote_is_the_price_once_in_the_book(load, size):
    held, new, model = BOOK[:size], BOOK[3], known_model()
    quote = Portfolio(model, held, load).quote(new)
    after = Portfolio(model, [*held, new], load).price()
    before = Portfolio(model, held).price().total["std_dev"] if held else 0
    alone = Portfolio(model, [new], load).price()
    assert (quote.name, quote.dtype) == ("put", float)
    assert_allclose(quote[FIGURES], after.table[FIGURES].iloc[-1], rtol=1e-6)
    assert quote["marginal_variance"] == pytest.approx(after.total["std_dev"] ** 2 - before**2)
    assert quote["standalone_load"] == pytest.approx(alone.total["risk_load"])


@pytest.mark.parametrize("load", [VarianceLoad(1e-4), StdDevLoad(0.2)])
def test_a_quote_costs_one_row(load, monkeypatch):
    book = Portfolio(known_model(), BOOK, load)
    book.price()
    pairs, original = [], integrated.pair_correlations

    def counting(measures, first, *rest):
        pairs.append(len(first))
        return original(measures, first, *rest)

    monkeypatch.setattr(integrated, "pair_correlations", counting)
    book.quote(FlatContract("D", strike=103, payout=1))
    assert pairs == [len(BOOK)]


@pytest.mark.parametrize("load", [VarianceLoad(1e-4), StdDevLoad(0.2)])
def test_a_quote_on_a_forecast_integrates_only_the_newcomer(load, monkeypatch):
    model = known_model().set_params(margin=ForecastMargin())
    book, newcomer = (
        Portfolio(model, BOOK[:3], load).fit(X),
        FlatContract("D", strike=103, payout=1),
    )
    book.price(2030)
    seen, original = set(), payout.integrate_payout
    monkeypatch.setattr(
        payout, "integrate_payout", lambda c, distribution: seen.add(c) or original(c, distribution)
    )
    quoted = book.quote(newcomer, 2030)
    assert seen == {newcomer}
    anew = Portfolio(book.model_, [*BOOK[:3], newcomer], load).price(2030)
    assert quoted["premium"] == pytest.approx(anew.table["premium"].iloc[-1], rel=1e-9)


@WITH_A_PUT
def test_no_price_is_stale():
    process = ExtremalTProcess(SITES, PoweredExponential(range=3, smooth=1), dof=2)
    book = Portfolio(known_model(process=process), list(BOOK), StdDevLoad(0.2))
    changes = [
        lambda: book.set_params(model__process__correlation__range=9),
        lambda: book.set_params(model__process__dof=5),
        lambda: book.model.margin.set_params(shape=0.1),
        lambda: book.contracts.append(attrs.evolve(book.contracts.pop(), site="D")),
        lambda: book.set_params(model=unfitted_model()).fit(X),
        lambda: book.fit(X + 1),
    ]
    for change in changes:
        before = book.price()
        change()
        fresh = pickle.loads(pickle.dumps(book)).price()
        assert_frame_equal(book.price().covariance, fresh.covariance, check_exact=True)
        assert fresh.total["std_dev"] != before.total["std_dev"]


@pytest.mark.parametrize("change", [{"model": unfitted_model()}, {"model__margin__shape": 0.0}])
def test_changing_the_model_forgets_the_fit(change):
    for book in (
        Portfolio(unfitted_model(), BOOK).fit(X),
        Portfolio(unfitted_model().fit(X), BOOK),
    ):
        with pytest.raises(NotFittedError, match=r"Call Portfolio\.fit"):
            book.set_params(**change).price()


@WITH_A_PUT
def test_every_kind_of_model_gives_the_same_prices():
    model = unfitted_model()
    expected = Portfolio(model, BOOK).fit(X).price()
    assert not hasattr(model, "margin_")
    pipeline = make_pipeline(model.margin, model.process)
    picking = make_pipeline(
        FunctionTransformer(lambda frame: frame[list("ABCD")]), "passthrough", pipeline
    )
    for book in (
        Portfolio(clone(model).fit(X), BOOK),
        Portfolio(pipeline, BOOK).fit(X),
        Portfolio(clone(pipeline).fit(X), BOOK),
        Portfolio(picking, BOOK).fit(X.assign(E=1.0)),
        clone(Portfolio(model, BOOK)).fit(X[list("DCBA")]),
    ):
        assert_frame_equal(book.price().covariance, expected.covariance, rtol=1e-5)
    bare = Portfolio(GEVMargin(), [BOOK[0], BOOK[3]]).fit(X["A"]).price()
    assert_frame_equal(bare.table, expected.table.loc[["flat", "put"]], rtol=1e-6)


@pytest.mark.parametrize("sites", [SITES, SITES.to_numpy()])
@WITH_A_PUT
def test_an_array_names_its_sites_by_position(sites):
    model = unfitted_model().set_params(process__sites=sites)
    numbered = [attrs.evolve(contract, site="ABCD".index(contract.site)) for contract in BOOK]
    book = Portfolio(model, numbered).fit(X.to_numpy())
    named = Portfolio(unfitted_model(), BOOK).fit(X)
    assert_frame_equal(book.price().covariance, named.price().covariance, rtol=1e-6)
    assert_frame_equal(book.burn(X.to_numpy()).table, named.burn(X).table, rtol=1e-6)
    first, second = (
        each.set_params(contracts=each.contracts[:2]).bootstrap(
            n_resamples=3, confidence=0.5, random_state=0
        )
        for each in (book, named)
    )
    assert_frame_equal(first.table, second.table, rtol=1e-6)


def test_fit_refuses_a_site_that_it_could_not_price():
    with pytest.raises(InputError, match="Site 'C' is not in"):
        Portfolio(unfitted_model(), BOOK).fit(X[["A", "B", "D"]])


@pytest.mark.parametrize(
    "step",
    [
        FunctionTransformer(lambda frame: (frame - 32) / 1.8),
        FunctionTransformer(lambda frame: frame.rename(columns={"A": "B", "B": "A"})),
        StandardScaler().set_output(transform="pandas"),
    ],
)
def test_a_pipeline_may_not_change_the_scale_of_the_strikes(step):
    pipeline = make_pipeline(step, unfitted_model())
    with pytest.raises(InputError, match="changes the values of X"):
        Portfolio(pipeline, BOOK).fit(X)
    with pytest.raises(InputError, match="another scale than the strikes"):
        Portfolio(pipeline.fit(X), BOOK).price()


@WITH_A_PUT
def test_a_pipeline_may_fill_in_values():
    gappy = X.mask(X.rank() == 30)
    pipeline = make_pipeline(SimpleImputer().set_output(transform="pandas"), unfitted_model())
    filled = Portfolio(unfitted_model(), BOOK).fit(gappy.fillna(gappy.mean()))
    assert_frame_equal(Portfolio(pipeline, BOOK).fit(gappy).price().table, filled.price().table)


def test_unnamed_contracts_get_distinct_readable_labels():
    flat = FlatContract("A", strike=104, payout=1)
    contracts = [flat, flat, Stepped("B", [101, 102], 1), attrs.evolve(flat, name="B stepped")]
    labels = Portfolio(known_model(), contracts).price().table.index.tolist()
    assert labels == ["A flat above 104", "A flat above 104 (2)", "B stepped (2)", "B stepped"]


@pytest.mark.parametrize(
    ("book", "error", "message"),
    [
        (
            Portfolio(known_model(), [BOOK[0], BOOK[0]]),
            InputError,
            "Duplicate contract name 'flat'",
        ),
        (Portfolio(known_model(), []), InputError, "no contracts"),
        (Portfolio(known_model(), BOOK[0]), TypeError, "must be a list"),
        (Portfolio(known_model(), iter(BOOK)), TypeError, "must be a list"),
        (Portfolio(known_model(), [BOOK[0], 3]), TypeError, "Item 1"),
        (Portfolio(known_model(), BOOK, 1e-4), TypeError, "risk_load must be"),
        (Portfolio(schlather(), BOOK), TypeError, "got SchlatherProcess"),
        (Portfolio(GEVMargin(100, 2, 0), BOOK), InputError, "bare GEVMargin"),
        (Portfolio(unfitted_model(), BOOK), NotFittedError, "still to be estimated"),
        (
            Portfolio(known_model(), [FlatContract("a", strike=104, payout=1)]),
            InputError,
            "Site 'a' is not in .* nearest names are 'A'",
        ),
    ],
)
def test_a_bad_portfolio_is_refused(book, error, message):
    with pytest.raises(error, match=message):
        book.price()


@WITH_A_PUT
def test_a_trend_needs_at():
    book = Portfolio(unfitted_model(location="year"), BOOK).fit(synthetic_maxima(trend=0.05))
    with pytest.raises(InputError, match="at"):
        book.price()
    early, late = (book.price(at).table["premium"] for at in (2000, {"year": 2026}))
    assert late["layer"] > early["layer"]
    assert late["put"] < early["put"]


def test_strikes_beyond_the_end_point_warn_once():
    beyond = [FlatContract(site, strike=121, payout=1, name=site) for site in "AB"]
    book = Portfolio(known_model(), [*BOOK, *beyond], VarianceLoad(1e-4))
    with pytest.warns(
        PricingWarning, match="'A', 'B' can never pay.* is 120. .*too low unless"
    ) as seen:
        table = book.price().table
    assert len(seen) == 1
    assert seen[0].filename == __file__
    assert (table.loc[["A", "B"], FIGURES] == 0).all(axis=None)
    assert_frame_equal(table[:4], Portfolio(known_model(), BOOK, VarianceLoad(1e-4)).price().table)


def test_rounded_data_warn_only_when_it_matters_and_resolution_is_unset():
    flat, layer = BOOK[0], CappedContract("A", strike=98, limit=104, tick=1)
    with pytest.warns(PricingWarning, match=r"'flat' by more than 3%.*GEVMargin\(resolution=1\)"):
        Portfolio(GEVMargin(), [flat, layer]).fit(X.round()).price()
    Portfolio(GEVMargin(), [layer]).fit(X.round()).price()
    Portfolio(GEVMargin(), [flat]).fit(X.round(2)).price()
    Portfolio(GEVMargin(resolution=1), [flat]).fit(X.round()).price()


def test_a_strike_converted_from_fahrenheit_triggers_or_warns():
    celsius = (X["A"].round() - 32) / 1.8
    whole = Portfolio(GEVMargin(resolution=1), [FlatContract("A", strike=103, payout=1)])
    margin = GEVMargin(resolution=5 / 9).fit(celsius)
    exact = Portfolio(margin, [FlatContract("A", strike=(103 - 32) * 5 / 9, payout=1)])
    assert_allclose(exact.price().total, whole.fit(X["A"].round()).price().total, rtol=1e-5)
    with pytest.warns(PricingWarning, match="39.444444 does not trigger 39.45"):
        exact.quote(FlatContract("A", strike=39.45, payout=1))


def test_results_print_small_figures_and_escape_names():
    remote = FlatContract("A", strike=115, payout=1, name="<b>heat</b> & $x$")
    pricing = Portfolio(known_model(), [*BOOK, remote]).price()
    assert "9.54e-07" in repr(pricing)
    assert "<b>heat</b> & $x$" in repr(pricing)
    assert repr(pricing).splitlines()[-1].startswith("Total")
    assert "&lt;b&gt;heat&lt;/b&gt; &amp; $x$" in pricing._repr_html_()
    assert "<b>" not in pricing._repr_html_()
    many = Portfolio(known_model(), [FlatContract("A", strike=104, payout=1)] * 100).price()
    assert len(repr(many).splitlines()) == 24
    assert pd.Series(np.diag(many.covariance)).nunique() == 1


@pytest.mark.parametrize("names", [list("ABCD"), [724, 722, 725, 723]])
@WITH_A_PUT
def test_an_array_takes_the_names_of_the_sites(names):
    model = unfitted_model().set_params(process__sites=SITES.set_axis(names))
    contracts = [attrs.evolve(each, site=names["ABCD".index(each.site)]) for each in BOOK]
    expected = Portfolio(unfitted_model(), BOOK).fit(X).price()
    assert_frame_equal(
        Portfolio(model, contracts).fit(X.values).price().covariance, expected.covariance
    )


def test_one_unnamed_record_is_that_of_the_only_site():
    book = Portfolio(GEVMargin(), BOOK[:1])
    expected = book.fit(X["A"]).price().table
    for record in (X["A"].to_numpy(), X["A"].rename(None)):
        assert_frame_equal(book.fit(record).price().table, expected)
    with pytest.raises(InputError, match="an array has no years"):
        book.set_params(model__location="year").fit(X["A"].to_numpy())


def test_assigning_a_model_forgets_the_fit():
    book = Portfolio(GEVMargin(), BOOK[:1]).fit(X["A"])
    book.model = known_model()
    assert_frame_equal(book.price().table, Portfolio(known_model(), BOOK[:1]).price().table)


def test_ignored_rounding_is_judged_by_the_contracts_own_site():
    book = Portfolio(GEVMargin(), BOOK[:1]).fit(X.round(2).round({"A": 0}))
    with pytest.warns(PricingWarning, match=r"Set GEVMargin\(resolution=1\)"):
        book.price()


@pytest.mark.parametrize("tick", [1, 5])
def test_a_payoff_that_vectorize_cuts_to_whole_numbers_is_refused(tick):
    def scalar(index):
        return tick * min(max(index - 104, 0), 3)

    cut, whole = (Formula("A", np.vectorize(scalar, otypes)) for otypes in (None, [float]))
    with pytest.raises(InputError, match=r"otypes=\[float\]"):
        Portfolio(known_model(), [cut]).price()
    layer = CappedContract("A", strike=104, limit=107, tick=tick)
    assert_allclose(*Portfolio(known_model(), [whole, layer]).price().table["premium"])


def test_a_reading_that_just_misses_a_step_of_ones_own_contract_warns():
    margin = GEVMargin(resolution=5 / 9).fit((X["A"].round() - 32) / 1.8)
    with pytest.warns(PricingWarning, match=r"39\.444444 does not trigger 39\.5"):
        Portfolio(margin, [Stepped("A", (38.6, 39.5), 10)]).price()
    slope = CappedContract("A", strike=39.5, limit=41.7, tick=10)
    Portfolio(margin, [slope, Stepped("A", (38.6, 39.4), 10)]).price()


def test_workers_keep_a_fit_and_any_other_change_to_the_model_forgets_it():
    book = Portfolio(unfitted_model(), BOOK[:3]).fit(X)
    before = book.price().table
    assert book.set_params(model__process__n_jobs=2).price().table.equals(before)
    assert book.model_.process_.n_jobs == 2
    assert pickle.loads(pickle.dumps(book)).price().table.equals(before)
    for change in (
        lambda model: model.set_params(margin__shape=0.0),
        lambda model: model.process.set_params(variogram__smooth=0.5),
    ):
        change(book.fit(X).model)
        with pytest.raises(NotFittedError):
            book.price()


def test_sites_may_be_named_by_tuples():
    names = pd.MultiIndex.from_product([["north", "south"], [1, 2]])
    contracts = [attrs.evolve(c, site=names["ABCD".index(c.site)]) for c in BOOK[:3]]
    model = unfitted_model().set_params(process__sites=SITES.set_axis(names))
    book = Portfolio(model, contracts).fit(X.set_axis(names, axis=1))
    plain = Portfolio(unfitted_model(), BOOK[:3]).fit(X)
    assert book.price().total.equals(plain.price().total)
    for table in ("parameters", "summary", "trend_test"):
        ours, theirs = (getattr(each.model_.margin_, table)() for each in (book, plain))
        assert ours.to_numpy().tolist() == theirs.to_numpy().tolist()
    assert book.model_.margin_.parameters().index.tolist() == names.tolist()
    assert book.model_.margin_.return_level(10, confidence=0.9).shape == (4, 3)


def test_a_subclass_is_searched_only_if_it_changes_the_payoff(monkeypatch):
    class Client(CappedContract):
        notes: list

    class Doubled(Client):
        def payoff(self, index):
            return 2 * super().payoff(index)

    def mean(kind, **more):
        contract = kind("A", strike=102, limit=107, tick=300, **more)
        return Portfolio(known_model(), [contract]).price().total["expected_payout"]

    assert mean(Doubled, notes=[]) == pytest.approx(2 * mean(CappedContract))
    monkeypatch.setattr("maxstable.pricing.payout.resolve_payoff", None)
    assert mean(Client, notes=[]) == mean(CappedContract)
