"""Several perils' copulas, joined through their normal scores."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy.special import ndtri

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.copula import Copula
from maxstable.dependence.families.base import Family
from maxstable.dependence.families.elliptical import GAUSSIAN_PAIRS

#: Years matched at once. A power of two; the more, the closer each finds its match.
_POOL = 2**14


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


@attrs.frozen(eq=False, slots=False)
class PerilCopula:
    """Each peril keeps its own copula, and two sites of different perils have a Gaussian one.

    Attributes
    ----------
    copulas, positions : list
        For each peril: its copula, and where its sites are among all.
    between : ndarray
        The correlations of normal scores, sites by sites. Those within a peril are not read.
    """

    copulas: Sequence[Copula]
    positions: Sequence[Indices]
    between: Floats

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
            rho = (self._factor @ self._factor.T)[first[across], second[across]]
            yield np.flatnonzero(across), 1 - rho, GAUSSIAN_PAIRS

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Unit Fréchet years."""
        pool = max(_POOL, 1 << (n - 1).bit_length())
        scores = rng.standard_normal((pool, len(self._factor))) @ self._factor.T
        years = np.empty((n, len(self._factor)))
        for copula, own, within in zip(self.copulas, self.positions, self._within, strict=True):
            frechet = copula.from_normal(scores[:n, own])
            if frechet is None:
                frechet = _matched(copula.draw(pool, rng), scores[:, own], within)[:n]
            years[:, own] = frechet
        return years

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
        """A square root of all correlations, with those between perils cut to what can be."""
        blocks = [np.ix_(own, own) for own in self.positions]
        root, inverse, rescale = np.zeros((3, *self.between.shape))
        for block, within in zip(blocks, self._within, strict=True):
            root[block], inverse[block] = _power(within, 0.5), _power(within, -0.5)
        whitened = inverse @ self.between @ inverse
        for block, own in zip(blocks, self.positions, strict=True):
            whitened[block] = np.eye(len(own))
        valid = _power(whitened, 1)
        for block in blocks:
            rescale[block] = _power(valid[block], -0.5)
        return root @ rescale @ _power(valid, 0.5)


def valid_correlation(matrix: Floats) -> Floats:
    """A correlation matrix close to one whose entries were estimated apart."""
    valid = _power(matrix, 1)
    return valid / np.sqrt(np.outer(valid.diagonal(), valid.diagonal()))


def _power(matrix: Floats, exponent: float) -> Floats:
    """A power of a symmetric matrix, without its eigenvalues at or below zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def _matched(frechet: Floats, scores: Floats, correlation: Floats) -> Floats:
    """The same years, each moved to the row whose `scores` are most like its own.

    Both sets are halved again and again at the median of a principal component, until each part
    is one year. A mere change of order leaves the peril's own copula exact.
    """
    variances, axes = np.linalg.eigh(correlation)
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
