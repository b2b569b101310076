"""A row of a sheet has the same price whatever the other rows are."""

import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")

HEADER = "name,site,element,index,start,end,above,direction,strike,payout\n"
ROW = "{0} {1},{0},TMAX,total,06-01,08-31,30,{1},{2},{3}\n"


def test_a_call_moves_neither_the_puts_nor_their_covariance(three_stations, write, tmp_path):
    daily = three_stations
    totals = ms.block_totals(ms.read_daily(daily), ("06-01", "08-31"), above=30)
    low = totals.tail(20).quantile(0.05).round()
    puts = HEADER + "".join(ROW.format(site, "below", low[site], 1e6) for site in ("Alba", "Duna"))
    both = write(puts + ROW.format("Encina", "above", low["Encina"] + 100, 1), "both.csv")
    alone, mixed = (
        ms.price_sheet(path, daily, forecast=2027, risk_load=ms.StdDevLoad(0.2), process="gaussian")
        for path in (write(puts), both)
    )
    pd.testing.assert_frame_equal(mixed.pricing.covariance.iloc[:2, :2], alone.pricing.covariance)
    means = [sheet.pricing.table["expected_payout"][:2].tolist() for sheet in (alone, mixed)]
    assert means[0] == pytest.approx(means[1], rel=1e-9)

    ms.save(mixed.portfolio, saved := tmp_path / "book.json")
    out = tmp_path / "premiums.csv"
    assert main(map(str, ["price", both, "--model", saved, "--at", 2027, "--out", out])) == 0
    premiums = mixed.pricing.table["premium"].tolist()
    assert pd.read_csv(out)["premium"].tolist() == pytest.approx(premiums, rel=1e-9)


@pytest.mark.slow
def test_madrid_put_beside_a_call_at_zaragoza(data_dir, write):
    rows = ROW.format("Madrid", "below", 160, 1e6) + ROW.format("Zaragoza", "above", 400, 1)
    sheet = ms.price_sheet(write(HEADER + rows), data_dir / "spain_daily", forecast=2025)
    assert sheet.pricing.table["expected_payout"].iloc[0] == pytest.approx(21_323, abs=1)
