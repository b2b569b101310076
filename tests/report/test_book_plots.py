"""Plots of many sites and of whole books."""

import io
import warnings
from xml.etree import ElementTree

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from scipy.stats import binom, genextreme

import maxstable as ms

HOSTILE = "_<b>heat</b> & $x$"


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rendered_texts(ax):
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(stream := io.BytesIO(), format="svg")
    return [text.text or "" for text in ElementTree.XML(stream.getvalue()).findall(".//{*}text")]


def test_exceedance_of_twins_against_the_binomial(ax):
    """Two sites at one place pay together; if independent, both pay one year in 25."""
    sites = pd.DataFrame({"x": [0, 1e-6], "y": [0, 0]}, ["A", "B"])
    process = ms.SchlatherProcess(sites, ms.WhittleMatern(1, 1))
    strike = genextreme(0, 0, 1).isf(0.2)
    contracts = [ms.FlatContract(site, strike=strike, payout=10) for site in "AB"]
    twins = ms.Portfolio(ms.MaxStableModel(ms.GEVMargin(0, 1, 0), process), contracts)
    history = pd.DataFrame({"A": [9, 0, 9, 9], "B": [0, 0, 9, np.nan]})

    ms.plot_exceedance(twins, maxima=history, n_years=20_000, ax=ax)

    model, independent, past, with_gaps = ax.lines
    periods = np.array([2, 4, 6, 20, 30, 1000])
    np.testing.assert_allclose(np.interp(periods, *model.get_data()), 20 * (periods > 5))
    np.testing.assert_allclose(
        np.interp(periods, *independent.get_data()), 10 * binom(2, 0.2).isf(1 / periods)
    )
    np.testing.assert_allclose(past.get_data(), [[4, 2, 4 / 3], [20, 10, 0]])
    np.testing.assert_allclose(with_gaps.get_data(), [[5, 5 / 2, 5 / 3, 5 / 4], [20, 10, 10, 0]])
    assert legend(ax)[2:] == ["History, 3 complete years", "All 4 years, gaps as 0"]


def test_one_site_has_no_independence_and_takes_history_from_its_fit(ax, synthetic):
    readings = synthetic.maxima["S03"]
    lone = ms.Portfolio(ms.GEVMargin(), [synthetic.contracts[2]]).fit(readings)

    ms.plot_exceedance(lone, n_years=10_000, ax=ax)

    assert legend(ax) == ["Model", "History, 60 years"]
    assert ax.lines[1].get_ydata()[0] == pytest.approx(200 * (readings.max() - 112))


def test_premium_bars_stack_up_to_the_premium(ax, book, risk):
    table = book.price().table

    ms.plot_premiums(book.price(), parameter_risk=risk, currency="$", ax=ax)

    means, loads = ax.containers
    np.testing.assert_allclose([bar.get_width() for bar in means], table["expected_payout"])
    np.testing.assert_allclose([bar.get_x() + bar.get_width() for bar in loads], table["premium"])
    spans = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(spans, risk.table[["lower", "upper"]])
    assert [text.get_text() for text in ax.texts] == [f"{p:.2f}" for p in table["premium"]]
    assert [text.get_text() for text in ax.get_yticklabels()] == list(table.index)


def test_a_large_book_shows_its_largest_premiums_and_says_so(ax):
    contracts = [ms.FlatContract("A", strike=1, payout=n, name=f"c{n}") for n in (2, 9, 1, 5)]
    pricing = ms.Portfolio(ms.GEVMargin(0, 1, 0), contracts).price()

    ms.plot_premiums(pricing, max_contracts=2, ax=ax)

    assert [text.get_text() for text in ax.get_yticklabels()] == ["c9", "c5"]
    assert ax.get_title() == "The 2 largest of 4 premiums"


@pytest.mark.parametrize("plot", ["premiums", "payoff", "sites", "coefficients", "maxima"])
def test_names_show_as_typed(ax, synthetic, plot):
    maxima, sites, model = synthetic.maxima, synthetic.sites, synthetic.model
    contract = attrs.evolve(synthetic.contracts[0], name=HOSTILE)
    {
        "premiums": lambda: ms.plot_premiums(ms.Portfolio(model, [contract]).price(), ax=ax),
        "payoff": lambda: ms.plot_payoff(model, contract, ax=ax),
        "sites": lambda: ms.plot_sites(sites, [contract], ax=ax),
        "coefficients": lambda: ms.plot_extremal_coefficients(
            maxima, sites, {HOSTILE: model.process}, ax=ax
        ),
        "maxima": lambda: ms.plot_maxima(maxima["S01"].rename(HOSTILE), ax=ax),
    }[plot]()
    assert any(HOSTILE in text for text in rendered_texts(ax))


def test_a_letter_that_the_usual_font_lacks_is_found_in_another(ax, synthetic):
    # Matplotlib ships STIX, which has this letter; DejaVu Sans does not.
    ms.plot_maxima(synthetic.maxima["S01"].rename("\N{SCRIPT SMALL G}"), ax=ax)
    with warnings.catch_warnings(action="error"):
        ax.figure.savefig(io.BytesIO(), format="png")


def test_bad_input_is_refused(book, risk, synthetic):
    other = ms.Portfolio(book.model_, book.contracts).price()
    with pytest.raises(ms.InputError, match="centred on other premiums"):
        ms.plot_premiums(other, parameter_risk=risk)
    with pytest.raises(TypeError, match=r"from Portfolio\.price"):
        ms.plot_premiums(book)
    with pytest.raises(TypeError, match="must be a Portfolio"):
        ms.plot_exceedance(other)
    with pytest.raises(ms.InputError, match="'S04' is not in sites"):
        ms.plot_sites(synthetic.sites[:3], book.contracts)
    with pytest.raises(ms.InputError, match="2 coordinates"):
        ms.plot_sites(np.arange(3.0))
    with pytest.raises(ms.InputError, match="no coordinates"):
        ms.plot_field(ms.IndependentProcess())
