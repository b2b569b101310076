"""The paper's examples, and history, on the real records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from maxstable import (
    CappedContract,
    FlatContract,
    GEVMargin,
    IndependentProcess,
    MaxStableModel,
    Portfolio,
    PricingWarning,
    ProportionalContract,
    SchlatherProcess,
    VarianceLoad,
    WhittleMatern,
    read_contracts,
)

STRIKES = [114, 116, 118, 120, 122, 124]
# Rows: limits 119, 121, 123, 125 and none, which is also Table 2.
TABLE_3 = [
    [1766.86, 616.93, 109.30],
    [1855.93, 705.99, 198.37, 30.18],
    [1877.34, 727.41, 219.78, 51.59, 6.80],
    [1881.44, 731.51, 223.89, 55.70, 10.90, 1.18],
    [1882.13, 732.20, 224.57, 56.39, 11.59, 1.87],
]
TABLE_4 = [
    [5894.14, 1383.33, 98.21],
    [6914.34, 2050.63, 412.61, 26.27],
    [7243.24, 2294.71, 571.86, 100.69, 5.84],
    [7321.98, 2357.23, 618.16, 130.77, 19.70, 0.97],
    [7336.56, 2369.34, 627.82, 137.98, 24.45, 3.26],
]


@pytest.fixture(scope="module")
def phoenix(data_dir):
    return pd.read_csv(data_dir / "phoenix/maxima.csv", index_col=0).iloc[:, 0].rename("PHX")


@pytest.fixture(scope="module")
def phoenix_2011():
    """The paper's fitted law for 2011, which needs no file."""
    return GEVMargin(114.69276, 1.93103, -0.09018)


def test_erhardt_smith_table_1(phoenix):
    contracts = [FlatContract("PHX", strike=strike, payout=1000) for strike in STRIKES]
    with pytest.warns(PricingWarning, match="resolution=1"):
        table = Portfolio(GEVMargin(location="year"), contracts).fit(phoenix).price(at=2011).table
    printed = [759.11, 391.84, 144.11, 41.61, 9.72, 1.79]
    assert_allclose(table["expected_payout"], printed, atol=0.0055)
    assert_allclose(
        (table["std_dev"] ** 2 + table["expected_payout"] ** 2) / 1e3, printed, atol=0.0055
    )


@pytest.mark.parametrize(("row", "limit"), list(enumerate([119, 121, 123, 125, None])))
def test_erhardt_smith_tables_2_to_4(phoenix_2011, row, limit):
    contracts = [
        CappedContract("PHX", strike=strike, limit=limit, tick=1000)
        if limit
        else ProportionalContract("PHX", strike=strike, tick=1000)
        for strike in STRIKES[: len(TABLE_3[row])]
    ]
    book = Portfolio(phoenix_2011, contracts)
    table, years = book.price().table, book.simulate(200_000, random_state=0)
    mean = table["expected_payout"]
    # Four standard errors of the paper's million draws.
    assert (np.abs(mean - TABLE_3[row]) < 4 * table["std_dev"] / 1000).all()
    second = (table["std_dev"] ** 2 + mean**2) / 1e3
    assert (np.abs(second - TABLE_4[row]) < 4 * (years**2 / 1e3).std() / 1000).all()


def test_erhardt_smith_phoenix_premium_without_its_noise(phoenix_2011):
    layer = CappedContract("PHX", strike=118, limit=125, tick=1000)
    total = Portfolio(phoenix_2011, [layer], VarianceLoad(1e-4)).price().total
    assert total["premium"] == pytest.approx(280.42, abs=0.005)


def test_phoenix_on_whole_degrees(phoenix):
    flat = FlatContract("PHX", strike=118, payout=1000)
    book = Portfolio(GEVMargin(location="year", resolution=1), [flat]).fit(phoenix)
    assert book.price(at=2011).total["premium"] == pytest.approx(187.76, abs=0.005)


@pytest.mark.filterwarnings("ignore:The record has a trend")
@pytest.mark.filterwarnings("ignore:The premium of")  # A multiplier of 1 gives the variances.
def test_midwest_book(data_dir, reference):
    folder, expected = data_dir / "midwest", reference["midwest_book"]
    sites = pd.read_csv(folder / "sites.csv", index_col=0).rename(columns={"lon": "x", "lat": "y"})
    model = MaxStableModel(GEVMargin(), SchlatherProcess(sites, WhittleMatern()))
    book = Portfolio(model, read_contracts(folder / "contracts.csv"), VarianceLoad(1))
    book.fit(pd.read_csv(folder / "maxima.csv", index_col=0))
    with pytest.warns(PricingWarning, match="resolution=1"):
        pricing = book.price()
    assert_allclose(pricing.table["expected_payout"], expected["expected_payout"], rtol=1e-3)
    assert_allclose(pricing.covariance, expected["covariance"], rtol=1e-3)
    assert_allclose(pricing.table["risk_load"], expected["risk_load"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
@pytest.mark.filterwarnings("ignore::maxstable.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore:The record has a trend")
def test_whole_degree_strikes_across_the_us_are_priced_as_often_as_they_were_hit(data_dir):
    maxima = pd.read_csv(data_dir / "us/maxima.csv", index_col=0)
    strikes = maxima.quantile(0.9, interpolation="nearest")
    contracts = [FlatContract(site, strike=strike, payout=1) for site, strike in strikes.items()]
    model = MaxStableModel(GEVMargin(resolution=1).fit(maxima), IndependentProcess())
    total = Portfolio(model, contracts).burn(maxima).table.sum()
    assert total["expected_payout"] == pytest.approx(total["burn_mean"], rel=0.05)
