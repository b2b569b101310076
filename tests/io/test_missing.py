"""Codes and words for missing values, traces, and blank dry days."""

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily, read_maxima
from maxstable.cli import main

NAN = np.nan


@pytest.fixture
def read(write):
    def values(cells, element="PRCP", title=None, **options):
        days = pd.date_range("2001-01-01", periods=len(cells))
        rows = "".join(f"{day:%F};{cell}\n" for day, cell in zip(days, cells, strict=True))
        return read_daily(write(f"date;{title or element}\n{rows}"), element, **options).iloc[:, 0]

    return values


@pytest.mark.parametrize(
    "word", ["S/D", "sin dato", "n.d.", "k.A.", "No data", "****", "欠測", "MM"]
)
def test_words_for_missing(read, word):
    np.testing.assert_array_equal(read([0, word, 2.5]), [0, NAN, 2.5])


@pytest.mark.parametrize("word", ["T", "tr.", "Traza", "Spur", "Ip", "<0.1", "< 0,05", "traces"])
def test_words_for_a_trace(read, word):
    assert read([1, word]).tolist() == [1, 0]


@pytest.mark.parametrize("cell", ["nil", "<5", "12 mm?"])
def test_other_cells_are_not_guessed(read, cell):
    with pytest.raises(InputError, match="row 3"):
        read([1, cell])


def test_the_users_codes_are_words_or_numbers_as_the_file_has_them(read, write, month_line):
    cells = ["0,0", "Roto", "55,50", "-8", "12,5"]
    for codes in ["roto", 55.5, -8], ["ROTO", "55,5", "-8.0"]:
        np.testing.assert_array_equal(read(cells, na_values=codes), [0, NAN, NAN, NAN, 12.5])
    path = write(month_line("ZZ000099001", 200107, "PRCP", {1: 0, 2: 555}))
    assert read_daily(path, "PRCP", na_values=555).iloc[:, 0].tolist() == [0]


@pytest.mark.parametrize(
    "options", [{"na_values": [None]}, {"na_values": {"A": 1}}, {"blank_is_zero": "no"}]
)
def test_bad_options(read, options):
    with pytest.raises(TypeError, match=next(iter(options))):
        read([1], **options)


@pytest.mark.parametrize(
    ("element", "title", "code"),
    [
        ("PRCP", "rain", 8888),
        ("PRCP", "rain", 32767),
        ("PRCP", "rain (mm)", -7),
        ("PRCP", "rain (mm)", 888.8),
        ("PRCP", "rain (0.1 mm)", 9999),
        ("TMAX", "tmax (C)", 88.8),
        ("TMAX", "tmax", -888),
    ],
)
def test_a_repeated_impossible_value_is_a_code(read, element, title, code):
    with pytest.warns(DataWarning, match=f"{code}") as caught:
        values = read([0, code, 41, code, 20, 0], element, title)
    assert values.isna().tolist() == [0, 1, 0, 1, 0, 0]
    assert "tenths" not in str(caught[0].message)


def test_tenths_that_repeat_are_not_codes(read):
    with pytest.raises(InputError, match=r"'0\.1 C' for tenths"):
        read([120, 155, 155, 140, 161, 161], "TMAX")


def test_blanks_are_dry_only_for_rain_and_on_real_dates(read, write):
    assert read(["", 2, "NA", ""], blank_is_zero=True).fillna(-1).tolist() == [0, 2, -1, 0]
    np.testing.assert_array_equal(read([1, "", 2], "TMAX", blank_is_zero=True), [1, NAN, 2])
    path = write(f"year,month,{','.join(map(str, range(1, 32)))}\n2001,2,5{',' * 30}\n")
    assert read_daily(path, "PRCP", blank_is_zero=True).iloc[:, 0].tolist() == [5] + [0] * 27


def test_blank_years_are_no_drought(read):
    with pytest.warns(DataWarning, match="blank for more than a year.*2001-01-01 and 2002-02-04"):
        assert read([""] * 400 + [3, "", ""], blank_is_zero=True).tolist() == [3, 0, 0]


def test_years_without_dry_days_warn_though_later_ones_have_them(read):
    with pytest.warns(DataWarning, match=r"hardly any is 0 \(2001\)"):
        read([2, "", ""] * 122 + [2, 0, 0] * 122)


def test_negative_numbers_as_in_accounts(read, write):
    assert read(["(4)", "4,5-", "( 0,5 )", "3"], "TMIN").tolist() == [-4, -4.5, -0.5, 3]
    assert read_maxima(write("year,A\n2001,(4.5)\n")).iat[0, 0] == -4.5
    with pytest.raises(InputError, match=r"found '\(4\)'.*minus signs too"):
        read(["(4)", "-3"], "TMIN")


def test_the_flags(write, tmp_path):
    daily = write("date,rain\n2001-07-01,\n2001-07-02,7\n2001-07-03,-55\n2001-07-04,roto\n")
    command = [
        "maxima",
        str(daily),
        "--element",
        "PRCP",
        "--index",
        "mean",
        "--min-coverage",
        "0.5",
    ]
    command += ["--season", "07-01", "07-04", "--out", str(tmp_path / "out.csv")]
    assert main([*command, "--blank-is-zero", "--na-values", "-55", "roto"]) == 0
    assert read_maxima(tmp_path / "out.csv").iat[0, 0] == 3.5
