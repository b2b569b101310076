"""The estimator of margins that forecast a season's extreme."""

from typing import Literal, cast

import pandas as pd

from maxstable._core.typing import At, Coordinates, Floats, Sites
from maxstable.exceptions import InputError
from maxstable.margins._fit.forecast.design import ForecastDesign
from maxstable.margins._fit.forecast.fitted import FittedForecast
from maxstable.margins.base import Margin
from maxstable.margins.laws.base import Law


class ForecastingMargin(Margin):
    """What the margins of extremes, counts and totals that forecast have in common."""

    def summary(self) -> pd.DataFrame:
        """Where each site stands in the record's last year, and how fast it is changing.

        Returns
        -------
        DataFrame
            By site, in the data's unit: its ``years`` of data and ``last_year``; the expected
            reading, ``mean``, with covariates at their means; its trend a year, ``slope``; and for
            one unit of each covariate, ``<name>_effect``. Each estimate has a ``_std_error``.
        """
        return cast(FittedForecast, self._fitted).summary()

    def _interval_widths(
        self, law: Law, at: At, sites: Sites, rates: Floats, critical: float, interval: str
    ) -> Floats:
        raise InputError(
            f"The levels of {type(self).__name__} already allow for the error of the fit, so they "
            "have no interval; omit confidence."
        )


class ForecastMargin(ForecastingMargin):
    """The predictive law of a coming year's extreme, with nothing to tune.

    ``M = common drift + neighbourhood's drift + own drift + spread * weather``. Each drift is a
    trend, the effects of any covariates, and a level that wanders; the data say how large each
    may be. Spreads are shrunk towards the neighbours'. The weather has one shape at all sites,
    and is a GEV variable with no end point.

    The error of the fit is part of the law, and grows with the distance of `at`. That of the
    common drift is shared by the sites, and adds to a book's variance.

    Parameters
    ----------
    sites : DataFrame, optional
        ``x`` and ``y``, or ``lon`` and ``lat``, and if known ``elevation``. A site that is listed
        but has no record is forecast from its neighbours, with the error of doing so.
    extreme : {"max", "min"}
        Whether high or low values are the extreme ones.
    resolution : float, optional
        The step in which readings are published. A reading then stands for its interval.
    covariates : DataFrame, optional
        By year, such as an index of El Niño. Every column is used, and is taken as known in the
        year priced: from its row, or from ``at={"year": 2027, "enso": 1.5}``.
    on_unusable : {"raise", "drop"}
        What to do about a site that is constant, or too short with no others to lean on.

    Attributes
    ----------
    sites_ : Index
        The sites whose records were fitted.
    findings_ : tuple of Finding
        What the fit warned of.

    References
    ----------
    Durbin and Koopman, *Time Series Analysis by State Space Methods* (2012).

    Hosking and Wallis, *Regional Frequency Analysis* (1997).

    Examples
    --------
    Synthetic maxima that rise by 0.05 a year, to a mean of 102.5 in 2020:

    >>> years = np.arange(1971, 2021)
    >>> weather = np.random.default_rng(0).normal(100, 2, (50, 12))
    >>> maxima = pd.DataFrame(weather + 0.05 * (years - 1970)[:, None], years).add_prefix("S")
    >>> margin = ms.ForecastMargin().fit(maxima)
    >>> margin.summary().loc["S0", ["mean", "slope"]].round(2).to_dict()
    {'mean': 102.76, 'slope': 0.05}
    >>> margin.return_level(100, at=2021, sites=["S0"])["level"].round(1).tolist()
    [107.3]
    """

    _fitted_type = FittedForecast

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

    def _design(self) -> ForecastDesign:
        return ForecastDesign.of(self)
