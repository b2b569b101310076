"""The estimator that every family of max-stable processes shares."""

from typing import Any, ClassVar, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.checks import check_count, check_number
from maxstable._core.estimator import DensityEstimator
from maxstable._core.messages import listing, warn
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import Seed
from maxstable.dependence.doubts import check_overlap, doubtful_estimates, warn_if_far_pairs_misfit
from maxstable.dependence.family import Family
from maxstable.dependence.field import Field
from maxstable.dependence.fitting import fit_pairs
from maxstable.dependence.frechet import check_frechet
from maxstable.dependence.geometry import Geometry, Lags
from maxstable.dependence.likelihood import PairLikelihood
from maxstable.dependence.network import Network
from maxstable.dependence.newton import Maximum
from maxstable.dependence.pairs import Pairs, PairWeights, choose_pairs
from maxstable.dependence.sandwich import Sandwich, sandwich
from maxstable.dependence.search_space import SearchSpace
from maxstable.dependence.spatial_model import check_distances
from maxstable.exceptions import DataWarning, FitWarning, InputError


class MaxStableProcess(DensityEstimator):
    """``P(Z1 <= z1, Z2 <= z2) = exp(-V(z1, z2))`` for unit Fréchet data at any two sites.

    The base of the families. It maximises the sum over years and pairs of sites of the log of the
    pair's density. A parameter that is given is fixed; with all given, `fit` is not needed.

    Parameters
    ----------
    sites : DataFrame or array of shape (K, d)
        Indexed by site name, with columns ``x`` and ``y`` (any unit of length) or else ``lon``
        and ``lat`` (degrees; distances are then chords, in km). It may list more sites than the
        data have. An array is matched to the data by position.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood, and of `score`.
    pair_weights : callable or DataFrame, optional
        Weights in the likelihood: a function of an array of distances, or sites by sites.
        Only their ratios count: the largest is scaled to 1.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib. Results do not depend on it.

    Attributes
    ----------
    sites_ : Index
        The sites of the fitted data.
    log_likelihood_ : float
        The total over pairs and years.
    clic_ : float
        ``-2 log_likelihood_ + 2 tr(J H⁻¹)``; lower is better.
    converged_ : bool
    """

    _family_type: ClassVar[type[Any]]

    def __init__(
        self,
        sites: Any,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        self.sites = sites
        self.max_distance = max_distance
        self.pair_weights = pair_weights
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: None = None) -> Self:
        """Estimate the parameters left ``None`` from unit Fréchet data, years by sites."""
        self._fit(X, None)
        return self

    def score_samples(self, X: Any) -> Any:
        """For each year, the sum over pairs of sites of the log density."""
        blocks = as_blocks(X)
        likelihood = self._scored(blocks)
        scores = likelihood.by_year(self._known_family()) + likelihood.frechet_terms()
        return blocks.by_block(scores, "log_likelihood")

    def sample(self, n_samples: int, *, random_state: Seed = None, sites: Any = None) -> Any:
        """Draw exact unit Fréchet years.

        Parameters
        ----------
        sites : list of names, DataFrame or (K, d) array, optional
            Some of the process's own sites, or the coordinates of new ones, such as a grid.
            By default the fitted sites, or all sites before a fit.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, K)
            An array when the sites have no names.
        """
        n_samples = check_count("n_samples", n_samples)
        network = self._network()
        field = Field(self._known_family(), network.geometry(sites))
        years = field.sample(n_samples, random_state, self.n_jobs)
        if sites is None:
            named = network.named
        else:
            named = isinstance(sites, pd.DataFrame) or np.ndim(sites) == 1
        return pd.DataFrame(years, columns=field.sites, copy=False) if named else years

    def extremal_coefficient(
        self, distance: ArrayLike | None = None, *, angle: float | None = None
    ) -> Any:
        """``theta = V(1, 1)``: 1 for complete dependence, 2 for independence.

        Parameters
        ----------
        distance : array_like, optional
            Without it, the result is a DataFrame of sites by sites.
        angle : float, optional
            The direction, in degrees anticlockwise from the x axis (east). Without it, an
            anisotropic process gives the mean over directions.
        """
        family = self._known_family()
        if distance is None:
            field = Field(family, self._network().geometry())
            every = np.arange(len(field.sites))
            theta = 2 - field.overlap(1.0, 1.0, field.separation(every[:, None], every))
            np.fill_diagonal(theta, 1.0)
            return pd.DataFrame(theta, index=field.sites, columns=field.sites)
        lengths = check_distances(distance)[..., None]
        offsets = [lengths]
        if family.directed and self._network().geometry().dimension > 1:
            turns = np.arange(0, 180, 2.0) if angle is None else [check_number("angle", angle)]
            offsets = [lengths * np.cos(np.radians(turns)), lengths * np.sin(np.radians(turns))]
        separation = family.separation(Lags.from_offsets(offsets, distinct=lengths > 0))
        return 2 - family.overlap(1.0, 1.0, separation).mean(axis=-1)

    def summary(self) -> pd.DataFrame:
        """The estimated parameters, with sandwich standard errors.

        An error is NaN where none holds, and `fit` has warned why: on a bound, along a flat
        likelihood, or without convergence. Margins are taken as known, unless fitted jointly.
        """
        if not self._is_fitted:
            raise NotFittedError(f"This {type(self).__name__} has no estimates yet; call fit.")
        errors = np.sqrt(np.diagonal(self._estimate_covariance_))
        names = pd.Index(list(self._estimates_), name="parameter")
        columns = {"estimate": list(self._estimates_.values()), "std_error": errors}
        return pd.DataFrame(columns, index=names, dtype=float)

    def __sklearn_is_fitted__(self) -> bool:
        return self._is_fitted or not self._template().missing()

    # The parameters, as given and as fitted.

    def _template(self) -> Family:
        if not hasattr(self, "_family_type"):
            raise TypeError(
                "MaxStableProcess is only the base of the families. Use one of them, such as "
                "BrownResnickProcess(sites)."
            )
        names = attrs.fields_dict(self._family_type)
        given = {name: getattr(self, name) for name in names}
        return self._family_type(
            **{name: self._defaults.get(name) if v is None else v for name, v in given.items()}
        )

    def _known_family(self) -> Family:
        if self._is_fitted:
            names = attrs.fields_dict(self._family_type)
            return self._family_type(**{name: getattr(self, f"{name}_") for name in names})
        family = self._template()
        if family.missing():
            raise NotFittedError(
                f"This {type(self).__name__} has no value for {listing(family.missing())}; "
                "call fit, or give every parameter."
            )
        return family

    def _given_network(self) -> Network:
        return Network.given(self.sites)

    def _network(self) -> Network:
        return Network(**self._network_) if self._is_fitted else self._given_network()

    @property
    def _is_fitted(self) -> bool:
        return hasattr(self, "_network_")

    # Fitting and scoring.

    def _pairs(self, geometry: Geometry) -> tuple[Pairs, Pairs]:
        """The pairs of the likelihood, and those left out because their sites are at one place."""
        pairs = choose_pairs(geometry, self.max_distance, self.pair_weights)
        together = pairs.distance <= 1e-12 * np.abs(geometry.points).max()
        return pairs[~together] if together.any() else pairs, pairs[together]

    def _likelihood(self, blocks: Blocks) -> PairLikelihood:
        network = self._network()
        geometry = network.geometry(network.columns_of(blocks))
        return PairLikelihood(blocks.values, geometry, self._pairs(geometry)[0], self.n_jobs)

    def _scored(self, blocks: Blocks) -> PairLikelihood:
        likelihood = self._likelihood(blocks)
        check_frechet(blocks, fitting=False)
        self._require_pairs(likelihood)
        return likelihood

    def _require_pairs(self, likelihood: PairLikelihood) -> None:
        if len(likelihood.geometry.names) == 1:
            raise InputError(
                "A process needs at least 2 sites, and X has 1 (n_features=1). For one site, "
                "GEVMargin alone is the model."
            )
        if not len(likelihood.pairs):
            raise InputError(
                "No two sites are left to pair: they must be at different places, within "
                f"max_distance ({self.max_distance}), and have a positive weight."
            )

    def _search_space(self, likelihood: PairLikelihood) -> SearchSpace:
        template = self._template()
        if not template.missing():
            return SearchSpace(template, [])
        self._require_pairs(likelihood)
        typical = float(np.median(likelihood.pairs.distance))
        return SearchSpace(template, template.unknowns(typical, likelihood.geometry.dimension))

    def _fit(self, X: Any, start: Self | None) -> None:
        blocks = as_blocks(X)
        # The data of a refit are laid out as those of `start`, even if they have lost their names.
        network = (self._given_network() if start is None else start._network()).fitted_to(blocks)
        geometry = network.geometry()
        check_frechet(blocks, fitting=True)
        pairs, together = self._pairs(geometry)
        if len(together):
            warn(
                DataWarning(
                    f"These sites are at one place: {together.describe(geometry.names)}. Such "
                    "pairs are left out of the likelihood, and without a nugget a process takes "
                    "them to be completely dependent."
                )
            )
        likelihood = PairLikelihood(blocks.values, geometry, pairs, self.n_jobs)
        space = self._search_space(likelihood)
        if space.template.directed:
            geometry.warn_if_plane_distorts()
        if space.unknowns:
            check_overlap(likelihood)
        with one_blas_thread():
            maximum = fit_pairs(likelihood, space, None if start is None else start._known_family())
            if space.unknowns:
                warn_if_far_pairs_misfit(
                    likelihood, space.family(maximum.point), type(self).__name__
                )
            total = maximum.expansion.value + float(likelihood.frechet_terms().sum())
            errors = sandwich(maximum)
        self._adopt(space, maximum, errors, total)
        self._network_ = attrs.asdict(network, recurse=False)
        self.sites_ = geometry.names
        self.n_features_in_ = len(blocks.sites)

    def _adopt(self, space: SearchSpace, maximum: Maximum, errors: Sandwich, total: float) -> None:
        """Keep the result of a search, and warn of what it leaves in doubt."""
        estimates, jacobian = space.estimates(maximum.point)
        covariance = jacobian @ errors.covariance @ jacobian.T
        no_error = np.zeros(len(estimates), dtype=bool)
        for doubtful, reason in doubtful_estimates(maximum, errors):
            affected = (jacobian[:, doubtful] != 0).any(axis=1)
            no_error |= affected
            if affected.any():
                shown = np.array([f"{name} = {value:.4g}" for name, value in estimates.items()])
                warn(FitWarning(f"{type(self).__name__} ({', '.join(shown[affected])}): {reason}"))
        covariance[no_error] = covariance[:, no_error] = np.nan
        for name, value in vars(space.family(maximum.point)).items():
            setattr(self, f"{name}_", value)
        self._estimates_, self._estimate_covariance_ = estimates, covariance
        self.log_likelihood_ = total
        self.clic_ = -2 * total + 2 * errors.penalty
        self.converged_ = maximum.converged
