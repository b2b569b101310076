"""A sheet priced by the daily method, in Python and on the command line, and its report."""

import re
import warnings

import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

SAME_EVENT = """\
name,site,element,index,start,end,above,type,strike,payout,max_payout,layer
as a maximum,Alba,TMAX,max,07-27,08-05,,flat,38,1000,,
as a count,Alba,TMAX,count,07-27,08-05,38,flat,1,1000,,
as a spell,Alba,TMAX,spell,07-27,08-05,38,flat,1,1000,,
July,Alba,TMAX,max,07-27,07-31,,flat,38,1000,,by months
August,Alba,TMAX,max,08-01,08-05,,flat,38,1000,,by months
by months,,,,,,,layer,,,1000,
"""


@pytest.fixture(scope="module")
def terms(tmp_path_factory):
    (path := tmp_path_factory.mktemp("terms") / "terms.csv").write_text(SAME_EVENT)
    return path


@pytest.fixture(scope="module")
def sheet(terms, three_stations):
    return ms.price_sheet(terms, three_stations, forecast=2027, method="daily", from_year=1995)


@pytest.fixture(scope="module")
def days(three_stations):
    return ms.read_daily(three_stations, "TMAX").loc["1995":]


def section(path, name):
    (found,) = re.findall(f'<section id="{name}">(.*?)</section>', path.read_text("utf-8"), re.S)
    return " ".join(re.sub("<[^>]*>", " ", found).split())


def test_one_event_has_one_price(sheet):
    payouts = sheet.pricing.table["expected_payout"]
    assert len(payouts) == 4
    assert payouts.nunique() == 1
    assert 50 < payouts.iloc[0] < 950


def test_history_starts_at_from_year_and_has_every_station(sheet, days):
    hottest = ms.MaxIndex("TMAX", ("07-27", "08-05"))
    assert sheet.indices[str(hottest)].equals(hottest(days))
    drawn = sheet.portfolio.model_.sample(1, "1994-07-01", "1995-07-01", random_state=0)["TMAX"]
    assert list(drawn) == list(days)
    assert drawn.iloc[-1].tolist() == days.loc["1995-07-01"].tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--daily none --forecast 2027 --process smith", "--process is only for the index method"),
        ("--daily none --forecast 2027 --bootstrap", "--bootstrap is only for the index method"),
        ("--daily none --forecast 2027 --trend", "--trend is only for the index method"),
        ("--maxima none --forecast 2027", "needs --daily and --forecast"),
        ("--daily none", "name the year to price"),
    ],
)
def test_other_flags_are_refused_before_any_reading(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "none").touch()
    (tmp_path / "terms.csv").touch()
    assert main(f"price terms.csv --method daily {flags}".split()) == 1
    assert message in capsys.readouterr().err


def test_bad_arguments_are_refused(terms, three_stations):
    with pytest.raises(ms.InputError, match="method"):
        ms.price_sheet(terms, three_stations, forecast=2027, method="days")
    with pytest.raises(ms.InputError, match="process is only for the index method"):
        ms.price_sheet(terms, three_stations, forecast=2027, method="daily", process="smith")


@pytest.mark.slow
def test_a_site_with_no_record_points_to_the_index_method(terms, three_stations, tmp_path):
    (other := tmp_path / "terms.csv").write_text(SAME_EVENT.replace("Alba", "Nueva"))
    sites = ms.read_sites(three_stations).loc[["Alba", "Duna", "Encina"]]
    sites.loc["Nueva"] = sites.mean()
    with pytest.raises(ms.InputError, match=r"no TMAX for 'Nueva'.*method='index'"):
        ms.price_sheet(other, three_stations, forecast=2027, method="daily", sites=sites)


@pytest.mark.slow
def test_the_command_writes_everything_and_its_saved_model_prices_alike(
    sheet, terms, three_stations, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    fit = f"price {terms} --daily {three_stations} --forecast 2027 --method daily --from-year 1995"
    assert main(f"{fit} --out o.xlsx --report r.html --save-model m.json".split()) == 0
    assert main(f"price {terms} --model m.json --forecast 2027 --out o.csv".split()) == 0
    book = pd.read_excel("o.xlsx", "Premiums", index_col=0).drop("Total")
    expected = sheet.pricing.table["expected_payout"].tolist()
    assert book["Expected payout"].tolist() == pytest.approx(expected, rel=1e-12)
    assert pd.read_csv("o.csv")["expected_payout"].tolist() == pytest.approx(expected, rel=1e-12)

    with warnings.catch_warnings(action="ignore"):
        other = ms.price_sheet(
            terms, three_stations, forecast=2027, from_year=1995, process="gaussian"
        )
    theirs = other.pricing.table["expected_payout"].tolist()[:3]
    assert book["Expected payout by the index method"].tolist()[:3] == pytest.approx(theirs)
    assert f"{theirs[0]:.2f}" in section(tmp_path / "r.html", "method")
    assert section(tmp_path / "r.html", "seasons").count("Alba") == 5

    for flags, message in [("--units F", "nothing is converted"), ("--bootstrap", "index method")]:
        assert main(f"price {terms} --model m.json --forecast 2027 {flags}".split()) == 1
        assert message in capsys.readouterr().err
    assert main(f"quote {terms} --model m.json --forecast 2027 --simulated-years 2000".split()) == 0


@pytest.mark.slow
def test_the_report_of_a_past_season_says_so_and_shows_what_was_paid(sheet, days, tmp_path):
    hottest = ms.MaxIndex("TMAX", ("07-27", "08-05"))(days)["Alba"]
    year = hottest.idxmax()
    ms.write_report(sheet.portfolio, report := tmp_path / "r.html", at=year)
    ms.write_workbook(sheet.portfolio, tmp_path / "o.xlsx", at=year)
    assert "Premium to quote 4,000.00" in section(report, "quote")
    assert "has days of the season priced" in section(report, "warnings")
    assert "contradicts" not in section(report, "warnings")
    paid = pd.read_excel(tmp_path / "o.xlsx", "History", index_col=0)["Total"]
    assert paid.to_dict() == (4000 * (hottest >= 38)).to_dict()


def test_open_results_hold_the_simulated_years(sheet, tmp_path):
    ms.write_open_results(sheet.portfolio, tmp_path, 2000, 2027, random_state=0)
    assert set(pd.read_csv(tmp_path / "splt.csv")["Loss"]) == {4000}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_one_event_at_sevilla_has_one_price(data_dir):
    terms, daily = data_dir / "term_sheets/same_event.csv", data_dir / "spain_daily"
    table = ms.price_sheet(terms, daily, forecast=2025, method="daily").pricing.table
    assert (len(table), table["expected_payout"].nunique()) == (4, 1)
