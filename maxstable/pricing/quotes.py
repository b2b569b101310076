"""Quotes for a contract that joins a book: as it is, by strike, or for a rate on line."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import cast

import attrs
import numpy as np
import pandas as pd
from scipy.optimize import brentq

from maxstable._core.findings import collect_findings, record_findings, warn
from maxstable._core.messages import check_number
from maxstable._core.output import FigureTable
from maxstable._core.progress import counted
from maxstable._core.typing import Floats
from maxstable.contracts.base import (
    Contract,
    describe,
    held,
    is_simple,
    label,
    leaves,
    max_payout_of,
    sites_of,
)
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import declared_breakpoints, distribution_for, index_of, pay
from maxstable.contracts.standard import SwapContract, with_strike
from maxstable.exceptions import InputError
from maxstable.pricing.book import (
    Book,
    Cache,
    Simulator,
    ValuedBook,
    simulate,
)
from maxstable.pricing.checks import (
    check_premiums,
)
from maxstable.pricing.loads import (
    LargeRisk,
    NoLossRatioError,
    Risk,
    RiskLoad,
    VarianceLoad,
    allocate_risk,
    needs_own_row_only,
    risk_of,
    variance_load_increase,
    variance_load_of,
)
from maxstable.pricing.mixed import SimulatedBook
from maxstable.pricing.payout import integrate_payout
from maxstable.pricing.premiums import Tariff, premium_table

#: Unrounded strikes are found to this share of the margin's scale.
_STRIKE_PRECISION = 1e-3
#: The simulated years from which the index method finds the fair strike of a swap on a basket.
_FAIR_STRIKE_YEARS = 400_000


def quote_last(book: ValuedBook, tariff: Tariff, cache: Cache, n_jobs: int | None) -> pd.Series:
    """Return the last contract's figures, computing only the covariances that its load needs."""
    is_swap = isinstance(held(book.contracts[-1])[0], SwapContract)
    if is_swap and isinstance(book, SimulatedBook):
        book = book.with_last(book.contracts[-1])  # It keeps the years, for the fair strike.
    row, load, mean = book.last_row(n_jobs), tariff.load, book.mean
    loads, risk = _loads(book, row, load, cache, n_jobs)
    if risk is None:
        increase = variance_load_increase(cast(VarianceLoad, load), row)
    else:
        increase = loads.sum() - _load_without_last(book, risk, load)
    simulator = Book(book.contracts[-1:], book.labels[-1:], book.joint).simulator()
    try:
        alone = allocate_risk(load, Risk(mean[-1:], row[None, -1:], [simulator], n_jobs)).loads
    except NoLossRatioError:  # Its share of the book's load is still valid.
        alone = np.full(1, np.nan)

    table = premium_table(book, book.trigger_probability, mean, book.variance, loads, tariff)
    table = table[-1:].drop(columns="site").assign(book_load_increase=increase)
    after_premium = table.columns.get_loc("premium") + 1
    table.insert(after_premium, "marginal_variance", 2 * row.sum() - row[-1])
    table.insert(after_premium + 1, "standalone_load", alone)
    check_premiums(table.assign(site=book.sites[-1:]), book)
    return (table.assign(fair_strike=_fair_strike(book, n_jobs)) if is_swap else table).iloc[0]


def _loads(
    book: ValuedBook, row: Floats, load: RiskLoad, cache: Cache, n_jobs: int | None
) -> tuple[Floats, Risk | None]:
    """Return the loads and the book's risk; only the last load if its own `row` is enough."""
    if needs_own_row_only(load):
        loads = np.full(len(row), np.nan)
        loads[-1] = variance_load_of(load, len(row) - 1, book.mean, row)
        return loads, None
    risk = risk_of(book, partial(book.covariance_given, row, n_jobs, cache), n_jobs)
    return allocate_risk(load, risk).loads, risk


@attrs.frozen(eq=False, slots=False)
class _WithoutLast(Simulator):
    """The same years as `whole`, so that most of the noise cancels in a difference of loads."""

    whole: Simulator

    @property
    def batch_size(self) -> int:
        return self.whole.batch_size

    def draw(self, n_years: int, rng: np.random.Generator) -> Floats:
        return self.whole.draw(n_years, rng)[:, :-1]


def _load_without_last(book: ValuedBook, risk: Risk, load: RiskLoad) -> float:
    """Return the sum of the loads before the last contract joins; NaN if they miss a target."""
    if not (others := book.contracts[:-1]):
        return 0.0
    if isinstance(risk, LargeRisk):
        smaller = attrs.evolve(risk.book, contracts=others, labels=book.labels[:-1])
        before: Risk = LargeRisk(smaller, risk.n_jobs)
    else:
        simulators = [_WithoutLast(others, book.joint, whole) for whole in risk.simulators]
        before = Risk(risk.mean[:-1], risk.covariance[:-1, :-1], simulators, risk.n_jobs)
    try:
        with collect_findings():  # Pricing that book raises them.
            return allocate_risk(load, before).loads.sum()
    except NoLossRatioError:
        return np.nan


def _fair_strike(book: ValuedBook, n_jobs: int | None) -> float:
    """Return the strike at which the book's last contract, a swap, has an expected payout of 0."""
    swap = held(book.contracts[-1])[0]
    if book.joint.has_marginals and is_simple(swap):
        distribution = distribution_for(swap, book.joint)
        levels = distribution.level(np.array([20.0, 1e-9]))

        def mean(strike: float) -> float:
            return integrate_payout(with_strike(swap, strike), distribution).mean
    else:
        index = partial(index_of, swap)
        if isinstance(book, SimulatedBook):
            batches = book.batches(index)
        else:
            joint, seed = book.joint.take(sites_of([swap])), book.sampling.random_state  # type: ignore[attr-defined]
            batches = simulate([joint], index, _FAIR_STRIKE_YEARS, seed, n_jobs)
        levels = np.concatenate(list(batches))

        def mean(strike: float) -> float:
            return float(pay(with_strike(swap, strike), levels).mean())

    return float(brentq(mean, levels.min() - 1, levels.max() + 1, xtol=1e-9))


class _NoStrikeError(InputError):
    """No strike gives a contract the rate on line that is wanted."""


@attrs.frozen(eq=False)
class Quoter:
    """Quotes many candidates. `book_with` returns the book with one of them added last."""

    book_with: Callable[[Contract], ValuedBook]
    tariff: Tariff
    cache: Cache
    n_jobs: int | None

    def table(
        self, candidates: list[Contract], strikes: list[float] | None, rate_on_line: float | None
    ) -> pd.DataFrame:
        """Quote each candidate: as it is, at each of `strikes`, or at the strike for a rate."""
        target = None if rate_on_line is None else check_number("rate_on_line", rate_on_line, 0, 1)
        labels, offers = label(candidates), []
        with record_findings():
            for k, contract in enumerate(counted(candidates, "Strikes")):
                moved = [contract]
                try:
                    moved = self._moved(contract, strikes, target)
                except _NoStrikeError as error:
                    if len(candidates) == 1 and not members_of(held(contract)[0]):
                        raise
                    warn("price.own-terms", f"{error} It is quoted on its own terms.", [labels[k]])
                offers += [(k, offer) for offer in moved]
            rows = [self._row(offer) for _, offer in counted(offers, "Quotes")]
        return FigureTable(pd.DataFrame(rows, labels[[k for k, _ in offers]]))

    def _row(self, contract: Contract) -> dict[str, float]:
        figures = quote_last(self.book_with(contract), self.tariff, self.cache, self.n_jobs)
        return {"strike": strike_of(contract), **figures}

    def _moved(
        self, contract: Contract, strikes: list[float] | None, target: float | None
    ) -> list[Contract]:
        if strikes is None and target is None:
            return [contract]
        if math.isnan(strike_of(contract)):
            raise _NoStrikeError(f"{describe(contract)} has no strike to move.")
        if target is None:
            return [with_strike(contract, strike) for strike in strikes or ()]
        with collect_findings():  # They would be about strikes that are only tried.
            return [self._at_rate(contract, target)]

    def _at_rate(self, contract: Contract, target: float) -> Contract:
        """Return the contract at the least extreme strike whose rate on line is at most `target`.

        The search is a bisection over the steps to which observations are rounded.
        """
        if not 0 < max_payout_of(contract) < math.inf:
            raise _NoStrikeError(
                f"{describe(contract)} has no greatest payout, so no rate on line."
            )
        origin, step, ends = _strike_lattice(self.book_with(contract))
        # The way in which a strike makes the premium fall. It is reversed for a bought swap.
        side = 1 if (contract.direction == "above") == (held(contract)[1] > 0) else -1

        def moved(count: int) -> Contract:
            digits = 10 - math.floor(math.log10(step))  # 1073 * 0.1 is not quite 107.3.
            return with_strike(contract, round(origin + side * step * count, digits) + 0.0)

        counts = side * (ends - origin) / step
        low, high = math.floor(counts.min()), math.ceil(counts.max()) + 1
        first = low + bisect_left(
            range(low, high), True, key=lambda n: self._rate_on_line(moved(n)) <= target
        )
        if first in (low, high):
            reach = "less" if first == low else "more"
            raise _NoStrikeError(
                f"{describe(contract)} costs {reach} than {target:g} on line at any strike."
            )
        return moved(first)

    def _rate_on_line(self, contract: Contract) -> float:
        book, tariff = self.book_with(contract), self.tariff
        loads, _ = _loads(book, book.last_row(self.n_jobs), tariff.load, self.cache, self.n_jobs)
        mean, cover = book.mean[-1:], np.array([max_payout_of(contract)])
        return float(tariff.derived_figures(mean, mean + loads[-1], cover)["rate_on_line"][0])


def strike_of(contract: Contract) -> float:
    """Return a contract's strike; NaN if it has none, like a layer."""
    return float(getattr(held(contract)[0], "strike", np.nan))


def _strike_lattice(book: ValuedBook) -> tuple[float, float, Floats]:
    """Return the origin and step of the strikes to try for the last contract, and their ends."""
    contract = book.contracts[-1]
    if isinstance(book, SimulatedBook):
        levels = np.concatenate(list(book.batches(partial(index_of, contract))))
        gaps = np.diff(np.unique(levels.round(9)))
        resolution = 1.001 * min(gaps, default=1)  # A gap of 0.1 may come out just short of it.
        step = _power_of_ten(max(_STRIKE_PRECISION * levels.std(), resolution))
        # Go far enough that the last breakpoint is passed in every year.
        reach = np.ptp(np.append(declared_breakpoints(contract), strike_of(contract))) + step
        return 0.0, step, np.array([levels.min() - reach, levels.max() + reach])
    distribution = distribution_for(leaves(contract)[0], book.joint)
    step = distribution.resolution or _power_of_ten(_STRIKE_PRECISION * float(distribution.scale))
    return float(distribution.origin), step, distribution.level(np.array([20.0, 1e-7]))


def _power_of_ten(value: float) -> float:
    """Round down to a power of ten."""
    return 10.0 ** math.floor(math.log10(value))
