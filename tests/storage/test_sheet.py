"""A sheet of terms: indices, steps, baskets and layers, and the row and cause of each fault."""

import pandas as pd
import pytest

import maxstable as ms
from maxstable.storage.contracts import read_book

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
    contracts, notes = read_book(write(text))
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
