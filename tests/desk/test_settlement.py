"""Settling a sheet: amounts worked by hand, missing days, backups, and the statement's files."""

import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import maxstable as ms
from maxstable.cli import main
from maxstable.indices.station_season import StationSeason

HEADER = "name,site,element,index,start,end,above,type,strike,tick,payout,max_payout,layer"
JULY = "TMAX,{},07-01,07-06"
SHEET = f"""{HEADER}
hot days,Alba,{JULY.format("count")},35,capped,1,1000,,9000,
degrees,Alba,{JULY.format("total")},35,capped,2,100,,5000,
hottest,Alba,{JULY.format("max")},,flat,38,,700,,both
spell,Alba,{JULY.format("spell")},35,flat,4,,500,,both
both,,,,,,,layer,,,,1000,
"""
DAYS = [34.0, 36.0, 38.5, 35.0, 30.0, 37.0]


@pytest.fixture
def folder(tmp_path):
    """Alba is 1.5 degrees warmer than Brea in every July but that of 2024."""

    def make(days=DAYS):
        (daily := tmp_path / "daily").mkdir(exist_ok=True)
        dates = pd.date_range("2020-01-01", "2024-12-31", name="date")
        brea = pd.Series(30.0 + np.arange(len(dates)) % 5, dates, name="tmax (C)")
        alba = brea + 1.5
        alba["2024-07-01":"2024-07-06"], brea["2024-07-05"] = days, 34.0
        alba.to_csv(daily / "Alba.csv")
        brea.to_csv(daily / "Brea.csv")
        return daily

    return make


def with_backup(name, adjusted=""):
    rows = SHEET.splitlines()
    cells = [",backup,backup_adjusted", *[f",{name},{adjusted}"] * 4, ",,"]
    return "\n".join(row + cell for row, cell in zip(rows, cells, strict=True))


GAP = [*DAYS[:4], np.nan, DAYS[5]]


def test_amounts_and_the_days_that_counted(write, folder):
    settled = ms.settle_sheet(write(SHEET), folder(), year=2024)
    assert settled.table["index"].tolist() == [4, 6.5, 700]
    assert settled.table["payout"].tolist() == [3000, 450, 700]
    assert settled.members.loc["both", "index"].tolist() == [38.5, 3]
    counted = settled.days.query("counted").reset_index().groupby("contract")["date"]
    assert counted.apply(lambda dates: dates.dt.day.tolist()).to_dict() == {
        "hot days": [2, 3, 4, 6],
        "degrees": [2, 3, 6],
        "hottest": [3],
        "spell": [2, 3, 4],
    }
    assert settled.days.loc["degrees", "so_far"].tolist() == [0, 1, 4.5, 4.5, 4.5, 6.5]


def test_a_missing_day_gives_the_least_and_the_most(write, folder):
    with pytest.warns(ms.DataWarning, match=r"\(Alba on 2024-07-05\) owes from 3,000.00 to 4,000"):
        table = ms.settle_sheet(write(SHEET), folder(GAP), year=2024).table
    assert table[["index", "payout"]].isna().all(axis=None)
    assert table[["least", "most"]].to_numpy().tolist() == [[3000, 4000], [450, 5000], [700, 1000]]


@pytest.mark.parametrize(
    ("adjusted", "payouts", "source"),
    [
        ("no", [3000, 450, 700], "TMAX from Brea"),
        ("yes", [4000, 500, 1000], "TMAX from Brea: 34 + 1.5, the usual difference on 121 days"),
    ],
)
def test_a_backup_stands_in_and_is_named(write, folder, adjusted, payouts, source):
    settled = ms.settle_sheet(write(with_backup("brea", adjusted)), folder(GAP), year=2024)
    assert settled.table["payout"].tolist() == payouts
    assert settled.days.loc["hot days", "source"].tolist() == ["", "", "", "", source, ""]
    assert settled.table.loc["hot days", ["days_missing", "days_substituted"]].tolist() == [0, 1]


def test_a_backup_serves_only_its_own_row(write, folder):
    sheet = with_backup("Brea").replace("9000,,Brea", "9000,,")
    with pytest.warns(ms.DataWarning, match="leave 1 amount open: 'hot days'"):
        table = ms.settle_sheet(write(sheet), folder(GAP), year=2024).table
    assert table["payout"].isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("sheet", "year", "message"),
    [
        (with_backup("Bree"), 2024, "Row 2: the files have no backup station 'Bree'.*Brea"),
        (with_backup("Brea", "1.5"), 2024, "Row 2: backup_adjusted must be yes or no"),
        (with_backup("Brea; Alba"), 2024, "one for each site"),
        (SHEET, 2025, "no day of any contract's season of 2025; they end on 2024-12-31"),
    ],
)
def test_slips_are_refused(write, folder, sheet, year, message):
    with pytest.raises(ms.InputError, match=message):
        ms.settle_sheet(write(sheet), folder(), year=year)


WEEK = ("07-01", "07-08")
INDICES = [
    ms.MaxIndex("TMAX", WEEK, window=3, aggregate="min"),
    ms.MinIndex("TMAX", WEEK, window=2, aggregate="mean"),
    ms.MeanIndex("TMAX", WEEK),
    ms.CountIndex("TMAX", WEEK, below=2),
    ms.SpellIndex("TMAX", WEEK, above=2),
    ms.EventIndex("TMAX", WEEK, above=2, min_days=2),
    ms.TotalIndex("TMAX", WEEK, above={"07-01": 1, "07-04": 3}),
]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.booleans()), min_size=8, max_size=8))
def test_the_bounds_hold_whatever_the_missing_days_were(days):
    whole = pd.Series([float(day) for day, _ in days], pd.date_range("2024-07-01", periods=8))
    seen = whole.mask([is_missing for _, is_missing in days])
    for index in INDICES:
        low, high = StationSeason(index, {"TMAX": seen}).bounds
        assert low <= index.compute(whole.to_numpy()[:, None])[0] <= high


def test_the_command_writes_a_page_and_a_workbook(write, folder, tmp_path, capsys):
    sheet = write(with_backup("Brea", "yes").replace("hot days", "=1+1 <b>"))
    page, book = tmp_path / "statement.html", tmp_path / "statement.xlsx"
    flags = ["--year", "2024", "--report", str(page), "--out", str(book)]
    assert main(["settle", str(sheet), "--daily", str(folder(GAP)), *flags]) == 0
    assert re.search(r"Total +5,500.00", capsys.readouterr().out)
    text = page.read_text("utf-8")
    assert "The index is 7, so the amount is 100 × (7 − 2) = 500.00." in text
    assert "from Brea: 34 + 1.5" in text
    assert "=1+1 &lt;b&gt;" in text
    sheets = pd.read_excel(book, sheet_name=None, index_col=0)
    assert sheets["Settlement"]["Payout"].to_dict()["=1+1 <b>"] == 4000
    assert sheets["Days"].loc["degrees", "TMAX"].tolist() == [*DAYS[:4], 35.5, 37]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "paid", "daily", "year"),
    [
        ("contracts", "paid", "spain_daily", 2017),
        ("contracts", "paid", "spain_daily", 2023),
        ("crop", "crop_paid", "daily/netherlands", 2018),
    ],
)
def test_real_seasons_settle_as_computed_separately(data_dir, sheet, paid, daily, year):
    expected = pd.read_csv(data_dir / "term_sheets" / f"{paid}.csv", index_col=0).loc[year].dropna()
    with warnings.catch_warnings(action="ignore"):
        settled = ms.settle_sheet(
            data_dir / "term_sheets" / f"{sheet}.csv", data_dir / daily, year=year
        )
    payouts = settled.table["payout"].to_dict()
    payouts |= {member: amount for (_, member), amount in settled.members["payout"].items()}
    assert [payouts[name] for name in expected.index] == pytest.approx(expected.tolist(), abs=0.005)


def test_a_clients_statement_names_no_other_contract(write, folder, tmp_path):
    clients = [",client", ",Ana", ",Beto", ",", ",", ",Beto"]
    sheet = "\n".join(map("".join, zip(SHEET.splitlines(), clients, strict=True)))
    page = tmp_path / "statement.html"
    with pytest.warns(ms.DataWarning, match="leave 1 amount open"):
        settled = ms.settle_sheet(
            write(sheet), folder(GAP), year=2024, for_client="ana", report=page
        )
    assert settled.table.index.tolist() == ["hot days"]
    assert not re.search("degrees|hottest|both|Beto", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "index",
    [
        ms.EventIndex("TMAX", ("07-01", "07-08"), above=35),
        ms.EventIndex("TMAX", ("07-01", "07-08"), above=35, min_days=2, when="TMIN >= 20"),
        ms.CountIndex("TMAX", ("07-01", "07-08"), above=35, when="TMIN >= 20"),
        ms.SpellIndex("TMAX", ("07-01", "07-08"), above=35, when="TMIN >= 20"),
    ],
    ids=str,
)
def test_the_bounds_of_a_count_are_those_of_every_way_to_fill_its_gaps(index):
    rng, dates = np.random.default_rng(0), index.dates(2024)
    for _ in range(15):
        steps = rng.choice([-1, 1, np.nan], (2, 8), p=[0.25, 0.5, 0.25])
        gaps = np.isnan(steps)
        fills = np.array([*product([-1, 1], repeat=gaps.sum())]).T
        filled = np.repeat(steps[..., None], fills.shape[1], axis=2)
        filled[gaps] = fills
        values = index.compute(index.select({"TMAX": 35 + filled[0], "TMIN": 20 + filled[1]}))
        readings = {
            "TMAX": pd.Series(35 + steps[0], dates),
            "TMIN": pd.Series(20 + steps[1], dates),
        }
        assert StationSeason(index, readings).bounds == (values.min(), values.max())


def test_a_deal_of_several_years_says_that_its_amount_includes_the_others(write, folder, tmp_path):
    sheet = write(
        "name,site,element,index,start,end,year,type,strike,payout,layer\n"
        "first,Alba,TMAX,max,07-01,07-06,2023,flat,30,100,two years\n"
        "second,Alba,TMAX,max,07-01,07-06,2024,flat,30,100,two years\n"
        "two years,,,,,,,layer,,,\n"
        "autumn,Alba,TMAX,max,10-01,12-31,2023,flat,30,1,one crop\n"
        "spring,Alba,TMAX,max,01-01,03-31,2024,flat,30,1,one crop\n"
        "one crop,,,,,,,layer,,,\n"
    )
    with pytest.warns(ms.DataWarning, match=r"year: 'two years' \(2023-07-01 to 2024-07-06\)\. S"):
        settled = ms.settle_sheet(sheet, folder(), year=2024, report=tmp_path / "page.html")
    assert settled.table["payout"].tolist() == [200, 2]
    assert "not of 2024 alone" in (tmp_path / "page.html").read_text("utf-8")


def test_a_total_over_several_days_stands_beside_a_missing_day(write):
    rows = ["STATION,DATE,PRCP (mm),MDPR,DAPR"]
    for day in range(1, 11):
        own = {1: "0,,", 3: ",,", 4: ",50,2", 8: ",,"}.get(day, "1,,")
        rows += [f"A,2024-07-{day:02},{own}", f"B,2024-07-{day:02},2,,"]
    sheet = "name,site,element,index,start,end,type,strike,tick,backup\n"
    sheet += "alone,A,PRCP,total,07-01,07-10,proportional,0,1,\n"
    sheet += "backed,A,PRCP,total,07-01,07-10,proportional,0,1,B\n"
    sheet += "wettest,A,PRCP,max,07-01,07-10,proportional,0,1,\n"
    with warnings.catch_warnings(action="ignore"):
        settled = ms.settle_sheet(write(sheet), write("\n".join(rows), "rain.csv"), year=2024)
    found = settled.table[["least", "days_missing", "days_substituted"]]
    assert found.to_numpy().tolist() == [[56, 1, 0], [58, 0, 1], [1, 3, 0]]
    assert settled.days.loc["backed", "so_far"].iloc[-1] == 58


def test_terms_in_another_unit_are_not_settled_in_silence(write, folder):
    sheet = write(SHEET.replace(",35,", ",95,").replace("flat,38", "flat,100"))
    with pytest.warns(ms.DataWarning, match="'hot days' has 95, and TMAX at Alba runs from 30"):
        assert ms.settle_sheet(sheet, folder(), year=2024).table["payout"].sum() == 0
    assert ms.settle_sheet(sheet, folder(), year=2024, units="F").table["payout"].sum() > 0
