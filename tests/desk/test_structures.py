"""Sheets of degree days, events, phases, swaps and positions, by both methods."""

import re

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main
from maxstable.contracts.base import sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import settle_years
from maxstable.desk.fitting import on_indices
from maxstable.sheets.reader import read_sheet

HEADER = "name,site,element,index,start,end,year,above,below,and,min_days,type,strike,tick,points"
HEADER += ",max_payout,side,share,layer"
COOLING = {
    "index": "cdd",
    "start": "07-01",
    "end": "07-20",
    "type": "swap",
    "strike": 150,
    "tick": 10,
}
HEAT = {"element": "TMAX", "index": "total", "above": "07-01: 30; 11 July: 32", "and": "tmin >= 15"}
HEAT |= {"type": "", "strike": "", "tick": "", "points": "10: 0; 30: 1000; 50: 4000"}
EVENTS = {"element": "TMAX", "index": "events", "above": 33, "min_days": 2, "type": "capped"}
EVENTS |= {"strike": 0, "max_payout": 20, "share": "50%"}
HEDGE = {"side": "Bought", "share": 0.5, "max_payout": 400}


def sheet(*rows):
    filled = [{"name": f"r{k}", "site": "Alba"} | COOLING | row for k, row in enumerate(rows)]
    return pd.DataFrame(filled, columns=HEADER.split(",")).to_csv(index=False)


def test_each_column_gives_its_object(write):
    rows = (
        {"max_payout": 400},
        HEDGE,
        HEAT,
        EVENTS | {"year": 2028},
        {"type": "linear", "index": "cat"},
    )
    july = ("07-01", "07-20")
    swap = {
        "site": (str(ms.TotalIndex("TMEAN", july, above=65)), "Alba"),
        "strike": 150,
        "tick": 10,
    }
    heat = ms.TotalIndex("TMAX", july, above={"07-01": 30, "07-11": 32}, when="TMIN >= 15")
    events = ms.EventIndex("TMAX", july, above=33, min_days=2, years_ahead=1)
    assert ms.read_contracts(write(sheet(*rows)), year=2027, units="F") == [
        ms.SwapContract(**swap, cap=400, name="r0"),
        ms.Position(ms.SwapContract(**swap, cap=400, name="r1"), -0.5),
        ms.LinearContract((str(heat), "Alba"), points={10: 0, 30: 1000, 50: 4000}, name="r2"),
        ms.Position(
            ms.CappedContract((str(events), "Alba"), strike=0, limit=2, tick=10, name="r3"), 0.5
        ),
        ms.ProportionalContract(
            ("TMEAN total 07-01/07-20", "Alba"), strike=150, tick=10, name="r4"
        ),
    ]


def test_decimal_commas_and_no_column_of_elements(write):
    text = "site;index;start;end;below;points;share\n"
    text += 'A;hdd;11-01;03-31;"11-01: 15,5; 01-01: 18";"900,5: 0; 1000: 1.500,50";0,25\n'
    (position,) = ms.read_contracts(write(text))
    assert (position.share, position.contract.points) == (0.25, {900.5: 0, 1000: 1500.5})
    assert position.site[0] == "TMEAN total 11-01/03-31 below 11-01: 15.5; 01-01: 18"


def test_a_member_has_the_year_of_its_layer(write):
    text = "name,site,index,start,end,year,type,strike,tick,side,layer\n"
    text += "a,A,cat,07-01,07-31,,,1,1,,all\nall,,,,,2028,layer,,,bought,\n"
    with pytest.warns(ms.DataWarning, match="end in 2028, and none in 2027"):
        (layer,) = ms.read_contracts(write(text), year=2027)
    assert (layer.share, members_of(layer)[0].site[0][-13:]) == (-1, "years_ahead 1")


@pytest.fixture(scope="module")
def alba(three_stations):
    return three_stations / "Alba.csv"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (HEAT | {"above": "07-11: 32; 07-01: 30"}, "'above': The phases are out of order"),
        (HEAT | {"above": "07-01: 30; 08-01: 32"}, "'above': .*1 August is outside the season"),
        (HEAT | {"above": "07-01: 30; 32"}, "'above': it needs each phase's first day"),
        (HEAT | {"above": "07-01: hot"}, "'above': found 'hot'"),
        (HEAT | {"and": "TMIN >= warm"}, "'and': A condition is"),
        (HEAT | {"and": "SNOW > 0"}, "'and': found 'SNOW'"),
        (HEAT | {"and": "GUST > 20"}, "'and': it needs WSFG, which the daily files lack"),
        (HEAT | {"index": "max", "above": ""}, "'and': the index 'max' takes no"),
        (HEAT | {"points": "10: 0; 50: 1; 30: 2"}, "'points': the levels .* out of order"),
        (EVENTS | {"strike": 8}, "'strike': .* from 0 to 7 events"),
        (EVENTS | {"index": "count"}, "min_days has no meaning"),
        ({"above": 65}, "'above': the base 65 seems to be in another unit"),
        ({"below": 18}, "'below': the base of cdd goes in the column 'above'"),
        ({"index": "cat", "above": 18}, "'above': cat has no base"),
        ({"element": "PRCP"}, "'element': .* an index of temperature"),
        ({"side": "long"}, "'side': found 'long', but it needs one of 'sold', 'bought'"),
        ({"share": 50}, "'share': found '50'"),
        ({"side": "bought", "share": -1}, "'share': .* the side gives the sign"),
        ({"year": 2028}, "'year': .* prices one year, 2027. Price several with method='daily'"),
    ],
)
def test_a_slip_names_its_row_and_cause(write, alba, row, message):
    terms = write(sheet(EVENTS, row))
    with pytest.raises(ms.InputError, match=f"row 3.*{message}"):
        ms.price_sheet(terms, alba, forecast=2027)


def test_the_usual_base_needs_a_unit_but_a_wrong_one_is_seen_without(write):
    days = write("date,tmax,tmin\n2025-07-01,95,70\n", "Alba.csv")
    for row, message in ({}, "cdd needs a base"), ({"above": 18}, "seem to be in F"):
        with pytest.raises(ms.InputError, match=message):
            ms.price_sheet(write(sheet(row)), days, forecast=2027)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["index", "daily"])
@pytest.mark.filterwarnings("ignore:The book has different indices")
@pytest.mark.usefixtures("no_pictures", "few_years", "few_refits")
def test_from_a_sheet_to_a_report_a_workbook_and_a_saved_book(
    write, alba, tmp_path, capsys, method
):
    rows = [{"max_payout": 400}, HEDGE, HEAT, EVENTS | {"year": 2028 if method == "daily" else ""}]
    terms = str(write(sheet(*rows)))
    report, out, saved = (str(tmp_path / name) for name in ("a.html", "a.xlsx", "a.json"))
    command = ["price", terms, "--daily", str(alba), "--forecast", "2027", "--method", method]
    command += ["--load", "std-dev", "--multiplier", "0.1", "--simulated-years", "4000"]
    assert main([*command, "--report", report, "--out", out, "--save-model", saved]) == 0
    book = pd.read_excel(out, None, index_col=0)
    premiums = book["Premiums"].loc[:, ["Expected payout", "Risk load"]]
    assert premiums.loc["r1"].tolist() == pytest.approx((-premiums.loc["r0"] / 2).tolist())
    assert book["Terms"].loc["r1", ["Cap", "Side", "Share"]].tolist() == [400, "bought", 0.5]
    days = {
        element: ms.read_daily(alba, element)["Alba"]["2020-07-01":"2020-07-20"]
        for element in ("TMAX", "TMIN")
    }
    cooling = ((days["TMAX"] + days["TMIN"]) / 2 - 18).clip(lower=0).sum()
    assert book["History"].at[2020, "r1"] == pytest.approx(
        -np.clip(10 * (cooling - 150), -400, 400) / 2
    )
    text = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "a.html").read_text("utf-8")).split())
    for words in (
        "Cooling degree days (total excess of daily mean temperature above 18 °C)",
        "up to 400 either way. The book’s share is 50%. Bought, so the book receives",
        "above 30 °C from 1 July, then 32 °C from 11 July on days with daily low at or above 15 °C",
        "A hedge: its load is negative",
    ):
        assert words in text
    assert ("the seasons of 2027 to 2028" in text) == (method == "daily")
    quotes = str(tmp_path / "quotes.csv")
    assert main(["quote", terms, "--model", saved, "--at", "2027", "--out", quotes]) == 0
    assert "fair_strike" in capsys.readouterr().out
    again = pd.read_csv(quotes, index_col=0)["expected_payout"]
    assert again.tolist() == pytest.approx(premiums["Expected payout"][:-1].tolist())


@pytest.mark.filterwarnings("ignore::maxstable.DataWarning")
@pytest.mark.parametrize(
    ("name", "folder"), [("structures", "spain_daily"), ("crop", "daily/netherlands")]
)
def test_history_matches_a_separate_computation(data_dir, name, folder):
    terms = read_sheet(data_dir / f"term_sheets/{name}.csv", year=2025)
    paid = pd.read_csv(data_dir / f"term_sheets/{name}_paid.csv", index_col=0)
    contracts, readings = on_indices(terms), {}
    titles = {"tmax": "TMAX", "tmin": "TMIN", "prcp": "PRCP", "gust": "WSFG", "humidity": "RH"}
    for index, station in sites_of(contracts):
        days = pd.read_csv(data_dir / folder / f"{station}.csv.gz", index_col=0, parse_dates=True)
        daily = {
            titles[title.split()[0]]: own.groupby(level=0).first() for title, own in days.items()
        }
        complete = type(index)(**index.get_params() | {"min_coverage": 1})
        readings[index, station] = complete(daily).reindex(paid.index).to_numpy()
    by_name = {c.name: c for whole in contracts for c in (whole, *members_of(whole))}
    for column in paid:
        found = settle_years(by_name[column], readings)
        np.testing.assert_allclose(found, paid[column], rtol=0, atol=0.005, err_msg=column)


def test_a_layer_over_swaps_says_that_it_is_an_option(write):
    text = "name,site,type,strike,tick,layer\na,A,swap,1,1,both\nb,B,swap,1,1,both\nboth,,layer,,,"
    with pytest.warns(ms.DataWarning, match="'both' never pays less than 0"):
        (layer,) = ms.read_contracts(write(text))
    assert layer.payout_in_words(None) == "Pays that total, but never less than 0"
