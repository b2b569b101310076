"""Findings are data: kept on fits and prices, saved, and worded for their reader."""

import pytest

import maxstable as ms
from maxstable._core.messages import command_line
from maxstable.cli import main
from tests.pricing.examples import BOOK, SITES, synthetic_maxima, unfitted_model

X = synthetic_maxima()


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
def test_a_saved_model_remembers_that_it_was_chosen(tmp_path):
    margin = ms.GEVMargin().fit(X)
    candidates = {"storms": ms.BrownResnickProcess(SITES), "none": ms.IndependentProcess(SITES)}
    best = ms.compare_processes(margin.transform(X), candidates).best
    ms.save(ms.Portfolio(ms.MaxStableModel(margin, best), BOOK[:2]), tmp_path / "book.json")
    ms.write_report(ms.load(tmp_path / "book.json"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<strong>storms</strong>" in page
    assert "It was chosen among 2 candidates" in page
