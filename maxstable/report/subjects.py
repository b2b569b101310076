"""Finding what a plot is about, in whatever the caller passed."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.margins.fitted import FittedMargin
from maxstable.models.max_stable import Model, ModelSteps
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.pricing.portfolio import Portfolio, steps_of

AnyModel: TypeAlias = Model | MultiPerilModel | Portfolio


def check_portfolio(portfolio: Any) -> None:
    """Refuse anything but a portfolio."""
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {type(portfolio).__name__}.")


def peril_at(model: AnyModel, site: Hashable) -> tuple[ModelSteps, Hashable]:
    """The steps of the peril that has this site, and its own name for it.

    A model's only peril need not be named.
    """
    steps = steps_of(model)
    if len(steps.perils) == 1 and not isinstance(site, tuple):
        return next(iter(steps.perils.values())), site
    return steps.at(site)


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
