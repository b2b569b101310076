import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_maxima

CLEAN = "year,013816,Zürich\n1998,101.5,35\n1999,,36.25\n2000,1103,-4\n"
EXPECTED = pd.DataFrame(
    {"013816": [101.5, np.nan, 1103], "Zürich": [35, 36.25, -4]},
    index=pd.Index([1998, 1999, 2000], name="year"),
)

SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1103", "1.103"),
    "quoted decimal commas": 'year,013816,Zürich\n1998,"101,5",35\n1999,,"36,25"\n2000,1103,-4',
    "thousands": CLEAN.replace("1103", '"1,103"'),
    "spaces apart": "year 013816 Zürich\n1998  101.5 35\n1999   NA 36.25\n2000 1103 -4\n",
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "title": "Summer maxima, by year\nYear,1998-2000\n\n" + CLEAN,
    "notes": CLEAN.replace("1999", "# revised\n1999") + "\nSource: our own gauges\n",
    "empty rows and columns": ",,,\n" + CLEAN.replace("\n", ",\n,,,\n"),
    "case and spaces": CLEAN.replace("year", " YEAR").replace(",", " , "),
    "repeated header": CLEAN.replace("2000", "year,013816,Zürich\n2000"),
    "typography": CLEAN.replace("-4", "−4").replace("ü", "u\u0308").replace("1103", "1\xa0103"),
    "unsorted": "year,013816,Zürich\n2000,1103,-4\n1998,101.5,35\n1999,,36.25\n",
    "years with a point": CLEAN.replace("1998", "1998.0"),
    "seasons": CLEAN.replace("1998", "1997/98").replace("2000", "1999-2000"),
    "untitled years": CLEAN.replace("year", ""),
    "row numbers": '"",year,013816,Zürich\n1,1998,101.5,35\n2,1999,NA,36.25\n3,2000,1103,-4\n',
    "remarks": "year,013816,Zürich,Notes\n1998,101.5,35,dry\n1999,,36.25,\n2000,1103,-4,\n",
    "years across": "Station,1998,1999,2000\n013816,101.5,,1103\nZürich,35,36.25,-4\n",
    "long": "Station,Year,TMAX\n013816,1998,101.5\n013816,2000,1103\nZürich,1998,35\n"
    "Zürich,1999,36.25\nZürich,2000,-4\nZürich,2000,-4\n",
    **{f"missing as {code}": CLEAN.replace(",,", f",{code},") for code in ("NA", "M", "-9999")},
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_ordinary_form_gives_the_same_table(write, form):
    pd.testing.assert_frame_equal(read_maxima(write(SAME_TABLE[form])), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(write, encoding):
    pd.testing.assert_frame_equal(read_maxima(write(CLEAN, encoding=encoding)), EXPECTED)


def test_another_code_page_can_be_named(write):
    path = write("year,Омск\n1998,35\n", encoding="cp1251")
    assert list(read_maxima(path, encoding="cp1251")) == ["Омск"]


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_known_by_content(write, module):
    packed = module.compress(CLEAN.encode())
    pd.testing.assert_frame_equal(read_maxima(write(packed)), EXPECTED)
    with pytest.raises(InputError, match="cut short"):
        read_maxima(write(packed[:-12]))


def test_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/maxima.csv", CLEAN)
        archive.writestr("README.txt", "The columns are site, year, and value\n1, 2, 3")
    pd.testing.assert_frame_equal(read_maxima(tmp_path / "a.zip"), EXPECTED)


def test_workbook_sheet_is_found_by_its_header(workbook):
    rows = [["Maxima"], [], ["Year", "013816", "Zürich"], [1998, 101.5, 35], [1999, None, 36.25]]
    rows.append([2000, 1103, -4])
    path = workbook(cover=[["Prepared for", "the desk"]], data=rows)
    pd.testing.assert_frame_equal(read_maxima(path), EXPECTED)

    path = workbook(old=rows[:-1], new=rows)
    with pytest.raises(InputError, match=r"'old'.*'new'.*sheet="):
        read_maxima(path)
    pd.testing.assert_frame_equal(read_maxima(path, sheet="New"), EXPECTED)
    with pytest.raises(InputError, match="no sheet 'next'; it has 'old', 'new'"):
        read_maxima(path, sheet="next")


def test_a_formula_that_was_never_calculated_is_not_a_missing_value(workbook):
    with pytest.raises(InputError, match=r"row 3, column 'A': found '=B2\+1 \(not calculated\)'"):
        read_maxima(workbook(data=[["year", "A"], [1998, 100], [1999, "=B2+1"]]))


@pytest.mark.parametrize(
    "text", ["year;A\n1998;1.250", "year;A\n1998;1,250", "year\tA\n1998\t1,250"]
)
def test_thousands_are_not_told_from_decimals_by_a_guess(write, text):
    with pytest.raises(InputError, match=r"row 2, column 'A'.*decimal="):
        read_maxima(write(text))
    assert {read_maxima(write(text), decimal=mark).iat[0, 0] for mark in ".,"} == {1.25, 1250}


def test_all_bad_cells_are_listed_with_file_row_and_column(write):
    path = write('Title\n\nyear,A,B\n1998,1O1,99\n\nTotal,100,inf\n2000,100.5,99.5\n2001,"9,5",1')
    with pytest.raises(InputError) as error:
        read_maxima(path)
    assert str(error.value).splitlines() == [
        f"{path} has 4 problems:",
        "  row 4, column 'A': found '1O1', but it needs a number.",
        "  row 6, column 'year': found 'Total', but it needs a year, such as 1998 or 1997/98.",
        "  row 6, column 'B': found 'inf', but it needs a number.",
        "  row 8, column 'A': found '9,5', but it needs a number.",
    ]


def test_many_bad_rows_are_listed_by_number(write):
    with pytest.raises(InputError, match=r"60 problems(?s:.*)more in row 42, 43, .* 61\.$"):
        read_maxima(write("year,A\n" + "".join(f"{1900 + n},x\n" for n in range(60))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,A\n", "no rows"),
        ("when,A\n1998,1\n", "year_column="),
        ("year,A,A\n1998,1,2\n", "'A' more than once"),
        ("year,A,\n1998,1,2\n", "name above each column"),
        ("year,A\n1998,101,5\n", "row 2: has 3 cells for 2 columns; put quotes"),
        ("year A B\n1998 1 2\n1999   3\n", "row 3: has 2 cells for 3 columns"),
        ('year,A\n1998,"101\n1999,102\n', "row 2: has a quote that is not closed"),
        ("year,month,A\n1998,1,50\n", "daily or monthly"),
        ("site,year,tmax,tmin\nA,1998,100,50\n", "value_column="),
        ("site,year,max\nA,1998,100\nA,1998,101\n", "row 3.*agree with the earlier row"),
        (b"\xd0\xcf\x11\xe0\x81\0\0", "save it as CSV or xlsx"),
    ],
)
def test_refusals(write, content, message):
    with pytest.raises(InputError, match=message):
        read_maxima(write(content))


def test_columns_can_be_named(write):
    path = write("wmo,saison,low,high\n7,1998,1,30\n8,1998,2,31\n")
    maxima = read_maxima(path, year_column="Saison", site_column="wmo", value_column="high")
    assert maxima.to_dict() == {"7": {1998: 30}, "8": {1998: 31}}


def test_a_repeated_year_and_a_short_row_warn(write):
    with pytest.warns(DataWarning, match="year 1998 more than once"):
        assert len(read_maxima(write("year,A\n1998,1\n1998,2\n"))) == 2
    with pytest.warns(DataWarning, match="fewer cells than its header in row 3"):
        read_maxima(write("year,A,B\n1998,1,2\n1999,3\n"))


def test_nines_are_missing_only_where_they_are_out_of_place(write):
    path = write("year,heat,flow\n1998,101,700\n1999,999,999\n2000,97,1200\n")
    with pytest.warns(DataWarning, match="999.0 at 'heat',"):
        maxima = read_maxima(path)
    np.testing.assert_array_equal(maxima.loc[1999], [np.nan, 999])


def test_lost_zeros_are_restored_when_one_name_fits(write):
    path = write("year,13816,geneva,77\n1998,1,2,3\n")
    assert list(read_maxima(path, sites=["013816", "GENEVA"])) == ["013816", "GENEVA", "77"]
    assert list(read_maxima(path, sites=["013816", "13816"])) == ["13816", "geneva", "77"]
    with pytest.raises(InputError, match="could be any of '013816', '0013816'"):
        read_maxima(path, sites=["013816", "0013816"])


def test_paths_are_checked(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_maxima(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="path to a file"):
        read_maxima(3)
