"""The command line, against the same work done in Python."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from maxstable.cli import main
from maxstable.cli.parser import PROCESSES
from maxstable.datasets import make_book
from maxstable.sheets.reader import contracts_table

PRICE = "price contracts.csv --maxima maxima.csv --sites sites.csv --out out.csv"


@pytest.fixture(scope="module")
def book():
    return make_book(60, 8, random_state=1)


@pytest.fixture
def run(book, tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with three input files; gives status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)  # Or it shows progress bars.
    book.maxima.to_csv("maxima.csv")
    book.sites.to_csv("sites.csv")
    contracts_table(book.contracts).to_csv("contracts.csv", index=False)
    return lambda command: (main(command.split()), *capsys.readouterr())


def premiums():
    return pd.read_csv("out.csv", index_col=0)["premium"]


def expected(book, margin, process, load=None, at=None, maxima=None):
    portfolio = ms.Portfolio(ms.MaxStableModel(margin, process), book.contracts, load)
    return portfolio.fit(book.maxima if maxima is None else maxima).price(at).table["premium"]


def test_the_default_is_the_process_with_the_lowest_clic(run, book):
    status, out, _ = run(f"{PRICE} --multiplier 1e-4")
    frechet = ms.GEVMargin().fit_transform(book.maxima)
    comparison = ms.compare_processes(frechet, ms.standard_processes(book.sites))
    assert status == 0
    assert f"Process: {comparison.table.index[0]}," in out
    assert all(name in out for name in comparison.processes)
    assert set(PROCESSES) == set(ms.standard_processes(book.sites, copulas=True))
    loaded = expected(book, ms.GEVMargin(), comparison.best, ms.VarianceLoad(1e-4))
    assert_allclose(premiums(), loaded, rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "margin", "load"),
    [
        ("--trend site", ms.GEVMargin("year"), None),
        ("--loss-ratio 0.7", ms.GEVMargin(), ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.7)),
        (
            "--return-on-capital 0.1 --return-period 50 --load variance",
            ms.GEVMargin(),
            ms.TargetLoad(ms.VarianceLoad(1), return_on_capital=0.1, return_period=50),
        ),
        (
            "--trend --shape common --load std-dev --multiplier 0.2",
            ms.GEVMargin(ms.Pooled("year", site_intercepts=True), shape=ms.Pooled()),
            ms.StdDevLoad(0.2),
        ),
        (
            "--allocation shapley --multiplier 1e-4",
            ms.GEVMargin(),
            ms.VarianceLoad(1e-4, "shapley"),
        ),
        (
            "--load tail-value --return-period 20 --multiplier 1 --seed 3",
            ms.GEVMargin(),
            ms.TailValueLoad(1, 20, random_state=3),
        ),
    ],
)
def test_flags_reach_the_model(run, book, flags, margin, load):
    assert run(f"{PRICE} --process brown-resnick --max-distance 8 --at 2027 {flags}")[0] == 0
    process = ms.BrownResnickProcess(book.sites, max_distance=8)
    assert_allclose(premiums(), expected(book, margin, process, load, 2027), rtol=1e-5)


def test_the_resolution_is_detected_and_can_be_overridden(run, book):
    book.maxima.round().to_csv("maxima.csv")
    _, out, err = run(f"{PRICE} --process independent")
    assert "rounded to 1," in out
    rounded = expected(
        book, ms.GEVMargin(resolution=1), ms.IndependentProcess(), maxima=book.maxima.round()
    )
    assert_allclose(premiums(), rounded, rtol=1e-6)
    _, out, err = run(f"{PRICE} --process independent --resolution none")
    assert "not rounded" in out
    assert "Set --resolution 1." in err
    assert premiums().iloc[0] < 0.95 * rounded.iloc[0]


def test_minima_at_one_site_need_no_coordinates(run, book):
    (-book.maxima).to_csv("maxima.csv")
    frost = ms.FlatContract("S01", strike=-110, payout=10, direction="below")
    contracts_table([frost]).to_csv("contracts.csv", index=False)
    command = "price contracts.csv --maxima maxima.csv --out out.csv"
    assert "--extreme min" in run(command)[2]
    assert run(f"{command} --extreme min")[2] == ""
    chance = 1 - ms.GEVMargin().fit(book.maxima["S01"]).cdf(110)
    assert_allclose(premiums(), 10 * chance)


def test_a_saved_model_prices_new_contracts_and_bootstraps(run, book):
    run(f"{PRICE} --process smith --multiplier 1e-3 --save-model model.json")
    first = premiums()
    assert run("price contracts.csv --model model.json --out out.csv")[0] == 0
    assert premiums().equals(first)

    new = ms.FlatContract("S07", strike=110, payout=5, name="=A1")
    contracts_table([new]).to_csv("new.csv", index=False)
    _, out, _ = run("price new.csv --model model.json --out out.csv --bootstrap 20 --jobs 1")
    table = pd.read_csv("out.csv")
    assert "90% intervals" in out
    assert table["contract"].tolist() == ["'=A1"]
    assert table["lower"][0] < table["premium"][0] < table["upper"][0]
    assert table["expected_payout"][0] == pytest.approx(
        5 * (1 - ms.GEVMargin().fit(book.maxima).cdf(110)["S07"])
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (PRICE.replace("maxima.csv", "absent.csv"), "absent.csv"),
        (PRICE.replace("--maxima maxima.csv", "--maxima sites.csv"), "'maxstable maxima' makes"),
        (PRICE.replace("--sites sites.csv", ""), "give --sites"),
        (PRICE.replace("out.csv", "maxima.csv"), "would be overwritten"),
        (PRICE.replace("out.csv", "nowhere/out.csv"), "folder does not exist"),
        (f"{PRICE} --trend", "--at 2027"),
        (f"{PRICE} --load std-dev", "needs --multiplier"),
        (f"{PRICE} --multiplier 1 --loss-ratio 0.5", "each size the load"),
        (f"{PRICE} --loss-ratio 60", "--loss-ratio must be at most 1"),
        (f"{PRICE} --forecast 2027 --trend", "needs no tuning"),
        (f"{PRICE} --forecast 2027 --at 2028", "different years"),
        (f"{PRICE} --from-year 2100", "--from-year 2100 leaves nothing"),
        ("price contracts.csv --daily maxima.csv", "as in --forecast 2027"),
        (f"{PRICE} --multiplier 1 --return-period 5", "--load tail-value"),
        (f"{PRICE} --multiplier -1", "at least 0"),
        (f"{PRICE} --multiplier 1 --allocation fair", "covariance_share"),
        (f"{PRICE} --confidence 0.8", "--bootstrap"),
        (f"{PRICE} --bootstrap --confidence 90", "--confidence must be less than 1"),
        (f"{PRICE} --bootstrap 1", "--bootstrap must be at least 2"),
        (f"{PRICE} --backtest 0", "--backtest must be at least 1"),
        (f"{PRICE} --jobs 0", "--jobs must be at least 1"),
        (f"{PRICE} --max-distance -1", "--max-distance must be"),
        (PRICE.replace("out.csv", "out.xls"), "end it in .xlsx"),
        ("maxima . --out sites.csv", "would be overwritten"),
        ("price contracts.csv --model sites.csv", "not written by"),
        ("price contracts.csv --model sites.csv --trend", "for a new fit"),
    ],
)
def test_an_error_is_one_message(run, tmp_path, command, message):
    status, _, err = run(command)
    assert status == 1
    assert err.startswith("maxstable: error: ")
    assert message in err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("maxima.csv", "when,A\n1998,1\n"),
        ("maxima.csv", "year,month,A\n1998,1,5\n"),
        ("maxima.csv", "site,year,tmax,tmin\nA,1998,100,50\n"),
        ("sites.csv", "gauge,x,y\nA,0,0\nB,1,1\n"),
    ],
)
def test_price_offers_no_remedy_that_it_lacks(run, file, text):
    Path(file).write_text(text)
    status, _, err = run(PRICE)
    assert status == 1
    assert not re.search(r"--\w+-column|\w_\w|=", err)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("S01,40,1,", "", "in nearly every year"),
        ("S01,110,1,", "--extreme min", "needs 'below'"),
        ("S01,110,1,\nS01,108,1,below", "--extreme max", "a table of minima"),
    ],
)
def test_a_book_that_does_not_suit_the_table_warns(run, rows, flags, message):
    Path("contracts.csv").write_text(f"site,strike,payout,direction\n{rows}")
    assert message in run(f"price contracts.csv --maxima maxima.csv {flags}")[2]


def test_a_strike_in_mm_on_rain_in_inches_warns(run):
    rain = 2 + 4 * ((-np.log(np.arange(1, 61) / 61)) ** -0.2 - 1)
    pd.DataFrame({"year": range(1960, 2020), "A": rain}).to_csv("maxima.csv", index=False)
    Path("contracts.csv").write_text("site,strike,payout\nA,100,1000")
    assert "under one year in 100,000" in run("price contracts.csv --maxima maxima.csv")[2]


def test_a_decimal_comma_for_the_contracts_leaves_the_other_files_alone(run):
    Path("contracts.csv").write_text("site;strike;payout\nS01;110;1000")
    run(f"{PRICE} --process independent")
    plain = premiums()
    Path("contracts.csv").write_text("site;strike;payout\nS01;110;1.000")
    assert run(f"{PRICE} --process independent --decimal ,")[0] == 0
    assert premiums().equals(plain)


def test_a_new_multiplier_does_not_change_the_kind_of_a_saved_load(run):
    run(f"{PRICE} --process independent --load std-dev --multiplier 0.1 --save-model m.json")
    again = "price contracts.csv --model m.json --multiplier 0.2 --at 2027"
    assert "name the new one with --load" in run(again)[2]
    assert "2027 is priced like any year" in run(f"{again} --load std-dev")[1]


def test_maxima_says_what_it_took_and_what_it_lacks(run):
    days = pd.date_range("2000-01-01", "2000-12-31", name="date")
    pd.DataFrame({"tmin": 5.0}, days).to_csv("A.csv")
    command = "maxima A.csv --element TMIN --out out.csv"
    assert "ghcnd-stations.txt" in run(f"{command} --sites-out s.csv")[2]
    assert "--aggregate must be" in run(f"{command} --window 3")[2]
    assert "No season" in run(f"{command} --season 07-01 06-30")[2]
    assert not Path("out.csv").exists()
    _, out, err = run(f"{command} --season 01-06 01-09 --window 2 --aggregate mean")
    assert "maxima of 2-day means of TMIN from 6 January to 9 January" in out
    assert "--extreme min" in err


def test_an_unknown_site_is_refused_before_the_fit(run, book):
    book.maxima.rename(columns={"S02": "S02b"}).to_csv("maxima.csv")
    status, out, err = run(PRICE)
    assert (status, out) == (1, "")
    assert "'S02' is not in maxima.csv. The nearest names are 'S02b'" in err


def test_daily_records_become_maxima_that_price(run, book):
    days = pd.date_range("1966-01-01", "2025-12-31", name="date")
    peak = book.maxima["S01"].round(2)
    readings = peak.loc[days.year].to_numpy() - 0.25 * np.abs(days.day_of_year.to_numpy() - 200)
    pd.DataFrame({"station": "S01", "tmax": readings, "lon": 1, "lat": 2}, days).to_csv("daily.csv")
    status, out, _ = run("maxima daily.csv --source-units F --out maxima.csv --sites-out sites.csv")
    assert status == 0
    assert "in F" in out
    assert_allclose(ms.read_maxima("maxima.csv")["S01"], peak)
    contracts_table(book.contracts[:1]).to_csv("contracts.csv", index=False)
    assert run(f"{PRICE} --units degF,mm --save-model m.json")[0] == 0
    for command in (PRICE, "price contracts.csv --model m.json"):
        assert "readings of TMAX are in F" in run(f"{command} --units C")[2]
    assert "--source-units" in run("maxima daily.csv --units C --out c.csv")[2]


@pytest.mark.slow
def test_the_demo_writes_a_report_and_templates_that_it_will_not_overwrite(run, tmp_path):
    status, out, err = run("demo --write-inputs mine")
    (warning,) = err.splitlines()
    assert status == 0
    assert "overlap or adjoin, in 'hot days', 'regional heat'" in warning
    assert "blossom frost" in (tmp_path / "demo-report.html").read_text()
    template = (tmp_path / "mine/contracts.csv").read_text().splitlines()
    assert template[2] == "heat-2,S02,capped,111,116.0,,300.0,above"  # As 0.1.0 wrote it.
    again = run(out.splitlines()[-1].removeprefix("  maxstable "))[1]
    assert again.strip() in out
    (tmp_path / "mine/sites.csv").write_text("my work")
    assert run("demo --write-inputs mine --no-report")[0] == 1
    assert (tmp_path / "mine/sites.csv").read_text() == "my work"


def test_the_midwest_book(run, data_dir, reference):
    folder = data_dir / "midwest"
    ms.read_sites(folder / "sites.csv").rename(columns={"lon": "x", "lat": "y"}).to_csv("sites.csv")
    run(
        f"price {folder}/contracts.csv --maxima {folder}/maxima.csv --sites sites.csv "
        "--out out.csv --process schlather --resolution none --multiplier 1"
    )
    loads = pd.read_csv("out.csv")["risk_load"]
    assert_allclose(loads, reference["midwest_book"]["risk_load"], rtol=1e-3)


def test_help_imports_nothing_heavy():
    script = "import sys, maxstable.cli as c; c.build_parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
    shown = subprocess.run(
        [sys.executable, "-m", "maxstable", "price", "-h"], capture_output=True, check=True
    )
    assert b"--bootstrap" in shown.stdout


@pytest.mark.usefixtures("few_refits", "few_years", "no_pictures")
def test_a_forecast_from_a_table_with_a_farm_and_a_backtest(run, book):
    book.maxima.drop(columns="S04").to_csv("maxima.csv")
    flags = "--forecast 2030 --from-year 1976 --process gaussian --backtest 2 --save-model m.json"
    terms = "--load std-dev --multiplier 0.2 --brokerage 0.1 --report r.html --jobs 1"
    status, out, errors = run(f"{PRICE} {flags} {terms}")
    assert "The backtest's book is without" in errors
    assert "has no record, and is priced from other stations" in Path("r.html").read_text("utf-8")
    process = ms.GaussianCopula(book.sites, ms.PoweredExponential())
    maxima, load = book.maxima.drop(columns="S04").loc[1976:], ms.StdDevLoad(0.2)
    assert "warning: A site of 'heat-4' has no record" in errors
    with pytest.warns(ms.PricingWarning, match="'heat-4' has no record"):
        forecast = expected(book, ms.ForecastMargin(book.sites), process, load, 2030, maxima)
    assert (status, "Backtest of 2 years, 2024 to 2025" in out) == (0, True)
    assert_allclose(premiums(), forecast, rtol=1e-6)
    assert run("price contracts.csv --model m.json --forecast 2030 --out out.csv")[0] == 0
    assert_allclose(pd.read_csv("out.csv")["gross_premium"], forecast / 0.9, rtol=1e-6)


def test_quotes_against_a_saved_book(run):
    run(f"{PRICE} --process smith --load std-dev --multiplier 0.2 --save-model m.json")
    Path("new.csv").write_text("name,site,strike,payout\nnew,S05,110,1000\n")
    saved, new = ms.load("m.json"), ms.read_contracts("new.csv")
    for flags, keywords in [
        ("--strikes 109 111.5", {"strikes": [109, 111.5]}),
        ("--rate-on-line 0.05", {"rate_on_line": 0.05}),
    ]:
        assert run(f"quote new.csv --model m.json --out out.csv {flags}")[0] == 0
        assert_allclose(pd.read_csv("out.csv", index_col=0), saved.quotes(new, **keywords))
    for command in ("price", "quote"):
        assert "holds no forecast" in run(f"{command} new.csv --model m.json --forecast 2027")[2]


def test_a_station_without_a_contract_is_a_note(run, book):
    wrong = book.maxima.copy()
    wrong.iloc[5, 7] = 900
    wrong.to_csv("maxima.csv")
    assert run(f"{PRICE} --process independent")[2].startswith("note: A reading lies far")


def test_a_saved_books_seed_holds_unless_the_flag_names_another(run, book):
    model = ms.MaxStableModel(ms.GEVMargin(), ms.BrownResnickProcess(book.sites))
    ms.save(ms.Portfolio(model, book.contracts, random_state=7).fit(book.maxima), "book.json")
    for flag, seed in [("", 7), ("--seed 0", 0)]:
        assert run(f"price contracts.csv --model book.json --save-model new.json {flag}")[0] == 0
        assert ms.load("new.json").random_state == seed


def test_every_way_to_price_a_sheet_checks_its_years(run):
    assert run(f"{PRICE} --process independent --save-model m.json")[0] == 0
    header = "site,strike,payout,year\nS01,110,1,2025\n"
    Path("one.csv").write_text(header)
    Path("two.csv").write_text(header + "S01,110,1,2026\n")
    for command in (
        "price {} --maxima maxima.csv",
        "price {} --model m.json",
        "quote {} --model m.json",
    ):
        assert "row 3, column 'year': its season ends in 2026" in run(command.format("two.csv"))[2]
    assert "but all are priced for 2026" in run("quote one.csv --model m.json --at 2026")[2]
