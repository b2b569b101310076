"""Plots of one site, against SciPy's GEV and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.stats import genextreme, norm
from sklearn.pipeline import make_pipeline

import maxstable as ms

YEARS = np.arange(1961, 2021)
LAW = genextreme(0.1, 100, 2)
READINGS = pd.Series(LAW.rvs(len(YEARS), random_state=3), YEARS, name="A")
POSITIONS = np.arange(1, 61) / 61


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def check(*args, **options):
    return ms.plot_margin_check(*args, ax=Figure().subplots(2, 2), **options).ravel()


def fitted_distribution(margin, at=None, sign=1):
    location, scale, shape = margin.parameters(at).iloc[0]
    return genextreme(-shape, sign * location, scale)


def test_maxima_are_drawn_with_their_trend_and_units(ax):
    maxima = (READINGS + 0.1 * (YEARS - 1990)).mask(YEARS == 1970).to_frame()
    maxima.attrs["units"] = "F"
    known = maxima["A"].dropna()

    assert ms.plot_maxima(maxima, model=ms.GEVMargin(100, 2, -0.1), ax=ax) is ax

    points, trend = ax.lines
    line = np.polyfit(known.index, known, 1)
    np.testing.assert_array_equal(points.get_xydata(), known.reset_index())
    np.testing.assert_allclose(trend.get_ydata(), np.polyval(line, known.index))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.min(), band.max()], LAW.ppf([0.05, 0.95]))
    assert legend(ax)[0] == f"Trend: {10 * line[0]:+.3g} a decade (p < 0.001)"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Year", "Maximum (°F)")


def test_autocorrelation_is_that_of_the_named_site(ax):
    maxima = pd.DataFrame({"A": READINGS, "B": READINGS + 3 * (-1) ** YEARS})
    ms.plot_autocorrelation(ms.GEVMargin(100, 4, 0).fit(maxima), "B", lags=3, ax=ax)

    scores = norm.ppf(genextreme(0, 100, 4).cdf(maxima["B"]))
    scores -= scores.mean()
    expected = [scores[lag:] @ scores[:-lag] / (scores @ scores) for lag in (1, 2, 3)]
    np.testing.assert_allclose(ax.containers[0].datavalues, expected)


@pytest.mark.parametrize(("extreme", "sign"), [("max", 1), ("min", -1)])
def test_the_four_panels(extreme, sign):
    margin = ms.GEVMargin(extreme=extreme).fit(sign * READINGS)
    distribution, ordered = fitted_distribution(margin, sign=sign), np.sort(READINGS)

    probability, quantile, level, density = check(margin, units="mm")

    np.testing.assert_allclose(
        probability.lines[0].get_data(), [POSITIONS, distribution.cdf(ordered)]
    )
    np.testing.assert_allclose(
        quantile.lines[0].get_data(), [sign * distribution.ppf(POSITIONS), sign * ordered]
    )
    assert level.lines[0].get_xydata()[-1] == pytest.approx([61, sign * ordered[-1]])
    periods, levels = level.lines[1].get_data()
    np.testing.assert_allclose(levels, sign * distribution.isf(1 / periods))
    band = level.collections[0].get_paths()[0].vertices
    bounds = margin.return_level(1000, confidence=0.95)[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(np.unique(band[band[:, 0] == periods[-1], 1]), bounds)
    x, y = density.lines[0].get_data()
    np.testing.assert_allclose(y, distribution.pdf(sign * x))
    assert density.get_xlabel() == f"{extreme.title()}imum (mm)"


def test_a_trend_needs_a_period_and_moves_the_readings_to_it():
    rising = READINGS + 0.1 * (YEARS - 1990)
    margin = ms.GEVMargin(location="year").fit(rising)
    with pytest.raises(ms.InputError, match="`at` must say which period"):
        check(margin)

    quantile = check(margin, at=2025)[1]

    slope = margin.summary().loc[("A", "location_year"), "estimate"]
    moved = np.sort(rising + slope * (2025 - YEARS))
    np.testing.assert_allclose(quantile.lines[0].get_ydata(), moved)
    assert quantile.get_ylabel() == "Maximum, as in 2025"


@pytest.mark.parametrize("resolution", [1, None])
def test_bins_of_rounded_readings_hold_whole_steps(resolution):
    density = check(ms.GEVMargin(resolution=resolution).fit(READINGS.round()))[3]

    centres = np.array([bar.get_center()[0] for bar in density.patches])
    (width,) = set(np.diff(centres).round(9))
    assert width % 1 == 0
    np.testing.assert_allclose((centres - width / 2).round(9) % 1, 0.5)
    assert sum(bar.get_height() * width for bar in density.patches) == pytest.approx(1)


def test_a_pipeline_is_checked_at_the_named_site(synthetic):
    pipeline = make_pipeline(ms.GEVMargin(), ms.IndependentProcess()).fit(synthetic.maxima)
    quantile = check(pipeline, "S03")[1]
    np.testing.assert_array_equal(quantile.lines[0].get_ydata(), np.sort(synthetic.maxima["S03"]))


@pytest.mark.parametrize(("resolution", "jump"), [(None, 104), (1, 103.5)])
def test_payoff_jumps_where_the_reading_triggers(ax, resolution, jump):
    margin = ms.GEVMargin(100, 2, -0.1, resolution=resolution)
    contract = ms.FlatContract("A", strike=104, payout=1000)

    ms.plot_payoff(margin, contract, units="C", currency="€", ax=ax)

    levels, paid = ax.lines[0].get_data()
    np.testing.assert_array_equal(paid, 1000 * (levels >= jump))
    assert legend(ax) == [
        f"Payout: {1000 * LAW.sf(jump):.2f} expected",
        f"Chance of paying: {100 * LAW.sf(jump):.3g}%",
    ]
    x, y = ax.figure.axes[1].collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(y[y > 0], LAW.pdf(x[y > 0]), atol=1e-4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Maximum at A (°C)", "Payout (€)")


def test_a_users_payoff_is_drawn_out_to_its_breakpoints(ax):
    class Straddle(ms.Contract):
        centre: float

        def payoff(self, index):
            return np.abs(index - self.centre)

        def breakpoints(self):
            return (self.centre,)

    ms.plot_payoff(ms.GEVMargin(100, 2, -0.1), Straddle("A", 130), ax=ax)

    levels, paid = ax.lines[0].get_data()
    np.testing.assert_allclose(paid, np.abs(levels - 130))
    assert levels[0] < LAW.ppf(0.001)
    assert levels[-1] > 130


def test_without_axes_a_plot_makes_a_figure_and_does_not_show_it(monkeypatch):
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    single, four = ms.plot_maxima(READINGS), ms.plot_margin_check(ms.GEVMargin().fit(READINGS))
    assert pyplot.get_fignums()[-2:] == [single.figure.number, four[1, 1].figure.number]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda book: ms.plot_margin_check(book), ms.InputError, "6 sites .* name one of 'S01'"),
        (lambda book: ms.plot_autocorrelation(book, "S1"), ms.InputError, "nearest names"),
        (lambda book: ms.plot_margin_check(book, "S01", ax=[1, 2]), TypeError, "4 axes"),
        (lambda book: ms.plot_margin_check(ms.GEVMargin(1, 1, 0)), ms.InputError, "no data"),
        (lambda book: ms.plot_maxima(READINGS[:2]), ms.InputError, "site 'A' has 2"),
        (lambda book: ms.plot_maxima(READINGS, ax="left"), TypeError, "one Matplotlib Axes"),
        (lambda book: ms.plot_payoff(book, book.contracts), TypeError, "one Contract"),
    ],
)
def test_bad_input_is_refused_before_a_figure_is_made(book, draw, error, message):
    figures = pyplot.get_fignums()
    with pytest.raises(error, match=message):
        draw(book)
    assert pyplot.get_fignums() == figures
