"""Explaining the change in each premium since last year, as steps that add up."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, cast

import attrs
import numpy as np
import pandas as pd

from maxstable._core.estimator import changed
from maxstable._core.findings import Finding, ignore_findings, record_findings, warn
from maxstable._core.messages import argument, check_count, count_of, listing, worded
from maxstable._core.output import Printable, TableView
from maxstable._core.progress import working
from maxstable._core.typing import At
from maxstable.contracts.base import Contract, as_contracts, label, sites_of
from maxstable.contracts.composite import with_labels, with_sites
from maxstable.daily.weather import DailyWeather, years_ahead_of
from maxstable.desk.fitting import with_low_sides
from maxstable.desk.marking import without_days
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import quantity_of
from maxstable.models.weather import FittedWeather, site_key, weather_of
from maxstable.pricing.book import joint_for, on_model_sites
from maxstable.pricing.portfolio import Portfolio, check_portfolio, period_of, portfolio_with
from maxstable.pricing.premiums import Pricing
from maxstable.report.canvas import Axes
from maxstable.report.renewal import STEPS, draw_waterfall

#: The relative error of an expected payout that two fits to the same data may leave.
_NOISE = 1e-10


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Renewal(Printable):  # numpydoc ignore=PR01
    """The result of `explain_renewal`: the steps from last year's premiums to this year's.

    Attributes
    ----------
    table : DataFrame
        One row for each contract of either year. The columns add up to the last one:

        - ``last_premium``, which is 0 for a new contract;
        - ``terms``, the change in the expected payout when last year's model prices the new terms.
          It includes a contract that is new or has ended;
        - ``trend``, the further change when that model moves to this year;
        - ``new_data``, the further change under this year's model;
        - ``load``, the change in the risk load, which also depends on the rest of the book;
        - ``costs``, the change in expenses and brokerage, if there are any;
        - ``premium``, with those costs.
    simulation_error : Series
        Roughly the standard error of each step of a contract; 0 where nothing is simulated.
    findings : tuple of Finding
        The warnings of the comparison.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> last = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover])
    >>> this = ms.Portfolio(ms.GEVMargin(101, 2, -0.1), [cover])
    >>> ms.explain_renewal(last, this).table["new_data"].round(2).item()
    47.05
    """

    table: pd.DataFrame
    simulation_error: pd.Series
    findings: tuple[Finding, ...]

    def plot(
        self, contract: Hashable = None, *, currency: str | None = None, ax: "Axes | None" = None
    ) -> Axes:
        """Draw the steps as a waterfall.

        Parameters
        ----------
        contract : label, optional
            One contract; by default the whole book.
        currency : str, optional
            To show on the axis.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return draw_waterfall(self.table, contract, currency, ax)

    def _views(self) -> list[TableView]:
        heading = f"Change in the premium of {count_of(len(self.table), 'contract')}"
        return [TableView(with_errors(self), heading, self.table.sum(), money=STEPS)]


def with_errors(renewal: Renewal) -> pd.DataFrame:
    """Return the table of a renewal, with the simulation error if there is any."""
    errors = renewal.simulation_error
    return renewal.table.assign(simulation_error=errors) if errors.any() else renewal.table


@working("Comparing")
def explain_renewal(
    last: Portfolio,
    portfolio: Portfolio,
    at: At = None,
    *,
    last_at: At = None,
    n_jobs: int | None = None,
) -> Renewal:
    """Split the change in each premium into the terms, the trend, new data and the load.

    Contracts are matched by name. The steps are taken in that order, and add up exactly.

    Parameters
    ----------
    last, portfolio : Portfolio
        Last year's fitted book, as `load` gives it, and this year's.
    at, last_at : float or mapping, optional
        The periods of this year's book and of last year's; by default each book's own.
    n_jobs : int, optional
        The number of workers, as in joblib.

    Returns
    -------
    Renewal
        Its ``table`` has a row for each contract, and its ``plot`` draws the waterfall.

    Examples
    --------
    >>> margin = ms.GEVMargin(100, 2, -0.1)
    >>> last = ms.Portfolio(margin, [ms.FlatContract("A", strike=105, payout=1000, name="heat")])
    >>> this = ms.Portfolio(margin, [ms.FlatContract("A", strike=105, payout=2000, name="heat")])
    >>> ms.explain_renewal(last, this).table.loc["heat"].round(1).tolist()
    [54.8, 54.8, 0.0, 0.0, 0.0, 109.5]
    """
    check_portfolio(last)
    check_portfolio(portfolio)
    with ignore_findings():
        pricing = portfolio.price(at, n_jobs=n_jobs)
    return renewal_of(last, portfolio, pricing, last_at, n_jobs)


def renewal_of(
    last: Portfolio, portfolio: Portfolio, pricing: Pricing, last_at: At, n_jobs: int | None
) -> Renewal:
    """Explain the change from last year's book to one that has been priced."""
    then, now, old_weather = period_of(last, last_at), pricing.at, weather_of(last)
    with record_findings() as findings:
        if then is None and old_weather.has_trend:
            then = _year_before(now)
        old, new = (_by_name(book, weather_of(book), old_weather) for book in (last, portfolio))
        running = _still_running(old, new, old_weather, then, now)
        new |= running
        units = _changed_units(old_weather, weather_of(portfolio))
        with ignore_findings():
            before = last.price(then, n_jobs=n_jobs).table
            # Terms that last year's model cannot price stay the old ones until the last step.
            unpriced = [
                name for name, own in new.items() if units or not _can_price(old_weather, own, then)
            ]
            terms = {name: old.get(name) if name in unpriced else new[name] for name in new}
            altered = {name: own for name, own in terms.items() if own != old.get(name)}
            on_terms = _expected(last, altered, then, n_jobs).combine_first(
                before["expected_payout"]
            )
            # What last spring's days said of last summer is no trend, so it counts as data.
            climate = without_days(last)
            earlier, later = (_expected(climate, terms, at, n_jobs) for at in (then, now))
            on_trend = on_terms + (later - earlier).mask(later.index.isin(running), 0.0)
        if units:
            warn(
                "price.renewal-units-changed",
                f"Last year's book is in {units}, so its model cannot price the new terms. The "
                "step 'terms' also includes the effect of the new data.",
                remedy=f"Check that {argument('units')} names the units of the strikes.",
            )
        elif renewed := [name for name in unpriced if name in old]:
            warn(
                "price.renewal-index-changed",
                f"Last year's model has no fit for the index or station of {listing(renewed)}, so "
                "the step 'terms' also includes the effect of the new data.",
                renewed,
            )
    after = pricing.table
    names = after.index.union(before.index, sort=False).rename("contract")
    first, final = (_parts(table).reindex(names, fill_value=0.0) for table in (before, after))
    on_terms, on_trend = (
        own.reindex(after.index).reindex(names).fillna(0) for own in (on_terms, on_trend)
    )
    rest, is_unpriced = final["expected_payout"] - on_trend, names.isin(unpriced)
    steps = {
        "last_premium": first.sum(axis=1),
        "terms": on_terms - first["expected_payout"] + rest * is_unpriced,
        "trend": on_trend - on_terms,
        "new_data": rest * ~is_unpriced,
        "load": final["risk_load"] - first["risk_load"],
        "costs": final["costs"] - first["costs"],
        "premium": final.sum(axis=1),
    }
    has_costs = first["costs"].any() or final["costs"].any()
    table = pd.DataFrame(
        {step: steps[step] + 0.0 for step in STEPS if has_costs or step != "costs"}
    )
    # A step that is nil would otherwise print as 1.67e-10.
    table = table.mask(table.abs().lt(_NOISE * table.abs().max(axis=1), axis=0), 0.0)
    errors = (
        own.filter(["simulation_error"]).reindex(names).sum(axis=1) for own in (before, after)
    )
    return Renewal(table=table, simulation_error=np.hypot(*errors), findings=tuple(findings))


def _year_before(at: At) -> int:
    if at is None or isinstance(at, Mapping | pd.Series):
        raise InputError("Last year's book does not say which period it priced; give last_at.")
    warn(
        "price.renewal-year-assumed",
        f"Last year's book does not say which year it priced, and is taken to be for {at - 1:g}.",
        remedy=worded("If not, give last_at.", "If not, price it with --at and save it again."),
    )
    return check_count("at", at) - 1


def _by_name(
    book: Portfolio, weather: FittedWeather, wanted: FittedWeather
) -> dict[Hashable, Contract]:
    """Return a book's contracts with their sites as the `wanted` model names them.

    The daily method's site holds an index, and the index method's holds that index's label.
    """

    def renamed(site: Any) -> Hashable:
        if not weather.perils:
            index, station = site
        else:
            peril, station = weather.peril_at(site)
            index = peril.margin.index
        if not wanted.perils:
            return index, station
        same = [name for name, own in wanted.perils.items() if own.margin.index == index]
        is_described = isinstance(index, WeatherIndex) and index.season
        if not is_described:
            return site
        return (
            site_key(min(same, key=lambda name: len(str(name))), station)
            if same
            else (index, station)
        )

    contracts = with_labels(on_model_sites(as_contracts(book.contracts), weather))
    moved = [with_sites(contract, renamed) for contract in contracts]
    if wanted.perils and all(isinstance(name, str) for name in wanted.perils):
        moved = with_low_sides(moved, wanted.perils)
    return dict(zip(label(contracts), moved, strict=True))


def _can_price(weather: FittedWeather, contract: Contract, at: At) -> bool:
    with suppress(InputError):
        joint_for([contract], weather, at)
        return True
    return False


def _expected(
    book: Portfolio, contracts: Mapping[Hashable, Contract | None], at: At, n_jobs: int | None
) -> pd.Series:
    """Return the expected payouts of some contracts under a book's model."""
    if not (priced := [contract for contract in contracts.values() if contract]):
        return pd.Series(dtype=float)
    book = portfolio_with(book, contracts=priced, risk_load=None, notes=None)
    return book.price(at, n_jobs=n_jobs).table["expected_payout"]


def _parts(table: pd.DataFrame) -> pd.DataFrame:
    costs = table.get("gross_premium", table["premium"]) - table["premium"]
    return table[["expected_payout", "risk_load"]].assign(costs=costs)


def _still_running(
    old: Mapping[Hashable, Contract],
    new: Mapping[Hashable, Contract],
    weather: FittedWeather,
    then: At,
    now: At,
) -> dict[Hashable, Contract]:
    """Return the deals that begin with the same season in both books, dated from last year."""
    if weather.perils or now is None:
        return {}
    earlier, later = (cast(DailyWeather, weather).period(at)[0] for at in (then, now))
    gap = later - earlier

    def first_season(contract: Contract) -> int:
        return min(map(years_ahead_of, sites_of([contract])))

    def from_last_year(site: Any) -> Hashable:
        return changed(site[0], years_ahead=site[0].years_ahead + gap), site[1]

    return {
        name: with_sites(own, from_last_year)
        for name, own in new.items()
        if name in old and first_season(own) + gap == first_season(old[name]) and gap
    }


def _changed_units(last: FittedWeather, this: FittedWeather) -> str:
    """Return ``F, and this year's in C`` if some quantity has changed its unit; else nothing."""

    def units_of(weather: FittedWeather) -> dict[str, str]:
        tables = [peril.margin.metadata for peril in weather.perils.values()]
        stated = {own.get("element", ""): own.get("units") for own in tables}
        stated = stated if tables else {**cast(DailyWeather, weather).units}
        return {quantity_of(element) or element: unit for element, unit in stated.items() if unit}

    old, new = units_of(last), units_of(this)
    if not (differing := [key for key in old if new.get(key, old[key]) != old[key]]):
        return ""
    before, after = (" and ".join(own[key] for key in differing) for own in (old, new))
    return f"{before}, and this year's in {after}"
