"""The client's pack: what it shows, and that nothing else is in its files."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from tests.report.files import contents, shown
from tests.report.pages import HOSTILE, Page, number

pytestmark = pytest.mark.usefixtures("few_refits")

OWN = ["=1+1", "estate"]
PRIVATE = {
    "title": "Frost and sun",
    "warnings": ["A doubt about region"],
    "options": {"--multiplier": "0.15"},
    "inputs": [__file__],
    "at": 2027,
}


class ChargeExactly(ms.RiskLoad):
    premiums: tuple[float, ...]

    def allocate(self, mean, covariance):
        return np.array(self.premiums)[: len(mean)] - mean


def with_notes(desk, **columns):
    notes = pd.DataFrame(columns, desk.pricing.table.index) if columns else None
    return copy.copy(desk.book).set_params(notes=notes)


def written(book, folder, **options):
    folder.mkdir(exist_ok=True)
    ms.write_report(book, folder / "report.html", **options)
    ms.write_workbook(book, folder / "book.xlsx", **options)
    return [contents(folder / name) for name in ("report.html", "book.xlsx")]


@pytest.fixture(scope="module")
def book(desk):
    remarks = ["squeeze them", None, None]
    return with_notes(desk, Client=[HOSTILE, "Rival Ltd", f" {HOSTILE.upper()}"], note=remarks)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pack")


@pytest.fixture(scope="module")
def pack(book, folder):
    return written(book, folder, for_client=HOSTILE, **PRIVATE)


def test_the_premiums_are_the_gross_ones_of_the_whole_book(pack, book, desk, folder, no_pictures):
    gross = desk.pricing.table.loc[OWN, "gross_premium"]
    premiums = pd.read_excel(folder / "book.xlsx", "Premiums", index_col=0)
    assert list(premiums.index) == [*OWN, "Total"]
    assert_allclose(premiums["Premium to quote"], [*gross, gross.sum()])
    assert premiums.loc["Total", "Rate on line"] == pytest.approx(gross.sum() / 1_300_000)
    page = Page(book, folder, at=2027, for_client=HOSTILE)
    assert number(page.headline()["Premium"]) == round(gross.sum())
    assert f"2 contracts for {HOSTILE}" in page.text("quote")
    assert HOSTILE not in page.source
    paid = book.burn(desk.indices, 2027, detrend=False).payouts[OWN]
    assert page.recent()["2025"] == round(paid.loc[2025].sum())


def test_no_secret_of_the_desks_files_is_in_the_clients(pack, book, desk, tmp_path, no_pictures):
    parts = ["expected_payout", "risk_load", "expenses", "brokerage"]
    table, total = desk.pricing.table, desk.pricing.summary
    amounts = [*table[parts].to_numpy().ravel(), *total[[*parts, "gross_premium"]]]
    amounts += [table.loc["region", "gross_premium"], *desk.pricing.layers["expected_payout"]]
    words = ["region", "Rival", "Alba", "squeeze", "A doubt", "multiplier", "StdDevLoad"]
    words += ["test_client.py", "SHA-256", "Expected payout", "Risk load", "Chance of paying"]
    for ours, theirs in zip(written(book, tmp_path, **PRIVATE), pack, strict=True):
        assert shown(amounts, ours) == amounts
        assert [word for word in words if word in ours] == words
        assert shown([*amounts, *table["premium"], *table["std_dev"]], theirs) == []
        assert [word for word in words if word.lower() in theirs.lower()] == []
    assert "Levels in the terms" in pack[0]  # So the pictures were searched too.


def test_the_files_depend_on_nothing_but_the_clients_terms_and_premiums(pack, desk, tmp_path):
    """Another model, load, costs and book that charge the same give the same files."""
    heat = ms.MaxStableModel(ms.GEVMargin(shape=0), ms.IndependentProcess(desk.sites))
    model = ms.MultiPerilModel({"heat": heat, "frost": ms.GEVMargin(shape=-0.2, extreme="min")})
    tables = {name: desk.tables[name][[site]] for name, site in [("heat", "S02"), ("frost", "S04")]}
    load = ChargeExactly(tuple(desk.pricing.table.loc[OWN, "gross_premium"]))
    contracts = [contract for contract in desk.book.contracts if contract.name in OWN]
    other = ms.Portfolio(model, contracts, load, notes=pd.DataFrame({"client": HOSTILE}, OWN))
    files = written(other.fit(tables), tmp_path, for_client=True, title="Frost and sun", at=2027)

    def plain(text):
        text = re.sub(r"\d{4}-\d\d-\d\dT[\d:]+Z", "", text)
        return re.sub(r"\d+\.\d{8,}", lambda found: f"{float(found[0]):.9g}", text).split("><")

    for theirs, ours in zip(files, pack, strict=True):
        assert plain(theirs) == plain(ours)


@pytest.mark.parametrize(
    ("columns", "client", "message"),
    [
        ({"client": ["A", "B", "A"]}, True, "contracts of 'A', 'B'. Say whose"),
        ({"Customer name": ["A", None, "A"]}, True, "'A' and of no named client"),
        ({"client": ["", "", ""]}, True, "names no client"),
        ({"client": ["Acme", "B", "B"]}, "Acne", "nearest names are 'Acme'"),
        ({"broker": ["A", "A", "A"]}, "A", "no column 'client'"),
        ({}, "A", "no column 'client'"),
        ({}, " ", "empty name"),
    ],
)
def test_a_doubt_about_whose_pack_it_is_writes_nothing(desk, tmp_path, columns, client, message):
    with pytest.raises(ms.InputError, match=message):
        ms.write_report(with_notes(desk, **columns), tmp_path / "r.html", for_client=client)
    assert not list(tmp_path.iterdir())


def test_a_name_that_was_not_found_does_not_give_the_desks_report(book, tmp_path):
    with pytest.raises(TypeError, match="True, False or a client's name"):
        ms.write_workbook(book, tmp_path / "book.xlsx", at=2027, for_client=None)


def test_the_desk_is_told_of_a_missing_unit_and_the_client_is_not(tmp_path):
    book = ms.Portfolio(ms.GEVMargin(0, 1, 0), [ms.ProportionalContract("A", strike=2, tick=1)])
    with pytest.warns(ms.DataWarning, match="state no unit.*units="):
        page, workbook = written(book, tmp_path, for_client=True)
    assert "no record" in page
    assert "units=" not in page + workbook
