"""The estimator of margins that forecast a season's sum."""

from typing import Literal

import pandas as pd

from maxstable._core.typing import Coordinates
from maxstable.margins._fit.forecast.amounts import FittedTotal
from maxstable.margins._fit.forecast.design import TotalDesign
from maxstable.margins.forecast import ForecastingMargin


class TotalMargin(ForecastingMargin):
    """The predictive law of a coming season's total: of rain, or of degrees over a threshold.

    The model of `ForecastMargin` describes the total's cube root. What it puts below zero is a
    total of 0, so dry seasons have a chance of their own. `transform` breaks the ties among them
    with seeded draws that keep the dependence between sites.

    Parameters
    ----------
    sites, resolution, covariates, on_unusable
        As in `ForecastMargin`.
    extreme : {"max", "min"}
        Whether high totals are the risk, or low ones, as in a drought.

    Examples
    --------
    Synthetic rain, whose true level of 1 dry year in 10 is 87 mm:

    >>> rain = np.random.default_rng(0).gamma(4, 50, (50, 8))
    >>> totals = pd.DataFrame(rain, range(1971, 2021)).add_prefix("S")
    >>> margin = ms.TotalMargin(extreme="min").fit(totals)
    >>> round(margin.quantile(0.1, at=2021).mean())
    82
    """

    _fitted_type = FittedTotal

    def __init__(
        self,
        sites: Coordinates | None = None,
        *,
        extreme: Literal["max", "min"] = "max",
        resolution: float | None = None,
        covariates: pd.DataFrame | None = None,
        on_unusable: Literal["raise", "drop"] = "raise",
    ) -> None:
        self.sites = sites
        self.extreme = extreme
        self.resolution = resolution
        self.covariates = covariates
        self.on_unusable = on_unusable

    def _design(self) -> TotalDesign:
        return TotalDesign.of(self)
