"""The command ``quote`` by both methods: the saved year, the workbook and basis risk."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.PricingWarning")

SHEET = """\
name,site,element,index,start,end,type,strike,limit,tick,max_payout,layer
=1+1,A,TMAX,max,07-01,07-10,capped,33,36,1000,,
member,A,TMAX,max,07-01,07-10,proportional,33,,500,,season
season,,,,,,layer,,,,1000,
"""
DATES = pd.date_range("1995-01-01", "2024-12-31", name="date")
DAYS = pd.Series(np.random.default_rng(0).normal(28, 3, len(DATES)), DATES, name="tmax").round(1)
DAYS += (DATES.year - 2010) / 10  # A trend, which past payouts must not be moved along.
JULY = DAYS[(DATES.month == 7) & (DATES.day <= 10)]
PEAKS = JULY.groupby(JULY.index.year).max()
LOSSES = (800 * (PEAKS - 32).clip(0) + np.random.default_rng(1).exponential(900, 30)).round()


@pytest.fixture(scope="module", params=["index", "daily"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    DAYS.round(1).to_csv(folder / "A.csv")
    (folder / "terms.csv").write_text(SHEET)
    (folder / "one.csv").write_text(SHEET.partition("member")[0])
    rows = "".join(f'{year},"€{loss:,.0f}",\n' for year, loss in LOSSES.items())
    (folder / "losses.csv").write_text(f"Year,Loss (EUR),Notes\n{rows}Total,1,\n", "utf-8")
    command = f"price one.csv --daily A.csv --forecast 2026 --method {request.param} --jobs 1"
    terms = "--load std-dev --multiplier 0.2 --simulated-years 2000 --save-model book.json"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(f"{command} {terms}".split()) == 0
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def command(flags, start="quote terms.csv"):
        capsys.readouterr()
        status = main(f"{start} --model book.json --jobs 1 {flags}".split())
        return status, *capsys.readouterr()

    return command


def share_by_hand(strike):
    paid = 1000 * (PEAKS - strike).clip(0, 3)
    return 1 - (LOSSES - paid).var() / LOSSES.var()


def test_the_saved_year_holds_unless_another_is_named(run):
    saved, same, later = (run(at, "quote one.csv")[1] for at in ("", "--at 2026", "--at 2030"))
    assert "1 contract in 2026." in saved
    assert saved == same != later.replace("2030", "2026")
    assert "Pricing of 1 contract at 2026" in run("", "price one.csv")[1]


def test_a_grid_with_its_basis_risk_as_a_workbook(run):
    status, out, err = run("--strikes 32 34 --losses losses.csv --out grid.xlsx --plot fit.svg")
    assert (status, "Bad years, with a loss of" in out, "no strike to move" in err) == (0, 1, 1)
    sheets = pd.read_excel("grid.xlsx", None, index_col=0)
    assert sheets["Quotes"].index.tolist() == ["=1+1", "=1+1", "season"]
    assert sheets["Grid"].columns.tolist() == ["Premium at 32", "Premium at 34"]
    assert sheets["Grid"].loc["=1+1"].tolist() == sheets["Quotes"]["Premium"][:2].tolist()
    shares = sheets["Basis risk"]["Variance removed"]
    assert shares[["=1+1 at 32", "=1+1 at 34"]].tolist() == pytest.approx(
        [share_by_hand(32), share_by_hand(34)]
    )
    assert sheets["Losses and payouts"]["Loss"].tolist() == LOSSES.tolist()
    assert any("no strike to move" in line for line in sheets["Notes"].index)
    pages = openpyxl.load_workbook("grid.xlsx")
    assert "f" not in {cell.data_type for page in pages for row in page for cell in row}
    assert f"Variance removed: {shares.max():.0%}" in Path("fit.svg").read_text("utf-8")


def test_basis_risk_is_at_the_strike_found_for_a_rate(run):
    assert run("--rate-on-line 0.4 --losses losses.csv --out out.csv")[0] == 0
    found, layer = pd.read_csv("out.csv").itertuples()
    assert 0.35 < found.rate_on_line <= 0.4
    assert found.variance_removed == pytest.approx(share_by_hand(found.strike))
    assert (layer.years, np.isnan(layer.strike)) == (30, True)


def test_the_python_call_and_its_plot(folder):
    from matplotlib.figure import Figure

    result = ms.basis_risk(ms.load(folder / "book.json"), folder / "losses.csv", bad_loss=1500)
    assert result.table["variance_removed"].iloc[0] == pytest.approx(share_by_hand(33))
    missed = LOSSES.index[(LOSSES >= 1500) & (PEAKS <= 33)].tolist()
    assert missed
    assert result.table["missed_years"].iloc[0] == ", ".join(map(str, missed))
    ax = ms.plot_basis_risk(result, "=1+1", ax=Figure().add_subplot())
    assert [round(bar.get_center()[0]) for bar in ax.containers[1]] == missed
    assert result._repr_html_().count("<table") == 2


def test_a_later_season_meets_the_losses_of_its_own_year():
    model = ms.DailyModel().fit({"TMAX": DAYS.round(1).to_frame("A")})
    sites = [(ms.MaxIndex("TMAX", ("07-01", "07-10"), years_ahead=k), "A") for k in (0, 1)]
    now, later = (ms.CappedContract(site, strike=33, limit=36, tick=1000) for site in sites)
    both = ms.Layer([now, later], limit=3000, name="both")
    with pytest.warns(ms.DataWarning, match="'both' covers several years"):
        table = ms.basis_risk(ms.Portfolio(model, [now, later, both]), LOSSES).table
    assert table["variance_removed"].tolist() == pytest.approx([share_by_hand(33)] * 2)


@pytest.mark.parametrize("folder", ["index"], indirect=True)
@pytest.mark.parametrize(
    ("flags", "text", "message"),
    [
        ("--plot fit.png", "", "--plot is for the basis risk of --losses"),
        ("--losses losses.csv --plot fit.doc", "", "end it in one of .png"),
        ("--losses losses.csv --out losses.csv", "", "would be overwritten"),
        ("--losses losses.csv --bad-loss 1e9", "", "No loss reaches --bad-loss"),
        ("--losses own.csv", "year,yield,price\n2000,1,2", "titled 'loss'"),
        ("--losses own.csv", "year,loss\n2000,much", "row 2, column 'loss'"),
        (
            "--losses own.csv",
            "year,loss\n" + "".join(f"{y},{y}\n" for y in range(1901, 1909)),
            "in 0 of",
        ),
    ],
)
def test_an_error_names_its_cause(run, flags, text, message):
    Path("own.csv").write_text(text)
    status, _, err = run(flags, "quote one.csv")
    assert (status, message in err) == (1, True), err
