"""Several perils: each keeps its own law, and the dependence between them is that of the data."""

import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

import maxstable as ms
from tests.pricing.examples import SITES

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.FitWarning")

CORRELATION = ms.PoweredExponential(3, 1)
HEAT = [ms.FlatContract(("heat", site), strike=103, payout=1) for site in "AB"]
FROST = [ms.FlatContract(("frost", site), strike=-3, payout=1, direction="below") for site in "AD"]


def record(rho, n_years=400):
    """Gumbel heat and frost, whose normal scores at one site have the correlation `rho`."""
    within = CORRELATION(np.linalg.norm(SITES.to_numpy()[:, None] - SITES.to_numpy(), axis=2))
    normal = stats.multivariate_normal(cov=np.kron([[1, rho], [rho, 1]], within), seed=0)
    gumbel = -np.log(-stats.norm.logcdf(normal.rvs(n_years)))
    tables = {"heat": 100 + 2 * gumbel[:, :4], "frost": -2 * gumbel[:, 4:]}
    years = pd.RangeIndex(2025 - n_years, 2025)
    return pd.concat({n: pd.DataFrame(t, years, SITES.index) for n, t in tables.items()}, axis=1)


def model(process=None):
    process = process or ms.GaussianCopula(SITES, CORRELATION)
    margins = {"heat": ms.GEVMargin(100, 2, 0), "frost": ms.GEVMargin(0, 2, 0, extreme="min")}
    return ms.MultiPerilModel({n: ms.MaxStableModel(m, process) for n, m in margins.items()})


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.9])
def test_the_chance_that_two_perils_pay_is_that_of_the_truth(rho):
    book = ms.Portfolio(model(), HEAT + FROST).fit(record(rho, 2000))
    pricing, strike = book.price(), stats.norm.ppf(stats.gumbel_r.cdf(1.5))
    chance = stats.norm.sf(strike)
    for (heat, frost), distance in {(0, 2): 0, (1, 2): 1, (0, 3): 5}.items():
        r = rho * CORRELATION(distance)
        both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([-strike, -strike])
        assert pricing.covariance.iloc[heat, frost] == pytest.approx(both - chance**2, abs=0.006)
    assert book.model_.summary()["at_one_site"].item() == pytest.approx(rho, abs=0.04)


@pytest.mark.parametrize(
    ("process", "between"),
    [
        (ms.GaussianCopula(SITES, CORRELATION), 0.003),
        (ms.StudentCopula(SITES, CORRELATION, 8), 0.008),
        (ms.BrownResnickProcess(SITES, ms.PowerVariogram(2, 1)), 0.008),
    ],
)
def test_each_peril_keeps_its_own_dependence_in_prices_and_in_samples(process, between):
    book = ms.Portfolio(model(process), HEAT + FROST).fit(record(0.6))
    plain = [attrs.evolve(contract, site=contract.site[1]) for contract in HEAT]
    alone = ms.Portfolio(book.model_.models_["heat"], plain).price().covariance
    exact = book.price().covariance.to_numpy()
    simulated = book.simulate(200_000, random_state=0).cov().to_numpy()
    assert_allclose(exact[:2, :2], alone)
    assert_allclose(simulated[:2, :2], alone, atol=0.003)
    assert_allclose(simulated[2:, 2:], exact[2:, 2:], atol=0.003)
    assert_allclose(simulated[:2, 2:], exact[:2, 2:], atol=between)


@pytest.mark.slow
def test_burn_bootstrap_backtest_and_save(tmp_path):
    X = record(0.6, 60)
    X.loc[:1974, "frost"] = np.nan
    contracts = [HEAT[0], ms.Layer([HEAT[1], FROST[0]], limit=1, name="either")]
    free = model().set_params(heat__margin=ms.GEVMargin(), frost__margin__location=None)
    book = ms.Portfolio(free, contracts, ms.StdDevLoad(0.1)).fit(X)
    either = (X["heat", "B"] >= 103) | (X["frost", "A"] <= -3)
    assert book.burn(X).payouts["either"].equals(either.astype(float).mask(X.index <= 1974))
    assert book.model_.summary()["years"].item() == 50
    assert book.model_.sample(3, random_state=0).columns.equals(X.columns)
    ms.save(book, tmp_path / "book.json")
    assert ms.load(tmp_path / "book.json").price().table.equals(book.price().table)
    for method in ("parametric", "pivotal"):
        total = book.bootstrap(X, n_resamples=19, method=method, random_state=0).total
        assert total["lower"] < total["premium"] < total["upper"]
    paid = ms.backtest(book, X, years=3).by_year.loc["model", "payout"]
    assert paid.tolist() == book.burn(X).yearly_total[-3:].tolist()
    book.model.models["heat"].margin.set_params(shape=0)
    with pytest.raises(NotFittedError):
        book.price()


def test_one_index_under_two_names_pays_twice_in_prices_and_in_samples():
    X = record(0, 30)["heat"]
    one = ms.MaxStableModel(ms.ForecastMargin(SITES), ms.StudentCopula(SITES, CORRELATION, 4))
    covers = [ms.FlatContract((name, s), strike=104, payout=1) for name in "xy" for s in "AB"]
    book = ms.Portfolio(ms.MultiPerilModel({"x": one, "y": one}), covers)
    book.fit(pd.concat({"x": X, "y": X}, axis=1))
    exact, paid = book.price(2030).covariance, book.simulate(100_000, 2030, random_state=0)
    assert exact.iloc[0, 2] / exact.iloc[0, 0] > 0.9
    assert paid.corr().iloc[0, 2] > 0.9
    assert paid.sum(axis=1).var() == pytest.approx(exact.sum(axis=None), rel=0.05)


@pytest.mark.slow
def test_the_errors_of_linked_forecasts_are_in_the_integrals_as_in_the_samples():
    one = ms.MaxStableModel(ms.ForecastMargin(SITES), ms.GaussianCopula(SITES, CORRELATION))
    X = record(0.7, 20).abs()
    covers = [
        ms.FlatContract((p, "A"), strike=X[p, "A"].median(), payout=1) for p in model().models
    ]
    book = ms.Portfolio(ms.MultiPerilModel({"heat": one, "frost": one}), covers).fit(X)
    sampled = book.simulate(400_000, 2030, random_state=0).cov()
    assert_allclose(sampled, book.price(2030).covariance, atol=0.0015)


def test_stations_that_never_see_the_event_do_not_weaken_the_link():
    heat = record(0, 60)["heat"]
    days = (3 * (heat - [98, 98, 108, 108])).clip(0).round()
    one = ms.MaxStableModel(ms.CountMargin(SITES), ms.GaussianCopula(SITES, CORRELATION))
    X = pd.concat({"x": days, "y": days.iloc[:, ::-1] + (days > 20)}, axis=1)
    with warnings.catch_warnings(action="ignore", category=ms.MaxStableWarning):
        link = ms.MultiPerilModel({"x": one, "y": one}).fit(X).summary()
    assert link["at_one_site"].item() > 0.97


def test_perils_without_common_years_warn():
    X = record(0.6, 60)
    X.loc[:1994, "frost"] = X.loc[2000:, "heat"] = np.nan
    with pytest.warns(ms.FitWarning, match="5 years in common"):
        book = ms.Portfolio(model(), HEAT + FROST).fit(X)
    assert book.price().covariance.iloc[0, 2] == pytest.approx(0, abs=1e-15)


def test_a_stations_fault_under_one_peril_is_nothing_to_its_contract_on_another():
    X = record(0.6, 60)
    X.loc[2000, ("heat", "D")] = 1000
    heat = ms.MaxStableModel(ms.GEVMargin(), ms.GaussianCopula(SITES, CORRELATION))
    fitted = ms.MultiPerilModel({**model().models, "heat": heat})
    ms.Portfolio(fitted, HEAT + FROST).fit(X)
    on_heat = ms.FlatContract(("heat", "D"), strike=103, payout=1)
    with pytest.warns(ms.DataWarning, match="heat: .*'D'") as caught:
        ms.Portfolio(fitted, [on_heat]).fit(X)
    assert caught.pop(ms.DataWarning).message.finding.peril == "heat"


@pytest.mark.parametrize(
    ("site", "columns", "message"),
    [
        ("A", lambda X: X, r"must name one, as in \('heat', 'A'\)"),
        (("heats", "A"), lambda X: X, "no peril 'heats'.*'heat'"),
        (("heat", "Z"), lambda X: X, "'Z' is not in"),
        (("heat", "A"), lambda X: X["heat"], "side by side"),
        (("heat", "A"), lambda X: X[["heat"]], "no peril 'frost'"),
    ],
)
def test_a_site_or_table_without_its_peril_is_refused(site, columns, message):
    with pytest.raises(ms.InputError, match=message):
        ms.Portfolio(model(), [attrs.evolve(HEAT[0], site=site)]).fit(columns(record(0, 30)))


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
@pytest.mark.slow
def test_british_heat_and_drought_pay_together_as_they_did(data_dir):
    tables, models, contracts = {}, {}, []
    for name, margin, extreme, direction, share in [
        ("uk_heat", ms.ForecastMargin, "max", "above", 0.8),
        ("uk_summer_rain", ms.TotalMargin, "min", "below", 0.2),
    ]:
        folder = data_dir / "networks" / name
        table, sites = ms.read_maxima(folder / "maxima.csv"), ms.read_sites(folder / "sites.csv")
        own = margin(sites, extreme=extreme)
        tables[name], models[name] = table, ms.MaxStableModel(own, ms.GaussianCopula(sites))
        strikes = own.fit(table).quantile(share, at=2000)[table.count() > 50]
        contracts += [
            ms.FlatContract((name, site), strike=strike, payout=1, direction=direction)
            for site, strike in strikes.items()
        ]
    X, heat = pd.concat(tables, axis=1), np.array([c.direction == "above" for c in contracts])
    book = ms.Portfolio(ms.MultiPerilModel(models), contracts).fit(X)
    sides = np.array([heat, ~heat])
    covariance = sides @ book.price(2000).covariance.to_numpy() @ sides.T
    paid = book.burn(X, 2000).payouts
    years = paid.loc[:, heat].mean(axis=1), paid.loc[:, ~heat].mean(axis=1)
    draws = np.random.default_rng(0).integers(len(paid), size=(500, len(paid)))
    error = np.std([np.corrcoef(np.array(years)[:, rows])[0, 1] for rows in draws])
    modelled = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert abs(modelled - np.corrcoef(*years)[0, 1]) < 2 * error
    assert modelled > 0.15
