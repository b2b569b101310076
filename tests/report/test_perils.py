"""Plots of several perils, of baskets and layers, and of backtests."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import gumbel_r

import maxstable as ms


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_site_is_found_under_its_peril(desk, ax):
    site, frost = ("frost", "S04"), desk.indices["frost", "S04"]

    ms.plot_maxima(desk.indices, site, model=desk.book, ax=ax)
    quantile = ms.plot_margin_check(desk.book, site, ax=Figure().subplots(2, 2))[0, 1]

    assert_allclose(ax.lines[0].get_ydata(), frost)
    assert_allclose(quantile.lines[0].get_ydata(), np.sort(frost)[::-1])
    assert ax.get_ylabel() == quantile.get_ylabel() == "Minimum (°C)"
    assert ms.plot_autocorrelation(desk.book, site, ax=ax).get_title() == "S04: autocorrelation"


def test_a_count_is_drawn_in_days_and_pays_by_whole_ones(synthetic, ax):
    days = (synthetic.maxima[["S01"]] - 106).round().clip(lower=0)
    days.attrs = {"index": "count", "units": "F", "above": 100, "days": 92}
    margin = ms.CountMargin().fit(days)

    ms.plot_payoff(margin, ms.ProportionalContract("S01", strike=3, tick=10), at=2026, ax=ax)

    levels, paid = ax.lines[0].get_data()
    assert_allclose(paid, 10 * np.maximum(levels.round() - 3, 0))
    assert ax.get_xlabel() == "Count at S01 (days)"


def test_an_unnamed_peril_is_refused(desk):
    with pytest.raises(ms.InputError, match=r"must name one, as in \('heat', 'S04'\)"):
        ms.plot_margin_check(desk.book, "S04")
    with pytest.raises(ms.InputError, match=r"models_\['heat'\]"):
        ms.plot_field(desk.book)


def test_the_map_has_each_site_of_a_basket_and_a_layer(desk, synthetic, ax):
    ms.plot_sites(synthetic.sites, desk.book.contracts, ax=ax)
    names = {note.xy: note.get_text() for note in ax.texts}
    shown = [names[tuple(synthetic.sites.loc[f"S0{k}"])] for k in (1, 2, 3, 4)]
    assert shown == ["region", "estate", "region", "2 contracts"]


def test_the_payoff_of_a_basket_lies_over_its_simulated_index(ax):
    """The higher of two independent Gumbel variables is Gumbel, moved up by log 2."""
    model = ms.MaxStableModel(ms.GEVMargin(0, 1, 0), ms.IndependentProcess())
    cover, distribution = (
        ms.FlatContract(ms.Basket([0, 1], "max"), strike=2, payout=10),
        gumbel_r(np.log(2)),
    )

    ms.plot_payoff(model, cover, ax=ax)

    levels, paid = ax.lines[0].get_data()
    assert_allclose(paid, 10 * (levels >= 2))
    x, y = ax.figure.axes[1].collections[0].get_paths()[0].vertices.T
    assert_allclose(y[y > 0], distribution.pdf(x[y > 0]), atol=0.05)
    assert float(legend(ax)[1].split()[-1][:-1]) == pytest.approx(100 * distribution.sf(2), abs=0.6)


def test_the_payoff_of_a_layer_is_of_what_its_members_pay(ax):
    members = [ms.ProportionalContract("A", strike=strike, tick=1) for strike in (1, 2)]
    ms.plot_payoff(ms.GEVMargin(0, 1, 0), ms.Layer(members, deductible=1, limit=3), ax=ax)
    totals, paid = ax.lines[0].get_data()
    assert_allclose(paid, np.clip(totals - 1, 0, 3))
    assert ax.get_xlabel() == "What the members pay"


def test_costs_complete_the_bars(desk, ax):
    ms.plot_premiums(desk.pricing, ax=ax)
    ends = [bar.get_x() + bar.get_width() for bar in ax.containers[-1]]
    assert_allclose(ends, desk.pricing.table["gross_premium"])


def test_a_books_backtest_shows_payouts_and_a_margins_ends_at_its_skill(synthetic):
    margin, record = ms.GEVMargin(shape=0), synthetic.maxima["S01"]
    of_book = ms.backtest(ms.Portfolio(margin, synthetic.contracts[:1]), record, years=4)
    of_margin = ms.backtest(margin, record, years=4)

    paid, skill = (ms.plot_backtest(result, ax=Figure().gca()) for result in (of_book, of_margin))

    assert_allclose(paid.containers[0].datavalues, 1000 * (record.tail(4) >= 112))
    forecasts = [np.mean(line.get_ydata()) for line in paid.lines]
    assert_allclose(forecasts, of_book.book["expected_payout"])
    assert legend(paid) == ["Paid", "Model", "Burn", "Detrended burn"]
    assert_allclose([line.get_ydata()[-1] for line in skill.lines], of_margin.table["skill"])
