"""Exact samples of the Gaussian and Student copulas, also given the values at some sites."""

from typing import Self

import attrs
import numpy as np
from scipy.linalg import qr, solve_triangular

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.families.spherical import SphericalDistribution
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.sampling.gaussian import gaussian_factor
from maxstable.exceptions import InputError

#: A site whose conditional standard deviation is below this is determined by the others.
_MIN_CONDITIONAL_STD = 1e-5
_CONSISTENCY_TOLERANCE = 1e-2
_CACHE_BLOCK = 2**17


@attrs.frozen(eq=False)
class EllipticalSampler(Sampler):
    """Draws ``centre + factor W`` for a spherical ``W``, and maps `margin` to unit Fréchet."""

    margin: SphericalDistribution
    noise: SphericalDistribution
    centre: Floats
    factor: Floats

    @classmethod
    def of(cls, law: SphericalDistribution, correlations: Floats, source: str) -> Self:
        """Return the sampler of a correlation matrix. `source` names the model in errors."""
        factor, _ = gaussian_factor(correlations, source)
        return cls(law, law, np.zeros(len(factor)), factor)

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
