"""The forecasting margins: `ForecastMargin`, `CountMargin` and `TotalMargin`."""

from typing import Literal, cast

import pandas as pd

from maxstable._core.typing import At, Coordinates, Floats, Sites
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.distributions import Distribution
from maxstable.margins.forecast.amounts import FittedCount, FittedTotal
from maxstable.margins.forecast.fitted import (
    CountDesign,
    FittedForecast,
    ForecastDesign,
    TotalDesign,
)


class ForecastingMargin(Margin):
    """The base class of the margins that forecast extremes, counts and totals."""

    def summary(self) -> pd.DataFrame:
        """Return each site's expected value in the last year of data, and its trend.

        Returns
        -------
        DataFrame
            By site, in the data's unit: its ``years`` of data and ``last_year``; the expected
            value, ``mean``, with covariates at their means; its trend per year, ``slope``; and for
            one unit of each covariate, ``<name>_effect``. Each estimate has a ``_std_error``.
        """
        return cast(FittedForecast, self._fitted).summary()

    def _interval_widths(
        self,
        distribution: Distribution,
        at: At,
        sites: Sites,
        rates: Floats,
        critical: float,
        interval: str,
    ) -> Floats:
        raise InputError(
            f"The levels of {type(self).__name__} already allow for the error of the fit, so they "
            "have no interval; omit confidence."
        )


class ForecastMargin(ForecastingMargin):
    """The predictive distribution of a coming year's extreme, with nothing to tune.

    ``M = common drift + neighbourhood's drift + own drift + spread * weather``. Each drift is the
    sum of a trend, the effects of any covariates and a slow AR(1) process, whose sizes are
    estimated from the data. Spreads are shrunk towards those of the neighbours. The weather is a
    GEV-like variable with no end point and the same shape at all sites.

    The distribution includes parameter uncertainty, which grows as `at` moves away from the data.
    The error of the common drift is shared by all sites, and adds to a book's variance.

    Parameters
    ----------
    sites : DataFrame, optional
        ``x`` and ``y``, or ``lon`` and ``lat``, and if known ``elevation``. A site that is listed
        but has no data is forecast from its neighbours, allowing for the interpolation error.
    extreme : {"max", "min"}
        Whether high or low values are the extreme ones.
    resolution : float, optional
        The step to which observations are rounded. Each is then treated as an interval.
    covariates : DataFrame, optional
        By year, such as an index of El Niño. Every column is used, and is taken as known in the
        year priced: from its row, or from ``at={"year": 2027, "enso": 1.5}``.
    on_unusable : {"raise", "drop"}
        What to do about a site that is constant, or has too few years and too few neighbours.

    Attributes
    ----------
    sites_ : Index
        The sites whose records were fitted.
    findings_ : tuple of Finding
        The warnings raised by the fit.

    Notes
    -----
    A drift's trend lies between a line and the hinge ``log(1 + exp((year - 1975) / 12))``, weighted
    by their marginal likelihoods. It is a line if the years are not within 1600 to 2500. The AR(1)
    process has a memory of 15 years. A site takes the whole common drift, unless its slope on the
    network's yearly means differs from 1 by three standard errors. The shape is estimated by
    L-moments, with a normal prior of 0 ± 0.25. Each quantile of the weather is 85% a GEV's and 15%
    Gumbel's.

    Parameter uncertainty can raise the shape to at most 0.4, so uncapped payouts keep a finite
    variance. The error of the common drift is represented by three scenarios, which carry at most
    40% of a site's variance.

    Without `at`, `transform`, `cdf` and `score` give each fitted observation the distribution of
    its residual, which is a little narrower than a forecast.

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


class CountMargin(ForecastingMargin):
    """The predictive distribution of a coming season's count of days, or of its longest spell.

    The model of `ForecastMargin` describes the count's cube root, stretched near the season's
    length. Values below half a day are a count of 0, so most years may be zero. No count exceeds
    the length of the season.

    `cdf`, `quantile` and `return_level` are those of the whole numbers. `transform` breaks ties
    with seeded draws that keep the dependence between sites.

    Parameters
    ----------
    sites : DataFrame, optional
        Coordinates and elevations, as in `ForecastMargin`.
    extreme : {"max", "min"}
        Whether many days or few are the risk.
    days : int, optional
        The length of the season. A table from `block_counts` or `block_spells` knows its own,
        but not once ``pd.concat`` has joined it to other perils. Without it, counts have no bound.
    covariates : DataFrame, optional
        Covariates by year, as in `ForecastMargin`.
    on_unusable : {"raise", "drop"}
        What to do about a site that cannot be fitted.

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


class TotalMargin(ForecastingMargin):
    """The predictive distribution of a coming season's total, such as rain or degree days.

    The model of `ForecastMargin` describes the total's cube root. Values below zero are a total of
    0, so a completely dry season has a positive probability. `transform` breaks the ties at zero
    with seeded draws that keep the dependence between sites.

    Parameters
    ----------
    sites : DataFrame, optional
        Coordinates and elevations, as in `ForecastMargin`.
    extreme : {"max", "min"}
        Whether high totals are the risk, or low ones, as in a drought.
    resolution : float, optional
        The step to which totals are rounded.
    covariates : DataFrame, optional
        Covariates by year, as in `ForecastMargin`.
    on_unusable : {"raise", "drop"}
        What to do about a site that cannot be fitted.

    Notes
    -----
    Where totals are either zero or well above it, an offset under the root is chosen by likelihood.
    It is then raised, if need be, until the upper tail is no heavier than the data's. Use this
    margin also for minima of rain or wind, and for their maxima if over 5% are 0.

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
