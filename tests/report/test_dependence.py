import pytest
from matplotlib.figure import Figure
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
