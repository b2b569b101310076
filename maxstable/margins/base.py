"""`Margin`, the base class of all margins, and the classes that fit a user's subclass of it."""

from numbers import Integral
from typing import Any, ClassVar, Literal, Protocol, Self, cast

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn import get_config
from sklearn.base import TransformerMixin, clone
from sklearn.preprocessing import FunctionTransformer

from maxstable._core.blocks import Blocks, are_positions, locate
from maxstable._core.estimator import DensityEstimator
from maxstable._core.findings import Finding, record_findings
from maxstable._core.messages import (
    MOST_RESAMPLES,
    check_choice,
    check_count,
    check_draws,
    check_number,
    check_numbers,
    naming,
)
from maxstable._core.parallel import spawn_generators
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats, Labelled, Seed, Sites
from maxstable.exceptions import InputError
from maxstable.margins.data import Record, learn_origin
from maxstable.margins.design import Covariates, MarginDesign
from maxstable.margins.diagnostics import (
    autocorrelation,
    goodness_of_fit,
    trend_test,
    warn_of_negative_values,
    warn_of_other_extreme,
)
from maxstable.margins.distributions import Distribution, ScipyDistribution
from maxstable.margins.fitted import (
    FittedMargin,
    by_site,
    log_densities,
    names_of,
    readings_with_distribution,
    spread_over_sites,
    to_frechet,
)
from maxstable.margins.pooling import check_pooling


class CustomFormulas(Protocol):
    """The methods that a user's subclass of `Margin` defines."""

    depends_on_year: ClassVar[bool]

    def estimate(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return a row of estimates for each site."""

    def distribution(self, estimates: pd.DataFrame, year: float | None) -> object:
        """Return a frozen SciPy distribution for the rows of `estimates`."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class CustomDesign(MarginDesign):
    """The design of a user's margin; `formulas` is an unfitted clone of that margin."""

    formulas: CustomFormulas

    @property
    def name(self) -> str:
        """The name of the user's class."""
        return type(self.formulas).__name__

    @property
    def year_covariates(self) -> list[str]:
        """``["year"]`` if the margin sets `depends_on_year`, otherwise empty."""
        return ["year"] if self.formulas.depends_on_year else []


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedCustom(FittedMargin):
    """A fitted user's margin, whose `estimates` have one row per site."""

    design: CustomDesign
    estimates: pd.DataFrame

    @classmethod
    def estimate(cls, design: CustomDesign, record: Record, start: Self | None) -> Self:
        """Call the user's `estimate`, and check that every site gets a valid distribution."""
        estimates = design.formulas.estimate(record.to_frame())
        if not isinstance(estimates, pd.DataFrame):
            raise TypeError(
                f"{design.name}.estimate must return a DataFrame with a row "
                f"for each site; got {type(estimates).__name__}."
            )
        origin = learn_origin(record, design.resolution)
        fitted = cls(design=design, sites=record.sites, origin=origin, estimates=estimates.copy())
        fitted.distribution_by_year(record.years[-1:], record.sites)
        return fitted

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> Distribution:
        """Return the distribution, with parameters of shape (periods, sites)."""
        names, formulas = names_of(sites), self.design.formulas
        rows = self.estimates.iloc[locate(names, self.estimates.index, "the margin")]
        frozen = [formulas.distribution(rows, year) for year in periods.get("year", [None])]
        distribution = ScipyDistribution.from_frozen(frozen, len(rows), **self.convention)
        if (invalid := ~(distribution.scale > 0).all(axis=0)).any():
            raise InputError(
                f"{self.design.name} has no valid distribution at {naming(names[invalid])}: "
                f"the estimates of the first are {rows[invalid].iloc[0].to_dict()}."
            )
        return distribution if periods else distribution[np.zeros(n_periods, dtype=int)]


class Margin(TransformerMixin, DensityEstimator[FittedMargin], auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The distribution of each site's block extreme: the base of all margins.

    A subclass defines `estimate` and `distribution`, and sets `depends_on_year` if it has a trend.
    It can then be used wherever a `GEVMargin` can, except in a joint fit.

    Parameters
    ----------
    extreme : {"max", "min"}
        Whether high or low values are the extreme ones.
    resolution : float, optional
        The step to which observations are rounded. Each is then treated as an interval.

    Attributes
    ----------
    sites_ : Index
        The fitted sites, without any that were dropped.
    converged_ : bool
    findings_ : tuple of Finding
        The warnings raised by the fit.

    Examples
    --------
    >>> from scipy.stats import gumbel_r
    >>> class GumbelMargin(ms.Margin):
    ...     def estimate(self, X):
    ...         scale = X.std() * np.sqrt(6) / np.pi
    ...         return pd.DataFrame({"loc": X.mean() - np.euler_gamma * scale, "scale": scale})
    ...
    ...     def distribution(self, estimates, year):
    ...         return gumbel_r(estimates["loc"], estimates["scale"])
    >>> margin = GumbelMargin().fit(pd.DataFrame({"A": [98.0, 100.0, 102.0]}))
    >>> margin.quantile(0.99).round(1).to_dict()
    {'A': 106.3}
    """

    #: Whether `distribution` changes with the year, so that `at` must name one.
    depends_on_year: ClassVar[bool] = False

    # For a subclass whose constructor leaves them out.
    extreme: Literal["max", "min"] = "max"
    resolution: float | None = None

    _fitted_type: ClassVar[type[FittedMargin]] = FittedCustom
    _container: str | None = None

    def __init__(
        self, *, extreme: Literal["max", "min"] = "max", resolution: float | None = None
    ) -> None:
        self.extreme = extreme
        self.resolution = resolution

    def estimate(self, X: pd.DataFrame) -> pd.DataFrame:
        """Estimate each site's parameters. A subclass must define this.

        Parameters
        ----------
        X : DataFrame
            Years by sites, with NaN for missing values.

        Returns
        -------
        DataFrame
            One row of estimates per site, indexed by site.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define estimate(self, X).")

    def distribution(self, estimates: pd.DataFrame, year: float | None) -> object:
        """Return the distribution of the unrounded extreme. A subclass must define this.

        Parameters
        ----------
        estimates : DataFrame
            Some rows of the table that `estimate` returned.
        year : float or None
            The year; None unless the class sets `depends_on_year`.

        Returns
        -------
        frozen continuous distribution of scipy.stats
            With one parameter value per row of `estimates`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} does not define distribution(self, estimates, year)."
        )

    @property
    def sites_(self) -> pd.Index:
        """The fitted sites, without any that were dropped."""
        return self._fitted.sites

    @property
    def converged_(self) -> bool:
        """Whether every site reached a regular maximum."""
        return self._fitted.converged

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The warnings raised by the fit."""
        return self._fitted.findings or ()

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        return cast(pd.DataFrame, self._fitted.data).shape[1]

    @working("Transforming")
    def transform(self, X: Data, at: At = None) -> Labelled:
        """Transform observations to the unit Fréchet scale, ``-1 / log P(less extreme than x)``.

        The most extreme observations get the largest values, for minima too. A rounded observation
        gets the middle of its interval's probability. Results are clipped to between 0.02 and 1e6,
        with a warning, so that observations outside the support stay finite.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_years, n_sites)
            The observations.
        at : number or dict, optional
            One period for all rows, as in `parameters`. By default each row uses its own year.

        Returns
        -------
        DataFrame, Series or ndarray
            Unit Fréchet values in the form of `X`, without any sites that were dropped.
        """
        frechet = to_frechet(self._current(), X, at)
        container = self._container or get_config()["transform_output"]
        if container == "default":
            return frechet.like(frechet.values)
        if container == "pandas":
            return frechet.to_frame()
        converter = FunctionTransformer(feature_names_out="one-to-one")
        table = frechet.to_frame().rename(columns=str)
        return converter.set_output(transform=container).fit_transform(table)

    def inverse_transform(self, Z: Data, at: At = None) -> Labelled:
        """Transform unit Fréchet values back to the scale of the data.

        Parameters
        ----------
        Z : DataFrame, Series or array of shape (n_years, n_sites)
            Positive unit Fréchet values.
        at : number or dict, optional
            One period for all rows, as in `parameters`. By default each row uses its own year.

        Returns
        -------
        DataFrame, Series or ndarray
            Values in the form of `Z`, rounded if there is a `resolution`.
        """
        blocks, distribution = readings_with_distribution(self._current(), Z, at, drop=False)
        _refuse_values(blocks, blocks.values <= 0, "A unit Fréchet value must be positive")
        return blocks.like(distribution.reading(distribution.level(1 / blocks.values)))

    @working("Sampling")
    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> Labelled:
        """Draw random values, independently at each site.

        Parameters
        ----------
        n_samples : int
            The number of draws.
        at : number or dict, optional
            The period, as in `parameters`.
        random_state : int, Generator or RandomState, optional
            The seed, for reproducible draws.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_sites)
            Rounded if there is a `resolution`, and a DataFrame if the sites have names.
        """
        sites = self._sites(None)
        distribution = self._current().distribution_at(at, sites)
        size = (check_draws("n_samples", n_samples, len(sites)), len(sites))
        (generator,) = spawn_generators(random_state, 1)
        readings = distribution.reading(distribution.level(generator.standard_exponential(size)))
        return readings if are_positions(sites) else pd.DataFrame(readings, columns=sites)

    def score_samples(self, X: Data) -> Labelled:
        """Return each year's log-likelihood, summed over the sites with an observation.

        With a `resolution` it is a log probability. An observation outside the support, or nearly
        so, gets a warning and a finite penalty that grows with its distance.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_years, n_sites)
            The observations, with NaN for missing values.

        Returns
        -------
        Series or ndarray of shape (n_years,)
            The log-likelihoods; a Series if `X` is labelled.
        """
        blocks, log_density = log_densities(self._current(), X)
        return blocks.by_block(log_density.sum(axis=1), "log_likelihood")

    def cdf(self, level: float | Data, at: At = None) -> Labelled:
        """Return ``P(M <= level)`` for the unrounded extreme ``M``, whether maximum or minimum.

        Parameters
        ----------
        level : number, list of numbers, Series or DataFrame
            Numbers apply to every site, and a Series by site gives each site its own level. Data
            in the form of `X` are evaluated element by element.
        at : number or dict, optional
            The period, as in `parameters`.

        Returns
        -------
        float, ndarray, Series or DataFrame
            A Series by site for a number, a row per level for a list, and otherwise the form of
            `level`. With one unnamed site, a float or an array.
        """
        blocks, distribution, wrap = spread_over_sites(
            self._current(), level, at, self._sites(None)
        )
        return wrap(distribution.cdf(blocks.values))

    def quantile(self, probability: float | Data, at: At = None) -> Labelled:
        """Return the level with a given probability of not being exceeded: the inverse of `cdf`.

        Parameters
        ----------
        probability : number, list of numbers, Series or DataFrame
            From 0 to 1, in any form that `cdf` accepts.
        at : number or dict, optional
            The period, as in `parameters`.

        Returns
        -------
        float, ndarray, Series or DataFrame
            The levels, in the same form as from `cdf`.
        """
        blocks, distribution, wrap = spread_over_sites(
            self._current(), probability, at, self._sites(None)
        )
        values = blocks.values
        _refuse_values(blocks, (values < 0) | (values > 1), "A probability must be from 0 to 1")
        with np.errstate(divide="ignore"):
            return wrap(
                distribution.quantile(
                    -np.log(values) if distribution.sign > 0 else -np.log1p(-values)
                )
            )

    def parameters(self, at: At = None, sites: Sites | None = None) -> pd.DataFrame:
        """Return each site's GEV parameters, or those of a similar GEV for other distributions.

        Parameters
        ----------
        at : number or dict, optional
            The period: a year, or covariate values by name. Needed if a parameter changes with
            the year.
        sites : list of names or DataFrame, optional
            The fitted sites by default. If every estimated parameter is `Pooled`, they may be sites
            without data: names from the margin's `sites`, or a table of new ones.

        Returns
        -------
        DataFrame
            ``location``, ``scale`` and ``shape``, by site.
        """
        sites = self._sites(sites)
        distribution = self._current().distribution_at(at, sites)
        columns = {
            "location": distribution.location,
            "scale": distribution.scale,
            "shape": distribution.shape,
        }
        return pd.DataFrame(columns, names_of(sites).rename("site"))

    def summary(self) -> pd.DataFrame:
        """Return the fitted estimates.

        Returns
        -------
        DataFrame
            One row per site.
        """
        return cast(FittedCustom, self._fitted).estimates.copy()

    @working("Return levels")
    def return_level(
        self,
        period: ArrayLike,
        at: At = None,
        confidence: float | None = None,
        *,
        interval: Literal["delta", "profile"] = "delta",
        sites: Sites | None = None,
    ) -> pd.DataFrame:
        """Return the level exceeded (for minima, undercut) with annual probability ``1 / period``.

        Parameters
        ----------
        period : number or list of numbers
            In years, above 1.
        at : number or dict, optional
            The year or covariate values, as in `parameters`.
        confidence : float, optional
            The coverage of the intervals, such as 0.95.
        interval : {"delta", "profile"}
            The profile likelihood is slower, and follows the skew of the uncertainty. It needs
            sites fitted one by one, by likelihood.
        sites : list of names or DataFrame, optional
            The sites, as in `parameters`.

        Returns
        -------
        DataFrame
            Indexed by site and period: ``level``, and with `confidence` ``lower`` and ``upper``.
        """
        check_choice("interval", interval, ("delta", "profile"))
        periods = [check_number("period", years, 1) for years in check_numbers("period", period)]
        sites, rates = self._sites(sites), -np.log1p(-1 / np.array(periods))
        distribution, names = self._current().distribution_at(at, sites), names_of(sites)
        index = by_site(
            names.repeat(len(rates)), pd.Index(np.tile(period, len(names)), name="period")
        )
        level = distribution.quantile(rates[:, None]).T.ravel()
        if confidence is None:
            return pd.DataFrame({"level": level}, index)
        critical = ndtri((1 + check_number("confidence", confidence, 0, 1)) / 2)
        lower, upper = level + self._interval_widths(
            distribution, at, sites, rates, critical, interval
        )
        return pd.DataFrame({"level": level, "lower": lower, "upper": upper}, index)

    def trend_test(self) -> pd.DataFrame:
        """Test each site's data for a linear trend in the year, by least squares.

        Returns
        -------
        DataFrame
            The ``slope``, its ``std_error`` and ``p_value``, by site.
        """
        return trend_test(self._current())

    def autocorrelation(self, lags: int = 5) -> pd.DataFrame:
        """Return the autocorrelation of each site's residuals.

        Parameters
        ----------
        lags : int
            The longest lag, in years.

        Returns
        -------
        DataFrame
            By site: ``lag_1``, ``lag_2`` and so on; ``band``, the size that a lag exceeds by chance
            one time in twenty; and the ``p_value`` of the Ljung-Box test of all the lags.
        """
        return autocorrelation(self._current(), check_count("lags", lags))

    @working("Checking")
    def goodness_of_fit(self, *, n_resamples: int = 199, random_state: Seed = 0) -> pd.DataFrame:
        """Test the fit at each site with the Anderson-Darling statistic.

        The p-value comes from a parametric bootstrap, so it allows for estimation error, rounding
        and missing years.

        Parameters
        ----------
        n_resamples : int
            The number of bootstrap refits. The p-value is at least ``1 / (n_resamples + 1)``.
        random_state : int, Generator, RandomState or None
            The seed of the bootstrap.

        Returns
        -------
        DataFrame
            The ``anderson_darling`` statistic and its ``p_value``, by site.
        """
        n_resamples = check_count("n_resamples", n_resamples, most=MOST_RESAMPLES)
        return goodness_of_fit(self._current(), n_resamples, random_state)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Return the names of the sites that `transform` keeps.

        Parameters
        ----------
        input_features : array-like, optional
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        ndarray of str
            The site names.
        """
        return np.array([str(site) for site in self._sites(None)], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns, as in scikit-learn.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The container. None leaves the setting unchanged.

        Returns
        -------
        self
            The margin.
        """
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            self._container = transform
        return self

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn's own wrapper would name the columns by position, whatever their labels.
        super().__init_subclass__(**{"auto_wrap_output_keys": None, **kwargs})

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        return twin.set_output(transform=self._container)

    def _design(self) -> MarginDesign:
        return CustomDesign(extreme=self.extreme, resolution=self.resolution, formulas=clone(self))

    def _fit(self, X: Data) -> FittedMargin:
        with record_findings() as findings:
            fitted = self._fitted_type.fit(self._design(), X)
            # Here and not in `estimate`, so that bootstrap refits skip these checks.
            warn_of_other_extreme(fitted)
            warn_of_negative_values(fitted)
            check_pooling(fitted)
        return attrs.evolve(fitted, findings=tuple(findings))

    def _interval_widths(
        self,
        distribution: Distribution,
        at: At,
        sites: Sites,
        rates: Floats,
        critical: float,
        interval: str,
    ) -> Floats:
        """Return the offsets from each level to its lower and upper bounds, by site and rate."""
        raise InputError(
            f"{type(self).__name__} has no standard errors, so no interval; omit confidence."
        )

    def _sites(self, sites: Sites | None) -> Sites:
        if sites is not None:
            return [sites] if isinstance(sites, str | Integral) else sites
        known = self._current().sites
        return pd.RangeIndex(1) if known is None else known


def _refuse_values(blocks: Blocks, wrong: np.ndarray, rule: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{rule}, got {blocks.values[row, column]:g} at {blocks.describe(row, column)}."
        )
