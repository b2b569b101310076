"""The priced book that every section of the page speaks of."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import attrs
import pandas as pd

from maxstable._core.typing import At
from maxstable.contracts.base import sites_of
from maxstable.models.fitted import FittedModel
from maxstable.models.pipelines import ModelSteps
from maxstable.pricing import Contract, Portfolio, Pricing
from maxstable.report.subjects import only_steps


@attrs.frozen(eq=False, slots=False, kw_only=True)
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

    @cached_property
    def steps(self) -> ModelSteps:
        """The estimators of the margin and the process."""
        return only_steps(self.portfolio)

    @cached_property
    def model(self) -> FittedModel:
        """The same as values."""
        return self.steps.fitted

    @property
    def fitted_maxima(self) -> pd.DataFrame | None:
        """The data to which the margin was fitted, if any."""
        return self.model.margin.history

    @property
    def contracts(self) -> dict[Hashable, Contract]:
        """The contracts by label."""
        return dict(zip(self.pricing.table.index, self.portfolio.contracts, strict=True))

    @property
    def sites(self) -> list[Hashable]:
        """The contracts' sites, the one with the most premium first."""
        table = self.pricing.table
        premiums = dict.fromkeys(sites_of(self.portfolio.contracts), 0.0)
        for contract, premium in zip(self.portfolio.contracts, table["premium"], strict=True):
            premiums[contract.site] += abs(premium)
        return sorted(premiums, key=lambda site: -premiums[site])
