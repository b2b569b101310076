import csv
import re

import pandas as pd
import pytest

from maxstable import InputError, read_maxima, read_sites
from maxstable.io.writing import write_csv

NAMES = ["=A1", "+1", "-north", "@home", "'=quoted", "'plain", "O'Hare", "013816", "a,b"]


def test_no_text_is_left_for_a_spreadsheet_to_run(tmp_path):
    frame = pd.DataFrame(
        {"=head": ["=A1", "\t=A2"], "mixed": [-1.5, "@x"], "kind": pd.Categorical(["+a", "b"])},
        index=pd.Index(["-row", "x\r=A3"], name="=index"),
    )
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=index", "'=head", "mixed", "kind"],
            ["'-row", "'=A1", "-1.5", "'+a"],
            ["x\n=A3", "'\t=A2", "'@x", "b"],
        ]
    pd.testing.assert_frame_equal(frame, before)


def test_our_readers_get_names_and_numbers_back(tmp_path):
    path = tmp_path / "out.csv"
    maxima = pd.DataFrame(-1 / 3, index=pd.Index([1998], name="year"), columns=NAMES)
    write_csv(maxima, path)
    pd.testing.assert_frame_equal(read_maxima(path), maxima, check_exact=True)
    sites = pd.DataFrame({"x": -1.0, "y": 2.125, "name": NAMES}, index=pd.Index(NAMES, name="site"))
    write_csv(sites, path)
    pd.testing.assert_frame_equal(read_sites(path), sites)


def test_parts_become_one_file_or_none(tmp_path):
    path = tmp_path / "out.csv"
    write_csv((pd.DataFrame({"a": [n]}) for n in range(3)), path, index=False)
    assert path.read_text() == "a\n0\n1\n2\n"
    with pytest.raises(ZeroDivisionError):
        write_csv((pd.DataFrame({"a": [1 / n]}) for n in (1, 0)), path)
    assert path.read_text() == "a\n0\n1\n2\n"
    assert list(tmp_path.iterdir()) == [path]


def test_a_spreadsheet_that_splits_on_semicolons_finds_no_formula(tmp_path):
    names = ["x;=1+1", 'x;"=1', "x; @a;-b", "x;'=1", "x\n=1;", "x\t+1"]
    frame = pd.DataFrame(1.0, pd.Index([1998], name="year"), names)
    write_csv(frame, tmp_path / "out.csv")
    cells = re.split("[;\t\n]", (tmp_path / "out.csv").read_text())
    assert [cell for cell in cells if re.match(r'[" ]*[=+@-]', cell)] == []
    pd.testing.assert_frame_equal(read_maxima(tmp_path / "out.csv"), frame)


def test_other_characters_than_ascii_are_marked_for_excel(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(pd.DataFrame({"León": [1.0]}, pd.Index([1998], name="year")), path)
    assert path.read_bytes() == "year,León\n1998,1.0\n".encode("utf-8-sig")
    assert list(pd.read_csv(path, index_col="year")) == list(read_maxima(path)) == ["León"]


def test_csv_does_not_pose_as_a_workbook(tmp_path):
    with pytest.raises(InputError, match=r"end it in \.csv"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "out.xlsx")
