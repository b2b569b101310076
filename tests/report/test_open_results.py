import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maxstable as ms

#: The standard's fields in its order, with whether each is an integer or a float.
SCHEMA = {
    "splt": (
        "Period PeriodWeight EventId Year Month Day Hour Minute SummaryId SampleId Loss "
        "ImpactedExposure",
        "ifiiiiiiiiff",
    ),
    "ept": ("SummaryId EPCalc EPType ReturnPeriod Loss", "iiiff"),
    "alt": ("SummaryId SampleType MeanLoss SDLoss", "iiff"),
}


def tables(book, folder, **options):
    ms.write_open_results(book, folder, 2000, random_state=1, **options)
    return {path.stem: pd.read_csv(path) for path in folder.iterdir()}


def test_the_books_tables_have_the_standards_fields_and_the_portfolios_figures(book, tmp_path):
    found = tables(book, tmp_path / "ord")

    for name, (fields, kinds) in SCHEMA.items():
        assert list(found[name]) == fields.split()
        assert "".join(dtype.kind for dtype in found[name].dtypes) == kinds
    totals = book.simulate(2000, random_state=1).sum(axis=1)
    assert_allclose(found["splt"]["Loss"], totals[totals > 0])
    assert_allclose(found["splt"]["Period"], 1 + totals.index[totals > 0])
    assert_allclose(found["splt"]["PeriodWeight"] @ found["splt"]["Loss"], totals.mean())
    assert_allclose(found["alt"], [[1, 2, totals.mean(), totals.std()]])
    tail = book.tail([200, 10], n_years=2000, random_state=1).table
    losses = found["ept"].pivot_table("Loss", "ReturnPeriod", "EPType")
    assert losses.index.max() == 200
    assert_allclose(losses.loc[[200, 10], 4], tail["tail_value_at_risk"])


def test_the_kth_largest_of_n_losses_has_the_return_period_n_over_k(tmp_path):
    book = ms.Portfolio(ms.GEVMargin(0, 1, 0), [ms.ProportionalContract("A", strike=-1, tick=1)])
    ms.write_open_results(book, tmp_path, 1050, random_state=0)
    losses = pd.read_csv(tmp_path / "ept.csv").pivot_table("Loss", "ReturnPeriod", "EPType")
    ranked = pd.read_csv(tmp_path / "splt.csv")["Loss"].nlargest(21).to_numpy()

    assert_allclose(losses.loc[50], [ranked[20], ranked.mean()])
    # The 10th has the return period 105, and the 11th 95.45.
    between = ranked[10] + (ranked[9] - ranked[10]) * (100 - 1050 / 11) / (105 - 1050 / 11)
    assert_allclose(losses.loc[100], [between, np.mean([*ranked[:10], between])])


def test_each_contract_can_be_a_summary(book, tmp_path):
    found, payouts = tables(book, tmp_path, by_contract=True), book.simulate(2000, random_state=1)
    assert found["summary"]["Name"].tolist() == list(payouts)
    assert_allclose(found["splt"].groupby("SummaryId")["Loss"].sum(), payouts.sum())
    cover = book.price().table["max_payout"].replace(np.inf, np.nan)
    assert_allclose(found["splt"].groupby("SummaryId")["ImpactedExposure"].max(), cover)


def test_too_few_years_write_nothing(book, tmp_path):
    with pytest.raises(ms.InputError, match="at least 20"):
        ms.write_open_results(book, tmp_path / "ord", 5)
    assert not list(tmp_path.iterdir())
