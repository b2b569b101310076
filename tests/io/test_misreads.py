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


def test_flags_mean_something_only_where_the_publisher_is_known(write):
    rows = "".join(f"7;200107{day:02};30;{1 if day > 1 else 2}\n" for day in range(1, 21))
    with pytest.warns(DataWarning, match="dropped: 1 "):
        assert len(read_daily(write(f"NUM_POSTE;AAAAMMJJ;TX;QTX\n{rows}"))) == 19
    with pytest.warns(DataWarning, match="meaning is unknown"):
        assert len(read_daily(write(f"site;date;TX;QTX\n{rows}"))) == 20
    with pytest.raises(InputError, match="against 19 of its 20 readings"):
        read_daily(write(f"STAID;DATE;TX;Q_TX\n{rows}"))


def test_us_gusts_come_back_in_whole_miles_an_hour(write, month_line):
    path = write(month_line("USW00099001", 200107, "WSF5", {1: 259, 2: 268, 3: 192, 4: 400}))
    assert list(read_daily(path, "WSF5", "mph").iloc[:, 0]) == [58, 60, 43, pytest.approx(89.4775)]


def test_presumed_zeros_warn(write, month_line):
    path = write(month_line("USC00990001", 200107, "PRCP", {1: (0, "P 0"), 2: 0, 3: (0, "P 0")}))
    with pytest.warns(DataWarning, match="presumed.*2 at USC00990001"):
        assert len(read_daily(path, "PRCP")) == 3


def test_the_users_word_on_the_unit_wins(write):
    path = write("date,gust (m/s)\n2001-07-01,90\n")
    with pytest.warns(DataWarning, match="states m/s, but was read as source_units='km/h'"):
        assert read_daily(path, "GUST", "km/h", source_units="km/h").iat[0, 0] == 90
    tenths = write("date,tmax (0.1 C)\n2001-07-01,305\n")
    assert read_daily(tenths, source_units="C").iat[0, 0] == 30.5


def test_open_meteos_numbers_do_not_join_the_places_of_two_downloads(write, tmp_path):
    for year, place in (2000, "52.5,13.4"), (2001, "33.4,-112.0"):
        text = f"location_id,latitude,longitude\n0,{place}\n\nlocation_id,time,temperature_2m_max\n"
        write(f"{text}0,{year}-06-01,{year % 100}\n", f"{year}.csv")
    assert read_daily(tmp_path).max().to_dict() == {"52.5N 13.4E": 0, "33.4N 112W": 1}
    assert list(read_sites(tmp_path).index) == ["52.5N 13.4E", "33.4N 112W"]


def test_one_site_in_two_spellings(write):
    text = "site,{},tmax\nGENEVA,{},30\nGeneva,{},31\n"
    with pytest.warns(DataWarning, match="one site: 'Geneva' as 'GENEVA'"):
        assert list(read_daily(write(text.format("date", 20010701, 20010702)))) == ["GENEVA"]
    with pytest.warns(DataWarning, match="one site: 'Geneva' as 'GENEVA'"):
        assert list(read_maxima(write(text.format("year", 2001, 2002)))) == ["GENEVA"]
    with pytest.warns(DataWarning, match=r"one site: 'Geneva\.' as 'GENEVA'"):
        read_daily(write(text.format("date", 20010701, 20010702).replace("Geneva", "Geneva.")))
    with pytest.warns(DataWarning, match="kept apart"):
        assert read_daily(write(text.format("date", 20010701, 20010701))).shape == (1, 2)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Омск", "cp1251"),
        ("北京", "gb18030"),
        ("台北", "big5"),
        ("東京", "cp932"),
        ("서울", "cp949"),
    ],
)
def test_another_script_is_not_garbled_in_silence(write, name, encoding):
    with pytest.warns(DataWarning, match=f"encoding='{encoding}' gives '{name}'"):
        read_maxima(write(f"year,{name}\n1998,35\n", encoding=encoding))


def test_western_names_are_no_other_script(write):
    names = ["Évora", "São Tomé", "Växjö", "PRECIPITAÇÃO", "Saint-Étienne", "Ærø", "A – B", "«C»"]
    path = write(f"year,{','.join(names)}\n1998{',1' * len(names)}\n", encoding="cp1252")
    assert list(read_maxima(path)) == names


def test_one_stray_byte_does_not_spoil_utf_8(write):
    with pytest.warns(DataWarning, match="UTF-8 but for a few bytes"):
        maxima = read_maxima(write("year,Málaga,".encode() + b"Le\xf3n\n1998,1,2\n"))
    assert list(maxima) == ["Málaga", "León"]


ON_AN_INDEX = "site,element,index,start,end,strike,payout\nA,{},max,06-01,08-31,60,1000\n"


@pytest.mark.parametrize("element", ["TMXA", "TMAX.", "heat"])
def test_an_unknown_element_in_a_sheet_is_refused(write, element):
    with pytest.raises(InputError, match=f"row 2, column 'element': found '{element}'.*'TMIN'"):
        read_contracts(write(ON_AN_INDEX.format(element)))


@pytest.mark.parametrize(("element", "code"), [("T max", "TMAX"), ("gust", "WSFG")])
def test_a_sheet_names_its_element_as_the_daily_readings_do(write, element, code):
    (contract,) = read_contracts(write(ON_AN_INDEX.format(element)))
    assert contract.site == (f"{code} max 06-01/08-31", "A")


WITH_STEPS = 'site;strike;payout;steps\nA;{};{};\nB;;;"35: 500; {}: {}"\n'


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize(("strike", "level"), [("39,5", "36.5"), ("39.5", "36,5")])
def test_steps_may_keep_the_mark_that_they_were_typed_with(write, strike, level, decimal):
    path = write(WITH_STEPS.format(strike, "1 000", level, "2000"))
    flat, step = read_contracts(path, decimal=decimal)
    assert (flat.strike, flat.payout, dict(step.steps)) == (39.5, 1000, {35: 500, 36.5: 2000})


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize("money", [("1.125", "2000"), ("1,125", "2000"), ("1000", "2,125")])
def test_two_marks_in_a_sheet_are_refused_if_a_number_depends_on_them(write, money, decimal):
    path = write(WITH_STEPS.format("39,5", money[0], "36.5", money[1]))
    with pytest.raises(InputError, match="needs a number"):
        read_contracts(path, decimal=decimal)
