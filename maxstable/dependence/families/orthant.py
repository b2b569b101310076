"""The probability that two elliptical variables both exceed their levels, however small it is.

The line from the origin through the corner cuts the orthant into two wedges, as for Owen's T
function. With the corner at distance ``r``, and at the angle ``a`` to a wedge's other edge,

    P(wedge) = G(r) sin(a) / (2 pi) * K(k, cos a)
    K(k, c) = ∫ G(k sqrt(w)) / (2 (1 + w) sqrt(w + c²)) dw,  over w > 0,

for the radial survival function ``G`` and its steepness ``k`` at ``r``. Only the leading factor can
be tiny. ``K`` is smooth and is tabulated once for each distribution, to a relative error of 1e-10.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyvander

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats
from maxstable.dependence.families.base import cdf_from_tail
from maxstable.dependence.families.spherical import SphericalDistribution

_CHEBYSHEV_TERMS = 16
_KNEE = 3.0  # The steepness at which K has about halved.
_MAX_STEEPNESS = 40.0  # Beyond it, G underflows.
_MAX_RADIUS = 1e150
_CACHE_BLOCK = 4096


class OrthantTable:
    """A table of wedge probabilities under a spherical distribution, which sum to orthants."""

    def __init__(self, law: SphericalDistribution) -> None:
        self._law = law
        self._steepest = min(float(law.steepness(np.array(_MAX_RADIUS))), _MAX_STEEPNESS) / _KNEE
        # The inverse of the map in `_integral`, at Chebyshev's nodes in both variables.
        nodes = chebpts1(_CHEBYSHEV_TERMS)
        p, q = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
        k = p * self._steepest / (1 + (1 - p) * self._steepest)
        cosine = q / (1 + k * (1 - q))
        values = self._by_quadrature(_KNEE * k, cosine) * (1 + k) * (1 + k * cosine)
        powers = polyvander(nodes, _CHEBYSHEV_TERMS - 1)
        self._coefficients = np.linalg.solve(powers, np.linalg.solve(powers, values).T)

    def orthant(self, x: Floats, y: Floats, tails: tuple[Floats, Floats], gap: Floats) -> Floats:
        """Return ``P(X > x, Y > y)`` for positive levels with these `tails`; ``rho = 1 - gap``."""
        root = np.sqrt(gap * (2 - gap))
        # How far the corner lies along each edge, from the point that is nearest to the origin.
        along = np.array([y - x + gap * x, x - y + gap * y]) / root
        along = along.clip(-_MAX_RADIUS, _MAX_RADIUS)
        radius = np.sqrt(x * x + along[0] * along[0])
        k = np.minimum(self._law.steepness(radius) / _KNEE, self._steepest)
        wedges = self._integral(k, np.minimum(np.abs(along) / radius, 1))
        wedges *= self._law.radial_sf(radius) / (2 * np.pi)
        first, second = wedges[0] * (x / radius), wedges[1] * (y / radius)
        # An obtuse wedge is a half-plane minus an acute wedge.
        return cdf_from_tail(first, tails[0], -along[0]) + cdf_from_tail(
            second, tails[1], -along[1]
        )

    def _integral(self, k: Floats, cosines: Floats) -> Floats:
        """Return ``K`` for both wedges, at a steepness in units of `_KNEE`."""
        stretch = 1 + k * cosines
        p = np.ravel(k / (1 + k) * (2 + 2 / self._steepest) - 1)
        q = np.reshape(cosines * (2 + 2 * k) / stretch - 1, (2, -1))
        values = np.zeros_like(q)
        for block in chunks(len(p), _CACHE_BLOCK):
            # Horner's rule in q, in place, on coefficients that are polynomials in p.
            total, at = values[:, block], q[:, block]
            for coefficient in (self._coefficients @ polyvander(p[block], _CHEBYSHEV_TERMS - 1).T)[
                ::-1
            ]:
                total *= at
                total += coefficient
        return values.reshape(stretch.shape) / ((1 + k) * stretch)

    def _by_quadrature(self, steepness: Floats, cosine: Floats) -> Floats:
        """Compute ``K`` by the trapezoidal rule in ``log w``, which converges geometrically."""
        step = 0.25
        w = np.exp(np.arange(-60, 40, step))
        survival = self._law.radial_sf(steepness[..., None] * np.sqrt(w))
        return step * np.sum(survival * w / (2 * (1 + w) * np.sqrt(w + cosine[..., None] ** 2)), -1)


@lru_cache(maxsize=16)
def orthant_table(law: SphericalDistribution) -> OrthantTable:
    """Return the table of a distribution, built on first use."""
    return OrthantTable(law)
