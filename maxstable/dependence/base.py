"""The base estimator of all max-stable processes and copulas."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import DensityEstimator, fit_of
from maxstable._core.findings import Finding
from maxstable._core.messages import check_draws, check_number, listing
from maxstable._core.progress import working
from maxstable._core.typing import Coordinates, Data, Floats, Labelled, Seed, Sites
from maxstable.dependence.correlation import check_distances
from maxstable.dependence.family import Copula
from maxstable.dependence.fitting import FittedProcess, ProcessDesign, ProcessEstimates
from maxstable.dependence.sites import Lags, Network, PairWeights, is_list_of_names
from maxstable.exceptions import InputError

#: One year's values by site: named, or one for each site in order.
OneYear: TypeAlias = Mapping[Hashable, float] | pd.Series | pd.DataFrame | ArrayLike


def as_one_year(given: OneYear, sites: pd.Index | None) -> pd.Series:
    """Return the argument ``given`` as a Series by site. An array is matched to `sites`."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).to_frame("given").T
    if np.all(pd.isna(given)):
        raise InputError("given has no value; leave it out to draw unconditional years.")
    blocks = as_blocks(given if isinstance(given, pd.DataFrame) else np.atleast_2d(given))
    if len(blocks.years) != 1:
        raise InputError(f"given must hold one year, by site; it has {len(blocks.years)} rows.")
    if not blocks.labelled and sites is not None:
        blocks = blocks.matched(sites, "the model")
    return pd.Series(blocks.values[0], blocks.sites).dropna()


class MaxStableProcess(DensityEstimator[FittedProcess]):
    """Base class of the max-stable processes, and of the copulas that are not max-stable.

    For unit Fréchet data at any two sites, ``P(Z1 <= z1, Z2 <= z2) = exp(-V(z1, z2))``. `fit`
    maximises the pairwise likelihood: the sum, over years and pairs of sites, of the log of the
    pair's density. A parameter that is given is held fixed. If all are given, `fit` is not needed.

    Parameters
    ----------
    sites : DataFrame or array of shape (K, d)
        Coordinates, indexed by site name, with columns ``x`` and ``y`` (any unit of length) or else
        ``lon`` and ``lat`` (degrees; distances are then chords, in km). It may list more sites than
        the data have. An array is matched to the data by position.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood, and of `score`.
    pair_weights : callable or DataFrame, optional
        Weights in the likelihood: a function of an array of distances, or a table of sites by
        sites. Only their ratios matter: the largest is scaled to 1.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib. Results do not depend on it.

    Attributes
    ----------
    sites_ : Index
        The sites of the fitted data.
    log_likelihood_ : float
        The pairwise log-likelihood, summed over pairs and years.
    clic_ : float
        The composite likelihood information criterion (CLIC), ``-2 log_likelihood_ + 2 tr(J H⁻¹)``.
        Lower is better.
    converged_ : bool
        Whether the optimiser converged to a maximum.
    findings_ : tuple of Finding
        The warnings raised by the fit.

    References
    ----------
    Padoan, Ribatet and Sisson, *Likelihood-based inference for max-stable processes* (2010).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> process = ms.BrownResnickProcess(book.sites).fit(frechet)
    >>> isinstance(process, ms.MaxStableProcess), list(process.summary().index)
    (True, ['range', 'smooth'])
    """

    _family_type: ClassVar[type[Any]]

    def __init__(
        self,
        sites: Coordinates | None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        self.sites = sites
        self.max_distance = max_distance
        self.pair_weights = pair_weights
        self.n_jobs = n_jobs

    @working("Scoring")
    def score_samples(self, X: Data) -> Labelled:
        """Return each year's log density, summed over pairs of sites.

        Parameters
        ----------
        X : DataFrame or array
            Unit Fréchet data, years by sites, with NaN for missing values.

        Returns
        -------
        Series or ndarray of shape (n_years,)
            The pairwise log-likelihood of each year.
        """
        blocks, process = as_blocks(X), self._current()
        likelihood = process.likelihood_to_score(blocks)
        scores = likelihood.by_year(process.family) + likelihood.frechet_terms()
        return blocks.by_block(scores, "log_likelihood")

    @working("Sampling")
    def sample(
        self,
        n_samples: int,
        *,
        random_state: Seed = None,
        sites: Sites | Coordinates | None = None,
        given: OneYear | None = None,
    ) -> Labelled:
        """Simulate years of unit Fréchet values exactly.

        Parameters
        ----------
        n_samples : int
            The number of years to draw.
        random_state : int or Generator, optional
            The seed, for reproducible draws.
        sites : list of names, DataFrame or (K, d) array, optional
            Some of the process's own sites, or the coordinates of new ones, such as a grid.
            By default the fitted sites, or all sites before a fit.
        given : dict or Series, optional
            Unit Fréchet values to condition on, at some of the process's own sites. Every simulated
            year has these values; NaN is ignored. Only `GaussianCopula` and `StudentCopula` support
            it. To condition on observations in their own units, use `MaxStableModel.sample`.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, K)
            The simulated years by sites; an array when the sites have no names.
        """
        process = self._current()
        network = process.network
        geometry = network.geometry(sites)
        n_samples = check_draws("n_samples", n_samples, len(geometry.names))
        if given is None:
            years = Copula(process.family, geometry).sample(n_samples, random_state, self.n_jobs)
        else:
            copula, values = process.conditioned(sites, as_one_year(given, network.sites))
            years = copula.sample(n_samples, random_state, self.n_jobs, values)
            years = years[:, : len(geometry.names)]
        if sites is None:
            named = network.named
        else:
            named = isinstance(sites, pd.DataFrame) or is_list_of_names(sites)
        return pd.DataFrame(years, columns=geometry.names, copy=False) if named else years

    def extremal_coefficient(
        self, distance: ArrayLike | None = None, *, angle: float | None = None
    ) -> pd.DataFrame | Floats:
        """Return the extremal coefficient: 1 for complete dependence, 2 for independence.

        It is ``theta = V(1, 1)``. Under a copula that is not max-stable, ``V`` changes with the
        level. The result is then the average over levels that the F-madogram estimates,
        ``1 / ∫ C(t, t) dt - 1``.

        Parameters
        ----------
        distance : array_like, optional
            The distances at which to evaluate it. By default, those between the process's sites.
        angle : float, optional
            The direction, in degrees anticlockwise from the x axis (east). Without it, an
            anisotropic process gives the mean over directions.

        Returns
        -------
        ndarray or DataFrame
            An array shaped like `distance`, or without it a DataFrame of sites by sites.
        """
        process = self._current()
        family = process.family
        if distance is None:
            copula = Copula(family, process.network.geometry())
            theta = family.extremal_coefficient(copula.separations())
            np.fill_diagonal(theta, 1.0)
            return pd.DataFrame(theta, index=copula.sites, columns=copula.sites)
        lengths = check_distances(distance)[..., None]
        offsets = [lengths]
        if family.anisotropic and process.network.geometry().dimension > 1:
            turns = np.arange(0, 180, 2.0) if angle is None else [check_number("angle", angle)]
            offsets = [lengths * np.cos(np.radians(turns)), lengths * np.sin(np.radians(turns))]
        separation = family.separation(Lags.from_offsets(offsets, distinct=lengths > 0))
        return family.extremal_coefficient(separation).mean(axis=-1)

    def summary(self) -> pd.DataFrame:
        """Return the estimated parameters, with sandwich standard errors.

        A standard error is NaN if the estimate is on a bound, the likelihood is flat, or the fit
        did not converge; `fit` warns of each. Margins are treated as known, unless fitted jointly.

        Returns
        -------
        DataFrame
            One row per estimated parameter, with the columns ``estimate`` and ``std_error``.
        """
        if fit_of(self) is None:
            raise NotFittedError(f"This {type(self).__name__} has no estimates yet; call fit.")
        errors = np.sqrt(np.diagonal(self._estimates.covariance))
        names = pd.Index(list(self._estimates.values), name="parameter")
        columns = {"estimate": list(self._estimates.values.values()), "std_error": errors}
        return pd.DataFrame(columns, index=names, dtype=float)

    @property
    def sites_(self) -> pd.Index:
        """The sites of the fitted data."""
        return self._fitted.network.geometry().names

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        return len(self.sites_)

    @property
    def log_likelihood_(self) -> float:
        """The pairwise log-likelihood, summed over pairs and years."""
        return self._estimates.log_likelihood

    @property
    def clic_(self) -> float:
        """The information criterion ``-2 log_likelihood_ + 2 tr(J H⁻¹)``; lower is better."""
        return self._estimates.clic

    @property
    def converged_(self) -> bool:
        """Whether the optimiser converged to a maximum."""
        return self._estimates.converged

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The warnings raised by the fit."""
        return self._fitted.findings or ()

    @property
    def _estimates(self) -> ProcessEstimates:
        assert self._fitted.estimates is not None
        return self._fitted.estimates

    def _design(self) -> tuple[ProcessDesign, Network]:
        if not hasattr(self, "_family_type"):
            raise TypeError(
                "MaxStableProcess is only the base of the families. Use one of them, such as "
                "BrownResnickProcess(sites)."
            )
        given = {name: getattr(self, name) for name in attrs.fields_dict(self._family_type)}
        terms = {name: self._defaults.get(name) if v is None else v for name, v in given.items()}
        design = ProcessDesign(
            name=type(self).__name__,
            template=self._family_type(**terms),
            max_distance=self.max_distance,
            pair_weights=self.pair_weights,
            n_jobs=self.n_jobs,
        )
        return design, self._network()

    def _network(self) -> Network:
        return Network.given(self.sites)

    def _fit(self, X: Data) -> FittedProcess:
        return FittedProcess.fit(*self._design(), X)

    def _given(self) -> FittedProcess:
        design, network = self._design()
        if missing := design.template.missing():
            raise NotFittedError(
                f"This {design.name} has no value for {listing(missing)}; "
                "call fit, or give every parameter."
            )
        return FittedProcess(design=design, family=design.template, network=network)

    def _current(self) -> FittedProcess:
        # `n_jobs` may have changed since the fit.
        process = super()._current()
        return attrs.evolve(process, design=attrs.evolve(process.design, n_jobs=self.n_jobs))


def fitted_parameter(name: str) -> Any:
    """Return the property ``name_`` of a process, which gives that parameter's fitted value."""

    def fitted_value(self: Any) -> Any:
        return getattr(self._fitted.family, name)

    return property(fitted_value, doc=f"The fitted `{name}`.")
