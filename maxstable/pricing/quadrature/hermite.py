"""Correlations of payouts under a Gaussian or Student copula, as a series in ``rho``.

By Mehler's formula, ``corr(L1, L2) = Σ rho^k a1[k] a2[k]`` for the payouts' coefficients in Hermite
polynomials. Student's copula is a mixture of Gaussian ones, so each product becomes a sum over its
scales. Either way a term is one matrix product for a whole portfolio. The squares of a payout's
coefficients sum to 1, which bounds what the remaining terms can add.
"""

from itertools import pairwise
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices
from maxstable.dependence.special import SphericalDistribution, smaller_tail
from maxstable.pricing.quadrature.curve import indicator_std
from maxstable.pricing.quadrature.measure import Measures
from maxstable.pricing.quadrature.products import pair_products

_MAX_MIXTURE_TERMS = 96  # The limit for a mixture of scales, each of which needs memory.
#: The numbers of terms, all even, after which a pair may stop.
_HERMITE_TERM_COUNTS = (0, 10, 20, 36, 60, 96, 160, 256, 512)
_HERMITE_TOLERANCE = 1e-6
_HERMITE_NODES = 12  # Per panel.
#: Points that together change a correlation by less than this do not set the range of scales.
_NEGLIGIBLE_INFLUENCE = 3e-4
_HERMITE_BLOCK = 2**14
_PAIRS_IN_CACHE = 2**15


@attrs.frozen(eq=False)
class _HermiteExpansion:
    """The payouts' Hermite coefficients, and the norm of the remainder after each term."""

    law: SphericalDistribution
    n_terms: int
    coefficients: Floats
    left: Floats


#: A cache, since a large portfolio asks for its pairs in several chunks.
_expansion_cache: WeakKeyDictionary[Measures, _HermiteExpansion] = WeakKeyDictionary()


def series_correlations(
    measures: Measures, first: Indices, second: Indices, rho: Floats, law: SphericalDistribution
) -> Floats:
    """Return the correlation of each pair of payouts; NaN if the series converges too slowly."""
    pending = np.flatnonzero(np.abs(rho) < 1)
    closest = np.abs(rho[pending]).max(initial=0)
    n_terms = next(
        (n for n in _HERMITE_TERM_COUNTS[1:] if closest**n <= _HERMITE_TOLERANCE),
        _HERMITE_TERM_COUNTS[-1],
    )
    expansion = _hermite_expansion(measures, law, n_terms)
    coefficients, left = expansion.coefficients, expansion.left
    total, power = np.where(np.abs(rho) < 1, 0.0, np.nan), np.ones(len(rho))
    for start, stop in pairwise(n for n in _HERMITE_TERM_COUNTS if n <= len(coefficients)):
        going = np.empty(len(pending), dtype=bool)
        for block in chunks(len(pending), _PAIRS_IN_CACHE):
            pairs = pending[block]
            i, j, r = first[pairs], second[pairs], rho[pairs]
            products, part = pair_products(i, j), np.zeros(len(pairs))
            for term in coefficients[start:stop][::-1]:
                part *= r
                part += products(term, term)
            total[pairs] += part * power[pairs]
            power[pairs] *= np.abs(r) ** (stop - start)
            going[block] = power[pairs] * left[stop - 1, i] * left[stop - 1, j] > _HERMITE_TOLERANCE
        pending = pending[going]
    total[pending] = np.nan
    return total


def _hermite_expansion(
    measures: Measures, law: SphericalDistribution, n_terms: int
) -> _HermiteExpansion:
    known = _expansion_cache.get(measures)
    if known is None or known.law != law or known.n_terms < n_terms:
        coefficients = _hermite_coefficients(measures, law, n_terms)
        squares = np.cumsum(np.einsum("kps,kps->kp", coefficients, coefficients), axis=0)
        # The floor allows for the error of the coefficients themselves.
        left = np.sqrt(np.maximum(1 - squares, 1e-4))
        known = _expansion_cache[measures] = _HermiteExpansion(law, n_terms, coefficients, left)
    return known


def _hermite_coefficients(measures: Measures, law: SphericalDistribution, n_terms: int) -> Floats:
    """Return terms by payouts by scales, times ``sqrt(scale weight)``; NaN if too extreme."""
    owner, g, mass = measures.points(_HERMITE_NODES)
    rates, influence = np.exp(-g), np.abs(mass) * indicator_std(g)
    tails, levels = smaller_tail(rates), law.level(rates)
    out_of_reach = (
        np.bincount(owner, influence * (tails < law.mixture_reach), measures.count)
        > _NEGLIGIBLE_INFLUENCE
    )
    weighty = (influence > _NEGLIGIBLE_INFLUENCE / np.bincount(owner)[owner]) & ~out_of_reach[owner]
    scales, weights = law.mixture(
        _HERMITE_TOLERANCE * max(tails[weighty].min(initial=0.5), law.mixture_reach)
    )

    if len(scales) > 1:
        n_terms = min(n_terms, _MAX_MIXTURE_TERMS)
    coefficients = np.zeros((n_terms, measures.count, len(scales)))
    for block in chunks(len(g), _HERMITE_BLOCK // len(scales)):
        owners, starts = np.unique(owner[block], return_index=True)
        count = len(mass[block])
        integrate = csr_array((mass[block], np.arange(count), np.append(starts, count)))
        z = (levels[block, None] / scales).clip(-40, 40)
        # The first term is how far each scale moves the mean.
        sums = [integrate @ (np.sign(z) * (ndtr(-np.abs(z)) - tails[block, None]))]
        # The normal density times Hermite's polynomials, which are orthonormal under it.
        current, previous = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), np.zeros_like(z)
        for k in range(1, n_terms):
            sums.append(integrate @ current / np.sqrt(k))
            current, previous = (z * current - np.sqrt(k - 1) * previous) * k**-0.5, current
        coefficients[:, owners] += sums
    coefficients[:, out_of_reach] = np.nan
    coefficients *= np.sqrt(weights)
    return coefficients
