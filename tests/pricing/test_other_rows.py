"""A row's expected payout, and its covariance with another, owe nothing to the rest of the book."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import maxstable as ms

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")

NAMES = list("ABCDEF")
SITES = pd.DataFrame({"x": np.arange(6.0), "y": np.arange(6.0) % 2}, index=NAMES)
PERILS = ["gaussian", "student", "storms", "total"]
YEAR, N_YEARS = 2025, 2**14


@pytest.fixture(scope="module")
def model():
    """The perils are linked at all distances, but each one's sites hardly are: not all can hold."""
    rng, short = np.random.default_rng(0), ms.PoweredExponential(0.7, 1)
    noise = 0.7 * rng.normal(size=(60, 1)) + 0.5 * rng.normal(size=(60, 6))
    scores = noise + 0.5 * rng.normal(size=(4, 60, 6))
    values = 10 - 2 * np.log(-stats.norm.logcdf(scores))
    tables = [pd.DataFrame(own, range(YEAR - 60, YEAR), NAMES) for own in values]
    known, gaussian = ms.GEVMargin(10, 2, 0), ms.GaussianCopula(SITES, short)
    models = [
        ms.MaxStableModel(known, gaussian),
        ms.MaxStableModel(known, ms.StudentCopula(SITES, short, 4)),
        ms.MaxStableModel(known, ms.BrownResnickProcess(SITES, ms.PowerVariogram(0.3, 1))),
        ms.MaxStableModel(ms.TotalMargin(), gaussian),
    ]
    X = pd.concat(tables, keys=PERILS, axis=1)
    return ms.MultiPerilModel(dict(zip(PERILS, models, strict=True))).fit(X)


def flat(site, payout=1e6, direction="above", strike=11):
    return ms.FlatContract(site, strike=strike, payout=payout, direction=direction)


def both(first, second):
    return ms.Layer([flat(first), flat(second)], deductible=1e6)


def everywhere(perils, payout, names=NAMES):
    return [flat((peril, site), payout) for peril in perils for site in names]


def book(model, contracts, load=None):
    named = [attrs.evolve(contract, name=f"row {k}") for k, contract in enumerate(contracts)]
    return ms.Portfolio(model, named, load, n_years=N_YEARS)


sites = st.tuples(st.sampled_from(PERILS), st.sampled_from(NAMES))
several = st.lists(sites, min_size=2, max_size=3, unique=True)
terms = {"direction": st.sampled_from(["above", "below"]), "strike": st.integers(10, 12)}
rows = st.one_of(
    st.builds(flat, sites, st.sampled_from([1, 1e6]), **terms),
    st.builds(flat, st.builds(ms.Basket, several, st.sampled_from(["mean", "max"])), **terms),
    several.map(lambda own: ms.Layer(list(map(flat, own)), deductible=5e5, limit=1e6)),
)
PAIR = [("gaussian", "A"), ("student", "A")]


@settings(max_examples=5)
@given(st.lists(rows, min_size=2, max_size=3), rows, st.integers(0, 3))
@example([both(*PAIR), flat(("storms", "A"))], ms.Layer(everywhere(PERILS[:3], 1), limit=5), 0)
@example([flat(("total", "A"), direction="below"), flat(PAIR[0])], flat(("total", "B"), 1), 1)
def test_a_further_row_moves_no_other_row(model, contracts, further, place):
    place = min(place, len(contracts))
    before = book(model, contracts).price(YEAR)
    after = book(model, [*contracts[:place], further, *contracts[place:]]).price(YEAR)
    if any(f.code == "price.hedge-overstated" for f in before.findings + after.findings):
        return  # The one exception, which has its own test.
    kept = np.delete(np.arange(len(contracts) + 1), place)
    old, new = (
        p.table.reindex(columns=["expected_payout", "simulation_error"]) for p in (before, after)
    )
    (mean, error), (new_mean, new_error) = (
        old.fillna(0).to_numpy().T,
        new.fillna(0).to_numpy()[kept].T,
    )
    assert (np.abs(new_mean - mean) <= 4 * np.hypot(error, new_error) + 1e-9 * mean).all()

    # A covariance has about one row's error times the other's deviation, and from a quarter of the
    # years twice that.
    std_dev = before.table["std_dev"].to_numpy()
    noise = 2 * np.outer(np.hypot(error, new_error), std_dev)
    moved = after.covariance.to_numpy()[np.ix_(kept, kept)] - before.covariance.to_numpy()
    assert (np.abs(moved) <= 4 * np.hypot(noise, noise.T) + 1e-6 * np.outer(std_dev, std_dev)).all()


def test_small_rows_leave_two_perils_their_fitted_link(model):
    pair = [("gaussian", "A"), ("storms", "A")]
    rho = model.summary().loc[("gaussian", "storms"), "at_one_site"]
    chance = stats.gumbel_r.sf(0.5)
    together = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([stats.norm.ppf(chance)] * 2)
    small = everywhere(["gaussian", "storms"], 1, NAMES[1:])
    portfolio = book(model, [*map(flat, pair), both(*pair), *small])
    pricing = portfolio.price(YEAR)
    assert pricing.covariance.iloc[0, 1] / 1e12 == pytest.approx(together - chance**2, rel=1e-3)
    layer = pricing.table.iloc[2]
    assert abs(layer["expected_payout"] - 1e6 * together) < 4 * layer["simulation_error"]
    paid = portfolio.simulate(100_000, YEAR, random_state=0)["row 2"]
    assert paid.mean() == pytest.approx(1e6 * together, rel=0.02)


@pytest.mark.parametrize(
    "simulated",
    [
        lambda book: book.tail(10, YEAR, n_years=N_YEARS, random_state=0),
        lambda book: book.simulate(N_YEARS, YEAR, random_state=0),
        lambda book: book.set_params(risk_load=ms.TailValueLoad(1, n_years=N_YEARS)).price(YEAR),
    ],
)
def test_years_that_cannot_hold_the_links_warn_with_the_size(model, simulated):
    portfolio = book(model, everywhere(PERILS[:2], 1))
    priced = portfolio.price(YEAR).total["std_dev"]
    with pytest.warns(ms.PricingWarning, match="in simulated years.*too low") as caught:
        simulated(portfolio)
    figures = caught.pop(ms.PricingWarning).message.finding.figures
    assert figures["priced"] == pytest.approx(priced)
    assert figures["simulated"] < 0.9 * priced


def test_a_layer_whose_own_links_conflict_warns_with_the_size(model):
    members = everywhere(["gaussian", "total"], 1)
    fitted = book(model, members).price(YEAR).total["std_dev"]
    simulated = book(model, members).simulate(50_000, YEAR, random_state=0).sum(axis=1).std()
    with pytest.warns(ms.PricingWarning, match="cannot all hold at the sites of 'row 0'"):
        findings = book(model, [ms.Layer(members, deductible=6)]).price(YEAR).findings
    (shortfall,) = (f.figures["shortfall"] for f in findings if f.code == "price.links-weakened")
    assert shortfall == pytest.approx(1 - simulated / fitted, abs=0.01)


def test_links_that_conflict_do_not_make_a_hedge_free_of_risk(model):
    puts = [flat(("total", site), 1, "below", 13) for site in NAMES]
    portfolio = book(model, everywhere(["gaussian"], 1) + puts, ms.StdDevLoad(0.1))
    with pytest.warns(ms.PricingWarning, match="overstate how far its contracts offset"):
        pricing = portfolio.price(YEAR)
    totals = portfolio.simulate(50_000, YEAR, random_state=0).sum(axis=1)
    assert_allclose(
        pricing.total[["std_dev", "risk_load"]], totals.std() * np.array([1, 0.1]), 0.02
    )
