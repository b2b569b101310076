"""The report's statistical checks, and the sorting of findings into warnings and notes."""

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias, cast
from warnings import WarningMessage

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import (
    Finding,
    UnusedStations,
    about,
    collect_findings,
    concerning,
    is_note,
    warn,
)
from maxstable._core.forks import forked_map
from maxstable._core.messages import count_of, listing, quoted
from maxstable._core.parallel import spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import Data, Floats
from maxstable.contracts.base import sites_of
from maxstable.daily.weather import DailyWeather
from maxstable.exceptions import DataWarning, FitWarning, InputError, PricingWarning
from maxstable.margins.design import calendar
from maxstable.margins.diagnostics import anderson_darling_by_chance, autocorrelation
from maxstable.margins.fitted import FittedMargin
from maxstable.models.weather import IndexWeather, weather_of
from maxstable.pricing.backtesting import Backtest, ratio_by_years
from maxstable.pricing.book import Book
from maxstable.pricing.bootstrap import ParameterRisk, check_resamples
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.report.book_plots import quoted_figures
from maxstable.report.history import History, book_of, history_of
from maxstable.report.perils import (
    BookPeril,
    Comparisons,
    book_perils,
    comparisons_by_peril,
    sites_by_premium,
)
from maxstable.report.seasons import BookSeasons

#: The first failure is reported: a missed trend also causes autocorrelation and a bad fit.
_TESTS = ("trend", "autocorrelation", "fit")
#: How many simulated station series are refitted for the null distribution of the test of fit.
_REFITTED_RECORDS = 50

#: The family-wise error rate: the chance that a check fails a correct model, for any size of book.
SIGNIFICANCE_LEVEL = 0.01
#: A backtest fails if payouts exceed their forecast by more than this many standard errors.
_BACKTEST_STD_ERRORS = 2.5

_FAILURE_WORDING = {
    "trend": "has a trend that the model does not account for",
    "autocorrelation": "runs in spells of like years, which the model takes as independent",
    "fit": "does not have the distribution that was fitted to it",
}
# Remedies: in Python and, where that differs, on the command line.
_FORECAST_REMEDIES = ["Price with ForecastMargin.", "Price with --forecast."]
_INSPECT_REMEDIES = [
    "Look in it for wrong readings or a station that moved, and set the price beside what the "
    "cover would have paid."
]

AnyWarning: TypeAlias = Finding | Warning | WarningMessage | str

_TOPICS = {PricingWarning: "Price", FitWarning: "Fit", DataWarning: "Data"}
_TOPIC_ORDER = [*_TOPICS.values(), "Other"]


class Remark(NamedTuple):
    """A finding or another warning, as the report shows it."""

    topic: str
    text: str
    is_note: bool
    finding: Finding | None = None


@attrs.frozen(eq=False, kw_only=True)
class Review:
    """A priced book with the results of its checks, as `review_book` returns it.

    Attributes
    ----------
    table, total : DataFrame and Series
        The figures of each contract and of the book; see `quoted_figures`.
    sites : DataFrame
        For each site, the number of ``years`` observed and the p-value of each test.
    perils, seasons : dict, and BookSeasons or None
        The book's indices: with their margins, or else as a model of the days simulates them.
    """

    weather: IndexWeather
    pricing: Pricing
    book: Book
    perils: dict[Hashable, BookPeril]
    seasons: BookSeasons | None
    table: pd.DataFrame
    total: pd.Series
    history: History | None
    sites: pd.DataFrame
    risk: ParameterRisk | None
    backtest: Backtest | None
    remarks: list[Remark]


@working("Checking")
def review_book(
    portfolio: Portfolio,
    pricing: Pricing,
    *,
    maxima: Data | None = None,
    comparison: Comparisons = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[AnyWarning] = (),
    stations: Iterable[Hashable] = (),
    units: str | None = None,
    seed: int = 0,
) -> Review:
    """Test a book against its history, and sort all findings into warnings and notes.

    `stations` are all the stations that were read, which may be more than were fitted. For the
    other arguments, see `write_report`.
    """
    with collect_findings() as raised:
        weather, book = cast(IndexWeather, weather_of(portfolio)), book_of(portfolio, pricing.at)
        comparisons = comparisons_by_peril(weather, comparison)
        table, total = quoted_figures(pricing, parameter_risk)
        perils = book_perils(weather, book, pricing, maxima, comparisons, units)
        if perils:
            seasons, history = None, history_of(portfolio, pricing, book, maxima)
            sites = _site_tests(perils.values(), seed)
            _warn_of_failed_sites(sites, book, pricing, is_forecast=weather.is_forecast)
            keys = [key for peril in perils.values() for key in peril.keys]
            unused = weather.stations_apart_from(keys, stations)
            of_fit = [*_fit_remarks(weather, perils, unused)]
            of_fit += [_remark(finding, unused) for finding in weather.link_findings]
        else:
            seasons = BookSeasons(
                weather=cast(DailyWeather, weather),
                book=book,
                sites=sites_by_premium(book, pricing),
                at=pricing.at,
                units=units,
                seed=seed,
            )
            seasons.warn_if_begun()
            with collect_findings():  # Gaps do not move this price, and pricing reports spikes.
                comparable = seasons.pricing_ahead() if seasons.is_conditioned else pricing
                history = history_of(portfolio, comparable, book, maxima)
            if history is not None:
                seasons = attrs.evolve(seasons, readings=history.readings)
            sites, unused = pd.DataFrame(), seasons.unused(stations)
            of_fit = [_remark(finding, unused) for finding in weather.findings]
        if history is not None:
            _warn_if_history_disagrees(history)
        if parameter_risk is not None:
            _warn_of_narrow_intervals(parameter_risk)
        if backtest is not None:
            _warn_of_failed_backtest(backtest)
    found = [*warnings, *pricing.findings, *raised, *(backtest.findings if backtest else ())]
    return Review(
        weather=weather,
        pricing=pricing,
        book=book,
        perils=perils,
        seasons=seasons,
        table=table,
        total=total,
        history=history,
        sites=sites,
        risk=parameter_risk,
        backtest=backtest,
        remarks=_collect_remarks(of_fit, found, unused),
    )


def _site_tests(perils: Collection[BookPeril], seed: int) -> pd.DataFrame:
    """Tabulate each site's ``years`` of data and p-values; NaN where a test was not possible."""
    tasks = [*zip(perils, spawn_generators(seed, len(perils)), strict=True)]
    return pd.concat(forked_map(lambda task: _peril_tests(*task), tasks, "Testing the fit"))


def _peril_tests(peril: BookPeril, rng: np.random.Generator) -> pd.DataFrame:
    sites = site_index(peril.observed_sites)
    table = pd.DataFrame(np.nan, sites, ["years", *_TESTS])
    if len(sites):
        rows = locate(sites, peril.margin.record.sites, "the margin")
        table["years"] = peril.margin.record.count[rows]
        for name, p_values in _p_values_by_test(peril, rng).items():
            table[name] = p_values[rows]
    return table.reindex(site_index(peril.sites)).set_axis(site_index(peril.keys))


def _p_values_by_test(peril: BookPeril, rng: np.random.Generator) -> dict[str, Floats]:
    margin, frechet, p_values = peril.margin, peril.frechet, {}
    assert frechet is not None
    try:
        with collect_findings(), np.errstate(all="ignore"):  # Too few observations give NaN.
            p_values["fit"] = _fit_p_values(margin, rng)
            p_values["trend"] = _trend_p_values(frechet)
            p_values["autocorrelation"] = _autocorrelation_p_values(margin)
    except InputError as error:
        lacking = " or ".join(test for test in _TESTS if test not in p_values)
        with concerning(peril.name):
            warn("data.test-left-out", f"The record was not tested for {lacking}. {error}")
    return p_values


def _trend_p_values(frechet: pd.DataFrame) -> Floats:
    """Test the correlation between the year and each observation's fitted probability."""
    chances = np.exp(-1 / frechet.to_numpy())
    years = np.where(np.isnan(chances), np.nan, calendar(frechet.index)[:, None])
    x, y = (np.nan_to_num(part - np.nanmean(part, axis=0)) for part in (years, chances))
    r = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    freedom = frechet.count().to_numpy() - 2
    return 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r * r)))


def _autocorrelation_p_values(margin: FittedMargin) -> Floats:
    """Test for positive lag-1 autocorrelation. Ljung-Box rejects too often at small p-values."""
    table = autocorrelation(margin, 1)
    return ndtr(-ndtri(0.975) * (table["lag_1"] / table["band"]).to_numpy())


def _fit_p_values(margin: FittedMargin, rng: np.random.Generator) -> Floats:
    """Test the fit by the Anderson-Darling statistic, taking its null distribution as lognormal.

    That distribution is much the same at every site, so one refit of a large network estimates it.
    `Margin.goodness_of_fit` would need a hundred refits for each site in the book.
    """
    n_resamples = math.ceil(_REFITTED_RECORDS / len(margin.record.sites))
    statistic, by_chance = anderson_darling_by_chance(margin, n_resamples, rng)
    known = pd.Series(np.log(by_chance).ravel()).dropna()
    excess = (np.log(statistic) - known.mean()) / known.std()
    return stdtr(len(known) - 1, -excess * math.sqrt(len(known) / (len(known) + 1)))


def failures(p_values: pd.Series) -> pd.Series:
    """Tell which tests fail at `SIGNIFICANCE_LEVEL`, with Bonferroni's correction."""
    return p_values <= SIGNIFICANCE_LEVEL / max(p_values.count(), 1)


def failed_tests(sites: pd.DataFrame) -> pd.Series:
    """Return the name of the first failed test, for each site that fails any."""
    failed = sites[list(_TESTS)].apply(failures)
    return failed[failed.any(axis=1)].idxmax(axis=1)


def _warn_of_failed_sites(
    sites: pd.DataFrame, book: Book, pricing: Pricing, *, is_forecast: bool
) -> None:
    """Warn of the contracts whose sites fail a test, unless pricing has warned of their trend.

    That warning is more informative, and the trend explains their other failures.
    """
    trending = {n for f in pricing.findings if f.code == "price.missed-trend" for n in f.subjects}
    own_sites = {
        name: set(sites_of([contract]))
        for name, contract in zip(book.labels, book.contracts, strict=True)
        if name not in trending
    }
    failed = failed_tests(sites)
    for test, fault in _FAILURE_WORDING.items():
        at_fault = set(failed.index[failed == test])
        if names := [name for name, own in own_sites.items() if own & at_fault]:
            share = f"{len(at_fault)} of {count_of(sites[test].count(), 'record')}"
            remedies = _INSPECT_REMEDIES if is_forecast or test == "fit" else _FORECAST_REMEDIES
            message = f"The record behind {listing(names)} {fault} ({share})."
            warn(f"fit.check-of-{test}", message, names, *remedies)


def _warn_if_history_disagrees(history: History) -> None:
    """Warn of contracts that would have paid far more or less often than the model says."""
    if len(far := history.table[failures(history.table["p_value"])].sort_values("p_value")):
        worst = far.iloc[0]
        warn(
            "price.unlike-history",
            f"The record contradicts the chance of paying of {listing(far.index)}: "
            f"{quoted(far.index[0])} would have paid in {worst['times']:.0f} of "
            f"{worst['years']:.0f} years, where the model expects {worst['expected_times']:.1f}.",
            far.index,
            "Check that the record is in the strike's unit, and do not rely on the model's price.",
        )


def _warn_of_narrow_intervals(risk: ParameterRisk) -> None:
    """Warn again of too few or failed resamples, since the bootstrap's warnings are not stored."""
    check_resamples(len(risk.premiums) + risk.n_failed, risk.confidence)
    if risk.n_failed:
        warn(
            "price.failed-resamples",
            f"The intervals leave out {count_of(risk.n_failed, 'failed resample')}, so they "
            "understate the risk.",
            remedy="Take their upper ends as the least that the error of the fit could cost.",
        )


def _warn_of_failed_backtest(backtest: Backtest) -> None:
    """Warn if the model's forecasts of past years fell short of what was paid."""
    if backtest.book is not None:
        years = backtest.by_year.loc["model"].dropna(subset="payout")
        ratio, error = ratio_by_years(years["payout"], years["expected_payout"])
        if len(years) >= 10 and ratio - 1 > _BACKTEST_STD_ERRORS * error:
            warn(
                "price.failed-backtest",
                f"In the backtest, payouts were {ratio:.2f} times what the model expected "
                f"(standard error {error:.2f}).",
                remedy="Unless a forecast mends that, raise the expected payout as much.",
                ratio=ratio,
                error=error,
            )


def _collect_remarks(
    of_fit: Iterable[Remark], raised: Iterable[AnyWarning], unused: UnusedStations
) -> list[Remark]:
    """List the findings of the fit and those `raised`, each once, in the order of their topics."""
    remarks = {remark.text: remark for remark in of_fit}
    for item in raised:
        warning = item.message if isinstance(item, WarningMessage) else item
        finding = getattr(warning, "finding", None) or warning
        if isinstance(finding, Finding):
            remark = _remark(finding, unused)
        else:
            topic = next((t for kind, t in _TOPICS.items() if isinstance(warning, kind)), "Other")
            remark = Remark(topic, str(warning), is_note=False)
        remarks.setdefault(remark.text, remark)
    return sorted(remarks.values(), key=lambda remark: _TOPIC_ORDER.index(remark.topic))


def _fit_remarks(
    weather: IndexWeather, perils: Mapping[Hashable, BookPeril], unused: UnusedStations
) -> Iterator[Remark]:
    """Yield the findings of each peril's fit.

    All are notes if the book has no site in the peril. With one site, those on dependence are.
    """
    for name, model in weather.perils.items():
        sites = perils[name].sites if name in perils else []
        found = model.recovered_findings()
        for finding, shown in zip(found, about(name, found), strict=True):
            of_dependence = finding in (model.process.findings or ())
            yield _remark(shown, unused, as_note=not sites or (len(sites) == 1 and of_dependence))


def _remark(finding: Finding, unused: UnusedStations, *, as_note: bool = False) -> Remark:
    as_note = as_note or is_note(finding, unused)
    return Remark(finding.topic.capitalize(), str(finding), as_note, finding)
