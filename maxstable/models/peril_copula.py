"""Several perils' copulas, joined through their normal scores."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from scipy.linalg import polar
from scipy.special import ndtri

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.copula_families import GAUSSIAN_PAIRS
from maxstable.dependence.family import Copula, Family

#: Years matched at once. A power of two; the more, the closer each finds its match.
_POOL = 2**14
#: A smaller share of the largest stake would be lost to rounding errors.
_LEAST_STAKE = 1e-4


@attrs.frozen(eq=False)
class OnePeril:
    """A copula whose pairs are all of one family."""

    copula: Copula

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`."""
        return self.copula.batch_size

    def pair_laws(
        self, first: Indices, second: Indices
    ) -> Iterator[tuple[Indices, Floats, Family]]:
        """Some pairs as one group: their places among the pairs, separations and family."""
        if len(first):
            copula = self.copula
            # With many contracts to a site, the same pairs come up again and again.
            if len(first) > len(copula.sites) ** 2:
                separation = copula.separations()[first, second]
            else:
                separation = copula.separation(first, second)
            yield np.arange(len(first)), separation, copula.family

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for unit Fréchet years."""
        return self.copula.draw(n, rng, floor)

    def take(self, sites: Indices) -> Self:
        """The copula of some of the sites."""
        return type(self)(self.copula.take(sites))

    def repaired(self, stakes: Floats) -> Self:
        """The copula itself, which is valid."""
        return self


@attrs.frozen(eq=False, slots=False)
class PerilCopula:
    """Each peril keeps its own copula, and two sites of different perils have a Gaussian one.

    The law of a pair does not depend on the other sites. Draws do: the correlations were estimated
    apart, so they may not form a valid matrix, and only Gaussian copulas follow the scores exactly.

    Attributes
    ----------
    copulas, positions : list
        For each peril: its copula, and where its sites are among all.
    between : ndarray
        The correlations of normal scores, sites by sites. Those within a peril are not read.
    weights : ndarray
        For each site. Draws keep the links between the heaviest sites best.
    """

    copulas: Sequence[Copula]
    positions: Sequence[Indices]
    between: Floats
    weights: Floats

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`."""
        return _POOL

    def pair_laws(
        self, first: Indices, second: Indices
    ) -> Iterator[tuple[Indices, Floats, Family]]:
        """Some pairs of sites in groups: their places among the pairs, separations and family."""
        across = np.ones(len(first), dtype=bool)
        for copula, positions in zip(self.copulas, self.positions, strict=True):
            within = np.flatnonzero(np.isin(first, positions) & np.isin(second, positions))
            across[within] = False
            local = (np.searchsorted(positions, sites[within]) for sites in (first, second))
            for pairs, separation, family in OnePeril(copula).pair_laws(*local):
                yield within[pairs], separation, family
        if across.any():
            rho = self.between[first[across], second[across]]
            yield np.flatnonzero(across), 1 - rho, GAUSSIAN_PAIRS

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Unit Fréchet years."""
        pool = max(_POOL, 1 << (n - 1).bit_length())
        scores = rng.standard_normal((pool, len(self._factor))) @ self._factor.T
        years = np.empty((n, len(self._factor)))
        for copula, own, within in zip(self.copulas, self.positions, self._within, strict=True):
            frechet = copula.from_normal(scores[:n, own])
            if frechet is None:
                drawn = copula.draw(pool, rng)
                frechet = _matched(drawn, scores[:, own], within, self.weights[own])[:n]
            years[:, own] = frechet
        return years

    def take(self, sites: Indices) -> "OnePeril | PerilCopula":
        """The copula of some of the sites."""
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
        """The nearest valid copula, which is truest at the sites with the largest `stakes`."""
        weights = np.sqrt(np.maximum(stakes / (stakes.max() or 1), _LEAST_STAKE))
        factor = self._nearest_factor(weights)
        return attrs.evolve(self, between=factor @ factor.T, weights=weights)

    @cached_property
    def _within(self) -> list[Floats]:
        """Each peril's correlations, from the chance that two sites are both below their medians.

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
        """A square root of all correlations, with those between perils cut to what is possible.

        It is that of the nearest valid matrix in weighted least squares, with each peril's rows
        then replaced by the nearest that have its own correlations (orthogonal Procrustes).
        """
        target, weights = self.between.copy(), weights[:, None]
        for own, within in zip(self.positions, self._within, strict=True):
            target[np.ix_(own, own)] = within
        factor = _power(weights * target * weights.T, 0.5)
        for own, within in zip(self.positions, self._within, strict=True):
            root = _power(within, 0.5)
            factor[own] = root @ polar(root @ (weights[own] * factor[own]))[0]
        return factor


def valid_correlation(matrix: Floats) -> Floats:
    """A correlation matrix close to one whose entries were estimated apart."""
    valid = _power(matrix, 1)
    return valid / np.sqrt(np.outer(valid.diagonal(), valid.diagonal()))


def _power(matrix: Floats, exponent: float) -> Floats:
    """A power of a symmetric matrix, without its eigenvalues at or below zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def _matched(frechet: Floats, scores: Floats, correlation: Floats, weights: Floats) -> Floats:
    """The same years, each moved to the row whose `scores` are most like its own.

    Both sets are halved again and again at the median of a weighted principal component, until
    each part is one year. A mere change of order leaves the peril's own copula exact.
    """
    variances, axes = np.linalg.eigh(correlation * np.outer(weights, weights))
    axes *= weights[:, None]
    own = ndtri(np.exp(-1 / frechet).clip(1e-12, 1 - 1e-12))
    components = np.array([own @ axes, scores @ axes])
    order = np.tile(np.arange(len(frechet)), (2, 1, 1))
    while order.shape[2] > 1:
        widest = variances.argmax()
        variances[widest] /= 3  # About what a halving leaves.
        keys = components[[[[0]], [[1]]], order, widest]
        order = np.take_along_axis(order, keys.argsort(axis=2), axis=2)
        order = order.reshape(2, 2 * order.shape[1], -1)
    moved = np.empty_like(frechet)
    moved[order[1].ravel()] = frechet[order[0].ravel()]
    return moved
