"""Covariances, against closed forms, slow quadrature of textbook formulas, and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import maxstable as ms
from maxstable import (
    BrownResnickProcess,
    CappedContract,
    ExtremalTProcess,
    FlatContract,
    IndependentProcess,
    Portfolio,
    PoweredExponential,
    PowerVariogram,
    ProportionalContract,
    SchlatherProcess,
    SmithProcess,
)
from maxstable.margins.distributions import GEVDistribution
from maxstable.pricing.covariance import integrated_correlations
from maxstable.pricing.payout import Measures, integrate_payout
from tests.dependence.copulas import PAIR, Normal, elliptical
from tests.pricing.examples import (
    BOOK,
    SITES,
    Collar,
    Formula,
    Stepped,
    known_model,
    scipy_distribution,
)

CHANCES = (0.1, 1e-3)


def pair(distance):
    return pd.DataFrame({"x": [0.0, distance], "y": 0.0}, index=["A", "B"])


def schlather(distance):
    def overlap(u1, u2):
        product = 2 * (1 + np.exp(-distance)) * u1 * u2 / (u1 + u2)
        return product / 2 / (1 + np.sqrt(np.maximum(1 - product / (u1 + u2), 0)))

    return SchlatherProcess(pair(distance), PoweredExponential(range=1, smooth=1)), overlap


def brown_resnick(distance):
    def overlap(u1, u2):
        a = np.sqrt(2 * distance)
        tilt = np.log(u1 / u2) / a
        return u1 * special.ndtr(-a / 2 - tilt) + u2 * special.ndtr(-a / 2 + tilt)

    return BrownResnickProcess(pair(distance), PowerVariogram(range=1, smooth=1)), overlap


def slow_covariance(first, second, shape, overlap):
    """Hoeffding's integral by tanh-sinh rules, split where the rates of the two sites are equal."""
    t = np.linspace(-3, 3, 141)
    unit = special.expit(np.pi * np.sinh(t))
    weight = (t[1] - t[0]) * np.pi * np.cosh(t) * unit * (1 - unit)

    def span(contract):
        ends = list(contract.breakpoints())
        if isinstance(contract, ProportionalContract):
            ends.append(np.inf if contract.direction == "above" else -np.inf)
        rates = np.clip(-scipy_distribution(shape).logcdf(ends), np.exp(-130), 50)
        return np.sort(-np.log(rates))

    spans = {contract: span(contract) for contract in (first, second)}

    def nodes(contract, cuts):
        sign = 1 if contract.direction == "above" else -1
        if isinstance(contract, FlatContract):
            return spans[contract], np.array([sign * contract.payout])
        low, high = spans[contract]
        edges = np.unique(np.clip([low, high, *cuts], low, high))
        g = (edges[:-1, None] + np.diff(edges)[:, None] * unit).ravel()
        weights = (np.diff(edges)[:, None] * weight).ravel()
        return g, sign * contract.tick * 2 * np.exp(shape * g) * weights

    total = 0.0
    for g1, mass in zip(*nodes(first, spans[second]), strict=True):
        g2, masses = nodes(second, [g1])
        u1, u2 = np.exp(-g1), np.exp(-g2)
        total += mass * (np.exp(-u1 - u2) * np.expm1(overlap(u1, u2))) @ masses
    return total


def random_contract(rng, site, shape):
    distribution, chance = scipy_distribution(shape), rng.choice([0.999, 0.5, 0.1, 0.1, 1e-2, 1e-4])
    direction = str(rng.choice(["above", "above", "below"]))
    strike = distribution.isf(chance) if direction == "above" else distribution.ppf(chance)
    limit = strike + (1 if direction == "above" else -1) * 10 ** rng.uniform(-1, 1)
    terms = {"site": site, "strike": strike, "direction": direction}
    return [
        FlatContract(**terms, payout=3),
        ProportionalContract(**terms, tick=3),
        CappedContract(**terms, limit=limit, tick=3),
    ][rng.integers(3)]


def correlation_error(pricing, expected):
    spread = pricing.table["std_dev"].to_numpy()
    return np.abs((pricing.covariance.to_numpy() - expected) / np.outer(spread, spread)).max()


@pytest.mark.parametrize("shape", [-0.5, -0.1, 0.15, 0.4])
@pytest.mark.parametrize(
    ("family", "distance"),
    [(schlather, h) for h in (1e-8, 0.05, 20)] + [(brown_resnick, h) for h in (1e-3, 0.5, 20)],
)
def test_covariances_match_slow_quadrature(shape, distance, family):
    process, overlap = family(distance)
    rng = np.random.default_rng([int(100 + 100 * shape), int(1e8 * distance)])
    calls = [ProportionalContract(site, strike=101, tick=1) for site in "AB"]
    for contracts in [calls] + [[random_contract(rng, s, shape) for s in "AB"] for _ in range(2)]:
        pricing = Portfolio(known_model(shape, process), contracts).price()
        error = pricing.covariance.iloc[0, 1] - slow_covariance(*contracts, shape, overlap)
        assert abs(error) < 2e-5 * pricing.table["std_dev"].prod(), contracts


def test_two_flat_contracts_have_the_closed_form():
    process, _ = schlather(0.7)
    contracts = [FlatContract("A", strike=103, payout=2), FlatContract("B", strike=105, payout=5)]
    z1, z2 = -1 / scipy_distribution(-0.1).logcdf([103, 105])
    root = np.sqrt(1 - 2 * (np.exp(-0.7) + 1) * z1 * z2 / (z1 + z2) ** 2)
    expected = 10 * (np.exp(-(1 / z1 + 1 / z2) * (1 + root) / 2) - np.exp(-1 / z1 - 1 / z2))
    found = Portfolio(known_model(-0.1, process), contracts).price().covariance.iloc[0, 1]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("shape", "resolution"), [(-0.3, None), (0.48, None), (0.1, 1)])
def test_two_sites_at_one_place_are_one_site(shape, resolution):
    def contracts(site):
        return [
            Collar(site, put=99, call=102),
            Stepped(site, (101, 103), 5),
            CappedContract(site, strike=101, limit=104, tick=1),
        ]

    model = known_model(shape, schlather(0.0)[0], resolution=resolution)
    alone = Portfolio(model, contracts("A")).price().covariance.to_numpy()
    both = Portfolio(model, contracts("A") + contracts("B")).price()
    assert correlation_error(both, np.tile(alone, (2, 2))) < 1e-5


def test_strikes_a_rounding_error_from_the_edge_of_a_panel():
    # On a standard Gumbel scale these fall on, or just beside, the whole numbers.
    strikes = 100 + 2 * np.array([0, 1, 4, 6]) + np.array([[0], [3e-14], [-3e-14], [2e-13]])
    flats = [FlatContract("A", strike=strike, payout=1) for strike in strikes.ravel()]
    calls = [ProportionalContract(site, strike=99, tick=1) for site in "AB"]
    pricing = Portfolio(known_model(0.0, schlather(0.0)[0]), flats + calls).price()
    assert_allclose(pricing.covariance.iloc[-1], pricing.covariance.iloc[-2], rtol=1e-6)


def test_independent_sites_have_no_covariance_but_one_site_does():
    covariance = Portfolio(known_model(process=IndependentProcess()), BOOK).price().covariance
    assert_array_equal(covariance.loc["flat", ["layer", "call"]], 0)
    # They never pay together, so E[L1 L2] is 0.
    means = Portfolio(known_model(), BOOK).price().table["expected_payout"]
    assert covariance.loc["flat", "put"] == pytest.approx(-means["flat"] * means["put"], rel=1e-7)


@pytest.mark.parametrize("distance", [1e-3, 1.0])
def test_users_payoffs_have_the_covariances_of_their_parts(distance):
    parts = [
        FlatContract("A", strike=101.3, payout=2),
        CappedContract("A", strike=102.1, limit=104.6, tick=1),
        CappedContract("A", strike=104.6, limit=107, tick=1),
    ]
    signs = np.array([1, 1, -1])
    tent = Formula("A", lambda x: signs @ [part.payoff(x) for part in parts])
    cents = Formula("A", lambda x: np.round(300 * parts[1].payoff(x), 2))
    other = CappedContract("B", strike=101, limit=106, tick=1)
    model = known_model(process=brown_resnick(distance)[0])
    pricing = Portfolio(model, [*parts, tent, cents, other]).price()
    weights = np.zeros((6, 6))
    weights[[0, 1, 2, 5], [0, 1, 2, 5]], weights[3, :3], weights[4, 1] = 1, signs, 300
    assert correlation_error(pricing, weights @ pricing.covariance.to_numpy() @ weights.T) < 3e-5


def test_a_rounded_layer_is_a_ladder_of_flat_contracts():
    ladder = [FlatContract("A", strike=strike, payout=1) for strike in range(101, 121)]
    layer = CappedContract("A", strike=100, limit=120, tick=1)
    other = ProportionalContract("B", strike=102, tick=1)
    pricing = Portfolio(known_model(0.1, resolution=1), [*ladder, layer, other]).price()
    with_other = pricing.covariance.iloc[-1].to_numpy()
    assert with_other[-2] == pytest.approx(with_other[:-2].sum(), rel=3e-5)


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (None, {}),
        (None, {"resolution": 1}),
        (None, {"resolution": 1, "extreme": "min"}),
        (BrownResnickProcess(SITES, PowerVariogram(range=3, smooth=1)), {}),
        (SmithProcess(SITES, [[3.0, 1.0], [1.0, 2.0]]), {"extreme": "min"}),
        (ExtremalTProcess(SITES, PoweredExponential(range=8, smooth=1), dof=3), {}),
        (IndependentProcess(), {"resolution": 0.1}),
    ],
)
@pytest.mark.slow
def test_prices_agree_with_simulation(process, options):
    frost = FlatContract("D", strike=97, payout=50, direction="below")
    contracts = [
        *BOOK[1:],
        frost,
        FlatContract("D", strike=102, payout=9),
        Collar("A", put=99, call=103),
    ]
    book = Portfolio(known_model(-0.1, process, **options), contracts)
    pricing, years = book.price(), book.simulate(100_000, random_state=1).to_numpy()

    def assert_mean(samples, expected):
        error = samples.std(axis=0) / np.sqrt(len(samples))
        assert (np.abs(samples.mean(axis=0) - expected) < 4.5 * error + 1e-9).all()

    mean = pricing.table["expected_payout"].to_numpy()
    assert_mean(years, mean)
    assert_mean(years != 0, pricing.table["trigger_probability"].to_numpy())
    for k, row in enumerate(pricing.covariance.to_numpy()):
        assert_mean((years - mean) * (years - mean)[:, [k]], row)


@pytest.mark.slow
def test_a_large_book_is_the_same_in_parts_and_on_threads(monkeypatch):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (150, 2)), columns=["x", "y"])
    contracts = [
        CappedContract(int(site), strike=strike, limit=strike + 4, tick=1)
        for site, strike in zip(
            rng.integers(150, size=300), rng.uniform(101, 105, 300), strict=True
        )
    ]
    model = known_model(process=SchlatherProcess(sites, PoweredExponential(range=3, smooth=1)))
    whole = Portfolio(model, contracts).price().covariance.to_numpy()
    assert_array_equal(Portfolio(model, contracts).price(n_jobs=2).covariance, whole)
    assert_allclose(Portfolio(model, contracts[-5:]).price().covariance, whole[-5:, -5:], rtol=1e-4)
    monkeypatch.setattr("maxstable.pricing.integrated._PAIRS_AT_ONCE", 20_000)
    assert_allclose(Portfolio(model, contracts).price().covariance, whole, rtol=1e-4)


def test_the_slow_path_holds_for_a_copula_that_is_not_max_stable(monkeypatch):
    def overlap(u1, u2, theta):
        """Of Farlie, Gumbel and Morgenstern's ``C = F1 F2 (1 + theta (1 - F1) (1 - F2))``."""
        return np.log1p(theta * np.expm1(-u1) * np.expm1(-u2))

    distribution = GEVDistribution(*np.array([0.0, 1.0, 0.0]))
    payout = integrate_payout(ms.FlatContract("A", strike=1, payout=1), distribution)
    monkeypatch.setattr("maxstable.pricing.covariance._RULE_SIZES", ())
    pair = np.array([0]), np.array([1]), np.array([0.8])
    (found,) = integrated_correlations(Measures.from_payouts([payout] * 2), *pair, overlap, None)
    assert found == pytest.approx(0.8 * payout.variance)


def tanh_sinh(low, high, count=161):
    t = np.linspace(-3.2, 3.2, count)
    unit, rest = special.expit(np.pi * np.sinh(t)), special.expit(-np.pi * np.sinh(t))
    return low + (high - low) * unit, (high - low) * (t[1] - t[0]) * np.pi * np.cosh(
        t
    ) * unit * rest


def slow_product(rho, dof, shape):
    """``E[L1 L2]`` for two calls: the payouts times SciPy's density, in log chances of passing."""
    margin, distribution = stats.t(dof or np.inf), scipy_distribution(shape)
    joint = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=dof or np.inf)

    def call(depth, chance):
        x, excess = (
            margin.isf(np.exp(-depth)),
            distribution.isf(np.exp(-depth)) - distribution.isf(chance),
        )
        return x, np.log(np.maximum(excess, 1e-300)) - depth - margin.logpdf(x)

    starts, end = -np.log(CHANCES), 80
    outer = np.hstack([tanh_sinh(*starts, 41), tanh_sinh(starts[1], end, 81)])
    # The inner integral is split where the two sites are equally rare.
    ridge = np.maximum(outer[0], starts[1])[:, None]
    inner = np.concatenate([tanh_sinh(starts[1], ridge, 81), tanh_sinh(ridge, end, 81)], axis=-1)
    (x, first), (y, second) = call(outer[0][:, None], CHANCES[0]), call(inner[0], CHANCES[1])
    density = joint.logpdf(np.stack(np.broadcast_arrays(x, y), axis=-1))
    return outer[1] @ np.sum(np.exp(density + first + second) * inner[1], axis=1)


def calls(shape):
    strikes = scipy_distribution(shape).isf(CHANCES)
    return [
        ms.ProportionalContract(s, strike=k, tick=1) for s, k in zip("AB", strikes, strict=True)
    ]


@pytest.mark.parametrize("shape", [-0.3, 0.35])
@pytest.mark.parametrize("dof", [None, 3])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.7, 0.99])
def test_covariances_match_an_integral_of_the_density(rho, dof, shape):
    pricing = ms.Portfolio(known_model(shape, elliptical(rho, dof)), calls(shape)).price()
    expected = slow_product(rho, dof, shape) - pricing.table["expected_payout"].prod()
    assert abs(pricing.covariance.iloc[0, 1] - expected) < 2e-5 * pricing.table["std_dev"].prod()


@pytest.mark.parametrize("rho", [-0.9999, -0.9, 0.3, 1 - 1e-9])
@pytest.mark.parametrize("direction", ["above", "below"])
def test_on_normal_margins_calls_and_puts_have_the_closed_form(rho, direction):
    class Score(ms.Contract):
        side: int

        def payoff(self, index):
            chance = stats.gumbel_r(100, 2).sf(index).clip(1e-300, 1 - 1e-16)
            return np.maximum(self.side * stats.norm.isf(chance), 0)

    side = 1 if direction == "above" else -1
    book = ms.Portfolio(known_model(0, elliptical(rho, None)), [Score("A", 1), Score("B", side)])
    r = side * rho
    expected = (r * np.arccos(-r) + np.sqrt(1 - r * r) - 1) / (np.pi - 1)
    pricing = book.price()
    found = pricing.covariance.iloc[0, 1] / pricing.table["std_dev"].prod()
    assert found == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("shape", "documented"), [(0.3, 2e-5), (0.4, 1e-3)])
def test_a_users_copula_prices_as_the_librarys_does(shape, documented):
    model = ms.PoweredExponential(10, 1)
    own, built_in = (
        ms.Portfolio(known_model(shape, process), calls(shape)).price()
        for process in (ms.CustomCopula(PAIR, Normal(), model), ms.GaussianCopula(PAIR, model))
    )
    error = (own.covariance - built_in.covariance).iloc[0, 1] / own.table["std_dev"].prod()
    assert abs(error) < documented


@pytest.mark.parametrize(
    "process",
    [
        ms.StudentCopula(SITES, ms.PoweredExponential(3, 1), 4),
        ms.InvertedBrownResnickCopula(SITES, ms.PowerVariogram(3, 1)),
    ],
)
def test_a_books_spread_is_that_of_its_simulated_years(process):
    book = ms.Portfolio(known_model(-0.2, process, resolution=1), BOOK)
    paid = book.burn(book.model.sample(200_000, random_state=0)).total
    assert paid["burn_std_dev"] == pytest.approx(paid["std_dev"], rel=0.01)
