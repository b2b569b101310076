"""The priced book that every section of the page speaks of."""

from collections.abc import Hashable
from typing import Any

import attrs
import pandas as pd

from maxstable._core.typing import At
from maxstable.pricing import Contract, Portfolio, Pricing
from maxstable.pricing.weather import Weather
from maxstable.report import subjects


@attrs.frozen(eq=False, kw_only=True)
class Case:
    """A portfolio with its prices, the history to set against them, and the settings."""

    portfolio: Portfolio
    pricing: Pricing
    history: Any
    units: str | None
    seed: int

    @property
    def at(self) -> At:
        """The period that was priced."""
        return self.pricing.at

    @property
    def weather(self) -> Weather:
        """The margin and the process."""
        return subjects.weather_of(self.portfolio)

    @property
    def fitted_maxima(self) -> pd.DataFrame | None:
        """The data to which the margin was fitted, if any."""
        return subjects.kept_maxima(self.weather.margin)

    @property
    def contracts(self) -> dict[Hashable, Contract]:
        """The contracts by label."""
        return dict(zip(self.pricing.table.index, self.portfolio.contracts, strict=True))

    @property
    def sites(self) -> list[Hashable]:
        """The contracts' sites, the one with the most premium first."""
        table = self.pricing.table
        premiums = dict.fromkeys(subjects.sites_of(self.portfolio.contracts), 0.0)
        for contract, premium in zip(self.portfolio.contracts, table["premium"], strict=True):
            premiums[contract.site] += abs(premium)
        return sorted(premiums, key=lambda site: -premiums[site])
