import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maxstable import (
    DataWarning,
    FlatContract,
    GEVMargin,
    InputError,
    Portfolio,
    ProportionalContract,
)
from tests.pricing.examples import BOOK, known_model, synthetic_maxima, unfitted_model

HISTORY = pd.DataFrame(
    {"C": [104, 100, 106, 100], "B": [103, np.nan, 110, 100], "A": [104, 105, 97, 100]},
    index=[2001, 2002, 2003, 2004],
)


def test_a_missing_year_is_not_a_year_that_paid_nothing():
    book = Portfolio(known_model(), BOOK)
    burn, pricing = book.burn(HISTORY), book.price()
    assert_array_equal(burn.payouts["layer"], [300, np.nan, 1500, 0])
    assert_array_equal(burn.yearly_total, [1500, np.nan, 2400, 0])
    assert burn.table["years"].tolist() == [4, 3, 4, 4]
    assert burn.table["burn_mean"].tolist() == [500, 600, 200, 75]
    model = pricing.total[["expected_payout", "std_dev"]].tolist()
    assert_allclose(burn.total, [3, 1300, model[0], np.std([1500, 2400, 0], ddof=1), model[1]])
    assert_array_equal(burn.table["std_dev"], pricing.table["std_dev"])
    assert repr(burn).startswith("Burn over 4 years\n")


def test_history_is_moved_along_the_trend():
    X = synthetic_maxima(trend=0.1)
    book = Portfolio(unfitted_model(location="year"), BOOK).fit(X)
    now, before = (
        book.model_.margin_.parameters(at=at).loc["C", "location"] for at in (2026, 2025)
    )
    moved = X["C"] + (now - before) * (2026 - X.index)
    burn = book.burn(X, at=2026)
    assert burn.detrended
    assert_allclose(burn.payouts["call"], BOOK[2].payoff(moved), atol=1e-6)


def test_a_record_outside_the_fitted_support_is_moved_too():
    X = synthetic_maxima(trend=0.1)["A"]
    margin = GEVMargin(location="year", shape=-0.2).fit(X)
    shift = (margin.parameters(at=2026) - margin.parameters(at=2000))["location"].item()
    book = Portfolio(margin, [ProportionalContract("A", strike=100, tick=1)])
    burn = book.burn(pd.Series([140.0, 90.0], index=[2000, 2001], name="A"), at=2026)
    assert_allclose(burn.yearly_total, [40 + shift, 0])


def test_detrended_readings_are_rounded_again():
    X = synthetic_maxima(trend=0.1).round()
    book = Portfolio(unfitted_model(location="year", resolution=1), BOOK).fit(X)
    paid = book.burn(X, at=2026).payouts["layer"]
    assert paid.nunique() > 2
    assert (paid % 300 == 0).all()


def test_history_that_does_not_cover_the_book():
    book = Portfolio(known_model(), BOOK)
    with pytest.raises(InputError, match="Site 'C' is not in X"):
        book.burn(HISTORY[["A", "B"]])
    with pytest.warns(DataWarning, match="0 years with a reading for every contract .'layer'"):
        book.burn(HISTORY.assign(B=np.nan))


def test_history_without_years_is_not_detrended():
    X = synthetic_maxima(trend=0.1)
    book = Portfolio(unfitted_model(location="year"), BOOK).fit(X)
    for history in (X.to_numpy(), X.reset_index(drop=True)):
        with pytest.raises(InputError, match="changes with the year"):
            book.burn(history, at=2026)


def test_a_given_model_takes_an_array_in_the_order_of_its_sites():
    book, X = Portfolio(known_model(), BOOK), synthetic_maxima()
    assert_array_equal(book.burn(X.to_numpy()).payouts, book.burn(X).payouts)


def test_a_reading_in_single_precision_triggers_its_strike():
    book = Portfolio(known_model(), [FlatContract("A", strike=107.1, payout=1)])
    history = pd.Series([107.1, 107.0999], name="A", dtype="float32")
    assert book.burn(history).yearly_total.tolist() == [1, 0]
