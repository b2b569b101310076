"""Each phase of writing that can be long shows a bar."""

import sys

import pytest

import maxstable as ms

pytestmark = pytest.mark.usefixtures("few_refits", "no_pictures")


def test_every_long_phase_has_a_bar(book, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ms.write_report(book, tmp_path / "report.html")
    ms.write_workbook(book, tmp_path / "book.xlsx")
    ms.write_open_results(book, tmp_path / "ord", 1000, random_state=0)
    shown = capsys.readouterr().err
    labels = ["Refitting", "Simulating", "Drawing the report", "Laying out History"]
    labels += ["Writing History", "Measuring tails", "Writing the years"]
    assert [label for label in labels if label not in shown] == []


def test_years_that_are_written_in_parts_are_the_same(book, tmp_path, monkeypatch):
    def written(folder):
        ms.write_open_results(book, folder, 1000, by_contract=True, random_state=0)
        return (folder / "splt.csv").read_text()

    whole = written(tmp_path / "whole")
    monkeypatch.setattr("maxstable.report.open_results._LOSSES_IN_A_PART", 12)
    assert written(tmp_path / "parts") == whole
