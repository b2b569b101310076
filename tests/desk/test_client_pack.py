"""A client's pack from a sheet by both methods, and the daily method's report."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable.cli import main
from maxstable.report.data import collect_report_data
from tests.report.files import contents, shown
from tests.report.pages import Page, number

pytestmark = pytest.mark.usefixtures("few_years", "few_refits")

TERMS = """\
name,site,element,index,start,end,below,type,direction,strike,tick,client
winter,Alba,TMIN,count,12-25,01-05,2,proportional,,3,123000,Orchard
thaw,Duna,TMIN,min,12-25,01-05,,proportional,below,0,456000,Rival
"""
WINTER = ms.CountIndex("TMIN", ("12-25", "01-05"), below=2)


@pytest.fixture(scope="module")
def days(three_stations):
    days = ms.read_daily(three_stations, "TMIN").loc["1996-06":"2024-12-28"]
    days.loc["2020-01-01", "Alba"] = np.nan
    return days


@pytest.fixture(scope="module")
def book(days, three_stations):
    covers = [
        ms.ProportionalContract((WINTER, site), strike=1, tick=1000, name=site) for site in days
    ]
    model = ms.DailyModel(ms.read_sites(three_stations))
    with warnings.catch_warnings(action="ignore"):
        return ms.Portfolio(model, covers, n_years=10_000, expenses=0.2).fit({"TMIN": days})


@pytest.mark.parametrize("method", ["index", pytest.param("daily", marks=pytest.mark.slow)])
def test_the_command_writes_only_what_the_client_may_see(
    method, three_stations, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret.csv").write_text(TERMS)
    fit = f"--daily {three_stations} --method {method} --from-year 2000 --forecast 2027"
    fit += " --loss-ratio 0.6 --brokerage 0.1 --save-model m.json" + " --process gaussian" * (
        method == "index"
    )
    pack = "price secret.csv --for-client orchard"
    assert main(f"{pack} {fit} --report r.html --out o.xlsx".split()) == 0
    assert main(f"{pack} --model m.json --at 2027 --out o.csv".split()) == 0
    with warnings.catch_warnings(action="ignore"):
        table = ms.load("m.json").price(2027).table
    gross = table["gross_premium"]
    amounts = table[["expected_payout", "risk_load", "premium", "brokerage", "std_dev"]]
    for name in ("r.html", "o.xlsx", "o.csv"):
        text = contents(tmp_path / name)
        assert shown([*gross, gross.sum(), *amounts.to_numpy().ravel()], text) == [gross["winter"]]
        assert not re.search("thaw|Duna|Rival|secret|m.json|loss.ratio|brokerage", text, re.I)
        assert name == "o.csv" or "25 December 2026 to 5 January 2027" in text


def test_a_pack_needs_a_file_and_a_name_that_is_not_empty(three_stations, tmp_path, capsys):
    (terms := tmp_path / "terms.csv").write_text(TERMS)
    with pytest.raises(ms.InputError, match="for_client needs a file to write"):
        ms.price_sheet(terms, three_stations, forecast=2027, for_client="Orchard")
    command = f"price {terms} --daily {three_stations} --report {tmp_path / 'r.html'} --for-client"
    assert main([*command.split(), ""]) == 1
    assert "--for-client is given an empty name" in capsys.readouterr().err


@pytest.mark.slow
def test_the_daily_report_has_its_errors_its_map_and_the_least_that_was_paid(book, days, tmp_path):
    page = Page(book, tmp_path, at=2025)
    errors = page.rows("errors")
    assert f"standard error of {errors['Total']['Premium']} in the premium" in page.text("quote")
    for row in errors.values():  # With no load, the premium is the mean and its costs.
        assert number(row["Premium"]) == pytest.approx(number(row["Expected payout"]) / 0.8, abs=1)
    assert "(± " in page.text("assumed")
    assert "3 stations, 3 with a contract (▲)" in page.lettering("schedule")[1]
    cold = (days.loc["2019-12-25":"2020-01-05"] <= 2).sum()
    assert cold["Alba"] > 1
    assert page.recent()["2020*"] == 1000 * (cold - 1).clip(0).sum()
    assert list(page.recent())[-1] == "2024"  # The winter of 2025 is under way.


@pytest.mark.slow
def test_stated_errors_cover_the_spread_of_prices_over_seeds(book):
    def seeded(seed):
        load = ms.TailValueLoad(0.5, 10, n_years=4000, random_state=seed)
        own = ms.Portfolio(book.model_, book.contracts, load, n_years=4000, random_state=seed)
        return own.set_params(expenses=0.2)

    with warnings.catch_warnings(action="ignore"):
        tables = [seeded(seed).price(2027).table for seed in range(30)]
    errors = collect_report_data(seeded(0), [], at=2027).errors.table
    spread = pd.concat(tables).drop(columns="site").groupby("contract").std()
    # Both sides are estimates, from 30 and from 20 prices: their ratio has an error of about 0.2.
    ratio = errors / spread.rename(columns={"gross_premium": "quoted"})[errors.columns]
    assert_allclose(np.log(ratio[["risk_load", "std_dev"]]), 0, atol=0.6)
    # The draws are stratified by past year, so the error of a mean is an upper estimate.
    assert (ratio["expected_payout"] > 1).all()
    assert_allclose(ratio["quoted"], ratio["expected_payout"], rtol=0.3)
