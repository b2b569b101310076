"""Finding what a plot is about, in whatever the caller passed."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from maxstable._core.messages import listing
from maxstable._core.sites import locate, site_index
from maxstable._core.typing import At
from maxstable.contracts.base import sites_of
from maxstable.contracts.labels import as_contracts
from maxstable.dependence import MaxStableProcess
from maxstable.exceptions import InputError
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.models.max_stable import MaxStableModel
from maxstable.models.pipelines import ModelSteps
from maxstable.pricing import Portfolio
from maxstable.pricing.portfolio import steps_of

_SYMBOLS = {"F": "°F", "C": "°C"}


def check_portfolio(portfolio: Any) -> None:
    """Refuse anything but a portfolio."""
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {type(portfolio).__name__}.")


def under_process(portfolio: Portfolio, process: MaxStableProcess) -> Portfolio:
    """The same contracts on the same margins, with another dependence and no load."""
    return Portfolio(MaxStableModel(only_steps(portfolio).margin, process), portfolio.contracts)


def history_of(portfolio: Portfolio, maxima: Any) -> Any:
    """`maxima`, or else the data of the fit, blank at a contract's site that has no record."""
    kept = only_steps(portfolio).fitted.margin.history
    if maxima is not None or kept is None:
        return maxima
    sites = site_index(sites_of(as_contracts(portfolio.contracts)))
    return kept.dropna(how="all").reindex(columns=sites)


def site_position(site: Hashable, known: pd.Index, where: str) -> int:
    """The position of a site, which need not be named if it is the only one."""
    if site is not None:
        return int(locate([site], known, where)[0])
    if len(known) > 1:
        raise InputError(f"There are {len(known)} sites in {where}; name one of {listing(known)}.")
    return 0


def fitted_readings(margin: FittedMargin, site: Hashable) -> pd.Series:
    """One site's readings by year, without the gaps, under the site's name."""
    record = margin.record
    row = site_position(site, record.sites, "the margin")
    return pd.Series(record.values[row], record.years, name=record.sites[row]).dropna()


def units_of(maxima: Any, units: str | None) -> str | None:
    """The units that were named, or else those that the data carry."""
    units = units or getattr(maxima, "attrs", {}).get("units")
    return _SYMBOLS.get(units, units) if units else None


def extreme_name(margin: FittedMargin) -> str:
    """What the margin's readings are called."""
    return "Maximum" if margin.design.extreme == "max" else "Minimum"


def period_name(at: At) -> str:
    """``2027``, or ``year 2027, enso 1.5``."""
    if isinstance(at, Mapping | pd.Series):
        return ", ".join(f"{name} {value:g}" for name, value in at.items())
    return f"{at:g}"


def at_site(title: str, site: Hashable) -> str:
    """``GENEVA: title``, or the title alone for a site without a name."""
    return title[0].upper() + title[1:] if site is None else f"{site}: {title}"


def only_steps(subject: Any) -> ModelSteps:
    """The margin and the process of a model with one peril."""
    (steps,) = steps_of(subject).perils.values()
    return steps
