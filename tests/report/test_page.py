"""The report of whole books."""

import hashlib
import re
import sys

import attrs
import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme, gumbel_r

import maxstable as ms
from tests.report.pages import HOSTILE, Page, number, plain

pytestmark = pytest.mark.usefixtures("few_refits")


@pytest.fixture(scope="module")
def full(desk, tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    (folder / "daily").mkdir()
    (folder / "daily" / "S01.csv").write_bytes(b"date,tmax\n")
    page = Page(
        desk.book,
        folder,
        at=2027,
        comparison={"heat": desk.comparison},
        warnings=[ms.DataWarning("Set resolution=1 <i>"), "Set resolution=1 <i>", "Another"],
        inputs=[folder / "daily"],
        options={"--note": "<script>"},
        title="<u>Book</u>",
        currency="EUR",
        random_state=7,
    )
    page.folder = folder
    return page


def test_the_quote_comes_before_the_statistics(full):
    first_page = ["quote", "warnings", "insured", "recent", "assumed"]
    appendix = ["tail", "history", "dependence", "payoffs", "margins", "reproduce"]
    assert list(full.sections) == [*first_page, "schedule", "burn", *appendix]
    assert [len(full.lettering(name)) for name in appendix] == [1, 1, 2, 3, 8, 0]


def test_the_headline_is_the_gross_premium_and_the_tail_of_the_seed(full, desk):
    gross = desk.pricing.total["premium"] / 0.85
    tail = desk.book.tail(100, 2027, n_years=20_000, random_state=7).table.iloc[0]
    assert full.headline() == {
        "Premium to quote (EUR)": f"{gross:,.0f}",
        "Cover": "3,300,000",
        "Rate on line": f"{gross / 3.3e6:.1%}",
        "Loss, 1 year in 100": f"{tail['value_at_risk']:,.0f}",
    }
    assert f"plus brokerage of {0.1 * gross:,.0f}" in full.text("quote")
    assert "Seed7" in full.text("reproduce")
    for section in ("insured", "schedule"):
        shown = [number(row["Premium"]) for row in full.rows(section).values()]
        assert shown == pytest.approx([*desk.pricing.table["gross_premium"], gross], abs=0.5)
    assert f"{desk.pricing.table['gross_premium'].iloc[0]:,.0f}" in full.lettering("schedule")[0]


@pytest.mark.parametrize(
    "words",
    [
        "Lowest daily low, 1 March to 15 April 2027, at S04. Pays 400,000 at −4 °C or below, "
        "rising to 1,000,000 at −6.5 °C or below.",
        "Highest daily high, 1 June to 31 August 2027: the mean of Alba (S01) (75%) and S03 (25%). "
        "Pays 500,000 for each °F above 110 °F, up to 2,000,000 at 114 °F.",
        "Pays that total less the first 20,000, up to 300,000.",
        "at Brisa (S02). Pays 60,000 for each °F above 110 °F, with no limit.",
    ],
)
def test_what_is_insured_is_said_in_words(full, words):
    assert words in full.text("insured")


def test_recent_years_are_as_they_were_and_the_appendix_is_detrended(full, desk):
    as_it_was = desk.book.burn(desk.indices, 2027, detrend=False).payouts.sum(axis=1).tail(10)
    years = [f"{year}{'*' * (year == 2023)}" for year in as_it_was.index]
    assert full.recent() == dict(zip(years, as_it_was.round(), strict=True))
    assert "at least" in full.text("recent")
    detrended = desk.book.burn(desk.indices, 2027).table
    shown = pd.DataFrame(full.rows("history")).T.drop("Whole book")
    assert shown["Mean, history"].map(number).tolist() == detrended["burn_mean"].round().tolist()
    assert shown["Years"].tolist() == ["60", "60", "59"]


def test_the_trend_is_given_in_the_unit_of_the_data(full, desk):
    location = desk.book.model_.models_["heat"].margin_.parameters
    slope = (location(2030) - location(2020)).loc["S01", "location"]
    assert f"31 August1966 to 2025{slope:+.2f} °F a decade since 1997" in full.text("assumed")
    assert "15 April1966 to 2025None" in full.text("assumed")


def test_a_layer_shows_its_members_and_notes_are_carried(full, desk):
    shares = {name: row["Share"] for name, row in full.rows("schedule", 1).items()}
    assert shares == desk.pricing.layers.loc["estate", "share"].map("{:.1%}".format).to_dict()
    assert re.findall(r"client: (\S+)\.", full.text("schedule")) == ["#N/A", "007"]


def test_no_code_shows_outside_the_provenance(full):
    shown = " ".join(
        full.text(name) for name in full.sections if name not in ("reproduce", "warnings")
    )
    assert not re.findall(
        r"\w\(|\('|\b(?:nan|inf|None\b(?!:))|\de\+\d|\w_\w|[a-z][A-Z]\w+\(", shown
    )
    assert "StdDevLoad(multiplier=0.15)" in full.text("reproduce")


def test_users_text_stays_text_and_nothing_is_fetched(full):
    assert not re.search(r"<(i>|u>|script|link|iframe)|url\(|@import|://", full.source)
    links = re.findall('(?:src|href)="(.*?)"', full.source)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "<title>&lt;u&gt;Book&lt;/u&gt;</title>" in full.source


def test_earlier_warnings_show_once(full):
    assert full.text("warnings").endswith("Data Set resolution=1 <i> Other Another")


def test_inputs_are_named_without_their_folder(full):
    checksum = hashlib.sha256(b"date,tmax\n").hexdigest()
    assert f"S01.csvSHA-256 {checksum}" in full.text("reproduce")
    assert "--note<script>" in full.text("reproduce")
    assert str(full.folder) not in full.source


def test_a_copula_is_set_beside_the_best_max_stable_process(full, desk):
    assert full.rows("dependence")["As priced"]["Standard deviation"] == (
        f"{desk.pricing.total['std_dev']:,.0f}"
    )
    assert "Max-stable: storms" in full.rows("dependence")
    assert "is not the comparison’s choice: storms is" in full.text("dependence")
    assert {"Dependence by level", "gaussian", "storms"} <= set(full.lettering("dependence")[1])


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore::maxstable.FitWarning")
def test_a_saved_model_refits_its_rival_unless_that_would_take_long(
    synthetic, tmp_path, monkeypatch
):
    margin = ms.GEVMargin(shape=-0.1).fit(synthetic.maxima)
    standard = ms.standard_processes(synthetic.sites, copulas=True)
    candidates = {name: standard[name] for name in ("gaussian", "schlather")}
    fits = ms.compare_processes(margin.transform(synthetic.maxima), candidates).processes
    books = {
        name: ms.Portfolio(ms.MaxStableModel(margin, process), synthetic.contracts)
        for name, process in fits.items()
    }
    ms.save(books["gaussian"], tmp_path / "book.json")
    saved = ms.load(tmp_path / "book.json")

    page = Page(saved, tmp_path)
    shown = page.rows("dependence")["Max-stable: schlather"]

    tail = books["schlather"].tail(100, n_years=5000, random_state=0).table.iloc[0]
    assert number(shown["Loss, 1 year in 100"]) == pytest.approx(tail["value_at_risk"], abs=0.5)
    assert f"the 1-in-100 loss is {shown['Loss, 1 year in 100']}." in page.text("quote")
    exact = books["schlather"].price().total["std_dev"]
    assert number(shown["Standard deviation"]) == pytest.approx(exact, rel=0.08)
    monkeypatch.setattr("maxstable.report.perils._MOST_SITES_REFITTED", 5)
    assert "max-stable process is not shown" in Page(saved, tmp_path).text("dependence")


@pytest.mark.usefixtures("no_pictures")
def test_intervals_are_of_the_premium_that_is_quoted(book, risk, tmp_path):
    brokered = ms.Portfolio(book.model_, book.contracts, book.risk_load, brokerage=0.2)
    page = Page(brokered, tmp_path, parameter_risk=risk)
    assert [*page.rows("schedule", 1)["Total"].values()] == [f"{x / 0.8:,.2f}" for x in risk.total]


@pytest.mark.slow
def test_a_seed_fixes_the_page_and_matplotlib_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # So that it cannot be imported.
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    cover = ms.ProportionalContract("A", strike=2, tick=100, name=HOSTILE)
    lone = ms.Portfolio(ms.GEVMargin(0, 1, 0.1), [cover])
    drawn = Page(lone, tmp_path, units="F", random_state=np.random.default_rng(1))
    seed = int(re.search(r"Seed(\d+)", drawn.text("reproduce"))[1])

    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert Page(lone, tmp_path, units="F", random_state=seed, n_jobs=2).source == drawn.source
        assert matplotlib.rcParams["font.size"] == 30

    assert drawn.rows("insured")[HOSTILE]["Chance of paying"] == f"{genextreme(-0.1).sf(2):.1%}"
    assert {HOSTILE, "Maximum at A (°F)"} <= set(drawn.lettering("payoffs")[0])
    assert (drawn.headline()["Cover"], drawn.headline()["Rate on line"]) == ("no limit", "–")
    assert "no record" in drawn.text("recent")
    assert "No risk load was set" in drawn.text("quote")
    assert drawn.text("warnings") == "No warning bears on this price."


@pytest.mark.usefixtures("no_pictures")
def test_a_users_contract_load_and_margin_are_not_taken_for_ours(synthetic, tmp_path):
    class HalfPaid(ms.FlatContract):
        months: tuple[int, ...] = (6, 7)

        def payoff(self, index):
            return super().payoff(index) / 2

    class FlatFee(ms.StdDevLoad):
        def allocate(self, mean, covariance):
            return np.full(len(mean), self.multiplier)

    class Gumbel(ms.Margin):
        def estimate(self, X):
            return pd.DataFrame({"loc": X.mean() - 0.45 * X.std(), "scale": 0.78 * X.std()})

        def distribution(self, estimates, year):
            return gumbel_r(estimates["loc"], estimates["scale"])

    cover = HalfPaid("S01", strike=110, payout=1e6)
    model = ms.MaxStableModel(Gumbel(), ms.IndependentProcess())
    page = Page(ms.Portfolio(model, [cover], FlatFee(5)).fit(synthetic.maxima), tmp_path)

    assert "Half Paid: strike 110; payout 1,000,000; months 6, 7." in page.text("insured")
    assert "(Flat Fee: multiplier 5)" in page.text("quote")
    assert 0 < number(page.rows("margins")["S01"]["p, fit"]) < 1


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.filterwarnings("ignore:.*has no record")
def test_a_forecast_for_a_site_without_a_record(tmp_path):
    data = ms.datasets.make_book(n_years=30, n_sites=10)
    farm = ms.FlatContract("S03", strike=111, payout=100, name="farm")
    model = ms.MaxStableModel(ms.ForecastMargin(data.sites), ms.IndependentProcess(data.sites))
    book = ms.Portfolio(model, [farm]).fit(data.maxima.drop(columns="S03"))

    page = Page(book, tmp_path, at=2026)

    assert page.headline()["Premium to quote"] == f"{book.price(2026).total['premium']:.2f}"
    assert "priced from other stations" in page.text("assumed")
    assert "no readings at 1 site" in page.text("margins")
    assert "The model is a forecast" in page.text("tail")


@pytest.mark.usefixtures("no_pictures")
def test_a_given_model_is_set_against_the_maxima_that_are_passed(synthetic, tmp_path):
    given = ms.Portfolio(synthetic.model, synthetic.contracts[:1])
    paid = 1000 * (synthetic.maxima["S01"] >= 112)
    row = Page(given, tmp_path, maxima=synthetic.maxima).rows("history")["heat-1"]
    assert (row["Years"], number(row["Mean, history"])) == ("60", round(paid.mean(), 2))


@pytest.mark.usefixtures("no_pictures")
def test_a_backtest_has_a_section_and_warns_if_the_model_fell_short(synthetic, tmp_path):
    record = synthetic.maxima["S01"] + 4 * (synthetic.maxima.index > 2010)
    book = ms.Portfolio(ms.GEVMargin(shape=0), [attrs.evolve(synthetic.contracts[0], strike=111)])
    result = ms.backtest(book, record, years=10)

    page = Page(book.fit(record), tmp_path, backtest=result)

    paid, expected = result.book.loc["model", ["payout", "expected_payout"]]
    assert page.rows("backtest")["model"]["Paid"] == f"{paid:,.2f}"
    assert page.rows("backtest", 1)["burn"]["Skill, %"] == (
        f"{result.table.loc['burn', 'skill']:.1f}".replace("-", "−")
    )
    ms.write_workbook(book, tmp_path / "book.xlsx", backtest=result)
    years = pd.read_excel(tmp_path / "book.xlsx", "Backtest")[["Premium before costs", "Paid"]]
    np.testing.assert_allclose(years, result.by_year[["premium", "payout"]])
    assert f"payouts were {paid / expected:.2f} times" in plain(page.sections["warnings"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"comparison": "best"}, TypeError, "from compare_processes"),
        ({"parameter_risk": 0.9}, TypeError, r"from Portfolio\.bootstrap"),
        ({"backtest": 25}, TypeError, r"from ms\.backtest"),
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


def test_a_comparison_must_be_of_one_of_the_perils(desk, tmp_path):
    for comparison, message in [
        (desk.comparison, "Say which"),
        ({"hail": desk.comparison}, "hail"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            ms.write_report(desk.book, tmp_path / "report.html", at=2027, comparison=comparison)


@pytest.mark.usefixtures("no_pictures")
def test_the_choice_of_a_comparison_is_explained(desk, tmp_path):
    model = ms.MaxStableModel(ms.GEVMargin(108, 2, 0), desk.comparison.best)
    book = ms.Portfolio(model, [ms.FlatContract(s, strike=112, payout=1) for s in ("S01", "S02")])
    page = Page(book, tmp_path, comparison=desk.comparison)
    ratio = desk.comparison.table["variance_ratio"].iloc[0]
    assert f"2 candidates. Under it a book on all sites has {ratio:.2f}" in page.text("dependence")


def test_no_figure_has_an_exponent_and_an_error_that_is_noise_is_zero(tmp_path):
    covers = [
        ms.FlatContract("A", strike=24, payout=1, name="remote"),
        ms.FlatContract("A", strike=11, payout=1, name="rare"),
        ms.Layer([ms.ProportionalContract("A", strike=1, tick=1e5 / 3)], name="whole"),
    ]
    page = Page(ms.Portfolio(ms.GEVMargin(0, 1, 0), covers, n_years=2000), tmp_path)
    lettering = [text for name in page.sections for own in page.lettering(name) for text in own]
    assert not re.search(r"\de[-−+]\d", " ".join([*map(page.text, page.sections), *lettering]))
    rows = page.rows("insured")
    assert [rows[name]["Premium"] for name in ("remote", "rare")] == ["< 0.000001", "0.000017"]
    assert "standard error" not in page.text("schedule")
    assert "for each unit of the index above 1" in page.text("insured")
    assert "with units=" in page.text("quote")


@pytest.mark.parametrize(
    ("verdict", "reason"),
    [
        ("too much risk", "1.55 times the variance"),
        ("tied, less risk", "within its standard error"),
    ],
)
def test_a_lower_clic_that_was_passed_over_is_explained(
    desk, tmp_path, no_pictures, verdict, reason
):
    table = desk.comparison.table.loc[["gaussian", "storms"]]
    table = table.assign(
        delta_clic=[590, 0], variance_ratio=[1.1, 1.55], verdict=["chosen", verdict]
    )
    comparison = {"heat": attrs.evolve(desk.comparison, table=table)}
    text = Page(desk.book, tmp_path, at=2027, comparison=comparison).text("dependence")
    assert re.search(
        f"Storms has a CLIC 590.0 lower, and was passed over because [^.]*{reason}", text
    )
