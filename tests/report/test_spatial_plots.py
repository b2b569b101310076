"""Plots of the dependence between sites, and maps."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import maxstable as ms


@pytest.mark.filterwarnings("ignore::maxstable.FitWarning")
def test_the_plot_by_level_draws_the_table_for_the_best_of_each_kind():
    sites = ms.datasets.make_book().sites[:6]
    years = ms.BrownResnickProcess(sites, ms.PowerVariogram(300, 1)).sample(60, random_state=0)
    candidates = ms.standard_processes(sites, copulas=True)
    names = ["brown-resnick", "independent", "gaussian"]
    comparison = ms.compare_processes(years, {name: candidates[name] for name in names})
    ax = ms.plot_conditional_exceedance(years, comparison, levels=[0.8, 0.9], ax=Figure().gca())
    table = ms.conditional_exceedance(years, {"best": comparison.best}, levels=[0.8, 0.9])
    legend = {text.get_text() for text in ax.get_legend().get_texts()}
    assert legend == {"Data", "brown-resnick", "gaussian", "Independent sites"}
    assert_allclose(ax.lines[0].get_xydata().T, [[5, 10], table["empirical"]])
    assert_allclose(ax.lines[1].get_ydata(), table["best"])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_extremal_coefficients_of_data_and_models(ax):
    sites = np.array([[0.0, 0], [1, 0], [4, 0]])
    process = ms.SchlatherProcess(sites, ms.PoweredExponential(range=2, smooth=1))
    models = {"mine": process, "none": ms.IndependentProcess()}

    ms.plot_extremal_coefficients(process.sample(5000, random_state=0), sites, models, ax=ax)

    data, mine, none = ax.lines
    distance = np.array([1, 3, 4])
    theta = 1 + np.sqrt((1 - np.exp(-distance / 2)) / 2)
    np.testing.assert_allclose(mine.get_data(), [distance, theta])
    np.testing.assert_allclose(data.get_ydata(), theta, atol=0.04)
    np.testing.assert_allclose(none.get_ydata(), 2)
    assert legend(ax) == ["Data", "mine", "none"]


def test_map_marks_contracts_and_keeps_the_date_line_whole(ax):
    sites = pd.DataFrame({"lon": [178, -179, 175], "lat": [59, 60, 61]}, ["A", "B", "C"])
    contracts = [ms.FlatContract(site, strike=1, payout=1, name=f"on {site}") for site in "CB"]

    ms.plot_sites(sites, contracts, ax=ax)

    stations, covered = ax.lines
    np.testing.assert_array_equal(stations.get_xdata(), [178, 181, 175])
    assert sorted(map(tuple, covered.get_xydata())) == [(175, 61), (181, 60)]
    assert {note.get_text(): note.xy for note in ax.texts} == {"on B": (181, 60), "on C": (175, 61)}
    assert ax.get_aspect() == pytest.approx(2)
    assert ax.get_xlabel() == "Longitude (°E)"


def test_field_is_smooth_along_the_long_axis_of_its_storms(ax):
    process = ms.SmithProcess(np.array([[0.0, 0], [10, 10]]), [[400, 0], [0, 1]])

    ms.plot_field(process, grid_size=12, random_state=0, units="km", ax=ax)

    field = np.log(ax.collections[0].get_array().reshape(12, 12))
    along_x, along_y = (np.abs(np.diff(field, axis=axis)).mean() for axis in (1, 0))
    assert 0 < 5 * along_x < along_y
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (km)", "y (km)")


@pytest.mark.parametrize("size", [(4.6, 3.3), (8, 6)])
def test_labels_of_close_stations_do_not_overlap(size):
    sites = pd.DataFrame(np.random.default_rng(0).normal(0, 0.4, (10, 2)), columns=["x", "y"])
    sites.loc[9] = -10
    covers = [ms.FlatContract(k, strike=1, payout=1, name=f"summer heat {k}") for k in range(9)]
    figure = Figure(size, layout="constrained")
    ax = ms.plot_sites(sites, covers, ax=figure.add_subplot())
    figure.savefig(io.BytesIO())
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 9
