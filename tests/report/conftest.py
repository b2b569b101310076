import warnings
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import maxstable as ms
from maxstable.datasets import make_book
from maxstable.models.weather import side_by_side

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def synthetic():
    return make_book(n_years=60, n_sites=6)


@pytest.fixture(scope="session")
def book(synthetic):
    process = ms.SchlatherProcess(synthetic.sites, ms.WhittleMatern(smooth=1))
    model = ms.MaxStableModel(ms.GEVMargin(shape=-0.1), process)
    return ms.Portfolio(model, synthetic.contracts, ms.VarianceLoad(1e-4)).fit(synthetic.maxima)


@pytest.fixture(scope="session")
def risk(book, synthetic):
    return book.bootstrap(synthetic.maxima, n_resamples=4, confidence=0.5, random_state=0)


@pytest.fixture(scope="module", autouse=True)
def short_simulations(few_years):
    """No test here needs more years."""


@pytest.fixture(scope="session")
def desk(synthetic):
    """Warming heat and steady frost, with a step cover, a basket, a layer, costs and clients."""
    sites = synthetic.sites.assign(name=["Alba", "Brisa", None, "Duna", "Encina", "Fuente"])
    heat = synthetic.maxima.add(0.05 * (synthetic.maxima.index - 2025), axis=0)
    heat.loc[2023, "S02"] = np.nan
    heat.attrs = {"index": "max", "element": "TMAX", "units": "F", "season": ("06-01", "08-31")}
    cold = np.random.default_rng(0).gumbel(2, 1.5, 60)
    frost = pd.DataFrame({"S04": -cold}, heat.index)
    frost.attrs = {"index": "min", "element": "TMIN", "units": "C", "season": ("03-01", "04-15")}

    margin = ms.GEVMargin(ms.Pooled("year", site_intercepts=True), shape=-0.1).fit(heat)
    candidates = {
        "gaussian": ms.GaussianCopula(sites, ms.PoweredExponential(smooth=1)),
        "storms": ms.SchlatherProcess(sites, ms.PoweredExponential(smooth=1)),
    }
    with warnings.catch_warnings(action="ignore"):
        comparison = ms.compare_processes(margin.transform(heat), candidates)
    models = {
        "heat": ms.MaxStableModel(margin, candidates["gaussian"]),
        "frost": ms.GEVMargin(shape=0, extreme="min"),
    }
    basket = ms.Basket([("heat", "S01"), ("heat", "S03")], weights=[3, 1])
    members = [
        ms.ProportionalContract(("heat", "S02"), strike=110, tick=60_000, name="sun"),
        ms.FlatContract(("frost", "S04"), strike=-5, payout=2e5, direction="below", name="ice"),
    ]
    contracts = [
        ms.StepContract(
            ("frost", "S04"), steps={-4: 4e5, -6.5: 1e6}, direction="below", name="=1+1"
        ),
        ms.CappedContract(basket, strike=110, limit=114, tick=500_000, name="region"),
        ms.Layer(members, deductible=20_000, limit=300_000, name="estate"),
    ]
    notes = pd.DataFrame({"client": ["#N/A", "007"]}, ["=1+1", "estate"])
    costs = {"expenses": 0.05, "brokerage": 0.1, "n_years": 50_000, "notes": notes}
    portfolio = ms.Portfolio(ms.MultiPerilModel(models), contracts, ms.StdDevLoad(0.15), **costs)
    indices = side_by_side({"heat": heat, "frost": frost})
    with warnings.catch_warnings(action="ignore"):
        pricing = portfolio.fit(indices).price(2027)
    return SimpleNamespace(
        sites=sites,
        tables={"heat": heat, "frost": frost},
        book=portfolio,
        pricing=pricing,
        indices=indices,
        comparison=comparison,
    )
