"""From contracts and a fitted model to a book and its prices, with the checks of each step."""

import numpy as np

from maxstable._core.findings import are_ignored
from maxstable._core.typing import At, Floats
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.models.peril_steps import PerilSteps
from maxstable.models.perils import FittedPerils
from maxstable.pricing.allocation import risk_of
from maxstable.pricing.book import weather_for
from maxstable.pricing.cache import Cache
from maxstable.pricing.checks import check_payouts, check_premiums, check_sites, check_terms
from maxstable.pricing.mixed import AnyBook, Sampling, book_for
from maxstable.pricing.premiums import Pricing, Tariff, price
from maxstable.pricing.record_checks import check_record


def checked_book(
    contracts: list[Contract],
    steps: PerilSteps,
    at: At,
    sampling: Sampling,
    cache: Cache,
    *,
    quoting: bool,
) -> AnyBook:
    """The book in one period. When `quoting`, the warnings are of its last contract alone."""
    labels, sites = label(contracts), sites_of(contracts)
    for own_steps, own_sites in steps.split(sites):
        own_steps.check_covers(own_sites)
    weather = steps.fitted
    joint = weather_for(contracts, weather, at)
    book = checked = book_for(contracts, labels, joint, sampling, cache)
    if are_ignored():
        return book
    if quoting:
        checked = book_for(contracts[-1:], labels[-1:], book.joint, sampling, Cache())
        _check_all_terms(checked, book.trigger_probability[-1:], weather)
        check_sites(book, weather, quoting=True)
    check_payouts(checked, weather)
    check_record(checked, weather, at)
    return book


def checked_price(
    book: AnyBook,
    weather: FittedPerils,
    tariff: Tariff,
    at: At,
    cache: Cache | None,
    n_jobs: int | None,
) -> Pricing:
    """The premiums of a book, with warnings of odd terms and odd results."""
    risk = risk_of(book, book.covariance(n_jobs, cache), n_jobs)
    if not are_ignored():
        _check_all_terms(book, book.trigger_probability, weather)
        check_sites(book, weather)
    pricing = price(book, book.trigger_probability, book.member_means, risk, tariff, at)
    check_premiums(pricing.table)
    return pricing


def _check_all_terms(book: AnyBook, trigger_probability: Floats, weather: FittedPerils) -> None:
    check_terms(book, trigger_probability, weather)
    members = book.covers.take(np.flatnonzero(~book.covers.labels.isin(book.labels)))
    check_terms(members, members.trigger_probability, weather)
