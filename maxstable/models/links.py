"""The dependence between perils: estimated cross-correlations, and the copula that joins them."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Self

import attrs
import numpy as np
import pandas as pd
from scipy.linalg import polar
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from maxstable._core.blocks import site_index
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import count_of, quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.dependence.copula_families import GAUSSIAN_PAIRS
from maxstable.dependence.family import Copula, Family
from maxstable.margins.fitted import normal_scores, readings_with_distribution
from maxstable.models.peril import Peril

#: Two perils with fewer years in common are taken as independent.
_FEWEST_YEARS = 10
_MAX_CORRELATION = 0.9999
#: Ranges to try, in multiples of the median distance.
_RANGE_MULTIPLES = 2.0 ** np.arange(-4, 2)

#: The number of years that are reordered at once: a power of two. More give closer matches.
_POOL_SIZE = 2**14
#: The floor on a site's stake relative to the largest, below which rounding errors dominate.
_LEAST_STAKE = 1e-4


@attrs.frozen(kw_only=True)
class CrossCorrelation:
    """``rho = everywhere + nearby * exp(-distance / range) + at_one_site * (the same site)``.

    Attributes
    ----------
    first, second : hashable
        The perils.
    n_years : int
        The number of years that they have in common.
    mean, std_error : float
        The mean correlation over pairs of sites, and its standard error, clustered by year.
    of_networks : float
        The correlation of the two networks' yearly means, and so of the errors of their trends.
    """

    first: Hashable
    second: Hashable
    n_years: int
    everywhere: float = 0.0
    nearby: float = 0.0
    range: float = 1.0
    at_one_site: float = 0.0
    mean: float = 0.0
    std_error: float = math.nan
    of_networks: float = 0.0

    def __call__(self, distance: Floats, same: Mask) -> Floats:
        """Return the correlation of some pairs of sites."""
        weights = [self.everywhere, self.nearby, self.at_one_site]
        return np.clip(
            _regressors(distance / self.range, same) @ weights, -_MAX_CORRELATION, _MAX_CORRELATION
        )


def lags_between(
    first: Peril, ours: Sequence[Hashable], second: Peril, theirs: Sequence[Hashable]
) -> tuple[Floats, Mask]:
    """Return the distances between two perils' sites, and which pairs are the same site.

    The distance is infinite unless both processes place their sites in the same coordinates.
    """
    same = site_index(theirs).get_indexer(site_index(ours))[:, None] == np.arange(len(theirs))
    networks = first.process.network, second.process.network
    one, other = (network.places for network in networks)
    if one is None or other is None or not one.columns.equals(other.columns):
        return np.full(same.shape, np.inf), same
    points = [
        network.geometry(network.from_margin(pd.Index(list(sites)))).points
        for network, sites in zip(networks, (ours, theirs), strict=True)
    ]
    distance = cdist(*points)
    return distance, distance == 0


def fit_cross_correlations(models: Mapping[Hashable, Peril]) -> tuple[CrossCorrelation, ...]:
    """Fit a `CrossCorrelation` to each pair of perils, by least squares on their common years."""
    if len(models) < 2:
        return ()
    scores = {name: _normal_scores(model) for name, model in models.items()}
    weights = {name: _site_weights(models[name], own.columns) for name, own in scores.items()}
    fits = []
    for first, second in combinations(models, 2):
        ours, theirs = scores[first].align(scores[second], join="inner", axis=0)
        fit = CrossCorrelation(first=first, second=second, n_years=len(ours))
        if len(ours) < _FEWEST_YEARS:
            warn(
                "fit.perils-share-few-years",
                f"{quoted(first)} and {quoted(second)} have {count_of(len(ours), 'year')} in "
                "common, so they are taken as independent, and the book's risk may be too low.",
                [first, second],
                f"Give them records that overlap by {_FEWEST_YEARS} years or more.",
                years=len(ours),
            )
        else:
            lags = lags_between(models[first], list(ours), models[second], list(theirs))
            x, y = _weighted_scores(ours, weights[first]), _weighted_scores(theirs, weights[second])
            fit = _least_squares(fit, x, y, *lags)
        fits.append(fit)
    return tuple(fits)


def _normal_scores(model: Peril) -> pd.DataFrame:
    """Return normal scores, years by sites. More extreme observations have higher scores.

    Ties take the middle of their probability, since random tie-breaking would weaken correlations.
    """
    with collect_findings():  # These warnings were raised when the model was fitted.
        readings, distribution = readings_with_distribution(
            model.margin, model.margin.record.to_frame(), None
        )
    normal = normal_scores(distribution.frechet(readings.values)).clip(-4, 4)
    scores = pd.DataFrame(normal, readings.years, readings.sites)
    placed = scores.loc[~scores.index.duplicated(), model.process.network.knows(scores.columns)]
    return placed.dropna(how="all")


def _site_weights(model: Peril, sites: pd.Index) -> Floats:
    """Return a weight for each site, which is near zero where most years have the same value."""
    record = model.margin.record.to_frame()
    tied = np.array([record[site].value_counts(normalize=True).max() for site in sites])
    return np.nan_to_num(1 - tied) ** 4


def _weighted_scores(table: pd.DataFrame, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted standardised scores, and the weights, with 0 for missing values."""
    scores = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    cells = np.isfinite(scores) * weights
    return np.where(cells > 0, scores, 0) * cells, cells


def _regressors(reach: Floats, same: Mask) -> Floats:
    return np.stack([np.ones(same.shape), np.exp(-reach), same], axis=-1)


def _least_squares(
    fit: CrossCorrelation,
    ours: tuple[Floats, Floats],
    theirs: tuple[Floats, Floats],
    distance: Floats,
    same: Mask,
) -> CrossCorrelation:
    """Return `fit` with its estimates at the best range, given two `_weighted_scores`."""
    (x, x_seen), (y, y_seen) = ours, theirs
    count = x_seen.T @ y_seen
    if not (paired := count > 0).any():
        return fit
    root = np.sqrt(count[paired])
    observed = (x.T @ y)[paired] / root
    apart = distance[np.isfinite(distance) & (distance > 0)]
    trials = []
    for reach in _RANGE_MULTIPLES * np.median(apart) if len(apart) else [1.0]:
        regressors = _regressors(distance[paired] / reach, same[paired]) * root[:, None]
        weights = np.linalg.lstsq(regressors, observed, rcond=1e-6)[0]
        trials.append((np.square(regressors @ weights - observed).sum(), reach, *weights))
    _, reach, everywhere, nearby, at_one_site = map(float, min(trials))

    x, y = x.sum(axis=1), y.sum(axis=1)
    products, pairs = x * y, x_seen.sum(axis=1) * y_seen.sum(axis=1)
    mean = products.sum() / pairs.sum()
    return attrs.evolve(
        fit,
        everywhere=everywhere,
        nearby=nearby,
        range=reach,
        at_one_site=at_one_site,
        mean=float(mean),
        std_error=float(np.linalg.norm(products - mean * pairs) / pairs.sum()),
        of_networks=float(
            np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -_MAX_CORRELATION, _MAX_CORRELATION)
        ),
    )


@attrs.frozen(eq=False)
class OnePeril:
    """The `Dependence` of a single peril, whose pairs are all of one family."""

    copula: Copula

    @property
    def batch_size(self) -> int:
        """The number of years to simulate in one call of `draw`."""
        return self.copula.batch_size

    def pair_families(
        self, first: Indices, second: Indices
    ) -> Iterator[tuple[Indices, Floats, Family]]:
        """Yield the positions, separations and family of all the pairs, as one group."""
        if len(first):
            copula = self.copula
            # With many contracts to a site, the same pairs come up again and again.
            if len(first) > len(copula.sites) ** 2:
                separation = copula.separations()[first, second]
            else:
                separation = copula.separation(first, second)
            yield np.arange(len(first)), separation, copula.family

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        return self.copula.draw(n, rng, floor)

    def take(self, sites: Indices) -> Self:
        """Return the copula of some of the sites."""
        return type(self)(self.copula.take(sites))

    def repaired(self, stakes: Floats) -> Self:
        """Return the copula itself, which is always valid."""
        return self


@attrs.frozen(eq=False, slots=False)
class PerilCopula:
    """The `Dependence` of several perils: each one's own copula, and Gaussian pairs between them.

    The distribution of a pair does not depend on the other sites, but simulated years do. The
    correlations were estimated separately, so they may not form a valid matrix, and only a Gaussian
    copula reproduces its normal scores exactly.

    Attributes
    ----------
    copulas, positions : list
        For each peril: its copula, and where its sites are among all.
    between : ndarray
        The correlations of normal scores, sites by sites. Those within a peril are not read.
    weights : ndarray
        One for each site. Simulation best preserves the correlations of the sites with most weight.
    """

    copulas: Sequence[Copula]
    positions: Sequence[Indices]
    between: Floats
    weights: Floats

    @property
    def batch_size(self) -> int:
        """The number of years to simulate in one call of `draw`."""
        return _POOL_SIZE

    def pair_families(
        self, first: Indices, second: Indices
    ) -> Iterator[tuple[Indices, Floats, Family]]:
        """Yield the positions, separations and family of each group of pairs with one family."""
        across = np.ones(len(first), dtype=bool)
        for copula, positions in zip(self.copulas, self.positions, strict=True):
            within = np.flatnonzero(np.isin(first, positions) & np.isin(second, positions))
            across[within] = False
            local = (np.searchsorted(positions, sites[within]) for sites in (first, second))
            for pairs, separation, family in OnePeril(copula).pair_families(*local):
                yield within[pairs], separation, family
        if across.any():
            rho = self.between[first[across], second[across]]
            yield np.flatnonzero(across), 1 - rho, GAUSSIAN_PAIRS

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of unit Fréchet values."""
        pool = max(_POOL_SIZE, 1 << (n - 1).bit_length())
        scores = rng.standard_normal((pool, len(self._factor))) @ self._factor.T
        years = np.empty((n, len(self._factor)))
        for copula, own, within in zip(self.copulas, self.positions, self._within, strict=True):
            frechet = copula.from_normal(scores[:n, own])
            if frechet is None:
                drawn = copula.draw(pool, rng)
                frechet = _reordered(drawn, scores[:, own], within, self.weights[own])[:n]
            years[:, own] = frechet
        return years

    def take(self, sites: Indices) -> "OnePeril | PerilCopula":
        """Return the copula of some of the sites."""
        copulas, positions = [], []
        for copula, own in zip(self.copulas, self.positions, strict=True):
            if len(kept := np.flatnonzero(np.isin(sites, own))):
                copulas.append(copula.take(np.searchsorted(own, sites[kept])))
                positions.append(kept)
        if len(copulas) == 1:
            return OnePeril(copulas[0])
        between = self.between[np.ix_(sites, sites)]
        return PerilCopula(copulas, positions, between, self.weights[sites])

    def repaired(self, stakes: Floats) -> Self:
        """Return the nearest valid copula, most accurate at the sites with the largest `stakes`."""
        weights = np.sqrt(np.maximum(stakes / (stakes.max() or 1), _LEAST_STAKE))
        factor = self._nearest_factor(weights)
        return attrs.evolve(self, between=factor @ factor.T, weights=weights)

    @cached_property
    def _within(self) -> list[Floats]:
        """Each peril's correlations, from the probability that two sites are below their medians.

        That is exact for a Gaussian or Student copula, and close for others.
        """
        matrices, median = [], np.full(1, math.log(2))
        for copula in self.copulas:
            overlap = copula.family.overlap(median, median, copula.separations())
            matrices.append(np.sin(np.pi / 2 * np.expm1(overlap)))
            np.fill_diagonal(matrices[-1], 1.0)
        return matrices

    @cached_property
    def _factor(self) -> Floats:
        return self._nearest_factor(self.weights)

    def _nearest_factor(self, weights: Floats) -> Floats:
        """Return a square root of the correlation matrix, made valid between perils.

        It is that of the nearest valid matrix in weighted least squares, with each peril's rows
        then replaced by the nearest that have its own correlations (orthogonal Procrustes).
        """
        target, weights = self.between.copy(), weights[:, None]
        for own, within in zip(self.positions, self._within, strict=True):
            target[np.ix_(own, own)] = within
        factor = _matrix_power(weights * target * weights.T, 0.5)
        for own, within in zip(self.positions, self._within, strict=True):
            root = _matrix_power(within, 0.5)
            factor[own] = root @ polar(root @ (weights[own] * factor[own]))[0]
        return factor


def valid_correlation(matrix: Floats) -> Floats:
    """Return a valid correlation matrix close to one whose entries were estimated separately."""
    valid = _matrix_power(matrix, 1)
    return valid / np.sqrt(np.outer(valid.diagonal(), valid.diagonal()))


def _matrix_power(matrix: Floats, exponent: float) -> Floats:
    """Return a power of a symmetric matrix, dropping its non-positive eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def _reordered(frechet: Floats, scores: Floats, correlation: Floats, weights: Floats) -> Floats:
    """Reorder simulated years so that each is in the row whose `scores` are most like its own.

    Both sets are split recursively at the median of a weighted principal component, until each
    part is one year. Reordering leaves the peril's own copula exact.
    """
    variances, axes = np.linalg.eigh(correlation * np.outer(weights, weights))
    axes *= weights[:, None]
    own = ndtri(np.exp(-1 / frechet).clip(1e-12, 1 - 1e-12))
    components = np.concatenate([own @ axes, scores @ axes]).T.copy()
    # The rows of `order` are the parts: first those of the years, then those of the scores.
    order = np.arange(2 * len(frechet)).reshape(2, -1)
    while order.shape[1] > 1:
        widest = variances.argmax()
        variances[widest] /= 3  # Roughly the variance left after a split at the median.
        ranked = components[widest].take(order).argsort(axis=1)
        ranked += np.arange(0, order.size, order.shape[1])[:, None]
        order = order.take(ranked).reshape(2 * len(order), -1)
    years, rows = order.reshape(2, -1)
    moved = np.empty_like(frechet)
    moved[rows - len(frechet)] = frechet[years]
    return moved
