from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

INDICES = {
    "count": ms.CountIndex,
    "spell": ms.SpellIndex,
    "total": ms.TotalIndex,
    "max": ms.MaxIndex,
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command on a synthetic daily file; gives status, output and errors."""
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2001-01-01", "2004-12-31", name="date")
    noise = np.random.default_rng(0).normal(0, 3, (len(days), 2))
    values = 20 - 12 * np.cos((days.day_of_year.to_numpy()[:, None] - 15) / 58.1) + noise
    pd.DataFrame(values.round(1), days, ["007 (C)", "B (C)"]).to_csv("daily.csv")
    command = "maxima daily.csv --out out.csv"
    return lambda flags: (main(f"{command} {flags}".split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("index", "terms", "words"),
    [
        ("count", {"above": 33}, "days with TMAX at or above 33 °C, 1 June to 31 August, in days"),
        ("spell", {"below": 30}, "longest run of days"),
        ("total", {"above": 33}, "in °C days"),
        ("max", {"window": 3, "aggregate": "min"}, "maxima of 3-day minima of TMAX"),
        ("max", {"window": "month", "aggregate": "mean"}, "maxima of monthly means of TMAX"),
    ],
)
def test_every_index_comes_back_with_its_description(run, index, terms, words):
    flags = " ".join(f"--{name} {value}" for name, value in terms.items())
    status, out, err = run(f"--index {index} {flags}")
    assert (status, err) == (0, "")
    assert words in out
    expected = INDICES[index]("TMAX", ("06-01", "08-31"), **terms)(ms.read_daily("daily.csv"))
    table = ms.read_maxima("out.csv")
    pd.testing.assert_frame_equal(table, expected)
    assert table.attrs == expected.attrs
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col="year"), expected)


def test_the_description_outlives_a_spreadsheet_but_not_other_values(run):
    run("--index total --above 33")
    table = pd.read_csv("out.csv", index_col="year").rename(columns={"007": "7"})
    table.to_csv("out.csv", sep=";", decimal=",", lineterminator="\r\n")
    assert ms.read_maxima("out.csv").attrs["above"] == 33
    (table * 1.8).to_csv("out.csv")
    with pytest.warns(ms.DataWarning, match="has changed since"):
        assert ms.read_maxima("out.csv").attrs == {}


@pytest.mark.parametrize("content", ["", "[1]", '{"units": "F"}'])
def test_another_programs_json_is_no_description(run, content):
    run("")
    Path("out.csv.json").write_text(content)
    assert ms.read_maxima("out.csv").attrs == {}


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--index count", "--above or --below"), ("--above 30", "--above has no meaning")],
)
def test_terms_that_do_not_fit_the_index_write_nothing(run, flags, message):
    status, _, err = run(flags)
    assert status == 1
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["daily.csv"]


def test_a_selection_and_the_places_of_its_sites(run):
    Path("mine.csv").write_text("site,lon,lat\n7,1,2\n")
    status, _, err = run("--sites mine.csv --years 2002 2003 --sites-out sites.csv")
    assert (status, err) == (0, "")
    table = ms.read_maxima("out.csv")
    assert (list(table), list(table.index)) == (["7"], [2002, 2003])
    assert ms.read_sites("sites.csv").equals(ms.read_sites("mine.csv"))


def test_hours_with_no_header(run):
    hours = pd.date_range("2001-06-01 07:00", periods=48, freq="h", tz="UTC")
    pd.DataFrame({"a": 0, "b": range(48)}, hours).to_csv("daily.csv", header=False)
    assert "--columns date - -" in run("")[2]
    flags = "--columns date - temp --time-zone UTC-7 --season 06-01 06-02 --index total"
    assert run(flags)[::2] == (0, "")
    assert ms.read_maxima("out.csv").iat[0, 0] == 23 + 47


def test_only_the_default_season_is_doubted(run):
    assert "even this one, with --season" in run("--extreme min")[2]
    assert run("--extreme min --season 06-01 08-31")[2] == ""
