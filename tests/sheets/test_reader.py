import pytest

from maxstable import (
    CappedContract,
    Contract,
    DataWarning,
    FlatContract,
    InputError,
    ProportionalContract,
    read_contracts,
)
from maxstable.io.writing import write_csv
from maxstable.sheets.reader import contracts_table

BOOK = [
    FlatContract("013816", strike=107, payout=1000),
    CappedContract("B", strike=105.5, limit=110, tick=300),
    ProportionalContract("C", strike=102, tick=2500),
]


@pytest.mark.parametrize(
    "text",
    [
        "site,type,strike,limit,payout,tick\n013816,flat,107,,1000,\nB,capped,105.5,110,,300\n"
        "C,proportional,102,,,2500\n",
        "Our book\n\n Station ,TYPE,Strike (°F),Payout ($),Tick,Max Payout,Notes\n"
        '013816, Flat ,107,"$1,000",,"$1,000",new\nB,CAPPED,105.5,NA,$300,"$1,350.00"\n'
        'C,Proportional,102,-9999,"2,500"\n',
        "site;strike;limit;payout;tick;max_payout\n013816;107;;1.000 €;;\nB;105,5;110;;300;1.350\n"
        "C;102;;;2.500,00;\n",
    ],
)
def test_every_ordinary_form_gives_the_same_book(write, text):
    assert read_contracts(write(text)) == BOOK


def test_a_spreadsheet_strips_zeros_and_known_names_restore_them(workbook):
    path = workbook(book=[["site", "strike", "payout"], [13816, 107, 1000]])
    assert read_contracts(path, sites=["013816"]) == BOOK[:1]


def test_max_payout_below_the_strike(write):
    (cold,) = read_contracts(write("site,direction,strike,tick,max_payout\nA,Below,-5,100,800\n"))
    assert (cold.limit, cold.max_payout, cold.payoff(-7)) == (-13, 800, 200)


@pytest.mark.parametrize("terms", ["105,1500,300", "105,$110,300", "2,1000,5000"])
def test_a_limit_that_looks_like_money_warns(write, terms):
    with pytest.warns(DataWarning, match="row 2: the limit .* looks like money.*max_payout"):
        read_contracts(write(f"site,strike,limit,tick\nA,{terms}\n"))


@pytest.mark.parametrize("terms", ["2,8,500", "80,180,10", "0,10,1", "1200,2000,5"])
def test_a_wide_layer_does_not(write, terms):
    assert len(read_contracts(write(f"site,strike,limit,tick\nA,{terms}\n"))) == 1


def test_a_column_that_would_change_the_price_is_not_ignored_in_silence(write):
    with pytest.warns(DataWarning, match="'directon' has no effect"):
        read_contracts(write("site,strike,payout,directon\nA,0,10,below\n"))
    with pytest.raises(InputError, match=r"'limit' if it is a level.*'max_payout' if it is money"):
        read_contracts(write("site,strike,tick,cap\nA,100,10,110\n"))


@pytest.mark.parametrize(
    "text", ["site;strike;payout\nA;105,5;$1,000", "site,strike,payout\nA,9.5,€1.000"]
)
def test_a_thousand_is_never_read_as_one(write, text):
    with pytest.raises(InputError, match=r"column 'payout'.*decimal="):
        read_contracts(write(text))


def test_all_bad_rows_are_listed_at_once(write):
    rows = {
        "a,A,flat,hot,,10,,,": "column 'strike': found 'hot'",
        "b,A,bond,100,,10,,,": "column 'type': found 'bond'",
        "c,A,flat,100,,,,,": "column 'payout': a flat contract needs a payout",
        "d,A,proportional,100,110,,5,,": "column 'limit': found 110, but a proportional",
        "e,A,capped,100,,,5,,": "column 'limit': a capped contract needs a limit or a max_payout",
        "f,A,capped,100,90,,5,,": "limit must be above the strike 100",
        "g,A,capped,100,110,,5,60,": "column 'max_payout': found 60, but the limit of 110",
        "h,A,capped,100,,,0,60,": "column 'tick': found 0",
        "i,A,flat,100,,10,,,up": "column 'direction': found 'up'",
        "j,,flat,100,,10,,,": "column 'site': found nothing",
        "b,A,flat,100,,10,,,": "column 'name': 'b' is also the name in row 3",
    }
    header = "name,site,type,strike,limit,payout,tick,max_payout,direction"
    with pytest.raises(InputError) as error:
        read_contracts(write("\n".join([header, *rows])))
    lines = str(error.value).splitlines()[1:]
    for row, (line, problem) in enumerate(zip(lines, rows.values(), strict=True), start=2):
        assert line.startswith(f"  row {row}")
        assert problem in line


def test_the_table_of_a_book_reads_back(tmp_path):
    book = [*BOOK, FlatContract("-A", strike=-0.1, payout=1.125, direction="below", name="=A1")]
    write_csv(contracts_table(book), tmp_path / "book.csv", index=False)
    assert read_contracts(tmp_path / "book.csv") == book
    with pytest.raises(InputError, match="no columns for a Contract"):
        contracts_table([Contract("A")])
