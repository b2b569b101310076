"""Warnings about a price: suspect terms, suspect results, and data that contradict the model.

Each warning is raised once, and names all the contracts that it concerns.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from itertools import combinations, product

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr

from maxstable._core.blocks import are_positions, site_index
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import listing, quoted
from maxstable._core.output import money
from maxstable._core.typing import At, Floats, Indices
from maxstable.contracts.base import (
    Composite,
    Contract,
    held,
    is_piecewise_linear,
    leaves,
    sites_of,
)
from maxstable.contracts.settlement import landmarks, pay, paying_tail
from maxstable.contracts.standard import StrikeContract
from maxstable.indices.elements import sources_of
from maxstable.indices.seasons import seasons_touch
from maxstable.margins.data import Record
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FittedMargin, normal_scores
from maxstable.models.weather import FittedWeather, site_key, warn_if_data_old
from maxstable.pricing.book import Book, ValuedBook
from maxstable.pricing.integrated import IntegratedBook
from maxstable.pricing.mixed import PRECISION, AnyBook, size_of
from maxstable.pricing.payout import integrate_payouts, rounded_curve
from maxstable.pricing.short_seasons import (
    RECENT_YEARS,
    short_seasons_of,
    warn_of_begun_season,
    warn_of_short_seasons,
)

#: Trigger probabilities that suggest a mistake in the terms.
_NEVER, _HARDLY_EVER, _ALWAYS = 1e-12, 1e-5, 0.99
#: Relative changes in an expected payout that deserve a warning, by their cause.
_ROUNDING_TOLERANCE, _QUADRATURE_TOLERANCE, _TREND_TOLERANCE = 0.03, 1e-4, 0.1
#: The same for a standard deviation that is lowered by making the perils' dependence consistent.
_STD_DEV_TOLERANCE = 0.03
#: An observation just misses a strike if it is within this share of a rounding step.
_NEAR_MISS = 0.12
#: The significance level of each of two trend tests: of the sites together, and of each alone.
_TREND_SIGNIFICANCE = 0.02
_MIN_YEARS_FOR_TREND = 10


def check_payouts(book: AnyBook, weather: FittedWeather) -> None:
    """Warn of expected payouts that the model or the integration may get wrong."""
    _warn_if_never_pays(book.covers)
    parts = book.parts
    for group in weather.split(parts.sites):
        lattices = group.peril.margin.ignored_rounding(group.sites)
        _warn_if_rounding_ignored(
            parts.take(group.positions.tolist()), lattices, group.peril.margin
        )
    _warn_if_strike_just_missed(parts)
    _warn_if_payoff_rough(parts)
    _warn_if_links_weakened(parts)


#: A wholly simulated premium is noisy if its standard error is over this share of it.
_NOISY_PREMIUM = 0.05


def check_premiums(table: pd.DataFrame, book: Book | None = None) -> None:
    """Warn of premiums above the maximum payout, or with a large simulation error."""
    quoted_premium = table.get("gross_premium", table["premium"])
    cover = table["max_payout"].where(table["max_payout"] > 0)  # A bought option gives none.
    if len(overpriced := table[quoted_premium > cover * (1 + 1e-9)]):
        premium, most = quoted_premium[overpriced.index[0]], overpriced["max_payout"].iloc[0]
        remedy = "Unless the contract is nearly sure to pay, lower the load or size it with {}."
        warn(
            "price.exceeds-cover",
            f"The premium of {listing(overpriced.index)} is more than it can ever pay: "
            f"{money(premium)} for {money(most)} of cover.",
            overpriced.index,
            remedy.format("TargetLoad"),
            remedy.format("--loss-ratio"),
            premium=premium,
            max_payout=most,
        )
    if book is not None and not book.joint.has_marginals:
        _check_simulated_premiums(table, book)
    elif "simulation_error" in table:
        error = _relative_error(table, book)
        unseen = table["trigger_probability"] == 0
        composite = table["site"].map(lambda site: isinstance(site, Composite))
        if len(noisy := table.index[(error > PRECISION) | (unseen & composite)]):
            found = (
                f"by up to {error.max():.1%}" if not unseen[noisy].any() else "as some never paid"
            )
            warn(
                "price.noisy-simulation",
                f"The simulated premium of {listing(noisy)} is uncertain, {found}.",
                noisy,
                "Check the strike, or raise the portfolio's n_years.",
                "Check the strike, or raise --simulated-years.",
            )


def _relative_error(table: pd.DataFrame, book: Book | None) -> pd.Series:
    if book is None:
        return table["simulation_error"] / table["premium"].abs()
    size = size_of(book.contracts[-len(table) :], table["premium"], table["std_dev"])
    return table["simulation_error"] / size


def is_certain(table: pd.DataFrame) -> pd.Series:
    """Return which rows of a table of premiums pay the same in every year."""
    return table["std_dev"] <= 1e-6 * table["expected_payout"].abs()


def _check_simulated_premiums(table: pd.DataFrame, book: Book) -> None:
    """Warn of premiums that rest on few simulated years, or that never vary while still open."""
    error = _relative_error(table, book)
    if len(noisy := table.index[error > _NOISY_PREMIUM]):
        warn(
            "price.noisy-simulation",
            f"The simulated premium of {listing(noisy)} is uncertain, by up to {error.max():.1%}.",
            noisy,
            "Check the strike, or raise the portfolio's n_years.",
            "Check the strike, or raise --simulated-years.",
        )
    settled, contracts = set(book.joint.settled_sites), book.contracts[-len(table) :]
    is_open = [not settled.issuperset(sites_of([contract])) for contract in contracts]
    if len(constant := table.index[is_certain(table) & np.array(is_open)]):
        warn(
            "price.never-varies",
            f"The payout of {listing(constant)} is the same in every simulated year, so its "
            "price has no allowance for risk.",
            constant,
            "Unless the days on record have decided it, check the strike and its unit.",
        )


def check_terms(book: Book, chance: Floats, weather: FittedWeather) -> None:
    """Warn of strikes and directions that seem meant for other data: another unit, or minima.

    `chance` is each contract's trigger probability.
    """
    if not book.contracts:
        return
    margins = [weather.peril_at(leaves(contract)[0].site)[0].margin for contract in book.contracts]
    # Only a margin that was fitted can have the wrong data, and its index may say what they are.
    has_strike = np.array([isinstance(held(c)[0], StrikeContract) for c in book.contracts])
    has_strike &= [margin.data is not None for margin in margins]
    kinds = np.array([str(margin.index.extreme) if margin.index else "" for margin in margins])
    one_sided = has_strike & [not margin.is_two_sided for margin in margins]
    unstated = one_sided & (kinds == "")
    below = np.array([contract.direction == "below" for contract in book.contracts], dtype=bool)
    on_minima = np.array([distribution.sign < 0 for distribution in book.distributions], dtype=bool)
    if (wrong := one_sided & np.isin(kinds, ["", "min"]) & on_minima & ~below).any():
        warn(
            "data.above-on-minima",
            f"The table holds minima, but these pay above their strike: "
            f"{listing(book.labels[wrong])}.",
            book.labels[wrong],
            'A contract on frost or drought needs direction="below".',
            "A contract on frost or drought needs 'below' in the column 'direction'.",
        )
    if (wrong := unstated & ~on_minima & below).any():
        remedy = "Price contracts on minima by themselves, from a table of minima and with "
        warn(
            "data.below-on-maxima",
            f"The table is taken to hold maxima, but these pay below their strike: "
            f"{listing(book.labels[wrong])}.",
            book.labels[wrong],
            remedy + 'extreme="min". If they are meant for low maxima, the prices stand.',
            remedy + "--extreme min." + " To confirm maxima, fit with --extreme max." * all(wrong),
        )
    for odd, code, how_often in (
        (chance >= _ALWAYS, "price.always-pays", "in nearly every year"),
        (
            (chance >= _NEVER) & (chance <= _HARDLY_EVER),
            "price.hardly-pays",
            "in under one year in 100,000",
        ),
    ):
        if len(named := book.labels[odd & has_strike]):
            remedy = (
                "Check that the strike is in the unit of the extremes, and check the direction."
            )
            warn(code, f"{listing(named)} would pay {how_often}.", named, remedy)


def check_sites(book: Book, weather: FittedWeather, *, quoting: bool = False) -> None:
    """Warn of sites with no historical data, and of related indices that were fitted separately.

    When `quoting`, warn only of what concerns the book's last contract.
    """
    own_sites = [set(sites_of([contract])) for contract in book.contracts]
    concerned = own_sites[-1] if quoting else set[Hashable]().union(*own_sites)
    if unrecorded := _sites_without_data(book, weather) & concerned:
        names = book.labels[[bool(unrecorded & own) for own in own_sites]]
        names = names[-1:] if quoting else names
        warn(
            "price.no-record",
            f"A site of {listing(names)} has no record, and is priced from other stations. History "
            "can neither show its local climate nor check the price.",
            names,
            "Get readings from the site, or settle on a station that has them.",
        )
    if pairs := [pair for pair in _overlapping_indices(book, weather) if concerned & set(pair)]:
        related = {site for pair in pairs for site in pair}
        names = book.labels[[bool(related & own) for own in own_sites]]
        ends = {
            day for site in related for day in weather.peril_at(site)[0].margin.metadata["season"]
        }
        note = " Seasons that meet at New Year are those of one calendar year, not of one winter."
        over_new_year = note if {"12-31", "01-01"} <= ends else ""
        warn(
            "price.overlapping-indices",
            f"The book has different indices of one station and element, whose seasons overlap or "
            f"adjoin, in {listing(names)}. Each index is fitted separately, so the prices can "
            "contradict each other, and the chance that they pay together is only approximate."
            + over_new_year,
            names,
            'Price with method="daily" or a DailyModel, which settles all on the same days.',
            "Price with --method daily, which settles all on the same days.",
        )


def check_history(book: AnyBook, weather: FittedWeather, at: At) -> None:
    """Warn if the data at the book's sites contradict the margin, or are not up to date."""
    named = dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
    year, parts = named.get("year"), book.parts
    begun = warn_of_begun_season(book, weather, year) if year else ()
    check_years(parts.labels, parts.sites, weather, year, begun)
    warn_of_short_seasons(book, weather, at, year or math.inf)
    _warn_if_losses_on_other_tail(book.covers, weather, at)
    for margin, positions, rows in _margins_with_data(parts.sites, weather):
        if not margin.is_forecast:  # A forecast already allows for a trend.
            _warn_if_trend_missed(parts.take(positions), margin, rows, year or _next_year(margin))


def check_years(
    names: pd.Index,
    sites: Sequence[Hashable],
    weather: FittedWeather,
    year: float | None,
    begun: Collection[Hashable] = (),
) -> None:
    """Warn of contracts whose site's data are old, have gaps, or include the year priced.

    The contracts in `begun` already have a warning that their season has begun.
    """
    for margin, positions, rows in _margins_with_data(sites, weather):
        labels, priced = names[positions], year or _next_year(margin)
        years = np.where(margin.record.observed[rows], margin.record.years, -np.inf)
        warn_if_data_old(labels, years.max(axis=1), priced)
        if margin.is_forecast:
            others = ~labels.isin(begun) | (margin.record.years.max() > priced)
            _warn_if_year_observed(labels[others], margin.record, rows[others], priced)
            _warn_if_recent_gaps(labels, margin, rows)


def _sites_without_data(book: Book, weather: FittedWeather) -> set[Hashable]:
    return {
        site_key(group.peril.name, site)
        for group in weather.split(book.joint.sites)
        for site in group.sites
        if group.peril.margin.data is not None and site not in group.peril.margin.record.sites
    }


def _overlapping_indices(book: Book, weather: FittedWeather) -> list[tuple[Hashable, Hashable]]:
    """Return pairs of different indices of one station and element, in seasons that touch."""
    by_station = defaultdict(list)
    for group in weather.split(book.joint.sites):
        index = group.peril.margin.index
        if index and index.element and index.season:
            sources = (source for element in index.elements for source in sources_of(element))
            for source, site in product(dict.fromkeys(sources), group.sites):
                by_station[site, source].append((site_key(group.peril.name, site), index))
    return [
        (one, other)
        for indices in by_station.values()
        for (one, first), (other, second) in combinations(indices, 2)
        if first != second and seasons_touch(first.season, second.season)
    ]


def _warn_if_losses_on_other_tail(book: IntegratedBook, weather: FittedWeather, at: At) -> None:
    """Warn of swaps and collars that pay most on the tail for which their margin was not fitted.

    One distribution must serve both sides of such a contract, or it would not cancel its opposite.
    """
    found = {}
    for name, contract, own in zip(book.labels, book.contracts, book.distributions, strict=True):
        if not is_piecewise_linear(contract) or paying_tail(contract):
            continue
        peril, site = weather.peril_at(contract.site)
        priced, opposite = pay(contract, own.level(-np.log([0.01, 0.99])))
        if peril.margin.is_two_sided and priced > opposite:
            with collect_findings():  # The site's own distribution raises the same ones.
                other = peril.margin.other_tail.distribution_at(at, [site])[0]
            fitted = pay(contract, other.level(-np.log([0.99]))).item()
            if fitted - priced > _STD_DEV_TOLERANCE * abs(fitted):
                found[name] = priced, fitted
    if found:
        name, (priced, fitted) = max(found.items(), key=lambda item: item[1][1] - item[1][0])
        warn(
            "price.other-tail",
            f"The losses of {listing(found)} lie on the tail of the index for which its margin was "
            f"not fitted, so their risk is understated: {quoted(name)} pays {money(priced)} one "
            f"year in 100, but {money(fitted)} under a fit of that tail.",
            found,
            'Price with method="daily" or a DailyModel, which describes both tails.',
            "Price with --method daily, which describes both tails.",
            priced=priced,
            fitted=fitted,
        )


def _warn_if_never_pays(book: ValuedBook) -> None:
    never_paid = np.flatnonzero(book.trigger_probability < _NEVER)
    if not len(never_paid):
        return
    upwards = book.contracts[never_paid[0]].direction == "above"
    end = book.distributions[never_paid[0]].support[int(upwards)]
    reason = (
        f"the fitted {'upper' if upwards else 'lower'} end point at site "
        f"{quoted(book.sites[never_paid[0]])} is {end:.6g}"
        if np.isfinite(end)
        else f"the chance is under {_NEVER:g}"
    )
    remedy = "Check the strike and its unit, and see the predictive price from {}."
    warn(
        "price.never-pays",
        f"Under this model {listing(book.labels[never_paid])} can never pay: {reason}. The price "
        "is therefore zero, which is too low unless the strike is physically impossible to reach.",
        book.labels[never_paid],
        remedy.format("Portfolio.bootstrap"),
        remedy.format("--bootstrap"),
        end_point=end,
    )


def _warn_if_rounding_ignored(
    book: IntegratedBook, lattices: Sequence[tuple[float, float]], margin: FittedMargin
) -> None:
    if not lattices:
        return
    plain, rounded = book.mean, book.mean
    for k in np.flatnonzero(np.isfinite(plain)).tolist():
        resolution, origin = lattices[k]
        distribution = attrs.evolve(book.distributions[k], resolution=resolution, origin=origin)
        edges = book.payouts[k].curve.edges
        rounded[k] = rounded_curve(book.contracts[k], distribution, resolution, edges).mean
    moved = np.flatnonzero(~np.isclose(rounded, plain, rtol=_ROUNDING_TOLERANCE, atol=0))
    if not len(moved):
        return
    worst = moved[np.abs(rounded[moved] - plain[moved]).argmax()]
    resolution, _ = lattices[worst]
    warn(
        "price.rounding-ignored",
        f"The data are rounded to steps of {resolution:g}, but are priced as if they were not. "
        f"That moves the expected payout of {listing(book.labels[moved])} by more than "
        f"{_ROUNDING_TOLERANCE:.0%}: on rounded readings {quoted(book.labels[worst])} is worth "
        f"about {money(rounded[worst])}, not {money(plain[worst])}.",
        book.labels[moved],
        f"Set {margin.design.name}(resolution={resolution:g}).",
        f"Set --resolution {resolution:g}.",
        resolution=resolution,
        priced=plain[worst],
        rounded=rounded[worst],
    )


def _warn_if_strike_just_missed(book: Book) -> None:
    """Warn if a value converted from another unit, such as 41.667 °C, just misses a strike."""
    missed = {
        name: miss
        for name, contract, distribution in zip(
            book.labels, book.contracts, book.distributions, strict=True
        )
        if (miss := _near_miss(contract, distribution))
    }
    if missed:
        strike, reading = next(iter(missed.values()))
        warn(
            "price.strike-just-missed",
            f"The model's nearest reading just misses the strike of {listing(missed)}: "
            f"{reading:.8g} does not trigger {strike:.8g}.",
            missed,
            "If it should, set the strike half a step short of it.",
            strike=strike,
            reading=reading,
        )


def _near_miss(contract: Contract, distribution: Distribution) -> tuple[float, float] | None:
    """Return a level at which the payoff jumps, and a rounded value just short of it, if any."""
    step = distribution.resolution
    if step is None or (distribution.origin == 0 and step == float(f"{step:.3g}")):
        return None
    levels = landmarks(contract)
    rate, gap = distribution.rate(levels), np.abs(distribution.reading(levels) - levels) / step
    levels = levels[(rate > _NEVER) & (rate < -np.log(_NEVER)) & (gap > 1e-6) & (gap < _NEAR_MISS)]
    if not len(levels):
        return None
    readings = distribution.reading(levels)
    on, beside, read = pay(
        contract, np.array([levels, levels + (readings - levels) / 1000, readings])
    )
    jumps = np.flatnonzero(np.abs(beside - on) > np.abs(read - on) / 2)
    return (levels[jumps[0]], readings[jumps[0]]) if len(jumps) else None


def _warn_if_links_weakened(parts: IntegratedBook) -> None:
    """Warn of baskets and layers at whose sites the dependence between perils is inconsistent."""
    if not parts.joint.has_several_perils:
        return
    shortfalls, counts = {}, parts.labels.value_counts(sort=False)
    for name in counts.index[counts > 2]:  # Two sites alone are always consistent.
        own = parts.take(np.flatnonzero((parts.labels == name) & ~parts.lacks("variance")).tolist())
        sites = list(dict.fromkeys(own.sites))
        if len(set(parts.joint.perils[own.positions])) < 2:
            continue
        joint = parts.joint.take(sites)
        drawn = attrs.evolve(joint, copula=joint.copula.repaired(np.ones(len(sites))))
        fitted, kept = (attrs.evolve(own, joint=j).covariance().sum() for j in (joint, drawn))
        if 0 < kept < (1 - _STD_DEV_TOLERANCE) ** 2 * fitted:
            shortfalls[name] = 1 - np.sqrt(kept / fitted)
    if shortfalls:
        warn(
            "price.links-weakened",
            f"The fitted links between perils cannot all hold at the sites of {listing(shortfalls)}"
            ". The nearest links that can are used, which lower the standard deviation of the "
            f"total over those sites by up to {max(shortfalls.values()):.0%}. A cover that pays "
            "only when many sites are hit may be too cheap.",
            shortfalls,
            shortfall=max(shortfalls.values()),
        )


def _warn_if_payoff_rough(book: IntegratedBook) -> None:
    errors = np.array([payout.error for payout in book.payouts])
    if len(rough := book.labels[errors > _QUADRATURE_TOLERANCE]):
        warn(
            "price.rough-payoff",
            f"The payoff of {listing(rough)} is too rough to integrate exactly: the expected "
            f"payout may be off by {100 * errors.max():.2g}%.",
            rough,
            "Name its jumps and kinks in breakpoints(), or check the price with "
            "Portfolio.simulate.",
            relative_error=errors.max(),
        )


def _margins_with_data(
    sites: Sequence[Hashable], weather: FittedWeather
) -> Iterator[tuple[FittedMargin, list[int], Indices]]:
    """Yield each margin, the positions in `sites` that it has data for, and their rows there."""
    for group in weather.split(sites):
        margin = group.peril.margin
        if margin.data is None or not _is_calendar(margin.record.years):
            continue
        rows = site_index(margin.record.sites).get_indexer(site_index(group.sites))
        if (rows >= 0).any():
            yield margin, group.positions[rows >= 0].tolist(), rows[rows >= 0]


def _next_year(margin: FittedMargin) -> float:
    return float(margin.record.years.max() + 1)


def _is_calendar(years: pd.Index) -> bool:
    return years.dtype.kind in "iuf" and not are_positions(years) and years.is_unique


def _warn_if_year_observed(labels: pd.Index, record: Record, rows: Indices, year: float) -> None:
    years, seen = record.years.to_numpy(), record.observed[rows]
    if len(past := labels[(seen & (years >= year)).any(axis=1)].unique()):
        warn(
            "price.past-year",
            f"The record behind {listing(past)} runs to {years.max():g}, so the fit has seen "
            f"{year:g}, the year priced. That is no forecast.",
            past,
            "Price a later year. A backtest shows what would have been forecast.",
            year=year,
        )


def _warn_if_recent_gaps(labels: pd.Index, margin: FittedMargin, rows: Indices) -> None:
    """Warn of missing recent years, other than short seasons, which have their own warning."""
    record, short = margin.record, short_seasons_of(margin)
    years, seen = record.years.to_numpy(), record.observed[rows]
    dropped = short[
        ~short["is_kept"] & short["year"].between(years.max() - RECENT_YEARS + 1, years.max())
    ]
    explained = dropped["site"].value_counts().reindex(record.sites[rows], fill_value=0).to_numpy()
    recent = seen[:, years > years.max() - RECENT_YEARS].sum(axis=1)
    age = years.max() + 1 - np.where(seen, years, np.inf).min(axis=1)
    gaps = np.where(recent > 0, np.minimum(age, RECENT_YEARS) - recent - explained, 0)
    if len(patchy := labels[gaps >= RECENT_YEARS / 3].unique()):
        remedy = "If a season lacks only a day or two, admit it with {}, such as 0.98."
        warn(
            "price.recent-gaps",
            f"The record behind {listing(patchy)} lacks up to {gaps.max():g} of the last "
            f"{RECENT_YEARS} seasons, which the forecast and the history leave out.",
            patchy,
            remedy.format("min_coverage"),
            remedy.format("--min-coverage"),
            missing=gaps.max(),
        )


def _warn_if_trend_missed(
    book: IntegratedBook, margin: FittedMargin, rows: Indices, year: float
) -> None:
    distinct, of_contract = np.unique(rows, return_inverse=True)
    shift, stretch = (part[of_contract] for part in missed_drift(margin, distinct, year))
    flagged = np.flatnonzero((shift != 0) & np.isfinite(book.mean)).tolist()
    if not flagged:
        return
    distributions = [_drifted(book.distributions[k], shift[k], stretch[k]) for k in flagged]
    payouts = integrate_payouts([book.contracts[k] for k in flagged], distributions)
    moved = book.mean
    moved[flagged] = [payout.mean for payout in payouts]
    matters = ~np.isclose(moved, book.mean, rtol=_TREND_TOLERANCE, atol=0)
    if matters.any():
        priced, drifting = book.mean[matters].sum(), moved[matters].sum()
        lack = "that differs from the margin's" if margin.has_trend else "that the margin lacks"
        warn(
            "price.missed-trend",
            f"The record has a trend {lack}. Carried on to {year:g}, it makes the expected payout "
            f"of {listing(book.labels[matters].unique())} about {money(drifting)}, not "
            f"{money(priced)}.",
            book.labels[matters].unique(),
            "Price with ForecastMargin.",
            f"Price with --forecast {year:g}.",
            priced=priced,
            with_trend=drifting,
        )


@attrs.frozen(eq=False)
class _Rescaled(Distribution):
    """Another distribution, shifted and stretched to this `location` and `scale`."""

    distribution: Distribution

    def rate(self, level: ArrayLike) -> Floats:
        standard = (np.asarray(level) - self.location) / self.scale
        return self.distribution.rate(
            self.distribution.location + self.distribution.scale * standard
        )

    def level(self, rate: ArrayLike) -> Floats:
        standard = (
            self.distribution.level(rate) - self.distribution.location
        ) / self.distribution.scale
        return self.location + self.scale * standard


def _drifted(distribution: Distribution, shift: float, stretch: float) -> Distribution:
    """Return the distribution with its median shifted, and stretched about that median."""
    median = distribution.level(math.log(2))
    location = median + shift + stretch * (distribution.location - median)
    return _Rescaled(
        location,
        stretch * distribution.scale,
        distribution.shape,
        distribution,
        **distribution.convention,
    )


def missed_drift(margin: FittedMargin, rows: Indices, year: float) -> tuple[Floats, Floats]:
    """Return the shift by `year` from a linear trend in each site's residuals; 0 if insignificant.

    The second result is the share of the standard deviation that remains about the trend.

    The tests use normal scores. Each site is tested alone with a Bonferroni correction, and all are
    tested together by their yearly sums, since sites are dependent within a year.
    """
    record = margin.record
    values, seen = record.values[rows].T, record.observed[rows].T
    with collect_findings():
        distribution = margin.distribution_by_year(record.years, record.sites[rows])
    scores = normal_scores(distribution.frechet(values)).clip(-4, 4)
    years = np.where(seen, record.years.to_numpy(dtype=float)[:, None], np.nan)
    x, y, residuals = (
        np.nan_to_num(a - np.nanmean(a, axis=0))
        for a in (years, scores, values - distribution.location)
    )
    count, squares = seen.sum(axis=0), np.square(x).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        r = (x * y).sum(axis=0) / np.sqrt(squares * np.square(y).sum(axis=0))
        alone = 2 * stdtr(count - 2, -np.abs(r) * np.sqrt((count - 2) / (1 - r * r)))
        by_year = (x * y).sum(axis=1)
        together = 2 * ndtr(-abs(by_year.sum()) / np.linalg.norm(by_year))
        drift = (x * residuals).sum(axis=0) / squares * (year - np.nanmean(years, axis=0))
    is_real = (count >= _MIN_YEARS_FOR_TREND) & (
        (alone < _TREND_SIGNIFICANCE / len(rows)) | (together < _TREND_SIGNIFICANCE)
    )
    return np.where(is_real, drift, 0.0), np.sqrt(1 - r * r)
