"""The report's statistical checks, and the sorting of findings into warnings and notes."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias, cast
from warnings import WarningMessage

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import (
    Finding,
    Idle,
    about,
    collect_findings,
    concerning,
    is_note,
    warn,
)
from maxstable._core.messages import count_of, listing, quoted
from maxstable._core.parallel import spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import Data, Floats
from maxstable.contracts.base import sites_of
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
from maxstable.report.book_plots import as_quoted
from maxstable.report.history import History, book_of, history_of
from maxstable.report.perils import BookPeril, Comparisons, book_perils, comparisons_by_peril

#: In the order of blame: a missed trend also looks like a run of like years, and like a bad fit.
TESTS = ("trend", "autocorrelation", "fit")
#: The records that are refitted to learn what fit chance gives, all sites taken together.
_REFITTED_RECORDS = 50

#: The most often that a check fails a book whose model is right, however large the book.
LEVEL = 0.01
_BACKTEST_ERRORS = 2.5

_FAULTS = {
    "trend": "has a trend that the model does not account for",
    "autocorrelation": "runs in spells of like years, which the model takes as independent",
    "fit": "does not have the distribution that was fitted to it",
}
# Remedies: in Python and, where that differs, on the command line.
_FORECAST = ["Price with ForecastMargin.", "Price with --forecast."]
_INSPECT = [
    "Look in it for wrong readings or a station that moved, and set the price beside what the "
    "cover would have paid."
]

Raised: TypeAlias = Finding | Warning | WarningMessage | str

_TOPICS = {PricingWarning: "Price", FitWarning: "Fit", DataWarning: "Data"}
_ORDER = [*_TOPICS.values(), "Other"]


def site_tests(perils: Iterable[BookPeril], seed: int) -> pd.DataFrame:
    """By site: the ``years`` on record, and the p-value of each test; NaN where it has none."""
    (rng,) = spawn_generators(seed, 1)
    return pd.concat(_of_peril(peril, rng) for peril in perils)


def _of_peril(peril: BookPeril, rng: np.random.Generator) -> pd.DataFrame:
    sites = site_index(peril.on_record)
    table = pd.DataFrame(np.nan, sites, ["years", *TESTS])
    if len(sites):
        rows = locate(sites, peril.margin.record.sites, "the margin")
        table["years"] = peril.margin.record.count[rows]
        for name, p_values in _of_all_sites(peril, rng).items():
            table[name] = p_values[rows]
    return table.reindex(site_index(peril.sites)).set_axis(site_index(peril.keys))


def _of_all_sites(peril: BookPeril, rng: np.random.Generator) -> dict[str, Floats]:
    margin, frechet, p_values = peril.margin, peril.frechet, {}
    assert frechet is not None
    try:
        with collect_findings(), np.errstate(all="ignore"):  # A record too thin for a test is NaN.
            p_values["fit"] = _fit(margin, rng)
            p_values["trend"] = _trend(frechet)
            p_values["autocorrelation"] = _autocorrelation(margin)
    except InputError as error:
        lacking = " or ".join(test for test in TESTS if test not in p_values)
        with concerning(peril.name):
            warn("data.test-left-out", f"The record was not tested for {lacking}. {error}")
    return p_values


def _trend(frechet: pd.DataFrame) -> Floats:
    """Of the correlation between the year and the chance of a milder reading."""
    chances = np.exp(-1 / frechet.to_numpy())
    years = np.where(np.isnan(chances), np.nan, calendar(frechet.index)[:, None])
    x, y = (np.nan_to_num(part - np.nanmean(part, axis=0)) for part in (years, chances))
    r = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    freedom = frechet.count().to_numpy() - 2
    return 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r * r)))


def _autocorrelation(margin: FittedMargin) -> Floats:
    """Of one year's being like the last. The Ljung-Box test cries wolf at small p-values."""
    table = autocorrelation(margin, 1)
    return ndtr(-ndtri(0.975) * (table["lag_1"] / table["band"]).to_numpy())


def _fit(margin: FittedMargin, rng: np.random.Generator) -> Floats:
    """Of the Anderson-Darling statistic, taken as lognormal when the margin is right.

    That distribution is much the same at every site, so one refit of a large network gives it.
    `Margin.goodness_of_fit` would need a hundred refits for each site in the book.
    """
    n_resamples = math.ceil(_REFITTED_RECORDS / len(margin.record.sites))
    statistic, by_chance = anderson_darling_by_chance(margin, n_resamples, rng)
    known = pd.Series(np.log(by_chance).ravel()).dropna()
    excess = (np.log(statistic) - known.mean()) / known.std()
    return stdtr(len(known) - 1, -excess * math.sqrt(len(known) / (len(known) + 1)))


def failures(p_values: pd.Series) -> pd.Series:
    """Which of these tests fail, with `LEVEL` shared among them."""
    return p_values <= LEVEL / max(p_values.count(), 1)


def failed_tests(sites: pd.DataFrame) -> pd.Series:
    """For each site that fails a test, the first that it fails."""
    failed = sites[list(TESTS)].apply(failures)
    return failed[failed.any(axis=1)].idxmax(axis=1)


def warn_of_failed_sites(
    sites: pd.DataFrame, book: Book, pricing: Pricing, *, is_forecast: bool
) -> None:
    """Warn of the contracts whose sites fail a test, unless pricing has found their trend.

    Pricing's warning says more of those, and their other failures follow from the trend.
    """
    trending = {n for f in pricing.findings if f.code == "price.missed-trend" for n in f.subjects}
    own_sites = {
        name: set(sites_of([contract]))
        for name, contract in zip(book.labels, book.contracts, strict=True)
        if name not in trending
    }
    failed = failed_tests(sites)
    for test, fault in _FAULTS.items():
        at_fault = set(failed.index[failed == test])
        if names := [name for name, own in own_sites.items() if own & at_fault]:
            share = f"{len(at_fault)} of {count_of(sites[test].count(), 'record')}"
            remedies = _INSPECT if is_forecast or test == "fit" else _FORECAST
            message = f"The record behind {listing(names)} {fault} ({share})."
            warn(f"fit.check-of-{test}", message, names, *remedies)


def warn_of_unlike_history(history: History) -> None:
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


def warn_of_narrow_intervals(risk: ParameterRisk) -> None:
    """Warn of intervals that are too narrow. The bootstrap's own warnings are long gone."""
    check_resamples(len(risk.premiums) + risk.n_failed, risk.confidence)
    if risk.n_failed:
        warn(
            "price.failed-resamples",
            f"The intervals leave out {count_of(risk.n_failed, 'failed resample')}, so they "
            "understate the risk.",
            remedy="Take their upper ends as the least that the error of the fit could cost.",
        )


def warn_of_failed_backtest(backtest: Backtest) -> None:
    """Warn if the model's forecasts of past years fell short of what was paid."""
    if backtest.book is not None:
        years = backtest.by_year.loc["model"].dropna(subset="payout")
        ratio, error = ratio_by_years(years["payout"], years["expected_payout"])
        if len(years) >= 10 and ratio - 1 > _BACKTEST_ERRORS * error:
            warn(
                "price.failed-backtest",
                f"In the backtest, payouts were {ratio:.2f} times what the model expected "
                f"(standard error {error:.2f}).",
                remedy="Unless a forecast mends that, raise the expected payout as much.",
                ratio=ratio,
                error=error,
            )


class Remark(NamedTuple):
    """A finding or a warning, as it is shown."""

    topic: str
    text: str
    is_note: bool
    finding: Finding | None = None


def remarks_on(
    weather: IndexWeather,
    perils: Mapping[Hashable, BookPeril],
    raised: Iterable[Raised],
    stations: Iterable[Hashable] = (),
) -> list[Remark]:
    """Those of the fit and those that were `raised`, each once; prices first and data last.

    `stations` are those that were read, which may be more than were fitted.
    """
    keys = [key for peril in perils.values() for key in peril.keys]
    idle = weather.stations_apart_from(keys, stations)
    remarks = {remark.text: remark for remark in _of_the_fit(weather, perils, idle)}
    for item in [*weather.link_findings, *raised]:
        warning = item.message if isinstance(item, WarningMessage) else item
        finding = getattr(warning, "finding", None) or warning
        if isinstance(finding, Finding):
            remark = _remark(finding, idle)
        else:
            topic = next((t for kind, t in _TOPICS.items() if isinstance(warning, kind)), "Other")
            remark = Remark(topic, str(warning), is_note=False)
        remarks.setdefault(remark.text, remark)
    return sorted(remarks.values(), key=lambda remark: _ORDER.index(remark.topic))


def _of_the_fit(
    weather: IndexWeather, perils: Mapping[Hashable, BookPeril], idle: Idle
) -> Iterator[Remark]:
    """Each peril's findings.

    All are notes if the book has none of its sites, and those of dependence if it has just one.
    """
    for name, model in weather.perils.items():
        sites = perils[name].sites if name in perils else []
        found = model.recovered_findings()
        for finding, shown in zip(found, about(name, found), strict=True):
            of_dependence = finding in (model.process.findings or ())
            yield _remark(shown, idle, is_aside=not sites or (len(sites) == 1 and of_dependence))


def _remark(finding: Finding, idle: Idle, *, is_aside: bool = False) -> Remark:
    is_aside = is_aside or is_note(finding, idle)
    return Remark(finding.topic.capitalize(), str(finding), is_aside, finding)


@attrs.frozen(eq=False, kw_only=True)
class Review:
    """What `review_book` found. The attributes are those of a `Case`."""

    weather: IndexWeather
    pricing: Pricing
    book: Book
    perils: dict[Hashable, BookPeril]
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
    warnings: Iterable[Raised] = (),
    stations: Iterable[Hashable] = (),
    units: str | None = None,
    seed: int = 0,
) -> Review:
    """Test a book against its history, and sort all findings into warnings and notes.

    `stations` are all that were read. For the other arguments, see `write_report`.
    """
    with collect_findings() as raised:
        weather, book = cast(IndexWeather, weather_of(portfolio)), book_of(portfolio, pricing.at)
        comparisons = comparisons_by_peril(weather, comparison)
        table, total = as_quoted(pricing, parameter_risk)
        perils = book_perils(weather, book, pricing, maxima, comparisons, units)
        history = history_of(portfolio, pricing, book, maxima)
        sites = site_tests(perils.values(), seed)

        warn_of_failed_sites(sites, book, pricing, is_forecast=weather.is_forecast)
        if history is not None:
            warn_of_unlike_history(history)
        if parameter_risk is not None:
            warn_of_narrow_intervals(parameter_risk)
        if backtest is not None:
            warn_of_failed_backtest(backtest)
    found = [*warnings, *pricing.findings, *raised, *(backtest.findings if backtest else ())]
    return Review(
        weather=weather,
        pricing=pricing,
        book=book,
        perils=perils,
        table=table,
        total=total,
        history=history,
        sites=sites,
        risk=parameter_risk,
        backtest=backtest,
        remarks=remarks_on(weather, perils, found, stations),
    )
