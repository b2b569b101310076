"""Exact samplers of max-stable processes and elliptical copulas."""

from itertools import pairwise
from typing import Self

import attrs
import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpstrf

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.special import SphericalDistribution
from maxstable.exceptions import InputError

#: A covariance matrix is invalid if a negative eigenvalue exceeds this relative size.
_VALIDITY_TOLERANCE = 1e-6

#: Storms are drawn in full until one of this many standard deviations would not raise the lowest
#: site's maximum.
_STRONG_STORM_CUTOFF = 1.1

#: A site whose conditional standard deviation is below this is determined by the others.
_MIN_CONDITIONAL_STD = 1e-5
_CONSISTENCY_TOLERANCE = 1e-2
_CACHE_BLOCK = 2**17


class Sampler:
    """Draws years of a process at fixed sites."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``. A high floor is faster."""
        raise NotImplementedError

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> "Sampler":
        """Return a sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        raise NotImplementedError

    def from_normal(self, scores: Floats) -> Floats | None:
        """Convert correlated normal scores to unit Fréchet years; None if that is unsupported."""
        return None


@attrs.frozen
class IndependentSampler(Sampler):
    """A sampler of independent sites."""

    n_sites: int

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        years = 1 / rng.standard_exponential((n, self.n_sites))
        return years if floor is None else np.maximum(years, floor)


def _gaussian_factor(covariance: Floats, source: str) -> tuple[Floats, Indices]:
    """Return ``L`` with ``L L' = covariance``, and the pivot rows that make it triangular, if any.

    ``L`` has as many columns as the rank, so the covariance may be singular.
    """
    size = float(covariance.diagonal().max())
    if size == 0:
        return np.zeros((len(covariance), 1)), np.arange(0)
    triangle, pivots, rank, _ = dpstrf(covariance, lower=1, tol=1e-10 * size)
    factor = np.ascontiguousarray(np.tril(triangle)[np.argsort(pivots), :rank])
    rest = pivots[rank:] - 1
    residual = covariance[np.ix_(rest, rest)] - factor[rest] @ factor[rest].T
    if np.abs(residual).max(initial=0) <= 1e-9 * size:
        return factor, pivots[:rank] - 1
    # Pivots near zero magnify rounding errors; eigenvalues are slower, but do not.
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -_VALIDITY_TOLERANCE * size:
        raise InputError(
            f"{source} is not positive definite at these sites (its covariance matrix has the "
            f"eigenvalue {values[0]:.3g}), so it defines no valid process."
        )
    positive = values > 1e-10 * size
    return vectors[:, positive] * np.sqrt(values[positive]), np.arange(0)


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
        factor, pivots = _gaussian_factor(covariance, source)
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


class SchlatherSampler(ExtremalTSampler):
    """Draws storms ``zeta Y``, ``Y`` Gaussian: all strong ones, then the weak ones that matter."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        if floor is not None:
            return super().draw(n, rng, floor)
        top, cutoff = self._strong_storms(n, rng)
        self._add_weak_storms(top, cutoff, rng)
        return self.in_given_order(top)

    def _fields(self, count: int, rng: np.random.Generator) -> Floats:
        return self.fields(rng.standard_normal((count, self.factor.shape[1])))

    def _strong_storms(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return each year's maximum of the storms with ``zeta`` above a cutoff, and the cutoff."""
        result, cutoff = np.empty((n, len(self.factor))), np.empty(n)
        top, years = np.zeros_like(result), np.arange(n)
        arrival = rng.standard_exponential(n)
        while len(years):
            zeta = np.sqrt(2 * np.pi) / arrival
            storms = self._fields(len(years), rng)
            storms *= zeta[:, None]
            np.maximum(top, storms, out=top)
            arrival += rng.standard_exponential(len(years))
            enough = top.min(axis=1) / _STRONG_STORM_CUTOFF
            done = np.sqrt(2 * np.pi) / arrival < enough
            if done.any():
                result[years[done]] = top[done]
                cutoff[years[done]] = np.minimum(zeta, enough)[done]
                top, years, arrival = top[~done], years[~done], arrival[~done]
        return result, cutoff

    def _add_weak_storms(self, top: Floats, cutoff: Floats, rng: np.random.Generator) -> None:
        """Add the storms under the cutoff that exceed `top`, each at the first site where it does.

        With ``t = top / cutoff``, their ``x = top / zeta`` and ``y = Y`` at a site are a Poisson
        process on ``t < x < y``. It is thinned from one on ``0 < x < y``, ``t < y``, which has
        mass ``exp(-t² / 2) / top`` and a Rayleigh distribution for ``y``.
        """
        t = top / cutoff[:, None]
        mass = np.cumsum(np.exp(-0.5 * t * t) / top)
        cells = mass.searchsorted(np.sort(rng.uniform(0, mass[-1], rng.poisson(mass[-1]))))
        least = t.ravel()[cells]
        y = np.sqrt(least * least + 2 * rng.standard_exponential(len(cells)))
        x = y * rng.random(len(cells))
        years, sites = np.divmod(cells[x > least], top.shape[1])
        x, y = x[x > least], y[x > least]
        strong = top.copy()
        for run in chunks(len(years), self.storms_at_once):
            year, site = years[run], sites[run]
            each = np.arange(len(year))
            storms = self._fields(len(year), rng)
            storms += (y[run] - storms[each, site])[:, None] * self.pull[site]
            storms *= (strong[year, site] / x[run])[:, None]
            tops = storms > strong[year]
            kept = np.flatnonzero(tops.argmax(axis=1) == site)
            storm, column = np.nonzero(tops[kept])
            storm = kept[storm]
            np.maximum.at(top.ravel(), year[storm] * top.shape[1] + column, storms[storm, column])


@attrs.frozen(eq=False)
class EllipticalSampler(Sampler):
    """Draws ``centre + factor W`` for a spherical ``W``, and maps `margin` to unit Fréchet."""

    margin: SphericalDistribution
    noise: SphericalDistribution
    centre: Floats
    factor: Floats

    @classmethod
    def of(cls, distribution: SphericalDistribution, correlations: Floats, source: str) -> Self:
        """Return the sampler of a correlation matrix. `source` names the model in errors."""
        factor, _ = _gaussian_factor(correlations, source)
        return cls(distribution, distribution, np.zeros(len(factor)), factor)

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        floor = np.zeros(len(self.factor)) if floor is None else np.asarray(floor, dtype=float)
        least = np.where(floor > 0, self.margin.level(1 / floor.clip(1e-100, 1e100)), -np.inf)
        # Each site's years are contiguous in memory, which is how payouts read them.
        years, scales = np.repeat(floor, n), self.noise.scales(n, rng)
        size = max(_CACHE_BLOCK // max(len(floor), 1), 64)
        for start in range(0, n, size):
            scale = scales[start : start + size]
            levels = self.factor @ rng.standard_normal((len(scale), self.factor.shape[1])).T
            levels *= scale
            above = np.flatnonzero(levels > (least - self.centre)[:, None])
            site = above // len(scale)
            frechet = 1 / self.margin.rate(levels.take(above) + self.centre[site])
            years[above + site * (n - len(scale)) + start] = np.maximum(frechet, floor[site])
        return years.reshape(len(floor), n).T

    def from_normal(self, scores: Floats) -> Floats:
        """Convert standard normal years with the same correlation matrix to unit Fréchet ones.

        Each vector keeps its direction and the quantile of its radius, so that it changes as little
        as the distribution allows.
        """
        noise = scores @ np.linalg.pinv(self.factor).T
        stretch = self.margin.stretch(np.vecdot(noise, noise), np.linalg.matrix_rank(self.factor))
        return 1 / self.margin.rate(scores * stretch[:, None])

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> Self:
        """Return a sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        # After rotating W by `basis`, the known sites depend only on its first coordinates.
        basis, triangle, order = qr(self.factor[known].T, pivoting=True)
        rank = int(np.sum(np.abs(np.diagonal(triangle)) > _MIN_CONDITIONAL_STD))
        levels = (self.margin.level(1 / frechet) - self.centre[known])[order]
        seen = solve_triangular(triangle[:rank, :rank], levels[:rank], trans="T")
        if np.abs(seen @ triangle[:rank] - levels).max() > _CONSISTENCY_TOLERANCE:
            raise InputError(
                "The given values cannot occur together under this correlation model, in which "
                "some of their sites fix the others: two are at one place, or the model is too "
                "smooth. Give it a nugget, or leave a site out."
            )
        noise, scale = self.noise.given(seen)
        turned = self.factor[wanted] @ basis
        centre = self.centre[wanted] + turned[:, :rank] @ seen
        return type(self)(self.margin, noise, centre, scale * turned[:, rank:])
