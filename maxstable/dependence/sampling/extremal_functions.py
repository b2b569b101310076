"""Exact sampling by extremal functions (Dombry, Engelke and Oesting 2016), for any family."""

from itertools import pairwise

import numpy as np

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.sampling.gaussian import gaussian_factor


class ExtremalFunctionSampler(Sampler):
    """A sampler of a process whose storms (extremal functions) are transformed Gaussian fields.

    A height is a monotone function of a unit Fréchet value. The storm with height ``a`` at site
    ``j`` is ``a pull[j] + spread G - drift[j]``, where ``G = W - pull[j] W[j]`` and ``W`` has the
    given covariance. Site by site, storms are proposed in falling order of height, and kept unless
    they exceed the maximum at a site that is already finished.

    Parameters
    ----------
    pull, drift : ndarray of shape (K, K) or None
        None means all ones for `pull`, and all zeros for `drift`.
    separation : ndarray of shape (K, K)
        Any measure of how far apart the sites are: it sets the order of the work, and does not
        affect the distribution.
    source : str
        The model to name in the error if the covariance is not valid.
    """

    def __init__(
        self,
        covariance: Floats,
        pull: Floats | None,
        drift: Floats | None,
        separation: Floats,
        source: str,
    ) -> None:
        factor, pivots = gaussian_factor(covariance, source)
        self.order = order = _farthest_first(separation, pivots)
        square = np.ix_(order, order)
        self.factor = factor[order]
        # In this order the factor is a triangle: a band of sites needs only the first columns.
        self._is_triangle = len(pivots) > 0
        edges = np.linspace(0, len(order), min(len(order) // 100, 8) + 2).astype(int)
        self._bands = [
            (slice(start, stop), self.factor[start:stop, : stop if self._is_triangle else None].T)
            for start, stop in pairwise(edges)
        ]
        self.pull = np.broadcast_to(1.0, covariance.shape) if pull is None else pull[square]
        self.drift = np.broadcast_to(0.0, covariance.shape) if drift is None else drift[square]
        self.storms_at_once = max(2**16 // len(order), 128)
        count = int(np.clip(np.sqrt(len(order)) * 0.7, 2, 24))
        self._neighbours = [
            np.argsort(row[:site], kind="stable")[:count]
            for site, row in enumerate(separation[square])
        ]

    def height(self, frechet: Floats) -> Floats:
        """Convert unit Fréchet values to the storms' scale of height."""
        raise NotImplementedError

    def frechet(self, height: Floats) -> Floats:
        """Convert heights to unit Fréchet values."""
        raise NotImplementedError

    def spread(self, height: Floats, rng: np.random.Generator) -> Floats | None:
        """Draw the factor on the Gaussian part of each storm; None means 1."""
        return None

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        floor = np.zeros(len(self.order)) if floor is None else np.asarray(floor)[self.order]
        with np.errstate(divide="ignore", over="ignore"):
            base = self.height(floor)
        top = np.tile(base, (n, 1))
        finished = np.empty((len(base), n))
        for site in range(len(base)):
            self._finish(site, top, finished, rng)
            finished[site] = top[:, site]
        return self.in_given_order(np.where(top > base, self.frechet(top), floor))

    def in_given_order(self, values: Floats) -> Floats:
        """Put the columns back in the order of the caller's sites."""
        return values.take(np.argsort(self.order), axis=1)

    def fields(self, noise: Floats) -> Floats:
        """Return the Gaussian field ``W`` at every site, from rows of standard normal noise."""
        fields = np.empty((len(noise), len(self.factor)))
        for sites, band in self._bands:
            np.matmul(noise[:, : len(band)], band, out=fields[:, sites])
        return fields

    def _finish(self, site: int, top: Floats, finished: Floats, rng: np.random.Generator) -> None:
        """Add, to each year of `top`, the storm that sets its maximum at `site`."""
        near = self._neighbours[site]
        pull, drift = self.pull[site, near, None], self.drift[site, near, None]
        # The noise along `basis` alone decides a storm at the nearest finished sites, where most
        # storms are rejected. The rest of the noise is drawn only for those that survive.
        factor = self.factor[:, : site + 1 if self._is_triangle else None]
        basis, loading = np.linalg.qr((factor[near] - pull * factor[site]).T)
        ceiling, to_beat = finished[near] + drift, top[:, site].copy()
        years, arrival = np.arange(len(top)), np.zeros(len(top))
        while True:
            arrival += rng.standard_exponential(len(years))
            height = self.height(1 / arrival)
            (live,) = (height > to_beat[years]).nonzero()
            if not len(live):
                return
            years, arrival, height = years[live], arrival[live], height[live]
            spread = self.spread(height, rng)
            seen = rng.standard_normal((len(loading), len(years)))
            nearby = loading.T @ seen
            if spread is not None:
                nearby *= spread
            nearby += pull * height
            survivors = np.flatnonzero((nearby < ceiling.take(years, axis=1)).all(axis=0))
            for run in chunks(len(survivors), self.storms_at_once):
                some = survivors[run]
                noise = rng.standard_normal((len(some), self.factor.shape[1]))
                leading = noise[:, : len(basis)]
                leading += (seen[:, some].T - leading @ basis) @ basis.T
                storms = self.fields(noise)
                if spread is not None:
                    storms *= spread[some, None]
                to_beat[self._add(site, storms, height[some], top, years[some])] = np.inf

    def _add(
        self, site: int, storms: Floats, height: Floats, top: Floats, years: Indices
    ) -> Indices:
        """Scale fields to storms of these heights, and add those that exceed no finished site."""
        storms += (height - storms[:, site])[:, None] * self.pull[site]
        storms -= self.drift[site]
        so_far = top.take(years, axis=0)
        kept = np.flatnonzero((storms[:, :site] < so_far[:, :site]).all(axis=1))
        top[years[kept]] = np.maximum(so_far, storms, out=storms).take(kept, axis=0)
        return years[kept]


def _farthest_first(separation: Floats, leaders: Indices) -> Indices:
    """Order sites so that each is farthest from those before, starting with the pivots."""
    order = np.empty(len(separation), dtype=np.intp)
    gap = np.full(len(separation), np.inf)
    for step in range(len(order)):
        order[step] = site = leaders[step] if step < len(leaders) else gap.argmax()
        gap = np.minimum(gap, separation[site])
        gap[site] = -np.inf
    return order


class HuslerReissSampler(ExtremalFunctionSampler):
    """Storms whose log is a Gaussian process with stationary increments."""

    def __init__(self, semivariance: Floats, source: str) -> None:
        anchor = semivariance[semivariance.max(axis=1).argmin()]
        covariance = anchor + anchor[:, None] - semivariance
        super().__init__(covariance, None, semivariance, semivariance, source)

    def height(self, frechet: Floats) -> Floats:
        """Return ``log z``."""
        return np.log(frechet)

    def frechet(self, height: Floats) -> Floats:
        """Return ``exp(height)``."""
        return np.exp(height)


class ExtremalTSampler(ExtremalFunctionSampler):
    """Storms whose power ``1 / dof`` is a Student process."""

    def __init__(self, rho: Floats, dof: float, source: str) -> None:
        super().__init__(rho, rho, None, 1 - rho, source)
        self._dof = dof

    def height(self, frechet: Floats) -> Floats:
        """Return ``z ** (1 / dof)``."""
        return frechet ** (1 / self._dof)

    def frechet(self, height: Floats) -> Floats:
        """Return ``height ** dof``."""
        return height**self._dof

    def spread(self, height: Floats, rng: np.random.Generator) -> Floats:
        """Return the height divided by a chi variable with ``dof + 1`` degrees of freedom."""
        return height / np.sqrt(rng.chisquare(self._dof + 1, len(height)))
