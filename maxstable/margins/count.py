"""The estimator of margins that forecast a number of days."""

from typing import Literal

import pandas as pd

from maxstable._core.typing import Coordinates
from maxstable.margins._fit.forecast.amounts import FittedCount
from maxstable.margins._fit.forecast.design import CountDesign
from maxstable.margins.forecast import ForecastingMargin


class CountMargin(ForecastingMargin):
    """The predictive law of a coming season's count of days, or of its longest spell.

    The model of `ForecastMargin` describes the count's cube root, stretched near the season's
    length. What it puts below half a day is a count of 0, so most years may be zero; and no count
    exceeds the season.

    `cdf`, `quantile` and `return_level` are those of the whole numbers. `transform` breaks ties
    with seeded draws that keep the dependence between sites.

    Parameters
    ----------
    sites, covariates, on_unusable
        As in `ForecastMargin`.
    extreme : {"max", "min"}
        Whether many days or few are the risk.
    days : int, optional
        The length of the season. A table from `block_counts` or `block_spells` knows its own,
        but not once ``pd.concat`` has joined it to other perils. Without it, counts have no bound.

    Examples
    --------
    Synthetic counts of hot days, which grow more common:

    >>> years = np.arange(1971, 2021)
    >>> mean = np.exp((years - 2000) / 20)[:, None]
    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(mean, (50, 8)), years)
    >>> margin = ms.CountMargin(days=92).fit(counts.add_prefix("S"))
    >>> margin.quantile([0.5, 0.99], at=2021)["S0"].tolist()
    [2.0, 9.0]
    """

    _fitted_type = FittedCount
    resolution = 1.0

    def __init__(
        self,
        sites: Coordinates | None = None,
        *,
        extreme: Literal["max", "min"] = "max",
        days: int | None = None,
        covariates: pd.DataFrame | None = None,
        on_unusable: Literal["raise", "drop"] = "raise",
    ) -> None:
        self.sites = sites
        self.extreme = extreme
        self.days = days
        self.covariates = covariates
        self.on_unusable = on_unusable

    def _design(self) -> CountDesign:
        return CountDesign.of(self)
