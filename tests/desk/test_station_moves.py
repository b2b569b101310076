"""A synthetic station that moved, under a sheet."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from maxstable import InputError, price_sheet
from maxstable.cli import main
from maxstable.desk.breaks import treat_breaks
from maxstable.desk.fitting import sheet_on_files
from maxstable.desk.inputs import DailyFiles

TERMS = """name,site,element,index,start,end,above,strike,tick
hottest,A,TMAX,max,06-01,08-31,,29.5,1000
hot days,A,TMAX,count,06-01,08-31,26,5,100
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Before 2020, station A reads 2 °C less in moved.csv than in sound.csv, and 0.7 in nudged."""
    folder, rng = tmp_path_factory.mktemp("moved"), np.random.default_rng(0)
    days = pd.date_range("1990-01-01", "2024-12-31", name="date")
    heat = 20 + 3 * rng.normal(size=(len(days), 1)) + rng.normal(size=(len(days), 4))
    daily = pd.DataFrame(heat.round(1), days, [f"{name} (C)" for name in "ABCD"])
    daily.to_csv(folder / "sound.csv")
    daily.loc[:"2019", "A (C)"] -= 0.7
    daily.round(1).to_csv(folder / "nudged.csv")
    daily.loc[:"2019", "A (C)"] -= 1.3
    daily.round(1).to_csv(folder / "moved.csv")
    (folder / "terms.csv").write_text(TERMS)
    return folder


def price(folder, data="moved.csv", **options):
    with warnings.catch_warnings(action="ignore"):
        return price_sheet(folder / "terms.csv", folder / data, forecast=2025, **options)


def found(sheet):
    return [finding for finding in sheet.findings if "break" in finding.code]


@pytest.mark.parametrize("method", ["index", pytest.param("daily", marks=pytest.mark.slow)])
def test_the_warning_tells_what_adjusting_does(folder, method):
    raw, adjusted = (price(folder, method=method, adjust_breaks=how) for how in (False, True))
    sound = price(folder, "sound.csv", method=method)
    payouts = [sheet.pricing.table["expected_payout"] for sheet in (raw, adjusted, sound)]
    np.testing.assert_allclose(payouts[1], payouts[2], rtol=0.06)
    (warning,) = found(raw)
    assert (warning.code, warning.subjects) == ("data.station-break", ("A",))
    assert re.search(r"TMAX at A shifted .*: \+(2|1\.9|2\.1) °C in January 2020\.", str(warning))
    for name, change in (payouts[1] / payouts[0] - 1).items():
        stated = re.search(rf"'{name}' by about (\S+)%", warning.message)[1]
        assert float(stated) / 100 == pytest.approx(change, rel=0.2)
    assert [finding.code for finding in found(adjusted)] == ["data.breaks-adjusted"]
    assert (found(sound), len(sound.breaks)) == ([], 0)
    assert raw.breaks[["site", "element", "adjusted"]].to_numpy().tolist() == [["A", "TMAX", False]]


@pytest.mark.slow
def test_a_table_of_dates_on_the_command_line_and_in_the_report(folder, write, capsys, few_years):
    moves, out = write("site,date\nA,2020-01\n"), write("", "out.csv")
    page = out.with_suffix(".html")
    command = ["price", str(folder / "terms.csv"), "--daily", str(folder / "moved.csv")]
    command += ["--forecast", "2025", "--jobs", "1", "--out", str(out)]
    assert main([*command, "--report", str(page)]) == 0
    assert "pass --adjust-breaks" in capsys.readouterr().err
    section = re.search(r'(?s)<section id="breaks">.*?</section>', page.read_text("utf-8"))[0]
    assert re.search(r'(?s)°C in January 2020.*<img[^>]*alt="Plot: TMAX at A"', section)
    before = pd.read_csv(out)["expected_payout"]
    assert main([*command, "--adjust-breaks", str(moves)]) == 0
    said = capsys.readouterr().err
    assert "were adjusted: TMAX at A" in said
    assert "shifted" not in said
    assert (pd.read_csv(out)["expected_payout"] > 1.1 * before).all()


@pytest.mark.parametrize("method", ["index", "daily"])
def test_a_small_break_is_measured_by_a_quick_refit(folder, method):
    raw, adjusted = (
        price(folder, "nudged.csv", method=method, adjust_breaks=x) for x in (False, True)
    )
    change = adjusted.pricing.table["expected_payout"] / raw.pricing.table["expected_payout"] - 1
    (warning,) = found(raw)
    assert 0.5 < warning.figures["effect"] / change.max() < 2


def test_breaks_that_the_table_lacks_still_warn(folder):
    sheet = price(
        folder, "moved.csv", adjust_breaks=pd.DataFrame({"site": ["B"], "date": ["1995-01-01"]})
    )
    assert sheet.breaks[["site", "adjusted"]].to_numpy().tolist() == [["B", True], ["A", False]]


def test_a_table_may_not_name_other_stations(folder):
    with pytest.raises(InputError, match="The breaks name 'Z'"):
        price(folder, adjust_breaks=pd.DataFrame({"site": ["Z"], "date": ["2020-01-01"]}))


def test_adjusted_days_of_a_winter_that_began_last_year_are_reported(folder, write):
    sheet = write("site,element,index,start,end,strike,tick\nA,TMAX,mean,11-01,03-31,0,1\n")
    moves = pd.DataFrame({"site": ["A"], "date": ["2023-12-01"], "shift": [1.0]})
    files = DailyFiles(folder / "sound.csv")
    terms, _ = sheet_on_files(sheet, files, None, 2024)
    with pytest.warns(UserWarning, match="includes days from 2023-11-01"):
        treat_breaks(terms, files, moves, None, 2024)
