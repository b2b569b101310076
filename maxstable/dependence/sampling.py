"""Exact sampling by extremal functions (Dombry, Engelke and Oesting 2016), for any family."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError

_VALIDITY_TOLERANCE = 1e-6


class Sampler:
    """Draws years of a process at fixed sites."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for `n` unit Fréchet years; a high floor spares most of the work."""
        raise NotImplementedError


class GaussianStorms(Sampler):
    """A process whose storms are Gaussian fields, on some monotone scale of height.

    The storm with height ``a`` at site ``j`` is ``a pull[j] + spread G - drift[j]``, where
    ``G = W - pull[j] W[j]`` and ``W`` has the given covariance. Site by site, storms are proposed
    in falling order of height, and kept unless they top a site that is already finished.

    Parameters
    ----------
    pull, drift : ndarray of shape (K, K) or None
        None for ones and zeros.
    separation : ndarray of shape (K, K)
        Any measure of how far apart the sites are: it orders the work, not the result.
    source : str
        What to blame if the covariance is not valid.
    """

    def __init__(
        self,
        covariance: Floats,
        pull: Floats | None,
        drift: Floats | None,
        separation: Floats,
        source: str,
    ) -> None:
        order = _farthest_first(separation)
        square = np.ix_(order, order)
        self.order = order
        self.factor = gaussian_factor(covariance[square], source)
        self.pull = np.broadcast_to(1.0, covariance.shape) if pull is None else pull[square]
        self.drift = np.broadcast_to(0.0, covariance.shape) if drift is None else drift[square]
        count = int(np.clip(np.sqrt(len(order)) * 0.7, 2, 24))
        self._neighbours = [
            np.argsort(row[:site], kind="stable")[:count]
            for site, row in enumerate(separation[square])
        ]

    def height(self, frechet: Floats) -> Floats:
        """Unit Fréchet values on the scale of the storms."""
        raise NotImplementedError

    def frechet(self, height: Floats) -> Floats:
        """The inverse of `height`."""
        raise NotImplementedError

    def spread(self, height: Floats, rng: np.random.Generator) -> Floats | None:
        """The factor on the Gaussian part of each storm; None for 1."""
        return None

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for `n` unit Fréchet years."""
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
        """Columns in the order of the caller's sites."""
        return values.take(np.argsort(self.order), axis=1)

    def _finish(self, site: int, top: Floats, finished: Floats, rng: np.random.Generator) -> None:
        """Add, to each year of `top`, the storm that sets its maximum at `site`."""
        near = self._neighbours[site]
        pull, drift = self.pull[site], self.drift[site]
        # The noise along `basis` alone decides a storm at the nearest finished sites, where most
        # storms fail. The rest of the noise is drawn for the survivors only.
        basis, loading = np.linalg.qr(
            (self.factor[near] - np.outer(pull[near], self.factor[site])).T
        )
        ceiling = finished[near] + drift[near, None]
        to_beat = top[:, site].copy()
        years, arrival = np.arange(len(top)), np.zeros(len(top))
        while True:
            arrival += rng.standard_exponential(len(years))
            height = self.height(1 / arrival)
            live = np.flatnonzero(height > to_beat[years])
            if not len(live):
                return
            years, arrival, height = years[live], arrival[live], height[live]
            spread = self.spread(height, rng)
            seen = rng.standard_normal((basis.shape[1], len(years)))
            if spread is not None:
                seen *= spread
            nearby = loading.T @ seen + pull[near, None] * height
            passed = np.flatnonzero((nearby < ceiling.take(years, axis=1)).all(axis=0))
            if not len(passed):
                continue
            noise = rng.standard_normal((len(passed), len(basis)))
            if spread is not None:
                noise *= spread[passed, None]
            noise += (seen[:, passed].T - noise @ basis) @ basis.T
            storms = noise @ self.factor.T
            storms += np.outer(height[passed] - storms[:, site], pull)
            storms -= drift
            so_far = top[years[passed]]
            kept = (storms[:, :site] < so_far[:, :site]).all(axis=1)
            winners = years[passed[kept]]
            top[winners] = np.maximum(so_far[kept], storms[kept])
            to_beat[winners] = np.inf


def gaussian_factor(covariance: Floats, source: str) -> Floats:
    """``L`` with ``L L' = covariance`` and as few columns as its rank, so singular is fine."""
    size = float(covariance.diagonal().max())
    if size == 0:
        return np.zeros((len(covariance), 1))
    triangle, pivots, rank, _ = dpstrf(covariance, lower=1, tol=1e-10 * size)
    factor = np.ascontiguousarray(np.tril(triangle)[np.argsort(pivots), :rank])
    if rank == len(covariance):
        return factor
    if np.abs(factor @ factor.T - covariance).max() <= _VALIDITY_TOLERANCE * size:
        return factor
    # Pivots near zero magnify rounding errors; eigenvalues are slower, but do not.
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -_VALIDITY_TOLERANCE * size:
        raise InputError(
            f"{source} is not positive definite at these sites (its covariance matrix has the "
            f"eigenvalue {values[0]:.3g}), so no process has these pair laws."
        )
    positive = values > 1e-10 * size
    return vectors[:, positive] * np.sqrt(values[positive])


def _farthest_first(separation: Floats) -> Indices:
    order = np.empty(len(separation), dtype=np.intp)
    gap = np.full(len(separation), np.inf)
    for step in range(len(order)):
        order[step] = site = gap.argmax()
        gap = np.minimum(gap, separation[site])
        gap[site] = -np.inf
    return order
