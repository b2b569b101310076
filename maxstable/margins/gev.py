"""The estimator of GEV margins."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.checks import check_count
from maxstable._core.estimator import DensityEstimator
from maxstable._core.parallel import one_blas_thread
from maxstable._core.random import spawn_generators
from maxstable._core.typing import At, Floats, Seed
from maxstable.exceptions import InputError
from maxstable.margins import access, cells, diagnostics, tables
from maxstable.margins.fitting import FAILED, HELD, Estimates, estimate, warn_of_doubts
from maxstable.margins.formula import PARAMETERS, Formula, formula_of
from maxstable.margins.lattice import learn_origin
from maxstable.margins.levels import return_levels
from maxstable.margins.pooled import Pooled
from maxstable.margins.record import Record
from maxstable.margins.screening import usable_sites, warn_of_outliers
from maxstable.margins.units import Units, standardise

Parameter: TypeAlias = float | pd.Series | str | Sequence[str] | Pooled | None


class GEVMargin(TransformerMixin, DensityEstimator):
    """``P(M <= x) = exp(-(1 + shape * (x - location) / scale) ** (-1 / shape))`` at each site.

    Parameters
    ----------
    location, scale, shape : None, number, Series, str, list of str or Pooled
        None estimates a constant at each site. A number, or a Series by site, is fixed.
        Covariate names estimate an intercept and slopes at each site. `Pooled` shares
        coefficients between sites. A positive shape is a heavy tail.
    extreme : {"max", "min"}
        For minima, ``location - M`` takes the place of ``M - location``: the location stays on
        the data's scale, and a positive shape is a heavy lower tail.
    resolution : float, optional
        The step in which readings are published. A reading then stands for its interval.
    sites : DataFrame, optional
        Covariates by site, for `Pooled` surfaces. It may list sites that have no record.
    covariates : DataFrame, optional
        Covariates by year. ``"year"`` itself is the index of `X`.
    scale_link : {"log", "linear"}
        Whether covariates act on the logarithm of the scale or on the scale.
    shape_prior : (float, float), optional
        The mean and standard deviation of a normal prior on the shape, for short records.
    method : {"likelihood", "l-moments"}
        L-moments take no covariates.
    on_unusable : {"raise", "drop"}
        What to do about a site that has too few years or does not vary.

    Attributes
    ----------
    sites_ : Index
        The fitted sites, without any that were dropped.
    covariate_means_ : dict
        Where each covariate is centred: its mean over the years with data, or over the sites.
    log_likelihood_ : float
        The total over sites and years, without the prior.
    converged_ : bool
        False if some site has no regular maximum; `summary` says which.

    Notes
    -----
    Changing any parameter forgets the fit.
    """

    def __init__(
        self,
        location: Parameter = None,
        scale: Parameter = None,
        shape: Parameter = None,
        *,
        extreme: Literal["max", "min"] = "max",
        resolution: float | None = None,
        sites: pd.DataFrame | ArrayLike | None = None,
        covariates: pd.DataFrame | None = None,
        scale_link: Literal["log", "linear"] = "log",
        shape_prior: tuple[float, float] | None = None,
        method: Literal["likelihood", "l-moments"] = "likelihood",
        on_unusable: Literal["raise", "drop"] = "raise",
    ) -> None:
        self.location = location
        self.scale = scale
        self.shape = shape
        self.extreme = extreme
        self.resolution = resolution
        self.sites = sites
        self.covariates = covariates
        self.scale_link = scale_link
        self.shape_prior = shape_prior
        self.method = method
        self.on_unusable = on_unusable

    def fit(self, X: Any, y: None = None) -> Self:
        """Estimate what is not given, from years by sites with NaN for missing values."""
        self._fit(X, None)
        return self

    def _fit(self, X: Any, start: Self | None) -> None:
        formula, blocks = formula_of(self), as_blocks(X)
        cells.require_years(formula, blocks)
        if not cells.has_names(blocks) and formula.named_sites is not None:
            blocks = blocks.matched(formula.named_sites, "the margin's arguments")
        with one_blas_thread():
            record = Record.from_blocks(blocks.values, blocks.years, blocks.sites)
            record = usable_sites(formula, record, drop=self.on_unusable == "drop")
            if formula.terms:
                warn_of_outliers(record)
            origin = learn_origin(record, formula.resolution) if formula.resolution else 0.0
            likelihood, units = standardise(formula, record)
            warm = None if start is None else start._warm_start(formula, record, units)
            estimates = estimate(likelihood, self.method, warm)
            warn_of_doubts(likelihood, estimates, record.sites)
        self._data_ = pd.DataFrame(blocks.values, blocks.years, blocks.sites, copy=True)
        self._unit_ = _stated_unit(X)
        self._origin_ = origin
        self._keep(formula, record, units, estimates)

    def _warm_start(self, formula: Formula, record: Record, units: Units) -> Floats | None:
        """These estimates in the units of a new fit, if they cover its sites."""
        if not access.has_data(self):
            return None
        rows = self.sites_.get_indexer(record.sites)
        if (rows < 0).any():
            return None
        coefficients = self._coefficients_.to_numpy()[rows]
        for slope, term in enumerate(formula.terms):
            if term.covariate is not None:
                shift = units.means[term.covariate] - self.covariate_means_[term.covariate]
                coefficients[:, formula.intercept[term.parameter]] += coefficients[:, slope] * shift
        return units.standard(coefficients)

    def _keep(self, formula: Formula, record: Record, units: Units, estimates: Estimates) -> None:
        """Store estimates on the scale of the data: a row a site, with shared ones repeated."""
        self._coefficients_ = pd.DataFrame(
            units.natural(estimates.coefficients), record.sites, formula.labels, copy=False
        )
        self._covariance_ = units.natural_covariance(estimates.covariance)
        self._status_: list[str] = estimates.status.tolist()
        self.covariate_means_ = units.means
        self.log_likelihood_ = float(
            estimates.log_likelihood.sum() + record.count @ units.log_jacobian
        )

    @property
    def sites_(self) -> pd.Index:
        """The fitted sites, without any that were dropped."""
        return self._coefficients_.index

    @property
    def converged_(self) -> bool:
        """Whether every site reached a regular maximum."""
        return HELD not in self._status_ and FAILED not in self._status_

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        return len(self._data_.columns)

    def __sklearn_is_fitted__(self) -> bool:
        given = (isinstance(getattr(self, name), Real | pd.Series) for name in PARAMETERS)
        return access.has_data(self) or all(given)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The sites that `transform` keeps, as text."""
        return np.array([str(site) for site in self._sites(None)], dtype=object)

    def transform(self, X: Any, at: At = None) -> Any:
        """``(1 + shape * (x - location) / scale) ** (1 / shape)``, which is unit Fréchet.

        Each row is taken in its own year unless `at` names a period. The most extreme readings
        get the largest values, for minima too. A rounded reading gets the middle of its
        interval's probability. Results are kept within 0.02 and 1e6, with a warning, so that
        readings outside the support stay finite. Dropped sites are left out.
        """
        blocks, law = cells.with_law(self, X, at)
        return blocks.like(cells.frechet_cells(blocks, law))

    def inverse_transform(self, Z: Any, at: At = None) -> Any:
        """Readings from unit Fréchet values; rounded if there is a `resolution`."""
        blocks, law = cells.with_law(self, Z, at, drop=False)
        _refuse_cells(blocks, blocks.values <= 0, "A unit Fréchet value must be positive")
        return blocks.like(law.reading(law.level(1 / blocks.values)))

    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> Any:
        """Readings of shape (n_samples, n_sites), with sites independent of each other.

        They are rounded if there is a `resolution`, and a DataFrame if the sites have names.
        """
        sites = self._sites(None)
        law = access.law_at(self, at, sites)
        size = (check_count("n_samples", n_samples), len(sites))
        (generator,) = spawn_generators(random_state, 1)
        readings = law.reading(law.level(generator.standard_exponential(size)))
        return readings if cells.are_positions(sites) else pd.DataFrame(readings, columns=sites)

    def score_samples(self, X: Any) -> Any:
        """Each year's log-likelihood, summed over the sites that have a reading.

        With a `resolution` it is a log probability. A reading outside the support, or all but
        so, gets a finite penalty that grows with its distance, and a warning.
        """
        blocks, log_density = cells.log_density_cells(self, X)
        return blocks.by_block(log_density.sum(axis=1), "log_likelihood")

    def cdf(self, level: Any, at: At = None) -> Any:
        """``P(M <= level)``, for the unrounded extreme, whether a maximum or a minimum.

        A number gives a Series by site, and a list of numbers a row for each. A Series by site
        gives each site its own level. Data in the form of `X` are taken cell by cell.
        """
        blocks, law, wrap = tables.spread_over_sites(self, level, at, self._sites(None))
        rate = law.rate(blocks.values)
        return wrap(np.exp(-rate) if law.sign > 0 else -np.expm1(-rate))

    def quantile(self, probability: Any, at: At = None) -> Any:
        """The inverse of `cdf`, in the same forms."""
        blocks, law, wrap = tables.spread_over_sites(self, probability, at, self._sites(None))
        values = blocks.values
        _refuse_cells(blocks, (values < 0) | (values > 1), "A probability must be from 0 to 1")
        with np.errstate(divide="ignore"):
            return wrap(law.level(-np.log(values) if law.sign > 0 else -np.log1p(-values)))

    def parameters(self, at: At = None, sites: access.Sites | None = None) -> pd.DataFrame:
        """The location, scale and shape at each site.

        Parameters
        ----------
        at : number or dict, optional
            The period; needed if a parameter changes with the year.
        sites : list of names or DataFrame, optional
            The fitted sites by default. If all that is estimated is `Pooled`, they may be sites
            without a record: from the margin's `sites`, or a table of new ones.
        """
        prediction = access.predict_at(self, at, self._sites(sites))
        columns = {name: getattr(prediction.law, name)[0] for name in PARAMETERS}
        return pd.DataFrame(columns, prediction.sites.rename("site"))

    def summary(self) -> pd.DataFrame:
        """Each estimated coefficient's ``estimate``, ``std_error`` and a ``note`` of any doubt.

        The index is site and parameter. Shared coefficients come first, under ``"(pooled)"``.
        An intercept is the parameter's value at `covariate_means_`.
        """
        return tables.summary(self)

    def return_level(
        self,
        period: ArrayLike,
        at: At = None,
        confidence: float | None = None,
        *,
        interval: Literal["delta", "profile"] = "delta",
        sites: access.Sites | None = None,
    ) -> pd.DataFrame:
        """The level passed with probability ``1 / period`` in a year: from above, for minima.

        Parameters
        ----------
        period : number or list of numbers
            In years, above 1.
        at, sites
            As in `parameters`.
        confidence : float, optional
            The coverage of the intervals, such as 0.95.
        interval : {"delta", "profile"}
            The profile likelihood is slower, and follows the skew of the uncertainty. It needs
            sites fitted one by one, by likelihood.

        Returns
        -------
        DataFrame
            Indexed by site and period: ``level``, and with `confidence` ``lower`` and ``upper``.
        """
        return return_levels(self, period, at, confidence, interval, self._sites(sites))

    def trend_test(self) -> pd.DataFrame:
        """By site: the least-squares ``slope`` on the year, its ``std_error`` and ``p_value``."""
        return diagnostics.trend_test(self)

    def autocorrelation(self, lags: int = 5) -> pd.DataFrame:
        """By site: the correlation of the residuals at ``lag_1``, ``lag_2`` and so on, in years.

        ``band`` is the size that a lag passes by chance one time in twenty, and ``p_value`` is
        that of the Ljung-Box test of all the lags.
        """
        return diagnostics.autocorrelation(self, check_count("lags", lags))

    def goodness_of_fit(self, *, n_resamples: int = 199, random_state: Seed = 0) -> pd.DataFrame:
        """By site: the ``anderson_darling`` statistic and its ``p_value``.

        The p-value comes from refits to records drawn from the margin, so that it allows for
        estimation, rounding and gaps. It is at least ``1 / (n_resamples + 1)``.
        """
        n_resamples = check_count("n_resamples", n_resamples)
        return diagnostics.goodness_of_fit(self, n_resamples, random_state)

    def _sites(self, sites: access.Sites | None) -> access.Sites:
        if sites is not None:
            return [sites] if isinstance(sites, str | Integral) else sites
        known = access.margin_sites(self)
        return pd.RangeIndex(1) if known is None else known


def _refuse_cells(blocks: Blocks, wrong: np.ndarray, rule: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"{rule}, got {blocks.values[row, column]:g} at {blocks.describe(row, column)}."
        )


def _stated_unit(X: Any) -> str | None:
    """The unit that `block_maxima` noted on its table, for the axes of plots."""
    unit = getattr(X, "attrs", {}).get("units")
    return unit if isinstance(unit, str) else None
