"""A faster exact sampler for Schlather's process."""

import numpy as np

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats
from maxstable.dependence.sampling.extremal_functions import ExtremalTSampler

#: Storms are drawn in full until one of this many standard deviations would not raise the lowest
#: site's maximum.
_STRONG_STORM_CUTOFF = 1.1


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
