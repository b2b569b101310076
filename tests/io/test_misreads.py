"""Files whose numbers do not mean what they seem to."""

import pytest

from maxstable import read_contracts, read_daily, read_maxima, read_sites
from maxstable.exceptions import DataWarning, InputError


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("Payout ($000)", "5", "read as they stand"),
        ("Payout (k€)", "5", "read as they stand"),
        ("Payout ($m)", "5", "read as they stand"),
        ("Tick ($ per 0.1 mm)", "5", "read as they stand"),
        ("Payout ($/°F)", "5", "flat amount"),
        ("tick,Limit ($)", "1,50", "looks like money"),
        ("payout", "$5\nB,30,€5", "one currency"),
    ],
)
def test_money_that_is_not_as_it_stands_warns(write, columns, cells, message):
    with pytest.warns(DataWarning, match=message):
        read_contracts(write(f"site,strike,{columns}\nA,30,{cells}\n"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("title", ["Tick (USD)", "Tick ($/mm)", "Tick ($ per m/s)"])
def test_a_plain_unit_of_money_does_not_warn(write, title):
    assert read_contracts(write(f"site,strike,{title}\nA,30,$5\n"))[0].tick == 5


@pytest.mark.parametrize(
    "text", ["site,strike,payout\nA,30,2.500\n", "site;strike;payout\nA;30.5;2.500\n"]
)
def test_a_payout_with_three_decimals_is_not_taken_for_small_change(write, text):
    with pytest.raises(InputError, match=r"column 'payout'.*decimal="):
        read_contracts(write(text))
    assert read_contracts(write(text), decimal=".")[0].payout == 2.5


def test_a_given_mark_yields_only_where_no_money_depends_on_it(write):
    sites = read_sites(write("site,x,y\nA,1.125,2.5\n"), decimal=",")
    assert sites.loc["A"].tolist() == [1.125, 2.5]
    for text in "site,strike,payout\nA,30.5,2.500\n", "site;strike;payout\nA;30.5;2.125\n":
        with pytest.raises(InputError, match="row 2"):
            read_contracts(write(text), decimal=",")


def test_a_number_in_a_workbook_is_never_taken_for_thousands(workbook):
    assert read_maxima(workbook(a=[["year", "A"], [1998, 1.125]]), decimal=",").iat[0, 0] == 1.125
    with pytest.raises(InputError, match="row 3"):
        read_maxima(workbook(a=[["year", "A"], [1998, 1.125], [1999, "2,5"]]))


def test_maxima_may_not_change_unit(write):
    with pytest.raises(InputError, match="row 3, column 'unit'"):
        read_maxima(write("site,year,value,unit\nA,1998,101,F\nA,1999,38,C\n"))


def test_a_code_of_nines_is_not_a_cloudburst(write):
    text = "date,prcp\n2001-07-01,{}\n2001-07-02,99.99\n2001-07-03,0\n"
    with pytest.warns(DataWarning, match="code for missing"):
        assert read_daily(write(text.format(1.5)), "PRCP").max(axis=None) == 1.5
    assert read_daily(write(text.format(60)), "PRCP").max(axis=None) == 99.99


@pytest.mark.parametrize("place", ["-94,305;43,068", "-94.305;43.068", "94,305°W;43,068°N"])
def test_degrees_with_three_decimals_are_not_in_doubt(write, place):
    sites = read_sites(write(f"site;lon;lat\nA;{place}\n"))
    assert sites.loc["A"].tolist() == [-94.305, 43.068]
