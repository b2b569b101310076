"""Warnings about a price: when they are given, and how they are kept and worded."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import maxstable as ms
from maxstable._core.estimator import result_of
from maxstable._core.messages import command_line
from maxstable.cli import main
from maxstable.pricing.checks import missed_drift
from tests.pricing.examples import BOOK, SITES, synthetic_maxima, unfitted_model

X = synthetic_maxima()


def test_a_missed_trend_warns_with_its_effect():
    X = synthetic_maxima(trend=0.08)
    with pytest.warns(ms.PricingWarning, match="trend that the margin lacks.*ForecastMargin"):
        (finding,) = ms.Portfolio(unfitted_model(), BOOK[:2]).fit(X).price(2027).findings
    sloped = ms.Portfolio(unfitted_model(location="year"), BOOK[:2]).fit(X).price(2027)
    assert finding.subjects == ("flat", "layer")
    assert finding.figures["with_trend"] > 2 * finding.figures["priced"]
    assert finding.figures["with_trend"] == pytest.approx(sloped.total["expected_payout"], rel=0.25)


def test_a_common_slope_warns_at_the_site_that_does_not_share_it():
    X = synthetic_maxima()
    X["A"] += 0.15 * (X.index - 2025)
    model = unfitted_model(location=ms.Pooled("year", site_intercepts=True))
    with pytest.warns(ms.PricingWarning, match="differs from the margin's.*'flat'"):
        ms.Portfolio(model, BOOK[:1]).fit(X).price(2027)


@pytest.mark.parametrize("n_sites", [1, 60])
@pytest.mark.slow
def test_without_a_trend_it_fires_under_one_time_in_twenty(n_sites):
    rng, years = np.random.default_rng(0), pd.RangeIndex(1975, 2025)
    alarms = 0
    for _ in range(300):
        normal = (rng.normal(size=(50, 1)) + rng.normal(size=(50, n_sites))) / np.sqrt(2)
        X = pd.DataFrame(-2 * np.log(-np.log(ndtr(normal))), years).round()
        margin = ms.GEVMargin(shape=0, resolution=1).fit(X.mask(rng.random(X.shape) < 0.1))
        alarms += missed_drift(result_of(margin), np.arange(n_sites), 2027)[0].any()
    assert 0 < alarms <= 15


def test_a_record_that_ended_long_ago_warns():
    X = synthetic_maxima()
    X.loc[2006:, "B"] = np.nan
    book = ms.Portfolio(unfitted_model(), BOOK[:2]).fit(X)
    with pytest.warns(ms.PricingWarning, match="behind 'layer' ends 22 years before 2027"):
        book.price(2027)
    assert not book.set_params(contracts=BOOK[:1]).price(2027).findings


def test_a_station_without_a_contract_is_no_warning():
    X = synthetic_maxima()
    X.loc[2000, "D"] = 999
    model = ms.MaxStableModel(ms.GEVMargin(), ms.IndependentProcess())
    assert "data.outlier" in [f.code for f in ms.Portfolio(model, BOOK[:2]).fit(X).findings_]
    with pytest.warns(ms.DataWarning, match="999 at site 'D'"):
        ms.Portfolio(model, [attrs.evolve(BOOK[0], site="D")]).fit(X)


def test_a_fit_keeps_what_it_warned_of_and_so_does_its_file(tmp_path):
    book = ms.Portfolio(unfitted_model(resolution=1), BOOK[:3])
    with pytest.warns(ms.DataWarning) as raised:
        book.fit(X)
    (finding,) = book.findings_
    assert (finding.code, finding.subjects) == ("data.off-lattice", tuple("ABCD"))
    assert [(each.message.finding, each.filename) for each in raised] == [(finding, __file__)]
    ms.save(book, tmp_path / "book.json")
    again = ms.load(tmp_path / "book.json")
    assert again.findings_ == again.model_.margin_.findings_ == (finding,)
    with command_line({}):
        assert str(finding).endswith("leave --resolution out.")
    assert str(finding).endswith("leave resolution unset.")


@pytest.mark.parametrize(
    ("extreme", "terms", "code"),
    [
        ("max", {"strike": 40}, "price.always-pays"),
        ("max", {"strike": 99, "direction": "below"}, "data.below-on-maxima"),
        ("min", {"strike": -103}, "data.above-on-minima"),
    ],
)
def test_a_strike_in_another_unit_or_direction_warns_in_python(extreme, terms, code):
    contract = ms.FlatContract("A", payout=1, name="slip", **terms)
    book = ms.Portfolio(ms.GEVMargin(extreme=extreme), [contract])
    book.fit(X[["A"]] * (1 if extreme == "max" else -1))
    with pytest.warns(ms.MaxStableWarning, match="'slip'"):
        (finding,) = book.price().findings
    assert (finding.code, finding.subjects) == (code, ("slip",))
    with pytest.warns(ms.MaxStableWarning, match="'slip'"):
        book.set_params(contracts=[]).quote(contract)


def test_the_command_line_leaves_a_users_path_alone(tmp_path, capsys):
    path = tmp_path / "season=summer" / "m.csv"
    path.parent.mkdir()
    path.write_text("year,A\n2000,hot\n")
    assert main(["price", str(path), "--maxima", str(path)]) == 1
    assert "season=summer" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
@pytest.mark.usefixtures("few_refits", "few_years", "no_pictures")
def test_a_saved_model_remembers_that_it_was_chosen(tmp_path):
    margin = ms.GEVMargin().fit(X)
    candidates = {"storms": ms.BrownResnickProcess(SITES), "none": ms.IndependentProcess(SITES)}
    best = ms.compare_processes(margin.transform(X), candidates).best
    ms.save(ms.Portfolio(ms.MaxStableModel(margin, best), BOOK[:2]), tmp_path / "book.json")
    ms.write_report(ms.load(tmp_path / "book.json"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<strong>storms</strong>" in page
    assert "It was chosen among 2 candidates" in page
