"""Daily tables in no publisher's layout, and reading several files at once."""

import gzip
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily

EXPECTED = pd.DataFrame(
    {"007": [30.5, np.nan, 31], "B": [np.nan, np.nan, 20]},
    index=pd.date_range("2001-07-11", "2001-07-13"),
)


def assert_expected(daily):
    assert list(daily.index) == list(EXPECTED.index)
    assert list(daily.columns) == list(EXPECTED.columns)
    np.testing.assert_array_equal(daily, EXPECTED)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("date,007,B\n2001-07-11,30.5,\n2001-07-13,31,20\n", None),
        ("Date,007 (°C),B [deg C]\n2001-07-13,31,20\n2001-07-11,30.5,-9999\n", "C"),
        ("date,tmax_007,tmax_B,tmin_B\n2001-07-11,30.5,M,1\n2001-07-13,31,20,2\n", None),
        ("Year;Month;Day;007;B\n2001;7;11;30,5;\n2001;Jul;13;31;20\n", None),
        ("site,date,tmax_f\n007,20010711,30.5\n007,20010713,31\nB,20010713,20\n", "F"),
        ("id,date,Max Temp (0.1 C)\n007,20010711,305\n007,20010713,310\nB,20010713,200\n", "C"),
        (
            "station,date,element,value,unit\n007,20010711,TMAX,30.5,C\n007,20010713,TMAX,31,C\n"
            "B,20010713,TMAX,20,C\nB,20010713,TMAX,20,C\nB,20010712,PRCP,5,mm\n",
            "C",
        ),
    ],
)
def test_long_and_wide_tables(write, text, units):
    daily = read_daily(write(text))
    assert_expected(daily)
    assert daily.attrs.get("units") == units


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y-%m-%dT23:00-05:00",
    ],
)
def test_spellings_of_dates(write, spelling):
    assert_expected(read_daily(write(EXPECTED.to_csv(index_label="date", date_format=spelling))))


def test_dates_in_a_workbook(workbook):
    rows = [[datetime(2001, 7, 11), 30.5, None], [datetime(2001, 7, 13), 31, 20]]
    assert_expected(read_daily(workbook(data=[["Date", "007", "B"], *rows])))


def test_day_and_month_are_not_told_apart_by_a_guess(write):
    path = write("date,tmax\n01/02/2001,5\n02/02/2001,6\n")
    with pytest.raises(InputError, match=r"'01/02/2001' could have the day or.*date_format="):
        read_daily(path)
    assert read_daily(path, date_format="%d/%m/%Y").index[0] == pd.Timestamp("2001-02-01")
    assert read_daily(path, date_format="%m/%d/%Y").index[0] == pd.Timestamp("2001-01-02")


def test_two_digit_years_need_a_format_and_lie_in_the_past(write):
    path = write("date,tmax\n31/12/67,5\n01/01/68,6\n")
    with pytest.raises(InputError, match="date_format="):
        read_daily(path)
    assert list(read_daily(path, date_format="%d/%m/%y").index.year) == [1967, 1968]


def test_columns_can_be_named(write):
    path = write("gauge,when,reading\n007,20010711,30.5\n007,20010713,31\nB,20010713,20\n")
    with pytest.raises(InputError, match="date_column="):
        read_daily(path)
    with pytest.raises(InputError, match="value_column="):
        read_daily(path, date_column="when")
    assert_expected(
        read_daily(path, date_column="when", site_column="gauge", value_column="reading")
    )
    wide = write("date,TX,Wind River\n2001-07-11,30,20\n")
    assert list(read_daily(wide, value_column=["TX", "Wind River"])) == ["TX", "Wind River"]


@pytest.mark.parametrize(
    ("element", "title", "units", "value"),
    [
        ("TMAX", "tmax (C)", "°F", 95),
        ("TMAX", "tmax (C)", "K", 308.15),
        ("TMIN", "Min Temp °F", "C", 1.666666667),
        ("PRCP", "rain (cm)", "mm", 350),
        ("PRCP", "precip_in", "mm", 889),
        ("GUST", "gust (m/s)", "km/h", 126),
        ("GUST", "gust_kt", "km/h", 64.82),
        ("GUST", "wind gust (mph)", "km/h", 56.32704),
    ],
)
def test_conversions(write, element, title, units, value):
    assert read_daily(write(f"date,{title}\n2001-07-11,35\n"), element, units).iat[0, 0] == value


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,tmax\n2001-07-11,305\n", {}, "impossible in any usual unit.*source_units="),
        ("date,tmax (C)\n2001-07-11,95\n", {}, "impossible in C"),
        ("date,tmax (Réaumur)\n2001-07-11,25\n", {}, "not a known unit.*source_units="),
        ("date,tmax_c,tmax_f\n2001-07-11,35,95\n", {}, "'tmax_c', 'tmax_f'.*value_column="),
        ("date,tmax,unit\n2001-07-11,35,C\n2001-07-12,95,F\n", {}, "row 3, column 'unit'"),
        ("date,tmin,prcp\n2001-07-11,5,0\n", {}, "has no TMAX; it has 'TMIN', 'PRCP'"),
        ("date,temperature,humidity\n2001-07-11,25,50\n", {}, "value_column="),
        ("SOUID,DATE,TG,Q_TG\n1,20010711,55,0\n", {}, "value_column="),
        ("date,tmax\n2001-07-11,NA\n", {}, "no valid reading"),
        ("date,tmax\n2001-07-11,5\n2001-07-11,6\n", {}, "both 5 and 6 on 2001-07-11"),
        ("date,tmax\n2001-07-11 06:00,5\n2001-07-11 07:00,6\n", {}, "no day has all that are due"),
        ("date,tmax\n2001-02-28,5\n2001-02-29,x\n", {}, "row 3, column 'date'.*\n.*column 'tmax'"),
        ("date,tmax\n13/02/2001,5\n14/02/2001,5\n02/15/2001,6\n", {}, "row 4, column 'date'"),
        ("year,month,day,tmax\n2001,13,1,5\n", {}, "row 2: .*month '13'.* not a date"),
        ("date,tmax\n2001-07-11,5\n", {"element": "SNOW"}, "element must be one of"),
        ("date,tmax\n2001-07-11,5\n", {"units": "mm"}, "units for TMAX must be one of 'C'"),
        ("date,tmax\n2001-07-11,5\n", {"units": "0.1 C"}, "units for TMAX"),
        ("date,tmax\n2001-07-11,5\n", {"date_format": "%Q"}, "date_format='%Q' cannot"),
    ],
)
def test_refusals(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read_daily(write(text), **options)


@pytest.mark.parametrize("code", ["999.9", "-99"])
def test_an_unlisted_code_for_missing_is_dropped_with_a_warning(write, code):
    with pytest.warns(DataWarning, match=f"impossible.*{code} on 2001-07-12"):
        daily = read_daily(write(f"date,tmax\n2001-07-11,90\n2001-07-12,{code}\n"))
    assert daily.to_numpy().tolist() == [[90]]


def test_flags_of_unknown_meaning_warn(write):
    with pytest.warns(DataWarning, match="flags 'bad', 'ok' in column 'tmax_flag'"):
        read_daily(write("date,tmax,tmax_flag\n2001-07-11,30,ok\n2001-07-12,45,bad\n"))


def test_a_folder_gives_its_daily_files(write, tmp_path, month_line, station_line):
    write("date,tmax (C)\n2001-07-11,30.5\n2001-07-13,31\n", "007.csv")
    write(gzip.compress(b"date,tmax (C)\n2001-07-13,20\n"), "B.csv.gz")
    write(station_line("ZZ000099001", 1, 2), "ghcnd-stations.txt")
    write("For example:\ndate,tmax (C)\n2001-01-01,5\n", "README.md")
    write(b"\0\1", ".DS_Store")
    assert_expected(read_daily(tmp_path))
    assert_expected(read_daily(tmp_path / "*.csv*"))

    write("Checked each day of the year, month by month\nand found to be in order\n", "log.txt")
    write(month_line("ZZ000099001", 200107, "PRCP", {1: 0}), "rain.dly")
    with pytest.warns(DataWarning, match=r"left out.*log\.txt(?s:.*)rain\.dly has no TMAX"):
        assert_expected(read_daily(tmp_path))

    write("date,tmax\n2001-07-11,hot\n", "damaged.csv")
    with pytest.raises(InputError, match=r"damaged\.csv, row 2"):
        read_daily(tmp_path)


def test_files_of_one_site_are_joined_and_the_first_one_counts(write):
    old = write("site,date,tmax\nA,2001-07-11,1\nA,2001-07-12,2\n", "old.csv")
    new = write("site,date,tmax\nA,2001-07-12,9\nA,2001-07-13,3\n", "new.csv")
    with pytest.warns(DataWarning, match=r"new\.csv disagrees.*2001-07-12"):
        assert list(read_daily([old, new])["A"]) == [1, 2, 3]


def test_files_in_different_units_are_not_mixed(write):
    celsius, fahrenheit, unstated = (
        write(f"date,tmax{unit}\n2001-07-11,50\n", f"{n}.csv")
        for n, unit in enumerate(["_c", "_f", ""])
    )
    with pytest.raises(InputError, match=r"not in one unit: C in .*; F in .*Choose units="):
        read_daily([celsius, fahrenheit])
    with pytest.raises(InputError, match=r"none stated.*source_units="):
        read_daily([celsius, unstated])
    with pytest.warns(DataWarning, match=r"0\.csv states C, which was believed"):
        daily = read_daily([celsius, fahrenheit, unstated], units="C", source_units="F")
    assert list(daily.iloc[0]) == [50, 10, 10]
