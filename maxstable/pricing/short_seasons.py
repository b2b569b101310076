"""Short seasons, which lack some days: their minimum payouts, and their effect on a price."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from maxstable._core.findings import ignore_findings, warn
from maxstable._core.forks import forked_map
from maxstable._core.messages import count_of, listing, quoted, some
from maxstable._core.output import money
from maxstable._core.typing import At, Data, Floats
from maxstable.contracts.base import Contract, Readings, held, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.ranges import HUGE, index_range, payout_range
from maxstable.contracts.settlement import index_of, settle_years
from maxstable.exceptions import InputError
from maxstable.indices.quality_checks import metadata_of, short_seasons
from maxstable.indices.standard import index_in
from maxstable.margins.fitted import FittedMargin
from maxstable.models.weather import FittedWeather, IndexWeather, site_key
from maxstable.pricing.book import Book, Cache, ValuedBook, joint_for
from maxstable.pricing.mixed import Sampling, book_for

#: The number of latest years that count most in a forecast.
RECENT_YEARS = 15
#: The lowest coverage at which a warning advises admitting a season as it is.
_MIN_COVERAGE, _MIN_COVERAGE_OF_EXTREME = 0.9, 0.8
#: A last season that the fit kept needs no warning if it has at least this coverage.
_FULL_COVERAGE = 0.96
#: Both fits use the same draws, so a few are enough to estimate their difference.
_SAMPLING = Sampling(20_000, 0, None)

# Quotes check the same margin many times.
_short_seasons_cache: WeakKeyDictionary[FittedMargin, pd.DataFrame] = WeakKeyDictionary()
_refit_cache: WeakKeyDictionary[FittedMargin, dict[Any, FittedMargin]] = WeakKeyDictionary()


def short_seasons_of(margin: FittedMargin) -> pd.DataFrame:
    """Return the `short_seasons` of a margin's data, with bounds on their true values."""
    if margin not in _short_seasons_cache:
        data = pd.DataFrame() if margin.data is None else margin.data
        _short_seasons_cache[margin] = _with_bounds(data, margin.metadata)
    return _short_seasons_cache[margin]


def _with_bounds(table: pd.DataFrame, metadata: Mapping[str, Any]) -> pd.DataFrame:
    """List a table's `short_seasons`, with the bounds ``low`` and ``high`` of their true values."""
    short, index = short_seasons(table, metadata), index_in(metadata)
    value, missing = (short[column].to_numpy(float) for column in ("value", "missing"))
    low, high = index.bounds_given(value, missing) if index else (-math.inf, math.inf)
    return short.assign(low=np.fmax(low, -math.inf), high=np.fmin(high, math.inf))


def least_payouts(
    book: Book, weather: FittedWeather, X: Data, readings: pd.DataFrame
) -> pd.DataFrame:
    """Return the minimum payouts (years by contracts), whatever the missing days of `X` were.

    `readings` are the values of `X` at the book's sites. Years with no data there are left out.
    """
    short = [
        _at_sites(_with_bounds(pd.DataFrame(table), metadata_of(table)), peril, book.joint.sites)
        for peril, table in weather.index_tables(X, book.joint.sites).items()
    ]
    seasons = [season for own in short for season in own if not season.is_kept]
    readings = readings.dropna(how="all")
    if later := sorted({season.year for season in seasons}.difference(readings.index)):
        readings = pd.concat([readings, pd.DataFrame(np.nan, later, readings.columns)])
    low, high = _bounds(readings, seasons)
    least = [_least_payout(contract, low, high) for contract in book.contracts]
    return pd.DataFrame(np.transpose(least), readings.index, book.labels)


def _at_sites(short: pd.DataFrame, peril: Hashable, keys: Sequence[Hashable]) -> list[Any]:
    """Return a peril's rows at these sites, each with the ``key`` that contracts use for it."""
    rows, wanted = short.assign(key=[site_key(peril, s) for s in short["site"]]), set(keys)
    return [row for row in rows.itertuples() if row.key in wanted]


def _bounds(readings: pd.DataFrame, seasons: Sequence[Any]) -> tuple[Readings, Readings]:
    low, high = (
        dict(zip(readings.columns, readings.fillna(end).to_numpy(copy=True).T, strict=True))
        for end in (-HUGE, HUGE)
    )
    for season in seasons:
        row = readings.index == season.year
        low[season.key][row], high[season.key][row] = (
            max(season.low, -HUGE),
            min(season.high, HUGE),
        )
    return low, high


def _least_payout(contract: Contract, low: Readings, high: Readings) -> Floats:
    """Return the minimum payout on values between these bounds; NaN where it is unknown."""
    if members := members_of(contract):
        total = np.sum([_least_payout(member, low, high) for member in members], axis=0)
        least = np.asarray(contract.payoff(total))
        # A bought layer may yet receive more, unless its members have all settled.
        return least if held(contract)[1] > 0 else settle_years(contract, _where_equal(low, high))
    lowest, highest = index_range(contract, low, high)
    least, _ = payout_range(contract, low, high)
    return np.where((least < 0) & (lowest < highest), np.nan, least)  # Nothing is sure to be paid.


def _where_equal(low: Readings, high: Readings) -> Readings:
    return {site: np.where(own == high[site], own, np.nan) for site, own in low.items()}


def warn_of_begun_season(book: Book, weather: FittedWeather, year: float) -> pd.Index:
    """Warn if the data hold part of the season priced, and return the contracts concerned."""
    if not any("short_seasons" in model.margin.metadata for model in weather.perils.values()):
        return book.labels[:0]
    seasons, begun, so_far = [], set(), dict.fromkeys(sites_of(book.contracts), math.nan)
    for group in weather.split(list(so_far)):
        margin = group.peril.margin
        short = short_seasons_of(margin)
        short, whole = short[short["year"] == year], {}
        if margin.data is not None:
            whole = margin.data[margin.data.index == year].max().dropna().to_dict()
        for site in group.sites:
            so_far[site_key(group.peril.name, site)] = whole.get(site, math.nan)
            # A station that has not reported yet is in its season all the same.
            if len(short) and site not in whole:
                begun.add(site_key(group.peril.name, site))
        seasons += _at_sites(short, group.peril.name, group.keys)
    rows = _rows_on(book, begun | {season.key for season in seasons})
    if not rows:
        return book.labels[:0]
    readings = pd.DataFrame([[*so_far.values()]], [year], pd.Index(so_far, tupleize_cols=False))
    low, high = _bounds(readings, seasons)
    so_far |= {season.key: season.value for season in seasons}
    due = {k: _least_payout(book.contracts[k], low, high).item() for k in rows}
    states = [
        f"{quoted(book.labels[k])} {_describe_amount_due(book.contracts[k], so_far, due[k])}"
        for k in sorted(rows, key=lambda k: -np.nan_to_num(due[k]))
    ]
    total = np.nansum([*due.values()])
    in_all = f" In all, {money(total)} is already due." * (len(rows) > 1)
    fitted = " The fit also takes the days seen for a whole season."
    warn(
        "price.season-begun",
        f"The season of {year:g} has begun, but is priced as if it were all to come: "
        f"{some(states, most=8)}.{in_all}{fitted * any(season.is_kept for season in seasons)}",
        book.labels[rows],
        "Fit to the earlier years, and price with value_in_season, which counts the days seen.",
        "Price daily files with --method daily, which counts the days seen.",
        due=total,
        year=year,
    )
    return book.labels[rows]


def _describe_amount_due(contract: Contract, so_far: Mapping[Hashable, float], due: float) -> str:
    """Describe what a contract already owes, and its index so far."""
    owed = f"{money(due)} already due" if due else "nothing due yet"
    owed = "a payout that is still open" if math.isnan(due) else owed
    return f"has {owed} ({_index_so_far(contract, so_far)})"


def _index_so_far(contract: Contract, so_far: Mapping[Hashable, float]) -> str:
    def index(own: Contract) -> str:
        if members := members_of(own):
            return some([index(member) for member in members]).replace(";", ",")
        value = index_of(own, {site: np.array([so_far[site]]) for site in sites_of([own])}).item()
        return "unknown" if math.isnan(value) else f"{value:g}"

    whose = "its members' indices" if members_of(contract) else "index"
    return f"{whose} so far {index(contract)}"


def _rows_on(book: Book, sites: set[Hashable]) -> list[int]:
    """Return the rows of the contracts that settle on any of these sites."""
    return [k for k, c in enumerate(book.contracts) if sites and sites & {*sites_of([c])}]


def warn_of_short_seasons(book: ValuedBook, weather: FittedWeather, at: At, year: float) -> None:
    """Warn of recent short seasons that the fit left out, or treated as complete."""
    at_fault, seasons, coverages = {}, [], []
    for group in weather.split(sites_of(book.contracts)):
        margin = group.peril.margin
        if (short := short_seasons_of(margin)).empty:
            continue
        is_extreme = margin.index and margin.index.extreme
        enough = _MIN_COVERAGE_OF_EXTREME if is_extreme else _MIN_COVERAGE
        recent = short["year"].between(margin.record.years.max() - RECENT_YEARS + 1, year - 1)
        unfinished = short["is_kept"] & (short["coverage"] < _FULL_COVERAGE)
        if own := _at_sites(
            short[recent & (unfinished | ~short["is_kept"])], group.peril.name, group.keys
        ):
            at_fault[group.peril.name] = tuple(season.Index for season in own)
            seasons += own
            coverages += [s.coverage for s in own if s.coverage >= enough and not s.is_kept]
    if not seasons:
        return
    rows = _rows_on(book, {season.key for season in seasons})
    priced = book.mean[rows]
    least = math.floor(100 * min(coverages, default=1)) / 100
    moved = priced + _change_in_means(book, rows, weather, at, least, at_fault)
    effects = [
        f"{quoted(book.labels[rows[k]])} about {money(moved[k])}, not {money(priced[k])}"
        for k in np.argsort(-np.abs(moved - priced))
        if np.isfinite(moved[k])
    ]
    effect = f"Allowing for them makes the expected payout of {some(effects)}."
    remedy = "Fill in the missing days as the contract says, such as from a nearby station."
    if coverages:
        which = "them" if len(coverages) == len(seasons) else "those that lack few days"
        remedy = f"Admit {which} with {{}}{least:g}, which ignores the missing days. " + (
            "Better, fill those in." if which == "them" else remedy
        )
    warn(
        "price.short-seasons",
        f"{_describe_seasons(seasons)} "
        + (effect if effects else f"That bears on {listing(book.labels[rows])}."),
        book.labels[rows],
        remedy.format("min_coverage="),
        remedy.format("--min-coverage "),
        priced=priced.sum(),
        with_seasons=moved.sum(),
    )


def _describe_seasons(seasons: Sequence[Any]) -> str:
    sentences = []
    for is_kept, fault in enumerate(["leaves out recent seasons", "takes for whole last seasons"]):
        named = dict.fromkeys(
            f"{season.site} in {season.year} ({count_of(int(season.missing), 'day')})"
            for season in sorted(seasons, key=lambda season: -season.year)
            if season.is_kept == is_kept
        )
        sentences += [f"The fit {fault} that lack days: {some(list(named))}."] * bool(named)
    return " ".join(sentences)


def _change_in_means(
    book: Book,
    rows: list[int],
    weather: FittedWeather,
    at: At,
    least: float,
    at_fault: Mapping[Hashable, tuple[int, ...]],
) -> Floats:
    """Return how some expected payouts change with the short seasons; NaN if the refit fails."""
    contracts = [book.contracts[k] for k in rows]

    def refit(name: Hashable) -> FittedMargin:
        return _refit_with_seasons(weather.perils[name].margin, least, at_fault[name])

    try:
        with ignore_findings():
            margins = zip(at_fault, forked_map(refit, [*at_fault], "Refitting"), strict=True)
            perils = {name: weather.perils[name].with_parts(margin) for name, margin in margins}
            refitted = cast(IndexWeather, weather).with_perils(perils)
            joints = [joint_for(contracts, each, at) for each in (weather, refitted)]
            old, new = (
                book_for(contracts, book.labels[rows], j, _SAMPLING, Cache()) for j in joints
            )
            with np.errstate(invalid="ignore"):
                return new.mean - old.mean
    except InputError:
        return np.full(len(rows), np.nan)


def _refit_with_seasons(margin: FittedMargin, least: float, rows: tuple[int, ...]) -> FittedMargin:
    """Return the fit that ``min_coverage=least`` would give, plus these `rows` of `short_seasons`.

    A season that is still too short gets its `_completed_value`.
    """
    short, refits = short_seasons_of(margin), _refit_cache.setdefault(margin, {})
    admitted = (short["coverage"] >= least) & ~short["is_kept"]
    guessed = short[short.index.isin(rows) & ~admitted]
    if (key := (least, *guessed.index)) not in refits:
        table = margin.history
        assert table is not None
        for season in short[admitted].itertuples():
            table.loc[season.year, season.site] = season.value
        for season in guessed.itertuples():
            table.loc[season.year, season.site] = _completed_value(margin, season)
        refits[key] = margin.fit(margin.design, table.sort_index())
    return refits[key]


def _completed_value(margin: FittedMargin, season: Any) -> float:
    """Return a short season's value if its missing days had their share of a median season."""
    distribution = margin.distribution_by_year([season.year], [season.site])
    index, share, median = margin.index, 1 - season.coverage, math.log(2)
    if index and index.combine is np.add:
        value = season.value + share * distribution.level(median)
    else:  # The exceedance rate of some days is their share of the season's.
        value = distribution.level(median / share if index and index.extreme and share else median)
    return float(np.clip(distribution.reading(value).item(), season.low, season.high))
