"""Schlather's extremal Gaussian process."""

from typing import Any, ClassVar

import attrs
import numpy as np

from maxstable._core.frozen import Frozen
from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel, WhittleMatern
from maxstable.dependence.extremal_t import StudentStorms, decorrelation
from maxstable.dependence.family import Family, PairTerms, check_model, ordered
from maxstable.dependence.geometry import Lags
from maxstable.dependence.pairs import PairWeights
from maxstable.dependence.process import MaxStableProcess

#: Storms are drawn whole until this many standard deviations would not lift the lowest site.
_DEPTH = 1.1


class _Terms(PairTerms):
    """``V1 V2 - V12 = s B / 4``, ``B = 1 + (u1 + u2) t + (2 - s) q (1 + 2 t)``.

    Here ``s = 1 - rho``, ``1 / t² = r² = (u1 - u2)² + 2 s u1 u2`` and ``q = u1 u2 t²``: a sum of
    positive terms, so nothing cancels near complete dependence.
    """

    def __init__(self, u1: Floats, u2: Floats, s: Floats) -> None:
        self.u1, self.u2, self._s = u1, u2, s
        product, total = u1 * u2, u1 + u2
        self._r = r = np.sqrt(np.square(u1 - u2) + 2 * s * product)
        self._t = t = 1 / r
        self._q = q = product * t * t
        self._sum_t, self._cq = total * t, (2 - s) * q
        self._odd = 1 + 2 * t
        self._b = 1 + self._sum_t + self._cq * self._odd
        self.log_copula = np.log(self._b * (s / 4)) + 0.5 * (total - r)

    def derivatives(self) -> tuple[Floats, Floats]:
        t, sum_t, cq = self._t, self._sum_t, self._cq
        sq = self._s * self._q
        ratio = sq / self._b
        twelve_t = 12 * t
        fall = ratio * (sum_t + self._odd + cq * (2 + 6 * t))
        bend = ratio * sq * (3 * sum_t + twelve_t + 4 + cq * (8 + 30 * t))
        growth = 0.5 * sq * self._r
        slope = -fall - growth
        return slope + 1, slope + bend - fall * fall + growth * sq

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        u1, u2, t = self.u1, self.u2, self._t
        lead1, lead2 = (u1 - u2 + self._s * u2) * t, (u2 - u1 + self._s * u1) * t
        return (1 + lead1) / 2, (1 + lead2) / 2, 2 * self._cq * t / self._b, 1 - 3 * u1 * t * lead1


class _Storms(StudentStorms):
    """Storms ``zeta Y`` with ``Y`` Gaussian: all strong ones, then the weak that count."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        if floor is not None:
            return super().draw(n, rng, floor)
        top, cutoff = self._strong_storms(n, rng)
        self._add_weak_storms(top, cutoff, rng)
        return self.in_given_order(top)

    def _fields(self, count: int, rng: np.random.Generator) -> Floats:
        return self.fields(rng.standard_normal((count, self.factor.shape[1])))

    def _strong_storms(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The maximum of all storms with ``zeta`` above a cutoff, and that cutoff, by year."""
        result, cutoff = np.empty((n, len(self.factor))), np.empty(n)
        top, years = np.zeros_like(result), np.arange(n)
        arrival = rng.standard_exponential(n)
        while len(years):
            zeta = np.sqrt(2 * np.pi) / arrival
            storms = self._fields(len(years), rng)
            storms *= zeta[:, None]
            np.maximum(top, storms, out=top)
            arrival += rng.standard_exponential(len(years))
            enough = top.min(axis=1) / _DEPTH
            done = np.sqrt(2 * np.pi) / arrival < enough
            if done.any():
                result[years[done]] = top[done]
                cutoff[years[done]] = np.minimum(zeta, enough)[done]
                top, years, arrival = top[~done], years[~done], arrival[~done]
        return result, cutoff

    def _add_weak_storms(self, top: Floats, cutoff: Floats, rng: np.random.Generator) -> None:
        """Add the storms under the cutoff that top a site, each drawn at the first that it tops.

        With ``t = top / cutoff``, their ``x = top / zeta`` and ``y = Y`` at a site are a Poisson
        process on ``t < x < y``. It is thinned from one on ``0 < x < y``, ``t < y``, which has
        mass ``exp(-t² / 2) / top`` and a Rayleigh law for ``y``.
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
        for start in range(0, len(years), self.storms_at_once):
            run = slice(start, start + self.storms_at_once)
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


@attrs.frozen(slots=False)
class _Schlather(Family):
    correlation: CorrelationModel

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        high, low = ordered(u1, u2)
        k = low / high
        return low * (2 - separation) / (1 + k + np.sqrt(np.square(1 - k) + 2 * separation * k))

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _Terms(u1, u2, separation)

    def sampler(self, lags: Lags) -> _Storms:
        return _Storms(self.correlation, lags, dof=1.0)


class SchlatherProcess(MaxStableProcess):
    """``V = (u1 + u2 + sqrt(u1² - 2 rho u1 u2 + u2²)) / 2``, with ``u = 1 / z``.

    The paper's process. It never reaches independence: at ``rho = 0`` its extremal coefficient
    is 1.71, so it overstates the risk of a book that is spread over a large region.

    Parameters
    ----------
    sites, max_distance, pair_weights, n_jobs
        See `MaxStableProcess`.
    correlation : CorrelationModel, default WhittleMatern()

    Attributes
    ----------
    correlation_ : CorrelationModel
        The fitted model.
    """

    _family_type = _Schlather
    _defaults: ClassVar[dict[str, Frozen]] = {"correlation": WhittleMatern()}
    correlation_: CorrelationModel

    def __init__(
        self,
        sites: Any,
        correlation: CorrelationModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.correlation = correlation
