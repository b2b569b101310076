"""A margin of the user's own works wherever the library's do."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maxstable as ms
from tests.pricing.examples import BOOK, SITES, schlather, synthetic_maxima

X = synthetic_maxima(trend=0.05)


class Gumbel(ms.Margin):
    def estimate(self, X):
        scale = X.std() * np.sqrt(6) / np.pi
        return pd.DataFrame({"loc": X.mean() - np.euler_gamma * scale, "scale": scale})

    def distribution(self, estimates, year):
        return stats.gumbel_r(estimates["loc"], scale=estimates["scale"])


class WarmingNormal(ms.Margin):
    depends_on_year = True

    def estimate(self, X):
        slope, level = np.polyfit(X.index - 2025, X, 1)
        spread = (X - np.outer(X.index - 2025, slope)).std()
        return pd.DataFrame({"level": level, "slope": slope, "spread": spread}, X.columns)

    def distribution(self, estimates, year):
        mean = estimates["level"] + estimates["slope"] * (year - 2025)
        return stats.norm(mean, estimates["spread"])


@pytest.mark.parametrize("resolution", [None, 1])
@pytest.mark.filterwarnings("ignore:The record has a trend")
def test_it_prices_as_the_same_distribution_built_in(resolution):
    data = X.round() if resolution else X
    own = Gumbel(resolution=resolution).fit(data)
    ours = ms.GEVMargin(own.summary()["loc"], own.summary()["scale"], 0, resolution=resolution)
    first, second = (
        ms.Portfolio(ms.MaxStableModel(margin, schlather()), BOOK[:3]).price()
        for margin in (own, ours)
    )
    np.testing.assert_allclose(first.covariance, second.covariance, rtol=1e-7)
    np.testing.assert_allclose(own.score_samples(data), ours.score_samples(data))
    np.testing.assert_allclose(own.return_level([10, 1e9]), ours.return_level([10, 1e9]))


def test_minima_and_a_trend():
    margin = WarmingNormal(extreme="min").fit(X)
    level, slope, spread = margin.summary().loc["A"]
    frost = ms.FlatContract("A", strike=98, payout=1, direction="below")
    chance = ms.Portfolio(margin, [frost]).price(2030).total["expected_payout"]
    assert chance == pytest.approx(stats.norm.cdf(98, level + 5 * slope, spread))
    with pytest.raises(ms.InputError, match="at=2027"):
        margin.quantile(0.5)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")
@pytest.mark.slow
def test_burn_bootstrap_save_and_report(tmp_path):
    model = ms.MaxStableModel(WarmingNormal(), ms.BrownResnickProcess(SITES))
    book = ms.Portfolio(model, BOOK[:1], ms.StdDevLoad(0.1)).fit(X)
    slope = book.model_.margin_.summary().loc["A", "slope"]
    paid = 1000.0 * (X["A"] + slope * (2026 - X.index) >= 104)
    assert book.burn(X, 2026).yearly_total.tolist() == paid.tolist()
    total = book.bootstrap(at=2026, n_resamples=19, random_state=0).total
    assert total["lower"] < total["premium"] < total["upper"]
    ms.save(book, tmp_path / "book.json")
    again = ms.load(tmp_path / "book.json", classes=[WarmingNormal])
    assert again.price(2026).table.equals(book.price(2026).table)
    ms.write_report(again, tmp_path / "report.html", at=2026)
    assert "WarmingNormal()" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore:The record has a trend")
def test_a_heavy_tail_has_no_variance():
    class Pareto(Gumbel):
        def distribution(self, estimates, year):
            return stats.pareto(1.5, estimates["loc"])

    with pytest.raises(ms.InputError, match=r"no finite variance.* is 0\.66"):
        ms.Portfolio(Pareto(), BOOK[2:3]).fit(X[["C"]]).price()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"estimate": lambda self, X: X.mean()}, "must return a DataFrame"),
        ({"distribution": lambda self, e, year: stats.norm}, "frozen continuous"),
        ({"distribution": lambda self, e, year: stats.norm(0, -e["scale"])}, "no valid .* 'A'"),
    ],
)
def test_a_faulty_subclass_is_refused_at_the_fit(methods, message):
    with pytest.raises((TypeError, ms.InputError), match=message):
        type("Faulty", (Gumbel,), methods)().fit(X)


def test_a_joint_fit_is_refused():
    with pytest.raises(ms.InputError, match="joint fit needs a GEVMargin"):
        ms.MaxStableModel(Gumbel(), schlather(), method="joint").fit(X)


@pytest.mark.parametrize("kind", [ms.GEVMargin, ms.ForecastMargin, ms.TotalMargin, ms.CountMargin])
def test_a_subclass_keeps_the_arguments_that_its_constructor_fixes(kind):
    class Low(kind):
        def __init__(self):
            super().__init__(extreme="min")

    data = (200 - X).round()
    own, ours = (m.fit(data).return_level(100, at=2026) for m in (Low(), kind(extreme="min")))
    pd.testing.assert_frame_equal(own, ours)
