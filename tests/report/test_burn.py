"""The yearly index and payout, their formulas, and the 10, 20 and 30-year burn."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms
from tests.report.files import recalculated
from tests.report.pages import Page, number

pytestmark = pytest.mark.usefixtures("few_refits")

#: Whole degrees, so that many years fall on a strike. A lacks 2020 and 2025, and B is short.
RECORD = pd.DataFrame(
    np.random.default_rng(1).normal(30, 3, (40, 2)).round(), range(1986, 2026), ["A", "B"]
)
RECORD.loc[[2020, 2025], "A"] = RECORD.loc[:2003, "B"] = np.nan


class Squared(ms.CappedContract):
    def payoff(self, index):
        return super().payoff(index) ** 2


def covers(move=0):
    """Every payoff in each direction, with all its levels raised by `move`."""
    found = []
    for direction, side in [("above", 1), ("below", -1)]:
        terms, strike = {"site": "A", "direction": direction}, 30 + side + move
        found += [
            ms.FlatContract(**terms, strike=strike, payout=1000),
            ms.ProportionalContract(**terms, strike=strike, tick=12.5),
            ms.CappedContract(**terms, strike=strike, limit=strike + 2 * side, tick=100),
            ms.StepContract(**terms, steps={strike: 100, strike + 2 * side: 350}),
            ms.SwapContract(**terms, strike=strike, tick=10, cap=25 if side > 0 else None),
        ]
    found += [
        ms.LinearContract("B", points={27 + move: -50, 30 + move: 0, 32.5 + move: 400}),
        ms.Position(found[4], share=-0.4),
        ms.FlatContract(ms.Basket(["A", "B"]), strike=30.5 + move, payout=70),
        ms.Position(ms.Layer([found[1], ms.Layer(found[2:4])], deductible=110, limit=300), 0.5),
    ]
    return [type(c)(**c.get_params() | {"name": f'=A{k}&"x"'}) for k, c in enumerate(found)]


def portfolio(contracts):
    margin = ms.GEVMargin(29, 3, -0.2)
    return ms.Portfolio(ms.MaxStableModel(margin, ms.IndependentProcess()), contracts, n_years=1000)


def paid_by(contracts):
    with warnings.catch_warnings(action="ignore"):
        return portfolio(contracts).burn(RECORD).payouts


def burn_sheet(workbook):
    heading, *rows = workbook["Burn"].values
    return pd.DataFrame(rows, columns=heading).set_index("Year")


def assert_pays(sheet, paid):
    for name, own in paid.items():
        column, last = sheet[f"{name}: payout"], own.last_valid_index()
        assert_allclose(column[list(own.index)].astype(float), own, atol=1e-9)
        for n in (10, 20, 30):
            mean = (
                own.loc[last - n + 1 :].mean()
                if last - own.first_valid_index() >= n - 1
                else np.nan
            )
            assert column[f"{n}-year burn"] == pytest.approx(mean, nan_ok=True)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("burn") / "book.xlsx"
    own = Squared("A", strike=30, limit=33, tick=2, name="own")
    ms.write_workbook(portfolio([*covers(), own]), path, maxima=RECORD)
    return path


def test_the_stored_results_are_the_index_and_the_payouts(path):
    sheet = burn_sheet(openpyxl.load_workbook(path, data_only=True))
    assert_pays(sheet, paid_by(covers()))
    years = list(RECORD.index)
    assert_allclose(
        sheet.loc[years, '=A12&"x": index'].astype(float), RECORD.mean(axis=1, skipna=False)
    )
    assert sheet.loc["10-year burn", "own: index"] == "9 of 10 years, to 2024"


def test_formulas_hold_only_addresses_and_a_users_payoff_has_none(path):
    workbook = openpyxl.load_workbook(path)
    cells = [cell for sheet in workbook for row in sheet for cell in row if cell.data_type == "f"]
    known = r"\$?[A-Z]+\$?\d+|MAX|MIN|MEDIAN|AVERAGE|IF|[-+*/(),:<>=01]"
    assert {re.sub(known, "", cell.value) for cell in cells} == {""}
    assert min(cell.row for cell in cells) > 1
    own = burn_sheet(workbook).loc[2024, "own: payout"]
    assert own == (2 * np.clip(RECORD.loc[2024, "A"] - 30, 0, 3)) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("move", [0, -2])
def test_libreoffice_pays_as_the_library_does_when_strikes_move(path, tmp_path, move):
    workbook = openpyxl.load_workbook(path)
    for row in workbook["Burn"]:
        for name, term in zip(row[1::2], row[2::2], strict=True):
            if str(name.value).startswith(("Strike", "Level")):
                term.value += move
    assert_pays(burn_sheet(recalculated(workbook, tmp_path)), paid_by(covers(move)))


def test_a_reading_in_single_precision_is_written_as_the_strike_that_it_meets(tmp_path):
    record = pd.DataFrame({"A": np.float32([30.3, 29])}, [2024, 2025])
    book = portfolio([ms.FlatContract("A", strike=30.3, payout=5, name="hot")])
    ms.write_workbook(book, tmp_path / "book.xlsx", maxima=record)
    sheet = pd.read_excel(tmp_path / "book.xlsx", "Burn", index_col=0)
    assert sheet.loc[2024].tolist() == [30.3, 5]


def test_a_book_too_wide_for_excel_continues_on_another_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr("maxstable.report.workbook._MOST_COLUMNS", 7)
    ms.write_workbook(portfolio(covers()[-1:]), tmp_path / "book.xlsx", maxima=RECORD)
    workbook = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert [workbook[name].max_column for name in ("Burn", "Burn 2")] == [7, 5]
    # The inner layer's members are on the other sheet, so its total is a number.
    assert [workbook["Burn"][f"{column}20"].data_type for column in "BF"] == ["f", "n"]


def test_the_report_sets_the_burn_beside_the_model(tmp_path, no_pictures):
    contracts = [covers()[0], covers()[10]]
    first, second = Page(portfolio(contracts), tmp_path, maxima=RECORD).rows("burn").values()
    hot = 1000.0 * (RECORD["A"].dropna() >= 31)
    for n in (10, 20, 30):
        assert number(first[f"{n} years"]) == round(hot.loc[2025 - n :].mean(), 2)
    chance = 1 - np.exp(-((1 - 0.2 * 2 / 3) ** 5))
    assert number(first["Expected payout, model"]) == round(1000 * chance, 2)
    assert first["Years"] == "To 2024; data for 9 of 10, 19 of 20, 29 of 30"
    assert (second["30 years"], second["Years"]) == ("–", "To 2025")
