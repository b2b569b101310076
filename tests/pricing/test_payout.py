"""Means and variances, against closed forms, SciPy's quadrature and sums over readings."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from maxstable import (
    CappedContract,
    Contract,
    FlatContract,
    GEVMargin,
    InputError,
    Portfolio,
    PricingWarning,
    ProportionalContract,
)
from tests.pricing.examples import Collar, Formula, Stepped, scipy_distribution


class Bullseye(Contract):
    target: float

    def payoff(self, index):
        return index == self.target


def figures(contract, shape, **options):
    row = Portfolio(GEVMargin(100, 2, shape, **options), [contract]).price().table.iloc[0]
    return row["expected_payout"], row["std_dev"] ** 2, row["trigger_probability"]


def slow_moments(payoff, shape, breaks):
    """Adaptive quadrature over log(-log F), with no code of the library's."""

    def integral(function):
        def integrand(t):
            level = 100 + 2 * (np.expm1(-shape * t) / shape if shape else -t)
            return function(float(payoff(np.array([level]))[0])) * np.exp(t - np.exp(t))

        rates = -scipy_distribution(shape).logcdf(breaks)
        cuts = np.log(rates[(rates > 0) & (rates < 50)])
        edges = np.unique([-200, -60, -20, -5, 0, 4, *cuts])
        pieces = pairwise(edges)
        return sum(integrate.quad(integrand, a, b, epsabs=1e-13, epsrel=1e-9)[0] for a, b in pieces)

    mean = integral(lambda paid: paid)
    return mean, integral(lambda paid: (paid - mean) ** 2)


@pytest.mark.parametrize("shape", [-0.5, -0.1, 0.0, 0.2, 0.4])
@pytest.mark.parametrize("chance", [1 - 1e-9, 0.5, 1e-2, 1e-4])
@pytest.mark.parametrize(("direction", "sign"), [("above", 1), ("below", -1)])
def test_moments_match_slow_quadrature(shape, chance, direction, sign):
    distribution = scipy_distribution(shape)
    strike = distribution.isf(chance) if direction == "above" else distribution.ppf(chance)
    terms = {"site": "A", "strike": strike, "direction": direction}
    flat = figures(FlatContract(**terms, payout=7), shape)
    assert_allclose(flat, [7 * chance, 49 * chance * (1 - chance), chance], rtol=1e-6)
    for contract in (
        ProportionalContract(**terms, tick=3),
        CappedContract(**terms, limit=strike + 4 * sign, tick=3),
    ):
        expected = slow_moments(contract.payoff, shape, contract.breakpoints())
        assert_allclose(figures(contract, shape), [*expected, chance], rtol=1e-7)


@pytest.mark.parametrize("shape", [-1.2, 0.3, 0.45, 0.49])
def test_a_call_that_always_pays_has_the_moments_of_the_gev(shape):
    first, second = special.gamma([1 - shape, 1 - 2 * shape])
    mean, variance, _ = figures(ProportionalContract("A", strike=-1000, tick=1), shape)
    assert mean == pytest.approx(1100 + 2 * (first - 1) / shape, rel=1e-9)
    assert variance == pytest.approx(4 * (second - first**2) / shape**2, rel=1e-6)


def test_a_sure_payout_has_no_variance():
    assert figures(FlatContract("A", strike=0, payout=7), 0.1) == (7, 0, pytest.approx(1))


@pytest.mark.parametrize(
    ("shape", "lacks"),
    [(0.499, "variance"), (0.5, "variance"), (0.8, "variance"), (1, "mean"), (3, "mean")],
)
@pytest.mark.parametrize(
    "contract",
    [
        ProportionalContract("A", strike=105, tick=1, name="x"),
        Collar("A", put=99, call=105, name="x"),
    ],
)
def test_a_moment_that_does_not_exist_is_an_error(shape, lacks, contract):
    with pytest.raises(InputError, match=f"'x' has no finite {lacks}.* site 'A' is {shape}"):
        figures(contract, shape)


@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_bounded_payoffs_have_moments_at_any_shape(shape):
    for contract in (
        CappedContract("A", strike=105, limit=1e6, tick=1),
        ProportionalContract("A", strike=101, tick=1, direction="below"),
    ):
        expected = slow_moments(contract.payoff, shape, contract.breakpoints())
        assert_allclose(figures(contract, shape)[:2], expected, rtol=1e-6)


def test_a_square_has_no_variance_from_shape_one_quarter():
    square = Formula("A", lambda x: np.maximum(x - 100, 0) ** 2)
    assert_allclose(figures(square, 0.2)[:2], slow_moments(square.payoff, 0.2, [100]), rtol=1e-6)
    with pytest.raises(InputError, match="no finite variance"):
        figures(square, 0.3)


@pytest.mark.parametrize("shape", [-0.2, 0.2])
@pytest.mark.parametrize(
    ("payoff", "breaks"),
    [
        (lambda x: 500.0 * (x >= 104.3) + 300.0 * (x > 106.71), [104.3, 106.71]),
        (
            lambda x: np.clip(x - 103.3, 0, 2.2) - np.clip(98.7 - x, 0, 1),
            [97.7, 98.7, 103.3, 105.5],
        ),
        (lambda x: np.maximum(x - 101, 0) + 0.01 * (x > 102.4), [101, 102.4]),
        (lambda x: 1.0 * (np.abs(x - 103.37) < 0.02), [103.35, 103.39]),
        (lambda x: np.sqrt(np.maximum(x - 102.2, 0)), [102.2]),
        (lambda x: special.expit(50 * (x - 103.1)), [102.5, 103.1, 103.7]),
        (lambda x: np.exp(-(((x - 103.1) / 0.02) ** 2)), [102.9, 103.1, 103.3]),
        (lambda x: np.floor(np.clip(x - 100, 0, 9)), np.arange(101, 110)),
        (lambda x: 1.0 * (x > 109.5), [109.5]),
    ],
    ids=["steps", "collar", "small jump", "window", "root", "sigmoid", "bump", "stairs", "remote"],
)
def test_undeclared_jumps_and_kinks_are_found(shape, payoff, breaks):
    expected = slow_moments(payoff, shape, breaks)
    assert_allclose(figures(Formula("A", payoff), shape)[:2], expected, rtol=1e-6)


def test_an_undeclared_strike_gives_the_trigger_probability():
    _, _, chance = figures(Formula("A", lambda x: np.maximum(x - 104.321, 0)), -0.1)
    assert chance == pytest.approx(scipy_distribution(-0.1).sf(104.321), rel=1e-8)


def test_a_window_too_narrow_to_scan_is_found_from_the_fields():
    class Window(Stepped):
        def payoff(self, index):
            return self.payout * (super().payoff(index) == self.payout)

    mean, _, _ = figures(Window("A", (103.0, 103.00001), 1.0), 0.1)
    assert mean == pytest.approx(1e-5 * scipy_distribution(0.1).pdf(103.000005), rel=1e-6)


def test_a_subclass_of_a_standard_contract_is_priced_by_its_own_payoff():
    class WithBonus(FlatContract):
        def payoff(self, index):
            return super().payoff(index) + 50 * (index > self.strike + 1.234)

    mean, _, _ = figures(WithBonus("A", strike=103, payout=100), 0.1)
    assert mean == pytest.approx(scipy_distribution(0.1).sf([103, 104.234]) @ [100, 50], rel=1e-7)


def test_a_payoff_rounded_to_cents_is_priced_without_fuss():
    exact = CappedContract("A", strike=102, limit=107, tick=300)
    cents = Formula("A", lambda x: np.round(exact.payoff(x), 2))
    assert_allclose(figures(cents, -0.1)[:2], figures(exact, -0.1)[:2], rtol=1e-6)


def test_a_jump_is_found_amid_the_noise_of_cents():
    def payoff(x):
        return 300 * np.clip(x - 102, 0, 5) + 2000 * (x > 104.567)

    cents = Formula("A", lambda x: np.round(payoff(x), 2))
    expected = slow_moments(payoff, -0.1, [102, 104.567, 107])
    assert_allclose(figures(cents, -0.1)[:2], expected, rtol=1e-6)


def test_a_payoff_that_cannot_be_resolved_warns():
    with pytest.warns(PricingWarning, match="too rough"):
        figures(Formula("A", lambda x: np.floor(1e5 * x) % 2), -0.1)


@pytest.mark.parametrize(("extreme", "sign"), [("max", 1), ("min", -1)])
@pytest.mark.parametrize(("shape", "resolution"), [(-0.3, 1), (0, 0.1), (0.25, 2), (-0.1, 0.002)])
def test_rounded_readings_match_a_sum_over_the_lattice(extreme, sign, shape, resolution):
    readings = np.round(100 + sign * resolution * np.arange(-10_000, 300_000), 6)
    edges = 100 + sign * (readings - 100) - resolution / 2
    chances = -np.diff(scipy_distribution(shape).sf(edges), append=0)
    contracts = [Stepped("A", (98, 101.5, 102), 10), Bullseye("A", 102)]
    for direction, strike, limit in [
        ("above", 101.3, 104),
        ("above", 102, 103),
        ("below", 98, 96.5),
    ]:
        terms = {"site": "A", "strike": strike, "direction": direction}
        contracts += [
            FlatContract(**terms, payout=10),
            ProportionalContract(**terms, tick=10),
            CappedContract(**terms, limit=limit, tick=10),
        ]
    for contract in contracts:
        paid = contract.payoff(readings)
        mean = chances @ paid
        expected = mean, chances @ (paid - mean) ** 2, chances @ (paid != 0)
        found = figures(contract, shape, resolution=resolution, extreme=extreme)
        assert_allclose(found, expected, rtol=1e-6, err_msg=repr(contract))


def test_minima_mirror_maxima():
    frost = CappedContract("A", strike=97, limit=92, tick=5, direction="below")
    heat = CappedContract("A", strike=103, limit=108, tick=5)
    assert_allclose(figures(frost, 0.1, extreme="min"), figures(heat, 0.1), rtol=1e-12)
