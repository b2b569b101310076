"""The workbook, read back."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.escape import unescape

import maxstable as ms

pytestmark = pytest.mark.usefixtures("few_refits")


@pytest.fixture(scope="module")
def path(desk, tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "premiums.xlsx"
    extras = {"title": "=Book\x07", "currency": "EUR", "warnings": ["@doubt"], "random_state": 3}
    ms.write_workbook(desk.book, path, at=2027, comparison={"heat": desk.comparison}, **extras)
    return path


@pytest.fixture(scope="module")
def sheets(path):
    return pd.read_excel(path, None, index_col=0)


def test_premiums_keep_all_their_digits(sheets, desk):
    table, premiums = desk.pricing.table, sheets["Premiums"]
    assert_allclose(
        premiums["Premium to quote"], [*table["gross_premium"], table["gross_premium"].sum()]
    )
    assert_allclose(premiums["Rate on line"].iloc[:-1], table["rate_on_line"])
    assert_allclose(sheets["Layers"]["Share"], desk.pricing.layers["share"])
    assert sheets["Summary"].iloc[:, 0]["Premium to quote"] == pytest.approx(
        table["gross_premium"].sum()
    )


def test_history_is_the_record_as_it_was_and_a_gap_is_empty(sheets, desk):
    paid = desk.book.burn(desk.indices, 2027, detrend=False).payouts
    assert_allclose(sheets["History"][paid.columns], paid)
    assert_allclose(sheets["History"]["Total"], paid.sum(axis=1))
    assert sheets["History"].loc[2023, "Contracts with no reading"] == 1


def test_the_tail_is_that_of_the_seed(sheets, desk):
    tail = desk.book.tail(at=2027, n_years=20_000, random_state=3).table
    assert_allclose(sheets["Tail"].reset_index(), tail.reset_index())


def test_terms_list_the_members_of_a_layer(sheets):
    terms = sheets["Terms"]
    assert terms["Member of"].dropna().to_dict() == {"sun": "estate", "ice": "estate"}
    assert terms.loc["ice", ["Direction", "Strike", "Payout"]].tolist() == ["below", -5, 200_000]


def test_text_stays_text_and_numbers_are_formatted_to_fit(path):
    workbook = openpyxl.load_workbook(path)
    cells = [cell for sheet in workbook for row in sheet for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n", "f"}
    assert not any("1+1" in cell.value for cell in cells if cell.data_type == "f")
    assert {"=1+1", "#N/A", "007", "@doubt", "=Book\ufffd"} <= {cell.value for cell in cells}
    premium, _, rate = workbook["Premiums"][2][1:4]
    assert (premium.number_format, rate.number_format) == ("#,##0", "0.00%")
    for cell in (cell for cell in cells if cell.data_type == "n"):
        room = cell.parent.column_dimensions[cell.column_letter].width
        assert room > len(f"{cell.value:,.0f}") + 1
    (model,) = (value for name, value in workbook["Provenance"] if name.value == "Model")
    assert model.parent.row_dimensions[model.row].height >= 15 * len(model.value.splitlines())


def test_a_cover_without_a_limit_or_a_record(tmp_path):
    book = ms.Portfolio(ms.GEVMargin(0, 1, 0), [ms.ProportionalContract("A", strike=2, tick=1)])
    ms.write_workbook(book, tmp_path / "book.xlsx")
    row = pd.read_excel(tmp_path / "book.xlsx", "Premiums").iloc[0]
    assert row["Cover"] == "no limit"
    assert np.isnan(row["Rate on line"])


def test_a_failure_leaves_the_old_file(book, tmp_path, monkeypatch):
    (tmp_path / "book.xlsx").write_text("old")
    with pytest.raises(ms.InputError, match=r"must end in \.xlsx"):
        ms.write_workbook(book, tmp_path / "book.csv")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        ms.write_workbook(book, tmp_path / "absent" / "book.xlsx")
    monkeypatch.setattr("os.fsync", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ms.write_workbook(book, tmp_path / "book.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_reaches_excel_as_it_was_written_and_within_a_cells_length(tmp_path):
    names = ["_x0041_", "a_x005F_x000d_b", "x0041_ _x41_", "\N{SUN WITH FACE}" * 20_000]
    covers = [ms.FlatContract("A", strike=2, payout=1, name=name) for name in names]
    ms.write_workbook(ms.Portfolio(ms.GEVMargin(0, 1, 0), covers), tmp_path / "book.xlsx")
    # From the XML, since openpyxl does not decode the escapes as Excel does.
    with zipfile.ZipFile(tmp_path / "book.xlsx") as file:
        parts = [ElementTree.fromstring(file.read(name)) for name in file.namelist()]
    texts = {unescape(node.text or "") for part in parts for node in part.findall(".//{*}t")}
    assert {*names[:3], names[3][:16_383]} <= texts
    assert max(len(text.encode("utf-16-le")) for text in texts) <= 2 * 32_767
