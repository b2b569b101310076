"""A sheet of terms: indices, steps, baskets and layers, and the row and cause of each fault."""

import pandas as pd
import pytest

import maxstable as ms
from maxstable.sheets.reader import read_sheet

HEADER = (
    "name,site,combine,weights,element,index,start,end,above,type,direction,strike,payout,steps,"
    "max_payout,deductible,layer"
)
SUMMER = "TMAX max 06-01/08-31"


def sheet(*rows):
    defaults = {"element": "TMAX", "index": "max", "start": "06-01", "end": "08-31"}
    flat = defaults | {"site": "A", "strike": 40, "payout": 10}
    filled = [row if row.get("type") == "layer" else flat | row for row in rows]
    return pd.DataFrame(filled, columns=HEADER.split(",")).to_csv(index=False)


STEPS = {"strike": "", "payout": "", "steps": "40: 100; 42.5: 250,000"}
LAYER = {"name": "cap", "type": "layer", "max_payout": 15, "deductible": 2}


def test_every_kind_of_row(write):
    text = sheet(
        {"name": "steps", **STEPS},
        {"name": "mean", "site": "A; b", "combine": "Mean", "weights": "2; 1"},
        {"name": "outer", "type": "layer"},
        {"name": "days", "index": "count", "above": 37.5, "strike": 9, "layer": "cap"},
        LAYER | {"layer": "outer"},
    )
    days = ms.FlatContract(
        ("TMAX count 06-01/08-31 above 37.5", "A"), strike=9, payout=10, name="days"
    )
    basket = ms.Basket([(SUMMER, "A"), (SUMMER, "B")], "mean", [2, 1])
    assert ms.read_contracts(write(text), sites=["A", "B"]) == [
        ms.StepContract((SUMMER, "A"), steps={40: 100, 42.5: 250_000}, name="steps"),
        ms.FlatContract(basket, strike=40, payout=10, name="mean"),
        ms.Layer([ms.Layer([days], deductible=2, limit=15, name="cap")], name="outer"),
    ]


@pytest.mark.parametrize("start", ["6-1", "2026-06-01", "1-Jun", "June 1"])
def test_a_day_as_a_spreadsheet_rewrites_it(write, start):
    assert ms.read_contracts(write(sheet({"start": start})))[0].site == (SUMMER, "A")


def test_steps_with_a_decimal_comma(write):
    text = 'site;direction;steps\nA;below;"-5,5: 1.000,50; -7: 2.000,00"\n'
    assert ms.read_contracts(write(text))[0].steps == {-5.5: 1000.5, -7: 2000}


def test_an_old_sheet_whose_columns_have_new_names_keeps_its_meaning(write):
    text = "site,type,strike,limit,tick,start,deductible\nA;B,layer,40,43,10,2027-06-01,5\n"
    with pytest.warns(ms.DataWarning, match="'start', 'deductible' has no effect"):
        (contract,) = ms.read_contracts(write(text))
    assert contract == ms.CappedContract("A;B", strike=40, limit=43, tick=10)


def test_other_columns_are_carried_through(write):
    text = "name,site,strike,payout,client,region\none,A,104,10,0042,north\n"
    sheet = read_sheet(write(text))
    contracts, notes = sheet.contracts, sheet.notes
    table = ms.Portfolio(ms.GEVMargin(100, 2, 0), contracts, notes=notes).price().table
    assert table.loc["one", ["client", "region"]].tolist() == ["0042", "north"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"site": "A; Z", "combine": "max"}], "'Z' is not in"),
        ([{"site": "A; a", "combine": "max"}], "more than once"),
        ([{"site": "A; B"}], "'combine': a basket needs"),
        ([{"site": "A; B", "combine": "mean", "weights": "1; 2; 3"}], "2 sites but 3 weights"),
        ([{"site": "A; B", "combine": "mean", "weights": "1; x"}], "'weights': found 'x'"),
        ([LAYER], "the layer is empty"),
        ([{"layer": "caps"}, LAYER], "no layer 'caps'.*'cap'"),
        ([LAYER | {"layer": "cap"}], "'cap' is inside itself"),
        ([LAYER | {"strike": 1}, {"layer": "cap"}], "a layer has just"),
        ([{"deductible": 5}], "a flat contract has no deductible"),
        ([STEPS | {"steps": "40: 1; 44: 3; 42: 2"}], "out of order"),
        ([STEPS | {"direction": "below"}], "out of order"),
        ([STEPS | {"steps": "40; 42"}], "needs levels and amounts"),
        ([STEPS | {"steps": "40: 250.000"}], "tell thousands from decimals"),
        ([{"index": "count"}], "'above': a count needs a threshold"),
        ([{"index": "spell", "above": 35, "strike": 93}], "from 0 to 92 days"),
        ([{"index": "median"}], "index must be one of"),
        ([{"above": 35}], "above has no meaning"),
        ([{"start": "01/06"}], "'start': found '01/06'"),
        ([{"end": ""}], "'end': an index needs"),
    ],
)
def test_a_fault_names_its_row_and_cause(write, rows, message):
    with pytest.raises(ms.InputError, match=f"(?s)row 2.*{message}"):
        ms.read_contracts(write(sheet(*rows)), sites=["A", "B"])


def dated(*rows, more=""):
    lines = [f"A,TMAX,max,40,1,{row}" for row in rows]
    return "\n".join([f"site,element,index,strike,payout,start,end{more}", *lines, ""])


@pytest.mark.parametrize(
    "dates",
    [
        "1 June 2025,31 August 2025",
        '"June 1, 2025","Sunday, August 31st, 2025"',
        "2025/06/01,2025/8/31",
        "01/06/2025,31/08/2025",
        "6/1/25,8/31/25",
        "01.06.2025,31.08.2025",
        "1-Jun-25,2025-Aug-31",
        "20250601,2025-08-31T00:00:00",
        "45809,45900",
        "1st of June 2025,Aug-31",
    ],
)
def test_full_dates_in_ordinary_spellings(write, dates):
    with pytest.warns(ms.DataWarning, match="end in 2025, but all are priced for 2026"):
        (contract,) = read_sheet(write(dated(dates)), year=2026, one_year=True).contracts
    assert contract.site == (SUMMER, "A")


def test_dates_of_excel_are_read_unless_it_converted_only_some(tmp_path):
    path, row = tmp_path / "terms.xlsx", {"site": "A", "element": "TMAX", "index": "max"}
    row |= {"strike": 40, "payout": 1, "start": pd.Timestamp("2025-06-01")}
    pd.DataFrame([row | {"end": pd.Timestamp("2025-08-31")}]).to_excel(path, index=False)
    assert ms.read_contracts(path)[0].site == (SUMMER, "A")
    swapped = {"start": pd.Timestamp("2025-01-06"), "end": "31/08/2025"}
    pd.DataFrame([row | swapped]).to_excel(path, index=False)
    with pytest.raises(ms.InputError, match=r"row 2.*'2025-01-06' is ambiguous"):
        ms.read_contracts(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("01/06/2025,01/09/2025"), "row 2, column 'start': '01/06/2025' is ambiguous"),
        (dated("1/6/2025,31/8/2025", "6/15/2025,8/31/2025"), "'1/6/2025' is ambiguous"),
        (dated("2025-06-01,2025-08-31", "1 June 2026,08-31"), "row 3.*2026.*one year, 2025"),
        (dated("2025-11-01,2025-12-31", "2026-01-01,2026-03-31"), "row 3.*method='daily'"),
        (dated("06-01,08-31,2025", "06-01,08-31,2027", more=",Year"), "row 3, column 'Year'"),
        ("site,strike,payout,season\nA,1,1,Summer 2025\nA,1,1,Summer 2026\n", "row 3.*2026"),
        ("site,strike,payout,end\nA,1,1,31/08/2025\nA,1,1,31/08/2026\n", "row 3.*2026"),
        (dated("2025-06-01,2026-06-01"), "longer than a year"),
        (dated("2025-08-31,2025-06-01"), "ends before it starts"),
        (dated("2025-06-01,2025-08-31,2026", more=",year"), "but the season ends in 2025"),
        (dated("06-01,08-31,2025/26", more=",year"), "more than one season"),
        (dated("11-01,03-31,2025-2027", more=",years"), "more than one season"),
        (dated("06-01,08-31,3 years", more=",term"), "row 2, column 'term': found '3 years'"),
        (dated("06-01,08-31,36M", more=",Tenor"), "more than one season"),
        (dated("06-01,08-31,3", more=",Duration (years)"), "more than one season"),
        (dated("06-01,08-31,two-year", more=",Policy term"), "more than one season"),
        (dated("06-01,08-31,yes", more=",multi-year"), "more than one season"),
        (sheet({"layer": "cap"}, LAYER | {"start": "2025-06-01", "end": "2027-08-31"}), "row 3"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_several_years_and_ambiguous_dates_are_refused(write, text, message):
    with pytest.raises(ms.InputError, match=message):
        read_sheet(write(text), one_year=True)


def test_a_winter_and_the_summer_after_it_are_one_year(write):
    rows = "2025-11-01,2026-03-31,2025,", "11-01,02-29,2025/26,1 year", "06-01,08-31,2026,annual"
    sheet = read_sheet(write(dated(*rows, more=",year,term")), year=2026)
    contracts, notes = sheet.contracts, sheet.notes
    assert [c.site[0][-11:] for c in contracts] == ["11-01/03-31", "11-01/02-29", "06-01/08-31"]
    assert notes["year"].tolist() == ["2025", "2025/26", "2026"]


@pytest.mark.parametrize(("title", "cell"), [("term", "long"), ("tenor", "3"), ("deal", "3 years")])
def test_a_length_that_is_not_understood_warns(write, title, cell):
    with pytest.warns(ms.DataWarning, match=f"'{title}' has no effect"):
        ms.read_contracts(write(dated(f"06-01,08-31,{cell}", more=f",{title}")))


def test_a_list_may_have_an_item_on_each_line_of_its_cell(workbook):
    path = workbook(terms=[["site", "steps"], ["A", "35: 500\n36.5: 2000"]])
    assert dict(ms.read_contracts(path)[0].steps) == {35: 500, 36.5: 2000}
