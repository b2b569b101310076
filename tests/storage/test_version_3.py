"""A file of format version 3, fitted to synthetic days, still gives the figures that it gave.

Neither the file nor the figures may ever be rewritten.
"""

from pathlib import Path

import pytest

import maxstable as ms

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.PricingWarning")


def test_a_daily_book_of_every_structure_opens_whole():
    book = ms.load(Path(__file__).with_name("version_3") / "daily.json")
    pricing = book.price()
    payouts = pricing.table["expected_payout"]
    assert (pricing.at, book.risk_load) == (2025, ms.StdDevLoad(0.15))
    assert payouts["June"] == pytest.approx(73.666667)  # Its days are on record.
    # Seeded years may change between releases, so allow five standard errors.
    for name, payout, error in [
        ("events", 226.75, 0.71),
        ("swap", -37.491, 0.26),
        ("dry", 159.533, 1.01),
        ("two years", 83.31, 0.37),
    ]:
        assert payouts[name] == pytest.approx(payout, abs=5 * error)
