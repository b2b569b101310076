"""The report, read back as a browser would read it."""

import base64
import hashlib
import html
import re
import subprocess
import sys
from xml.etree import ElementTree

import attrs
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import genextreme

import maxstable as ms

HOSTILE = "<b>heat</b> & $x$ 東京"


class Page:
    def __init__(self, portfolio, folder, **options):
        ms.write_report(portfolio, folder / "report.html", **options)
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', self.source, re.S))

    def text(self, section):
        return plain(self.sections[section])

    def rows(self, section, table=0):
        """The cells of a table, by the heading of the row."""
        body = re.findall(r"<tbody>(.*?)</tbody>", self.sections[section], re.S)[table]
        rows = re.findall(r'<th scope="row">([^<]*)(.*?)</tr>', body, re.S)
        return {plain(name): [*map(plain, re.findall("<td.*?</td>", rest))] for name, rest in rows}

    def lettering(self, section):
        """The texts of each picture."""
        images = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', self.sections[section])
        trees = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
        return [[text.text for text in tree.findall(".//{*}text")] for tree in trees]


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def number(cell):
    return float(cell.replace(",", ""))


@pytest.fixture
def no_pictures(monkeypatch):
    """Skips the layout and writing of figures, which take most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("matplotlib.layout_engine.TightLayoutEngine.execute", lambda *_: None)


@pytest.fixture(scope="module")
def full(synthetic, tmp_path_factory):
    """Two contracts, with everything that a report can be given."""
    folder, sites = tmp_path_factory.mktemp("full"), synthetic.sites
    (folder / "maxima.csv").write_bytes(b"year,S01\n")
    margin = ms.GEVMargin().fit(synthetic.maxima)
    candidates = {
        "none": ms.IndependentProcess(sites),
        "schlather": ms.SchlatherProcess(sites, ms.WhittleMatern(smooth=1)),
    }
    comparison = ms.compare_processes(margin.transform(synthetic.maxima), candidates)
    contracts = [attrs.evolve(synthetic.contracts[0], name=HOSTILE), synthetic.contracts[1]]
    book = ms.Portfolio(ms.MaxStableModel(margin, comparison.best), contracts, ms.StdDevLoad(0.2))
    with pytest.warns(ms.PricingWarning, match="too narrow"):
        risk = book.bootstrap(synthetic.maxima, n_resamples=3, random_state=0)
    page = Page(
        book,
        folder,
        comparison=comparison,
        parameter_risk=risk,
        warnings=[ms.DataWarning("Set resolution=1 <i>"), "Set resolution=1 <i>", "Another"],
        inputs=[folder / "maxima.csv"],
        options={"--note": "<script>"},
        units="F",
        title="<u>Book</u>",
        random_state=7,
    )
    page.book, page.risk, page.comparison, page.folder = book, risk, comparison, folder
    return page


def test_sections_come_in_order(full):
    order = ["premiums", "warnings", "tail", "history", "model", "margins", "reproduce"]
    assert list(full.sections) == order
    assert [len(full.lettering(name)) for name in order] == [1, 0, 1, 1, 2, 2 + 2 * 6, 0]


def test_premiums_are_those_of_the_model(full):
    location, scale, shape = full.book.model.margin.parameters().loc["S01"]
    chance = genextreme(-shape, location, scale).sf(112)
    pricing, rows = full.book.price(), full.rows("premiums")

    premium, mean, load, spread, shown_chance, site = rows[HOSTILE]
    assert (mean, shown_chance, site) == (f"{1000 * chance:.2f}", f"{chance:.1%}", "S01")
    assert spread == f"{1000 * np.sqrt(chance * (1 - chance)):.2f}"
    assert [premium, load] == [f"{pricing.table[k].iloc[0]:.2f}" for k in ("premium", "risk_load")]
    assert rows["Total"][0] == f"{pricing.total['premium']:,.2f}"
    assert full.rows("premiums", 1)["Total"] == [f"{value:,.2f}" for value in full.risk.total]
    assert "strike 111, limit 116, tick 300" in full.text("premiums")


def test_tail_can_be_had_again_from_the_seed_on_the_page(full):
    assert "Seed7" in full.text("reproduce")
    assert "200,000 simulated years" in full.text("tail")
    tail = full.book.tail(100, n_years=200_000, random_state=7).table.iloc[0]
    shown = [number(cell) for cell in full.rows("tail")["1 year in 100"]]
    assert shown[:4] == pytest.approx(tail.tolist(), abs=0.5)
    assert shown[4] < shown[0]


def test_history_is_what_the_contracts_would_have_paid(full, synthetic):
    paid = 1000 * (synthetic.maxima["S01"] >= 112)
    burnt, mean, gap, _, spread, years = map(number, full.rows("history")[HOSTILE])
    assert (burnt, years) == (round(paid.mean(), 2), 60)
    assert gap == pytest.approx((burnt - mean) / spread * np.sqrt(60), abs=0.051)


def test_the_choice_of_model_is_explained(full):
    assert "is schlather. It ranks first of 2 candidates" in full.text("model")
    gap, _, spread = full.rows("model")["none"]
    assert gap == f"{np.ptp(full.comparison.table['clic']):,.1f}"
    assert spread == f"{np.hypot(*full.book.price().table['std_dev']):,.2f}"


def test_users_text_stays_text_and_nothing_is_fetched(full):
    assert not re.search(r"<(b>heat|i>|u>|script|link|iframe)|url\(|@import|://", full.source)
    links = re.findall('(?:src|href)="(.*?)"', full.source)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "<title>&lt;u&gt;Book&lt;/u&gt;</title>" in full.source
    assert HOSTILE in full.lettering("premiums")[0]
    assert {HOSTILE, "Maximum at S01 (°F)"} <= set(full.lettering("margins")[0])


def test_earlier_warnings_show_once(full):
    earlier = "Warnings Data Set resolution=1 <i> Note Another"
    assert full.text("warnings").startswith(f"{earlier} Price 3 resamples give intervals")
    assert '<a href="#warnings">3</a>' in full.source


def test_inputs_are_named_without_their_folder(full):
    checksum = hashlib.sha256(b"year,S01\n").hexdigest()
    assert f"maxima.csv SHA-256 {checksum}" in full.text("reproduce")
    assert f"maxstable {ms.__version__}" in full.text("reproduce")
    assert "--note<script>" in full.text("reproduce")
    assert str(full.folder) not in full.source


def test_a_seed_fixes_the_page_and_matplotlib_is_left_alone(tmp_path):
    lone = ms.Portfolio(ms.GEVMargin(0, 1, 0), [ms.ProportionalContract("A", strike=2, tick=1e4)])
    figures = pyplot.get_fignums()
    drawn = Page(lone, tmp_path, random_state=np.random.default_rng(1))
    seed = int(re.search(r"Seed(\d+)", drawn.text("reproduce"))[1])

    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert Page(lone, tmp_path, random_state=seed, n_jobs=2).source == drawn.source
        assert matplotlib.rcParams["font.size"] == 30

    assert pyplot.get_fignums() == figures
    assert "History is left out" in drawn.text("history")
    assert "No risk load was set" in drawn.text("premiums")
    assert "No warning was raised" in drawn.text("warnings")


@pytest.mark.usefixtures("no_pictures")
def test_warnings_of_the_fit_are_recovered_and_failed_checks_added(synthetic, tmp_path):
    maxima = synthetic.maxima[["S01", "S02"]].copy()
    maxima["S01"] += np.linspace(-6, 6, 60)
    maxima.loc[2000, "S02"] = 999
    contracts = [synthetic.contracts[0], ms.FlatContract("S01", strike=500, payout=1, name="idle")]
    book = ms.Portfolio(ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess()), contracts)
    with pytest.warns(ms.MaxStableWarning) as raised:
        book.fit(maxima)

    page = Page(book, tmp_path, maxima=maxima + 20)

    text = page.text("warnings")
    assert [text.count(plain(str(each.message))) for each in raised] == [1] * len(raised)
    assert text.count("'idle' can never pay") == 1
    assert "a trend that the model lacks at 1 of 1 site: 'S01'" in text
    assert "standard errors from the model’s for 'heat-1'" in text
    assert "No comparison with other models is on record" in page.text("model")


@pytest.mark.usefixtures("no_pictures")
def test_minima_with_a_trend_at_a_site_without_a_record(synthetic, tmp_path):
    sites, shared = synthetic.sites, ms.Pooled()
    margin = ms.GEVMargin(ms.Pooled("y", "year"), shared, shared, extreme="min", sites=sites)
    frost = ms.FlatContract("S06", strike=-112, payout=100, direction="below", name="frost")
    minima = -synthetic.maxima.drop(columns="S06")
    model = ms.MaxStableModel(margin, ms.IndependentProcess(sites))
    book = ms.Portfolio(model, [frost]).fit(minima)
    rivals = [ms.IndependentProcess(sites), ms.SchlatherProcess(sites, ms.WhittleMatern(3, 1))]
    comparison = ms.compare_processes(book.model_.margin_.transform(minima), rivals)

    page = Page(book, tmp_path, at=2026, comparison=comparison)

    chance = book.model_.margin_.cdf(pd.DataFrame({"S06": [-112]}), at=2026).iloc[0, 0]
    assert page.rows("premiums")["frost"][0] == f"{100 * chance:.2f}"
    assert page.rows("history")["frost"][::5] == ["–", "0"]
    assert "no readings at 1 site" in page.text("margins")
    assert "is not the best by CLIC" in page.text("model")


@pytest.mark.usefixtures("no_pictures")
def test_a_given_model_is_set_against_the_maxima_that_are_passed(synthetic, tmp_path):
    given = ms.Portfolio(synthetic.model, synthetic.contracts[:1])
    page = Page(given, tmp_path, maxima=synthetic.maxima)
    assert 'alt="Plot: Dependence by distance"' in page.sections["model"]
    assert page.rows("history")["heat-1"][-1] == "60"


@pytest.mark.usefixtures("no_pictures")
def test_a_large_book_is_cut_to_its_largest_and_still_adds_up(tmp_path):
    contracts = [ms.FlatContract(n, strike=0, payout=n + 1, name=f"c{n}") for n in range(424)]
    model = ms.MaxStableModel(ms.GEVMargin(0, 1, 0), ms.IndependentProcess())

    page = Page(ms.Portfolio(model, contracts), tmp_path)

    rows, chance = page.rows("premiums"), 1 - np.exp(-1)
    assert list(rows) == [*(f"c{n}" for n in range(423, 393, -1)), "394 other contracts", "Total"]
    assert number(rows["394 other contracts"][0]) == round(chance * 394 * 395 / 2, 2)
    assert number(rows["Total"][0]) == round(chance * 424 * 425 / 2, 2)
    assert "Only the 30 largest of the 424 premiums" in page.text("premiums")
    assert "Only 30 of the 424 sites" in page.text("margins")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"comparison": "best"}, TypeError, "from compare_processes"),
        ({"parameter_risk": 0.9}, TypeError, r"from Portfolio\.bootstrap"),
        ({"options": ["--seed"]}, TypeError, "must be a mapping"),
        ({"inputs": ["absent.csv"]}, FileNotFoundError, "absent.csv"),
        ({"inputs": ["report.html"]}, ms.InputError, "would overwrite"),
        ({"random_state": -1}, ms.InputError, "random_state"),
    ],
)
def test_bad_input_leaves_the_old_report(book, tmp_path, monkeypatch, options, error, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(error, match=message):
        ms.write_report(book, "report.html", **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_matplotlib_waits_until_needed_and_a_report_needs_no_pyplot(tmp_path):
    script = """
import sys
from maxstable import FlatContract, GEVMargin, Portfolio, write_report
assert not {"matplotlib", "jinja2"} & set(sys.modules)
write_report(Portfolio(GEVMargin(0, 1, 0), [FlatContract("A", strike=1, payout=1)]), sys.argv[1])
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "report.html"], check=True)
