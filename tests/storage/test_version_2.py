"""A file of format version 2, fitted to synthetic data, still gives the figures that it gave.

Neither the file nor the figures may ever be rewritten.
"""

from pathlib import Path

import pytest

import maxstable as ms

INTEGRATED = [13.1180566, 7.04167996, 9.65128047, 13.6384203]
SIMULATED = [12.8, 37.94]
GROSS_PREMIUMS = [32.87, 14.36, 21.11, 15.71, 26.99, 63.38]


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.PricingWarning")
def test_a_book_of_every_kind_opens_whole():
    table = ms.load(Path(__file__).with_name("version_2") / "perils.json").price(2022).table
    assert table["expected_payout"][:4].tolist() == pytest.approx(INTEGRATED, 1e-6)
    # Seeded years may change between releases; these have a standard error under 1%.
    assert table["expected_payout"][4:].tolist() == pytest.approx(SIMULATED, 0.03)
    assert table["gross_premium"].tolist() == pytest.approx(GROSS_PREMIUMS, 0.03)
    assert table.loc["steps", "client"] == "Orchard"
