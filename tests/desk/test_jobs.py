"""From a sheet of terms and daily files to premiums, in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable.cli import main
from maxstable.desk.fitting import Choices


def command(*words):
    return main(["price", *map(str, words), "--forecast", "2027", "--process", "gaussian"])


@pytest.mark.filterwarnings("ignore:.*No candidate matches")
@pytest.mark.filterwarnings("ignore:.*seasons overlap or adjoin")
@pytest.mark.slow
def test_the_call_and_the_command_agree_and_history_is_settled_as_written(example, tmp_path):
    terms, daily = example / "terms.csv", example / "daily"
    load = ms.StdDevLoad(0.15)
    sheet = ms.price_sheet(terms, daily, forecast=2027, risk_load=load, process="gaussian")
    flags = "--load", "std-dev", "--multiplier", 0.15, "--save-model", tmp_path / "m.json"
    assert command(terms, "--daily", daily, *flags, "--out", tmp_path / "p.csv") == 0
    written = pd.read_csv(tmp_path / "p.csv", index_col=0)
    assert_allclose(written["premium"], sheet.pricing.table["premium"])
    assert written.loc["estate", "client"] == "Vineyard"
    again = ["price", str(terms), "--model", str(tmp_path / "m.json"), "--at", "2027"]
    assert main([*again, "--out", str(tmp_path / "q.csv")]) == 0
    assert (tmp_path / "q.csv").read_text() == (tmp_path / "p.csv").read_text()

    alba = pd.read_csv(daily / "Alba.csv", index_col=0, parse_dates=True)["tmax (C)"]
    summer = alba[alba.index.month.isin([6, 7, 8])]
    days = (summer >= 34).groupby(summer.index.year).sum()
    burn = sheet.portfolio.burn(sheet.indices, 2027, detrend=False)
    assert_allclose(burn.payouts["hot days"], (50_000 * (days - 24)).clip(0, 750_000))


def test_a_sheet_without_an_index_is_on_summers_hottest_day_in_the_unit_asked_for(
    three_stations, write
):
    def chance(strike, **options):
        path = write(f"site,strike,payout\nalba,{strike},1\n")
        sheet = ms.price_sheet(path, three_stations, forecast=2027, process="gaussian", **options)
        return sheet.pricing.table["trigger_probability"].item()

    in_fahrenheit = chance(104, units="F")
    assert in_fahrenheit == pytest.approx(chance(40), rel=0.05)
    assert chance(104, units="inches, Fahrenheit") == in_fahrenheit


@pytest.mark.parametrize(
    ("units", "message"), [("Farenheit", "'Farenheit', which is no unit"), ("F,C", "'F', 'C'")]
)
def test_units_that_would_go_unused_are_refused(example, write, units, message):
    path = write("site,strike,payout\nAlba,40,1\n")
    with pytest.raises(ms.InputError, match=message):
        ms.price_sheet(path, example / "daily" / "Alba.csv", forecast=2027, units=units)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Albany,40,1,above", "row 2.*'Albany' is not in.*'Alba'"),
        ("Alba,-3,1,below", "names no index"),
    ],
)
def test_a_wrong_site_or_a_frost_without_its_index_is_refused(example, write, row, message):
    with pytest.raises(ms.InputError, match=f"(?s){message}"):
        ms.price_sheet(
            write(f"site,strike,payout,direction\n{row}\n"), example / "daily", forecast=2027
        )


def test_given_sites_choose_the_stations_and_a_window_may_be_written_as_a_float(example, write):
    sites = ms.read_sites(example / "daily").loc[["Alba", "Duna", "Encina"]]
    path = write(
        "site,element,index,start,end,window,aggregate,strike,payout\n"
        "Alba,TMAX,max,06-01,08-31,3.0,min,38,1\n"
    )
    sheet = ms.price_sheet(path, example / "daily", forecast=2027, sites=sites, process="gaussian")
    peril = "TMAX max 06-01/08-31 window 3 aggregate min"
    assert sheet.indices.columns.tolist() == [(peril, site) for site in sites.index]


def test_the_coming_year_is_rounded_as_the_latest_were_and_history_not_at_all():
    levels = pd.DataFrame(np.random.default_rng(0).gumbel(30, 2, (150, 4)), range(1875, 2025))
    record = levels.round().where(levels.index.to_series() < 2013, levels.round(1), axis=0)
    assert Choices().resolution_of(record, future=False) == 1
    assert Choices().resolution_of(record, future=True) == pytest.approx(0.1)

    cover = ms.ProportionalContract(0, strike=20, tick=1)
    book = ms.Portfolio(ms.GEVMargin(30, 2, 0, resolution=1), [cover])
    assert_allclose(book.burn(record, detrend=False).yearly_total, record[0] - 20)


HEADER = "site,element,index,start,end,above,strike,limit,tick\n"


@pytest.mark.parametrize(
    ("terms", "year", "message"),
    [
        ("max,08-31,06-01,,36,38", 2027, "31 August over New Year to 1 June"),
        ("max,01-11,01-03,,40,42", 2027, "11 January over New Year to 3 January"),
        ("max,2028-06-01,2028-08-31,,40,42", 2027, "end in 2028, but all are priced for 2027"),
        ("count,07-01,07-31,34,10,50", 2027, "pays at most 21.00, so its cover of 40.00"),
        ("max,06-01,08-31,,40,42", 2020, "the fit has seen 2020"),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit leaves out")  # The files end within a long season.
def test_terms_that_are_likely_slips_warn(example, write, terms, year, message):
    path = write(f"{HEADER}Alba,TMAX,{terms},1\n")
    with pytest.warns(ms.MaxStableWarning, match=message):
        ms.price_sheet(path, example / "daily" / "Alba.csv", forecast=year)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}Alba,TMAX,max,2026-06-01,2027-08-31,,40,42,1", "longer than a year"),
        ("site,element,start,end,strike,payout\nAlba,TMAX,07-01,07-15,40,1", "column 'index'"),
        ("site,strike,payout,deductible\nAlba,40,10,1", "column 'layer'"),
        ("site,strike,payout\nAlba; Duna,40,1", "needs a column 'combine'"),
        (
            "name,site,type,strike,payout,layer,deductible\na,Alba,,40,5,L,\nL,,layer,,,,5",
            "takes all that the layer's members can pay",
        ),
    ],
)
def test_terms_that_would_be_priced_as_others_are_refused(example, write, text, message):
    with pytest.raises(ms.InputError, match=message):
        ms.price_sheet(write(text + "\n"), example / "daily", forecast=2027)


@pytest.mark.slow
def test_recent_seasons_that_lack_a_day_warn_and_can_be_admitted(example, write, tmp_path):
    daily = pd.read_csv(example / "daily" / "Alba.csv", index_col=0)
    daily.drop([f"{year}-07-04" for year in range(2015, 2021)]).to_csv(tmp_path / "Alba.csv")
    path = write(f"{HEADER}Alba,TMAX,count,06-01,08-31,34,24,39,1\n")
    with pytest.warns(ms.PricingWarning, match=r"Alba in 2020 \(1 day\).*min_coverage=0.98"):
        ms.price_sheet(path, tmp_path / "Alba.csv", forecast=2027)
    sheet = ms.price_sheet(path, tmp_path / "Alba.csv", forecast=2027, min_coverage=0.98)
    assert sheet.indices.notna().all(axis=None)


def test_a_table_of_another_index_is_refused(example, write, capsys):
    maxima = write("year,Alba\n2000,1\n")
    assert command(example / "terms.csv", "--maxima", maxima) == 1
    assert "does not say what it holds" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@pytest.mark.slow
def test_the_spanish_sheet_pays_what_a_separate_computation_says(data_dir):
    folder = data_dir / "term_sheets"
    sheet = ms.price_sheet(
        folder / "contracts.csv", data_dir / "spain_daily", forecast=2025, process="gaussian"
    )
    paid = pd.read_csv(folder / "paid.csv", index_col=0)
    ours = sheet.portfolio.burn(sheet.indices, 2025, detrend=False).payouts.loc[paid.index]
    assert_allclose(ours[paid.columns].where(paid.notna()), paid, atol=0.005, rtol=0)
    table = sheet.pricing.table
    assert (table["simulation_error"] < 0.005 * table["premium"]).all()
