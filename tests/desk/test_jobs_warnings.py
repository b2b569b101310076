"""The terminal, `price_sheet`, the report and the workbook warn of the same things."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main

pytestmark = pytest.mark.usefixtures("few_years")

HEADER = "name,site,element,index,start,end,above,strike,payout\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A has two climates and a spike, B a spike and a gap, and the farm no record."""
    folder, rng = tmp_path_factory.mktemp("book"), np.random.default_rng(0)
    days = pd.date_range("1965-01-01", "2024-12-31")
    days = days[days.month == 7]
    daily = pd.DataFrame(rng.normal(28, 1, (len(days), 6)), days.rename("date"), list("ABCDEF"))
    daily["A"] += 9 * np.repeat(rng.random(60) < 0.5, 31)
    daily.loc["1970-07-15", "A"] = daily.loc["1970-07", "A"].mean() + 16
    daily.loc["1971-07-12":"1971-07-18", "B"] = [15, 15, 15, 30, 15, 15, 15]
    daily.loc["1966-07-01":"1966-07-20", "B"] = np.nan
    (folder / "daily").mkdir()
    for site in daily:
        daily[site].rename("tmax (C)").round(1).to_csv(folder / "daily" / f"{site}.csv")
    (folder / "sites.csv").write_text(
        "site,x,y\nA,0,0\nB,0,9\nC,9,0\nD,9,9\nE,2,6\nF,7,3\nfarm,4,4\n"
    )
    rows = [f"on {site},{site},TMAX,max,07-01,07-31,,33,100\n" for site in ("A", "farm")]
    (folder / "terms.csv").write_text(HEADER + "".join(rows))
    return folder


def command(folder, capsys, *flags):
    """The warnings in the terminal, and all that it printed beside the results."""
    assert main(["price", str(folder / "terms.csv"), "--forecast", "2025", *map(str, flags)]) == 0
    printed = capsys.readouterr().err
    return re.findall("^warning: (.*)", printed, re.MULTILINE), printed


def listed(workbook, kind):
    return [text for own, _, text in pd.read_excel(workbook, "Warnings").to_numpy() if own == kind]


def fit_flags(folder):
    return "--daily", folder / "daily", "--sites", folder / "sites.csv", "--process", "gaussian"


def test_the_terminal_has_the_workbooks_warnings_and_none_of_other_stations(folder, capsys):
    out, model = folder / "out.xlsx", folder / "model.json"
    alone, printed = command(folder, capsys, *fit_flags(folder), "--save-model", model)
    assert command(folder, capsys, *fit_flags(folder), "--out", out)[0] == alone
    assert listed(out, "Warning") == alone
    for text in "'on farm' has no record", "'on A' does not have the distribution", "A on 1970-07":
        assert text in printed
    for text in "B on 1971-07-15", "B in 1966":
        assert text not in printed
        assert text in " ".join(listed(out, "Note"))
    saved, printed = command(folder, capsys, "--model", model, "--out", out)
    assert listed(out, "Warning") == saved
    assert "does not have the distribution" in printed


@pytest.mark.slow
def test_the_first_page_has_the_terminals_warnings(folder, capsys):
    shown, _ = command(folder, capsys, *fit_flags(folder), "--report", folder / "report.html")
    source = (folder / "report.html").read_text("utf-8")
    section = source.partition('<section id="warnings">')[2].partition("</section>")[0]
    assert [*map(html.unescape, re.findall("<span>(.*?)</span>", section))] == shown


def test_price_sheet_issues_the_workbooks_warnings(folder):
    sites, out = ms.read_sites(folder / "sites.csv"), folder / "call.xlsx"
    with warnings.catch_warnings(record=True, action="always") as raised:
        sheet = ms.price_sheet(
            folder / "terms.csv",
            folder / "daily",
            forecast=2025,
            sites=sites,
            process="gaussian",
            out=out,
        )
    assert [str(warning.message) for warning in raised] == listed(out, "Warning")
    assert "fit.check-of-fit" in {finding.code for finding in sheet.findings}
    with pytest.warns(ms.PricingWarning, match="'on farm' has no record"):
        sheet.portfolio.set_params(contracts=sheet.portfolio.contracts[1:]).price(2025)


def book_on(first, second, site="A"):
    """Two covers, on indices that differ from July's highest TMAX as stated."""
    models = {}
    for seed, (name, terms) in enumerate({"one": first, "two": second}.items()):
        values = np.random.default_rng(seed).gumbel(30, 2, (60, 2))
        table = pd.DataFrame(values, range(1965, 2025), ["A", "B"])
        table.attrs = {"element": "TMAX", "index": "max", "season": ("07-01", "07-31")} | terms
        models[name] = table
    places = {"one": "A", "two": site}
    covers = [ms.FlatContract(key, strike=33, payout=1, name=key[0]) for key in places.items()]
    X = pd.concat(models, axis=1)
    X.attrs = {"perils": {name: table.attrs for name, table in models.items()}}
    model = ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess())
    return ms.Portfolio(ms.MultiPerilModel(dict.fromkeys(models, model)), covers).fit(X)


def season(text):
    return {"season": tuple(text.split("/"))}


@pytest.mark.parametrize(
    ("first", "second", "site", "warns"),
    [
        ({}, {"window": 3, "aggregate": "min"}, "A", True),
        ({}, season("08-01/08-31"), "A", True),
        ({}, season("06-01/08-31"), "A", True),
        (season("01-01/02-28"), season("11-01/12-31"), "A", True),
        (season("03-01/03-31"), season("12-01/02-28"), "A", True),
        ({}, season("08-02/06-29"), "A", False),
        ({}, season("08-01/08-31"), "B", False),
        ({}, season("07-01/08-31") | {"element": "TMIN"}, "A", False),
        ({}, {}, "A", False),
    ],
)
@pytest.mark.filterwarnings("ignore::maxstable.MaxStableWarning")
def test_indices_of_one_station_that_overlap_or_adjoin_warn(first, second, site, warns):
    findings = book_on(first, second, site).price().findings
    found = [f.subjects for f in findings if f.code == "price.overlapping-indices"]
    assert found == [("one", "two")] * warns


def test_a_quote_warns_only_of_its_own_overlap():
    book = book_on({}, season("08-01/08-31"))
    book.quote(ms.FlatContract(("one", "B"), strike=33, payout=1))
    one, two = book.contracts
    with pytest.warns(ms.PricingWarning, match="overlap or adjoin, in 'one', 'two'"):
        book.set_params(contracts=[one]).quote(two)


def test_a_unit_that_contradicts_the_models_is_refused_wherever_it_is_a_label(tmp_path):
    book = book_on({"units": "C"}, season("01-01/01-31") | {"units": "mm", "element": "PRCP"})
    model, site = book.model_, ("one", "A")
    for call in (
        lambda: ms.write_report(book, tmp_path / "r.html", units="F"),
        lambda: ms.write_workbook(book, tmp_path / "w.xlsx", units="C,in"),
        lambda: ms.plot_payoff(model, book.contracts[0], units="°F"),
        lambda: ms.plot_margin_check(model, site, units="K"),
    ):
        with pytest.raises(ms.InputError, match=r"readings of (TMAX are in C|PRCP are in mm)"):
            call()
    assert not list(tmp_path.iterdir())
